"""Engineered loss: a short-period sideways modulation (a wiggle) makes a waveguide radiate.

    offset(z) = amplitude · √(γ(z) / γ_max) · taper(z) · cos(2π (z − z_middle) / period)

γ is the wanted loss rate of the power. In second-order perturbation theory (`glass.shaking`), a
wiggle changes the propagation constant by a complex Δβ that goes as the square of the amplitude.
So one calculation at an amplitude of 1 µm gives both results:

- the amplitude, from ∫γ dz = −2 amplitude² ∫Im Δβ dz
- the phase that the wiggle adds, from Re Δβ, which the routers then make up for.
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

# A wiggle radiates once its period is below the cutoff 2π / (β − k), with k the wavenumber in the
# bulk glass. Near the cutoff a given loss needs the least curvature, but is most sensitive to β and
# so to the writing speed. This compromise was chosen on lossy chains in beam propagation.
_PERIOD_OVER_CUTOFF = 0.64
# With so many points in a period, the polyline has the sinusoid's amplitude to about 2 %.
POINTS_PER_WIGGLE = 12
# Neighbours with equal periods would be phase-matched, and take up each other's radiation.
PERIOD_FACTORS = (1.0, 0.93, 1.07, 1.14)


class Wiggle(NamedTuple):
    """The offsets x + iy to add to a path, and a correction to Δβ for each segment.

    The routers compute the Δβ of a path as if the mode could follow every bend. It cannot follow a
    wiggle, and `excess_per_mm` is the true Δβ minus theirs.
    """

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
    """The period, rounded to three digits so that every computer draws the same paths."""
    cutoff_um = 2000 * math.pi / _response(process).binding_per_mm
    return float(f"{_PERIOD_OVER_CUTOFF * cutoff_um:.3g}")


def wiggle_for(
    z_um: Floats,
    losses_per_mm: Floats,
    direction: complex,
    process: Process,
    detunings_per_mm: Floats | float = 0.0,
    period_choice: int = 0,
) -> Wiggle:
    """The wiggle with which a waveguide loses light at these rates, one for each point.

    Its amplitude ramps as sin² over one period at each end, so the path's ends keep their slopes.
    `period_choice` picks one of the `PERIOD_FACTORS`.
    """
    if not losses_per_mm.any():
        return Wiggle(np.zeros(len(z_um), dtype=complex), np.zeros(len(z_um) - 1))
    period_um = wiggle_period_um(process) * PERIOD_FACTORS[period_choice]
    from_end_um = np.minimum(z_um - z_um[0], z_um[-1] - z_um)
    taper = np.sin(np.pi / 2 * (from_end_um / period_um).clip(max=1)) ** 2
    # Symmetric about the middle, where a coupler's gap is smallest.
    wave = np.cos(2 * np.pi * (z_um - (z_um[0] + z_um[-1]) / 2) / period_um)
    shape = direction * wave * taper * np.sqrt(losses_per_mm / losses_per_mm.max())
    # The taper gives the shape a slow part, which the mode does follow. Δβ is that of the rest.
    slow_part, delta_beta_per_mm = split_wiggle(
        z_um, np.array([shape.real, shape.imag]), detunings_per_mm + 0 * z_um, _response(process)
    )
    wanted_loss = np.trapezoid(losses_per_mm, z_um)
    loss_at_one_um = max(float(-2 * delta_beta_per_mm.imag @ np.diff(z_um)), 1e-12)
    amplitude_squared_um2 = wanted_loss / loss_at_one_um
    if_all_followed, of_slow_part = segment_shifts_per_mm(
        z_um, np.array([shape, (1, 1j) @ slow_part]), process, slopes_too=False
    )
    excess_per_mm = delta_beta_per_mm.real + of_slow_part - if_all_followed
    return Wiggle(np.sqrt(amplitude_squared_um2) * shape, amplitude_squared_um2 * excess_per_mm)
