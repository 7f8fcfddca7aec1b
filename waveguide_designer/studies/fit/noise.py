"""The noise of a fit's data, so that it is not mistaken for unevenness.

Each reading has a noise of its own, partly steady and partly in proportion to its power. Each
waveguide is also written a little differently, which moves the light of many sites and launches
together. With E for those effects, the misses have the covariance

    size² · (diag(spread²) + scatter² · E Eᵀ)

and the likeliest spread, scatter and size are found on a grid.
"""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Bools, Floats
from .measured_chips import evened

# The power at which the proportional noise equals the steady one, and scatter against size.
_CROSSOVERS = (np.inf, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
_SCATTERS = np.append(0, np.logspace(0, 5, 31))
# The layout model itself is no better than this, in evened shares.
_LEAST_SIZE = 3e-5


@dataclass(frozen=True, eq=False)
class Noise:
    """`spread` by row, and `effects` [row, fault] of one standard deviation of each fault."""

    spread: Floats
    effects: Floats

    @classmethod
    def likeliest(cls, misses: Floats, shares: Floats, effects: Floats, fitted: int) -> "Noise":
        """For what is left of the data after `fitted` values were taken from them."""
        freedom, found = max(len(misses) - fitted, 1), []
        for crossover in _CROSSOVERS:
            spread = np.hypot(1, shares / crossover) * evened(0 * shares) / evened(shares)
            axes, strengths, _ = np.linalg.svd(effects / spread[:, None], full_matrices=False)
            along, gains = (axes.T @ (misses / spread)) ** 2, np.outer(_SCATTERS, strengths) ** 2
            left = np.sum((misses / spread) ** 2) - (along * gains / (1 + gains)).sum(axis=1)
            sizes = np.sqrt(np.maximum(left / freedom, _LEAST_SIZE**2))
            costs = len(misses) * np.log(sizes) + np.log1p(gains).sum(1) / 2 + np.log(spread).sum()
            best = costs.argmin()
            found.append((costs[best], sizes[best] * spread, sizes[best] * _SCATTERS[best]))
        _, spread, scatter = min(found, key=lambda each: each[0])
        return cls(spread, scatter * effects)

    def whitening(self, rows: Bools | slice = slice(None)) -> "Whitening":
        spread = self.spread[rows, None]
        axes, strengths, _ = np.linalg.svd(self.effects[rows] / spread, full_matrices=False)
        return Whitening(spread, axes, 1 - 1 / np.hypot(1, strengths[:, None]))


@dataclass(frozen=True, eq=False)
class Whitening:
    """Called with misses, or with columns of them, it gives ones of independent unit noise."""

    spread: Floats
    axes: Floats
    shrinkage: Floats

    def __call__(self, misses: Floats) -> Floats:
        scaled = misses.reshape(len(misses), -1) / self.spread
        return np.reshape(
            scaled - self.axes @ (self.shrinkage * (self.axes.T @ scaled)), misses.shape
        )
