"""What an uneven glass makes of a layout: where its paths come to lie, and how they are detuned.

    detuning = from the writing speed + from the depth + writing drift + order shift

All but the first are unwanted, and the routers cancel them by the speed. In every array here that
has one value for each point, the value belongs to the segment that ends at that point.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..glass.process import Process, has_unwanted_detunings
from .layout import Layout
from .order_shift import with_order_shifts


class InGlass(NamedTuple):
    """The paths with their true heights, and what the glass gives each of their segments.

    `log_coupling_factors` has two rows: what the depth adds to ln C of any pair, and what it adds
    on top of that for a vertical pair. It has no columns if the depth changes no coupling.
    """

    layout: Layout
    detunings_per_mm: Floats
    log_coupling_factors: Floats


def in_glass(drawn: Layout, process: Process) -> InGlass:
    """What the glass holds once `drawn` has been written. Every model starts from this."""
    unwanted: Floats | float = 0.0
    if has_unwanted_detunings(process):
        drawn, unwanted = with_unwanted_detunings(drawn, process)
    return InGlass(
        as_written(drawn, process),
        process.detuning_at(drawn.points[3]) + unwanted,
        _log_coupling_factors(drawn, process),
    )


def as_written(layout: Layout, process: Process) -> Layout:
    """The paths with their true heights. Depths must be taken from the layout as drawn."""
    return _heights_scaled(layout, process.depth_scale or 1)


def _heights_scaled(layout: Layout, factor: float) -> Layout:
    if factor == 1:
        return layout
    return replace(layout, points=layout.points * np.c_[[1, 1, factor, 1]])


def with_unwanted_detunings(drawn: Layout, process: Process) -> tuple[Layout, Floats]:
    """The same paths as drawn, perhaps with more points, and their unwanted detunings in 1/mm."""
    detunings: Floats = np.zeros(drawn.points.shape[1])
    if process.order_shift:
        written, detunings = with_order_shifts(as_written(drawn, process), process.order_shift)
        drawn = _heights_scaled(written, 1 / (process.depth_scale or 1))
    if process.drift_per_mm:
        detunings += np.repeat(process.drift_per_mm * drawn.writing_shares, np.diff(drawn.offsets))
    if process.depth_law:
        detunings += _segment_means(drawn, process.depth_law.detuning_at)
    return drawn, detunings


def _log_coupling_factors(layout: Layout, process: Process) -> Floats:
    law = process.depth_law
    if not (law and law.changes_coupling):
        return np.zeros((2, 0))
    level = _segment_means(layout, law.log_coupling_at)
    vertical = _segment_means(layout, lambda depth_um: law.log_coupling_at(depth_um, 90))
    return np.array([level, vertical - level])


def _segment_means(layout: Layout, by_depth: Callable[[Floats], Floats]) -> Floats:
    """The mean of a function of the depth over each segment, by Simpson's rule."""
    ends_um = layout.surface_um - layout.points[2]
    starts_um = np.roll(ends_um, 1)
    starts_um[layout.offsets[:-1]] = ends_um[layout.offsets[:-1]]
    return (by_depth(starts_um) + 4 * by_depth((starts_um + ends_um) / 2) + by_depth(ends_um)) / 6
