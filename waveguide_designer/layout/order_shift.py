"""The detuning that waveguides give each other by the order in which they are written.

    δ_a(z) = Σ_b shift(|r_b − r_a|, angle, whether a is written after b)

`glass.uneven.OrderShift` is the law of one pair. The sum is averaged over each segment of a's path
by Gauss–Legendre quadrature, so that the models and the routers can treat it as any detuning.
"""

from dataclasses import replace

import numpy as np

from ..base.arrays import GAUSS_NODES, Bools, Floats, Ints
from ..glass.uneven import OrderShift
from .bend import LONGEST_SEGMENT_UM
from .geometry import neighbouring_pairs
from .layout import GRID_DIGITS, Layout

# This many decay lengths beyond the law's gap, a shift has fallen to 1/8000 and is left out.
_REACH_IN_DECAY_LENGTHS = 9
# A straight waveguide is cut into pieces of this length where a neighbour passes it. That is about
# the spacing of the points in a bend.
_PIECE_UM = 100.0
# Pieces stay joined while their detunings differ by less: 0.01 rad over 100 mm.
_SAME_PER_MM = 1e-4


def with_order_shifts(layout: Layout, law: OrderShift) -> tuple[Layout, Floats]:
    """The paths, and the mean shift in 1/mm of the segment that ends at each of their points.

    A long segment gains points where its shift changes. `layout` must have its true heights.
    """
    fine, is_new = _cut_into_pieces(layout)
    shifts = _mean_shifts_per_mm(fine, law, layout.writing_shares)
    steps = np.diff(np.rint(shifts / _SAME_PER_MM), append=np.inf)
    kept = np.flatnonzero(~is_new | (steps != 0))
    lengths_um = np.diff(fine.points[0], prepend=0)
    lengths_um[fine.offsets[:-1]] = 1
    firsts = np.append(0, kept[:-1] + 1)
    means = np.add.reduceat(shifts * lengths_um, firsts) / np.add.reduceat(lengths_um, firsts)
    offsets = np.searchsorted(kept, fine.offsets)
    return replace(layout, points=fine.points[:, kept], offsets=offsets), means


def _cut_into_pieces(layout: Layout) -> tuple[Layout, Bools]:
    """The same paths with more points in their long segments, and which points are new.

    New points lie at multiples of one length, so that the layout model has few corners to stop at.
    """
    z_um = layout.points[0]
    first = np.ceil(z_um[:-1] / _PIECE_UM + 0.5)
    counts = (np.floor(z_um[1:] / _PIECE_UM - 0.5) - first + 1).astype(int)
    counts[np.diff(z_um) <= LONGEST_SEGMENT_UM] = 0
    counts[layout.offsets[1:-1] - 1] = 0
    segments: Ints = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(segments)) - (counts.cumsum() - counts)[segments]
    new_z_um = (first[segments] + within) * _PIECE_UM
    starts, ends = layout.points[:, segments], layout.points[:, segments + 1]
    new = starts + (ends - starts) * (new_z_um - starts[0]) / (ends[0] - starts[0])
    new[0], new[3] = new_z_um.round(GRID_DIGITS), ends[3]
    fine = replace(
        layout,
        points=np.insert(layout.points, segments + 1, new, axis=1),
        offsets=layout.offsets + np.searchsorted(segments, layout.offsets),
    )
    return fine, np.insert(np.zeros(len(z_um), dtype=bool), segments + 1, True)


def _mean_shifts_per_mm(layout: Layout, law: OrderShift, writing_shares: Floats) -> Floats:
    reach_um = law.gap_um + _REACH_IN_DECAY_LENGTHS * law.decay_um
    pairs = neighbouring_pairs(layout, reach_um)
    neighbours: list[list[int]] = [[] for _ in layout.sites]
    for number, other in np.vstack([pairs, pairs[:, ::-1]]).tolist():
        neighbours[number].append(other)
    paths = [(path.z_um, path.x_um + 1j * path.y_um) for _, path in layout.paths()]
    shifts = np.zeros(layout.points.shape[1])
    for number, others in enumerate(neighbours):
        if not others:
            continue
        own_z_um = paths[number][0]
        nodes_um = (own_z_um[:-1, None] + np.diff(own_z_um)[:, None] * GAUSS_NODES).ravel()
        separations_um = np.array([np.interp(nodes_um, *paths[other]) for other in others])
        separations_um -= np.interp(nodes_um, *paths[number])
        gaps_um = abs(separations_um)
        near = (gaps_um < reach_um) & layout.present_at(nodes_um, others)
        neighbour, node = np.nonzero(near)
        as_later, as_earlier = law.shifts_at(
            gaps_um[near], np.angle(separations_um[near], deg=True)
        )
        is_later = (writing_shares[number] > writing_shares[others])[neighbour]
        at_nodes = np.bincount(node, np.where(is_later, as_later, as_earlier), len(nodes_um))
        start, end = layout.offsets[number : number + 2]
        shifts[start + 1 : end] = at_nodes.reshape(-1, len(GAUSS_NODES)).mean(axis=1)
    return shifts
