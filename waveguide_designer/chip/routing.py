"""From a schedule to the paths that perform it."""

from typing import NoReturn

import numpy as np

from ..errors import DesignError, FabricationError, expect, number_between
from ..model.schedule import Schedule, make_schedule
from .laws import Routing as Routing
from .layout import GRID_DIGITS, Layout
from .process import DEFAULT_PITCH_UM as DEFAULT_PITCH_UM, Process
from .returning import draw_returning, returning_route
from .route import Route
from .rules import check_layout, refuse_violations

MAX_PITCH_UM = 1000.0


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
    return returning_route(schedule, process, pitch_um)


def draw(route: Route) -> Layout:
    """The paths of a route, on the grid."""
    return draw_returning(route)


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
