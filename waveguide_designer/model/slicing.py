"""An H that changes along z, as a product of constant ones.

This is the commutator-free Magnus method of fourth order (Blanes and Moan, Appl. Numer. Math. 56,
1519). Each slice of z becomes two segments of half its length. Each holds a fixed mixture of H at
the slice's two Gauss points.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Complexes, Floats

# The largest phase that H, or its change, turns through in one slice. The error of a period goes
# as its fourth power, and is below 1e-5 here.
SLICE_RAD = 0.4

# A cut this close behind the end of a period, relative to its z, starts no further period.
_SAME_Z = 1e-6

_Rates = TypeVar("_Rates", Floats, Complexes)


class Segments(NamedTuple):
    """Constant Hamiltonians whose product is the evolution over a stretch of an array.

    Attributes
    ----------
    lengths_mm : ndarray
        Of each segment, in mm.
    couplings_per_mm : ndarray
        In 1/mm with the phases of the motion, indexed [segment, bond].
    detunings_per_mm : ndarray
        In 1/mm without the gradient, indexed [segment, key of the array's `detunings_per_mm`].
    """

    lengths_mm: Floats
    couplings_per_mm: Complexes
    detunings_per_mm: Floats


def gauss_points_mm(start_mm: float, end_mm: float, slices: int) -> Floats:
    """Two for each slice, or the middle of a stretch in which nothing changes."""
    gauss = 0.5 + np.array([-1, 1]) / math.sqrt(12) if slices else np.array([0.5])
    places = (np.arange(max(slices, 1))[:, None] + gauss).ravel() / max(slices, 1)
    return np.asarray(start_mm + (end_mm - start_mm) * places)


def bounds_until(bounds: Floats, end: float) -> Floats:
    """The bounds of the periods of a chip that is cut at `end`. Its last period may be short."""
    inner = bounds[1:][bounds[1:] < end * (1 - _SAME_Z)]
    return np.concatenate([bounds[:1], inner, [end]])


def mixed(rates: _Rates) -> _Rates:
    """From rates at the Gauss points to those of the segments that stand for them."""
    if len(rates) > 1:
        rates += (1 / math.sqrt(3) - 0.5) * (rates - rates[np.arange(len(rates)) ^ 1])
    return rates
