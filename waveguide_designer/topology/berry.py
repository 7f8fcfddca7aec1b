"""Berry fluxes and Wilson loops of a set of bands on a grid of momenta.

`frames[x, y]` holds orthonormal columns that span the bands. The grid is periodic in y.
"""

import numpy as np

from ..base.arrays import Complexes, Floats
from .floquet import dagger, wrapped

# Residuals are the largest flux through one plaquette, in units of π.
LARGEST_FLUX = 0.3
FLUX_RESIDUAL = "residual: largest Berry flux of a plaquette over π"


def half_zone(points: int) -> tuple[Floats, Floats]:
    """Momenta from 0 to π inclusive along the first axis, and a whole period along the second."""
    k = 2 * np.pi * np.arange(points) / points
    first, second = np.meshgrid(k[: points // 2 + 1], k, indexing="ij")
    return first, second


def _links(frames: Complexes) -> Complexes:
    return dagger(frames) @ np.roll(frames, -1, axis=1)


def fluxes(frames: Complexes) -> Floats:
    """The Berry flux through each plaquette: summed over y, the change of the loop's phase."""
    up, across = np.linalg.det(_links(frames)), np.linalg.det(dagger(frames[:-1]) @ frames[1:])
    return np.asarray(np.angle(up[1:] * across * (up[:-1] * np.roll(across, -1, axis=1)).conj()))


def _residual(flux: Floats) -> float:
    return float(abs(flux).max() / np.pi)


def chern_estimate(frames: Complexes) -> tuple[int, float]:
    """The Chern number, from frames over the whole zone."""
    flux = fluxes(np.concatenate([frames, frames[:1]]))
    return round(flux.sum() / (2 * np.pi)), _residual(flux)


def _paired_loop_phase(line: Complexes) -> float:
    """The phase of the Wilson loop on a line that time reversal keeps, good modulo 4π.

    The loop's eigenphases come in Kramers pairs, and the cut is put where it parts none.
    """
    left, _, right = np.linalg.svd(_links(line[None])[0])
    phases = np.sort(np.angle(np.linalg.eigvals(np.linalg.multi_dot(left @ right))))
    spacings = np.diff(phases, append=phases[0] + 2 * np.pi)
    opposite = phases[spacings.argmax()] + spacings.max() / 2 + np.pi
    return float(np.sum(opposite + wrapped(phases - opposite)))


def z2_estimate(frames: Complexes) -> tuple[int, float]:
    """The Kane–Mele index, from frames over half the zone."""
    flux = fluxes(frames)
    change = _paired_loop_phase(frames[-1]) - _paired_loop_phase(frames[0])
    return round((flux.sum() - change) / (2 * np.pi)) % 2, _residual(flux)


def polarisation_parity_estimate(frames: Complexes) -> tuple[int, float]:
    """P(0) + P(π) modulo 2, with the polarisation P followed continuously over half the zone."""
    flux = fluxes(frames)
    start = np.angle(np.linalg.det(_links(frames[:1])).prod())
    return round((2 * start + flux.sum()) / (2 * np.pi)) % 2, _residual(flux)
