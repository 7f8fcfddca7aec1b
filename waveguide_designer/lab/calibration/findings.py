"""What the fit of a whole test chip has found, in figures and in sentences."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats
from ...errors import warn
from ...glass.process import Process
from ...glass.uneven import Measured
from ...routing.patterns.calibration_structures import Structure
from ..estimate import Estimate
from .coupling_fit import CouplingFit
from .effective_core import MARGIN_IN_ERRORS
from .structure_fit import StructureFit


def _estimate(fit: StructureFit, of: Callable[[Floats], Floats]) -> Estimate:
    value, error = fit.with_errors(of)
    return Estimate(float(value), MARGIN_IN_ERRORS * float(error))


def speed_slope(fit: StructureFit, process: Process) -> Estimate | None:
    if not np.ptp(fit.model.span.speeds_mm_per_s):
        return None
    speeds = process.writing_speed_mm_per_s * np.array([0.999, 1.001])
    slope = _estimate(fit, lambda v: -500 * np.diff(fit.model.departures(v).detuning_at(speeds))[0])
    return replace(slope, value=process.detuning_per_mm)


def coupling_fits(fit: StructureFit, process: Process) -> Iterator[CouplingFit]:
    """Each angle's law in short, at the smallest gap that was measured there."""
    model, rows = fit.model, fit.model.pieces.rows
    couplers = [(n, r) for n, r in enumerate(rows) if not r.arm_bend_mm and r.purpose != "design"]
    for angle in sorted({row.angle_deg for _, row in couplers}):
        own = [(n, row) for n, row in couplers if row.angle_deg == angle]
        number, row = min(own, key=lambda each: each[1].gap_um)

        def figures(values: Floats, row: Structure = row) -> Floats:
            near, far = model.departures(values).pair_process.coupling_per_mm(
                row.gap_um + np.array([0, 0.01]), row.angle_deg
            )
            return np.array([near, 0.01 / np.log(near / far)])

        (rate, decay), errors = fit.with_errors(figures)
        turn_rad, turn_error = model.turn_of(number, fit.covariance)
        rate_error, decay_error = (MARGIN_IN_ERRORS * errors).tolist()
        yield CouplingFit(
            angle,
            row.gap_um,
            Estimate(float(rate), rate_error),
            Estimate(float(decay), decay_error),
            Estimate(
                float(turn_rad / rate - row.length_mm),
                float(np.hypot(MARGIN_IN_ERRORS * turn_error, turn_rad * rate_error / rate) / rate),
            ),
            0.0,
            float(np.std(fit.now.residuals[[n for n, _ in own if fit.used[n]] or [number]])),
            near_um=float(process.law_at(angle).terms.near),
        )


def shows_which_is_higher(rows: Sequence[Structure]) -> bool:
    """Only a detuned pair that is not level tells a core from its mirror image."""
    return any(row.angle_deg and row.speed_a_mm_per_s != row.speed_b_mm_per_s for row in rows)


def findings(fit: StructureFit, process: Process) -> Iterator[str]:
    model, measured = fit.model, process.measured or Measured()
    speeds = model.span.speeds_mm_per_s
    if measured.speed_range_mm_per_s:
        slowest, fastest = process.detuning_at(speeds)
        yield (
            f"Speed law: {'curved' if process.speed_law else 'straight'}, from {slowest:+.3f}/mm "
            f"at {speeds[0]:g} mm/s to {fastest:+.3f}/mm at {speeds[1]:g} mm/s."
        )
    else:
        yield "The curve and the sign of the speed law were not measured."
    if measured.depth_range_um:
        ends_um = np.array(model.span.depths_um)
        change = _estimate(fit, lambda v: np.diff(model.departures(v).by_depth(ends_um)[0])[0])
        found = [f"β changes by {change}/mm"] if change.value else []
        level, vertical = np.diff(fit.departures.by_depth(ends_um)[1:]).ravel()
        if level:
            found.append(
                f"level couplings by {level:+.1%} and vertical ones by {level + vertical:+.1%}"
            )
        if process.depth_scale:
            scale = _estimate(fit, lambda v: np.asarray(model.departures(v).depth_scale))
            found.append(f"depths come out {scale} times as large as drawn")
        yield f"From {ends_um[0]:g} to {ends_um[1]:g} µm deep: {', '.join(found) or 'no change'}."
    else:
        yield "The change with depth was not measured. Draw the test chip for a range of depths."
    if unequal := process.imbalance:
        yield (
            f"Close pairs are unequal: at {unequal.gap_um:g} µm the upper waveguide exceeds the "
            f"lower by {unequal.vertical_per_mm:+.3f}/mm, and the right one the left by "
            f"{unequal.level_per_mm:+.3f}/mm."
        )
        if not shows_which_is_higher(model.pieces.rows):
            doubt = (
                "These rows do not show which waveguide of an unequal pair is the higher, so the "
                "sign of the imbalance is a guess: that of a lobe above the core. Measure the "
                "test chip with interferometers."
            )
            warn(doubt)
            yield doubt
    if measured.scatter_detuning_per_mm is not None:
        detuning, share = measured.scatter_detuning_per_mm, measured.scatter_coupling_share
        yield (
            f"Scatter between waveguides: {f'{detuning:g}/mm' if detuning else 'none seen'}. "
            f"Between couplers: {f'{share:.1%}' if share else 'none seen'}."
        )
