"""The bands of one period as drawn, with its stray coupling.

Light from each site of the middle cell is sent through one period in the layout model. Its
amplitudes G(R) in the cells around give the Bloch operator U(k) = Σ_R G(R) exp(−i k·R). The loss is
taken out by keeping the unitary factor of U's polar decomposition.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats
from ..base.defaults import DEFAULT_PITCH_UM, DEFAULT_SIGNS
from ..errors import InputError, expect
from ..glass.process import Process
from ..model.lattice import Lattice
from ..model.operators import RELATIONS, Symmetry
from ..model.protocol import Protocol
from ..model.schedule import make_schedule
from ..model.symmetry import check_symmetry, symmetries_of
from ..routing.pipeline import make_layout
from ..simulation.coupled_modes import simulate_layout
from .floquet import (
    dagger,
    floquet_operator,
    fourier_sum,
    momentum_grid,
    quasienergy_sum,
    refuse_loss,
    sorted_quasienergies,
)
from .gap_search import Gap, gaps_of

# Momenta along each direction at which the chip is compared with the protocol.
_COMPARED_POINTS = 20
# For the gap search's estimate of its work: a polar decomposition costs as much as so many steps.
_SEGMENTS_LIKE_AN_SVD = 4


@dataclass(frozen=True, eq=False)
class DrawnBands:
    """The bulk of the chip's first period, with its loss and common phase taken out.

    Attributes
    ----------
    gaps : tuple of Gap
    deviation : float
        The largest ‖U_drawn(k) − U_ideal(k)‖, which bounds how far any quasienergy has moved.
    symmetry_breaking : dict of str to float
        The same norm for each symmetry relation of the protocol.
    propagator : array [Rx, Ry, target, source]
        The amplitude after one period, with R = 0 in the middle.
    """

    gaps: tuple[Gap, ...]
    deviation: float
    symmetry_breaking: dict[str, float]
    propagator: Complexes

    def quasienergies(self, kx: ArrayLike, ky: ArrayLike = 0.0) -> Floats:
        """The chip's quasienergies at some momenta.

        Parameters
        ----------
        kx, ky : array_like
            The phase from cell to cell along each vector, in radians.

        Returns
        -------
        ndarray
            In radians per period within (−π, π], rising along the last axis.
        """
        return sorted_quasienergies(_operator(self.propagator, kx, ky))

    def __str__(self) -> str:
        lines = [f"One period as drawn: quasienergies move by {self.deviation:.2g} at most"]
        lines += [f"  gap at ε = {gap.center:z.4f}, {gap.width:.4f} wide" for gap in self.gaps]
        lines += [f"  {name} holds to {size:.2g}" for name, size in self.symmetry_breaking.items()]
        return "\n".join(lines)

    def as_table(self) -> dict[str, Any]:
        """The entry `chip` of `analysis.json`."""
        gaps = [asdict(gap) for gap in self.gaps]
        return {
            "gaps": gaps,
            "deviation": self.deviation,
            "symmetry_breaking": self.symmetry_breaking,
        }


def drawn_bands(
    protocol: Protocol,
    process: Process,
    pitch_um: float = DEFAULT_PITCH_UM,
    signs: str = DEFAULT_SIGNS,
    *,
    routing: str = "return",
    symmetries: Iterable[Symmetry] = (),
    drawn_for: Process | None = None,
) -> DrawnBands:
    """Draw one period, and send light from its middle cell through the layout model.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice or a chain.
    process : Process
    pitch_um : float
    signs : {"periodic", "tracked"}
        As for `make_schedule`.
    routing : {"return", "direct"}
        As for `make_layout`.
    symmetries : iterable of Symmetry
        Operators of your own, whose breaking is measured if the protocol has them.
    drawn_for : Process, optional
        The process that the paths are drawn for, if that is not the one that they are written in.

    Returns
    -------
    DrawnBands
    """
    expect(protocol, Protocol, "preset(name), or take an array's protocol")
    refuse_loss(protocol, "the bands of a period as drawn")
    protocol = protocol if protocol.is_uniform else protocol.with_terms(protocol.terms)
    lattice, size = _wider_than_the_light(protocol), len(protocol.kinds)
    schedule = make_schedule(protocol, lattice, 1, signs)
    layout = make_layout(schedule, drawn_for or process, pitch_um, check=False, routing=routing)
    sources = lattice.sites[(len(lattice) - size) // 2 :][:size]
    output = simulate_layout(layout, process, sources).amplitude[:, -1] / schedule.steps[-1].signs
    propagator = output.reshape(size, lattice.cells_y, lattice.cells_x, size).transpose(2, 1, 3, 0)

    momenta = momentum_grid(_COMPARED_POINTS)
    ideal = floquet_operator(protocol, *momenta)
    common = np.angle(np.vdot(ideal, _operator(propagator, *momenta)))
    propagator = propagator * np.exp(-1j * common)
    breaking = {
        name: _breaking(symmetry, protocol, propagator, *momenta)
        for name, symmetry in symmetries_of(protocol, symmetries).items()
        if check_symmetry(protocol, symmetry)
    }
    operator, trace = partial(_operator, propagator), partial(quasienergy_sum, protocol.drive)
    gaps = gaps_of(operator, trace, _SEGMENTS_LIKE_AN_SVD)
    return DrawnBands(tuple(gaps), _distance(operator(*momenta), ideal), breaking, propagator)


def _wider_than_the_light(protocol: Protocol) -> Lattice:
    """A lattice in which light from the middle cell meets no edge within a period."""
    cell = protocol.cell
    if not cell.dimension:
        raise InputError("a network has no bands. Simulate it with the layout model.")
    in_cells = np.linalg.pinv(cell.vectors)
    moves = (
        np.array([(0, 0), *(b.vector for b in protocol.bonds(n))]) for n in range(len(protocol))
    )
    reach = sum(abs(move @ in_cells).max(axis=0).clip(min=0.5) for move in moves)
    reach = reach + (np.ptp(cell.offsets @ in_cells, axis=0) - 1).clip(min=0)
    # The middle cell, the reach to both sides, and a spare cell at each edge. A chain is one row.
    counts = [2 * int(cells) + 3 for cells in np.ceil(np.atleast_1d(reach) - 1e-6)]
    cells_x, cells_y, *_ = *counts, 1
    return Lattice(cells_x, cells_y, kinds=protocol.kinds, cell=cell)


def _operator(propagator: Complexes, kx: ArrayLike, ky: ArrayLike) -> Complexes:
    """The unitary matrix that is nearest to the chip's U(k)."""
    left, _, right = np.linalg.svd(fourier_sum(propagator, kx, ky))
    return np.asarray(left @ right)


def _distance(first: Complexes, second: Complexes) -> float:
    return float(np.linalg.norm(first - second, ord=2, axis=(-2, -1)).max())


def _breaking(
    symmetry: Symmetry, protocol: Protocol, propagator: Complexes, kx: Floats, ky: Floats
) -> float:
    """The largest norm by which the chip's U(k) misses the relation that the symmetry demands."""
    present = protocol.cell.kind_numbers(protocol.kinds)
    matrix, shift = symmetry.matrix[np.ix_(present, present)], np.pi * symmetry.alternates
    sense = -1 if symmetry.antiunitary or RELATIONS[symmetry.relation].inverts else 1
    partner = _operator(propagator, sense * kx + shift, sense * ky + shift)
    partner = partner.conj() if symmetry.antiunitary else partner
    operator = _operator(propagator, kx, ky)
    return _distance(
        matrix @ partner @ dagger(matrix), dagger(operator) if symmetry.reverses_time else operator
    )
