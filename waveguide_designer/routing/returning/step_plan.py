"""The geometry of one step of the returning router.

Every waveguide of a step takes the same bend, out and back, so all paths are equally long. They
differ in direction, straight length and writing speed. Only a shorter bond, or a site with no
room to move, takes a flatter bend or none. Its speed then makes up for the phase.

    a ──╮        ╭──        rest, bend, straight, bend, rest
        ╰────────╯
        ╭────────╮          the gap lies between the two straights
    b ──╯        ╰──
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ...base.arrays import Complexes, Floats
from ...glass.process import Process, diagonals_differ, gains_of
from ...glass.terms import bend_shift, slope_shift
from ...layout.bend import Bend, shortest_bend
from ...layout.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS
from ...layout.neighbours import nearest_distance
from ...model.bond import Bond
from ...model.cell import Cell
from ..coupler import CouplerFamily, Target
from .detours import bond_direction, clearest_detours
from .step_solver import PairTask, solve_step

# Bonds within this ratio share a bend, and the longer one has a slightly wider gap.
_SAME_LENGTH = 1.005
# Equal detours in different directions must need exactly the same speed.
_PHASE_DIGITS = 9


@dataclass(frozen=True)
class PairNeed:
    """What the pairs of one bond must do: a rotation and a mean phase in radians."""

    bond: Bond
    target: Target
    phase: float


@dataclass(frozen=True)
class IdleNeed:
    """The phase in radians that the unpaired sites of one kind must gain."""

    kind: int
    phase: float


@dataclass(frozen=True)
class Move:
    """A waveguide bends aside, runs straight and returns, all at one speed.

    Attributes
    ----------
    shift_um : complex
        x + iy of the straight part, from the rest position.
    straight_um : float
    speed_mm_per_s : float
    curve : array [4, point], optional
        For a direct route, rows z, x, y (µm) and speed from the step's start and the rest
        position. `shift_um` and the speed are then those at the closest approach.
    phase_before : float
        In radians: what a direct route makes it gain before its coupler.
    """

    shift_um: complex
    straight_um: float
    speed_mm_per_s: float
    curve: Floats | None = field(default=None, compare=False, repr=False)
    phase_before: float = field(default=0.0, compare=False, repr=False)


@dataclass(frozen=True)
class Coupler:
    """Two waveguides that approach each other.

    Attributes
    ----------
    a, b : Move
        Those of the bond's source and target.
    gap_um : float
        Between their straight parts, from centre to centre.
    """

    a: Move
    b: Move
    gap_um: float


@dataclass(frozen=True)
class StepPlan:
    """The geometry of a step.

    Attributes
    ----------
    length_um : float
    bend : Bend or None
        The one that reaches furthest. All moves share its shape. A step without couplers has none.
    couplers : tuple of Coupler
    idle : tuple of Move
        Those of the sites that are in no pair.
    """

    length_um: float
    bend: Bend | None
    couplers: tuple[Coupler, ...]
    idle: tuple[Move, ...]


@dataclass(frozen=True)
class _Room:
    """What a step is drawn in: the cell with the kinds that are there, the glass and the pitch."""

    cell: Cell
    kinds: tuple[int, ...]
    process: Process
    pitch_um: float


@lru_cache(maxsize=512)
def plan_step(
    pairs: tuple[PairNeed, ...],
    idle: tuple[IdleNeed, ...],
    cell: Cell,
    kinds: tuple[int, ...],
    process: Process,
    pitch_um: float,
    least_um: float = 0.0,
) -> StepPlan:
    """The shortest step that meets the needs, up to a phase common to all sites."""
    room = _Room(cell, kinds, process, pitch_um)
    bends = _bends_for(pairs, room)
    families, idle_directions = _families(pairs, bends, room) if pairs else ([], {})
    bend = max(bends.values(), key=lambda each: each.reach_um, default=None)
    # By kind, its shift and straight length. A site with no partner travels as in the bulk.
    courses = {
        kind: (direction * bend.reach_um, 0.0)
        for kind, direction in idle_directions.items()
        if bend
    }
    untwisted = {kind: shift for kind, (shift, _) in courses.items()}
    reaches_um = {bond: bond_direction(bond) * each.reach_um for bond, each in bends.items()}
    for bond, reach_um in reversed(reaches_um.items()):
        untwisted[bond.source] = untwisted[bond.target] = reach_um
    phases = np.array([need.phase for needs in (pairs, idle) for need in needs])
    if bend and np.ptp(process.detuning_range_per_mm):
        shifts_um = [reaches_um[n.bond] for n in pairs] + [untwisted[n.kind] for n in idle]
        gained = detour_phase(bend, np.array(shifts_um), process)
        phases -= (gained - gained[0]).round(_PHASE_DIGITS)
    pair_phases, idle_phases = (part.tolist() for part in np.split(phases, [len(pairs)]))
    tasks = [
        PairTask(family, need.target, phase)
        for family, need, phase in zip(families, pairs, pair_phases, strict=True)
    ]
    solution = solve_step(tasks, idle_phases, process, least_um)

    def move(shift_um: complex, straight_um: float, detuning_per_mm: float) -> Move:
        speed = round(process.speed_for(detuning_per_mm), SPEED_DIGITS)
        slowest, fastest = process.speed_range_mm_per_s
        return Move(shift_um, round(straight_um, GRID_DIGITS), min(max(speed, slowest), fastest))

    couplers = []
    for need, family, solved, mean in zip(
        pairs, families, solution.couplers, solution.pair_detunings_per_mm, strict=True
    ):
        twist = family.twist_rad(solved.strength) * _mirror(need.bond)
        shift_um = bond_direction(need.bond) * cmath.exp(1j * twist) * family.bend.reach_um
        a = move(shift_um, solved.straight_um, mean + solved.detuning_per_mm)
        b = move(-shift_um, solved.straight_um, mean - solved.detuning_per_mm)
        couplers.append(Coupler(a, b, abs(complex(*need.bond.vector) * pitch_um - 2 * shift_um)))
        courses.setdefault(need.bond.source, (shift_um, solved.straight_um))
        courses.setdefault(need.bond.target, (-shift_um, solved.straight_um))
    idle_moves = tuple(
        move(*courses.get(need.kind, (0, 0.0)), detuning)
        for need, detuning in zip(idle, solution.idle_detunings_per_mm, strict=True)
    )
    return StepPlan(round(solution.length_um, GRID_DIGITS), bend, tuple(couplers), idle_moves)


def detour_phase(bend: Bend, shifts_um: Complexes, process: Process) -> Floats:
    """The phase in radians that a waveguide gains by taking `bend` out to each shift and back."""
    slopes = np.diff(bend.progress) / bend.segment_um
    turns = np.diff(slopes, prepend=0, append=0)
    longer_path = slope_shift(process.wavenumber_per_um, slopes @ slopes) * abs(shifts_um) ** 2
    curved = bend_shift(gains_of(process), shifts_um.real**2, shifts_um.imag**2) * (turns @ turns)
    return np.asarray(
        (longer_path + curved * (1000 / bend.segment_um) ** 2) * bend.segment_um / 500
    )


def _mirror(bond: Bond) -> int:
    """A falling bond is solved as the mirror image of a rising one."""
    return -1 if bond.vector[1] < 0 else 1


def _family(bond: Bond, bend: Bend, room: _Room, sense: int = 1) -> CouplerFamily:
    # In a glass that is its own mirror image, rising and falling bonds share their solutions.
    is_lopsided = bool(room.process.imbalance) or diagonals_differ(room.process)
    return CouplerFamily(
        room.process,
        bend,
        distance_um=bond.length * room.pitch_um,
        axis_deg=abs(math.degrees(cmath.phase(bond_direction(bond)))),
        widest_gap_um=min(bond.length, max(nearest_distance(room.cell), 1)) * room.pitch_um,
        twist_sense=sense * _mirror(bond),
        mirrored=is_lopsided and _mirror(bond) < 0,
    )


def _families(
    pairs: Sequence[PairNeed], bends: dict[Bond, Bend], room: _Room
) -> tuple[list[CouplerFamily], dict[int, complex]]:
    """The couplers that each pair can make, and the direction of each idle kind."""
    unit = nearest_distance(room.cell)
    # Coarse reaches are enough to choose directions, and let similar steps share the choice.
    reaches = tuple(
        (bond, unit * round(bend.reach_um / room.pitch_um / unit, 1))
        for bond, bend in bends.items()
    )
    detours = clearest_detours(room.cell, room.kinds, reaches)
    families = [
        _family(need.bond, bends[need.bond], room, detours.senses[need.bond]) for need in pairs
    ]
    return families, detours.directions


def _bends_for(pairs: Sequence[PairNeed], room: _Room) -> dict[Bond, Bend]:
    """Each bond's bend. They are equally long, and a shorter bond's reaches less far."""
    alike: list[list[PairNeed]] = []
    for need in sorted(pairs, key=lambda need: need.bond.length):
        if not alike or need.bond.length > alike[-1][0].bond.length * _SAME_LENGTH:
            alike.append([])
        alike[-1].append(need)
    own: dict[Bond, Bend] = {}
    for needs in alike:
        own |= dict.fromkeys((need.bond for need in needs), _bend_for(needs, room))
    longest = max(own.values(), key=lambda bend: bend.reach_um, default=None)
    return {n.bond: replace(longest, reach_um=own[n.bond].reach_um) for n in pairs if longest}


def _bend_for(pairs: Sequence[PairNeed], room: _Room) -> Bend:
    """The bend to the smallest gap, or a shorter one if that alone rotates every pair too far.

    The pairs are about equally long, and the first is the shortest.
    """
    # On a square grid, reaches count grid steps along each axis and the gap is exact. Elsewhere
    # the rest position and the shift of both waveguides are rounded.
    stretch = pairs[0].bond.length
    on_grid = not (np.vstack([room.cell.offsets, room.cell.vectors]) % 1).any()
    gap_um = room.process.min_gap_um + (0 if on_grid else 3 * GRID_UM)
    full = max(math.floor((room.pitch_um - gap_um / stretch) / 2 / GRID_UM + 1e-6), 0)

    def bend_of(grid_steps: int) -> Bend:
        return shortest_bend(room.process, grid_steps * GRID_UM * stretch)

    def overshoots(grid_steps: int) -> bool:
        bend = bend_of(grid_steps)
        return all(
            _family(need.bond, bend, room).area(0.0) > _area_needed(need.target) for need in pairs
        )

    low, high = (0, full) if overshoots(full) else (full, full)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if overshoots(middle) else (middle, high)
    return bend_of(low)


def _area_needed(target: Target) -> float:
    """∫C dz for the target. Detuning can only raise it, and a straight part makes up for that."""
    if target.detuning == 0:
        return target.coupling % (2 * math.pi)
    transfer = -target.column[1].imag
    return math.asin(min(transfer, 1.0)) if transfer >= 0 else math.pi
