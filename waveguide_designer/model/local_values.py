"""Values that are given by kind of site, by single site, or by pair of sites.

A kind is a sublattice, such as all A sites. A site gets the sum of its kind's value and its own,
while a pair's value replaces that of its bond.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import InputError, expect, shown
from .lattice import Lattice, Pairs

# [site, site, value]
PairValue = Sequence[Any]


def sites_named(lattice: Lattice, key: str) -> tuple[str, Ints]:
    """The proper spelling of a kind or a site, and the numbers of the sites that it names."""
    kind = lattice.cell.find_kind(key)
    if kind is None or not lattice.cell.dimension:
        return lattice.name_of(key), np.array([lattice.index(key)])
    return lattice.cell.kinds[kind], np.flatnonzero(lattice.site_kinds == kind)


class BySite:
    """Values by kind or by site. A site gets the sum of its kind's and its own."""

    def __init__(self, lattice: Lattice, given: Mapping[str, Any]) -> None:
        expect(given, Mapping, "{kind or site: value}")
        self.values: dict[str, Any] = {}
        sites = [np.zeros(0, dtype=int)]
        for key, value in given.items():
            name, numbers = sites_named(lattice, key)
            if name in self.values:
                raise InputError(f"{shown(name)} is given twice. Keep one.")
            self.values[name] = value
            sites.append(numbers)
        self._sites, self._count = np.concatenate(sites), len(lattice)
        self._keys = np.repeat(np.arange(len(given)), [len(each) for each in sites[1:]])

    def spread(self, rows: Floats) -> Floats:
        """From [row, key] to [row, site]."""
        spread = [np.bincount(self._sites, row[self._keys], self._count) for row in rows]
        return np.array(spread, dtype=float).reshape(len(rows), self._count)


def checked_pairs(entries: object) -> list[tuple[str, str, Any]]:
    """Each entry as (site, site, value). The sites are not looked up yet."""
    listed: list[Any] = list(entries) if isinstance(entries, list | tuple) else [entries]
    for entry in listed:
        if not isinstance(entry, list | tuple) or len(entry) != 3:
            raise InputError(
                f'{shown(entry)} is no pair with a value. Write a list of them, as [["A_3", '
                '"B_3", 0.1]].'
            )
    return [(str(a), str(b), value) for a, b, value in listed]


class FoundPair(NamedTuple):
    """The bond and the source of a pair, by number, and whether it was named target first."""

    bond: int
    source: int
    backward: bool


def find_pairs(lattice: Lattice, entries: Iterable[PairValue]) -> list[FoundPair]:
    """The bond behind each (site, site, …). Sites that no bond joins are refused."""
    if not (entries := list(entries)):
        return []
    bonds = {
        (bond.source, bond.target, *bond.cell_shift): number
        for number, bond in enumerate(lattice.cell.bonds.values())
    }
    kinds, cells = lattice.site_kinds, lattice.site_cells
    found: dict[tuple[int, int], FoundPair] = {}
    for first, second, *_ in entries:
        a, b = lattice.index(first), lattice.index(second)
        for source, target in (a, b), (b, a):
            key = kinds[source], kinds[target], *(cells[target] - cells[source]).tolist()
            if key in bonds:
                break
        else:
            raise InputError(
                f"no bond joins {first} and {second}. {_partners(lattice, a)} For another pair, "
                "add its bond to the cell."
            )
        if (bonds[key], source) in found:
            raise InputError(f"the pair {first}, {second} is given twice. Keep one.")
        found[bonds[key], source] = FoundPair(bonds[key], source, source != a)
    return list(found.values())


def places_in(pairs: Pairs, found: Sequence[FoundPair]) -> Ints:
    """Where each of `found` stands among `pairs`, which run bond by bond and source by source."""
    # Bond and source are packed into one sorted number, so that a binary search finds each pair.
    wanted = np.array([(each.bond << 32) + each.source for each in found], dtype=np.int64)
    return np.searchsorted((pairs.bonds.astype(np.int64) << 32) + pairs.sources, wanted)


def _partners(lattice: Lattice, site: int) -> str:
    """A sentence that lists the sites to which a site has bonds."""
    touching = (
        b for b in lattice.cell.bonds.values() if lattice.site_kinds[site] in (b.source, b.target)
    )
    ends = (side for a, b in map(lattice.pairs, touching) for side in (b[a == site], a[b == site]))
    names = [lattice.sites[n] for side in ends for n in side.tolist()]
    return f"{lattice.sites[site]} has bonds to {', '.join(names[:12]) or 'no site'}."


def refuse_gain(name: str, loss: float) -> None:
    """Refuse a negative loss."""
    if loss < 0:
        raise InputError(
            f"{name} is {loss:g}, which is gain, and glass can only lose light. Add the same loss "
            "to every site until none is negative: that changes only the total power."
        )
