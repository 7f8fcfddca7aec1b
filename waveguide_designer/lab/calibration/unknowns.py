"""What the fit of a whole test chip varies, as departures from a process, and how far each may go.

The vector of unknowns is in units of those spreads, so that 0 is the process itself and the prior
is a standard normal.
"""

from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicSpline

from ...base.arrays import Floats
from ...glass import terms
from ...glass.laws import Corrections, CouplingLaw
from ...glass.process import Process
from ...glass.rates import gains_of, imbalance_per_mm
from ...glass.uneven import DepthLaw, Imbalance, SpeedLaw
from ...optics.derive import law_with, significant
from ...optics.quick_modes import modes_of
from .two_modes import Pieces

ANGLES_DEG = (0.0, 45.0, 70.0, 90.0)
# Each column is one way in which a law can differ between those angles. The first is no way.
_BY_ANGLE = np.array([[1, -0.2, 0, 0], [1, 0, 0.1, 0], [1, 0.15, 0, 0.1], [1, 0.2, 0, 0]])
# The spreads around a core that was fitted. A mere guess gets the wider ones below.
_SPREADS = {
    "level": (0.1,) * 4,
    "steepness": (0.03,) * 4,
    "near": (1.5, 3, 3, 3),
    "imbalance": (0.01, 0.01, 0.05, 0.15),
    "speed": (0.3,),
    "speed curve": (0.1, 0.03, 0.01, 0.004),
    "depth": (0.3, 0.04, 0.012, 0.005, 0.003),
    "depth coupling": (0.05, 0.05, 0.01, 0.01),
    "depth scale": (0.03,),
    "detuning gain": (0.15,),
    "approach": (4e3, 500.0),
    "design's approach": (8e3, 1e3),
}
_GUESSED = {
    "level": (0.8, 1.2, 0.8, 0.5),
    "steepness": (0.12, 0.1, 0.1, 0.1),
    "near": (5, 8, 5, 5),
    "imbalance": (0.01, 0.04, 0.3, 0.25),
    "detuning gain": (0.2,),
}
# Rows must span this much for a law of depth to be fitted.
_SHALLOWEST_SPAN_UM = 19.0
_TABLE_POINTS = 19
_EXACT_GAPS = 7


class Unknowns:
    """Departures from `base`. With `exact`, the laws of `base` are those that its core gives."""

    def __init__(self, base: Process, pieces: Pieces, *, exact: bool) -> None:
        self.base, self.pieces, self.is_exact = base, pieces, exact
        rows, nominal = pieces.rows, base.writing_speed_mm_per_s
        gaps_um = [row.gap_um for row in rows]
        self.gaps_um = min(gaps_um), max(gaps_um)
        self.middle_gap_um = round(self.gaps_um[0] + 0.35 * (self.gaps_um[1] - self.gaps_um[0]), 1)
        speeds, depths_um = pieces.speed_mm_per_s, -pieces.place_um.imag
        self.speeds = float(speeds.min()), float(speeds.max())
        self.depths_um = round(float(depths_um.min()), 1), round(float(depths_um.max()), 1)
        parted_um = max(abs(row.a_y_um - row.b_y_um) for row in rows)
        self.has_depths = parted_um > _SHALLOWEST_SPAN_UM
        self._like_design = np.array([row.purpose == "design" for row in rows])[pieces.row_of]

        spreads = {
            key: np.array(each) for key, each in (_SPREADS | ({} if exact else _GUESSED)).items()
        }
        spreads["speed"] += 2 * abs(base.detuning_per_mm)
        unmeasured = ["depth", "depth coupling", "depth scale"] * (not self.has_depths)
        unmeasured += ["speed", "speed curve"] * (self.speeds == (nominal, nominal))
        # Only interferometers tell a curve from a line.
        unmeasured += ["speed curve"] * (not any(row.purpose == "speed" for row in rows))
        for key in unmeasured:
            spreads[key] = 0 * spreads[key]
        ends = [0, *accumulate(map(len, spreads.values()))]
        self.at = {key: np.arange(*ends[n : n + 2]) for n, key in enumerate(spreads)}
        self.spreads = np.concatenate(list(spreads.values()))
        self._exact = self._beyond_the_laws() if exact else None

    def of(self, values: Floats, key: str) -> Floats:
        return np.asarray((values * self.spreads)[self.at[key]])

    def static_process(self, values: Floats, approach: str = "approach") -> Process:
        """`base` with the laws of a pair changed. Speed and depth are left to `uneven_keys`."""
        base, gap_um = self.base, self.middle_gap_um
        departures = (tuple(self.of(values, key)) for key in ("level", "steepness", "near"))
        laws = _laws_with(base, gap_um, *departures)
        own = base.imbalance or Imbalance(gap_um=gap_um, decay_um=0.6 * base.coupling[0].decay_um)
        level, diagonal, vertical, slower = self.of(values, "imbalance").tolist()
        imbalance = own.replace(
            level_per_mm=own.level_per_mm + level,
            diagonal_per_mm=(own.diagonal_per_mm or 0) + diagonal + vertical / 12,
            vertical_per_mm=own.vertical_per_mm + vertical,
            decay_um=own.decay_um * np.exp(slower),
        )
        gains, (gain, per_um) = base.corrections or Corrections(), self.of(values, approach)
        gains = gains.replace(
            approach_gain=np.clip(gain - per_um * gap_um, -1e5, 1e5),
            approach_gain_per_um=per_um,
            detuning_gain_mm=gains.detuning_gain_mm + self.of(values, "detuning gain")[0],
        )
        return base.replace(coupling=laws, imbalance=imbalance, corrections=gains)

    def by_speed(self, values: Floats, speed_mm_per_s: Floats) -> Floats:
        """The detuning in 1/mm."""
        shares = speed_mm_per_s / self.base.writing_speed_mm_per_s
        line = (self.base.detuning_per_mm + self.of(values, "speed")[0]) * (1 - shares)
        weights = self._speed_curves @ self.of(values, "speed curve")
        return np.asarray(line + np.tensordot(weights, _speed_terms(shares), 1))

    @cached_property
    def _speed_curves(self) -> Floats:
        """Sums of `_speed_terms` that are orthogonal over the range, and to the straight line."""
        if self.speeds[0] == self.speeds[1]:
            return np.zeros((5, 4))
        shares = np.linspace(*self.speeds, 50) / self.base.writing_speed_mm_per_s
        columns, triangle = np.linalg.qr(_speed_terms(shares).T)
        return np.asarray(np.linalg.pinv(triangle) / abs(columns).max(axis=0))[:, 1:]

    def by_depth(self, values: Floats, depth_um: Floats) -> Floats:
        """The detuning in 1/mm, and ln of the factors on all couplings and on vertical ones."""
        top_um, bottom_um = self.depths_um
        place = (2 * depth_um - top_um - bottom_um) / max(bottom_um - top_um, 1)
        series = [0, *self.of(values, "depth")]
        level, vertical, level_curve, vertical_curve = self.of(values, "depth coupling")
        return np.array(
            [
                legendre.legval(place, series) - legendre.legval(0, series),
                place * (level + level_curve * place),
                place * (vertical + vertical_curve * place),
            ]
        )

    def depth_scale(self, values: Floats) -> float:
        return 1 + float(self.of(values, "depth scale")[0])

    def uneven_keys(self, values: Floats) -> dict[str, object]:
        """The keys of a process for speed and depth, where they depart from an even glass."""

        def rounded(column: Floats) -> tuple[float, ...]:
            return tuple(column.round(6).tolist())

        slope = significant(self.base.detuning_per_mm + self.of(values, "speed")[0])
        keys: dict[str, object] = {"detuning_per_mm": slope}
        if self.of(values, "speed curve").any():
            speeds = np.unique(np.geomspace(*self.speeds, 2 * _TABLE_POINTS).round(5))
            detunings = rounded(self.by_speed(values, speeds))
            keys = {
                "speed_law": SpeedLaw(speeds_mm_per_s=speeds.tolist(), detunings_per_mm=detunings)
            }
        depths_um = np.linspace(*self.depths_um, _TABLE_POINTS).round(2)
        detunings_per_mm, level, vertical = self.by_depth(values, depths_um)
        if detunings_per_mm.any() or level.any():
            keys["depth_law"] = DepthLaw(
                depths_um=depths_um.tolist(),
                detunings_per_mm=rounded(detunings_per_mm),
                coupling_factors=rounded(np.exp(level)) if level.any() else None,
                vertical_coupling_factors=rounded(np.exp(vertical)) if level.any() else None,
            )
        if self.depth_scale(values) != 1:
            keys["depth_scale"] = significant(self.depth_scale(values))
        return keys

    def straight_pairs(self, process: Process, gap_um: Floats, angle_deg: Floats) -> Floats:
        """ln C and the imbalance, with what the core has beyond the form of the laws."""
        separation_um = np.asarray(gap_um * np.exp(1j * np.radians(angle_deg)), dtype=complex)
        rates = np.log(process.coupling_per_mm(gap_um, angle_deg))
        by_laws = np.array([rates, imbalance_per_mm(process, separation_um)])
        return np.asarray(by_laws + self._beyond(gap_um, angle_deg))

    def _beyond_the_laws(self) -> dict[float, CubicSpline]:
        gaps_um = np.geomspace(self.gaps_um[0], 1.4 * self.gaps_um[1], _EXACT_GAPS)
        modes, splines = modes_of(self.base, float(gaps_um[-1])), {}
        self._exact = None
        for angle in {row.angle_deg for row in self.pieces.rows} & {*ANGLES_DEG}:
            own_um = gaps_um[gaps_um > 0.9 * self._closest_um(angle)].clip(
                min=self._closest_um(angle)
            )
            pairs = [modes.pair(gap, angle) for gap in np.unique(own_um).tolist()]
            exact = np.array([(np.log(p.coupling_per_mm), p.imbalance_per_mm) for p in pairs]).T
            laws = self.straight_pairs(self.base, np.unique(own_um), np.full(len(pairs), angle))
            splines[angle] = CubicSpline(np.unique(own_um), exact - laws, axis=1)
        return splines

    def _closest_um(self, angle_deg: float) -> float:
        rows = self.pieces.rows
        return min(r.gap_um for r in rows if r.angle_deg == angle_deg and r.purpose != "design")

    def _beyond(self, gap_um: Floats, angle_deg: Floats) -> Floats:
        beyond = np.zeros((2, len(gap_um)))
        for angle, spline in (self._exact or {}).items():
            own = angle_deg == angle
            beyond[:, own] = spline(gap_um[own].clip(spline.x[0], spline.x[-1]))
            beyond[1, gap_um > spline.x[-1]] = 0
        return beyond

    def rates(self, values: Floats) -> Floats:
        """By piece: ln C, δ, and the part of δ that is the pair's imbalance."""
        pieces, process, scale = self.pieces, self.static_process(values), self.depth_scale(values)
        place_um, slope, bend = (
            each.real + 1j * scale * each.imag
            for each in (pieces.place_um, pieces.slope, pieces.bend_per_mm)
        )
        by_depth, level, vertical = self.by_depth(values, -pieces.place_um.imag)
        detuning = self.by_speed(values, pieces.speed_mm_per_s) + by_depth
        separation_um, approach = place_um[1] - place_um[0], slope[1] - slope[0]
        rate = process.pair_rates(separation_um, approach, detuning.mean(axis=0))[0]
        if (own := self._like_design).any():
            rate[own] = self.static_process(values, "design's approach").pair_rates(
                separation_um[own], approach[own], detuning.mean(axis=0)[own]
            )[0]
        angles = np.array([row.angle_deg for row in pieces.rows])[pieces.row_of]
        beyond = self._beyond(abs(separation_um), angles)
        log_rate = np.log(rate.clip(min=1e-30)) + beyond[0]
        log_rate += (level + vertical * np.sin(np.radians(angles)) ** 2).mean(axis=0)
        detuning += terms.slope_shift(process.wavenumber_per_um, abs(slope) ** 2)
        detuning += terms.bend_shift(gains_of(process), bend.real**2, bend.imag**2)
        unequal = -(imbalance_per_mm(process, separation_um) + beyond[1]) / 2
        return np.array([log_rate, (detuning[0] - detuning[1]) / 2 + unequal, unequal])


@lru_cache(maxsize=16)
def _laws_with(base: Process, gap_um: float, *departures: tuple[float, ...]) -> list[CouplingLaw]:
    """Each of level, steepness and curvature leaves the others as they are at `gap_um`."""
    laws = []
    for law in _laws_of(base):
        level, steepness, near = (
            float(np.interp(law.angle_deg, ANGLES_DEG, _BY_ANGLE @ each)) for each in departures
        )
        level += steepness * gap_um - 2 * near / gap_um
        laws.append(law_with(law, level, steepness - near / gap_um**2, near))
    return laws


@lru_cache(maxsize=4)
def _laws_of(base: Process) -> list[CouplingLaw]:
    return [base.law_at(a) for a in sorted({*ANGLES_DEG, *base.law_terms.angle_deg.tolist()})]


def _speed_terms(shares: Floats) -> Floats:
    """Of the speed over the nominal one. Powers of the logarithm follow 1/v as well as v."""
    return np.array([1 - shares, *(np.log(shares) ** n for n in range(2, 6))])
