"""The `compare` job for a table that lists many camera frames.

`series_reading` reads the power at each site from each frame. `series_scoring` runs a model once
for each array, and gives the similarity of each frame to its prediction. `series_pictures` draws
the results, and this module writes the tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.progress import Progress, stage
from ..design.design import Design
from ..errors import InputError, one_of, warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.layouts.gds import write_oasis
from ..formats.ledger import results_folder
from ..formats.tables.frame_table import FrameRow, read_frame_table
from ..formats.tables.measurements import MEASURED_TABLE, series_chip_name, write_measured
from ..formats.tables.results import write_csv, write_json
from ..formats.text import keeping_inputs
from ..lab.camera.comparison import Comparison
from ..lab.camera.placing import Anchors
from ..lab.camera.telling_apart import Distinction
from .fitting import warn_if_redrawn
from .frame_reading import FrameOptions
from .predicting import MODELS
from .series_reading import Arrays, FrameWarnings, SeriesReader
from .series_scoring import ComparedFrame, Rival, compared, result_rows

_MOST_FRAMES_PRINTED = 40
# Shares of the progress bar.
_READ, _PREDICTED = 0.7, 0.85


@dataclass(frozen=True, eq=False, repr=False)
class SeriesComparison:
    """A series of frames beside their predictions. `compare_series` makes one.

    Attributes
    ----------
    model : str
        The model that predicted.
    rows : tuple of dict
        The rows of `series.csv`, one for each frame. A frame that could not be read has a
        `problem`, and None for its `similarity`.
    comparisons : tuple of Comparison or None
        For each row. Their measurements hold the powers, but not the pixels.
    verdicts : dict of str to str
        With `against`, by array: whether the frames tell the two designs apart.
    time_reversal : dict
        For each array with a phase scan from both facets: by how much its measured points miss the
        relation of Θ² = −1 and that of Θ² = +1, as a root mean square.
    """

    model: str
    rows: tuple[dict[str, Any], ...]
    comparisons: tuple[Comparison | None, ...]
    verdicts: dict[str, str]
    time_reversal: dict[str, dict[str, float]]

    def __repr__(self) -> str:
        values = [each.similarity for each in self.comparisons if each]
        names = [
            "  ".join(str(row[key]) for key in ("file", "array", "launch") if row.get(key))
            for row in self.rows
        ]
        width = max(map(len, names))
        lines = [
            f"{name:<{width}}  " + (similarity_text(each) if each else "not read")
            for name, each in zip(names, self.comparisons, strict=True)
            if not each or len(self.rows) <= _MOST_FRAMES_PRINTED
        ]
        lines.append(
            f"Similarity to the {self.model} model: {np.mean(values):.4f} on average, from "
            f"{min(values):.4f} to {max(values):.4f}, in {len(values)} of {len(self.rows)} frames"
        )
        for name, misses in self.time_reversal.items():
            listed = " and ".join(f"{relation} by {rms:.3f}" for relation, rms in misses.items())
            lines.append(f"{name}: the measured scan misses {listed} (rms)")
        named = len(self.verdicts) > 1
        return "\n".join(lines + [f"{n}: " * named + text for n, text in self.verdicts.items()])


def similarity_text(comparison: Comparison) -> str:
    """The similarity of a frame to its prediction, with its upper bound if sites are hidden."""
    text, at_most = (f"{s:.4f}" for s in (comparison.similarity, comparison.similarity_at_most))
    return text if text == at_most else f"{text}, or up to {at_most} with what the threshold hides"


@keeping_inputs()
def compare_series(
    design: Design | FilePath,
    table: FilePath,
    folder: FilePath,
    *,
    launch: str | None = None,
    array: str | None = None,
    model: str = "layout",
    against: Design | FilePath | None = None,
    layout: FilePath | None = None,
    anchors: Anchors | None = None,
    mirrored: bool | None = None,
    reference: FilePath | None = None,
    dark: FilePath | None = None,
    registration: FilePath | None = None,
    frame: int | str | None = None,
    gamma: float | str | None = None,
    progress: Progress | None = None,
) -> SeriesComparison:
    """Compare all frames that a table lists with their predictions, and write the results.

    A frame that cannot be read is named in a warning, and the others are still compared.

    Parameters
    ----------
    design : Design, str or path
        The design, or its file.
    table : str or path
        Up to 1000 frames, as in the `frames.csv` of `build`. Only the column `file` is required.
        The others are `array`, `launch`, `direction`, `phase_rad`, `power_w`, `anchors`,
        `mirrored`, `dark` and `frame`. Any further ones are carried through to `series.csv`.
    folder : str or path
        For `measured.csv`, which `fit_design` reads, `series.csv`, `series.json`, `series.png`,
        `panel.png`, `scan.png` for a phase scan, and the paths of each array that was measured.
    launch, array : str, optional
        For rows that leave these empty.
    model : {"layout", "ideal", "wave"}
        The model that predicts.
    against : Design, str or path, optional
        A second design with the same sites, or the name of an array of this sample. Each frame is
        scored against it too, with the same light.
    layout : str or path, optional
        The exported file of the chip that was written, as for `compare_design`.
    anchors, mirrored, reference, dark, registration, frame, gamma : optional
        How to read a frame where its row does not say, as in `read_measurement`.
    progress : callable, optional
        Told the work done and the work in all.

    Returns
    -------
    SeriesComparison

    Examples
    --------
    >>> from pathlib import Path
    >>> import waveguide_designer as wd
    >>> design = wd.Design(
    ...     lattice={"type": "chain", "cells": [2]},
    ...     array={"length_mm": 7.854, "couplings_per_mm": 0.1},
    ... )
    >>> _ = Path("half.csv").write_text("site,intensity\\nA_0,0.5\\nA_1,0.5")
    >>> _ = Path("frames.csv").write_text("file,launch\\nhalf.csv,A_0")
    >>> round(wd.compare_series(design, "frames.csv", "measured").rows[0]["similarity"], 3)
    1.0
    """
    from .series_pictures import frames_in_the_panel, measured_scans, save_series_pictures

    model, rows = one_of("model", model, MODELS), read_frame_table(table)
    options = FrameOptions(
        anchors=anchors,
        mirrored=mirrored,
        reference=reference,
        dark=dark,
        registration=registration,
        frame=frame,
        gamma=gamma,
    )
    with opened_design(design) as design:
        arrays = Arrays(design, model, layout)
        names = _arrays_named(design, rows, array)
        drawn = [paths for name in names if (paths := arrays.paths(name))]
    if not layout:
        warn_if_redrawn(design.process, drawn, table)
    rival = Rival(against, arrays, names, model) if against else None
    said, reader = FrameWarnings(), SeriesReader(arrays, options, array, launch)
    exposures, problems, shown = [], {}, frames_in_the_panel(len(rows))
    for number, row in enumerate(rows):
        stage(progress, 0, _READ)(number, len(rows))
        try:
            with said.about(row):
                exposures.append(reader.read(row, number + 1, with_photo=number in shown))
        except InputError as error:
            problems[row.line] = str(error)
    _name_problems(table, rows, problems)
    frames = [*compared(exposures, arrays, rival, model, said, stage(progress, _READ, _PREDICTED))]
    frames.sort(key=lambda each: each.exposure.row.line)
    said.say()
    distinctions = rival.distinctions(frames) if rival else {}
    by_line = {each.exposure.row.line: each for each in frames}
    results = result_rows(rows, by_line, problems, arrays)
    scans = measured_scans(frames, arrays, rival, model)
    misses = {scan.name: scan.mismatches() for scan in scans if scan.tests_time_reversal}
    summary = _summary(frames, results, distinctions, model) | {"time_reversal": misses}
    with results_folder(folder, "compare", design) as staging:
        _write_tables(frames, results, arrays, staging)
        write_json(staging / "series.json", summary)
        save_series_pictures(frames, results, arrays, rival, model, scans, staging)
    stage(progress, 0, 1)(1, 1)
    comparisons = (by_line[row.line].comparison if row.line in by_line else None for row in rows)
    verdicts = {name: str(each) for name, each in distinctions.items()}
    return SeriesComparison(model, tuple(results), tuple(comparisons), verdicts, misses)


def _arrays_named(design: Design, rows: Sequence[FrameRow], default: str | None) -> list[str]:
    """The arrays that the rows name rightly. A wrong name costs only its own row, later."""
    named = {(row.array or default or "").strip().casefold() for row in rows}
    arrays = design.arrays()
    return [name for name in arrays if name.casefold() in named or len(arrays) == 1]


def _name_problems(table: FilePath, rows: Sequence[FrameRow], problems: dict[int, str]) -> None:
    failed = [(row, problems[row.line]) for row in rows if row.line in problems]
    if len(failed) == len(rows):
        row, problem = failed[0]
        raise InputError(f"{table}: no frame could be read. Row {row.line}, {row.file}: {problem}")
    for row, problem in failed:
        warn(f"{table}: row {row.line}, {row.file}, is left out: {problem}")


def _write_tables(
    frames: Sequence[ComparedFrame], results: Sequence[dict[str, Any]], arrays: Arrays, folder: Path
) -> None:
    """Write `measured.csv`, `series.csv`, and the paths of each array that was measured."""
    measured = [(f.comparison, f.exposure.origin, f.exposure.row.file) for f in frames]
    write_measured(measured, folder / MEASURED_TABLE)
    write_csv(folder / "series.csv", list(results[0]), (list(row.values()) for row in results))
    for name in dict.fromkeys(origin.array for _, origin, _ in measured):
        if paths := arrays.paths(name):
            write_oasis(paths, folder / series_chip_name(paths.fingerprint))


def _summary(
    frames: Sequence[ComparedFrame],
    results: Sequence[dict[str, Any]],
    distinctions: dict[str, Distinction],
    model: str,
) -> dict[str, Any]:
    """The content of `series.json`."""
    values = [each.comparison.similarity for each in frames]
    return {
        "model": model,
        "frames": len(results),
        "mean_similarity": float(np.mean(values)),
        "lowest_similarity": min(values),
        "not_read": [row["file"] for row in results if row["similarity"] is None],
        "against": {n: each._asdict() | {"verdict": str(each)} for n, each in distinctions.items()},
    }
