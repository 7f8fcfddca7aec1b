"""Bulk Floquet bands, and their gaps around the whole quasienergy circle."""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats
from ..errors import expect
from ..model.protocol import Protocol
from .floquet import floquet_operator, quasienergy_sum, refuse_loss, wrapped
from .gap_search import Gap as Gap, gaps_of
from .lossy_modes import warn_unresolved

# An eigenvalue of this share of the largest still has five good digits.
_SMALLEST_RESOLVED = 1e-11


def quasienergies(protocol: Protocol, kx: ArrayLike, ky: ArrayLike = 0.0) -> Floats:
    """The bulk quasienergies at some momenta.

    Parameters
    ----------
    protocol : Protocol
        For an array, its `protocol`.
    kx, ky : float or array
        The phase from cell to cell along the first and the second vector, in radians.

    Returns
    -------
    array [..., band]
        In radians per period, in (−π, π] and rising. With loss, their real parts, and NaN for one
        that rounding errors would decide.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.Protocol([wd.Step({"right": 0.5})], cell=wd.unit_cell("chain"))
    >>> wd.quasienergies(chain, 0.0).round(6)
    array([1.])
    """
    return np.sort(wrapped(-np.angle(floquet_eigenvalues(protocol, kx, ky))), axis=-1)


def floquet_eigenvalues(protocol: Protocol, kx: ArrayLike, ky: ArrayLike) -> Complexes:
    """Those of U(k), with NaN and a warning for any that loss has sunk into the rounding."""
    values = np.linalg.eigvals(floquet_operator(protocol, kx, ky))
    sunk = abs(values) <= _SMALLEST_RESOLVED * abs(values).max(axis=-1, keepdims=True)
    if sunk.any():
        warn_unresolved(int(sunk.sum()), sunk.size)
    return np.where(sunk, complex(np.nan, np.nan), values)


def find_gaps(protocol: Protocol) -> list[Gap]:
    """The open gaps of the bulk spectrum, with a bound that holds between the sampled momenta.

    Parameters
    ----------
    protocol : Protocol
        For an array, its `protocol`.

    Returns
    -------
    list of Gap
        By rising centre. A gap narrower than 0.001 counts as closed.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> [round(gap.center, 4) for gap in wd.find_gaps(wd.preset("anomalous"))]
    [3.1416]
    """
    expect(protocol, Protocol, "preset(name), or take an array's protocol")
    refuse_loss(protocol, "gaps and invariants")
    return list(_gaps(protocol))


@lru_cache(maxsize=8)
def _gaps(protocol: Protocol) -> list[Gap]:
    operator, trace = partial(floquet_operator, protocol), partial(quasienergy_sum, protocol.drive)
    return gaps_of(operator, trace, len(protocol))
