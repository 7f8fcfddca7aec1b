"""Which way each kind of site moves in a step, so that it stays clear of all but its partner."""

import cmath
import math
from functools import lru_cache
from itertools import product

import numpy as np

from ..model.lattice import KINDS, OFFSETS, Bond

_COMPASS = tuple(cmath.exp(1j * math.pi * n / 4) for n in range(8))
_TYPICAL_TWIST_RAD = 0.5
_CELLS = np.array([2 * complex(i, j) for i in range(-2, 3) for j in range(-2, 3)])


def bond_direction(bond: Bond) -> complex:
    """The unit vector x + iy from a bond's source to its target."""
    return complex(*bond.vector) / math.hypot(*bond.vector)


@lru_cache(maxsize=512)
def clearest_ways(
    bonds: tuple[Bond, ...], kinds: str, reach_pitches: float
) -> tuple[dict[Bond, int], dict[int, complex]]:
    """The twist sense (±1) for each bond, and a direction for each kind of site in no bond."""
    coupled = {kind for bond in bonds for kind in (bond.source, bond.target)}
    idle = [KINDS.index(kind) for kind in kinds if KINDS.index(kind) not in coupled]
    options = [
        (dict(zip(bonds, senses, strict=True)), dict(zip(idle, ways, strict=True)))
        for senses in product((1, -1), repeat=len(bonds))
        for ways in product(_COMPASS, repeat=len(idle))
    ]
    # Rounding makes the choice among equally good options the same on every machine.
    return min(options, key=lambda option: round(_crowding(option[0], option[1], reach_pitches), 9))


def _crowding(senses: dict[Bond, int], idle: dict[int, complex], reach_pitches: float) -> float:
    """A stand-in for the stray coupling in the bulk, half way through the bend and at its end."""
    moves = list(idle.items())
    partners = {}
    for (bond, sense), twist in product(senses.items(), (0, _TYPICAL_TWIST_RAD)):
        direction = bond_direction(bond) * cmath.exp(1j * sense * twist)
        moves += [(bond.source, direction), (bond.target, -direction)]
        partners[bond.source] = complex(*bond.vector)
        partners[bond.target] = -complex(*bond.vector)
    total = 0.0
    for (kind, way), (other, other_way) in product(moves, repeat=2):
        at_rest = _CELLS + complex(*OFFSETS[other]) - complex(*OFFSETS[kind])
        strangers = at_rest[(at_rest != 0) & (at_rest != partners.get(kind, 0))]
        moved = strangers + (other_way - way) * reach_pitches * np.array([[0.5], [1.0]])
        total += float(np.exp(-12 * abs(moved)).sum())
    return math.log(total)
