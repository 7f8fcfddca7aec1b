"""Warm starts for a search over many direct routes: each begins from a similar, solved one.

Such a route performs the schedule and keeps the limits, in a quarter of the time. But it depends on
what was solved before it, and its length is a few per cent off. A chip that will be written is
therefore always solved from the usual first guess.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from .curves import DERIVATIVES
from .residuals import Residuals

# Much tighter bends allow other shapes, which a search from wide ones does not find.
_MOST_TIGHTER = 1.6
# A relative change of the gap, or of the pitch, changes a solution this many times as much as the
# same change of the bend radius.
_GAP_WEIGHT, _PITCH_WEIGHT = 4, 2
# Direct routes were seen to grow as this power of their bend radius.
_LENGTH_EXPONENT = 1 / 3


class Solved(NamedTuple):
    """The residuals of a problem, and the unknowns that minimise them."""

    residuals: Residuals
    values: Floats


# The solutions so far, by problem, process and pitch. A search starts with an empty dict.
WarmStarts = dict[object, Solved]


def warm_start(solved: WarmStarts, residuals: Residuals) -> Floats | None:
    """The nearest solution for the same tracks, scaled to this bend radius, if there is one.

    `residuals` takes over the whole turns that were chosen for that solution's phases.
    """
    process, tracks = residuals.process, residuals.problem._replace(stray_pairs=())
    radius_mm = process.min_bend_radius_mm

    def distance(other: Solved) -> float:
        theirs = other.residuals.process
        return (
            abs(math.log(theirs.min_bend_radius_mm / radius_mm))
            + _GAP_WEIGHT * abs(math.log(theirs.min_gap_um / process.min_gap_um))
            + _PITCH_WEIGHT * abs(math.log(other.residuals.pitch_um / residuals.pitch_um))
        )

    alike = (
        each
        for each in reversed(solved.values())
        if each.residuals.problem._replace(stray_pairs=()) == tracks
        and each.residuals.process.min_bend_radius_mm <= _MOST_TIGHTER * radius_mm
    )
    if (nearest := min(alike, key=distance, default=None)) is None:
        return None
    at, values = residuals.at, nearest.values.copy()
    longer = (radius_mm / nearest.residuals.process.min_bend_radius_mm) ** _LENGTH_EXPONENT
    values[at.lengths] += math.log(longer * nearest.residuals.typical_mm / residuals.typical_mm)
    values[at.shapes] /= longer ** np.repeat(DERIVATIVES, 2)
    values[at.knots] /= longer
    residuals.phases = nearest.residuals.phases
    return values
