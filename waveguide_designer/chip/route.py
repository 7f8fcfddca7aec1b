"""What every stepwise router gives: each step with its couplers."""

from dataclasses import dataclass

from ..arrays import Ints
from ..model.schedule import PairGroup, Schedule, ScheduledStep
from .process import Process
from .step_plan import Coupler, Move, StepPlan


@dataclass(frozen=True, eq=False)
class RoutedStep:
    """A step with its geometry. A pair whose rotation has no effect has no coupler."""

    scheduled: ScheduledStep
    plan: StepPlan
    couplers: dict[PairGroup, Coupler]
    moves: tuple[tuple[Ints, Move], ...]


@dataclass(frozen=True, eq=False)
class Route:
    """A schedule with every coupler solved, ready to be drawn."""

    schedule: Schedule
    process: Process
    pitch_um: float
    steps: tuple[RoutedStep, ...]

    @property
    def length_mm(self) -> float:
        return sum(step.plan.length_um for step in self.steps) / 1000
