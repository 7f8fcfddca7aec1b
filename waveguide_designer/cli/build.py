"""The command `build`: from a design to its files, predictions and report."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from ..base.progress import Progress
from ..base.work_sharing import helpers
from ..errors import InputError
from .common import (
    DesignFile,
    Folder,
    Force,
    WaveguideFiles,
    measures_of,
    print_table,
    progress_bar,
)
from .picture_option import PictureFormats, saving_as

# A build gets a progress bar once it has taken this long.
_PATIENCE_S = 2.0
# Design files are far shorter.
_BYTES_SEARCHED = 1_000_000
# The module that helper processes load, and the most of them that are started.
_BUILDING, _SPARE_CORES = "waveguide_designer.workflows.building", 3


def build(
    design: DesignFile,
    output: Folder,
    force: Force = False,
    waveguide_files: WaveguideFiles = False,
    verify: Annotated[
        bool | None,
        Option(
            help="Check the chip in wave optics, on the draft grid. By default, where the layout "
            "model is in doubt."
        ),
    ] = None,
    pictures: Annotated[
        bool, Option(help="Draw pictures and estimate the yield. Without, a build is quick.")
    ] = True,
    picture_format: PictureFormats = None,
    yield_samples: Annotated[
        int | None, Option(metavar="N", help="Estimate the yield from this many faulty chips.")
    ] = None,
    layout: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Paths of your own, as paths.csv, GDS or OASIS. The design then needs no lattice.",
        ),
    ] = None,
) -> None:
    """Write fabrication files, predictions, pictures and the report."""
    if picture_format and not pictures:
        raise InputError("--picture-format and --no-pictures contradict each other. Keep one.")
    # The helpers of a sample load their libraries while this process loads its own.
    early = helpers(_SPARE_CORES if pictures and _has_sample(design) else 0, [_BUILDING])
    with early, _progress_after_a_while() as progress, saving_as(picture_format):
        from ..formats.machines.writing_time import writing_time_of
        from ..workflows import building

        result = building.build(
            design,
            output,
            force=force,
            waveguide_files=waveguide_files,
            verify=verify,
            progress=progress,
            pictures=pictures,
            yield_samples=yield_samples,
            layout=layout,
        )
    print_table(
        measures_of(result.check)
        | result.summary()
        | {
            "Writing time": writing_time_of(result.chip, result.writing_time_s),
            "Report": f"{output / 'report.html'}, beside {len(result.files) - 1} other files",
        }
    )


def _has_sample(design: Path) -> bool:
    """A quick guess from the file's text. A wrong one costs only time."""
    with suppress(OSError):
        if design.is_file():
            with design.open("rb") as file:
                return b"[sample" in file.read(_BYTES_SEARCHED)
    return False


@contextmanager
def _progress_after_a_while() -> Iterator[Progress]:
    """A quick build need not load what draws a progress bar."""
    latest, lock = [0, 1], threading.Lock()
    bars: list[Progress] = []

    def report(done: int, total: int) -> None:
        with lock:
            latest[:] = done, total
            for bar in bars:
                bar(done, total)

    def show() -> None:
        bars.append(stack.enter_context(progress_bar("Building")))
        report(*latest)

    with ExitStack() as stack:
        timer = threading.Timer(_PATIENCE_S, show)
        timer.start()
        try:
            yield report
        finally:
            timer.cancel()
            timer.join()
