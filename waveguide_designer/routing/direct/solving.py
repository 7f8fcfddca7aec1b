"""Solving all stretches of a direct route together."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ...base.arrays import Floats
from ...base.threads import one_blas_thread
from ...errors import FabricationError, InputError
from ...glass.process import Process
from .curves import BOUNDARY_SIZE, SWELLINGS
from .fitting import Term, fitted
from .needs import Needs
from .terms import Terms

MAX_TRACKS = 1500
# Soft springs find the valley, and stiffer ones its floor. Each entry is a stiffness and the most
# rounds for it. The first only shapes the couplers, and the second adds their phases.
_SHAPING, _PHASING, _MATCHING = (2.0, 12), (1.5, 10), ((2.0, 25), (6.0, 20), (20.0, 15), (100.0, 8))
_SETTLED = 3e-4
# An unknown of so small a size does not move.
_HELD = 1e-12
# Free steps find shorter chips. But one can carry two partners through each other, and from there
# no small change leads back. The search then starts again with short steps.
_LONGEST_STEPS = (math.inf, 0.5)
# In radians. A chip of 20 steps that all miss by this much loses about 0.002 of similarity.
LARGEST_MISS = 0.01


@dataclass(frozen=True, eq=False)
class Solution:
    """The length of each stretch, and each track's shape, detuning and phase before its coupler."""

    lengths_mm: Floats
    shapes: Floats
    knots_per_mm: Floats
    phases_before: Floats


@lru_cache(maxsize=32)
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
    longest_um = pitch_um * max(abs(pair.vector) for pair in needs.pairs)
    typical_mm = math.sqrt(3 * process.min_bend_radius_mm * longest_um / 1000)
    for longest_step in _LONGEST_STEPS:
        terms = Terms(needs, process, pitch_um, typical_mm)
        with one_blas_thread():
            values, sizes = _first_guess(terms, pitch_um), _sizes(terms, longest_um)
            if lengths_mm:
                values[terms.at.lengths[:, 0]] = np.log(np.divide(lengths_mm, typical_mm))
                sizes[terms.at.lengths] = _HELD
            values = _searched(terms, values, sizes, longest_step)
        miss = terms.largest_miss(values)
        if miss <= LARGEST_MISS and terms.smallest_gap_um(values) >= process.min_gap_um:
            break
    if miss > LARGEST_MISS:
        raise FabricationError(
            f"direct routing misses a step by {miss:.2g} rad. It makes up phases by writing "
            f"speed, so widen process.speed_range_mm_per_s {list(process.speed_range_mm_per_s)}, "
            'or use routing = "return".'
        )
    at = terms.at
    lengths, before = terms.length_mm(values[at.lengths]), terms.phases - values[at.gauges]
    return Solution(lengths[:, 0], values[at.shapes], values[at.knots], before[:, 0])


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
        matching = [
            *terms.geometry(stiffness),
            terms.speeds(stiffness),
            *_matches(terms, stiffness),
        ]
        values = fit(matching, values, rounds=rounds, settled=_SETTLED)
    return values


def _matches(terms: Terms, stiffness: float) -> list[Term]:
    lone = [terms.lone_phases(stiffness)] if len(terms.lone) else []
    return [terms.couplers(stiffness), *lone]


def _sizes(terms: Terms, longest_um: float) -> Floats:
    at, per_mm = terms.at, 1 / terms.typical_mm
    sizes = np.ones(at.size)
    by_order = np.repeat([1, 3 * per_mm, 15 * per_mm**2], 2)
    sizes[at.shapes] = longest_um / 8 * np.array([*by_order, *by_order, *[1] * 2 * SWELLINGS])
    sizes[at.knots], sizes[at.lengths] = per_mm, 0.3
    return sizes


def _first_guess(terms: Terms, pitch_um: float) -> Floats:
    """Each pair meets in the middle of its bond, and the boundaries lie half way between."""
    needs, at, process = terms.needs, terms.at, terms.process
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
