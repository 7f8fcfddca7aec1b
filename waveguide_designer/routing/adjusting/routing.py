"""The search for the room that a router must leave, so that its steps can be adjusted."""

from collections.abc import Callable
from dataclasses import replace

from ...errors import FabricationError
from ...glass.process import Process
from ...layout.layout import GRID_UM
from ...model.schedule import Schedule
from ..levelling import Levelling, narrowed
from ..stepwise import Route
from .rounding import rounded_schedule
from .steps import adjusted

_MOST_ATTEMPTS = 7
# Adjusted paths are rounded to the grid a second time, and a third time for a depth scale.
_RADIUS_ROOM, _GAP_ROOM_UM = 1.03, 4 * GRID_UM
# In radians, as for the direct router.
_LARGEST_MISS = 0.01
_LONGER = 1.5


def is_plain(schedule: Schedule, levelling: Levelling) -> bool:
    """Whether a router's own solution needs no change of its couplers."""
    lossy = any(step.site_losses.any() for step in schedule.steps)
    return not (lossy or levelling.changes_coupling) and rounded_schedule(schedule) is schedule


def adjusted_route(
    router: Callable[[Schedule, Process], Route],
    schedule: Schedule,
    levelling: Levelling,
    limits: Process,
) -> Route:
    """The route of any schedule in any glass, from a `router` for few values in uniform glass."""
    plain, process = is_plain(schedule, levelling), levelling.weakest
    least_mm, least_um = limits.min_bend_radius_mm * _RADIUS_ROOM, limits.min_gap_um + _GAP_ROOM_UM
    if levelling.glass.depth_scale or not plain:
        process = process.replace(
            min_bend_radius_mm=max(process.min_bend_radius_mm, least_mm * _RADIUS_ROOM),
            min_gap_um=max(process.min_gap_um, least_um + _GAP_ROOM_UM),
        )
    if plain:
        return replace(router(schedule, process), process=levelling.glass, levelling=levelling)
    (lowest, highest), spare = levelling.uniform.detuning_range_per_mm, 0.0
    rounded = rounded_schedule(schedule)
    for _ in range(_MOST_ATTEMPTS):
        route = router(rounded, narrowed(process, spare, spare))
        steps, found = adjusted(route, schedule, levelling, limits)
        beyond = max(lowest - found.lowest_per_mm, found.highest_per_mm - highest, 0)
        if found.miss > _LARGEST_MISS or (beyond and lowest == highest):
            break
        if not beyond and found.radius_mm >= least_mm and found.gap_um >= least_um:
            return Route(schedule, levelling.glass, route.pitch_um, steps, route.routing, levelling)
        # Gentler bends leave curvature for the changes, and make the steps longer.
        gentler = min(max(least_mm / found.radius_mm, 1) ** 2 * _RADIUS_ROOM, 2)
        wanted = spare + 1.2 * beyond + 0.01 * (highest - lowest) * bool(beyond)
        spare = min(wanted, (highest - lowest) / 4)
        process = process.replace(
            min_bend_radius_mm=process.min_bend_radius_mm
            * max(gentler, _LONGER * (wanted > spare)),
            min_gap_um=process.min_gap_um + 1.5 * max(least_um + _GAP_ROOM_UM - found.gap_um, 0),
        )
    if (
        most := max(step.site_losses.max() for step in schedule.steps)
    ) and found.radius_mm < least_mm:
        raise FabricationError(
            f"a loss of {most:g}/T needs a wiggle with a bend radius of {found.radius_mm:.0f} mm, "
            f"but process.min_bend_radius_mm is {limits.min_bend_radius_mm:g}. About "
            f"{0.9 * most * (found.radius_mm / least_mm) ** 2:.2g}/T is within reach."
        )
    raise FabricationError(
        "the couplers cannot be adjusted to the depths, losses and values of their sites: they "
        f"miss by {found.miss:.2g} rad, and need detunings from {found.lowest_per_mm:.3g} to "
        f"{found.highest_per_mm:.3g}/mm where the speeds leave {lowest:.3g} to {highest:.3g}. "
        "Widen process.speed_range_mm_per_s, or use values that differ less, or a flatter lattice."
    )
