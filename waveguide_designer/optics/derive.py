"""The laws of a process, derived from its core by the mode solver.

Two straight cores have an even and an odd mode. Half the difference of their propagation constants
is the coupling C, and their mean less that of a single core is the neighbour's shift. Both are
solved at a few gaps for each angle, and `CouplingLaw` is fitted to them by weighted least squares.
The law of radiation, the Kerr coefficient and the laws at another wavelength follow from the mode.
"""

from functools import lru_cache

import numpy as np

from ..base.arrays import Floats
from ..errors import expect, number_between, warn
from ..glass.laws import Corrections, CouplingLaw, Radiation
from ..glass.process import Process
from ..glass.profile import Core
from ..glass.rates import imbalance_per_mm
from ..glass.uneven import Imbalance
from ..simulation.beyond_laws import SILICA_N2_M2_PER_W
from .modes import NotGuidedError, core_of, solve_mode
from .quick_modes import contrast_factors, core_modes, modes_of

# A process file keeps this many digits, which is a hundred times finer than any calibration.
_DIGITS = 5
# A tall core's shift curves most just short of the vertical.
_ANGLES_DEG = (0, 15, 30, 45, 60, 75, 82.5, 90)
# Beyond the smallest gap, in tail lengths. Nearly all of a coupler's rotation happens within one.
_WIDER_TAILS = np.array([0, 0.4, 1, 2, 3.5, 6])
# Those gaps count in the fit by these weights.
_WEIGHTS = np.array([10, 4, 3, 2, 1.5, 1])
# Empirical factors of the law of radiation: on β − k, on the strength of the source, the share of
# the tail's length that widens the source, the two terms of `bend_scale`, and the loss at a jump.
_BINDING_FACTOR, _STRENGTH_FACTOR, _TAIL_IN_SOURCE = 1.154, 2.79, 0.11
_BEND_SCALE, _BEND_SCALE_BY_SIZE, _JUMP_LOSS = 0.784, 0.228, 0.101
# The shift goes as C², so it vanishes in the solver's rounding far away.
_GAPS_WITH_SHIFT = 4
# Just inside what a CouplingLaw allows.
_LONGEST_DECAY_UM = 99.0
# A coupling above this share of β − k pulls a mode off its core faster than it can follow.
_COUPLING_OF_BINDING = 0.18
# Beyond a law's own gap, in tail lengths.
_TAILS_TO_FIND_THE_ODD_MODE = (0, 0.25, 0.5, 1, 2)


def significant(value: float) -> float:
    """`value` with as many digits as a process file needs."""
    return float(f"{value:.{_DIGITS}g}")


def rounded(law: CouplingLaw) -> CouplingLaw:
    """`law` with as many digits as a process file needs."""
    return law.replace(**{key: significant(value) for key, value in law if value is not None})


def law_with(law: CouplingLaw, level: float, steepness: float, near: float) -> CouplingLaw:
    """`law` with  level − steepness · d + near / d  added to ln C."""
    gap_um, slowest = law.gap_um, 1 / _LONGEST_DECAY_UM
    far = max(float(law.terms.steepness) + steepness, slowest)
    return law.replace(
        rate_per_mm=law.rate_per_mm * np.exp(level - steepness * gap_um + near / gap_um),
        decay_um=1 / max(1 / law.decay_um + steepness + near / gap_um**2, slowest),
        far_decay_um=1 / far,
    )


def imbalance_of_core(process: Process, gap_um: float) -> Imbalance | None:
    """What an asymmetric core gives a close pair, from `gap_um` outward."""
    if core_of(process).is_symmetric:
        return None
    # Half of a coupler's imbalance is gathered within a fifth of a tail of its smallest gap.
    wider_um = 0.6 * modes_of(process).tail_length_um
    modes = modes_of(process, gap_um + wider_um)
    near, far = (
        np.array([modes.pair(gap, angle).imbalance_per_mm for angle in (0, 45, 90)])
        for gap in (gap_um, gap_um + wider_um)
    )
    fall = np.log((np.linalg.norm(near) + 1e-9) / (np.linalg.norm(far) + 1e-10))
    level, diagonal, vertical = (significant(round(each, 7)) for each in near)
    return Imbalance(
        gap_um=gap_um,
        decay_um=significant(wider_um / np.clip(fall, 0.3, 3)),
        level_per_mm=level,
        diagonal_per_mm=diagonal,
        vertical_per_mm=vertical,
    )


def law_of_core(process: Process, gap_um: float, angle_deg: float) -> CouplingLaw:
    """The law that the core of `process` gives at this angle, from `gap_um` outward."""
    return _law_of(core_of(process), process.wavelength_um, process.index, gap_um, angle_deg)


@lru_cache(maxsize=256)
def _law_of(
    core: Core, wavelength_um: float, index: float, gap_um: float, angle_deg: float
) -> CouplingLaw:
    gaps_um = gap_um + _WIDER_TAILS * core_modes(core, wavelength_um, index).tail_length_um
    pairs = [
        core_modes(core, wavelength_um, index, gaps_um[-1]).pair(gap, angle_deg)
        for gap in gaps_um.tolist()
    ]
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


def _laws_of_core(process: Process, gap_um: float) -> list[CouplingLaw]:
    core = core_of(process)
    is_round = not (core.lobe or core.index_map) and core.half_width_um == core.half_height_um
    return [
        rounded(law_of_core(process, gap_um, a)) for a in _ANGLES_DEG[: 1 if is_round else None]
    ]


def _core_alone(process: Process, gap_um: float) -> Process:
    """The process with its core's static laws, which hold best just beyond `gap_um`."""
    laws, imbalance = _laws_of_core(process, gap_um), imbalance_of_core(process, gap_um)
    return process.replace(coupling=laws, imbalance=imbalance, min_gap_um=gap_um)


def rests_on_core(process: Process) -> bool:
    """Whether its laws are those of its core, plus departures that a test chip has shown."""
    return bool(process.is_measured and process.core and process.core.exponent and process.measured)


def anchored_at(process: Process, gap_um: float) -> Process:
    """A process that rests on its core, with the same departures, made exact at another gap.

    No law of a few terms follows cores from where they touch to where they are far apart.
    """
    if not rests_on_core(process) or gap_um == process.coupling[0].gap_um:
        return process
    old, new = (_core_alone(process, gap) for gap in (process.coupling[0].gap_um, gap_um))
    laws = []
    for law in process.coupling:
        departure = np.subtract(law.terms, old.law_at(law.angle_deg).terms)
        laws.append(rounded(law_with(new.law_at(law.angle_deg), *departure[1:4])))
    imbalance = process.imbalance
    if imbalance and old.imbalance and new.imbalance:
        pairs_um = gap_um * np.array([1, 1j**0.5, 1j])
        values = [imbalance_per_mm(each, pairs_um) for each in (process, old, new)]
        level, diagonal, vertical = map(significant, values[0] - values[1] + values[2])
        imbalance = Imbalance(
            gap_um=gap_um,
            decay_um=significant(
                new.imbalance.decay_um * imbalance.decay_um / old.imbalance.decay_um
            ),
            level_per_mm=level,
            diagonal_per_mm=diagonal,
            vertical_per_mm=vertical,
        )
    return process.replace(coupling=laws, imbalance=imbalance)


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
    solve_mode(process)  # warns of a second mode
    laws = _laws_of_core(process, process.min_gap_um)
    radiation = radiation_of_core(process)
    return process.replace(
        illustrative=True,
        coupling=laws,
        corrections=None,
        radiation=radiation,
        tuned_for=None,
        imbalance=imbalance_of_core(process, process.min_gap_um) or process.imbalance,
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


def with_bend_phases(gains: Corrections, process: Process) -> Corrections:
    """A bend that pushes the mode outward by lag² · κ raises its β by k · lag² · κ² / 2."""
    lags_mm = np.array((process.radiation or radiation_of_core(process)).lag_mm)
    level, vertical = 500 * process.wavenumber_per_um * lags_mm**2
    return gains.replace(
        bend_phase_mm=significant(level), vertical_bend_phase_mm=significant(vertical - level)
    )


def radiation_of_core(process: Process) -> Radiation:
    """The law of loss for the core of `process`.

    The approximation behind it leaves out that the core also scatters the light that it sheds.
    The empirical factors make up for that. They were fitted once to wave optics, for 81 curves in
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
        binding_per_mm=significant(_BINDING_FACTOR * mode.beta_minus_k_per_mm),
        strength=significant(_STRENGTH_FACTOR * (weight * k * tail_um) ** 2 / np.pi),
        source_um=_rounded_pair(np.hypot(sizes_um, _TAIL_IN_SOURCE * tail_um)),
        bend_scale=_rounded_pair(_BEND_SCALE + _BEND_SCALE_BY_SIZE * (sizes_um / tail_um) ** 2),
        jump_loss=_JUMP_LOSS,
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
    angles_deg = {0.0, 45.0, 90.0, *process.law_terms.angle_deg.tolist()}
    ratios = (over_its_core(process, gap_um or process.min_gap_um, angle) for angle in angles_deg)
    return max(ratios, key=lambda ratio: abs(ratio - 1))


def over_its_core(process: Process, gap_um: float, angle_deg: float) -> float:
    """The process's coupling over its core's."""
    if rests_on_core(process):
        # Where cores nearly touch, a test chip says little, and the form of a law misses most.
        gap_um = max(gap_um, process.coupling[0].gap_um, usual_gap_um(process))
        own = _core_alone(process, process.coupling[0].gap_um).coupling_per_mm(gap_um, angle_deg)
    else:
        own = np.asarray(modes_of(process, gap_um).pair(gap_um, angle_deg).coupling_per_mm)
    return float(process.coupling_per_mm(gap_um, angle_deg) / own)


def gap_for(process: Process, rate_per_mm: float) -> float:
    """The smallest allowed gap, to 0.1 µm, at which a diagonal pair couples no more than this."""
    law = process.law_at(45)
    gaps_um = process.min_gap_um + np.arange(0, 30 * (law.far_decay_um or law.decay_um), 0.1)
    return round(float(gaps_um[np.argmax(process.coupling_per_mm(gaps_um, 45) <= rate_per_mm)]), 6)


def usual_gap_um(process: Process) -> float:
    """Closer than this, waveguides shake each other's light off."""
    binding = process.radiation.binding_per_mm if process.radiation else np.inf
    return gap_for(process, _COUPLING_OF_BINDING * binding)


def _laws_where_guided(
    processes: tuple[Process, Process], gap_um: float, angle_deg: float
) -> list[CouplingLaw]:
    """The core's law at `gap_um` in both processes, which differ in their wavelength.

    A close pair of weak cores loses its odd mode long before a lone core stops guiding. Both laws
    are then found at the nearest gap that has that mode, and extrapolated inward.
    """
    redder = max(processes, key=lambda each: each.wavelength_um)
    for tails in _TAILS_TO_FIND_THE_ODD_MODE:
        guided_um = gap_um + round(tails * modes_of(redder).tail_length_um, 1)
        try:
            laws = [law_of_core(each, guided_um, angle_deg) for each in processes]
        except NotGuidedError:
            continue
        if not tails:
            return laws
        warn(
            f"at {1000 * redder.wavelength_um:g} nm the closest pairs guide no odd mode, though "
            "each core alone is guided. Their coupling is extrapolated from wider gaps, and they "
            "lose light. Check a chip that has such pairs with `simulate --model wave`."
        )
        return [_referred_to(law, gap_um) for law in laws]
    raise NotGuidedError


def _referred_to(law: CouplingLaw, gap_um: float) -> CouplingLaw:
    """The same law, written in terms of its values at another gap."""
    _, level, steepness, near, shift, shift_slope = map(float, law.terms)
    return law.replace(
        gap_um=gap_um,
        rate_per_mm=np.exp(level - steepness * gap_um + near / gap_um),
        decay_um=1 / (steepness + near / gap_um**2),
        shift_mm=shift + shift_slope * gap_um,
    )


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
        old, new = _laws_where_guided((process, moved), law.gap_um, law.angle_deg)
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
    # A detuning is a change of the contrast, which is worth more or less at another wavelength.
    if depth := process.depth_law:
        detunings = np.multiply(depth.detunings_per_mm, old_cost / new_cost).tolist()
        moved = moved.replace(depth_law=depth.replace(detunings_per_mm=detunings))
    if process.drift_per_mm:
        moved = moved.replace(drift_per_mm=process.drift_per_mm * old_cost / new_cost)
    if shift := process.order_shift:
        by_order = {
            key: np.multiply(getattr(shift, key), old_cost / new_cost).tolist()
            for key in ("later_per_mm", "earlier_per_mm")
        }
        moved = moved.replace(order_shift=shift.replace(**by_order))
    if process.kerr_per_mm_per_w:
        ratio = kerr_coefficient(moved) / kerr_coefficient(process)
        moved = moved.replace(kerr_per_mm_per_w=ratio * process.kerr_per_mm_per_w)
    return moved.replace(coupling=laws, detuning_per_mm=detuning_per_mm, radiation=radiation)


def kerr_coefficient(process: Process, n2_m2_per_w: float = SILICA_N2_M2_PER_W) -> float:
    """`kerr_per_mm_per_w` for the mode of a process's core:  2π n₂ / (λ · effective area).

    Parameters
    ----------
    process : Process
        It needs a `core`.
    n2_m2_per_w : float, default 2.7e-20
        The nonlinear index. The default is that of fused silica, and written waveguides have
        been found to keep 30 to 90 % of it.

    Returns
    -------
    float
        In 1/(mm·W).

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> process = wd.Process.preset("fused-silica-633-elliptical")
    >>> f"{wd.kerr_coefficient(process, 1.5e-20):.1e}"
    '1.9e-06'
    """
    expect(process, Process, "load_process(name_or_file)")
    n2_um2_per_w = 1e12 * number_between("n2_m2_per_w", n2_m2_per_w, -1e-15, 1e-15)
    area_um2 = solve_mode(process).effective_area_um2
    return significant(2000 * np.pi * n2_um2_per_w / (process.wavelength_um * area_um2))


@lru_cache(maxsize=128)
def _contrast_per_detuning(process: Process) -> float:
    detuning = 0.01 * solve_mode(process).beta_minus_k_per_mm
    return float(np.ptp(contrast_factors(process, np.array([-detuning, detuning])))) / (
        2 * detuning
    )
