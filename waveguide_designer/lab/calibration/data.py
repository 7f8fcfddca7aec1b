"""What was measured on a test chip."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Bools, Floats
from ...glass.process import Process
from ...routing.patterns.calibration_chip import BendTest, Structure


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """The test couplers, one entry each. `read_calibration_table` makes this from a file.

    Attributes
    ----------
    gap_um, length_mm : ndarray
        The gap and the length of the straight part.
    cross_fraction : ndarray
        The share of the output that is in the waveguide which was not lit.
    angle_deg : ndarray
        Of the pair, from the x axis.
    speed_difference_mm_per_s : ndarray
        Between the two straight parts.
    rest_gap_um, bend_length_mm : ndarray, optional
        How the bends were drawn. They come with the table of `build_calibration_chip`.
    structures : tuple of Structure
        Each row as it was drawn, where the table says that.
    cross_fraction_b : ndarray, optional
        The cross fraction with the other waveguide lit, and NaN where that was not measured.
    """

    gap_um: Floats
    length_mm: Floats
    cross_fraction: Floats
    angle_deg: Floats
    speed_difference_mm_per_s: Floats
    rest_gap_um: Floats | None = None
    bend_length_mm: Floats | None = None
    structures: tuple[Structure, ...] = ()
    cross_fraction_b: Floats | None = None

    @property
    def detuned(self) -> Bools:
        """Which couplers were written at two speeds."""
        return np.asarray(self.speed_difference_mm_per_s != 0)

    def _half_detuning_per_mm(self, process: Process) -> Floats:
        """Half the difference of each pair's propagation constants, by the process's speed law."""
        nominal, half = process.writing_speed_mm_per_s, self.speed_difference_mm_per_s / 2
        return (process.detuning_at(nominal - half) - process.detuning_at(nominal + half)) / 2


def from_both_inputs(data: CalibrationData) -> CalibrationData:
    """The data with one cross fraction for each row, from both of its inputs where it has two.

    If one output is collected g times as well as the other, the ratio of cross to bar is g times
    too large from one input and g times too small from the other. Their geometric mean is right.
    """
    if data.cross_fraction_b is None:
        return data
    first = data.cross_fraction
    both = np.array(
        [first, np.where(np.isnan(data.cross_fraction_b), first, data.cross_fraction_b)]
    )
    cross, bar = (np.sqrt(each.clip(min=0).prod(axis=0)) for each in (both, 1 - both))
    combined = np.divide(cross, cross + bar, out=both.mean(axis=0), where=cross * bar > 0)
    return replace(data, cross_fraction=combined, cross_fraction_b=None)


@dataclass(frozen=True)
class BendLoss:
    """One measured bend test. `read_bend_table` makes these from a file.

    Attributes
    ----------
    test : BendTest
    transmission : float
        The power out of the bent waveguide, over that out of its straight neighbour.
    """

    test: BendTest
    transmission: float
