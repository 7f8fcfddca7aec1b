"""Bloch Hamiltonians, Floquet operators and their modes.

    U(k) = Π_s exp(−i t_s H_s(k)),   with later segments to the left

The eigenvalues of U are exp(−iε), where ε is the quasienergy in radians per period. A segment in
which each site has one partner at most is exponentiated in closed form, and any other by
diagonalising it.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, schur

from ..base.arrays import Complexes, Floats
from ..errors import DesignError, expect
from ..model.drive import Drive, cell_shifts
from ..model.protocol import Protocol
from .lossy_modes import lossy_eigenpairs

# Angles that no symmetry singles out, to cut the quasienergy circle at.
_CUTS = (2.7183, 0.5772, -1.2021)
# Nearer to the cut, in radians, the Cayley transform loses digits.
_CLEAR_OF_CUT = 1e-3
# Keeps the scratch arrays of a Fourier sum near 30 MB.
_ENTRIES_AT_ONCE = 2_000_000
# Far above the rounding of a product of propagators, and far below any loss that matters.
_UNITARY = 1e-8


class InvariantError(DesignError):
    """The invariant is undefined or did not converge. No rounded guess is given."""


def refuse_loss(protocol: Protocol, what: str) -> None:
    """Refuse a lossy protocol for `what`, which needs a unitary operator."""
    if protocol.losses.any():
        raise InvariantError(
            f"the lattice loses light, so its levels are complex and {what} do not apply. Leave "
            "the losses out for those of the lattice without them."
        )


def dagger(matrices: Complexes) -> Complexes:
    """The conjugate transpose of each matrix of a stack."""
    return matrices.conj().swapaxes(-1, -2)


def wrapped(angles: ArrayLike) -> Floats:
    """Angles in (−π, π]. One within rounding of −π counts as π."""
    return np.asarray(np.pi - (np.pi + 1e-12 - np.asarray(angles)) % (2 * np.pi) + 1e-12)


def momentum_grid(points: int, points_y: int | None = None) -> tuple[Floats, Floats]:
    """kx and ky, indexed [x, y], from 0 up to 2π."""
    axes = (2 * np.pi * np.arange(count) / count for count in (points, points_y or points))
    kx, ky = np.meshgrid(*axes, indexing="ij")
    return kx, ky


def fourier_sum(blocks: Complexes, kx: ArrayLike, ky: ArrayLike) -> Complexes:
    """Σ_R blocks[Rx, Ry] exp(−i k·R), with R = 0 in the middle and the shape of k in front."""
    momenta = np.array(np.broadcast_arrays(kx, ky), dtype=float)
    (count_x, count_y), flat = blocks.shape[:2], momenta.reshape(2, -1)
    total = np.empty((flat.shape[1], blocks[0, 0].size), dtype=complex)
    batch = 1 + _ENTRIES_AT_ONCE // max(blocks[0].size, count_x)
    for part in (slice(start, start + batch) for start in range(0, len(total), batch)):
        x = np.exp(-1j * np.outer(flat[0, part], cell_shifts(count_x)))
        y = np.exp(-1j * np.outer(flat[1, part], cell_shifts(count_y)))
        by_ry = (x @ blocks.reshape(count_x, -1)).reshape(len(x), count_y, -1)
        total[part] = (y[:, None] @ by_ry)[:, 0]
    return total.reshape(momenta.shape[1:] + blocks.shape[2:])


def bloch_hamiltonians(drive: Drive, kx: ArrayLike, ky: ArrayLike) -> Iterable[Complexes]:
    """H(k) of each segment in turn."""
    return (fourier_sum(blocks, kx, ky) for blocks in drive.hoppings)


def quasienergy_sum(drive: Drive, kx: ArrayLike, ky: ArrayLike) -> Floats:
    """∫ tr H(k) dt: the sum of all quasienergies, without jumps of 2π."""
    return fourier_sum(np.einsum("s,sxyaa->xy", drive.durations, drive.hoppings), kx, ky).real


def sorted_quasienergies(operators: Complexes) -> Floats:
    """The rising quasienergies in (−π, π] of each operator of a stack."""
    return np.sort(wrapped(-np.angle(np.linalg.eigvals(operators))), axis=-1)


def evolution(hamiltonian: Complexes, time: float, *, pairwise: bool) -> Complexes:
    """exp(−i·time·H) for a stack of Hermitian matrices."""
    if not pairwise and hamiltonian.shape[-1] > 2:
        values, vectors = np.linalg.eigh(hamiltonian)
        return np.asarray((vectors * np.exp(-1j * time * values)[..., None, :]) @ dagger(vectors))
    # Each row has one partner at most, and a pair turns about the mean of its two potentials.
    sites = np.arange(hamiltonian.shape[-1])
    diagonal, coupling = hamiltonian[..., sites, sites].real, abs(hamiltonian)
    coupling[..., sites, sites] = 0
    strength, partner = coupling.sum(axis=-1), coupling.argmax(axis=-1)
    detuning = (diagonal - np.take_along_axis(diagonal, partner, axis=-1)) / 2 * (strength > 0)
    angle, phase = time * np.hypot(strength, detuning), np.exp(-1j * time * (diagonal - detuning))
    turn = -1j * time * phase * np.sinc(angle / np.pi)
    propagator: Complexes = turn[..., None] * hamiltonian
    propagator[..., sites, sites] = phase * np.cos(angle) + turn * detuning
    return propagator


def one_period(drive: Drive, hamiltonians: Iterable[Complexes]) -> Complexes:
    """The product of the segments' propagators, later ones to the left."""
    total = None
    for hamiltonian, time, pairwise in zip(
        hamiltonians, drive.durations, drive.pairwise, strict=True
    ):
        factor = evolution(hamiltonian, time, pairwise=pairwise)
        total = factor if total is None else factor @ total
    return np.asarray(total)


def floquet_operator(protocol: Protocol, kx: ArrayLike, ky: ArrayLike = 0.0) -> Complexes:
    """U(k) over one period, with H[target, source] = J exp(−i k·R) for a cell shift R.

    Parameters
    ----------
    protocol : Protocol
        For an array, its `protocol`.
    kx, ky : float or array
        The phase from cell to cell along the first and the second vector, in radians.

    Returns
    -------
    array [..., kind, kind]
        With the shape of k in front. Losses by kind count, and values of single sites do not.
    """
    expect(protocol, Protocol, "preset(name), or take an array's protocol")
    if protocol.losses.any():
        losses = protocol.losses[:, protocol.cell.kind_numbers(protocol.kinds)]
        steps = zip(
            bloch_hamiltonians(protocol.drive, kx, ky), losses, protocol.durations, strict=True
        )
        factors = (expm(-1j * time * (h - 0.5j * np.diag(loss))) for h, loss, time in steps)
        return np.asarray(reduce(lambda total, factor: factor @ total, factors))
    return one_period(protocol.drive, bloch_hamiltonians(protocol.drive, kx, ky))


def modes_cut_at(operators: Complexes, cut: float) -> tuple[Floats, Complexes]:
    """Rising quasienergies in (cut − 2π, cut) and orthonormal modes, if none lies at `cut`.

    The Cayley transform is Hermitian, so degenerate modes come out orthonormal. A general
    eigensolver does not give that.
    """
    identity = np.eye(operators.shape[-1])
    turned = -np.exp(1j * cut) * operators
    cayley = 1j * np.linalg.solve(identity + turned, turned - identity)
    tangents, modes = np.linalg.eigh((cayley + dagger(cayley)) / 2)
    return cut - np.pi + 2 * np.arctan(tangents), modes


def floquet_modes(operator: Complexes) -> tuple[Floats, Complexes]:
    """The quasienergies and modes of one Floquet operator.

    Parameters
    ----------
    operator : array [site, site]
        As from `floquet_operator` at one momentum.

    Returns
    -------
    quasienergies : array [mode]
        In radians per period, in (−π, π] and rising. With loss, their real parts, and NaN for one
        that rounding errors would decide.
    modes : array [site, mode]
        Orthonormal, even where quasienergies are degenerate. With loss they have unit power, but
        are not orthogonal, and each keeps the share |operator @ mode|² of its light.
    """
    operator = np.asarray(operator)
    if abs(dagger(operator) @ operator - np.eye(len(operator))).max() <= _UNITARY:
        return unitary_modes(operator)
    values, modes = lossy_eigenpairs(operator, is_floquet=True)
    order = np.argsort(energies := wrapped(-np.angle(values)))
    return energies[order], modes[:, order]


def unitary_modes(operator: Complexes) -> tuple[Floats, Complexes]:
    """`floquet_modes` of an operator that is known to be unitary."""
    # A cut that happens to miss the spectrum is several times quicker than the Schur form.
    for cut in _CUTS:
        try:
            energies, modes = modes_cut_at(operator, cut)
        except np.linalg.LinAlgError:
            continue
        if abs(wrapped(energies - cut)).min() > _CLEAR_OF_CUT:
            break
    else:
        triangle, modes = schur(operator, output="complex")
        energies = -np.angle(np.diag(triangle))
    order = np.argsort(wrapped(energies))
    return wrapped(energies)[order], modes[:, order]
