"""The paper's construction by enumeration: coupling patterns, symmetry operators, pseudo-spin.

A symmetry operator pairs each site with itself or a neighbour, in the same way in every cell. All
41 such pairings are listed, and sorted into classes under the lattice's rotations, reflections and
translations. A bond suits an operator if the operator maps it onto another bond.

The paper is Höckendorf, Alvermann and Fehske, arXiv:1906.04149.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...base.arrays import Ints
from ...errors import InputError, shown
from ..bond import Bond
from .cell import BONDS, KINDS, OFFSETS, parse_site, site_at

_Vector = tuple[float, float]
# Where an operator sends A, B, C and D, as displacements.
_Moves = tuple[_Vector, ...]

_POINT_GROUP = [
    np.array(rows) * signs
    for rows in ([[1, 0], [0, 1]], [[0, 1], [1, 0]])
    for signs in product((1, -1), repeat=2)
]
# A two-site cell has one more translation than the four-site cell.
_TWO_SITE_TRANSLATIONS = ((1, 1), (0, 1))
_SPREADS = ("clusters", "stripes", "plane")


@dataclass(frozen=True)
class OperatorClass:
    """Symmetry operators that rotations, reflections and translations turn into each other.

    Attributes
    ----------
    pairing : tuple of str
        The bonds along which one of them exchanges sites.
    members : int
        The number of operators in the class.
    couplings : tuple of str
        The bonds that this operator maps to bonds.
    connects : str
        What those bonds join: "plane", "stripes" or "clusters".
    """

    pairing: tuple[str, ...]
    members: int
    couplings: tuple[str, ...]
    connects: str

    @property
    def moves_every_site(self) -> bool:
        """Only then can the operator square to −1, as fermionic time reversal does."""
        return len(self.pairing) == 2


def _pairings() -> list[tuple[Bond, ...]]:
    """Every periodic way to pair each site with itself or a neighbour."""
    return [
        bonds
        for count in range(3)
        for bonds in combinations(BONDS.values(), count)
        if len({kind for bond in bonds for kind in (bond.source, bond.target)}) == 2 * count
    ]


def coupling_patterns() -> list[tuple[str, ...]]:
    """The 20 ways to couple all sites of the four-site cell in pairs that do not cross.

    Returns
    -------
    list of tuple of str
        The two bonds of each.
    """
    full = (bonds for bonds in _pairings() if len(bonds) == 2)
    return [(a.name, b.name) for a, b in full if not a.crosses(b)]


def operator_classes() -> list[OperatorClass]:
    """The 8 classes of symmetry operator on the four-site cell.

    Returns
    -------
    list of OperatorClass
    """
    return _classes(_pairings(), (0, 0))


def two_site_operator_classes() -> list[OperatorClass]:
    """The candidates for fermionic time reversal on two-site cells. None connects the plane.

    Returns
    -------
    list of OperatorClass
    """
    found = []
    for translation in _TWO_SITE_TRANSLATIONS:
        periodic = [
            bonds
            for bonds in _pairings()
            if len(bonds) == 2
            and _moved(_moves(bonds), np.eye(2, dtype=int), translation) == _moves(bonds)
            and all(_is_pairwise(bond, translation) for bond in bonds)
        ]
        found += _classes(periodic, translation)
    return found


def _is_pairwise(bond: Bond, translation: _Vector) -> bool:
    """A bond along a translation joins equal sites into endless chains."""
    return (bond.vector[0] % 2, bond.vector[1] % 2) != translation


def _moves(bonds: tuple[Bond, ...]) -> _Moves:
    """Where the operator that exchanges the ends of these bonds sends each kind of site."""
    moves: list[_Vector] = [(0, 0)] * 4
    for bond in bonds:
        moves[bond.source], moves[bond.target] = bond.vector, (-bond.vector[0], -bond.vector[1])
    return tuple(moves)


def _moved(moves: _Moves, turn: Ints, shift: _Vector) -> _Moves:
    """The same operator after a rotation or reflection of the lattice, and a translation."""
    turned = {
        site_at(*(turn @ at + shift))[0]: turn @ move
        for at, move in zip(OFFSETS, moves, strict=True)
    }
    return tuple((int(turned[kind][0]), int(turned[kind][1])) for kind in range(4))


def _classes(pairings: Sequence[tuple[Bond, ...]], translation: _Vector) -> list[OperatorClass]:
    """The orbits of the pairings, each with the bonds that suit its first member."""
    orbits: dict[_Moves, list[tuple[Bond, ...]]] = {}
    for bonds in pairings:
        images = (_moved(_moves(bonds), turn, shift) for turn in _POINT_GROUP for shift in OFFSETS)
        orbits.setdefault(min(images), []).append(bonds)
    classes = []
    for members in orbits.values():
        moves = np.array(_moves(members[0]))
        compatible = [
            bond
            for bond in BONDS.values()
            if abs(bond.vector + moves[bond.target] - moves[bond.source]).max() == 1
            and _is_pairwise(bond, translation)
        ]
        pairing, couplings = (
            tuple(bond.name for bond in bonds) for bonds in (members[0], compatible)
        )
        classes.append(OperatorClass(pairing, len(members), couplings, _spread(compatible)))
    return classes


def _spread(bonds: list[Bond]) -> str:
    """How far the bonds lead: the rank of the translations that walks along them can reach."""
    rank = 0
    for start in range(4):
        reached, loops = {start: np.zeros(2)}, [np.zeros(2)]
        # Four passes over the bonds reach all four kinds of site.
        for bond in bonds * 4:
            for here, there, sense in (
                (bond.source, bond.target, 1),
                (bond.target, bond.source, -1),
            ):
                if here in reached:
                    arrival = reached[here] + sense * np.array(bond.vector)
                    loops.append(arrival - reached.setdefault(there, arrival))
        rank = max(rank, int(np.linalg.matrix_rank(np.array(loops))))
    return _SPREADS[rank]


def pseudo_spin_site(site: str) -> tuple[int, int, int]:
    """(m, n, spin) of a site. Spin 0 (red) lies at m·(1, −1) + n·(1, 1), spin 1 to its right."""
    if (parsed := parse_site(site)) is None:
        raise InputError(f"{shown(site)} is no lattice site, so it has no pseudo-spin.")
    kind, i, j = parsed
    spin = int(KINDS[kind] in "BD")
    x, y = 2 * i + OFFSETS[kind][0] - spin, 2 * j + OFFSETS[kind][1]
    return (x - y) // 2, (x + y) // 2, spin
