"""Which errors of the process explain what a chip did."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import count
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress
from ..errors import InputError, one_of, warn
from ..glass.process import Process
from ..glass.uneven import Measured
from ..lab.estimate import Estimate, margins
from .fit import solving
from .fit.measured_chips import DARK_SHARE, MeasuredChips, Observation as Observation
from .fit.next_launch import most_helpful_launch
from .fit.noise import Noise
from .process_errors import ERRORS as ERRORS, FACTORS, UNEVEN, Unevenness

_FITTED = ", fitted"
_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.8, 0.95
# Two launches to fit the unevenness, and one to check it.
_FEWEST_LAUNCHES = 3
# Sites under this share, expected and measured, say nothing about the noise of the others.
_EXPECTED_DARK, _MEASURED_DARK = 2e-4, 2e-3
_PULL = 1e-3
_SHARE = Unevenness("", 0, " %")
# An error counts as measured once its margin is under this share of its assumed size.
_MEASURED_WITHIN = 0.3
# About so many runs of the model make a fit.
_USUAL_RUNS = 70


@dataclass(frozen=True, eq=False)
class ProcessFit:
    """What `fit_process` found.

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
        The site whose light would narrow the result most.
    """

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

    def as_table(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        table = {key: value for key, value in vars(self).items() if key != "process"}
        for key in ("factors", "unevenness"):
            table[key] = {name: asdict(estimate) for name, estimate in table[key].items()}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in table.items()}

    def __str__(self) -> str:
        lines = [f"{name}: factor {estimate} (95 %)" for name, estimate in self.factors.items()]
        lines += [f"{name}: {estimate} (95 %)" for name, estimate in self.unevenness.items()]
        lines += [
            f"{a} follows {b}, as the data cannot tell them apart" for a, b in self.tied.items()
        ]
        lines += [
            f"{name}: left at {int(name in FACTORS)}, as {reason}"
            for name, reason in self.undetermined.items()
        ]
        lines += [
            f"{pair} are hard to tell apart (correlation {value:.2f})"
            for pair, value in sorted(self.correlations.items(), key=lambda each: -abs(each[1]))[:3]
            if abs(value) > 0.9
        ]
        before, after = min(self.similarity_before), min(self.similarity_after)
        lines.append(f"Lowest similarity: {before:.4f} before, {after:.4f} after.")
        if self.similarity_held_out:
            lines.append(f"For a launch that was left out: {min(self.similarity_held_out):.4f}.")
        if self.next_launch:
            lines.append(f"A further launch would help most at {self.next_launch}.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)


def is_fitted(process: Process) -> bool:
    """Whether `fit_process` has corrected this process."""
    return process.name.endswith(_FITTED)


def fit_process(
    observations: Sequence[Observation],
    process: Process,
    errors: Sequence[str] = ERRORS,
    *,
    progress: Progress | None = None,
) -> ProcessFit:
    """Find the errors of a process that explain what its chips did, with the layout model.

    Parameters
    ----------
    observations : sequence of Observation
        The measurements, each with the layout that was written. All count in one fit.
    process : Process
        Where the fit starts.
    errors : sequence of str
        Those of `with_errors` to fit, by default all. A factor that the data cannot show is left
        at 1, and a coupling that they cannot tell from that at another angle gets the same factor.
        An unevenness is kept only if it stands out of the noise and of the waveguides' scatter.
        That takes three launches or more, best spread over the depth of the chip.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    ProcessFit

    Raises
    ------
    InputError
        If these errors do not explain the measurements.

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
    runs = count(1)

    def tick() -> None:
        if progress:
            progress(round(100 * np.tanh(next(runs) / _USUAL_RUNS)), 100)

    chips = MeasuredChips(observations, process, tick)
    launches, undetermined = int(chips.launch_numbers.max()) + 1, {}
    if "wavelength" in asked and process.core is None:
        undetermined["wavelength"] = "the process has no core to compute its effect from"
    names = [name for name in ERRORS if name in asked and name not in undetermined]
    before = chips.similarities(chips.expected({}))
    trial, reasons = solving.screened(solving.scanned_start(chips, names))
    undetermined |= reasons
    if not trial.free:
        listed = "; ".join(f"{name}: {reason}" for name, reason in undetermined.items())
        raise InputError(
            f"the measurements fix none of the errors ({listed}). Measure other launches."
        )

    every, misses, slopes = solving.fitted(trial, pull=_PULL)
    expected = chips.expected(every.errors())
    _refuse_if_far(chips, chips.similarities(expected), at_a_bound=False)
    rows = (expected > _EXPECTED_DARK) | (chips.shares > _MEASURED_DARK)
    scatter = chips.scatter_effects(every.errors())[rows]
    noise = Noise.likeliest(misses[rows], expected[rows], scatter, len(every.free))
    whiten = noise.whitening()
    all_margins = _margins(whiten(slopes[rows]), whiten(misses[rows]), chips)
    trial = solving.supported(every, misses[rows], slopes[rows], noise)
    effects = dict(zip(every.free, slopes.T, strict=True))
    for name, margin in zip(every.free, all_margins, strict=True):
        if name not in trial.free:
            alike = solving.mimics(effects[name], {other: effects[other] for other in trial.free})
            undetermined[name] = (
                f"the data cannot tell it apart from {', '.join(alike)}"
                if alike and margin > _MEASURED_WITHIN
                else "the data show none, to within "
                + UNEVEN.get(name, _SHARE).amount(margin * solving.UNITS[name])
            )

    trial, misses, slopes = solving.fitted(trial, lambda values: whiten(values[rows]))
    misses, slopes, values = misses[rows], slopes[rows], trial.errors()
    corrected, after = chips.corrected(values), chips.similarities(chips.expected(values))
    next_launch = most_helpful_launch(chips, corrected)
    _refuse_if_far(chips, after, at_a_bound=trial.at_a_bound)
    if launches < _FEWEST_LAUNCHES and (found := [n for n in trial.free if n in UNEVEN]):
        raise InputError(
            f"the measurements point to an uneven glass ({', '.join(found)}), but {launches} "
            f"launch(es) are too few to tell which unevenness and to check it. Measure "
            f"{_FEWEST_LAUNCHES} or more{f', next at {next_launch}' if next_launch else ''}, or "
            'fit the couplings alone, as with errors="coupling_0".'
        )
    held_out = solving.held_out(trial, rows, misses, slopes, noise) if launches > 1 else after[:0]
    _judge(chips, before, after, held_out)

    white = whiten(slopes)
    widths = dict(zip(trial.free, _margins(white, whiten(misses), chips), strict=True))
    estimates = {
        name: Estimate(value, float(widths[trial.tied.get(name, name)] * solving.UNITS[name]))
        for name, value in values.items()
    }
    shape = np.linalg.pinv(white.T @ white)
    correlations = {
        f"{trial.free[a]} and {trial.free[b]}": float(
            shape[a, b] / np.sqrt(shape[a, a] * shape[b, b])
        )
        for a, b in zip(*np.triu_indices(len(shape), 1), strict=True)
    }
    known = [n for n, m in zip(every.free, all_margins, strict=True) if m < _MEASURED_WITHIN]
    corrected = corrected.replace(
        name=process.name.removesuffix(_FITTED)[:150] + _FITTED,
        measured=_measured(chips, known if launches >= _FEWEST_LAUNCHES else []),
    )
    if progress:
        progress(100, 100)
    return ProcessFit(
        corrected,
        {name: each for name, each in estimates.items() if name in FACTORS},
        undetermined,
        correlations,
        tuple(before.tolist()),
        tuple(after.tolist()),
        trial.tied,
        {name: each for name, each in estimates.items() if name in UNEVEN},
        tuple(held_out.tolist()),
        next_launch,
    )


def _margins(slopes: Floats, misses: Floats, chips: MeasuredChips) -> Floats:
    # Only sites with light carry information, so only they count as points.
    lit = int(np.sum(chips.shares > DARK_SHARE))
    return margins(np.diag(solving.variances(slopes, misses)), lit)


def _measured(chips: MeasuredChips, known: list[str]) -> Measured | None:
    """What the process had measured, with what these chips add."""
    measured = chips.process.measured or Measured()
    speeds = [end(layout.points[3]) for layout in chips.layouts for end in (np.min, np.max)]
    for name, key, ends in (
        ("gradient_per_mm", "depth_range_um", chips.depths_um),
        ("speed_curve", "speed_range_mm_per_s", speeds),
    ):
        if name in known:
            ends = [*ends, *(getattr(measured, key) or ())]
            measured = measured.replace(**{key: (float(min(ends)), float(max(ends)))})
    measured = measured.replace(drift=measured.drift or "drift_per_mm" in known)
    return None if measured == Measured() else measured


def _unexplained(chips: MeasuredChips, similarity: Floats) -> str:
    return (
        f"errors of the process explain the measurements only to a similarity of "
        f"{similarity.min():.2f}, for the launch {chips.names[similarity.argmin()]}. Check the "
        "launch sites, the anchors and the exposure, and look for a broken waveguide."
    )


def _refuse_if_far(chips: MeasuredChips, similarity: Floats, *, at_a_bound: bool) -> None:
    if similarity.min() < _LEAST_EXPLAINED or at_a_bound:
        raise InputError(f"{_unexplained(chips, similarity)} No process is given.")


def _judge(chips: MeasuredChips, before: Floats, after: Floats, held_out: Floats) -> None:
    """Scatter keeps any real chip short of 1. But a fit must mend most of a large miss."""
    checked = held_out if len(held_out) >= _FEWEST_LAUNCHES else after
    if checked.mean() < _WELL_EXPLAINED and 1 - checked.mean() > (1 - before.mean()) / 2:
        raise InputError(
            f"{_unexplained(chips, checked)} The fit mends less than half of what the chip "
            f"misses (a mean of {before.mean():.3f} before, {checked.mean():.3f} after), so no "
            "process is given. `tolerance` shows what scatter alone would do."
        )
    if checked.min() < _WELL_EXPLAINED:
        warn(f"{_unexplained(chips, checked)} The next chip will keep what is not explained.")
