from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError, located, shown
from .common import OutputFile, progress_bar
from .picture_option import PictureFormats, saving_as

ModeOption = Annotated[
    str | None,
    Option(metavar="WIDTH,HEIGHT", help="The measured mode, as 4σ diameters of its intensity."),
]
GaussianModeOption = Annotated[
    str | None,
    Option(metavar="WIDTH,HEIGHT", help="Or as the 1/e² diameters of a Gaussian fit."),
]


def calibrate(
    table: Annotated[Path, Argument(help="The measured couplers, as CSV or a workbook.")],
    process: Annotated[
        str, Option(metavar="PRESET_OR_FILE", help="The process that the test chip was drawn with.")
    ],
    output: OutputFile,
    mode_um: ModeOption = None,
    mode_gaussian_um: GaussianModeOption = None,
    mode_image: Annotated[
        Path | None, Option(metavar="IMAGE", help="A frame of the mode, in place of --mode-um.")
    ] = None,
    pixel_um: Annotated[
        float | None, Option(help="The size of a pixel of --mode-image on the facet.")
    ] = None,
    bend_table: Annotated[
        Path | None,
        Option(metavar="FILE", help="The bend tests. By default bend_loss.csv beside the table."),
    ] = None,
    keep_corrections: Annotated[
        bool,
        Option(
            "--keep-corrections", help="Take shift and loss from --process, not the fitted core."
        ),
    ] = False,
    picture_format: PictureFormats = None,
) -> None:
    """Fit a process and its effective core to the measurements of a calibration chip."""
    from ..formats.designs.design_file import load_process
    from ..workflows.calibrating import calibrate_table

    if (mode_um or mode_gaussian_um) and mode_image:
        flag = "--mode-um" if mode_um else "--mode-gaussian-um"
        raise InputError(f"{flag} and --mode-image both give the mode. Keep one.")
    if (mode_image is None) != (pixel_um is None):
        raise InputError("--mode-image and --pixel-um go together. Give both.")
    mode = two_numbers("--mode-um", mode_um, "10.7,12.5")
    if mode_image and pixel_um is not None:
        mode = _measured(mode_image, pixel_um)
    with progress_bar("Calibrating") as progress, saving_as(picture_format):
        calibration = calibrate_table(
            table,
            load_process(process),
            output,
            keep_corrections=keep_corrections,
            mode_um=mode,
            mode_gaussian_um=two_numbers("--mode-gaussian-um", mode_gaussian_um, "7.7,10.7"),
            bend_table=bend_table,
            progress=progress,
        )
    print(f"{calibration}\nWrote {output} and {output.with_suffix('.png')}.")


def two_numbers(flag: str, text: str | None, example: str) -> tuple[float, float] | None:
    if not text:
        return None
    try:
        first, second = map(float, text.lower().replace("×", ",").replace("x", ",").split(","))
    except ValueError:
        raise InputError(f"{flag} {shown(text)} cannot be read. Write it as {example}.") from None
    return first, second


def _measured(image: Path, pixel_um: float) -> tuple[float, float]:
    from ..formats.frames.images import read_frame
    from ..lab.camera.mode_size import mode_size_um

    with located(image):
        width, height = mode_size_um(read_frame(image), pixel_um)
    print(f"The mode in {image} is {width:.1f} × {height:.1f} µm.")
    return width, height
