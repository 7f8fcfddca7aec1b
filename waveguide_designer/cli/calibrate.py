from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .common import OutputFile


def calibrate(
    table: Annotated[Path, Argument(help="The measured couplers, as CSV or .xlsx.")],
    process: Annotated[
        str, Option(metavar="PRESET_OR_FILE", help="The process that the test chip was drawn with.")
    ],
    output: OutputFile,
    keep_corrections: Annotated[
        bool,
        Option("--keep-corrections", help="Keep the corrections that a test chip cannot measure."),
    ] = False,
) -> None:
    """Fit a process to the measurements of a calibration chip."""
    from ..formats.design_file import load_process
    from ..workflows.calibrating import calibrate_table

    print(calibrate_table(table, load_process(process), output, keep_corrections=keep_corrections))
    print(f"Wrote {output} and {output.with_suffix('.png')}.")
