"""Tolerance studies and sweeps of a design, written to a folder that they can resume from."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from ..base.defaults import DEFAULT_MEASURES, DEFAULT_SAMPLES, DEFAULT_THRESHOLD
from ..design.assembly import Array, make_chip
from ..design.design import Design
from ..errors import warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.ledger import results_folder
from ..formats.tables.results import write_csv, write_json
from ..formats.text import keeping_inputs
from ..glass.process import Process
from ..plotting.canvas import saved_panels
from ..plotting.studies import draw_outputs, plot_sweep, plot_tolerance
from ..simulation.coupled_modes import simulate_layout
from ..studies.array_names import brackets_of
from ..studies.budget import MOST_LAUNCHES, error_budget
from ..studies.faulty_chips import Disorder
from ..studies.runner import Runner
from ..studies.sweep import Sweep, sweep
from ..studies.tolerance import METRICS, ToleranceStudy, tolerance
from ..studies.unmeasured import ChipInGlass, left_out_of_yield
from ..studies.verdict import glass_of, layout_model_doubt, target_light

# In sweep.png. A launch with more sites than the second number gets one map for them all.
_MOST_PANELS, _MOST_SITES_AS_CURVES = 24, 6


def _journalled(runner: Runner | None, folder: FilePath) -> Runner:
    runner = runner or Runner()
    return replace(runner, journal=runner.journal or Path(folder, "journal"))


def _with_its_copies(design: Design, array: str | None) -> tuple[str, list[str]]:
    """The array to study, by default the middle copy of a lone bracket, and its other copies."""
    brackets = brackets_of(design)
    if array is None and len(brackets) == 1:
        name = brackets[0][len(brackets[0]) // 2]
    else:
        name = design.array_name(array)
    (bracket,) = (names for names in brackets if name in names)
    return name, [other for other in bracket if other != name]


def _expected_glass(design: Design, copies: Sequence[Design]) -> Process:
    """The process with the coupling that the design expects: that in the middle of a bracket."""
    factor = design.chip.coupling_factor or 1
    if len(copies) > 1:
        # The copies' factors are rounded, so their mean is rounded further.
        factor = round(geometric_mean(copy.chip.coupling_factor or 1 for copy in copies), 3)
    return design.process if factor == 1 else design.process.scaled_coupling(factor)


def _left_out(array: Array, study: ToleranceStudy) -> str:
    """What the error budget, which is for linear light, says of the errors that were not drawn."""
    design, layout, glass = array.design.linear(), array.layout, glass_of(array)
    target = target_light(replace(array, design=design))
    drawn = simulate_layout(layout, glass, target.inputs[:MOST_LAUNCHES], samples_per_period=4)
    budget = error_budget(layout, glass, target, drawn)
    counted = [name for name, size in study.disorder if size]
    chip = ChipInGlass(layout, design.process, design.writer, budget)
    return left_out_of_yield(chip, study.threshold, counted)


@keeping_inputs()
def tolerance_design(
    design: Design | FilePath,
    folder: FilePath,
    disorder: Disorder | None = None,
    *,
    array: str | None = None,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    threshold: float = DEFAULT_THRESHOLD,
    runner: Runner | None = None,
) -> ToleranceStudy:
    """Study a design's chip, and write `tolerance.json`, `samples.csv` and `tolerance.png`.

    Parameters
    ----------
    design : Design or path
    folder : path
        A rerun resumes from the samples that are kept here.
    disorder, samples, seed, threshold, runner
        As in `tolerance`.
    array : str, optional
        Which array of a sample. Of a bracket the middle copy is the default, and the study also
        gives the odds that at least one copy works.

    Returns
    -------
    ToleranceStudy
    """
    with opened_design(design) as design:
        name, others = _with_its_copies(design, array)
        arrays = make_chip(design, limit_length=False).arrays
    if doubt := layout_model_doubt(arrays[name]):
        warn(
            "the yield comes from the layout model, so check that with `build --verify`. It is in "
            f"doubt because {doubt}"
        )
    target = target_light(arrays[name])
    study = tolerance(
        arrays[name].layout,
        _expected_glass(design, [arrays[each].design for each in (name, *others)]),
        target,
        disorder,
        samples=samples,
        seed=seed,
        threshold=threshold,
        copies={other: arrays[other].layout for other in others},
        runner=_journalled(runner, folder),
    )
    study = replace(study, left_out=_left_out(arrays[name], study))
    with results_folder(folder, "tolerance", design) as staging:
        write_json(staging / "tolerance.json", study.as_table())
        rows = (
            (sample, launch, *(float(getattr(study, metric)[sample, number]) for metric in METRICS))
            for sample, (number, launch) in product(range(samples), enumerate(study.launches))
        )
        write_csv(staging / "samples.csv", ("sample", "launch", *METRICS), rows)
        with saved_panels(staging / "tolerance.png", 2, 2, (4.8, 3.3)) as grid:
            plot_tolerance(study, grid)
    return study


@keeping_inputs()
def sweep_design(
    design: Design | FilePath,
    settings: Mapping[str, Iterable[Any]],
    folder: FilePath,
    measures: Sequence[str] = DEFAULT_MEASURES,
    *,
    model: str = "layout",
    runner: Runner | None = None,
) -> Sweep:
    """Scan one or two settings of a design, and write `sweep.csv` and `sweep.png`.

    Parameters
    ----------
    design : Design or path
    settings, measures, model, runner
        As in `sweep`.
    folder : path
        A rerun resumes from the points that are kept here.

    Returns
    -------
    Sweep
    """
    with opened_design(design) as design:
        result = sweep(design, settings, measures, model=model, runner=_journalled(runner, folder))
    with results_folder(folder, "sweep", design) as staging:
        rows = (
            (
                *point,
                *(float(values.flat[number]) for values in result.results.values()),
                result.notes[number],
            )
            for number, point in enumerate(product(*result._coordinates.values()))
        )
        write_csv(staging / "sweep.csv", (*result.settings, *result.results, "note"), rows)
        if result.results:
            _save_sweep_picture(result, staging / "sweep.png")
    return result


def _save_sweep_picture(result: Sweep, file: Path) -> None:
    """A panel for each result. Over one setting, the many sites of a launch share one map."""
    as_maps = [
        launch
        for launch, sites in result.outputs.items()
        if len(result.settings) == 1 and len(sites) > _MOST_SITES_AS_CURVES
    ]
    in_maps = {name for launch in as_maps for name in result.outputs[launch].values()}
    of_sites = {name for sites in result.outputs.values() for name in sites.values()}
    names = [name for name in result.results if name not in in_maps]
    heading, room = f"{result.model} model", max(_MOST_PANELS - len(as_maps), 0)
    if len(names) > room:
        # The darkest sites are the first to go.
        def rank(name: str) -> float:
            return -float(np.nanmax(result.results[name])) if name in of_sites else -np.inf

        kept = set(sorted(names, key=rank)[:room])
        heading += f"; {room} of {len(names)} results, with the brightest sites. sweep.csv has all"
        names = [name for name in names if name in kept]
    panels: list[Callable[..., object]] = [partial(plot_sweep, result, name) for name in names]
    panels += [partial(draw_outputs, result, launch) for launch in as_maps]
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    with saved_panels(file, rows, columns, (4.8, 3.6), heading=heading) as grid:
        for ax, draw in zip(grid.flat, panels, strict=False):
            draw(ax)
        for ax in grid.flat[len(panels) :]:
            ax.set_axis_off()
