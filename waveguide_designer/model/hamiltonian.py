"""The Hamiltonian of a step: on a finite lattice, and for a single pair."""

import numpy as np
from scipy import sparse

from ..base.arrays import Complexes, Ints
from .lattice import Lattice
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


def pair_propagator(J: complex, potential_a: float, potential_b: float, time: float) -> Complexes:
    """exp(−i·time·H) for H = [[potential_a, J*], [J, potential_b]]."""
    mean, delta = (potential_a + potential_b) / 2, (potential_a - potential_b) / 2
    angle = np.hypot(abs(J), delta) * time
    traceless = np.array([[delta, np.conj(J)], [J, -delta]])
    rotation = np.cos(angle) * np.eye(2) - 1j * time * np.sinc(angle / np.pi) * traceless
    return np.asarray(np.exp(-1j * mean * time) * rotation)
