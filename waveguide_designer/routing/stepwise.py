"""The route of a protocol, step by step with its couplers, and its paths."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import DesignError, FabricationError
from ..glass.laws import Routing
from ..glass.process import Process
from ..layout.layout import GRID_DIGITS, Layout
from ..layout.sample import with_leads
from ..model.schedule import PairGroup, Schedule, ScheduledStep, make_schedule
from .basis import departures_from_basis
from .depth_compensation import Levelling
from .moves import Coupler, Move, StepPlan, trace
from .route import AnyRoute, RouteSummary, refuse_many_points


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


@dataclass(frozen=True, eq=False, repr=False)
class Route(AnyRoute):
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
    levelling : optional
        What drawing changes for an uneven glass. The steps hold the speeds of the middle depth.
    """

    schedule: Schedule
    process: Process
    pitch_um: float
    steps: tuple[RoutedStep, ...]
    routing: Routing = "return"
    levelling: Levelling | None = None
    # Solves another schedule with the same settings, so that a refusal can say what would fit.
    _solved_for: Callable[[Schedule], "Route"] | None = None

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

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        bare, speed = _paths(self), self.process.writing_speed_mm_per_s
        return (
            with_leads(bare, before_um, after_um, speed, inputs) if before_um or after_um else bare
        )

    def _shorter(self, leads_mm: float) -> str:
        schedule, limit_mm, remedies = self.schedule, self.process.max_length_mm, []
        if self._solved_for and schedule.signs == "periodic":
            tracked = make_schedule(
                schedule.protocol, schedule.lattice, schedule.periods, "tracked"
            )
            with suppress(DesignError):
                if (tracked_mm := leads_mm + self._solved_for(tracked).length_mm) <= limit_mm:
                    remedies.append(f'signs = "tracked" ({tracked_mm:.0f} mm)')
        ends_mm = self.period_bounds_um[1:] / 1000 + leads_mm
        if periods := int((ends_mm <= limit_mm).sum()):
            remedies.append(f"periods = {periods} ({ends_mm[periods - 1]:.0f} mm)")
        ways = " or ".join(remedies) or "a smaller pitch_um or a longer glass"
        return f"{ways}. `optimize` searches for what fits."

    def _summary(self) -> RouteSummary:
        doubts = departures_from_basis(self.process, self.pitch_um, self.routing)
        if self.process.corrections is None:
            doubts.append(
                "the process has no corrections for bent couplers. Run `tune DESIGN` or `optimize`."
            )
        return RouteSummary(
            f"{self.schedule.periods} periods, pitch {self.pitch_um:g} µm, "
            f"{self.schedule.signs} signs, {self.routing} routing",
            [coupler.gap_um for step in self.steps for coupler in step.couplers.values()],
            doubts,
            on_miss="Run `optimize`, or try a wider chip.pitch_um.",
            on_loss="Run `optimize`. If that chose this chip, use fewer periods or more glass.",
        )


def _paths(route: Route) -> Layout:
    """Join every site's moves into one path, in two passes: count the points, then fill them in."""
    lattice = route.schedule.lattice
    if not route.length_mm:
        raise FabricationError("no step does anything on this lattice. Add a coupling.")
    counts = np.ones(len(lattice), dtype=np.int64)
    for sites, piece in _pieces(route):
        counts[sites] += piece.shape[1]
    offsets = np.concatenate([[0], np.cumsum(counts)])
    refuse_many_points(int(offsets[-1]))
    points = np.zeros((4, offsets[-1]))
    cursors = offsets[:-1] + 1
    for sites, piece in _pieces(route):
        points[:, cursors[sites, None] + np.arange(piece.shape[1])] = piece[:, None]
        cursors[sites] += piece.shape[1]
    points[3, offsets[:-1]] = points[3, offsets[:-1] + 1]
    # Rounded first, so that no sum is rounded a second time, which would add kinks.
    rest_um = (lattice.positions * route.pitch_um).round(GRID_DIGITS)
    for axis in (0, 1):
        points[1 + axis] += np.repeat(rest_um[:, axis], counts)
    points[:3].round(GRID_DIGITS, out=points[:3])
    name = route.schedule.protocol.name
    return Layout(lattice.sites, offsets, points, route.period_bounds_um, name, lattice=lattice)


def _pieces(route: Route) -> Iterator[tuple[Ints, Floats]]:
    """Each move's sites and points, without the point that it shares with the step before."""
    start_um = 0.0
    for step in route.steps:
        for sites, move in step.moves:
            piece = trace(step.plan, move)[:, 1:]
            piece[0] += start_um
            yield sites, piece
        start_um += step.plan.length_um
