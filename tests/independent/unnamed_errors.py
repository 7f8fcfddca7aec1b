"""Synthetic glasses with errors that `fit` has no name for, and shapes that its series lack.

Two act in the coupled-mode solver of the tests, and two in its beam propagation. All sizes are
assumptions.
"""

from dataclasses import dataclass

import numpy as np

from .coupled_ode import CoupledModes
from .fft_beam import Beam, Glass, ellipse


class _BumpOnOneDiagonal(CoupledModes):
    """Pairs near +40° couple more strongly and those near −50° less, most at close gaps."""

    def by_angle(self, term, offset):
        plain = super().by_angle(term, offset)
        if term != self.log_rate:
            return plain
        angle = 90 - (90 - np.angle(offset, deg=True)) % 180
        bumps = np.exp(-(((angle - 40) / 18) ** 2)) - 0.8 / (1 + ((angle + 50) / 15) ** 2)
        return plain + 0.1 * bumps * (9 / abs(offset)) ** 1.5


class _StressedByNeighbours(CoupledModes):
    """Writing detunes both waveguides of a pair, by a power of the gap, and most side by side."""

    def by_order(self, place):
        swapped = self.shares[self.a] > self.shares[self.b]
        second, first = np.where(swapped, self.a, self.b), np.where(swapped, self.b, self.a)
        offset = place[second] - place[first]
        size = 0.09 * (10 / abs(offset)) ** 4 * (0.6 + 0.4 * abs(offset.real) / abs(offset))
        return np.bincount(second, size, len(place)) - 0.3 * np.bincount(first, size, len(place))


def _leaning(core, lean_deg):
    cos, sin = np.cos(np.radians(lean_deg)), np.sin(np.radians(lean_deg))
    return lambda x, y: core(cos * x - sin * y, sin * x + cos * y)


def _crescent(x, y):
    """A core that is bent like a banana, and leans the other way."""
    return _leaning(ellipse(2, 5), -4)(x - 0.02 * y**2, y)


@dataclass(frozen=True)
class InCoupledModes:
    solver: type

    def powers(self, layout, process, launches):
        """[launch, site]."""
        solver = self.solver(layout, process.replace(radiation=None), 50)
        return solver.outputs([layout.sites.index(site) for site in launches])


@dataclass(frozen=True)
class InBeamPropagation:
    """`beside` gives the change of the contrast at a distance in µm from an earlier waveguide."""

    glass: Glass
    beside: object

    def powers(self, layout, process, launches):
        """[launch, site]. The process plays no part."""
        beam = Beam(layout, self.glass, margins_um=(14, 22))
        places_um = beam.places @ (1, 1j) * self.glass.spacing_um
        for number, share in enumerate(layout.writing_shares):
            gaps_um = abs(places_um[:, layout.writing_shares < share] - places_um[:, [number]])
            beam.strengths[:, number] *= 1 + self.beside(gaps_um).sum(axis=1)
        return np.array([beam.output(site) for site in launches])


GLASSES = {
    "a bump on one diagonal": InCoupledModes(_BumpOnOneDiagonal),
    "stress by a power of the gap": InCoupledModes(_StressedByNeighbours),
    "a leaning core, weaker beside an earlier one": InBeamPropagation(
        Glass(shape=_leaning(ellipse(2, 5), 6)), lambda gap: -0.012 / (1 + np.exp((gap - 14) / 1.5))
    ),
    "a crescent, stronger beside an earlier one": InBeamPropagation(
        Glass(shape=_crescent), lambda gap: 0.025 * np.exp(-((gap / 12) ** 2))
    ),
}
