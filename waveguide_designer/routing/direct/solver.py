"""Solving all stretches of a direct route together, by the penalty method.

What must hold (the couplers' matrices, the phases and the limits of the process) is weighted by a
`stiffness` against what should be small (length, curvature, stray coupling). The sum of squares is
minimised several times with a rising stiffness, each time from the last solution.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.threads import one_blas_thread
from ...errors import FabricationError, InputError
from ...glass.process import Process
from ..coupler import LARGEST_MISS_RAD
from .curves import BOUNDARY_SIZE, BUMPS
from .least_squares import ResidualBlock, minimised
from .problem import Problem
from .residuals import Residuals
from .warm_start import Solved, WarmStarts, warm_start


class _Stage(NamedTuple):
    stiffness: float
    iterations: int


# The time of a solution grows faster than the number of tracks.
MAX_TRACKS = 1500
# The first stage only gives the couplers their strengths, and the second adds their phases. The
# others match the whole matrices.
_STRENGTHS, _PHASES = _Stage(2.0, 12), _Stage(1.5, 10)
_MATRICES = _Stage(2.0, 25), _Stage(6.0, 20), _Stage(20.0, 15), _Stage(100.0, 8)
_FROM_WARM_START = _Stage(6.0, 10), _Stage(100.0, 5)
# A stage ends once its steps lower the sum of squares by less than this share.
_LEAST_GAIN, _LEAST_GAIN_FROM_WARM_START = 3e-4, 2e-3
_LEAST_GAIN_IN_FIRST_STAGES = 10 * _LEAST_GAIN
# An unknown whose typical change is so small does not move.
_HELD = 1e-12
# Steps of any length find shorter chips. But a long one can carry two partners through each other,
# and from there no small change leads back. The search then starts again with short steps.
_LONGEST_STEPS = (math.inf, 0.5)
# A coupler's tail has up to half of this ∫C dz. With more, two waveguides stay close by mistake.
_LARGEST_STRAY_RAD = 0.06
# For the first guess, a coupler counts as being at its smallest gap for one part in this many.
_STRETCH_PER_COUPLING_LENGTH = 3
# The first guess keeps at least this many decay lengths away from the smallest gap.
_FIRST_GAP_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    """The length of each stretch, and each track's shape, detuning and phase before its coupler."""

    lengths_mm: Floats
    shapes: Floats
    knots_per_mm: Floats
    phases_before: Floats


def solve(
    problem: Problem,
    process: Process,
    pitch_um: float,
    lengths_mm: tuple[float, ...] = (),
    warm_starts: WarmStarts | None = None,
) -> Solution:
    """The shortest and smoothest tracks that meet `problem` within the limits of `process`.

    `lengths_mm`, if given, are those of the stretches. `warm_starts`, if given, gains this
    solution.
    """
    if len(problem.tracks) > MAX_TRACKS:
        raise InputError(
            f"direct routing would solve {len(problem.tracks):,} different pieces of waveguide, "
            f"but the limit is {MAX_TRACKS:,}. Use fewer steps or kinds of site, or "
            'routing = "return".'
        )
    key = problem, process, pitch_um
    if warm_starts is None or lengths_mm:
        residuals, values = _from_first_guess(*key, lengths_mm)
    else:
        solved = warm_starts.get(key) or _from_warm_start(warm_starts, Residuals(*key))
        residuals, values = warm_starts[key] = solved or _from_first_guess(*key, ())
    at = residuals.at
    lengths, before = residuals.length_mm(values[at.lengths]), residuals.phases - values[at.gauges]
    return Solution(lengths[:, 0], values[at.shapes], values[at.knots], before[:, 0])


@lru_cache(maxsize=32)
def _from_first_guess(
    problem: Problem, process: Process, pitch_um: float, lengths_mm: tuple[float, ...]
) -> Solved:
    # Solutions that are right but for their stray coupling, by its size.
    too_close = {}
    for longest_step in _LONGEST_STEPS:
        residuals = Residuals(problem, process, pitch_um)
        values, sizes = _first_guess(residuals), _sizes(residuals)
        if lengths_mm:
            values[residuals.at.lengths[:, 0]] = np.log(np.divide(lengths_mm, residuals.typical_mm))
            sizes[residuals.at.lengths] = _HELD
        with one_blas_thread():
            values = _searched(residuals, values, sizes, longest_step)
        if _is_met(residuals, values):
            if (
                not problem.keep_order
                or (stray := residuals.largest_stray(values)) <= _LARGEST_STRAY_RAD
            ):
                return Solved(residuals, values)
            too_close[stray] = Solved(residuals, values)
    if too_close:
        return too_close[min(too_close)]
    if (miss := residuals.largest_miss(values)) > LARGEST_MISS_RAD:
        raise FabricationError(
            f"direct routing misses a step by {miss:.2g} rad. It makes up phases by writing "
            f"speed, so widen process.speed_range_mm_per_s {list(process.speed_range_mm_per_s)}, "
            'or use routing = "return".'
        )
    return Solved(residuals, values)


def _from_warm_start(warm_starts: WarmStarts, residuals: Residuals) -> Solved | None:
    if (values := warm_start(warm_starts, residuals)) is None:
        return None
    fit = partial(minimised, sizes=_sizes(residuals), longest_step=math.inf)
    with one_blas_thread():
        for stiffness, iterations in _FROM_WARM_START:
            blocks = _all_blocks(residuals, stiffness)
            values = fit(
                blocks, values, iterations=iterations, least_gain=_LEAST_GAIN_FROM_WARM_START
            )
    return Solved(residuals, values) if _is_met(residuals, values) else None


def _is_met(residuals: Residuals, values: Floats) -> bool:
    is_clear = residuals.smallest_gap_um(values) >= residuals.process.min_gap_um
    return is_clear and residuals.largest_miss(values) <= LARGEST_MISS_RAD


def _searched(residuals: Residuals, values: Floats, sizes: Floats, longest_step: float) -> Floats:
    """The unknowns after all stages, from the first guess."""
    fit = partial(minimised, sizes=sizes, longest_step=longest_step)
    stiffness, iterations = _STRENGTHS
    shaping = [*residuals.geometry(stiffness), residuals.coupler_areas(stiffness)]
    values = fit(shaping, values, iterations=iterations, least_gain=_LEAST_GAIN_IN_FIRST_STAGES)
    _choose_whole_turns(residuals, values)
    stiffness, iterations = _PHASES
    phasing = [
        residuals.speeds(stiffness),
        residuals.coupler_phases(stiffness),
        residuals.lone_phases(stiffness),
    ]
    values = fit(
        shaping + phasing, values, iterations=iterations, least_gain=_LEAST_GAIN_IN_FIRST_STAGES
    )
    for stiffness, iterations in _MATRICES:
        values = fit(
            _all_blocks(residuals, stiffness), values, iterations=iterations, least_gain=_LEAST_GAIN
        )
    return values


def _all_blocks(residuals: Residuals, stiffness: float) -> list[ResidualBlock]:
    return [
        *residuals.geometry(stiffness),
        residuals.speeds(stiffness),
        *_matches(residuals, stiffness),
    ]


def _matches(residuals: Residuals, stiffness: float) -> list[ResidualBlock]:
    lone = [residuals.lone_phases(stiffness)] if len(residuals.lone) else []
    return [residuals.couplers(stiffness), *lone]


def _sizes(residuals: Residuals) -> Floats:
    """A typical change of each unknown: an eighth of a bond, a radian, or 30 % of a length."""
    at, per_mm = residuals.at, 1 / residuals.typical_mm
    sizes = np.ones(at.size)
    # Place, slope and curvature, in about the ratio that one bump has them.
    by_order = np.repeat([1, 3 * per_mm, 15 * per_mm**2], 2)
    sizes[at.shapes] = residuals.longest_um / 8 * np.array([*by_order, *by_order, *[1] * 2 * BUMPS])
    sizes[at.knots], sizes[at.lengths] = per_mm, 0.3
    return sizes


def _first_guess(residuals: Residuals) -> Floats:
    """Each pair meets in the middle of its bond, and the boundaries lie half way between."""
    problem, at, process, pitch_um = (
        residuals.problem,
        residuals.at,
        residuals.process,
        residuals.pitch_um,
    )
    values, meeting_um = np.zeros(at.size), np.zeros(len(problem.shapes), dtype=complex)
    for pair, area in zip(problem.pairs, residuals.areas.tolist(), strict=True):
        law = process.law_at(math.degrees(math.atan2(abs(pair.vector.imag), abs(pair.vector.real))))
        needed_mm = _STRETCH_PER_COUPLING_LENGTH * area / law.rate_per_mm
        gap_um = process.min_gap_um + law.decay_um * max(
            math.log(residuals.typical_mm / needed_mm), _FIRST_GAP_MARGIN
        )
        reach_um = max(pitch_um * abs(pair.vector) - gap_um, 0) / 2 * pair.vector / abs(pair.vector)
        a, b = problem.tracks[pair.a], problem.tracks[pair.b]
        meeting_um[[a.shape, b.shape]] = reach_um, -reach_um
        length = at.lengths[a.stretch]
        values[length] = max(values[length][0], math.log(needed_mm / residuals.typical_mm))
    # Each boundary lies at the mean of the meeting places on its two sides.
    shapes, meeting = at.shapes[list(problem.shapes)], meeting_um[:, None].view(float)
    boundaries = np.concatenate([shapes[:, :2], shapes[:, BOUNDARY_SIZE : BOUNDARY_SIZE + 2]])
    counts = np.bincount(boundaries.ravel(), minlength=at.size).clip(min=1)
    values += np.bincount(boundaries.ravel(), np.tile(meeting, (2, 1)).ravel(), at.size) / counts
    values[0] = 0
    # The first bump leads from there to the meeting place.
    middle = (values[shapes[:, :2]] + values[shapes[:, BOUNDARY_SIZE : BOUNDARY_SIZE + 2]]) / 2
    values[shapes[:, 2 * BOUNDARY_SIZE : 2 * BOUNDARY_SIZE + 2]] = meeting - middle
    return values


def _choose_whole_turns(residuals: Residuals, values: Floats) -> None:
    """Add whole turns to the phases wanted, so that those of a stretch are easiest to reach."""
    excess = np.zeros(len(residuals.phases))
    couplers, *lone = (
        block.residuals(values[block.unknowns][None])[0, :, 0] for block in _matches(residuals, 1)
    )
    excess[residuals.a] = excess[residuals.b] = couplers
    excess[residuals.lone] = lone[0] if lone else 0
    for stretch, place in enumerate(residuals.at.common_phases):
        own = np.flatnonzero(residuals.at.stretch_of == stretch)
        # Phases lie on a circle. It is cut open where the widest arc is empty.
        ordered = np.sort(excess[own] % (2 * np.pi))
        arcs = np.diff(ordered, append=ordered[0] + 2 * np.pi)
        values[place] = centre = ordered[arcs.argmax()] + arcs.max() / 2 - np.pi
        residuals.phases[own, 1] += 2 * np.pi * np.round((excess[own] - centre) / (2 * np.pi))
