"""A bond between two kinds of site, and whether it crosses another. Lengths are in pitches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError, number_between

# Points closer than this are one point. Users type √3 with five digits or so.
SAME_PLACE = 1e-3
MAX_CELL_SHIFT = 4
MAX_NAME_CHARACTERS = 40

Point = tuple[float, float]
Shift = tuple[int, int]


@dataclass(frozen=True)
class Bond:
    """A coupling from each site of one kind to a neighbour. Its value enters H[target, source].

    Attributes
    ----------
    name : str
        What steps and arrays call it.
    source, target : int
        The kinds of its ends, as places in `Cell.kinds`.
    vector : tuple of float
        (x, y) from source to target, in pitches.
    cell_shift : tuple of int
        The target's cell minus the source's. It has two entries, 0 where the cell has no vector.
    start : tuple of float
        (x, y) of the source within its cell, in pitches.
    translations : tuple
        The cell's vectors, by which the bond repeats.
    """

    name: str
    source: int
    target: int
    vector: Point
    cell_shift: Shift
    start: Point = field(default=(0, 0), repr=False)
    translations: tuple[Point, ...] = field(default=(), repr=False)

    @property
    def length(self) -> float:
        """The distance from source to target, in pitches."""
        return math.hypot(*self.vector)

    def crosses(self, other: "Bond") -> bool:
        """Whether this bond and any copy of another cut each other between their ends.

        Parameters
        ----------
        other : Bond
            Of the same cell.

        Returns
        -------
        bool
            If so, one step of a chip cannot hold both.
        """
        mine, theirs = complex(*self.vector), complex(*other.vector)
        area = (mine.conjugate() * theirs).imag
        if abs(area) < SAME_PLACE * abs(mine) * abs(theirs):
            return False
        apart = complex(*other.start) - complex(*self.start)
        starts = apart + _translations_near(
            self.translations, (mine - theirs) / 2 - apart, (abs(mine) + abs(theirs)) / 2
        )
        along = np.array([starts.conj() * theirs, starts.conj() * mine]).imag / area
        return bool((abs(along - 0.5) < 0.5 - SAME_PLACE).all(axis=0).any())


def _translations_near(vectors: Sequence[Point], centre: complex, radius: float) -> Any:
    """As x + iy, at least every whole combination of `vectors` within `radius` of `centre`."""
    if not vectors:
        return np.zeros(1, dtype=complex)
    dual = np.linalg.pinv(np.array(vectors, dtype=float))
    middle, reach = (centre.real, centre.imag) @ dual, radius * np.hypot(*dual)
    ranges = map(np.arange, np.floor(middle - reach), np.ceil(middle + reach) + 1)
    counts = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, len(vectors))
    return counts @ np.array(vectors) @ (1, 1j)


def bonds_within(
    reach: float, vectors: Floats, kinds: Sequence[str], offsets: Floats, most: int
) -> dict[str, tuple[Any, ...]]:
    """(source, target, shift) by name, of all sites that lie no further apart than `reach`."""
    from scipy.spatial import KDTree

    reach = number_between("the range of the bonds", reach, 0, 1e5) + SAME_PLACE
    tree, found = KDTree(offsets), list[tuple[int, int, tuple[int, ...]]]()
    # One cell further than a bond may go, so that too long a range is refused and not cut short.
    for shift in product(range(-MAX_CELL_SHIFT - 1, MAX_CELL_SHIFT + 2), repeat=len(vectors)):
        if shift >= (0,) * len(vectors):
            targets = KDTree(offsets + np.array(shift) @ vectors)
            if len(found) + (tree.count_neighbors(targets, reach) - len(kinds)) / 2 > most:
                raise InputError(f"that range makes over {most:,} bonds. Use a shorter one.")
            near = enumerate(tree.query_ball_tree(targets, reach))
            found += [(a, b, shift) for a, row in near for b in sorted(row) if any(shift) or a < b]
    if not found:
        raise InputError(
            f"no two sites lie within {reach - SAME_PLACE:g} pitches. Use a longer range."
        )
    bonds = {}
    for number, (a, b, shift) in enumerate(found, start=1):
        name = f"{kinds[a]}-{kinds[b]}" + (f"[{','.join(map(str, shift))}]" if any(shift) else "")
        unusable = len(name) > MAX_NAME_CHARACTERS or name in bonds
        bonds[f"bond {number}" if unusable else name] = kinds[a], kinds[b], shift
    return bonds
