from typing import Annotated

from typer import Option

from ..base.defaults import DEFAULT_PITCH_UM
from .common import (
    Folder,
    Force,
    OptionalDesign,
    ProcessSource,
    WaveguideFiles,
    design_and_process,
    print_table,
)


def calibration_chip(
    output: Folder,
    design: OptionalDesign = None,
    process: ProcessSource = None,
    gap_um: Annotated[list[float] | None, Option(help="A gap to test. Repeat for more.")] = None,
    length_mm: Annotated[
        list[float] | None, Option(help="A straight length to test. Repeat for more.")
    ] = None,
    angle_deg: Annotated[
        list[float] | None, Option(help="An angle to test. Repeat for more.")
    ] = None,
    bend_tests: Annotated[bool, Option(help="Add waveguides that measure bend loss.")] = True,
    force: Force = False,
    waveguide_files: WaveguideFiles = False,
) -> None:
    """Write a test chip for your process, and a table to fill in."""
    from ..workflows.calibrating import build_calibration_chip

    loaded, chosen = design_and_process(design, process)
    chip = build_calibration_chip(
        chosen,
        output,
        pitch_um=loaded.chip.pitch_um if loaded else DEFAULT_PITCH_UM,
        writer=loaded.writer if loaded else None,
        gaps_um=gap_um or (),
        lengths_mm=length_mm or (),
        angles_deg=angle_deg or (),
        force=force,
        bend_tests=bend_tests,
        waveguide_files=waveguide_files,
    )
    print_table(
        {
            "Couplers": len(chip.structures),
            "Length": f"{chip.layout.length_mm:.1f} mm",
            "Width": f"{chip.layout.points[1].max() / 1000:.1f} mm",
            "Table to fill in": output / "calibration.csv",
        }
        | ({"Optional table": output / "bend_loss.csv"} if chip.bend_tests else {})
    )
