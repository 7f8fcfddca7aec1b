"""The couplings that an array has as it is placed, those that nobody asked for included."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..model.array import WaveguideArray
from .neighbours import near_points
from .placement import gaps_for, written_detunings
from .process import Process

# The weakest coupling that is listed, as a share of the strongest bond at either of its sites.
_LISTED = 1e-3
_MOST_NEIGHBOURS = 24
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
    asked_per_mm, drawn_per_mm : float
    share : float
        The drawn rate over that of the strongest bond at either site.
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
    share: float

    def __str__(self) -> str:
        return (
            f"{self.site_a} and {self.site_b} couple by {self.drawn_per_mm:.3g}/mm at "
            f"{self.gap_um:.3g} µm, {self.share:.1%} of their strongest bond"
        )


def drawn_couplings(
    array: WaveguideArray, process: Process, z_mm: Floats, positions: Complexes
) -> tuple[DrawnCoupling, ...]:
    """The bonds and then the other couplings, for sites at `positions` [z, site] in µm."""
    lattice, asked = array.lattice, array.couplings_at(z_mm)
    detunings = written_detunings(array, process, z_mm)
    strongest_at = np.zeros(len(lattice))
    groups: list[tuple[str | None, int, int, int, Floats]] = []
    bonded = [np.zeros((0, 2), dtype=int)]
    for bond, rates in zip(lattice.cell.bonds.values(), asked.T, strict=True):
        a, b = lattice.pairs(bond)
        if len(a) and rates.any():
            groups.append((bond.name, a[0], b[0], len(a), rates))
            np.maximum.at(strongest_at, np.append(a, b), rates.max())
            bonded.append(np.sort(np.column_stack([a, b]), axis=1))
    if not groups:
        return ()
    others = _near_pairs(positions, _LISTED * strongest_at[strongest_at > 0].min(), process)
    others = others[~np.isin(others @ (len(lattice), 1), np.vstack(bonded) @ (len(lattice), 1))]
    likeness = np.hstack(
        [lattice.site_kinds[others], np.diff(lattice.site_cells[others], axis=1)[:, 0]]
    )
    _, firsts, counts = np.unique(likeness, axis=0, return_index=True, return_counts=True)
    groups += [
        (None, first, second, count, 0 * z_mm)
        for (first, second), count in zip(others[firsts].tolist(), counts.tolist(), strict=True)
    ]

    a, b = np.array([group[1:3] for group in groups]).T
    separations = positions[:, b] - positions[:, a]
    drawn = process.pair_rates(separations, 0j, (detunings[:, a] + detunings[:, b]) / 2)[0]
    local = np.maximum(strongest_at[a], strongest_at[b])
    shares = drawn.max(axis=0) / np.where(local > 0, local, strongest_at.max())
    couplings = [
        DrawnCoupling(
            name,
            lattice.sites[a[n]],
            lattice.sites[b[n]],
            int(count),
            float(z_mm[at]),
            float(abs(separations[at, n])),
            float(np.angle(separations[at, n], deg=True)),
            float(rates[at]),
            float(drawn[at, n]),
            float(shares[n]),
        )
        for n, ((name, _, _, count, rates), at) in enumerate(
            zip(groups, drawn.round(12).argmax(axis=0), strict=True)
        )
        if name or shares[n] >= _LISTED
    ]
    return tuple(sorted(couplings, key=lambda c: -round(c.share, 9) if c.bond is None else -np.inf))


def _near_pairs(positions: Complexes, rate_per_mm: float, process: Process) -> Ints:
    """Rows (a, b), a < b, of the sites that may couple by `rate_per_mm` or more somewhere."""
    reach_um = gaps_for(np.array(rate_per_mm), np.exp(0.25j * np.pi * np.arange(3)), process).max()
    found = []
    for places in positions[:: math.ceil(len(positions) / _STATIONS_SEARCHED)]:
        near = near_points(places, places, reach_um, _MOST_NEIGHBOURS)
        found.append(np.sort(np.column_stack(near), axis=1))
    return np.unique(np.vstack(found), axis=0)
