"""A Bloch operator as a Fourier series: quick to evaluate, and with known derivatives."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..base.arrays import Complexes, Floats
from ..errors import InputError
from ..model.drive import cell_shifts
from .floquet import fourier_sum, momentum_grid

# U(kx, ky), with the shape of k in front.
BlochOperator = Callable[[Floats, Floats], Complexes]

# The size of all terms that are left out together.
_NEGLIGIBLE = 1e-10
# Momenta off any grid, at which the series is checked.
_PROBES = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 16))
# Matrix entries on the grid (130 MB), and those times the segments (about a minute).
_MOST_ENTRIES, _MOST_WORK = 8e6, 3e8


def fourier_series(operator: BlochOperator, segments: int) -> Complexes:
    """Blocks [Rx, Ry, target, source] whose `fourier_sum` is `operator`, with R = 0 in the middle.

    The grid is doubled until the series has died out, and agrees at momenta off the grid.
    """
    probed, points = operator(*_PROBES), np.array([8, 8])
    while (entries := points.prod() * probed[0].size) <= min(_MOST_ENTRIES, _MOST_WORK / segments):
        blocks = fft.fftshift(fft.ifft2(operator(*momentum_grid(*points)), axes=(0, 1)), (0, 1))
        alive = np.argwhere(abs(blocks).max(axis=(2, 3)) > _NEGLIGIBLE / entries**0.5)
        reach, (x, y) = abs(alive - points // 2).max(axis=0), points // 2
        if (unresolved := reach >= points // 2).any():
            points = points * (1 + unresolved)
            continue
        blocks = blocks[x - reach[0] : x + reach[0] + 1, y - reach[1] : y + reach[1] + 1]
        if abs(fourier_sum(blocks, *_PROBES) - probed).max() < 100 * _NEGLIGIBLE:
            return np.asarray(blocks)
        points = 2 * points
    raise InputError(
        f"light crosses over {points.max() // 4} cells in one period, which is too far for this "
        "cell's gaps to be verified. Use weaker couplings or fewer steps."
    )


def curvature_bounds(blocks: Complexes) -> Floats:
    """Bounds on the norm of the series' second derivative along kx and along ky."""
    norms = np.linalg.norm(blocks, ord=2, axis=(2, 3))
    return np.array([cell_shifts(len(n)) ** 2 @ n for n in (norms.sum(axis=1), norms.sum(axis=0))])
