"""The test chip that measures a process: couplers, detuned pairs and straight references."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import FabricationError, InputError, number_between
from .bend import Bend, shortest_bend
from .drawing import trace
from .layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS, Layout
from .process import Process
from .routing import DEFAULT_PITCH_UM, MAX_PITCH_UM
from .step_plan import Move, StepPlan

MAX_STRUCTURES = 1000
# Uneven, so that no two couplings give the same powers. In units of 1/C at the smallest gap.
_LENGTHS = (0.0, 0.35, 0.8, 1.5, 2.4, 3.7)
_DETUNED_LENGTHS = (1.0, 2.0, 3.7)
_GAPS_IN_DECAYS = (0.0, 0.6, 1.2, 2.0)
_SHARES_OF_SPEED_RANGE = (0.3, 0.6, 1.0)
_SPACING_UM = 150.0
_LEAD_UM = 2000.0


@dataclass(frozen=True)
class Structure:
    """One test coupler. Light goes into `name`_a, and only the straight part is detuned."""

    name: str
    gap_um: float
    length_mm: float
    angle_deg: float
    speed_a_mm_per_s: float
    speed_b_mm_per_s: float
    rest_gap_um: float
    bend_length_mm: float


@dataclass(frozen=True)
class CalibrationChip:
    """The paths of a test chip, and the structures to measure on it."""

    layout: Layout
    structures: tuple[Structure, ...]


def bend_to(process: Process, rest_gap_um: float, gap_um: float) -> Bend:
    """The bend of a test coupler."""
    return shortest_bend(process, (rest_gap_um - gap_um) / 2)


def make_calibration_chip(
    process: Process,
    pitch_um: float = DEFAULT_PITCH_UM,
    *,
    gaps_um: Sequence[float] = (),
    lengths_mm: Sequence[float] = (),
    angles_deg: Sequence[float] = (),
) -> CalibrationChip:
    """A chip with the bends that a lattice of this pitch has. Defaults follow the process."""
    pitch_um = number_between("pitch_um", pitch_um, process.min_gap_um + 1, MAX_PITCH_UM)
    unit_mm = 1 / float(process.coupling_per_mm(process.min_gap_um))
    decay_um = process.coupling[0].decay_um
    gaps = list(gaps_um) or [process.min_gap_um + round(n * decay_um, 1) for n in _GAPS_IN_DECAYS]
    lengths = list(lengths_mm) or [round(n * unit_mm, 2) for n in _LENGTHS]
    nominal, (slowest, fastest) = process.writing_speed_mm_per_s, process.speed_range_mm_per_s
    cases: list[tuple[float, ...]] = [
        (
            number_between("a gap in µm", gap, process.min_gap_um, pitch_um - 1),
            number_between("a length in mm", length, 0, process.max_length_mm),
            number_between("an angle in degrees", angle, 0, 90),
            nominal,
            nominal,
        )
        for angle in list(angles_deg) or (0, 45, 90)
        for gap in gaps
        for length in lengths
    ]
    if len(cases) > MAX_STRUCTURES:
        raise InputError(f"that makes {len(cases)} couplers. Ask for at most {MAX_STRUCTURES}.")
    if fastest > slowest:
        # The two speeds move to opposite sides, which keeps the coupling nearly as it is. A
        # wider gap couples weakly enough for the detuning to show.
        cases += [
            (
                sorted(gaps)[len(gaps) // 2],
                round(n * unit_mm, 2),
                cases[0][2],
                *np.round(speeds, SPEED_DIGITS).tolist(),
            )
            for share in _SHARES_OF_SPEED_RANGE
            for speeds in [nominal + share * (np.array([slowest, fastest]) - nominal)]
            for n in _DETUNED_LENGTHS
        ]
    structures = []
    for number, (gap, length, angle, *speeds) in enumerate(cases, start=1):
        rest_um = round(pitch_um / math.cos(math.radians(min(angle, 90 - angle))), GRID_DIGITS)
        bend_mm = round(bend_to(process, rest_um, gap).length_um / 1000, 6)
        structures.append(
            Structure(f"K{number:03}", gap, length, angle, speeds[0], speeds[1], rest_um, bend_mm)
        )
    return CalibrationChip(_draw(structures, process), tuple(structures))


def _draw(structures: list[Structure], process: Process) -> Layout:
    longest_mm = max(s.length_mm + 2 * s.bend_length_mm for s in structures)
    length_um = math.ceil(longest_mm * 1000 + 2 * _LEAD_UM)
    if length_um > 1000 * process.max_length_mm:
        raise FabricationError(
            f"the calibration chip needs {length_um / 1000:.0f} mm, but process.max_length_mm is "
            f"{process.max_length_mm:g}. Ask for shorter lengths."
        )
    lane_um = _SPACING_UM + math.ceil(max(s.rest_gap_um for s in structures))
    paths: dict[str, Floats] = {}
    x_um = 0.0
    for number, structure in enumerate([*structures, None]):
        if number in (0, len(structures) // 2, len(structures)):
            straight = [[0, length_um], [x_um] * 2, [0, 0], [process.writing_speed_mm_per_s] * 2]
            paths[f"reference_{number:03}"] = np.array(straight, dtype=float)
            x_um += lane_um
        if structure:
            paths |= _pair(structure, process, x_um, length_um)
            x_um += lane_um
    return Layout.from_paths(paths, name="calibration")


def _pair(
    structure: Structure, process: Process, x_um: float, length_um: float
) -> dict[str, Floats]:
    bend = bend_to(process, structure.rest_gap_um, structure.gap_um)
    axis = cmath.exp(1j * math.radians(structure.angle_deg))
    # Both ends of the move lie on the grid, rounded so that the gap is never too small.
    rest, closest = (
        complex(*(np.ceil(np.round([v.real, v.imag], 6) / GRID_UM - 1e-6) * GRID_UM))
        for v in (structure.rest_gap_um * axis / 2, structure.gap_um * axis / 2)
    )
    plan = StepPlan(length_um, bend, (), ())
    straight_um = round(1000 * structure.length_mm, GRID_DIGITS)
    paths = {}
    for suffix, side, speed in (
        ("a", -1, structure.speed_a_mm_per_s),
        ("b", 1, structure.speed_b_mm_per_s),
    ):
        points = trace(
            plan, Move(side * (closest - rest), straight_um, process.writing_speed_mm_per_s)
        )
        if straight_um:
            points[3, points.shape[1] // 2] = speed
        points[1] += x_um + (1 + side) * rest.real
        points[2] += (side - 1) * rest.imag
        points[:3] = points[:3].round(GRID_DIGITS)
        paths[f"{structure.name}_{suffix}"] = points
    return paths
