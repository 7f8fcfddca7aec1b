"""Where each number of a direct route stands in the one vector that is solved for."""

from collections.abc import Hashable

import numpy as np

from ...base.arrays import Ints
from .curves import BOUNDARY_SIZE, KNOTS, SWELLINGS
from .problem import AT_REST, Needs


class Unknowns:
    """Places in the vector, by stretch, shape or track. Place 0 is a fixed zero.

    `lengths` are ln(length / typical length). `gauges` are the phases by which a track's light is
    ahead of the schedule's at its two boundaries, and `common_phases` those of whole stretches.
    """

    def __init__(self, needs: Needs, *, can_detune: bool) -> None:
        self._places: dict[Hashable, list[int]] = {}
        self.size = 1
        stretches = range(len(needs.boundaries))
        self.lengths: Ints = np.array([self._at(("length", n), 1) for n in stretches])
        self.common_phases: Ints = np.array([self._at(("common", n), 1) for n in stretches])
        shapes, knots, gauges = [], [], []
        for number, track in enumerate(needs.tracks):
            start, end = (
                self._at((boundary, track.kind), BOUNDARY_SIZE + 2)
                if boundary != AT_REST
                else [0] * (BOUNDARY_SIZE + 2)
                for boundary in needs.boundaries[track.stretch]
            )
            swellings = self._at(("shape", track.shape), 2 * SWELLINGS)
            shapes.append([*start[:BOUNDARY_SIZE], *end[:BOUNDARY_SIZE], *swellings])
            knots.append([start[-2], *self._at(("knots", number), KNOTS - 2), end[-2]])
            gauges.append([start[-1], end[-1]])
        self.shapes: Ints = np.array(shapes)
        self.knots: Ints = np.array(knots) * can_detune
        self.gauges: Ints = np.array(gauges)
        self.stretch_of: Ints = np.array([track.stretch for track in needs.tracks])

    def _at(self, name: Hashable, count: int) -> list[int]:
        if name not in self._places:
            self._places[name] = list(range(self.size, self.size + count))
            self.size += count
        return self._places[name]
