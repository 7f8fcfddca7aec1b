"""The noise of measured powers, as a sum of variance components.

The residuals of a fit have the covariance

    Σ = diag(fixed + Σₖ sₖ² vₖ) + E diag(s²) Eᵀ

Each source k has a size sₖ, which the solver estimates from the data, and a pattern vₖ over the
readings, which the model supplies. The columns of E are what the scatter of single waveguides does
to the readings of one chip. They matter because such scatter moves the light of many sites and
launches together, and could otherwise pass for a property of the glass. Σ is inverted chip by chip
with the Woodbury identity.

Readings follow Student's t and not a Gaussian, so that a few wrong ones do not pull the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...base.arrays import Bools, Floats, Ints


class NoiseSizes(NamedTuple):
    """One standard deviation of each source of noise, or any other value for each source.

    `relative` is a share of each reading and `absolute` a share of all the light. `stray` is an
    amplitude: light that no coupled mode explains, and that interferes with the guided light.
    Waveguides that are written alike scatter in β by `detuning_per_mm`, and their couplers in ln C
    by `coupling`.
    """

    relative: float
    absolute: float
    stray: float
    detuning_per_mm: float
    coupling: float


DETUNING_SCATTER = NoiseSizes._fields.index("detuning_per_mm")
COUPLING_SCATTER = NoiseSizes._fields.index("coupling")
# Student's t has heavy tails where it weights readings. The sizes are estimated with nearly
# Gaussian tails, so that they stay standard deviations.
_WEIGHTING_FREEDOM, _ESTIMATING_FREEDOM = 6, 20


class SharedScatter(NamedTuple):
    """What the scatter of one chip's waveguides does to its `rows`, for a size of 1.

    `effects` is [row, error], and `sources` holds each error's place in `NoiseSizes`.
    """

    rows: Ints
    effects: Floats
    sources: Ints


class NoiseModel(NamedTuple):
    """How each source acts on the readings.

    `patterns` is vₖ as [source, reading]. `curvature` is the second derivative of each reading by
    the detuning of one waveguide, which counts where scatter turns a fringe by much. Only the
    `informative` readings tell the size of the noise: a dark site has none to show.
    """

    patterns: Floats
    fixed: Floats
    informative: Bools
    curvature: Floats | float = 0.0
    shared: tuple[SharedScatter, ...] = ()

    def variances(self, sizes: Floats) -> Floats:
        """The diagonal part of Σ."""
        # ⟨x⁴⟩ = 3σ⁴, and the half-difference of two waveguides' errors has the variance s²/2.
        second_order = 0.75 * (self.curvature * sizes[DETUNING_SCATTER] ** 2 / 2) ** 2
        return np.asarray(sizes**2 @ self.patterns + second_order + self.fixed)


class Weighting:
    """Σ⁻¹, for a diagonal part with the inverse `weights`. A weight of 0 leaves a reading out."""

    def __init__(self, noise: NoiseModel, sizes: Floats, weights: Floats) -> None:
        self.weights, self.log_det_shared, self._chips = weights, 0.0, []
        self._sizes: list[Floats] = []
        for rows, effects, sources in noise.shared:
            scaled = effects * sizes[sources]
            weighted = weights[rows, None] * scaled
            factor = cho_factor(np.eye(len(sources)) + scaled.T @ weighted, check_finite=False)
            self.log_det_shared += 2 * float(np.log(np.diag(factor[0])).sum())
            self._chips.append((rows, scaled, weighted, factor))
            self._sizes.append(sizes[sources])

    def unexplained(self, columns: Floats) -> Floats:
        """Residuals, or columns of them, less what the likeliest scatter of waveguides gives."""
        left = columns.copy()
        for rows, scaled, weighted, factor in self._chips:
            left[rows] -= scaled @ cho_solve(factor, weighted.T @ columns[rows], check_finite=False)
        return left

    def likeliest_errors(self, residuals: Floats) -> list[Floats]:
        """For each chip, the errors of its waveguides that would cancel these residuals best."""
        return [
            -sizes * cho_solve(factor, weighted.T @ residuals[rows], check_finite=False)
            for (rows, _, weighted, factor), sizes in zip(self._chips, self._sizes, strict=True)
        ]

    def products(self, columns: Floats) -> Floats:
        """Aᵀ Σ⁻¹ A for the matrix A of [reading, column]."""
        return np.asarray((columns.T * self.weights) @ self.unexplained(columns))

    def squares(self, residuals: Floats) -> Floats:
        """rᵀ Σ⁻¹ r for each row of [trial, reading]."""
        return np.asarray(
            np.sum(residuals * self.weights * self.unexplained(residuals.T).T, axis=1)
        )


def robust_weighting(noise: NoiseModel, sizes: Floats, used: Bools, residuals: Floats) -> Weighting:
    """The weights of iteratively reweighted least squares for Student's t."""
    variances = noise.variances(sizes)
    weighting = Weighting(noise, sizes, used / variances)
    # A wild reading passes for scatter at first, and so spoils the other readings of its chip.
    for _ in range(2 if noise.shared else 1):
        spread = _WEIGHTING_FREEDOM * variances + weighting.unexplained(residuals) ** 2
        weighting = Weighting(noise, sizes, used * (_WEIGHTING_FREEDOM + 1) / spread)
    return weighting


def negative_log_likelihood(
    noise: NoiseModel, sizes: Floats, used: Bools, residuals: Floats, jacobian: Floats
) -> float:
    """The restricted (REML) likelihood of `sizes`, for parameters with a standard normal prior."""
    used, variances = used & noise.informative, noise.variances(sizes)
    weighting = Weighting(noise, sizes, used / variances)
    left = weighting.unexplained(residuals)
    tails = np.log1p(used * left**2 / variances / _ESTIMATING_FREEDOM).sum()
    of_scatter = weighting.weights @ (left * (residuals - left))
    precision = weighting.products(jacobian) + np.eye(jacobian.shape[1])
    log_det = np.log(variances[used]).sum() + weighting.log_det_shared
    log_det += np.linalg.slogdet(precision)[1]
    return float((_ESTIMATING_FREEDOM + 1) * tails + of_scatter + log_det) / 2
