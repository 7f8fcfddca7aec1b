"""What a pattern of light says about the lattice: its pseudo-spin, and transport along the edge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, shown
from ..model.construction import pseudo_spin_site
from ..model.lattice import parse_site
from .prediction import Prediction


@dataclass(frozen=True, eq=False)
class PseudoSpin:
    """`spin[launch, time, centre]` is (⟨σx⟩, ⟨σy⟩, ⟨σz⟩), weighted by `power` at that centre.

    `centres` holds (m, n) of each red site and the blue one to its right.
    """

    centres: Ints
    power: Floats
    spin: Floats


def pseudo_spin(prediction: Prediction) -> PseudoSpin:
    """Read red and blue as spin up and down. Tracked signs change σx and σy, but not σz."""
    places = np.array([pseudo_spin_site(site) for site in prediction.sites])
    centres, numbers = np.unique(places[:, :2], axis=0, return_inverse=True)
    spinors = np.zeros((2, *prediction.amplitude.shape[:2], len(centres)), dtype=complex)
    spinors[places[:, 2], :, :, numbers] = np.moveaxis(prediction.amplitude, 2, 0)
    (up, down), mixed = abs(spinors) ** 2, 2 * spinors[0].conj() * spinors[1]
    return PseudoSpin(centres, up + down, np.stack([mixed.real, mixed.imag, up - down], axis=-1))


@dataclass(frozen=True)
class EdgeTransport:
    """The share of the guided light in the outermost cells, and its median way along them.

    The way counts cells from the launch, positive counterclockwise as seen facing the output.
    Light that went more than half way round counts as having gone the other way.
    """

    edge_share: float
    displacement_cells: float

    @property
    def direction(self) -> str:
        if abs(self.displacement_cells) < 0.05:
            return "none"
        return "counterclockwise" if self.displacement_cells > 0 else "clockwise"

    def __str__(self) -> str:
        way = (
            "not moved"
            if self.direction == "none"
            else f"{abs(self.displacement_cells):.2f} cells {self.direction}"
        )
        return f"{self.edge_share:.1%} on the edge, {way}"


class EdgeRing:
    """The outermost cells of a lattice, numbered counterclockwise from the bottom left."""

    def __init__(self, sites: Sequence[str]) -> None:
        parsed = [parse_site(site) for site in sites]
        if None in parsed:
            raise InputError(
                f"{shown(sites[parsed.index(None)])} is no lattice site, so there is no edge."
            )
        self._numbers = {site: number for number, site in enumerate(sites)}
        _, i, j = np.array(parsed).T
        right, top = i.max(), j.max()
        # Each site takes the place of the nearest side, so that a launch in the bulk has one too.
        depths = np.array([j, right - i, top - j, i])
        places = np.array([i, right + j, 2 * right + top - i, 2 * right + 2 * top - j])
        self._place = np.choose(depths.argmin(axis=0), places)
        self._on_edge = depths.min(axis=0) == 0
        self._around = max(2 * (right + top), 1)

    def transport(self, intensity: Floats, launch: str) -> EdgeTransport:
        """The transport of one pattern by site."""
        if launch not in self._numbers:
            raise InputError(f"edge transport needs a launch at one site, not {shown(launch)}.")
        half = self._around / 2
        way = (self._place - self._place[self._numbers[launch]] + half) % self._around - half
        edge = intensity * self._on_edge
        moved = _median(way, edge) if edge.any() else 0.0
        return EdgeTransport(float(edge.sum() / intensity.sum()), moved)


def _median(cells: Floats, weights: Floats) -> float:
    """The median, with each cell's light spread evenly over it so that the result is continuous.

    A mean would be pulled about by the little light that crossed the bulk to the far edge.
    """
    places, numbers = np.unique(cells, return_inverse=True)
    shares = np.bincount(numbers, weights) / weights.sum()
    middle = int(np.searchsorted(np.cumsum(shares), 0.5))
    return float(places[middle] - 0.5 + (0.5 - shares[:middle].sum()) / shares[middle])


def edge_transport(prediction: Prediction, launch: int | str = 0) -> EdgeTransport:
    """The edge transport at the output, for one launch at a single site."""
    number = prediction.launch_index(launch)
    ring = EdgeRing(prediction.sites)
    return ring.transport(prediction.intensity[number, -1], prediction.launches[number])
