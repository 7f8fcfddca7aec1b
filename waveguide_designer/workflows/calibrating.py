"""Getting a process: the calibration chip, its fit, and tuning by the wave model."""

from collections.abc import Sequence
from pathlib import Path

from ..base.defaults import DEFAULT_PITCH_UM
from ..base.progress import Progress, stage
from ..design.design import Design
from ..design.tuning import tune_for
from ..errors import InputError, located
from ..formats.atomic import FilePath, atomic_folder
from ..formats.designs.design_file import write_process
from ..formats.layouts.layout_files import write_fabrication_files
from ..formats.machines.machine_code import writing_time_s
from ..formats.tables.calibration_table import BEND_TABLE, read_bend_table, read_calibration_table
from ..glass.process import Process
from ..lab.calibration.fitting import Calibration, calibrate
from ..layout.rules import check_layout
from ..layout.writer import Writer
from ..optics.tuning import Tuning, tune_process
from ..plotting.calibration import calibration_panels, plot_calibration
from ..plotting.canvas import saved_panels
from ..routing.patterns.calibration_chip import CalibrationChip, make_calibration_chip
from .delivery import add_calibration_table, earlier_files, enforce, write_summary
from .pictures import save_paths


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

    Returns
    -------
    CalibrationChip
    """
    chip = make_calibration_chip(
        process,
        pitch_um,
        gaps_um=gaps_um,
        lengths_mm=lengths_mm,
        angles_deg=angles_deg,
        bend_tests=bend_tests,
    )
    check = check_layout(chip.layout, process, writer)
    enforce(check, force=force)
    with atomic_folder(folder, outdated=earlier_files(Path(folder))) as staging:
        add_calibration_table(chip, staging, Path(folder))
        write_fabrication_files(
            chip.layout, process, writer, staging, waveguide_files=waveguide_files
        )
        save_paths(chip.layout, check.violations, staging)
        seconds = writing_time_s(chip.layout, process, writer or Writer())
        write_summary(staging, check, seconds, {"process": process.as_table()})
    return chip


def calibrate_table(
    table: FilePath,
    process: Process,
    path: FilePath,
    *,
    keep_corrections: bool = False,
    mode_um: tuple[float, float] | None = None,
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
    keep_corrections, mode_um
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
    inputs = {Path(source).resolve() for source in (table, bends) if source}
    if path.resolve() in inputs or path.suffix.lower() == ".png" or not path.name:
        raise InputError(f"the process cannot go to {path}. Choose a name such as my-process.toml.")
    report = stage(progress, 0, 1)
    report(0, 3)
    data, losses = read_calibration_table(table), read_bend_table(bends) if bends else ()
    if bend_table and not losses:
        raise InputError(f"{bend_table}: no row is filled in. Enter the powers, or leave it out.")
    report(1, 3)
    with located(table):
        calibration = calibrate(
            data, process, keep_corrections=keep_corrections, mode_um=mode_um, bend_losses=losses
        )
    report(2, 3)
    with atomic_folder(path.parent) as staging:
        write_process(
            calibration.process,
            staging / path.name,
            f"Fitted to {Path(table).name}.\n{calibration}",
        )
        with saved_panels(
            staging / f"{path.stem}.png", 1, calibration_panels(calibration), (4.2, 3.8)
        ) as grid:
            plot_calibration(calibration, grid)
    report(3, 3)
    return calibration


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
    if design is None:
        tuning = tune_process(process, progress=progress)
    else:
        tuning = tune_for(design.replace(process=process), progress=progress)
    origin = "Measured, and tuned" if tuning.process.is_measured else "Computed from the core"
    write_process(
        tuning.process,
        path,
        f"{origin} by `waveguide-designer tune`.\n{tuning}",
    )
    return tuning
