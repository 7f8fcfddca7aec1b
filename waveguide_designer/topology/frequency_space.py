"""W_tr and W_ch, as static invariants of the truncated frequency-space Hamiltonian.

That Hamiltonian has the same edge states near the middle of its spectrum as the driven lattice.
W_tr is the Kane–Mele index of all its bands below the gap.

For W_ch, the charge at an edge is Q(k) = P(k) + N(k): the polarisation of those bands, plus an
integer that changes whenever an edge state crosses the gap's centre. Chiral symmetry gives
Q(k + π) = −Q(k). So the crossings in half the zone have the parity of P(0) + P(π).
"""

import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Complexes, Floats
from ..model.drive import Drive
from ..model.operators import Symmetry
from ..model.protocol import Protocol
from .bands import Gap
from .berry import FLUX_RESIDUAL, LARGEST_FLUX, half_zone, polarisation_parity_estimate, z2_estimate
from .floquet import fourier_sum, momentum_grid
from .invariant import (
    Invariant,
    InvariantError,
    converged,
    open_gap,
    symmetric_centre,
    symmetric_form,
)

# Points per direction, and harmonics beyond those that the strongest step needs.
_LEVELS = ((12, 2), (16, 3), (28, 5), (48, 7), (80, 8))
# Each momentum then takes a matrix of some hundred rows, and a grid takes minutes.
_MOST_HARMONICS = 30


def w_tr(
    protocol: Protocol, gap: Gap | float, *, symmetry: str | Symmetry = "fermionic-trs"
) -> Invariant:
    """The parity of Kramers pairs of edge states in a gap.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice.
    gap : Gap or float
        An open gap, or a quasienergy in it in radians per period.
    symmetry : str or Symmetry
        A time reversal with Θ² = −1 that the protocol has.

    Returns
    -------
    Invariant

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.w_tr(wd.preset("fermionic-trs"), 3.14).value
    1
    """
    form, sign = symmetric_form(protocol, symmetry, "fermionic-trs", "W_tr")
    found = open_gap(protocol, gap)
    energy = found.center + (np.pi if sign < 0 else 0)
    value, residual = _converge("W_tr", form, energy, z2_estimate, transposed=False)
    method = f"bulk: Z2 index in frequency space; {FLUX_RESIDUAL}"
    return Invariant("W_tr", value, (found,), residual, method)


def w_ch(protocol: Protocol, gap: Gap | float, *, symmetry: str | Symmetry = "chiral") -> Invariant:
    """The parity of an edge's crossings of ε = 0 or π in half the zone.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice.
    gap : Gap or float
        An open gap, or a quasienergy in it in radians per period.
    symmetry : str or Symmetry
        A chiral symmetry that the protocol has, and whose sign alternates from cell to cell.

    Returns
    -------
    Invariant
    """
    form, sign = symmetric_form(protocol, symmetry, "chiral", "W_ch")
    found = open_gap(protocol, gap)
    energy = symmetric_centre(found, sign, "W_ch")
    (along_x, residual_x), (along_y, residual_y) = (
        _converge("W_ch", form, energy, polarisation_parity_estimate, transposed=transposed)
        for transposed in (False, True)
    )
    if along_x != along_y:
        raise InvariantError("W_ch did not converge: the two edge directions disagree.")
    method = f"bulk: polarisation in frequency space, for both edge directions; {FLUX_RESIDUAL}"
    return Invariant("W_ch", along_x, (found,), max(residual_x, residual_y), method)


def _converge(
    name: str,
    protocol: Protocol,
    energy: float,
    estimate: Callable[[Complexes], tuple[int, float]],
    *,
    transposed: bool,
) -> tuple[int, float]:
    """The value and its residual, from finer grids with more harmonics until two agree."""
    drive = protocol.drive.transposed() if transposed else protocol.drive
    norm = max(
        abs(np.linalg.eigvalsh(fourier_sum(h, *momentum_grid(6)))).max() for h in drive.hoppings
    )
    needed = math.ceil(norm / (2 * np.pi))
    if needed > _MOST_HARMONICS:
        raise InvariantError(
            f"{name} would need over {_MOST_HARMONICS} harmonics. Use weaker steps."
        )

    def at_level(level: tuple[int, int]) -> tuple[int, float]:
        frames = _frames_below(drive, energy, needed + level[1], *half_zone(level[0]))
        return (0, np.inf) if frames is None else estimate(frames)

    return converged(name, at_level, _LEVELS, LARGEST_FLUX)


def _frames_below(
    drive: Drive, energy: float, harmonics: int, kx: Floats, ky: Floats
) -> Complexes | None:
    """The states below `energy`, or None if the truncation has closed the gap.

    With ψ = exp(−iεt) Σ ψₘ exp(−2πi m t), the matrix is H_(m − m′) − 2πm, kept evenly about
    `energy`.
    """
    middle = -energy / (2 * np.pi)
    orders = np.arange(
        math.ceil(middle - harmonics - 1e-9), math.floor(middle + harmonics + 1e-9) + 1
    )
    size, (count_x, count_y) = len(orders) * drive.size, drive.hoppings.shape[1:3]
    differences, durations = np.subtract.outer(orders, orders)[..., None], drive.durations
    weights = np.exp(2j * np.pi * differences * (np.cumsum(durations) - durations / 2))
    weights *= np.sinc(differences * durations) * durations
    blocks = np.einsum("mns,sxyab->xymanb", weights, drive.hoppings)
    blocks = blocks.reshape(count_x, count_y, size, size)
    blocks[count_x // 2, count_y // 2] -= np.diag(2 * np.pi * orders.repeat(drive.size))
    rows: list[Complexes] = []
    for row_x, row_y in zip(kx, ky, strict=True):
        values, vectors = np.linalg.eigh(fourier_sum(blocks, row_x, row_y))
        counts = (values < energy).sum(axis=-1)
        if counts.min() != counts.max() or (rows and counts[0] != rows[0].shape[-1]):
            return None
        rows.append(vectors[..., : counts[0]].copy())
    return np.array(rows)
