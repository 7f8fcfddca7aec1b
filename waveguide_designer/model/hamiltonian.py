"""The Hamiltonian of a step: on a finite lattice, and for single pairs."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..base.arrays import Complexes, Floats
from ..errors import located
from .lattice import Lattice, Pairs, pairs_of
from .local_values import find_pairs, places_in
from .protocol import Protocol


class StepTerms:
    """The entries of each step's H on a finite lattice, in 1/T. Steps count from 0.

    They are the values of the cell, with those of single sites and pairs put in.
    """

    def __init__(self, protocol: Protocol, lattice: Lattice) -> None:
        self._protocol, self.lattice = protocol, lattice
        self._potentials, self._losses, self._own_pairs = [], [], []
        for number, own in enumerate(protocol.local, start=1):
            with located(f"step {number}"):
                self._potentials.append(self._numbers("potentials", own.potentials))
                self._losses.append(self._numbers("losses", own.losses))
                with located("pair_couplings"):
                    self._own_pairs.append(find_pairs(lattice, own.pair_couplings))

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs of sites that couple in any step."""
        used = np.asarray(self._protocol.couplings.any(axis=0))
        used[[pair.bond for found in self._own_pairs for pair in found]] = True
        return pairs_of(self.lattice, np.flatnonzero(used))

    def _numbers(self, what: str, sites: Iterable[str]) -> list[int]:
        with located(what):
            return [self.lattice.index(site) for site in sites]

    def couplings(self, step: int) -> Complexes:
        """H[target, source] of each of `pairs`."""
        values: Complexes = self._protocol.couplings[step][self.pairs.bonds]
        if found := self._own_pairs[step]:
            given = np.array([J for *_, J in self._protocol.local[step].pair_couplings], complex)
            backward = [pair.backward for pair in found]
            values[places_in(self.pairs, found)] = np.where(backward, given.conj(), given)
        return values

    def coupled(self, step: int) -> tuple[Pairs, Complexes]:
        """Only the pairs that couple in a step, with their values."""
        if self._own_pairs[step]:
            values = self.couplings(step)
            return Pairs(*(column[values != 0] for column in self.pairs)), values[values != 0]
        by_bond = self._protocol.couplings[step]
        pairs = pairs_of(self.lattice, np.flatnonzero(by_bond))
        return pairs, by_bond[pairs.bonds]

    def potentials(self, step: int) -> Floats:
        """The potential of each site."""
        values: Floats = self._protocol.potentials[step][self.lattice.site_kinds]
        values[self._potentials[step]] += np.array(
            [*self._protocol.local[step].potentials.values()]
        )
        return values

    def losses(self, step: int) -> Floats:
        """The rate at which each site's intensity falls."""
        values: Floats = self._protocol.losses[step][self.lattice.site_kinds]
        values[self._losses[step]] += np.array([*self._protocol.local[step].losses.values()])
        return values

    def diagonal(self, step: int) -> Floats | Complexes:
        """H[site, site], which is real if nothing is lost."""
        if self._protocol.has_losses:
            return np.asarray(self.potentials(step) - 0.5j * self.losses(step))
        return self.potentials(step)

    def shared_site(self, step: int) -> int | None:
        """A site that has more than one partner in a step, if there is any."""
        counts = np.bincount(np.concatenate(self.coupled(step)[0][:2]))
        return int(counts.argmax()) if counts.max(initial=0) > 1 else None

    @property
    def pairwise(self) -> bool:
        """Whether each site has one partner at most in every step."""
        if not any(self._own_pairs):
            return self._protocol.pairwise
        return all(self.shared_site(step) is None for step in range(len(self._protocol)))


def step_hamiltonian(protocol: Protocol, step: int, lattice: Lattice) -> "sparse.csr_array[Any]":
    """H of a step (counted from 0) in 1/T, over the sites of `lattice`."""
    terms = StepTerms(protocol, lattice)
    ends = terms.pairs.targets, terms.pairs.sources
    hops = sparse.csr_array((terms.couplings(step), ends), shape=(len(lattice), len(lattice)))
    return sparse.csr_array(hops + hops.conj().T + sparse.diags_array(terms.diagonal(step)))


def pair_propagator(J: ArrayLike, at_a: ArrayLike, at_b: ArrayLike, time: ArrayLike) -> Complexes:
    """exp(−i·time·H) for H = [[at_a, J*], [J, at_b]], along the first two axes.

    This is the Rabi rotation, by the angle √(|J|² + Δ²) · time with Δ = (at_a − at_b) / 2.
    """
    mean, delta = np.add(at_a, at_b) / 2, np.subtract(at_a, at_b) / 2
    angle = np.sqrt(np.abs(J) ** 2 + delta**2) * time
    cosine, sine_per_rate = np.cos(angle), -1j * np.asarray(time) * np.sinc(angle / np.pi)
    rows = [
        [cosine + sine_per_rate * delta, sine_per_rate * np.conj(J)],
        [np.multiply(sine_per_rate, J), cosine - sine_per_rate * delta],
    ]
    return np.asarray(np.exp(-1j * np.multiply(mean, time)) * np.array(rows))
