"""The length, the straight parts and the speeds of one step, once its bends are chosen.

A waveguide gains the phase  detuning × length  from its speed, so a narrow speed range needs a long
step. The shortest length that works is found by bisection. At each length, the couplers and their
mean detunings are found by fixed-point iteration.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import FabricationError
from ...glass.process import Process
from ...layout.bend import shortest_segment_um
from ...layout.layout import GRID_UM
from ..coupler import CouplerFamily, CouplerSolution, Target, solve_coupler

# No glass is this long, so the search for a step that fits ends here.
_LONGEST_STEP_UM = 2e6
# The iteration has converged once the length and the detunings change by less than these.
_SETTLED_UM = GRID_UM / 10
_SETTLED_PER_MM = 1e-8
# Each round gains about a digit. A step that has not settled by then is made longer.
_MOST_ROUNDS = 30
# The search for the shortest step ends within this ratio of it.
_NEAR_ENOUGH = 1.004
# A step that is too short grows by this factor, until one works and bisection can start.
_GROWTH = 1.5


class PairTask(NamedTuple):
    """The couplers that a pair can make, and the rotation and mean phase that it needs."""

    family: CouplerFamily
    target: Target
    phase: float


@dataclass(frozen=True)
class StepSolution:
    """A coupler and a mean detuning for each pair, and a detuning for each idle phase."""

    length_um: float
    couplers: list[CouplerSolution]
    pair_detunings_per_mm: list[float]
    idle_detunings_per_mm: list[float]


def solve_step(
    pairs: list[PairTask], idle_phases: list[float], process: Process, least_um: float = 0.0
) -> StepSolution:
    """The shortest step in which each pair performs its target and all gain their phases.

    Equal tasks share one solution.
    """
    distinct_pairs, distinct_idle = list(dict.fromkeys(pairs)), list(dict.fromkeys(idle_phases))
    solution = _shortest_solution(distinct_pairs, distinct_idle, process, least_um)
    numbers = [distinct_pairs.index(pair) for pair in pairs]
    return StepSolution(
        solution.length_um,
        [solution.couplers[number] for number in numbers],
        [solution.pair_detunings_per_mm[number] for number in numbers],
        [solution.idle_detunings_per_mm[distinct_idle.index(phase)] for phase in idle_phases],
    )


def _shortest_solution(
    pairs: list[PairTask], idle_phases: list[float], process: Process, least_um: float
) -> StepSolution:
    bends_um = 2 * pairs[0].family.bend.length_um if pairs else shortest_segment_um(process)
    too_short_um = least_um = max(bends_um, least_um)
    while not (solution := _solve_at(least_um, pairs, idle_phases, process)):
        too_short_um, least_um = least_um, least_um * _GROWTH
        lowest, highest = process.detuning_range_per_mm
        if least_um > _LONGEST_STEP_UM or lowest == highest:
            raise FabricationError(
                f"its potentials or phases need detuning, but the process reaches only "
                f"{lowest + 0:g} to {highest + 0:g}/mm. Widen process.speed_range_mm_per_s "
                f"{list(process.speed_range_mm_per_s)}, or set the potentials to zero."
            )
    while least_um > too_short_um * _NEAR_ENOUGH:
        middle_um = (least_um + too_short_um) / 2
        if shorter := _solve_at(middle_um, pairs, idle_phases, process, start=solution.couplers):
            solution, least_um = shorter, middle_um
        else:
            too_short_um = middle_um
    return solution


def _solve_at(
    least_um: float,
    pairs: list[PairTask],
    idle_phases: list[float],
    process: Process,
    *,
    start: Sequence[CouplerSolution] = (),
) -> StepSolution | None:
    """Couplers and speeds for a step at least `least_um` long, if the speed range allows any.

    The step's length, the couplers and their mean detunings depend weakly on each other, so
    they are iterated until they settle. With `start`, the couplers stay on those branches.
    """
    last = StepSolution(least_um, list(start), [0.0] * len(pairs), [0.0] * len(idle_phases))
    for attempt in range(_MOST_ROUNDS):
        couplers, phases, needed_um = [], [], least_um
        for number, pair in enumerate(pairs):
            mean = last.pair_detunings_per_mm[number]
            family = replace(pair.family, step_length_um=last.length_um, mean_detuning_per_mm=mean)
            # Once the step's length is roughly known, each coupler keeps to its branch.
            near = last.couplers[number] if start or attempt > 1 else None
            if (coupler := solve_coupler(family, pair.target, near)) is None:
                return None
            couplers.append(coupler)
            phases.append(pair.phase - family.mean_phase(coupler.strength))
            needed_um = max(needed_um, family.length_um(coupler))
        spreads = [abs(each.detuning_per_mm) for each in couplers] + [0.0] * len(idle_phases)
        means, fits = _mean_detunings(phases + idle_phases, spreads, needed_um, process)
        solution = StepSolution(needed_um, couplers, means[: len(pairs)], means[len(pairs) :])
        change = abs(np.subtract(means, last.pair_detunings_per_mm + last.idle_detunings_per_mm))
        if abs(needed_um - last.length_um) < _SETTLED_UM and change.max() < _SETTLED_PER_MM:
            return solution if fits else None
        if attempt > 1 and not fits:
            return None
        last = solution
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
