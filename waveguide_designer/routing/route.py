"""What every stepwise router gives: each step with its couplers."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import InputError
from ..glass.laws import Routing
from ..glass.process import Process
from ..layout.layout import GRID_DIGITS, MAX_POINTS
from ..model.schedule import PairGroup, Schedule, ScheduledStep
from .returning.step_plan import Coupler, Move, StepPlan


@dataclass(frozen=True, eq=False)
class RoutedStep:
    """A step of the schedule with its geometry.

    Attributes
    ----------
    scheduled : ScheduledStep
    plan : StepPlan
        Its length and bend.
    couplers : dict of PairGroup to Coupler
        A pair whose rotation has no effect has none.
    moves : tuple of (array of int, Move)
        Each move with the sites that make it.
    """

    scheduled: ScheduledStep
    plan: StepPlan
    couplers: dict[PairGroup, Coupler]
    moves: tuple[tuple[Ints, Move], ...]


@dataclass(frozen=True, eq=False)
class Route:
    """A schedule with every coupler solved, ready to be drawn. `make_route` makes one.

    Attributes
    ----------
    schedule : Schedule
    process : Process
        The one that it was solved for.
    pitch_um : float
    steps : tuple of RoutedStep
        One for each step of the schedule.
    routing : {"return", "direct"}
    """

    schedule: Schedule
    process: Process
    pitch_um: float
    steps: tuple[RoutedStep, ...]
    routing: Routing = "return"

    @property
    def length_mm(self) -> float:
        """Of all periods, without leads."""
        return sum(step.plan.length_um for step in self.steps) / 1000

    @property
    def period_bounds_um(self) -> Floats:
        """z at the start and at the end of each period."""
        ends_um = np.cumsum([0, *(step.plan.length_um for step in self.steps)])
        periods = [step.scheduled.period for step in self.steps]
        counts = np.searchsorted(periods, np.arange(self.schedule.periods + 1), side="right")
        return np.asarray(ends_um[counts].round(GRID_DIGITS))


def refuse_many_points(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"the chip needs {count:,} points, but the limit is {MAX_POINTS:,}. "
            "Use fewer cells or periods."
        )
