"""What the direct router makes small: the misses of the schedule and of the limits, and the costs.

The costs are length, curvature, stray coupling and changes of speed. Their weights are in units
of one stretch's length, so 0.01 is worth as much as one per cent of it.
"""

import math

import numpy as np

from ...base.arrays import Complexes, Floats, Ints
from ...glass.process import Process, gains_of
from ...glass.rates import imbalance_per_mm
from ...glass.terms import bend_shift, slope_shift
from ...layout.order import SHADOW_UM
from ..coupler import product, rotation
from .curves import KNOTS, SHAPE_SIZE, curve, detuning, middles
from .least_squares import Term, misses_of
from .problem import AT_REST, Needs
from .unknowns import Unknowns

_SAMPLES, _ROUGH_SAMPLES, _FINE_SAMPLES = middles(32), middles(12), middles(96)
_WITH_ENDS = (0.0, *_SAMPLES, 1.0)
# Rounding to the grid adds up to 3 % of curvature, and the limits are held by stiff springs.
_RADIUS_SHARE, _GAP_MARGIN_UM, _SPEED_SHARE = 0.955, 0.06, 0.98
# A bend radiates by how quickly its curvature changes, over about this share of a stretch.
_CURVATURE_MEMORY = 0.1
# With this weight the tightest bend comes close to the limit.
_BEND_WEIGHT = 0.8
_STRAY_WEIGHT = 25.0
# Times that, for a pair whose coupling is 0. It starts out on the way of the pairs that meet.
_APART_WEIGHT = 5.0
# The tails of a coupler are solved for, but only to about a fifth of their size.
_TAIL_WEIGHT, _TAIL_SHARE = 5.0, 0.3
_SPEED_WEIGHT = 0.12
# The first and last stretch stand once in a chip, and the others in every period.
_END_WEIGHT = 0.6
# In pitches.
_SAME_ROW = 0.6


class Terms:
    """The terms of one problem. `stiffness` weighs what must hold against what should be small."""

    def __init__(self, needs: Needs, process: Process, pitch_um: float) -> None:
        self.needs, self.process, self.pitch_um = needs, process, pitch_um
        self.longest_um = pitch_um * max(abs(pair.vector) for pair in needs.pairs)
        self.typical_mm = math.sqrt(3 * process.min_bend_radius_mm * self.longest_um / 1000)
        lowest, highest = process.detuning_range_per_mm
        self.at = at = Unknowns(needs, can_detune=lowest < highest)
        self._gains = gains_of(process)
        self._weights = np.array([_END_WEIGHT if AT_REST in b else 1.0 for b in needs.boundaries])
        self.a, self.b = np.array([(pair.a, pair.b) for pair in needs.pairs]).T
        self.lone: Ints = np.setdiff1d(np.arange(len(needs.tracks)), [self.a, self.b])
        self._rest_um = pitch_um * np.array([[pair.vector] for pair in needs.pairs])
        self._tails = np.array([pair.tails for pair in needs.pairs])
        self._columns = np.array([pair.target.column for pair in needs.pairs])
        self.areas = np.array([_area_for(*pair.target.column) for pair in needs.pairs])
        self.phases = np.array([(t.phase_before, t.phase_after) for t in needs.tracks])
        # Partners whose phases differ by more than half a turn would lead to the wrong branch.
        turns = np.round((self.phases[self.a] - self.phases[self.b]) / (2 * np.pi))
        self.phases[self.b] += 2 * np.pi * turns
        self._lengths = at.lengths[at.stretch_of]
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

    def geometry(self, stiffness: float) -> list[Term]:
        """The costs and limits that do not depend on the speeds."""
        length = Term(self.at.lengths, lambda v: self._weights[:, None] * np.exp(v / 2))
        order = [self._order(stiffness)] if self.needs.keep_order else []
        return [length, self._bends(stiffness), self._gaps(stiffness), self._strays(), *order]

    def _order(self, stiffness: float) -> Term:
        """How far a waveguide reaches into the beam's way to one that is written after it."""
        shapes, needs = self.needs.shapes, self.needs
        near = [(shapes[each.a], shapes[each.b], each.vector) for each in needs.strangers]
        near += [(pair.a, pair.b, pair.vector) for pair in needs.pairs]
        # Only waveguides of about one row can change places.
        a, b, vectors = map(np.array, zip(*dict.fromkeys(near), strict=True))
        a, b, vectors = (each[abs(vectors.imag) < _SAME_ROW] for each in (a, b, vectors))
        later = np.where(abs(vectors.imag) > 1e-6, np.sign(vectors.imag), np.sign(vectors.real))

        def misses(values: Floats) -> Floats:
            seen_um = self.pitch_um * vectors[:, None] + self._relative(values, _SAMPLES)
            inside_um = np.minimum(
                1.3 * SHADOW_UM - abs(seen_um.real), -later[:, None] * seen_um.imag
            )
            return np.asarray(stiffness / 8 * _beyond(inside_um, 0.2).sum(axis=-1, keepdims=True))

        return Term(self._two_shapes(a, b), misses)

    def _shares(self, tracks: Ints) -> Floats:
        """Weights with which the mean over each stretch's `tracks` counts once."""
        stretches = self.at.stretch_of[tracks]
        return np.asarray(self._weights[stretches] / np.sqrt(np.bincount(stretches)[stretches]))

    def _bends(self, stiffness: float) -> Term:
        tracks, radius = np.array(self.needs.shapes), self.process.min_bend_radius_mm / 1000
        shares = self._shares(tracks)[:, None] / math.sqrt(len(_ROUGH_SAMPLES))

        def misses(values: Floats) -> Floats:
            shape, length_mm = values[..., 1:], self.length_mm(values)
            bent, changing = (curve(shape, length_mm, _ROUGH_SAMPLES, order) for order in (2, 3))
            smooth = np.concatenate([bent, changing * _CURVATURE_MEMORY * self.typical_mm], -1)
            smooth *= _BEND_WEIGHT * radius * shares * np.exp(values[..., :1] / 2)
            excess = abs(curve(shape, length_mm, _WITH_ENDS, 2)) * radius - _RADIUS_SHARE
            return np.concatenate([smooth.view(float), stiffness / 4 * _beyond(excess, 0.01)], -1)

        return Term(np.hstack([self._lengths, self.at.shapes])[tracks], misses)

    def _gaps_um(self, values: Floats) -> Floats:
        return np.asarray(abs(self._rest_um + self._relative(values, _FINE_SAMPLES)))

    def smallest_gap_um(self, values: Floats) -> float:
        """Between any two partners, for the whole vector of unknowns."""
        return float(self._gaps_um(values[self._two_shapes(self.a, self.b)][None]).min())

    def _gaps(self, stiffness: float) -> Term:
        def misses(values: Floats) -> Floats:
            gaps_um = self._gaps_um(values)
            return stiffness / 8 * _beyond(self.process.min_gap_um + _GAP_MARGIN_UM - gaps_um, 0.02)

        return Term(self._two_shapes(self.a, self.b), misses)

    def largest_stray(self, values: Floats) -> float:
        """∫C dz of any two that are no partners in a stretch, for the whole vector of unknowns."""
        if not self.needs.strangers:
            return 0.0
        return float(misses_of([self._strays(weighed=False)], values).max())

    def _strays(self, *, weighed: bool = True) -> Term:
        strangers, shapes = self.needs.strangers, np.array(self.needs.shapes)
        a, b = shapes[np.array([each[:2] for each in strangers], dtype=int).reshape(-1, 2).T]
        rest_um = self.pitch_um * np.array([[each.vector] for each in strangers])
        ends = np.array([_ROUGH_SAMPLES, _ROUGH_SAMPLES[::-1]]) < _TAIL_SHARE
        in_tail = np.array([each.partners for each in strangers], dtype=bool).reshape(-1, 2) @ ends
        # Several shapes of one kind stand for the same sites, so they share a weight.
        stretches = self.at.stretch_of[a]
        alike = np.column_stack(
            [stretches, *(self._kinds(end) for end in (a, b)), rest_um.reshape(-1, 1).view(float)]
        )
        _, numbers, counts = np.unique(alike, axis=0, return_inverse=True, return_counts=True)
        weights = (self._weights[stretches] / np.sqrt(counts[numbers.ravel()]))[:, None]
        apart = np.array([track.apart for track in self.needs.tracks])
        weights[apart[a] & apart[b]] = _APART_WEIGHT
        weights = weights * np.where(in_tail, _TAIL_WEIGHT, _STRAY_WEIGHT) if weighed else 1.0

        def misses(values: Floats) -> Floats:
            gaps_um = abs(rest_um + self._relative(values, _ROUGH_SAMPLES))
            rates = weights * self.process.coupling_per_mm(gaps_um, 60)
            return np.asarray(rates.mean(axis=-1, keepdims=True) * self.length_mm(values))

        return Term(self._two_shapes(a, b), misses)

    def _kinds(self, tracks: Ints) -> Ints:
        return np.array([track.kind for track in self.needs.tracks])[tracks]

    def coupler_areas(self, stiffness: float) -> Term:
        """∫C dz against the angle that each coupler must turn. It leads to the right branch."""

        def misses(values: Floats) -> Floats:
            separation_um = self._rest_um + self._relative(values, _SAMPLES)
            rates = self.process.pair_rates(
                separation_um, self._relative(values, _SAMPLES, 1) / 1000
            )[0]
            areas, wanted = (
                rates.mean(axis=-1, keepdims=True) * self.length_mm(values),
                self.areas[:, None],
            )
            return np.asarray(stiffness * np.log((abs(areas) + 0.05) / (wanted + 0.05)))

        return Term(self._two_shapes(self.a, self.b), misses)

    def speeds(self, stiffness: float) -> Term:
        """The cost of detuning and of changing it, and the limits of the speed range."""
        lowest, highest = _SPEED_SHARE * np.array(self.process.detuning_range_per_mm)
        weights = _SPEED_WEIGHT * self._shares(np.arange(len(self.needs.tracks)))[:, None]

        def misses(knots: Floats) -> Floats:
            costs = weights * np.concatenate([knots, np.diff(knots)], -1)
            beyond = (
                stiffness
                / 4
                * _beyond(
                    np.maximum(lowest - knots, knots - highest), 0.005 * (highest - lowest) + 1e-9
                )
            )
            return np.asarray(self.typical_mm * np.concatenate([costs, beyond], -1))

        return Term(self.at.knots, misses)

    def _motion(
        self, values: Floats, shares: tuple[float, ...]
    ) -> tuple[Complexes, Complexes, Floats, Floats]:
        """A track's place, slope, detuning, and H_aa without its neighbour's share."""
        shape, length_mm = values[..., 1 : 1 + SHAPE_SIZE], self.length_mm(values)
        place, slope, bend = (
            curve(shape, length_mm, shares, n) / 1000 ** min(n, 1) for n in range(3)
        )
        written = detuning(values[..., 1 + SHAPE_SIZE : 1 + SHAPE_SIZE + KNOTS], shares)
        own = written + slope_shift(self.process.wavenumber_per_um, slope.real**2 + slope.imag**2)
        own += bend_shift(self._gains, bend.real**2, bend.imag**2)
        return place, slope, written, own

    def _phases_wanted(self, values: Floats, tracks: Ints) -> tuple[Floats, Floats]:
        """The phases that a track must gain before and after its coupler."""
        start, end, common = np.moveaxis(values[..., -3:], -1, 0)
        return self.phases[tracks, 0] - start, self.phases[tracks, 1] + end + common

    def lone_phases(self, stiffness: float) -> Term:
        """The phase of each track that has no partner, against the schedule's."""

        def misses(values: Floats) -> Floats:
            gained = (
                self._motion(values, _SAMPLES)[3].mean(axis=-1) * self.length_mm(values)[..., 0]
            )
            before, after = self._phases_wanted(values, self.lone)
            return np.asarray(stiffness * (gained - before - after)[..., None])

        return Term(self._whole[self.lone], misses)

    def couplers(self, stiffness: float) -> Term:
        """Each coupler against the schedule's: its mean phase, and the rest of its 2×2 matrix."""
        # A weak coupler counts by its relative miss. Once faded, nothing would bring it back.
        weights = np.column_stack([np.ones(len(self.a)), 1 / self.areas.clip(0.02, 1)])

        def misses(values: Floats) -> Floats:
            mean_phase, column, tails = self._against_schedule(values)
            matches = np.concatenate(
                [mean_phase, (weights * (column - self._columns)).view(float)], -1
            )
            return np.concatenate([stiffness * matches, _TAIL_WEIGHT * abs(tails)], -1)

        return Term(np.hstack([self._whole[self.a], self._whole[self.b]]), misses)

    def largest_miss(self, values: Floats) -> float:
        """Of any entry of a coupler's matrix, or any phase, for the whole vector of unknowns."""
        pairs = np.hstack([self._whole[self.a], self._whole[self.b]])
        mean_phase, column, _ = self._against_schedule(values[pairs][None])
        lone = misses_of([self.lone_phases(1)], values) if len(self.lone) else np.zeros(0)
        return float(
            abs(np.hstack([mean_phase.ravel(), (column - self._columns).ravel(), lone])).max()
        )

    def coupler_phases(self, stiffness: float) -> Term:
        """Only the phases. Far from them, `couplers` would rather let a coupler fade away."""
        weights = np.column_stack([abs(self._columns[:, 0]), np.ones(len(self.a))])

        def misses(values: Floats) -> Floats:
            mean_phase, column, tails = self._against_schedule(values)
            matches = np.concatenate(
                [mean_phase, weights * np.angle(column * self._columns.conj())], -1
            )
            return np.concatenate([stiffness * matches, _TAIL_WEIGHT * abs(tails)], -1)

        return Term(np.hstack([self._whole[self.a], self._whole[self.b]]), misses)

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
        """The mean phase, the first column of the rest, and the angles of the two tails."""
        place_a, slope_a, written_a, own_a = self._motion(first, _WITH_ENDS)
        place_b, slope_b, written_b, own_b = self._motion(second, _WITH_ENDS)
        separation_um, piece_mm = (
            self._rest_um + place_b - place_a,
            self.length_mm(first) / len(_SAMPLES),
        )
        rate, shift = self.process.pair_rates(
            separation_um, slope_b - slope_a, (written_a + written_b) / 2
        )
        drift = (
            self.process.wavenumber_per_um * ((slope_a + slope_b).conj() * separation_um).real / 2
        )
        half_difference = (own_a - own_b - imbalance_per_mm(self.process, separation_um)) / 2
        couplings, detunings = rate * np.exp(-1j * drift) * piece_mm, half_difference * piece_mm
        for side, (end, inside) in enumerate(((0, 1), (-1, -2))):
            # Beyond the end, the coupling goes on falling and turning as it does here.
            static = self.process.pair_rates(separation_um[..., [inside, end]])[0]
            falling = 2 * np.log(static[..., 0] / static[..., 1])
            turning = (
                2 * (drift[..., inside] - drift[..., end]) + (2 - 4 * side) * detunings[..., end]
            )
            fading = np.hypot(falling, 3 / len(_SAMPLES)) - 1j * turning
            couplings[..., end] *= self._tails[:, side] / fading
            detunings[..., end] = 0
        mean_phase = ((own_a + own_b) / 2 + shift)[..., 1:-1].sum(axis=-1) * piece_mm[..., 0]
        pieces = rotation(np.moveaxis(couplings, -1, 0), np.moveaxis(detunings, -1, 0))
        return mean_phase, product(pieces), couplings[..., [0, -1]]


def _beyond(excess: Floats, width: float) -> Floats:
    """The excess over a limit, with its corner rounded so that the solver sees the limit coming."""
    shares = excess / width
    # Most samples are far from their limit, and the logarithm is slow.
    rounded = np.full(shares.shape, np.logaddexp(0, -30))
    return np.asarray(width * np.logaddexp(0, shares, out=rounded, where=~(shares <= -30)))


def _area_for(stay: complex, cross: complex) -> float:
    """The angle of the undetuned coupler that needs the smallest phases to give this matrix."""
    return math.atan2(-cross.imag, math.copysign(abs(stay), stay.real + 1e-9)) % (2 * math.pi)
