"""The search for a process's errors: a scan, a least-squares fit, and a choice of what to keep."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import least_squares

from ...base.arrays import Bools, Floats
from ...lab.estimate import covariance
from ..process_errors import BUDGETED, DIRECTIONS, FACTORS, UNEVEN
from .measured_chips import MeasuredChips, evened
from .noise import Noise

# Every error is fitted in units of a usual size, from its neutral value.
UNITS = dict.fromkeys(FACTORS, 0.1) | {name: each.assumed for name, each in UNEVEN.items()}
_RANGES = (
    dict.fromkeys(FACTORS, (-5.0, 6.0))
    | dict.fromkeys(UNEVEN, (-8.0, 8.0))
    | {"wavelength": (-1.0, 1.0), "speed_curve": (-5.0, 5.0)}
)
_STEP, _SAME_SLOPES = 1e-3, 0.05
# In a long array the pattern repeats itself when the coupling changes by about a tenth.
_SCAN = np.array([0, *np.linspace(0.3, 2.4, 8), *-np.linspace(0.3, 2.1, 7)])
# An error is left alone if it hardly changes the patterns, or if others mimic all but this share.
_LEAST_EFFECT, _LEAST_DISTINCT = 0.002, 0.1
# Chance takes one of six values this many standard deviations from 0 in one fit of 350.
_SUPPORTED = 3.5
# An unevenness that costs less similarity than this is not worth a law.
_LEAST_COST = 1e-5
_MOST_ROUNDS = 15
NO_EFFECT = "it hardly changes these measurements"


@dataclass(frozen=True, eq=False)
class Trial:
    """The `free` errors at the values `x`, with the `tied` ones following them."""

    chips: MeasuredChips
    free: list[str]
    tied: dict[str, str]
    x: Floats
    # For each error, its value and its slope where slopes were last taken.
    known: dict[str, tuple[float, Floats]] = field(default_factory=dict)

    def errors(self, x: Floats | None = None) -> dict[str, float]:
        units = dict(zip(self.free, (self.x if x is None else x).tolist(), strict=True))
        units |= {name: units[other] for name, other in self.tied.items()}
        return {name: (name in FACTORS) + value * UNITS[name] for name, value in units.items()}

    def misses(self, x: Floats) -> Floats:
        return np.asarray(evened(self.chips.expected(self.errors(x))) - evened(self.chips.shares))

    def slopes(self, x: Floats) -> Floats:
        """[row, free error]. Those that were taken close to these values serve again."""
        units, known = dict(zip(self.free, x.tolist(), strict=True)), self.known
        moved = (abs(units.get(name, 0) - value) for name, (value, _) in known.items())
        if not known or max(moved) > _SAME_SLOPES:
            start, *others = (
                evened(self.chips.expected(self.errors(x + step), rough=True))
                for step in _STEP * np.eye(len(x) + 1, len(x), -1)
            )
            known.clear()
            for name, other in zip(self.free, others, strict=True):
                known[name] = units[name], (other - start) / _STEP
        return np.column_stack([known[name][1] for name in self.free])

    def only(self, names: Sequence[str], x: Floats) -> "Trial":
        return replace(self, free=list(names), x=x)

    @property
    def at_a_bound(self) -> bool:
        return any(
            np.isclose(x, _RANGES[n], atol=0.01).any()
            for n, x in zip(self.free, self.x, strict=True)
        )


def scanned_start(chips: MeasuredChips, names: Sequence[str]) -> Trial:
    """A large error lies beyond a local minimum, so look along each in turn, and then once more."""
    axes = {name: UNITS[name] * _SCAN for name in BUDGETED if name in names}
    if set(names) & set(DIRECTIONS):
        # A stretch is much like an error of the coupling, and would only stand in for it.
        axes.pop("depth_stretch", None)
        axes = {"coupling": np.log1p(0.1 * _SCAN)} | axes
    best, lowest = dict.fromkeys(axes, 0.0), np.inf
    # The axis that gains most goes first, or another error would stand in for the true one.
    for _ in range(len(axes) and 3):
        sizes = {
            name: np.concatenate(
                [axis if other == name else 0 * axis + best[name] for other, axis in axes.items()]
            )
            for name in axes
        }
        costs = chips.scanned(sizes)
        best = {name: float(values[costs.argmin()]) for name, values in sizes.items()}
        if costs.min() > 0.7 * min(lowest, costs[0]):
            break
        lowest = costs.min()
    best |= dict.fromkeys(DIRECTIONS, float(np.expm1(best.get("coupling", 0.0))))
    return Trial(chips, list(names), {}, np.array([best.get(n, 0.0) / UNITS[n] for n in names]))


def screened(trial: Trial) -> tuple[Trial, dict[str, str]]:
    """Without the errors that the data cannot show, and the reason for each of those."""
    reasons: dict[str, str] = {}
    tied: dict[str, str] = {}
    kept: dict[str, Floats] = {}
    for name, effect in zip(trial.free, trial.slopes(trial.x).T, strict=True):
        if np.linalg.norm(effect) < _LEAST_EFFECT:
            reasons[name] = NO_EFFECT
        elif name in UNEVEN or not (alike := mimics(effect, kept)):
            kept[name] = effect
        # A bond between two of the angles feels both. Leaving one at 1 would give the other twice
        # the error, and spoil the process for other lattices.
        elif name in DIRECTIONS and (angles := [other for other in alike if other in DIRECTIONS]):
            tied[name] = min(angles, key=lambda other: abs(DIRECTIONS[other] - DIRECTIONS[name]))
        else:
            reasons[name] = f"the data cannot tell it apart from {', '.join(alike)}"
    x = trial.x[np.isin(trial.free, list(kept))]
    # The slope of a coupling that another follows is no longer the one that was taken.
    known = {} if tied else {name: trial.known[name] for name in kept}
    return Trial(trial.chips, list(kept), tied, x, known), reasons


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


def fitted(
    trial: Trial, weigh: Callable[[Floats], Floats] = np.asarray, pull: float = 0.0
) -> tuple[Trial, Floats, Floats]:
    """The best values, with their misses and slopes as they are before `weigh`.

    A `pull` towards 0 keeps errors that look alike from growing against each other.
    """
    last: dict[str, Floats] = {}

    def misses(x: Floats) -> Floats:
        last["tried"] = trial.misses(x + shift)
        return np.append(weigh(last["tried"]), pull * (x + shift))

    def slopes(x: Floats) -> Floats:
        last.update(misses=last["tried"], slopes=trial.slopes(x + shift))
        return np.vstack([weigh(last["slopes"]), pull * np.eye(len(x))])

    if not trial.free:
        left = trial.misses(trial.x)
        return trial, left, np.zeros((len(left), 0))
    low, high = np.transpose([_RANGES[name] for name in trial.free])
    # The first step is as long as the start is far from 0, so the start is moved to 1.
    shift = trial.x.clip(low + 0.01, high - 0.01) - 1
    fit = least_squares(
        misses,
        np.ones(len(shift)),
        slopes,
        bounds=(low - shift, high - shift),
        ftol=3e-3,
        xtol=2e-4,
        max_nfev=_MOST_ROUNDS,
    )
    return trial.only(trial.free, fit.x + shift), last["misses"], last["slopes"]


def variances(slopes: Floats, misses: Floats) -> Floats:
    """For whitened data: by the model of the noise, or by the misses if they say more."""
    modelled = np.sum(np.linalg.pinv(slopes, rcond=1e-12) ** 2, axis=1)
    return np.asarray(np.maximum(modelled, np.diag(covariance(slopes, misses))))


def supported(trial: Trial, misses: Floats, slopes: Floats, noise: Noise) -> Trial:
    """Drop the weakest unevenness until each that is left stands out of the noise."""
    whiten, names = noise.whitening(), np.array(trial.free)
    white, target = whiten(slopes), whiten(slopes @ trial.x - misses)
    kept = np.ones(len(names), dtype=bool)
    # Beside the couplings, which it mimics, the wavelength too must earn its place.
    always = [n for n in FACTORS if n != "wavelength" or not set(names) & set(DIRECTIONS)]
    while True:
        x = np.linalg.lstsq(white[:, kept], target)[0]
        strength = abs(x) / np.sqrt(variances(white[:, kept], white[:, kept] @ x - target))
        cost = np.sum((slopes[:, kept] * x) ** 2, axis=0) / len(trial.chips.observations)
        strength = np.where(np.isin(names[kept], always), np.inf, strength * (cost > _LEAST_COST))
        if strength.min(initial=np.inf) >= _SUPPORTED:
            return trial.only(names[kept].tolist(), x)
        kept[np.flatnonzero(kept)[strength.argmin()]] = False


def held_out(trial: Trial, rows: Bools, misses: Floats, slopes: Floats, noise: Noise) -> Floats:
    """The similarity of each observation, with the errors as the other launches alone give them.

    Those follow from one Gauss–Newton step away from the fit to all launches.
    """
    chips, expected = trial.chips, np.zeros(len(rows))
    low, high = np.reshape([_RANGES[name] for name in trial.free], (-1, 2)).T
    for launch in range(chips.launch_numbers.max() + 1):
        others = chips.launch_numbers[chips.owner[rows]] != launch
        whiten = noise.whitening(others)
        # An error that the other launches cannot see goes back to 0.
        white = np.vstack([whiten(slopes[others]), 0.1 * np.eye(len(trial.x))])
        step = np.linalg.lstsq(white, np.append(whiten(misses[others]), 0.1 * trial.x))[0]
        expected += chips.expected(trial.errors((trial.x - step).clip(low, high)), launch)
    return chips.similarities(expected)
