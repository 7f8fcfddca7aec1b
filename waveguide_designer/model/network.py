"""Places for the sites of a network that is given by its bonds alone.

The places minimise the stress Σ (d − n)² / n² over all pairs of sites, where d is their distance
and n the number of bonds between them. Classical multidimensional scaling gives a start, and
stress majorisation (SMACOF) improves it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .cell import Cell

# The method needs dense matrices over all pairs of sites.
MAX_UNPLACED_SITES = 500
# The stress falls with every round, and the picture has settled long before this many.
_MOST_ROUNDS = 300


def network_of(bonds: Mapping[str, Sequence[Any]], name: str = "custom") -> Cell:
    """A network with the sites that `bonds` name, drawn with each bond about one pitch long."""
    from scipy.sparse.csgraph import shortest_path

    listed = (ends for ends in bonds.values() if isinstance(ends, list | tuple))
    names = {str(end).casefold(): str(end) for ends in listed for end in ends[:2]}
    if len(names) > MAX_UNPLACED_SITES:
        raise InputError(
            f"the bonds name {len(names):,} sites, but the limit for sites without places is "
            f"{MAX_UNPLACED_SITES}. Give each site its x and y."
        )
    in_a_row = Cell((), {site: (n, 0) for n, site in enumerate(names.values())}, bonds)
    linked = np.zeros((len(names), len(names)))
    for bond in in_a_row.bonds.values():
        linked[bond.source, bond.target] = 1
    steps = shortest_path(linked, directed=False)
    # Parts that no bond joins are set a little further apart than any joined sites.
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() + 2
    centred = np.eye(len(steps)) - 1 / len(steps)
    values, vectors = np.linalg.eigh(-centred @ steps**2 @ centred / 2)
    places = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(min=0))
    if values[-2] > 1e-9 * values[-1]:
        # Sites with the same neighbours start at one point, and only noise parts them.
        places += np.random.default_rng(0).normal(0, 0.01, places.shape)
    weights = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_MOST_ROUNDS):
        stiffness = (
            weights * steps / np.linalg.norm(places[:, None] - places, axis=-1).clip(min=1e-9)
        )
        places = solver @ (stiffness.sum(axis=1)[:, None] * places - stiffness @ places)
    ends = np.nonzero(linked)
    places /= np.median(np.linalg.norm(places[ends[0]] - places[ends[1]], axis=1))
    # An eigenvector's sign is arbitrary, so the first site off each axis settles it.
    places *= -np.sign([next((v for v in axis if abs(v) > 0.1), -1) for axis in places.T])
    return Cell((), dict(zip(names.values(), places.round(6) + 0.0, strict=True)), bonds, name)
