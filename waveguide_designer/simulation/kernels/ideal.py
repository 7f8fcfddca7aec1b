"""The ideal model for steps in which every site has at most one partner.

Such a step is an exact 2×2 matrix, exp(−i H t), for each pair. The sites are sorted by kind, so the
copies of one bond lie side by side in memory. A *run* is a row of such pairs with the same matrix,
and the compiler applies it to several of them at once.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Complexes, Floats, Ints
from ...base.compiled import compiled
from ...model.hamiltonian import StepTerms, pair_propagator


class Turns(NamedTuple):
    """Each run's first two sites as places in the sorted order, its length, and its matrix."""

    first_a: Ints
    first_b: Ints
    counts: Ints
    matrices: Complexes


def turns_of(terms: StepTerms, places: Ints, stretch: Sequence[tuple[int, float]]) -> Turns:
    """The runs for a list of (step, duration in T). `places` is each site's place when sorted."""
    parts = [
        (*runs, np.full(len(runs[0]), time))
        for step, time in stretch
        for runs in _runs_of_step(terms, places, step)
    ]
    a, b, counts, *values = map(np.concatenate, zip(*parts, strict=True))
    return Turns(a, b, counts, pair_propagator(*values).reshape(4, -1).T.copy())


def _runs_of_step(terms: StepTerms, places: Ints, step: int) -> Iterator[tuple[Any, ...]]:
    """The runs of its pairs, and then of its unpaired sites, each as a pair with itself."""
    ((a, b, _), couplings), diagonal = terms.coupled(step), terms.diagonal(step)
    alone = diagonal != 0
    alone[a] = alone[b] = False
    single = np.flatnonzero(alone)
    single = single[np.argsort(places[single], kind="stable")]
    for *ends, rates in ((a, b, couplings), (single, single, np.broadcast_to(0j, len(single)))):
        # A new run starts wherever a value changes, or the sites do not follow each other.
        new = np.ones(len(rates), dtype=bool)
        new[1:] = rates[1:] != rates[:-1]
        for end in ends:
            new[1:] |= (np.diff(places[end]) != 1) | (np.diff(diagonal[end]) != 0)
        firsts = np.array([end[new] for end in ends])
        counts = np.diff(np.flatnonzero(new), append=len(new))
        yield *places[firsts], counts, rates[new], *diagonal[firsts]


@compiled
def turn(
    first_a: Ints,
    first_b: Ints,
    counts: Ints,
    matrices: Complexes,
    places: Ints,
    repeats: int,
    state: Complexes,
    parts: Floats,
) -> None:
    """Apply all runs to `state`, `repeats` times over.

    `parts` is room for the real and imaginary parts of `state`, in the sorted order.
    """
    for site, place in enumerate(places):
        parts[0, place], parts[1, place] = state[site].real, state[site].imag
    for _ in range(repeats):
        for run in range(len(counts)):
            aa, ab, ba, bb = matrices[run, 0], matrices[run, 1], matrices[run, 2], matrices[run, 3]
            a_re, a_im = parts[0, first_a[run] :], parts[1, first_a[run] :]
            b_re, b_im = parts[0, first_b[run] :], parts[1, first_b[run] :]
            for n in range(counts[run]):
                a, b = complex(a_re[n], a_im[n]), complex(b_re[n], b_im[n])
                a, b = aa * a + ab * b, ba * a + bb * b
                a_re[n], a_im[n], b_re[n], b_im[n] = a.real, a.imag, b.real, b.imag
    for site, place in enumerate(places):
        state[site] = complex(parts[0, place], parts[1, place])
