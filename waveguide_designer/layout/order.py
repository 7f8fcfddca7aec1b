"""The order of writing: the beam comes from above, and must not pass through a written waveguide.

Waveguides go by their depth at the input facet, and then from low x to high x. One that passes
over another anywhere along the chip waits for it. That is a topological sort (Kahn's algorithm) of
the graph of who lies over whom. Where that graph has a cycle, no order suits.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..base.arrays import Floats, Ints
from .paths import Paths

# A waveguide lies over another if it is less than a core's width to the side of it.
SHADOW_UM = 5.0


class Overpass(NamedTuple):
    """Where one waveguide lies over another. Both are given by number."""

    upper: int
    lower: int
    z_um: float
    height_um: float


class WritingOrder(NamedTuple):
    """The waveguides' `numbers` from first to last, and the overpasses that this order breaks."""

    numbers: list[int]
    conflicts: list[Overpass]


_KNOWN: WeakKeyDictionary[Paths, WritingOrder] = WeakKeyDictionary()


def writing_order(layout: Paths) -> WritingOrder:
    if layout not in _KNOWN:
        _KNOWN[layout] = _found(layout)
    return _KNOWN[layout]


def _found(layout: Paths) -> WritingOrder:
    """Only pairs that the order so far may have wrong are examined: in a lattice, next to none."""
    usual: Ints = np.lexsort(layout.input_positions_um.T)
    order = usual
    sideways, starts = layout.points[1:3], layout.offsets[:-1]
    low, high = (end.reduceat(sideways, starts, axis=1) for end in (np.minimum, np.maximum))
    examined: set[frozenset[int]] = set()
    overpasses: list[Overpass] = []
    while True:
        for a, b in _doubtful_pairs(order, low[:, order], high[:, order]):
            if (pair := frozenset((a, b))) not in examined:
                examined.add(pair)
                overpasses += _overpasses(layout, a, b)
        order, before = _sorted(usual, overpasses), order
        if np.array_equal(order, before):
            rank = np.argsort(order)
            conflicts = [over for over in overpasses if rank[over.upper] < rank[over.lower]]
            return WritingOrder(order.tolist(), conflicts)


def _doubtful_pairs(order: Ints, low: Floats, high: Floats) -> Iterator[tuple[int, int]]:
    """A waveguide, and a later one whose box reaches under its own."""
    lowest_to_come = np.minimum.accumulate(low[1, ::-1])[::-1]
    for place, stop in enumerate(np.searchsorted(lowest_to_come, high[1]).tolist()):
        if stop > place + 1:
            later = slice(place + 1, stop)
            aside_um = np.maximum(low[0, later] - high[0, place], low[0, place] - high[0, later])
            under = (aside_um < SHADOW_UM) & (low[1, later] < high[1, place])
            yield from ((int(order[place]), other) for other in order[later][under].tolist())


def _overpasses(layout: Paths, a: int, b: int) -> Iterator[Overpass]:
    first, second = layout.path(a), layout.path(b)
    aside: Floats
    up: Floats
    z: Floats = first.z_um
    if np.array_equal(z, second.z_um):
        aside, up = first.x_um - second.x_um, first.y_um - second.y_um
    else:
        z = np.union1d(z, second.z_um)
        start, end = max(first.z_um[0], second.z_um[0]), min(first.z_um[-1], second.z_um[-1])
        z = z[(z >= start) & (z <= end)]
        aside, up = (first.position_at(z) - second.position_at(z)).T
    # Two long segments can cross with all their ends far apart.
    if (crossing := np.flatnonzero(aside[:-1] * aside[1:] < 0)).size:
        places = crossing + aside[crossing] / (aside[crossing] - aside[crossing + 1])
        z, aside, up = (np.append(v, np.interp(places, range(len(v)), v)) for v in (z, aside, up))
    if (near := np.flatnonzero(abs(aside) < np.minimum(abs(up), SHADOW_UM))).size:
        for upper, lower, heights in ((a, b, up[near]), (b, a, -up[near])):
            if heights.max() > 0:
                yield Overpass(upper, lower, float(z[near[heights.argmax()]]), float(heights.max()))


def _sorted(usual: Ints, overpasses: list[Overpass]) -> Ints:
    """The order nearest to the usual one in which lower comes before upper, outside of cycles."""
    count, rank = len(usual), np.argsort(usual)
    upper, lower = rank[np.array([over[:2] for over in overpasses], dtype=int).reshape(-1, 2).T]
    if (lower < upper).all():
        return usual
    graph = sparse.coo_array((np.ones(len(upper)), (lower, upper)), shape=(count, count))
    _, cycle = sparse.csgraph.connected_components(graph, connection="strong")
    waiting: list[list[int]] = [[] for _ in range(count)]
    unwritten = [0] * count
    for over, under in zip(upper.tolist(), lower.tolist(), strict=True):
        if cycle[over] != cycle[under]:
            waiting[under].append(over)
            unwritten[over] += 1
    ready, order = [place for place in range(count) if not unwritten[place]], []
    while ready:
        order.append(heapq.heappop(ready))
        for over in waiting[order[-1]]:
            unwritten[over] -= 1
            if not unwritten[over]:
                heapq.heappush(ready, over)
    return usual[order]
