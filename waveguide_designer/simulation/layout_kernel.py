"""Integration of the coupled-mode equation along polylines.

Every corner of every path ends a step, so no coupler can be stepped over. Within a step, H is
smooth, and three-stage Gauss collocation (order 6, unitary) advances the state. Pairs whose
coupling is faint act as one kick on either side of the step.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from .compiled import compiled

# Couplings in 1/mm. Leaving out those below the first moves an amplitude by under 1e-6 per metre.
NEGLIGIBLE_PER_MM = 5e-10
FAINT_PER_MM = 2e-6

_ROOT = math.sqrt(15)
_NODES = (0.5 - _ROOT / 10, 0.5, 0.5 + _ROOT / 10)
_WEIGHTS = (5 / 18, 4 / 9, 5 / 18)
_COLLOCATION = (
    (5 / 36, 2 / 9 - _ROOT / 15, 5 / 36 - _ROOT / 30),
    (5 / 36 + _ROOT / 24, 2 / 9, 5 / 36 - _ROOT / 24),
    (5 / 36 + _ROOT / 30, 2 / 9 + _ROOT / 15, 5 / 36),
)
# The most that one step may change a coupling's complex logarithm, and turn the state (radians).
_LARGEST_CHANGE = 1.3
_LARGEST_TURN = 0.25
_MOST_STEPS = 20_000_000
# Curvature is averaged over about the distance that the mode needs to follow a bend.
_CURVATURE_WINDOW_UM = 200.0


@compiled
def curvature_squared(offsets: Ints, points: Floats) -> Floats:
    """κ² in 1/mm² at the middle of the segment that ends at each point."""
    result = np.zeros(points.shape[1])
    z, x, y = points[0], points[1], points[2]
    window = _CURVATURE_WINDOW_UM
    for guide in range(len(offsets) - 1):
        first, last = offsets[guide], offsets[guide + 1] - 1
        behind = ahead = first + 1
        for point in range(first + 1, last + 1):
            middle = (z[point - 1] + z[point]) / 2
            while z[behind] < middle - window:
                behind += 1
            while ahead < last and z[ahead] < middle + window:
                ahead += 1
            bend_x, bend_y = -x[point - 1] - x[point], -y[point - 1] - y[point]
            for end, at in ((behind, middle - window), (ahead, middle + window)):
                share = (at - z[end - 1]) / (z[end] - z[end - 1])
                bend_x += x[end - 1] + share * (x[end] - x[end - 1])
                bend_y += y[end - 1] + share * (y[end] - y[end - 1])
            result[point] = (bend_x**2 + bend_y**2) * (1000 / window**2) ** 2
    return result


@compiled
def _law_at(law: Floats, dx: float, dy: float) -> tuple[float, float]:
    """a and b of ln C = a − b·d for a pair in this direction."""
    angle = math.degrees(math.atan2(abs(dy), abs(dx)))
    upper = 1
    while upper < law.shape[1] - 1 and law[0, upper] < angle:
        upper += 1
    share = min(max((angle - law[0, upper - 1]) / (law[0, upper] - law[0, upper - 1]), 0.0), 1.0)
    return (
        law[1, upper - 1] + share * (law[1, upper] - law[1, upper - 1]),
        law[2, upper - 1] + share * (law[2, upper] - law[2, upper - 1]),
    )


@compiled
def _kick(state: Complexes, ends: Ints, coupling: Complexes, count: int, step_mm: float) -> None:
    for pair in range(count):
        a, b = ends[pair, 0], ends[pair, 1]
        amount = coupling[pair] * step_mm
        into_a, into_b = amount * state[b], amount.conjugate() * state[a]
        state[a] += complex(into_a.imag, -into_a.real)
        state[b] += complex(into_b.imag, -into_b.real)


@compiled
def _collocate(
    state: Complexes,
    diagonal: Complexes,
    ends: Ints,
    coupling: Complexes,
    count: int,
    step_mm: float,
    iterations: int,
    stages: Complexes,
    pulls: Complexes,
) -> None:
    """Solve Y_i = ψ − i·step·Σ_j a_ij H_j Y_j by iteration. Each round gains one order."""
    for guide in range(len(state)):
        for node in range(3):
            stages[guide, node] = state[guide]
            pulls[guide, node] = diagonal[guide, node] * state[guide]
    for iteration in range(iterations):
        for pair in range(count):
            a, b = ends[pair, 0], ends[pair, 1]
            for node in range(3):
                pulls[a, node] += coupling[pair, node] * stages[b, node]
                pulls[b, node] += coupling[pair, node].conjugate() * stages[a, node]
        for guide in range(len(state)):
            p0, p1, p2 = pulls[guide, 0], pulls[guide, 1], pulls[guide, 2]
            if iteration == iterations - 1:
                state[guide] += _change(_WEIGHTS, p0, p1, p2, step_mm)
                continue
            for node in range(3):
                stage = state[guide] + _change(_COLLOCATION[node], p0, p1, p2, step_mm)
                stages[guide, node] = stage
                pulls[guide, node] = diagonal[guide, node] * stage


@compiled
def _change(
    weights: tuple[float, float, float], p0: complex, p1: complex, p2: complex, step_mm: float
) -> complex:
    real = weights[0] * p0.real + weights[1] * p1.real + weights[2] * p2.real
    imag = weights[0] * p0.imag + weights[1] * p1.imag + weights[2] * p2.imag
    return complex(step_mm * imag, -step_mm * real)


@compiled
def integrate(
    spans: Ints,
    points: Floats,
    own_terms: Complexes,
    log_gains: Floats,
    pairs: Ints,
    law: Floats,
    constants: tuple[float, ...],
    corners_um: Floats,
    record_um: Floats,
    states: Complexes,
    record: Complexes,
) -> bool:
    """Advance `states` [launch, guide] through `corners_um`, filling `record` at `record_um`.

    `spans` holds each guide's first and last point. By point, `own_terms` is H_aa without the
    slope's and the neighbours' shares, and `log_gains` the guide's share of ln C. Returns False
    if the step limit is reached.
    """
    wavenumber, reach_um, faint_um, gain_0, gain_1, gain_passing, shift_linear, shift_quadratic = (
        constants
    )
    guides, isotropic = len(spans), law.shape[1] == 1
    cursor = spans[:, 0] + 1
    motion = np.zeros((guides, 5))  # x, y, slope x, slope y, log gain
    own = np.zeros(guides, dtype=np.complex128)
    row_sums = np.zeros(guides)
    diagonal = np.zeros((guides, 3), dtype=np.complex128)
    stages, pulls = np.zeros_like(diagonal), np.zeros_like(diagonal)
    near_ends, faint_ends = np.zeros_like(pairs), np.zeros_like(pairs)
    near_coupling = np.zeros((len(pairs), 3), dtype=np.complex128)
    faint_coupling = np.zeros(len(pairs), dtype=np.complex128)
    steepest_law = law[2].max()
    common_phase, recorded, steps = 0.0, 0, 0

    for corner in range(len(corners_um)):
        start = corners_um[corner]
        while recorded < len(record_um) and record_um[recorded] <= start:
            record[:, recorded] = states * np.exp(-1j * common_phase)
            recorded += 1
        if corner == len(corners_um) - 1:
            break
        length = corners_um[corner + 1] - start

        fastest = 0.0
        for guide in range(guides):
            first, last = spans[guide, 0], spans[guide, 1]
            if not points[0, first] <= start < points[0, last]:
                # An absent guide is parked out of everyone's reach, and holds no light.
                motion[guide] = 0.0
                motion[guide, 0] = 1e12 * (guide + 1)
                own[guide] = 0
                states[:, guide] = 0
                continue
            while points[0, cursor[guide]] <= start:
                cursor[guide] += 1
            end = cursor[guide]
            run, gone = points[0, end] - points[0, end - 1], start - points[0, end - 1]
            for axis in range(2):
                slope = (points[1 + axis, end] - points[1 + axis, end - 1]) / run
                motion[guide, axis] = points[1 + axis, end - 1] + slope * gone
                motion[guide, 2 + axis] = slope
            motion[guide, 4] = log_gains[end]
            slope_squared = motion[guide, 2] ** 2 + motion[guide, 3] ** 2
            own[guide] = own_terms[end] + 500 * wavenumber * slope_squared
            fastest = max(fastest, slope_squared)
        # The part of H_aa that all guides share is integrated exactly.
        common = (own.real.min() + own.real.max()) / 2
        own -= common
        common_phase += common * length / 1000
        fastest = math.sqrt(fastest)
        change_per_um = 2 * fastest * (steepest_law + wavenumber * fastest)
        longest = _LARGEST_CHANGE / max(change_per_um, 1e-12)

        done, turn_limited = 0.0, longest
        while done < length:
            steps += 1
            if steps > _MOST_STEPS:
                return False
            parts = math.ceil((length - done) / min(longest, turn_limited))
            step = (length - done) / parts
            middle = done + step / 2
            for guide in range(guides):
                row_sums[guide] = abs(own[guide].real) + abs(own[guide].imag)
                for node in range(3):
                    diagonal[guide, node] = own[guide]
            near = faint = 0
            for pair in range(len(pairs)):
                a, b = pairs[pair, 0], pairs[pair, 1]
                vx, vy = motion[b, 2] - motion[a, 2], motion[b, 3] - motion[a, 3]
                dx = motion[b, 0] - motion[a, 0] + vx * middle
                dy = motion[b, 1] - motion[a, 1] + vy * middle
                squared = dx * dx + dy * dy
                if squared > reach_um * reach_um:
                    continue
                kx = wavenumber * (motion[a, 2] + motion[b, 2]) / 2
                ky = wavenumber * (motion[a, 3] + motion[b, 3]) / 2
                phase, phase_change = kx * dx + ky * dy, (kx * vx + ky * vy) * step
                phasor = complex(math.cos(phase), math.sin(phase))
                gain = motion[a, 4] + motion[b, 4]
                log_rate, steepness = law[1, 0], law[2, 0]
                if squared > faint_um * faint_um:
                    if not isotropic:
                        log_rate, steepness = _law_at(law, dx, dy)
                    distance = math.sqrt(squared)
                    approach = (dx * vx + dy * vy) / distance
                    rate = math.exp(log_rate + gain - steepness * distance)
                    rate *= (
                        1
                        + (gain_0 + gain_1 * distance) * approach**2
                        + gain_passing * (vx * vx + vy * vy - approach**2)
                    )
                    change = complex(-steepness * approach * step, phase_change)
                    faint_coupling[faint] = rate * phasor * (1 + change * change / 24)
                    faint_ends[faint, 0], faint_ends[faint, 1] = a, b
                    faint += 1
                    for node in range(3):
                        diagonal[a, node] += shift_linear * rate
                        diagonal[b, node] += shift_linear * rate
                    continue
                twist = 1 + 0j
                if abs(phase_change) > 1e-10:
                    angle = phase_change * (_NODES[2] - 0.5)
                    twist = complex(math.cos(angle), math.sin(angle))
                phasors = (phasor * twist.conjugate(), phasor, phasor * twist)
                strongest = 0.0
                for node in range(3):
                    offset = (_NODES[node] - 0.5) * step
                    rx, ry = dx + vx * offset, dy + vy * offset
                    if not isotropic:
                        log_rate, steepness = _law_at(law, rx, ry)
                    squared = max(rx * rx + ry * ry, 1e-12)
                    rate = math.exp(log_rate + gain - steepness * math.sqrt(squared))
                    rate *= (
                        1
                        + (gain_0 + gain_1 * math.sqrt(squared))
                        * (rx * vx + ry * vy) ** 2
                        / squared
                        + gain_passing * (rx * vy - ry * vx) ** 2 / squared
                    )
                    near_coupling[near, node] = rate * phasors[node]
                    shift = rate * (shift_linear + shift_quadratic * rate)
                    diagonal[a, node] += shift
                    diagonal[b, node] += shift
                    strongest = max(strongest, abs(rate) + abs(shift))
                row_sums[a] += strongest
                row_sums[b] += strongest
                near_ends[near, 0], near_ends[near, 1] = a, b
                near += 1

            turn = row_sums.max() * step / 1000
            turn_limited = 0.95 * step * _LARGEST_TURN / max(turn, 1e-12)
            if turn > _LARGEST_TURN:
                continue
            iterations, remainder = 1, turn * turn / 2
            while remainder > 1e-10:
                iterations += 1
                remainder *= turn / (iterations + 1)
            for state in states:
                _kick(state, faint_ends, faint_coupling, faint, step / 2000)
                _collocate(
                    state,
                    diagonal,
                    near_ends,
                    near_coupling,
                    near,
                    step / 1000,
                    iterations,
                    stages,
                    pulls,
                )
                _kick(state, faint_ends, faint_coupling, faint, step / 2000)
            done = length if parts == 1 else done + step
    return True
