"""The search for the room that a router must leave, so that its steps can be adjusted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ...errors import FabricationError
from ...glass.process import Process
from ...layout.layout import GRID_UM
from ...model.schedule import Schedule
from ..coupler import LARGEST_MISS_RAD
from ..depth_compensation import Levelling, narrowed
from ..stepwise import Route
from ..wiggles import wiggle_period_um
from .rounding import rounded_schedule
from .trimmed_steps import FEWEST_WIGGLES, adjusted

_MOST_ATTEMPTS = 7
# Adjusted paths are rounded to the grid a second time, and a third time for a depth scale.
_RADIUS_ROOM, _GAP_ROOM_UM = 1.03, 4 * GRID_UM
_LONGER, _ROOM_FOR_WIGGLES, _WIDEST_RADIUS_MM = 1.5, 2.0, 10_000.0


def is_plain(schedule: Schedule, levelling: Levelling) -> bool:
    """Whether a router's own solution needs no change of its couplers."""
    lossy = any(step.site_losses.any() for step in schedule.steps)
    return not (lossy or levelling.changes_coupling) and rounded_schedule(schedule) is schedule


def adjusted_route(
    router: Callable[[Schedule, Process, tuple[float, ...]], Route],
    schedule: Schedule,
    levelling: Levelling,
    limits: Process,
    lengths_um: Sequence[float] = (),
) -> Route:
    """The route of any schedule in any glass, from a `router` for few values in uniform glass.

    The router takes a length for each step, or 0 where it is free to choose.
    """
    plain, process = is_plain(schedule, levelling), levelling.weakest
    least_mm, least_um = limits.min_bend_radius_mm * _RADIUS_ROOM, limits.min_gap_um + _GAP_ROOM_UM
    losses = np.array([step.site_losses.max() for step in schedule.steps])
    if levelling.glass.depth_scale or not plain:
        room = _ROOM_FOR_WIGGLES if losses.any() else _RADIUS_ROOM
        process = process.replace(
            min_bend_radius_mm=max(process.min_bend_radius_mm, least_mm * room),
            min_gap_um=max(process.min_gap_um, least_um + _GAP_ROOM_UM),
        )
    given_um = np.array(lengths_um or 0 * losses)
    if plain:
        route = router(schedule, process, tuple(given_um.tolist()))
        return replace(route, process=levelling.glass, levelling=levelling)
    if losses.any():
        pauses = np.array([not step.groups for step in schedule.steps]) & (losses > 0)
        given_um = np.maximum(given_um, pauses * (FEWEST_WIGGLES + 1) * wiggle_period_um(process))
    (lowest, highest), spare = levelling.uniform.detuning_range_per_mm, 0.0
    rounded = rounded_schedule(schedule)
    for attempt in range(_MOST_ATTEMPTS):
        try:
            route = router(rounded, narrowed(process, spare, spare), tuple(given_um.tolist()))
        except FabricationError:
            if attempt > _MOST_ATTEMPTS // 2 or lowest == highest:
                raise
            # Longer steps give the speeds more time.
            radius_mm = min(process.min_bend_radius_mm * _LONGER**2, _WIDEST_RADIUS_MM)
            process, given_um = process.replace(min_bend_radius_mm=radius_mm), given_um * _LONGER
            continue
        steps, found = adjusted(route, schedule, levelling, limits)
        beyond = max(lowest - found.lowest_per_mm, found.highest_per_mm - highest, 0)
        beyond, tightness = _up_to(beyond, 0.005), 1 + _up_to(least_mm / found.radii_mm - 1, 0.04)
        if found.miss > LARGEST_MISS_RAD or (beyond and lowest == highest):
            break
        if not beyond and tightness.max() == 1 and found.gap_um >= least_um:
            return Route(schedule, levelling.glass, route.pitch_um, steps, route.routing, levelling)
        wanted = spare + 1.2 * beyond + 0.01 * (highest - lowest) * bool(beyond)
        spare = min(wanted, (highest - lowest) / 4)
        # Gentler bends make the steps longer, which asks less of the speeds.
        gentler = _LONGER if wanted > spare else 1.0
        if losses.any():
            # A wiggle's loss goes as its length, and as the square of its curvature.
            longer = np.where(tightness > 1, (_RADIUS_ROOM * tightness) ** 2, 1) * np.sqrt(gentler)
            given_um = longer * [step.plan.length_um for step in route.steps]
            if tightness.max() > 1 and given_um.sum() > 1000 * limits.max_length_mm:
                _refuse_loss(losses.max(), given_um.sum() / 1000, limits)
        elif tightness.max() > 1:
            gentler = max(gentler, (_RADIUS_ROOM * tightness.max()) ** 2)
        if wanted > spare and not losses.any():
            # A pause has no bends to make it longer.
            given_um = np.sqrt(gentler) * np.array([step.plan.length_um for step in route.steps])
        process = process.replace(
            min_bend_radius_mm=min(process.min_bend_radius_mm * gentler, _WIDEST_RADIUS_MM),
            min_gap_um=process.min_gap_um + 1.5 * _up_to(least_um - found.gap_um, 0.02),
        )
    raise FabricationError(
        "the couplers cannot be adjusted to the depths, losses and values of their sites: they "
        f"miss by {found.miss:.2g} rad, bend with a radius of {found.radii_mm.min():.0f} mm, and "
        f"need detunings from {found.lowest_per_mm:.3g} to {found.highest_per_mm:.3g}/mm where the "
        f"speeds leave {lowest:.3g} to {highest:.3g}. Widen process.speed_range_mm_per_s, or use "
        "values that differ less, or a flatter lattice."
    )


def _up_to(shortfall: Any, step: float) -> Any:
    """In whole steps, so that the last digits of one processor or another change no path."""
    return step * np.ceil(np.maximum(shortfall, 0) / step)


def _refuse_loss(loss: float, needed_mm: float, limits: Process) -> NoReturn:
    raise FabricationError(
        f"a loss of {loss:g}/T needs about {needed_mm:.0f} mm of wiggles within the bend radius, "
        f"but process.max_length_mm is {limits.max_length_mm:g}. About "
        f"{0.6 * loss * limits.max_length_mm / needed_mm:.2g}/T is within reach, or more with "
        "fewer periods."
    )
