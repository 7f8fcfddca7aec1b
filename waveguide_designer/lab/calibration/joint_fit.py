"""All rows of a test chip in one fit, with the lab's noise and scatter found along the way.

Each row's variance is that of its two readings, of the scatter between waveguides and between
couplers, and of what two coupled modes leave out. The first three are chosen to make the data most
likely. Rows are weighted as under Student's t, so that a few wrong ones do not pull the rest.
"""

import copy
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import chdtrc

from ...base.arrays import Bools, Floats, Ints
from .unknowns import Unknowns

# Relative and absolute noise of a reading, scatter of β in 1/mm, and that of ln C.
_NOISES = np.array([0.02, 0.01, 0.004, 0.01])
_LEAST_NOISES = np.array([1e-3, 1e-3, 2e-5, 1e-4])
_FREEDOM = 6
# A row joins once its angles are known to this many radians, so that it cannot wrap.
_KNOWN_RAD = 0.3
_MISFIT_DEVIATIONS, _SMALLEST_MISFIT = 4.5, 0.03
_MOST_STEPS = 12
# A departure from an even glass is kept if chance would give it less often than this.
_CHANCE = 0.004
# Two modes describe a pair the worse, the nearer its coupling comes to the binding of a mode.
_STRONG_PAIR, _IMBALANCE_SHARE, _DESIGN_SHARE = 0.15, 0.05, 0.025
_PROBE_PER_MM = 0.002


class JointFit:
    """The most likely `values` of the unknowns, given the measured `cross` fractions."""

    def __init__(self, unknowns: Unknowns, cross: Floats, tick: Callable[[], None]) -> None:
        self.unknowns, self.cross, self._tick = unknowns, cross, tick
        self.values = np.zeros(len(unknowns.spreads))
        self.free: Bools = unknowns.spreads > 0
        self.used: Bools = np.ones(len(cross), dtype=bool)
        self.noises = _NOISES.copy()

    def start_at(self, key: str, number: int, value: float) -> None:
        """Set one unknown, in its own unit."""
        place = self.unknowns.at[key][number]
        self.values[place] = value / self.unknowns.spreads[place]

    def copy(self) -> "JointFit":
        twin = copy.copy(self)
        twin.values, twin.free, twin.used = self.values.copy(), self.free.copy(), self.used.copy()
        return twin

    def climb(self, rows: Bools) -> None:
        """Take in these rows, one rung at a time."""
        pieces = self.unknowns.pieces
        self._linearise()
        while (waiting := rows & ~self.used).any():
            turns = np.exp(self._rates[0]) * pieces.length_mm
            done = np.cumsum(turns / pieces.summed(turns)[pieces.row_of]) - pieces.row_of
            between = (abs(done - 0.5) < 0.45) * pieces.length_mm
            doubts = [
                np.sqrt(((angles @ self.covariance) * angles).sum(axis=1))
                for weights, slopes in zip((turns, between), self._slopes, strict=True)
                for angles in [pieces.summed(weights[:, None] * slopes)]
            ]
            doubt = np.where(waiting, np.hypot(*doubts), np.inf)
            self.used |= doubt <= max(_KNOWN_RAD, 1.15 * doubt.min())
            self._descend(4)
            if abs(self.values - self._around).max() > 1:
                self._linearise()

    @property
    def badness(self) -> float:
        """How far all rows lie from the fit, for comparing fits from different starts."""
        return float(np.log1p(((self.cross - self.fitted) / _SMALLEST_MISFIT) ** 2).mean())

    def settle(self, rounds: int = 3) -> None:
        """Fit the unknowns and the noises in turn, leaving out the rows that do not fit."""
        for _ in range(rounds):
            self._linearise()
            self._descend(_MOST_STEPS)
            self.noises = self._likeliest(_NOISES, 20 * _NOISES)
            self.used = ~self.misfits
            self._descend(_MOST_STEPS)

    def drop(self, own: Ints) -> None:
        """Fix these unknowns at 0."""
        self.values[own], self.free[own] = 0, False
        self._descend(_MOST_STEPS)

    def drop_unless_shown(self, key: str, first: int = 0, share: float = 1.0) -> bool:
        """Fix the unknowns of `key` from number `first` on at 0, if chance explains them.

        A `share` above 1 counts their evidence so many times, and so keeps them more readily.
        """
        own = self.unknowns.at[key][first:]
        own = own[self.free[own]]
        # What the data alone say, without the pull of the prior.
        variances, axes = np.linalg.eigh(self.covariance[np.ix_(own, own)])
        seen = variances < 0.9
        squares = (self.values[own] @ axes)[seen] ** 2 / (variances * (1 - variances))[seen]
        if seen.any() and chdtrc(seen.sum(), share * squares.sum()) < _CHANCE:
            return False
        self.drop(own)
        return True

    def with_errors(self, of: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """A function of the unknowns, and its standard errors."""
        value, steps = of(self.values), 1e-4 * np.eye(len(self.values))[self.free]
        slopes = np.array([(of(self.values + step) - value) / 1e-4 for step in steps])
        covariance = self.covariance[np.ix_(self.free, self.free)]
        return value, np.sqrt(np.einsum("i...,ij,j...->...", slopes, covariance, slopes))

    def turn_of(self, row: int) -> tuple[float, float]:
        """∫C dz of one row, and its standard error."""
        pieces = self.unknowns.pieces
        turns = np.exp(self._rates[0]) * pieces.length_mm * (pieces.row_of == row)
        slopes = turns @ self._slopes[0]
        return float(turns.sum()), math.sqrt(slopes @ self.covariance @ slopes)

    def _linearise(self) -> None:
        """The rates are linear in nearly all unknowns, so their slopes serve for many steps."""
        self._around, self._there = self.values.copy(), self.unknowns.rates(self.values)
        self._slopes = np.zeros((2, self._there.shape[1], len(self.values)))
        for number in np.flatnonzero(self.free):
            moved = self.values + 1e-4 * (np.arange(len(self.values)) == number)
            self._slopes[..., number] = 1e4 * (self.unknowns.rates(moved) - self._there)[:2].clip(
                -1e-3, 1e-3
            )
        self._evaluate()
        self._tick()

    def _rates_at(self, values: Floats) -> Floats:
        return np.asarray(self._there[:2] + self._slopes @ (values - self._around))

    def _evaluate(self) -> None:
        pieces = self.unknowns.pieces
        self._rates = log_rate, delta = self._rates_at(self.values)
        rate = np.exp(log_rate.clip(max=5))
        self.fitted, by_log, by_delta = pieces.cross_fractions(rate, delta)
        self._jacobian = self.free * pieces.summed(
            by_log[:, None] * self._slopes[0] + by_delta[:, None] * self._slopes[1]
        )
        # Scatter can turn a fringe by much, so its curvature counts too.
        probes = delta + np.array([[-_PROBE_PER_MM], [_PROBE_PER_MM]])
        lower, higher = abs(pieces.light(np.stack([rate] * 2), probes)[1][-1]) ** 2
        self._by_scatter = (
            (higher - lower) / (2 * _PROBE_PER_MM),
            (higher + lower - 2 * self.fitted) / _PROBE_PER_MM**2,
        )
        self._by_coupling = pieces.summed(by_log)
        process = self.unknowns.base
        per_binding_mm = 2 * process.wavenumber_per_um * process.law_at(0).decay_um ** 2 / 1000
        like_design = np.array([row.purpose == "design" for row in pieces.rows])
        strength = _STRONG_PAIR * pieces.summed(abs(by_log) * (rate * per_binding_mm) ** 3)
        self._left_out = (strength + _DESIGN_SHARE * like_design) ** 2
        share = _IMBALANCE_SHARE * (1 if self.unknowns.is_exact else 3)
        self._left_out += (share * pieces.summed(by_delta * self._there[2])) ** 2

    def _variances(self, noises: Floats) -> Floats:
        relative, absolute, scatter, coupling = noises**2
        fraction, (slope, curvature) = (self.fitted + self.cross) / 2, self._by_scatter
        # δ is half the difference of two waveguides' errors.
        return np.asarray(
            2 * relative * (fraction * (1 - fraction)) ** 2
            + absolute
            + slope**2 * scatter / 2
            + 0.75 * (curvature * scatter / 2) ** 2
            + self._by_coupling**2 * coupling
            + self._left_out
        )

    @property
    def _weights(self) -> Floats:
        variances = self._variances(self.noises)
        spread = _FREEDOM * variances + (self.cross - self.fitted) ** 2
        return np.asarray(self.used * (_FREEDOM + 1) / spread)

    @property
    def covariance(self) -> Floats:
        """Of `values`. An unknown that is fixed has none."""
        weighted = self._jacobian.T * (self.used / self._variances(self.noises))
        inverse = np.linalg.inv(weighted @ self._jacobian + np.eye(len(self.values)))
        return np.asarray(inverse * np.outer(self.free, self.free))

    def _descend(self, steps: int) -> None:
        for _ in range(steps):
            self._evaluate()
            weights = self._weights
            weighted = self._jacobian.T * weights

            def cost(values: Floats, weights: Floats = weights) -> float:
                log_rate, delta = self._rates_at(values)
                cross = self.unknowns.pieces.light(np.exp(log_rate.clip(max=5)), delta)[1][-1]
                return float(weights @ (abs(cross) ** 2 - self.cross) ** 2 + values @ values)

            pull = weighted @ (self.cross - self.fitted) - self.values
            step = np.linalg.solve(weighted @ self._jacobian + np.eye(len(pull)), pull)
            if step @ pull < 0.05:
                return
            now = weights @ (self.fitted - self.cross) ** 2 + self.values @ self.values
            trials = (self.values + step / 3**n for n in range(5))
            self.values = next((trial for trial in trials if cost(trial) < now), self.values)
        self._evaluate()

    def _surprise(self, noises: Floats) -> float:
        """−ln of the data's likelihood, with the unknowns integrated out."""
        variances, jacobian = self._variances(noises)[self.used], self._jacobian[self.used]
        squares = (self.cross - self.fitted)[self.used] ** 2 / variances
        known = jacobian.T / variances @ jacobian + np.eye(len(self.values))
        misses = 10.5 * np.log1p(squares / 20).sum()
        return float(misses + (np.log(variances).sum() + np.linalg.slogdet(known)[1]) / 2)

    def _likeliest(self, start: Floats, highest: Floats) -> Floats:
        def surprise(logs: Floats) -> float:
            return self._surprise(np.exp(logs))

        bounds = Bounds(np.log(_LEAST_NOISES), np.log(highest))
        return np.exp(minimize(surprise, np.log(np.minimum(start, highest)), bounds=bounds).x)

    def shown_noise(self, number: int) -> float:
        """That entry of `noises`, or 0 if the data are about as likely without it."""
        highest = np.where(np.arange(len(_NOISES)) == number, _LEAST_NOISES, 20 * _NOISES)
        gain = self._surprise(self._likeliest(self.noises, highest)) - self._surprise(self.noises)
        return float(self.noises[number]) * (gain > 2)

    @property
    def misfits(self) -> Bools:
        """The rows that lie too far from what the others predict."""
        variances = self._variances(self.noises)
        doubt = ((self._jacobian @ self.covariance) * self._jacobian).sum(axis=1)
        spread = np.sqrt(
            np.where(self.used, (variances - doubt).clip(variances / 4), variances + doubt)
        )
        return np.asarray(
            abs(self.cross - self.fitted)
            > np.maximum(_MISFIT_DEVIATIONS * spread, _SMALLEST_MISFIT)
        )

    @property
    def scatter(self) -> float:
        """The typical miss of a coupler's cross fraction. Interferometers scatter more."""
        couplers = [not row.arm_bend_mm for row in self.unknowns.pieces.rows]
        misses = abs(self.cross - self.fitted)[couplers]
        return float(np.quantile(misses, 0.68)) if len(misses) else math.inf
