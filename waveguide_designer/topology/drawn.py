"""The bands of one period as drawn, stray coupling and all."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Floats
from ..chip.process import Process
from ..chip.routing import DEFAULT_PITCH_UM, make_layout
from ..model.lattice import KINDS, Lattice
from ..model.protocol import Protocol
from ..model.schedule import make_schedule
from ..model.symmetry import SYMMETRIES, Symmetry, find_symmetries
from ..simulation.coupled_modes import simulate_layout
from .bands import Gap, gaps_of, grid_points, sorted_quasienergies
from .floquet import dagger, floquet_operator, fourier_sum, momentum_grid

_COMPARED_POINTS = 20


@dataclass(frozen=True, eq=False)
class DrawnBands:
    """The bulk of the chip's first period, with its loss and common phase taken out.

    `deviation` is the largest ‖U_drawn(k) − U_ideal(k)‖, which bounds how far any quasienergy has
    moved. `symmetry_breaking` is the same norm for each symmetry relation of the protocol.
    """

    gaps: tuple[Gap, ...]
    deviation: float
    symmetry_breaking: dict[str, float]
    # The amplitude [Rx, Ry, target, source] after one period, with R = 0 in the middle.
    propagator: Complexes

    def quasienergies(self, kx: ArrayLike, ky: ArrayLike) -> Floats:
        """The quasienergies in (−π, π], rising along the last axis."""
        return sorted_quasienergies(_operator(self.propagator, kx, ky))

    def __str__(self) -> str:
        lines = [f"One period as drawn: quasienergies move by {self.deviation:.2g} at most"]
        lines += [f"  gap at ε = {gap.center:z.4f}, {gap.width:.4f} wide" for gap in self.gaps]
        lines += [f"  {name} holds to {size:.2g}" for name, size in self.symmetry_breaking.items()]
        return "\n".join(lines)

    def as_table(self) -> dict[str, Any]:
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
    signs: str = "periodic",
) -> DrawnBands:
    """Draw one period, and send light from its middle cell through the layout model."""
    points = grid_points(protocol)
    # A step takes light half a cell at most, so it never meets an edge.
    reach = (len(protocol) + 1) // 2 + 1
    lattice = Lattice(2 * reach + 1, 2 * reach + 1, kinds=protocol.kinds)
    schedule = make_schedule(protocol, lattice, 1, signs)
    layout = make_layout(schedule, process, pitch_um, check=False)
    sources = [f"{kind}_{reach}_{reach}" for kind in protocol.kinds]
    output = simulate_layout(layout, process, sources).amplitude[:, -1] * schedule.steps[-1].signs
    propagator = output.reshape(len(sources), 2 * reach + 1, 2 * reach + 1, -1).transpose(
        2, 1, 3, 0
    )

    momenta = momentum_grid(_COMPARED_POINTS)
    ideal = floquet_operator(protocol, *momenta)
    propagator = propagator * np.exp(
        -1j * np.angle(np.vdot(ideal, _operator(propagator, *momenta)))
    )
    breaking = {
        name: _breaking(SYMMETRIES[name], protocol.kinds, propagator, *momenta)
        for name in find_symmetries(protocol)
    }
    gaps = gaps_of(partial(_operator, propagator), points)
    return DrawnBands(
        tuple(gaps), _distance(_operator(propagator, *momenta), ideal), breaking, propagator
    )


def _operator(propagator: Complexes, kx: ArrayLike, ky: ArrayLike) -> Complexes:
    shifts = np.arange(len(propagator)) - len(propagator) // 2
    left, _, right = np.linalg.svd(fourier_sum(propagator, shifts, kx, ky))
    return np.asarray(left @ right)


def _distance(first: Complexes, second: Complexes) -> float:
    return float(np.linalg.norm(first - second, ord=2, axis=(-2, -1)).max())


def _breaking(
    symmetry: Symmetry, kinds: str, propagator: Complexes, kx: Floats, ky: Floats
) -> float:
    present = [KINDS.index(kind) for kind in kinds]
    matrix = symmetry.matrix[np.ix_(present, present)]
    if symmetry.antiunitary:
        partner = _operator(propagator, -kx, -ky).conj()
    else:
        partner = _operator(propagator, kx + np.pi, ky + np.pi)
    operator = _operator(propagator, kx, ky)
    return _distance(
        matrix @ partner @ dagger(matrix), dagger(operator) if symmetry.reverses_time else operator
    )
