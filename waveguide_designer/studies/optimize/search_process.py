"""The process that a search runs on: the given one, with every law that its core can add."""

from ...errors import warn
from ...glass.process import Process
from ...optics.core_fit import core_behind
from ...optics.derive import (
    anchored_at,
    derive_process,
    law_against_core,
    meeting_loss_of,
    rests_on_core,
    static_corrections,
    usual_gap_um,
    with_bend_phases,
)

# A law within this share of its core's needs no other core.
_LAW_MATCHES_CORE = 0.06
# The search mostly ends near this multiple of the usual gap, so the laws are made exact there.
_LIKELY_GAP = 1.07


def process_for_search(process: Process) -> Process:
    """Measured couplings stay as they are. If no core has them, the process gets none."""
    return _with_meeting_loss(
        _with_laws(anchored_at(process, round(_LIKELY_GAP * usual_gap_um(process), 1)))
    )


def _with_laws(process: Process) -> Process:
    """The process with a core that has its couplings, and with that core's shift and loss."""
    if rests_on_core(process):
        # What a test chip's tight bends add does not hold for gentle ones.
        process = process.replace(
            corrections=with_bend_phases(static_corrections(process), process)
        )
    same_light = process.basis.wavelength_um == process.wavelength_um
    if (
        process.core
        and process.radiation
        and abs(law_against_core(process) - 1) < _LAW_MATCHES_CORE
    ):
        return process
    if process.core and (process.illustrative or not same_light):
        derived = derive_process(process)
        return derived.replace(corrections=static_corrections(derived))
    if not (fit := core_behind(process)).explains_couplings:
        warn(
            f"no core has the process's couplings (the best is {fit.coupling_miss:.0%} off), so "
            "the result is not confirmed in wave optics. Run `calibrate` on a test chip."
        )
        return process.replace(core=None)
    derived = derive_process(process.replace(core=fit.core))
    # A coupler does most of its work within a third of a decay length of its smallest gap.
    gap_um = process.min_gap_um + process.coupling[0].decay_um / 3
    factors = {
        angle: float(
            process.coupling_per_mm(gap_um, angle) / derived.coupling_per_mm(gap_um, angle)
        )
        for angle in (0.0, 45.0, 90.0)
    }
    derived = derived.scaled_coupling(factors)
    return derived.replace(
        illustrative=process.illustrative, corrections=static_corrections(derived)
    )


def _with_meeting_loss(process: Process) -> Process:
    """With the core's estimate of the light that two waveguides lose as they meet.

    A tuning's own figure holds only for the couplers that it was fitted to.
    """
    if not (process.core and process.radiation):
        return process
    radiation = process.radiation.replace(meeting_loss_mm=meeting_loss_of(process))
    return process.replace(radiation=radiation)
