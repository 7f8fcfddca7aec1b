"""The curve and the speeds of one track, from the numbers that the router solves for.

At each boundary between stretches, every kind of site has one place, slope and curvature, so any
two tracks join smoothly. Between them runs the quintic through those, plus a few swellings that
vanish at both ends. The detuning is linear between knots, and is written as a staircase.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from ...base.arrays import Complexes, Floats

# A boundary holds x and y of the place (µm), the slope (µm/mm) and the curvature (µm/mm²).
BOUNDARY_SIZE = 6
SWELLINGS = 3
SHAPE_SIZE = 2 * BOUNDARY_SIZE + 2 * SWELLINGS
# The first and the last knot of a track lie on the boundaries.
KNOTS, STAIRS = 5, 8
# Which derivative by z each (x, y) of a shape is.
DERIVATIVES = [0, 1, 2, 0, 1, 2, *[0] * SWELLINGS]


def middles(count: int) -> tuple[float, ...]:
    """The middles of `count` equal parts of a stretch, as shares of its length."""
    return tuple(((np.arange(count) + 0.5) / count).tolist())


@lru_cache(maxsize=64)
def _basis(shares: tuple[float, ...], order: int) -> Floats:
    powers = [Polynomial.basis(degree) for degree in range(6)]
    ends = [[power.deriv(n)(end) for power in powers] for end in (0, 1) for n in range(3)]
    quintics = map(Polynomial, np.linalg.inv(ends).T)
    swelling, centred = Polynomial([0, 4, -4]) ** 3, Polynomial([-1, 2])
    functions = [*quintics, *(swelling * centred**n for n in range(SWELLINGS))]
    return np.array([function.deriv(order)(np.array(shares)) for function in functions])


def curve(shape: Floats, length_mm: Floats, shares: tuple[float, ...], order: int = 0) -> Complexes:
    """x + iy from the rest position in µm, or its derivative by z in mm, along the last axis.

    `shape` ends in an axis of SHAPE_SIZE numbers, and `length_mm` in an axis of one.
    """
    scales = (length_mm ** (np.arange(3) - order))[..., DERIVATIVES]
    weights = np.ascontiguousarray(shape).view(complex) * scales
    basis = _basis(shares, order)
    return np.asarray(weights.reshape(-1, len(basis)) @ basis).reshape(*shape.shape[:-1], -1)


@lru_cache(maxsize=64)
def _staircase(shares: tuple[float, ...]) -> Floats:
    stairs = (np.minimum(np.floor(np.array(shares) * STAIRS), STAIRS - 1) + 0.5) / STAIRS
    return np.array([np.interp(stairs, np.linspace(0, 1, KNOTS), row) for row in np.eye(KNOTS)])


def detuning(knots_per_mm: Floats, shares: tuple[float, ...]) -> Floats:
    """The detuning in 1/mm that is written at these shares of a stretch."""
    return np.asarray(knots_per_mm @ _staircase(shares))
