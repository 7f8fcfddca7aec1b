"""The layout model: coupled modes along the paths as drawn. It never sees the schedule.

    i dψ/dz = H ψ,   v_a = d(x_a, y_a)/dz
    H_aa = detuning(speed_a) + k |v_a|² / 2
    H_ab = C(|r_b − r_a|, angle) · exp(i k (v_a + v_b)·(r_b − r_a) / 2)

Loss and the terms of `Corrections` are added where the process gives them.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Complexes, Floats
from ..chip.geometry import neighbouring_pairs
from ..chip.layout import Layout
from ..chip.process import Corrections, Process
from ..errors import InputError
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

    fix = process.corrections or Corrections()
    points = np.ascontiguousarray(layout.points)
    detuning = process.detuning_at(points[3])
    if disorder_per_mm is not None:
        detuning += disorder_per_mm.repeat(np.diff(layout.offsets))
    log_gains = (math.log(fix.coupling_scale) + fix.detuning_gain_mm * detuning) / 2
    own_terms = detuning - 0.5j * process.loss_per_mm
    if fix.bend_phase_mm or fix.bend_loss_mm:
        bending = kernel.curvature_squared(layout.offsets, points)
        own_terms += (fix.bend_phase_mm - 0.5j * fix.bend_loss_mm) * bending
    constants = (
        process.wavenumber_per_um,
        reach_um(process, kernel.NEGLIGIBLE_PER_MM),
        reach_um(process, kernel.FAINT_PER_MM),
        float(fix.approach_gain),
        float(fix.approach_gain_per_um),
        float(fix.passing_gain),
        float(fix.shift_linear),
        float(fix.shift_quadratic_mm),
    )
    pairs = neighbouring_pairs(layout, constants[1])
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(layout),) * 2)
    cluster_of = connected_components(graph, directed=False)[1]
    spans = np.column_stack([layout.offsets[:-1], layout.offsets[1:] - 1])

    amplitude = np.zeros((len(states), len(record_um), len(layout)), dtype=complex)
    # Clusters that never come near each other are solved apart, and dark ones not at all.
    for cluster in np.unique(cluster_of[states.any(axis=0)]):
        guides = np.flatnonzero(cluster_of == cluster)
        lit = np.flatnonzero(states[:, guides].any(axis=1))
        corners = [points[0, first : last + 1] for first, last in spans[guides]]
        record = np.zeros((len(lit), len(record_um), len(guides)), dtype=complex)
        finished = kernel.integrate(
            spans[guides],
            points,
            own_terms,
            log_gains,
            np.searchsorted(guides, pairs[cluster_of[pairs[:, 0]] == cluster]),
            process.log_coupling_table,
            constants,
            np.unique(np.concatenate([record_um, *corners])),
            record_um,
            np.ascontiguousarray(states[np.ix_(lit, guides)]),
            record,
        )
        if not finished:
            raise InputError(
                "the layout is too steep or couples too strongly to be integrated. Check that "
                "its coordinates are in µm and that no two waveguides run into each other."
            )
        amplitude[np.ix_(lit, np.arange(len(record_um)), guides)] = record
    return amplitude
