"""Trimming many copies of one coupler, each to a 2×2 matrix of its own.

A copy may widen its gap, and detune each of its two waveguides in a few parts of its length. That
is more freedom than a matrix needs, so damped Gauss–Newton steps find the smallest change that
gives it, for all copies at once. A copy's matrix is a product of exact rotations over short pieces.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Complexes, Floats
from ...glass.hamiltonian import pair_terms, segment_shifts_per_mm
from ...glass.process import Process
from ..coupler import product, rotation

# Each waveguide is detuned in this many parts of its length.
_PARTS = 5
# The middles of the two pieces of each segment, as shares of it.
_PIECE_MIDDLES = np.array([0.25, 0.75])
# One unit of the first unknown widens the gap by about a decay length of the coupling.
_WIDENING_UNIT_UM = 3
# One unit of the others turns a phase by this much, if it holds over the whole length.
_PHASE_UNIT_RAD = 2
# In those units. A longer step could leave the branch of solutions that the router chose.
_LONGEST_STEP = 0.5
# Every entry of a matrix is matched to this, a hundredth of what a route may miss by.
_TOLERANCE = 1e-4
_MOST_ITERATIONS, _DIFFERENCE_STEP, _DAMPING = 12, 1e-6, 1e-6


class Pairs(NamedTuple):
    """Copies of a pair: x + iy in µm, and detunings in 1/mm, as [..., a or b, point]."""

    z_um: Floats
    places_um: Complexes
    detunings_per_mm: Floats
    # By segment: how much more a wiggle shifts the propagation constant than a slow bend would.
    excess_per_mm: Floats | float = 0.0


def as_matrix(phase: Floats, stay: Complexes, cross: Complexes) -> Complexes:
    """exp(−i phase) [[stay, −cross*], [cross, stay*]] along two last axes."""
    entries = np.stack([stay, -np.conj(cross), cross, np.conj(stay)], axis=-1)
    return np.asarray(np.exp(-1j * phase)[..., None] * entries).reshape(*stay.shape, 2, 2)


def transfer_matrices(
    pairs: Pairs,
    process: Process,
    log_depth_factor: Callable[[Floats, Floats], Floats] | None = None,
) -> Complexes:
    """The matrix of each copy. `log_depth_factor` adds to ln C, by the pair's mean y and angle."""
    z_um, places_um, lengths_um = pairs.z_um, pairs.places_um, np.diff(pairs.z_um)
    # From here on, the last two axes are the segment and the piece within it.
    written = pairs.detunings_per_mm[..., 1:, None]
    by_shape = segment_shifts_per_mm(z_um, places_um, process) + pairs.excess_per_mm
    moved_um = np.diff(places_um)[..., None]
    at_a, at_b = np.moveaxis(places_um[..., :-1, None] + moved_um * _PIECE_MIDDLES, -3, 0)
    slope_a, slope_b = np.moveaxis(moved_um / lengths_um[:, None], -3, 0)
    own_a, own_b = np.moveaxis(written + by_shape[..., None], -3, 0)
    separation_um = at_b - at_a
    by_depth: Floats | float = 0.0
    if log_depth_factor:
        by_depth = log_depth_factor((at_a + at_b).imag / 2, np.angle(separation_um, deg=True))
    pair = pair_terms(process, separation_um, slope_a, slope_b, written.mean(axis=-3), by_depth)
    mean, half_difference = pair.mean_and_half_difference(own_a, own_b)
    piece_mm = lengths_um[:, None] / len(_PIECE_MIDDLES) / 1000

    def angles_by_piece(rates_per_mm: Any) -> Any:
        return np.moveaxis((rates_per_mm * piece_mm).reshape(*mean.shape[:-2], -1), -1, 0)

    pieces = rotation(
        angles_by_piece(pair.coupling_per_mm.conj()), angles_by_piece(half_difference)
    )
    return as_matrix((mean * piece_mm).sum(axis=(-2, -1)), *product(pieces))


def trimmed(
    pairs: Pairs,
    widening: Complexes,
    targets: Complexes,
    matrices_of: Callable[[Pairs], Complexes],
) -> tuple[Pairs, float]:
    """The copies [copy, a or b, point] that give the `targets`, and the largest residual left.

    `widening` is the move of b at each point that widens the gap by 1 µm. a makes the opposite one.
    """
    z_um = pairs.z_um
    shares = np.append(z_um[1], z_um[1:] + z_um[:-1]) / (2 * z_um[-1])
    parts = np.eye(_PARTS)[:, (shares * _PARTS).astype(int)] * (1000 * _PHASE_UNIT_RAD) / z_um[-1]

    def changed(unknowns: Floats) -> Pairs:
        by_part = unknowns[..., 1:].reshape(*unknowns.shape[:-1], 2, _PARTS)
        moves_um = _WIDENING_UNIT_UM * unknowns[..., :1, None] * np.array([-widening, widening])
        detunings = pairs.detunings_per_mm + by_part @ parts
        return Pairs(z_um, pairs.places_um + moves_um, detunings, pairs.excess_per_mm)

    def residuals_at(unknowns: Floats) -> Floats:
        differences = np.ascontiguousarray(matrices_of(changed(unknowns)) - targets)
        return differences.reshape(*unknowns.shape[:-1], 4).view(float)

    unknowns = np.zeros((len(targets), 1 + 2 * _PARTS))
    identity, residuals = np.eye(unknowns.shape[1]), residuals_at(unknowns)
    for _ in range(_MOST_ITERATIONS):
        if abs(residuals).max() < _TOLERANCE:
            break
        varied = residuals_at(unknowns + _DIFFERENCE_STEP * identity[:, None])
        jacobian = np.moveaxis(varied - residuals, 0, 1) / _DIFFERENCE_STEP
        normal = jacobian @ jacobian.mT + _DAMPING * identity
        step = np.linalg.solve(normal, jacobian @ residuals[..., None])[..., 0]
        unknowns -= step / (abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(min=1)
        residuals = residuals_at(unknowns)
    return changed(unknowns), float(abs(residuals).max())
