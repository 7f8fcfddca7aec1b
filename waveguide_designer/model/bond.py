"""A bond between two kinds of site, and whether it crosses another. Lengths are in pitches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Points closer than this are one point. Users type √3 with five digits or so.
SAME_PLACE = 1e-3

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
