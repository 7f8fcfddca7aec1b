"""Which sites lie near each site in the bulk of a periodic lattice.

The cell is repeated until it covers the radius asked for, and a k-d tree finds the neighbours.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Complexes, Ints
from ..model.cell import Cell


class Neighbours(NamedTuple):
    """One entry for each site of a cell and each site near it. `shifts` lead to that one's cell."""

    kinds: Ints
    others: Ints
    shifts: Ints
    vectors: Complexes


def neighbours_within(
    offsets: Complexes, vectors: Complexes, radius: float, most: int
) -> Neighbours:
    """Up to `most` neighbours of each site, nearest first. Places are x + iy, in any one unit."""
    basis = np.column_stack([vectors.real, vectors.imag])
    shifts, home = np.zeros((1, 0), dtype=int), np.zeros((len(offsets), 0), dtype=int)
    if len(vectors):
        # Sites may be given far outside their cell, so they are brought home for the search.
        dual = np.linalg.pinv(basis)
        home = np.round(np.column_stack([offsets.real, offsets.imag]) @ dual).astype(int)
        # More cells along a vector than there are neighbours to find would add none.
        counts = np.minimum(np.ceil(radius * np.hypot(*dual)) + 1, most).astype(int)
        shifts = np.indices(2 * counts + 1).reshape(len(counts), -1).T - counts
    at_home = offsets - home @ vectors
    places = (at_home + (shifts @ vectors)[:, None]).ravel()
    kinds, found = near_points(at_home, places, radius, most)
    cells, others = np.divmod(found, len(offsets))
    leading = shifts[cells] + home[kinds] - home[others]
    return Neighbours(kinds, others, leading, places[found] - at_home[kinds])


def near_points(
    centres: Complexes, places: Complexes, radius: float, most: int
) -> tuple[Ints, Ints]:
    """Numbers of centres, and of up to `most` places near each. Each centre is itself a place."""
    tree = KDTree(np.column_stack([places.real, places.imag]))
    asked = np.column_stack([centres.real, centres.imag])
    distances, found = map(np.asarray, tree.query(asked, most + 1, distance_upper_bound=radius))
    numbers, rank = np.nonzero(np.isfinite(distances[:, 1:]))
    return numbers, found[numbers, rank + 1]


def places_of(cell: Cell) -> tuple[Complexes, Complexes]:
    """The cell's offsets and vectors as x + iy, in pitches."""
    return cell.offsets @ (1, 1j), cell.vectors @ (1, 1j)


@lru_cache(maxsize=64)
def nearest_distance(cell: Cell) -> float:
    """The smallest distance between two sites in pitches, or 1 for a lone site."""
    offsets, vectors = places_of(cell)
    radius = 1.01 * (abs(vectors).min() if len(vectors) else 2 * abs(offsets - offsets[0]).max())
    distances = abs(neighbours_within(offsets, vectors, radius, 2).vectors)
    return round(float(distances.min()), 9) if len(distances) else 1.0
