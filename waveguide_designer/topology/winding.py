"""W3 = (1/8π²) ∫ tr(V†∂ₜV [V†∂ₓV, V†∂ᵧV]), positive for counterclockwise edge transport.

V is U(k, t), followed by the return to 1 along the logarithm of U(T) that is cut in the gap.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..arrays import Complexes, Floats
from ..model.protocol import Protocol
from .bands import Gap
from .floquet import bloch_hamiltonians, dagger, floquet_operator, modes_cut_at, momentum_grid
from .invariant import Invariant, InvariantError, converged, open_gap

_GRIDS = (16, 24, 40, 64, 112, 192)
_LARGEST_RESIDUAL = 0.01
_MOST_MATRICES = 6_000_000
_METHOD = "bulk integral with spectral derivatives; residual: distance from the integer"


def w3(protocol: Protocol, gap: Gap | float) -> Invariant:
    """The net number of edge states that cross a gap, given as a Gap or a quasienergy in it."""
    found = open_gap(protocol, gap)

    def estimate(points: int) -> tuple[int, float]:
        driven = _driven_part(protocol, points)
        operators = floquet_operator(protocol, *momentum_grid(points))
        energies, modes = modes_cut_at(operators, found.center)
        total = driven + _stretch(operators, -energies, modes, 1.0)[0]
        return round(total), abs(total - round(total))

    value, residual = converged("W3", estimate, _GRIDS, _LARGEST_RESIDUAL)
    return Invariant("W3", value, (found,), residual, _METHOD)


def _nodes(spread: float) -> int:
    """Gauss nodes for a stretch over which the phases move `spread` radians apart."""
    return 5 + math.ceil(1.1 * spread)


@lru_cache(maxsize=16)
def _driven_part(protocol: Protocol, points: int) -> float:
    spread = 4 * abs(protocol.terms).max(axis=1) / len(protocol)
    if points**2 * sum(map(_nodes, spread)) > _MOST_MATRICES:
        raise InvariantError(
            "W3 did not converge within its work limit. Use fewer or weaker steps."
        )
    total, operators = 0.0, np.eye(len(protocol.kinds), dtype=complex)
    for hamiltonian in bloch_hamiltonians(protocol, *momentum_grid(points)):
        part, operators = _stretch(operators, *np.linalg.eigh(hamiltonian), 1 / len(protocol))
        total += part
    return total


def _stretch(
    start: Complexes, energies: Floats, modes: Complexes, time: float
) -> tuple[float, Complexes]:
    """The integral along V = exp(−iHt)·start for H with these modes, and V at its end."""
    points = len(energies)
    derivative = 1j * fft.fftfreq(points, 1 / points)
    derivative[points // 2] = 0
    in_modes = dagger(modes) @ start
    nodes, weights = np.polynomial.legendre.leggauss(_nodes(float(np.ptp(energies)) * time))

    def at(t: float) -> Complexes:
        return np.asarray((modes * np.exp(-1j * energies * t)[..., None, :]) @ in_modes)

    hamiltonian = (modes * energies[..., None, :]) @ dagger(modes)
    total = 0.0
    for t, weight in zip((nodes + 1) * time / 2, weights * time / 2, strict=True):
        operator = at(t)
        along_x = fft.ifft(fft.fft(operator, axis=0) * derivative[:, None, None, None], axis=0)
        along_y = fft.ifft(fft.fft(operator, axis=1) * derivative[:, None, None], axis=1)
        # By unitarity, the trace is tr(−iH (∂ᵧV ∂ₓV† − ∂ₓV ∂ᵧV†)) = −2 Im tr(H ∂ₓV ∂ᵧV†).
        total -= weight * np.vdot(along_y, hamiltonian @ along_x).imag / points**2
    return float(total), at(time)
