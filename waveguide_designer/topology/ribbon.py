"""Spectra of ribbons, with each state assigned to its edge."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Floats, Ints
from ..errors import InputError, one_of, shown, whole_number
from ..model.protocol import Protocol
from .bands import continuous_bands
from .floquet import CELL_SHIFTS, dagger, floquet_modes, floquet_operator, hoppings, one_period

MAX_RIBBON_CELLS = 200
_DEGENERATE = 1e-6
_EDGE_WEIGHT = 0.7
_BULK_MOMENTA = 40


@dataclass(frozen=True, eq=False)
class Ribbon:
    """States of a ribbon that is endless along `direction`, indexed [momentum, state].

    `edge` is −1 at the bottom or left edge, +1 at the top or right edge, and 0 in the bulk.
    `position` runs from −1 to 1 across the ribbon. `bulk_bands[momentum, band]` holds the lowest
    and highest quasienergy of each bulk band, which may lie outside (−π, π].
    """

    direction: str
    momenta: Floats
    quasienergies: Floats
    edge: Ints
    position: Floats
    bulk_bands: Floats


def ribbon_operator(protocol: Protocol, direction: str, cells: int, momentum: float) -> Complexes:
    """U over one period on a ribbon of whole cells, indexed by cell across it and then by kind."""
    hops = hoppings(protocol) if direction == "x" else hoppings(protocol).swapaxes(1, 2)
    blocks = np.tensordot(np.exp(-1j * momentum * CELL_SHIFTS), hops, (0, 1))
    size, across = hops.shape[-1], np.arange(cells)
    hamiltonians = np.zeros((len(protocol), cells, size, cells, size), dtype=complex)
    for number, shift in enumerate(CELL_SHIFTS):
        sources = across[(across + shift >= 0) & (across + shift < cells)]
        hamiltonians[:, sources + shift, :, sources, :] = blocks[:, number]
    return one_period(protocol, hamiltonians.reshape(len(protocol), cells * size, -1))


def ribbon_spectrum(
    protocol: Protocol, direction: str = "x", *, cells: int = 16, momenta: int | ArrayLike = 81
) -> Ribbon:
    """The spectrum of a ribbon `cells` wide, at given momenta or at that many from −π to π."""
    direction = one_of("direction", direction, "xy")
    cells = whole_number("cells", cells, 3, MAX_RIBBON_CELLS)
    if isinstance(momenta, int):
        momenta = np.linspace(-np.pi, np.pi, whole_number("momenta", momenta, 2, 10_000))
    along = np.array(momenta, dtype=float, ndmin=1)
    if along.ndim > 1 or not np.isfinite(along).all():
        raise InputError(f"momenta is {shown(momenta)}. Give a count or a list of finite numbers.")
    across = np.linspace(-1, 1, cells).repeat(len(protocol.kinds))
    energies, weights = [], []
    for momentum in along:
        values, modes = floquet_modes(ribbon_operator(protocol, direction, cells, momentum))
        energies.append(values)
        regions = np.array([across, across < -1 / 3, across > 1 / 3])
        weights.append(regions @ abs(_localised(values, modes, across)) ** 2)
    position, low, high = np.moveaxis(np.array(weights), 1, 0)

    grid = np.meshgrid(along, np.linspace(-np.pi, np.pi, _BULK_MOMENTA + 1), indexing="ij")
    bands = continuous_bands(partial(floquet_operator, protocol))(
        *grid[:: 1 if direction == "x" else -1]
    )
    bulk = np.stack([bands.min(axis=1), bands.max(axis=1)], axis=-1)
    above_floor = (np.array(energies)[..., None] - bulk[:, None, :, 0] + _DEGENERATE) % (2 * np.pi)
    in_gap = (above_floor > np.ptp(bulk, axis=-1)[:, None] + 2 * _DEGENERATE).all(axis=-1)
    edge = in_gap * ((high > _EDGE_WEIGHT).astype(int) - (low > _EDGE_WEIGHT))
    return Ribbon(direction, along, np.array(energies), edge, position, bulk)


def _localised(energies: Floats, modes: Complexes, across: Floats) -> Complexes:
    """Separate the two edges: within each degenerate subspace, diagonalise the position."""
    groups = np.cumsum(np.diff(energies, prepend=energies[0]) > _DEGENERATE)
    if energies[0] + 2 * np.pi - energies[-1] < _DEGENERATE:
        groups[groups == groups[-1]] = 0
    for group in np.flatnonzero(np.bincount(groups) > 1):
        subspace = modes[:, groups == group]
        modes[:, groups == group] = (
            subspace @ np.linalg.eigh(dagger(subspace) * across @ subspace)[1]
        )
    return modes
