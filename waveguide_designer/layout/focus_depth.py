"""How deep the focus lies under a flat surface, for an objective of high aperture.

A ray with the sideways index s = n sin θ, focused the distance t below the surface in the
immersion medium, reaches the depth d on the axis with the optical path

    W(s) = d √(n_glass² − s²) − t √(n_immersion² − s²).

While W varies by less than a wavelength, the focus lies where its variance over the pupil is
least. With more spherical aberration it lies at the peak of the scalar Debye integral
|∫ exp(2πi W / λ) s ds / √cos θ|, which depends on the wavelength and on the depth itself.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats

_PUPIL_RINGS = 400
_TRIAL_FACTORS = 600
# Ytterbium lasers, their second harmonic, and Ti:sapphire.
_USUAL_WAVELENGTHS_UM = (0.515, 0.8, 1.03)
# Gaps are judged over at least one pitch of depth.
_LEAST_SPAN_UM = 30.0


class Objective(NamedTuple):
    """An evenly lit, aplanatic objective that is corrected for its immersion medium."""

    numerical_aperture: float
    immersion_index: float
    glass_index: float

    def axial_indices(self, rings: int) -> tuple[Floats, Floats]:
        """n cos θ outside and inside the glass, in rings of equal area that enter it."""
        widest = min(self.numerical_aperture, self.glass_index)
        sideways_squared = widest**2 * (np.arange(rings) + 0.5) / rings
        outside, inside = (np.sqrt(n**2 - sideways_squared) for n in self[1:])
        return outside, inside


def least_aberration_factor(objective: Objective) -> float:
    """The d / t that makes the variance of W least."""
    outside, inside = objective.axial_indices(200)
    (variance, covariance), _ = np.cov(inside, outside)
    return float(covariance / variance)


@lru_cache(maxsize=64)
def brightest_factor(objective: Objective, depth_um: float, wavelength_um: float) -> float:
    """The d / t that makes the intensity at the depth d greatest, as t is varied."""
    outside, inside = objective.axial_indices(_PUPIL_RINGS)
    # Every ray crosses the axis between the innermost and the outermost one.
    factors = np.linspace(inside[0] / outside[0], inside[-1] / outside[-1], _TRIAL_FACTORS)
    paths_um = max(depth_um, wavelength_um) * (inside - outside / factors[:, None])
    field = np.exp(2j * np.pi * paths_um / wavelength_um) @ outside**-0.5
    return float(factors[abs(field).argmax()])


def largest_departure(
    objective: Objective,
    factor: float,
    top_um: float,
    bottom_um: float,
    wavelength_um: float | None,
) -> float:
    """The share by which the brightest point's depths, or their gaps, depart from `factor`'s.

    Without a `wavelength_um`, it is the largest for the usual writing lasers.
    """
    depths_um = np.array([top_um, max(bottom_um, top_um + _LEAST_SPAN_UM)])
    departures = []
    for own_um in [wavelength_um] if wavelength_um else _USUAL_WAVELENGTHS_UM:
        factors = np.array([brightest_factor(objective, d, own_um) for d in depths_um.tolist()])
        of_gaps = np.ptp(depths_um) / np.ptp(depths_um / factors)
        departures += [factors[0] / factor - 1, of_gaps / factor - 1]
    return float(np.abs(departures).max())
