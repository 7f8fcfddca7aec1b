"""What a path's own shape adds to its propagation constant."""

import numpy as np

from ..base.arrays import Complexes, Floats
from ..glass.process import Process, gains_of
from ..glass.terms import bend_shift, slope_shift


def shape_shifts_per_mm(
    z_um: Floats, places_um: Complexes, process: Process, *, slopes_too: bool = True
) -> Floats:
    """By segment, for paths x + iy along the last axis. The turns at both ends are left out."""
    lengths_um = np.diff(z_um)
    slopes = np.diff(places_um) / lengths_um
    shifts = slopes_too * slope_shift(process.wavenumber_per_um, slopes.real**2 + slopes.imag**2)
    # A turn between two long straights would otherwise count as a gentle bend.
    spread_um = np.minimum(lengths_um[1:], lengths_um[:-1])
    bends = 1000 * np.diff(slopes) / spread_um
    halves = bend_shift(gains_of(process), bends.real**2, bends.imag**2) * spread_um / 2
    shifts[..., 1:] += halves / lengths_um[1:]
    shifts[..., :-1] += halves / lengths_um[:-1]
    return np.asarray(shifts)
