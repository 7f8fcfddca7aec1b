"""A design's prediction by any model, written to a folder.

The ideal model is the Hamiltonian that was asked for. The layout model solves coupled-mode
equations along the drawn paths, and the wave model propagates the field through their index
profile.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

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
from ..model.launch import Launch
from ..optics.wave import check_convergence
from ..simulation.directions import reaches_exit
from ..simulation.phase_scan import PhaseScan
from ..simulation.prediction import Prediction, similarity_by_launch
from ..simulation.superposition import superposed
from ..studies.array_names import labels_of
from . import pictures
from .photon_pairs import write_photon_pairs
from .readout import model_of, scan_of, write_readout

MODELS = ("ideal", "layout", "wave")


def array_and_layout(
    design: Design, array: str | None, layout: Layout | FilePath | None
) -> tuple[Design, Layout]:
    """The design of one array, and its paths: as routed, or as given or exported."""
    name = design.array_name(array)
    own = design.arrays()[name]
    if layout is None:
        return own, make_chip(design, limit_length=False).arrays[name].layout
    whole, file = (
        (layout, "layout") if isinstance(layout, Layout) else (read_layout(layout), layout)
    )
    paths = array_in(whole, design, name, file)
    if too_close := [
        v for v in check_layout(paths, design.process).violations if v.rule == "clearance"
    ]:
        warn(f"{file}: {too_close[0]}. The coupling law may not hold there.")
    # Paths that are no lattice take its place, so that the design knows their sites.
    return (own if own.has_lattice else own.with_layout(paths)), paths


def _chip_for(
    design: Design, model: str, array: str | None, layout: Layout | FilePath | None
) -> tuple[Design, Layout | None]:
    """The design of one array, and its paths if the model needs any."""
    if model != "ideal":
        return array_and_layout(design, array, layout)
    if layout is not None:
        raise InputError(
            "the ideal model reads no paths. Use the layout or wave model with a layout file."
        )
    return design.arrays()[design.array_name(array)], None


def predict(
    design: Design,
    model: str = "layout",
    *,
    array: str | None = None,
    layout: Layout | FilePath | None = None,
    launch: str | None = None,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """Run one model on a design, for its launches or for the site or state `launch`."""
    model = one_of("model", model, MODELS)
    own, paths = _chip_for(design, model, array, layout)
    return predict_on(
        own, paths, model, launch=launch, samples_per_period=samples_per_period, progress=progress
    )


def predict_on(
    own: Design,
    paths: Layout | None,
    model: str,
    *,
    launch: str | None = None,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """`predict` for the design of one array and its paths, which the ideal model does not need."""
    paths = None if model == "ideal" else paths
    light = [launch_named(own, launch, paths)] if launch else own.make_launches(paths)
    return predict_launches(
        own, paths, model, light, samples_per_period=samples_per_period, progress=progress
    )


def predict_launches(
    own: Design,
    paths: Layout | None,
    model: str,
    launches: Sequence[Launch],
    *,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """Run one model for any launches. Linear ones take one propagation for each site they light."""
    model = one_of("model", model, MODELS)
    run = model_of(own, paths, model, samples_per_period=samples_per_period, progress=progress)
    return _in_periods_of(own, superposed(run, launches))


def scan_phase(
    design: Design | FilePath,
    model: str = "layout",
    *,
    array: str | None = None,
    layout: Layout | FilePath | None = None,
    points: int | None = None,
    progress: Progress | None = None,
) -> PhaseScan:
    """Predict a design's `launch.phase_scan`, for its directions and its groups of sites.

    Linear light takes two propagations for each direction, whatever the number of points.

    Parameters
    ----------
    design : Design or path
    model : {"layout", "ideal", "wave"}
        The model that predicts.
    array : str, optional
        Which array of a sample.
    layout : path or Layout, optional
        Paths to use in place of the design's, such as an exported file.
    points : int, optional
        The number of phases, in place of the design's.
    progress : callable, optional
        Told how far a wave run has got.

    Returns
    -------
    PhaseScan

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(
    ...     lattice={"type": "chain", "cells": [2]},
    ...     array={"length_mm": 7.854, "couplings_per_mm": 0.1},
    ...     launch={"phase_scan": {"sites": ["A_0", "A_1"], "points": 4}},
    ... )
    >>> wd.scan_phase(design, "ideal").curve("A_0").round(3)
    array([0.5, 1. , 0.5, 0. ])
    """
    model = one_of("model", model, MODELS)
    with opened_design(design) as design:
        own, paths = _chip_for(design, model, array, layout)
        return scan_of(own, paths, model_of(own, paths, model, progress=progress), points)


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
    layout: Layout | FilePath | None = None,
    samples_per_period: int = 1,
    accuracy: str | None = None,
    convergence: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write `intensities.csv`, `simulation.json` and pictures, and return that summary.

    A design with a [readout] or a phase scan also gets `groups.csv`.

    Parameters
    ----------
    design : Design or path
    folder : path
    model : {"ideal", "layout", "wave"}, optional
        By default "ideal", or "layout" with a layout file or paths of your own.
    array : str, optional
        Which array of a sample.
    layout : path or Layout, optional
        Paths to use in place of the design's, such as an exported file.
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
        has_paths = layout is not None or design.arrays()[design.array_name(array)].chip.layout_file
        model = one_of("model", model or ("layout" if has_paths else "ideal"), MODELS)
        if model != "wave" and (accuracy or convergence):
            raise InputError('only the wave model has a grid to set or refine. Use model="wave".')
        if accuracy:
            design = design.replace(wave=design.wave.replace(accuracy=accuracy))
        own, paths = _chip_for(design, model, array, layout)
        if paths is None or not convergence:
            run = predict_on(
                own, paths, model, samples_per_period=samples_per_period, progress=progress
            )
        else:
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
        cut = own._cut_in_protocol
        label = labels_of(design)[design.array_name(array)] if len(design.arrays()) > 1 else ""
        if model != "ideal" and own.has_lattice and not (cut and cut.inside_step_mm):
            summary |= _against_ideal(own.simulate_ideal(), run, staging, label)
        write_readout(own, [run], staging, name=label, progress=progress)
        write_intensities(run, staging / "intensities.csv")
        write_json(staging / "simulation.json", summary)
        write_photon_pairs(own, run, staging)
        pictures.save_facets(run, staging, label)
        pictures.save_periods(run, staging, label)
        if samples_per_period > 1:
            pictures.save_along_z(run, staging, label)
    return summary


def _against_ideal(ideal: Prediction, run: Prediction, folder: Path, label: str) -> dict[str, Any]:
    """Save the two outputs side by side, and return their similarity by launch."""
    if not set(ideal.sites) <= set(run.sites):
        return {}
    shared = [run.geometry.index(site) for site in ideal.sites]
    if isinstance(run.geometry, Layout):
        # Beside ports, waveguides end inside the glass.
        leaves = np.array([reaches_exit(run.geometry, each)[shared] for each in ideal.inputs])
        ideal = replace(ideal, amplitude=ideal.amplitude * leaves[:, None])
    if len(run.sites) > len(ideal.sites):
        run = replace(run, geometry=ideal.geometry, amplitude=run.amplitude[..., shared])
    pictures.save_models(ideal, run, folder, label)
    values = similarity_by_launch(ideal, run).tolist()
    return {"similarity": dict(zip(run.launches, values, strict=True))}
