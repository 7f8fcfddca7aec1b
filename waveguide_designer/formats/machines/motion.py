"""The stage's motion in time, for controllers that take positions, velocities and times (PVT).

A pass is a polyline with a speed on each leg. Each change of velocity becomes a ramp of constant
acceleration, so a controller that joins the rows by cubics follows the very path.

Rows that must lie on a grid of times are the knots of a uniform quadratic B-spline, whose control
points c sample that motion midway between the knots, h apart:

    position = (c[k−1] + c[k]) / 2,   velocity = (c[k] − c[k−1]) / h

Its acceleration is a second difference of the motion, and so never exceeds that of the ramps.
Steady stretches keep their exact speed. Merely sampling the motion would do neither.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ...base.arrays import Bools, Floats, Ints
from ...layout.strokes import Stroke
from ...layout.writer import Writer

# The rows of a motion. The shutter is 1 for open, and holds until the next time.
TIME, POSITION, VELOCITY, SHUTTER = 0, slice(1, 4), slice(4, 7), 7
# Decimals in files: picometres, so that rounding adds no acceleration even over a short cycle.
POSITION_DIGITS, VELOCITY_DIGITS = 9, 7
# Gentle for the air-bearing and linear-motor stages that write waveguides.
_USUAL_ACCELERATION_MM_PER_S2 = 200.0
# No limit is known for Newport's or Zaber's rows, and rows of a second add little to a file.
_USUAL_LONGEST_ROW_S = 1.0
_NO_CHANGE_MM_PER_S = 1e-7
# On a grid, the B-spline rounds each corner over a step. A ramp can then be this share of a cycle.
_SHORTEST_RAMP_ON_A_GRID = 0.01


class Pass(NamedTuple):
    """The travel to a stroke and one scan of it, from rest to rest, made `repeats` times in a row.

    `rows` are as they go into a file, and start at time 0.
    """

    stroke: Stroke
    rows: Floats
    repeats: int


def allowed_acceleration(writer: Writer) -> float:
    return writer.acceleration_mm_per_s2 or _USUAL_ACCELERATION_MM_PER_S2


def passes(strokes: Iterable[Stroke], writer: Writer, step_s: float | None) -> Iterator[Pass]:
    """Each pass starts where the last one came to rest. With `step_s`, rows are that far apart."""
    place = None
    for stroke in strokes:
        # All scans but the first start from the stroke's own end, and so are alike.
        for repeats in filter(None, (1, stroke.scans - 1)):
            rows = _rows(stroke, place, writer, step_s)
            rows[POSITION] = rows[POSITION].round(POSITION_DIGITS)
            rows[VELOCITY] = rows[VELOCITY].round(VELOCITY_DIGITS)
            yield Pass(stroke, rows + 0.0, repeats)
            place = stroke.moves[:3, -1]


def _rows(stroke: Stroke, place: Floats | None, writer: Writer, step_s: float | None) -> Floats:
    """One pass, as the writer's dialect wants its rows."""
    cycle_s, allowed = writer.cycle_s, allowed_acceleration(writer)
    legs = _legs(stroke, place, writer, allowed)
    if writer.dialect == "trajectory" and not step_s:
        return _with_ramps(*legs, cycle_s, allowed, cycle_s)
    ramped = _with_ramps(*legs, cycle_s, allowed, _SHORTEST_RAMP_ON_A_GRID * cycle_s)
    grid = _Grid(ramped, step_s or cycle_s)
    if writer.dialect == "pi":
        return grid.cubic_spline_rows()
    longest = max(int((writer.longest_row_s or _USUAL_LONGEST_ROW_S) / cycle_s + 1e-6), 1)
    return grid.rows(np.arange(grid.last + 1) if step_s else grid.needed_knots(longest))


def _legs(
    stroke: Stroke, place: Floats | None, writer: Writer, acceleration: float
) -> tuple[Floats, Floats, Bools]:
    """The corners of a pass, and the time and shutter of each leg. A dwell has no length."""
    targets, stops = stroke.moves[:3], stroke.stops
    start = targets[:, :1] if place is None else place[:, None]
    lengths = np.linalg.norm(np.diff(targets, prepend=start), axis=0)
    seconds = lengths / stroke.moves[3]
    # A short move from rest to rest never reaches its feed.
    hops = stops[np.diff(stops, prepend=-1) == 1]
    ramps_s = np.maximum(np.sqrt(lengths[hops] / acceleration), writer.cycle_s)
    seconds[hops] = np.maximum(seconds[hops], ramps_s + writer.cycle_s)
    is_open = np.arange(len(seconds)) > stroke.starts_inside
    # After which move, how long, and whether in the light.
    dwells = [
        (-1, 0.0, False),
        (0, writer.pause_s, False),
        *[(0, writer.shutter_pause_s, True)] * (not stroke.starts_inside),
        *((stop, 0.0, True) for stop in stops[1:-1].tolist()),
        *[(len(seconds) - 1, writer.shutter_pause_s, True)] * (not stroke.ends_inside),
        (len(seconds) - 1, writer.pause_s, False),
    ]
    after, pauses, lit = (np.array(column) for column in zip(*dwells, strict=True))
    corners = np.hstack([start, targets])
    return (
        np.insert(corners, after + 2, corners[:, after + 1], axis=1),
        np.insert(seconds, after + 1, pauses),
        np.insert(is_open, after + 1, lit),
    )


def _with_ramps(
    corners: Floats,
    seconds: Floats,
    is_open: Bools,
    cycle_s: float,
    acceleration: float,
    shortest_ramp_s: float,
) -> Floats:
    """Rows of time, X, Y, Z, velocities and shutter, where each leg's steady part starts and ends.

    A ramp lies evenly about its corner, so that it changes neither the legs nor their timing.
    """
    steps = np.diff(corners)
    is_dwell = np.asarray(~steps.any(axis=0))
    velocities = steps / np.where(is_dwell, 1, seconds)
    changes = np.linalg.norm(np.diff(velocities), axis=0)
    room = np.where(is_dwell, np.inf, np.maximum(seconds - cycle_s, 0) / 2)
    half = np.maximum(changes / acceleration, shortest_ramp_s) / 2 * (changes > _NO_CHANGE_MM_PER_S)
    # The shutter opens in flight at the very corner. The run-up takes the ramp, in the dark.
    half[is_open[1:] & ~is_open[:-1] & ~is_dwell[:-1]] = 0
    half = np.pad(np.minimum(half, np.minimum(room[:-1], room[1:])), 1)
    seconds = np.where(is_dwell, np.maximum(seconds, half[:-1] + half[1:] + cycle_s), seconds)
    times = np.append(0, np.cumsum(seconds))
    starts = times[:-1] + half[:-1], *(corners[:, :-1] + velocities * half[:-1]), *velocities
    ends = times[1:] - half[1:], *(corners[:, 1:] - velocities * half[1:]), *velocities
    in_ramp = is_open | np.append(is_open[1:], False)
    rows = np.stack([[*starts, is_open], [*ends, in_ramp]], axis=-1).reshape(8, -1)
    return np.asarray(rows[:, np.append(np.diff(rows[0]) > cycle_s / 1000, True)])


class _Grid:
    """A motion on the times k · `step_s`, for k from 0 to `last`."""

    def __init__(self, ramped: Floats, step_s: float) -> None:
        self._step_s = step_s
        switches = ramped[TIME, 1:][np.diff(ramped[SHUTTER]) != 0]
        # A pass must start at rest, so the stage may wait two steps. Where the shutter opens in
        # flight it waits as much longer as puts that moment on the grid.
        moving = np.asarray(ramped[VELOCITY].any(axis=0))
        delay_s = 2 * step_s * (ramped[TIME, max(int(moving.argmax()) - 1, 0)] < 2 * step_s)
        if moving[np.searchsorted(ramped[TIME], switches[0])]:
            delay_s += -switches[0] % step_s
        self._times = ramped[TIME] + delay_s
        self._switches = np.rint((switches + delay_s) / step_s).astype(int)
        # The shutter must open for a step at least, and close before the pass ends.
        self._switches[1:] = np.maximum(self._switches[1:], self._switches[0] + 1)
        self.last = int(np.ceil(self._times[-1] / step_s)) + 2
        spline = CubicHermiteSpline(self._times, ramped[POSITION], ramped[VELOCITY], axis=1)
        self._at: Callable[[Floats], Floats] = lambda knots: spline(
            (knots * step_s).clip(*self._times[[0, -1]])
        )

    def rows(self, knots: Ints) -> Floats:
        """The quadratic B-spline at these knots."""
        before, after = self._at(knots - 0.5), self._at(knots + 0.5)
        return self._stacked(knots, (before + after) / 2, (after - before) / self._step_s)

    def cubic_spline_rows(self) -> Floats:
        """Every knot of the cubic B-spline, for a controller that wants a smooth acceleration."""
        points = self._at(np.arange(-1.0, self.last + 2))
        positions = (points[:, :-2] + 4 * points[:, 1:-1] + points[:, 2:]) / 6
        velocities = (points[:, 2:] - points[:, :-2]) / (2 * self._step_s)
        return self._stacked(np.arange(self.last + 1), positions, velocities)

    def _stacked(self, knots: Ints, positions: Floats, velocities: Floats) -> Floats:
        shutter = np.searchsorted(self._switches, knots, side="right") % 2
        return np.vstack([knots * self._step_s, positions, velocities, shutter])

    def needed_knots(self, longest: int) -> Ints:
        """The knots at which the acceleration or the shutter changes, at most `longest` apart."""
        # A change at the time t shows in the control points within one and a half steps of it.
        nearest = np.rint(self._times / self._step_s).astype(int)
        around = (nearest[:, None] + np.arange(-1, 2)).ravel().clip(min=0)
        knots = np.unique(np.concatenate([[0, self.last], self._switches, around]))
        parts = -(-np.diff(knots) // longest)
        ends = np.append(0, np.cumsum(parts))
        return np.asarray(np.rint(np.interp(np.arange(ends[-1] + 1), ends, knots)), dtype=int)
