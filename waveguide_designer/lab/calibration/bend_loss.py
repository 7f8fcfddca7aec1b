"""The law of bend loss, from waveguides that wind beside straight ones.

The layout model gives each test's loss, −ln(transmission). One factor on that is fitted by linear
least squares: for bends, and separately for wiggles, the quick shakings that draw loss on purpose.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Floats
from ...errors import warn
from ...glass.laws import Corrections
from ...glass.process import Process
from ...layout.layout import Layout
from ...optics.derive import significant
from ...routing.patterns.calibration_chip import BEND_LEAD_UM, winding_path
from ...routing.wiggles import wiggle_period_um
from ...simulation.coupled_modes import simulate_layout
from .data import BendLoss

# Two launches into one facet differ by at least this share, and a core's law by about that.
_LEAST_SCATTER, _LAW_SPREAD = 0.015, 0.3
# Beyond this factor between measurement and core, a slip in the table is the likelier cause.
_PLAUSIBLE_FACTOR, _LARGEST_WIGGLE_FACTOR = 3, 20.0
_CHECK_POWERS = "Check that the powers are linear, not dBm, and that the launches were equal."
# In ln of the period. A little beyond it, a wiggle is too slow to radiate.
_NEAR_PERIOD = 0.25


def with_measured_loss(process: Process, measured: Sequence[BendLoss]) -> tuple[Process, str]:
    """`process` with its bend loss scaled to the measurements, and a note on the result."""
    notes = []
    for wiggles, scaled in ((False, _with_bend_loss), (True, _with_wiggle_loss)):
        if own := [each for each in measured if each.test.is_wiggle == wiggles]:
            process, note = scaled(process, own)
            notes.append(note)
    return process, " ".join(notes)


def _modelled(process: Process, measured: Sequence[BendLoss]) -> Floats:
    """−ln of each test's transmission in the layout model."""
    process = process.replace(loss_db_per_cm=0, depth_law=None)
    layouts = (Layout.from_paths({"a": winding_path(each.test, process)}) for each in measured)
    return -np.log([simulate_layout(one, process, "a").output()["a"] for one in layouts])


def _factor(modelled: Floats, measured: Sequence[BendLoss]) -> tuple[float, float]:
    """The measured loss over the modelled one, and its standard error."""
    seen = -np.log([each.transmission for each in measured])
    factor = float(modelled @ seen) / max(float(modelled @ modelled), 1e-30)
    left = seen - factor * modelled
    scatter = max(math.sqrt(left @ left / max(len(seen) - 1, 1)), _LEAST_SCATTER)
    return factor, scatter / max(float(np.linalg.norm(modelled)), 1e-15)


def _with_wiggle_loss(process: Process, measured: Sequence[BendLoss]) -> tuple[Process, str]:
    if process.core is None:
        return process, "The wiggles are not used: their law needs a core."
    periods_um = [
        2 * (float(winding_path(each.test, process)[0, -2]) - BEND_LEAD_UM) / each.test.bends
        for each in measured
    ]
    away = [abs(math.log(each / wiggle_period_um(process))) for each in periods_um]
    near = [each for each, off in zip(measured, away, strict=True) if off < _NEAR_PERIOD]
    if near:
        factor, error = _factor(_modelled(process.replace(wiggle_loss_factor=None), near), near)
    if not near or error > _LAW_SPREAD or factor < _LARGEST_WIGGLE_FACTOR**-1:
        note = (
            "No wiggle with a period near the routers' "
            f"{wiggle_period_um(process) / 1000:g} mm lost enough light to tell its rate. Draw "
            "them again with the calibrated process."
        )
        warn(note)
        return process, note
    note = f"The wiggles lose {factor:.2f} ± {2 * error:.2g} times what the core gives."
    if not 1 / _PLAUSIBLE_FACTOR < factor < _PLAUSIBLE_FACTOR:
        warn(f"{note} {_CHECK_POWERS}")
    factor = significant(min(factor, _LARGEST_WIGGLE_FACTOR))
    return process.replace(wiggle_loss_factor=factor), note


def _with_bend_loss(process: Process, measured: Sequence[BendLoss]) -> tuple[Process, str]:
    gains = process.corrections or Corrections()
    law = process.radiation
    unit = process if law else process.replace(corrections=gains.replace(bend_loss_mm=1))
    factor, error = _factor(_modelled(unit, measured), measured)
    if law is None:
        gains = gains.replace(bend_loss_mm=significant(min(max(factor, 0), 1e6)))
        note = (
            f"bend_loss_mm = {gains.bend_loss_mm:.3g} ± {2 * error:.2g}. Without a core it holds "
            "only near the radii that were tested."
        )
        return process.replace(corrections=gains), note
    # Where the tests lose too little to tell, the core's own value stands.
    weight = _LAW_SPREAD**2 / (_LAW_SPREAD**2 + error**2)
    used = min(max(1 + weight * (factor - 1), 0.05), 50)
    note = (
        f"The bend tests lose {factor:.2f} ± {2 * error:.2g} times what the core gives, so its law "
        f"is scaled by {used:.2f}."
    )
    if not 1 / _PLAUSIBLE_FACTOR < used < _PLAUSIBLE_FACTOR:
        warn(f"{note} {_CHECK_POWERS}")
    return process.replace(radiation=law.replace(strength=significant(used * law.strength))), note
