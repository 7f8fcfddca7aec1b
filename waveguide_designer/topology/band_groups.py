"""Invariants of the bands between two gaps."""

import numpy as np

from ..base.arrays import Complexes, Floats
from ..model.operators import Symmetry
from ..model.protocol import Protocol
from .bands import Gap
from .berry import FLUX_RESIDUAL, LARGEST_FLUX, chern_estimate, half_zone, z2_estimate
from .floquet import floquet_operator, modes_cut_at, momentum_grid
from .invariant import Invariant, InvariantError, converged, need_vectors, open_gap, symmetric_form

# The finest grid resolves the Berry flux at a gap of about 0.05.
_GRIDS = (16, 24, 48, 96, 192)


def group_frames(protocol: Protocol, lower: Gap, upper: Gap, kx: Floats, ky: Floats) -> Complexes:
    """The modes from `lower` up the circle to `upper`. The same gap twice gives all bands."""
    energies, modes = modes_cut_at(floquet_operator(protocol, kx, ky), upper.center)
    span = (upper.center - lower.center) % (2 * np.pi) or 2 * np.pi
    counts = (energies > upper.center - span).sum(axis=-1)
    if counts.min() != counts.max() or not counts.min():
        raise InvariantError("a band crosses the centre of a gap, so the gap is closed.")
    return modes[..., -counts.min() :]


def chern_number(protocol: Protocol, lower: Gap | float, upper: Gap | float) -> Invariant:
    """The Chern number of the bands between two gaps. It equals W3(upper) − W3(lower).

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice.
    lower, upper : Gap or float
        The gaps below and above the bands, or a quasienergy in each, in radians per period.

    Returns
    -------
    Invariant

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.chern_number(wd.preset("three-step-honeycomb", J="Jp/2"), 0, 3.14).value
    -1
    """
    need_vectors(protocol, 2, "the Chern number")
    gaps = open_gap(protocol, lower), open_gap(protocol, upper)
    value, residual = converged(
        "the Chern number",
        lambda points: chern_estimate(group_frames(protocol, *gaps, *momentum_grid(points))),
        _GRIDS,
        LARGEST_FLUX,
    )
    method = f"Berry flux on a grid; {FLUX_RESIDUAL}"
    return Invariant("chern", protocol.cell.handedness * value, gaps, residual, method)


def kane_mele_index(
    protocol: Protocol,
    lower: Gap | float,
    upper: Gap | float,
    *,
    symmetry: str | Symmetry = "fermionic-trs",
) -> Invariant:
    """The Z2 index of the bands between two gaps.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice.
    lower, upper : Gap or float
        The gaps below and above the bands, or a quasienergy in each, in radians per period.
    symmetry : str or Symmetry
        A time reversal with Θ² = −1 that the protocol has.

    Returns
    -------
    Invariant
    """
    symmetric_form(protocol, symmetry, "fermionic-trs", "the Kane–Mele index")
    gaps = open_gap(protocol, lower), open_gap(protocol, upper)
    value, residual = converged(
        "the Kane–Mele index",
        lambda points: z2_estimate(group_frames(protocol, *gaps, *half_zone(points))),
        _GRIDS,
        LARGEST_FLUX,
    )
    method = f"Wilson loops over half the zone; {FLUX_RESIDUAL}"
    return Invariant("kane_mele", value, gaps, residual, method)
