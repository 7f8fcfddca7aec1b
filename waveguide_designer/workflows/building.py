"""The main job: from a design to fabrication files, predictions, pictures and the report."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..chip.basis import departures_from_basis
from ..chip.layout import ARRAY_SEPARATOR
from ..chip.route import Route
from ..chip.rules import RuleCheck, check_layout
from ..chip.writer import Writer
from ..design.assembly import Array, Chip, make_chip
from ..design.design import Design
from ..errors import DesignError, FabricationError, warn
from ..experiment.verdict import GOOD_SIMILARITY, Verdict, judge
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design
from ..formats.layout_files import write_fabrication_files
from ..formats.machine_code import writing_time_s
from ..formats.results import write_intensities, write_schedule
from ..model.protocol import Protocol
from ..plotting.report import ArrayReport, write_report
from ..progress import Progress, stage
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

_LEAST_SIMILARITY = 0.9
_MOST_ARRAYS_VERIFIED = 3


@dataclass(frozen=True, eq=False)
class Build:
    """What `build` made.

    Attributes
    ----------
    chip : Chip
    check : RuleCheck
    similarity : dict
        Of the layout model to the ideal one, by launch. In a sample the keys are "array2.A_2_0".
    writing_time_s : float
    files : tuple of str
    transmission : dict
        The share of the launched power that is still guided at the output, with the same keys.
    verdicts : dict of str to Verdict
        For each array: what the figures rest on, and the result of wave optics if it ran.
    """

    chip: Chip
    check: RuleCheck
    similarity: dict[str, float]
    writing_time_s: float
    files: tuple[str, ...]
    transmission: dict[str, float]
    verdicts: dict[str, Verdict]


def build(
    design: Design | FilePath,
    folder: FilePath,
    *,
    force: bool = False,
    waveguide_files: bool = False,
    verify: bool | None = None,
    progress: Progress | None = None,
) -> Build:
    """Write everything for a design into a folder, or nothing if any part fails.

    Parameters
    ----------
    design : Design or path
    folder : path
    force : bool, default False
        Write even a chip that breaks a design rule, or whose similarity is under 0.9.
    waveguide_files : bool, default False
        Also write one coordinate file for each waveguide.
    verify : bool, optional
        Whether to check the chip in wave optics, which needs a core and takes some seconds. By
        default that is done wherever the layout model is in doubt.
    progress : callable, optional
        Called with the work done and the work in all, during that check.

    Returns
    -------
    Build
    """
    with opened_design(design) as design:
        chip = make_chip(design, limit_length=not force)
        check = check_layout(chip.layout, design.process, design.writer, design.sample)
        enforce(check, force=force)
        seconds = writing_time_s(chip.layout, design.process, design.writer or Writer())
        reports = {name: _predict(array) for name, array in chip.arrays.items()}
        alone = len(reports) == 1
        verdicts = _verdicts(reports, verify=verify, progress=progress)
        similarity, transmission = (
            {
                launch if alone else name + ARRAY_SEPARATOR + launch: value
                for name, verdict in verdicts.items()
                for launch, value in getattr(verdict, figure).items()
            }
            for figure in ("similarity", "transmission")
        )
        for name, verdict in verdicts.items():
            _announce(chip.arrays[name], verdict, force=force)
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
            "transmission": transmission,
            "verdicts": {name: verdict.as_table() for name, verdict in verdicts.items()},
            "arrays": {name: array.design.title for name, array in chip.arrays.items()},
            "design": design.resolved(),
        }
        files = write_summary(staging, check, seconds, more)
    return Build(chip, check, similarity, seconds, files, transmission, verdicts)


def _verdicts(
    reports: dict[str, ArrayReport], *, verify: bool | None, progress: Progress | None
) -> dict[str, Verdict]:
    """Unless it is asked for, wave optics runs only on a few arrays, the longest first."""

    def rank(name: str) -> tuple[float, float]:
        array = reports[name].array
        return abs((array.design.chip.coupling_factor or 1) - 1), -array.route.length_mm

    ranked = sorted(reports, key=rank)
    chosen = [
        name for name in ranked[:_MOST_ARRAYS_VERIFIED] if name == ranked[0] or not rank(name)[0]
    ]
    return {
        name: judge(
            report.array,
            report.ideal,
            report.drawn,
            verify=verify if name in chosen else bool(verify),
            progress=stage(progress, number / len(reports), (number + 1) / len(reports)),
        )
        for number, (name, report) in enumerate(reports.items())
    }


def _announce(array: Array, verdict: Verdict, *, force: bool) -> None:
    """Refuse a chip that misses its protocol by far, and warn of all else."""
    similarity, route = min(verdict.similarity.values()), array.route
    if isinstance(route, Route):
        cause, refusable = "Stray coupling is the usual cause: widen chip.pitch_um.", True
        said = departures_from_basis(route.process, route)
    else:
        stray = f"{route.stray[0]} " if route.stray else ""
        # An array that is placed by its pitch is what was asked for, whatever else it couples.
        cause, refusable = (
            f"{stray}Use weaker couplings in a longer array.",
            not route.placed_by_pitch,
        )
        said = []
    problem = f"the chip follows the protocol only to a similarity of {similarity:.3f}. {cause}"
    if similarity < _LEAST_SIMILARITY and refusable and not force:
        raise FabricationError(f"{problem}\nNothing was written, and --force overrides.")
    for message in (*[problem] * (similarity < GOOD_SIMILARITY), *verdict.doubts, *verdict.faults):
        if message not in said:
            warn(message)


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
