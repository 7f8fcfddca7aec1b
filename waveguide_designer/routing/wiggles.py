"""Loss on purpose: a quick sideways wiggle that shakes light out of a waveguide.

    offset(z) = amplitude · √(γ(z) / γ_max) · taper(z) · cos(2π (z − z_middle) / period)

The loss rate γ goes as the square of the amplitude. So the core's response to a wiggle of unit
amplitude (`glass.shaking`) gives the amplitude for the wanted ∫γ dz, and the phase that it adds.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import FabricationError
from ..glass.hamiltonian import segment_shifts_per_mm
from ..glass.process import Process
from ..glass.shaking import Response, response_of
from ..layout.wiggling import split_wiggle

# A wiggle radiates once its period is below 2π / (β − k). Close to that it needs the least
# curvature, but its loss depends most on the writing speed.
_PERIOD_SHARE = 0.64
# The chords of a wiggle then have its amplitude to about 2 %.
POINTS_PER_WIGGLE = 12
# Factors on the period. Neighbours that wiggled alike would take up each other's radiation.
TONES = (1.0, 0.93, 1.07, 1.14)


class Wiggle(NamedTuple):
    """x + iy to add to a path, and by segment what its phase differs from that of slow bends."""

    offsets_um: Complexes
    excess_per_mm: Floats


def _response(process: Process) -> Response:
    if process.core is None:
        raise FabricationError(
            f"loss is drawn as a wiggle, but the process {process.name} has no core to tell what "
            "a wiggle radiates. Give it a [process.core], or run `calibrate`."
        )
    return response_of(process, process.core)


def wiggle_period_um(process: Process) -> float:
    """Rounded, so that every machine draws the same."""
    return float(f"{_PERIOD_SHARE * 2000 * math.pi / _response(process).binding_per_mm:.3g}")


def wiggle_for(
    z_um: Floats,
    losses_per_mm: Floats,
    direction: complex,
    process: Process,
    detunings_per_mm: Floats | float = 0.0,
    tone: int = 0,
) -> Wiggle:
    """The wiggle with which a waveguide loses light at these rates, one for each point.

    It swells from nothing and fades again, so that the path's ends keep their slopes.
    """
    if not losses_per_mm.any():
        return Wiggle(np.zeros(len(z_um), dtype=complex), np.zeros(len(z_um) - 1))
    period_um, lengths_um = wiggle_period_um(process) * TONES[tone], np.diff(z_um)
    from_end_um = np.minimum(z_um - z_um[0], z_um[-1] - z_um)
    taper = np.sin(np.pi / 2 * (from_end_um / period_um).clip(max=1)) ** 2
    # Even about the middle, where a coupler is closest.
    wave = np.cos(2 * np.pi * (z_um - (z_um[0] + z_um[-1]) / 2) / period_um)
    shape = direction * wave * taper * np.sqrt(losses_per_mm / losses_per_mm.max())
    sideways, written = np.array([shape.real, shape.imag]), detunings_per_mm + 0 * z_um
    slow, rates = split_wiggle(z_um, sideways, written, _response(process))
    # The square of the amplitude, in µm².
    square = np.trapezoid(losses_per_mm, z_um) / max(float(-2 * rates.imag @ lengths_um), 1e-12)
    paths = np.array([shape, (1, 1j) @ slow])
    whole, of_slow = segment_shifts_per_mm(z_um, paths, process, slopes_too=False)
    return Wiggle(np.sqrt(square) * shape, square * (rates.real + of_slow - whole))
