"""The tables of a process that say how its glass departs from a uniform one."""

from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..base.arrays import Floats, extended
from ..base.settings import Number, Positive, Settings
from ..errors import InputError
from .angles import closed_table, refuse_repeated_angles, values_at

_Detuning = Annotated[Number, Field(ge=-1000, le=1000)]
_Angle = Annotated[Number, Field(ge=-90, le=90)]
_Depth = Annotated[Number, Field(ge=0, le=1e5)]
_Factors = tuple[Annotated[Number, Field(ge=0.1, le=10)], ...]
_ROWS = Field(min_length=2, max_length=200)
# A straight line between so many points follows any smooth law to 1e-7 of its range.
_CURVE_POINTS = 4001


def _check_columns(table: Settings, rising: str) -> None:
    places = getattr(table, rising)
    for key, column in table:
        if column is not None and len(column) != len(places):
            raise InputError(
                f"{key} has {len(column)} values, but {rising} has {len(places)}. "
                "Give one for each."
            )
    for earlier, later in pairwise(places):
        if later <= earlier:
            raise InputError(
                f"{rising} has {later:g} after {earlier:g}. List them in rising order, each once."
            )


class SpeedLaw(Settings):
    """The propagation constant against the writing speed, as a smooth curve through points.

    Only differences count, from the value at the nominal speed. Beyond its ends the curve goes on
    straight.

    Parameters
    ----------
    speeds_mm_per_s : sequence of float
        In rising order.
    detunings_per_mm : sequence of float
        One for each speed. They must fall all the way, or rise all the way.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> law = {"speeds_mm_per_s": [0.5, 1.25, 2], "detunings_per_mm": [0.6, 0, -0.3]}
    >>> process = wd.Process.preset("fused-silica-633", speed_law=law)
    >>> round(process.speed_for(0.6), 6)
    0.5
    """

    speeds_mm_per_s: Annotated[tuple[Positive, ...], _ROWS]
    detunings_per_mm: tuple[_Detuning, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_columns(self, "speeds_mm_per_s")
        changes = np.sign(np.diff(self.detunings_per_mm))
        if (turns := np.flatnonzero(changes * changes[0] <= 0)).size:
            raise InputError(
                f"detunings_per_mm turns back or is level at {self.speeds_mm_per_s[turns[0]]:g} "
                "mm/s, so a detuning would have no single speed. Keep to a range in which it is "
                "monotonic."
            )
        return self


@lru_cache(maxsize=64)
def speed_curve(law: SpeedLaw, nominal_mm_per_s: float) -> tuple[Floats, Floats]:
    """Close speeds and their detunings, which are zero at the nominal speed."""
    from scipy.interpolate import PchipInterpolator

    known, values = np.array(law.speeds_mm_per_s), np.array(law.detunings_per_mm)
    speeds = np.linspace(known[0], known[-1], _CURVE_POINTS)
    # A trace of the straight line keeps the curve from ending level, where it has no inverse.
    detunings = PchipInterpolator(known, values)(speeds) * (1 - 1e-6)
    detunings += 1e-6 * np.interp(speeds, known, values)
    return speeds, detunings - extended(nominal_mm_per_s, speeds, detunings)


def slope_of(law: SpeedLaw, nominal_mm_per_s: float) -> float:
    """The detuning per fractional slowdown, at the nominal speed."""
    slower, faster = extended(
        nominal_mm_per_s * np.array([0.999, 1.001]), *speed_curve(law, nominal_mm_per_s)
    )
    return float(f"{(slower - faster) / 0.002:.5g}")


class DepthLaw(Settings):
    """How waveguides change with their depth below the surface, as it is drawn.

    Each column is straight between its points, and goes on straight beyond them.

    Parameters
    ----------
    depths_um : sequence of float
        In rising order.
    detunings_per_mm : sequence of float
        The change of the propagation constant. It acts on couplings as that from the speed does.
    coupling_factors : sequence of float, optional
        What comes on top of that, for a pair at this depth.
    vertical_coupling_factors : sequence of float, optional
        A further factor for a vertical pair. A pair at the angle θ has its power sin²θ.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> law = wd.DepthLaw(depths_um=[200, 500], detunings_per_mm=[0, -0.12])
    >>> float(law.detuning_at(350))
    -0.06
    """

    depths_um: Annotated[tuple[_Depth, ...], _ROWS]
    detunings_per_mm: tuple[_Detuning, ...]
    coupling_factors: _Factors | None = None
    vertical_coupling_factors: _Factors | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_columns(self, "depths_um")
        return self

    @property
    def changes_coupling(self) -> bool:
        """Whether either list of factors has one other than 1."""
        lists = self.coupling_factors, self.vertical_coupling_factors
        return any(factor != 1 for factors in lists for factor in factors or ())

    def detuning_at(self, depth_um: ArrayLike) -> Floats:
        """The change of the propagation constant at some depths.

        Parameters
        ----------
        depth_um : array_like

        Returns
        -------
        ndarray
            In 1/mm.
        """
        return extended(depth_um, self.depths_um, self.detunings_per_mm)

    def log_coupling_at(self, depth_um: ArrayLike, angle_deg: ArrayLike = 0.0) -> Floats:
        """The logarithm of the factor on a pair's coupling.

        Parameters
        ----------
        depth_um : array_like
        angle_deg : array_like, default 0
            The pair's angle from the x axis.

        Returns
        -------
        ndarray
        """
        level, vertical = (
            extended(depth_um, self.depths_um, np.log(factors or [1] * len(self.depths_um)))
            for factors in (self.coupling_factors, self.vertical_coupling_factors)
        )
        return np.asarray(level + vertical * np.sin(np.radians(angle_deg)) ** 2)


class Imbalance(Settings):
    """How much the propagation constants of a close pair differ, although both are written alike.

    Parameters
    ----------
    gap_um : float
        The distance from centre to centre at which the values hold.
    decay_um : float
        The distance over which they fall by the factor e.
    level_per_mm : float, default 0
        By how much the waveguide at higher x exceeds the other, in a level pair.
    vertical_per_mm : float, default 0
        By how much the upper waveguide exceeds the lower, in a vertical pair.
    diagonal_per_mm : float, optional
        The same at 45°. By default it is a quarter of that.
    """

    gap_um: Annotated[Number, Field(gt=0, le=1000)]
    decay_um: Annotated[Number, Field(ge=0.3, le=100)]
    level_per_mm: _Detuning = 0
    vertical_per_mm: _Detuning = 0
    diagonal_per_mm: _Detuning | None = None


def imbalance_gains(table: Imbalance | None) -> dict[str, float]:
    """The table as fields of `Gains`."""
    table = table or Imbalance(gap_um=1, decay_um=1)
    diagonal = table.diagonal_per_mm
    return {
        "imbalance_gap_um": float(table.gap_um),
        "imbalance_decay_um": float(table.decay_um),
        "level_imbalance": float(table.level_per_mm),
        "vertical_imbalance": float(table.vertical_per_mm),
        "diagonal_imbalance": float(table.vertical_per_mm / 4 if diagonal is None else diagonal),
    }


class OrderShift(Settings):
    """How a waveguide is detuned beside one that was written earlier, or later.

    Each neighbour at the distance d adds  value · exp(−(d − gap_um) / decay_um)  to a waveguide's
    propagation constant. That is taken for a change of its index contrast, so it acts on couplings
    as a change of the writing speed does, and the routers cancel it by the speed.

    Parameters
    ----------
    gap_um : float
        The distance from centre to centre at which the values hold.
    decay_um : float
        The distance over which they fall by the factor e.
    later_per_mm : float or sequence of float
        What the waveguide gains that is written second.
    earlier_per_mm : float or sequence of float, default 0
        What the waveguide gains that was there first.
    angles_deg : sequence of float, optional
        The pair's angles, from −90 to 90, if the values are lists. They are interpolated as the
        coupling laws are.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> shift = {"gap_um": 8.5, "decay_um": 3, "later_per_mm": -0.08}
    >>> process = wd.Process.preset("fused-silica-633", order_shift=shift)
    >>> process.order_shift.shifts_at(11.5).round(3).tolist()
    [-0.029, 0.0]
    """

    gap_um: Annotated[Number, Field(gt=0, le=1000)]
    decay_um: Annotated[Number, Field(ge=0.3, le=100)]
    later_per_mm: _Detuning | tuple[_Detuning, ...]
    earlier_per_mm: _Detuning | tuple[_Detuning, ...] = 0
    angles_deg: Annotated[tuple[_Angle, ...], Field(min_length=1, max_length=180)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        angles = self.angles_deg or (0,)
        refuse_repeated_angles(angles)
        for key in ("later_per_mm", "earlier_per_mm"):
            if isinstance(values := getattr(self, key), tuple) and len(values) != len(angles):
                raise InputError(
                    f"{key} has {len(values)} values, but angles_deg has "
                    f"{len(self.angles_deg or ())}. Give one for each angle, or one number for all."
                )
        return self

    def shifts_at(self, gap_um: ArrayLike, angle_deg: ArrayLike = 0.0) -> Floats:
        """What the two waveguides of a pair gain.

        Parameters
        ----------
        gap_um : array_like
            Their distance from centre to centre.
        angle_deg : array_like, default 0
            The pair's angle from the x axis.

        Returns
        -------
        ndarray
            In 1/mm, for the later and then for the earlier one along the first axis.
        """
        columns = self.angles_deg or (0.0,), self.later_per_mm, self.earlier_per_mm
        table = np.array(np.broadcast_arrays(*columns), dtype=float)
        _, later, earlier = values_at(angle_deg, closed_table(table[:, table[0].argsort()]))
        falling = np.exp((self.gap_um - np.asarray(gap_um)) / self.decay_um)
        return np.array([later * falling, earlier * falling])


class Measured(Settings):
    """What a test chip or a written lattice has shown of the glass. It changes no path.

    `calibrate` and `fit` fill it in. A chip that goes beyond it gets a warning.

    Parameters
    ----------
    depth_range_um, speed_range_mm_per_s : (float, float), optional
        The depths and the speeds over which the laws were measured.
    depth_factor : float, optional
        The writer's, with which the measured chip was written.
    drift : bool, default False
        Whether the drift over the writing was measured.
    scatter_detuning_per_mm, scatter_coupling_share : float, optional
        The standard deviations between waveguides and between couplers that were written alike.
    gap_range_um : (float, float), optional
        The closest and the widest gap at which `fit` has seen waveguides couple.
    angles_deg : sequence of float, optional
        The angles of those pairs, from −90 to 90.
    waveguide_counts : sequence of int, optional
        How many waveguides each chip that `fit` has read holds. A design of such a size may be
        that chip drawn anew, so `compare` and `fit` ask for the file of the chip that was written.
    """

    depth_range_um: tuple[_Depth, _Depth] | None = None
    speed_range_mm_per_s: tuple[Positive, Positive] | None = None
    depth_factor: Positive | None = None
    drift: bool = False
    scatter_detuning_per_mm: Annotated[Number, Field(ge=0, le=1000)] | None = None
    scatter_coupling_share: Annotated[Number, Field(ge=0, le=1)] | None = None
    gap_range_um: tuple[Positive, Positive] | None = None
    angles_deg: Annotated[tuple[_Angle, ...], Field(min_length=1, max_length=180)] | None = None
    waveguide_counts: tuple[Annotated[int, Field(ge=1)], ...] | None = None
