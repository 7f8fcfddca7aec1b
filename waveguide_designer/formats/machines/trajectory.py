"""Tables of stage positions in time, for controllers without G-code.

There are four forms: our own, the position-velocity-time (PVT) files of a Newport XPS, the PVT
table of Zaber, and equally spaced points for PI. `motion` computes the rows, and this module spells
them as each controller wants. None of this has been run on a machine.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np

from ...base.arrays import Floats
from ...errors import FabricationError, warn
from ...glass.process import Process
from ...layout.layout import Layout
from ...layout.strokes import Stroke, strokes
from ...layout.writer import Writer
from ..atomic import atomic_folder, write_text
from ..tables.cells import formatted_rows, text_cell
from .motion import (
    POSITION,
    POSITION_DIGITS,
    SHUTTER,
    TIME,
    VELOCITY,
    VELOCITY_DIGITS,
    Pass,
    passes,
)
from .motion_checks import ALLOWED_MISS_NM, MotionChecks, largest_miss_nm
from .writing_time import stroke_times_s

# A table of more rows takes gigabytes, and one pass is held in memory.
MAX_ROWS, MAX_ROWS_PER_PASS = 30_000_000, 2_000_000
# A PC feeds a PI controller point by point. It gets the longest step that keeps the paths.
_PI_STEPS_S = (0.01, 0.005, 0.002, 0.001)
_POSITION, _VELOCITY, _SECONDS = f"%.{POSITION_DIGITS}f", f"%.{VELOCITY_DIGITS}f", "%.8f"
_PVT_ROW = ",".join([_SECONDS, *[_POSITION, _VELOCITY] * 3])
_SCRIPTS = {"newport-xps": "run_xps.py", "zaber": "run_zaber.py", "pi": "run_pi.py"}


def write_trajectory(layout: Layout, process: Process, writer: Writer, path: Path) -> None:
    """Write the table at `path`, and beside it whatever else the writer's dialect needs."""
    factor, step_s = writer.focus_per_stage_travel(process.index), writer.time_step_s
    if writer.dialect == "pi":
        step_s = step_s or _step_for_pi(layout, process, writer)
        _warn_of_switching_in_the_glass(strokes(layout, process, writer))
    if step_s:
        _refuse_too_many_rows(layout, process, writer, step_s)
    checks = MotionChecks(writer, factor)

    def checked() -> Iterator[Pass]:
        for one in passes(strokes(layout, process, writer), writer, step_s):
            checks.add(one)
            yield one

    parts = path.stem if path.suffix else f"{path.name}.xps"
    earlier = _earlier_pvt_files(path.parent, parts) if writer.dialect == "newport-xps" else []
    with atomic_folder(path.parent, outdated=earlier) as staging:
        if writer.dialect == "newport-xps":
            lines = _xps_lines(checked(), staging / parts)
        elif writer.dialect == "zaber":
            lines = _zaber_lines(checked(), writer)
        else:
            lines = _running_lines(checked(), with_velocities=writer.dialect == "trajectory")
        write_text(staging / path.name, lines)
        if writer.dialect in _SCRIPTS:
            _add_script(_SCRIPTS[writer.dialect], path.with_suffix(".py"), staging)
    checks.warn()


def _step_for_pi(layout: Layout, process: Process, writer: Writer) -> float:
    """The longest usual step at which straight lines between the points follow every path."""
    factor, cycle_s = writer.focus_per_stage_travel(process.index), writer.cycle_s
    steps_s = sorted(
        {max(round(step / cycle_s), 1) * cycle_s for step in _PI_STEPS_S}, reverse=True
    )
    for step_s in steps_s[:-1]:
        _refuse_too_many_rows(layout, process, writer, step_s)
        trial = passes(strokes(layout, process, writer), writer, step_s)
        if all(largest_miss_nm(one, factor, points_only=True) < ALLOWED_MISS_NM for one in trial):
            return step_s
    return steps_s[-1]


def _refuse_too_many_rows(layout: Layout, process: Process, writer: Writer, step_s: float) -> None:
    """Estimate the rows from the writing time, before any is made."""
    rows = np.array([*stroke_times_s(layout, process, writer)]) / step_s
    for count, limit, what in (
        (rows.sum(), MAX_ROWS, "the table"),
        (rows.max() / writer.scans, MAX_ROWS_PER_PASS, "one pass"),
    ):
        if count > limit:
            raise FabricationError(
                f"at a time step of {step_s:g} s, {what} would have {count:,.0f} rows, but the "
                f"limit is {limit:,}. Lengthen writer.time_step_s, or write a smaller chip."
            )


def _warn_of_switching_in_the_glass(all_strokes: Iterable[Stroke]) -> None:
    if count := sum(stroke.starts_inside or stroke.ends_inside for stroke in all_strokes):
        warn(
            f"{count} waveguide(s) start or end inside the glass. A PI trajectory cannot switch "
            "the shutter, so the script does that from the PC, about one time step late. Those "
            "ends move by as far as the stage runs in that time."
        )


def _running_lines(all_passes: Iterable[Pass], *, with_velocities: bool) -> Iterator[str]:
    """Running times and absolute positions. Each pass goes on from the row before it."""
    velocities = "vx_mm_per_s,vy_mm_per_s,vz_mm_per_s," * with_velocities
    yield f"time_s,x_mm,y_mm,z_mm,{velocities}shutter,pass{',label' * with_velocities}\n"
    pattern = ",".join([_SECONDS, *[_POSITION] * 3, *[_VELOCITY] * 3 * with_velocities, "%d"])
    number, seconds = 0, 0.0
    for one in all_passes:
        label = f",{text_cell(one.stroke.label).replace('%', '%%')}" * with_velocities
        for _ in range(one.repeats):
            rows = one.rows.copy() if with_velocities else np.delete(one.rows, VELOCITY, axis=0)
            rows[TIME] += seconds
            yield formatted_rows(f"{pattern},{number + 1}{label}", rows[:, number > 0 :])
            number, seconds = number + 1, rows[TIME, -1]


def _pvt_columns(seconds: Floats, positions: Floats, velocities: Floats) -> Floats:
    """The time, and then the position and the velocity of each axis in turn."""
    return np.vstack([seconds, np.stack([positions, velocities], axis=1).reshape(6, -1)]) + 0.0


def _zaber_lines(all_passes: Iterable[Pass], writer: Writer) -> Iterator[str]:
    """Times count from the row before. An action follows its row's point."""
    axes = (f"{axis} Position (mm),{axis} Velocity (mm/s)" for axis in "XYZ")
    yield f"Time (s),{','.join(axes)},Actions\n"
    actions = ";".join(writer.shutter_close), ";".join(writer.shutter_open)
    for number, (_, rows, repeats) in enumerate(all_passes):
        columns = _pvt_columns(np.diff(rows[TIME], prepend=0), rows[POSITION], rows[VELOCITY])
        lines = formatted_rows(f"{_PVT_ROW},", columns).splitlines()
        for row in np.flatnonzero(np.diff(rows[SHUTTER], prepend=-1)).tolist():
            lines[row] += actions[int(rows[SHUTTER, row])]
        # Only the very first row, with its time of 0, is a starting point.
        yield from ["\n".join(lines[number > 0 :]) + "\n"] * repeats


def _xps_lines(all_passes: Iterable[Pass], folder: Path) -> Iterator[str]:
    """Write a PVT file for each pass into `folder`, and yield the table that lists them.

    A row of such a file, which Newport calls an element, has its duration, and each axis's
    displacement and final velocity. The shutter switches where an element starts.
    """
    yield "pass,file,repeats,x_mm,y_mm,z_mm,open_element,close_element,label\n"
    for number, (stroke, rows, repeats) in enumerate(all_passes, start=1):
        # Differences of rounded positions add up to those positions again.
        displacements = np.diff(rows[POSITION]).round(POSITION_DIGITS)
        columns = _pvt_columns(np.diff(rows[TIME]), displacements, rows[VELOCITY, 1:])
        text = formatted_rows(_PVT_ROW, columns)
        # The controller finds files by name, and must never take one of another chip.
        name = f"{number:05}_{_digest(text.encode())}.pvt"
        write_text(folder / name, text)
        start = ",".join(_POSITION % value for value in rows[POSITION, 0])
        opening, closing = np.flatnonzero(np.diff(rows[SHUTTER])) + 2
        file, label = text_cell(f"{folder.name}/{name}"), text_cell(stroke.label)
        yield f"{number},{file},{repeats},{start},{opening},{closing},{label}\n"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]


def _earlier_pvt_files(home: Path, folder: str) -> list[str]:
    """Those that an earlier table of the same name left, if they still match their digests."""
    return [
        f"{folder}/{file.name}"
        for file in (home / folder).glob("*.pvt")
        if file.is_file() and re.fullmatch(rf"\d+_{_digest(file.read_bytes())}", file.stem)
    ]


def _add_script(source: str, path: Path, staging: Path) -> None:
    """A lab may well have adapted the script to its machine, so one that differs stays."""
    text = files(__package__).joinpath("scripts", source).read_text(encoding="utf-8")
    if path.exists() and (not path.is_file() or path.read_bytes() != text.encode()):
        warn(f"{path} differs from the script of this version, and is left as it is.")
    else:
        write_text(staging / path.name, text)
