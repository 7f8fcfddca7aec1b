"""Getting a process: the calibration chip, its fit, and tuning by the wave model."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..base.defaults import DEFAULT_PITCH_UM
from ..base.progress import Progress, stage
from ..design.design import Design
from ..design.tuning import tune_for
from ..errors import InputError, located
from ..formats.atomic import FilePath
from ..formats.designs.design_file import write_process
from ..formats.layouts.layout_files import write_fabrication_files
from ..formats.ledger import BUILD, results_file, results_folder
from ..formats.machines.writing_time import writing_time_s
from ..formats.tables.calibration_table import (
    BEND_TABLE,
    read_bend_table,
    read_calibration_table,
    write_calibration_tables,
)
from ..formats.text import keeping_inputs
from ..glass.process import Process
from ..lab.calibration.fitting import Calibration, calibrate
from ..layout.rules import check_layout
from ..layout.writer import Writer
from ..optics.tuning import Tuning, tune_process
from ..plotting.calibration import calibration_panels, plot_calibration
from ..plotting.canvas import saved_panels
from ..routing.patterns.calibration_chip import CalibrationChip, make_calibration_chip
from .delivery import enforce, write_summary
from .pictures import save_paths

_ROOM_IN_DEPTH, _LEAST_DEPTHS_UM = 1.3, 60


@keeping_inputs()
def build_calibration_chip(
    process: Process,
    folder: FilePath,
    *,
    pitch_um: float = DEFAULT_PITCH_UM,
    writer: Writer | None = None,
    gaps_um: Sequence[float] = (),
    lengths_mm: Sequence[float] = (),
    angles_deg: Sequence[float] = (),
    force: bool = False,
    waveguide_files: bool = False,
    bend_tests: bool = True,
    interferometers: bool = True,
    depth_range_um: tuple[float, float] | None = None,
    design: Design | None = None,
    wiggles: bool | None = None,
) -> CalibrationChip:
    """Write a test chip's fabrication files, and its tables to fill in.

    Parameters
    ----------
    process : Process
    folder : path
        It gets `calibration.csv` for the couplers, and `bend_loss.csv` for the bend tests.
    pitch_um, gaps_um, lengths_mm, angles_deg
        As in `make_calibration_chip`.
    writer : Writer, optional
        For machine code.
    force : bool, default False
        Write the files even if a design rule is broken.
    waveguide_files : bool, default False
        Also write one coordinate file for each waveguide.
    bend_tests : bool, default True
    interferometers : bool, default True
    depth_range_um : (float, float), optional
        As in `make_calibration_chip`. The chip then lies at these depths, and not the writer's.
    design : Design, optional
        Some couplers resemble its own. It gives the pitch, and by default the writer and the
        range of depths.
    wiggles : bool, optional
        Whether to measure the loss of wiggles. By default, if the design has loss on purpose.

    Returns
    -------
    CalibrationChip
    """
    drawing, routing = process, "return"
    if design:
        design = design.replace(process=process)
        pitch_um, writer = design.chip.pitch_um, writer or design.writer
        if wiggles is None:
            wiggles = (design.make_array() if design.array else design.make_protocol()).has_losses
        if interferometers:
            drawing, routing = design.drawing_process(), design.chip.routing
            depth_range_um = depth_range_um or _depths_of(design, writer or Writer())
    chip = make_calibration_chip(
        drawing,
        pitch_um,
        gaps_um=gaps_um,
        lengths_mm=lengths_mm,
        angles_deg=angles_deg,
        bend_tests=bend_tests,
        interferometers=interferometers,
        depth_range_um=depth_range_um,
        routing=routing,
        writer=writer,
        wiggles=bool(wiggles),
    )
    if writer and depth_range_um:
        writer = writer.replace(depth_um=chip.layout.depth_um)
    check = check_layout(chip.layout, process, writer)
    enforce(check, force=force)
    with results_folder(folder, BUILD, chip.layout.fingerprint) as staging:
        write_calibration_tables(chip, staging)
        write_fabrication_files(
            chip.layout, process, writer, staging, waveguide_files=waveguide_files
        )
        save_paths(chip.layout, check.violations, staging)
        seconds = writing_time_s(chip.layout, process, writer or Writer())
        write_summary(staging, check, seconds, {"process": process.as_table()})
    return chip


def _depths_of(design: Design, writer: Writer) -> tuple[float, float] | None:
    """The depths of the design's tallest lattice, with room for a wider pitch."""
    height_um = max(
        np.ptp(array.make_lattice().positions[:, 1]) * array.chip.pitch_um
        for array in design.arrays().values()
    )
    bottom_um = writer.depth_um + max(math.ceil(_ROOM_IN_DEPTH * height_um), _LEAST_DEPTHS_UM)
    return (writer.depth_um, bottom_um) if height_um else None


@keeping_inputs()
def calibrate_table(
    table: FilePath,
    process: Process,
    path: FilePath,
    *,
    keep_corrections: bool = False,
    mode_um: tuple[float, float] | None = None,
    mode_gaussian_um: tuple[float, float] | None = None,
    bend_table: FilePath | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Fit a filled-in calibration table, and write the process and a plot of the same name.

    Parameters
    ----------
    table : path
    process : Process
        The one that drew the test chip.
    path : path
        The process file to write.
    keep_corrections, mode_um, mode_gaussian_um
        As in `calibrate`. `mode_size_um` measures a mode in a frame.
    bend_table : path, optional
        By default the `bend_loss.csv` beside `table`, if it is there and filled in.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Calibration
    """
    path, beside = Path(path), Path(table).with_name(BEND_TABLE)
    bends = bend_table or (beside if beside.is_file() else None)
    if path.suffix.lower() == ".png" or not path.name:
        raise InputError(f"the process cannot go to {path}. Choose a name such as my-process.toml.")
    report = stage(progress, 0, 1)
    report(0, 1)
    data, losses = read_calibration_table(table), read_bend_table(bends) if bends else ()
    if bend_table and not losses:
        raise InputError(f"{bend_table}: no row is filled in. Enter the powers, or leave it out.")
    with located(table):
        calibration = calibrate(
            data,
            process,
            keep_corrections=keep_corrections,
            mode_um=mode_um,
            mode_gaussian_um=mode_gaussian_um,
            bend_losses=losses,
            progress=stage(progress, 0, 0.95),
        )
    with results_file(path) as file:
        write_process(
            calibration.process,
            file,
            f"Fitted to {Path(table).name}.\n{calibration}",
        )
        with saved_panels(
            file.with_suffix(".png"), *calibration_panels(calibration), (4.2, 3.8)
        ) as grid:
            plot_calibration(calibration, grid)
    report(1, 1)
    return calibration


@keeping_inputs()
def tune_to_file(
    process: Process, path: FilePath, design: Design | None = None, progress: Progress | None = None
) -> Tuning:
    """Tune a process in wave optics, and write it.

    Parameters
    ----------
    process : Process
        It needs a `core`.
    path : path
    design : Design, optional
        Tune for its couplers, routing, pitch, gap and radius. By default for the paper's sets.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Tuning
    """
    with results_file(path) as file:
        if design is None:
            tuning = tune_process(process, progress=progress)
        else:
            tuning = tune_for(design.replace(process=process), progress=progress)
        origin = "Measured, and tuned" if tuning.process.is_measured else "Computed from the core"
        write_process(
            tuning.process,
            file,
            f"{origin} by `waveguide-designer tune`.\n{tuning}",
        )
    return tuning
