"""What waveguides do within one step of a protocol. Both routers for steps describe it this way."""

from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Floats
from ..layout.bend import Bend
from ..layout.paths import GRID_DIGITS


@dataclass(frozen=True)
class Move:
    """A waveguide bends aside, runs straight and returns, all at one speed.

    Attributes
    ----------
    shift_um : complex
        x + iy of the straight part, from the rest position.
    straight_um : float
    speed_mm_per_s : float
    curve : array [4, point], optional
        For a direct or trimmed route, rows z, x, y (µm) and speed from the step's start and the
        rest position. `shift_um` and the speed are then those at the closest approach.
    phase_before : float
        In radians: what a direct route makes it gain before its coupler.
    """

    shift_um: complex
    straight_um: float
    speed_mm_per_s: float
    curve: Floats | None = field(default=None, compare=False, repr=False)
    phase_before: float = field(default=0.0, compare=False, repr=False)


@dataclass(frozen=True)
class Coupler:
    """Two waveguides that approach each other.

    Attributes
    ----------
    a, b : Move
        Those of the bond's source and target.
    gap_um : float
        Between their straight parts, from centre to centre.
    """

    a: Move
    b: Move
    gap_um: float


@dataclass(frozen=True)
class StepPlan:
    """The geometry of a step.

    Attributes
    ----------
    length_um : float
    bend : Bend or None
        The one that reaches furthest. All moves share its shape. A step without couplers has none.
    couplers : tuple of Coupler
    idle : tuple of Move
        Those of the sites that are in no pair.
    """

    length_um: float
    bend: Bend | None
    couplers: tuple[Coupler, ...]
    idle: tuple[Move, ...]


def trace(plan: StepPlan, move: Move) -> Floats:
    """Rows z, x, y (µm) and speed of one move, from the start of its step and its rest position."""
    if move.curve is not None:
        return move.curve.copy()
    if plan.bend:
        z, progress = plan.bend.there_and_back(move.straight_um, plan.length_um)
    else:
        z, progress = np.array([0, plan.length_um]), np.zeros(2)
    shift = move.shift_um * progress
    points = np.array([z, shift.real, shift.imag]).round(GRID_DIGITS)
    return np.vstack([points, np.full(len(z), move.speed_mm_per_s)])
