"""W3 = (1/8π²) ∫ tr(V†∂ₜV [V†∂ₓV, V†∂ᵧV]), positive for counterclockwise edge transport.

V is U(k, t), followed by the return to 1 along the logarithm of U(T) that is cut in the gap.
The derivatives by k are taken by FFT, and the integral over each segment of time by Gauss–Legendre
quadrature. The grid of momenta is refined until two grids give the same whole number.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..base.arrays import Complexes, Floats
from ..model.protocol import Protocol
from .bands import Gap
from .floquet import bloch_hamiltonians, dagger, modes_cut_at, momentum_grid
from .invariant import Invariant, InvariantError, converged, need_vectors, open_gap

# The finest grid resolves the return path at a gap of about 0.05.
_GRIDS = (16, 24, 40, 64, 112, 192)
# How far the integral may lie from a whole number.
_LARGEST_RESIDUAL = 0.01
# About a minute of work.
_MOST_MATRICES = 6_000_000
_METHOD = "bulk integral with spectral derivatives; residual: distance from the integer"


def w3(protocol: Protocol, gap: Gap | float) -> Invariant:
    """The net number of edge states that cross a gap, positive for counterclockwise transport.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice.
    gap : Gap or float
        An open gap, or a quasienergy in it in radians per period.

    Returns
    -------
    Invariant

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.w3(wd.preset("five-step-square"), 3.14).value
    1
    """
    need_vectors(protocol, 2, "W3")
    found = open_gap(protocol, gap)

    def estimate(points: int) -> tuple[int, float]:
        driven, operators = _driven_part(protocol, points)
        energies, modes = modes_cut_at(operators, found.center)
        total = driven + _over_segment(operators, -energies, modes, 1.0)[0]
        return round(total), abs(total - round(total))

    value, residual = converged("W3", estimate, _GRIDS, _LARGEST_RESIDUAL)
    return Invariant("W3", protocol.cell.handedness * value, (found,), residual, _METHOD)


def _nodes(spread: float) -> int:
    """Gauss nodes for a segment over which the phases move `spread` radians apart."""
    return min(5, 1 + math.ceil(4 * spread)) + math.ceil(1.1 * spread)


@lru_cache(maxsize=len(_GRIDS))
def _driven_part(protocol: Protocol, points: int) -> tuple[float, Complexes]:
    """The integral over the drive, and U at its end."""
    drive = protocol.drive
    spread = 4 * abs(protocol.terms).max(axis=1) * drive.durations
    if points**2 * sum(map(_nodes, spread)) > _MOST_MATRICES:
        raise InvariantError(
            "W3 did not converge within its work limit. Use fewer or weaker steps."
        )
    total, operators = 0.0, np.eye(drive.size, dtype=complex)
    hamiltonians = bloch_hamiltonians(drive, *momentum_grid(points))
    for hamiltonian, time in zip(hamiltonians, drive.durations, strict=True):
        part, operators = _over_segment(operators, *np.linalg.eigh(hamiltonian), time)
        total += part
    return total, operators


def _over_segment(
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
