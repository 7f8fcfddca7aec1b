"""Making up for the coupling in a fan, and finding the phases that the fan adds.

Light is followed inwards from the ports, which by reciprocity serves the output fan too. It must
arrive a little way inside the lattice as if it had been launched at the lattice's end. To that
end each port's waveguide may swerve and be detuned there.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...base.arrays import Complexes, Floats, Ints
from ...glass.hamiltonian import segment_shifts_per_mm
from ...glass.process import Process

# More ports than this would take minutes to trim.
_MOST_PORTS_TRIMMED = 16
_HARMLESS_MISS, _NEGLIGIBLE_PER_MM = 0.01, 1e-3
# The cost of a swerve of 1 µm or of a detuning of 0.1/mm, against a miss of the whole amplitude.
_KNOB_COST, _PER_MM = 0.004, 0.1
_RADIUS_SHARE, _GAP_ROOM_UM = 0.93, 0.1
_NUDGE, _MOST_ROUNDS = 1e-5, 12


class Bundle(NamedTuple):
    """The ports' waveguides and then their neighbours, at evenly spaced `beyond_um`.

    The neighbours end at 0. Places are [waveguide, point], and detunings [waveguide, segment].
    """

    beyond_um: Floats
    places_um: Complexes
    detunings_per_mm: Floats
    ports: int


def _coupled_pairs(bundle: Bundle, process: Process) -> tuple[Ints, Ints, Floats]:
    """The two ends of each pair that matters, and 1 for each segment that both waveguides have."""
    a, b = np.triu_indices(len(bundle.places_um), 1)
    present = (bundle.beyond_um[1:] < 1) | (b < bundle.ports)[:, None]
    rates = process.pair_rates((bundle.places_um[b] - bundle.places_um[a])[:, 1:] + 1e-6)[0]
    matter = (rates * present).max(axis=1, initial=0) > _NEGLIGIBLE_PER_MM
    return a[matter], b[matter], present[matter] * 1.0


def _arriving(bundle: Bundle, pairs: tuple[Ints, Ints, Floats], process: Process) -> Complexes:
    """Amplitudes [..., waveguide, port] at the inner end, for light from the outer one."""
    (beyond_um, places_um, detunings, ports), (a, b, present) = bundle, pairs
    lengths_um, identity = np.diff(beyond_um), np.eye(places_um.shape[-2])
    middles_um, slopes = (
        places_um[..., 1:] - np.diff(places_um) / 2,
        -np.diff(places_um) / lengths_um,
    )
    apart_um = middles_um[..., b, :] - middles_um[..., a, :] + 1e-6
    rates, shifts = process.pair_rates(
        apart_um,
        slopes[..., b, :] - slopes[..., a, :],
        (detunings[..., a, :] + detunings[..., b, :]) / 2,
    )
    drift = ((slopes[..., a, :] + slopes[..., b, :]).conj() * apart_um).real / 2
    angles = rates * present * np.exp(1j * process.wavenumber_per_um * drift) * lengths_um / 1000
    own = detunings + segment_shifts_per_mm(beyond_um, places_um, process)
    own += (identity[a] + identity[b]).T @ (shifts * present)
    half_turns = np.exp(-0.5j * own * lengths_um / 1000)
    states = np.zeros((*places_um.shape[:-1], ports), dtype=complex)
    states += identity[:, :ports]
    step = np.zeros((*places_um.shape[:-1], len(identity)), dtype=complex)
    for segment in reversed(range(len(lengths_um))):
        states *= half_turns[..., segment, None]
        if abs(angles[..., segment]).max(initial=0) > 1e-7:
            step[..., a, b], step[..., b, a] = angles[..., segment], angles[..., segment].conj()
            states -= step @ (1j * states + step @ states / 2)
        states *= half_turns[..., segment, None]
    return states


def trimmed(bundle: Bundle, lattice: Bundle, process: Process) -> tuple[Bundle, Floats]:
    """The trimmed fan, and the phase that it adds for each port. `lattice` has no fan."""
    beyond_um, places_um, detunings, ports = bundle
    pairs = a, b, present = _coupled_pairs(bundle, process)
    wanted, inside_um = _arriving(lattice, _coupled_pairs(lattice, process), process), -beyond_um[0]
    shares = (beyond_um / max(inside_um, 1) + np.c_[[1, 0.5]]).clip(0, 1)
    swerves = (4 * shares * (1 - shares)) ** 3
    stairs = np.floor(2 + (beyond_um[1:] + beyond_um[:-1]) / max(inside_um, 1)) == np.c_[[0, 1]]

    def changed(flat: Floats) -> Bundle:
        knobs = np.zeros((*flat.shape[:-1], len(places_um), 6))
        knobs[..., :ports, :] = flat.reshape(*flat.shape[:-1], ports, 6)
        moved_um = (knobs[..., :2] + 1j * knobs[..., 2:4]) @ swerves
        return Bundle(
            beyond_um, places_um + moved_um, detunings + _PER_MM * knobs[..., 4:] @ stairs, ports
        )

    def phases_and_misses(trial: Bundle) -> tuple[Floats, Complexes]:
        states = _arriving(trial, pairs, process)
        phases = -np.angle((states * wanted.conj()).sum(axis=-2))
        return phases, states * np.exp(1j * phases[..., None, :]) - wanted

    def costs(flat: Floats) -> Floats:
        trial, (lowest, highest) = changed(flat), process.detuning_range_per_mm
        bends = 1000 * abs(np.diff(trial.places_um[..., :ports, :], 2)) / np.diff(beyond_um)[0] ** 2
        gaps_um = abs(trial.places_um[..., b, 1:] - trial.places_um[..., a, 1:])
        written = trial.detunings_per_mm[..., :ports, :]
        excesses = (
            bends * process.min_bend_radius_mm - _RADIUS_SHARE,
            (process.min_gap_um + _GAP_ROOM_UM - gaps_um) * present,
            10 * np.maximum(lowest - written, written - highest),
        )
        misses = phases_and_misses(trial)[1].reshape(*flat.shape[:-1], -1).view(float)
        limits = [np.linalg.norm(excess.clip(min=0), axis=-1) for excess in excesses]
        return np.concatenate([misses, _KNOB_COST * flat, *limits], axis=-1)

    def slopes(flat: Floats) -> Floats:
        values = costs(flat + _NUDGE * np.eye(len(flat) + 1, len(flat), -1))
        return np.asarray((values[1:] - values[0]).T / _NUDGE)

    miss = abs(phases_and_misses(bundle)[1]).max()
    if inside_um and ports <= _MOST_PORTS_TRIMMED and miss > _HARMLESS_MISS:
        best = least_squares(costs, np.zeros(6 * ports), slopes, ftol=1e-3, max_nfev=_MOST_ROUNDS)
        bundle = changed(best.x)
    return bundle, phases_and_misses(bundle)[0]
