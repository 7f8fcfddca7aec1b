"""Which errors of the process explain what a chip did."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..base.arrays import Floats
from ..errors import InputError, number_between, one_of, warn, whole_number
from ..glass.process import Process
from ..lab.estimate import Estimate, covariance, margins
from ..layout.layout import Layout
from ..optics.derive import process_at_wavelength
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import similarity

_DIRECTIONS = {"coupling_0": 0.0, "coupling_45": 45.0, "coupling_90": 90.0}
# Each is a factor on the process's value. Of two that look alike, the earlier one is fitted.
ERRORS = (*_DIRECTIONS, "detuning", "wavelength")
_RANGES = dict.fromkeys(ERRORS, (0.5, 1.6)) | {"wavelength": (0.9, 1.1)}
# Square roots even out shot noise. The offset keeps dark sites from counting too much.
_DARK_SHARE = 0.005
_STEP = 1e-3
# In a long array the pattern repeats itself when the coupling changes by about a tenth.
_COUPLING_SCAN = np.linspace(0.76, 1.24, 17)
_FITTED = ", fitted"
# An error is left alone if it hardly changes the patterns, or if others mimic all but this share.
_LEAST_EFFECT = 0.02
_LEAST_DISTINCT = 0.1
_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.8, 0.95


@dataclass(frozen=True, eq=False)
class Observation:
    """The powers that one chip gave for one launch.

    Attributes
    ----------
    layout : Layout
        The paths that were written.
    launch : str
        The site that was lit.
    intensity : ndarray
        Powers in any unit, in the order of the layout's sites. NaN is out of view.
    period : int or None
        The chip ended after this many of the layout's periods. None is its output facet.
    """

    layout: Layout
    launch: str
    intensity: Floats
    period: int | None = None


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
        For each error that was left at 1, the reason.
    correlations : dict of str to float
        Of each pair of fitted factors.
    similarity_before, similarity_after : tuple of float
        Of model and measurement, for each observation.
    tied : dict of str to str
        For each coupling that was given the factor of another, that other one.
    """

    process: Process
    factors: dict[str, Estimate]
    undetermined: dict[str, str]
    correlations: dict[str, float]
    similarity_before: tuple[float, ...]
    similarity_after: tuple[float, ...]
    tied: dict[str, str] = field(default_factory=dict)

    def as_table(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        return {
            "factors": {name: asdict(estimate) for name, estimate in self.factors.items()},
            "undetermined": self.undetermined,
            "tied": self.tied,
            "correlations": self.correlations,
            "similarity_before": list(self.similarity_before),
            "similarity_after": list(self.similarity_after),
        }

    def __str__(self) -> str:
        lines = [f"{name}: factor {estimate} (95 %)" for name, estimate in self.factors.items()]
        lines += [
            f"{a} follows {b}, as the data cannot tell them apart" for a, b in self.tied.items()
        ]
        lines += [f"{name}: left at 1, as {reason}" for name, reason in self.undetermined.items()]
        lines += [
            f"{pair} are hard to tell apart (correlation {value:.2f})"
            for pair, value in self.correlations.items()
            if abs(value) > 0.9
        ]
        before, after = min(self.similarity_before), min(self.similarity_after)
        return "\n".join([*lines, f"Lowest similarity: {before:.4f} before, {after:.4f} after."])


def with_errors(process: Process, factors: Mapping[str, float]) -> Process:
    """A process as it would be with known errors.

    Parameters
    ----------
    process : Process
        The process without them.
    factors : mapping
        Factors on "coupling_0", "coupling_45" and "coupling_90" (the coupling at that angle in
        degrees), on "detuning", and on "wavelength". Those not named are 1.

    Returns
    -------
    Process

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> process = wd.load_process("fused-silica-633")
    >>> faulty = wd.with_errors(process, {"coupling_0": 1.04})
    >>> round(float(faulty.coupling_per_mm(9) / process.coupling_per_mm(9)), 6)
    1.04
    """
    factors = {one_of("error", name, ERRORS): factor for name, factor in factors.items()}
    for name, factor in factors.items():
        number_between(f"the factor on {name}", factor, 1e-3, 1e3)
    process = process_at_wavelength(process, process.wavelength_um * factors.get("wavelength", 1))
    scaled = process.scaled_coupling({a: factors.get(name, 1) for name, a in _DIRECTIONS.items()})
    return scaled.replace(detuning_per_mm=process.detuning_per_mm * factors.get("detuning", 1))


def is_fitted(process: Process) -> bool:
    """Whether `fit_process` has corrected this process."""
    return process.name.endswith(_FITTED)


def fit_process(
    observations: Sequence[Observation], process: Process, errors: Sequence[str] = ERRORS
) -> ProcessFit:
    """Find the errors of a process that explain what its chips did, with the layout model.

    Parameters
    ----------
    observations : sequence of Observation
        The measurements, each with the layout that was written. All count in one fit.
    process : Process
        Where the fit starts.
    errors : sequence of str
        The factors of `with_errors` to fit. One that the data cannot show is left at 1. A coupling
        that they cannot tell from that at another angle gets the same factor.

    Returns
    -------
    ProcessFit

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
    names = list(dict.fromkeys(one_of("error", name, ERRORS) for name in errors))
    if not observations or not names:
        raise InputError("there is nothing to fit. Give at least one measurement and one error.")
    undetermined = {}
    if "wavelength" in names and process.core is None:
        names.remove("wavelength")
        undetermined["wavelength"] = "the process has no core to compute its effect from"
    for seen in observations:
        if np.shape(seen.intensity) != (len(seen.layout),) or not np.nansum(seen.intensity) > 0:
            raise InputError(
                f"the intensity for the launch {seen.launch} does not fit its layout. Give one "
                f"power for each of its {len(seen.layout)} waveguides, with some light."
            )
    measured = [np.nan_to_num(seen.intensity) / np.nansum(seen.intensity) for seen in observations]
    before = _patterns(observations, process)
    similarity_before = tuple(map(similarity, measured, before))

    def misses(factors: Mapping[str, float]) -> Floats:
        predicted = np.concatenate(_patterns(observations, with_errors(process, factors)))
        return np.asarray(
            np.sqrt(predicted + _DARK_SHARE) - np.sqrt(np.concatenate(measured) + _DARK_SHARE)
        )

    # A large error of the coupling lies beyond a local minimum, so look along it first.
    trials = [{name: s for name in names if name in _DIRECTIONS} for s in _COUPLING_SCAN]
    start = dict.fromkeys(names, 1.0) | min(
        trials if trials[0] else [{}], key=lambda trial: float(np.sum(misses(trial) ** 2))
    )
    effects = {
        name: (
            misses(start | {name: start[name] + _STEP})
            - misses(start | {name: start[name] - _STEP})
        )
        / (2 * _STEP)
        for name in names
    }
    reasons, tied = _undetermined(effects)
    undetermined |= reasons
    free = [name for name in names if name not in undetermined and name not in tied]
    if not free:
        listed = "; ".join(f"{name}: {reason}" for name, reason in undetermined.items())
        raise InputError(
            f"the measurements fix none of the errors ({listed}). Measure other launches."
        )

    def free_misses(values: Floats) -> Floats:
        factors = dict(zip(free, values, strict=True))
        return misses(factors | {name: factors[other] for name, other in tied.items()})

    fit = least_squares(
        free_misses,
        [start[name] for name in free],
        bounds=tuple(np.array([_RANGES[name] for name in free]).T),
        diff_step=[1e-5],
        ftol=1e-6,
        xtol=1e-6,
    )
    jacobian = np.asarray(fit.jac)
    spread = covariance(jacobian, fit.fun)
    # Only sites with light carry information, so only they count as points.
    lit = int(sum((pattern > _DARK_SHARE).sum() for pattern in measured))
    factors = dict(
        zip(free, map(Estimate, fit.x.tolist(), margins(spread, lit).tolist()), strict=True)
    )
    factors |= {name: factors[other] for name, other in tied.items()}
    shape = np.linalg.pinv(jacobian.T @ jacobian)
    correlations = {
        f"{free[a]} and {free[b]}": float(shape[a, b] / np.sqrt(shape[a, a] * shape[b, b]))
        for a, b in zip(*np.triu_indices(len(free), 1), strict=True)
    }
    corrected = with_errors(process, {name: estimate.value for name, estimate in factors.items()})
    after = tuple(map(similarity, measured, _patterns(observations, corrected)))
    _judge(min(after), at_a_bound=bool(fit.active_mask.any()))
    corrected = corrected.replace(name=process.name.removesuffix(_FITTED)[:150] + _FITTED)
    return ProcessFit(
        corrected, factors, undetermined, correlations, similarity_before, after, tied
    )


def _judge(similarity_after: float, *, at_a_bound: bool) -> None:
    problem = (
        f"errors of the process explain the measurements only to a similarity of "
        f"{similarity_after:.2f}. Check the launch sites, the anchors and the exposure."
    )
    if similarity_after < _LEAST_EXPLAINED or at_a_bound:
        raise InputError(problem)
    if similarity_after < _WELL_EXPLAINED:
        warn(f"{problem} The intervals may be too narrow.")


def _patterns(observations: Sequence[Observation], process: Process) -> list[Floats]:
    runs = {
        layout: simulate_layout(
            layout, process, sorted({o.launch for o in observations if o.layout is layout})
        )
        for layout in dict.fromkeys(seen.layout for seen in observations)
    }
    patterns = []
    for seen in observations:
        run = runs[seen.layout]
        period = (
            -1
            if seen.period is None
            else whole_number("period", seen.period, 1, seen.layout.periods)
        )
        pattern = run.intensity[run.launch_index(seen.launch), period] * np.isfinite(seen.intensity)
        patterns.append(pattern / pattern.sum())
    return patterns


def _undetermined(effects: Mapping[str, Floats]) -> tuple[dict[str, str], dict[str, str]]:
    """The errors to leave at 1, with the reason, and the couplings that follow another one."""
    reasons: dict[str, str] = {}
    tied: dict[str, str] = {}
    kept: list[str] = []
    for name, effect in effects.items():
        if np.linalg.norm(effect) < _LEAST_EFFECT:
            reasons[name] = "it hardly changes these measurements"
            continue
        if kept:
            others = np.column_stack([effects[other] for other in kept])
            mix = np.linalg.lstsq(others, effect)[0]
            if np.linalg.norm(effect - others @ mix) < _LEAST_DISTINCT * np.linalg.norm(effect):
                shares = abs(mix) * np.linalg.norm(others, axis=0) / np.linalg.norm(effect)
                alike = [other for other, share in zip(kept, shares, strict=True) if share > 0.1]
                # A bond between two of the angles feels both. Leaving one at 1 would give the
                # other twice the error, and spoil the process for other lattices.
                if name in _DIRECTIONS and (angles := [o for o in alike if o in _DIRECTIONS]):
                    tied[name] = min(angles, key=lambda o: abs(_DIRECTIONS[o] - _DIRECTIONS[name]))
                else:
                    reasons[name] = f"the data cannot tell it apart from {', '.join(alike)}"
                continue
        kept.append(name)
    return reasons, tied
