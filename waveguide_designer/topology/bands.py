"""Bulk Floquet bands, and their gaps around the whole quasienergy circle."""

from functools import lru_cache, partial

from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..errors import expect
from ..model.protocol import Protocol
from .floquet import floquet_operator, quasienergy_sum, refuse_loss, sorted_quasienergies
from .gap_search import Gap as Gap, gaps_of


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
        In radians per period, in (−π, π] and rising. With loss, their real parts.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.Protocol([wd.Step({"right": 0.5})], cell=wd.unit_cell("chain"))
    >>> wd.quasienergies(chain, 0.0).round(6)
    array([1.])
    """
    return sorted_quasienergies(floquet_operator(protocol, kx, ky))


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
