from typing import Annotated

from typer import Option

from ..errors import InputError
from .calibrate import two_numbers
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
    gap_um: Annotated[
        list[float] | None,
        Option(help="A gap between the centres of a coupler's waveguides. Repeat for more."),
    ] = None,
    length_mm: Annotated[
        list[float] | None, Option(help="A length of a coupler's straight part. Repeat for more.")
    ] = None,
    angle_deg: Annotated[
        list[float] | None,
        Option(help="An angle of a pair from the x axis, 0 to 90. Repeat for more."),
    ] = None,
    bend_tests: Annotated[bool, Option(help="Add waveguides that measure bend loss.")] = True,
    force: Force = False,
    waveguide_files: WaveguideFiles = False,
    depth_range_um: Annotated[
        str | None,
        Option(
            metavar="TOP,BOTTOM",
            help="Also measure the glass over these depths. By default those of the design.",
        ),
    ] = None,
    interferometers: Annotated[
        bool, Option(help="Measure the speed law and the scatter. Without them the chip is short.")
    ] = True,
    wiggles: Annotated[
        bool | None,
        Option(
            help="Measure the loss of wiggles, the quick shakings that draw loss on purpose. "
            "By default, if the design has such loss."
        ),
    ] = None,
) -> None:
    """Write a test chip for your process, and a table to fill in."""
    from ..workflows.calibrating import build_calibration_chip

    if depth_range_um and not interferometers:
        raise InputError("--depth-range-um needs interferometers. Leave out --no-interferometers.")
    depths_um = two_numbers("--depth-range-um", depth_range_um, "200,470")
    loaded, chosen = design_and_process(design, process)
    chip = build_calibration_chip(
        chosen,
        output,
        design=loaded,
        wiggles=wiggles,
        depth_range_um=depths_um,
        interferometers=interferometers,
        gaps_um=gap_um or (),
        lengths_mm=length_mm or (),
        angles_deg=angle_deg or (),
        force=force,
        bend_tests=bend_tests,
        waveguide_files=waveguide_files,
    )
    print_table(
        {
            "Couplers": sum(not row.arm_bend_mm for row in chip.structures),
            "Interferometers": sum(bool(row.arm_bend_mm) for row in chip.structures),
            "Highest input": f"{chip.layout.depth_um:g} µm deep",
            "Length": f"{chip.layout.length_mm:.1f} mm",
            "Width": f"{chip.layout.points[1].max() / 1000:.1f} mm",
            "Table to fill in": output / "calibration.csv",
        }
        | ({"Optional table": output / "bend_loss.csv"} if chip.bend_tests else {})
    )
