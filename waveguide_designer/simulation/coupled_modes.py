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
from ..chip.process import Corrections, Process
from ..errors import InputError, expect
from .launch import Launch, launch_into_layout
from .prediction import Prediction, recorded_times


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
    _, log_rates, steepness = process.log_coupling_table
    return float(((log_rates - math.log(rate_per_mm)) / steepness).max())


def propagate(
    layout: Layout,
    process: Process,
    states: Complexes,
    record_um: Floats,
    disorder_per_mm: Floats | None = None,
) -> Complexes:
    """Amplitudes [launch, z, site] at the rising `record_um`, from `states` at the input facet.

    `disorder_per_mm` adds to the propagation constant of each waveguide.
    """
    from . import layout_kernel as kernel

    own_terms, log_gains = _terms_by_point(layout, process, disorder_per_mm)
    fix, law = process.corrections or Corrections(), process.log_coupling_table
    reaches_um = [
        reach_um(process, rate) for rate in (kernel.WEAK_PER_MM, kernel.NEGLIGIBLE_PER_MM)
    ]
    scales = (process.wavenumber_per_um, float(law[2].max()), reaches_um[0], reaches_um[1])
    terms = (
        fix.approach_gain,
        fix.approach_gain_per_um,
        fix.passing_gain,
        fix.shift_linear,
        fix.shift_quadratic_mm,
    )
    spans = np.column_stack([layout.offsets[:-1], layout.offsets[1:] - 1])

    amplitude = np.zeros((len(states), len(record_um), len(layout)), dtype=complex)
    for guides, pairs in _lit_clusters(layout, reaches_um[1], np.asarray(states.any(axis=0))):
        lit = np.flatnonzero(states[:, guides].any(axis=1))
        start = states[np.ix_(lit, guides)]
        running, phase = np.ascontiguousarray(np.stack([start.real, start.imag], axis=1)), 0.0
        # Most waveguides share their corners, so only distinct lists of them are merged.
        lists = {z.tobytes(): z for z in (layout.path(guide).z_um for guide in guides.tolist())}
        corners_um = np.unique(np.concatenate([record_um, *lists.values()]))
        stops = np.searchsorted(corners_um, record_um)
        work = kernel.Workspace.of_size(len(guides), len(pairs))
        problem = (
            spans[guides],
            layout.points,
            own_terms,
            log_gains,
            pairs,
            law,
            scales,
            tuple(map(float, terms)),
        )
        for time, (first, last) in enumerate(pairwise([0, *stops])):
            phase += kernel.integrate(*problem, corners_um[first : last + 1], running, work)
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


def _terms_by_point(
    layout: Layout, process: Process, disorder_per_mm: Floats | None
) -> tuple[Complexes, Floats]:
    """For the segment that ends at each point: H_aa at no slope, and its share of ln C."""
    from .coupling_kernel import curvature_squared

    fix, detuning = process.corrections or Corrections(), process.detuning_at(layout.points[3])
    if disorder_per_mm is not None:
        detuning += disorder_per_mm.repeat(np.diff(layout.offsets))
    bending = np.zeros(len(detuning))
    if fix.bend_phase_mm or fix.bend_loss_mm:
        curvature_squared(layout.offsets, layout.points, bending)
    own_terms = np.empty(len(detuning), dtype=complex)
    own_terms.real = detuning + fix.bend_phase_mm * bending
    own_terms.imag = -fix.bend_loss_mm / 2 * bending - process.loss_per_mm / 2
    return own_terms, fix.detuning_gain_mm / 2 * detuning + math.log(fix.coupling_scale) / 2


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
