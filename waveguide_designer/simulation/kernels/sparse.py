"""exp(−iHt) ψ on any finite lattice, as a series of Chebyshev polynomials of H.

With the spectrum of H within ±r,  exp(−iHt) = J₀(rt) + 2 Σₙ (−i)ⁿ Jₙ(rt) Tₙ(H / r).
"""

from functools import lru_cache

import numpy as np
from scipy.special import jv

from ...base.arrays import Complexes, Floats, Ints
from ...base.compiled import compiled
from ...model.lattice import Pairs

_NEGLIGIBLE = 1e-17


class SparseExponential:
    """Turns states of one lattice by Hamiltonians on its bonds."""

    def __init__(self, pairs: Pairs, sites: int) -> None:
        self._rows = np.append(pairs.targets, pairs.sources)
        self._terms = np.argsort(self._rows, kind="stable").astype(np.int32)
        self._starts = np.searchsorted(self._rows[self._terms], np.arange(sites + 1))
        self._columns = np.append(pairs.sources, pairs.targets)[self._terms]
        self._work = np.empty((2, sites), dtype=complex)

    def apply(
        self, states: Complexes, couplings: Complexes, potentials: Floats, time: float
    ) -> None:
        """Evolve each of `states` in place, with `couplings` by pair and `potentials` by site."""
        coupled = np.bincount(self._rows, np.tile(abs(couplings), 2)).max(initial=0)
        middle = (potentials.max() + potentials.min()) / 2
        # Rounding the bound up lets the segments of a slow change share their series.
        angle = float(np.ceil(16 * time * (coupled + potentials.max() - middle) + 1e-9) / 16)
        scale = 2 * time / angle
        values = scale * np.append(couplings, couplings.conj())[self._terms]
        diagonal = scale * (potentials - middle)
        series = _series(angle) * np.exp(-1j * middle * time)
        for state in states:
            _sum_series(self._starts, self._columns, values, diagonal, series, state, self._work)


@lru_cache(maxsize=64)
def _series(angle: float) -> Complexes:
    # Jₙ(x) has fallen below rounding by n = x + 12 x^⅓ + 12.
    orders = np.arange(int(angle + 12 * angle ** (1 / 3)) + 12)
    terms = np.where(orders, 2, 1) * np.array([1, -1j, -1, 1j])[orders % 4] * jv(orders, angle)
    return np.asarray(terms[: np.flatnonzero(abs(terms) > _NEGLIGIBLE)[-1] + 1])


@compiled
def _sum_series(
    starts: Ints,
    columns: Ints,
    values: Complexes,
    diagonal: Floats,
    series: Complexes,
    state: Complexes,
    work: Complexes,
) -> None:
    """`values` and `diagonal` are those of 2H / r, and Tₙ₊₁ = (2H / r) Tₙ − Tₙ₋₁."""
    for site in range(len(state)):
        work[0, site], work[1, site] = state[site], 0
        state[site] *= series[0]
    for order in range(1, len(series)):
        last, new = work[(order - 1) % 2], work[order % 2]
        weight = 0.5 if order == 1 else 1.0
        for site in range(len(state)):
            total = diagonal[site] * last[site]
            for entry in range(starts[site], starts[site + 1]):
                total += values[entry] * last[columns[entry]]
            new[site] = weight * total - new[site]
            state[site] += series[order] * new[site]
