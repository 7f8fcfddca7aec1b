"""Loss on purpose: a quick sideways wiggle that shakes light out of a waveguide."""

import math

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import FabricationError
from ..glass.laws import Radiation
from ..glass.process import Process
from ..glass.radiation import radiated

# A wiggle radiates once its period is below 2π / (β − k). Close to that it needs the least
# curvature, but its loss depends most on the writing speed.
_PERIOD_SHARE = 0.7
POINTS_PER_WIGGLE = 12
_ROUNDS = 4


def _law_of(process: Process) -> Radiation:
    if process.radiation is None:
        raise FabricationError(
            f"loss is drawn as a wiggle, but the process {process.name} has no law for what a "
            "wiggle radiates. Run `tune` or `calibrate`, or start from the preset "
            "fused-silica-633-elliptical."
        )
    return process.radiation


def wiggle_period_um(process: Process) -> float:
    return round(_PERIOD_SHARE * 2000 * math.pi / _law_of(process).binding_per_mm)


def lost_along(z_um: Floats, places_um: Complexes, detunings: Floats, process: Process) -> float:
    """∫γ dz of one path. `detunings` in 1/mm belong to the segment that ends at each point."""
    sideways, k = (places_um.real, places_um.imag), process.wavenumber_per_um
    return float(radiated(z_um, sideways, detunings, _law_of(process), k)[0, -1])


def wiggle_um(
    z_um: Floats,
    places_um: Complexes,
    detunings_per_mm: Floats,
    losses_per_mm: Floats,
    direction: complex,
    process: Process,
) -> Complexes:
    """What to add to a path, so that it loses light at these rates on top of what it loses anyway.

    The wiggle swells from nothing and fades again, so that the path's ends keep their slopes.
    """
    period_um, wanted = wiggle_period_um(process), float(np.trapezoid(losses_per_mm, z_um)) / 1000
    if not wanted:
        return np.zeros(len(z_um), dtype=complex)
    from_end_um = np.minimum(z_um - z_um[0], z_um[-1] - z_um)
    taper = np.sin(np.pi / 2 * (from_end_um / period_um).clip(max=1)) ** 2
    # Even about the middle, where a coupler is closest.
    wave = np.cos(2 * np.pi * (z_um - (z_um[0] + z_um[-1]) / 2) / period_um)
    shape = direction * wave * taper * np.sqrt(losses_per_mm / losses_per_mm.max())
    anyway, size_um = lost_along(z_um, places_um, detunings_per_mm, process), period_um / 6000
    for _ in range(_ROUNDS):
        # The loss goes about as the square of the size, and a bend adds a part that is linear.
        more, less = (
            lost_along(z_um, places_um + sign * size_um * shape, detunings_per_mm, process) - anyway
            for sign in (1, -1)
        )
        square, linear = max((more + less) / 2, 1e-12), (more - less) / 2
        size_um *= min((math.sqrt(linear**2 + 4 * square * wanted) - linear) / (2 * square), 4)
        if abs(more / wanted - 1) < 0.01:
            break
    return np.asarray(size_um * shape)
