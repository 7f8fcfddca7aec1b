"""The program for the writing stage. Aerotech's G-code is written here: AeroBasic and AeroScript.

A stroke is one waveguide or one mark, as a list of moves. Each becomes a travel, an opening of the
shutter, those moves and a closing. For other controllers, `trajectory` writes tables instead. None
of this has been run on a machine.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...errors import FabricationError, InputError, shown, warn
from ...glass.process import Process
from ...layout.focus_depth import Objective, largest_departure
from ...layout.layout import Layout
from ...layout.strokes import Stroke, strokes
from ...layout.surface_map import SurfaceMap
from ...layout.writer import Writer
from ..atomic import FilePath, atomic_folder, write_text
from ..tables.cells import formatted_rows
from .trajectory import write_trajectory
from .writing_time import duration_text, writing_time_s

# An A3200 usually fails to compile a program somewhere above 60,000 lines.
MAX_LINES = 50_000
# Millimetres, seconds, absolute positions, blended moves, and waiting for each move as needed.
_MODES = ("G71", "G76", "G90", "G108", "G359")
_MOVE = "G1 X%.7f Y%.7f Z%.7f F%.6f"
_STOP_AT_END = "G9 "
# An error of the depth factor that lowers the fermionic chip to a similarity of 0.99.
_HARMLESS_DEPTH_ERROR = 0.007


@dataclass(frozen=True)
class _Dialect:
    comment: str
    dwell: str
    repeat: str
    end_repeat: str
    opening: tuple[str, ...] = ()
    closing: tuple[str, ...] = ()


_SUFFIXES = {
    "aerotech": ".pgm",
    "automation1": ".ascript",
    "trajectory": ".trajectory.csv",
    "newport-xps": ".xps.csv",
    "zaber": ".zaber.csv",
    "pi": ".pi.csv",
}
_DIALECTS = {
    "aerotech": _Dialect(";", "G4 P%.3f", "REPEAT %d", "ENDREPEAT"),
    "automation1": _Dialect(
        "//",
        "Dwell(%.3f)",
        "for $scan = 1 to %d",
        "end",
        opening=("program", "var $scan as integer"),
        closing=("end",),
    ),
}


def write_machine_code(layout: Layout, process: Process, writer: Writer, path: FilePath) -> None:
    """Write the stage's program for a layout, deepest waveguides first.

    An A3200 program that would reach 50,000 lines is cut into parts, which lie beside `path` and
    which it calls in turn. Parts of an earlier program of that name go. Check the design rules
    before, and try the program with the laser blocked: it has never run on a machine.

    Parameters
    ----------
    layout : Layout
        The paths, and the marks if any.
    process : Process
        Gives the index of the glass, unless the writer has a `depth_factor`.
    writer : Writer
        The machine, its dialect, and where the sample lies on it.
    path : str or path
        The program to start: usually `chip.pgm`, `chip.ascript`, `chip.xps.csv`, `chip.zaber.csv`,
        `chip.pi.csv` or `chip.trajectory.csv`. For an XPS, Zaber and PI, a script that runs the
        table is written beside it, and an XPS's PVT files go into the folder `chip.xps`.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> layout = wd.Layout.from_paths({"straight": ([0, 10_000], 0, 0, 1.5)})
    >>> process, writer = wd.Process.preset("fused-silica-633"), wd.Writer(scans=4)
    >>> wd.write_machine_code(layout, process, writer, "chip.pgm")
    >>> round(wd.writing_time_s(layout, process, writer))
    46
    """
    path, others = Path(path), {*_SUFFIXES.values()} - {program_suffix(writer)}
    if path.name.lower().endswith(tuple(others)):
        raise InputError(
            f"{path} has the ending of another dialect than {writer.dialect!r}. End the name "
            f"with {program_suffix(writer)}, or change the writer's dialect."
        )
    _warn_of_the_focus(layout, process, writer)
    if writer.dialect not in _DIALECTS:
        write_trajectory(layout, process, writer, path)
        return
    program = _Program(writer)
    start = program.start(layout.name, writing_time_s(layout, process, writer))
    body = chain.from_iterable(map(program.all_scans, strokes(layout, process, writer)))
    room = MAX_LINES - 1 - len(start) - len(program.end())
    first_lines = list(islice(body, room + 1))
    parts = _Parts(path, program)
    with atomic_folder(path.parent, outdated=parts.earlier()) as staging:
        if writer.dialect == "aerotech" and len(first_lines) > room:
            calls = parts.write(strokes(layout, process, writer), staging)
            if len(calls) > room:
                raise FabricationError(
                    f"the main program alone needs over {MAX_LINES:,} lines. Draw fewer points."
                )
            first_lines, body = calls, chain()
        write_text(staging / path.name, _text(chain(start, first_lines, body, program.end())))


def program_suffix(writer: Writer) -> str:
    """The ending of a program's name in the writer's dialect."""
    return _SUFFIXES[writer.dialect]


def _warn_of_the_focus(layout: Layout, process: Process, writer: Writer) -> None:
    """Doubts about where the focus lies: from the surface map, and from spherical aberration."""
    if writer.surface_mm:
        x_um = np.full(2, np.median(layout.points[1]))
        start_mm, end_mm = writer.stage_xy_mm(layout.period_bounds_um[[0, -1]], x_um).T
        SurfaceMap(writer.surface_mm).warn_of_faults(start_mm, end_mm, process.min_bend_radius_mm)
    if writer.depth_factor or not writer.numerical_aperture:
        return
    index, factor = (
        writer.glass_index or process.index,
        writer.focus_per_stage_travel(process.index),
    )
    objective = Objective(writer.numerical_aperture, writer.immersion_index, index)
    depths_um = writer.surface_y_um(layout) - layout.points[2]
    known_um = writer.writing_wavelength_um
    doubt = largest_departure(objective, factor, depths_um.min(), depths_um.max(), known_um)
    if doubt > _HARMLESS_DEPTH_ERROR:
        better = "" if known_um else " Until then, writer.writing_wavelength_um improves it."
        warn(
            f"at a numerical aperture of {writer.numerical_aperture:g} and this depth, spherical "
            f"aberration leaves the depth factor {factor:.4g} uncertain by {doubt:.1%}, and with "
            f"it every vertical gap. Measure writer.depth_factor with `axis-pattern`.{better}"
        )


def _text(lines: Iterable[str]) -> Iterator[str]:
    lines = iter(lines)
    while block := list(islice(lines, MAX_LINES)):
        yield "\n".join(block) + "\n"


class _Program:
    """The lines of a program, in the writer's dialect."""

    def __init__(self, writer: Writer) -> None:
        self.writer, self._dialect = writer, _DIALECTS[writer.dialect]

    def comment(self, text: str) -> str:
        escaped = text.encode("unicode_escape").decode("ascii")[:200]
        # A backslash at the end could join the next line to the comment.
        return f"{self._dialect.comment} {escaped}".rstrip("\\ ")

    def start(self, name: str, seconds: float) -> list[str]:
        """The lines before the first move. They end with the shutter closed."""
        return [
            self.comment(f"Design: {name}"),
            self.comment("Written by waveguide_designer. Try it with the laser blocked first."),
            self.comment(f"Estimated writing time: {duration_text(seconds)}"),
            *self._dialect.opening,
            *self.writer.header,
            *self._output_pin(),
            *_MODES,
            *self.writer.shutter_close,
        ]

    def _output_pin(self) -> list[str]:
        """Automation1's PSO needs a pin, unless the lab's own header chooses one."""
        writer, command = self.writer, "PsoOutputConfigureOutput"
        uses_pso = writer.dialect == "automation1" and "PsoOutput" in "".join(writer.shutter_open)
        if uses_pso and command not in "".join(writer.header):
            return [f"{command}(X, PsoOutputPin.{writer.pso_output_pin})"]
        return []

    def end(self) -> list[str]:
        footer = [*self.writer.footer, *self.writer.shutter_close] if self.writer.footer else []
        return [*footer, *self._dialect.closing]

    def one_scan(self, stroke: Stroke) -> list[str]:
        """Travel to a stroke, open the shutter, write the stroke, and close it, with the dwells."""
        moves = formatted_rows(_MOVE, stroke.moves).splitlines()
        for number in stroke.stops.tolist():
            moves[number] = _STOP_AT_END + moves[number]
        pause = self._dialect.dwell % self.writer.pause_s
        open_pause = self._dialect.dwell % self.writer.shutter_pause_s
        if stroke.starts_inside:
            opening = [moves[1], *self.writer.shutter_open]
        else:
            opening = [*self.writer.shutter_open, open_pause, moves[1]]
        closing = [*([] if stroke.ends_inside else [open_pause]), *self.writer.shutter_close]
        return [moves[0], pause, *opening, *moves[2:], *closing, pause]

    def repeated(self, stroke: Stroke, lines: list[str]) -> list[str]:
        if stroke.scans > 1:
            lines = [self._dialect.repeat % stroke.scans, *lines, self._dialect.end_repeat]
        return [self.comment(stroke.label), *lines]

    def all_scans(self, stroke: Stroke) -> list[str]:
        return self.repeated(stroke, self.one_scan(stroke))


class _Parts:
    """Cuts an A3200 program into files that the main program loads, calls and removes.

    A part's name holds a digest of its lines. The controller finds programs by name, and so can
    never take a part of another chip that is still in its memory or in the folder.
    """

    def __init__(self, main: Path, program: _Program) -> None:
        self._main, self._program, self._count = main, program, 0
        self._stem = re.sub(r"[^A-Za-z0-9_-]", "_", main.stem)[:40]
        self._title = program.comment(f"A part of {main.name}. Start that program, not this one.")

    def earlier(self) -> list[str]:
        """The parts that an earlier program of the same name left in the folder."""
        own_name = re.compile(rf"{self._stem}_part\d+_[0-9a-f]{{8}}\.pgm")
        names = []
        for file in self._main.parent.glob("*.pgm"):
            if own_name.fullmatch(file.name) and file.is_file():
                text = file.read_bytes()
                is_unchanged = file.stem.endswith(hashlib.sha256(text).hexdigest()[:8])
                names += [file.name] * (is_unchanged and text.startswith(self._title.encode()))
        return names

    def write(self, all_strokes: Iterable[Stroke], folder: Path) -> list[str]:
        """Write the parts into `folder`, and return the main program's lines that run them."""
        room = MAX_LINES - 2
        calls: list[str] = []
        waiting: list[str] = []
        for stroke in all_strokes:
            lines = self._program.all_scans(stroke)
            if waiting and len(waiting) + len(lines) > room:
                calls += self._run([self._save(waiting, folder)])
                waiting = []
            if len(lines) <= room:
                waiting += lines
                continue
            warn(
                f"{shown(stroke.label)} alone needs {len(lines):,} lines, so it runs through "
                "several programs. Check that your controller keeps its speed from one to the "
                "next, or draw fewer points."
            )
            scan = self._program.one_scan(stroke)
            names = [self._save(scan[n : n + room], folder) for n in range(0, len(scan), room)]
            calls += self._run(names, stroke)
        return calls + (self._run([self._save(waiting, folder)]) if waiting else [])

    def _save(self, lines: list[str], folder: Path) -> str:
        text = "".join(_text([self._title, *lines]))
        self._count += 1
        digest = hashlib.sha256(text.encode()).hexdigest()[:8]
        name = f"{self._stem}_part{self._count:03}_{digest}.pgm"
        write_text(folder / name, text)
        return name

    def _run(self, names: list[str], shared_stroke: Stroke | None = None) -> list[str]:
        """All loading comes first, since the parts of one stroke must follow without a pause."""
        writer = self._program.writer
        task = writer.load_task
        folder = writer.program_folder and writer.program_folder.rstrip("\\/") + "\\"
        calls = [f'FARCALL "{name}"' for name in names]
        return [
            *(f'PROGRAM {task} LOAD "{folder}{name}"' for name in names),
            *(self._program.repeated(shared_stroke, calls) if shared_stroke else calls),
            f"PROGRAM {task} STOP",
            f"WAIT (TASKSTATUS({task}, DATAITEM_TaskState) == TASKSTATE_Idle) -1",
            *(f'REMOVEPROGRAM "{name}"' for name in names),
        ]
