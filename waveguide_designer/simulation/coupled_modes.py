"""The layout model: coupled modes along the paths as drawn. It never sees the schedule.

    i dψ/dz = H ψ,   v_a = d(x_a, y_a)/dz
    H_aa = detuning(speed_a, depth_a, order_a) + k |v_a|² / 2 + γ P |ψ_a|²
    H_ab = C(|r_b − r_a|, angle) · exp(i k (v_a + v_b)·(r_b − r_a) / 2)

Loss and the terms of `Corrections` are added where the process gives them. Only groups of coupled
waveguides that hold light are integrated, by the Gauss–Legendre collocation of `kernels.layout`.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Bools, Complexes, Floats, Ints
from ..errors import InputError, expect, warn
from ..glass.process import Process, gains_of
from ..glass.rates import law_table
from ..layout.geometry import neighbouring_pairs
from ..layout.layout import Layout
from .beyond_laws import loss_beyond_law, self_focusing
from .directions import any_backward, in_both_directions
from .launch import Launches, kerr_rates, launch_into_layout
from .prediction import Prediction, recorded_times
from .swing import points_of_light
from .terms import path_terms

if TYPE_CHECKING:
    from .kernels.layout import Problem


def simulate_layout(
    layout: Layout,
    process: Process,
    launch: Launches,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
) -> Prediction:
    """Predict the light in a chip by coupled modes along its paths.

    The model reads the paths, the writing speeds and the process, and never the schedule.

    Parameters
    ----------
    layout : Layout
    process : Process
    launch : str, Launch, GaussianBeam, sequence of these, mapping or array
        A site, several sites (one prediction each), or complex amplitudes.
    record : {"periods", "final"}, default "periods"
        Keep the input and the end of each period, or only the output.
    samples_per_period : int, default 1

    Returns
    -------
    Prediction

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.Layout.from_paths({"a": ([0, 3000], 0, 0, 1.25), "b": ([0, 3000], 10, 0, 1.25)})
    >>> run = wd.simulate_layout(pair, wd.Process.preset("fused-silica-633"), "a")
    >>> round(run.output()["b"], 2)
    0.42
    """
    expect(layout, Layout, "make_layout or read_layout(file)")
    expect(process, Process, "load_process(name_or_file)")
    if any_backward(launch):
        return in_both_directions(
            layout,
            launch,
            lambda paths, light: simulate_layout(
                paths, process, light, record=record, samples_per_period=samples_per_period
            ),
        )
    times = recorded_times(layout.periods, record, samples_per_period)
    labels, states = launch_into_layout(launch, layout, times=len(times), process=process)
    if wiggle := loss_beyond_law(layout, process):
        warn(wiggle)
    if collapse := self_focusing((each.power_w for each in labels), process):
        warn(collapse)
    z_um = layout.z_at(times)
    amplitude = propagate(
        layout, process, states, z_um, kerr_rates(labels, process.kerr_per_mm_per_w)
    )
    return Prediction("layout", layout, labels, times, amplitude, z_um, process)


def reach_um(process: Process, rate_per_mm: float) -> float:
    """The distance beyond which the coupling is below `rate_per_mm` at every angle."""
    law = process.law_terms
    # The larger root of  level − steepness · d + near / d = ln rate.
    half = (law.level - math.log(rate_per_mm)) / (2 * law.steepness)
    return float((half + np.sqrt(np.maximum(half**2 + law.near / law.steepness, 0))).max())


def propagate(
    layout: Layout,
    process: Process,
    states: Complexes,
    record_um: Floats,
    kerr_per_mm: Floats | None = None,
) -> Complexes:
    """Amplitudes [launch, z, site] at the rising `record_um`, from `states` at the input facet.

    `kerr_per_mm` is the detuning that each launch gives a waveguide that holds all of its light.
    """
    from .kernels import layout as kernel

    amplitude = np.zeros((len(states), len(record_um), len(layout)), dtype=complex)
    within_um = reach_um(process, kernel.NEGLIGIBLE_PER_MM)
    for guides, problem, own_corners_um in problems_of(layout, process, states, within_um):
        lit = np.flatnonzero(states[:, guides].any(axis=1))
        start = states[np.ix_(lit, guides)]
        running, phase = np.ascontiguousarray(np.stack([start.real, start.imag], axis=1)), 0.0
        kerr = np.zeros(len(lit)) if kerr_per_mm is None else kerr_per_mm[lit]
        corners_um = np.union1d(record_um, own_corners_um)
        stops = np.searchsorted(corners_um, record_um)
        work = kernel.Workspace.of_size(len(guides), len(problem.pairs))
        for time, (first, last) in enumerate(pairwise([0, *stops])):
            phase += kernel.integrate(problem, corners_um[first : last + 1], running, kerr, work)
            if math.isnan(phase):
                raise InputError(
                    "the layout is too steep or couples too strongly to be integrated. Check that "
                    "its coordinates are in µm and that no two waveguides run into each other."
                )
            # Light is lost where its waveguide ends inside the glass.
            present = layout.present_at(record_um[time], guides)
            amplitude[lit[:, None], time, guides] = (
                (running[:, 0] + 1j * running[:, 1]) * present * np.exp(-1j * phase)
            )
    return amplitude


def problems_of(
    layout: Layout, process: Process, states: Complexes, within_um: float
) -> Iterator[tuple[Ints, "Problem", Floats]]:
    """Each group of waveguides that `states` can spread in, with its problem and its corners."""
    from .kernels.layout import WEAK_PER_MM, Problem

    written, own_terms, detuning_per_mm, log_factors = path_terms(layout, process)
    clusters = list(_lit_clusters(written, within_um, np.asarray(states.any(axis=0))))
    points = points_of_light(written, process, [guides for guides, _ in clusters])
    spans = np.column_stack([written.offsets[:-1], written.offsets[1:] - 1])
    for guides, pairs in clusters:
        # Most waveguides share their corners, so only distinct lists of them are merged.
        lists = {z.tobytes(): z for z in (written.path(guide).z_um for guide in guides.tolist())}
        problem = Problem(
            spans=spans[guides],
            points=points,
            own_terms=own_terms,
            detuning_per_mm=detuning_per_mm,
            log_factors=log_factors,
            pairs=pairs,
            law=law_table(process.coupling).copy(),
            gains=gains_of(process),
            wavenumber_per_um=process.wavenumber_per_um,
            steepest_law_per_um=max(1 / each.decay_um for each in process.coupling),
            strong_um=reach_um(process, WEAK_PER_MM),
            reach_um=within_um,
        )
        yield guides, problem, np.unique(np.concatenate(list(lists.values())))


def _lit_clusters(layout: Layout, within_um: float, lit: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Each group of waveguides that light can spread in, and its pairs, numbered within it."""
    pairs = neighbouring_pairs(layout, within_um)
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(layout),) * 2)
    cluster_of = connected_components(graph, directed=False)[1]
    for cluster in np.unique(cluster_of[lit]):
        guides = np.flatnonzero(cluster_of == cluster)
        yield (
            guides,
            np.searchsorted(guides, pairs[cluster_of[pairs[:, 0]] == cluster]).astype(np.uintp),
        )
