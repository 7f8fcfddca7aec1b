"""One row of a test chip: a coupler, or an interferometer of two couplers, and its two paths."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats
from ...glass.laws import BendShape
from ...layout.bend import SHAPES
from ...layout.layout import GRID_DIGITS, GRID_UM

PURPOSES = ("coupling", "design", "speed", "depth", "scatter")
# A bend needs this many straight segments to have its shape.
_FEWEST_SEGMENTS = 4


@dataclass(frozen=True)
class Structure:
    """One test structure. Light goes into the waveguide `name`_a, and its partner is `name`_b.

    An interferometer is the same coupler twice, with two arms between. Each arm leaves its rest
    position on a sine bend, runs straight, and comes back.

    Attributes
    ----------
    name : str
    gap_um, length_mm : float
        Of the coupler's straight part.
    angle_deg : float
        Of the pair, from the x axis.
    speed_a_mm_per_s, speed_b_mm_per_s : float
        In a coupler's straight part, or along an interferometer's arms. All else is written at
        the nominal speed.
    rest_gap_um, bend_length_mm : float
        The gap before the coupler's bends, and the length of one.
    purpose : str
        What it measures: "coupling", "design", "speed", "depth" or "scatter". It is empty on a
        chip without interferometers, whose table leaves out this column and those below.
    bend_shape : str
    bend_radius_mm : float
        Of its bends.
    depth_um : float
        Of the middle between the two inputs.
    lead_mm : float
        The straight length at each facet.
    arm_bend_mm, arm_mm : float
        The length of an arm's bend, which is 0 for a coupler, and of its straight part.
    a_x_um, a_y_um, b_x_um, b_y_um : float
        How far each arm goes sideways and upwards.
    depth_factor : float or None
        The writer's, if the chip was drawn with one.
    """

    name: str
    gap_um: float
    length_mm: float
    angle_deg: float
    speed_a_mm_per_s: float
    speed_b_mm_per_s: float
    rest_gap_um: float
    bend_length_mm: float
    purpose: str = ""
    bend_shape: BendShape = "sine"
    bend_radius_mm: float = 0.0
    depth_um: float = 0.0
    lead_mm: float = 0.0
    arm_bend_mm: float = 0.0
    arm_mm: float = 0.0
    a_x_um: float = 0.0
    a_y_um: float = 0.0
    b_x_um: float = 0.0
    b_y_um: float = 0.0
    depth_factor: float | None = None

    @property
    def inner_mm(self) -> float:
        """The length without the leads."""
        coupler_mm = self.length_mm + 2 * self.bend_length_mm
        return 2 * (coupler_mm + self.arm_bend_mm) + self.arm_mm if self.arm_bend_mm else coupler_mm


def _segment_um(radius_mm: float) -> float:
    """Closer points would let rounding to the grid add kinks. The rules take the same spacing."""
    return min(math.sqrt(100 * GRID_UM * 1000 * radius_mm), 400.0)


def bend_length_mm(reach_um: float, radius_mm: float, shape: BendShape = "sine") -> float:
    """That of the shortest bend which keeps its radius after rounding to the grid."""
    segment_um = _segment_um(radius_mm)
    curvature = 1 / (1000 * radius_mm) - 3 * GRID_UM / segment_um**2
    length_um = math.sqrt(SHAPES[shape][1] * reach_um / curvature)
    return math.ceil(max(length_um, _FEWEST_SEGMENTS * segment_um)) / 1000


def pair_points(row: Structure, nominal_mm_per_s: float) -> Floats:
    """[waveguide, (z, x, y, speed), point]. x counts from the pair's middle, y from the surface."""
    axis, sides = cmath.exp(1j * math.radians(row.angle_deg)), np.array([[-1], [1]])
    # Both ends of the move lie on the grid, rounded so that the gap is never too small.
    rest, closest = (
        complex(*(np.ceil(np.round([v.real, v.imag], 6) / GRID_UM - 1e-6) * GRID_UM))
        for v in (row.rest_gap_um * axis / 2, row.gap_um * axis / 2)
    )
    inward, still = sides * (closest - rest), np.zeros((2, 1), complex)
    parting = np.array([[complex(row.a_x_um, row.a_y_um)], [complex(row.b_x_um, row.b_y_um)]])
    # Each stretch: its length, its move, the shape of that, and whether it has the row's speeds.
    coupler = [
        (row.bend_length_mm, inward, row.bend_shape, False),
        (row.length_mm, still, row.bend_shape, not row.arm_bend_mm),
        (row.bend_length_mm, -inward, row.bend_shape, False),
    ]
    arms: list[tuple[float, Floats, BendShape, bool]] = [
        (row.arm_bend_mm, parting, "sine", True),
        (row.arm_mm, still, "sine", True),
        (row.arm_bend_mm, -parting, "sine", True),
    ]
    lead = (row.lead_mm, still, row.bend_shape, False)
    z_um, places = [np.zeros(1)], [sides * rest - 1j * row.depth_um]
    nominal = np.full((2, 1), nominal_mm_per_s)
    speeds, own = [nominal], np.array([[row.speed_a_mm_per_s], [row.speed_b_mm_per_s]])
    for length_mm, move, shape, has_speeds in (
        lead,
        *coupler,
        *((*arms, *coupler) if row.arm_bend_mm else ()),
        lead,
    ):
        if length_mm > 0:
            count = max(_FEWEST_SEGMENTS, int(1000 * length_mm / _segment_um(row.bend_radius_mm)))
            shares = np.linspace(0, 1, 1 + (count if move.any() else 1))[1:]
            z_um.append(z_um[-1][-1] + 1000 * length_mm * shares)
            places.append(places[-1][:, -1:] + move * SHAPES[shape][0](shares))
            speeds.append((own if has_speeds else nominal).repeat(len(shares), axis=1))
    place = np.hstack(places)
    drawn = np.round(np.broadcast_arrays(np.hstack(z_um), place.real, place.imag), GRID_DIGITS)
    return np.stack([*drawn, np.hstack(speeds)], axis=1)
