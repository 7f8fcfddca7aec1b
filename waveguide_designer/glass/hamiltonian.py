"""The coupled-mode Hamiltonian of waveguides that move through the glass, for numpy arrays.

With the places r = x + iy and the slopes v = dr/dz of two waveguides a and b:

    H_ab = C · exp(i θ),   θ = k (v_a + v_b) · (r_b − r_a) / 2
    H_aa = detuning_a + k |v_a|² / 2 + bend shift_a + Σ_b (shift_ab − imbalance_ab / 2)

θ is the Peierls phase: a mode that follows a tilted waveguide has a tilted phase front. The rate C
and the shift follow the process's laws for the pair's gap, angle, motion, detuning and depth.

Routers, trimming and fits take these terms from here. The compiled kernels of the layout model
build the same ones from the same formulas, which stand in `terms`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats
from . import terms
from .rates import Rates, gains_of, imbalance_per_mm, moving_pair_rates

Slopes = Complexes | complex


class PairTerms(NamedTuple):
    """What a pair adds to H. `shift_per_mm` goes to both waveguides."""

    rate_per_mm: Floats
    tilt_phase_rad: Floats
    shift_per_mm: Floats
    # H_bb − H_aa, although both are written alike.
    imbalance_per_mm: Floats

    @property
    def coupling_per_mm(self) -> Complexes:
        """H_ab. Its complex conjugate is H_ba."""
        return np.asarray(self.rate_per_mm * np.exp(1j * self.tilt_phase_rad))

    def mean_and_half_difference(
        self, own_a_per_mm: Floats | float, own_b_per_mm: Floats | float
    ) -> tuple[Floats, Floats]:
        """(H_aa + H_bb) / 2 and (H_aa − H_bb) / 2, from what each waveguide has on its own."""
        mean = (own_a_per_mm + own_b_per_mm) / 2 + self.shift_per_mm
        return mean, (own_a_per_mm - own_b_per_mm - self.imbalance_per_mm) / 2


def pair_terms(
    process: Rates,
    separation_um: Complexes,
    slope_a: Slopes = 0j,
    slope_b: Slopes = 0j,
    mean_detuning_per_mm: ArrayLike = 0.0,
    log_depth_factor: ArrayLike = 0.0,
) -> PairTerms:
    """The terms of pairs with b at `separation_um` from a. All arguments broadcast.

    `log_depth_factor` is what the pair's depth adds to ln C: see `DepthLaw.log_coupling_at`.
    """
    rate, shift = moving_pair_rates(
        process, separation_um, slope_b - slope_a, mean_detuning_per_mm, log_depth_factor
    )
    mean_slope = (slope_a + slope_b) / 2
    tilt_phase = terms.tilt_phase(
        process.wavenumber_per_um,
        mean_slope.real,
        mean_slope.imag,
        separation_um.real,
        separation_um.imag,
    )
    return PairTerms(rate, tilt_phase, shift, imbalance_per_mm(process, separation_um))


def shape_shift_per_mm(process: Rates, slope: Slopes, curvature_per_mm: Slopes) -> Floats:
    """What its slope and its curvature add to a waveguide's H_aa."""
    by_slope = terms.slope_shift(process.wavenumber_per_um, slope.real**2 + slope.imag**2)
    squares = curvature_per_mm.real**2, curvature_per_mm.imag**2
    return np.asarray(by_slope + terms.bend_shift(gains_of(process), *squares))


def segment_shifts_per_mm(
    z_um: Floats, places_um: Complexes, process: Rates, *, slopes_too: bool = True
) -> Floats:
    """`shape_shift_per_mm` for each segment of polylines, whose points lie along the last axis.

    The turn at each inner point counts as a bend, which the segments on either side share.
    """
    lengths_um = np.diff(z_um)
    slopes = np.diff(places_um) / lengths_um
    shifts = shape_shift_per_mm(process, slopes if slopes_too else 0 * slopes, 0j)
    # Spread over the longer segment, a turn between two long straights would count as gentle.
    bend_lengths_um = np.minimum(lengths_um[1:], lengths_um[:-1])
    curvatures_per_mm = 1000 * np.diff(slopes) / bend_lengths_um
    half_phases = shape_shift_per_mm(process, 0j, curvatures_per_mm) * bend_lengths_um / 2
    shifts[..., 1:] += half_phases / lengths_um[1:]
    shifts[..., :-1] += half_phases / lengths_um[:-1]
    return shifts
