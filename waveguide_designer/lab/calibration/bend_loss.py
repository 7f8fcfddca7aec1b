"""The law of bend loss, from waveguides that wind beside straight ones."""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import warn
from ...glass.laws import Corrections
from ...glass.process import Process
from ...layout.layout import Layout
from ...optics.derive import significant
from ...routing.patterns.calibration_chip import winding_path
from ...simulation.coupled_modes import simulate_layout
from .data import BendLoss

# Two launches into one facet differ by at least this share, and a core's law by about that.
_LEAST_SCATTER, _LAW_SPREAD = 0.015, 0.3
# Beyond this factor between measurement and core, a slip in the table is the likelier cause.
_PLAUSIBLE_FACTOR = 3


def with_measured_loss(process: Process, measured: Sequence[BendLoss]) -> tuple[Process, str]:
    """`process` with its bend loss scaled to the measurements, and a note on the result."""
    gains = process.corrections or Corrections()
    law = process.radiation
    unit = process if law else process.replace(corrections=gains.replace(bend_loss_mm=1))
    unit = unit.replace(loss_db_per_cm=0)
    layouts = (Layout.from_paths({"a": winding_path(each.test, process)}) for each in measured)
    modelled = np.array(
        [-math.log(simulate_layout(one, unit, "a").output()["a"]) for one in layouts]
    )
    seen = -np.log([each.transmission for each in measured])
    factor = float(modelled @ seen / max(modelled @ modelled, 1e-30))
    left = seen - factor * modelled
    scatter = max(math.sqrt(left @ left / max(len(seen) - 1, 1)), _LEAST_SCATTER)
    error = scatter / max(float(np.linalg.norm(modelled)), 1e-15)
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
        warn(f"{note} Check that the powers are linear, not dBm, and that the launches were equal.")
    return process.replace(radiation=law.replace(strength=significant(used * law.strength))), note
