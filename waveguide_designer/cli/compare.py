from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError, shown
from .common import ArrayName, DesignFile, Folder, print_table, progress_bar


def compare(
    design: DesignFile,
    measured: Annotated[Path, Argument(help="A camera image, or a table of site and intensity.")],
    launch: Annotated[str, Option(metavar="SITE", help="The site that was lit.")],
    output: Folder,
    anchor: Annotated[
        list[str] | None,
        Option(metavar="SITE=COLUMN,ROW", help="A site's rough pixel. Give two or more."),
    ] = None,
    mirrored: Annotated[
        bool | None,
        Option("--mirrored/--not-mirrored", help="Whether x points left. Three anchors settle it."),
    ] = None,
    reference: Annotated[
        Path | None,
        Option(metavar="IMAGE", help="A frame with many sites lit, to place the lattice on."),
    ] = None,
    dark: Annotated[Path | None, Option(metavar="IMAGE", help="A dark frame to subtract.")] = None,
    registration: Annotated[
        Path | None, Option(metavar="FILE", help="The registration.json of an earlier comparison.")
    ] = None,
    model: Annotated[str, Option(help="ideal, layout or wave.")] = "layout",
    array: ArrayName = None,
) -> None:
    """Compare a camera frame or measured powers with the prediction."""
    from ..workflows.comparing import compare_design

    with progress_bar("Wave model") as progress:
        result = compare_design(
            design,
            measured,
            launch,
            output,
            model=model,
            array=array,
            anchors=_anchors(anchor or []),
            mirrored=mirrored,
            reference=reference,
            dark=dark,
            registration=registration,
            progress=progress,
        )
    print_table(
        {
            "Similarity": f"{result.similarity:.4f}"
            + (f" (noise allows {result.noise_limit:.4f})" if result.measurement.noise else ""),
            "Measured": result.measured_transport,
            "Predicted": result.predicted_transport,
            "Folder": output,
        }
    )


def _anchors(texts: list[str]) -> dict[str, tuple[float, float]]:
    anchors = {}
    for text in texts:
        site, _, pixel = text.partition("=")
        try:
            column, row = map(float, pixel.split(","))
        except ValueError:
            raise InputError(
                f"the anchor {shown(text)} cannot be read. Write it as A_0_0=120,455."
            ) from None
        if site in anchors:
            raise InputError(f"the anchor {site} is repeated. Give each site once.")
        anchors[site] = (column, row)
    return anchors
