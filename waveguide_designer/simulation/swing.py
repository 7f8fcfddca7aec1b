"""Where the light is in an array whose waveguides all move together, as on a helix.

A bend pushes a mode outward by lag² times its curvature. On a helix the light therefore circles a
few per cent wider than the cores, and every bond's phase grows by as much. Where waveguides move
against each other, the tuned corrections of a process hold this effect.
"""

from collections.abc import Iterable

import numpy as np

from ..base.arrays import Floats, Ints
from ..glass.process import Process
from ..layout.layout import GRID_UM, Layout

# Paths that are parallel but for rounding stay this close to a fixed offset.
_PARALLEL_UM = 10 * GRID_UM


def points_of_light(layout: Layout, process: Process, groups: Iterable[Ints]) -> Floats:
    """The layout's points, moved by the swing of the modes in each group of parallel paths.

    The `groups` do not couple to each other, as the arrays of a sample, so each counts by itself.
    """
    if not (process.radiation and any(process.radiation.lag_mm)):
        return layout.points
    points = layout.points
    for guides in groups:
        leader = layout.path(int(guides[np.diff(layout.offsets)[guides].argmax()]))
        if len(leader.z_um) < 3 or any(
            np.ptp(np.transpose(path[1:3]) - leader.position_at(path.z_um), axis=0).max()
            > _PARALLEL_UM
            for path in map(layout.path, guides.tolist())
        ):
            continue
        points = points.copy() if points is layout.points else points
        own = np.repeat(np.isin(np.arange(len(layout)), guides), np.diff(layout.offsets))
        for row, lag_mm in zip((1, 2), process.radiation.lag_mm, strict=True):
            slopes = np.diff(leader[row]) / np.diff(leader.z_um)
            bending = 2 * np.diff(slopes) / (leader.z_um[2:] - leader.z_um[:-2])
            curvature = np.interp(points[0, own], leader.z_um[1:-1], bending)
            points[row, own] -= (1000 * lag_mm) ** 2 * curvature
    return points
