"""Pairwise steps as 2×2 rotations on whole planes of sites.

Each kind of site has a plane of real and a plane of imaginary parts, with a rim of empty cells.
A bond then joins two planes at a fixed shift, and its loop vectorises.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Complexes, Floats, Ints
from ..compiled import compiled
from ..model.hamiltonian import pair_propagator
from ..model.lattice import Bond, Lattice
from ..model.protocol import Protocol

_NO_PARTNER = -1


class PlaneEvolution:
    """Evolves one state through stretches of a pairwise protocol."""

    def __init__(
        self, protocol: Protocol, lattice: Lattice, stretches: Sequence[Sequence[tuple[int, float]]]
    ) -> None:
        self._present = lattice.present
        shifts = [0, *(abs(n) for bond in lattice.cell.bonds.values() for n in bond.cell_shift)]
        self._rim = rim = max(shifts)
        self._row = lattice.cells_x + 2 * rim
        padded = np.pad(np.moveaxis(lattice.present, 2, 0), ((0, 0), (rim, rim), (rim, rim)))
        self._filled = padded.reshape(len(padded), -1)
        self._planes = np.zeros((len(padded), 2, self._filled.shape[1]))
        self._programs = [self._compile(protocol, stretch) for stretch in stretches]

    def load(self, state: Complexes) -> None:
        _transfer(self._planes, self._present, self._rim, state, True)

    def store(self, state: Complexes) -> None:
        _transfer(self._planes, self._present, self._rim, state, False)

    def advance(self, stretch: int, repeats: int) -> None:
        _run(self._planes, *self._programs[stretch], repeats)

    def _lone_cells(self, bond: Bond, shift: int) -> tuple[Ints, Ints]:
        """Source cells of the bonds that lack their target, and of those that lack their source."""
        source, target = self._filled[bond.source], np.roll(self._filled[bond.target], -shift)
        return np.flatnonzero(source & ~target), np.flatnonzero(target & ~source)

    def _compile(
        self, protocol: Protocol, stretch: Sequence[tuple[int, float]]
    ) -> tuple[Ints, Complexes, Ints]:
        operations, factors = [], []
        lone: list[Ints] = [np.zeros(0, dtype=np.int64)]
        listed = 0
        for step, time in stretch:
            potentials = protocol.potentials[step]
            phases = np.exp(-1j * potentials * time)
            idle = {kind for kind in range(len(potentials)) if potentials[kind]}
            for bond, J in protocol.bonds(step).items():
                a, b = bond.source, bond.target
                idle -= {a, b}
                shift = bond.cell_shift[1] * self._row + bond.cell_shift[0]
                lone += self._lone_cells(bond, shift)
                middle = listed + len(lone[-2])
                operations.append((a, b, shift, listed, middle, listed := middle + len(lone[-1])))
                rotation = pair_propagator(J, potentials[a], potentials[b], time)
                factors.append((*rotation.flat, phases[a], phases[b]))
            operations += [(kind, _NO_PARTNER, 0, 0, 0, 0) for kind in idle]
            factors += [(0, 0, 0, 0, phases[kind], 0) for kind in idle]
        return (
            np.array(operations, dtype=np.int64).reshape(-1, 6),
            np.array(factors, dtype=complex).reshape(-1, 6),
            np.concatenate(lone),
        )


@compiled
def _transfer(
    planes: Floats, present: Bools, rim: int, state: Complexes, into_planes: bool
) -> None:
    rows, columns, kinds = present.shape
    site = 0
    for j in range(rows):
        for i in range(columns):
            cell = (j + rim) * (columns + 2 * rim) + i + rim
            for kind in range(kinds):
                if present[j, i, kind]:
                    if into_planes:
                        planes[kind, 0, cell] = state[site].real
                        planes[kind, 1, cell] = state[site].imag
                    else:
                        state[site] = complex(planes[kind, 0, cell], planes[kind, 1, cell])
                    site += 1


@compiled
def _rotate(a_re: Floats, a_im: Floats, b_re: Floats, b_im: Floats, u: Complexes) -> None:
    u00, u01, u10, u11 = u[0], u[1], u[2], u[3]
    for cell in range(len(a_re)):
        a, b = complex(a_re[cell], a_im[cell]), complex(b_re[cell], b_im[cell])
        new_a, new_b = u00 * a + u01 * b, u10 * a + u11 * b
        a_re[cell], a_im[cell] = new_a.real, new_a.imag
        b_re[cell], b_im[cell] = new_b.real, new_b.imag


@compiled
def _run(planes: Floats, operations: Ints, factors: Complexes, lone: Ints, repeats: int) -> None:
    cells = planes.shape[2]
    for _ in range(repeats):
        for number in range(len(operations)):
            kind_a, kind_b, shift, first, middle, last = operations[number]
            u = factors[number]
            a_re, a_im = planes[kind_a, 0], planes[kind_a, 1]
            if kind_b == _NO_PARTNER:
                phase = u[4]
                for cell in range(cells):
                    turned = phase * complex(a_re[cell], a_im[cell])
                    a_re[cell], a_im[cell] = turned.real, turned.imag
                continue
            b_re, b_im = planes[kind_b, 0], planes[kind_b, 1]
            low, high = max(0, -shift), min(cells, cells - shift)
            there = slice(low + shift, high + shift)
            _rotate(a_re[low:high], a_im[low:high], b_re[there], b_im[there], u)
            # A site without its partner must not rotate: undo that, and give it its potential.
            for entry in range(first, last):
                cell = lone[entry]
                a = complex(a_re[cell], a_im[cell])
                b = complex(b_re[cell + shift], b_im[cell + shift])
                if entry < middle:
                    a, b = u[4] * (u[0].conjugate() * a + u[2].conjugate() * b), 0j
                else:
                    a, b = 0j, u[5] * (u[1].conjugate() * a + u[3].conjugate() * b)
                a_re[cell], a_im[cell] = a.real, a.imag
                b_re[cell + shift], b_im[cell + shift] = b.real, b.imag
