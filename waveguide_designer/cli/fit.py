from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .calibrate import GaussianModeOption, ModeOption, two_numbers
from .common import DesignFile, Folder, progress_bar
from .picture_option import PictureFormats, saving_as


def fit(
    design: DesignFile,
    tables: Annotated[
        list[Path], Argument(help="measured.csv, or tables of array, launch, site and intensity.")
    ],
    output: Folder,
    error: Annotated[
        list[str] | None,
        Option(
            help="Fit only these: coupling_0, coupling_45, coupling_90, detuning, wavelength, "
            "gradient_per_mm, speed_curve, drift_per_mm, depth_stretch, depth_curve_per_mm, "
            "coupling_gradient. By default all, with smooth corrections to the laws."
        ),
    ] = None,
    layout: Annotated[
        Path | None,
        Option(metavar="FILE", help="The paths.csv, chip.gds or chip.oas that was written."),
    ] = None,
    mode_um: ModeOption = None,
    mode_gaussian_um: GaussianModeOption = None,
    picture_format: PictureFormats = None,
) -> None:
    """Learn the glass from measured chips, and write its process."""
    from ..studies.process_fit import ERRORS
    from ..workflows.fitting import fit_design

    with progress_bar("Fit") as progress, saving_as(picture_format):
        result = fit_design(
            design,
            tables,
            output,
            error or ERRORS,
            layout=layout,
            mode_um=two_numbers("--mode-um", mode_um, "10.7,12.5"),
            mode_gaussian_um=two_numbers("--mode-gaussian-um", mode_gaussian_um, "7.7,10.7"),
            progress=progress,
        )
    print(result)
    print(f"Wrote {output / 'process.toml'} for the next chip, and {output / 'fit.png'}.")
