"""Symmetry operators that act within a cell, as relations between the steps of a protocol."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, frozen
from ..errors import InputError, one_of, shown
from .cell import Cell
from .drive import cell_shifts, hopping_matrices, terms_of

# Users type 1/√2 with five digits or so.
_NEARLY = 1e-4


class _Relation(NamedTuple):
    """H' = sign · S H S†, with H conjugated if antiunitary, and H' at T − t if time reverses."""

    sign: int
    antiunitary: bool
    reverses_time: bool
    inverts: bool = False


RELATIONS = {
    "time-reversal": _Relation(1, antiunitary=True, reverses_time=True),
    "chiral": _Relation(-1, antiunitary=False, reverses_time=True),
    "particle-hole": _Relation(-1, antiunitary=True, reverses_time=False),
    "unitary": _Relation(1, antiunitary=False, reverses_time=False),
    "inversion": _Relation(1, antiunitary=False, reverses_time=False, inverts=True),
}


@dataclass(frozen=True, init=False, eq=False)
class Symmetry:
    """A symmetry operator S among the sites of a cell, and what it must do to H.

    Parameters
    ----------
    relation : str
        "time-reversal": H(T − t) = S H(t)* S†. "chiral": H(T − t) = −S H(t) S†.
        "particle-hole": H(t) = −S H(t)* S†. "unitary": H(t) = S H(t) S†.
        "inversion": the same, with cell R sent to −R.
    matrix : array [kind, kind]
        S, in the order of the cell's kinds. It is unitary, and applied twice it is a number.
    name : str
        For reports. By default the relation.
    alternates : bool
        Whether S changes sign from cell to cell, as (−1)^(i + j).

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> sublattice = wd.Symmetry("particle-hole", [[1, 0], [0, -1]])
    >>> print(wd.check_symmetry(wd.preset("three-step-honeycomb"), sublattice))
    particle-hole holds
    """

    relation: str
    matrix: Complexes
    name: str
    alternates: bool

    def __init__(
        self, relation: str, matrix: ArrayLike, name: str = "", *, alternates: bool = False
    ) -> None:
        relation = one_of("relation", relation, RELATIONS)
        self.__dict__.update(
            relation=relation,
            matrix=frozen(_unitary(matrix)),
            name=name or relation,
            alternates=alternates,
        )
        if abs(self._twice - self._twice[0, 0] * np.eye(len(self.matrix))).max() > _NEARLY:
            raise InputError(
                f"matrix {shown(matrix)} applied twice is no multiple of 1. Give an operator "
                "that exchanges sites in pairs or keeps them."
            )

    @property
    def antiunitary(self) -> bool:
        """Whether the relation conjugates H."""
        return RELATIONS[self.relation].antiunitary

    @property
    def reverses_time(self) -> bool:
        """Whether the relation joins H(t) to H(T − t)."""
        return RELATIONS[self.relation].reverses_time

    @property
    def _twice(self) -> Complexes:
        return self.matrix @ (self.matrix.conj() if self.antiunitary else self.matrix)

    @property
    def protects(self) -> str | None:
        """The paper's symmetry of the same class, if that has an invariant of its own."""
        positive = self._twice[0, 0].real > 0
        if self.alternates:
            return "chiral" if self.relation == "chiral" else None
        if self.relation == "time-reversal" and not positive:
            return "fermionic-trs"
        return "phs-plus" if self.relation == "particle-hole" and positive else None

    def image(self, cell: Cell, terms: Complexes) -> Complexes:
        """What the relation makes of a protocol's terms. Entries that are no bond are dropped.

        Parameters
        ----------
        cell : Cell
            The protocol's cell.
        terms : ndarray
            Rows of `Protocol.terms`, in 1/T.

        Returns
        -------
        ndarray
            The terms that each row's partner step must have, in 1/T.
        """
        relation, hops = RELATIONS[self.relation], hopping_matrices(cell, terms)
        hops = hops.conj() if relation.antiunitary else hops
        hops = relation.sign * self.matrix @ hops @ self.matrix.conj().T
        if self.alternates:
            cells = np.add.outer(*map(cell_shifts, hops.shape[-4:-2]))
            hops = hops * (-1.0) ** cells[..., None, None]
        return terms_of(cell, hops[..., ::-1, ::-1, :, :] if relation.inverts else hops)


def _unitary(matrix: ArrayLike) -> Complexes:
    """The nearest unitary matrix, by polar decomposition. One that is not close is refused."""
    try:
        given = np.array(matrix, dtype=complex)
    except (TypeError, ValueError):
        given = np.zeros(0, dtype=complex)
    if given.ndim == 2 and 0 < len(given) == given.shape[1] and (abs(given) < 2).all():
        error = abs(given @ given.conj().T - np.eye(len(given))).max()
        if error < _NEARLY:
            left, _, right = np.linalg.svd(given)
            return given if error < 1e-14 else np.asarray(left @ right)
    raise InputError(
        f"matrix {shown(matrix)} is not unitary. Give orthonormal rows, one for each kind of site."
    )
