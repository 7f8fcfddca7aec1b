"""Solving and trimming in turn, until the router leaves enough margin for the trimming.

Trimming changes gaps, bends and speeds a little, so it can break a limit that the router just kept.
The router then gets stricter limits, by as much as was lacking, and both run again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...base.arrays import Floats
from ...errors import FabricationError
from ...glass.process import Process
from ...layout.paths import GRID_UM
from ...model.schedule import Schedule
from ..coupler import LARGEST_MISS_RAD
from ..depth_compensation import Levelling, narrowed
from ..stepwise import Route
from ..wiggles import wiggle_period_um
from .rounding import rounded_schedule
from .trimmed_steps import FEWEST_WIGGLES, Extremes, trimmed_steps

# It takes a schedule, a process, and a length in µm for each step, or 0 where it may choose.
Router = Callable[[Schedule, Process, tuple[float, ...]], Route]

_MOST_ATTEMPTS = 7
# Trimmed paths are rounded to the grid a second time, and a third time for a depth scale. That can
# tighten a bend by this ratio, and narrow a gap by this much.
_RADIUS_MARGIN, _GAP_MARGIN_UM = 1.03, 4 * GRID_UM
# With wiggles, the router's bends get half of the allowed curvature.
_RADIUS_MARGIN_FOR_WIGGLES = 2.0
# Where the speeds cannot reach a phase, the steps or their bend radii grow by this factor.
_GROWTH = 1.5
# The largest that a process can hold.
_WIDEST_RADIUS_MM = 10_000.0
# Shortfalls are rounded up to whole steps of these sizes, so that the last digits of one processor
# or another change no path.
_DETUNING_STEP_PER_MM, _CURVATURE_STEP, _GAP_STEP_UM = 0.005, 0.04, 0.02
# The next attempt reserves this many times what was lacking, since it will need a little more.
_MORE_DETUNING, _MORE_GAP = 1.2, 1.5
# Shares of the speed range: the least that an attempt adds to the reserve, and the most that is
# reserved at each end.
_LEAST_RESERVE, _MOST_RESERVE = 0.01, 0.25
# A refusal suggests this share of the loss that would just fit.
_SAFE_SHARE_OF_LOSS = 0.6


class _Margins(NamedTuple):
    """The router's stricter limits, its steps' lengths, and the detuning that it must spare."""

    process: Process
    lengths_um: Floats
    reserve_per_mm: float = 0.0


class _Shortfall(NamedTuple):
    """By how much trimmed steps break the limits. `tightness` is each step's ratio of curvature."""

    detuning_per_mm: float
    tightness: Floats
    gap_um: float

    def __bool__(self) -> bool:
        return bool(self.detuning_per_mm or self.tightness.max() > 1 or self.gap_um)


def needs_trimming(schedule: Schedule, compensation: Levelling) -> bool:
    """Whether there is loss, a coupling that changes with depth, or a value by site or pair."""
    lossy = any(step.site_losses.any() for step in schedule.steps)
    return lossy or compensation.changes_coupling or rounded_schedule(schedule) is not schedule


def solved_and_trimmed(
    router: Router,
    schedule: Schedule,
    compensation: Levelling,
    limits: Process,
    lengths_um: Sequence[float] = (),
) -> Route:
    """The route of any schedule in any glass, from a `router` for few values in a uniform glass."""
    trimming = needs_trimming(schedule, compensation)
    margins = _first_margins(schedule, compensation, limits, lengths_um, trimming=trimming)
    if not trimming:
        route = router(schedule, margins.process, tuple(margins.lengths_um.tolist()))
        return replace(route, process=compensation.glass, levelling=compensation)
    lowest, highest = compensation.uniform.detuning_range_per_mm
    rounded = rounded_schedule(schedule)
    for attempt in range(_MOST_ATTEMPTS):
        process = narrowed(margins.process, margins.reserve_per_mm, margins.reserve_per_mm)
        try:
            route = router(rounded, process, tuple(margins.lengths_um.tolist()))
        except FabricationError:
            if attempt > _MOST_ATTEMPTS // 2 or lowest == highest:
                raise
            # In longer steps, the same speeds reach larger phases.
            gentler = _with_gentler_bends(margins.process, _GROWTH**2)
            margins = margins._replace(process=gentler, lengths_um=margins.lengths_um * _GROWTH)
            continue
        steps, found = trimmed_steps(route, schedule, compensation, limits)
        shortfall = _shortfall(found, lowest, highest, limits)
        if found.miss > LARGEST_MISS_RAD or (shortfall.detuning_per_mm and lowest == highest):
            break
        if not shortfall:
            glass = compensation.glass
            return Route(schedule, glass, route.pitch_um, steps, route.routing, compensation)
        margins = _widened(margins, shortfall, route, _losses(schedule), highest - lowest, limits)
    raise FabricationError(
        "the couplers cannot be adjusted to the depths, losses and values of their sites: they "
        f"miss by {found.miss:.2g} rad, bend with a radius of {found.radii_mm.min():.0f} mm, and "
        f"need detunings from {found.lowest_per_mm:.3g} to {found.highest_per_mm:.3g}/mm where the "
        f"speeds leave {lowest:.3g} to {highest:.3g}. Widen process.speed_range_mm_per_s, or use "
        "values that differ less, or a flatter lattice."
    )


def _losses(schedule: Schedule) -> Floats:
    """The largest loss of each step, in 1/T."""
    return np.array([step.site_losses.max() for step in schedule.steps])


def _first_margins(
    schedule: Schedule,
    compensation: Levelling,
    limits: Process,
    lengths_um: Sequence[float],
    *,
    trimming: bool,
) -> _Margins:
    # Solved for the depth where couplings are weakest, the trimming only has to widen gaps.
    process, losses = compensation.weakest, _losses(schedule)
    if trimming or compensation.glass.depth_scale:
        margin = _RADIUS_MARGIN_FOR_WIGGLES if losses.any() else _RADIUS_MARGIN
        radius_mm = limits.min_bend_radius_mm * _RADIUS_MARGIN * margin
        gap_um = limits.min_gap_um + _GAP_MARGIN_UM + _GAP_MARGIN_UM
        process = process.replace(
            min_bend_radius_mm=max(process.min_bend_radius_mm, radius_mm),
            min_gap_um=max(process.min_gap_um, gap_um),
        )
    given_um = np.array(lengths_um or 0 * losses)
    if losses.any():
        pauses = np.array([not step.groups for step in schedule.steps]) & (losses > 0)
        given_um = np.maximum(given_um, pauses * (FEWEST_WIGGLES + 1) * wiggle_period_um(process))
    return _Margins(process, given_um)


def _shortfall(found: Extremes, lowest: float, highest: float, limits: Process) -> _Shortfall:
    beyond_per_mm = max(lowest - found.lowest_per_mm, found.highest_per_mm - highest)
    too_tight = limits.min_bend_radius_mm * _RADIUS_MARGIN / found.radii_mm - 1
    return _Shortfall(
        _rounded_up(beyond_per_mm, _DETUNING_STEP_PER_MM),
        1 + _rounded_up(too_tight, _CURVATURE_STEP),
        _rounded_up(limits.min_gap_um + _GAP_MARGIN_UM - found.gap_um, _GAP_STEP_UM),
    )


def _rounded_up(shortfall: Any, step: float) -> Any:
    return step * np.ceil(np.maximum(shortfall, 0) / step)


def _widened(
    margins: _Margins,
    shortfall: _Shortfall,
    route: Route,
    losses: Floats,
    range_per_mm: float,
    limits: Process,
) -> _Margins:
    """The margins for the next attempt."""
    wanted_per_mm, lengths_um = margins.reserve_per_mm, margins.lengths_um
    if shortfall.detuning_per_mm:
        wanted_per_mm += _MORE_DETUNING * shortfall.detuning_per_mm + _LEAST_RESERVE * range_per_mm
    reserve_per_mm = min(wanted_per_mm, _MOST_RESERVE * range_per_mm)
    # Where no more can be reserved, gentler bends make the steps longer, which needs less detuning.
    gentler = _GROWTH if wanted_per_mm > reserve_per_mm else 1.0
    solved_um = np.array([step.plan.length_um for step in route.steps])
    for_radius = np.where(shortfall.tightness > 1, (_RADIUS_MARGIN * shortfall.tightness) ** 2, 1)
    if losses.any():
        # A wiggle's loss goes as its length, and as the square of its curvature.
        lengths_um = for_radius * np.sqrt(gentler) * solved_um
        if for_radius.max() > 1 and lengths_um.sum() > 1000 * limits.max_length_mm:
            _refuse_loss(losses.max(), lengths_um.sum() / 1000, limits)
    else:
        gentler = max(gentler, for_radius.max())
        if wanted_per_mm > reserve_per_mm:
            # A step without couplers has no bends that would make it longer.
            lengths_um = np.sqrt(gentler) * solved_um
    process = _with_gentler_bends(margins.process, gentler)
    process = process.replace(min_gap_um=process.min_gap_um + _MORE_GAP * shortfall.gap_um)
    return _Margins(process, lengths_um, reserve_per_mm)


def _with_gentler_bends(process: Process, factor: float) -> Process:
    radius_mm = min(process.min_bend_radius_mm * factor, _WIDEST_RADIUS_MM)
    return process.replace(min_bend_radius_mm=radius_mm)


def _refuse_loss(loss: float, needed_mm: float, limits: Process) -> NoReturn:
    within_reach = _SAFE_SHARE_OF_LOSS * loss * limits.max_length_mm / needed_mm
    raise FabricationError(
        f"a loss of {loss:g}/T needs about {needed_mm:.0f} mm of wiggles within the bend radius, "
        f"but process.max_length_mm is {limits.max_length_mm:g}. About {within_reach:.2g}/T is "
        "within reach, or more with fewer periods."
    )
