"""A process from the measurements of a test chip.

If the table says how each row was drawn, all rows are fitted together along their paths
(`whole_chip.py`). Couplers that are known only by gap and length are fitted here, in turn: the
coupling at each angle (`coupling_fit.py`), a core with those couplings, what the bends add, and the
detuning per change of the writing speed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from ...base.arrays import Floats
from ...base.progress import Progress
from ...errors import InputError, warn
from ...glass.laws import TunedFor
from ...glass.process import Corrections, Process
from ...optics.core_fit import ModeSize, fit_core, mode_size
from ...optics.derive import derive_process, significant, static_corrections
from ...routing.coupler import CouplerFamily
from ...routing.patterns.calibration_chip import bend_to
from ..estimate import Estimate
from .bend_loss import with_measured_loss
from .coupling_fit import CouplingFit, NoLawFitsError, fit_coupling
from .data import BendLoss, CalibrationData, from_both_inputs
from .effective_core import UNMEASURED, laws_through, measured_couplings, no_core_note
from .exchange import USUAL_SCATTER, fit_unless_exchanged
from .formula_fit import FormulaFit
from .result import Calibration as Calibration
from .whole_chip import calibrate_jointly

# The law is curved as a core's is, unless the data favour one exponential by this much in ln of
# the odds, which is two standard deviations.
_ODDS_AGAINST_CURVE = 2.0


def detuned_cross_fraction(
    coupling_per_mm: Floats,
    share_mm: Floats,
    length_mm: Floats,
    detuning_per_mm: Floats,
    lead_rad: Floats | float = 0.0,
) -> Floats:
    """Cross power of undetuned bends around a straight part with half-difference δ.

    `lead_rad` is the part of the share that lies before the coupler only.
    """
    bends, rate = coupling_per_mm * share_mm, np.hypot(coupling_per_mm, detuning_per_mm)
    straight = rate * length_mm
    amplitude = (
        np.sin(bends) * np.cos(straight) + np.cos(bends) * np.sin(straight) * coupling_per_mm / rate
    )
    lopsided = np.sin(lead_rad) * np.sin(straight) * detuning_per_mm / rate
    return np.asarray(amplitude**2 + lopsided**2)


def calibrate(
    data: CalibrationData,
    process: Process,
    *,
    keep_corrections: bool = False,
    mode_um: tuple[float, float] | None = None,
    mode_gaussian_um: tuple[float, float] | None = None,
    bend_losses: Sequence[BendLoss] = (),
    progress: Progress | None = None,
) -> Calibration:
    """Fit the coupling law, the detuning and an effective core to a test chip.

    The couplings stay as measured. The core adds what the chip does not show: the law at wider
    gaps and other angles, the neighbour's shift, and the loss in bends. If no core explains the
    couplings, the process gets none, and a warning says so.

    A chip with interferometers also gives the speed law, the change with depth, the shape of the
    core and the lab's scatter. Only those departures from an even glass are kept that the data
    show, and rows that do not fit are named and left out.

    Parameters
    ----------
    data : CalibrationData
    process : Process
        The one that drew the test chip. It gives the limits, the wavelength and the index.
    keep_corrections : bool, default False
        Take the shift and the loss from `process`, and not from the effective core.
    mode_um : (float, float), optional
        Width and height of the mode, as 4σ of its intensity. A size that the couplings
        contradict is refused.
    mode_gaussian_um : (float, float), optional
        In its place, the 1/e² diameters of a Gaussian that was fitted to the intensity.
    bend_losses : sequence of BendLoss, optional
        Measured bend tests, which scale the law of loss.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Calibration
    """
    mode, data = mode_size(mode_um, mode_gaussian_um), from_both_inputs(data)
    fits = _fits_by_angle(data, process)
    if fits:
        result = _calibrate_by_angle(data, process, fits, mode, keep_corrections=keep_corrections)
    else:
        result = calibrate_jointly(data, process, mode, progress, keep_corrections=keep_corrections)
    fitted = result.process.replace(name=f"{process.name[:150]}, calibrated", illustrative=False)
    notes = result.notes
    if bend_losses:
        fitted, note = with_measured_loss(fitted, bend_losses)
        notes += (note,)
    return replace(result, process=fitted, notes=notes)


def _fits_by_angle(data: CalibrationData, process: Process) -> dict[float, CouplingFit]:
    """One exponential for each angle, or none if the rows must be fitted together."""
    if any(row.purpose for row in data.structures):
        return {}
    try:
        fits = _fit_couplings(data, process)
    except NoLawFitsError:
        if not data.structures:
            raise
        return {}
    rough = max(fit.scatter for fit in fits.values()) > USUAL_SCATTER
    return {} if rough and data.structures else fits


def _calibrate_by_angle(
    data: CalibrationData,
    process: Process,
    fits: dict[float, CouplingFit],
    mode: ModeSize | None,
    *,
    keep_corrections: bool,
) -> Calibration:
    exponentials = fits
    notes = list(_gaps_in_data(fits, process))
    core_fit = fit_core(process, measured_couplings(data, list(fits.values())), mode)
    fitted = process.replace(
        coupling=[fit.law for fit in fits.values()], core=None, corrections=None, radiation=None
    )
    terms: dict[str, float] = {}
    if core_fit.explains_couplings:
        of_core = derive_process(process.replace(core=core_fit.core))
        fits = _curved(data, fits, of_core)
        laws = laws_through(list(fits.values()), of_core, process if keep_corrections else of_core)
        fitted, terms = of_core.replace(coupling=laws), dict(static_corrections(of_core))
    else:
        notes.append(no_core_note(core_fit))
        warn(notes[-1])
    if keep_corrections:
        terms |= {key: getattr(process.corrections or Corrections(), key) for key in UNMEASURED}
        fitted = fitted.replace(radiation=process.radiation)

    bend_terms, lead_mm = _bend_terms(data, fits, fitted)
    detuning = _fit_detuning(data, fits, fitted, lead_mm) if data.detuned.any() else None
    if detuning is None:
        notes.append(
            f"detuning_per_mm stays {process.detuning_per_mm:g}: the data do not fix it. "
            "Measure pairs whose straight parts are written at different speeds."
        )
    if not bend_terms:
        notes.append(
            "The table does not say how its bends were drawn, so their share is not carried over."
        )
    terms |= bend_terms
    fitted = fitted.replace(
        detuning_per_mm=detuning.value if detuning else process.detuning_per_mm,
        corrections=Corrections(**terms) if terms else None,
        tuned_for=_basis(data, process),
    )
    return Calibration(fitted, data, tuple(exponentials.values()), detuning, tuple(notes), core_fit)


def _straight_pairs(data: CalibrationData, angle_deg: float) -> tuple[Floats, Floats, Floats]:
    """Gap, length and cross fraction of the couplers at this angle that are not detuned."""
    own = (data.angle_deg == angle_deg) & ~data.detuned
    if not own.any():
        raise InputError(
            f"at {angle_deg:g}° all pairs are detuned. Measure pairs of equal speeds too."
        )
    return data.gap_um[own], data.length_mm[own], data.cross_fraction[own]


def _fit_couplings(data: CalibrationData, process: Process) -> dict[float, CouplingFit]:
    """One exponential for each angle."""
    fits = {}
    for angle in np.unique(data.angle_deg).tolist():
        pairs = _straight_pairs(data, angle)
        rests_um = None if data.rest_gap_um is None else data.rest_gap_um[data.angle_deg == angle]
        fits[angle] = fit_unless_exchanged(
            angle,
            *pairs,
            expected_per_mm=float(process.coupling_per_mm(pairs[0].min(), angle)),
            rest_gap_um=None if rests_um is None else float(rests_um.min()),
            glass_mm=process.max_length_mm,
        )
    return fits


def _curved(
    data: CalibrationData, fits: dict[float, CouplingFit], of_core: Process
) -> dict[float, CouplingFit]:
    """The fits again, curved as the law of a core is, unless the data speak against that."""
    curved = {
        angle: fit_coupling(
            angle, *_straight_pairs(data, angle), 0, float(of_core.law_at(angle).terms.near), fit
        )
        for angle, fit in fits.items()
    }
    log_odds = sum(
        len(_straight_pairs(data, angle)[0])
        * np.log((curved[angle].scatter + 1e-9) / (fit.scatter + 1e-9))
        for angle, fit in fits.items()
    )
    return curved if log_odds < _ODDS_AGAINST_CURVE else fits


def _gaps_in_data(fits: dict[float, CouplingFit], process: Process) -> Iterator[str]:
    if len(fits) == 1:
        yield "One angle was measured, so the others are a guess. Measure 0°, 45° and 90°."
    if (smallest_um := max(fit.gap_um for fit in fits.values())) > process.min_gap_um + 0.01:
        yield (
            f"Couplers are drawn at min_gap_um = {process.min_gap_um:g}, but the data start at "
            f"{smallest_um:g} µm. Measure that gap, or raise min_gap_um."
        )


def _basis(data: CalibrationData, process: Process) -> TunedFor:
    pitch_um = None
    if data.rest_gap_um is not None:
        from_axis = np.radians(np.minimum(data.angle_deg, 90 - data.angle_deg))
        pitch_um = significant(float(np.median(data.rest_gap_um * np.cos(from_axis))))
    return TunedFor(
        wavelength_um=process.wavelength_um,
        gap_um=float(data.gap_um.min()),
        bend_radius_mm=process.min_bend_radius_mm,
        pitch_um=pitch_um,
        bend_shape=process.bend_shape,
    )


def _fit_detuning(
    data: CalibrationData, fits: dict[float, CouplingFit], process: Process, lead_mm: float
) -> Estimate | None:
    """Powers show only the size of a detuning, so its sign stays that of `process`."""
    rows = np.flatnonzero(data.detuned)
    if len(rows) < 3:
        return None
    rate, share = np.array(
        [fits[data.angle_deg[r]].coupling_and_share(data.gap_um[r]) for r in rows]
    ).T
    half_slowdown = data._half_detuning_per_mm(process.replace(detuning_per_mm=1))[rows]

    rest_um = np.inf if data.rest_gap_um is None else data.rest_gap_um[rows]
    lead_rad = lead_mm * process.coupling_per_mm(rest_um, data.angle_deg[rows])

    def formula(values: Floats, rate: Floats = rate, share: Floats = share) -> Floats:
        detuning = values[0] * half_slowdown
        return detuned_cross_fraction(rate, share, data.length_mm[rows], detuning, lead_rad)

    measured = data.cross_fraction[rows]
    sizes = np.geomspace(1e-2, 10, 2000) * rate.max() / abs(half_slowdown).max()
    start = sizes[((formula(sizes[None, :, None]) - measured) ** 2).sum(axis=1).argmin()]
    fit = FormulaFit(formula, {"detuning": 10 * sizes[-1]}, np.array([start]), measured).converge()
    (own_margin,) = fit.margins()
    # The coupling fit's own uncertainty shifts all these pairs together.
    used = [fits[angle] for angle in data.angle_deg[rows]]
    at_margins = (
        (rate * np.array([1 + f.rate_per_mm.margin / f.rate_per_mm.value for f in used]), share),
        (rate, share + np.array([f.bend_share_mm.margin for f in used])),
    )
    inherited = [
        (np.linalg.pinv(fit.now.jacobian) @ (formula(fit.values, *each) - formula(fit.values)))[0]
        for each in at_margins
    ]
    margin, size = float(np.linalg.norm([own_margin, *inherited])), abs(float(fit.values[0]))
    if margin > size / 2 or start == sizes[0]:
        return None
    return Estimate(float(np.copysign(size, process.detuning_per_mm or 1)), margin)


def _bend_terms(
    data: CalibrationData, fits: dict[float, CouplingFit], process: Process
) -> tuple[dict[str, float], float]:
    """The approach gains with which the layout model gives the bends their measured share.

    The leads couple too, the more the closer a pair rests, so their length in mm is fitted too.
    """
    if data.rest_gap_um is None or data.bend_length_mm is None:
        return {}, 0.0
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
        effects.append([process.coupling_per_mm(rest, angle), *(np.array(gained) - static)])
        shortfalls.append(np.prod(fits[angle].coupling_and_share(gap)) - static)
    used = 2 if len(np.unique(data.gap_um)) >= 3 else 1
    # In these units, the leads' length in mm and the two gains are of one size.
    units = np.array([10.0, 1e3, 1e2])[: 1 + used]
    lowest = np.array([0, -np.inf, -np.inf])[: 1 + used]
    fit = lsq_linear(np.array(effects)[:, : 1 + used] * units, shortfalls, (lowest, np.inf))
    lead_mm, *gains = (fit.x * units).clip(-1e5, 1e5).tolist()
    return dict(zip(keys, map(significant, gains), strict=False)), lead_mm
