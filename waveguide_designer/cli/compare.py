"""`waveguide-designer compare`: read the powers in camera frames, and compare them with a model.

A table that lists frames gives a whole series at once. Any other file is one measurement.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Argument, Option

from ..errors import InputError
from .common import ArrayName, DesignFile, Folder, print_table, progress_bar
from .picture_option import PictureFormats, saving_as

if TYPE_CHECKING:
    from ..lab.camera.registration import Registration


def compare(
    design: DesignFile,
    measured: Annotated[
        Path,
        Argument(
            help="A table that lists frames, such as the frames.csv of build once it is filled in. "
            "Or one camera image, or one table of site and intensity."
        ),
    ],
    output: Folder,
    launch: Annotated[
        str | None, Option(metavar="NAME", help="The site that was lit, or a state of [launch].")
    ] = None,
    anchor: Annotated[
        list[str] | None,
        Option(
            metavar="SITE=COLUMN,ROW",
            help="Roughly where a site lies in the image, in pixels from the top left. Give two or "
            "more.",
        ),
    ] = None,
    mirrored: Annotated[
        bool | None,
        Option(
            "--mirrored/--not-mirrored",
            help="Whether the design's x points left in the image. Three anchors that are not on "
            "one line settle that by themselves.",
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        Option(metavar="IMAGE", help="A frame with many sites lit, to place the lattice on."),
    ] = None,
    dark: Annotated[Path | None, Option(metavar="IMAGE", help="A dark frame to subtract.")] = None,
    registration: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The registration.json of an earlier comparison, in place of anchors.",
        ),
    ] = None,
    model: Annotated[
        str,
        Option(
            help="What predicts: ideal (the Hamiltonian as designed), layout (coupled modes along "
            "the drawn paths) or wave (beam propagation)."
        ),
    ] = "layout",
    array: ArrayName = None,
    layout: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The paths.csv, chip.gds or chip.oas of the chip that was measured. Without it "
            "the design is drawn again.",
        ),
    ] = None,
    frame: Annotated[
        str | None,
        Option(metavar="NUMBER|mean", help="Which frame of a stack, from 1, or their mean."),
    ] = None,
    gamma: Annotated[
        str | None,
        Option(
            metavar="NUMBER|srgb",
            help="The camera's gamma curve, to make its counts linear. 1 says that they are.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        Option(
            metavar="DESIGN|ARRAY",
            help="For a table of frames: also compare them with this design file, or this array "
            "of the sample, and say whether they tell the two apart.",
        ),
    ] = None,
    picture_format: PictureFormats = None,
) -> None:
    """Compare camera frames or measured powers with the prediction."""
    from ..formats.tables.frame_table import lists_frames, parse_anchors
    from ..workflows.comparing import compare_design
    from ..workflows.comparing_series import compare_series, similarity_text

    options: dict[str, Any] = {
        "model": model,
        "array": array,
        "anchors": parse_anchors(anchor or []),
        "mirrored": mirrored,
        "reference": reference,
        "dark": dark,
        "registration": registration,
        "layout": layout,
        "frame": frame,
        "gamma": _gamma(gamma),
    }
    if lists_frames(measured):
        with progress_bar("Frames") as progress, saving_as(picture_format):
            series = compare_series(
                design,
                measured,
                output,
                launch=launch,
                against=against,
                progress=progress,
                **options,
            )
        suffix = picture_format[0].lower() if picture_format else "png"
        names = (f"{name}.{suffix}" for name in ("scan", "panel", "series"))
        pictures = [name for name in names if (output / name).exists()]
        print(f"{series}\nSee {', '.join(pictures)} and series.csv in {output}")
        return
    if launch is None or against:
        _refuse_as_a_series(measured, against)
    with progress_bar("Wave model") as progress, saving_as(picture_format):
        result = compare_design(design, measured, launch, output, progress=progress, **options)
    print_table(
        {
            "Similarity": similarity_text(result)
            + (f" (noise allows {result.noise_limit:.4f})" if result.measurement.noise else ""),
            "Measured": result.measured_transport,
            "Predicted": result.predicted_transport,
            **_pitches(result.measurement.registration),
            "Folder": output,
        }
    )


def _refuse_as_a_series(measured: Path, against: str | None) -> NoReturn:
    """A table of frames that cannot be read has a fault of its own to name."""
    from ..formats.frames.images import is_image
    from ..formats.tables.frame_table import lacks_sites, read_frame_table

    if not is_image(measured) and lacks_sites(measured):
        read_frame_table(measured)
    if against:
        raise InputError(f"--against needs a table of frames. List {measured} in a column `file`.")
    raise InputError(f"say which site or state was lit in {measured}, with --launch.")


def _pitches(placed: "Registration | None") -> dict[str, str]:
    """Lines on the distances between sites in the image, which show an error of the depth."""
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
    """A number, also with a decimal comma, or else the name of a curve."""
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        return text
