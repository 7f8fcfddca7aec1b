"""The couplings that an array has as it is placed, those that nobody asked for included.

Besides the direct rate C of each pair, modes that overlap by S couple through their common
neighbours: Löwdin orthogonalisation adds −(S C + C S) / 2, to first order in S.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...base.arrays import Complexes, Floats, Ints
from ...glass.process import Process, gains_of
from ...glass.terms import overlap_per_rate_mm
from ...layout.neighbours import near_points
from ...model.array import WaveguideArray
from ...model.lattice import Lattice
from .placement import gaps_for, written_detunings

# The weakest coupling that is listed, as a share of the strongest bond at either of its sites.
_LISTED = 1e-3
# Two rings of neighbours on any lattice. Further waveguides are screened by these.
_MOST_NEIGHBOURS = 24
# Who is near whom changes slowly, so it is looked up at only so many z.
_STATIONS_SEARCHED = 9


@dataclass(frozen=True)
class DrawnCoupling:
    """Pairs of waveguides that couple alike, at the z where they couple most.

    Attributes
    ----------
    bond : str or None
        The bond's name, or None for a coupling that nobody asked for.
    site_a, site_b : str
        One such pair.
    pairs : int
        How many the array has.
    z_mm, gap_um, angle_deg : float
    asked_per_mm : float
    drawn_per_mm : float
        What the law gives at that gap and angle.
    indirect_per_mm : float
        What comes on top because both modes overlap with those of common neighbours. It is
        negative, or 0 in a process that does not know the overlap.
    share : float
        The size of the two together, over the rate of the strongest bond at either site.
    """

    bond: str | None
    site_a: str
    site_b: str
    pairs: int
    z_mm: float
    gap_um: float
    angle_deg: float
    asked_per_mm: float
    drawn_per_mm: float
    indirect_per_mm: float
    share: float

    def __str__(self) -> str:
        return (
            f"{self.site_a} and {self.site_b} couple by "
            f"{self.drawn_per_mm + self.indirect_per_mm:.3g}/mm at {self.gap_um:.3g} µm, "
            f"{self.share:.1%} of their strongest bond"
        )


class _Group(NamedTuple):
    """So many `pairs` are alike, and `a` and `b` are one of them."""

    bond: str | None
    a: int
    b: int
    pairs: int
    asked_per_mm: Floats


def drawn_couplings(
    array: WaveguideArray, process: Process, z_mm: Floats, positions: Complexes
) -> tuple[DrawnCoupling, ...]:
    """The bonds and then the other couplings, for sites at `positions` [z, site] in µm."""
    lattice, strongest_at = array.lattice, np.zeros(len(array.lattice))
    groups, bonded = [], []
    for bond, rates in zip(lattice.cell.bonds.values(), array.couplings_at(z_mm).T, strict=True):
        a, b = lattice.pairs(bond)
        if len(a) and rates.any():
            groups.append(_Group(bond.name, a[0], b[0], len(a), rates))
            np.maximum.at(strongest_at, np.append(a, b), rates.max())
            bonded.append(np.sort(np.column_stack([a, b]), axis=1))
    if not groups:
        return ()
    bonds = np.vstack(bonded)
    near = _near_pairs(positions, bonds, _LISTED * strongest_at[strongest_at > 0].min(), process)
    others = near[~np.isin(near @ (len(lattice), 1), bonds @ (len(lattice), 1))]
    groups += _alike(others, lattice, 0 * z_mm)

    a, b = np.array([(group.a, group.b) for group in groups]).T
    separations, detunings = (
        positions[:, b] - positions[:, a],
        written_detunings(array, process, z_mm),
    )
    drawn = process.pair_rates(separations, 0j, (detunings[:, a] + detunings[:, b]) / 2)[0]
    near = near[np.isin(near, np.append(a, b)).any(axis=1)]
    indirect = np.array([_indirect_per_mm(places, near, a, b, process) for places in positions])
    local = np.maximum(strongest_at[a], strongest_at[b])
    shares = (abs(drawn + indirect) / np.where(local > 0, local, strongest_at.max())).round(9)
    couplings = [
        DrawnCoupling(
            bond=group.bond,
            site_a=lattice.sites[group.a],
            site_b=lattice.sites[group.b],
            pairs=group.pairs,
            z_mm=float(z_mm[at]),
            gap_um=float(abs(separations[at, n])),
            angle_deg=round(float(np.angle(separations[at, n], deg=True)), 6),
            asked_per_mm=float(group.asked_per_mm[at]),
            drawn_per_mm=float(drawn[at, n]),
            indirect_per_mm=float(indirect[at, n]),
            share=float(shares[at, n]),
        )
        for n, (group, at) in enumerate(zip(groups, shares.argmax(axis=0), strict=True))
        if group.bond or shares[at, n] >= _LISTED
    ]
    return tuple(sorted(couplings, key=lambda c: -c.share if c.bond is None else -np.inf))


def _near_pairs(positions: Complexes, bonds: Ints, rate_per_mm: float, process: Process) -> Ints:
    """Rows (a, b), a < b: bonds, pairs that may reach the rate, and those two bonds apart."""
    reach_um = gaps_for(np.array(rate_per_mm), np.exp(0.25j * np.pi * np.arange(3)), process).max()
    graph = _symmetric(np.ones(len(bonds)), bonds, positions.shape[1])
    found = [bonds, np.column_stack(sparse.triu(graph @ graph, 1).nonzero())]
    for places in _searched_stations(positions):
        near = near_points(places, places, reach_um, _MOST_NEIGHBOURS)
        found.append(np.sort(np.column_stack(near), axis=1))
    return np.unique(np.vstack(found), axis=0)


def _searched_stations(positions: Complexes) -> Complexes:
    return positions[:: math.ceil(len(positions) / _STATIONS_SEARCHED)]


def _alike(pairs: Ints, lattice: Lattice, asked_per_mm: Floats) -> list[_Group]:
    """One group for each two kinds of site and shift of cell between them."""
    shifts = np.diff(lattice.site_cells[pairs], axis=1)[:, 0]
    likeness = np.hstack([lattice.site_kinds[pairs], shifts])
    _, firsts, counts = np.unique(likeness, axis=0, return_index=True, return_counts=True)
    return [
        _Group(None, a, b, count, asked_per_mm)
        for (a, b), count in zip(pairs[firsts].tolist(), counts.tolist(), strict=True)
    ]


def overlap_rate_per_mm(positions: Complexes, process: Process) -> float:
    """How fast the overlap of the modes shifts phases, for `positions` [z, site] in µm.

    It is the largest overlap of a pair, times the largest sum of the couplings at one site.
    """
    sizes = []
    for places in _searched_stations(positions):
        a, b = near_points(places, places, np.inf, _MOST_NEIGHBOURS)
        rates, overlaps = _rates_and_overlaps(places[b] - places[a], process)
        sizes.append(overlaps.max(initial=0) * np.bincount(a, rates).max(initial=0))
    return float(np.mean(sizes))


def _rates_and_overlaps(separations: Complexes, process: Process) -> tuple[Floats, Floats]:
    rates = process.pair_rates(separations)[0]
    return rates, rates * overlap_per_rate_mm(gains_of(process), abs(separations)).clip(min=0)


def _indirect_per_mm(places: Complexes, near: Ints, a: Ints, b: Ints, process: Process) -> Floats:
    """−(S C + C S) / 2 between each a and b: what orthogonal modes add to C, first order in S."""
    terms = _rates_and_overlaps(places[near[:, 1]] - places[near[:, 0]], process)
    C, S = (_symmetric(values, near, len(places)) for values in terms)
    return np.asarray(-(S[a] * C[b] + C[a] * S[b]).sum(axis=1) / 2)


def _symmetric(values: Floats, pairs: Ints, size: int) -> sparse.csr_array:
    upper = sparse.csr_array((values, (pairs[:, 0], pairs[:, 1])), shape=(size, size))
    return sparse.csr_array(upper + upper.T)
