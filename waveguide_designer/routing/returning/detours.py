"""The direction in which each kind of site moves in a step, to stay clear of all but its partner.

A pair moves along its bond, or twists to the left or the right of it (see `coupler`). A kind of
site in no pair moves too, in one of eight directions, so that its path is as long as the others.

The choice minimises the crowding Σ exp(−distance / decay) over all neighbours that are no partners,
which stands in for their stray coupling. The method is block coordinate descent.
"""

import cmath
import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...layout.neighbours import nearest_distance, neighbours_within, places_of
from ...model.bond import SAME_PLACE, Bond
from ...model.cell import Cell

_COMPASS = np.exp(1j * np.pi * np.arange(8) / 4)
_SENSES = (1, -1)
# The true twist is not known yet, so pairs are tried untwisted and at this angle.
_TYPICAL_TWIST_RAD = 0.5
# Crowding falls by e^12 over the lattice's smallest distance.
_STEEPNESS = 12.0
# Neighbours count up to this many smallest distances away, and up to this number.
_NEGLIGIBLE_DISTANCES, _MOST_NEIGHBOURS = 3.0, 80
# A kind stays at rest only where every detour is this much more crowded.
_WORTH_RESTING = 30.0
# Each pass can only lower the crowding, and the second rarely changes anything.
_MOST_PASSES = 6


class Detours(NamedTuple):
    """The side (±1) to which each bond twists, and the unit vector of each idle kind, or 0."""

    senses: dict[Bond, int]
    directions: dict[int, complex]


def bond_direction(bond: Bond) -> complex:
    """The unit vector x + iy from a bond's source to its target."""
    return complex(*bond.vector) / bond.length


@lru_cache(maxsize=512)
def clearest_detours(
    cell: Cell, kinds: tuple[int, ...], reaches: tuple[tuple[Bond, float], ...]
) -> Detours:
    """The least crowded choice, for bonds whose ends each move by their reach in pitches.

    Each pair and each idle kind chooses together with the two that crowd it most, so the cost
    grows as the size of the cell.
    """
    bonds = [bond for bond, _ in reaches]
    coupled = {kind for bond in bonds for kind in (bond.source, bond.target)}
    idle = [kind for kind in kinds if kind not in coupled]
    tables = _crowding_tables(cell, reaches, idle)
    counts = [len(_SENSES)] * len(bonds) + [len(_COMPASS)] * len(idle)
    choices = [0] * len(counts)
    for _ in range(_MOST_PASSES):
        before = list(choices)
        for mover in range(len(counts)):
            others = sorted(set(tables[mover]) - {mover}, key=lambda o: -tables[mover][o].max())
            _choose_together(sorted([mover, *others[:2]]), tables, counts, choices)
        if choices == before:
            break
    for mover in range(len(bonds), len(counts)):
        alone = _crowding_with_others(mover, [mover], tables, choices)
        if alone[-1] * _WORTH_RESTING < alone[choices[mover]]:
            choices[mover] = len(_COMPASS)
    directions = np.append(_COMPASS, 0)[choices[len(bonds) :]].tolist()
    return Detours(
        {bond: _SENSES[choice] for bond, choice in zip(bonds, choices, strict=False)},
        dict(zip(idle, directions, strict=True)),
    )


_Tables = dict[int, dict[int, Floats]]


def _crowding_tables(
    cell: Cell, reaches: tuple[tuple[Bond, float], ...], idle: list[int]
) -> _Tables:
    """tables[a][b][i, j] is the crowding of mover a by b, if they make the choices i and j.

    The movers are the bonds and then the idle kinds. The last choice of those is to rest.
    """
    full_reach = max(reach for _, reach in reaches)
    # By kind: its mover, where its partner lies, and its shift [choice, twisted or not].
    movers, partners, shifts = {}, {}, {}
    for number, (bond, reach) in enumerate(reaches):
        twists = np.exp(1j * np.outer(_SENSES, (0, _TYPICAL_TWIST_RAD)))
        for kind, sign in ((bond.source, 1), (bond.target, -1)):
            movers[kind], partners[kind] = number, sign * complex(*bond.vector)
            shifts[kind] = sign * reach * bond_direction(bond) * twists
    for number, kind in enumerate(idle, start=len(reaches)):
        movers[kind], shifts[kind] = number, full_reach * np.append(_COMPASS, 0)[:, None]

    unit = nearest_distance(cell)
    radius = 2 * full_reach + (_NEGLIGIBLE_DISTANCES + SAME_PLACE) * unit
    near = neighbours_within(*places_of(cell), radius, _MOST_NEIGHBOURS)
    at_rest = defaultdict(list)
    for kind, other, vector in zip(
        near.kinds.tolist(), near.others.tolist(), near.vectors.tolist(), strict=True
    ):
        is_partner = cmath.isclose(vector, partners.get(kind, 0), abs_tol=SAME_PLACE / 2)
        if kind in movers and other in movers and not is_partner:
            at_rest[kind, other].append(vector)
    tables: _Tables = defaultdict(dict)
    for (kind, other), vectors in at_rest.items():
        closing = shifts[other][None, :, None, :] - shifts[kind][:, None, :, None]
        # Half way through the bend, and at its end.
        apart = np.multiply.outer(closing, (0.5, 1.0))[..., None] + vectors
        table = np.exp(-_STEEPNESS / unit * abs(apart)).sum(axis=(2, 3, 4, 5))
        a, b = movers[kind], movers[other]
        tables[a][b] = tables[a].get(b, 0) + table
        if a != b:
            tables[b][a] = tables[b].get(a, 0) + table.T
    return tables


def _crowding_with_others(
    mover: int, block: list[int], tables: _Tables, choices: list[int]
) -> Floats:
    """For each choice of `mover`, its crowding by its own copies and by those outside `block`."""
    total = np.full(len(_COMPASS) + 1, math.ulp(0))
    for other, table in tables[mover].items():
        if other == mover or other not in block:
            total[: len(table)] += table.diagonal() if other == mover else table[:, choices[other]]
    return total


def _choose_together(
    block: list[int], tables: _Tables, counts: list[int], choices: list[int]
) -> None:
    """Set the `choices` of the movers in `block` to the best of all their combinations."""
    trials = np.indices([counts[mover] for mover in block]).reshape(len(block), -1)
    total = np.zeros(trials.shape[1])
    for place, mover in enumerate(block):
        total += _crowding_with_others(mover, block, tables, choices)[trials[place]]
        for earlier, other in enumerate(block[:place]):
            if other in tables[mover]:
                total += tables[mover][other][trials[place], trials[earlier]]
    # Rounding makes the choice among equally good ones the same on every machine.
    best = trials[:, np.log(total).round(9).argmin()]
    for mover, choice in zip(block, best.tolist(), strict=True):
        choices[mover] = choice
