from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .common import DesignFile, Folder, progress_bar


def fit(
    design: DesignFile,
    tables: Annotated[
        list[Path], Argument(help="Tables of launch, site and intensity, such as measured.csv.")
    ],
    output: Folder,
    error: Annotated[
        list[str] | None,
        Option(
            help="Fit only these: coupling_0, coupling_45, coupling_90, detuning, wavelength, "
            "gradient_per_mm, speed_curve, drift_per_mm, depth_stretch, depth_curve_per_mm, "
            "coupling_gradient."
        ),
    ] = None,
    layout: Annotated[
        Path | None,
        Option(metavar="FILE", help="The paths.csv, chip.gds or chip.oas that was written."),
    ] = None,
) -> None:
    """Explain measurements by errors of the process, and correct it."""
    from ..studies.process_fit import ERRORS
    from ..workflows.fitting import fit_design

    with progress_bar("Fit") as progress:
        result = fit_design(
            design, tables, output, error or ERRORS, layout=layout, progress=progress
        )
    print(result)
    print(f"Wrote {output / 'process.toml'} for the next chip.")
