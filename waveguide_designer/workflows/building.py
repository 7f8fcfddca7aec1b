"""The main job: from a design to fabrication files, predictions, pictures and the report."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..chip.layout import ARRAY_SEPARATOR
from ..chip.rules import RuleCheck, check_layout
from ..chip.writer import Writer
from ..design.assembly import Array, Chip, make_chip
from ..design.design import Design
from ..errors import DesignError, DesignWarning
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design
from ..formats.layout_files import write_fabrication_files
from ..formats.machine_code import writing_time_s
from ..formats.results import write_intensities, write_schedule
from ..model.protocol import Protocol
from ..plotting.canvas import saved_figure, saved_panels
from ..plotting.paths import draw_flat_views, plot_layout
from ..plotting.protocols import plot_steps, step_grid
from ..plotting.report import ArrayReport, write_report
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import similarity_by_launch
from ..topology.analysis import Analysis, analyze
from . import pictures
from .delivery import (
    add_calibration_table,
    earlier_files,
    enforce,
    warn_if_illustrative,
    write_summary,
)

_GOOD_SIMILARITY = 0.99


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

    A chip that breaks a design rule is refused unless `force`. `waveguide_files` adds one
    coordinate file for each waveguide.
    """
    with opened_design(design) as design:
        chip = make_chip(design, limit_length=not force)
        check = check_layout(chip.layout, design.process, design.writer, design.sample)
        enforce(check, force=force)
        seconds = writing_time_s(chip.layout, design.process, design.writer or Writer())
    warn_if_illustrative(design.process)
    with atomic_folder(folder, outdated=earlier_files(Path(folder))) as staging:
        if chip.calibration:
            add_calibration_table(chip.calibration, staging, Path(folder))
        write_fabrication_files(
            chip.layout, design.process, design.writer, staging, waveguide_files=waveguide_files
        )
        alone = len(chip.arrays) == 1
        reports = {
            name: _write_array(array, staging if alone else staging / name)
            for name, array in chip.arrays.items()
        }
        similarity = {
            launch if alone else name + ARRAY_SEPARATOR + launch: value
            for name, report in reports.items()
            for launch, value in report.similarity.items()
        }
        with saved_figure(staging / "paths.png") as figure:
            draw_flat_views(figure, chip.layout, check.violations)
        with saved_figure(staging / "paths_3d.png") as figure:
            figure.set_size_inches(9, 6.5)
            plot_layout(chip.layout, figure.add_subplot(projection="3d"), view="3d")
        write_report(chip, check, reports, seconds, staging / "report.html")
        more = {
            "similarity": similarity,
            "arrays": {name: array.design.title for name, array in chip.arrays.items()},
            "design": design.resolved(),
        }
        files = write_summary(staging, check, seconds, more)
    if (worst := min(similarity.values())) < _GOOD_SIMILARITY:
        warnings.warn(
            f"the chip follows the protocol only to a similarity of {worst:.3f}. Stray coupling is "
            "the usual cause: widen chip.pitch_um.",
            DesignWarning,
            stacklevel=2,
        )
    return Build(chip, check, similarity, seconds, files)


def _write_array(array: Array, folder: Path) -> ArrayReport:
    design, layout = array.design, array.layout
    ideal = design.simulate_ideal()
    drawn = simulate_layout(layout, design.process, ideal.launches)
    shown = ideal.launches[: pictures.MOST_LAUNCHES_SHOWN]
    along_z = simulate_layout(
        layout,
        design.process,
        shown,
        samples_per_period=pictures.samples_for_pictures(layout.periods),
    )
    write_schedule(array.route, folder / "schedule.csv")
    write_intensities([ideal, drawn], folder / "intensities.csv")
    pictures.save_facets(drawn, folder)
    pictures.save_periods(drawn, folder)
    pictures.save_models(ideal, drawn, folder)
    pictures.save_along_z(along_z, folder)
    protocol = array.route.schedule.protocol
    with saved_panels(folder / "steps.png", *step_grid(protocol), (3.6, 2.8)) as grid:
        plot_steps(protocol, grid)
    similarity = dict(zip(ideal.launches, similarity_by_launch(ideal, drawn).tolist(), strict=True))
    return ArrayReport(array, similarity, along_z, _analysis_or_reason(protocol))


@lru_cache(maxsize=16)
def _analysis_or_reason(protocol: Protocol) -> Analysis | str:
    try:
        return analyze(protocol)
    except DesignError as refusal:
        return str(refusal)
