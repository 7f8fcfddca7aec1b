"""The wave model: scalar paraxial beam propagation through the paths as drawn."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress
from ..base.threads import one_blas_thread
from ..errors import expect, warn
from ..glass.process import Process
from ..layout.layout import Layout
from ..simulation.launch import Launch, Launches, launch_into_layout, refuse_large_record
from ..simulation.prediction import FacetField, Prediction, recorded_times, similarity
from .derive import law_against_core
from .fields import GaussianBeam, ModeBasis, gaussian_field
from .grid import WaveSettings, make_grid
from .modes import contrast_factors, solve_mode
from .split_step import SplitStep

WaveLaunch = Launches | GaussianBeam | Sequence[GaussianBeam]

# Core positions are worked out for this many steps at a time, so memory does not grow with length.
_STEPS_PER_BATCH = 256
_LAW_MATCHES_CORE = 0.02
_REFINEMENT = 0.75


def simulate_wave(
    layout: Layout,
    process: Process,
    launch: WaveLaunch,
    settings: WaveSettings | None = None,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Prediction:
    """Propagate the optical field through the index profile of the paths.

    This model knows only the process's core, and warns if the coupling law is not that core's.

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
        warn(
            f"the process's coupling is {ratio:.2f} times that of its core, and the wave model "
            "knows only the core. Run `calibrate` for a core that fits, or `tune` for its law."
        )
    times = recorded_times(layout.periods, record, samples_per_period)
    # Idle threads of the linear algebra would spin beside those of the launches.
    with one_blas_thread():
        return propagate_wave(layout, process, launch, settings, times, progress)


def propagate_wave(
    layout: Layout,
    process: Process,
    launch: WaveLaunch,
    settings: WaveSettings | None,
    times: Floats,
    progress: Progress | None = None,
) -> Prediction:
    """`simulate_wave` at the given times, whatever the process's law says."""
    stops_um = layout.z_at(times)
    start_um = float(layout.period_bounds_um[0])
    beams = _beams_in(launch)
    if beams:
        refuse_large_record(len(beams), len(times), len(layout))
        labels = tuple(Launch(beam.site) for beam in beams)
    else:
        labels, states = launch_into_layout(launch, layout, times=len(times))  # type: ignore[arg-type]
    grid = make_grid(layout, process, settings or WaveSettings(), len(labels))
    if beams:
        starts = (gaussian_field(beam, layout, process, grid) for beam in beams)
    else:
        inputs = ModeBasis(layout, process, grid, start_um)
        starts = (inputs.field(state) for state in states)
    stepper, cores = SplitStep(grid, process), _Cores(layout, process)
    fields = np.empty((len(labels), *grid.shape), dtype=np.complex64)
    for field, start in zip(fields, starts, strict=True):
        field[:] = start

    amplitude = np.empty((len(labels), len(times), len(layout)), dtype=complex)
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
                for running in [threads.submit(stepper.advance, field, *batch) for field in fields]:
                    running.result()
                if progress:
                    progress(round(edges_um[-1] - start_um), round(stops_um[-1] - start_um))
            fields *= np.exp(carrier_per_um * (stop_um - z_um))
            basis = ModeBasis(layout, process, grid, stop_um)
            amplitude[:, time] = [basis.amplitudes(field) for field in fields]
    facet = FacetField(grid.x_um, grid.y_um, fields)
    return Prediction("wave", layout, labels, times, amplitude, stops_um, process, facet)


def _beams_in(launch: WaveLaunch) -> list[GaussianBeam]:
    entries = launch if isinstance(launch, list | tuple) else [launch]
    beams = [entry for entry in entries if isinstance(entry, GaussianBeam)]
    return beams if len(beams) == len(entries) else []


class _Cores:
    """Where the cores are along z, and how strong. The writing speed sets the index contrast."""

    def __init__(self, layout: Layout, process: Process) -> None:
        factors = contrast_factors(process, process.detuning_at(layout.points[3]))
        self._paths = [path for _, path in layout.paths()]
        self._exposures = [
            np.append(0, np.cumsum(own[1:] * np.diff(path.z_um)))
            for path, own in zip(self._paths, np.split(factors, layout.offsets[1:-1]), strict=True)
        ]

    def at(self, edges_um: Floats) -> tuple[Floats, Floats]:
        """Centres [step, guide, axis] at the middle of each step, and mean contrast factors."""
        middles_um = (edges_um[1:] + edges_um[:-1]) / 2
        centres = np.stack([path.position_at(middles_um) for path in self._paths], axis=1)
        exposed = [
            np.interp(edges_um, path.z_um, exposure)
            for path, exposure in zip(self._paths, self._exposures, strict=True)
        ]
        return centres, np.ascontiguousarray((np.diff(exposed) / np.diff(edges_um)).T)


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
    launch: WaveLaunch,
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
