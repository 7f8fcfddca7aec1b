"""Which errors of the process explain what a chip did."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats
from ..chip.layout import Layout
from ..chip.process import CouplingLaw, Process
from ..errors import InputError, one_of, warn, whole_number
from ..optics.derive import process_at_wavelength
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import similarity
from .estimate import Estimate, covariance, margins

_DIRECTIONS = {"coupling_0": 0.0, "coupling_45": 45.0, "coupling_90": 90.0}
# Each is a factor on the process's value. Of two that look alike, the earlier one is fitted.
ERRORS = (*_DIRECTIONS, "detuning", "wavelength")
_RANGES = dict.fromkeys(ERRORS, (0.5, 1.6)) | {"wavelength": (0.9, 1.1)}
# Square roots even out shot noise. The offset keeps dark sites from counting too much.
_DARK_SHARE = 0.005
_STEP = 1e-3
# An error is left alone if it hardly changes the patterns, or if others mimic all but this share.
_LEAST_EFFECT = 0.02
_LEAST_DISTINCT = 0.1
_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.8, 0.95


@dataclass(frozen=True, eq=False)
class Observation:
    """Powers measured for one launch, in the order of the layout's sites. NaN is out of view.

    With `period`, the chip ended after that many of the layout's periods.
    """

    layout: Layout
    launch: str
    intensity: Floats
    period: int | None = None


@dataclass(frozen=True, eq=False)
class ProcessFit:
    """Fitted factors on the process, and for each error left at 1 the reason why."""

    process: Process
    factors: dict[str, Estimate]
    undetermined: dict[str, str]
    correlations: dict[str, float]
    similarity_before: tuple[float, ...]
    similarity_after: tuple[float, ...]

    def as_table(self) -> dict[str, Any]:
        """The content of `fit.json`."""
        return {
            "factors": {name: asdict(estimate) for name, estimate in self.factors.items()},
            "undetermined": self.undetermined,
            "correlations": self.correlations,
            "similarity_before": list(self.similarity_before),
            "similarity_after": list(self.similarity_after),
        }

    def __str__(self) -> str:
        lines = [f"{name}: factor {estimate} (95 %)" for name, estimate in self.factors.items()]
        lines += [f"{name}: left at 1, as {reason}" for name, reason in self.undetermined.items()]
        lines += [
            f"{pair} are hard to tell apart (correlation {value:.2f})"
            for pair, value in self.correlations.items()
            if abs(value) > 0.9
        ]
        before, after = min(self.similarity_before), min(self.similarity_after)
        return "\n".join([*lines, f"Lowest similarity: {before:.4f} before, {after:.4f} after."])


def with_errors(process: Process, factors: Mapping[str, float]) -> Process:
    """`process` with the factors of `ERRORS` applied. Those not named are 1."""
    factors = {one_of("error", name, ERRORS): factor for name, factor in factors.items()}
    process = process_at_wavelength(process, process.wavelength_um * factors.get("wavelength", 1))
    scales = np.log([factors.get(name, 1) for name in _DIRECTIONS])
    angles, _, steepness = process.log_coupling_table
    laws = [
        CouplingLaw(
            angle_deg=angle,
            rate_per_mm=process.coupling_per_mm(process.min_gap_um, angle).item()
            * np.exp(np.interp(angle, list(_DIRECTIONS.values()), scales)),
            gap_um=process.min_gap_um,
            decay_um=1 / np.interp(angle, angles, steepness),
        )
        for angle in sorted({*angles.tolist(), *_DIRECTIONS.values()})
    ]
    return process.replace(
        coupling=laws, detuning_per_mm=process.detuning_per_mm * factors.get("detuning", 1)
    )


def fit_process(
    observations: Sequence[Observation], process: Process, errors: Sequence[str] = ERRORS
) -> ProcessFit:
    """Fit the `errors` that the observations can tell apart, with the layout model."""
    names = list(dict.fromkeys(one_of("error", name, ERRORS) for name in errors))
    if not observations or not names:
        raise InputError("there is nothing to fit. Give at least one measurement and one error.")
    undetermined = {}
    if "wavelength" in names and process.core is None:
        names.remove("wavelength")
        undetermined["wavelength"] = "the process has no core to compute its effect from"
    measured = [np.nan_to_num(seen.intensity) / np.nansum(seen.intensity) for seen in observations]
    before = _patterns(observations, process)
    similarity_before = tuple(map(similarity, measured, before))

    def misses(factors: Mapping[str, float]) -> Floats:
        predicted = np.concatenate(_patterns(observations, with_errors(process, factors)))
        return np.asarray(
            np.sqrt(predicted + _DARK_SHARE) - np.sqrt(np.concatenate(measured) + _DARK_SHARE)
        )

    # A large error of the coupling lies beyond a local minimum, so look along it first.
    trials = [
        {name: s for name in names if name in ("coupling_0", "coupling_45")}
        for s in np.linspace(0.76, 1.24, 9)
    ]
    start = dict.fromkeys(names, 1.0) | min(
        trials, key=lambda trial: float(np.sum(misses(trial) ** 2))
    )
    effects = {
        name: (
            misses(start | {name: start[name] + _STEP})
            - misses(start | {name: start[name] - _STEP})
        )
        / (2 * _STEP)
        for name in names
    }
    undetermined |= _undetermined(effects)
    free = [name for name in names if name not in undetermined]
    if not free:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in undetermined.items())
        raise InputError(
            f"the measurements fix none of the errors ({reasons}). Measure other launches."
        )

    def free_misses(values: Floats) -> Floats:
        return misses(dict(zip(free, values, strict=True)))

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
    shape = np.linalg.pinv(jacobian.T @ jacobian)
    correlations = {
        f"{free[a]} and {free[b]}": float(shape[a, b] / np.sqrt(shape[a, a] * shape[b, b]))
        for a, b in zip(*np.triu_indices(len(free), 1), strict=True)
    }
    corrected = with_errors(process, {name: estimate.value for name, estimate in factors.items()})
    after = tuple(map(similarity, measured, _patterns(observations, corrected)))
    _judge(min(after), at_a_bound=bool(fit.active_mask.any()))
    corrected = corrected.replace(name=f"{process.name[:150]}, fitted")
    return ProcessFit(corrected, factors, undetermined, correlations, similarity_before, after)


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


def _undetermined(effects: Mapping[str, Floats]) -> dict[str, str]:
    reasons: dict[str, str] = {}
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
                reasons[name] = f"the data cannot tell it apart from {', '.join(alike)}"
                continue
        kept.append(name)
    return reasons
