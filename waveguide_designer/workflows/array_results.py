"""The tables and pictures that a build writes for each array, and for each mean over a disorder.

The functions that draw load matplotlib only when they are called, since that takes a fifth as long
as a whole build without pictures.
"""

import shutil
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from ..design.design import Design
from ..formats.tables.results import write_intensities, write_route
from ..plotting.picture_formats import PictureStyle
from ..studies.array_names import folder_names
from ..studies.assessing import ArrayReport, mean_of
from ..studies.verdict import Figures
from .photon_pairs import write_photon_pairs
from .readout import write_readout

Task = Callable[[], None]


@dataclass(frozen=True)
class Folders:
    """The folder of each array, and the arrays whose mean goes into each further folder."""

    of_arrays: dict[str, Path]
    means: dict[Path, list[str]]


def folders_for(design: Design, names: list[str], root: Path) -> Folders:
    """A lone array writes into `root` itself. No two folders have the same name."""
    if len(names) == 1:
        return Folders({names[0]: root}, {})
    groups = design.realisations()
    means = [f"mean{number}" if groups[1:] else "mean" for number in range(1, len(groups) + 1)]
    paths = [root / name for name in folder_names([*names, *means])]
    return Folders(
        dict(zip(names, paths, strict=False)), dict(zip(paths[len(names) :], groups, strict=True))
    )


def write_tables(report: ArrayReport, folder: Path, label: str, *, pictures: bool) -> None:
    """Those of one array. `label` heads the picture of a phase scan."""
    write_route(report.array.route, folder)
    runs = [run for run in (report.ideal, report.drawn) if run]
    write_intensities(runs, folder / "intensities.csv")
    write_readout(report.array.design, runs, folder, name=label, pictures=pictures)
    write_photon_pairs(report.array.design, report.drawn, folder, pictures=pictures)


def write_means(
    reports: Mapping[str, ArrayReport], folders: Folders, *, pictures: bool
) -> dict[str, object]:
    """Fill the folder of each set of realisations, and return what the summary says of them."""
    summary: dict[str, object] = {}
    for folder, names in folders.means.items():
        own = [reports[name] for name in names]
        ideal, drawn = mean_of([r.ideal or r.drawn for r in own]), mean_of([r.drawn for r in own])
        write_intensities([ideal, drawn], folder / "intensities.csv")
        summary[folder.name] = {"arrays": names, **asdict(Figures.of(ideal, drawn))}
        if pictures:
            from . import pictures as saving

            heading = f"mean of {len(names)} realisations, {names[0]} to {names[-1]}"
            saving.save_models(ideal, drawn, folder, heading)
            saving.save_periods(mean_of([r.along_z for r in own]), folder, heading)
    return summary


def picture_tasks(
    reports: Mapping[str, ArrayReport], folders: Folders, labels: Mapping[str, str]
) -> list[Task]:
    """One task for each picture of the arrays. They can run in any order, and in any process."""
    from . import pictures

    style, calls = PictureStyle.current(), list[Task]()
    by_protocol = defaultdict(list)
    for name, report in reports.items():
        folder, design = folders.of_arrays[name], report.array.design
        where = folder, labels[name] if len(reports) > 1 else ""
        # Only the first launches are followed along z.
        is_all = len(report.along_z.launches) == len(report.drawn.launches)
        of_all = 0 if is_all else len(report.drawn.launches)
        calls += [
            partial(pictures.save_facets, report.drawn, *where),
            partial(pictures.save_periods, report.along_z, *where, of_all),
            partial(pictures.save_along_z, report.along_z, *where, of_all),
        ]
        if report.ideal:
            calls.append(partial(pictures.save_models, report.ideal, report.drawn, *where))
        if report.ideal and design.protocol:
            by_protocol[repr((design.protocol, design.lattice, design.disorder))].append(name)
    for names in by_protocol.values():
        places = [folders.of_arrays[name] for name in names]
        calls.append(partial(_save_shared_steps, reports[names[0]].array.design, places))
    return [partial(style.apply_to, call) for call in calls]


def _save_shared_steps(design: Design, folders: list[Path]) -> None:
    """Arrays that differ only in their chip have the same picture of their steps."""
    from . import pictures

    first, *others = folders
    pictures.save_steps(design.make_protocol(), first)
    for folder in others:
        folder.mkdir(exist_ok=True)
        for file in first.glob("steps.*"):
            shutil.copyfile(file, folder / file.name)
