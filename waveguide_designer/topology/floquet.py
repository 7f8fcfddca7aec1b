"""Bloch Hamiltonians, Floquet operators and their modes. Floquet eigenvalues are exp(−iε)."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur

from ..arrays import Complexes, Floats
from ..model.protocol import Protocol

CELL_SHIFTS = np.array([-1, 0, 1])
# Angles that no symmetry singles out, to cut the quasienergy circle at.
_CUTS = (2.7183, 0.5772, -1.2021)
_CLEAR_OF_CUT = 1e-3


def dagger(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def wrapped(angles: ArrayLike) -> Floats:
    """Angles in (−π, π]. One within rounding of −π counts as π."""
    return np.asarray(np.pi - (np.pi + 1e-12 - np.asarray(angles)) % (2 * np.pi) + 1e-12)


def momentum_grid(points: int) -> tuple[Floats, Floats]:
    """kx and ky, indexed [x, y], from 0 up to 2π."""
    k = 2 * np.pi * np.arange(points) / points
    kx, ky = np.meshgrid(k, k, indexing="ij")
    return kx, ky


def hoppings(protocol: Protocol) -> Complexes:
    """H[step, Rx + 1, Ry + 1, target, source] among the protocol's kinds of site."""
    return protocol.drive.hoppings


def fourier_sum(blocks: Complexes, shifts: ArrayLike, kx: ArrayLike, ky: ArrayLike) -> Complexes:
    """Σ_R blocks[Rx, Ry] exp(−i k·R), with the shape of k in front."""
    x, y = (np.exp(-1j * np.multiply.outer(k, shifts)) for k in np.broadcast_arrays(kx, ky))
    return np.tensordot(x[..., :, None] * y[..., None, :], blocks, 2)


def bloch_hamiltonians(protocol: Protocol, kx: ArrayLike, ky: ArrayLike) -> Iterable[Complexes]:
    """H(k) of each step in turn."""
    return (fourier_sum(blocks, CELL_SHIFTS, kx, ky) for blocks in hoppings(protocol))


def evolution(hamiltonian: Complexes, time: float, *, pairwise: bool) -> Complexes:
    """exp(−i·time·H) for a stack of Hermitian matrices."""
    if not pairwise:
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


def one_period(protocol: Protocol, hamiltonians: Iterable[Complexes]) -> Complexes:
    """The product of the steps' propagators, later ones to the left."""
    total = None
    for step, hamiltonian in enumerate(hamiltonians):
        factor = evolution(
            hamiltonian, protocol.durations[step], pairwise=not protocol.overlapping_bonds(step)
        )
        total = factor if total is None else factor @ total
    return np.asarray(total)


def floquet_operator(protocol: Protocol, kx: ArrayLike, ky: ArrayLike) -> Complexes:
    """U(k) over one period, with the shape of k in front. k has period 2π."""
    return one_period(protocol, bloch_hamiltonians(protocol, kx, ky))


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
    """Rising quasienergies in (−π, π] of one unitary matrix, and orthonormal modes as columns."""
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
