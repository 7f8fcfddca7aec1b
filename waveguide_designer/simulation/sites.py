"""The lattice behind a set of waveguides: their kinds, their colours and their edge."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import InputError
from ..model.cell import MAX_CELL_SITES, Cell
from ..model.cells import CELL_TYPES, unit_cell
from ..model.lattice import MAX_SITES, Lattice
from ..model.site_names import read_site

if TYPE_CHECKING:
    from ..layout.layout import Layout

# In pitches: the spacing of a chip departs from its cell where couplings were solved for.
_MISFIT = 0.2


def lattice_of(geometry: "Lattice | Layout") -> Lattice | None:
    """The lattice that a prediction's geometry stands for, or None if it shows none.

    A layout that was drawn from a design knows its lattice. A bare file holds only names and
    places, so there the lattice is the one that explains both.
    """
    if isinstance(geometry, Lattice):
        return geometry
    if geometry.lattice is None:
        with suppress(InputError):
            return _inferred_lattice(geometry.sites, geometry.output_positions_um)
    return geometry.lattice


def site_numbers(lattice: Lattice, sites: Sequence[str]) -> Ints:
    """The place of each of `sites` in `lattice.sites`, or −1 for one that is not there."""
    if sites == lattice.sites:
        return np.arange(len(lattice))
    return np.array([lattice.index(site) if site in lattice else -1 for site in sites])


def site_colours(geometry: "Lattice | Layout") -> Ints:
    """The colour number of each site: 0 is red, 1 is blue, and −1 is off any lattice."""
    if isinstance(geometry, Lattice):
        return geometry.site_colours
    if (lattice := lattice_of(geometry)) is None:
        return np.full(len(geometry), -1)
    return np.append(lattice.site_colours, -1)[site_numbers(lattice, geometry.sites)]


def _inferred_lattice(sites: Sequence[str], places_um: Floats) -> Lattice | None:
    """The lattice whose site names and places these are: on a ready-made cell, or a fitted one."""
    named = {n: spelt for n, spelt in enumerate(map(read_site, sites)) if spelt and spelt[1]}
    if len({len(cell) for _, cell in named.values()}) != 1:
        return None
    places_um, kinds = places_um[list(named)], [kind for kind, _ in named.values()]
    cells = np.array([cell for _, cell in named.values()])
    cells_x, cells_y, *_ = *map(int, cells.max(axis=0) + 1), 1
    # Names such as A_999_999 would imply a vast lattice that is nearly all vacancies.
    if cells_x * cells_y * len(set(kinds)) > min(100 * len(named) + 10_000, MAX_SITES):
        return None
    ready = (cell for cell in map(unit_cell, CELL_TYPES) if _fits(cell, kinds, cells, places_um))
    cell = next(ready, None) or _fitted_cell(kinds, cells, places_um)
    whole = Lattice(cells_x, cells_y, kinds=list(set(kinds)), cell=cell)
    vacant = set(whole.sites) - {whole.name_of(sites[n]) for n in named}
    return Lattice(cells_x, cells_y, vacant, whole.kinds, cell=cell)


def _fits(cell: Cell, kinds: list[str], cells: Ints, places_um: Floats) -> bool:
    """Whether some pitch brings the sites of `cell` to these places."""
    if cell.dimension != cells.shape[1] or not set(kinds) <= set(cell.kinds):
        return False
    wanted = cells @ cell.vectors + cell.offsets[[cell.kinds.index(kind) for kind in kinds]]
    wanted, drawn = wanted - wanted.mean(axis=0), places_um - places_um.mean(axis=0)
    pitch_um = np.vdot(wanted, drawn) / max(np.vdot(wanted, wanted), 1e-12)
    return bool(abs(drawn - pitch_um * wanted).max() <= _MISFIT * pitch_um)


def _fitted_cell(kinds: list[str], cells: Ints, places_um: Floats) -> Cell:
    """A cell without bonds, by least squares. Its lengths stay in µm, which an edge ignores."""
    names, numbers = np.unique(kinds, return_inverse=True)
    if len(names) > MAX_CELL_SITES:
        raise InputError("too many kinds of site for a cell.")
    terms = np.column_stack([cells, np.eye(len(names))[numbers]])
    solution, count = np.linalg.lstsq(terms, places_um)[0], cells.shape[1]
    offsets = dict(zip(names.tolist(), solution[count:], strict=True))
    return Cell(solution[:count], offsets, {}, colours=range(len(names)))
