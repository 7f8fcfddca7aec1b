"""Many copies of one coupler, each trimmed to a 2×2 matrix of its own.

A copy may widen its gap, and detune each waveguide in a few parts of its length. Gauss–Newton finds
the smallest such change, for all copies at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Complexes, Floats
from ...glass.hamiltonian import pair_terms, segment_shifts_per_mm
from ...glass.process import Process
from ..coupler import product, rotation

_PARTS = 5
_WITHIN_SEGMENT = np.array([0.25, 0.75])
_MOST_ROUNDS, _MATCHED, _NUDGE, _DAMPING = 12, 1e-4, 1e-6, 1e-6
# In the sizes of `trimmed`. A longer step could leave the branch that the router chose.
_LONGEST_STEP = 0.5


class Pairs(NamedTuple):
    """Copies of a pair: x + iy in µm, and detunings in 1/mm, as [..., a or b, point]."""

    z_um: Floats
    places_um: Complexes
    detunings_per_mm: Floats
    # By segment, what a wiggle adds to the laws for slow bends.
    excess_per_mm: Floats | float = 0.0


def as_matrix(phase: Floats, stay: Complexes, cross: Complexes) -> Complexes:
    """exp(−i phase) [[stay, −cross*], [cross, stay*]] along two last axes."""
    entries = np.stack([stay, -np.conj(cross), cross, np.conj(stay)], axis=-1)
    return np.asarray(np.exp(-1j * phase)[..., None] * entries).reshape(*stay.shape, 2, 2)


def transfer(
    pairs: Pairs, process: Process, log_factor: Callable[[Floats, Floats], Floats] | None = None
) -> Complexes:
    """The matrix of each copy. `log_factor` adds to ln C, by the pair's mean y and its angle."""
    z_um, places_um, lengths_um = pairs.z_um, pairs.places_um, np.diff(pairs.z_um)
    written = pairs.detunings_per_mm[..., 1:, None]
    own = (
        written + (segment_shifts_per_mm(z_um, places_um, process) + pairs.excess_per_mm)[..., None]
    )
    moved_um = np.diff(places_um)[..., None]
    (at_a, at_b), (slope_a, slope_b), (own_a, own_b) = (
        np.moveaxis(values, -3, 0)
        for values in (
            places_um[..., :-1, None] + moved_um * _WITHIN_SEGMENT,
            moved_um / lengths_um[:, None],
            own,
        )
    )
    separation_um, by_depth = at_b - at_a, 0.0 * at_a.real
    if log_factor:
        by_depth = log_factor((at_a + at_b).imag / 2, np.angle(separation_um, deg=True))
    pair = pair_terms(process, separation_um, slope_a, slope_b, written.mean(axis=-3), by_depth)
    mean, half_difference = pair.mean_and_half_difference(own_a, own_b)
    piece_mm = lengths_um[:, None] / len(_WITHIN_SEGMENT) / 1000

    def angles_by_piece(rates_per_mm: Any) -> Any:
        return np.moveaxis((rates_per_mm * piece_mm).reshape(*mean.shape[:-2], -1), -1, 0)

    turns = angles_by_piece(pair.coupling_per_mm.conj()), angles_by_piece(half_difference)
    phase = (mean * piece_mm).sum(axis=(-2, -1))
    return as_matrix(phase, *product(rotation(*turns)))


def trimmed(
    pairs: Pairs,
    widening: Complexes,
    targets: Complexes,
    matrices_of: Callable[[Pairs], Complexes],
) -> tuple[Pairs, float]:
    """The copies [copy, a or b, point] that give the `targets`, and the largest miss that is left.

    `widening` is the move of b at each point that widens the gap by 1 µm. a makes the opposite one.
    """
    z_um = pairs.z_um
    shares = np.append(z_um[1], z_um[1:] + z_um[:-1]) / (2 * z_um[-1])
    # A unit of a knob turns a phase by about a radian over the whole length.
    parts = np.eye(_PARTS)[:, (shares * _PARTS).astype(int)] * 2000 / z_um[-1]

    def changed(knobs: Floats) -> Pairs:
        by_part = knobs[..., 1:].reshape(*knobs.shape[:-1], 2, _PARTS)
        moves_um = 3 * knobs[..., :1, None] * np.array([-widening, widening])
        detunings = pairs.detunings_per_mm + by_part @ parts
        return Pairs(z_um, pairs.places_um + moves_um, detunings, pairs.excess_per_mm)

    def misses(knobs: Floats) -> Floats:
        differences = np.ascontiguousarray(matrices_of(changed(knobs)) - targets)
        return differences.reshape(*knobs.shape[:-1], 4).view(float)

    knobs = np.zeros((len(targets), 1 + 2 * _PARTS))
    nudges, miss = _NUDGE * np.eye(knobs.shape[1])[:, None], misses(knobs)
    for _ in range(_MOST_ROUNDS):
        if abs(miss).max() < _MATCHED:
            break
        slopes = np.moveaxis(misses(knobs + nudges) - miss, 0, 1) / _NUDGE
        normal = slopes @ slopes.mT + _DAMPING * np.eye(knobs.shape[1])
        step = np.linalg.solve(normal, slopes @ miss[..., None])[..., 0]
        knobs -= step / (abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(min=1)
        miss = misses(knobs)
    return changed(knobs), float(abs(miss).max())
