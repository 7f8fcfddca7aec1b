"""The geometry and speeds of one step.

Every waveguide of a step takes the same bend, out and back, so all paths are equally long. They
differ in direction, straight length and writing speed.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..errors import FabricationError
from ..model.lattice import Bond
from .bend import Bend, shortest_bend, shortest_segment_um
from .coupler import CouplerFamily, Setting, Target, solve_coupler
from .detours import bond_direction, clearest_ways
from .layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS
from .process import Process

_LONGEST_STEP_UM = 2e6
_SETTLED_UM = GRID_UM / 10
_SETTLED_PER_MM = 1e-8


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
    """A waveguide bends by `shift_um` (x + iy), runs straight and returns, all at one speed."""

    shift_um: complex
    straight_um: float
    speed_mm_per_s: float


@dataclass(frozen=True)
class Coupler:
    """The moves of a pair, and the gap between their straight parts."""

    a: Move
    b: Move
    gap_um: float


@dataclass(frozen=True)
class StepPlan:
    """One coupler for each PairNeed and one move for each IdleNeed. No couplers, no bend."""

    length_um: float
    bend: Bend | None
    couplers: tuple[Coupler, ...]
    idle: tuple[Move, ...]


@dataclass(frozen=True)
class _Solution:
    length_um: float
    settings: list[Setting]
    # The mean detuning of each pair, then the detuning of each idle kind.
    detunings_per_mm: list[float]


@lru_cache(maxsize=512)
def plan_step(
    pairs: tuple[PairNeed, ...],
    idle: tuple[IdleNeed, ...],
    kinds: str,
    process: Process,
    pitch_um: float,
) -> StepPlan:
    """The shortest step that meets the needs, up to a phase common to all sites."""
    phases = [need.phase for need in pairs] + [need.phase for need in idle]
    bend = None
    ways: dict[int, complex] = {}
    families: list[CouplerFamily] = []
    if pairs:
        bend = _bend_for(pairs, kinds, process, pitch_um)
        families, ways = _families(pairs, kinds, process, pitch_um, bend)
    solution = _shortest_solution(families, [need.target for need in pairs], phases, process)

    def move(direction: complex, straight_um: float, detuning_per_mm: float) -> Move:
        speed = round(process.speed_for(detuning_per_mm), SPEED_DIGITS)
        slowest, fastest = process.speed_range_mm_per_s
        shift_um = direction * (bend.reach_um if bend else 0)
        return Move(shift_um, round(straight_um, GRID_DIGITS), min(max(speed, slowest), fastest))

    couplers = []
    # A site whose partner is missing travels as it would in the bulk.
    courses = {kind: (way, 0.0) for kind, way in ways.items()}
    means = solution.detunings_per_mm
    for need, family, setting, mean in zip(pairs, families, solution.settings, means, strict=False):
        twist = family.twist_rad(setting.strength) * _mirror(need.bond)
        direction = bond_direction(need.bond) * cmath.exp(1j * twist)
        a = move(direction, setting.straight_um, mean + setting.detuning_per_mm)
        b = move(-direction, setting.straight_um, mean - setting.detuning_per_mm)
        gap_um = abs(complex(*need.bond.vector) * pitch_um - 2 * a.shift_um)
        couplers.append(Coupler(a, b, gap_um))
        courses.setdefault(need.bond.source, (direction, setting.straight_um))
        courses.setdefault(need.bond.target, (-direction, setting.straight_um))
    idle_moves = tuple(
        move(*courses.get(need.kind, (0, 0.0)), detuning)
        for need, detuning in zip(idle, means[len(pairs) :], strict=True)
    )
    return StepPlan(round(solution.length_um, GRID_DIGITS), bend, tuple(couplers), idle_moves)


def _mirror(bond: Bond) -> int:
    """A falling diagonal is solved as the mirror image of a rising one."""
    return -1 if bond.vector[1] < 0 else 1


def _families(
    pairs: tuple[PairNeed, ...], kinds: str, process: Process, pitch_um: float, bend: Bend
) -> tuple[list[CouplerFamily], dict[int, complex]]:
    bonds = tuple(dict.fromkeys(need.bond for need in pairs))
    senses, ways = clearest_ways(bonds, kinds, round(bend.reach_um / pitch_um, 1))
    families = [
        CouplerFamily(
            process,
            bend,
            distance_um=math.hypot(*need.bond.vector) * pitch_um,
            axis_deg=abs(math.degrees(cmath.phase(bond_direction(need.bond)))),
            widest_gap_um=pitch_um,
            twist_sense=senses[need.bond] * _mirror(need.bond),
        )
        for need in pairs
    ]
    return families, ways


def _bend_for(pairs: tuple[PairNeed, ...], kinds: str, process: Process, pitch_um: float) -> Bend:
    """The bend to the smallest gap, or a shorter one if that alone rotates every pair too far."""
    # All bonds of a pairwise step are equally long. Reaches count grid steps along each axis.
    stretch = math.hypot(*pairs[0].bond.vector)
    full = math.floor((pitch_um - process.min_gap_um / stretch) / 2 / GRID_UM + 1e-6)

    def bend_of(grid_steps: int) -> Bend:
        return shortest_bend(process, grid_steps * GRID_UM * stretch)

    def overshoots(grid_steps: int) -> bool:
        families = _families(pairs, kinds, process, pitch_um, bend_of(grid_steps))[0]
        return all(
            family.area(0.0) > _area_needed(need.target)
            for family, need in zip(families, pairs, strict=True)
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


def _shortest_solution(
    families: list[CouplerFamily], targets: list[Target], phases: list[float], process: Process
) -> _Solution:
    floor_um = 2 * families[0].bend.length_um if families else shortest_segment_um(process)
    too_short_um = floor_um
    while not (solution := _solve_at(floor_um, families, targets, phases, process)):
        too_short_um, floor_um = floor_um, floor_um * 1.5
        lowest, highest = process.detuning_range_per_mm
        if floor_um > _LONGEST_STEP_UM or lowest == highest:
            raise FabricationError(
                f"its potentials need detuning, but the process reaches only {lowest + 0:g} to "
                f"{highest + 0:g}/mm. Widen process.speed_range_mm_per_s "
                f"{list(process.speed_range_mm_per_s)}, or set the potentials to zero."
            )
    while floor_um > too_short_um * 1.004:
        middle_um = (floor_um + too_short_um) / 2
        if shorter := _solve_at(middle_um, families, targets, phases, process, solution.settings):
            solution, floor_um = shorter, middle_um
        else:
            too_short_um = middle_um
    return solution


def _solve_at(
    floor_um: float,
    families: list[CouplerFamily],
    targets: list[Target],
    phases: list[float],
    process: Process,
    start: Sequence[Setting] = (),
) -> _Solution | None:
    """Couplers and speeds for a step at least `floor_um` long, if the speed range allows any.

    The step's length, the couplers and their mean detunings depend weakly on each other, so
    they are iterated until they settle. With `start`, the couplers stay on those branches.
    """
    length_um, means = floor_um, [0.0] * len(phases)
    settings = list(start)
    for attempt in range(30):
        placed = [
            replace(family, step_length_um=length_um, mean_detuning_per_mm=mean)
            for family, mean in zip(families, means, strict=False)
        ]
        # Once the step's length is roughly known, each coupler keeps to its branch.
        near = settings if start or attempt > 1 else [None] * len(placed)
        solved = [solve_coupler(*case) for case in zip(placed, targets, near, strict=True)]
        settings = [setting for setting in solved if setting]
        if len(settings) < len(solved):
            return None
        couplers = list(zip(placed, settings, strict=True))
        needed_um = max([floor_um, *(family.length_um(setting) for family, setting in couplers)])
        remaining, spreads = np.array(phases), np.zeros(len(phases))
        remaining[: len(couplers)] -= [family.mean_phase(s.strength) for family, s in couplers]
        spreads[: len(couplers)] = [abs(setting.detuning_per_mm) for setting in settings]
        new_means, fits = _mean_detunings(remaining.tolist(), spreads.tolist(), needed_um, process)
        drift = max(abs(new - old) for new, old in zip(new_means, means, strict=True))
        if abs(needed_um - length_um) < _SETTLED_UM and drift < _SETTLED_PER_MM:
            return _Solution(needed_um, settings, new_means) if fits else None
        if attempt > 1 and not fits:
            return None
        length_um, means = needed_um, new_means
    return None


def _mean_detunings(
    phases: list[float], spreads_per_mm: list[float], length_um: float, process: Process
) -> tuple[list[float], bool]:
    """Detunings that give the phases up to a common one, and whether the speed range has room.

    Whole turns are dropped so as to leave most room. The first entry stays at the nominal speed
    if it can.
    """
    lowest, highest = process.detuning_range_per_mm
    spreads = np.array(spreads_per_mm)
    choices = []
    for base in phases:
        detunings = ((np.array(phases) - base + 1e-12) % (2 * math.pi)) / (length_um / 1000)
        detunings -= detunings[0]
        least, most = lowest - (detunings - spreads).min(), highest - (detunings + spreads).max()
        choices.append((most - least, detunings + min(max(0.0, least), most)))
    room, detunings = max(choices, key=lambda choice: round(choice[0], 9))
    return detunings.tolist(), bool(room > -1e-9)
