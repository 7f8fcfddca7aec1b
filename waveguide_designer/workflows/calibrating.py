"""Getting a process: the calibration chip, its fit, and tuning by the wave model."""

from collections.abc import Sequence
from pathlib import Path

from ..chip.calibration_chip import CalibrationChip, make_calibration_chip
from ..chip.process import Process
from ..chip.routing import DEFAULT_PITCH_UM
from ..chip.rules import check_layout
from ..chip.writer import Writer
from ..design.design import Design
from ..errors import InputError, located
from ..experiment.calibration import Calibration, calibrate
from ..formats.atomic import FilePath, atomic_folder
from ..formats.calibration_table import read_calibration_table
from ..formats.design_file import write_process
from ..formats.layout_files import write_fabrication_files
from ..formats.machine_code import writing_time_s
from ..optics.tuning import Tuning, tune_process
from ..plotting.calibration import calibration_panels, plot_calibration
from ..plotting.canvas import saved_panels
from ..progress import Progress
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
) -> CalibrationChip:
    """Write a calibration chip's fabrication files, and `calibration.csv` to fill in."""
    chip = make_calibration_chip(
        process, pitch_um, gaps_um=gaps_um, lengths_mm=lengths_mm, angles_deg=angles_deg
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
    table: FilePath, process: Process, path: FilePath, *, keep_corrections: bool = False
) -> Calibration:
    """Fit a calibration table. Write the process file `path`, and a plot of the same name."""
    path = Path(path)
    if path.resolve() == Path(table).resolve() or path.suffix.lower() == ".png" or not path.name:
        raise InputError(f"the process cannot go to {path}. Choose a name such as my-process.toml.")
    with located(table):
        calibration = calibrate(
            read_calibration_table(table), process, keep_corrections=keep_corrections
        )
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
    return calibration


def tune_to_file(
    process: Process, path: FilePath, design: Design | None = None, progress: Progress | None = None
) -> Tuning:
    """Derive and tune a process from its core, for the paper's couplers or a design's."""
    if design is None:
        tuning = tune_process(process, progress=progress)
    else:
        schedules = [array.make_schedule() for array in design.arrays().values()]
        tuning = tune_process(
            process, schedules, design.chip.pitch_um, design.wave, progress=progress
        )
    write_process(
        tuning.process,
        path,
        f"Computed from the core by `waveguide-designer tune`, not measured.\n{tuning}",
    )
    return tuning
