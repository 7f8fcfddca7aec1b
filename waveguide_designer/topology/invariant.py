"""What an invariant's calculation returns, and when it refuses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from ..errors import expect, number_between
from ..model.operators import Symmetry
from ..model.protocol import Protocol
from ..model.symmetry import check_symmetry, operator_for
from .bands import Gap, find_gaps
from .floquet import InvariantError as InvariantError, refuse_loss

_Level = TypeVar("_Level")


@dataclass(frozen=True)
class Invariant:
    """A topological invariant with its evidence.

    Attributes
    ----------
    name : str
    value : int or float
        A whole number, or an angle in radians for the Zak phase.
    gaps : tuple of Gap
        The gap that it belongs to, or the two gaps around a group of bands.
    residual : float
        A measure of the numerical error, which `method` names.
    method : str
        How it was computed, and what `residual` measures.
    """

    name: str
    value: float
    gaps: tuple[Gap, ...]
    residual: float
    method: str

    def __int__(self) -> int:
        return int(self.value)


def open_gap(protocol: Protocol, gap: Gap | float) -> Gap:
    """The protocol's own gap that holds a quasienergy, or the centre of a given gap."""
    given = gap.center if isinstance(gap, Gap) else gap
    quasienergy, gaps = number_between("the quasienergy", given, -100, 100), find_gaps(protocol)
    for candidate in gaps:
        if candidate.contains(quasienergy):
            return candidate
    centers = ", ".join(f"{candidate.center:.4g}" for candidate in gaps) or "none"
    raise InvariantError(f"the gap at ε = {quasienergy:.4g} is closed. Open gaps: {centers}.")


def need_vectors(protocol: Protocol, count: int, what: str) -> None:
    """Refuse a protocol whose cell has another number of vectors."""
    expect(protocol, Protocol, "preset(name), or take an array's protocol")
    refuse_loss(protocol, "gaps and invariants")
    if protocol.cell.dimension != count:
        raise InvariantError(
            f"{what} needs {('a chain', 'a plane lattice')[count - 1]}, but the cell has "
            f"{protocol.cell.dimension} vector(s). `analyze` gives all that is defined for it."
        )


def symmetric_form(
    protocol: Protocol, symmetry: str | Symmetry, needed: str, invariant: str
) -> tuple[Protocol, int]:
    """The protocol in the form that has the symmetry, and the sign between their operators."""
    need_vectors(protocol, 2, invariant)
    operator = operator_for(protocol, symmetry)
    if operator.protects != needed:
        raise InvariantError(
            f"{invariant} needs a symmetry like {needed}, and {operator.name} is not."
        )
    check = check_symmetry(protocol, operator)
    if check.symmetric_form is None:
        raise InvariantError(f"{invariant} is undefined, because {check}.")
    return check.symmetric_form, check.floquet_sign


def symmetric_centre(gap: Gap, sign: int, invariant: str) -> float:
    """0 or π: where the gap lies for the symmetric form, whose operator differs by `sign`."""
    for centre in (0.0, math.pi):
        if gap.contains(centre):
            return centre if sign > 0 else math.pi - centre
    raise InvariantError(f"{invariant} is defined only for a gap at ε = 0 or π.")


def converged(
    name: str,
    estimate: Callable[[_Level], tuple[int, float]],
    levels: Iterable[_Level],
    largest_residual: float,
) -> tuple[int, float]:
    """The first value and residual that is within the bound and agrees with the level before."""
    earlier, residual = None, math.inf
    for level in levels:
        value, residual = estimate(level)
        if value == earlier and residual < largest_residual:
            return value, residual
        earlier = value if residual < math.inf else None
    raise InvariantError(
        f"{name} did not converge: its residual is {residual:.2g}, and must be under "
        f"{largest_residual:.2g} with the same value on two grids. The gap may be nearly closed."
    )
