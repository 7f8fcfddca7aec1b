"""The wave model: scalar paraxial beam propagation through the paths as drawn.

    i ∂ψ/∂z = ∇⊥² ψ / 2k + k₀ (Δn(x, y, z) + n₂ P |ψ|²) ψ

It knows no coupling law, only the index profile of the cores (`cores`). It is solved by the
split-step method (`split_step`), and site amplitudes are projections on the modes (`fields`).
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress
from ..base.threads import one_blas_thread
from ..errors import InputError, expect, warn
from ..glass.process import Process, diagonals_differ
from ..layout.layout import Layout
from ..simulation.beyond_laws import self_focusing
from ..simulation.directions import any_backward, in_both_directions
from ..simulation.launch import Launch, Launches, kerr_rates, launch_into_layout
from ..simulation.prediction import FacetField, Prediction, recorded_times, similarity
from .cores import Cores
from .derive import law_against_core
from .fields import ModeBasis, gaussian_field
from .grid import WaveSettings, make_grid
from .modes import solve_mode
from .split_step import SplitStep

# Core positions are worked out for this many steps at a time, so memory does not grow with length.
_STEPS_PER_BATCH = 256
# A coupling law within this share of the core's own counts as that core's.
_LAW_MATCHES_CORE = 0.02
# The check of convergence refines the grid by this ratio.
_REFINEMENT = 0.75
# k γ P of the Townes profile, at which a beam collapses, and the share of it that the grid follows.
_COLLAPSE, _SHARE_OF_COLLAPSE = 5.85, 0.7


def simulate_wave(
    layout: Layout,
    process: Process,
    launch: Launches,
    settings: WaveSettings | None = None,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """Propagate the optical field through the index profile of the paths.

    This model knows only the process's core, and warns if the coupling law is not that core's.
    It follows an uneven glass through the contrast and the size of each core. A launch with a
    power meets the Kerr effect everywhere in the glass.

    Parameters
    ----------
    layout : Layout
    process : Process
        It needs a `core`.
    launch : str, sequence, mapping, array or GaussianBeam
        Light in the waveguides' modes, as in `simulate_ideal`, or one or more beams.
    settings : WaveSettings, optional
    record : {"periods", "final"}, default "periods"
    samples_per_period : int, default 1
    progress : callable, optional
        Called with the µm done and the µm in all.

    Returns
    -------
    Prediction
        Its amplitudes are projections on the modes, and the rest of the power was radiated.
        `facet` holds the field at the output.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.Layout.from_paths({"a": ([0, 3000], 0, 0, 1.25), "b": ([0, 3000], 10, 0, 1.25)})
    >>> run = wd.simulate_wave(pair, wd.Process.preset("fused-silica-633"), "a")
    >>> round(run.output()["b"], 2)
    0.41
    """
    expect(layout, Layout, "make_layout or read_layout(file)")
    expect(process, Process, "load_process(name_or_file)")
    # A law that was made for wider gaps than the limit says nothing of the narrower ones.
    gap_um = max(process.min_gap_um, process.basis.gap_um)
    if abs((ratio := law_against_core(process, gap_um)) - 1) > _LAW_MATCHES_CORE:
        way_out = "Run `calibrate` for a core that fits, or `tune` for its law."
        if diagonals_differ(process):
            way_out = "It cannot check the diagonals, which this process couples differently."
        warn(
            f"the process's coupling is {ratio:.2f} times that of its core, and the wave model "
            f"knows only the core. {way_out}"
        )
    times = recorded_times(layout.periods, record, samples_per_period)
    # Idle threads of the linear algebra would spin beside those of the launches.
    with one_blas_thread():
        return propagate_wave(layout, process, launch, settings, times, progress)


def propagate_wave(
    layout: Layout,
    process: Process,
    launch: Launches,
    settings: WaveSettings | None,
    times: Floats,
    progress: Progress | None = None,
) -> Prediction:
    """`simulate_wave` at the given times, whatever the process's law says."""
    if any_backward(launch):
        return in_both_directions(
            layout,
            launch,
            lambda paths, light: propagate_wave(paths, process, light, settings, times, progress),
        )
    stops_um = layout.z_at(times)
    start_um = float(layout.period_bounds_um[0])
    cores = Cores(layout, process)
    written = cores.layout
    launches, states = launch_into_layout(launch, written, times=len(times), process=process)
    if collapse := self_focusing((each.power_w for each in launches), process):
        warn(collapse)
    grid = make_grid(written, process, settings or WaveSettings(), len(launches))
    stepper, inputs = (
        SplitStep(grid, process, cores.shapes),
        ModeBasis(written, process, grid, start_um),
    )
    fields = np.empty((len(launches), *grid.shape), dtype=np.complex64)
    for field, each, state in zip(fields, launches, states, strict=True):
        field[:] = (
            gaussian_field(each.beam, written, process, grid) if each.beam else inputs.field(state)
        )
    # γ is such that a mode with all of the guided power gains the process's rate.
    kerr = kerr_rates(launches, process.kerr_per_mm_per_w) / 1000
    if kerr.any():
        guided = [np.linalg.norm(inputs.amplitudes(field)) ** 2 for field in fields]
        kerr *= solve_mode(process).effective_area_um2 / grid.spacing_um**2 / np.array(guided)
        _refuse_collapse(kerr * grid.spacing_um**2 * process.wavenumber_per_um, launches)

    amplitude = np.empty((len(launches), len(times), len(layout)), dtype=complex)
    carrier_per_um = (1j * solve_mode(process).beta_minus_k_per_mm - process.loss_per_mm / 2) / 1000
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for time, (z_um, stop_um) in enumerate(pairwise([start_um, *stops_um.tolist()])):
            steps = math.ceil((stop_um - z_um) / grid.step_um)
            for first in range(0, steps, _STEPS_PER_BATCH):
                step_um = (stop_um - z_um) / steps
                edges_um = z_um + step_um * np.arange(
                    first, min(first + _STEPS_PER_BATCH, steps) + 1
                )
                batch = (step_um, *cores.at(edges_um))
                # The field loses its share to the glass only at the stops.
                kept = math.exp(-process.loss_per_mm * (edges_um.mean() - z_um) / 1000)
                lights = zip(fields, (kept * kerr).tolist(), strict=True)
                for running in [threads.submit(stepper.advance, f, *batch, g) for f, g in lights]:
                    running.result()
                if progress:
                    progress(round(edges_um[-1] - start_um), round(stops_um[-1] - start_um))
            fields *= np.exp(carrier_per_um * (stop_um - z_um))
            basis = ModeBasis(written, process, grid, stop_um)
            amplitude[:, time] = [basis.amplitudes(field) for field in fields]
    facet = FacetField(grid.x_um, grid.y_um, fields)
    return Prediction("wave", layout, launches, times, amplitude, stops_um, process, facet)


def _refuse_collapse(strengths: Floats, launches: tuple[Launch, ...]) -> None:
    """`strengths` is k γ P, which is 5.85 for the beam that just focuses itself in plain glass."""
    if (worst := strengths.max() / _COLLAPSE) > _SHARE_OF_COLLAPSE:
        launch = launches[int(strengths.argmax())]
        raise InputError(
            f"power_w of {launch.name} is {launch.power_w:g}, which is {worst:.2f} of the power at "
            "which light collapses in this glass. Wave optics follows up to "
            f"{(launch.power_w or 0) * _SHARE_OF_COLLAPSE / worst:.3g} W."
        )


@dataclass(frozen=True)
class Convergence:
    """A wave run beside a finer one. `check_convergence` makes both.

    Attributes
    ----------
    coarse : Prediction
        With the settings as given.
    refined : Prediction
        With 3/4 of that grid spacing and 9/16 of that step.
    """

    coarse: Prediction
    refined: Prediction

    @property
    def similarity(self) -> float:
        """Of the two outputs: the lowest over the launches."""
        return similarity(self.coarse, self.refined)

    @property
    def largest_change(self) -> float:
        """The most that a site's share of the launched power changed at the output."""
        return float(abs(self.coarse.intensity[:, -1] - self.refined.intensity[:, -1]).max())


def check_convergence(
    layout: Layout,
    process: Process,
    launch: Launches,
    settings: WaveSettings | None = None,
    *,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Convergence:
    """Run the wave model as set, and again with a finer grid and step.

    Parameters
    ----------
    layout : Layout
        The paths.
    process : Process
        It needs a `core`.
    launch : str, sequence, mapping, array_like or GaussianBeam
        As for `simulate_wave`.
    settings : WaveSettings, optional
        Those of the coarser run.
    samples_per_period : int
        More than 1 also keeps the light within periods.
    progress : callable, optional
        Called with the work done and the work in all, for each run.

    Returns
    -------
    Convergence
        Both runs, and how far they differ.
    """
    settings = settings or WaveSettings()
    grid = make_grid(layout, process, settings)
    finer = settings.replace(
        grid_um=_REFINEMENT * grid.spacing_um, step_um=_REFINEMENT**2 * grid.step_um
    )
    # The finer run goes first: if it is too large, nothing has been wasted.
    refined, coarse = (
        simulate_wave(
            layout, process, launch, each, samples_per_period=samples_per_period, progress=progress
        )
        for each in (finer, settings)
    )
    return Convergence(coarse, refined)
