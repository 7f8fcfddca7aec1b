"""A process with departures from it: the formula of each parameter in `parameters.py`.

With d for a pair's gap, θ for its angle, h for the depth below the middle in 100 µm, and u for the
fractional slowdown of the writing,

    ln C     += coupling(θ) + level(θ) − steepness(θ) · d + curvature(θ) / d + a polynomial in h
    detuning  = (1 + detuning) · law(u + speed_curve · u² + …) + Σ speedₙ · Qₙ(u)
                + gradient · h + curve · h² + Σ depthₙ · Pₙ(h) + drift · (place in the order)

Pₙ are Legendre polynomials over the measured depths. Qₙ are polynomials in ln of the speed that are
orthogonal over the measured speeds, to each other and to the straight line.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...base.arrays import Floats
from ...glass.angles import is_signed, with_mirror_images
from ...glass.laws import Corrections, CouplingLaw
from ...glass.process import Process
from ...glass.uneven import DepthLaw, Imbalance, OrderShift, SpeedLaw
from ...optics.derive import law_with, process_at_wavelength
from .parameters import DIRECTIONS

# A law is corrected at these angles, and is straight between them. A tall core's law bends most
# near 70°. Where the diagonals differ, 22.5° is added to follow the sine.
ANGLES_DEG = (0.0, 45.0, 70.0, 90.0)
_EVEN_SHAPES = ((1, 1, 1, 1), (-1, 0, 0.75, 1), (0, 1, 0, 0), (0, 0, 1, 0))
_SIGNED_ANGLES_DEG = (-70.0, -45.0, -22.5, 0.0, 22.5, 45.0, 70.0, 90.0)
_ANGLE_TERMS, _FIRST_ODD_TERM = 6, 4
# A table with this many points on each side of its middle follows a curve to 1e-4 of its range.
_POINTS_PER_SIDE = 19
# An asymmetric core's imbalance decays in about this share of its coupling's decay length.
_IMBALANCE_DECAY_SHARE = 0.6
# No effect of a neighbour falls off faster than a core's edge, or reaches across a lattice.
_DECAY_RANGE_UM = (0.5, 30.0)
# The layout model takes the modes to overlap only where a law's shift has a slope. This one is
# too small to change anything else.
_TOKEN_SHIFT_SLOPE_MM_PER_UM = -1e-7
_ADDED_CORRECTIONS = (
    "approach_gain_per_um",
    "passing_gain",
    "detuning_gain_mm",
    "shift_linear",
    "shift_quadratic_mm",
    "bend_phase_mm",
    "vertical_bend_phase_mm",
)
_BY_DEPTH = ("gradient_per_mm", "coupling_gradient", "vertical_coupling_gradient")
_CURVED_BY_DEPTH = ("depth_curve_per_mm", "coupling_curve", "vertical_coupling_curve")


class Span(NamedTuple):
    """Where the data lie. The series are centred on these values, and scaled to these ranges."""

    gap_um: float
    speeds_mm_per_s: tuple[float, float]
    depths_um: tuple[float, float]


def angle_shapes(angle_deg: Floats) -> Floats:
    """[term, angle] of a series over the angle. Each term reaches ±1."""
    even = [np.interp(abs(angle_deg), ANGLES_DEG, shape) for shape in _EVEN_SHAPES]
    return np.array([*even, *(np.sin(n * np.radians(angle_deg)) for n in (2, 4))])


def as_factor(name: str, amount: float) -> float:
    """The factor that users see for one of `FACTORS`. The speed law's may change its sign."""
    return 1 + amount if name == "detuning" else float(np.exp(amount))


def as_amount(name: str, factor: float) -> float:
    """The inverse of `as_factor`."""
    return factor - 1 if name == "detuning" else float(np.log(factor))


class Departures:
    """`amounts` of the parameters by name, on top of `base`. Those not named are 0."""

    def __init__(self, base: Process, span: Span, amounts: Mapping[str, float]) -> None:
        self.span, self.amounts = span, defaultdict(float, amounts)
        if amount := self.amounts["wavelength"]:
            base = process_at_wavelength(base, base.wavelength_um * as_factor("wavelength", amount))
        self.base = base

    @cached_property
    def process(self) -> Process:
        """With all departures. It raises an `InputError` if they give no valid process."""
        changes = self._speed_keys() | self._depth_keys()
        if drift := self.amounts["drift_per_mm"]:
            changes["drift_per_mm"] = (self.base.drift_per_mm or 0) + drift
        return self.pair_process.replace(**changes) if changes else self.pair_process

    @property
    def rounded_process(self) -> Process:
        """The same with as many digits as a process file needs, in the tables that have changed."""
        changed = {key for key, value in self.process if value != getattr(self.base, key)}
        table = self.process.as_table()
        # The speed law gives its own slope.
        keys = changed & table.keys() - ({"detuning_per_mm"} if self.process.speed_law else set())
        return self.process.replace(**{key: _rounded(table[key]) for key in keys})

    @cached_property
    def pair_process(self) -> Process:
        """With only the departures of a pair's laws, which are valid for any amounts."""
        tables = {
            "coupling": self._laws(),
            "corrections": self._corrections(),
            "imbalance": self._imbalance(),
            "order_shift": self._order_shift(),
        }
        changes = {key: table for key, table in tables.items() if table}
        return self.base.replace(**changes) if changes else self.base

    @property
    def depth_scale(self) -> float:
        return (self.base.depth_scale or 1) * (1 + self.amounts["depth_stretch"])

    def detuning_at(self, speed_mm_per_s: Floats) -> Floats:
        """From the writing speed, in 1/mm."""
        nominal, curve = self.base.writing_speed_mm_per_s, self.amounts["speed_curve"]
        slowdown = 1 - speed_mm_per_s / nominal
        if curve:
            # An exponential stays monotonic at every speed, which a parabola would not.
            slowdown = np.expm1(2 * curve * slowdown) / (2 * curve)
        detuning = (1 + self.amounts["detuning"]) * self.base.detuning_at(nominal * (1 - slowdown))
        if (series := self._series("speed", 2, 6)).any():
            slowest, fastest = (speed / nominal for speed in self.span.speeds_mm_per_s)
            terms = _speed_terms((speed_mm_per_s / nominal).clip(slowest, fastest))
            detuning += np.tensordot(_orthogonal_speed_terms(slowest, fastest) @ series, terms, 1)
        return np.asarray(detuning)

    def by_depth(self, depth_um: Floats) -> Floats:
        """What is added to the detuning, to ln C of all pairs, and to ln C of vertical ones."""
        (top_um, bottom_um), middle_um = self.span.depths_um, np.mean(self.span.depths_um)
        below = (depth_um - middle_um) / 100
        inside = (depth_um.clip(top_um, bottom_um) - middle_um) / 100
        # Beyond the measured depths, the parabola goes on straight.
        squared = inside * (2 * below - inside)
        added = np.array(
            [
                self.amounts[slope] * below + self.amounts[curve] * squared
                for slope, curve in zip(_BY_DEPTH, _CURVED_BY_DEPTH, strict=True)
            ]
        )
        if (series := self._series("depth", 0, 6)).any():
            place = 200 * inside / (bottom_um - top_um)
            added[0] += legendre.legval(place, series) - legendre.legval(0, series)
        return added

    def _series(self, stem: str, first: int = 0, stop: int = _ANGLE_TERMS) -> Floats:
        return np.array([self.amounts[f"{stem}_{n}"] for n in range(first, stop)])

    def _laws(self) -> Sequence[CouplingLaw] | None:
        stems = "level", "steepness", "curvature", "shift"
        series, slope = [self._series(stem) for stem in stems], self.amounts["shift_mm_per_um"]
        by_direction = tuple(self.amounts[name] for name in DIRECTIONS)
        if np.any(series) or slope:
            as_tuples = tuple(tuple(each) for each in series)
            return _corrected_laws(self.base, self.span.gap_um, by_direction, as_tuples, slope)
        return _scaled_laws(self.base, by_direction) if any(by_direction) else None

    def _corrections(self) -> Corrections | None:
        added = {key: self.amounts[key] for key in _ADDED_CORRECTIONS}
        added["approach_gain"] = (
            self.amounts["approach_gain"] - added["approach_gain_per_um"] * self.span.gap_um
        )
        if not any(added.values()):
            return None
        gains = self.base.corrections or Corrections()
        changed = {key: getattr(gains, key) + value for key, value in added.items()}
        changed["approach_gain"] = np.clip(changed["approach_gain"], -1e5, 1e5)
        return gains.replace(**changed)

    def _imbalance(self) -> Imbalance | None:
        level, diagonal, vertical, log_decay = added = [
            self.amounts[f"imbalance_{key}"] for key in ("level", "diagonal", "vertical", "decay")
        ]
        if not (any(added[:3]) or (log_decay and self.base.imbalance)):
            return None
        decay_um = _IMBALANCE_DECAY_SHARE * self.base.law_at(0).decay_um
        own = self.base.imbalance or Imbalance(gap_um=self.span.gap_um, decay_um=decay_um)
        at_45 = own.vertical_per_mm / 4 if own.diagonal_per_mm is None else own.diagonal_per_mm
        return own.replace(
            level_per_mm=own.level_per_mm + level,
            # In cores with a lobe, a diagonal pair has about a twelfth of a vertical one's.
            diagonal_per_mm=at_45 + diagonal + vertical / 12,
            vertical_per_mm=own.vertical_per_mm + vertical,
            decay_um=_longer_decay_um(own.decay_um, log_decay),
        )

    def _order_shift(self) -> OrderShift | None:
        series, log_decay = self._series("order_shift"), self.amounts["order_shift_decay"]
        if not (series.any() or (log_decay and self.base.order_shift)):
            return None
        own = self.base.order_shift or OrderShift(
            gap_um=self.span.gap_um, decay_um=self.base.law_at(0).decay_um, later_per_mm=0
        )
        angles = _table_angles(own.angles_deg or (0.0,), signed=any(series[_FIRST_ODD_TERM:]))
        later, earlier = own.shifts_at(own.gap_um, angles)
        return own.replace(
            angles_deg=angles.tolist(),
            later_per_mm=(later + series @ angle_shapes(angles)).tolist(),
            earlier_per_mm=earlier.tolist() if earlier.any() else 0,
            decay_um=_longer_decay_um(own.decay_um, log_decay),
        )

    def _speed_keys(self) -> dict[str, object]:
        base, amount = self.base, self.amounts["detuning"]
        curved = self.amounts["speed_curve"] or self._series("speed", 2, 6).any()
        if not (curved and base.detuning_per_mm):
            return {"detuning_per_mm": base.detuning_per_mm * (1 + amount)} if amount else {}
        nominal = base.writing_speed_mm_per_s
        ends = *base.speed_range_mm_per_s, *self.span.speeds_mm_per_s
        sides = min(*ends, 0.99 * nominal), max(*ends, 1.01 * nominal)
        speeds = np.unique([np.geomspace(nominal, end, _POINTS_PER_SIDE).round(6) for end in sides])
        detunings = self.detuning_at(speeds).round(9)
        law = SpeedLaw(speeds_mm_per_s=speeds.tolist(), detunings_per_mm=detunings.tolist())
        return {"speed_law": law}

    def _depth_keys(self) -> dict[str, object]:
        keys: dict[str, object] = {}
        if self.amounts["depth_stretch"]:
            keys["depth_scale"] = self.depth_scale
        curved = self._series("depth").any() or any(self.amounts[n] for n in _CURVED_BY_DEPTH)
        if not (curved or any(self.amounts[name] for name in _BY_DEPTH)):
            return keys
        span_um = self.span.depths_um
        law = self.base.depth_law or DepthLaw(depths_um=span_um, detunings_per_mm=(0, 0))
        points_um = np.linspace(*span_um, 2 * _POINTS_PER_SIDE - 1 if curved else 2)
        depths_um = np.union1d(law.depths_um, points_um.round(2 if curved else 6))
        detunings, level, vertical = self.by_depth(depths_um)
        level += law.log_coupling_at(depths_um)
        vertical += law.log_coupling_at(depths_um, 90) - law.log_coupling_at(depths_um)
        keys["depth_law"] = DepthLaw(
            depths_um=depths_um.tolist(),
            detunings_per_mm=(law.detuning_at(depths_um) + detunings).round(9).tolist(),
            coupling_factors=np.exp(level).round(9).tolist() if level.any() else None,
            vertical_coupling_factors=np.exp(vertical).round(9).tolist()
            if vertical.any()
            else None,
        )
        return keys


def _rounded(entry: object) -> object:
    """A number, or lists and tables of them, to six significant digits."""
    if isinstance(entry, dict):
        return {key: _rounded(value) for key, value in entry.items()}
    if isinstance(entry, list | tuple):
        return [_rounded(value) for value in entry]
    return float(f"{entry:.6g}") if isinstance(entry, float) else entry


def _longer_decay_um(decay_um: float, log_factor: float) -> float:
    return float(np.clip(decay_um * np.exp(log_factor), *_DECAY_RANGE_UM))


def _table_angles(own_deg: tuple[float, ...], *, signed: bool) -> Floats:
    """The angles of a table that holds its `own_deg` and those at which it is corrected."""
    if not (signed or is_signed(own_deg)):
        return np.union1d(own_deg, ANGLES_DEG)
    angles = np.union1d(with_mirror_images(own_deg), _SIGNED_ANGLES_DEG)
    return np.asarray(angles[angles > -90])


@lru_cache(maxsize=4)
def _laws_at(base: Process, angles_deg: tuple[float, ...]) -> list[CouplingLaw]:
    return [base.law_at(angle) for angle in angles_deg]


@lru_cache(maxsize=16)
def _scaled_laws(base: Process, log_factors: tuple[float, ...]) -> tuple[CouplingLaw, ...]:
    factors = zip(DIRECTIONS.values(), np.exp(log_factors).tolist(), strict=True)
    return base.scaled_coupling(dict(factors)).coupling


@lru_cache(maxsize=16)
def _corrected_laws(
    base: Process,
    gap_um: float,
    log_factors: tuple[float, ...],
    series: tuple[tuple[float, ...], ...],
    shift_slope: float,
) -> list[CouplingLaw]:
    """Each of level, steepness and curvature leaves the other two as they are at `gap_um`."""
    coefficients = np.array(series)
    own_deg = tuple(base.law_terms.angle_deg.tolist())
    angles = _table_angles(own_deg, signed=any(coefficients[:, _FIRST_ODD_TERM:].flat))
    laws = []
    for law, (level, steepness, near, shift) in zip(
        _laws_at(base, tuple(angles.tolist())),
        (coefficients @ angle_shapes(angles)).T.tolist(),
        strict=True,
    ):
        level += np.interp(abs(law.angle_deg), list(DIRECTIONS.values()), log_factors)
        level += steepness * gap_um - 2 * near / gap_um
        law = law_with(law, level, steepness - near / gap_um**2, near)
        if coefficients[3].any() or shift_slope:
            law = law.replace(
                shift_mm=(law.shift_mm or 0) + shift + shift_slope * (law.gap_um - gap_um),
                shift_mm_per_um=(law.shift_mm_per_um or _TOKEN_SHIFT_SLOPE_MM_PER_UM) + shift_slope,
            )
        laws.append(law)
    return laws


def _speed_terms(shares: Floats) -> Floats:
    """Of the speed over the nominal one. Powers of the logarithm follow 1/v as well as v."""
    return np.array([1 - shares, *(np.log(shares) ** n for n in range(2, 6))])


@lru_cache(maxsize=8)
def _orthogonal_speed_terms(slowest: float, fastest: float) -> Floats:
    """Sums of `_speed_terms` that are orthogonal over the range, and to the straight line."""
    if slowest == fastest:
        return np.zeros((5, 4))
    columns, triangle = np.linalg.qr(_speed_terms(np.linspace(slowest, fastest, 50)).T)
    return np.asarray(np.linalg.pinv(triangle) / abs(columns).max(axis=0))[:, 1:]
