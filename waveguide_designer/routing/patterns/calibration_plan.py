"""Which structures a test chip needs to measure an uneven glass.

Phases wrap, and the glass is known only roughly. So each kind of structure forms a ladder: its
first rows turn too little to wrap, and each row tells how many turns the next one makes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, cycle

import numpy as np

from ...errors import FabricationError
from ...glass.process import Process
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS
from .calibration_structures import Structure, bend_length_mm

# Bends of this radius hardly disturb even a weakly guided mode. A short glass gets tighter ones.
_GENTLE_RADIUS_MM, _TIGHTER = 400.0, 0.85
# Before it meets, a pair rests this many pitches apart, so that its leads do not couple.
_REST_PITCHES = 1.5
# The straight end at each facet, which polishing may shorten.
_LEAD_MM = 1.0
# A weaker core than the guess has a longer tail, and needs wider gaps.
_SHORTEST_DECAY_UM = 3.0
# The gaps beyond the smallest, in decay lengths of the coupling.
_GAPS_IN_DECAYS = (0.0, 0.5, 1.1, 1.8, 2.7)
# Tall cores touch sooner in a vertical pair.
_VERTICAL_DECAYS = 0.4
# The speeds of waveguides a and b, as shares of the way to the slowest (+) or the fastest (−).
_EQUAL, _A_SLOWER, _B_SLOWER = (0.0, 0.0), (0.25, -0.25), (-0.25, 0.25)
# By angle, the couplers at each gap: their straight length in units of 1/C, and their speeds.
# Vertical pairs get most, since routers prefer them and an asymmetric core shows there.
_COUPLERS = {
    0: ((0.0, _EQUAL), (1.7, _A_SLOWER)),
    45: ((0.3, _EQUAL), (1.5, _B_SLOWER)),
    70: ((0.6, _B_SLOWER), (1.3, _A_SLOWER)),
    90: ((0.0, _EQUAL), (0.7, _A_SLOWER), (1.2, _B_SLOWER), (2.3, _EQUAL)),
}
_LONGEST_STRAIGHT_MM = 14.0
# The angles that an interferometer's couplers turn in the guess. One of them will split well.
_SPLITTERS_RAD = (0.3, 0.5)
# The straight length of an interferometer's arms, and the number of depths that they lie at.
_SPEED_ARM_MM, _DEPTH_ARM_MM, _DEPTHS = 10.0, 14.0, 5
# Two rows a quarter turn apart give a phase with its sign, wherever the fringe lies.
_QUADRATURE, _STEEPEST = (math.pi / 4, -math.pi / 4), math.pi / 2
# So many equal interferometers give the scatter between waveguides to about a quarter.
_REPEATS = 8
# If the arms are shorter than this share of their usual length, they measure too little.
_SHORTEST_ARM_SHARE = 0.2

# Gap in µm, straight length in mm, and angle in degrees.
Coupler = tuple[float, float, float]


def plan_structures(
    process: Process,
    pitch_um: float,
    depths_um: tuple[float, float],
    couplers: Sequence[Coupler],
    *,
    direct: bool,
) -> list[Structure]:
    """The rows, in the longest bends that the glass has room for. `process` draws the design.

    `couplers` replace the usual ones. Equal `depths_um` leave out the rows for depth.
    """
    radius_mm, arm_share = max(_GENTLE_RADIUS_MM, process.min_bend_radius_mm), 1.0
    while True:
        plan = _Plan(process, pitch_um, depths_um, radius_mm, arm_share)
        rows = [
            *([plan.coupler(*each) for each in couplers] or plan.couplers()),
            *plan.like_the_design(direct=direct),
            *plan.for_speed(),
            *plan.repeats(),
            *(plan.for_depth() if depths_um[1] > depths_um[0] else ()),
        ]
        length_mm = math.ceil(max(row.inner_mm for row in rows) + 2 * _LEAD_MM)
        if length_mm <= process.max_length_mm:
            return [
                replace(row, name=f"K{n:03}", lead_mm=round((length_mm - row.inner_mm) / 2, 6))
                for n, row in enumerate(rows, start=1)
            ]
        if radius_mm == process.min_bend_radius_mm and arm_share < _SHORTEST_ARM_SHARE:
            raise FabricationError(
                f"the calibration chip needs {length_mm} mm, but process.max_length_mm is "
                f"{process.max_length_mm:g}. Ask for shorter lengths or a narrower range of "
                "depths, or leave out the interferometers."
            )
        radius_mm = max(round(_TIGHTER * radius_mm), process.min_bend_radius_mm)
        arm_share *= _TIGHTER


@dataclass(frozen=True)
class _Plan:
    """Makes the rows, with bends of `radius_mm` and arms of `arm_share` of their usual length."""

    process: Process
    pitch_um: float
    depths_um: tuple[float, float]
    radius_mm: float
    arm_share: float

    @property
    def _rest_um(self) -> float:
        return round(max(_REST_PITCHES * self.pitch_um, 2.5 * self._gap_um(_GAPS_IN_DECAYS[-1])), 1)

    def _gap_um(self, decays: float, angle_deg: float = 0.0) -> float:
        decays += _VERTICAL_DECAYS * math.sin(math.radians(angle_deg)) ** 2
        decay_um = max(self.process.coupling[0].decay_um, _SHORTEST_DECAY_UM)
        return round(self.process.min_gap_um + round(decays * decay_um, 1), GRID_DIGITS)

    def _straight_mm(self, turn_rad: float, gap_um: float, angle_deg: float) -> float:
        unit_mm = 1 / float(self.process.coupling_per_mm(gap_um, angle_deg))
        return round(turn_rad * min(unit_mm, self.arm_share * _LONGEST_STRAIGHT_MM / 2), 2)

    def _speed(self, share: float) -> float:
        """At this share of the way to the slowest speed, or if negative, to the fastest."""
        nominal, limits = self.process.writing_speed_mm_per_s, self.process.speed_range_mm_per_s
        return round(nominal + abs(share) * (limits[share < 0] - nominal), SPEED_DIGITS)

    def coupler(
        self,
        gap_um: float,
        length_mm: float,
        angle_deg: float,
        shares: tuple[float, float] = _EQUAL,
        depth_share: float = 0.5,
    ) -> Structure:
        """One coupler, `depth_share` of the way down the range of depths."""
        (top_um, bottom_um), rest_um = self.depths_um, self._rest_um
        half_um = rest_um / 2 * math.sin(math.radians(angle_deg))
        depth_um = min(top_um + depth_share * (bottom_um - top_um), bottom_um - half_um)
        # Without a range of depths, all pairs lie at the one depth that a vertical pair needs.
        depth_um = max(depth_um, top_um + (half_um if bottom_um > top_um else rest_um / 2))
        return Structure(
            "",
            gap_um,
            length_mm,
            angle_deg,
            self._speed(shares[0]),
            self._speed(shares[1]),
            rest_um,
            bend_length_mm((rest_um - gap_um) / 2, self.radius_mm),
            purpose="coupling",
            bend_radius_mm=self.radius_mm,
            depth_um=round(depth_um, GRID_DIGITS),
        )

    def _turning(
        self,
        decays: float,
        turn_rad: float,
        angle_deg: float,
        shares: tuple[float, float] = _EQUAL,
        depth_share: float = 0.5,
    ) -> Structure:
        """A coupler whose straight part would rotate by `turn_rad` if the guess were right."""
        gap_um = self._gap_um(decays, angle_deg)
        length_mm = self._straight_mm(turn_rad, gap_um, angle_deg)
        return self.coupler(gap_um, length_mm, angle_deg, shares, depth_share)

    def couplers(self) -> Iterator[Structure]:
        for angle_deg, cases in _COUPLERS.items():
            for decays in _GAPS_IN_DECAYS:
                for turn_rad, shares in cases:
                    yield self._turning(decays, turn_rad, angle_deg, shares)
        # Written slowly or quickly on both sides, a pair binds its light more or less tightly.
        for share in (0.6, -0.6):
            yield self._turning(_GAPS_IN_DECAYS[3], 1.9, 90, (share, share))

    def like_the_design(self, *, direct: bool) -> Iterator[Structure]:
        """At its gap and radius. Direct couplers have no straight part, and prefer steep angles."""
        process = self.process
        shape = "sine" if direct else process.bend_shape
        for angle_deg in (0, 70, 90) if direct else (0, 45, 90):
            rest_um = self.pitch_um / math.cos(math.radians(min(angle_deg, 90 - angle_deg)))
            rest_um = round(min(_REST_PITCHES * rest_um if direct else rest_um, self._rest_um), 3)
            for wider, turn_rad in (
                ((0, 0), (0.15, 0), (0.3, 0)) if direct else ((0, 0), (0, 0.8), (0.8, 0.4))
            ):
                gap_um = min(self._gap_um(wider), rest_um - 1)
                length_mm = self._straight_mm(turn_rad, gap_um, angle_deg)
                yield replace(
                    self.coupler(gap_um, length_mm, angle_deg),
                    purpose="design",
                    rest_gap_um=rest_um,
                    bend_shape=shape,
                    bend_radius_mm=process.min_bend_radius_mm,
                    bend_length_mm=bend_length_mm(
                        (rest_um - gap_um) / 2, process.min_bend_radius_mm, shape
                    ),
                )

    def _splitters(self) -> Iterator[Structure]:
        """Couplers with no straight part, that in turn rotate by each of `_SPLITTERS_RAD`."""
        candidates = [
            self.coupler(self._gap_um(n), 0, 0) for n in np.arange(0, _GAPS_IN_DECAYS[-1], 0.05)
        ]
        decay_um = self.process.coupling[0].decay_um
        # Near its end, a sine bend goes as the cube of z.
        turns = np.array(
            [
                self.process.coupling_per_mm(each.gap_um)
                * each.bend_length_mm
                * 0.95
                * (decay_um / (each.rest_gap_um - each.gap_um)) ** (1 / 3)
                for each in candidates
            ]
        )
        return cycle([candidates[abs(np.log(turns / t)).argmin()] for t in _SPLITTERS_RAD])

    def _with_arms(
        self, row: Structure, moves: tuple[complex, complex], bias_rad: float, arm_mm: float
    ) -> Structure:
        """One arm also swings outward, by as much as makes its way longer by `bias_rad`."""
        a, b = moves
        outward_um = 10.0
        for _ in range(8):
            reach_um = max(abs(move.imag + 1j * (abs(move.real) + outward_um)) for move in moves)
            bend_mm = bend_length_mm(reach_um, self.radius_mm)
            # Out and back on sine bends of the length L, a reach h adds the phase 1.5 k h² / L.
            gain_um2 = abs(bias_rad) * 1000 * bend_mm / (1.5 * self.process.wavenumber_per_um)
            before_um = abs((a if bias_rad > 0 else b).real)
            outward_um = math.sqrt(before_um**2 + gain_um2) - before_um
        a, b = (a - outward_um, b) if bias_rad > 0 else (a, b + outward_um)
        return replace(
            row,
            arm_bend_mm=bend_mm,
            arm_mm=round(self.arm_share * arm_mm, 2),
            a_x_um=round(a.real, 2),
            a_y_um=round(a.imag, GRID_DIGITS),
            b_x_um=round(b.real, 2),
            b_y_um=round(b.imag, GRID_DIGITS),
        )

    def for_speed(self) -> Iterator[Structure]:
        """Interferometers whose arms differ in speed, from very little up to the whole range."""
        slowest, fastest = self.process.speed_range_mm_per_s
        splitters = self._splitters()
        cases = [((0.02, -0.02), (_STEEPEST,)), ((-0.05, 0.05), (_STEEPEST,))]
        ladder: list[tuple[tuple[float, float], tuple[float, ...]]] = [*cases]
        ladder += [((0.12, -0.12), _QUADRATURE)]
        ladder += [((s * sign, 0), _QUADRATURE) for s in (0.3, 0.55, 0.8, 1) for sign in (1, -1)]
        for shares, biases in ladder if fastest > slowest else ():
            a, b = map(self._speed, shares)
            for bias_rad in biases if a != b else ():
                row = replace(
                    next(splitters), purpose="speed", speed_a_mm_per_s=a, speed_b_mm_per_s=b
                )
                yield self._with_arms(row, (0, 0), bias_rad, _SPEED_ARM_MM)

    def repeats(self) -> Iterator[Structure]:
        """Rows that differ only by the lab's own scatter."""
        splitters = self._splitters()
        for _ in range(_REPEATS):
            row = replace(next(splitters), purpose="scatter")
            yield self._with_arms(row, (0, 0), _STEEPEST, 2 * _SPEED_ARM_MM)
        yield from [replace(self._turning(1.8, 0.3, 0), purpose="scatter")] * 3

    def for_depth(self) -> Iterator[Structure]:
        """Couplers at the top and the bottom, and interferometers with one arm above the other."""
        for depth_share in (0, 1):
            for angle_deg in (0, 90):
                for decays, turn_rad in ((0.5, 0.9), (1.1, 1.6)):
                    row = self._turning(decays, turn_rad, angle_deg, _EQUAL, depth_share)
                    yield replace(row, purpose="depth")
        (top_um, bottom_um), splitters = self.depths_um, self._splitters()
        span_um, middle_um = bottom_um - top_um, (top_um + bottom_um) / 2
        # Both arms bend alike, since one alone would gain tens of radians.
        ladder: list[tuple[float, tuple[complex, complex], tuple[float, ...]]] = [
            (middle_um, (1j * half, -1j * half), (_STEEPEST,))
            for half in (span_um / 60, span_um / 20)
        ]
        for upper, lower in combinations(np.linspace(top_um, bottom_um, _DEPTHS).tolist(), 2):
            half = (lower - upper) / 2
            ladder.append((upper + half, (1j * half, -1j * half), _QUADRATURE))
        # One arm goes up as far as the other goes sideways, which shows the scale of depths.
        short_um, long_um = min(span_um / 4, 55), min(span_um / 2, 120)
        ladder.append((middle_um, (1j * short_um, short_um), (_STEEPEST,)))
        ladder.append((middle_um, (1j * long_um, long_um), _QUADRATURE))
        for depth_um, moves, biases in ladder:
            for bias_rad in biases:
                row = replace(next(splitters), purpose="depth", depth_um=round(depth_um, 3))
                yield self._with_arms(row, moves, bias_rad, _DEPTH_ARM_MM)
