"""From a schedule to the paths that perform it."""

import cmath
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..arrays import Floats, Ints
from ..errors import DesignError, FabricationError, InputError, expect, located, number_between
from ..model.schedule import PairGroup, Schedule, ScheduledStep, make_schedule
from .coupler import Target
from .layout import GRID_DIGITS, MAX_POINTS, Layout
from .process import Process
from .rules import check_layout, refuse_violations
from .step_plan import Coupler, IdleNeed, Move, PairNeed, StepPlan, plan_step

DEFAULT_PITCH_UM = 30.0
MAX_PITCH_UM = 1000.0
_NO_EFFECT = 1e-12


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


def make_layout(
    schedule: Schedule, process: Process, pitch_um: float = DEFAULT_PITCH_UM, *, check: bool = True
) -> Layout:
    """Draw the paths that perform `schedule`, with neighbours `pitch_um` apart at rest.

    A chip that breaks a limit of the process is refused, unless `check` is False.
    """
    route = make_route(schedule, process, pitch_um)
    if check:
        refuse_long_chip(route)
    layout = draw(route)
    if check:
        refuse_violations(check_layout(layout, process))
    return layout


def make_route(schedule: Schedule, process: Process, pitch_um: float = DEFAULT_PITCH_UM) -> Route:
    """Solve every coupler and writing speed of `schedule`."""
    expect(schedule, Schedule, "make_schedule")
    expect(process, Process, "load_process(name_or_file)")
    pitch_um = round(number_between("pitch_um", pitch_um, 0.1, MAX_PITCH_UM), GRID_DIGITS)
    if pitch_um <= process.min_gap_um:
        raise FabricationError(
            f"pitch_um is {pitch_um:g}, but process.min_gap_um is {process.min_gap_um:g}. "
            f"Use a wider pitch, such as {3.75 * process.min_gap_um:g}."
        )
    steps = []
    for step in schedule.steps:
        with located(f"step {step.step}"):
            steps.append(_route_step(schedule, step, process, pitch_um))
    return Route(schedule, process, pitch_um, tuple(steps))


def _route_step(
    schedule: Schedule, step: ScheduledStep, process: Process, pitch_um: float
) -> RoutedStep:
    lattice, duration = schedule.lattice, 1 / len(schedule.protocol)
    phases = schedule.protocol.potentials[step.step - 1, lattice.site_kinds] * duration
    needs = {}
    for group in step.groups:
        target = Target(group.J_positive * duration, group.delta_positive * duration)
        needs[group] = PairNeed(group.bond, target, group.mean_potential * duration)
        turn = cmath.phase(target.column[0])
        phases[group.sites_a] = needs[group].phase - turn
        phases[group.sites_b] = needs[group].phase + turn

    moves_light = any(abs(need.target.column[1]) > _NO_EFFECT for need in needs.values())
    if not moves_light and np.allclose(
        np.exp(1j * (phases - phases[0])), 1, rtol=0, atol=_NO_EFFECT
    ):
        return RoutedStep(step, StepPlan(0.0, None, (), ()), {}, ())

    active = {need.bond for need in needs.values() if not _is_identity(need.target)}
    # The strongest pair comes first, and so keeps the nominal speed.
    groups = sorted((g for g in needs if g.bond in active), key=lambda g: -g.J_positive)
    unpaired = np.ones(len(lattice), dtype=bool)
    for group in groups:
        unpaired[group.sites_a] = unpaired[group.sites_b] = False
    idle = {
        IdleNeed(kind, phase): np.flatnonzero(of_kind & (phases == phase))
        for kind in range(4)
        for of_kind in [unpaired & (lattice.site_kinds == kind)]
        for phase in np.unique(phases[of_kind]).tolist()
    }
    plan = plan_step(tuple(map(needs.get, groups)), tuple(idle), lattice.kinds, process, pitch_um)
    couplers = dict(zip(groups, plan.couplers, strict=True))
    moves: list[tuple[Ints, Move]] = list(zip(idle.values(), plan.idle, strict=True))
    for group, coupler in couplers.items():
        moves += [(group.sites_a, coupler.a), (group.sites_b, coupler.b)]
    return RoutedStep(step, plan, couplers, tuple(moves))


def _is_identity(target: Target) -> bool:
    stay, cross = target.column
    return abs(stay - 1) + abs(cross) < _NO_EFFECT


def trace(plan: StepPlan, move: Move) -> Floats:
    """Rows z, x, y (µm) and speed of one move, from the start of its step and its rest position."""
    if plan.bend:
        z, progress = plan.bend.there_and_back(move.straight_um, plan.length_um)
    else:
        z, progress = np.array([0, plan.length_um]), np.zeros(2)
    shift = move.shift_um * progress
    points = np.array([z, shift.real, shift.imag]).round(GRID_DIGITS)
    return np.vstack([points, np.full(len(z), move.speed_mm_per_s)])


def draw(route: Route) -> Layout:
    """The paths of a route, on the grid."""
    lattice = route.schedule.lattice
    if not route.length_mm:
        raise FabricationError("no step does anything on this lattice. Add a coupling.")
    counts = np.ones(len(lattice), dtype=np.int64)
    for sites, piece in _pieces(route):
        counts[sites] += piece.shape[1]
    offsets = np.concatenate([[0], np.cumsum(counts)])
    if offsets[-1] > MAX_POINTS:
        raise InputError(
            f"the chip needs {offsets[-1]:,} points, but the limit is {MAX_POINTS:,}. "
            "Use fewer cells or periods."
        )
    points = np.zeros((4, offsets[-1]))
    cursors = offsets[:-1] + 1
    for sites, piece in _pieces(route):
        points[:, cursors[sites, None] + np.arange(piece.shape[1])] = piece[:, None]
        cursors[sites] += piece.shape[1]
    points[3, offsets[:-1]] = points[3, offsets[:-1] + 1]
    for axis in (0, 1):
        points[1 + axis] += np.repeat(lattice.positions[:, axis] * route.pitch_um, counts)
    points[:3].round(GRID_DIGITS, out=points[:3])
    ends = np.cumsum([0, *(step.plan.length_um for step in route.steps)]).round(GRID_DIGITS)
    bounds = ends[:: len(route.schedule.protocol)].copy()
    return Layout(lattice.sites, offsets, points, bounds, route.schedule.protocol.name)


def _pieces(route: Route) -> Iterator[tuple[Ints, Floats]]:
    """Each move's sites and points, without the point that it shares with the step before."""
    start_um = 0.0
    for step in route.steps:
        for sites, move in step.moves:
            piece = trace(step.plan, move)[:, 1:]
            piece[0] += start_um
            yield sites, piece
        start_um += step.plan.length_um


def refuse_long_chip(route: Route, leads_mm: float = 0.0) -> None:
    """Refuse a chip that is longer than the process allows, and say what would fit."""
    if route.length_mm + leads_mm > route.process.max_length_mm:
        _explain_length(route, leads_mm)


def _explain_length(route: Route, leads_mm: float) -> NoReturn:
    schedule, limit_mm = route.schedule, route.process.max_length_mm
    ways = []
    if schedule.signs == "periodic":
        tracked = make_schedule(schedule.protocol, schedule.lattice, schedule.periods, "tracked")
        try:
            tracked_mm = make_route(tracked, route.process, route.pitch_um).length_mm + leads_mm
        except DesignError:
            tracked_mm = np.inf
        if tracked_mm <= limit_mm:
            ways.append(f'signs = "tracked" ({tracked_mm:.0f} mm)')
    lengths_um = np.array([step.plan.length_um for step in route.steps])
    ends_mm = lengths_um.reshape(schedule.periods, -1).sum(axis=1).cumsum() / 1000 + leads_mm
    if periods := int((ends_mm <= limit_mm).sum()):
        ways.append(f"periods = {periods} ({ends_mm[periods - 1]:.0f} mm)")
    raise FabricationError(
        f"the chip needs {route.length_mm + leads_mm:.1f} mm, but process.max_length_mm is "
        f"{limit_mm:g}.\nUse {' or '.join(ways) or 'a smaller pitch_um or a longer glass'}."
    )
