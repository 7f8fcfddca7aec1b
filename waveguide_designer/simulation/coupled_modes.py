"""The layout model: coupled modes along the paths as drawn. It never sees the schedule.

    i dψ/dz = H ψ,   v_a = d(x_a, y_a)/dz
    H_aa = detuning(speed_a) + k |v_a|² / 2
    H_ab = C(|r_b − r_a|, angle) · exp(i k (v_a + v_b)·(r_b − r_a) / 2)

Loss and the terms of `Corrections` are added where the process gives them.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Complexes, Floats, Ints
from ..chip.geometry import neighbouring_pairs
from ..chip.layout import Layout
from ..chip.process import Process
from ..errors import InputError, expect
from .launch import Launch, launch_into_layout
from .prediction import Prediction, recorded_times
from .terms import bend_terms_of


def simulate_layout(
    layout: Layout,
    process: Process,
    launch: Launch,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
) -> Prediction:
    """Send `launch` through the paths of `layout`. The arguments follow `simulate_ideal`."""
    expect(layout, Layout, "make_layout or read_layout(file)")
    expect(process, Process, "load_process(name_or_file)")
    times = recorded_times(layout.periods, record, samples_per_period)
    labels, states = launch_into_layout(launch, layout, times=len(times))
    z_um = layout.z_at(times)
    amplitude = propagate(layout, process, states, z_um)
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
    disorder_per_mm: Floats | None = None,
    bend_terms: Complexes | None = None,
) -> Complexes:
    """Amplitudes [launch, z, site] at the rising `record_um`, from `states` at the input facet.

    `disorder_per_mm` adds to the propagation constant of each waveguide. `bend_terms` saves work
    where `bend_terms_of` is known, as for a layout whose waveguides were only shifted.
    """
    from . import layout_kernel as kernel
    from .coupling_kernel import pair_terms_of

    detuning_per_mm = process.detuning_at(layout.points[3])
    if disorder_per_mm is not None:
        detuning_per_mm += disorder_per_mm.repeat(np.diff(layout.offsets))
    own_terms = bend_terms_of(layout, process) if bend_terms is None else bend_terms
    own_terms = own_terms + detuning_per_mm - 0.5j * process.loss_per_mm
    law, within_um = process.law_terms, reach_um(process, kernel.NEGLIGIBLE_PER_MM)
    spans = np.column_stack([layout.offsets[:-1], layout.offsets[1:] - 1])

    amplitude = np.zeros((len(states), len(record_um), len(layout)), dtype=complex)
    for guides, pairs in _lit_clusters(layout, within_um, np.asarray(states.any(axis=0))):
        lit = np.flatnonzero(states[:, guides].any(axis=1))
        start = states[np.ix_(lit, guides)]
        running, phase = np.ascontiguousarray(np.stack([start.real, start.imag], axis=1)), 0.0
        # Most waveguides share their corners, so only distinct lists of them are merged.
        lists = {z.tobytes(): z for z in (layout.path(guide).z_um for guide in guides.tolist())}
        corners_um = np.unique(np.concatenate([record_um, *lists.values()]))
        stops = np.searchsorted(corners_um, record_um)
        work = kernel.Workspace.of_size(len(guides), len(pairs))
        problem = kernel.Problem(
            spans=spans[guides],
            points=layout.points,
            own_terms=own_terms,
            detuning_per_mm=detuning_per_mm,
            pairs=pairs,
            law=np.array(law),
            terms=pair_terms_of(process),
            wavenumber_per_um=process.wavenumber_per_um,
            steepest_law_per_um=max(1 / each.decay_um for each in process.coupling),
            strong_um=reach_um(process, kernel.WEAK_PER_MM),
            reach_um=within_um,
        )
        for time, (first, last) in enumerate(pairwise([0, *stops])):
            phase += kernel.integrate(problem, corners_um[first : last + 1], running, work)
            if math.isnan(phase):
                raise InputError(
                    "the layout is too steep or couples too strongly to be integrated. Check that "
                    "its coordinates are in µm and that no two waveguides run into each other."
                )
            # Light is lost where its waveguide ends inside the glass.
            present = layout.points[0, spans[guides, 1]] >= record_um[time]
            amplitude[lit[:, None], time, guides] = (
                (running[:, 0] + 1j * running[:, 1]) * present * np.exp(-1j * phase)
            )
    return amplitude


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
