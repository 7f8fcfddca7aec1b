"""A process from all rows of a test chip together.

A first fit knows only the guess. Its couplings give a core, and the next fits take that core's
exact laws and ask only how the glass departs from them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from ...base.arrays import Floats
from ...base.progress import Progress, stage
from ...errors import InputError, warn
from ...glass.laws import Corrections, TunedFor
from ...glass.process import Process
from ...glass.rates import imbalance_per_mm
from ...glass.uneven import Measured
from ...optics.core_fit import CoreFit, MeasuredCoupling, ModeSize, fit_core, fit_shaped_core
from ...optics.derive import (
    derive_process,
    significant,
    static_corrections,
    with_bend_phases,
)
from ...optics.modes import NotGuidedError, core_of
from ...routing.patterns.calibration_structures import Structure
from ..fitting.departures import ANGLES_DEG
from ..fitting.noise import COUPLING_SCATTER, DETUNING_SCATTER
from . import priors
from .data import CalibrationData
from .effective_core import UNMEASURED, no_core_note
from .findings import coupling_fits, findings, shows_which_is_higher, speed_slope
from .result import Calibration
from .structure_fit import StructureFit
from .structure_model import StructureModel
from .two_modes import Pieces

# The first fit starts from these values of ln(coupling / guess), until one is a good fit.
_FIRST_LEVELS, _GOOD_FIT = (0.0, 0.9, -0.7), 0.7
# No glass fits if the couplers scatter by more, or if a larger share of the rows does not fit.
_LARGEST_SCATTER, _MOST_MISFITS = 0.06, 0.15
# In 1/mm: the imbalance of a vertical pair that is tried with both signs, and for level and
# vertical pairs one that is less than two coupled modes get wrong anyway.
_FIRST_IMBALANCE, _SMALL_IMBALANCE = 0.15, (0.004, 0.01)
_FEWEST_COUPLERS = 12
# Shares of the range of gaps at which a core must meet the couplings, for each angle.
_CORE_GAPS = ((0.15, 0.7), (0.2, 0.7), (0.25, 0.6), (0.15, 0.3, 0.5, 0.85))
# The core and the departures from it are fitted in turn, unless the first core misses the
# couplings hopelessly, and until a core meets them closely.
_CORE_ROUNDS, _HOPELESS_MISS, _SETTLED_MISS = 3, 0.12, 0.015
_SHORT_CHIP_LEAD_MM = 2.0
_USUAL_TICKS = 24
# A departure from an even glass is kept if chance would give it less often than this. Once it is
# kept, the evidence for its higher terms counts several times.
_CHANCE, _EMPHASIS = 0.004, 3
# For each departure: its terms, a size that no chip feels, and where its series may be cut short.
_DEPARTURES = (
    (tuple(priors.BY_DEPTH), 3e-4, (3, 2, 1)),
    (tuple(priors.SPEED_CURVE), 3e-4, (2, 1)),
    (tuple(priors.COUPLING_BY_DEPTH), 2e-3, (2,)),
    (tuple(priors.DEPTH_SCALE), 1.5e-3, ()),
)
# The speed law is fitted as a factor on the start's, so a start without one gets this slope.
_TOKEN_SLOPE_PER_MM = 0.1


def calibrate_jointly(
    data: CalibrationData,
    process: Process,
    mode: ModeSize | None,
    progress: Progress | None,
    *,
    keep_corrections: bool,
) -> Calibration:
    """`calibrate` for a table that says how each row was drawn."""
    ticks, report = count(1), stage(progress, 0, 1)

    def tick() -> None:
        done = next(ticks)
        report(done, max(_USUAL_TICKS, done + 3))

    rows = _with_leads(data.structures, process)
    pieces = Pieces(rows, process.writing_speed_mm_per_s)
    measured_keys = (
        "corrections",
        "speed_law",
        "depth_law",
        "depth_scale",
        "imbalance",
        "order_shift",
        "measured",
    )
    even = process.replace(**dict.fromkeys(measured_keys))
    if np.ptp(pieces.speed_mm_per_s) and not even.detuning_per_mm:
        even = even.replace(detuning_per_mm=_TOKEN_SLOPE_PER_MM)
    fit = _first_fit(even, pieces, data.cross_fraction, tick)
    equal, symmetric = _are_equal(fit)
    core_fit = fit_shaped_core(even, _couplings(fit, lobed=not symmetric), mode, tick)
    notes, without_core = [], fit
    try:
        for _ in range(_CORE_ROUNDS * (core_fit.coupling_miss < _HOPELESS_MISS)):
            fit, before = _around_core(fit, core_fit, tick), core_fit
            couplings = _couplings(fit, lobed=not symmetric)
            core_fit = fit_core(even, couplings, mode, like=core_fit.core)
            if before.coupling_miss < _SETTLED_MISS:
                break
        if core_fit.explains_couplings:
            fit = _around_core(fit, core_fit, tick)
            equal = symmetric and _are_equal(fit)[0]
    except NotGuidedError:
        core_fit = replace(core_fit, explains_couplings=False)
    if not core_fit.explains_couplings:
        fit = without_core
        notes.append(no_core_note(core_fit))
        warn(notes[-1])
    _check_trust(fit)
    _drop_what_is_not_shown(fit)
    fit.settle(1)

    fitted = _process_of(fit, equal=equal)
    if not core_fit.explains_couplings:
        fitted = fitted.replace(core=None, radiation=None)
    elif not shows_which_is_higher(rows):
        fitted = _with_lobe_above(fitted)
        core_fit = replace(core_fit, core=core_of(fitted))
    if keep_corrections:
        fitted = _with_corrections_of(process, fitted)
    misfits = tuple(row.name for row, used in zip(rows, fit.used, strict=True) if not used)
    notes += findings(fit, fitted)
    if process.depth_law and not fit.model.has_depths:
        notes.append("The depth_law of the start process is not carried over.")
    if misfits:
        notes.append(
            f"These rows do not fit, and were left out: {', '.join(misfits)}. Measure them again, "
            "and check that bar_power is the waveguide that was lit."
        )
        warn(notes[-1])
    couplings_by_angle = tuple(coupling_fits(fit, fitted))
    slope = speed_slope(fit, fitted)
    return Calibration(
        fitted, data, couplings_by_angle, slope, tuple(notes), core_fit, fit.fitted_cross, misfits
    )


def _drop_what_is_not_shown(fit: StructureFit) -> None:
    """Keep only the departures from an even glass, and the terms of them, that the data show."""
    for names, negligible, cuts in _DEPARTURES:
        largest = max(abs(fit.amounts[name]) * priors.reach_of(name, fit.model) for name in names)
        # The whole goes first, so that an even glass has one chance, not several, to look uneven.
        if largest < negligible:
            fit.drop(names)
        elif not _dropped_as_chance(fit, names):
            for first in cuts:
                if not _dropped_as_chance(fit, names[first:], _EMPHASIS):
                    break


def _dropped_as_chance(fit: StructureFit, names: Sequence[str], emphasis: float = 1.0) -> bool:
    if by_chance := fit.chance_of(names, emphasis) >= _CHANCE:
        fit.drop(names)
    return by_chance


def _with_leads(rows: tuple[Structure, ...], process: Process) -> tuple[Structure, ...]:
    """A short chip's table leaves out what the process and the other rows tell."""
    if (
        len({(r.gap_um, r.length_mm, r.angle_deg) for r in rows if not r.arm_bend_mm})
        < _FEWEST_COUPLERS
    ):
        raise InputError(
            f"the table has fewer than {_FEWEST_COUPLERS} different couplers. Measure more rows."
        )
    if len({row.gap_um for row in rows if not row.arm_bend_mm}) < 2:
        raise InputError("there is one gap, which cannot fix the decay. Measure more gaps.")
    if rows[0].purpose:
        return rows
    length_mm = max(row.inner_mm for row in rows) + 2 * _SHORT_CHIP_LEAD_MM
    drawn = {"bend_shape": process.bend_shape, "bend_radius_mm": process.min_bend_radius_mm}
    return tuple(replace(r, lead_mm=(length_mm - r.inner_mm) / 2, **drawn) for r in rows)  # type: ignore[arg-type]


def _first_fit(
    guess: Process, pieces: Pieces, cross: Floats, tick: Callable[[], None]
) -> StructureFit:
    fits = []
    for level in _FIRST_LEVELS:
        fits.append(_row_by_row(StructureModel(guess, pieces, cross, tick, exact=False), level))
        if fits[-1].badness < _GOOD_FIT:
            break
    best = min(fits, key=lambda fit: fit.badness)
    exchanged = StructureModel(guess, pieces, 1 - cross, tick, exact=False)
    if best.badness > _GOOD_FIT and _row_by_row(exchanged, 0).badness < best.badness / 2:
        raise InputError(
            "bar and cross seem to be exchanged: only then do short, wide couplers pass "
            "little light across. bar_power is the waveguide that was lit."
        )
    best.settle()
    _check_trust(best)
    return best


def _row_by_row(model: StructureModel, level: float) -> StructureFit:
    """A coupler shows only the size of a detuning, so the rows that fix the signs come first."""
    rows, fit = model.pieces.rows, StructureFit(model)
    gentle = np.array([row.purpose != "design" for row in rows])
    flat = gentle & np.array([row.angle_deg == 0 for row in rows])
    has_arms = np.array([row.arm_bend_mm > 0 for row in rows])
    alike = np.array([row.speed_a_mm_per_s == row.speed_b_mm_per_s for row in rows])
    fit.used[:] = False
    fit.values[fit.places(["level_0"])] = level
    fit.take_in(flat & alike & ~has_arms)
    fit.take_in(flat & (alike | has_arms))
    fit.take_in(flat)
    twins = [fit.copy(), fit.copy()]
    for twin, vertical_per_mm in zip(twins, (-_FIRST_IMBALANCE, _FIRST_IMBALANCE), strict=True):
        twin.values[twin.places(["imbalance_vertical"])] = vertical_per_mm
        twin.take_in(gentle)
    fit = min(twins, key=lambda twin: twin.badness)
    fit.take_in(np.ones_like(gentle))
    return fit


def _are_equal(fit: StructureFit) -> tuple[bool, bool]:
    """Whether all close pairs are equal, and whether vertical ones are."""
    pairs_um = fit.model.span.gap_um * np.array([1, 1j])
    small = abs(imbalance_per_mm(fit.departures.pair_process, pairs_um)) < _SMALL_IMBALANCE
    if small.all():
        fit.drop(priors.IMBALANCE_TERMS)
    equal = bool(small.all()) or _dropped_as_chance(fit, priors.IMBALANCE_TERMS)
    return equal, equal or bool(small[1])


def _check_trust(fit: StructureFit) -> None:
    if fit.scatter > _LARGEST_SCATTER or (~fit.used).mean() > _MOST_MISFITS:
        raise InputError(
            f"no glass fits these rows: the couplers scatter by {fit.scatter:.2f} around the best "
            f"one, and {(~fit.used).sum()} rows lie far from it. The cause is not known. Check the "
            "order of the rows, and that the process is the one that drew the chip."
        )
    for purpose in ("speed", "depth"):
        own = [r.purpose == purpose and r.arm_bend_mm > 0 for r in fit.model.pieces.rows]
        residuals, cross = fit.now.residuals[own], fit.model.cross[own]
        if len(cross) > 5 and np.median(abs(residuals)) > max(0.6 * np.std(cross), 0.02):
            raise InputError(
                f"the couplers fit, but the phases of the interferometers for {purpose} look "
                "random. Check their rows. If they are right, the glass changes too quickly or "
                "its waveguides scatter too much: delete these rows to fit the rest."
            )


def _around_core(
    earlier: StructureFit, core_fit: CoreFit, tick: Callable[[], None]
) -> StructureFit:
    """The fit again, from the laws of this core, and from the earlier fit's other values."""
    before = earlier.model
    base = derive_process(before.base.replace(core=core_fit.core, imbalance=None))
    base = base.replace(corrections=with_bend_phases(static_corrections(base), base))
    fit = StructureFit(StructureModel(base, before.pieces, before.cross, tick, exact=True))
    uneven = [name for names, *_ in _DEPARTURES for name in names]
    kept = fit.places([*uneven, "detuning", *priors.APPROACH])
    fit.values[kept] = earlier.values[kept]
    fit.noise_sizes, fit.used = earlier.noise_sizes, earlier.used
    fit.settle(2)
    return fit


def _couplings(fit: StructureFit, *, lobed: bool) -> list[MeasuredCoupling]:
    model = fit.model
    gaps_um, angles_deg = np.array(
        [
            (np.interp(share, (0, 1), model.gaps_um), angle)
            for angle, shares in zip(ANGLES_DEG, _CORE_GAPS, strict=True)
            for share in shares
        ]
    ).T
    (logs, unequal), errors = fit.with_errors(
        lambda v: model.straight_pairs(model.departures(v).pair_process, gaps_um, angles_deg)
    )
    columns = [gaps_um, angles_deg, np.exp(logs), errors[0], unequal, errors[1] + 1e-3]
    return [MeasuredCoupling(*row) for row in np.transpose(columns[: 6 if lobed else 4]).tolist()]


def _process_of(fit: StructureFit, *, equal: bool) -> Process:
    model, rows = fit.model, fit.model.pieces.rows
    like = [row for row in rows if row.purpose == "design"]
    try:
        process = model.departures(fit.values, of_design=bool(like)).rounded_process
    except InputError:
        raise InputError(
            "the propagation constant does not change one way with the writing speed. Narrow "
            "speed_range_mm_per_s to where it does, and delete the rows outside it."
        ) from None
    first = (like or rows)[0]
    from_axis = np.radians(min(first.angle_deg, 90 - first.angle_deg))
    has_scatter = any(row.arm_bend_mm for row in rows)
    return process.replace(
        imbalance=None if equal else process.imbalance,
        tuned_for=TunedFor(
            wavelength_um=process.wavelength_um,
            gap_um=model.gaps_um[0],
            bend_radius_mm=first.bend_radius_mm,
            pitch_um=significant(first.rest_gap_um * np.cos(from_axis)),
            bend_shape=first.bend_shape,
        ),
        measured=Measured(
            depth_range_um=model.span.depths_um if model.has_depths else None,
            speed_range_mm_per_s=model.span.speeds_mm_per_s
            if any(r.purpose == "speed" for r in rows)
            else None,
            depth_factor=first.depth_factor,
            scatter_detuning_per_mm=float(f"{fit.shown_noise(DETUNING_SCATTER):.2g}")
            if has_scatter
            else None,
            scatter_coupling_share=float(f"{fit.shown_noise(COUPLING_SCATTER):.2g}")
            if has_scatter
            else None,
        ),
    )


def _with_lobe_above(process: Process) -> Process:
    core, unequal = core_of(process), process.imbalance
    if not (core.lobe and unequal and core.lobe.above_um < 0):
        return process
    return process.replace(
        core=core.replace(lobe=core.lobe.replace(above_um=-core.lobe.above_um)),
        imbalance=unequal.replace(
            vertical_per_mm=-unequal.vertical_per_mm,
            diagonal_per_mm=-(unequal.diagonal_per_mm or 0),
        ),
    )


def _with_corrections_of(given: Process, fitted: Process) -> Process:
    own, theirs = (each.corrections or Corrections() for each in (fitted, given))
    shifts = [given.law_at(law.angle_deg) for law in fitted.coupling]
    return fitted.replace(
        corrections=own.replace(**{key: getattr(theirs, key) for key in UNMEASURED}),
        radiation=given.radiation,
        coupling=[
            law.replace(shift_mm=other.shift_mm, shift_mm_per_um=other.shift_mm_per_um)
            for law, other in zip(fitted.coupling, shifts, strict=True)
        ],
    )
