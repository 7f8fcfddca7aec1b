"""A process from the measurements of a calibration chip."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Bools, Floats
from ..chip.calibration_chip import bend_to
from ..chip.coupler import CouplerFamily
from ..chip.process import Corrections, Process
from ..errors import InputError
from .coupling_fit import CouplingFit, fit_coupling
from .estimate import Estimate, covariance, margins

# What a calibration chip does not measure, and so may be kept from the model core.
_UNMEASURED = (
    "detuning_gain_mm",
    "shift_linear",
    "shift_quadratic_mm",
    "bend_phase_mm",
    "bend_loss_mm",
)


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """One entry for each test coupler. `length_mm` is its straight part.

    `speed_difference_mm_per_s` is between the two straight parts. The last two arrays say how
    the bends were drawn, and come with the table of `make_calibration_chip`.
    """

    gap_um: Floats
    length_mm: Floats
    cross_fraction: Floats
    angle_deg: Floats
    speed_difference_mm_per_s: Floats
    rest_gap_um: Floats | None = None
    bend_length_mm: Floats | None = None

    @property
    def detuned(self) -> Bools:
        return np.asarray(self.speed_difference_mm_per_s != 0)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted process, the fits behind it, and notes on what the data left open."""

    process: Process
    data: CalibrationData
    couplings: tuple[CouplingFit, ...]
    detuning_per_mm: Estimate | None
    notes: tuple[str, ...]

    def fit_at(self, angle_deg: float) -> CouplingFit:
        return next(fit for fit in self.couplings if fit.angle_deg == angle_deg)

    def __str__(self) -> str:
        lines = [
            f"{fit.angle_deg:g}°: rate_per_mm = {fit.rate_per_mm} at {fit.gap_um:g} µm, "
            f"decay_um = {fit.decay_um}, bends' share = {fit.bend_share_mm} mm, "
            f"scatter {fit.scatter:.2g}"
            for fit in self.couplings
        ]
        if self.detuning_per_mm:
            lines.append(f"detuning_per_mm = {self.detuning_per_mm}")
        return "\n".join([*lines, "Each ± is a 95 % interval.", *self.notes])


def detuned_cross_fraction(
    coupling_per_mm: Floats, share_mm: Floats, length_mm: Floats, detuning_per_mm: Floats
) -> Floats:
    """Cross power of undetuned bends around a straight part with half-difference δ."""
    bends, rate = coupling_per_mm * share_mm, np.hypot(coupling_per_mm, detuning_per_mm)
    straight = rate * length_mm
    amplitude = (
        np.sin(bends) * np.cos(straight) + np.cos(bends) * np.sin(straight) * coupling_per_mm / rate
    )
    return np.asarray(amplitude**2)


def calibrate(
    data: CalibrationData, process: Process, *, keep_corrections: bool = False
) -> Calibration:
    """Fit the coupling law by angle and the detuning against speed. Limits come from `process`.

    Its corrections belong to its model core and are dropped. With `keep_corrections`, those
    that the chip cannot measure stay.
    """
    fits = {}
    for angle in np.unique(data.angle_deg).tolist():
        own = (data.angle_deg == angle) & ~data.detuned
        if not own.any():
            raise InputError(
                f"at {angle:g}° all pairs are detuned. Measure pairs of equal speeds too."
            )
        expected = float(process.coupling_per_mm(data.gap_um[own].min(), angle))
        fits[angle] = fit_coupling(
            angle, data.gap_um[own], data.length_mm[own], data.cross_fraction[own], expected
        )
    notes = []
    if len(fits) == 1:
        notes.append("One angle was measured, so its law holds for all. Measure 0°, 45° and 90°.")
    if (smallest_um := max(fit.gap_um for fit in fits.values())) > process.min_gap_um + 0.01:
        notes.append(
            f"Couplers are drawn at min_gap_um = {process.min_gap_um:g}, but the data start at "
            f"{smallest_um:g} µm. Measure that gap, or raise min_gap_um."
        )
    detuning = _fit_detuning(data, fits, process) if data.detuned.any() else None
    if detuning is None:
        notes.append(
            f"detuning_per_mm stays {process.detuning_per_mm:g}: the data do not fix it. "
            "Measure pairs whose straight parts are written at different speeds."
        )
    fitted = process.replace(
        name=f"{process.name[:150]}, calibrated",
        illustrative=False,
        coupling=[fit.law for fit in fits.values()],
        detuning_per_mm=detuning.value if detuning else process.detuning_per_mm,
        corrections=None,
    )
    terms = _bend_terms(data, fits, fitted)
    if not terms:
        notes.append(
            "The table does not say how its bends were drawn, so their share is not carried over."
        )
    if process.corrections and keep_corrections:
        terms |= {key: getattr(process.corrections, key) for key in _UNMEASURED}
    elif process.corrections:
        notes.append("The model core's corrections were dropped. --keep-corrections keeps them.")
    fitted = fitted.replace(corrections=Corrections(**terms) if terms else None)
    return Calibration(fitted, data, tuple(fits.values()), detuning, tuple(notes))


def _fit_detuning(
    data: CalibrationData, fits: dict[float, CouplingFit], process: Process
) -> Estimate | None:
    """Powers show only the size of a detuning, so its sign stays that of `process`."""
    rows = np.flatnonzero(data.detuned)
    if len(rows) < 3:
        return None
    rate, share = np.array(
        [fits[data.angle_deg[r]].coupling_and_share(data.gap_um[r]) for r in rows]
    ).T
    half_slowdown = data.speed_difference_mm_per_s[rows] / process.writing_speed_mm_per_s / 2

    def misses(size: Floats, rate: Floats = rate, share: Floats = share) -> Floats:
        cross = detuned_cross_fraction(rate, share, data.length_mm[rows], size * half_slowdown)
        return cross - data.cross_fraction[rows]

    sizes = np.geomspace(1e-2, 10, 2000) * rate.max() / abs(half_slowdown).max()
    start = sizes[(misses(sizes[:, None]) ** 2).sum(axis=1).argmin()]
    fit = least_squares(misses, [start])
    jacobian = np.asarray(fit.jac)
    # The coupling fit's own uncertainty shifts all these pairs together.
    used = [fits[angle] for angle in data.angle_deg[rows]]
    nudges = (
        (rate * np.array([1 + f.rate_per_mm.margin / f.rate_per_mm.value for f in used]), share),
        (rate, share + np.array([f.bend_share_mm.margin for f in used])),
    )
    inherited = [
        (np.linalg.pinv(jacobian) @ (misses(fit.x, *nudge) - fit.fun))[0] for nudge in nudges
    ]
    margin = float(np.linalg.norm([*margins(covariance(jacobian, fit.fun), len(rows)), *inherited]))
    size = abs(float(fit.x[0]))
    if margin > size / 2 or start == sizes[0]:
        return None
    return Estimate(float(np.copysign(size, process.detuning_per_mm or 1)), margin)


def _bend_terms(
    data: CalibrationData, fits: dict[float, CouplingFit], process: Process
) -> dict[str, float]:
    """The approach gains with which the layout model gives the bends their measured share."""
    if data.rest_gap_um is None or data.bend_length_mm is None:
        return {}
    keys = ("approach_gain", "approach_gain_per_um")
    cases = np.column_stack([data.angle_deg, data.gap_um, data.rest_gap_um, data.bend_length_mm])
    effects, shortfalls = [], []
    for angle, gap, rest, length_mm in np.unique(cases, axis=0).tolist():
        bend = bend_to(process, rest, gap)
        if abs(bend.length_um / 1000 - length_mm) > 0.01:
            raise InputError(
                f"the table's bends are {length_mm:g} mm long, but this process draws "
                f"{bend.length_um / 1000:g} mm. Give the process that the chip was drawn with."
            )
        static, *gained = (
            CouplerFamily(process.replace(corrections=terms), bend, rest, angle, rest).area(0.0)
            for terms in ({}, *({key: 1} for key in keys))
        )
        effects.append(np.array(gained) - static)
        shortfalls.append(np.prod(fits[angle].coupling_and_share(gap)) - static)
    used = 2 if len(np.unique(data.gap_um)) >= 3 else 1
    gains = np.linalg.lstsq(np.array(effects)[:, :used], np.array(shortfalls))[0]
    return dict(zip(keys, gains.tolist(), strict=False))
