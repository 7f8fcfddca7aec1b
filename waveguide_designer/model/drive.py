"""One period of an endless lattice, as segments with a constant Hamiltonian.

Each segment has a duration and a hopping matrix H_R for each cell shift R. Its Bloch Hamiltonian is
H(k) = Σ H_R exp(−i k·R). Protocols and arrays both reach the topology in this form.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Bools, Complexes, Floats
from .cell import Cell


@dataclass(frozen=True, eq=False)
class Drive:
    """One period of an endless lattice, as bands and invariants read it.

    Attributes
    ----------
    durations : array [segment]
        In periods. They sum to 1.
    hoppings : array [segment, Rx, Ry, target, source]
        H in 1/T. R is the target's cell minus the source's, with R = 0 in the middle of its axis.
    pairwise : array [segment]
        Whether each site has one partner at most.
    """

    durations: Floats
    hoppings: Complexes
    pairwise: Bools

    @property
    def size(self) -> int:
        """The number of sites in a cell."""
        return int(self.hoppings.shape[-1])

    def transposed(self) -> "Drive":
        """The same drive with the cell's two vectors exchanged."""
        return replace(self, hoppings=self.hoppings.swapaxes(1, 2))


def cell_shifts(count: int) -> Floats:
    """The shifts R along an axis of `count` hopping matrices."""
    return np.arange(count, dtype=float) - count // 2


def _reach(cell: Cell) -> tuple[int, int]:
    """How many cells the longest bonds span, along each vector."""
    shifts = np.array([(0, 0), *(bond.cell_shift for bond in cell.bonds.values())])
    reach_x, reach_y = abs(shifts).max(axis=0).tolist()
    return reach_x, reach_y


def hopping_matrices(cell: Cell, terms: Complexes) -> Complexes:
    """H[…, Rx, Ry, target, source] from rows that hold each bond's value, then each kind's."""
    (x, y), size = _reach(cell), len(cell.kinds)
    hops = np.zeros((*terms.shape[:-1], 2 * x + 1, 2 * y + 1, size, size), dtype=complex)
    hops[..., x, y, range(size), range(size)] = terms[..., len(cell.bonds) :]
    for number, bond in enumerate(cell.bonds.values()):
        i, j = bond.cell_shift
        hops[..., x + i, y + j, bond.target, bond.source] += terms[..., number]
        hops[..., x - i, y - j, bond.source, bond.target] += terms[..., number].conj()
    return hops


def terms_of(cell: Cell, hops: Complexes) -> Complexes:
    """The inverse of `hopping_matrices`. Entries that are no bond of the cell are dropped."""
    x, y = _reach(cell)
    bonds = cell.bonds.values()
    places = [(x + b.cell_shift[0], y + b.cell_shift[1], b.target, b.source) for b in bonds]
    places += [(x, y, kind, kind) for kind in range(len(cell.kinds))]
    return np.stack([hops[(..., *place)] for place in places], axis=-1)
