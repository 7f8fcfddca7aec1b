"""Arguments and terminal output that several commands share."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..base.progress import Progress
from ..errors import InputError

if TYPE_CHECKING:
    from ..design.design import Design
    from ..glass.process import Process
    from ..layout.rules import RuleCheck

DesignFile = Annotated[Path, Argument(metavar="DESIGN", help="The design file.")]
OptionalDesign = Annotated[
    Path | None, Argument(metavar="[DESIGN]", help="A design file, for its process and chip.")
]
Folder = Annotated[
    Path, Option("--output", "-o", metavar="DIR", help="The folder for the results.")
]
OutputFile = Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write.")]
LayoutFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="An exported paths.csv, chip.gds or chip.oas to use instead."),
]
ProcessSource = Annotated[
    str | None, Option(metavar="PRESET_OR_FILE", help="A built-in process or a process file.")
]
ArrayName = Annotated[
    str | None, Option(metavar="NAME", help="Which array of a sample, such as array2.")
]
Force = Annotated[bool, Option("--force", help="Write the files even if a design rule is broken.")]
WaveguideFiles = Annotated[
    bool, Option("--waveguide-files", help="Also write one coordinate file for each waveguide.")
]
Workers = Annotated[int | None, Option(help="Local processes to use. All cores by default.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


def design_and_process(
    design: Path | None, process: str | None
) -> tuple["Design | None", "Process"]:
    """For commands that take a design, a process, or a design with another process."""
    from ..formats.designs.design_file import load_design, load_process

    loaded = load_design(design) if design else None
    if process:
        return loaded, load_process(process)
    if loaded:
        return loaded, loaded.process
    raise InputError("give a design file, or --process with a preset or a process file.")


def print_table(rows: Mapping[str, object]) -> None:
    """Print each label and its value, in two columns."""
    width = max(map(len, rows))
    for label, value in rows.items():
        print(f"{label:<{width}}  {value}")


def measures_of(check: "RuleCheck") -> dict[str, object]:
    """The rows of a table with a chip's length, smallest gap and tightest bend."""
    return {
        "Length": f"{check.length_mm:.1f} mm",
        "Smallest gap": f"{check.min_gap_um:.3f} µm",
        "Smallest bend radius": f"{check.min_bend_radius_mm:.1f} mm".replace("inf mm", "no bends"),
    }


def by_launch(values: Mapping[str, float]) -> str:
    """A few values with their launches, or the range of many."""
    if len(values) > 6:
        return (
            f"{min(values.values()):.5f} to {max(values.values()):.5f} over {len(values)} launches"
        )
    return ", ".join(f"{value:.5f} ({launch})" for launch, value in values.items())


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Progress on standard error: a bar on a terminal, and a line for each tenth in a log."""
    if not sys.stderr.isatty():
        tenths: set[int] = set()

        def log(done: int, total: int) -> None:
            if (tenth := 10 * done // max(total, 1)) not in tenths:
                tenths.add(tenth)
                print(f"{label}: {100 * done // max(total, 1)} %", file=sys.stderr)

        with _Compiling(partial(print, file=sys.stderr), every_s=2):
            yield log
        return
    from rich import console, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
        task, compiling = (bar.add_task(label, total=None, visible=False) for _ in range(2))

        def show(done: int, total: int) -> None:
            bar.update(compiling, visible=False)
            bar.update(task, completed=done, total=total, visible=True)

        with _Compiling(lambda text: bar.update(compiling, description=text, visible=True)):
            yield show


class _Compiling(logging.Handler):
    """Counts the functions as they are compiled. Their number is not known in advance."""

    _log = logging.getLogger("waveguide_designer.compiling")

    def __init__(self, show: Callable[[str], object], every_s: float = 0) -> None:
        super().__init__()
        self._show, self._every_s, self._count, self._next_s = show, every_s, 0, 0.0

    def __enter__(self) -> None:
        self._log.setLevel(logging.INFO)
        self._log.addHandler(self)

    def __exit__(self, *_: object) -> None:
        self._log.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._count += 1
        if time.monotonic() >= self._next_s:
            self._next_s = time.monotonic() + self._every_s
            self._show(f"Compiling, on first use only: function {self._count}")
