"""Quick direct routes for a search, each from a similar one that was solved before.

A sketch meets the schedule and the limits, and takes a quarter of the time. But it depends on what
came before it, and its length is a few per cent off, so no chip that is written may be one.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from .curves import DERIVATIVES
from .residuals import Terms

# Much tighter bends allow other shapes, which a search from wide ones does not find.
_MOST_TIGHTER = 1.6


class Solved(NamedTuple):
    """A problem and its unknowns."""

    terms: Terms
    values: Floats


Sketchbook = dict[object, Solved]
_BOOK: ContextVar[Sketchbook | None] = ContextVar("sketchbook", default=None)
current_book = _BOOK.get


@contextmanager
def sketching(book: Sketchbook) -> Iterator[None]:
    """Within this, direct routes are sketches. `book` keeps them, and starts empty."""
    token = _BOOK.set(book)
    try:
        yield
    finally:
        _BOOK.reset(token)


def start_from(book: Sketchbook, terms: Terms) -> Floats | None:
    """The nearest solution for the same tracks, scaled to this radius. `terms` gets its turns."""
    radius_mm, needs = terms.process.min_bend_radius_mm, terms.needs._replace(strangers=())

    def distance(other: Solved) -> float:
        theirs = other.terms.process
        return (
            abs(math.log(theirs.min_bend_radius_mm / radius_mm))
            + 4 * abs(math.log(theirs.min_gap_um / terms.process.min_gap_um))
            + 2 * abs(math.log(other.terms.pitch_um / terms.pitch_um))
        )

    alike = (
        each
        for each in reversed(book.values())
        if each.terms.needs._replace(strangers=()) == needs
        and each.terms.process.min_bend_radius_mm <= _MOST_TIGHTER * radius_mm
    )
    if (nearest := min(alike, key=distance, default=None)) is None:
        return None
    at, values = terms.at, nearest.values.copy()
    longer = (radius_mm / nearest.terms.process.min_bend_radius_mm) ** (1 / 3)
    values[at.lengths] += math.log(longer * nearest.terms.typical_mm / terms.typical_mm)
    values[at.shapes] /= longer ** np.repeat(DERIVATIVES, 2)
    values[at.knots] /= longer
    terms.phases = nearest.terms.phases
    return values
