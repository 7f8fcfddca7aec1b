"""The ideal model: i dψ/dt = Hψ, for the steps of a protocol or the bonds of an array."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Complexes
from ..base.defaults import DEFAULT_PERIODS
from ..errors import InputError, expect, whole_number
from ..model.array import WaveguideArray
from ..model.lattice import Lattice
from ..model.protocol import Protocol
from .launch import Launch, launch_amplitudes
from .prediction import Prediction, recorded_times

if TYPE_CHECKING:
    from .kernels.ideal import Stretch

MAX_PERIODS = 100_000
# In rotations of one site: some minutes of work.
MAX_SITE_STEPS = 10**11
# A term of a series costs about ten rotations, and even the weakest step needs ten terms.
_ROTATIONS_PER_TERM, _FEWEST_TERMS = 10, 10
# A step costs at least as much as on this many sites.
_FEWEST_SITES = 1000
_SEGMENTS_AT_ONCE = 64


def simulate_ideal(
    protocol: Protocol,
    lattice: Lattice,
    launch: Launch,
    periods: int = DEFAULT_PERIODS,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
) -> Prediction:
    """Evolve light through the steps of a protocol, with no chip in mind.

    Parameters
    ----------
    protocol : Protocol
    lattice : Lattice
        Of the protocol's cell. Kinds of site that take no part are left out.
    launch : str, sequence of str, mapping or array
        A site, a list of sites (one prediction each), or complex amplitudes by name or by site.
    periods : int
    record : {"periods", "final"}
        Keep the input and each period, or only the output.
    samples_per_period : int
        How many evenly spaced states of each period to keep.

    Returns
    -------
    Prediction

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> run = wd.simulate_ideal(wd.preset("anomalous"), wd.Lattice(6, 4), "A_1_0", periods=2)
    >>> round(run.output()["A_3_0"], 9)
    1.0
    """
    from .kernels.ideal import PlaneEvolution

    expect(protocol, Protocol, "preset(name)")
    periods = whole_number("periods", periods, 0, MAX_PERIODS)
    lattice = protocol.sites_on(lattice)
    times = recorded_times(periods, record, samples_per_period)
    labels, states = launch_amplitudes(launch, lattice, times=len(times))
    rotations = protocol.pairwise
    effort = len(protocol) if rotations else _series_effort(protocol)
    _refuse_long_run(
        effort * periods, states, f"{periods * len(protocol):,} steps of this protocol"
    )
    only_output = len(times) == 1
    stretches = _split_period(
        tuple(protocol.durations.tolist()), 1 if only_output else samples_per_period
    )
    evolution = (PlaneEvolution if rotations else _SeriesEvolution)(protocol, lattice, stretches)

    shape = (len(states), len(times), len(lattice))
    amplitude = states.reshape(shape) if only_output else np.empty(shape, dtype=complex)
    for state, history in zip(states, amplitude, strict=True):
        evolution.load(state)
        if only_output:
            evolution.advance(0, periods)
        evolution.store(history[0])
        for time in range(1, len(times)):
            evolution.advance((time - 1) % len(stretches), 1)
            evolution.store(history[time])
    return Prediction("ideal", lattice, labels, times, amplitude)


def simulate_array(
    array: WaveguideArray, launch: Launch, *, record: str = "periods", samples_per_period: int = 1
) -> Prediction:
    """Evolve light through an array's bonds and detunings alone: its ideal model.

    Parameters
    ----------
    array : WaveguideArray
    launch, record, samples_per_period
        As for `simulate_ideal`. A period is one turn or sway, else one cycle, else the whole
        length.

    Returns
    -------
    Prediction
        With `z_um` for each recorded state.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.Lattice(2, cell=wd.unit_cell("chain"))
    >>> run = wd.simulate_array(wd.WaveguideArray(pair, 7.854, 0.1), "A_0")
    >>> run.intensity[0, -1].round(4)
    array([0.5, 0.5])
    """
    from .kernels.sparse import SparseExponential

    expect(array, WaveguideArray, "WaveguideArray(lattice, length_mm, couplings_per_mm)")
    lattice, bounds_mm = array.lattice, array.period_bounds_mm
    times = recorded_times(array.periods, record, samples_per_period)
    labels, states = launch_amplitudes(launch, lattice, times=len(times))
    segments = 2 * array.slices_in(array.length_mm) + len(times)
    terms = _FEWEST_TERMS * segments + array.largest_rate_per_mm * array.length_mm
    _refuse_long_run(_ROTATIONS_PER_TERM * terms, states, f"{array.length_mm:g} mm at these rates")
    z_mm = np.interp(times, np.arange(len(bounds_mm)), bounds_mm)
    exponential = SparseExponential(lattice, np.arange(len(lattice.cell.bonds)))
    amplitude = np.empty((len(states), len(times), len(lattice)), dtype=complex)
    for time, (start_mm, end_mm) in enumerate(pairwise([0.0, *z_mm])):
        pieces = 1 + 2 * array.slices_in(end_mm - start_mm) // _SEGMENTS_AT_ONCE
        for piece in pairwise(np.linspace(start_mm, end_mm, pieces + 1 if end_mm else 0)):
            for length_mm, couplings, detunings in zip(*array.segments(*piece), strict=True):
                by_site = array.by_site(detunings[None])[0]
                for state in states:
                    exponential.apply(state, couplings, by_site, length_mm)
        amplitude[:, time] = states
    return Prediction("ideal", lattice, labels, times, amplitude, 1000 * z_mm)


def _series_effort(protocol: Protocol) -> float:
    sizes = 2 * abs(protocol.terms).max(axis=1) * protocol.durations
    return float(_ROTATIONS_PER_TERM * (_FEWEST_TERMS + 2 * sizes).sum())


def _refuse_long_run(rotations: float, states: Complexes, what: str) -> None:
    launches, sites = states.shape
    if rotations * launches * max(sites, _FEWEST_SITES) > MAX_SITE_STEPS:
        raise InputError(
            f"{launches} launches × {sites:,} sites × {what} exceed the limit on work. Use a "
            "shorter run or fewer cells."
        )


@lru_cache(maxsize=4)
def _split_period(durations: tuple[float, ...], parts: int) -> tuple["Stretch", ...]:
    """The steps and pieces of steps that make up each of `parts` equal parts of a period."""
    bounds = np.append(0, np.cumsum(durations))
    overlaps = (np.diff(bounds.clip(part / parts, (part + 1) / parts)) for part in range(parts))
    return tuple(tuple((n, t) for n, t in enumerate(row.tolist()) if t > 1e-14) for row in overlaps)


class _SeriesEvolution:
    """The same interface as PlaneEvolution, for steps that join more than two sites."""

    def __init__(
        self, protocol: Protocol, lattice: Lattice, stretches: Sequence["Stretch"]
    ) -> None:
        from .kernels.sparse import SparseExponential

        used = np.flatnonzero(protocol.couplings.any(axis=0))
        self._exponential = SparseExponential(lattice, used)
        self._protocol, self._kinds, self._stretches = protocol, lattice.site_kinds, stretches

    def load(self, state: Complexes) -> None:
        self._state = state.astype(np.complex128)

    def store(self, state: Complexes) -> None:
        state[:] = self._state

    def advance(self, stretch: int, repeats: int) -> None:
        couplings, potentials = self._protocol.couplings, self._protocol.potentials
        for _ in range(repeats):
            for step, time in self._stretches[stretch]:
                by_site = potentials[step, self._kinds]
                self._exponential.apply(self._state, couplings[step], by_site, time)
