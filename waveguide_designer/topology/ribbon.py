"""Spectra of ribbons, with each state assigned to its edge.

A ribbon is endless along one lattice vector and finite across it. For each momentum along it, the
Floquet operator of one row of cells is diagonalised. An edge state lies outside the projected bulk
bands, and has most of its light in one outer third of the ribbon.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats, Ints
from ..base.display import Displayed
from ..errors import InputError, one_of, shown, whole_number
from ..model.drive import Drive, cell_shifts
from ..model.protocol import Protocol
from .floquet import bloch_hamiltonians, dagger, one_period, quasienergy_sum, unitary_modes
from .gap_search import continuous_bands
from .invariant import need_vectors

# The time grows as the cube of the sites across the ribbon.
MAX_RIBBON_CELLS = 200
MAX_RIBBON_SITES = 2000
# The vector along the ribbon and the one across it, in the cell's vectors.
_AXES = {"x": ((1, 0), (0, 1)), "y": ((0, 1), (1, 0)), "diagonal": ((1, 1), (0, 1))}
# In radians per period.
_DEGENERATE = 1e-6
# The share of an edge state's light that lies in one outer third.
_EDGE_WEIGHT = 0.7
# Momenta across the ribbon, over which the bulk bands are projected.
_BULK_MOMENTA = 40


@dataclass(frozen=True, eq=False)
class Ribbon(Displayed):
    """The states of a ribbon that is endless along `direction`.

    Attributes
    ----------
    direction : {"x", "y", "diagonal"}
    momenta : array [momentum]
        The phase from cell to cell along the ribbon, in radians.
    quasienergies : array [momentum, state]
        In radians per period.
    edge : array [momentum, state]
        −1 at the first of the `edge_names`, +1 at the second, and 0 in the bulk.
    position : array [momentum, state]
        From −1 to 1 across the ribbon.
    bulk_bands : array [momentum, band, 2]
        The lowest and highest quasienergy of each bulk band, in radians per period. They may lie
        outside (−π, π].
    edge_names : tuple of str
        Where the two edges lie, seen facing the output.
    """

    direction: str
    momenta: Floats
    quasienergies: Floats
    edge: Ints
    position: Floats
    bulk_bands: Floats
    edge_names: tuple[str, str] = ("bottom", "top")
    _plotted_by = "plot_ribbon"


def _along(drive: Drive, direction: str) -> Drive:
    """The drive on a cell whose first vector runs along the ribbon."""
    if direction != "diagonal":
        return drive if direction == "x" else drive.transposed()
    reach_x = drive.hoppings.shape[1] // 2
    padded = np.pad(drive.hoppings, ((0, 0), (0, 0), (reach_x, reach_x), (0, 0), (0, 0)))
    sheared = [np.roll(padded[:, reach_x + n], -n, axis=1) for n in range(-reach_x, reach_x + 1)]
    return replace(drive, hoppings=np.stack(sheared, axis=1))


def _ribbon_operator(drive: Drive, cells: int, momentum: float) -> Complexes:
    """U over one period on a ribbon of whole cells, indexed by cell across it and then by kind."""
    along, shifts = map(cell_shifts, drive.hoppings.shape[1:3])
    across = np.arange(cells)

    def hamiltonian(blocks: Complexes) -> Complexes:
        matrix = np.zeros((cells, drive.size, cells, drive.size), dtype=complex)
        for shift, block in zip(shifts.astype(int), blocks, strict=True):
            sources = across[(across + shift >= 0) & (across + shift < cells)]
            matrix[sources + shift, :, sources, :] = block
        return matrix.reshape(cells * drive.size, -1)

    by_segment = np.tensordot(np.exp(-1j * momentum * along), drive.hoppings, (0, 1))
    return one_period(drive, map(hamiltonian, by_segment))


def _edge_names(along: Floats, across: Floats) -> tuple[str, str]:
    x, y = across - along * (along @ across) / (along @ along)
    first, last = ("left", "right") if abs(x) > abs(y) else ("bottom", "top")
    return (first, last) if max(x, y, key=abs) > 0 else (last, first)


def ribbon_spectrum(
    protocol: Protocol, direction: str = "x", *, cells: int = 16, momenta: int | ArrayLike = 81
) -> Ribbon:
    """The spectrum of a ribbon of whole cells, with each state assigned to its edge.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice. For an array, its `protocol`.
    direction : {"x", "y", "diagonal"}
        The ribbon is endless along the first vector, the second, or their sum. On the honeycomb
        the first two give zigzag edges, and the last gives armchair edges.
    cells : int
        Its width.
    momenta : int or array
        A count of momenta from −π to π, or the momenta themselves in radians per cell.

    Returns
    -------
    Ribbon

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> ribbon = wd.ribbon_spectrum(wd.preset("anomalous"), cells=6, momenta=[1.0])
    >>> ribbon.edge_names[0], ribbon.quasienergies[ribbon.edge == -1].round(3)
    ('bottom', array([-2.142]))
    """
    need_vectors(protocol, 2, "a ribbon")
    direction = one_of("direction", direction, _AXES)
    drive = _along(protocol.drive, direction)
    cells = whole_number("cells", cells, 3, min(MAX_RIBBON_CELLS, MAX_RIBBON_SITES // drive.size))
    if np.ndim(momenta) == 0 and np.asarray(momenta).dtype.kind in "iub":
        count = np.asarray(momenta).item()
        momenta = np.linspace(-np.pi, np.pi, whole_number("momenta", count, 2, 10_000))
    along = np.array(momenta, dtype=float, ndmin=1)
    if along.ndim > 1 or not along.size or not np.isfinite(along).all():
        raise InputError(f"momenta is {shown(momenta)}. Give a count or a list of finite numbers.")
    across = np.linspace(-1, 1, cells).repeat(drive.size)
    energies, weights = [], []
    for momentum in along:
        values, modes = unitary_modes(_ribbon_operator(drive, cells, momentum))
        energies.append(values)
        regions = np.array([across, across < -1 / 3, across > 1 / 3])
        weights.append(regions @ abs(_localised(values, modes, across)) ** 2)
    position, low, high = np.moveaxis(np.array(weights), 1, 0)

    grid = np.meshgrid(along, np.linspace(-np.pi, np.pi, _BULK_MOMENTA + 1), indexing="ij")
    bands = continuous_bands(
        lambda kx, ky: one_period(drive, bloch_hamiltonians(drive, kx, ky)),
        partial(quasienergy_sum, drive),
    )(*grid)
    bulk = np.stack([bands.min(axis=1), bands.max(axis=1)], axis=-1)
    above_floor = (np.array(energies)[..., None] - bulk[:, None, :, 0] + _DEGENERATE) % (2 * np.pi)
    in_gap = (above_floor > np.ptp(bulk, axis=-1)[:, None] + 2 * _DEGENERATE).all(axis=-1)
    edge = in_gap * ((high > _EDGE_WEIGHT).astype(int) - (low > _EDGE_WEIGHT))
    names = _edge_names(*np.array(_AXES[direction]) @ protocol.cell.vectors)
    return Ribbon(direction, along, np.array(energies), edge, position, bulk, names)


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
