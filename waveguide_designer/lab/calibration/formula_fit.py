"""The solver on couplers whose paths are not known, so that a formula must stand for them."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import stdtrit

from ...base.arrays import Bools, Floats
from ..fitting.noise import NoiseModel, NoiseSizes
from ..fitting.solver import Evaluation, Fit, NoiseRange
from .structure_model import reading_patterns

# Each coupler is read twice, and nothing more is known of its noise. The first steps take the
# noise to be large, so that no reading counts as an outlier before the fit has come near.
_NOISE = NoiseRange(
    usual=NoiseSizes(0.02, 0.01, 0, 0, 0),
    least=NoiseSizes(1e-5, 1e-5, 0, 0, 0),
    most=NoiseSizes(0.4, 0.5, 0, 0, 0),
)
_FIRST_NOISE, _DIFFERENCE_STEP = 0.3, 1e-7


class _Formula:
    """`formula` takes values [parameter, trial, 1], and gives cross fractions [trial, coupler]."""

    def __init__(
        self, formula: Callable[[Floats], Floats], names: tuple[str, ...], cross: Floats
    ) -> None:
        self._formula, self.names, self._cross = formula, names, cross

    def linearise(self, values: Floats, free: Bools) -> None:
        """The formula is quick enough as it is."""

    def residuals(self, trials: Floats) -> Floats:
        return self._formula(trials.T[..., None]) - self._cross

    def evaluate(self, values: Floats, free: Bools) -> Evaluation:
        found = self.residuals(values + _DIFFERENCE_STEP * np.eye(len(values) + 1, len(values), -1))
        patterns = reading_patterns((self._cross + found[0] / 2).clip(0, 1))
        noise = NoiseModel(patterns, np.zeros(len(self._cross)), np.isfinite(self._cross))
        return Evaluation(found[0], free * (found[1:] - found[0]).T / _DIFFERENCE_STEP, noise)

    def phase_uncertainty_rad(self, covariance: Floats) -> Floats:
        """All couplers join at once, since a grid search has resolved their phases."""
        return np.zeros(len(self._cross))


class FormulaFit(Fit):
    """The minimum nearest to `start`. `spreads` names the formula's parameters in their order."""

    def __init__(
        self,
        formula: Callable[[Floats], Floats],
        spreads: Mapping[str, float],
        start: Floats,
        cross: Floats,
    ) -> None:
        super().__init__(_Formula(formula, tuple(spreads), cross), spreads, _NOISE, len(cross))
        self.values = start.copy()
        self.evaluate()
        self._descend_with_noise(_FIRST_NOISE)

    def _descend_with_noise(self, size: float) -> None:
        self.noise_sizes = np.array(NoiseSizes(0, max(size, _NOISE.least.absolute), 0, 0, 0))
        self.descend()

    @property
    def squares(self) -> float:
        """The sum of the squared residuals."""
        return float(self.now.residuals @ self.now.residuals)

    @property
    def freedom(self) -> int:
        return max(len(self.used) - int(self.free.sum()), 1)

    @property
    def scatter(self) -> float:
        """The standard deviation of the cross fractions about the fit."""
        return float(np.sqrt(self.squares / self.freedom))

    def converge(self) -> "FormulaFit":
        """Go on to the minimum as closely as the scatter of the data warrants."""
        for _ in range(3):
            self._descend_with_noise(self.scatter)
        return self

    def margins(self) -> Floats:
        """Fit the noise too, and return the half widths of the 95 % intervals."""
        self.fit_noise()
        self.descend()
        return np.asarray(stdtrit(self.freedom, 0.975) * np.sqrt(np.diag(self.covariance)))
