"""Tolerance studies and sweeps of a design, written to a folder that they can resume from."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from ..design.design import Design
from ..experiment.runner import Runner
from ..experiment.sweep import Sweep, sweep
from ..experiment.tolerance import METRICS, Disorder, ToleranceStudy, tolerance
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design
from ..formats.results import write_csv, write_json
from ..plotting.canvas import saved_panels
from ..plotting.studies import plot_sweep, plot_tolerance
from .predicting import array_and_layout

_MOST_PANELS = 24


def _journalled(runner: Runner | None, folder: FilePath) -> Runner:
    runner = runner or Runner()
    return replace(runner, journal=runner.journal or Path(folder, "journal"))


def tolerance_design(
    design: Design | FilePath,
    folder: FilePath,
    disorder: Disorder | None = None,
    *,
    array: str | None = None,
    samples: int = 200,
    seed: int = 0,
    threshold: float = 0.9,
    runner: Runner | None = None,
) -> ToleranceStudy:
    """Write `tolerance.json`, `samples.csv` and `tolerance.png`."""
    with opened_design(design) as design:
        own, layout = array_and_layout(design, array, None)
    target = own.simulate_ideal(record="final")
    study = tolerance(
        layout,
        own.process,
        target,
        disorder,
        samples=samples,
        seed=seed,
        threshold=threshold,
        runner=_journalled(runner, folder),
    )
    with atomic_folder(folder) as staging:
        write_json(staging / "tolerance.json", study.as_table())
        rows = (
            (sample, launch, *(float(getattr(study, metric)[sample, number]) for metric in METRICS))
            for sample, (number, launch) in product(range(samples), enumerate(study.launches))
        )
        write_csv(staging / "samples.csv", ("sample", "launch", *METRICS), rows)
        with saved_panels(staging / "tolerance.png", 2, 2, (4.8, 3.3)) as grid:
            plot_tolerance(study, grid)
    return study


def sweep_design(
    design: Design | FilePath,
    settings: Mapping[str, Iterable[Any]],
    folder: FilePath,
    measures: Sequence[str] = ("similarity", "transport"),
    *,
    model: str = "layout",
    runner: Runner | None = None,
) -> Sweep:
    """Write `sweep.csv` and `sweep.png`."""
    with opened_design(design) as design:
        result = sweep(design, settings, measures, model=model, runner=_journalled(runner, folder))
    with atomic_folder(folder, outdated=["sweep.png"]) as staging:
        rows = (
            (
                *point,
                *(float(values.flat[number]) for values in result.results.values()),
                result.notes[number],
            )
            for number, point in enumerate(product(*result.settings.values()))
        )
        write_csv(staging / "sweep.csv", (*result.settings, *result.results, "note"), rows)
        if names := list(result.results)[:_MOST_PANELS]:
            columns = min(len(names), 3)
            with saved_panels(
                staging / "sweep.png", math.ceil(len(names) / columns), columns, (4.8, 3.4)
            ) as grid:
                for ax, name in zip(grid.flat, names, strict=False):
                    plot_sweep(result, name, ax)
                for ax in grid.flat[len(names) :]:
                    ax.set_axis_off()
    return result
