"""One step of  i dψ/dz = H(z) ψ  by three-stage Gauss–Legendre collocation, which has order 6.

    Y_i = ψ − i · step · Σ_j a_ij H(z_j) Y_j,      ψ' = ψ − i · step · Σ_j w_j H(z_j) Y_j

The z_j are the Gauss nodes of the step, and the Y_i are called stages. They are found by
fixed-point iteration, in which each round gains one order. Weak pairs, which are most, enter only
once. H is never built as a matrix: it is applied pair by pair, with real and imaginary parts kept
apart.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import compiled
from .coupling import (
    COUPLING_ROWS,
    GEOMETRY_ROWS,
    MOTION_ROWS,
    OVERLAP_REAL,
    REAL,
    ROOT_SERIES,
    SECOND_REAL,
    STRONG,
    WEAK,
    WEIGHTS,
    kerr_shift,
)

# The a_ij of the method.
_ROOT = math.sqrt(15)
_COLLOCATION = (
    (5 / 36, 2 / 9 - _ROOT / 15, 5 / 36 - _ROOT / 30),
    (5 / 36 + _ROOT / 24, 2 / 9, 5 / 36 - _ROOT / 24),
    (5 / 36 + _ROOT / 30, 2 / 9 + _ROOT / 15, 5 / 36),
)


class Workspace(NamedTuple):
    """Arrays that the kernels work in. `coupling.py` names the rows of those that have rows."""

    # By waveguide: the point that ends its present segment, and its state of motion there.
    cursor: Ints
    motion: Floats
    # [real or imaginary, waveguide]: H_aa without the neighbours' shifts.
    own: Floats
    # By waveguide: Σ_b |H_ab|, which bounds how fast the state turns.
    row_sums: Floats
    # [node, waveguide]: the real part of H_aa with the neighbours' shifts.
    diagonal: Floats
    # [node, real or imaginary, waveguide]: the stages Y, H Y, and the weak pairs' part of H Y.
    stages: Floats
    products: Floats
    weak_products: Floats
    scratch: Floats
    # For the strong and for the weak pairs: their two waveguides, their geometry, and by node their
    # entries of H.
    ends: Ints
    geometry: Floats
    coupling: Floats

    @classmethod
    def of_size(cls, guides: int, pairs: int) -> "Workspace":
        return cls(
            np.zeros(guides, dtype=np.int64),
            np.zeros((MOTION_ROWS, guides)),
            np.zeros((2, guides)),
            np.zeros(guides),
            np.zeros((3, guides)),
            np.zeros((3, 2, guides)),
            np.zeros((3, 2, guides)),
            np.zeros((3, 2, guides)),
            np.zeros((4, 3, 2, guides)),
            np.zeros((2, pairs, 2), dtype=np.uintp),
            np.zeros((2, GEOMETRY_ROWS, pairs)),
            np.zeros((2, 3, COUPLING_ROWS, pairs)),
        )


@compiled
def _add_coupled(
    ends: Ints, coupling: Floats, row: int, count: int, stages: Floats, products: Floats
) -> None:
    """Add the Hermitian matrix in `row` and the next one, times `stages`, to `products`."""
    for pair in range(count):
        a, b = ends[pair, 0], ends[pair, 1]
        for node in range(3):
            real, imag = coupling[node, row, pair], coupling[node, row + 1, pair]
            a_re = stages[node, 0, a]
            a_im = stages[node, 1, a]
            b_re = stages[node, 0, b]
            b_im = stages[node, 1, b]
            products[node, 0, a] += real * b_re - imag * b_im
            products[node, 1, a] += real * b_im + imag * b_re
            products[node, 0, b] += real * a_re + imag * a_im
            products[node, 1, b] += real * a_im - imag * a_re


@compiled
def _mix(own: float, out: Floats, other: float, source: Floats) -> None:
    """out = own · out + other · source."""
    for node in range(3):
        for part in range(2):
            target, values = out[node, part], source[node, part]
            for guide in range(len(target)):
                target[guide] = own * target[guide] + other * values[guide]


@compiled
def _add_orthonormal(strong: int, source: Floats, out: Floats, work: Workspace) -> None:
    """Add X · source to `out`, where X is the series for 1/√(1 + S), by Horner's rule."""
    ends, coupling, inner, outer = (
        work.ends[STRONG],
        work.coupling[STRONG],
        work.scratch[2],
        work.scratch[3],
    )
    _mix(0.0, inner, ROOT_SERIES[1] / ROOT_SERIES[2], source)
    _add_coupled(ends, coupling, OVERLAP_REAL, strong, source, inner)
    _mix(0.0, outer, ROOT_SERIES[0] / ROOT_SERIES[2], source)
    _add_coupled(ends, coupling, OVERLAP_REAL, strong, inner, outer)
    _mix(ROOT_SERIES[2], outer, 0.0, source)
    _add_coupled(ends, coupling, OVERLAP_REAL, strong, outer, out)
    _mix(1.0, out, 1.0, source)


@compiled
def _add_overlapping(strong: int, work: Workspace) -> None:
    """Add X C (1 + M C) X times the stages to the products."""
    ends, coupling, first, second = (
        work.ends[STRONG],
        work.coupling[STRONG],
        work.scratch[0],
        work.scratch[1],
    )
    _mix(0.0, first, 0.0, work.stages)
    _add_orthonormal(strong, work.stages, first, work)
    _mix(0.0, second, 0.0, work.stages)
    _add_coupled(ends, coupling, REAL, strong, first, second)
    _add_coupled(ends, coupling, SECOND_REAL, strong, second, first)
    _mix(0.0, second, 0.0, work.stages)
    _add_coupled(ends, coupling, REAL, strong, first, second)
    _add_orthonormal(strong, second, work.products, work)


@compiled
def _combine(
    state: Floats,
    weights: tuple[float, float, float],
    step_mm: float,
    products: Floats,
    out: Floats,
) -> None:
    """out = state − i·step·Σ weights·products."""
    for part in range(2):
        factor = step_mm if part == 0 else -step_mm
        w0, w1, w2 = factor * weights[0], factor * weights[1], factor * weights[2]
        p0, p1, p2 = products[0, 1 - part], products[1, 1 - part], products[2, 1 - part]
        source, target = state[part], out[part]
        for guide in range(len(source)):
            target[guide] = source[guide] + w0 * p0[guide] + w1 * p1[guide] + w2 * p2[guide]


@compiled
def collocate(
    state: Floats,
    strong: int,
    weak: int,
    step_mm: float,
    rounds: int,
    overlapping: bool,
    kerr_per_mm: float,
    work: Workspace,
) -> None:
    """Advance `state` by one step. `strong` and `weak` are the numbers of those pairs."""
    stages, products, weak_products = work.stages, work.products, work.weak_products
    loss = work.own[1]
    for node in range(3):
        for part in range(2):
            for guide in range(len(loss)):
                stages[node, part, guide] = state[part, guide]
                weak_products[node, part, guide] = 0.0
    for number in range(rounds):
        if number == (rounds - 1) // 2:
            _add_coupled(work.ends[WEAK], work.coupling[WEAK], REAL, weak, stages, weak_products)
        for node in range(3):
            diagonal, real, imag = work.diagonal[node], stages[node, 0], stages[node, 1]
            for part in range(2):
                same, other, sense = (real, imag, -1.0) if part == 0 else (imag, real, 1.0)
                product, weak_product = products[node, part], weak_products[node, part]
                for guide in range(len(loss)):
                    product[guide] = (
                        (diagonal[guide] + kerr_shift(kerr_per_mm, real[guide], imag[guide]))
                        * same[guide]
                        + sense * loss[guide] * other[guide]
                        + weak_product[guide]
                    )
        if overlapping:
            _add_overlapping(strong, work)
        else:
            _add_coupled(work.ends[STRONG], work.coupling[STRONG], REAL, strong, stages, products)
        if number < rounds - 1:
            for node in range(3):
                _combine(state, _COLLOCATION[node], step_mm, products, stages[node])
    _combine(state, WEIGHTS, step_mm, products, state)
