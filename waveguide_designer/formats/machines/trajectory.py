"""The stage's motion as a table of times, positions and velocities, for controllers without G-code.

Between two rows each axis has a constant acceleration. So a controller that joins the rows by
cubics (PVT) follows the very path, and keeps each writing speed up to a short ramp at its end.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ...base.arrays import Bools, Floats
from ...errors import warn
from ...layout.strokes import Stroke
from ...layout.writer import Writer
from ..tables.cells import formatted_rows, text_cell

_HEADER = "time_s,x_mm,y_mm,z_mm,vx_mm_per_s,vy_mm_per_s,vz_mm_per_s,shutter,pass,label\n"
_NUMBERS = ",".join(["%.8f"] + ["%.9f"] * 3 + ["%.7f"] * 3 + ["%d"])
_USUAL_ACCELERATION_MM_PER_S2 = 200.0
_NO_CHANGE_MM_PER_S = 1e-7


def trajectory_lines(strokes: Iterable[Stroke], writer: Writer) -> Iterator[str]:
    """Each pass starts where the last one came to rest. `shutter` holds until the next row."""
    yield _HEADER
    allowed = writer.acceleration_mm_per_s2 or _USUAL_ACCELERATION_MM_PER_S2
    passes = (stroke for stroke in strokes for _ in range(stroke.scans))
    place, seconds, hardest = None, 0.0, (allowed, "")
    for number, stroke in enumerate(passes, start=1):
        rows = _with_ramps(*_legs(stroke, place, writer, allowed), writer.cycle_s, allowed)
        needed = np.linalg.norm(np.diff(rows[4:7]), axis=0) / np.diff(rows[0])
        hardest = max(hardest, (float(needed.max()), stroke.label))
        if writer.time_step_s:
            rows = _at_fixed_steps(rows, writer.time_step_s)
        rows[0] += seconds
        label = text_cell(stroke.label).replace("%", "%%")
        yield formatted_rows(f"{_NUMBERS},{number},{label}", rows[:, place is not None :])
        place, seconds = rows[1:4, -1], rows[0, -1]
    if hardest[0] > 1.001 * allowed:
        warn(
            f"{hardest[1]} needs an acceleration of {hardest[0]:.0f} mm/s², but the writer allows "
            f"{allowed:g}. Lengthen writer.run_up_mm, write more slowly, or raise "
            "writer.acceleration_mm_per_s2 if the stage can."
        )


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
    corners: Floats, seconds: Floats, is_open: Bools, cycle_s: float, acceleration: float
) -> Floats:
    """Rows of time, X, Y, Z, velocities and shutter, where each leg's steady part starts and ends.

    A ramp lies evenly about its corner, so that it changes neither the legs nor their timing.
    """
    steps = np.diff(corners)
    is_dwell = np.asarray(~steps.any(axis=0))
    velocities = steps / np.where(is_dwell, 1, seconds)
    changes = np.linalg.norm(np.diff(velocities), axis=0)
    room = np.where(is_dwell, np.inf, np.maximum(seconds - cycle_s, 0) / 2)
    half = np.maximum(changes / acceleration, cycle_s) / 2 * (changes > _NO_CHANGE_MM_PER_S)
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


def _at_fixed_steps(rows: Floats, step_s: float) -> Floats:
    times = step_s * np.arange(np.ceil(rows[0, -1] / step_s) + 1)
    motion = CubicHermiteSpline(rows[0], rows[1:4], rows[4:7], axis=1)
    within = times.clip(max=rows[0, -1])
    shutter = rows[7, np.searchsorted(rows[0], within + step_s / 2, side="right") - 1]
    return np.vstack([times, motion(within), motion(within, 1), shutter])
