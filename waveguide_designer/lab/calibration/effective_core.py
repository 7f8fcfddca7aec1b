"""The laws that the measured couplers and their effective core give together.

The effective core is the index profile whose modes have the measured couplings.
"""

import numpy as np

from ...glass.laws import CouplingLaw, LawTerms
from ...glass.process import Process
from ...optics.core_fit import CoreFit, MeasuredCoupling
from ...optics.derive import law_with, rounded
from .coupling_fit import CouplingFit
from .data import CalibrationData

# A 95 % interval is about this many standard errors wide on either side.
MARGIN_IN_ERRORS = 2
# What a calibration chip does not measure, and so may be kept from the start process.
UNMEASURED = (
    "detuning_gain_mm",
    "shift_linear",
    "shift_quadratic_mm",
    "detuning_gain_mm_per_um",
    "bend_phase_mm",
    "vertical_bend_phase_mm",
    "bend_loss_mm",
)


def no_core_note(best: CoreFit) -> str:
    return (
        f"No core explains these couplings: the best is {best.coupling_miss:.0%} off. So "
        "the process has no core, and nothing can check its chips in wave optics. Check the "
        "gaps, the wavelength and the index, or keep to the gaps and bends that were measured."
    )


def measured_couplings(data: CalibrationData, fits: list[CouplingFit]) -> list[MeasuredCoupling]:
    """Two couplings at each angle, at gaps where the exponential fit stands for any curved law."""
    couplings = []
    for fit in fits:
        widest_um = float(data.gap_um[data.angle_deg == fit.angle_deg].max())
        for wider_um in (0.12 * (widest_um - fit.gap_um), 0.75 * (widest_um - fit.gap_um)):
            rate = float(fit.coupling_and_share(np.asarray(fit.gap_um + wider_um))[0])
            margin = np.hypot(
                fit.rate_per_mm.margin / fit.rate_per_mm.value,
                wider_um * fit.decay_um.margin / fit.decay_um.value**2,
            )
            couplings.append(
                MeasuredCoupling(
                    fit.gap_um + wider_um, fit.angle_deg, rate, float(margin) / MARGIN_IN_ERRORS
                )
            )
    return couplings


def laws_through(
    measured: list[CouplingFit], of_core: Process, shifts: Process
) -> list[CouplingLaw]:
    """The core's laws, moved and tilted so that they pass through the `measured` ones.

    Between the measured angles the core gives the shape. The neighbour's shift is that of `shifts`.
    """
    angles = [fit.angle_deg for fit in measured]
    own, cores = (
        LawTerms(*np.array([law.terms for law in laws]).T)
        for laws in ([fit.law for fit in measured], [of_core.law_at(angle) for angle in angles])
    )
    laws = []
    for angle in sorted({*angles, *of_core.law_terms.angle_deg.tolist()}):
        law, shifted = of_core.law_at(angle), shifts.law_at(angle)
        level, steepness, near = (
            float(np.interp(angle, angles, getattr(own, key) - getattr(cores, key)))
            for key in ("level", "steepness", "near")
        )
        moved = law_with(law, level, steepness, near)
        moved = moved.replace(
            far_decay_um=moved.far_decay_um if own.near.any() else None,
            shift_mm=shifted.shift_mm,
            shift_mm_per_um=shifted.shift_mm_per_um,
        )
        laws.append(rounded(moved))
    return laws
