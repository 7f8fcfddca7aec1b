"""The ideal model: i dψ/dt = Hψ with the protocol's piecewise-constant steps."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Complexes, Floats
from ..errors import InputError, expect, whole_number
from ..model.hamiltonian import step_hamiltonian
from ..model.lattice import Lattice
from ..model.protocol import Protocol
from .launch import Launch, launch_amplitudes
from .prediction import Prediction, recorded_times

MAX_PERIODS = 100_000
MAX_SITE_STEPS = 10**11

# Part of a period, as (step, duration in T) in order.
_Stretch = list[tuple[int, float]]


def simulate_ideal(
    protocol: Protocol,
    lattice: Lattice,
    launch: Launch,
    periods: int = 3,
    *,
    record: str = "periods",
    samples_per_period: int = 1,
) -> Prediction:
    """Evolve `launch` through `periods` periods of the protocol.

    `launch` is a site, a list of sites (one prediction each), or complex amplitudes as a mapping
    or an array. The input and `samples_per_period` states of each period are kept, or only the
    output with `record="final"`.
    """
    from .ideal_kernel import PlaneEvolution

    expect(protocol, Protocol, "preset(name)")
    periods = whole_number("periods", periods, 0, MAX_PERIODS)
    lattice = protocol.sites_on(lattice)
    times = recorded_times(periods, record, samples_per_period)
    labels, states = launch_amplitudes(launch, lattice, times=len(times))
    pairwise = all(protocol.is_pairwise(step) for step in range(len(protocol)))
    # A sparse exponential takes hundreds of times as long as a rotation, and more for large angles.
    effort = 1 if pairwise else 100 + 100 * abs(protocol.terms).sum(axis=1).mean() / len(protocol)
    if effort * max(states.size, 1000) * periods * len(protocol) > MAX_SITE_STEPS:
        raise InputError(
            f"{len(states)} launches × {len(lattice):,} sites × {periods * len(protocol):,} steps "
            "of this protocol exceed the limit on work. Use fewer periods or cells."
        )
    only_output = len(times) == 1
    stretches = _split_period(protocol.durations, 1 if only_output else samples_per_period)
    evolution = (PlaneEvolution if pairwise else _SparseEvolution)(protocol, lattice, stretches)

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


def _split_period(durations: Floats, parts: int) -> list[_Stretch]:
    """The steps and pieces of steps that make up each of `parts` equal parts of a period."""
    bounds = np.append(0, np.cumsum(durations))
    overlaps = (np.diff(bounds.clip(part / parts, (part + 1) / parts)) for part in range(parts))
    return [[(n, time) for n, time in enumerate(row.tolist()) if time > 1e-14] for row in overlaps]


class _SparseEvolution:
    """The same interface as PlaneEvolution, for steps that join more than two sites."""

    def __init__(self, protocol: Protocol, lattice: Lattice, stretches: Sequence[_Stretch]) -> None:
        self._hamiltonians = [step_hamiltonian(protocol, n, lattice) for n in range(len(protocol))]
        self._stretches = stretches

    def load(self, state: Complexes) -> None:
        self._state = state.astype(np.complex128)

    def store(self, state: Complexes) -> None:
        state[:] = self._state

    def advance(self, stretch: int, repeats: int) -> None:
        from scipy.sparse.linalg import expm_multiply

        for _ in range(repeats):
            for step, time in self._stretches[stretch]:
                self._state = expm_multiply(-1j * time * self._hamiltonians[step], self._state)
