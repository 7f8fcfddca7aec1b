"""Where each number of a direct route stands in the one vector of unknowns that is solved for."""

from collections.abc import Hashable

import numpy as np

from ...base.arrays import Ints
from .curves import BOUNDARY_SIZE, BUMPS, KNOTS
from .problem import AT_REST, Problem


class Unknowns:
    """Places in the vector. Tracks that meet at a boundary share its places. Place 0 is a fixed 0.

    By stretch: `lengths`, as ln(length / typical length), and `common_phases`, which all its tracks
    gain alike. By track: `shapes` and `knots`, as `curves` takes them, and `gauges`. Those are the
    phases by which its light is ahead of the schedule's at its two boundaries. No intensity shows
    them, so they are free except at the facets.
    """

    def __init__(self, problem: Problem, *, can_detune: bool) -> None:
        self._places: dict[Hashable, list[int]] = {}
        self.size = 1
        stretches = range(len(problem.boundaries))
        self.lengths: Ints = np.array([self._at(("length", n), 1) for n in stretches])
        self.common_phases: Ints = np.array([self._at(("common", n), 1) for n in stretches])
        shapes, knots, gauges = [], [], []
        for number, track in enumerate(problem.tracks):
            # A boundary holds its geometry, then its knot of the detuning, then its gauge.
            start, end = (
                self._at((boundary, track.kind), BOUNDARY_SIZE + 2)
                if boundary != AT_REST
                else [0] * (BOUNDARY_SIZE + 2)
                for boundary in problem.boundaries[track.stretch]
            )
            bumps = self._at(("shape", track.shape), 2 * BUMPS)
            shapes.append([*start[:BOUNDARY_SIZE], *end[:BOUNDARY_SIZE], *bumps])
            knots.append([start[-2], *self._at(("knots", number), KNOTS - 2), end[-2]])
            gauges.append([start[-1], end[-1]])
        self.shapes: Ints = np.array(shapes)
        self.knots: Ints = np.array(knots) * can_detune
        self.gauges: Ints = np.array(gauges)
        self.stretch_of: Ints = np.array([track.stretch for track in problem.tracks])

    def _at(self, name: Hashable, count: int) -> list[int]:
        """The places of the unknowns of this name, which are added when they first come up."""
        if name not in self._places:
            self._places[name] = list(range(self.size, self.size + count))
            self.size += count
        return self._places[name]
