"""The length, straights and speeds of one step, once its bends are chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import FabricationError
from .bend import shortest_segment_um
from .coupler import CouplerFamily, Setting, Target, solve_coupler
from .layout import GRID_UM
from .process import Process

_LONGEST_STEP_UM = 2e6
_SETTLED_UM = GRID_UM / 10
_SETTLED_PER_MM = 1e-8
# Each round gains about a digit. A step that has not settled by then is made longer.
_MOST_ROUNDS = 30
# The search for the shortest step ends within this ratio of it.
_NEAR_ENOUGH = 1.004


@dataclass(frozen=True)
class StepSolution:
    """`detunings_per_mm` has the mean detuning of each pair, and then those of the idle sites."""

    length_um: float
    settings: list[Setting]
    detunings_per_mm: list[float]


def solve_step(
    families: list[CouplerFamily], targets: list[Target], phases: list[float], process: Process
) -> StepSolution:
    """The shortest step in which each family performs its target and all gain their phases.

    `phases` are the mean phase of each pair, and then those of the idle sites. Equal needs share
    one solution.
    """
    pairs, idle = list(zip(families, targets, phases, strict=False)), phases[len(families) :]
    distinct_pairs, distinct_idle = list(dict.fromkeys(pairs)), list(dict.fromkeys(idle))
    solution = _shortest_solution(
        [family for family, _, _ in distinct_pairs],
        [target for _, target, _ in distinct_pairs],
        [*(phase for _, _, phase in distinct_pairs), *distinct_idle],
        process,
    )
    settings = dict(zip(distinct_pairs, solution.settings, strict=True))
    detunings = dict(zip([*distinct_pairs, *distinct_idle], solution.detunings_per_mm, strict=True))
    return StepSolution(
        solution.length_um,
        [settings[pair] for pair in pairs],
        [detunings[need] for need in (*pairs, *idle)],
    )


def _shortest_solution(
    families: list[CouplerFamily], targets: list[Target], phases: list[float], process: Process
) -> StepSolution:
    floor_um = 2 * families[0].bend.length_um if families else shortest_segment_um(process)
    too_short_um = floor_um
    while not (solution := _solve_at(floor_um, families, targets, phases, process)):
        too_short_um, floor_um = floor_um, floor_um * 1.5
        lowest, highest = process.detuning_range_per_mm
        if floor_um > _LONGEST_STEP_UM or lowest == highest:
            raise FabricationError(
                f"its potentials or phases need detuning, but the process reaches only "
                f"{lowest + 0:g} to {highest + 0:g}/mm. Widen process.speed_range_mm_per_s "
                f"{list(process.speed_range_mm_per_s)}, or set the potentials to zero."
            )
    while floor_um > too_short_um * _NEAR_ENOUGH:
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
) -> StepSolution | None:
    """Couplers and speeds for a step at least `floor_um` long, if the speed range allows any.

    The step's length, the couplers and their mean detunings depend weakly on each other, so
    they are iterated until they settle. With `start`, the couplers stay on those branches.
    """
    length_um, means = floor_um, [0.0] * len(phases)
    settings = list(start)
    for attempt in range(_MOST_ROUNDS):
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
            return StepSolution(needed_um, settings, new_means) if fits else None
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
