"""Integration of the coupled-mode equation  i dψ/dz = H(z) ψ  along paths of straight segments.

Every corner of every path ends a step, so no coupler can be stepped over. Within a step H is
smooth: `coupling` gives it at three Gauss nodes, and `collocation` advances the state. A step is
shortened until neither the couplings nor the state change much within it.
"""

import math
from typing import NamedTuple

from ...base.arrays import Complexes, Floats, Ints
from ...base.compiled import compiled
from ...glass.terms import Gains
from .collocation import Workspace as Workspace, collocate
from .coupling import (
    DETUNING,
    LOG_FACTOR,
    NODES,
    SHIFT,
    SIZE,
    SLOPE_X,
    SLOPE_Y,
    STRONG,
    VERTICAL_LOG_FACTOR,
    WEAK,
    WEIGHTS,
    X,
    Y,
    add_depth,
    add_imbalance,
    add_overlaps,
    evaluate_pairs,
    has_imbalance,
    look_up_law,
    meeting_loss,
    slope_shift,
    smooth_stretch_um,
    sort_pairs,
)

# Couplings in 1/mm. Leaving out one below the first moves an amplitude by under 1e-7 in 200 mm.
NEGLIGIBLE_PER_MM = 5e-10
# Weaker pairs have no overlap, and keep one angle within a step.
WEAK_PER_MM = 1e-4

# The most that one step may change a coupling's complex logarithm, and turn the state (radians).
_LARGEST_CHANGE = 1.5
_LARGEST_TURN = 0.25
_LONGEST_STEP_UM = 1000.0
# The collocation equations of a step are solved to this.
_ITERATION_ERROR = 1e-10
# A chip takes some thousand steps. Only coordinates in a wrong unit come near this.
_MOST_STEPS = 20_000_000


class Problem(NamedTuple):
    """A group of waveguides and their laws, as plain arrays.

    `spans` holds each waveguide's first and last column of `points`, and `pairs` those that may
    couple. The three arrays by point are those of `simulation.terms.PathTerms`. `law` has the rows
    of LawTerms. Pairs are weak beyond `strong_um`, and left out beyond `reach_um`.
    """

    spans: Ints
    points: Floats
    own_terms: Complexes
    detuning_per_mm: Floats
    log_factors: Floats
    pairs: Ints
    law: Floats
    gains: Gains
    wavenumber_per_um: float
    steepest_law_per_um: float
    strong_um: float
    reach_um: float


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
        if problem.log_factors.shape[1]:
            motion[LOG_FACTOR, guide] = problem.log_factors[0, end] / 2
            motion[VERTICAL_LOG_FACTOR, guide] = problem.log_factors[1, end] / 2
        own[0, guide] = own_terms[end].real + slope_shift(wavenumber, vx * vx + vy * vy)
        own[1, guide] = own_terms[end].imag
        steepest = max(steepest, vx * vx + vy * vy)
        lowest, highest = min(lowest, own[0, guide]), max(highest, own[0, guide])
    common = (lowest + highest) / 2 if lowest <= highest else 0.0
    for guide in range(len(spans)):
        own[0, guide] -= common
    return common, math.sqrt(steepest)


@compiled
def _add_meeting_loss(strong: int, gains: Gains, work: Workspace) -> None:
    geometry, coupling = work.geometry[STRONG], work.coupling[STRONG]
    for pair in range(strong):
        squared = 0.0
        for node in range(3):
            squared += WEIGHTS[node] * coupling[node, SIZE, pair] ** 2
        rate = meeting_loss(gains, squared, geometry[SLOPE_X, pair], geometry[SLOPE_Y, pair])
        work.own[1, work.ends[STRONG, pair, 0]] -= rate / 2
        work.own[1, work.ends[STRONG, pair, 1]] -= rate / 2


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
            shift += WEIGHTS[node] * coupling[WEAK, node, SHIFT, pair]
        diagonal[0, ends[WEAK, pair, 0]] += shift
        diagonal[0, ends[WEAK, pair, 1]] += shift
    for guide in range(len(row_sums)):
        diagonal[1, guide] = diagonal[2, guide] = diagonal[0, guide]
    for pair in range(strong):
        a, b, largest = ends[STRONG, pair, 0], ends[STRONG, pair, 1], 0.0
        for node in range(3):
            shift = coupling[STRONG, node, SHIFT, pair]
            diagonal[node, a] += shift
            diagonal[node, b] += shift
            largest = max(largest, abs(coupling[STRONG, node, SIZE, pair]) + abs(shift))
        row_sums[a] += largest
        row_sums[b] += largest
    norm = 0.0
    for guide in range(len(row_sums)):
        norm = max(norm, row_sums[guide])
    return norm


@compiled
def _kerr_norm(states: Floats, kerr_per_mm: Floats) -> float:
    """A bound on the Kerr term's share of the norm: d(γ|ψ|²ψ)/dψ is up to 3γ|ψ|²."""
    largest = 0.0
    for launch in range(len(states)):
        for guide in range(states.shape[2] if kerr_per_mm[launch] else 0):
            share = states[launch, 0, guide] ** 2 + states[launch, 1, guide] ** 2
            largest = max(largest, abs(kerr_per_mm[launch]) * share)
    return 3 * largest


@compiled
def integrate(
    problem: Problem, corners_um: Floats, states: Floats, kerr_per_mm: Floats, work: Workspace
) -> float:
    """Advance `states` [launch, real or imaginary, guide] from the first corner to the last.

    Returns the common phase that was left out, or NaN if the step limit was reached.
    """
    law, gains, wavenumber = problem.law, problem.gains, problem.wavenumber_per_um
    overlapping, deepening = gains.overlap_mm_per_um != 0, problem.log_factors.shape[1] > 0
    common_phase, steps, turn_limited = 0.0, 0, _LONGEST_STEP_UM
    for corner in range(len(corners_um) - 1):
        z_um, end_um = corners_um[corner], corners_um[corner + 1]
        while z_um < end_um:
            steps += 1
            if steps > _MOST_STEPS:
                return math.nan
            common, slope = follow_paths(problem, z_um, work)
            # How fast a coupling's logarithm can change, in its size and in its phase.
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
            step_um = smooth_stretch_um(work.geometry[STRONG], counts[STRONG], step_um, law)
            for tier in range(2):
                geometry, count = work.geometry[tier], counts[tier]
                # The middle of the step gives a weak pair's angle well enough.
                turning = tier == STRONG and (law.shape[1] > 1 or deepening)
                for node in range(3):
                    offset_um, out = NODES[node] * step_um, work.coupling[tier, node]
                    if turning or node == 0:
                        at_um = offset_um if turning else step_um / 2
                        look_up_law(geometry, count, at_um, law)
                        if deepening:
                            add_depth(geometry, count, at_um, work.ends[tier], work.motion)
                    evaluate_pairs(geometry, count, offset_um, gains, out)
                    if overlapping and tier == STRONG:
                        add_overlaps(count, gains, out)
            if gains.meeting_loss_mm:
                _add_meeting_loss(counts[STRONG], gains, work)
            norm = _fill_diagonal(counts[STRONG], counts[WEAK], work) + _kerr_norm(
                states, kerr_per_mm
            )
            for tier in range(2 if has_imbalance(gains) else 0):
                for node in range(3):
                    pairs = (
                        work.geometry[tier],
                        counts[tier],
                        NODES[node] * step_um,
                        work.ends[tier],
                    )
                    norm += add_imbalance(*pairs, gains, work.diagonal[node]) / 2
            turn = norm * step_um / 1000
            turn_limited = 0.95 * step_um * _LARGEST_TURN / turn
            if turn > _LARGEST_TURN:
                continue  # try again with the shorter step
            # The iteration's error falls as the remainder of the exponential series does.
            rounds, remainder = 3, turn**4 / 24
            while remainder > _ITERATION_ERROR:
                rounds += 1
                remainder *= turn / (rounds + 1)
            for launch in range(len(states)):
                step = counts[STRONG], counts[WEAK], step_um / 1000, rounds, overlapping
                collocate(states[launch], *step, kerr_per_mm[launch], work)
            common_phase += common * step_um / 1000
            z_um = end_um if step_um == end_um - z_um else z_um + step_um
    return common_phase
