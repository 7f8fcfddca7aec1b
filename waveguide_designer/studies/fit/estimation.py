"""One estimate of the glass from a start process: the search, the noise, and what to keep."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Complexes, Floats
from ...errors import InputError
from ...glass.process import Process
from ...glass.rates import gains_of, imbalance_per_mm
from ...glass.terms import overlap_per_rate_mm
from ...lab.fitting import parameters
from ...lab.fitting.parameters import DIRECTIONS, PARAMETERS, SMOOTH, UNEVEN, Parameter
from .measured_chips import MeasuredChips
from .observation import Pattern, similarities
from .search import ChipFit
from .selection import (
    NO_EFFECT,
    CrossValidation,
    choose_corrections,
    drop_insignificant,
    mimics,
    nearest_direction,
    screen_factors,
    standard_errors,
)

# Two launches to fit an unevenness, and one to check it.
FEWEST_LAUNCHES = 3
# The prior of ln C covers a factor of three. Other named errors get twice their assumed size.
_COUPLING_SPREAD, _NAMED_SPREAD = 0.5, 2
# A start whose ln C is off by more than this is not the lab's glass at all.
_FAR = np.log(1.2)
# In an unknown glass these corrections are certain to be needed.
_OF_UNKNOWN_GLASS = (
    parameters.COUPLING_LAW,
    parameters.NEIGHBOUR_SHIFT,
    parameters.FACET_OVERLAP,
)
# So are these errors, each with the higher terms of its law, wherever the chips measure them.
_UNEVENNESS_OF_ANY_GLASS = {
    "gradient_per_mm": ("depth_curve_per_mm", parameters.DEPTH_LAW),
    "speed_curve": (parameters.SPEED_LAW,),
    "depth_stretch": (),
}
# The named factors on the coupling already do what these do.
_LIKE_THE_FACTORS = ("level_0", "level_1", "level_2")
# An error counts as measured once its 95 % margin is under this share of its assumed size.
_MEASURED_WITHIN = 0.3
# A second start meets the first fit's couplings to about this share.
_MET_WITHIN = 0.003
MARGIN_IN_ERRORS = 2
# What to keep is chosen up to so many times, and first by so many times the standard deviations.
_MOST_CHOICES, _FIRST_CAUTION = 3, 3
_SHARE = Parameter("", 0, " %")


@dataclass(frozen=True, eq=False)
class Estimation:
    """A finished fit, with what was left out of it and why.

    `measured` names the errors that the data fix well, even if at 0. For each pattern, `after`
    holds the fitted intensities, and `held_out` those that the other launches predict.
    """

    fit: ChipFit
    undetermined: dict[str, str]
    corrections: dict[str, float]
    measured: set[str]
    after: list[Floats]
    held_out: list[Floats]

    @property
    def checked(self) -> list[Floats]:
        """The intensities to judge the fit by. One launch of two cannot predict the other."""
        return self.held_out if self.fit.model.launches >= FEWEST_LAUNCHES else self.after

    @property
    def checked_similarity(self) -> float:
        """The mean over the patterns, with a threshold allowed for."""
        patterns = self.fit.model.patterns
        return float(similarities(patterns, self.checked, allow_for_threshold=True).mean())


def estimate(
    patterns: Sequence[Pattern],
    start: Process,
    errors: Collection[str],
    tick: Callable[[], None],
    *,
    smooth: bool,
    earlier: Estimation | None = None,
) -> Estimation:
    """Fit the named `errors`, and with `smooth` the smooth corrections too.

    An `earlier` estimate of the same patterns, from another start, saves the search.
    """
    chips = MeasuredChips(patterns, start, tick)
    offered = [*dict.fromkeys(each.words for each in SMOOTH.values())] if smooth else []
    if chips.launches < FEWEST_LAUNCHES:
        offered = [name for name in offered if name in _OF_UNKNOWN_GLASS]
    if chips.are_parallel:
        # Which of two parallel waveguides is written first follows from the direction between them.
        # A shift by the order is then an imbalance plus a neighbour shift, and those are fitted.
        offered = [name for name in offered if name != parameters.ORDER_SHIFT]
    spreads = {name: each.assumed for name, each in SMOOTH.items() if each.words in offered}
    spreads |= dict.fromkeys(_LIKE_THE_FACTORS, 0.0)
    spreads |= {name: _NAMED_SPREAD * PARAMETERS[name].assumed for name in errors}
    spreads |= {name: _COUPLING_SPREAD for name in errors if name in DIRECTIONS}

    fit = _continued(chips, spreads, earlier.fit) if earlier else _searched(chips, spreads)
    is_unknown_glass = bool(earlier) or _largest_change_of_log_coupling(fit) > _FAR
    undetermined = _without_unseen_factors(fit, follow=is_unknown_glass)
    if not any(fit.now.jacobian[:, fit.places(errors)].any(axis=0) & fit.free[fit.places(errors)]):
        listed = "; ".join(f"{name}: {undetermined.get(name, NO_EFFECT)}" for name in errors)
        raise InputError(
            f"the measurements fix none of the errors ({listed}). Measure other launches."
        )
    fit.descend()
    fit.settle()

    expected = _expected(fit) if is_unknown_glass else set()
    # Beside the couplings, which it mimics, the wavelength too must earn its place.
    doubtful = [*UNEVEN, *["wavelength"] * bool(DIRECTIONS.keys() & errors)]
    doubtful = [name for name in doubtful if fit.free[fit.places([name])].all()]
    all_spreads, kept = fit.spreads, np.zeros(0, dtype=bool)
    # With everything free, parameters that look alike drift far against each other, and a linear
    # model from there favours where it stands. So the first choice keeps only what is beyond doubt,
    # and the later ones test the rest from there.
    for round_ in range(_MOST_CHOICES):
        caution = 1 if round_ or is_unknown_glass else _FIRST_CAUTION
        if round_:
            fit.spreads = all_spreads
            fit.linearise()
        validation = CrossValidation(fit)
        corrections = choose_corrections(fit, validation, offered, expected, caution)
        all_errors = standard_errors(validation.whole, fit.spreads)[1][fit.places(doubtful)]
        margins = dict(zip(doubtful, (MARGIN_IN_ERRORS * all_errors).tolist(), strict=True))
        drop_insignificant(fit, validation.whole, {*doubtful} - expected, caution)
        measured = {n for n in doubtful if margins[n] < _MEASURED_WITHIN * PARAMETERS[n].assumed}
        reasons = _reasons_for_dropping(fit, margins, measured)
        fit.refine()
        if np.array_equal(fit.free, kept):
            break
        kept = fit.free
        fit.follow_scatter()
        fit.fit_noise()
        fit.descend()
    undetermined |= reasons
    # The terms of a speed law or a depth law are correlated, so each can be uncertain although
    # their sum is well known. A law whose shape was fitted therefore counts as measured.
    measured |= {
        error for error, terms in _UNEVENNESS_OF_ANY_GLASS.items() if corrections.keys() & terms
    }
    fit.correct()
    after = [each[0] for each in chips.intensities(fit.values[None])]
    return Estimation(fit, undetermined, corrections, measured, after, _held_out(fit))


def _expected(fit: ChipFit) -> set[str]:
    """What an unknown glass is sure to have, and so needs no proof, as far as the chips show it.

    No glass is exactly even. Its best estimate serves the next chip better than 0 does.
    """
    expected, deviations = set(_OF_UNKNOWN_GLASS), np.sqrt(np.diag(fit.covariance))
    # Cores are least symmetric along the writing beam.
    if np.any(abs(fit.model.pairs_um.imag) > abs(fit.model.pairs_um.real)):
        expected.add(parameters.IMBALANCE)
    for name, with_it in _UNEVENNESS_OF_ANY_GLASS.items():
        (place,) = fit.places([name])
        if (
            fit.model.launches >= FEWEST_LAUNCHES
            and 0 < deviations[place] < PARAMETERS[name].assumed / 2
        ):
            expected |= {name, *with_it}
    return expected


def _searched(chips: MeasuredChips, spreads: dict[str, float]) -> ChipFit:
    """The fit in its deepest minimum."""
    couplings = [name for name in DIRECTIONS if name in spreads]
    first = dict(spreads)
    if couplings:
        first["wavelength"] = 0
    if len(couplings) == len(DIRECTIONS):
        # A wrong start is wrong at all angles alike, which takes one scan and not three.
        first |= {name: PARAMETERS[name].assumed for name in couplings}
        first["level_0"] = _COUPLING_SPREAD
    fit = ChipFit(chips, first)
    fit.search()
    (common,) = fit.places(["level_0"])
    fit.values[fit.places(couplings)] += fit.values[common]
    fit.values[common] = 0
    was_free = fit.free
    fit.spreads = np.array([spreads.get(name, 0.0) for name in chips.names])
    if (fit.free & ~was_free).any():
        fit.linearise()
    else:
        fit.correct()
    return fit


def _continued(chips: MeasuredChips, spreads: dict[str, float], earlier: ChipFit) -> ChipFit:
    """The fit from the earlier one's uneven glass, with laws that give its Hamiltonian."""
    fit = ChipFit(chips, spreads)
    of_pairs = [parameters.COUPLING_LAW, parameters.NEIGHBOUR_SHIFT, parameters.IMBALANCE]
    anew = [*DIRECTIONS, *(name for each in of_pairs for name in parameters.coefficients_of(each))]
    fit.values = earlier.values * fit.free * ~np.isin(chips.names, anew)
    pairs_um = np.unique(chips.pairs_um.round(1))
    wanted = _entries_of_hamiltonian(earlier.model, earlier.values, pairs_um)
    now = _entries_of_hamiltonian(chips, fit.values, pairs_um)
    steps = np.diag(chips.assumed * fit.free * np.isin(chips.names, anew))
    moved = [_entries_of_hamiltonian(chips, fit.values + step, pairs_um) for step in steps]
    effects = (np.array(moved) - now).T / _MET_WITHIN
    normal = effects.T @ effects + np.eye(len(steps))
    fit.values += steps @ np.linalg.solve(normal, effects.T @ (wanted - now) / _MET_WITHIN)
    fit.descend_from_nearby()
    return fit


def _entries_of_hamiltonian(chips: MeasuredChips, values: Floats, pairs_um: Complexes) -> Floats:
    """For each pair ln C, and as shares of C its shift, second neighbours and imbalance."""
    process = chips.departures(values).pair_process
    rate, shift = process.pair_rates(pairs_um)
    overlap = overlap_per_rate_mm(gains_of(process), abs(pairs_um)).clip(min=0) * rate
    second = process.pair_rates(2 * pairs_um)[0] / rate - overlap
    unequal = imbalance_per_mm(process, pairs_um)
    return np.concatenate([np.log(rate), shift / rate, second, unequal / rate])


def _largest_change_of_log_coupling(fit: ChipFit) -> float:
    chips = fit.model
    found, start = (
        chips.log_couplings(each, chips.pairs_um) for each in (fit.values, 0 * fit.values)
    )
    return float(abs(found - start).max(initial=0))


def _without_unseen_factors(fit: ChipFit, *, follow: bool) -> dict[str, str]:
    """Fix the factors that the data cannot show, and give the reasons.

    With `follow`, the coupling at an angle that no chip has follows the nearest that one has.
    """
    reasons, tied = screen_factors(fit)
    seen = [n for n in DIRECTIONS if fit.free[fit.places([n])].all() and n not in reasons | tied]
    if follow and seen:
        tied |= {name: nearest_direction(name, seen) for name in DIRECTIONS if name in reasons}
    fixed = fit.places(reasons | tied)
    information = fit.information(fit.weighting())
    fit.spreads[fixed] = 0
    if tied:
        # The factors that are tied start from the mean that their pairs have felt.
        effects = np.linalg.norm(fit.now.jacobian, axis=0)
        for leader in set(tied.values()):
            group = fit.places([leader, *(name for name in tied if tied[name] == leader)])
            fit.values[group] = np.average(fit.values[group], weights=effects[group])
        fit.values[fixed], fit.model.tied = 0, tied
        fit.linearise()
    else:
        fit.values = information.posterior(fit.spreads).values
        fit.evaluate()
    follows = {
        name: f"no chip couples at this angle, so it follows {tied[name]}"
        for name in reasons
        if name in tied
    }
    return reasons | follows


def _reasons_for_dropping(
    fit: ChipFit, margins: dict[str, float], measured: Collection[str]
) -> dict[str, str]:
    """For each error with one of these margins that is no longer free."""
    effects = dict(zip(fit.model.names, fit.now.jacobian.T, strict=True))
    kept = {n: effects[n] for n in parameters.ERRORS if fit.free[fit.places([n])].all()}
    reasons = {}
    for name in [name for name in margins if name not in kept]:
        if np.linalg.norm(effects[name]) * PARAMETERS[name].assumed < 0.002:
            reasons[name] = NO_EFFECT
        elif name not in measured and (alike := mimics(effects[name], kept)):
            reasons[name] = f"the data cannot tell it apart from {', '.join(alike)}"
        else:
            within = UNEVEN.get(name, _SHARE).amount(margins[name])
            reasons[name] = f"the data show none, to within {within}"
    return reasons


def _held_out(fit: ChipFit) -> list[Floats]:
    """Each fold's light, with the values that one Gauss–Newton step gives without that fold."""
    if fit.model.launches == 1:
        return []
    validation = CrossValidation(fit)
    trials = np.array([others.posterior(fit.spreads).values for others in validation.without])
    by_pattern = zip(fit.model.intensities(trials), validation.folds, strict=True)
    return [intensities[fold] for intensities, fold in by_pattern]
