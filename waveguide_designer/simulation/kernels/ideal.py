"""Pairwise steps as 2×2 matrices on pairs of sites."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complexes, Ints
from ...base.compiled import compiled
from ...model.hamiltonian import StepTerms, pair_propagator


class Turns(NamedTuple):
    """The pairs from `bounds[n]` up to `bounds[n + 1]` share `matrices[n]`."""

    sites_a: Ints
    sites_b: Ints
    bounds: Ints
    matrices: Complexes


def turns_of(terms: StepTerms, stretch: Sequence[tuple[int, float]]) -> Turns:
    """Those of (step, duration in T), in order. A site alone counts as a pair with itself."""
    parts = []
    for step, time in stretch:
        couplings, diagonal = terms.couplings(step), terms.diagonal(step)
        coupled = np.flatnonzero(couplings != 0)
        a, b, alone = terms.pairs.sources[coupled], terms.pairs.targets[coupled], diagonal != 0
        alone[a] = alone[b] = False
        single = np.flatnonzero(alone)
        a, b = np.append(a, single), np.append(b, single)
        values = np.append(couplings[coupled], 0 * single), diagonal[a], diagonal[b]
        new = np.arange(len(a)) == 0
        for column in values:
            new[1:] |= column[1:] != column[:-1]
        J, at_a, at_b = (column[new] for column in values)
        parts.append(
            (a.astype(np.uint32), b.astype(np.uint32), new, J, at_a, at_b, time + 0 * J.real)
        )
    a, b, new, *rates = map(np.concatenate, zip(*parts, strict=True))
    matrices = pair_propagator(*rates).reshape(4, -1).T.copy()
    return Turns(a, b, np.append(np.flatnonzero(new), len(a)).astype(np.uint64), matrices)


@compiled
def turn(
    sites_a: Ints, sites_b: Ints, bounds: Ints, matrices: Complexes, state: Complexes, repeats: int
) -> None:
    for _ in range(repeats):
        for run in range(len(matrices)):
            aa, ab, ba, bb = matrices[run, 0], matrices[run, 1], matrices[run, 2], matrices[run, 3]
            for pair in range(bounds[run], bounds[run + 1]):
                a, b = state[sites_a[pair]], state[sites_b[pair]]
                if a != 0 or b != 0:
                    state[sites_a[pair]], state[sites_b[pair]] = aa * a + ab * b, ba * a + bb * b
