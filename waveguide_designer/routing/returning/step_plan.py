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
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...base.arrays import Complexes, Floats
from ...glass.hamiltonian import shape_shift_per_mm
from ...glass.process import Process, diagonals_differ
from ...layout.bend import Bend, shortest_bend
from ...layout.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS
from ...layout.neighbours import nearest_distance
from ...model.bond import Bond
from ...model.cell import Cell
from ..coupler import CouplerFamily, Target
from ..moves import Coupler, Move, StepPlan
from .detours import bond_direction, clearest_detours
from .step_solver import PairTask, solve_step

# Bonds within this ratio share a bend, and the longer one has a slightly wider gap.
_SAME_LENGTH = 1.005
# Rounded to this, equal detours in different directions get exactly the same speed.
_PHASE_DIGITS = 9


@dataclass(frozen=True)
class PairTarget:
    """What the pairs of one bond must do: a rotation and a mean phase in radians."""

    bond: Bond
    target: Target
    phase: float


@dataclass(frozen=True)
class IdleTarget:
    """The phase in radians that the unpaired sites of one kind must gain."""

    kind: int
    phase: float


@dataclass(frozen=True)
class _Setting:
    """What a step is drawn in: the cell with the kinds that are there, the glass and the pitch."""

    cell: Cell
    kinds: tuple[int, ...]
    process: Process
    pitch_um: float


@lru_cache(maxsize=512)
def plan_step(
    pairs: tuple[PairTarget, ...],
    idle: tuple[IdleTarget, ...],
    cell: Cell,
    kinds: tuple[int, ...],
    process: Process,
    pitch_um: float,
    least_um: float = 0.0,
) -> StepPlan:
    """The shortest step that meets the targets, up to a phase common to all sites."""
    setting = _Setting(cell, kinds, process, pitch_um)
    bends = _bends_for(pairs, setting)
    families, idle_directions = _families(pairs, bends, setting) if pairs else ([], {})
    bend = max(bends.values(), key=lambda each: each.reach_um, default=None)
    # By kind, its shift and straight length. A site with no partner travels as in the bulk.
    moves_by_kind = {
        kind: (direction * bend.reach_um, 0.0)
        for kind, direction in idle_directions.items()
        if bend
    }
    # Paths of different reach gain different phases, which the speeds must make up for.
    untwisted = {kind: shift for kind, (shift, _) in moves_by_kind.items()}
    reaches_um = {bond: bond_direction(bond) * each.reach_um for bond, each in bends.items()}
    for bond, reach_um in reversed(reaches_um.items()):
        untwisted[bond.source] = untwisted[bond.target] = reach_um
    phases = np.array([wanted.phase for targets in (pairs, idle) for wanted in targets])
    if bend and np.ptp(process.detuning_range_per_mm):
        shifts_um = [reaches_um[n.bond] for n in pairs] + [untwisted[n.kind] for n in idle]
        gained = detour_phase(bend, np.array(shifts_um), process)
        phases -= (gained - gained[0]).round(_PHASE_DIGITS)
    pair_phases, idle_phases = (part.tolist() for part in np.split(phases, [len(pairs)]))
    tasks = [
        PairTask(family, wanted.target, phase)
        for family, wanted, phase in zip(families, pairs, pair_phases, strict=True)
    ]
    solution = solve_step(tasks, idle_phases, process, least_um)

    def move(shift_um: complex, straight_um: float, detuning_per_mm: float) -> Move:
        speed = round(process.speed_for(detuning_per_mm), SPEED_DIGITS)
        slowest, fastest = process.speed_range_mm_per_s
        return Move(shift_um, round(straight_um, GRID_DIGITS), min(max(speed, slowest), fastest))

    couplers = []
    for wanted, family, solved, mean in zip(
        pairs, families, solution.couplers, solution.pair_detunings_per_mm, strict=True
    ):
        twist = family.twist_rad(solved.strength) * _mirror(wanted.bond)
        shift_um = bond_direction(wanted.bond) * cmath.exp(1j * twist) * family.bend.reach_um
        a = move(shift_um, solved.straight_um, mean + solved.detuning_per_mm)
        b = move(-shift_um, solved.straight_um, mean - solved.detuning_per_mm)
        couplers.append(Coupler(a, b, abs(complex(*wanted.bond.vector) * pitch_um - 2 * shift_um)))
        moves_by_kind.setdefault(wanted.bond.source, (shift_um, solved.straight_um))
        moves_by_kind.setdefault(wanted.bond.target, (-shift_um, solved.straight_um))
    idle_moves = tuple(
        move(*moves_by_kind.get(wanted.kind, (0, 0.0)), detuning)
        for wanted, detuning in zip(idle, solution.idle_detunings_per_mm, strict=True)
    )
    return StepPlan(round(solution.length_um, GRID_DIGITS), bend, tuple(couplers), idle_moves)


def detour_phase(bend: Bend, shifts_um: Complexes, process: Process) -> Floats:
    """The phase in radians that a waveguide gains by taking `bend` out to each shift and back."""
    slopes = np.diff(bend.progress) / bend.segment_um
    curvatures_per_mm = 1000 * np.diff(slopes, prepend=0, append=0) / bend.segment_um
    # The shift is quadratic in both, so their norms stand for the sum over all segments.
    summed_per_mm = shape_shift_per_mm(
        process, shifts_um * np.linalg.norm(slopes), shifts_um * np.linalg.norm(curvatures_per_mm)
    )
    return 2 * summed_per_mm * bend.segment_um / 1000


def _mirror(bond: Bond) -> int:
    """A falling bond is solved as the mirror image of a rising one."""
    return -1 if bond.vector[1] < 0 else 1


def _family(bond: Bond, bend: Bend, setting: _Setting, sense: int = 1) -> CouplerFamily:
    # In a glass that is its own mirror image, rising and falling bonds share their solutions.
    is_lopsided = bool(setting.process.imbalance) or diagonals_differ(setting.process)
    return CouplerFamily(
        setting.process,
        bend,
        distance_um=bond.length * setting.pitch_um,
        axis_deg=abs(math.degrees(cmath.phase(bond_direction(bond)))),
        widest_gap_um=min(bond.length, max(nearest_distance(setting.cell), 1)) * setting.pitch_um,
        twist_sense=sense * _mirror(bond),
        mirrored=is_lopsided and _mirror(bond) < 0,
    )


def _families(
    pairs: Sequence[PairTarget], bends: dict[Bond, Bend], setting: _Setting
) -> tuple[list[CouplerFamily], dict[int, complex]]:
    """The couplers that each pair can make, and the direction of each idle kind."""
    unit = nearest_distance(setting.cell)
    # Coarse reaches are enough to choose directions, and let similar steps share the choice.
    reaches = tuple(
        (bond, unit * round(bend.reach_um / setting.pitch_um / unit, 1))
        for bond, bend in bends.items()
    )
    detours = clearest_detours(setting.cell, setting.kinds, reaches)
    families = [
        _family(wanted.bond, bends[wanted.bond], setting, detours.senses[wanted.bond])
        for wanted in pairs
    ]
    return families, detours.directions


def _bends_for(pairs: Sequence[PairTarget], setting: _Setting) -> dict[Bond, Bend]:
    """Each bond's bend. They are equally long, and a shorter bond's reaches less far."""
    alike: list[list[PairTarget]] = []
    for wanted in sorted(pairs, key=lambda wanted: wanted.bond.length):
        if not alike or wanted.bond.length > alike[-1][0].bond.length * _SAME_LENGTH:
            alike.append([])
        alike[-1].append(wanted)
    own: dict[Bond, Bend] = {}
    for targets in alike:
        own |= dict.fromkeys((wanted.bond for wanted in targets), _bend_for(targets, setting))
    longest = max(own.values(), key=lambda bend: bend.reach_um, default=None)
    return {n.bond: replace(longest, reach_um=own[n.bond].reach_um) for n in pairs if longest}


def _bend_for(pairs: Sequence[PairTarget], setting: _Setting) -> Bend:
    """The bend to the smallest gap, or a shorter one if that alone rotates every pair too far.

    The pairs are about equally long, and the first is the shortest.
    """
    # On a square grid, reaches count grid steps along each axis and the gap is exact. Elsewhere
    # the rest position and the shift of both waveguides are rounded.
    stretch = pairs[0].bond.length
    on_grid = not (np.vstack([setting.cell.offsets, setting.cell.vectors]) % 1).any()
    gap_um = setting.process.min_gap_um + (0 if on_grid else 3 * GRID_UM)
    full = max(math.floor((setting.pitch_um - gap_um / stretch) / 2 / GRID_UM + 1e-6), 0)

    def bend_of(grid_steps: int) -> Bend:
        return shortest_bend(setting.process, grid_steps * GRID_UM * stretch)

    def overshoots(grid_steps: int) -> bool:
        bend = bend_of(grid_steps)
        return all(
            _family(wanted.bond, bend, setting).area(0.0) > _area_needed(wanted.target)
            for wanted in pairs
        )

    # Bisection for the widest reach that does not overshoot.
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
