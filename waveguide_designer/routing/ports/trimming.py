"""Making up for the coupling in a fan, and finding the phases that the fan adds.

Neighbours of an array go on coupling until the fan has parted them. So light is followed inwards
from each port, which by reciprocity serves the output fan too. A little way inside the lattice, it
must arrive as if it had been launched at the lattice's end, up to one phase for each port. To
achieve that, each port's waveguide may swerve and be detuned around the lattice's end. Those
changes are found by least squares. The light is propagated by the split-step method, with one step
for each segment.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...base.arrays import Bools, Complexes, Floats, Ints
from ...glass.hamiltonian import pair_terms, segment_shifts_per_mm
from ...glass.process import Process

# More ports than this would take minutes to trim.
_MOST_PORTS_TRIMMED = 16
# A fan that changes no amplitude by more than this is left as it is.
_HARMLESS_MISS = 0.01
# Pairs that never couple more strongly are left out, and so are segments that turn by less.
_NEGLIGIBLE_PER_MM, _NEGLIGIBLE_RAD = 1e-3, 1e-7
# The unknowns of one port: x and y of two swerves in µm, and two detunings in this unit.
_UNKNOWNS_PER_PORT, _DETUNING_UNIT_PER_MM = 6, 0.1
# One unit of an unknown costs as much as this miss of an amplitude, which keeps the changes small.
_COST_OF_CHANGE = 0.004
# Penalties start at this share of the allowed curvature, and this far above the smallest gap.
_RADIUS_SHARE, _GAP_MARGIN_UM = 0.93, 0.1
_DIFFERENCE_STEP, _MOST_EVALUATIONS = 1e-5, 12
# Added to each separation, so that none is zero where a neighbour has already ended.
_NEVER_ZERO_UM = 1e-6


class Bundle(NamedTuple):
    """The first `ports` waveguides are those of the ports, and the others are their neighbours.

    `beyond_um` holds evenly spaced distances from the lattice's end, negative inside the lattice.
    The neighbours end at 0. Places are [waveguide, point], and detunings [waveguide, segment].
    """

    beyond_um: Floats
    places_um: Complexes
    detunings_per_mm: Floats
    ports: int


class _Pairs(NamedTuple):
    """The two ends of each pair that couples, and [pair, segment] whether both are there."""

    a: Ints
    b: Ints
    present: Bools


def _coupled_pairs(bundle: Bundle, process: Process) -> _Pairs:
    a, b = np.triu_indices(len(bundle.places_um), 1)
    present = (bundle.beyond_um[1:] < 1) | (b < bundle.ports)[:, None]
    separations_um = (bundle.places_um[b] - bundle.places_um[a])[:, 1:] + _NEVER_ZERO_UM
    rates = pair_terms(process, separations_um).rate_per_mm
    matter = (rates * present).max(axis=1, initial=0) > _NEGLIGIBLE_PER_MM
    return _Pairs(a[matter], b[matter], present[matter])


def _arriving(bundle: Bundle, pairs: _Pairs, process: Process) -> Complexes:
    """Amplitudes [..., waveguide, port] at the inner end, for light from the outer one."""
    (beyond_um, places_um, detunings, ports), (a, b, present) = bundle, pairs
    lengths_um, identity = np.diff(beyond_um), np.eye(places_um.shape[-2])
    middles_um = places_um[..., 1:] - np.diff(places_um) / 2
    # The light runs inwards, against `beyond_um`.
    slopes = -np.diff(places_um) / lengths_um
    pair = pair_terms(
        process,
        middles_um[..., b, :] - middles_um[..., a, :] + _NEVER_ZERO_UM,
        slopes[..., a, :],
        slopes[..., b, :],
        (detunings[..., a, :] + detunings[..., b, :]) / 2,
    )
    angles = pair.coupling_per_mm * present * lengths_um / 1000
    # The pairs' imbalance is left out with the fan and without it, so it nearly cancels. Taking it
    # in would move the paths of released designs.
    own = detunings + segment_shifts_per_mm(beyond_um, places_um, process)
    own += (identity[a] + identity[b]).T @ (pair.shift_per_mm * present)
    half_turns = np.exp(-0.5j * own * lengths_um / 1000)
    states = np.zeros((*places_um.shape[:-1], ports), dtype=complex)
    states += identity[:, :ports]
    step = np.zeros((*places_um.shape[:-1], len(identity)), dtype=complex)
    for segment in reversed(range(len(lengths_um))):
        states *= half_turns[..., segment, None]
        if abs(angles[..., segment]).max(initial=0) > _NEGLIGIBLE_RAD:
            step[..., a, b], step[..., b, a] = angles[..., segment], angles[..., segment].conj()
            # exp(−i step), to second order.
            states -= step @ (1j * states + step @ states / 2)
        states *= half_turns[..., segment, None]
    return states


def _swerves(beyond_um: Floats) -> Floats:
    """Two smooth bumps of height 1: one inside the lattice, and one across its end.

    The second ends at the facet at the latest, so that the ports keep their places.
    """
    inside_um = max(-beyond_um[0], 1)
    across_um = inside_um / 2 + min(inside_um / 2, beyond_um[-1])
    shares = np.array([beyond_um / inside_um + 1, (beyond_um + inside_um / 2) / across_um])
    shares = shares.clip(0, 1)
    return np.asarray((4 * shares * (1 - shares)) ** 3)


def trimmed(bundle: Bundle, lattice: Bundle, process: Process) -> tuple[Bundle, Floats]:
    """The trimmed fan, and the phase that it adds for each port. `lattice` has no fan."""
    beyond_um, places_um, detunings, ports = bundle
    pairs = a, b, present = _coupled_pairs(bundle, process)
    wanted, inside_um = _arriving(lattice, _coupled_pairs(lattice, process), process), -beyond_um[0]
    swerves = _swerves(beyond_um)
    # By segment, whether it lies in the first and in the second half of the part inside.
    halves = np.floor(2 + (beyond_um[1:] + beyond_um[:-1]) / max(inside_um, 1)) == np.c_[[0, 1]]

    def changed(unknowns: Floats) -> Bundle:
        trials = unknowns.shape[:-1]
        by_waveguide = np.zeros((*trials, len(places_um), _UNKNOWNS_PER_PORT))
        by_waveguide[..., :ports, :] = unknowns.reshape(*trials, ports, _UNKNOWNS_PER_PORT)
        x_um, y_um, extra = np.split(by_waveguide, 3, axis=-1)
        moved_um = places_um + (x_um + 1j * y_um) @ swerves
        return Bundle(
            beyond_um, moved_um, detunings + _DETUNING_UNIT_PER_MM * extra @ halves, ports
        )

    def phases_and_misses(trial: Bundle) -> tuple[Floats, Complexes]:
        states = _arriving(trial, pairs, process)
        phases = -np.angle((states * wanted.conj()).sum(axis=-2))
        return phases, states * np.exp(1j * phases[..., None, :]) - wanted

    def residuals(unknowns: Floats) -> Floats:
        """The misses of the amplitudes, the cost of the changes, and penalties for the limits."""
        trial, (lowest, highest) = changed(unknowns), process.detuning_range_per_mm
        bends = 1000 * abs(np.diff(trial.places_um[..., :ports, :], 2)) / np.diff(beyond_um)[0] ** 2
        gaps_um = abs(trial.places_um[..., b, 1:] - trial.places_um[..., a, 1:])
        written = trial.detunings_per_mm[..., :ports, :]
        excesses = (
            bends * process.min_bend_radius_mm - _RADIUS_SHARE,
            (process.min_gap_um + _GAP_MARGIN_UM - gaps_um) * present,
            np.maximum(lowest - written, written - highest) / _DETUNING_UNIT_PER_MM,
        )
        misses = phases_and_misses(trial)[1].reshape(*unknowns.shape[:-1], -1).view(float)
        penalties = [np.linalg.norm(excess.clip(min=0), axis=-1) for excess in excesses]
        return np.concatenate([misses, _COST_OF_CHANGE * unknowns, *penalties], axis=-1)

    def jacobian(unknowns: Floats) -> Floats:
        steps = _DIFFERENCE_STEP * np.eye(len(unknowns) + 1, len(unknowns), -1)
        values = residuals(unknowns + steps)
        return np.asarray((values[1:] - values[0]).T / _DIFFERENCE_STEP)

    miss = abs(phases_and_misses(bundle)[1]).max()
    if inside_um and ports <= _MOST_PORTS_TRIMMED and miss > _HARMLESS_MISS:
        start = np.zeros(_UNKNOWNS_PER_PORT * ports)
        best = least_squares(residuals, start, jacobian, ftol=1e-3, max_nfev=_MOST_EVALUATIONS)
        bundle = changed(best.x)
    return bundle, phases_and_misses(bundle)[0]
