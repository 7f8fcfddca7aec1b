"""The main job: from a design to fabrication files, predictions, pictures and the report."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path

from ..base.display import Displayed
from ..base.held_warnings import held_warnings, release, sentence_of
from ..base.progress import Progress, stage
from ..base.work_sharing import Helpers, helpers
from ..design.assembly import Chip, assemble
from ..design.design import Design
from ..errors import located, warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.layouts.layout_files import write_fabrication_files
from ..formats.ledger import BUILD, results_folder
from ..formats.machines.writing_time import writing_time_s
from ..formats.text import keeping_inputs
from ..layout.layout import ARRAY_SEPARATOR, Layout
from ..layout.rules import RuleCheck, check_layout
from ..layout.writer import Writer
from ..plotting.report import write_report
from ..plotting.thinning import MOST_LAUNCHES_SHOWN
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..studies.array_names import differences, labels_of
from ..studies.assessing import (
    ArrayReport,
    assessed,
    findings_of,
    refuse_far_miss,
    which_to_verify,
    yields_of,
)
from ..studies.given_paths import chip_of_paths
from ..studies.quick_yield import YieldEstimate
from ..studies.summary import summary_of
from ..studies.verdict import Verdict
from .array_results import folders_for, picture_tasks, write_means, write_tables
from .delivery import (
    add_calibration_table,
    add_frame_table,
    enforce,
    warn_if_illustrative,
    write_summary,
)

# A helper process takes as long to start as the work on this many arrays with their pictures.
_ARRAYS_WORTH_A_HELPER = 3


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
        Each verdict's `transmission_from` names the model that gave it.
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
        strays = (verdict.stray for verdict in self.verdicts.values() if verdict.stray)
        return max(strays, key=lambda stray: stray.share, default=None)

    def summary(self) -> dict[str, str]:
        """The verdicts in a few lines, by label, as the command prints them."""
        return summary_of(self.verdicts, self.yields, differences(self.chip.design))

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.summary().items())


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

    A sample of three or more arrays is shared out among up to four cores.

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
        count = len(design.arrays()) // _ARRAYS_WORTH_A_HELPER if pictures else 0
    # An error about the design names its file, and one about the folder does not.
    in_its_file = nullcontext if source is design else partial(located, source)
    with helpers(count, [__name__]) as team, ExitStack() as at_the_end:
        with in_its_file():
            with held_warnings() as of_routing:
                chip = _drawn(design, layout, team, force=force)
            # They are the least serious, so they come last, also before an error.
            at_the_end.callback(release, of_routing)
            report_progress(1, 10)
            check = check_layout(chip.layout, design.process, design.writer, design.sample)
            enforce(check, force=force, routed=layout is None and not design.chip.layout_file)
            seconds = writing_time_s(chip.layout, design.process, design.writer or Writer())
        with results_folder(folder, BUILD, design) as staging:
            tasks = _assessments(chip, verify, stage(progress, 0.1, 0.6))
            with team.sharing(tasks) as finish:
                # These come first, so that the memory they take is free again for the predictions.
                _write_for_the_lab(chip, staging, waveguide_files)
                with in_its_file():
                    reports = dict(zip(chip.arrays, finish(stage(progress, 0.1, 0.6)), strict=True))
            with in_its_file():
                _announce(reports, design, of_routing, force=force)
                yields = yields_of(reports, yield_samples) if pictures or yield_samples else {}
            warn_if_illustrative(design.process)
            result = _result(chip, check, seconds, reports, yields)
            files = _write_results(
                result, reports, staging, team, pictures, stage(progress, 0.6, 1)
            )
    report_progress(1, 1)
    return replace(result, files=files)


def _drawn(design: Design, layout: Layout | FilePath | None, team: Helpers, *, force: bool) -> Chip:
    """The design's own chip, or that of the given paths."""
    if layout is not None:
        return chip_of_paths(design, layout)
    chip = assemble(design, limit_length=not force, for_files=True, team=team)
    team.preload(f"{__package__}.pictures")
    return chip


def _write_for_the_lab(chip: Chip, folder: Path, waveguide_files: bool) -> None:
    """Write the fabrication files, and the tables that the lab fills in afterwards."""
    design = chip.design
    if chip.calibration:
        add_calibration_table(chip.calibration, folder)
    add_frame_table(chip.arrays, folder)
    write_fabrication_files(
        chip.layout, design.process, design.writer, folder, waveguide_files=waveguide_files
    )


def _assessments(
    chip: Chip, verify: bool | None, progress: Progress
) -> list[Callable[[], ArrayReport]]:
    """For each array, the task of predicting and judging it."""
    verified = which_to_verify(chip.arrays, verify)
    # Wave optics on a lone array is long enough to need a progress bar of its own.
    within = progress if len(chip.arrays) == 1 else None
    return [
        partial(assessed, array, MOST_LAUNCHES_SHOWN, verified[name], within)
        for name, array in chip.arrays.items()
    ]


def _announce(
    reports: dict[str, ArrayReport], design: Design, of_routing: list[Warning], *, force: bool
) -> None:
    """Refuse a far miss, or warn of the findings. What they repeat is taken out of `of_routing`."""
    labels = labels_of(design)
    if not force:
        refuse_far_miss(reports, labels)
    for finding in findings_of(reports, labels):
        warn(finding.message)
    said = {each.message for report in reports.values() for each in report.verdict.findings}
    said.update(note for report in reports.values() for note in report.notes)
    of_routing[:] = [warning for warning in of_routing if sentence_of(warning) not in said]


def _result(
    chip: Chip,
    check: RuleCheck,
    writing_time_s: float,
    reports: dict[str, ArrayReport],
    yields: dict[str, YieldEstimate],
) -> Build:
    """All but the list of files."""
    verdicts = {name: report.verdict for name, report in reports.items()}
    similarity = _by_launch({name: each.similarity for name, each in verdicts.items()})
    transmission = _by_launch({name: each.transmission for name, each in verdicts.items()})
    return Build(chip, check, similarity, writing_time_s, (), transmission, verdicts, yields)


def _write_results(
    result: Build,
    reports: dict[str, ArrayReport],
    folder: Path,
    team: Helpers,
    pictures: bool,
    progress: Progress,
) -> tuple[str, ...]:
    """Write the predictions, the pictures, the report and the summary. Returns all file names."""
    chip, check, design = result.chip, result.check, result.chip.design
    folders, labels = folders_for(design, list(reports), folder), labels_of(design)
    with team.sharing(picture_tasks(reports, folders, labels) if pictures else []) as finish:
        for name, report in reports.items():
            write_tables(
                report,
                folders.of_arrays[name],
                labels[name] if len(reports) > 1 else "",
                pictures=pictures,
            )
        means = write_means(reports, folders, pictures=pictures)
        write_report(
            chip,
            check,
            reports,
            result.writing_time_s,
            folder / "report.html",
            result.yields,
            list(means),
        )
        if pictures:
            from .pictures import save_paths

            save_paths(chip.layout, check.violations, folder, differences(design))
        finish(progress)
    stray = result.strongest_stray
    more = {
        "similarity": result.similarity,
        "transmission": result.transmission,
        "verdicts": {name: verdict.as_table() for name, verdict in result.verdicts.items()},
        "yields": {name: asdict(estimate) for name, estimate in result.yields.items()},
        **({"strongest_stray_coupling": asdict(stray)} if stray else {}),
        **({"means": means} if means else {}),
        "arrays": {name: array.design.title for name, array in chip.arrays.items()},
    }
    if len(reports) > 1:
        more["differences"] = differences(design)
        more["folders"] = {name: place.name for name, place in folders.of_arrays.items()}
    return write_summary(folder, check, result.writing_time_s, more | {"design": design.resolved()})


def _by_launch(by_array: dict[str, dict[str, float]]) -> dict[str, float]:
    """One value for each launch. In a sample its key starts with its array's name."""
    return {
        name + ARRAY_SEPARATOR + launch if len(by_array) > 1 else launch: value
        for name, values in by_array.items()
        for launch, value in values.items()
    }
