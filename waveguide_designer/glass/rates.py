"""What the laws of a process give for a gap, an angle or a writing speed.

    ln(C · mm) = level − steepness · d + near / d

is the coupling of a straight pair at the distance d, with coefficients that are interpolated
between the angles of the process's laws (`angles`). `terms` has the factors for motion and
detuning.
"""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats, extended, frozen
from . import terms
from .angles import closed_table, values_at
from .laws import NEAREST_UM, Corrections, CouplingLaw, LawTerms, Radiation
from .uneven import Imbalance, SpeedLaw, imbalance_gains, speed_curve

_Values = TypeVar("_Values", float, Floats)


class Rates:
    """The part of `Process` that evaluates its laws."""

    if TYPE_CHECKING:
        wavelength_um: float
        index: float
        min_gap_um: float
        writing_speed_mm_per_s: float
        speed_range_mm_per_s: tuple[float, float]
        detuning_per_mm: float
        coupling: tuple[CouplingLaw, ...]
        loss_db_per_cm: float
        corrections: Corrections | None
        radiation: Radiation | None
        speed_law: SpeedLaw | None
        imbalance: Imbalance | None

    def law_at(self, angle_deg: float) -> CouplingLaw:
        """The law that holds at one angle, stated at the smallest gap.

        Parameters
        ----------
        angle_deg : float
            From −90 to 90.

        Returns
        -------
        CouplingLaw
        """
        law, gap_um = self._terms_at(angle_deg), self.min_gap_um
        shifts = bool(law.shift or law.shift_slope)
        return CouplingLaw(
            angle_deg=angle_deg,
            rate_per_mm=float(self.coupling_per_mm(gap_um, angle_deg)),
            gap_um=gap_um,
            decay_um=float(1 / (law.steepness + law.near / gap_um**2)),
            far_decay_um=float(1 / law.steepness) if law.near else None,
            shift_mm=float(law.shift + law.shift_slope * gap_um) if shifts else None,
            shift_mm_per_um=float(law.shift_slope) if shifts else None,
        )

    @property
    def wavenumber_per_um(self) -> float:
        """k in the glass."""
        return 2 * math.pi * self.index / self.wavelength_um

    @property
    def loss_per_mm(self) -> float:
        """The rate at which a straight waveguide loses power."""
        return self.loss_db_per_cm * math.log(10) / 100

    @property
    def law_terms(self) -> LawTerms:
        """The coefficients of the coupling laws, each as an array over their angles."""
        return _stacked(self.coupling)

    @property
    def log_coupling_table(self) -> Floats:
        """Rows of angle (degrees), a and b, where far away ln(C · mm) = a − b · d at that angle."""
        return np.array(self.law_terms[:3])

    def _terms_at(self, angle_deg: ArrayLike) -> LawTerms:
        return LawTerms(*values_at(angle_deg, law_table(self.coupling)))

    def coupling_per_mm(self, gap_um: ArrayLike, angle_deg: ArrayLike = 0.0) -> Floats:
        """The coupling of two straight waveguides.

        Parameters
        ----------
        gap_um : array_like
            Their distance from centre to centre.
        angle_deg : array_like, default 0
            The pair's angle from the x axis.

        Returns
        -------
        ndarray
            C in 1/mm. All light crosses over after π / 2C.
        """
        return np.asarray(np.exp(log_rate_at(self._terms_at(angle_deg), np.asarray(gap_um))))

    def pair_rates(
        self, separation_um: Complexes, slope: Complexes | complex = 0j, detuning: ArrayLike = 0.0
    ) -> tuple[Floats, Floats]:
        """Coupling and neighbour's shift of a moving pair, with all corrections.

        Parameters
        ----------
        separation_um : ndarray
            x + iy of one waveguide as seen from the other.
        slope : ndarray, default 0
            The change of `separation_um` per µm of z.
        detuning : array_like, default 0
            The mean of the two detunings, in 1/mm.

        Returns
        -------
        coupling, shift : ndarray
            Both in 1/mm.
        """
        return moving_pair_rates(self, separation_um, slope, detuning)

    def detuning_at(self, speed_mm_per_s: ArrayLike) -> Floats:
        """The change of the propagation constant when writing at another speed.

        Parameters
        ----------
        speed_mm_per_s : array_like

        Returns
        -------
        ndarray
            In 1/mm, from that at the nominal speed.
        """
        if self.speed_law:
            return extended(
                speed_mm_per_s, *speed_curve(self.speed_law, self.writing_speed_mm_per_s)
            )
        slowdown = 1 - np.asarray(speed_mm_per_s, dtype=float) / self.writing_speed_mm_per_s
        return np.asarray(self.detuning_per_mm * slowdown)

    def speed_for(self, detuning_per_mm: _Values) -> _Values:
        """The inverse of `detuning_at`.

        Parameters
        ----------
        detuning_per_mm : float or ndarray

        Returns
        -------
        float or ndarray
            The writing speed in mm/s. It may lie outside the speed range.
        """
        if self.speed_law:
            speeds, detunings = speed_curve(self.speed_law, self.writing_speed_mm_per_s)
            rising = slice(None, None, 1 if detunings[0] < detunings[-1] else -1)
            found = extended(detuning_per_mm, detunings[rising], speeds[rising])
            return found if isinstance(detuning_per_mm, np.ndarray) else float(found)
        slowdown = detuning_per_mm / (self.detuning_per_mm or math.inf)
        return self.writing_speed_mm_per_s * (1 - slowdown)

    @property
    def detuning_range_per_mm(self) -> tuple[float, float]:
        """The lowest and highest detuning that the speed range allows."""
        ends = self.detuning_at(self.speed_range_mm_per_s)
        return float(ends.min()), float(ends.max())


@lru_cache(maxsize=256)
def _stacked(laws: tuple[CouplingLaw, ...]) -> LawTerms:
    return LawTerms(*frozen(np.array([law.terms for law in laws], dtype=float).T.copy()))


@lru_cache(maxsize=256)
def law_table(laws: tuple[CouplingLaw, ...]) -> Floats:
    """The rows of `LawTerms`, ready to be interpolated at any angle."""
    return frozen(closed_table(np.array(_stacked(laws))))


def moving_pair_rates(
    process: Rates,
    separation_um: Complexes,
    relative_slope: Complexes | complex,
    mean_detuning_per_mm: ArrayLike,
    log_depth_factor: ArrayLike = 0.0,
) -> tuple[Floats, Floats]:
    """`Process.pair_rates`, with what the pair's depth adds to ln C."""
    gains, gap_um = gains_of(process), abs(separation_um)
    law = process._terms_at(np.angle(separation_um, deg=True))
    log_gain = terms.log_gain(gains, gap_um, np.asarray(mean_detuning_per_mm))
    motion = separation_um.real, separation_um.imag, relative_slope.real, relative_slope.imag
    rate = np.exp(log_rate_at(law, gap_um) + log_gain + log_depth_factor)
    rate = rate * terms.motion_factor(gains, gap_um, *motion)
    return rate, terms.neighbour_shift(gains, law.shift, law.shift_slope, gap_um, rate)


def log_rate_at(law: LawTerms, gap_um: Floats) -> Floats:
    nearest_um = np.maximum(gap_um, NEAREST_UM)
    return np.asarray(terms.log_rate(law.level, law.steepness, law.near, gap_um, nearest_um))


@lru_cache(maxsize=256)
def gains_of(process: Rates) -> terms.Gains:
    """The numbers that the functions of `terms` take."""
    corrections, law = process.corrections or Corrections(), process.law_terms
    # At the angle of the lowest shift, nearly all of the shift comes from the overlap.
    lowest = int((law.shift + law.shift_slope * process.min_gap_um).argmin())
    return terms.Gains(
        log_scale=math.log(corrections.coupling_scale),
        **imbalance_gains(process.imbalance),
        overlap_mm=-float(law.shift[lowest]) if law.shift_slope[lowest] else 0.0,
        overlap_mm_per_um=-float(law.shift_slope[lowest]),
        meeting_loss_mm=float(process.radiation.meeting_loss_mm if process.radiation else 0),
        **{key: float(value) for key, value in corrections if key in terms.Gains._fields},
    )


def imbalance_per_mm(process: Rates, separation_um: Complexes) -> Floats:
    """H_bb − H_aa of a pair that is written alike, for b at x + iy from a."""
    if not process.imbalance:
        return np.zeros(separation_um.shape)
    gains, gap_um = gains_of(process), abs(separation_um)
    at_its_gap = terms.imbalance(gains, separation_um.real / gap_um, separation_um.imag / gap_um)
    return np.asarray(at_its_gap * np.exp(terms.log_imbalance(gains, gap_um)))
