"""Measurements of what was drawn: which waveguides lie near each other, how close, and how bent.

Near pairs are found from the boxes around the paths, with an R-tree. Their closest approach is then
exact, since between its corners each path is straight.
"""

from typing import NamedTuple

import numpy as np
import shapely

from ..base.arrays import Floats, Ints
from ..glass.process import Process
from .bend import LONGEST_SEGMENT_UM, shortest_segment_um
from .layout import Layout, Waveguide


class Approach(NamedTuple):
    """Where two waveguides, given by number, come closest."""

    gap_um: float
    first: int
    second: int
    z_um: float


def neighbouring_pairs(layout: Layout, within_um: float) -> Ints:
    """Rows (a, b), a < b, that include every pair which comes within `within_um`."""
    sideways, starts = layout.points[1:3], layout.offsets[:-1]
    low, high = (end.reduceat(sideways, starts, axis=1) for end in (np.minimum, np.maximum))
    boxes = np.asarray(shapely.box(*(low - within_um / 2), *(high + within_um / 2)))
    a, b = shapely.STRtree(boxes).query(boxes)
    apart_um = np.maximum(np.maximum(low[:, a] - high[:, b], low[:, b] - high[:, a]), 0)
    pairs = np.column_stack([a, b])[(a < b) & (np.hypot(*apart_um) <= within_um)]
    return np.asarray(pairs[np.lexsort(pairs.T[::-1])])


def closest_approaches(layout: Layout, within_um: float) -> list[Approach]:
    """The closest approach of every pair that comes within `within_um`, and of the closest pair."""
    span_um = float(np.hypot(*np.ptp(layout.points[1:3], axis=1)))
    while True:
        pairs = neighbouring_pairs(layout, within_um).tolist()
        found = [approach for a, b in pairs if (approach := _approach(layout, a, b))]
        smallest_um = min((approach.gap_um for approach in found), default=np.inf)
        if smallest_um <= within_um or within_um > span_um:
            return found
        within_um = min(smallest_um, 2 * within_um)


def _approach(layout: Layout, a: int, b: int) -> Approach | None:
    # Seen from a, waveguide b moves on a polyline. Its distance from the origin is exact.
    first, second = layout.path(a), layout.path(b)
    if np.array_equal(z := first.z_um, second.z_um):
        seen = np.column_stack([second.x_um - first.x_um, second.y_um - first.y_um])
    else:
        z = np.union1d(z, second.z_um)
        z = z[
            (z >= max(first.z_um[0], second.z_um[0])) & (z <= min(first.z_um[-1], second.z_um[-1]))
        ]
        seen = second.position_at(z) - first.position_at(z)
    if len(z) < 2:
        return None
    start, step = seen[:-1], np.diff(seen, axis=0)
    lengths_squared = np.maximum(np.einsum("ij,ij->i", step, step), 1e-300)
    share = (-np.einsum("ij,ij->i", start, step) / lengths_squared).clip(0, 1)
    nearest = start + share[:, None] * step
    segment = int(np.einsum("ij,ij->i", nearest, nearest).argmin())
    z_um = z[segment] + share[segment] * (z[segment + 1] - z[segment])
    return Approach(float(np.hypot(*nearest[segment])), a, b, float(z_um))


def tightest_bend(path: Waveguide, process: Process) -> tuple[float, float]:
    """The smallest bend radius (mm) and its z (µm), from the turn at each point.

    The chords on either side are stretched so that rounding does not count as a bend, and cut
    so that a kink between long straights does.
    """
    if len(path.z_um) < 3:
        return np.inf, float(path.z_um[0])
    start, end = path.z_um[[0, -1]]
    shortest = min(shortest_segment_um(process), (end - start) / 2)
    z = path.z_um[1:-1].clip(start + shortest, end - shortest)
    chords = np.diff(path.z_um).clip(shortest, LONGEST_SEGMENT_UM)
    before, after = np.minimum(chords[:-1], z - start), np.minimum(chords[1:], end - z)
    here = path.position_at(z)
    incoming = _direction(here - path.position_at(z - before), before)
    outgoing = _direction(path.position_at(z + after) - here, after)
    curvature = 2 * np.linalg.norm(outgoing - incoming, axis=1) / (before + after)
    worst = int(curvature.argmax())
    return (1e-3 / float(curvature[worst]) if curvature[worst] > 1e-13 else np.inf), float(z[worst])


def _direction(sideways_um: Floats, forward_um: Floats) -> Floats:
    chord = np.column_stack([sideways_um, forward_um])
    return np.asarray(chord / np.linalg.norm(chord, axis=1, keepdims=True))
