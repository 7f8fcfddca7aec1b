"""The main job: from a design to fabrication files, predictions, pictures and the report."""

from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..base.display import Displayed
from ..base.progress import Progress, stage
from ..design.assembly import Chip, assemble
from ..design.design import Design
from ..errors import located
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.layouts.layout_files import write_fabrication_files
from ..formats.ledger import BUILD, results_folder
from ..formats.machines.machine_code import writing_time_s
from ..formats.tables.results import write_intensities, write_route
from ..formats.text import keeping_inputs
from ..layout.layout import ARRAY_SEPARATOR, Layout
from ..layout.rules import RuleCheck, check_layout
from ..layout.writer import Writer
from ..plotting.report import write_report
from ..plotting.thinning import MOST_LAUNCHES_SHOWN
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..studies.assessing import ArrayReport, announce, mean_of, predicted, verdicts_of, yields_of
from ..studies.given_paths import chip_of_paths
from ..studies.quick_yield import YieldEstimate
from ..studies.summary import summary_of
from ..studies.verdict import Figures, Verdict
from .delivery import (
    add_calibration_table,
    add_frame_table,
    enforce,
    warn_if_illustrative,
    write_summary,
)
from .photon_pairs import write_photon_pairs
from .readout import write_readout


@dataclass(frozen=True, eq=False)
class Build(Displayed):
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
        For each array: the worst site, the error budget, and the result of wave optics if it ran.
    yields : dict of str to YieldEstimate
        For each array whose yield was estimated.
    """

    chip: Chip
    check: RuleCheck
    similarity: dict[str, float]
    writing_time_s: float
    files: tuple[str, ...]
    transmission: dict[str, float]
    verdicts: dict[str, Verdict]
    yields: dict[str, YieldEstimate] = field(default_factory=dict)
    _plotted_by = "plot_layout"

    @property
    def wave_similarity(self) -> dict[str, float]:
        """Of wave optics to the ideal model, for the launches that it ran for."""
        waves = {name: v.wave.similarity if v.wave else {} for name, v in self.verdicts.items()}
        return _by_launch(waves)

    @property
    def strongest_stray(self) -> DrawnCoupling | None:
        """The strongest coupling that nobody asked for."""
        return _strongest_stray(self.verdicts)

    def __repr__(self) -> str:
        return "\n".join(
            f"{label}: {text}" for label, text in summary_of(self.verdicts, self.yields).items()
        )


@keeping_inputs()
def build(
    design: Design | FilePath,
    folder: FilePath,
    *,
    force: bool = False,
    waveguide_files: bool = False,
    verify: bool | None = None,
    progress: Progress | None = None,
    pictures: bool = True,
    yield_samples: int | None = None,
    layout: Layout | FilePath | None = None,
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
        Called with the work done and the work in all.
    pictures : bool, default True
        False gives a quick build: no picture files, and no yield unless `yield_samples` is given.
    yield_samples : int, optional
        Estimate the yield from this many faulty chips, with the usual errors of `tolerance`. By
        default from 16 where waveguides times launches are 600 at most, and else not at all.
        Nor by default where wave optics contradicts the layout model, which gives the yield.
    layout : path or Layout, optional
        A file of paths that were drawn elsewhere, to use as they are. The design then needs no
        lattice, and there is a similarity only if the waveguides are the sites of its lattice.

    Returns
    -------
    Build

    Examples
    --------
    >>> import warnings
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [2, 2]})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = wd.build(design, "out", pictures=False)
    >>> "chip.gds" in result.files, min(result.similarity.values()) > 0.999
    (True, True)
    """
    report_progress, source = stage(progress, 0, 1), design
    with opened_design(design) as design:
        if layout is None:
            chip = assemble(design, limit_length=not force, for_files=True)
        else:
            chip = chip_of_paths(design, layout)
        report_progress(1, 10)
        check = check_layout(chip.layout, design.process, design.writer, design.sample)
        enforce(check, force=force, routed=layout is None and not design.chip.layout_file)
        seconds = writing_time_s(chip.layout, design.process, design.writer or Writer())
    with results_folder(folder, BUILD, design) as staging:
        if chip.calibration:
            add_calibration_table(chip.calibration, staging)
        add_frame_table({name: array.design for name, array in chip.arrays.items()}, staging)
        # These come first, so that the memory they take is free again for the predictions.
        write_fabrication_files(
            chip.layout, design.process, design.writer, staging, waveguide_files=waveguide_files
        )
        report_progress(2, 10)
        with nullcontext() if source is design else located(source):
            reports = {}
            for name, array in chip.arrays.items():
                reports[name] = predicted(array, MOST_LAUNCHES_SHOWN)
                stage(progress, 0.2, 0.3)(len(reports), len(chip.arrays))
            verdicts = verdicts_of(reports, verify=verify, progress=stage(progress, 0.3, 0.7))
            announce(reports, verdicts, force=force)
            report_progress(7, 10)
            yields = (
                yields_of(reports, verdicts, yield_samples) if pictures or yield_samples else {}
            )
        warn_if_illustrative(design.process)
        similarity = _by_launch({name: each.similarity for name, each in verdicts.items()})
        transmission = _by_launch({name: each.transmission for name, each in verdicts.items()})
        by_folder = {staging / n if len(reports) > 1 else staging: r for n, r in reports.items()}
        for place, report in by_folder.items():
            write_route(report.array.route, place)
            write_intensities(filter(None, [report.ideal, report.drawn]), place / "intensities.csv")
            runs = [run for run in (report.ideal, report.drawn) if run]
            write_readout(report.array.design, runs, place, pictures=pictures)
            write_photon_pairs(report.array.design, report.drawn, place, pictures=pictures)
        means = _write_means(design, reports, staging, pictures=pictures)
        report_progress(8, 10)
        if pictures:
            _save_pictures(chip, check, by_folder, staging)
        report_progress(19, 20)
        write_report(chip, check, reports, seconds, staging / "report.html", verdicts, yields)
        stray = _strongest_stray(verdicts)
        more = {
            "similarity": similarity,
            "transmission": transmission,
            "verdicts": {name: verdict.as_table() for name, verdict in verdicts.items()},
            "yields": {name: asdict(estimate) for name, estimate in yields.items()},
            **({"strongest_stray_coupling": asdict(stray)} if stray else {}),
            **({"means": means} if means else {}),
            "arrays": {name: array.design.title for name, array in chip.arrays.items()},
            "design": design.resolved(),
        }
        files = write_summary(staging, check, seconds, more)
    report_progress(1, 1)
    return Build(chip, check, similarity, seconds, files, transmission, verdicts, yields)


def _by_launch(by_array: dict[str, dict[str, float]]) -> dict[str, float]:
    return {
        name + ARRAY_SEPARATOR + launch if len(by_array) > 1 else launch: value
        for name, values in by_array.items()
        for launch, value in values.items()
    }


def _strongest_stray(verdicts: dict[str, Verdict]) -> DrawnCoupling | None:
    strays = (verdict.stray for verdict in verdicts.values() if verdict.stray)
    return max(strays, key=lambda stray: stray.share, default=None)


def _write_means(
    design: Design, reports: dict[str, ArrayReport], folder: Path, *, pictures: bool
) -> dict[str, object]:
    """A folder for each set of realisations of a disorder, and what the summary says of it."""
    groups, summary = design.realisations() if len(reports) > 1 else [], {}
    for number, names in enumerate(groups, start=1):
        place, own = folder / f"mean{number if groups[1:] else ''}", [reports[n] for n in names]
        ideal, drawn = mean_of([r.ideal or r.drawn for r in own]), mean_of([r.drawn for r in own])
        write_intensities([ideal, drawn], place / "intensities.csv")
        summary[place.name] = {"arrays": names, **asdict(Figures.of(ideal, drawn))}
        if pictures:
            from . import pictures as saving

            saving.save_models(ideal, drawn, place)
            saving.save_periods(mean_of([r.along_z for r in own]), place)
    return dict(summary)


def _save_pictures(
    chip: Chip, check: RuleCheck, by_folder: dict[Path, ArrayReport], folder: Path
) -> None:
    # Loading matplotlib takes a fifth as long as a whole build without it.
    from . import pictures

    pictures.save_paths(chip.layout, check.violations, folder)
    for place, report in by_folder.items():
        pictures.save_facets(report.drawn, place)
        pictures.save_periods(report.along_z, place)
        pictures.save_along_z(report.along_z, place)
        if report.ideal:
            pictures.save_models(report.ideal, report.drawn, place)
        if report.ideal and report.array.design.protocol:
            pictures.save_steps(report.array.design.make_protocol(), place)
