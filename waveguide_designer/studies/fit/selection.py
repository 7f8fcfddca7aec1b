"""Which parameters a fit keeps, so that a good chip is not "corrected" by its noise.

- A factor is kept unless the data cannot show it, or cannot tell it from an earlier one.
- A smooth correction is kept if it predicts launches that were left out (cross-validation). The
  same score chooses how strongly its prior pulls.
- A named unevenness is kept if it stands out of the noise (backward elimination).

All three work on the linearised fit. A `caution` of 2 demands twice the standard deviations.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...base.arrays import Bools, Floats, Ints
from ...lab.fitting.parameters import DIRECTIONS, FACTORS, coefficients_of
from ...lab.fitting.solver import Information
from .search import ChipFit

NO_EFFECT = "these measurements hardly depend on that"
# A factor is left alone if a tenth of it hardly changes the patterns, or if others mimic all but
# this share of its effect.
_LEAST_EFFECT, _LEAST_DISTINCT = 0.02, 0.1
# Chance takes one of six values this many standard deviations from 0 in one fit of 350.
SIGNIFICANT = 3.5
# With a standard error of this many prior spreads, the data say nothing of a parameter.
_UNSEEN_IN_SPREADS = 3
# An error that costs less similarity than this is not worth a law.
_LEAST_COST = 1e-5
# With more launches than this, several are left out together.
_MOST_FOLDS = 10
# The factors that are tried on the assumed sizes of a smooth correction.
_STRENGTHS = (0.1, 0.3, 1.0, 3.0)
# A correction must raise ln of the probability of the left-out launches by this much. Noise alone
# does that in about one fit of 100. Once the glass has shown one such error, others are likely too.
_FIRST_GAIN, _FURTHER_GAIN = 5.0, 3.0


def screen_factors(fit: ChipFit) -> tuple[dict[str, str], dict[str, str]]:
    """For the factors that the data cannot show, the reason. And the couplings that are tied."""
    reasons: dict[str, str] = {}
    tied: dict[str, str] = {}
    kept: dict[str, Floats] = {}
    for name, place in zip(FACTORS, fit.places(FACTORS), strict=True):
        if not fit.free[place]:
            continue
        effect = fit.now.jacobian[:, place]
        if np.linalg.norm(effect) < _LEAST_EFFECT:
            reasons[name] = NO_EFFECT
        elif not (alike := mimics(effect, kept)):
            kept[name] = effect
        # A bond between two of the angles feels both. Leaving one at 1 would give the other twice
        # the error, and spoil the process for other lattices.
        elif name in DIRECTIONS and (angles := [other for other in alike if other in DIRECTIONS]):
            tied[name] = nearest_direction(name, angles)
        else:
            reasons[name] = f"the data cannot tell it apart from {', '.join(alike)}"
    return reasons, tied


def nearest_direction(name: str, others: Sequence[str]) -> str:
    return min(others, key=lambda other: abs(DIRECTIONS[other] - DIRECTIONS[name]))


def mimics(effect: Floats, effects: Mapping[str, Floats]) -> list[str]:
    """The errors that together look like this one, if any do."""
    if not effects:
        return []
    others, size = np.column_stack(list(effects.values())), np.linalg.norm(effect)
    mix = np.linalg.lstsq(others, effect)[0]
    if np.linalg.norm(effect - others @ mix) > _LEAST_DISTINCT * size:
        return []
    shares = abs(mix) * np.linalg.norm(others, axis=0) / size
    return [name for name, share in zip(effects, shares, strict=True) if share > 0.1]


class CrossValidation:
    """The linearised fit of all launches, and of all but those of each fold."""

    def __init__(self, fit: ChipFit) -> None:
        self.folds: Ints = fit.model.launch_numbers % _MOST_FOLDS
        self.whole = fit.information(fit.weighting())
        self.without: list[Information] = [
            fit.information(fit.weighting(self.folds[fit.model.owner] != fold))
            for fold in range(self.folds.max() + 1)
        ]

    def score(self, spreads: Floats) -> float:
        """ln of the probability of each fold given the others, summed, up to a constant."""
        whole = self.whole.posterior(spreads).log_evidence
        return sum(whole - others.posterior(spreads).log_evidence for others in self.without)


def choose_corrections(
    fit: ChipFit,
    validation: CrossValidation,
    offered: Collection[str],
    expected: Collection[str],
    caution: float,
) -> dict[str, float]:
    """Forward selection of smooth corrections. It returns their strengths, and sets the spreads.

    The `expected` ones are kept without proof, at their assumed sizes or above.
    """
    places = {name: fit.places(coefficients_of(name)) for name in offered}

    # A decay length shapes a correction, and does not grow with its strength.
    is_decay = np.char.endswith(fit.model.names, "_decay")

    def spreads_with(strengths: Mapping[str, float]) -> Floats:
        spreads = fit.spreads.copy()
        for name, own in places.items():
            strength = strengths.get(name, 0.0)
            spreads[own] *= np.where(is_decay[own], strength > 0, strength)
        return spreads

    def best_strength(name: str, chosen: dict[str, float]) -> tuple[float, float]:
        allowed = [each for each in _STRENGTHS if each >= 1 or name not in expected]
        return max((validation.score(spreads_with(chosen | {name: s})), s) for s in allowed)

    chosen = {name: 1.0 for name in offered if name in expected}
    needed = caution**2 * _FIRST_GAIN
    while candidates := {n: best_strength(n, chosen) for n in offered if n not in chosen}:
        name = max(candidates, key=lambda each: candidates[each])
        score, strength = candidates[name]
        change = np.subtract(
            *(
                validation.whole.posterior(spreads_with(each)).values
                for each in (chosen | {name: strength}, chosen)
            )
        )
        if (
            score - validation.score(spreads_with(chosen)) < needed
            or _cost(fit, change) < _LEAST_COST
        ):
            break
        chosen[name], needed = strength, caution**2 * _FURTHER_GAIN
    for name in chosen:
        chosen[name] = best_strength(name, chosen)[1]
    fit.spreads = spreads_with(chosen)
    return chosen


def _cost(fit: ChipFit, change: Floats) -> float:
    """About how much similarity a change of the values would cost an average pattern."""
    return float(np.sum((fit.now.jacobian @ change) ** 2)) / len(fit.model.patterns)


def standard_errors(information: Information, spreads: Floats) -> tuple[Floats, Floats]:
    """Each free parameter's value and standard error, without the pull of its own prior."""
    values, covariance, _ = information.posterior(spreads)
    variances = np.diag(covariance)
    measured = (1 - variances / np.maximum(spreads**2, 1e-300)).clip(1e-9, 1)
    return values / measured, np.sqrt(variances / measured)


def drop_insignificant(
    fit: ChipFit, information: Information, names: Collection[str], caution: float
) -> None:
    """Fix the weakest of `names` at 0, until each that is left stands out of the noise."""
    tested: Bools = np.isin(fit.model.names, list(names))
    while len(places := np.flatnonzero(tested & fit.free)):
        values, errors = (each[places] for each in standard_errors(information, fit.spreads))
        costs = np.sum((fit.now.jacobian[:, places] * values) ** 2, axis=0)
        felt = costs / len(fit.model.patterns) > _LEAST_COST
        seen = errors < _UNSEEN_IN_SPREADS * fit.spreads[places]
        deviations = abs(values) / errors * felt * seen
        if deviations.min() >= caution * SIGNIFICANT:
            break
        fit.spreads[places[deviations.argmin()]] = 0
    fit.values = information.posterior(fit.spreads).values
