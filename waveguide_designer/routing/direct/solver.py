"""Solving all stretches of a direct route together."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ...base.arrays import Floats
from ...base.threads import one_blas_thread
from ...errors import FabricationError, InputError
from ...glass.process import Process
from ..coupler import LARGEST_MISS_RAD
from .curves import BOUNDARY_SIZE, SWELLINGS
from .least_squares import Term, fitted
from .problem import Needs
from .residuals import Terms
from .warm_start import Sketchbook, Solved, current_book, start_from

MAX_TRACKS = 1500
# Soft springs find the valley, and stiffer ones its floor. Each entry is a stiffness and the most
# rounds for it. The first only shapes the couplers, and the second adds their phases.
_SHAPING, _PHASING, _MATCHING = (2.0, 12), (1.5, 10), ((2.0, 25), (6.0, 20), (20.0, 15), (100.0, 8))
_SKETCHING = ((6.0, 10), (100.0, 5))
_SETTLED, _SKETCH_SETTLED = 3e-4, 2e-3
# An unknown of so small a size does not move.
_HELD = 1e-12
# Free steps find shorter chips. But one can carry two partners through each other, and from there
# no small change leads back. The search then starts again with short steps.
_LONGEST_STEPS = (math.inf, 0.5)
# A coupler's tail has up to half of this. More is a pair that is caught close.
_LARGEST_STRAY_RAD = 0.06


@dataclass(frozen=True, eq=False)
class Solution:
    """The length of each stretch, and each track's shape, detuning and phase before its coupler."""

    lengths_mm: Floats
    shapes: Floats
    knots_per_mm: Floats
    phases_before: Floats


def solve(
    needs: Needs, process: Process, pitch_um: float, lengths_mm: tuple[float, ...] = ()
) -> Solution:
    """The shortest and smoothest tracks that meet `needs` within the limits of `process`.

    `lengths_mm`, if given, are those of the stretches.
    """
    if len(needs.tracks) > MAX_TRACKS:
        raise InputError(
            f"direct routing would solve {len(needs.tracks):,} different pieces of waveguide, but "
            f'the limit is {MAX_TRACKS:,}. Use fewer steps or kinds of site, or routing = "return".'
        )
    problem = needs, process, pitch_um
    if (book := current_book()) is None or lengths_mm:
        terms, values = _from_scratch(*problem, lengths_mm)
    else:
        solved = book.get(problem) or _sketched(book, Terms(*problem))
        terms, values = book[problem] = solved or _from_scratch(*problem, ())
    at = terms.at
    lengths, before = terms.length_mm(values[at.lengths]), terms.phases - values[at.gauges]
    return Solution(lengths[:, 0], values[at.shapes], values[at.knots], before[:, 0])


@lru_cache(maxsize=32)
def _from_scratch(
    needs: Needs, process: Process, pitch_um: float, lengths_mm: tuple[float, ...]
) -> Solved:
    caught = {}
    for longest_step in _LONGEST_STEPS:
        terms = Terms(needs, process, pitch_um)
        values, sizes = _first_guess(terms), _sizes(terms)
        if lengths_mm:
            values[terms.at.lengths[:, 0]] = np.log(np.divide(lengths_mm, terms.typical_mm))
            sizes[terms.at.lengths] = _HELD
        with one_blas_thread():
            values = _searched(terms, values, sizes, longest_step)
        if _is_met(terms, values):
            if not needs.keep_order or (stray := terms.largest_stray(values)) <= _LARGEST_STRAY_RAD:
                return Solved(terms, values)
            caught[stray] = Solved(terms, values)
    if caught:
        return caught[min(caught)]
    if (miss := terms.largest_miss(values)) > LARGEST_MISS_RAD:
        raise FabricationError(
            f"direct routing misses a step by {miss:.2g} rad. It makes up phases by writing "
            f"speed, so widen process.speed_range_mm_per_s {list(process.speed_range_mm_per_s)}, "
            'or use routing = "return".'
        )
    return Solved(terms, values)


def _sketched(book: Sketchbook, terms: Terms) -> Solved | None:
    if (values := start_from(book, terms)) is None:
        return None
    fit = partial(fitted, sizes=_sizes(terms), longest_step=math.inf, settled=_SKETCH_SETTLED)
    with one_blas_thread():
        for stiffness, rounds in _SKETCHING:
            values = fit(_all_terms(terms, stiffness), values, rounds=rounds)
    return Solved(terms, values) if _is_met(terms, values) else None


def _is_met(terms: Terms, values: Floats) -> bool:
    is_clear = terms.smallest_gap_um(values) >= terms.process.min_gap_um
    return is_clear and terms.largest_miss(values) <= LARGEST_MISS_RAD


def _searched(terms: Terms, values: Floats, sizes: Floats, longest_step: float) -> Floats:
    """The unknowns after all stages, from the first guess."""
    fit = partial(fitted, sizes=sizes, longest_step=longest_step)
    stiffness, rounds = _SHAPING
    shaping = [*terms.geometry(stiffness), terms.coupler_areas(stiffness)]
    values = fit(shaping, values, rounds=rounds, settled=10 * _SETTLED)
    _choose_whole_turns(terms, values)
    stiffness, rounds = _PHASING
    phasing = [
        terms.speeds(stiffness),
        terms.coupler_phases(stiffness),
        terms.lone_phases(stiffness),
    ]
    values = fit(shaping + phasing, values, rounds=rounds, settled=10 * _SETTLED)
    for stiffness, rounds in _MATCHING:
        values = fit(_all_terms(terms, stiffness), values, rounds=rounds, settled=_SETTLED)
    return values


def _all_terms(terms: Terms, stiffness: float) -> list[Term]:
    return [*terms.geometry(stiffness), terms.speeds(stiffness), *_matches(terms, stiffness)]


def _matches(terms: Terms, stiffness: float) -> list[Term]:
    lone = [terms.lone_phases(stiffness)] if len(terms.lone) else []
    return [terms.couplers(stiffness), *lone]


def _sizes(terms: Terms) -> Floats:
    at, per_mm = terms.at, 1 / terms.typical_mm
    sizes = np.ones(at.size)
    by_order = np.repeat([1, 3 * per_mm, 15 * per_mm**2], 2)
    sizes[at.shapes] = terms.longest_um / 8 * np.array([*by_order, *by_order, *[1] * 2 * SWELLINGS])
    sizes[at.knots], sizes[at.lengths] = per_mm, 0.3
    return sizes


def _first_guess(terms: Terms) -> Floats:
    """Each pair meets in the middle of its bond, and the boundaries lie half way between."""
    needs, at, process, pitch_um = terms.needs, terms.at, terms.process, terms.pitch_um
    values, meeting_um = np.zeros(at.size), np.zeros(len(needs.shapes), dtype=complex)
    for pair, area in zip(needs.pairs, terms.areas.tolist(), strict=True):
        # About a third of a stretch counts as being at the smallest gap.
        law = process.law_at(math.degrees(math.atan2(abs(pair.vector.imag), abs(pair.vector.real))))
        needed_mm = 3 * area / law.rate_per_mm
        gap_um = process.min_gap_um + law.decay_um * max(
            math.log(terms.typical_mm / needed_mm), 0.1
        )
        reach_um = max(pitch_um * abs(pair.vector) - gap_um, 0) / 2 * pair.vector / abs(pair.vector)
        a, b = needs.tracks[pair.a], needs.tracks[pair.b]
        meeting_um[[a.shape, b.shape]] = reach_um, -reach_um
        length = at.lengths[a.stretch]
        values[length] = max(values[length][0], math.log(needed_mm / terms.typical_mm))
    shapes, meeting = at.shapes[list(needs.shapes)], meeting_um[:, None].view(float)
    boundaries = np.concatenate([shapes[:, :2], shapes[:, BOUNDARY_SIZE : BOUNDARY_SIZE + 2]])
    counts = np.bincount(boundaries.ravel(), minlength=at.size).clip(min=1)
    values += np.bincount(boundaries.ravel(), np.tile(meeting, (2, 1)).ravel(), at.size) / counts
    values[0] = 0
    middle = (values[shapes[:, :2]] + values[shapes[:, BOUNDARY_SIZE : BOUNDARY_SIZE + 2]]) / 2
    values[shapes[:, 2 * BOUNDARY_SIZE : 2 * BOUNDARY_SIZE + 2]] = meeting - middle
    return values


def _choose_whole_turns(terms: Terms, values: Floats) -> None:
    """Add whole turns to the phases wanted, so that those of a stretch are easiest to reach."""
    misses = np.zeros(len(terms.phases))
    couplers, *lone = (
        term.misses(values[term.unknowns][None])[0, :, 0] for term in _matches(terms, 1)
    )
    misses[terms.a] = misses[terms.b] = couplers
    misses[terms.lone] = lone[0] if lone else 0
    for stretch, place in enumerate(terms.at.common_phases):
        own = np.flatnonzero(terms.at.stretch_of == stretch)
        # The widest empty arc of the circle is where to cut it.
        ordered = np.sort(misses[own] % (2 * np.pi))
        arcs = np.diff(ordered, append=ordered[0] + 2 * np.pi)
        values[place] = centre = ordered[arcs.argmax()] + arcs.max() / 2 - np.pi
        terms.phases[own, 1] += 2 * np.pi * np.round((misses[own] - centre) / (2 * np.pi))
