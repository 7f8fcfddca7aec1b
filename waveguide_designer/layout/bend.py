"""The S-bend that takes a waveguide from rest to its partner."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..glass.process import BendShape, Process
from .layout import GRID_UM

# Each shape rises from 0 to 1 over 0 ≤ t ≤ 1. The number is its largest second derivative.
SHAPES: dict[BendShape, tuple[Callable[[Floats], Floats], float]] = {
    "arc": (lambda t: np.where(t < 0.5, 2 * t**2, 1 - 2 * (1 - t) ** 2), 4.0),
    "cosine": (lambda t: (1 - np.cos(np.pi * t)) / 2, math.pi**2 / 2),
    "quintic": (lambda t: t**3 * (10 - 15 * t + 6 * t**2), 10 / math.sqrt(3)),
    "sine": (lambda t: t - np.sin(2 * np.pi * t) / (2 * np.pi), 2 * math.pi),
}
# Longer segments count as straight lines between kinks, and not as part of a curve.
LONGEST_SEGMENT_UM = 500.0
_FEWEST_SEGMENTS = 4


def shortest_segment_um(process: Process) -> float:
    """The spacing of points at which the tightest bend turns by 100 grid steps per segment.

    Closer points would let rounding to the grid add kinks of its own.
    """
    spacing = math.sqrt(100 * GRID_UM * process.min_bend_radius_mm * 1000)
    return min(spacing, LONGEST_SEGMENT_UM * _FEWEST_SEGMENTS / (_FEWEST_SEGMENTS + 1))


@dataclass(frozen=True)
class Bend:
    """An S-bend: a sideways move, drawn as equal straight segments.

    Attributes
    ----------
    shape : str
        "cosine", "arc", "quintic" or "sine".
    reach_um : float
        How far it moves sideways, in µm.
    segments : int
        The number of segments.
    segment_um : float
        The length of each along z, in µm.
    """

    shape: BendShape
    reach_um: float
    segments: int
    segment_um: float

    @property
    def length_um(self) -> float:
        """The length along z, in µm."""
        return self.segments * self.segment_um

    @property
    def progress(self) -> Floats:
        """The share of the reach covered at each point, from 0 to 1."""
        return SHAPES[self.shape][0](np.linspace(0, 1, self.segments + 1))

    def there_and_back(self, straight_um: float, length_um: float) -> tuple[Floats, Floats]:
        """The points of this bend, a straight part and the bend back.

        Parameters
        ----------
        straight_um : float
            The length of the straight part, in µm.
        length_um : float
            The length in µm of the stretch in which all three are centred.

        Returns
        -------
        z_um : ndarray
            From the start of the stretch, in µm.
        progress : ndarray
            The share of the reach covered at each z.
        """
        start = round((length_um - straight_um - 2 * self.length_um) / 2 / GRID_UM) * GRID_UM
        outward = max(start, 0.0) + self.segment_um * np.arange(self.segments + 1)
        z = np.concatenate([[0], outward, outward + self.length_um + straight_um, [length_um]])
        progress = np.concatenate([[0], self.progress, self.progress[::-1], [0]])
        distinct = np.append(np.diff(z) > GRID_UM / 2, True)
        return z[distinct], progress[distinct]


def shortest_bend(process: Process, reach_um: float) -> Bend:
    """The shortest bend of the process's shape that keeps its radius after rounding."""
    spacing = shortest_segment_um(process)
    rounding = 2 * math.sqrt(2) * GRID_UM / spacing**2
    curvature = 1 / (process.min_bend_radius_mm * 1000) - rounding
    length = math.sqrt(SHAPES[process.bend_shape][1] * reach_um / curvature)
    length = max(length, _FEWEST_SEGMENTS * spacing)
    segments = max(int(length / spacing), _FEWEST_SEGMENTS)
    segment_um = math.ceil(length / segments / GRID_UM) * GRID_UM
    return Bend(process.bend_shape, reach_um, segments, segment_um)
