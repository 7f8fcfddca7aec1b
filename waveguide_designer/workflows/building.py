"""The main job: from a design to fabrication files, predictions, pictures and the report."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..chip.layout import ARRAY_SEPARATOR
from ..chip.rules import RuleCheck, check_layout
from ..chip.writer import Writer
from ..design.assembly import Array, Chip, make_chip
from ..design.design import Design
from ..errors import DesignError, FabricationError, warn
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design
from ..formats.layout_files import write_fabrication_files
from ..formats.machine_code import writing_time_s
from ..formats.results import write_intensities, write_schedule
from ..model.protocol import Protocol
from ..plotting.report import ArrayReport, write_report
from ..simulation.coupled_modes import simulate_layout
from ..topology.analysis import Analysis, analyze
from . import pictures
from .delivery import (
    add_calibration_table,
    earlier_files,
    enforce,
    warn_if_illustrative,
    write_summary,
)
from .spare_core import on_spare_core

_LEAST_SIMILARITY, _GOOD_SIMILARITY = 0.9, 0.99


@dataclass(frozen=True, eq=False)
class Build:
    """What `build` made. `similarity` is the layout model's to the ideal one, by launch."""

    chip: Chip
    check: RuleCheck
    similarity: dict[str, float]
    writing_time_s: float
    files: tuple[str, ...]


def build(
    design: Design | FilePath,
    folder: FilePath,
    *,
    force: bool = False,
    waveguide_files: bool = False,
) -> Build:
    """Write everything for a design into `folder`, or nothing if any part fails.

    A chip that breaks a design rule, or follows its protocol to a similarity under 0.9, is
    refused unless `force`. `waveguide_files` adds one coordinate file for each waveguide.
    """
    with opened_design(design) as design:
        chip = make_chip(design, limit_length=not force)
        check = check_layout(chip.layout, design.process, design.writer, design.sample)
        enforce(check, force=force)
        seconds = writing_time_s(chip.layout, design.process, design.writer or Writer())
        reports = {name: _predict(array) for name, array in chip.arrays.items()}
        alone = len(reports) == 1
        similarity = {
            launch if alone else name + ARRAY_SEPARATOR + launch: value
            for name, report in reports.items()
            for launch, value in report.similarity.items()
        }
        _judge(min(similarity.values()), force=force)
    warn_if_illustrative(design.process)
    with atomic_folder(folder, outdated=earlier_files(Path(folder))) as staging:
        by_folder = {staging if alone else staging / name: r for name, r in reports.items()}
        with on_spare_core(lambda: _draw_outputs(by_folder)) as wait_for_pictures:
            if chip.calibration:
                add_calibration_table(chip.calibration, staging, Path(folder))
            write_fabrication_files(
                chip.layout, design.process, design.writer, staging, waveguide_files=waveguide_files
            )
            for place, report in by_folder.items():
                _write_array(report, place)
            pictures.save_paths(chip.layout, check.violations, staging)
            write_report(chip, check, reports, seconds, staging / "report.html")
            wait_for_pictures()
        more = {
            "similarity": similarity,
            "arrays": {name: array.design.title for name, array in chip.arrays.items()},
            "design": design.resolved(),
        }
        files = write_summary(staging, check, seconds, more)
    return Build(chip, check, similarity, seconds, files)


def _judge(similarity: float, *, force: bool) -> None:
    problem = (
        f"the chip follows the protocol only to a similarity of {similarity:.3f}. Stray coupling "
        "is the usual cause: widen chip.pitch_um."
    )
    if similarity < _LEAST_SIMILARITY and not force:
        raise FabricationError(f"{problem}\nNothing was written, and --force overrides.")
    if similarity < _GOOD_SIMILARITY:
        warn(problem)


def _predict(array: Array) -> ArrayReport:
    layout, process = array.layout, array.design.process
    ideal = array.design.simulate_ideal()
    shown = ideal.launches[: pictures.MOST_LAUNCHES_SHOWN]
    samples = pictures.samples_for_pictures(layout.periods)
    along_z = simulate_layout(layout, process, shown, samples_per_period=samples)
    all_shown = shown == ideal.launches
    drawn = (
        along_z.at_period_ends() if all_shown else simulate_layout(layout, process, ideal.launches)
    )
    return ArrayReport(
        array, ideal, drawn, along_z, _analysis_or_reason(array.route.schedule.protocol)
    )


def _draw_outputs(by_folder: dict[Path, ArrayReport]) -> None:
    """The slowest pictures: about half of all the writing."""
    for folder, report in by_folder.items():
        pictures.save_facets(report.drawn, folder)
        pictures.save_periods(report.drawn, folder)


def _write_array(report: ArrayReport, folder: Path) -> None:
    write_schedule(report.array.route, folder / "schedule.csv")
    write_intensities([report.ideal, report.drawn], folder / "intensities.csv")
    pictures.save_models(report.ideal, report.drawn, folder)
    pictures.save_along_z(report.along_z, folder)
    pictures.save_steps(report.array.route.schedule.protocol, folder)


@lru_cache(maxsize=16)
def _analysis_or_reason(protocol: Protocol) -> Analysis | str:
    try:
        return analyze(protocol)
    except DesignError as refusal:
        return str(refusal)
