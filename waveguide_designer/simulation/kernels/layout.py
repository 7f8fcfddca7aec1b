"""Integration of the coupled-mode equation along polylines.

Every corner of every path ends a step, so no coupler can be stepped over. Within a step H is
smooth, and three-stage Gauss collocation (order 6) advances the state. Its equations are solved
by iteration, and weak pairs, which are most, need only one of the rounds.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complexes, Floats, Ints
from ...base.compiled import compiled
from ...glass.terms import Gains
from .coupling import (
    COUPLING_ROWS,
    DETUNING,
    GEOMETRY_ROWS,
    NODES,
    OVERLAP_REAL,
    REAL,
    ROOT_SERIES,
    SECOND_REAL,
    SHIFT,
    SIZE,
    SLOPE_X,
    SLOPE_Y,
    WEIGHTS,
    X,
    Y,
    add_overlaps,
    evaluate_pairs,
    look_up_law,
    slope_shift,
    smooth_stretch_um,
    sort_pairs,
)

# Couplings in 1/mm. Leaving out one below the first moves an amplitude by under 1e-7 in 200 mm.
NEGLIGIBLE_PER_MM = 5e-10
WEAK_PER_MM = 1e-4

_ROOT = math.sqrt(15)
_COLLOCATION = (
    (5 / 36, 2 / 9 - _ROOT / 15, 5 / 36 - _ROOT / 30),
    (5 / 36 + _ROOT / 24, 2 / 9, 5 / 36 - _ROOT / 24),
    (5 / 36 + _ROOT / 30, 2 / 9 + _ROOT / 15, 5 / 36),
)
# The most that one step may change a coupling's complex logarithm, and turn the state (radians).
_LARGEST_CHANGE = 1.5
_LARGEST_TURN = 0.25
_LONGEST_STEP_UM = 1000.0
_ITERATION_ERROR = 1e-10
# A chip takes some thousand steps. Only coordinates in a wrong unit come near this.
_MOST_STEPS = 20_000_000


class Problem(NamedTuple):
    """Waveguides and their laws.

    `spans` holds each guide's first and last point. By point, `own_terms` is H_aa without the
    slope's and the neighbours' shares. Pairs are weak beyond `strong_um`, and left out beyond
    `reach_um`. `law` holds the rows of LawTerms.
    """

    spans: Ints
    points: Floats
    own_terms: Complexes
    detuning_per_mm: Floats
    pairs: Ints
    law: Floats
    gains: Gains
    wavenumber_per_um: float
    steepest_law_per_um: float
    strong_um: float
    reach_um: float


class Workspace(NamedTuple):
    """Scratch arrays. Complex values by guide are [node, real or imaginary, guide]."""

    cursor: Ints
    motion: Floats
    own: Floats
    row_sums: Floats
    diagonal: Floats
    stages: Floats
    products: Floats
    weak_products: Floats
    scratch: Floats
    ends: Ints
    geometry: Floats
    coupling: Floats

    @classmethod
    def of_size(cls, guides: int, pairs: int) -> "Workspace":
        return cls(
            np.zeros(guides, dtype=np.int64),
            np.zeros((5, guides)),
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
def follow_paths(problem: Problem, z_um: float, work: Workspace) -> tuple[float, float]:
    """Set each guide's motion and own H_aa at `z_um`, less a common part of H_aa.

    Returns that part, which is integrated exactly, and the steepest slope.
    """
    spans, points, own_terms = problem.spans, problem.points, problem.own_terms
    wavenumber = problem.wavenumber_per_um
    motion, own, cursor = work.motion, work.own, work.cursor
    steepest, lowest, highest = 0.0, math.inf, -math.inf
    for guide in range(len(spans)):
        first, last = spans[guide, 0], spans[guide, 1]
        if not points[0, first] <= z_um < points[0, last]:
            # An absent guide is parked out of everyone's reach.
            motion[X, guide] = 1e12 * (guide + 1)
            own[0, guide] = own[1, guide] = 0.0
            continue
        end = max(cursor[guide], first + 1)
        while points[0, end] <= z_um:
            end += 1
        cursor[guide] = end
        per_um, gone = 1 / (points[0, end] - points[0, end - 1]), z_um - points[0, end - 1]
        vx = (points[1, end] - points[1, end - 1]) * per_um
        vy = (points[2, end] - points[2, end - 1]) * per_um
        motion[X, guide] = points[1, end - 1] + vx * gone
        motion[Y, guide] = points[2, end - 1] + vy * gone
        motion[SLOPE_X, guide] = vx
        motion[SLOPE_Y, guide] = vy
        motion[DETUNING, guide] = problem.detuning_per_mm[end] / 2
        own[0, guide] = own_terms[end].real + slope_shift(wavenumber, vx * vx + vy * vy)
        own[1, guide] = own_terms[end].imag
        steepest = max(steepest, vx * vx + vy * vy)
        lowest, highest = min(lowest, own[0, guide]), max(highest, own[0, guide])
    common = (lowest + highest) / 2 if lowest <= highest else 0.0
    for guide in range(len(spans)):
        own[0, guide] -= common
    return common, math.sqrt(steepest)


@compiled
def _add_meeting_loss(strong: int, meeting_loss_mm: float, work: Workspace) -> None:
    geometry, coupling = work.geometry[0], work.coupling[0]
    for pair in range(strong):
        squared = 0.0
        for node in range(3):
            squared += WEIGHTS[node] * coupling[node, SIZE, pair] ** 2
        rate = (
            meeting_loss_mm
            * squared
            * (geometry[SLOPE_X, pair] ** 2 + geometry[SLOPE_Y, pair] ** 2)
        )
        work.own[1, work.ends[0, pair, 0]] -= rate / 2
        work.own[1, work.ends[0, pair, 1]] -= rate / 2


@compiled
def _fill_diagonal(strong: int, weak: int, work: Workspace) -> float:
    """Add the neighbours' shifts to H_aa at each node, and return a bound on the norm of H."""
    own = work.own
    diagonal = work.diagonal
    row_sums = work.row_sums
    ends = work.ends
    coupling = work.coupling
    for guide in range(len(row_sums)):
        diagonal[0, guide] = own[0, guide]
        row_sums[guide] = abs(own[0, guide]) + abs(own[1, guide]) + 4 * WEAK_PER_MM
    for pair in range(weak):
        shift = 0.0
        for node in range(3):
            shift += WEIGHTS[node] * coupling[1, node, SHIFT, pair]
        diagonal[0, ends[1, pair, 0]] += shift
        diagonal[0, ends[1, pair, 1]] += shift
    for guide in range(len(row_sums)):
        diagonal[1, guide] = diagonal[2, guide] = diagonal[0, guide]
    for pair in range(strong):
        a, b, largest = ends[0, pair, 0], ends[0, pair, 1], 0.0
        for node in range(3):
            shift = coupling[0, node, SHIFT, pair]
            diagonal[node, a] += shift
            diagonal[node, b] += shift
            largest = max(largest, abs(coupling[0, node, SIZE, pair]) + abs(shift))
        row_sums[a] += largest
        row_sums[b] += largest
    norm = 0.0
    for guide in range(len(row_sums)):
        norm = max(norm, row_sums[guide])
    return norm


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
    """Add X · source to `out`, by Horner's rule."""
    ends, coupling, inner, outer = work.ends[0], work.coupling[0], work.scratch[2], work.scratch[3]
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
    ends, coupling, first, second = work.ends[0], work.coupling[0], work.scratch[0], work.scratch[1]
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
def _collocate(
    state: Floats,
    strong: int,
    weak: int,
    step_mm: float,
    rounds: int,
    overlapping: bool,
    work: Workspace,
) -> None:
    """Solve Y_i = ψ − i·step·Σ_j a_ij H_j Y_j and advance ψ. Each round gains one order."""
    stages, products, weak_products, loss = (
        work.stages,
        work.products,
        work.weak_products,
        work.own[1],
    )
    for node in range(3):
        for part in range(2):
            for guide in range(len(loss)):
                stages[node, part, guide], weak_products[node, part, guide] = (
                    state[part, guide],
                    0.0,
                )
    for number in range(rounds):
        if number == (rounds - 1) // 2:
            _add_coupled(work.ends[1], work.coupling[1], REAL, weak, stages, weak_products)
        for node in range(3):
            diagonal, real, imag = work.diagonal[node], stages[node, 0], stages[node, 1]
            for part in range(2):
                same, other, sense = (real, imag, -1.0) if part == 0 else (imag, real, 1.0)
                product, weak_product = products[node, part], weak_products[node, part]
                for guide in range(len(loss)):
                    product[guide] = (
                        diagonal[guide] * same[guide]
                        + sense * loss[guide] * other[guide]
                        + weak_product[guide]
                    )
        if overlapping:
            _add_overlapping(strong, work)
        else:
            _add_coupled(work.ends[0], work.coupling[0], REAL, strong, stages, products)
        if number < rounds - 1:
            for node in range(3):
                _combine(state, _COLLOCATION[node], step_mm, products, stages[node])
    _combine(state, WEIGHTS, step_mm, products, state)


@compiled
def integrate(problem: Problem, corners_um: Floats, states: Floats, work: Workspace) -> float:
    """Advance `states` [launch, real or imaginary, guide] from the first corner to the last.

    Returns the common phase that was left out, or NaN if the step limit was reached.
    """
    law, gains, wavenumber = problem.law, problem.gains, problem.wavenumber_per_um
    overlapping = gains.overlap_mm_per_um != 0
    common_phase, steps, turn_limited = 0.0, 0, _LONGEST_STEP_UM
    for corner in range(len(corners_um) - 1):
        z_um, end_um = corners_um[corner], corners_um[corner + 1]
        while z_um < end_um:
            steps += 1
            if steps > _MOST_STEPS:
                return math.nan
            common, slope = follow_paths(problem, z_um, work)
            change_per_um = 2 * slope * (problem.steepest_law_per_um + wavenumber * slope)
            longest = min(
                _LARGEST_CHANGE / max(change_per_um, 1e-12), turn_limited, _LONGEST_STEP_UM
            )
            step_um = (end_um - z_um) / math.ceil((end_um - z_um) / longest)
            # A pair may close in during the step, by this much on average.
            closing_um = slope * step_um
            counts = sort_pairs(
                problem.pairs,
                work.motion,
                wavenumber,
                problem.strong_um + closing_um,
                problem.reach_um + closing_um,
                work.ends,
                work.geometry,
            )
            step_um = smooth_stretch_um(work.geometry[0], counts[0], step_um, law)
            for tier in range(2):
                geometry, count = work.geometry[tier], counts[tier]
                # The middle of the step gives a weak pair's angle well enough.
                turning = tier == 0 and law.shape[1] > 1
                if not turning:
                    look_up_law(geometry, count, step_um / 2, law)
                for node in range(3):
                    offset_um, out = NODES[node] * step_um, work.coupling[tier, node]
                    if turning:
                        look_up_law(geometry, count, offset_um, law)
                    evaluate_pairs(geometry, count, offset_um, gains, out)
                    if overlapping and tier == 0:
                        add_overlaps(count, gains, out)
            if gains.meeting_loss_mm:
                _add_meeting_loss(counts[0], gains.meeting_loss_mm, work)
            turn = _fill_diagonal(counts[0], counts[1], work) * step_um / 1000
            turn_limited = 0.95 * step_um * _LARGEST_TURN / turn
            if turn > _LARGEST_TURN:
                continue
            rounds, remainder = 3, turn**4 / 24
            while remainder > _ITERATION_ERROR:
                rounds += 1
                remainder *= turn / (rounds + 1)
            for launch in range(len(states)):
                _collocate(
                    states[launch], counts[0], counts[1], step_um / 1000, rounds, overlapping, work
                )
            common_phase += common * step_um / 1000
            z_um = end_um if step_um == end_um - z_um else z_um + step_um
    return common_phase
