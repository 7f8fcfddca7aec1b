"""The path and the detuning of one piece of waveguide, from the numbers that are solved for.

    r(t) = quintic Hermite interpolant + Σ_n c_n · (4 t (1 − t))³ · (2 t − 1)ⁿ,   0 ≤ t ≤ 1

r = x + iy is measured from the rest position, and t is the share of the stretch that lies behind.
The interpolant has a given place, slope and curvature at both ends. The bumps leave those alone, so
pieces join smoothly. The detuning is linear between a few knots, and is written as a staircase.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from ...base.arrays import Complexes, Floats

# A boundary holds x and y of the place (µm), the slope (µm/mm) and the curvature (µm/mm²).
BOUNDARY_SIZE = 6
BUMPS = 3
# A shape is its two boundaries, and then x and y of each bump's height (µm).
SHAPE_SIZE = 2 * BOUNDARY_SIZE + 2 * BUMPS
# The first and the last knot lie on the boundaries.
KNOTS = 5
# The stage changes its speed in steps. With this many, each loses next to no light.
STAIRS = 8
# Which derivative by z each (x, y) of a shape is.
DERIVATIVES = [0, 1, 2, 0, 1, 2, *[0] * BUMPS]


def middles(count: int) -> tuple[float, ...]:
    """The middles of `count` equal parts of a stretch, as shares of its length."""
    return tuple(((np.arange(count) + 0.5) / count).tolist())


@lru_cache(maxsize=64)
def _basis(shares: tuple[float, ...], order: int) -> Floats:
    """The derivative of this `order` of the six quintics and of the bumps, at the `shares`."""
    powers = [Polynomial.basis(degree) for degree in range(6)]
    ends = [[power.deriv(n)(end) for power in powers] for end in (0, 1) for n in range(3)]
    quintics = map(Polynomial, np.linalg.inv(ends).T)
    bump, centred = Polynomial([0, 4, -4]) ** 3, Polynomial([-1, 2])
    functions = [*quintics, *(bump * centred**n for n in range(BUMPS))]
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
    """The matrix from the knots to the stair in which each share lies."""
    stairs = (np.minimum(np.floor(np.array(shares) * STAIRS), STAIRS - 1) + 0.5) / STAIRS
    return np.array([np.interp(stairs, np.linspace(0, 1, KNOTS), row) for row in np.eye(KNOTS)])


def detuning(knots_per_mm: Floats, shares: tuple[float, ...]) -> Floats:
    """The detuning in 1/mm that is written at these shares of a stretch."""
    return np.asarray(knots_per_mm @ _staircase(shares))
