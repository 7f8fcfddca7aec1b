"""One coupler: two waveguides bend toward each other, run straight, and bend back.

With H = [[δ, C(z)], [C(z), −δ]] and a path that is symmetric in z, the whole coupler is

    U = [[u, −i s], [−i s, u*]],   u complex, s real,

which has two degrees of freedom. They are met by the detuning δ and by one `strength`. A positive
strength is the straight length in mm. A coupler that must be weaker than its bends alone has a
negative strength, down to −1. Both waveguides then turn their move away from the line between
them, by the twist angle. Their gap widens, and their paths stay as long as the others'.

    seen along z     a ●──►  ◄──● b            ↗
                                            a ●        ● b
                                                      ↙
                      strength ≥ 0           strength < 0

U is a product of exact rotations over short pieces. Without detuning, Brent's method finds the
strength. Otherwise a grid over both unknowns gives starting points for least squares.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
from scipy.optimize import brentq, least_squares

from ..base.arrays import GAUSS_NODES, Complexes, Floats
from ..glass.hamiltonian import pair_terms
from ..glass.process import Process
from ..layout.bend import Bend

# A chip of 20 steps that all miss by this much loses about 0.002 of similarity.
LARGEST_MISS_RAD = 0.01
_PIECES_PER_SEGMENT = 4
# Guesses are tried from the shortest up. A step in which this many fail is made longer instead.
_MOST_GUESSES = 24
# A guess from the grid lies close to its solution, so one that needs more has none nearby.
_MOST_EVALUATIONS = 40
_MATCHED = 1e-8
# A point of the grid is a starting point if it is a local minimum, and misses U by less than this.
_LARGEST_STARTING_MISS = 0.4

# The first column (a, b) of the matrix [[a, −b*], [b, a*]].
_Rotation = tuple[Complexes, Complexes]


@dataclass(frozen=True)
class Target:
    """The step's rotation exp(−i [[detuning, coupling], [coupling, −detuning]]), in radians."""

    coupling: float
    detuning: float

    @property
    def column(self) -> tuple[complex, complex]:
        a, b = rotation(np.array(self.coupling), np.array(self.detuning))
        return complex(a), complex(b)


@dataclass(frozen=True)
class CouplerSolution:
    """The two numbers that make a coupler."""

    strength: float
    detuning_per_mm: float

    @property
    def straight_um(self) -> float:
        return 1000 * max(self.strength, 0.0)


@dataclass(frozen=True)
class CouplerFamily:
    """The couplers that one bend makes of a pair at rest `distance_um` apart along `axis_deg`.

    A coupler shorter than `step_length_um` is centred in the step and stays detuned throughout.
    `widest_gap_um` is the gap at strength −1, and `twist_sense` the side (±1) to turn to.
    A `mirrored` family stands for its mirror image in y, where the glass is not its own.
    """

    process: Process
    bend: Bend
    distance_um: float
    axis_deg: float
    widest_gap_um: float
    twist_sense: int = 1
    step_length_um: float = 0.0
    mean_detuning_per_mm: float = 0.0
    mirrored: bool = False

    def twist_rad(self, strength: float) -> float:
        """The angle between the pair's axis and the direction in which each waveguide moves."""
        travel, distance = 2 * self.bend.reach_um, self.distance_um
        if strength >= 0 or travel == 0:
            return 0.0
        cosine = (distance**2 + travel**2 - self.widest_gap_um**2) / (2 * distance * travel)
        return self.twist_sense * math.acos(min(max(cosine, 0.0), 1.0)) * math.sqrt(-strength)

    def separation_um(self, strength: float, progress: Floats) -> Complexes:
        """x + iy of waveguide b as seen from a, along the bend."""
        travel = 2 * self.bend.reach_um * np.exp(1j * self.twist_rad(strength))
        return np.asarray((self.distance_um - travel * progress) * _unit(self.axis_deg))

    def length_um(self, solution: CouplerSolution) -> float:
        return 2 * self.bend.length_um + solution.straight_um

    def _rates(self, strength: float) -> Floats:
        """Coupling, shift and own δ in 1/mm, each by [piece, Gauss node], up to the middle."""
        bend, parts = self.bend, _PIECES_PER_SEGMENT
        within = (np.arange(parts)[:, None] + GAUSS_NODES) / parts
        corners = self.separation_um(strength, bend.progress)
        change = np.diff(corners)[:, None, None]
        moving, still = (
            np.reshape(self._terms(at, slope), (3, -1, 2))
            for at, slope in (
                (corners[:-1, None, None] + change * within, change / bend.segment_um),
                (corners[[0, -1], None].repeat(2, axis=1), 0j),
            )
        )
        return np.concatenate([still[:, :1], moving, still[:, 1:]], axis=1)

    def _terms(self, separation_um: Complexes, slope: Complexes | complex) -> list[Floats]:
        if self.mirrored:
            separation_um, slope = separation_um.conj(), slope.conjugate()
        # The two move in opposite directions, so their coupling has no Peierls phase.
        pair = pair_terms(
            self.process, separation_um, -slope / 2, slope / 2, self.mean_detuning_per_mm
        )
        return [pair.rate_per_mm, *pair.mean_and_half_difference(0.0, 0.0)]

    @cached_property
    def _untwisted_rates(self) -> Floats:
        return self._rates(0.0)

    def _pieces(self, strength: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Mean coupling, shift and own δ (1/mm), and length (mm), of pieces up to the middle."""
        rates = self._untwisted_rates if strength >= 0 else self._rates(strength)
        couplings, shifts, own = rates.mean(axis=2)
        lengths = np.full(len(shifts), self.bend.segment_um / _PIECES_PER_SEGMENT / 1000)
        lengths[0], lengths[-1] = self._half_rest_and_straight_mm(np.array(strength))
        return couplings, shifts, own, lengths

    def _half_rest_and_straight_mm(self, strength: Floats) -> tuple[Floats, Floats]:
        straight = np.maximum(strength, 0.0)
        spare = (self.step_length_um - 2 * self.bend.length_um) / 1000 - straight
        return np.maximum(spare, 0.0) / 2, straight / 2

    def area(self, strength: float) -> float:
        """∫C dz over the step, in radians."""
        couplings, _, _, lengths = self._pieces(strength)
        return float(2 * lengths @ couplings)

    def mean_phase(self, strength: float) -> float:
        """The phase that the two waveguides gain from each other's presence, in radians."""
        _, shifts, _, lengths = self._pieces(strength)
        return float(2 * lengths @ shifts)

    def columns(self, strengths: Floats, detunings_per_mm: Floats) -> _Rotation:
        """U's first column, indexed [strength, detuning]. The strengths must share a twist."""
        rates, _, own, _ = self._pieces(float(strengths[0]))
        detunings = own[:, None] + detunings_per_mm
        piece_mm = self.bend.segment_um / _PIECES_PER_SEGMENT / 1000
        half = product(rotation(rates[1:-1, None] * piece_mm, detunings[1:-1] * piece_mm))
        rest_mm, straight_mm = self._half_rest_and_straight_mm(strengths[:, None])
        half = _after(half, rotation(rates[0] * rest_mm, detunings[0] * rest_mm))
        a, b = _after(rotation(rates[-1] * straight_mm, detunings[-1] * straight_mm), half)
        return _after((a, -b.conj()), (a, b))  # the second half is the first one transposed


def solve_coupler(
    family: CouplerFamily, target: Target, near: CouplerSolution | None
) -> CouplerSolution | None:
    """The solution that performs `target` in the shortest step, or the one next to `near`.

    None means that the speed range cannot detune the pair enough within this step length.
    """
    unequal = pair_terms(family.process, family.separation_um(0.0, np.ones(1))).imbalance_per_mm
    if target.detuning == 0 and not (target.coupling and abs(unequal[0]) > _MATCHED):
        return _undetuned(family, target.coupling % (2 * math.pi))
    return _refined(family, target, near) if near else _search(family, target)


def _undetuned(family: CouplerFamily, area: float) -> CouplerSolution:
    if family.area(-1.0) >= area:
        return CouplerSolution(-1.0, 0.0)
    longest = 1.0
    while family.area(longest) < area:
        longest *= 2
    return CouplerSolution(
        float(brentq(lambda s: family.area(s) - area, -1.0, longest, xtol=1e-11)), 0.0
    )


def _largest_detuning(process: Process) -> float:
    lowest, highest = process.detuning_range_per_mm
    return (highest - lowest) / 2


@lru_cache(maxsize=512)
def _search(family: CouplerFamily, target: Target) -> CouplerSolution | None:
    limit = _largest_detuning(family.process)
    if limit == 0:
        return None
    straight = np.linspace(0, _undetuned(family, 2.2 * math.pi).strength, 60).clip(min=0)
    # Beyond two turns of phase within the step, solutions only repeat.
    span_mm = max(family.step_length_um, 2 * family.bend.length_um) / 1000
    detunings = np.linspace(-1, 1, 61) * min(limit, 4 * math.pi / span_mm)
    rows = [*(-(np.linspace(1, 0.1, 10)[:, None] ** 2)), straight]
    a, b = np.concatenate([family.columns(row, detunings) for row in rows], axis=1)
    strengths = np.concatenate(rows)
    miss = np.hypot(abs(a - target.column[0]), abs(b - target.column[1]))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(miss, 1, mode="edge"), (3, 3))
    starts = np.argwhere((miss <= around.min(axis=(2, 3))) & (miss < _LARGEST_STARTING_MISS))

    def cost(solution: CouplerSolution) -> tuple[float, float]:
        return max(family.length_um(solution), family.step_length_um), abs(solution.detuning_per_mm)

    guesses = sorted((CouplerSolution(strengths[i], detunings[j]) for i, j in starts), key=cost)
    found = filter(None, (_refined(family, target, guess) for guess in guesses[:_MOST_GUESSES]))
    # The grid's order is nearly right, so the best lies among the first two that converge.
    return min(islice(found, 2), key=cost, default=None)


def _refined(
    family: CouplerFamily, target: Target, start: CouplerSolution
) -> CouplerSolution | None:
    limit, (wanted_a, wanted_b) = _largest_detuning(family.process), target.column

    def miss(unknowns: Floats) -> Floats:
        strength, detuning_per_mm = unknowns[:, None]
        a, b = (entry.item() for entry in family.columns(strength, detuning_per_mm))
        return np.array([(a - wanted_a).real, (a - wanted_a).imag, (b - wanted_b).imag])

    fit = least_squares(
        miss,
        [start.strength, start.detuning_per_mm],
        bounds=([-1, -limit], [np.inf, limit]),
        method="dogbox",
        xtol=1e-12,
        ftol=1e-10,
        gtol=None,
        max_nfev=_MOST_EVALUATIONS,
    )
    # A pair that should couple less than the widest gap allows keeps that stray coupling.
    stray = family.area(-1.0)
    allowed = _MATCHED + (2 * stray if abs(wanted_b) < stray else 0)
    return CouplerSolution(*fit.x.tolist()) if np.linalg.norm(fit.fun) < allowed else None


def _unit(angle_deg: float) -> complex:
    return complex(np.exp(1j * math.radians(angle_deg)))


def rotation(coupling: Floats | Complexes, detuning: Floats) -> _Rotation:
    """exp(−i [[detuning, coupling*], [coupling, −detuning]]), both in radians."""
    angle = np.hypot(abs(coupling), detuning)
    sinc = np.sinc(angle / np.pi)
    return np.cos(angle) - 1j * detuning * sinc, -1j * coupling * sinc


def _after(later: _Rotation, earlier: _Rotation) -> _Rotation:
    (a2, b2), (a1, b1) = later, earlier
    return a2 * a1 - b2.conj() * b1, b2 * a1 + a2.conj() * b1


def product(rotations: _Rotation) -> _Rotation:
    """The product along the first axis, by repeated pairing."""
    a, b = rotations
    while len(a) > 1:
        even = len(a) // 2 * 2
        paired = _after((a[1:even:2], b[1:even:2]), (a[:even:2], b[:even:2]))
        a, b = np.concatenate([paired[0], a[even:]]), np.concatenate([paired[1], b[even:]])
    return a[0], b[0]
