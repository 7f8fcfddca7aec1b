"""From a schedule to the paths that perform it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import get_args

import numpy as np

from ..base.defaults import DEFAULT_DEPTH_UM
from ..errors import DesignError, FabricationError, expect, number_between, one_of, warn
from ..glass.laws import Routing
from ..glass.process import DEFAULT_PITCH_UM as DEFAULT_PITCH_UM, Process, is_uneven
from ..layout.layout import GRID_DIGITS, Layout
from ..layout.neighbours import nearest_distance
from ..model.schedule import Schedule, make_schedule
from .basis import departures_from_basis
from .coupler_trimming.margins import adjusted_route, is_plain
from .depth_compensation import levelled
from .returning.returning_router import returning_route
from .route import checked_layout, draw
from .stepwise import Route

MAX_PITCH_UM = 1000.0


def make_layout(
    schedule: Schedule,
    process: Process,
    pitch_um: float = DEFAULT_PITCH_UM,
    *,
    check: bool = True,
    routing: str = "return",
    depth_um: float = DEFAULT_DEPTH_UM,
) -> Layout:
    """Draw the waveguide paths that perform a schedule.

    Parameters
    ----------
    schedule : Schedule
    process : Process
        The couplers are drawn at its smallest gap and bend radius. See `Process.drawn_with`.
    pitch_um : float, default 30
        The lattice's unit of length: the distance between neighbours at rest.
    check : bool, default True
        Whether to refuse a chip that breaks a limit of the process.
    routing : {"return", "direct"}, default "return"
        Whether waveguides return to rest after each step, or go on to their next coupler.
        Direct paths bend less, and so suit weakly guiding glass.
    depth_um : float, default 200
        How deep the top row will lie. In uneven glass, speeds and gaps make up for the depths.

    Returns
    -------
    Layout

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> schedule = wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(2, 2), periods=1)
    >>> layout = wd.make_layout(schedule, wd.Process.preset("fused-silica-633"))
    >>> len(layout), round(layout.length_mm)
    (16, 43)
    """
    route = make_route(schedule, process, pitch_um, routing=routing, depth_um=depth_um)
    return checked_layout(route) if check else draw(route)


def make_route(
    schedule: Schedule,
    process: Process,
    pitch_um: float = DEFAULT_PITCH_UM,
    *,
    routing: str = "return",
    depth_um: float = DEFAULT_DEPTH_UM,
) -> Route:
    """Solve every coupler and writing speed of a schedule, without drawing the paths.

    A process that is used outside of what it was tuned or measured for draws a warning.

    Parameters
    ----------
    schedule : Schedule
    process : Process
    pitch_um : float, default 30
    routing : {"return", "direct"}, default "return"
    depth_um : float, default 200
        As in `make_layout`.

    Returns
    -------
    Route
    """
    return announced(solve_route(schedule, process, pitch_um, routing, depth_um=depth_um))


def announced(route: Route) -> Route:
    for departure in departures_from_basis(route.process, route):
        warn(departure)
    return route


def solve_route(
    schedule: Schedule,
    process: Process,
    pitch_um: float,
    routing: str,
    *,
    depth_um: float = DEFAULT_DEPTH_UM,
    limits: Process | None = None,
    lengths_um: Sequence[float] = (),
    keep_order: bool = False,
) -> Route:
    """`make_route` without its warnings, for those who try many routes.

    `limits` is what can be written, if `process` keeps more room than that. `lengths_um` holds a
    length for each step, where they are given. `keep_order` is that of [chip].
    """
    expect(schedule, Schedule, "make_schedule")
    expect(process, Process, "load_process(name_or_file)")
    pitch_um = round(number_between("pitch_um", pitch_um, 0.1, MAX_PITCH_UM), GRID_DIGITS)
    if (nearest_um := nearest_distance(schedule.lattice.cell) * pitch_um) <= process.min_gap_um:
        raise FabricationError(
            f"the nearest sites are {nearest_um:.4g} µm apart at pitch_um = {pitch_um:g}, but "
            f"process.min_gap_um is {process.min_gap_um:g}. Use a wider pitch, such as "
            f"{3.75 * process.min_gap_um * pitch_um / nearest_um:.3g}."
        )
    longest = max((g.bond.length for step in schedule.steps for g in step.groups), default=0.0)
    height_um = pitch_um * float(np.ptp(schedule.lattice.positions[:, 1]))
    levelling = levelled(process, depth_um, height_um, pitch_um * longest / 2)
    router: Callable[..., Route] = returning_route
    if one_of("routing", routing, get_args(Routing)) == "direct":
        from .direct.direct_router import direct_route

        # Paths in even glass change only on request, since someone may have written them.
        keep_order = keep_order or not is_plain(schedule, levelling) or is_uneven(process)
        router = partial(direct_route, keep_order=keep_order)
    return adjusted_route(
        lambda rounded, uniform, given_um: router(rounded, uniform, pitch_um, given_um),
        schedule,
        levelling,
        limits or process,
        lengths_um,
    )


def shorter_routes(route: Route, leads_mm: float) -> str:
    """The settings with which a route would fit the glass."""
    schedule, limit_mm = route.schedule, route.process.max_length_mm
    remedies, depth_um = [], route.levelling.depth_um if route.levelling else DEFAULT_DEPTH_UM
    if schedule.signs == "periodic":
        tracked = make_schedule(schedule.protocol, schedule.lattice, schedule.periods, "tracked")
        try:
            tracked_mm = (
                leads_mm
                + solve_route(
                    tracked, route.process, route.pitch_um, route.routing, depth_um=depth_um
                ).length_mm
            )
        except DesignError:
            tracked_mm = np.inf
        if tracked_mm <= limit_mm:
            remedies.append(f'signs = "tracked" ({tracked_mm:.0f} mm)')
    ends_mm = route.period_bounds_um[1:] / 1000 + leads_mm
    if periods := int((ends_mm <= limit_mm).sum()):
        remedies.append(f"periods = {periods} ({ends_mm[periods - 1]:.0f} mm)")
    ways = " or ".join(remedies) or "a smaller pitch_um or a longer glass"
    return f"{ways}. `optimize` searches for what fits."
