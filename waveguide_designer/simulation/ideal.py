"""The ideal model: i dψ/dt = Hψ + g|ψ|²ψ, for the steps of a protocol or the bonds of an array.

If each site has at most one partner in every step, the light is linear and no loss is extreme, a
step is a set of exact 2 × 2 rotations. Otherwise, and for each slice of an array, exp(−iHt) is a
Chebyshev series on the sparse H. With loss or the Kerr term it is a Taylor series in t instead. An
array's H changes along z, so its slices follow a commutator-free Magnus method of fourth order.

Backward light meets the same Hamiltonians in the opposite order, each transposed. Transposing
conjugates the couplings and leaves the diagonal as it is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..base.arrays import Bools, Complexes, Floats
from ..base.defaults import DEFAULT_PERIODS
from ..errors import InputError, expect, number_between, whole_number
from ..model.array import WaveguideArray, terms_at
from ..model.hamiltonian import StepTerms
from ..model.lattice import Lattice, pairs_of
from ..model.launch import Launch
from ..model.protocol import Protocol, mm_per_period
from ..model.slicing import bounds_until, gauss_points_mm
from .launch import Launches, kerr_rates, launch_amplitudes
from .prediction import Prediction, recorded_times

MAX_PERIODS = 100_000
# The limit on work, counted in 2 × 2 rotations applied to one site. That takes some minutes.
MAX_SITE_STEPS = 10**11
# A term of a series costs about ten rotations, and even the weakest step needs ten terms.
_ROTATIONS_PER_TERM, _FEWEST_TERMS = 10, 10
# An array with weaker rates counts as having this one, which turns by 0.1 rad in 100 mm.
_SLOWEST_RATE_PER_MM = 1e-3
# A step costs at least as much as on this many sites.
_FEWEST_SITES = 1000
# H is evaluated for so many segments at a time, so that memory does not grow with the length.
_SEGMENTS_AT_ONCE = 64
# In 1/T. Beyond it, the closed form for a pair overflows.
_LARGEST_LOSS_IN_A_ROTATION = 500

# Picks some of the launches.
_Chosen = Bools | slice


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
    return simulate_steps(
        protocol,
        lattice,
        launch,
        periods,
        record=record,
        samples_per_period=samples_per_period,
        kerr_per_mm_per_w=kerr_per_mm_per_w,
        period_mm=period_mm,
    )


def simulate_steps(
    protocol: Protocol,
    lattice: Lattice,
    launch: Launches,
    periods: int,
    *,
    record: str,
    samples_per_period: int,
    kerr_per_mm_per_w: float | None,
    period_mm: float | Sequence[float] | None = None,
    last_period: float = 1.0,
) -> Prediction:
    """`simulate_ideal` for a chip that may be cut: its last period lasts only `last_period` T."""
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
    parts = 1 if len(times) == 1 else samples_per_period
    by_site = [abs(v) for s in protocol.local for v in (*s.potentials.values(), *s.losses.values())]  # type: ignore[arg-type]
    largest_loss = protocol.losses.max() + max(by_site, default=0) * protocol.has_losses
    by_rotations = (
        _terms(protocol, lattice).pairwise
        and not kerr.any()
        and largest_loss < _LARGEST_LOSS_IN_A_ROTATION
    )
    rate = abs(kerr).max() + largest_loss + max(by_site, default=0)
    effort = len(protocol) if by_rotations else _series_effort(protocol, rate)
    _refuse_long_run(
        effort * periods, states, f"{periods * len(protocol):,} steps of this protocol"
    )

    def propagate(chosen: _Chosen, backward: bool) -> Complexes:
        terms = _terms(_conjugated(protocol) if backward else protocol, lattice)
        # Runs of like periods, as (duration in T, count), in the order that the light meets them.
        runs = [(1.0, periods)] if last_period == 1 else [(1.0, periods - 1), (last_period, 1)]
        light, time = states[chosen], 0
        amplitude = np.empty((len(light), len(times), len(lattice)), dtype=complex)
        amplitude[:, 0] = light
        for duration, count in reversed(runs) if backward else runs:
            stretches = _split_period(protocol, parts, duration, backward=backward)
            if by_rotations:
                advance = _by_rotations(terms, stretches)
            else:
                advance = _by_series(terms, stretches, kerr[:, chosen])
            if len(times) == 1:
                advance(light, 0, count)
                amplitude[:, 0] = light
                continue
            for sample in range(count * parts):
                advance(light, sample % parts, 1)
                time += 1
                amplitude[:, time] = light
        return amplitude

    return Prediction("ideal", lattice, launches, times, _by_direction(launches, propagate))


def simulate_array(
    array: WaveguideArray,
    launch: Launches,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
    kerr_per_mm_per_w: float | None = None,
    cut_mm: float | None = None,
) -> Prediction:
    """Evolve light through an array's bonds, detunings and losses alone: its ideal model.

    Parameters
    ----------
    array : WaveguideArray
    launch, record, samples_per_period
        As for `simulate_ideal`. A period is one turn of a helix or one sideways oscillation, else
        one cycle of the changing rates, else the whole length.
    kerr_per_mm_per_w : float, optional
        For launches with a power P, which detunes a waveguide by this × P|ψ|².
    cut_mm : float, optional
        Saw the array off at this z.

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
    if cut_mm is not None:
        bounds_mm = bounds_until(bounds_mm, number_between("cut_mm", cut_mm, 1e-3, bounds_mm[-1]))
    times = recorded_times(len(bounds_mm) - 1, record, samples_per_period)
    launches, states = launch_amplitudes(launch, lattice, times=len(times))
    array, kerr = array.unrolled, kerr_rates(launches, kerr_per_mm_per_w)
    # Where H changes, the slices must be short against the Kerr effect too.
    finer = 1 + abs(kerr).max() / max(array.largest_rate_per_mm, _SLOWEST_RATE_PER_MM)
    segments = 2 * finer * array.slices_in(array.length_mm) + len(times)
    terms = (
        _FEWEST_TERMS * segments + (array.largest_rate_per_mm + abs(kerr).max()) * array.length_mm
    )
    _refuse_long_run(_ROTATIONS_PER_TERM * terms, states, f"{array.length_mm:g} mm at these rates")
    z_mm = np.interp(times, np.arange(len(bounds_mm)), bounds_mm)
    pairs = pairs_of(array.lattice, np.arange(len(array.lattice.cell.bonds)))
    exponential = SparseExponential(pairs, len(lattice))

    def propagate(chosen: _Chosen, backward: bool) -> Complexes:
        stops_mm = (
            np.interp(times, np.arange(len(bounds_mm)), bounds_mm[::-1]) if backward else z_mm
        )
        light = states[chosen]
        amplitude = np.empty((len(light), len(times), len(lattice)), dtype=complex)
        entry_mm = bounds_mm[-1] if backward else 0.0
        for time, (start_mm, end_mm) in enumerate(pairwise([entry_mm, *stops_mm])):
            length_mm = abs(end_mm - start_mm)
            slices = math.ceil(finer * array.slices_in(length_mm))
            points_mm = gauss_points_mm(start_mm, end_mm, slices)
            step_mm = length_mm / len(points_mm)
            for first in range(0, len(points_mm) if length_mm else 0, _SEGMENTS_AT_ONCE):
                couplings, diagonals = terms_at(array, points_mm[first:][:_SEGMENTS_AT_ONCE])
                couplings = couplings.conj() if backward else couplings
                for by_bond, diagonal in zip(couplings, diagonals, strict=True):
                    exponential.apply(light, by_bond[pairs.bonds], diagonal, step_mm, kerr[chosen])
            amplitude[:, time] = light
        return amplitude

    amplitude = _by_direction(launches, propagate)
    return Prediction("ideal", lattice, launches, times, amplitude, 1000 * z_mm)


def _by_direction(
    launches: Sequence[Launch], propagate: Callable[[_Chosen, bool], Complexes]
) -> Complexes:
    """Amplitudes [launch, time, site], from one call for the launches of each direction."""
    backward = np.array([each.is_backward for each in launches])
    if backward.all() or not backward.any():
        return propagate(slice(None), bool(backward[0]))
    forward_light = propagate(~backward, False)
    amplitude = np.empty((len(launches), *forward_light.shape[1:]), dtype=complex)
    amplitude[~backward], amplitude[backward] = forward_light, propagate(backward, True)
    return amplitude


@lru_cache(maxsize=2)
def _conjugated(protocol: Protocol) -> Protocol:
    """The same steps with every coupling conjugated, which transposes each step's H."""
    steps = [
        replace(
            step,
            couplings={bond: complex(J).conjugate() for bond, J in step.couplings.items()},
            pair_couplings=[(a, b, complex(J).conjugate()) for a, b, J in step.pair_couplings],
        )
        for step in protocol.steps
    ]
    return Protocol(steps, protocol.name, protocol.kinds, cell=protocol.cell)


def _series_effort(protocol: Protocol, rate: float) -> float:
    """The work of one period, in rotations. A series takes about 2 ‖H‖ t terms, and a few more."""
    # ‖H‖ t of each step, for sites with two bonds.
    sizes = (2 * abs(protocol.terms).max(axis=1) + rate) * protocol.durations
    return float(_ROTATIONS_PER_TERM * (_FEWEST_TERMS + 2 * sizes).sum())


def _refuse_long_run(rotations: float, states: Complexes, what: str) -> None:
    launches, sites = states.shape
    if rotations * launches * max(sites, _FEWEST_SITES) > MAX_SITE_STEPS:
        raise InputError(
            f"{launches} launches × {sites:,} sites × {what} exceed the limit on work. Use a "
            "shorter run or fewer cells."
        )


# For each part of a period, the (step, duration in T) that make it up.
_Stretches = tuple[tuple[tuple[int, float], ...], ...]
# Takes states through one of the stretches, some number of times.
_Advance = Callable[[Complexes, int, int], None]
# One for each direction of two protocols.
_terms = lru_cache(maxsize=4)(StepTerms)


def _split_period(protocol: Protocol, parts: int, duration: float, *, backward: bool) -> _Stretches:
    """Equal `parts` of a period that ends after `duration` T, as the light meets them."""
    bounds = np.append(0, np.cumsum(protocol.durations))
    edges = duration * np.arange(parts + 1) / parts
    overlaps = (np.diff(bounds.clip(start, end)).tolist() for start, end in pairwise(edges))
    stretches = tuple(tuple((n, t) for n, t in enumerate(row) if t > 1e-14) for row in overlaps)
    return tuple(stretch[::-1] for stretch in stretches[::-1]) if backward else stretches


@lru_cache(maxsize=4)
def _by_rotations(terms: StepTerms, stretches: _Stretches) -> _Advance:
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
