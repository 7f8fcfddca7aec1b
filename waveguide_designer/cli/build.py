from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..base.progress import Progress
from ..errors import InputError
from .common import (
    DesignFile,
    Folder,
    Force,
    WaveguideFiles,
    by_launch,
    measures_of,
    print_table,
    progress_bar,
)
from .picture_option import PictureFormats, saving_as

if TYPE_CHECKING:
    from ..workflows.building import Build


def build(
    design: DesignFile,
    output: Folder,
    force: Force = False,
    waveguide_files: WaveguideFiles = False,
    verify: Annotated[
        bool | None,
        Option(
            help="Check the chip in wave optics. By default, where the layout model is in doubt."
        ),
    ] = None,
    pictures: Annotated[bool, Option(help="Without them and the yield, a build is quick.")] = True,
    picture_format: PictureFormats = None,
    yield_samples: Annotated[
        int | None, Option(metavar="N", help="Estimate the yield from this many faulty chips.")
    ] = None,
) -> None:
    """Write fabrication files, predictions, plots and the report."""
    from ..workflows import building

    if picture_format and not pictures:
        raise InputError("--picture-format and --no-pictures contradict each other. Keep one.")
    with _progress_once_needed() as progress, saving_as(picture_format):
        result = building.build(
            design,
            output,
            force=force,
            waveguide_files=waveguide_files,
            verify=verify,
            progress=progress,
            pictures=pictures,
            yield_samples=yield_samples,
        )
    names = dict.fromkeys("".join(name.partition("/")[:2]) for name in result.files)
    print_table(
        measures_of(result.check)
        | _verdict_rows(result)
        | {
            "Writing time": f"about {result.writing_time_s / 60:.1f} min",
            "Folder": output,
            "Files": ", ".join(names),
        }
    )


@contextmanager
def _progress_once_needed() -> Iterator[Progress]:
    """Most builds run no wave optics, and need not load what draws a progress bar."""
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(progress_bar("Wave optics")))
        yield lambda done, total: bar()(done, total)


def _verdict_rows(result: "Build") -> dict[str, object]:
    verdicts = result.verdicts.values()
    rows = {
        "Similarity": by_launch(result.similarity),
        "In wave optics": result.wave_similarity and by_launch(result.wave_similarity),
        "Transmission": by_launch(result.transmission),
        "Yield": ", ".join(map(str, result.yields.values())),
        "Strongest stray coupling": result.strongest_stray,
        "Rests on": max(verdicts, key=lambda verdict: verdict.wave is not None).rests_on,
    }
    return {label: value for label, value in rows.items() if value}
