"""A chip that is sawn off: its paths, and how far a protocol has got at the cut."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError
from ..layout.layout import GRID_UM, Layout
from ..layout.sample import sawn_off
from ..model.slicing import bounds_until
from .route import AnyRoute, RouteSummary, draw
from .stepwise import Route

# A cut this close to the end of a step counts as lying there. Saws are no more exact.
_AT_STEP_END_MM = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class CutRoute(AnyRoute):
    """`route` without its last `removed_mm`. The cut is the output facet, so no lead follows it."""

    route: AnyRoute
    removed_mm: float
    # The whole chip is drawn for its glass first, so that the cut changes no path.
    levelling = None

    def __post_init__(self) -> None:
        for name in ("process", "_couples_at_rest"):
            object.__setattr__(self, name, getattr(self.route, name))

    @property
    def length_mm(self) -> float:
        return self.route.length_mm - self.removed_mm

    def _leads_mm(self, lead_mm: float, *, for_launch_only: bool) -> tuple[float, float]:
        return self.route._leads_mm(lead_mm, for_launch_only=for_launch_only)[0], 0.0

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        whole = draw(self.route, before_um, 0.0, inputs)
        return sawn_off(whole, whole.period_bounds_um[-1] - 1000 * self.removed_mm)

    def _shorter(self, leads_mm: float) -> str:
        room_mm = self.process.max_length_mm - leads_mm
        return f"a chip.cut_mm that is at least {self.length_mm - room_mm:.1f} mm smaller."

    def _summary(self) -> RouteSummary:
        return self.route._summary()


def removed_length_mm(length_mm: float, cut_mm: float) -> float:
    """How much a cut takes off a chip. A cut behind its end is refused."""
    if cut_mm > length_mm + GRID_UM / 1000:
        raise InputError(
            f"chip.cut_mm is {cut_mm:g}, but the chip ends at {length_mm:.9g} mm. Cut it earlier, "
            "or make it longer."
        )
    return max(length_mm - cut_mm, 0.0)


class CutInProtocol(NamedTuple):
    """Where a cut lies in the steps of a protocol.

    Attributes
    ----------
    periods : int
        How many the cut chip has. The last may be short.
    last_period : float
        The duration of the last, in T. Within a step, time runs in proportion to z.
    inside_step_mm : (float, float) or None
        z of the two ends of the step that is cut through, or None for a cut between two steps.
    """

    periods: int
    last_period: float
    inside_step_mm: tuple[float, float] | None

    @property
    def step(self) -> str:
        """The step that is cut through, for a message."""
        return "the step from {:.2f} to {:.2f} mm".format(*self.inside_step_mm or (0, 0))


def caution_of_cuts(steps: Sequence[str]) -> str:
    """What a user must know of cuts through these steps."""
    return (
        f"chip.cut_mm cuts through {', '.join(steps)}. The ideal model knows nothing of a "
        "coupler's inside, so only the layout and wave models give the light there. To compare "
        "with the ideal model, cut at the end of a step."
    )


def step_ends_mm(route: Route) -> Floats:
    """z at the start, and at the end of each step of each period."""
    count = len(route.schedule.protocol)
    # A stretch that only sets phases belongs to the step beside it.
    numbers = [
        (step.scheduled.period - 1) * count + step.scheduled.step - 1 for step in route.steps
    ]
    lengths_um = [step.plan.length_um for step in route.steps]
    by_step_um = np.bincount(numbers, lengths_um, route.schedule.periods * count)
    return np.asarray(np.append(0, by_step_um.cumsum()) / 1000)


def cut_in_protocol(route: Route, cut_mm: float) -> CutInProtocol:
    """Locate a cut in the steps as they were routed."""
    removed_length_mm(route.length_mm, cut_mm)
    schedule, ends_mm = route.schedule, step_ends_mm(route)
    end_times = np.append(0, np.tile(schedule.protocol.durations, schedule.periods).cumsum())
    periods = len(bounds_until(route.period_bounds_um, 1000 * cut_mm)) - 1
    last_period = float(np.clip(np.interp(cut_mm, ends_mm, end_times) - (periods - 1), 0, 1))
    if abs(ends_mm - cut_mm).min() <= _AT_STEP_END_MM:
        return CutInProtocol(periods, last_period, None)
    after = int(np.searchsorted(ends_mm, cut_mm))
    return CutInProtocol(periods, last_period, (float(ends_mm[after - 1]), float(ends_mm[after])))
