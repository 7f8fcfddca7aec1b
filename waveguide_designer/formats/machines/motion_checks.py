"""Checks of a table of stage positions as its file holds it, after resampling and rounding.

A pass is one scan of a waveguide with the travel to it. Most controllers join its rows by cubics.
One that takes only points, as PI's does, is assumed to join them by straight lines.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ...base.arrays import Floats
from ...errors import warn
from ...layout.writer import Writer
from .motion import POSITION, SHUTTER, TIME, VELOCITY, Pass, allowed_acceleration

# A gap that is off by this much changes a coupling by about 0.4 %.
ALLOWED_MISS_NM = 10.0
# The rounding of a file's numbers may exceed a limit by this factor.
_ROUNDING = 1.001
# A controller reads ahead, so its rate is that of this many rows in a row.
_LOOK_AHEAD = 8


def hardest_acceleration(rows: Floats, *, points_only: bool) -> float:
    """In mm/s², along the cubics through the rows, or from the second differences of the points."""
    seconds = np.diff(rows[TIME])
    mean = np.diff(rows[POSITION]) / seconds
    if points_only:
        return float(np.linalg.norm(np.diff(mean) / seconds[1:], axis=0).max())
    start, end = rows[VELOCITY, :-1], rows[VELOCITY, 1:]
    # A cubic's acceleration is largest at one of its ends.
    at_ends = np.array([6 * mean - 4 * start - 2 * end, 2 * start + 4 * end - 6 * mean]) / seconds
    return float(np.linalg.norm(at_ends, axis=1).max())


def largest_miss_nm(one: Pass, depth_factor: float, *, points_only: bool) -> float:
    """How far the focus strays across a waveguide. Marks need no such precision, and count as 0."""
    if one.stroke.is_mark:
        return 0.0
    rows, corners = one.rows, one.stroke.moves[:3]
    lit = np.flatnonzero(rows[SHUTTER])
    rows = rows[:, lit[0] : lit[-1] + 2]
    played = rows[POSITION]
    if not points_only:
        middles = (rows[TIME, 1:] + rows[TIME, :-1]) / 2
        spline = CubicHermiteSpline(rows[TIME], played, rows[VELOCITY], axis=1)
        played = spline(np.sort(np.append(rows[TIME], middles)))
    # Each stroke starts with a run-up along the light. Turn that direction into the first axis.
    heading = complex(*(corners[:2, 1] - corners[:2, 0]))
    (along, across), (own_along, own_across) = (
        (turned.real, np.array([turned.imag, depth_factor * points[2]]))
        for points in (played, corners)
        for turned in [(points[0] + 1j * points[1]) * abs(heading) / heading]
    )
    # Two polylines are furthest apart at a corner of one of them.
    at = np.append(along, own_along[(own_along > along[0]) & (own_along < along[-1])])
    misses_mm = [
        np.interp(at, along, mine) - np.interp(at, own_along, drawn)
        for mine, drawn in zip(across, own_across, strict=True)
    ]
    return 1e6 * float(np.hypot(*misses_mm).max())


class MotionChecks:
    """Keeps the worst pass for each limit, so that each limit draws one warning."""

    def __init__(self, writer: Writer, depth_factor: float) -> None:
        self._writer, self._depth_factor = writer, depth_factor
        self._acceleration = self._miss = self._rate = (0.0, "")

    def add(self, one: Pass) -> None:
        """Measure one pass: its acceleration, its miss of the path, and its rows per second."""
        label, times, points_only = one.stroke.label, one.rows[TIME], self._writer.dialect == "pi"
        acceleration = hardest_acceleration(one.rows, points_only=points_only)
        self._acceleration = max(self._acceleration, (acceleration, label))
        miss_nm = largest_miss_nm(one, self._depth_factor, points_only=points_only)
        self._miss = max(self._miss, (miss_nm, label))
        if len(times) > _LOOK_AHEAD:
            rate = _LOOK_AHEAD / (times[_LOOK_AHEAD:] - times[:-_LOOK_AHEAD]).min()
            self._rate = max(self._rate, (float(rate), label))

    def warn(self) -> None:
        """Name the worst pass for each limit that is exceeded."""
        writer, allowed = self._writer, allowed_acceleration(self._writer)
        if self._acceleration[0] > _ROUNDING * allowed:
            warn(
                f"{self._acceleration[1]} needs an acceleration of {self._acceleration[0]:.0f} "
                f"mm/s², but the writer allows {allowed:g}. Lengthen writer.run_up_mm, write more "
                "slowly, or raise writer.acceleration_mm_per_s2 if the stage can."
            )
        spacing = "writer.time_step_s" if writer.time_step_s else "writer.cycle_s"
        if self._miss[0] > ALLOWED_MISS_NM:
            warn(
                f"as the program is written, the focus strays up to {self._miss[0]:.0f} nm from "
                f"{self._miss[1]}, where {ALLOWED_MISS_NM:g} nm are harmless. Shorten {spacing}, "
                "write more slowly, or raise writer.acceleration_mm_per_s2."
            )
        if self._rate[0] > _ROUNDING * writer.max_commands_per_s:
            warn(
                f"{self._rate[1]} has up to {self._rate[0]:.0f} rows per second, but "
                f"writer.max_commands_per_s is {writer.max_commands_per_s:g}. Lengthen {spacing}."
            )
