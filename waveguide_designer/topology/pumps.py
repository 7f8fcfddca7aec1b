"""The charge that a chain pumps in one slow cycle of its rates: a Thouless pump.

It is the Chern number of a band of the instantaneous Hamiltonian H(z, k) over the torus of z and k,
from the Berry flux through the plaquettes of a grid.
"""

import numpy as np

from ..base.arrays import Complexes, Floats
from ..model.array import WaveguideArray, bulk_of
from ..model.drive import hopping_matrices
from .berry import LARGEST_FLUX, chern_estimate
from .floquet import fourier_sum
from .invariant import InvariantError, converged

# Points along z and along k. Grids whose modes would have more entries are left out.
_GRIDS = (24, 48, 96, 192, 384)
_MOST_ENTRIES = 2e7
# Bands that come closer than this share of the spectrum's width touch.
_TOUCHING = 1e-6


def runs_through_a_cycle(array: WaveguideArray) -> bool:
    """Whether this is a straight chain without loss, whose bulk's rates change and come back."""
    bulk = bulk_of(array)
    if array.lattice.cell.dimension != 1 or bulk.motion or bulk.has_losses or not bulk.rates_change:
        return False
    ends_mm = np.array([0, bulk.period_mm])
    rates = np.hstack([bulk.couplings_at(ends_mm), bulk.detunings_at(ends_mm)])
    return bool(np.ptp(rates, axis=0).max() < 1e-8)


def instantaneous_bands(array: WaveguideArray, points: int) -> tuple[Floats, Complexes]:
    """Levels [z, k, band] in 1/mm and modes, on a grid over one cycle and the zone."""
    bulk, cell = bulk_of(array), array.lattice.cell
    share = np.arange(points) / points
    z_mm, kept = bulk.period_mm * share, bulk.lattice.site_kinds
    detunings = np.zeros((points, len(cell.kinds)))
    detunings[:, kept] = bulk.detunings_at(z_mm)
    hops = hopping_matrices(cell, np.hstack([bulk.couplings_at(z_mm), detunings], dtype=complex))
    blocks = np.moveaxis(hops[..., kept, :][..., kept], 0, 2)
    levels, modes = np.linalg.eigh(fourier_sum(blocks, 2 * np.pi * share, 0).swapaxes(0, 1))
    return levels, modes


def pumped_charges(array: WaveguideArray) -> list[int | None]:
    """The cells that each filled band moves along the lattice vector in one slow cycle.

    That is the winding of its Wannier centre: the Chern number over z and k, with the sign turned.
    A band that touches another has none.
    """
    size, solved = len(array.lattice.kinds), {}
    grids = [points for points in _GRIDS if (points * size) ** 2 < _MOST_ENTRIES]

    def charge(band: int) -> int | None:
        def estimate(points: int) -> tuple[int, float]:
            if points not in solved:
                solved[points] = instantaneous_bands(array, points)
            levels, modes = solved[points]
            apart = np.diff(levels[..., max(band - 1, 0) : band + 2]).min(initial=np.inf)
            if apart < _TOUCHING * np.ptp(levels):
                raise InvariantError("the band touches another.")
            return chern_estimate(modes[..., band : band + 1])

        try:
            return -converged("the pumped charge", estimate, grids, LARGEST_FLUX)[0]
        except InvariantError:
            return None

    return list(map(charge, range(size)))
