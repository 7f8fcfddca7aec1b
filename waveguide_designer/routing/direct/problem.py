"""What a schedule asks of the direct router, with everything that is alike listed once.

The chip is cut half way between couplers, into one *stretch* for each step that moves light. A step
repeats in every period, except that the chip's first and last stretch end at rest. A *track* is the
piece of waveguide that a class of equivalent sites has in one stretch, and its *shape* is its path
without its speeds. So the size of the problem does not grow with the lattice or with the periods.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...base.arrays import Complexes, Floats, Ints
from ...model.schedule import PairGroup, Schedule, ScheduledStep
from ..coupler import Target

# A pair that should exchange less amplitude than this needs no coupler.
_NO_TRANSFER = 1e-9
# Phases and vectors that agree to so many digits are the same.
_DIGITS = 9
# Sites are likely to meet if they rest within the longest bond and this many pitches.
NEAR_PITCHES = 0.9
# The boundary at which all waveguides are at rest.
AT_REST = -1


class Track(NamedTuple):
    """What the sites of one class do in one stretch. Tracks of one `shape` differ only in speed."""

    stretch: int
    kind: int
    shape: int
    # In radians: the phase that the schedule gives it before the stretch's coupler, and after.
    phase_before: float
    phase_after: float
    # Whether it faces a site that it must not couple to.
    apart: bool = False


class Pair(NamedTuple):
    """A coupler between two tracks. `vector` leads from a to b at rest, in pitches.

    The pair also couples a little beyond each end of its stretch. That counts as part of this
    coupler (`tails`), unless the stretch beyond belongs to the same two waveguides.
    """

    a: int
    b: int
    vector: complex
    target: Target
    tails: tuple[bool, bool]


class StrayPair(NamedTuple):
    """Two shapes that lie near each other and should not couple.

    `partners` says whether they form a coupler in the stretch before, and in the one after.
    """

    a: int
    b: int
    vector: complex
    partners: tuple[bool, bool]


class Problem(NamedTuple):
    """The distinct parts of a chip.

    `boundaries` numbers the start and the end of each stretch. Equal numbers are the same cut in
    different periods. `shapes` holds, for each shape, the first track that has it.
    """

    boundaries: tuple[tuple[int, int], ...]
    tracks: tuple[Track, ...]
    shapes: tuple[int, ...]
    pairs: tuple[Pair, ...]
    stray_pairs: tuple[StrayPair, ...]
    # Whether no waveguide may pass over one that is written after it.
    keep_order: bool = False


@dataclass
class Placement:
    """The stretch of one step of the schedule, each site's track and each group's pair."""

    stretch: int
    tracks: Ints
    pairs: dict[PairGroup, int]


@dataclass
class _ActiveStep:
    """A step that moves light, with the phases of the steps around it that do not."""

    step: ScheduledStep
    targets: dict[PairGroup, Target]
    partners: Ints
    before: Floats
    after: Floats


def problem_of(
    schedule: Schedule, near_pitches: float = NEAR_PITCHES
) -> tuple[Problem, dict[ScheduledStep, Placement]]:
    """The problem of a schedule, and which of its parts belong to each step that moves light."""
    steps = list(_active_steps(schedule))
    per_period, last = len(steps) // schedule.periods, len(steps) - 1
    builder, placements = _ProblemBuilder(schedule, near_pitches), {}
    for number, step in enumerate(steps):
        start, end = number % per_period, (number + 1) % per_period
        boundaries = (start if number else AT_REST, end if number < last else AT_REST)
        around = [steps[n].partners if 0 <= n <= last else None for n in (number - 1, number + 1)]
        placements[step.step] = builder.enter(step, boundaries, around)
    return builder.problem(), placements


def _active_steps(schedule: Schedule) -> Iterator[_ActiveStep]:
    lattice, found = schedule.lattice, []
    waiting = np.zeros(len(lattice))
    for step in schedule.steps:
        phases = step.site_potentials * step.duration
        targets, partners = {}, np.full(len(lattice), -1)
        for group in step.groups:
            target = Target(group.J_positive * step.duration, group.delta_positive * step.duration)
            stay, cross = target.column
            turn = 0.0
            if abs(cross) > _NO_TRANSFER:
                targets[group] = target
                partners[group.sites_a], partners[group.sites_b] = group.sites_b, group.sites_a
            else:
                turn = cmath.phase(stay)
            mean = group.mean_potential * step.duration
            phases[group.sites_a], phases[group.sites_b] = mean - turn, mean + turn
        if targets:
            found.append(_ActiveStep(step, targets, partners, waiting, phases))
            waiting = np.zeros(len(lattice))
        else:
            waiting = waiting + phases
    if found:
        found[-1].after = found[-1].after + waiting
    yield from found


def _wrapped(phases: Floats) -> Floats:
    """Into −π…π. Rounding must not split a class, nor send π to −π on one machine only."""
    return np.asarray(((phases + math.pi - 1e-6) % (2 * math.pi) - math.pi + 1e-6).round(_DIGITS))


@dataclass
class _ProblemBuilder:
    """Numbers each distinct stretch, track, shape and pair as it first comes up."""

    schedule: Schedule
    near_pitches: float
    stretches: dict[tuple[int, int], int] = field(default_factory=dict)
    tracks: list[Track] = field(default_factory=list)
    shapes: list[int] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    known: dict[tuple[object, ...], int] = field(default_factory=dict)
    stray_pairs: dict[StrayPair, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        positions = self.schedule.lattice.positions
        longest = max((g.bond.length for s in self.schedule.steps for g in s.groups), default=0.0)
        reach = longest + self.near_pitches
        self._near = KDTree(positions).query_pairs(reach, output_type="ndarray").T
        places: Complexes = positions @ (1, 1j)
        vectors = (places[self._near[1]] - places[self._near[0]]).round(_DIGITS)
        self._vectors, self._vector_numbers = np.unique(vectors, return_inverse=True)

    def problem(self) -> Problem:
        lists = self.stretches, self.tracks, self.shapes, self.pairs, self.stray_pairs
        return Problem(*map(tuple, lists))  # type: ignore[arg-type]

    def enter(
        self, step: _ActiveStep, boundaries: tuple[int, int], around: list[Ints | None]
    ) -> Placement:
        """Add one step. `around` holds each site's partner in the steps before and after it."""
        stretch = self.stretches.setdefault(boundaries, len(self.stretches))
        kinds = self.schedule.lattice.site_kinds
        placed = Placement(stretch, np.full(len(kinds), -1), {})
        # The largest group comes first, and so lends its shape to the sites without a partner.
        for group in sorted(step.targets, key=lambda group: -len(group.sites_a)):
            ends = np.array([group.sites_a, group.sites_b])
            phases = _wrapped(np.vstack([step.before[ends], step.after[ends]]))
            # A tail counts unless the chip ends there, or the same two go on coupling.
            tails = [0 * ends[0] if p is None else p[ends[0]] != ends[1] for p in around]
            for own, chosen in _classes(np.vstack([phases, *tails])):
                key = (stretch, group.bond.name, step.targets[group], *own)
                if key not in self.known:
                    self.known[key] = len(self.pairs)
                    a = self._new_track(stretch, group.bond.source, own[0], own[2], shape=None)
                    b = self._new_track(stretch, group.bond.target, own[1], own[3], shape=None)
                    vector, counted = complex(*group.bond.vector), (bool(own[4]), bool(own[5]))
                    self.pairs.append(Pair(a, b, vector, step.targets[group], counted))
                placed.pairs.setdefault(group, self.known[key])
                pair = self.pairs[self.known[key]]
                placed.tracks[ends[0, chosen]], placed.tracks[ends[1, chosen]] = pair.a, pair.b
        lone = np.flatnonzero(placed.tracks < 0)
        # Sites that face each other but must not couple cannot follow those that do.
        apart = np.zeros(len(kinds))
        for group in step.step.groups:
            apart[group.sites_a] = apart[group.sites_b] = not group.J
        for (kind, phase, own_way), chosen in _classes(
            np.array([kinds[lone], _wrapped(step.before + step.after)[lone], apart[lone]])
        ):
            key = (stretch, kind, phase, own_way)
            if key not in self.known:
                shape = None if own_way else self.known.get((stretch, kind))
                self.known[key] = self._new_track(
                    stretch, int(kind), 0.0, phase, shape, apart=bool(own_way)
                )
            placed.tracks[lone[chosen]] = self.known[key]
        self._enter_stray_pairs(placed, step.partners, around)
        return placed

    def _new_track(
        self,
        stretch: int,
        kind: int,
        before: float,
        after: float,
        shape: int | None,
        *,
        apart: bool = False,
    ) -> int:
        if shape is None:
            shape = len(self.shapes)
            self.shapes.append(len(self.tracks))
            self.known.setdefault((stretch, kind), shape)
        self.tracks.append(Track(stretch, kind, shape, before, after, apart))
        return len(self.tracks) - 1

    def _enter_stray_pairs(
        self, placed: Placement, partners: Ints, around: list[Ints | None]
    ) -> None:
        """Add every distinct pair of near shapes that are not partners in this step."""
        a, b = self._near
        shapes = np.array([track.shape for track in self.tracks])[placed.tracks]
        met = [np.zeros(len(a), bool) if p is None else p[a] == b for p in around]
        sizes = (len(self.shapes), len(self.shapes), len(self._vectors), 2, 2)
        codes = np.ravel_multi_index((shapes[a], shapes[b], self._vector_numbers, *met), sizes)
        distinct = np.unravel_index(np.unique(codes[partners[a] != b]), sizes)
        for first, second, number, before, after in np.transpose(distinct).tolist():
            vector = complex(self._vectors[number])
            self.stray_pairs[StrayPair(first, second, vector, (bool(before), bool(after)))] = None


def _classes(rows: Floats) -> Iterator[tuple[list[float], Ints]]:
    """Each distinct column, and where it stands."""
    distinct, numbers = np.unique(rows + 0.0, axis=1, return_inverse=True)
    for number, column in enumerate(distinct.T.tolist()):
        yield column, np.flatnonzero(numbers.ravel() == number)
