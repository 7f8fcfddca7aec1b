"""The Hamiltonian of a step: on a finite lattice, and for single pairs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..base.arrays import Complexes, Floats
from .lattice import Lattice, pairs_of
from .protocol import Protocol


class StepTerms:
    """The terms of a protocol's steps on a finite lattice, in 1/T."""

    def __init__(self, protocol: Protocol, lattice: Lattice) -> None:
        self._protocol, self._lattice = protocol, lattice
        self.pairs = pairs_of(lattice, np.flatnonzero(protocol.couplings.any(axis=0)))

    def couplings(self, step: int) -> Complexes:
        """H[target, source] of each of `pairs`."""
        return np.asarray(self._protocol.couplings[step][self.pairs.bonds])

    def diagonal(self, step: int) -> Floats:
        """H[site, site]."""
        return np.asarray(self._protocol.potentials[step][self._lattice.site_kinds])


def step_hamiltonian(
    protocol: Protocol, step: int, lattice: Lattice
) -> "sparse.csr_array[np.complex128]":
    """H of a step (counted from 0) in 1/T, over the sites of `lattice`."""
    terms = StepTerms(protocol, lattice)
    ends = terms.pairs.targets, terms.pairs.sources
    hops = sparse.csr_array((terms.couplings(step), ends), shape=(len(lattice), len(lattice)))
    return (hops + hops.conj().T + sparse.diags_array(terms.diagonal(step))).astype(np.complex128)


def pair_propagator(J: ArrayLike, at_a: ArrayLike, at_b: ArrayLike, time: ArrayLike) -> Complexes:
    """exp(−i·time·H) for H = [[at_a, J*], [J, at_b]], along the first two axes."""
    mean, delta = np.add(at_a, at_b) / 2, np.subtract(at_a, at_b) / 2
    angle = np.sqrt(np.abs(J) ** 2 + delta**2) * time
    kept, turned = np.cos(angle), -1j * np.asarray(time) * np.sinc(angle / np.pi)
    rows = [
        [kept + turned * delta, turned * np.conj(J)],
        [np.multiply(turned, J), kept - turned * delta],
    ]
    return np.asarray(np.exp(-1j * np.multiply(mean, time)) * np.array(rows))
