"""Sixteen copies of a chip whose Hamiltonian is given as a table, constant within each slice.

Each term of H is a sum of columns of the table, and each lane has its own weights for them. The
first column of a term holds its value and the others its derivatives by the parameters of a fit.
The steps are those of `ensemble.py`.
"""

import math
from typing import Any, NamedTuple

from ...base.arrays import Floats, Ints
from ...base.compiled import compiled, inlined
from .coupling import COS_SERIES, SINC_SERIES
from .ensemble import Scratch, put_overlap, runge_kutta_step
from .lane_functions import add_to_entry, exponential, higher, lower, put_entry, series
from .lanes import LANES, load, magnitude, multiply_add, spread, store

# The terms of a pair: what is added to ln C and to its Peierls phase, the neighbour's shift over
# C², half of H_bb − H_aa, and the overlap of the modes over C.
LOG_GAIN, TURN, SHIFT_PER_RATE_SQUARED, HALF_IMBALANCE, OVERLAP_PER_RATE = range(5)
# Columns of `pair_values`: C, the cosine and sine of its phase, and the direction from a to b.
RATE, COS, SIN, ALONG_X, ALONG_Y = range(5)
# The most that a bound on |H| may turn the state in one step, in radians.
_LARGEST_TURN = 0.5
# A trial far from the truth may raise a coupling by no more than this in ln C, turn its phase no
# further than the series of the sine holds, and take no more than so many steps in a slice.
_LARGEST_LOG_GAIN, _LARGEST_PHASE, _MOST_STEPS = 2.5, 2.5, 5000


class Slices(NamedTuple):
    """Slice n has the pairs from `pair_offsets[n]` up to the next offset, and `ends` [pair, 2].

    `pair_columns[:, term_offsets[t] : term_offsets[t + 1]]` belong to the term t. `own_columns` is
    [slice, guide, column] for the real part of H_aa, and `damping` its imaginary part.
    """

    lengths_mm: Floats
    pair_offsets: Ints
    ends: Ints
    pair_values: Floats
    pair_columns: Floats
    term_offsets: Ints
    own_columns: Floats
    damping: Floats
    overlapping: bool


@inlined
def _weighted(columns: Floats, first: int, stop: int, weights: Floats) -> Any:
    total = spread(0)
    for column in range(first, stop):
        total = multiply_add(spread(columns[column]), load(weights, column * LANES), total)
    return total


@compiled
def _fill(
    slices: Slices,
    number: int,
    own_weights: Floats,
    pair_weights: Floats,
    scatter: Floats,
    scratch: Scratch,
) -> float:
    """Set H of each copy in one slice, and return a bound on its norm."""
    diagonal, row_sums, at = scratch.diagonal[0], scratch.vectors[1], slices.term_offsets
    detuned, moved_x, moved_y = scatter[0], scatter[1], scatter[2]
    for guide in range(len(diagonal)):
        own = _weighted(slices.own_columns[number, guide], 0, len(own_weights), own_weights)
        own = own + load(detuned, guide * LANES)
        put_entry(diagonal, guide, own, spread(slices.damping[number, guide]))
        put_entry(row_sums, guide, magnitude(own), spread(abs(slices.damping[number, guide])))
    first = slices.pair_offsets[number]
    for pair in range(slices.pair_offsets[number + 1] - first):
        a, b = int(slices.ends[first + pair, 0]), int(slices.ends[first + pair, 1])
        values, columns = slices.pair_values[first + pair], slices.pair_columns[first + pair]
        wider = (load(moved_x, b * LANES) - load(moved_x, a * LANES)) * spread(values[ALONG_X])
        wider += (load(moved_y, b * LANES) - load(moved_y, a * LANES)) * spread(values[ALONG_Y])
        log_gain = _weighted(columns, at[LOG_GAIN], at[TURN], pair_weights) - wider
        rate = spread(values[RATE]) * exponential(lower(log_gain, spread(_LARGEST_LOG_GAIN)))
        turn = _weighted(columns, at[TURN], at[SHIFT_PER_RATE_SQUARED], pair_weights)
        turn = lower(higher(turn, spread(-_LARGEST_PHASE)), spread(_LARGEST_PHASE))
        even, odd = series(turn * turn, COS_SERIES), turn * series(turn * turn, SINC_SERIES)
        cos = spread(values[COS]) * even - spread(values[SIN]) * odd
        sin = spread(values[SIN]) * even + spread(values[COS]) * odd
        shift = _weighted(columns, at[SHIFT_PER_RATE_SQUARED], at[HALF_IMBALANCE], pair_weights)
        shift = shift * rate * rate
        half = _weighted(columns, at[HALF_IMBALANCE], at[OVERLAP_PER_RATE], pair_weights)
        size = magnitude(rate) + magnitude(shift) + magnitude(half)
        store(row_sums, 2 * LANES * a, load(row_sums, 2 * LANES * a) + size)
        store(row_sums, 2 * LANES * b, load(row_sums, 2 * LANES * b) + size)
        if slices.overlapping:
            ratio = _weighted(columns, at[OVERLAP_PER_RATE], len(columns), pair_weights)
            rate, shift = put_overlap(scratch, 0, pair, ratio, rate, shift, cos, sin)
        put_entry(scratch.coupling[0], pair, rate * cos, rate * sin)
        add_to_entry(diagonal, a, shift - half, spread(0))
        add_to_entry(diagonal, b, shift + half, spread(0))
    norm = 0.0
    for guide in range(len(diagonal)):
        for lane in range(LANES):
            norm = max(norm, row_sums[guide, 0, lane] + row_sums[guide, 1, lane])
    return norm


@compiled
def integrate(
    slices: Slices,
    first: int,
    stop: int,
    own_weights: Floats,
    pair_weights: Floats,
    scatter: Floats,
    kerr_per_mm: Floats,
    states: Floats,
    scratch: Scratch,
) -> None:
    """Advance `states` [launch, guide, real or imaginary, lane] from slice `first` up to `stop`.

    The weights are [column, lane]. `scatter` is [3, guide, lane]: an extra detuning in 1/mm, and
    shifts in x and y in decay lengths of the coupling.
    """
    for number in range(first, stop):
        norm = _fill(slices, number, own_weights, pair_weights, scatter, scratch)
        ends = slices.ends[slices.pair_offsets[number] : slices.pair_offsets[number + 1]]
        for launch in range(len(states)):
            turn = (norm + 2 * abs(kerr_per_mm[launch])) * slices.lengths_mm[number]
            steps = max(math.ceil(min(turn / _LARGEST_TURN, _MOST_STEPS)), 1)
            step = slices.overlapping, kerr_per_mm[launch], slices.lengths_mm[number] / steps
            for _ in range(steps):
                runge_kutta_step(ends, len(ends), 0, *step, states[launch], scratch)
