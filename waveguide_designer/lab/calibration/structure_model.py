"""The rows of a test chip as a model for the solver: each a pair of waveguides along its paths.

A reading is one row's cross fraction. Its variance is that of its two powers, of the scatter
between waveguides and between couplers, and of what two coupled modes leave out.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from ...base.arrays import Bools, Floats
from ...glass import terms
from ...glass.process import Process
from ...glass.rates import gains_of, imbalance_per_mm
from ...optics.quick_modes import modes_of
from ..fitting.departures import ANGLES_DEG, Departures, Span
from ..fitting.noise import NoiseModel, NoiseSizes
from ..fitting.parameters import PARAMETERS
from ..fitting.solver import Evaluation
from .two_modes import Pieces

# Couplers that are drawn like the design's have tighter bends, and approach gains of their own.
OF_DESIGN = {"design_gain": "approach_gain", "design_gain_per_um": "approach_gain_per_um"}
# The laws are stated this far into the range of gaps, where most of the light crosses over.
_MIDDLE_OF_GAPS = 0.35
# The arms of some row must lie this far above each other for a law of depth to be fitted.
_SHALLOWEST_SPAN_UM = 19.0
_EXACT_GAPS = 7
# What two modes leave out: a share of (coupling / binding of a mode)³, a share of the imbalance
# (three times as much without a core), and an amount for the tight bends of the design.
_STRONG_PAIR, _IMBALANCE_SHARE, _DESIGN_MISS = 0.15, 0.05, 0.025
# The detuning by which the effect of scatter is probed.
_PROBE_PER_MM = 0.002
# Finite differences step by this share of a parameter's assumed size. A rate that passes through
# zero would give a wild derivative, so no step may change a rate by more than the second value.
_DIFFERENCE_STEP, _LARGEST_CHANGE = 1e-4, 1e-3
# ln(C · mm) is cut off here, so that a trial far from the truth cannot overflow.
_LARGEST_LOG_RATE = 5


class StructureModel:
    """Departures from `base`. With `exact`, the laws of `base` are those that its core gives."""

    names = (*PARAMETERS, *OF_DESIGN)

    def __init__(
        self, base: Process, pieces: Pieces, cross: Floats, tick: Callable[[], None], *, exact: bool
    ) -> None:
        self.base, self.pieces, self.cross, self.is_exact = base, pieces, cross, exact
        self._tick, rows = tick, pieces.rows
        closest_um, widest_um = self.gaps_um = (
            min(row.gap_um for row in rows),
            max(row.gap_um for row in rows),
        )
        speeds, depths_um = pieces.speed_mm_per_s, -pieces.place_um.imag
        self.span = Span(
            round(closest_um + _MIDDLE_OF_GAPS * (widest_um - closest_um), 1),
            (float(speeds.min()), float(speeds.max())),
            (round(float(depths_um.min()), 1), round(float(depths_um.max()), 1)),
        )
        self.has_depths = max(abs(row.a_y_um - row.b_y_um) for row in rows) > _SHALLOWEST_SPAN_UM
        self._like_design = np.array([row.purpose == "design" for row in rows])
        self._beyond_laws: dict[float, CubicSpline] = {}
        if exact:
            self._beyond_laws = self._what_the_core_adds()

    def departures(self, values: Floats, *, of_design: bool = False) -> Departures:
        amounts = dict(zip(self.names, values.tolist(), strict=True))
        if of_design:
            amounts |= {general: amounts[own] for own, general in OF_DESIGN.items()}
        return Departures(self.base, self.span, amounts)

    def straight_pairs(self, process: Process, gap_um: Floats, angle_deg: Floats) -> Floats:
        """ln C and the imbalance, with what the core has beyond the form of the laws."""
        separation_um = np.asarray(gap_um * np.exp(1j * np.radians(angle_deg)), dtype=complex)
        rates = np.log(process.coupling_per_mm(gap_um, angle_deg))
        by_laws = np.array([rates, imbalance_per_mm(process, separation_um)])
        return np.asarray(by_laws + self._beyond(gap_um, angle_deg))

    def _what_the_core_adds(self) -> dict[float, CubicSpline]:
        """By angle, the mode solver's ln C and imbalance less those of the laws, over the gap."""
        rows = self.pieces.rows
        gaps_um = np.geomspace(self.gaps_um[0], 1.4 * self.gaps_um[1], _EXACT_GAPS)
        modes, splines = modes_of(self.base, float(gaps_um[-1])), {}
        for angle in {row.angle_deg for row in rows} & {*ANGLES_DEG}:
            closest_um = min(
                r.gap_um for r in rows if r.angle_deg == angle and r.purpose != "design"
            )
            own_um = np.unique(gaps_um[gaps_um > 0.9 * closest_um].clip(min=closest_um))
            pairs = [modes.pair(gap, angle) for gap in own_um.tolist()]
            exact = np.array([(np.log(p.coupling_per_mm), p.imbalance_per_mm) for p in pairs]).T
            laws = self.straight_pairs(self.base, own_um, np.full(len(pairs), angle))
            splines[angle] = CubicSpline(own_um, exact - laws, axis=1)
        return splines

    def _beyond(self, gap_um: Floats, angle_deg: Floats) -> Floats:
        beyond = np.zeros((2, len(gap_um)))
        for angle, spline in self._beyond_laws.items():
            own = angle_deg == angle
            beyond[:, own] = spline(gap_um[own].clip(spline.x[0], spline.x[-1]))
            beyond[1, gap_um > spline.x[-1]] = 0
        return beyond

    def rates(self, values: Floats) -> Floats:
        """By piece: ln C, δ, and the part of δ that is the pair's imbalance."""
        pieces, glass = self.pieces, self.departures(values)
        process = glass.pair_process
        place_um, slope, bend = (
            each.real + 1j * glass.depth_scale * each.imag
            for each in (pieces.place_um, pieces.slope, pieces.bend_per_mm)
        )
        by_depth, level, vertical = glass.by_depth(-pieces.place_um.imag)
        detuning = glass.detuning_at(pieces.speed_mm_per_s) + by_depth
        pairs = place_um[1] - place_um[0], slope[1] - slope[0], detuning.mean(axis=0)
        rate = process.pair_rates(*pairs)[0]
        if (own := self._like_design[pieces.row_of]).any():
            of_design = self.departures(values, of_design=True).pair_process
            rate[own] = of_design.pair_rates(*(each[own] for each in pairs))[0]
        angles = np.array([row.angle_deg for row in pieces.rows])[pieces.row_of]
        beyond = self._beyond(abs(pairs[0]), angles)
        log_rate = np.log(rate.clip(min=1e-30)) + beyond[0]
        log_rate += (level + vertical * np.sin(np.radians(angles)) ** 2).mean(axis=0)
        detuning += terms.slope_shift(process.wavenumber_per_um, abs(slope) ** 2)
        detuning += terms.bend_shift(gains_of(process), bend.real**2, bend.imag**2)
        unequal = -(imbalance_per_mm(process, pairs[0]) + beyond[1]) / 2
        return np.array([log_rate, (detuning[0] - detuning[1]) / 2 + unequal, unequal])

    def linearise(self, values: Floats, free: Bools) -> None:
        """The rates are linear in nearly all parameters, so their derivatives serve many steps."""
        self._origin, self._rates_there = values.copy(), self.rates(values)
        self._derivatives = np.zeros((2, self._rates_there.shape[1], len(values)))
        for number in np.flatnonzero(free):
            name = self.names[number]
            step = _DIFFERENCE_STEP * PARAMETERS[OF_DESIGN.get(name, name)].assumed
            change = (
                self.rates(values + step * (np.arange(len(values)) == number)) - self._rates_there
            )
            self._derivatives[..., number] = (
                change[:2].clip(-_LARGEST_CHANGE, _LARGEST_CHANGE) / step
            )
        self._tick()

    def _rates_at(self, trials: Floats) -> tuple[Floats, Floats]:
        """C and δ as [trial, piece]."""
        changes = (trials - self._origin) @ self._derivatives.swapaxes(1, 2)
        log_rate, delta = self._rates_there[:2, None] + changes
        return np.exp(log_rate.clip(max=_LARGEST_LOG_RATE)), delta

    def residuals(self, trials: Floats) -> Floats:
        return np.asarray(abs(self.pieces.light(*self._rates_at(trials))[1][-1]) ** 2 - self.cross)

    def evaluate(self, values: Floats, free: Bools) -> Evaluation:
        pieces, (rate, delta) = self.pieces, (each[0] for each in self._rates_at(values[None]))
        self._turns_rad = rate * pieces.length_mm
        fitted, by_log, by_delta = pieces.cross_fractions(rate, delta)
        jacobian = free * pieces.summed(
            by_log[:, None] * self._derivatives[0] + by_delta[:, None] * self._derivatives[1]
        )
        probes = delta + np.array([[-_PROBE_PER_MM], [_PROBE_PER_MM]])
        lower, higher = abs(pieces.light(np.stack([rate] * 2), probes)[1][-1]) ** 2

        process = self.base
        per_binding_mm = 2 * process.wavenumber_per_um * process.law_at(0).decay_um ** 2 / 1000
        strength = _STRONG_PAIR * pieces.summed(abs(by_log) * (rate * per_binding_mm) ** 3)
        share = _IMBALANCE_SHARE * (1 if self.is_exact else 3)
        left_out = (strength + _DESIGN_MISS * self._like_design) ** 2
        left_out += (share * pieces.summed(by_delta * self._rates_there[2])) ** 2

        patterns = reading_patterns((fitted + self.cross) / 2)
        # δ is half the difference of two waveguides' errors.
        patterns[-2] = ((higher - lower) / (2 * _PROBE_PER_MM)) ** 2 / 2
        patterns[-1] = pieces.summed(by_log) ** 2
        curvature = (higher + lower - 2 * fitted) / _PROBE_PER_MM**2
        noise = NoiseModel(patterns, left_out, np.ones(len(fitted), dtype=bool), curvature)
        return Evaluation(fitted - self.cross, jacobian, noise)

    def phase_uncertainty_rad(self, covariance: Floats) -> Floats:
        """Of ∫C dz, and of ∫δ dz between where the light begins and ends to cross over."""
        pieces, turns = self.pieces, self._turns_rad
        done = np.cumsum(turns / pieces.summed(turns)[pieces.row_of]) - pieces.row_of
        between_mm = (abs(done - 0.5) < 0.45) * pieces.length_mm
        variance = np.zeros(len(pieces.rows))
        for weights, derivatives in zip((turns, between_mm), self._derivatives, strict=True):
            gradient = pieces.summed(weights[:, None] * derivatives)
            variance += ((gradient @ covariance) * gradient).sum(axis=1)
        return np.sqrt(variance)

    def turn_of(self, row: int, covariance: Floats) -> tuple[float, float]:
        """∫C dz of one row as it was evaluated last, and its standard error."""
        turns = self._turns_rad * (self.pieces.row_of == row)
        gradient = turns @ self._derivatives[0]
        return float(turns.sum()), math.sqrt(gradient @ covariance @ gradient)


def reading_patterns(cross: Floats) -> Floats:
    """The `NoiseModel.patterns` of cross fractions that each come from two readings of power."""
    patterns = np.zeros((len(NoiseSizes._fields), len(cross)))
    patterns[0], patterns[1] = 2 * (cross * (1 - cross)) ** 2, 1
    return patterns
