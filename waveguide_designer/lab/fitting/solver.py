"""The solver behind `calibrate` and `fit`: Gauss–Newton steps towards the posterior's maximum.

It minimises

    r(θ)ᵀ Σ⁻¹ r(θ) + Σᵢ (θᵢ / spreadᵢ)²

for the residuals r of a `Model`. θ holds departures from the start process, so the Gaussian prior
pulls the glass towards that process wherever the data say nothing. Σ is that of `noise.py`, and its
sizes are fitted in turn with θ. Powers are periodic in the phases that θ gives, so readings join
the fit only once the earlier ones have fixed their phases.
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import chdtrc

from ...base.arrays import Bools, Floats, Ints
from .noise import NoiseModel, NoiseSizes, Weighting, negative_log_likelihood, robust_weighting

# A reading joins once its phases are known to this many radians. If none is, those join whose
# uncertainty is within this factor of the smallest.
KNOWN_RAD, _NEARLY_AS_KNOWN = 0.3, 1.15
_MOST_STEPS, _STEPS_WHILE_JOINING = 12, 4
# A step that promises to lower χ² by less than this is not taken.
_CONVERGED = 0.05
# The shares of a Gauss–Newton step that are tried, longest first.
_STEP_SHARES = 3.0 ** -np.arange(5)
# A combination of parameters counts as unmeasured if it keeps this share of its prior variance.
_UNMEASURED_VARIANCE = 0.9
# A source of noise is reported if it raises ln of the likelihood by this: two standard deviations.
_SHOWN_GAIN = 2.0
# A reading with less than this share of its full weight lies 8 standard deviations off, and must
# not count towards the scatter of its chip.
_WILD_WEIGHT = 0.1
# Finite differences step by this share of a parameter's spread.
_DIFFERENCE_STEP = 1e-4


class Evaluation(NamedTuple):
    """Model less measurement by reading, its derivatives [reading, parameter], and its noise."""

    residuals: Floats
    jacobian: Floats
    noise: NoiseModel


class Model(Protocol):
    """Predicts the readings for values of the parameters `names`."""

    names: tuple[str, ...]

    def linearise(self, values: Floats, free: Bools) -> None:
        """Prepare for values near these. The terms of the Hamiltonian may be taken as linear."""

    def evaluate(self, values: Floats, free: Bools) -> Evaluation:
        """With the derivatives by the `free` parameters, and 0 for the others."""

    def residuals(self, trials: Floats) -> Floats:
        """[trial, reading] for values [trial, parameter]."""

    def phase_uncertainty_rad(self, covariance: Floats) -> Floats:
        """By reading, at the values that were evaluated last."""


class NoiseRange(NamedTuple):
    """Where the search for the sizes of the noise starts, and its bounds.

    Few readings cannot tell the sources apart. A `log_spread` then draws ln of each size towards
    the usual one.
    """

    usual: NoiseSizes
    least: NoiseSizes
    most: NoiseSizes
    log_spread: float = np.inf


class Posterior(NamedTuple):
    """The Gaussian posterior of a linearised fit, and ln of its marginal likelihood."""

    values: Floats
    covariance: Floats
    log_evidence: float


class Information(NamedTuple):
    """What some readings say of the parameters: χ² = θᵀ matrix θ − 2 vector·θ + a constant."""

    matrix: Floats
    vector: Floats

    def posterior(self, spreads: Floats) -> Posterior:
        free = np.ix_(spreads > 0, spreads > 0)
        scales, pull = np.outer(spreads, spreads)[free], (self.vector * spreads)[spreads > 0]
        precision = self.matrix[free] * scales + np.eye(len(pull))
        inverse, covariance = np.linalg.inv(precision), np.zeros_like(self.matrix)
        covariance[free] = inverse * scales
        log_evidence = (pull @ inverse @ pull - np.linalg.slogdet(precision)[1]) / 2
        return Posterior(covariance @ self.vector, covariance, float(log_evidence))


class Fit:
    """The most probable `values` of a model's parameters, from the readings that are `used`.

    A parameter with a spread of 0 is fixed.
    """

    def __init__(
        self, model: Model, spreads: Mapping[str, float], noise_range: NoiseRange, readings: int
    ) -> None:
        self.model, self._noise_range = model, noise_range
        self.spreads: Floats = np.array([spreads.get(name, 0.0) for name in model.names], float)
        self.values: Floats = np.zeros(len(model.names))
        self.used: Bools = np.ones(readings, dtype=bool)
        self.noise_sizes: Floats = np.array(noise_range.usual)
        self.now: Evaluation

    def copy(self) -> Self:
        """A fit of its own on the same model. Call `linearise` when going from one to the other."""
        twin = copy.copy(self)
        twin.values, twin.spreads = self.values.copy(), self.spreads.copy()
        twin.used = self.used.copy()
        return twin

    @property
    def free(self) -> Bools:
        return self.spreads > 0

    @property
    def amounts(self) -> dict[str, float]:
        """The values by name."""
        return dict(zip(self.model.names, self.values.tolist(), strict=True))

    def places(self, names: Iterable[str]) -> Ints:
        return np.array([self.model.names.index(name) for name in names], dtype=int)

    def linearise(self) -> None:
        self._linearised_at = self.values.copy()
        self.model.linearise(self.values, self.free)
        self.evaluate()

    def evaluate(self) -> None:
        self.now = self.model.evaluate(self.values, self.free)

    def weighting(self, rows: Bools | None = None) -> Weighting:
        used = self.used if rows is None else self.used & rows
        return robust_weighting(self.now.noise, self.noise_sizes, used, self.now.residuals)

    def costs(self, trials: Floats, weighting: Weighting) -> Floats:
        """χ² with the prior's share, for values [trial, parameter]."""
        of_prior = np.sum((trials[:, self.free] / self.spreads[self.free]) ** 2, axis=1)
        return np.asarray(weighting.squares(self.model.residuals(trials)) + of_prior)

    def information(self, weighting: Weighting) -> Information:
        residuals, jacobian, _ = self.now
        products = weighting.products(
            np.column_stack([jacobian, jacobian @ self.values - residuals])
        )
        return Information(products[:-1, :-1], products[:-1, -1])

    @property
    def covariance(self) -> Floats:
        noise = self.now.noise
        plain = Weighting(noise, self.noise_sizes, self.used / noise.variances(self.noise_sizes))
        return self.information(plain).posterior(self.spreads).covariance

    def descend(self, steps: int = _MOST_STEPS) -> None:
        """Gauss–Newton steps with backtracking, from the values that were evaluated last."""
        for _ in range(steps):
            weighting = self.weighting()
            information = self.information(weighting)
            step = (information.posterior(self.spreads).values - self.values) * self.free
            in_spreads = step[self.free] / self.spreads[self.free]
            if step @ information.matrix @ step + in_spreads @ in_spreads < _CONVERGED:
                return
            trials = self.values + np.append(0, _STEP_SHARES)[:, None] * step
            costs = self.costs(trials, weighting)
            if not (costs < costs[0]).any():
                return
            self.values = trials[np.argmax(costs < costs[0])]
            self.evaluate()

    def take_in(self, rows: Bools, search: Callable[[Floats], None] = lambda _: None) -> None:
        """Add these readings to the fit, those with the best-known phases first.

        When readings have joined, `search` may look beyond the nearest minimum. It is called with
        the covariance as it was without them.
        """
        self.linearise()
        while (waiting := rows & ~self.used).any():
            covariance = self.covariance
            unknown_rad = np.where(waiting, self.model.phase_uncertainty_rad(covariance), np.inf)
            self.used |= unknown_rad <= max(KNOWN_RAD, _NEARLY_AS_KNOWN * unknown_rad.min())
            search(covariance)
            self.descend(_STEPS_WHILE_JOINING)
            if (abs(self.values - self._linearised_at) > self.spreads).any():
                self.linearise()

    def fit_noise(self) -> None:
        self.noise_sizes = self._likeliest_noise(np.array(self._noise_range.most))[0]

    def _likeliest_noise(self, most: Floats) -> tuple[Floats, float]:
        """The sizes up to `most` that make the data most likely, and −ln of that likelihood."""
        residuals, jacobian, noise = self.now
        jacobian = (jacobian * self.spreads)[:, self.free]
        used, least = self.used, np.array(self._noise_range.least)
        if noise.shared:
            used = self.weighting().weights * noise.variances(self.noise_sizes) > _WILD_WEIGHT
        varied, sizes = most > least, least.copy()
        usual = np.log(np.minimum(self._noise_range.usual, most)[varied])
        # Without a prior, a source that has vanished has no gradient and would never come back.
        resumes = np.isfinite(self._noise_range.log_spread) and self.noise_sizes[varied].all()
        start = np.log(self.noise_sizes[varied]) if resumes else usual

        def cost(logs: Floats) -> float:
            sizes[varied] = np.exp(logs)
            of_prior = np.sum(((logs - usual) / self._noise_range.log_spread) ** 2) / 2
            of_data = negative_log_likelihood(noise, sizes, used, residuals, jacobian)
            return float(of_data + of_prior)

        bounds = Bounds(np.log(least[varied]), np.log(most[varied]))
        found = minimize(cost, start, bounds=bounds, options={"ftol": 1e-5})
        return sizes, cost(found.x)

    def shown_noise(self, source: int) -> float:
        """That entry of `noise_sizes`, or 0 if the data are about as likely without it."""
        most = np.array(self._noise_range.most)
        with_it = self._likeliest_noise(most)[1]
        most[source] = self._noise_range.least[source]
        shown = self._likeliest_noise(most)[1] - with_it > _SHOWN_GAIN
        return float(self.noise_sizes[source]) if shown else 0.0

    def drop(self, names: Iterable[str]) -> None:
        """Fix these parameters at 0, and fit the others again."""
        places = self.places(names)
        self.values[places] = self.spreads[places] = 0
        self.evaluate()
        self.descend()

    def chance_of(self, names: Iterable[str], emphasis: float = 1.0) -> float:
        """How often noise alone would take these parameters so far from 0: a Wald test.

        Their χ² counts `emphasis` times.
        """
        places = self.places(names)
        places = places[self.free[places]]
        spreads = self.spreads[places]
        covariance = self.covariance[np.ix_(places, places)] / np.outer(spreads, spreads)
        variances, axes = np.linalg.eigh(covariance)
        seen = variances < _UNMEASURED_VARIANCE
        # The factor 1 − variance takes out the pull of the prior.
        along = (self.values[places] / spreads @ axes)[seen]
        squares = along**2 / (variances * (1 - variances))[seen]
        return float(chdtrc(seen.sum(), emphasis * squares.sum())) if seen.any() else 1.0

    def with_errors(self, of: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """A function of the values, and its standard errors by linear propagation."""
        value, steps = of(self.values), _DIFFERENCE_STEP * np.diag(self.spreads)[self.free]
        if not len(steps):
            return value, np.zeros_like(value)
        gradient = np.array([(of(self.values + step) - value) / step.sum() for step in steps])
        covariance = self.covariance[np.ix_(self.free, self.free)]
        variance = np.einsum("i...,ij,j...->...", gradient, covariance, gradient)
        return value, np.sqrt(np.maximum(variance, 0))

    def left_out_deviations(self) -> Floats:
        """By reading: the standard deviation of its residual, given all other readings."""
        variances, jacobian = self.now.noise.variances(self.noise_sizes), self.now.jacobian
        of_fit = ((jacobian @ self.covariance) * jacobian).sum(axis=1)
        # A reading that is used has drawn the fit towards itself.
        inside = (variances - of_fit).clip(min=variances / 4)
        return np.asarray(np.sqrt(np.where(self.used, inside, variances + of_fit)))
