"""A process's laws from its core."""

from functools import lru_cache

import numpy as np

from ..base.arrays import Floats
from ..errors import expect, number_between
from ..glass.laws import Corrections, CouplingLaw, Radiation
from ..glass.process import Process
from .modes import contrast_factors, core_of, solve_mode
from .quick_modes import modes_of

_DIGITS = 5
_ANGLES_DEG = (0, 15, 30, 45, 60, 75, 90)
# Beyond the smallest gap, in tail lengths. Nearly all of a coupler's rotation happens within one.
_WIDER_TAILS = np.array([0, 0.4, 1, 2, 3.5, 6])
_WEIGHTS = np.array([10, 4, 3, 2, 1.5, 1])
# The shift goes as C², so it vanishes in the solver's rounding far away.
_GAPS_WITH_SHIFT = 4


def significant(value: float) -> float:
    """`value` with as many digits as a process file needs."""
    return float(f"{value:.{_DIGITS}g}")


def rounded(law: CouplingLaw) -> CouplingLaw:
    """`law` with as many digits as a process file needs."""
    return law.replace(**{key: significant(value) for key, value in law if value is not None})


@lru_cache(maxsize=256)
def law_of_core(process: Process, gap_um: float, angle_deg: float) -> CouplingLaw:
    """The law that the core of `process` gives at this angle, from `gap_um` outward."""
    gaps_um = gap_um + _WIDER_TAILS * modes_of(process).tail_length_um
    pairs = [modes_of(process, gaps_um[-1]).pair(gap, angle_deg) for gap in gaps_um.tolist()]
    rates = np.array([pair.coupling_per_mm for pair in pairs])
    shifts = np.array([pair.shift_per_mm for pair in pairs]) / rates**2
    wider_um, ones = gaps_um - gap_um, np.ones(len(pairs))
    log_rate, far, near = _weighted_fit(
        [ones, -wider_um, gap_um**2 / gaps_um - gap_um], np.log(rates)
    )
    shift, shift_slope = _weighted_fit([ones, wider_um], shifts[:_GAPS_WITH_SHIFT])
    return CouplingLaw(
        angle_deg=angle_deg,
        rate_per_mm=np.exp(log_rate),
        gap_um=gap_um,
        decay_um=1 / (far + near),
        far_decay_um=1 / far,
        shift_mm=shift,
        shift_mm_per_um=shift_slope,
    )


def _weighted_fit(columns: list[Floats], values: Floats) -> Floats:
    weighted = (np.array(columns) * _WEIGHTS).T[: len(values)]
    return np.asarray(np.linalg.lstsq(weighted, values * _WEIGHTS[: len(values)])[0])


def derive_process(process: Process) -> Process:
    """The process with the laws that its core gives, from the mode solver alone.

    `tune_process` goes on from here, and adds what wave optics shows in the bends.

    Parameters
    ----------
    process : Process
        It needs a `core`.

    Returns
    -------
    Process
        With the coupling and the neighbour's shift at every gap and angle, the law of loss, and
        no corrections.
    """
    expect(process, Process, "load_process(name_or_file)")
    core = core_of(process)
    solve_mode(process)  # warns of a second mode
    angles = _ANGLES_DEG[: 1 if core.half_width_um == core.half_height_um else None]
    laws = [rounded(law_of_core(process, process.min_gap_um, angle)) for angle in angles]
    radiation = radiation_of_core(process)
    return process.replace(
        illustrative=True, coupling=laws, corrections=None, radiation=radiation, tuned_for=None
    )


def static_corrections(process: Process) -> Corrections:
    """How the coupling follows the writing speed: a slower speed binds the light more tightly."""
    core, tail_um = core_of(process), modes_of(process).tail_length_um
    gaps_um = process.min_gap_um + np.array([0, 1.5 * tail_um])
    weaker, stronger = (
        modes_of(
            process.replace(core=core.replace(index_contrast=factor * core.index_contrast)),
            gaps_um[1],
        )
        for factor in (0.98, 1.02)
    )
    gains = [
        np.log(stronger.pair(gap, 30).coupling_per_mm / weaker.pair(gap, 30).coupling_per_mm)
        / (stronger.beta_minus_k_per_mm - weaker.beta_minus_k_per_mm)
        for gap in gaps_um.tolist()
    ]
    slope, level = map(significant, np.polyfit(gaps_um, gains, 1))
    return Corrections(detuning_gain_mm=level, detuning_gain_mm_per_um=slope)


def radiation_of_core(process: Process) -> Radiation:
    """The law of loss for the core of `process`.

    The approximation behind it leaves out that the core also scatters the light that it sheds.
    The factors here make up for that. They were fitted once to wave optics, for 81 curves in
    four cores from round and tight to tall and weak.
    """
    mode, core = solve_mode(process), core_of(process)
    x_um, y_um = np.meshgrid(mode.x_um, mode.y_um)
    source = 2 * np.pi / process.wavelength_um * core.contrast_at(x_um, y_um) * mode.field
    weight = source.sum() * (mode.x_um[1] - mode.x_um[0]) ** 2
    sizes_um = np.sqrt([np.average(axis**2, weights=source) for axis in (x_um, y_um)])
    tail_um, k = mode.tail_length_um, process.wavenumber_per_um
    # The mode yields to a bend as an oscillator's ground state of the same variance would.
    variances_um2 = np.array([np.average(axis**2, weights=mode.field**2) for axis in (x_um, y_um)])
    return Radiation(
        binding_per_mm=significant(1.154 * mode.beta_minus_k_per_mm),
        strength=significant(2.79 * (weight * k * tail_um) ** 2 / np.pi),
        source_um=_rounded_pair(np.hypot(sizes_um, 0.11 * tail_um)),
        bend_scale=_rounded_pair(0.784 + 0.228 * (sizes_um / tail_um) ** 2),
        jump_loss=0.101,
        meeting_loss_mm=0,
        lag_mm=_rounded_pair(2 * k * variances_um2 / 1000),
    )


def _rounded_pair(values: Floats) -> tuple[float, float]:
    return significant(values[0]), significant(values[1])


def meeting_loss_of(process: Process) -> float:
    """`Radiation.meeting_loss_mm` as wave optics gives it for direct couplers, to a factor of two.

    Returning couplers lose no more than their bends would alone, so the law starts without it.
    """
    return significant(50 * process.wavenumber_per_um / modes_of(process).beta_minus_k_per_mm ** 2)


def law_against_core(process: Process, gap_um: float | None = None) -> float:
    """The process's coupling over its core's, at the angle where they differ most.

    They are compared at `gap_um`, by default the smallest gap.
    """
    gap_um = gap_um or process.min_gap_um
    modes = modes_of(process, gap_um)
    ratios = (
        float(process.coupling_per_mm(gap_um, angle)) / modes.pair(gap_um, angle).coupling_per_mm
        for angle in {0.0, 45.0, 90.0, *process.law_terms.angle_deg.tolist()}
    )
    return max(ratios, key=lambda ratio: abs(ratio - 1))


def process_at_wavelength(process: Process, wavelength_um: float) -> Process:
    """The same glass and cores, lit at another wavelength.

    The process's own laws are scaled by the change that the mode solver finds, so a calibration
    carries over. The index of the glass and the corrections stay as they are.

    Parameters
    ----------
    process : Process
        It needs a `core`.
    wavelength_um : float
        In vacuum.

    Returns
    -------
    Process
    """
    wavelength_um = number_between("wavelength_um", wavelength_um, 0.1, 20)
    if wavelength_um == process.wavelength_um:
        return process
    moved = process.replace(wavelength_um=wavelength_um)
    if process.tuned_for and process.tuned_for.wavelength_um == process.wavelength_um:
        moved = moved.replace(tuned_for=process.tuned_for.replace(wavelength_um=wavelength_um))
    laws = []
    for law in process.coupling:
        old, new = (law_of_core(each, law.gap_um, law.angle_deg) for each in (process, moved))
        given = {key: value for key, value in law if value is not None}
        scaled = given.keys() & {"rate_per_mm", "decay_um", "far_decay_um", "shift_mm_per_um"}
        changes = {key: given[key] * getattr(new, key) / getattr(old, key) for key in scaled}
        if "shift_mm" in given:
            changes["shift_mm"] = given["shift_mm"] + (new.shift_mm or 0) - (old.shift_mm or 0)
        laws.append(law.replace(**changes))
    radiation = None
    if process.radiation:
        radiation = radiation_of_core(moved)
        measured = process.radiation.strength / radiation_of_core(process).strength
        radiation = radiation.replace(strength=measured * radiation.strength)
    old_cost, new_cost = (_contrast_per_detuning(each) for each in (process, moved))
    detuning_per_mm = process.detuning_per_mm * old_cost / new_cost
    return moved.replace(coupling=laws, detuning_per_mm=detuning_per_mm, radiation=radiation)


@lru_cache(maxsize=128)
def _contrast_per_detuning(process: Process) -> float:
    detuning = 0.01 * solve_mode(process).beta_minus_k_per_mm
    return float(np.ptp(contrast_factors(process, np.array([-detuning, detuning])))) / (
        2 * detuning
    )
