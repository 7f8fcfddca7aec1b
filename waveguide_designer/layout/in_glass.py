"""What an uneven glass makes of a layout: where its paths come to lie, and how they are detuned.

By point, a value belongs to the segment that ends there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..glass.process import Process
from .layout import Layout


def as_written(layout: Layout, process: Process) -> Layout:
    """The paths with their true heights. Depths must be taken from the layout as drawn."""
    if process.depth_scale in (None, 1):
        return layout
    return replace(layout, points=layout.points * np.c_[[1, 1, process.depth_scale, 1]])


def detunings_per_mm(layout: Layout, process: Process) -> Floats:
    """By point: from the speed, the depth and the drift together."""
    detunings = process.detuning_at(layout.points[3])
    if process.depth_law or process.drift_per_mm:
        detunings += unwanted_detunings_per_mm(layout, process)
    return detunings


def unwanted_detunings_per_mm(layout: Layout, process: Process) -> Floats:
    """By point: from the depth and the drift."""
    detunings = np.zeros(layout.points.shape[1])
    if process.drift_per_mm:
        detunings += np.repeat(
            process.drift_per_mm * layout.writing_shares, np.diff(layout.offsets)
        )
    if process.depth_law:
        detunings += _segment_means(layout, process.depth_law.detuning_at)
    return detunings


def log_coupling_factors(layout: Layout, process: Process) -> Floats:
    """By point, rows for every pair and for a vertical one on top. Empty where there are none."""
    law = process.depth_law
    if not (law and law.changes_coupling):
        return np.zeros((2, 0))
    level = _segment_means(layout, law.log_coupling_at)
    return np.array([level, _segment_means(layout, lambda d: law.log_coupling_at(d, 90)) - level])


def _segment_means(layout: Layout, by_depth: Callable[[Floats], Floats]) -> Floats:
    ends_um = layout.surface_um - layout.points[2]
    starts_um = np.roll(ends_um, 1)
    starts_um[layout.offsets[:-1]] = ends_um[layout.offsets[:-1]]
    return (by_depth(starts_um) + 4 * by_depth((starts_um + ends_um) / 2) + by_depth(ends_um)) / 6
