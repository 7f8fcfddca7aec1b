"""The search from far away, where the start process may be wrong by a factor of two.

The light at the output is periodic in ∫C dz, so χ² has many minima. Short chips have few, and join
the fit first. Whenever chips join whose phases are still uncertain, χ² is scanned along each of the
main parameters, and the solver descends from the deepest valleys.
"""

from collections.abc import Mapping

import numpy as np

from ...base.arrays import Floats
from ...lab.fitting.noise import NoiseSizes, Weighting
from ...lab.fitting.parameters import BUDGETED, FACTORS
from ...lab.fitting.solver import KNOWN_RAD, Fit, NoiseRange
from .measured_chips import MeasuredChips

_NOISE = NoiseRange(
    usual=NoiseSizes(0.03, 0.001, 0.005, 0.003, 0.01),
    least=NoiseSizes(1e-4, 1e-6, 1e-5, 1e-6, 1e-5),
    most=NoiseSizes(1.0, 0.1, 0.3, 0.1, 0.1),
    log_spread=1.2,
)
# During the search the noise is taken to be that of a poor chip, so that no valley looks deeper
# than real data could make it.
_SEARCH_NOISE = NoiseSizes(0.1, 0.003, 0.04, 0, 0)
_SCANNED = ("level_0", "steepness_0", "shift_0", "shift_linear", *FACTORS, *BUDGETED)
# A scan reaches so many standard deviations, in steps that turn the light by so many radians.
_SCAN_REACH, _SCAN_STEP_RAD, _MOST_POINTS = 2.2, 0.3, 96
# So many valleys are followed, as long as they lie within this factor of the deepest in χ².
_MOST_VALLEYS, _RIVAL_FACTOR, _STEPS_IN_A_VALLEY = 4, 1.6, 5
# The scans are repeated while they lower χ² to this share.
_MOST_ROUNDS, _WORTH_REPEATING = 3, 0.8
# The fit has settled once the noise of a typical reading changes by less than this in its
# logarithm.
_MOST_SETTLING_ROUNDS, _SETTLED = 6, 0.15
# The sliced model gets a change of the light wrong by about this share of it.
_ERROR_OF_A_CHANGE = 0.03
# Values that give no valid process are multiplied by this until they do.
_DRAWN_BACK = 0.9


class ChipFit(Fit):
    """The most probable glass, given the patterns of `MeasuredChips`."""

    model: MeasuredChips

    def __init__(self, model: MeasuredChips, spreads: Mapping[str, float]) -> None:
        super().__init__(model, spreads, _NOISE, len(model.owner))

    def linearise(self) -> None:
        self._keep_valid()
        super().linearise()

    def correct(self) -> None:
        """Make the predictions at the present values the layout model's own."""
        self._keep_valid()
        moved = self.values - self.model.corrected_at
        change = abs(self.now.jacobian @ moved).max()
        # The layout model is slow, and is run again only if the error since could show in the
        # noise.
        if moved[~self.free].any() or not _ERROR_OF_A_CHANGE * change < self._typical_noise() / 10:
            self.model.correct(self.values)
        self.evaluate()

    def _keep_valid(self) -> None:
        """Draw back towards the start while no process has these values, as for wrong data."""
        while not self.model.is_valid(self.values, self.free):
            self.values = _DRAWN_BACK * self.values

    def search(self) -> None:
        """Find the deepest minimum, starting from `values`."""
        self.noise_sizes, self.used[:] = np.array(_SEARCH_NOISE), False
        # Chips that have not joined yet need not be run at every step.
        self.model.running, self.model.is_searching = self.used, True
        self.take_in(~self.used, self._scan)
        self.model.is_searching = False

    def descend_from_nearby(self) -> None:
        """Go to the minimum that `values` lie close to."""
        self.noise_sizes = np.array(_SEARCH_NOISE)
        self.refine(new_derivatives=True)

    def refine(self, *, new_derivatives: bool = False) -> None:
        """Descend, with predictions that are the layout model's own at the present values."""
        if new_derivatives:
            self.linearise()
        else:
            self.correct()
        self.descend()

    def settle(self) -> None:
        """Fit the noise, the scatter of each chip's waveguides, and the values in turn."""
        self.model.allow_for_scatter(self.values)
        self.evaluate()
        for round_ in range(_MOST_SETTLING_ROUNDS):
            before = self.noise_sizes
            self.fit_noise()
            self.descend()
            self.follow_scatter()
            self.refine(new_derivatives=round_ == 1)
            if (
                round_
                and abs(np.log(self._typical_noise() / self._typical_noise(before))) < _SETTLED
            ):
                break
        self.fit_noise()

    def follow_scatter(self) -> None:
        errors = self.weighting().likeliest_errors(self.now.residuals)
        self.model.allow_for_scatter(self.values, errors)
        self.evaluate()

    def _typical_noise(self, sizes: Floats | None = None) -> float:
        variances = self.now.noise.variances(self.noise_sizes if sizes is None else sizes)
        informative = self.now.noise.informative
        return float(np.sqrt(np.median(variances[informative] if informative.any() else variances)))

    def _scan(self, covariance: Floats) -> None:
        """`covariance` is that before the latest chips joined."""
        self.evaluate()
        noise = self.now.noise
        weighting = Weighting(
            noise, self.noise_sizes, self.used / noise.variances(self.noise_sizes)
        )
        for _ in range(_MOST_ROUNDS):
            if not len(valleys := self._valleys(covariance, weighting)):
                return
            if np.array_equal(valleys, self.values[None]):
                return
            before, ends = self.costs(self.values[None], weighting)[0], []
            for start in valleys:
                self.values = start
                self.evaluate()
                self.descend(_STEPS_IN_A_VALLEY)
                ends.append(self.values)
            costs = self.costs(np.array(ends), weighting)
            self.values = ends[costs.argmin()]
            self.evaluate()
            if costs.min() > _WORTH_REPEATING * before:
                return

    def _valleys(self, covariance: Floats, weighting: Weighting) -> Floats:
        """The deepest points [valley, parameter] of all scans, or none if no scan is needed."""
        trials, is_end = [], []
        for place in self.places(_SCANNED):
            if not self.free[place]:
                continue
            # The other parameters follow, so that the chips that were fitted before stay so.
            direction = covariance[place] / np.sqrt(covariance[place, place])
            turns_rad = self.model.phase_uncertainty_rad(np.outer(direction, direction))
            if (turn_rad := turns_rad[self.used].max()) > KNOWN_RAD:
                side = min(int(_SCAN_REACH * turn_rad / _SCAN_STEP_RAD), _MOST_POINTS // 2)
                places = _SCAN_REACH * (np.arange(-side, side + 1) / side)
                trials.append(self.values + places[:, None] * direction)
                is_end.append(abs(places) == _SCAN_REACH)
        if not trials:
            return np.zeros((0, len(self.values)))
        points, at_end = np.vstack(trials), np.hstack(is_end)
        costs = self.costs(points, weighting)
        is_valley = ~at_end & (costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1))
        is_valley[costs.argmin()] = True
        deepest = np.flatnonzero(is_valley & (costs < _RIVAL_FACTOR * costs.min() + 1))
        deepest = deepest[np.argsort(costs[deepest])]
        distinct = np.sort(np.unique(points[deepest].round(12), axis=0, return_index=True)[1])
        return np.asarray(points[deepest[distinct[:_MOST_VALLEYS]]])
