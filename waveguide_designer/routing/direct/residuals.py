"""The residuals whose sum of squares the direct router minimises.

Some say how far the tracks are from what must hold: each coupler's 2×2 matrix, the phase of each
waveguide without a partner, and the limits on gap, bend radius and speed. The solver weights these
by a `stiffness`. The others are costs: length, curvature, stray coupling and changes of speed.
Their weights are in units of one stretch's length, so 0.01 is worth as much as one per cent of it.

Every block takes values [trial, case, unknown], and its first unknown is the stretch's length
unless it says otherwise. Integrals along a stretch use the midpoint rule.
"""

import math

import numpy as np

from ...base.arrays import Complexes, Floats, Ints
from ...glass.hamiltonian import pair_terms, shape_shift_per_mm
from ...glass.process import Process
from ...layout.order import SHADOW_UM
from ..coupler import product, rotation
from .curves import KNOTS, SHAPE_SIZE, curve, detuning, middles
from .least_squares import ResidualBlock, residuals_of
from .problem import AT_REST, Problem
from .unknowns import Unknowns

_SAMPLES, _ROUGH_SAMPLES, _FINE_SAMPLES = middles(32), middles(12), middles(96)
_WITH_ENDS = (0.0, *_SAMPLES, 1.0)
# Rounding to the grid adds up to 3 % of curvature, and a penalty lets a limit be passed a little.
# So the router aims at these shares of the curvature and the speed range, and this much more gap.
_RADIUS_SHARE, _SPEED_SHARE, _GAP_MARGIN_UM = 0.955, 0.98, 0.06
# The penalty of a limit sets in smoothly over this width: a share of the curvature, a share of the
# speed range, and distances in µm.
_RADIUS_WIDTH, _SPEED_WIDTH, _GAP_WIDTH_UM, _SHADOW_WIDTH_UM = 0.01, 0.005, 0.02, 0.2
# A waveguide keeps this far to the side of one under it that is written later.
_CLEAR_OF_SHADOW_UM = 1.3 * SHADOW_UM
# A bend radiates by how quickly its curvature changes, over about this share of a stretch.
_CURVATURE_MEMORY = 0.1
# With this weight the tightest bend comes close to the limit.
_BEND_WEIGHT = 0.8
# A stray ∫C dz of 0.004 rad then costs as much as 1 % of the length.
_STRAY_WEIGHT = 25.0
# Stray pairs lie at any angle, and all count at this one. It is steep, because tall cores couple
# most strongly there.
STRAY_ANGLE_DEG = 60
# A further factor for a pair whose coupling must be 0. It starts out on the path of those that
# meet.
_APART_WEIGHT = 5.0
# A coupler's tails reach into this share of the next stretch. They are part of its matrix, but only
# to about a fifth of their size, so they have a fifth of the weight of stray coupling.
_TAIL_WEIGHT, _TAIL_SHARE = 5.0, 0.3
# Small, so that the speeds do most of the matching of phases.
_SPEED_WEIGHT = 0.12
# The first and last stretch stand once in a chip, and the others in every period.
_END_WEIGHT = 0.6
# Waveguides whose heights at rest differ by fewer pitches can get on top of each other.
_SAME_ROW = 0.6
# The residuals of weaker couplers than these, in radians, are absolute instead of relative.
_WEAKEST_AREA, _WEAKEST_MATRIX = 0.05, 0.02


class Residuals:
    """The blocks of residuals of one problem.

    `at` says where the unknowns stand. `a` and `b` are the two tracks of each coupler, and `lone`
    are all others. `areas` holds each coupler's ∫C dz, and `phases` what each track must gain
    before and after its coupler.
    """

    def __init__(self, problem: Problem, process: Process, pitch_um: float) -> None:
        self.problem, self.process, self.pitch_um = problem, process, pitch_um
        self.longest_um = pitch_um * max(abs(pair.vector) for pair in problem.pairs)
        # About the length of a stretch whose bends have the smallest radius.
        self.typical_mm = math.sqrt(3 * process.min_bend_radius_mm * self.longest_um / 1000)
        lowest, highest = process.detuning_range_per_mm
        self.at = at = Unknowns(problem, can_detune=lowest < highest)
        self._weights = np.array([_END_WEIGHT if AT_REST in b else 1.0 for b in problem.boundaries])
        self.a, self.b = np.array([(pair.a, pair.b) for pair in problem.pairs]).T
        self.lone: Ints = np.setdiff1d(np.arange(len(problem.tracks)), [self.a, self.b])
        self._rest_um = pitch_um * np.array([[pair.vector] for pair in problem.pairs])
        self._tails = np.array([pair.tails for pair in problem.pairs])
        self._columns = np.array([pair.target.column for pair in problem.pairs])
        self.areas = np.array([_area_for(*pair.target.column) for pair in problem.pairs])
        self.phases = np.array([(t.phase_before, t.phase_after) for t in problem.tracks])
        # Partners whose phases differ by more than half a turn would lead to the wrong branch.
        turns = np.round((self.phases[self.a] - self.phases[self.b]) / (2 * np.pi))
        self.phases[self.b] += 2 * np.pi * turns
        self._lengths = at.lengths[at.stretch_of]
        # By track, all unknowns that it depends on.
        self._whole = np.hstack(
            [self._lengths, at.shapes, at.knots, at.gauges, at.common_phases[at.stretch_of]]
        )

    def length_mm(self, values: Floats) -> Floats:
        return self.typical_mm * np.exp(values[..., :1])

    def _two_shapes(self, a: Ints, b: Ints) -> Ints:
        return np.hstack([self._lengths[a], self.at.shapes[a], self.at.shapes[b]])

    def _relative(self, values: Floats, shares: tuple[float, ...], order: int = 0) -> Complexes:
        """The curve of the second shape as seen from the first."""
        shape = values[..., 1 + SHAPE_SIZE :] - values[..., 1 : 1 + SHAPE_SIZE]
        return curve(shape, self.length_mm(values), shares, order)

    def geometry(self, stiffness: float) -> list[ResidualBlock]:
        """The costs and limits that do not depend on the speeds."""
        length = ResidualBlock(self.at.lengths, lambda v: self._weights[:, None] * np.exp(v / 2))
        order = [self._order(stiffness)] if self.problem.keep_order else []
        return [length, self._bends(stiffness), self._gaps(stiffness), self._strays(), *order]

    def _order(self, stiffness: float) -> ResidualBlock:
        """How far a waveguide reaches into the beam's way to one that is written after it."""
        shapes, problem = self.problem.shapes, self.problem
        near = [(shapes[each.a], shapes[each.b], each.vector) for each in problem.stray_pairs]
        near += [(pair.a, pair.b, pair.vector) for pair in problem.pairs]
        # Only waveguides of about one row can change places.
        a, b, vectors = map(np.array, zip(*dict.fromkeys(near), strict=True))
        a, b, vectors = (each[abs(vectors.imag) < _SAME_ROW] for each in (a, b, vectors))
        later = np.where(abs(vectors.imag) > 1e-6, np.sign(vectors.imag), np.sign(vectors.real))

        def residuals(values: Floats) -> Floats:
            seen_um = self.pitch_um * vectors[:, None] + self._relative(values, _SAMPLES)
            inside_um = np.minimum(
                _CLEAR_OF_SHADOW_UM - abs(seen_um.real), -later[:, None] * seen_um.imag
            )
            return np.asarray(
                stiffness / 8 * _beyond(inside_um, _SHADOW_WIDTH_UM).sum(axis=-1, keepdims=True)
            )

        return ResidualBlock(self._two_shapes(a, b), residuals)

    def _shares(self, tracks: Ints) -> Floats:
        """Weights with which the mean over each stretch's `tracks` counts once."""
        stretches = self.at.stretch_of[tracks]
        return np.asarray(self._weights[stretches] / np.sqrt(np.bincount(stretches)[stretches]))

    def _bends(self, stiffness: float) -> ResidualBlock:
        """The cost of curvature and of its change, and the limit on the bend radius."""
        tracks, radius = np.array(self.problem.shapes), self.process.min_bend_radius_mm / 1000
        shares = self._shares(tracks)[:, None] / math.sqrt(len(_ROUGH_SAMPLES))

        def residuals(values: Floats) -> Floats:
            shape, length_mm = values[..., 1:], self.length_mm(values)
            bent, changing = (curve(shape, length_mm, _ROUGH_SAMPLES, order) for order in (2, 3))
            smooth = np.concatenate([bent, changing * _CURVATURE_MEMORY * self.typical_mm], -1)
            smooth *= _BEND_WEIGHT * radius * shares * np.exp(values[..., :1] / 2)
            excess = abs(curve(shape, length_mm, _WITH_ENDS, 2)) * radius - _RADIUS_SHARE
            return np.concatenate(
                [smooth.view(float), stiffness / 4 * _beyond(excess, _RADIUS_WIDTH)], -1
            )

        return ResidualBlock(np.hstack([self._lengths, self.at.shapes])[tracks], residuals)

    def _gaps_um(self, values: Floats) -> Floats:
        return np.asarray(abs(self._rest_um + self._relative(values, _FINE_SAMPLES)))

    def smallest_gap_um(self, values: Floats) -> float:
        """Between any two partners, for the whole vector of unknowns."""
        return float(self._gaps_um(values[self._two_shapes(self.a, self.b)][None]).min())

    def _gaps(self, stiffness: float) -> ResidualBlock:
        """The limit on the gap between partners."""

        def residuals(values: Floats) -> Floats:
            gaps_um = self._gaps_um(values)
            return (
                stiffness
                / 8
                * _beyond(self.process.min_gap_um + _GAP_MARGIN_UM - gaps_um, _GAP_WIDTH_UM)
            )

        return ResidualBlock(self._two_shapes(self.a, self.b), residuals)

    def largest_stray(self, values: Floats) -> float:
        """∫C dz of any two that are no partners in a stretch, for the whole vector of unknowns."""
        if not self.problem.stray_pairs:
            return 0.0
        return float(residuals_of([self._strays(weighed=False)], values).max())

    def _strays(self, *, weighed: bool = True) -> ResidualBlock:
        """The cost of ∫C dz between waveguides that are no partners."""
        stray_pairs, shapes = self.problem.stray_pairs, np.array(self.problem.shapes)
        a, b = shapes[np.array([each[:2] for each in stray_pairs], dtype=int).reshape(-1, 2).T]
        rest_um = self.pitch_um * np.array([[each.vector] for each in stray_pairs])
        ends = np.array([_ROUGH_SAMPLES, _ROUGH_SAMPLES[::-1]]) < _TAIL_SHARE
        in_tail = (
            np.array([each.partners for each in stray_pairs], dtype=bool).reshape(-1, 2) @ ends
        )
        # Several shapes of one kind stand for the same sites, so they share a weight.
        stretches = self.at.stretch_of[a]
        alike = np.column_stack(
            [stretches, *(self._kinds(end) for end in (a, b)), rest_um.reshape(-1, 1).view(float)]
        )
        _, numbers, counts = np.unique(alike, axis=0, return_inverse=True, return_counts=True)
        weights = (self._weights[stretches] / np.sqrt(counts[numbers.ravel()]))[:, None]
        apart = np.array([track.apart for track in self.problem.tracks])
        weights[apart[a] & apart[b]] = _APART_WEIGHT
        weights = weights * np.where(in_tail, _TAIL_WEIGHT, _STRAY_WEIGHT) if weighed else 1.0

        def residuals(values: Floats) -> Floats:
            gaps_um = abs(rest_um + self._relative(values, _ROUGH_SAMPLES))
            rates = weights * self.process.coupling_per_mm(gaps_um, STRAY_ANGLE_DEG)
            return np.asarray(rates.mean(axis=-1, keepdims=True) * self.length_mm(values))

        return ResidualBlock(self._two_shapes(a, b), residuals)

    def _kinds(self, tracks: Ints) -> Ints:
        return np.array([track.kind for track in self.problem.tracks])[tracks]

    def coupler_areas(self, stiffness: float) -> ResidualBlock:
        """∫C dz against the angle that each coupler must turn. It leads to the right branch."""

        def residuals(values: Floats) -> Floats:
            separation_um = self._rest_um + self._relative(values, _SAMPLES)
            rates = self.process.pair_rates(
                separation_um, self._relative(values, _SAMPLES, 1) / 1000
            )[0]
            areas, wanted = (
                rates.mean(axis=-1, keepdims=True) * self.length_mm(values),
                self.areas[:, None],
            )
            return np.asarray(
                stiffness * np.log((abs(areas) + _WEAKEST_AREA) / (wanted + _WEAKEST_AREA))
            )

        return ResidualBlock(self._two_shapes(self.a, self.b), residuals)

    def speeds(self, stiffness: float) -> ResidualBlock:
        """The cost of detuning and of changing it, and the speed range. Its unknowns are knots."""
        lowest, highest = _SPEED_SHARE * np.array(self.process.detuning_range_per_mm)
        weights = _SPEED_WEIGHT * self._shares(np.arange(len(self.problem.tracks)))[:, None]

        def residuals(knots: Floats) -> Floats:
            costs = weights * np.concatenate([knots, np.diff(knots)], -1)
            beyond = (
                stiffness
                / 4
                * _beyond(
                    np.maximum(lowest - knots, knots - highest),
                    _SPEED_WIDTH * (highest - lowest) + 1e-9,
                )
            )
            return np.asarray(self.typical_mm * np.concatenate([costs, beyond], -1))

        return ResidualBlock(self.at.knots, residuals)

    def _motion(
        self, values: Floats, shares: tuple[float, ...]
    ) -> tuple[Complexes, Complexes, Floats, Floats]:
        """A track's place, slope, detuning, and H_aa without its neighbour's share."""
        shape, length_mm = values[..., 1 : 1 + SHAPE_SIZE], self.length_mm(values)
        place, slope, bend = (
            curve(shape, length_mm, shares, n) / 1000 ** min(n, 1) for n in range(3)
        )
        written = detuning(values[..., 1 + SHAPE_SIZE : 1 + SHAPE_SIZE + KNOTS], shares)
        return place, slope, written, written + shape_shift_per_mm(self.process, slope, bend)

    def _phases_wanted(self, values: Floats, tracks: Ints) -> tuple[Floats, Floats]:
        """The phases that a track must gain before and after its coupler."""
        start, end, common = np.moveaxis(values[..., -3:], -1, 0)
        return self.phases[tracks, 0] - start, self.phases[tracks, 1] + end + common

    def lone_phases(self, stiffness: float) -> ResidualBlock:
        """The phase of each track that has no partner, against the schedule's."""

        def residuals(values: Floats) -> Floats:
            gained = (
                self._motion(values, _SAMPLES)[3].mean(axis=-1) * self.length_mm(values)[..., 0]
            )
            before, after = self._phases_wanted(values, self.lone)
            return np.asarray(stiffness * (gained - before - after)[..., None])

        return ResidualBlock(self._whole[self.lone], residuals)

    def couplers(self, stiffness: float) -> ResidualBlock:
        """Each coupler against the schedule's: its mean phase, and the rest of its 2×2 matrix."""
        # A weak coupler counts by its relative miss. Otherwise it could vanish for good.
        weights = np.column_stack([np.ones(len(self.a)), 1 / self.areas.clip(_WEAKEST_MATRIX, 1)])

        def residuals(values: Floats) -> Floats:
            mean_phase, column, tails = self._against_schedule(values)
            matches = np.concatenate(
                [mean_phase, (weights * (column - self._columns)).view(float)], -1
            )
            return np.concatenate([stiffness * matches, _TAIL_WEIGHT * abs(tails)], -1)

        return ResidualBlock(np.hstack([self._whole[self.a], self._whole[self.b]]), residuals)

    def largest_miss(self, values: Floats) -> float:
        """Of any entry of a coupler's matrix, or any phase, for the whole vector of unknowns."""
        pairs = np.hstack([self._whole[self.a], self._whole[self.b]])
        mean_phase, column, _ = self._against_schedule(values[pairs][None])
        lone = residuals_of([self.lone_phases(1)], values) if len(self.lone) else np.zeros(0)
        return float(
            abs(np.hstack([mean_phase.ravel(), (column - self._columns).ravel(), lone])).max()
        )

    def coupler_phases(self, stiffness: float) -> ResidualBlock:
        """Only the couplers' phases. While those are far off, `couplers` would switch one off."""
        weights = np.column_stack([abs(self._columns[:, 0]), np.ones(len(self.a))])

        def residuals(values: Floats) -> Floats:
            mean_phase, column, tails = self._against_schedule(values)
            matches = np.concatenate(
                [mean_phase, weights * np.angle(column * self._columns.conj())], -1
            )
            return np.concatenate([stiffness * matches, _TAIL_WEIGHT * abs(tails)], -1)

        return ResidualBlock(np.hstack([self._whole[self.a], self._whole[self.b]]), residuals)

    def _against_schedule(self, values: Floats) -> tuple[Floats, Complexes, Complexes]:
        """`_coupler`, less the phases that the two tracks must gain before and after it."""
        first, second = np.split(values, 2, axis=-1)
        mean_phase, (stay, cross), tails = self._coupler(first, second)
        before_a, after_a = self._phases_wanted(first, self.a)
        before_b, after_b = self._phases_wanted(second, self.b)
        before, after = (before_a - before_b) / 2, (after_a - after_b) / 2
        column = stay * np.exp(1j * (before + after)), cross * np.exp(1j * (before - after))
        mean_phase -= (before_a + after_a + before_b + after_b) / 2
        return mean_phase[..., None], np.stack(column, -1), tails

    def _coupler(
        self, first: Floats, second: Floats
    ) -> tuple[Floats, tuple[Complexes, Complexes], Complexes]:
        """A coupler's matrix, as a product of exact 2×2 rotations over short pieces.

        Returns its mean phase, the first column of the rest, and the angles of its two tails.
        """
        place_a, slope_a, written_a, own_a = self._motion(first, _WITH_ENDS)
        place_b, slope_b, written_b, own_b = self._motion(second, _WITH_ENDS)
        separation_um, piece_mm = (
            self._rest_um + place_b - place_a,
            self.length_mm(first) / len(_SAMPLES),
        )
        pair = pair_terms(
            self.process, separation_um, slope_a, slope_b, (written_a + written_b) / 2
        )
        mean, half_difference = pair.mean_and_half_difference(own_a, own_b)
        couplings, detunings = pair.coupling_per_mm.conj() * piece_mm, half_difference * piece_mm
        for side, (end, inside) in enumerate(((0, 1), (-1, -2))):
            # A tail is the integral of a coupling that goes on falling and turning as it does at
            # the end. Rates are per piece, and the last sample lies half a piece from the end.
            static = self.process.pair_rates(separation_um[..., [inside, end]])[0]
            falling = 2 * np.log(static[..., 0] / static[..., 1])
            tilt_change = pair.tilt_phase_rad[..., inside] - pair.tilt_phase_rad[..., end]
            turning = 2 * tilt_change + (2 - 4 * side) * detunings[..., end]
            # However flat it ends, a tail is gone within a third of a stretch.
            fading = np.hypot(falling, 3 / len(_SAMPLES)) - 1j * turning
            couplings[..., end] *= self._tails[:, side] / fading
            detunings[..., end] = 0
        mean_phase = mean[..., 1:-1].sum(axis=-1) * piece_mm[..., 0]
        pieces = rotation(np.moveaxis(couplings, -1, 0), np.moveaxis(detunings, -1, 0))
        return mean_phase, product(pieces), couplings[..., [0, -1]]


def _beyond(excess: Floats, width: float) -> Floats:
    """The excess over a limit, as a softplus function, so that the solver sees it coming."""
    shares = excess / width
    # Most samples are far from their limit, and the logarithm is slow.
    rounded = np.full(shares.shape, np.logaddexp(0, -30))
    return np.asarray(width * np.logaddexp(0, shares, out=rounded, where=~(shares <= -30)))


def _area_for(stay: complex, cross: complex) -> float:
    """The angle of the undetuned coupler that needs the smallest phases to give this matrix."""
    return math.atan2(-cross.imag, math.copysign(abs(stay), stay.real + 1e-9)) % (2 * math.pi)
