"""From a schedule to the paths that perform it, in four stages.

1. Plan the compensation of an uneven glass, which leaves a uniform process (`depth_compensation`).
2. Solve the couplers in that process, with the `returning` or the `direct` router.
3. Trim them to the values, losses and depths of their own sites (`coupler_trimming`).
4. Draw the paths, with the speeds that carry out the compensation (`route.draw`).

`solve_route` runs the first three, and `make_layout` all four.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, get_args

import numpy as np

from ..base.defaults import DEFAULT_DEPTH_UM
from ..errors import FabricationError, expect, number_between, one_of, warn
from ..glass.laws import Routing
from ..glass.process import DEFAULT_PITCH_UM as DEFAULT_PITCH_UM, Process, is_uneven
from ..layout.layout import GRID_DIGITS, Layout
from ..layout.neighbours import nearest_distance
from ..model.schedule import Schedule
from .basis import departures_from_basis
from .coupler_trimming.margins import needs_trimming, solved_and_trimmed
from .depth_compensation import levelled
from .returning.returning_router import returning_route
from .route import checked_layout, draw
from .stepwise import Route

if TYPE_CHECKING:
    from .direct.warm_start import WarmStarts

MAX_PITCH_UM = 1000.0
# The usual pitch is this many times the smallest gap.
_PITCH_PER_GAP = 3.75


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
    """`route`, after a warning for each departure from what its process was tuned for."""
    for departure in departures_from_basis(route.process, route.pitch_um, route.routing):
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
    warm_starts: "WarmStarts | None" = None,
) -> Route:
    """`make_route` without its warnings, for those who try many routes.

    `limits` is what can be written, if `process` keeps more room than that. `lengths_um` holds a
    length for each step, where they are given. `keep_order` is that of [chip]. With
    `warm_starts`, a direct route is quick but only fit for a search.
    """
    expect(schedule, Schedule, "make_schedule")
    expect(process, Process, "load_process(name_or_file)")
    pitch_um = round(number_between("pitch_um", pitch_um, 0.1, MAX_PITCH_UM), GRID_DIGITS)
    if (nearest_um := nearest_distance(schedule.lattice.cell) * pitch_um) <= process.min_gap_um:
        raise FabricationError(
            f"the nearest sites are {nearest_um:.4g} µm apart at pitch_um = {pitch_um:g}, but "
            f"process.min_gap_um is {process.min_gap_um:g}. Use a wider pitch, such as "
            f"{_PITCH_PER_GAP * process.min_gap_um * pitch_um / nearest_um:.3g}."
        )
    longest = max((g.bond.length for step in schedule.steps for g in step.groups), default=0.0)
    height_um = pitch_um * float(np.ptp(schedule.lattice.positions[:, 1]))
    compensation = levelled(process, depth_um, height_um, swing_um=pitch_um * longest / 2)

    def router(rounded: Schedule, uniform: Process, given_um: tuple[float, ...]) -> Route:
        if one_of("routing", routing, get_args(Routing)) == "return":
            return returning_route(rounded, uniform, pitch_um, given_um)
        # It loads much of scipy, which a returning chip need not wait for.
        from .direct.direct_router import direct_route

        # Paths in even glass change only on request, since someone may have written them.
        in_order = keep_order or is_uneven(process) or needs_trimming(schedule, compensation)
        return direct_route(
            rounded, uniform, pitch_um, given_um, keep_order=in_order, warm_starts=warm_starts
        )

    route = solved_and_trimmed(router, schedule, compensation, limits or process, lengths_um)
    again = partial(
        solve_route,
        process=process,
        pitch_um=pitch_um,
        routing=routing,
        depth_um=depth_um,
        limits=limits,
        keep_order=keep_order,
    )
    return replace(route, _solved_for=again)
