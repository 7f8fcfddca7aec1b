"""The paths that all waveguides of an array may follow together.

A helix winds round an axis along z. A sway swings to and fro in one plane, as a cosine.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..base.arrays import Complexes
from ..base.settings import ANY_CASE, Number, Settings
from ..errors import FabricationError
from .formula import parse_formula
from .profiles import Profile

MAX_LENGTH_MM = 1e5

_Size = Annotated[Number, Field(ge=0, le=1000)]
_Period = Annotated[Number, Field(ge=0.01, le=MAX_LENGTH_MM)]


class Helix(Settings):
    """Every waveguide winds round its own axis, which lies one radius to the left of its input.

    Parameters
    ----------
    radius_um : float
    period_mm : float
        The length of one turn.
    sense : {"counterclockwise", "clockwise"}
        Of the waveguide as z rises, seen facing the output.
    """

    radius_um: _Size
    period_mm: _Period
    sense: Annotated[Literal["counterclockwise", "clockwise"], ANY_CASE] = "counterclockwise"

    @property
    def amplitudes_um(self) -> Complexes:
        """a, where (x, y) = Re(a · (exp(2πi z / period) − 1))."""
        return np.multiply(self.radius_um, [1, -1j if self.sense == "counterclockwise" else 1j])


class Sway(Settings):
    """Every waveguide swings to and fro in one plane, starting from a turning point.

    Parameters
    ----------
    amplitude_um : float
        Half the distance between the turning points.
    period_mm : float
    angle_deg : float
        The direction of the swing, counterclockwise from x.
    """

    amplitude_um: _Size
    period_mm: _Period
    angle_deg: Annotated[Number, Field(ge=-360, le=360)] = 0

    @property
    def amplitudes_um(self) -> Complexes:
        """a, where (x, y) = Re(a · (exp(2πi z / period) − 1))."""
        angle = math.radians(self.angle_deg)
        return np.array([self.amplitude_um * part(angle) for part in (math.cos, math.sin)], complex)


def profiles_of(motion: Helix | Sway) -> list[Profile]:
    """x and y in µm as formulas in z, which hold before and behind the array too."""
    angle = f"2*pi*z/{motion.period_mm!r}"
    cosine, sine = parse_formula(f"cos({angle}) - 1"), parse_formula(f"sin({angle})")
    amplitudes = motion.amplitudes_um.tolist()
    return [Profile(np.zeros(1), ((a.real, cosine), (-a.imag, sine))) for a in amplitudes]


def refuse_tight_motion(motion: Helix | Sway | None, min_bend_radius_mm: float) -> None:
    """Refuse a helix or a sway that bends more tightly than the glass allows."""
    if motion is None or not (size_mm := float(np.linalg.norm(motion.amplitudes_um.real)) / 1000):
        return
    radius_mm = (motion.period_mm / (2 * np.pi)) ** 2 / size_mm
    if radius_mm < min_bend_radius_mm:
        table, key = (
            ("helix", "radius_um") if isinstance(motion, Helix) else ("sway", "amplitude_um")
        )
        short = radius_mm / min_bend_radius_mm
        raise FabricationError(
            f"array.{table} bends with a radius of {radius_mm:.4g} mm, but the limit is "
            f"{min_bend_radius_mm:g} mm. Use {key} = {math.floor(1e5 * size_mm * short) / 100:g} "
            f"or less, or period_mm = {math.ceil(100 * motion.period_mm / short**0.5) / 100:g} "
            "or more."
        )
