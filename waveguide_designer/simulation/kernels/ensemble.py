"""The layout model for sixteen faulty copies of one chip at once, one in each lane of a vector.

The copies share their steps and their pairs, so every operation serves all of them. The equation
is that of `layout.py`, with each copy's faults added to its places, detunings and couplings. It is
solved in single precision by the classical Runge–Kutta method. That is good to about 1e-4 of an
amplitude, far inside the scatter of any study. A fault in a waveguide's place is too small to
change what its depth or its order of writing gives it.
"""

import math
from typing import Any, NamedTuple

from ...base.arrays import Floats, Ints
from ...base.compiled import compiled, inlined
from ...glass.laws import NEAREST_UM
from .coupling import (
    ANGLE,
    COS_SERIES,
    DETUNING,
    LARGEST_OVERLAP,
    LAW_SHIFT,
    LAW_SHIFT_SLOPE,
    LEVEL,
    NEAR,
    PHASE,
    PHASE_RATE,
    ROOT_SERIES,
    SINC_SERIES,
    SLOPE_X,
    SLOPE_Y,
    STEEPNESS,
    STRONG,
    X,
    Y,
    cos_sin,
    depth_gain,
    entry_rate,
    has_imbalance,
    imbalance,
    kerr_shift,
    log_gain,
    log_imbalance,
    log_rate,
    meeting_loss,
    motion_factor,
    neighbour_shift,
    overlap_per_rate_mm,
    pair_angle_deg,
    slope_shift,
    sort_pairs,
    tilt_phase,
)
from .lane_functions import (
    add_to_entry,
    exponential,
    get_entry,
    higher,
    law_term,
    lower,
    put_entry,
    series,
    turned_from_deg,
)
from .lanes import (
    LANES,
    aligned_zeros,
    load,
    multiply_add,
    root,
    spread,
    store,
)
from .layout import Problem, Workspace, follow_paths

# The most that one step may change a coupling's complex logarithm, and turn the state (radians).
_LARGEST_CHANGE, _LARGEST_TURN = 1.0, 0.2
_LONGEST_STEP_UM = 500.0
# Each stage's node and weight, and the share of the step at which the next one is taken.
_STAGES = ((0, 1 / 6, 0.5), (1, 1 / 3, 0.5), (1, 1 / 3, 1.0), (2, 1 / 6, 0.0))
# Keeps dark waveguides out of the range where processors are very slow.
_FLOOR = 1e-12
# Rows of `faults`, by guide, in the order of Faults. The last is room for the whole extra detuning.
SHIFT_X, SHIFT_Y, DETUNED, LOG_DRIFT, GRADIENT, SPEED_CURVE, STRETCH, EXTRA_DETUNING = range(8)
# The `Scratch.vectors`: a Runge–Kutta stage, H times it, the sum of the stages so far, and four for
# the products with the overlap.
_STAGE, _PRODUCT, _TOTAL, _FIRST, _SECOND, _SPARE = range(6)


class Scratch(NamedTuple):
    """Arrays of [entry, real or imaginary, lane]. Matrices hold a step's start, middle and end."""

    diagonal: Floats
    coupling: Floats
    overlap: Floats
    second: Floats
    vectors: Floats

    @classmethod
    def of_size(cls, guides: int, pairs: int) -> "Scratch":
        sizes = ((3, guides), (3, pairs), (3, pairs), (3, pairs), (7, guides))
        return cls(*(aligned_zeros(*size, 2, LANES) for size in sizes))


@inlined
def put_overlap(
    scratch: Scratch, node: int, pair: int, ratio: Any, rate: Any, shift: Any, cos: Any, sin: Any
) -> tuple[Any, Any]:
    """`coupling.add_overlaps` in lanes. It sets a pair's S and M, and returns rate and shift."""
    size = lower(higher(ratio, spread(0)) * rate, spread(LARGEST_OVERLAP))
    put_entry(scratch.overlap[node], pair, size * cos, size * sin)
    square = size * size
    same = 1.0 + ROOT_SERIES[1] * square
    other = size * (ROOT_SERIES[0] + ROOT_SERIES[2] * square)
    rate = rate / multiply_add(same, same, other * other)
    shift = multiply_add(same * other * -2.0, rate, shift)
    rate = rate / (1.0 + 0.5 * square)
    # The motion of a far pair can take its rate through zero.
    second = square * 0.5 * rate / multiply_add(rate, rate, spread(1e-30))
    put_entry(scratch.second[node], pair, second * cos, second * sin)
    return rate, shift


@compiled
def _fill(
    problem: Problem,
    count: int,
    offset_um: float,
    origin: tuple[float, float],
    faults: Floats,
    work: Workspace,
    node: int,
    scratch: Scratch,
) -> None:
    """H of each copy, `offset_um` into the step."""
    law, gains, geometry, motion = problem.law, problem.gains, work.geometry[STRONG], work.motion
    diagonal = scratch.diagonal[node]
    shift_x, shift_y, extra = faults[SHIFT_X], faults[SHIFT_Y], faults[EXTRA_DETUNING]
    gradient, curve = load(faults[GRADIENT], 0), load(faults[SPEED_CURVE], 0)
    stretch, k = load(faults[STRETCH], 0), problem.wavenumber_per_um
    # Stretched heights raise the square of a vertical slope by this share.
    steeper = stretch * (stretch + 2.0)
    detuned, speeds, per_speed = faults[DETUNED], problem.points[3], 1 / origin[1]
    for guide in range(len(diagonal)):
        rise = motion[SLOPE_Y, guide]
        below_um = origin[0] - motion[Y, guide] - rise * offset_um
        slowdown = 1 - speeds[work.cursor[guide]] * per_speed
        own = load(detuned, guide * LANES) + gradient * below_um + curve * (slowdown * slowdown)
        store(extra, guide * LANES, own)
        own = own + steeper * slope_shift(k, rise * rise) + work.own[0, guide]
        put_entry(diagonal, guide, own, spread(work.own[1, guide]))
    log_drift = load(faults[LOG_DRIFT], 0)
    for pair in range(count):
        a, b = int(work.ends[STRONG, pair, 0]), int(work.ends[STRONG, pair, 1])
        vx, vy = geometry[SLOPE_X, pair], geometry[SLOPE_Y, pair]
        x, y = geometry[X, pair] + vx * offset_um, geometry[Y, pair] + vy * offset_um
        off_x = load(shift_x, b * LANES) - load(shift_x, a * LANES)
        off_y = load(shift_y, b * LANES) - load(shift_y, a * LANES) + stretch * y
        dx, dy = off_x + x, off_y + y
        gap = root(multiply_add(dx, dx, multiply_add(dy, dy, spread(1e-6))))
        level, steepness, near = (
            spread(law[LEVEL, 0]),
            spread(law[STEEPNESS, 0]),
            spread(law[NEAR, 0]),
        )
        own, own_slope = spread(law[LAW_SHIFT, 0]), spread(law[LAW_SHIFT_SLOPE, 0])
        if law.shape[1] > 1:
            # All copies lie near the flawless angle, so one entry of the law and its slopes serve.
            signed = law[ANGLE, 0] < 0
            angle, entry = pair_angle_deg(x, y, signed), 0
            while (
                entry < law.shape[1] - 1 and 2 * angle > law[ANGLE, entry] + law[ANGLE, entry + 1]
            ):
                entry += 1
            turned = turned_from_deg(dx, dy, signed, law[ANGLE, entry])
            level, steepness = (
                law_term(law, LEVEL, entry, turned),
                law_term(law, STEEPNESS, entry, turned),
            )
            near = law_term(law, NEAR, entry, turned)
            own, own_slope = (
                law_term(law, LAW_SHIFT, entry, turned),
                law_term(law, LAW_SHIFT_SLOPE, entry, turned),
            )

        mean_extra = (load(extra, a * LANES) + load(extra, b * LANES)) * 0.5
        exponent = log_rate(level, steepness, near, gap, higher(gap, spread(NEAREST_UM)))
        exponent += log_gain(gains, gap, mean_extra + geometry[DETUNING, pair]) + log_drift
        if problem.log_factors.shape[1]:
            exponent = exponent + depth_gain(motion, a, b, x, y)
        rate = exponential(exponent) * motion_factor(gains, gap, dx, dy, vx, vy)
        shift = neighbour_shift(gains, own, own_slope, gap, rate)
        loss = meeting_loss(gains, rate * rate, vx, vy) * -0.5

        # The Peierls phase is the flawless chip's, and a small turn from the faults.
        cos, sin = cos_sin(geometry[PHASE, pair] + geometry[PHASE_RATE, pair] * offset_um)
        mean_vx, mean_vy = motion[SLOPE_X, a] + vx / 2, motion[SLOPE_Y, a] + vy / 2
        turn = tilt_phase(k, mean_vx, mean_vy, off_x, off_y + stretch * dy)
        even, odd = series(turn * turn, COS_SERIES), turn * series(turn * turn, SINC_SERIES)
        real, imag = cos * even - sin * odd, sin * even + cos * odd
        if gains.overlap_mm_per_um != 0:
            ratio = overlap_per_rate_mm(gains, gap)
            rate, shift = put_overlap(scratch, node, pair, ratio, rate, shift, real, imag)
        put_entry(scratch.coupling[node], pair, rate * real, rate * imag)
        half = spread(0)
        if has_imbalance(gains):
            half = (
                imbalance(gains, dx / gap, dy / gap) * exponential(log_imbalance(gains, gap)) * 0.5
            )
        add_to_entry(diagonal, a, shift - half, loss)
        add_to_entry(diagonal, b, shift + half, loss)


@compiled
def _add_product(ends: Ints, count: int, matrix: Floats, source: Floats, out: Floats) -> None:
    """Add to `out` the Hermitian matrix with these entries for its pairs, times `source`."""
    for pair in range(count):
        a, b = int(ends[pair, 0]), int(ends[pair, 1])
        (real, imag), (a_re, a_im), (b_re, b_im) = (
            get_entry(matrix, pair),
            get_entry(source, a),
            get_entry(source, b),
        )
        add_to_entry(out, a, real * b_re - imag * b_im, multiply_add(real, b_im, imag * b_re))
        add_to_entry(out, b, multiply_add(real, a_re, imag * a_im), real * a_im - imag * a_re)


@compiled
def _mix(own: float, out: Floats, other: float, source: Floats) -> None:
    """out = own · out + other · source."""
    for at in range(0, 2 * LANES * len(out), LANES):
        store(out, at, multiply_add(spread(own), load(out, at), spread(other) * load(source, at)))


@compiled
def _add_orthonormal(
    ends: Ints, count: int, overlap: Floats, source: Floats, spare: Floats, out: Floats
) -> None:
    """Add X · source to `out`, where X is the series for 1/√(1 + S), by Horner's rule."""
    inner, outer = spare[0], spare[1]
    _mix(0.0, inner, ROOT_SERIES[1] / ROOT_SERIES[2], source)
    _add_product(ends, count, overlap, source, inner)
    _mix(0.0, outer, ROOT_SERIES[0] / ROOT_SERIES[2], source)
    _add_product(ends, count, overlap, inner, outer)
    _mix(ROOT_SERIES[2], outer, 0.0, source)
    _add_product(ends, count, overlap, outer, out)
    _mix(1.0, out, 1.0, source)


@compiled
def _apply(
    ends: Ints, count: int, node: int, overlapping: bool, kerr_per_mm: float, scratch: Scratch
) -> None:
    """The product vector becomes H times the stage vector."""
    source, out, coupling = (
        scratch.vectors[_STAGE],
        scratch.vectors[_PRODUCT],
        scratch.coupling[node],
    )
    for guide in range(len(source)):
        (shift, gain), (real, imag) = (
            get_entry(scratch.diagonal[node], guide),
            get_entry(source, guide),
        )
        if kerr_per_mm:
            shift = shift + kerr_shift(kerr_per_mm, real, imag)
        put_entry(out, guide, shift * real - gain * imag, multiply_add(shift, imag, gain * real))
    if not overlapping:
        _add_product(ends, count, coupling, source, out)
        return
    # X (C + C M C) X, as `coupling.add_overlaps` derives it.
    first, second, spare = (
        scratch.vectors[_FIRST],
        scratch.vectors[_SECOND],
        scratch.vectors[_SPARE:],
    )
    _mix(0.0, first, 0.0, source)
    _add_orthonormal(ends, count, scratch.overlap[node], source, spare, first)
    _mix(0.0, second, 0.0, source)
    _add_product(ends, count, coupling, first, second)
    _add_product(ends, count, scratch.second[node], second, first)
    _mix(0.0, second, 0.0, source)
    _add_product(ends, count, coupling, first, second)
    _add_orthonormal(ends, count, scratch.overlap[node], second, spare, out)


@compiled
def _turn(start: Floats, step_mm: float, product: Floats, out: Floats) -> None:
    """out = start − i · step · product."""
    forward, backward, floor = spread(step_mm), spread(-step_mm), spread(_FLOOR)
    for guide in range(len(start)):
        (real, imag), (product_real, product_imag) = (
            get_entry(start, guide),
            get_entry(product, guide),
        )
        put_entry(
            out,
            guide,
            multiply_add(forward, product_imag, real + floor),
            multiply_add(backward, product_real, imag + floor),
        )


@compiled
def runge_kutta_step(
    ends: Ints,
    count: int,
    last_node: int,
    overlapping: bool,
    kerr_per_mm: float,
    step_mm: float,
    state: Floats,
    scratch: Scratch,
) -> None:
    """Advance one launch. `last_node` is 2, or 0 if H stays as at the start of the step."""
    stage, product, total = (
        scratch.vectors[_STAGE],
        scratch.vectors[_PRODUCT],
        scratch.vectors[_TOTAL],
    )
    _mix(0.0, stage, 1.0, state)
    for node, weight, ahead in _STAGES:
        _apply(ends, count, min(node, last_node), overlapping, kerr_per_mm, scratch)
        so_far, summed = total if node else state, total if ahead else state
        _turn(so_far, weight * step_mm, product, summed)
        if ahead:
            _turn(state, ahead * step_mm, product, stage)


@compiled
def _strongest_row(law: Floats, strong_um: float, count: int, work: Workspace) -> float:
    """The largest sum of one waveguide's nominal couplings, roughly."""
    sums, geometry, entry = work.row_sums, work.geometry[STRONG], law.shape[1] // 2
    for guide in range(len(sums)):
        sums[guide] = 0.0
    largest = 0.0
    for pair in range(count):
        squared = geometry[X, pair] ** 2 + geometry[Y, pair] ** 2
        if squared > strong_um * strong_um:
            continue
        rate = entry_rate(law, entry, math.sqrt(squared))
        for end in range(2):
            sums[work.ends[STRONG, pair, end]] += rate
            largest = max(largest, sums[work.ends[STRONG, pair, end]])
    return largest


@compiled
def integrate(
    problem: Problem,
    corners_um: Floats,
    fault_sizes: tuple[float, float],
    origin: tuple[float, float],
    kerr_per_mm: Floats,
    faults: Floats,
    states: Floats,
    work: Workspace,
    scratch: Scratch,
) -> None:
    """Advance `states` [launch, guide, real or imaginary, lane] through all corners.

    `fault_sizes` bound the faults: a factor on the couplings, and a detuning in 1/mm. The steps
    follow these and not the faults themselves, so no copy depends on the others. `origin` holds
    the y and the speed at which the gradient and the speed curve vanish.
    """
    overlapping, ends = problem.gains.overlap_mm_per_um != 0, work.ends[STRONG]
    last_node = len(scratch.diagonal) - 1
    for corner in range(len(corners_um) - 1):
        z_um, end_um = corners_um[corner], corners_um[corner + 1]
        while z_um < end_um:
            slope, rate = follow_paths(problem, z_um, work)[1], 0.0
            reach_um = problem.reach_um + slope * min(end_um - z_um, _LONGEST_STEP_UM)
            count = sort_pairs(
                problem.pairs,
                work.motion,
                problem.wavenumber_per_um,
                reach_um,
                reach_um,
                work.ends,
                work.geometry,
            )[0]
            for guide in range(states.shape[1]):
                rate = max(rate, abs(work.own[0, guide]) + abs(work.own[1, guide]))
            row_sum = _strongest_row(problem.law, problem.strong_um, count, work)
            rate += fault_sizes[0] * row_sum + fault_sizes[1]
            change_per_um = (
                2 * slope * (problem.steepest_law_per_um + problem.wavenumber_per_um * slope)
            )
            longest_um = min(
                _LARGEST_CHANGE / max(change_per_um, 1e-12),
                1000 * _LARGEST_TURN / (rate + 1e-9),
                _LONGEST_STEP_UM,
            )
            step_um = (end_um - z_um) / math.ceil((end_um - z_um) / longest_um)
            for node in range(3):
                _fill(problem, count, node * step_um / 2, origin, faults, work, node, scratch)
            for launch in range(len(states)):
                step = last_node, overlapping, kerr_per_mm[launch], step_um / 1000
                runge_kutta_step(ends, count, *step, states[launch], scratch)
            z_um = end_um if step_um == end_um - z_um else z_um + step_um
