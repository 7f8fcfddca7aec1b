"""The ideal model: i dψ/dt = Hψ + g|ψ|²ψ, for the steps of a protocol or the bonds of an array."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..base.arrays import Complexes, Floats
from ..base.defaults import DEFAULT_PERIODS
from ..errors import InputError, expect, whole_number
from ..model.array import WaveguideArray
from ..model.hamiltonian import StepTerms
from ..model.lattice import Lattice, pairs_of
from ..model.protocol import Protocol, mm_per_period
from ..model.slicing import gauss_points_mm, terms_at
from .launch import Launches, kerr_rates, launch_amplitudes
from .prediction import Prediction, recorded_times

MAX_PERIODS = 100_000
# In rotations of one site: some minutes of work.
MAX_SITE_STEPS = 10**11
# A term of a series costs about ten rotations, and even the weakest step needs ten terms.
_ROTATIONS_PER_TERM, _FEWEST_TERMS = 10, 10
# A step costs at least as much as on this many sites.
_FEWEST_SITES = 1000
_SEGMENTS_AT_ONCE = 64
# In 1/T. Beyond it, the closed form for a pair overflows.
_LARGEST_TURNED_LOSS = 500


def simulate_ideal(
    protocol: Protocol,
    lattice: Lattice,
    launch: Launches,
    periods: int = DEFAULT_PERIODS,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
    kerr_per_mm_per_w: float | None = None,
    period_mm: float | Sequence[float] | None = None,
) -> Prediction:
    """Evolve light through the steps of a protocol, with no chip in mind.

    Parameters
    ----------
    protocol : Protocol
    lattice : Lattice
        Of the protocol's cell. Kinds of site that take no part are left out.
    launch : str, Launch, sequence of these, mapping or array
        A site or a `Launch`, a list (one prediction each), or amplitudes by name or by site.
    periods : int
    record : {"periods", "final"}
        Keep the input and each period, or only the output.
    samples_per_period : int
        How many evenly spaced states of each period to keep.
    kerr_per_mm_per_w : float, optional
        For launches with a power P, which detunes a waveguide by this × P|ψ|².
    period_mm : float or sequence of float, optional
        The length over which the Kerr effect acts in one period, or in each of its steps.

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
    if isinstance(protocol, WaveguideArray):
        raise InputError(
            "an array has its own lattice and length. Use simulate_array(array, launch)."
        )
    expect(protocol, Protocol, "preset(name)")
    periods = whole_number("periods", periods, 0, MAX_PERIODS)
    lattice = protocol.sites_on(lattice)
    times = recorded_times(periods, record, samples_per_period)
    launches, states = launch_amplitudes(launch, lattice, times=len(times))
    kerr = kerr_rates(launches, kerr_per_mm_per_w)
    kerr = np.outer(mm_per_period(protocol, period_mm if kerr.any() else 0), kerr)
    terms, parts = _terms(protocol, lattice), 1 if len(times) == 1 else samples_per_period
    own = [abs(v) for s in protocol.local for v in (*s.potentials.values(), *s.losses.values())]  # type: ignore[arg-type]
    largest_loss = protocol.losses.max() + max(own, default=0) * protocol.has_losses
    rotations = terms.pairwise and not kerr.any() and largest_loss < _LARGEST_TURNED_LOSS
    rate = abs(kerr).max() + largest_loss + max(own, default=0)
    effort = len(protocol) if rotations else _series_effort(protocol, rate)
    _refuse_long_run(
        effort * periods, states, f"{periods * len(protocol):,} steps of this protocol"
    )
    stretches = _split_period(protocol, parts)
    advance = _by_turns(terms, stretches) if rotations else _by_series(terms, stretches, kerr)
    if len(times) == 1:
        advance(states, 0, periods)
        return Prediction("ideal", lattice, launches, times, states[:, None])
    amplitude = np.empty((len(states), len(times), len(lattice)), dtype=complex)
    for time in range(len(times)):
        advance(states, (time - 1) % parts, min(time, 1))
        amplitude[:, time] = states
    return Prediction("ideal", lattice, launches, times, amplitude)


def simulate_array(
    array: WaveguideArray,
    launch: Launches,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
    kerr_per_mm_per_w: float | None = None,
) -> Prediction:
    """Evolve light through an array's bonds, detunings and losses alone: its ideal model.

    Parameters
    ----------
    array : WaveguideArray
    launch, record, samples_per_period
        As for `simulate_ideal`. A period is one turn or sway, else one cycle, else the whole
        length.
    kerr_per_mm_per_w : float, optional
        For launches with a power P, which detunes a waveguide by this × P|ψ|².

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
    launches, states = launch_amplitudes(launch, lattice, times=len(times))
    array, kerr = array.unrolled, kerr_rates(launches, kerr_per_mm_per_w)
    # Where H changes, the slices must be short against the Kerr effect too.
    finer = 1 + abs(kerr).max() / max(array.largest_rate_per_mm, 1e-3)
    segments = 2 * finer * array.slices_in(array.length_mm) + len(times)
    terms = (
        _FEWEST_TERMS * segments + (array.largest_rate_per_mm + abs(kerr).max()) * array.length_mm
    )
    _refuse_long_run(_ROTATIONS_PER_TERM * terms, states, f"{array.length_mm:g} mm at these rates")
    z_mm = np.interp(times, np.arange(len(bounds_mm)), bounds_mm)
    pairs = pairs_of(array.lattice, np.arange(len(array.lattice.cell.bonds)))
    exponential = SparseExponential(pairs, len(lattice))
    amplitude = np.empty((len(states), len(times), len(lattice)), dtype=complex)
    for time, (start_mm, end_mm) in enumerate(pairwise([0.0, *z_mm])):
        slices = math.ceil(finer * array.slices_in(end_mm - start_mm))
        points_mm = gauss_points_mm(start_mm, end_mm, slices)
        for first in range(0, len(points_mm) if end_mm else 0, _SEGMENTS_AT_ONCE):
            for couplings, diagonal in zip(
                *terms_at(array, points_mm[first:][:_SEGMENTS_AT_ONCE]), strict=True
            ):
                length_mm = (end_mm - start_mm) / len(points_mm)
                exponential.apply(states, couplings[pairs.bonds], diagonal, length_mm, kerr)
        amplitude[:, time] = states
    return Prediction("ideal", lattice, launches, times, amplitude, 1000 * z_mm)


def _series_effort(protocol: Protocol, rate: float) -> float:
    sizes = (2 * abs(protocol.terms).max(axis=1) + rate) * protocol.durations
    return float(_ROTATIONS_PER_TERM * (_FEWEST_TERMS + 2 * sizes).sum())


def _refuse_long_run(rotations: float, states: Complexes, what: str) -> None:
    launches, sites = states.shape
    if rotations * launches * max(sites, _FEWEST_SITES) > MAX_SITE_STEPS:
        raise InputError(
            f"{launches} launches × {sites:,} sites × {what} exceed the limit on work. Use a "
            "shorter run or fewer cells."
        )


_Stretches = tuple[tuple[tuple[int, float], ...], ...]
# Takes states through one of the stretches, some number of times.
_Advance = Callable[[Complexes, int, int], None]
_terms = lru_cache(maxsize=2)(StepTerms)


def _split_period(protocol: Protocol, parts: int) -> _Stretches:
    """(step, duration in T) of what makes up each of `parts` equal parts of a period."""
    bounds = np.append(0, np.cumsum(protocol.durations))
    overlaps = (np.diff(bounds.clip(part / parts, (part + 1) / parts)) for part in range(parts))
    return tuple(tuple((n, t) for n, t in enumerate(row.tolist()) if t > 1e-14) for row in overlaps)


@lru_cache(maxsize=2)
def _by_turns(terms: StepTerms, stretches: _Stretches) -> _Advance:
    from .kernels.ideal import turn, turns_of

    places = np.argsort(np.argsort(terms.lattice.site_kinds, kind="stable"))
    turns = [turns_of(terms, places, stretch) for stretch in stretches]

    def advance(states: Complexes, part: int, repeats: int) -> None:
        room = np.empty((2, len(places)))
        for state in states:
            turn(*turns[part], places, repeats, state, room)

    return advance


def _by_series(terms: StepTerms, stretches: _Stretches, kerr: Floats) -> _Advance:
    from .kernels.sparse import SparseExponential

    exponential = SparseExponential(terms.pairs, len(terms.lattice))

    def advance(states: Complexes, part: int, repeats: int) -> None:
        for step, time in stretches[part] * repeats:
            exponential.apply(states, terms.couplings(step), terms.diagonal(step), time, kerr[step])

    return advance
