"""A design's prediction by any model, written to a folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.progress import Progress
from ..design.assembly import make_chip
from ..design.design import Design
from ..design.imported import array_in
from ..design.launches import launch_named
from ..errors import InputError, one_of, warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.layouts.layout_files import read_layout
from ..formats.ledger import BUILD, results_folder, written_by
from ..formats.tables.results import write_intensities, write_json
from ..formats.text import keeping_inputs
from ..layout.layout import Layout
from ..layout.rules import check_layout
from ..optics.wave import check_convergence, simulate_wave
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import Prediction, similarity_by_launch
from ..studies.coverage import at_output
from . import pictures
from .photon_pairs import write_photon_pairs

MODELS = ("ideal", "layout", "wave")


def array_and_layout(
    design: Design, array: str | None, layout: FilePath | None
) -> tuple[Design, Layout]:
    """The design of one array, and its paths: as routed, or from an exported file."""
    name = design.array_name(array)
    if layout is None:
        return design.arrays()[name], make_chip(design, limit_length=False).arrays[name].layout
    paths = array_in(read_layout(layout), design, name, layout)
    if too_close := [
        v for v in check_layout(paths, design.process).violations if v.rule == "clearance"
    ]:
        warn(f"{layout}: {too_close[0]}. The coupling law may not hold there.")
    return design.arrays()[name], paths


def predict(
    design: Design,
    model: str = "layout",
    *,
    array: str | None = None,
    layout: FilePath | None = None,
    launch: str | None = None,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """Run one model on a design, for its launches or for the site or state `launch`."""
    model = one_of("model", model, MODELS)
    if model == "ideal":
        if layout is not None:
            raise InputError(
                "the ideal model reads no paths. Use the layout or wave model with a layout file."
            )
        own = design.arrays()[design.array_name(array)]
        light = launch_named(own, launch) if launch else None
        return own.simulate_ideal(launches=light, samples_per_period=samples_per_period)
    own, paths = array_and_layout(design, array, layout)
    return predict_on(
        own, paths, model, launch=launch, samples_per_period=samples_per_period, progress=progress
    )


def predict_on(
    own: Design,
    paths: Layout,
    model: str,
    *,
    launch: str | None = None,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """Run the layout or the wave model on `paths`, for the design of their one array."""
    light = [launch_named(own, launch, paths)] if launch else own.make_launches(paths)
    if one_of("model of a chip", model, MODELS[1:]) == "layout":
        run = simulate_layout(paths, own.process, light, samples_per_period=samples_per_period)
    else:
        run = simulate_wave(
            paths,
            own.process,
            light,
            own.wave,
            samples_per_period=samples_per_period,
            progress=progress,
        )
    return _in_periods_of(own, run)


def _in_periods_of(design: Design, run: Prediction) -> Prediction:
    """Paths without period boundaries count as one period. Their output is the design's last."""
    unmarked = design.has_lattice and run.times[-1] == 1
    return replace(run, times=run.times * design.periods) if unmarked else run


@keeping_inputs()
def simulate_design(
    design: Design | FilePath,
    folder: FilePath,
    model: str | None = None,
    *,
    array: str | None = None,
    layout: FilePath | None = None,
    samples_per_period: int = 1,
    accuracy: str | None = None,
    convergence: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write `intensities.csv`, `simulation.json` and pictures, and return that summary.

    Parameters
    ----------
    design : Design or path
    folder : path
    model : {"ideal", "layout", "wave"}, optional
        By default "ideal", or "layout" with a layout file.
    array : str, optional
        Which array of a sample.
    layout : path, optional
        An exported file whose paths to use, in place of the design's.
    samples_per_period : int
        More than 1 also records and plots the light along z.
    accuracy : {"draft", "standard", "fine"}, optional
        Of the wave model, in place of the design's.
    convergence : bool
        Whether to repeat a wave run on a finer grid.
    progress : callable, optional
        Told how far a wave run has got.

    Returns
    -------
    dict
        The model, and by launch the lost power and the similarity to the ideal model.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "anomalous"}, lattice={"cells": [2, 2]})
    >>> wd.simulate_design(design, "out")["model"]
    'ideal'
    """
    summary: dict[str, Any] = {}
    with opened_design(design) as design, results_folder(folder, "simulate", design) as staging:
        if "intensities.csv" in written_by(folder, BUILD):
            warn(
                f"{folder} holds a build, whose intensities.csv and pictures of light are replaced."
            )
        model = one_of("model", model or ("layout" if layout else "ideal"), MODELS)
        if model != "wave" and (accuracy or convergence):
            raise InputError('only the wave model has a grid to set or refine. Use model="wave".')
        if accuracy:
            design = design.replace(wave=design.wave.replace(accuracy=accuracy))
        if not convergence:
            run = predict(
                design,
                model,
                array=array,
                layout=layout,
                samples_per_period=samples_per_period,
                progress=progress,
            )
        else:
            own, paths = array_and_layout(design, array, layout)
            runs = check_convergence(
                paths,
                own.process,
                own.make_launches(paths),
                own.wave,
                samples_per_period=samples_per_period,
                progress=progress,
            )
            run = _in_periods_of(own, runs.coarse)
            summary["convergence"] = {
                "similarity": runs.similarity,
                "largest_change": runs.largest_change,
            }
        summary |= {
            "model": model,
            "lost_power": dict(
                zip(run.launches, run.lost_power[:, -1].clip(min=0).round(9).tolist(), strict=True)
            ),
        }
        if model != "ideal" and design.has_lattice:
            summary |= _against_ideal(predict(design, "ideal", array=array), run, staging)
        write_intensities(run, staging / "intensities.csv")
        write_json(staging / "simulation.json", summary)
        write_photon_pairs(design.arrays()[design.array_name(array)], run, staging)
        pictures.save_facets(run, staging)
        pictures.save_periods(run, staging)
        if samples_per_period > 1:
            pictures.save_along_z(run, staging)
    return summary


def _against_ideal(ideal: Prediction, run: Prediction, folder: Path) -> dict[str, Any]:
    if not set(ideal.sites) <= set(run.sites):
        return {}
    shared = [run.geometry.index(site) for site in ideal.sites]
    if isinstance(run.geometry, Layout):
        # Beside ports, waveguides end inside the glass.
        ideal = replace(ideal, amplitude=ideal.amplitude * at_output(run.geometry)[shared])
    if len(run.sites) > len(ideal.sites):
        run = replace(run, geometry=ideal.geometry, amplitude=run.amplitude[..., shared])
    pictures.save_models(ideal, run, folder)
    values = similarity_by_launch(ideal, run).tolist()
    return {"similarity": dict(zip(run.launches, values, strict=True))}
