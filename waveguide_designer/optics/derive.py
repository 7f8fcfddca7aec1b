"""A process's laws from its core."""

from functools import lru_cache

import numpy as np

from ..chip.process import CouplingLaw, Process
from ..errors import number_between
from .modes import contrast_factors, core_of, solve_mode, solve_pair

_DIGITS = 5


def significant(value: float) -> float:
    """`value` with as many digits as a process file needs."""
    return float(f"{value:.{_DIGITS}g}")


@lru_cache(maxsize=128)
def _law_of(process: Process, gap_um: float, angle_deg: float) -> CouplingLaw:
    # Nearly all of a coupler's rotation happens within one tail length of its gap.
    further_um = solve_mode(process).tail_length_um
    near, far = (
        solve_pair(process, gap_um + d, angle_deg).coupling_per_mm for d in (0, further_um)
    )
    decay_um = further_um / np.log(near / far)
    return CouplingLaw(angle_deg=angle_deg, rate_per_mm=near, gap_um=gap_um, decay_um=decay_um)


def derive_process(process: Process) -> Process:
    """`process` with the coupling law that its core gives, and no corrections."""
    core = core_of(process)
    angles = [0] if core.half_width_um == core.half_height_um else [0, 22.5, 45, 67.5, 90]
    laws = [
        law.replace(rate_per_mm=significant(law.rate_per_mm), decay_um=significant(law.decay_um))
        for law in (_law_of(process, process.min_gap_um, angle) for angle in angles)
    ]
    return process.replace(coupling=laws, corrections=None)


def law_against_core(process: Process) -> float:
    """The process's coupling over its core's, at the entry where they differ most."""
    laws = (process.coupling[0], process.coupling[len(process.coupling) // 2])
    ratios = (
        law.rate_per_mm / _law_of(process, law.gap_um, law.angle_deg).rate_per_mm for law in laws
    )
    return max(ratios, key=lambda ratio: abs(ratio - 1))


def process_at_wavelength(process: Process, wavelength_um: float) -> Process:
    """The same glass and cores, lit at another wavelength.

    The process's own laws are scaled by the change that the mode solver finds, so a calibration
    carries over. The index of the glass and the corrections stay as they are.
    """
    wavelength_um = number_between("wavelength_um", wavelength_um, 0.1, 20)
    if wavelength_um == process.wavelength_um:
        return process
    moved = process.replace(wavelength_um=wavelength_um)
    laws = []
    for law in process.coupling:
        old, new = (_law_of(each, law.gap_um, law.angle_deg) for each in (process, moved))
        laws.append(
            law.replace(
                rate_per_mm=law.rate_per_mm * new.rate_per_mm / old.rate_per_mm,
                decay_um=law.decay_um * new.decay_um / old.decay_um,
            )
        )
    old_cost, new_cost = (_contrast_per_detuning(each) for each in (process, moved))
    return moved.replace(
        coupling=laws, detuning_per_mm=process.detuning_per_mm * old_cost / new_cost
    )


@lru_cache(maxsize=128)
def _contrast_per_detuning(process: Process) -> float:
    detuning = 0.01 * solve_mode(process).beta_minus_k_per_mm
    return float(np.ptp(contrast_factors(process, np.array([-detuning, detuning])))) / (
        2 * detuning
    )
