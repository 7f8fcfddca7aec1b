"""Test couplers whose bar and cross powers were exchanged.

That turns sin² into cos², which fits as well as the truth does, with leads that add π/2.
"""

import math

from ...base.arrays import Floats
from ...errors import InputError
from .coupling_fit import CouplingFit, fit_coupling

# With noise of a few per cent, a law that fits scatters by less.
USUAL_SCATTER = 0.03


def fit_unless_exchanged(
    angle_deg: float,
    gap_um: Floats,
    length_mm: Floats,
    cross: Floats,
    *,
    expected_per_mm: float,
    rest_gap_um: float | None,
    glass_mm: float,
) -> CouplingFit:
    """`fit_coupling`, refusing data that only the other way round come from a real coupler."""

    def has_possible_leads(fit: CouplingFit) -> bool:
        at_rest_per_mm = fit.coupling_and_share(rest_gap_um)[0] if rest_gap_um else 0
        return bool(fit.lead_rad < math.pi / 4 + glass_mm * at_rest_per_mm)

    def refuse_if_exchanged(scatter_to_beat: float) -> None:
        try:
            other = fit_coupling(angle_deg, gap_um, length_mm, 1 - cross, expected_per_mm)
        except InputError:
            return
        if has_possible_leads(other) and other.scatter < scatter_to_beat:
            raise InputError(
                f"at {angle_deg:g}° bar and cross seem to be exchanged: only then do short, wide "
                "couplers pass little light across. bar_power is the waveguide that was lit."
            ) from None

    try:
        fit = fit_coupling(angle_deg, gap_um, length_mm, cross, expected_per_mm)
    except InputError:
        refuse_if_exchanged(USUAL_SCATTER)
        raise
    if not has_possible_leads(fit):
        refuse_if_exchanged(max(2 * fit.scatter, USUAL_SCATTER))
    elif fit.scatter > USUAL_SCATTER:
        refuse_if_exchanged(fit.scatter / 2)
    return fit
