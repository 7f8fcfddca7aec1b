"""The Hamiltonian of a step: on a finite lattice, between cells, and for a single pair."""

import numpy as np
from scipy import sparse

from ..arrays import Complexes, Ints
from .lattice import BONDS, Lattice
from .protocol import Protocol


def step_hamiltonian(
    protocol: Protocol, step: int, lattice: Lattice
) -> "sparse.csr_array[np.complex128]":
    """H of a step (counted from 0) in 1/T, over the sites of `lattice`."""
    everything: Ints = np.arange(len(lattice))
    rows, columns = [everything], [everything]
    values = [protocol.potentials[step, lattice.site_kinds].astype(complex)]
    for bond, J in protocol.bonds(step).items():
        sources, targets = lattice.pairs(bond)
        rows += [targets, sources]
        columns += [sources, targets]
        values += [np.full(len(sources), J), np.full(len(sources), J.conjugate())]
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(len(lattice), len(lattice)))


def hopping_matrices(terms: Complexes) -> Complexes:
    """H[…, Rx + 1, Ry + 1, target, source] from rows of 20 terms. R leads to the target's cell."""
    hops = np.zeros((*terms.shape[:-1], 3, 3, 4, 4), dtype=complex)
    for number, bond in enumerate(BONDS.values()):
        di, dj = bond.cell_shift
        hops[..., 1 + di, 1 + dj, bond.target, bond.source] = terms[..., number]
        hops[..., 1 - di, 1 - dj, bond.source, bond.target] = terms[..., number].conj()
    hops[..., 1, 1, range(4), range(4)] = terms[..., len(BONDS) :]
    return hops


def terms_of(hops: Complexes) -> Complexes:
    """The inverse of `hopping_matrices`. Entries that are no bond of the lattice are dropped."""
    places = [
        (1 + b.cell_shift[0], 1 + b.cell_shift[1], b.target, b.source) for b in BONDS.values()
    ]
    places += [(1, 1, kind, kind) for kind in range(4)]
    return np.stack([hops[(..., *place)] for place in places], axis=-1)


def pair_propagator(J: complex, potential_a: float, potential_b: float, time: float) -> Complexes:
    """exp(−i·time·H) for H = [[potential_a, J*], [J, potential_b]]."""
    mean, delta = (potential_a + potential_b) / 2, (potential_a - potential_b) / 2
    angle = np.hypot(abs(J), delta) * time
    traceless = np.array([[delta, np.conj(J)], [J, -delta]])
    rotation = np.cos(angle) * np.eye(2) - 1j * time * np.sinc(angle / np.pi) * traceless
    return np.asarray(np.exp(-1j * mean * time) * rotation)
