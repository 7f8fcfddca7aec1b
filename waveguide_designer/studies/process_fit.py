"""Learn a glass from the light that its chips gave: `fit_process` and its result.

The steps stand in the package `fit`. The glass is estimated from the start process, and the
estimate is judged on launches that it leaves out. For a new glass, a core is then fitted to the
couplings that were found, and the estimate is repeated from that core's laws.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import combinations, count
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.display import Displayed
from ..base.progress import Progress
from ..errors import InputError, one_of, warn
from ..glass.process import Process
from ..glass.uneven import Measured
from ..lab.calibration.effective_core import no_core_note
from ..lab.estimate import Estimate
from ..lab.fitting.departures import as_factor
from ..lab.fitting.noise import NoiseSizes
from ..lab.fitting.parameters import (
    COUPLING_LAW,
    DIRECTIONS,
    ERRORS as ERRORS,
    FACTORS,
    NEIGHBOUR_SHIFT,
    UNEVEN,
)
from ..layout.layout import Layout
from ..optics.core_fit import CoreFit, ModeSize, mode_size
from .fit.coupled_pairs import distinct_angles_deg
from .fit.effective_core import core_of_fit, process_of_core
from .fit.estimation import FEWEST_LAUNCHES, MARGIN_IN_ERRORS, Estimation, estimate
from .fit.judging import judge
from .fit.learned_laws import LearnedLaw, learned_laws
from .fit.next_launch import most_helpful_launch
from .fit.observation import Observation as Observation, Pattern, similarities
from .unmeasured import known_depths_um, known_speeds_mm_per_s

_FITTED = ", fitted"
# The time and the memory of a fit grow in proportion to its readings: one for each waveguide of
# each observation. This many take about ten minutes.
MOST_READINGS = 50_000
# About so many runs of the layout model make a fit.
_USUAL_RUNS = 12
# A preset is not the lab's glass if ln C is off by more than this, and a factor on its couplings
# still leaves the similarity below that.
_OTHER_GLASS, _FULLY_EXPLAINED = 0.03, 0.99
# The laws around the fitted core are given up if they leave this many times the mismatch.
_WORSE_AROUND_THE_CORE = 1.5
# Two errors are named as hard to tell apart beyond this correlation.
_HARD_TO_TELL_APART = 0.9
# These attributes of a fit are not written to fit.json.
_DRAWN_ONLY = ("process", "laws", "residuals", "core_fit", "_has_one_chip")


@dataclass(frozen=True, eq=False)
class ProcessFit(Displayed):
    """What `fit_process` found. Print it for a summary, or draw it with `plot_fit`.

    Attributes
    ----------
    process : Process
        The corrected process, to draw the next chip with.
    factors : dict of str to Estimate
        The fitted factors on the process that the fit started from.
    undetermined : dict of str to str
        For each error that was left as it was, the reason.
    correlations : dict of str to float
        Of each pair of fitted errors.
    similarity_before, similarity_after : tuple of float
        Of model and measurement, for each observation.
    tied : dict of str to str
        For each coupling that was given the factor of another, that other one.
    unevenness : dict of str to Estimate
        What the data show of it, on top of that of the process. The names are of `with_errors`.
    similarity_held_out : tuple of float
        For each observation, with the errors that the other launches give. Empty for one launch.
    next_launch : str or None
        The site whose light would narrow the result most. Of several chips, it is on the last.
    labels : tuple of str
        The name of each observation.
    corrections : tuple of str
        The smooth corrections that the process holds beyond the named errors.
    noise : dict of str to float
        The sizes of the noise that the residuals show. `relative` is a share of each reading,
        `absolute` a share of all light, and `stray` an amplitude. `detuning_per_mm` and `coupling`
        are the scatter between waveguides.
    length_error_mm : Estimate or None
        How much longer than drawn the sample seems to be. The process does not hold it.
    core_fit : CoreFit or None
        The core that was fitted to the couplings, if the glass was new.
    laws : tuple
        What was learned, as curves with their uncertainty.
    residuals : tuple of ndarray
        For each observation and site, the measured share of the light less the fitted one.
    """

    _plotted_by = "plot_fit"

    process: Process
    factors: dict[str, Estimate]
    undetermined: dict[str, str]
    correlations: dict[str, float]
    similarity_before: tuple[float, ...]
    similarity_after: tuple[float, ...]
    tied: dict[str, str] = field(default_factory=dict)
    unevenness: dict[str, Estimate] = field(default_factory=dict)
    similarity_held_out: tuple[float, ...] = ()
    next_launch: str | None = None
    labels: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()
    noise: dict[str, float] = field(default_factory=dict)
    length_error_mm: Estimate | None = None
    core_fit: CoreFit | None = None
    laws: tuple[LearnedLaw, ...] = ()
    residuals: tuple[Floats, ...] = ()
    _has_one_chip: bool = True

    def as_table(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        table = {key: value for key, value in vars(self).items() if key not in _DRAWN_ONLY}
        table["length_error_mm"] = self.length_error_mm and asdict(self.length_error_mm)
        for key in ("factors", "unevenness"):
            table[key] = {name: asdict(estimate) for name, estimate in table[key].items()}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in table.items()}

    def __str__(self) -> str:
        return "\n".join([*self._how_good(), *self._what_was_found(), *self._what_is_open()])

    def _how_good(self) -> Iterator[str]:
        before, after = self.similarity_before, self.similarity_after
        yield f"Lowest similarity: {min(before):.4f} before, {min(after):.4f} after."
        if len(before) > 1:
            yield f"Mean similarity: {np.mean(before):.4f} before, {np.mean(after):.4f} after."
        if held_out := self.similarity_held_out:
            worst = f" ({self.labels[np.argmin(held_out)]})" if self.labels else ""
            yield (
                f"For a launch that was left out: {min(held_out):.4f} at worst{worst}, and "
                f"{np.mean(held_out):.4f} on average."
            )

    def _what_was_found(self) -> Iterator[str]:
        yield from (f"{name}: factor {each} (95 %)" for name, each in self.factors.items())
        yield from self._couplings()
        for name, each in self.unevenness.items():
            # Shares are printed as they stand in fit.json, and not in per cent.
            yield f"{name}: {each}{UNEVEN[name].unit.replace(' %', '')} (95 %)"
        if self.corrections:
            yield f"Also fitted: {'; '.join(self.corrections)}."
        if length := self.length_error_mm:
            yield (
                f"The sample is {abs(length.value):.2f} ± {length.margin:.2f} mm "
                f"{'longer' if length.value > 0 else 'shorter'} than drawn. No process holds that."
            )
        if self.core_fit and self.process.core:
            yield f"Effective core, at {1000 * self.process.wavelength_um:g} nm: {self.core_fit}"
        if self.noise:
            yield (
                "The residuals show {relative:.1%} of noise in a reading, stray light of "
                "{stray_share:.2%} of the power at each site, and a scatter of "
                "{detuning_per_mm:.4f}/mm between waveguides and {coupling:.1%} between "
                "couplers.".format(**self.noise, stray_share=self.noise["stray"] ** 2)
            )

    def _couplings(self) -> Iterator[str]:
        known = self.process.measured
        if known and known.gap_range_um and known.angles_deg and self.factors.keys() & DIRECTIONS:
            angle_deg = min(known.angles_deg, key=abs)
            rates = (
                f"{float(self.process.coupling_per_mm(gap_um, angle_deg)):.3g}/mm at {gap_um:g} µm"
                for gap_um in dict.fromkeys(known.gap_range_um)
            )
            yield f"The coupling at {angle_deg:g}° is now {' and '.join(rates)}."

    def _what_is_open(self) -> Iterator[str]:
        yield from (
            f"{a} follows {b}, as the data cannot tell them apart" for a, b in self.tied.items()
        )
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.undetermined.items():
            by_reason.setdefault(reason, []).append(name)
        yield from (f"{', '.join(names)}: not fitted, as {why}" for why, names in by_reason.items())
        for pair, value in sorted(self.correlations.items(), key=lambda each: -abs(each[1]))[:3]:
            if abs(value) > _HARD_TO_TELL_APART:
                yield (
                    f"{pair} are hard to tell apart (correlation {value:.2f}), so their joint "
                    "effect is known better than either"
                )
        # With several chips, a site's name would not say which is meant.
        if self.next_launch and self._has_one_chip:
            yield f"A further launch would help most at {self.next_launch}."

    def __repr__(self) -> str:
        return str(self)


def may_be_fitted_to(process: Process, layout: Layout) -> bool:
    """Whether `fit_process` has corrected this process, from a chip of as many waveguides."""
    counts = process.measured.waveguide_counts if process.measured else None
    return process.name.endswith(_FITTED) and (not counts or len(layout) in counts)


def fit_process(
    observations: Sequence[Observation],
    process: Process,
    errors: Sequence[str] = ERRORS,
    *,
    mode_um: tuple[float, float] | None = None,
    mode_gaussian_um: tuple[float, float] | None = None,
    progress: Progress | None = None,
) -> ProcessFit:
    """Find the errors of a process that explain what its chips did, with the layout model.

    Parameters
    ----------
    observations : sequence of Observation
        The measurements, each with the layout that was written. All count in one fit.
    process : Process
        Where the fit starts. Its coupling may be wrong by a factor of two.
    errors : sequence of str
        Those of `with_errors` to fit, by default all. A factor that the data cannot show is left
        at 1, and a coupling that they cannot tell from that at another angle gets the same factor.
        An unevenness is kept only if it stands out of the noise and of the waveguides' scatter.
        That takes three launches or more, best spread over the depth of the chip.
        With all errors, the fit also learns smooth corrections to the laws, where they predict
        launches that it leaves out.
    mode_um, mode_gaussian_um : (float, float), optional
        The size of the mode, as in `calibrate`. The process then gets a core with that mode.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    ProcessFit

    Raises
    ------
    InputError
        If the measurements do not belong to these chips, or no glass explains them.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> process = wd.load_process("fused-silica-633")
    >>> pair = wd.Layout.from_paths({"a": ([0, 2000], 0, 0, 1.25), "b": ([0, 2000], 9, 0, 1.25)})
    >>> run = wd.simulate_layout(pair, wd.with_errors(process, {"coupling_0": 1.04}), "a")
    >>> seen = wd.Observation(pair, "a", run.intensity[0, -1])
    >>> round(wd.fit_process([seen], process, ["coupling_0"]).factors["coupling_0"].value, 3)
    1.04
    """
    asked = {one_of("error", name, ERRORS) for name in errors}
    if not observations or not asked:
        raise InputError("there is nothing to fit. Give at least one measurement and one error.")
    if (readings := sum(len(seen.layout) for seen in observations)) > MOST_READINGS:
        raise InputError(
            f"the {len(observations)} measurements hold {readings:,} readings of a site, but the "
            f"limit is {MOST_READINGS:,}. Fit fewer of them."
        )
    mode, patterns = mode_size(mode_um, mode_gaussian_um), [Pattern(o) for o in observations]
    runs = count(1)

    def tick() -> None:
        if progress:
            progress(round(99 * np.tanh(next(runs) / _USUAL_RUNS)), 100)

    left_alone, smooth = {}, len(asked) == len(ERRORS)
    if "wavelength" in asked and process.core is None:
        left_alone["wavelength"] = "the process has no core to compute its effect from"
    elif smooth:
        left_alone["wavelength"] = "corrections to the laws do the same. Name it to fit it"
    names = [name for name in ERRORS if name in asked and name not in left_alone]
    if not names:
        raise InputError(f"the wavelength cannot be fitted: {left_alone['wavelength']}.")
    found = estimate(patterns, process, names, tick, smooth=smooth)
    before, core_fit = found.fit.model.in_layout_model(process), None
    _judge(found, process, before, warns=False)
    if mode or (smooth and _needs_its_own_core(found, process)):
        found, core_fit = _around_its_core(found, names, mode, tick, smooth=smooth)
    _judge(found, process, before, warns=True)
    result = _result(found, process, before, core_fit)
    if progress:
        progress(100, 100)
    return replace(result, undetermined=left_alone | result.undetermined)


def _needs_its_own_core(found: Estimation, start: Process) -> bool:
    """Whether arrays have measured the laws of a glass for which the start was only a model."""
    chips = found.fit.model
    if not (start.illustrative and chips.are_parallel and len(chips.pairs_um)):
        return False
    # A few noisy frames can show that the preset is wrong before they can prove any correction.
    is_off = max(abs(found.fit.amounts[name]) for name in DIRECTIONS) > _OTHER_GLASS
    is_rough = found.checked_similarity < _FULLY_EXPLAINED
    changed = found.corrections.keys() & {COUPLING_LAW, NEIGHBOUR_SHIFT} or (is_off and is_rough)
    gaps = len(np.unique(abs(chips.pairs_um).round(0)))
    return bool(changed and gaps > 1 and chips.launches >= FEWEST_LAUNCHES)


def _around_its_core(
    first: Estimation,
    errors: Collection[str],
    mode: ModeSize | None,
    tick: Callable[[], None],
    *,
    smooth: bool,
) -> tuple[Estimation, CoreFit]:
    """The fit again, from the laws of the core that explains the first fit's couplings."""
    chips = first.fit.model
    if not len(chips.pairs_um):
        raise InputError("these chips have no coupled pair, so no core can be fitted to the mode.")
    core_fit = core_of_fit(first.fit, mode, tick)
    if not core_fit.explains_couplings:
        warn(no_core_note(core_fit))
    elif smooth and chips.are_parallel:
        start = process_of_core(chips.base, core_fit)
        second = estimate(chips.patterns, start, errors, tick, smooth=True, earlier=first)
        missed = [1 - each.checked_similarity for each in (first, second)]
        if missed[1] < _WORSE_AROUND_THE_CORE * missed[0]:
            return second, core_fit
    return first, core_fit


def _judge(found: Estimation, start: Process, before: list[Floats], *, warns: bool) -> None:
    fit, chips = found.fit, found.fit.model
    corrected = chips.departures(fit.values).process
    doubt = judge(chips, (start, corrected), before, found.after, found.checked)
    if chips.launches < FEWEST_LAUNCHES and (uneven := [n for n in UNEVEN if fit.amounts[n]]):
        site = most_helpful_launch(list(chips.chips)[-1], corrected)
        raise InputError(
            f"the measurements point to an uneven glass ({', '.join(uneven)}), but "
            f"{chips.launches} launch(es) are too few to tell which unevenness and to check it. "
            f"Measure {FEWEST_LAUNCHES} or more{f', next at {site}' if site else ''}, or "
            'fit the couplings alone, as with errors="coupling_0".'
        )
    if doubt and warns:
        warn(doubt)


def _result(
    found: Estimation, start: Process, before: list[Floats], core_fit: CoreFit | None
) -> ProcessFit:
    fit, chips = found.fit, found.fit.model
    covariance = fit.covariance
    deviations = np.sqrt(np.diag(covariance))
    amounts, margins = (
        dict(zip(chips.names, chips.with_tied(each).tolist(), strict=True))
        for each in (fit.values, MARGIN_IN_ERRORS * deviations)
    )
    factors = {}
    for name in [name for name in FACTORS if margins[name] and name not in found.undetermined]:
        factor = as_factor(name, amounts[name])
        if name in DIRECTIONS:
            # Around a fitted core, the solver's base is no longer the user's start.
            pair = chips.span.gap_um, DIRECTIONS[name]
            factor *= float(chips.base.coupling_per_mm(*pair) / start.coupling_per_mm(*pair))
        factors[name] = Estimate(factor, margins[name] * (1 if name == "detuning" else factor))
    named = [place for place in fit.places(ERRORS) if fit.free[place]]
    correlations = {
        f"{chips.names[a]} and {chips.names[b]}": float(
            covariance[a, b] / deviations[a] / deviations[b]
        )
        for a, b in combinations(named, 2)
    }
    process = _process_of(found, start, core_fit)
    predicted = [
        p.predicted_shares(light) for p, light in zip(chips.patterns, found.after, strict=True)
    ]
    return ProcessFit(
        process,
        factors,
        found.undetermined,
        correlations,
        tuple(similarities(chips.patterns, before).tolist()),
        tuple(similarities(chips.patterns, found.after).tolist()),
        {name: other for name, other in chips.tied.items() if name not in found.undetermined},
        {name: Estimate(amounts[name], margins[name]) for name in UNEVEN if margins[name]},
        tuple(similarities(chips.patterns, found.held_out).tolist()) if found.held_out else (),
        most_helpful_launch(list(chips.chips)[-1], process),
        tuple(pattern.label for pattern in chips.patterns),
        tuple(found.corrections),
        dict(zip(NoiseSizes._fields, fit.noise_sizes.tolist(), strict=True)),
        Estimate(amounts["length_mm"], margins["length_mm"]) if margins["length_mm"] else None,
        core_fit,
        learned_laws(fit, start),
        tuple(p.completed(own) - own for p, own in zip(chips.patterns, predicted, strict=True)),
        len(chips.chips) == 1,
    )


def _process_of(found: Estimation, start: Process, core_fit: CoreFit | None) -> Process:
    """The fitted laws, with the core that belongs to them and a record of what was measured."""
    chips = found.fit.model
    process = chips.departures(found.fit.values).rounded_process
    if core_fit and not core_fit.explains_couplings:
        process = process.replace(core=None, radiation=None)
    elif core_fit and process.core != core_fit.core:
        process = process.replace(
            core=core_fit.core, radiation=process_of_core(start, core_fit).radiation
        )
    # `tune` and `optimize` would replace the couplings of an illustrative process by its core's.
    if any(found.fit.free[found.fit.places(DIRECTIONS)]):
        basis = process.basis if process.corrections and chips.base is start else process.tuned_for
        process = process.replace(illustrative=False, tuned_for=basis)
    name = start.name.removesuffix(_FITTED)[:150] + _FITTED
    return process.replace(name=name, measured=_measured(found, start))


def _measured(found: Estimation, start: Process) -> Measured:
    """What the process had measured, with what these chips add."""
    chips, measured = found.fit.model, start.measured or Measured()
    known = found.measured if chips.launches >= FEWEST_LAUNCHES else set()
    if "gradient_per_mm" in known:
        depths_um = _range_of(chips.span.depths_um, known_depths_um(start))
        measured = measured.replace(depth_range_um=depths_um)
    if "speed_curve" in known:
        speeds = _range_of(chips.span.speeds_mm_per_s, known_speeds_mm_per_s(start))
        measured = measured.replace(speed_range_mm_per_s=speeds)
    # A test chip has measured gaps and angles that it did not record, so these would not be all.
    calibrated = not chips.base.illustrative and chips.base.tuned_for and not measured.gap_range_um
    if len(chips.pairs_um) and not calibrated:
        gaps_um = _range_of(abs(chips.pairs_um).round(2).tolist(), measured.gap_range_um)
        angles = np.union1d(distinct_angles_deg(chips.pairs_um), measured.angles_deg or ())
        measured = measured.replace(gap_range_um=gaps_um, angles_deg=angles.tolist())
    counts = {len(chip.layout) for chip in chips.chips} | {*(measured.waveguide_counts or ())}
    return measured.replace(
        drift=measured.drift or "drift_per_mm" in known, waveguide_counts=sorted(counts)
    )


def _range_of(values: Sequence[float], earlier: tuple[float, float] | None) -> tuple[float, float]:
    """The range that holds these values and the earlier range, so that no fit narrows it."""
    ends = [*values, *(earlier or ())]
    return float(min(ends)), float(max(ends))
