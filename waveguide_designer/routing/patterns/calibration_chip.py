"""The test chip that measures a process: couplers, interferometers and straight references.

The *short* chip holds couplers of several gaps, lengths and angles. The *full* chip, whose
structures `calibration_plan.py` chooses, adds Mach–Zehnder interferometers for the writing speed
and the depth. Either can have *bend tests*: a winding waveguide beside a straight one, whose powers
give the loss.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...base.arrays import Floats
from ...base.defaults import DEFAULT_PITCH_UM
from ...errors import FabricationError, InputError, number_between, one_of, shown
from ...glass.process import BendShape, Process
from ...layout.bend import Bend, shortest_bend
from ...layout.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS, Layout
from ...layout.writer import Writer
from ..moves import Move, StepPlan, trace
from ..pipeline import MAX_PITCH_UM
from .calibration_plan import Coupler, plan_structures
from .calibration_structures import Structure as Structure, pair_points

# More could not be measured by hand.
MAX_STRUCTURES = 1000
# More would leave no light.
MOST_BENDS = 200
# The straight lengths of the short chip, in units of 1/C at the smallest gap. They are unevenly
# spaced, so that the powers sin²(C L) fix C without aliasing.
_LENGTHS, _DETUNED_LENGTHS = (0.0, 0.35, 0.8, 1.5, 2.4, 3.7), (1.0, 2.0, 3.7)
# Its gaps minus the smallest gap, in decay lengths of the coupling.
_GAPS_IN_DECAYS = (0.0, 0.6, 1.2, 2.0)
# In a detuned pair one waveguide is slowed and the other sped up, by these fractions of the range.
_SHARES_OF_SPEED_RANGE = (0.3, 0.6, 1.0)
# Structures lie far enough apart to be lit one at a time, and have straight ends for polishing.
_SPACING_UM, _LEAD_UM = 150.0, 2000.0
# A narrower range of depths is too small to measure how the glass changes with depth.
_NARROWEST_RANGE_UM = 20.0
# Bend tests have these radii, in units of the process's smallest, and bend in these directions.
_TESTED_RADII, _TESTED_ANGLES_DEG = (1.0, 1.4, 2.0), (0, 90)
# A wiggle is a small, short-period modulation for engineered loss. It radiates below a period of
# about 4π k · (decay length)², with k the wavenumber in the glass. The test periods are in units of
# k · (decay length)², and suit cores that guide strongly or weakly.
_WIGGLE_PERIODS, _WIGGLE_REACH_UM = (10.0, 15.0, 22.0, 32.0), 0.6
BEND_LEAD_UM, _LONGEST_BEND_TEST_UM = 500.0, 25_000.0


@dataclass(frozen=True)
class BendTest:
    """The waveguide `name`_bent, which winds to and fro beside `name`_straight.

    Attributes
    ----------
    name : str
    bend_radius_mm : float
    angle_deg : float
        The direction in which it bends, from the x axis.
    reach_um : float
        The sideways offset of each S-bend.
    bends : int
        The number of S-bends.
    bend_shape : str or None
        By default that of the process.
    """

    name: str
    bend_radius_mm: float
    angle_deg: float
    reach_um: float
    bends: int
    bend_shape: BendShape | None = None

    @property
    def is_wiggle(self) -> bool:
        """Whether it is a small, short-period modulation, as routers draw for engineered loss."""
        return self.reach_um < _WIGGLE_REACH_UM * 1.5


@dataclass(frozen=True)
class CalibrationChip:
    """The paths of a test chip, and what to measure on it.

    Attributes
    ----------
    layout : Layout
    structures : tuple of Structure
        The couplers and interferometers.
    bend_tests : tuple of BendTest
    """

    layout: Layout
    structures: tuple[Structure, ...]
    bend_tests: tuple[BendTest, ...] = ()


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
    bend_tests: bool = False,
    interferometers: bool = False,
    depth_range_um: tuple[float, float] | None = None,
    routing: str = "return",
    writer: Writer | None = None,
    wiggles: bool = False,
) -> CalibrationChip:
    """Draw a test chip, with the bends that a lattice of this pitch has.

    Parameters
    ----------
    process : Process
        Your fabrication limits, with a rough guess of the coupling.
    pitch_um : float, default 30
    gaps_um, lengths_mm, angles_deg : sequence of float, optional
        There is a coupler for each combination. By default they suit the process.
    bend_tests : bool, default False
        Add waveguides that measure bend loss, beside the couplers.
    interferometers : bool, default False
        Draw the full chip, which also measures the speed law, the shape of the core and the random
        errors of writing. Without them it is short, and holds only couplers and nine detuned pairs.
    depth_range_um : (float, float), optional
        Draw the full chip, and also measure how the glass changes over these depths. The
        shallowest input lies at the first value.
    routing : {"return", "direct"}, default "return"
        The routing of your lattices. Some couplers of the full chip copy its geometry.
    writer : Writer, optional
        The full chip lies at the writer's depth, and each structure records the depth factor.
    wiggles : bool, default False
        Add bend tests that measure the loss of wiggles, the modulations for engineered loss.

    Returns
    -------
    CalibrationChip
    """
    pitch_um = number_between("pitch_um", pitch_um, process.min_gap_um + 1, MAX_PITCH_UM)
    full = interferometers or depth_range_um is not None
    inverse_coupling_mm = 1 / float(process.coupling_per_mm(process.min_gap_um))
    decay_um = process.coupling[0].decay_um
    gaps = list(gaps_um) or [process.min_gap_um + round(n * decay_um, 1) for n in _GAPS_IN_DECAYS]
    lengths = list(lengths_mm) or [round(n * inverse_coupling_mm, 2) for n in _LENGTHS]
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
    if full:
        chosen = any(len(each) for each in (gaps_um, lengths_mm, angles_deg))
        couplers: list[Coupler] = [(gap, length, angle) for gap, length, angle, *_ in cases]
        direct = one_of("routing", routing, ("return", "direct")) == "direct"
        depths_um = _depths(depth_range_um, writer)
        rows = plan_structures(
            process, pitch_um, depths_um, couplers if chosen else [], direct=direct
        )
        chip = _full_chip(rows, process, depths_um[0], writer)
        return _with_bend_tests(chip, process, pitch_um, bend_tests=bend_tests, wiggles=wiggles)
    if fastest > slowest:
        # One speed is raised and the other lowered, which keeps the coupling nearly as it is. A
        # wider gap couples weakly enough for the detuning to show.
        cases += [
            (
                sorted(gaps)[len(gaps) // 2],
                round(n * inverse_coupling_mm, 2),
                cases[0][2],
                *np.round(speeds, SPEED_DIGITS).tolist(),
            )
            for share in _SHARES_OF_SPEED_RANGE
            for speeds in [nominal + share * (np.array([slowest, fastest]) - nominal)]
            for n in _DETUNED_LENGTHS
        ]
    structures = []
    for number, (gap, length, angle, *speeds) in enumerate(cases, start=1):
        # Outside the coupler: the pitch along an axis, and √2 times that on a diagonal.
        rest_um = round(pitch_um / math.cos(math.radians(min(angle, 90 - angle))), GRID_DIGITS)
        bend_mm = round(bend_to(process, rest_um, gap).length_um / 1000, 6)
        structures.append(
            Structure(f"K{number:03}", gap, length, angle, speeds[0], speeds[1], rest_um, bend_mm)
        )
    chip = CalibrationChip(_draw(structures, process), tuple(structures))
    return _with_bend_tests(chip, process, pitch_um, bend_tests=bend_tests, wiggles=wiggles)


def _depths(range_um: tuple[float, float] | None, writer: Writer | None) -> tuple[float, float]:
    """The checked range of depths, or the writer's one depth twice."""
    if range_um is None:
        return ((writer or Writer()).depth_um,) * 2
    if np.shape(range_um) != (2,):
        raise InputError(f"depth_range_um is {shown(range_um)}. Give two depths, as (200, 470).")
    top_um, bottom_um = (number_between("a depth in µm", each, 1, 20_000) for each in range_um)
    if bottom_um < top_um + _NARROWEST_RANGE_UM:
        raise InputError(
            f"the depths run from {top_um:g} to {bottom_um:g} µm. Give the shallower one first, "
            f"and at least {_NARROWEST_RANGE_UM:g} µm between them."
        )
    return top_um, bottom_um


def _full_chip(
    rows: list[Structure], process: Process, top_um: float, writer: Writer | None
) -> CalibrationChip:
    """The rows side by side, with a straight reference first, in the middle and near the end."""
    factor = writer.focus_per_stage_travel(process.index) if writer else None
    rows = [replace(row, depth_factor=factor) for row in rows]
    nominal, paths, x_um = process.writing_speed_mm_per_s, dict[str, Floats](), 0.0
    for number, row in enumerate(rows):
        # [waveguide, z or x or y or speed, point]
        pair = pair_points(row, nominal)
        if number in (0, len(rows) // 2, len(rows) - 1):
            straight = [pair[0, 0, [0, -1]], [x_um] * 2, [top_um - rows[0].depth_um] * 2]
            paths[f"reference_{number:03}"] = np.array([*straight, [nominal] * 2])
            x_um += _SPACING_UM
        pair[:, 1] += x_um - pair[:, 1].min()
        pair[:, 2] += top_um
        paths[f"{row.name}_a"], paths[f"{row.name}_b"] = pair.round(SPEED_DIGITS)
        x_um = math.ceil(pair[:, 1].max()) + _SPACING_UM
    layout = Layout.from_paths(paths, name="calibration")
    highest_um = round(top_um - float(layout.input_positions_um[:, 1].max()), GRID_DIGITS)
    return CalibrationChip(replace(layout, depth_um=highest_um), tuple(rows))


def _bend_of(test: BendTest, process: Process) -> Bend:
    shape = test.bend_shape or process.bend_shape
    drawing = process.replace(min_bend_radius_mm=test.bend_radius_mm, bend_shape=shape)
    return shortest_bend(drawing, test.reach_um)


def winding_path(test: BendTest, process: Process, length_um: float = 0.0) -> Floats:
    """Rows z, x, y and speed of a bend test's winding waveguide, at least `length_um` long."""
    bend = _bend_of(test, process)
    bends = [bend.progress[:: (-1) ** number][1:] for number in range(test.bends)]
    progress = np.concatenate([[0, 0], *bends, bends[-1][-1:]])
    z_um = BEND_LEAD_UM + bend.segment_um * np.arange(len(progress) - 2)
    shift_um = test.reach_um * cmath.exp(1j * math.radians(test.angle_deg)) * progress
    z_um = np.array([0, *z_um, max(length_um, z_um[-1] + BEND_LEAD_UM)])
    points = np.round([z_um, shift_um.real, shift_um.imag], GRID_DIGITS)
    return np.vstack([points, np.full(len(z_um), process.writing_speed_mm_per_s)])


def _wiggles(process: Process) -> Iterator[BendTest]:
    for factor, angle in product(_WIGGLE_PERIODS, _TESTED_ANGLES_DEG):
        period_um = factor * process.wavenumber_per_um * process.coupling[0].decay_um ** 2
        # The smallest radius of a cosine is period² / (2π² · offset).
        radius_mm = round(period_um**2 / (2000 * math.pi**2 * _WIGGLE_REACH_UM))
        radius_mm = min(max(radius_mm, math.ceil(process.min_bend_radius_mm)), 10_000)
        yield BendTest("", radius_mm, angle, _WIGGLE_REACH_UM, 1, "cosine")


def _with_bend_tests(
    chip: CalibrationChip, process: Process, pitch_um: float, *, bend_tests: bool, wiggles: bool
) -> CalibrationChip:
    """Add bend tests beside the other structures, each with as many S-bends as fit the length."""
    if not (bend_tests or wiggles):
        return chip
    layout = chip.layout
    tests: list[BendTest] = []
    length_um, paths = 1000 * layout.length_mm, {s: np.array(path) for s, path in layout.paths()}
    # The offset of a diagonal coupler in a square lattice.
    reach_um = round((math.sqrt(2) * pitch_um - process.min_gap_um) / 2, 1)
    x_um, lane_um = float(layout.points[1].max()), _SPACING_UM + math.ceil(reach_um)
    # Only the structures of a full chip have a `purpose`.
    full = bool(chip.structures[0].purpose)
    # Over that chip's whole length, tight bends would leave no light to measure.
    room_um = min(length_um, _LONGEST_BEND_TEST_UM) if full else length_um
    y_um = float(layout.input_positions_um[0, 1])
    shape = process.bend_shape if full or wiggles else None
    wanted = [
        BendTest(
            "", min(round(r * process.min_bend_radius_mm, 3), 10_000), angle, reach_um, 1, shape
        )
        for r, angle in product(_TESTED_RADII if bend_tests else (), _TESTED_ANGLES_DEG)
    ]
    for each in dict.fromkeys([*wanted, *(_wiggles(process) if wiggles else ())]):
        if bends := int((room_um - 2 * BEND_LEAD_UM) / _bend_of(each, process).length_um):
            test = replace(each, name=f"L{len(tests) + 1:03}", bends=min(bends, MOST_BENDS))
            tests.append(test)
            bent = winding_path(tests[-1], process, float(layout.period_bounds_um[-1]))
            for suffix, points in (
                ("bent", bent),
                ("straight", bent[:, [0, -1]] * [[1], [0], [0], [1]]),
            ):
                x_um += lane_um
                paths[f"{test.name}_{suffix}"] = points + np.array([[0], [x_um], [y_um], [0]])
    layout = replace(Layout.from_paths(paths, name=layout.name), depth_um=layout.depth_um)
    return CalibrationChip(layout, chip.structures, tuple(tests))


def _draw(structures: list[Structure], process: Process) -> Layout:
    """The short chip: its couplers side by side, between three straight references."""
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
    """Both paths of one coupler of the short chip, as rows z, x, y and speed."""
    bend = bend_to(process, structure.rest_gap_um, structure.gap_um)
    axis = cmath.exp(1j * math.radians(structure.angle_deg))
    # The resting and the closest place lie on the grid, rounded so that the gap is never too small.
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
