from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..errors import InputError, shown
from .common import ArrayName, DesignFile, Folder, print_table, progress_bar
from .picture_option import PictureFormats, saving_as

if TYPE_CHECKING:
    from ..lab.camera.registration import Registration


def compare(
    design: DesignFile,
    measured: Annotated[Path, Argument(help="A camera image, or a table of site and intensity.")],
    launch: Annotated[
        str, Option(metavar="NAME", help="The site that was lit, or a state of [launch].")
    ],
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
    layout: Annotated[
        Path | None,
        Option(metavar="FILE", help="The paths.csv, chip.gds or chip.oas that was written."),
    ] = None,
    frame: Annotated[
        str | None,
        Option(metavar="NUMBER|mean", help="Which frame of a stack, from 1, or their mean."),
    ] = None,
    gamma: Annotated[
        str | None,
        Option(metavar="NUMBER|srgb", help="The camera's curve to undo. 1 means linear counts."),
    ] = None,
    picture_format: PictureFormats = None,
) -> None:
    """Compare a camera frame or measured powers with the prediction."""
    from ..workflows.comparing import compare_design

    with progress_bar("Wave model") as progress, saving_as(picture_format):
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
            layout=layout,
            frame=frame,
            gamma=_gamma(gamma),
            progress=progress,
        )
    print_table(
        {
            "Similarity": f"{result.similarity:.4f}"
            + (f" (noise allows {result.noise_limit:.4f})" if result.measurement.noise else ""),
            "Measured": result.measured_transport,
            "Predicted": result.predicted_transport,
            **_pitches(result.measurement.registration),
            "Folder": output,
        }
    )


def _pitches(placed: "Registration | None") -> dict[str, str]:
    if placed is None:
        return {}
    if placed.stretch_margin is None:
        return {"Pitch": f"{placed.pitch_px:.2f} px. These spots do not show the depth scale"}
    rows = {
        "Pitches": f"{placed.pitch_px:.2f} px in x, {placed.pitch_y_px:.2f} px in depth, "
        f"sheared by {placed.shear_deg:.1f}°",
        "Depth scale": f"{placed.stretch:.3f} ± {placed.stretch_margin:.3f} of the design's",
    }
    if abs(placed.stretch - 1) > placed.stretch_margin:
        rows["Depth scale"] += ". With square pixels, multiply the writer's depth factor by this"
    return rows


def _gamma(text: str | None) -> float | str | None:
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        return text


def _anchors(texts: list[str]) -> dict[str, tuple[float, float]]:
    anchors = {}
    for text in texts:
        site, _, pixel = text.rpartition("=")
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
