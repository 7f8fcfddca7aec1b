"""exp(−iHt) ψ on any finite lattice, as a series of Chebyshev polynomials of H.

With the spectrum of H within ±r,  exp(−iHt) = J₀(rt) + 2 Σₙ (−i)ⁿ Jₙ(rt) Tₙ(H / r).

With loss or the Kerr effect, i dψ/dt = Hψ + g|ψ|²ψ is followed by Taylor series in t instead.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.special import jv

from ...base.arrays import Complexes, Floats, Ints
from ...base.compiled import compiled
from ...model.lattice import Pairs

# Terms of the Chebyshev series below this are lost in rounding.
_NEGLIGIBLE = 1e-17
# Of a Taylor series: the most terms, and the size of the last.
_ORDER, _TOLERANCE = 14, 1e-12


class SparseExponential:
    """Evolves states of one lattice. Its bonds are held as a sparse matrix, row by row (CSR)."""

    def __init__(self, pairs: Pairs, sites: int) -> None:
        self._rows = np.append(pairs.targets, pairs.sources)
        self._terms = np.argsort(self._rows, kind="stable").astype(np.int32)
        self._starts = np.searchsorted(self._rows[self._terms], np.arange(sites + 1))
        self._columns = np.append(pairs.sources, pairs.targets)[self._terms]
        self._work = np.empty((2, sites), dtype=complex)

    def apply(
        self,
        states: Complexes,
        couplings: Complexes,
        diagonal: Floats | Complexes,
        time: float,
        kerr: Floats,
    ) -> None:
        """Evolve `states` in place, with `couplings` by pair, `diagonal` by site, g by state."""
        potentials, values = diagonal.real, np.append(couplings, couplings.conj())[self._terms]
        middle = (potentials.max() + potentials.min()) / 2
        if kerr.any() or diagonal.imag.any():
            shifted = (diagonal - middle).astype(complex)
            for state, g in zip(states, kerr.tolist(), strict=True):
                _follow(self._starts, self._columns, values, shifted, g, time, state, *self._room)
            states *= np.exp(-1j * middle * time)
            return
        # Gershgorin's bound on the spectrum.
        coupled = np.bincount(self._rows, np.tile(abs(couplings), 2)).max(initial=0)
        # Rounding the bound up lets the segments of a slow change share their series.
        angle = float(np.ceil(16 * time * (coupled + potentials.max() - middle) + 1e-9) / 16)
        scale = 2 * time / angle
        values, potentials = scale * values, scale * (potentials - middle)
        series = _series(angle) * np.exp(-1j * middle * time)
        for state in states:
            _sum_series(self._starts, self._columns, values, potentials, series, state, self._work)

    @cached_property
    def _room(self) -> tuple[Complexes, Floats]:
        shape = _ORDER + 1, self._work.shape[1]
        return np.empty(shape, dtype=complex), np.empty(shape)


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
    """Replace `state` by Σₙ seriesₙ · Tₙ(H / r) state, with Tₙ₊₁ = (2H / r) Tₙ − Tₙ₋₁.

    `values` and `diagonal` are those of 2H / r.
    """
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


@compiled
def _follow(
    starts: Ints,
    columns: Ints,
    values: Complexes,
    diagonal: Complexes,
    kerr: float,
    time: float,
    state: Complexes,
    series: Complexes,
    powers: Floats,
) -> None:
    """Advance `state` by Taylor series, each as far as its last term stays within the tolerance.

    `series` and `powers` hold the Taylor coefficients of ψ and of g|ψ|², as [order, site]. Products
    of series are Cauchy products, which are the two loops over k.
    """
    sites = len(state)
    while time > 0:
        for site in range(sites):
            series[0, site] = state[site]
        order, size = 0, 1.0
        while order < _ORDER and (order < 2 or size * time**order > _TOLERANCE):
            last, new, power = series[order], series[order + 1], powers[order]
            for site in range(sites):
                total = diagonal[site] * last[site]
                for entry in range(starts[site], starts[site + 1]):
                    total += values[entry] * last[columns[entry]]
                new[site], power[site] = total, 0
            for k in range(order // 2 + 1 if kerr else 0):
                a, b, weight = series[k], series[order - k], kerr * (1 + (2 * k < order))
                for site in range(sites):
                    power[site] += weight * (
                        a[site].real * b[site].real + a[site].imag * b[site].imag
                    )
            for k in range(order + 1 if kerr else 0):
                a, weights = series[order - k], powers[k]
                for site in range(sites):
                    new[site] += complex(weights[site] * a[site].real, weights[site] * a[site].imag)
            order, size = order + 1, 0.0
            for site in range(sites):
                new[site] = complex(new[site].imag / order, -new[site].real / order)
                size = max(size, abs(new[site].real) + abs(new[site].imag))
        step = min(time, (_TOLERANCE / size) ** (1 / order)) if size else time
        for site in range(sites):
            total = series[order, site]
            for k in range(order - 1, -1, -1):
                total = series[k, site] + complex(step * total.real, step * total.imag)
            state[site] = total
        time -= step
