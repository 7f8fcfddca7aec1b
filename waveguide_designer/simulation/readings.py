"""Figures read off a pattern of light: its pseudo-spin, and its transport along the edge.

On the four-site lattice the sites A and C are called red, and B and D blue. A red site and its blue
neighbour act as the two states of a spin. For the transport, each site of the edge has a place
along it, and the result is the median place of the light, counted from the launch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import InputError, located, shown
from ..model.edge import edges_of
from ..model.lattice import Lattice
from ..model.launch import Launch
from ..model.paper.cell import FOUR_SITE
from ..model.paper.construction import pseudo_spin_site
from .launch import launch_amplitudes
from .prediction import Prediction
from .sites import lattice_of, site_numbers

if TYPE_CHECKING:
    from ..layout.layout import Layout

# A smaller displacement is reported as none.
_LEAST_MOVE_CELLS = 0.05
# With less light than this on the edge, a direction would be that of noise or stray light.
_LEAST_SHARE = 1e-3
# A deeper launch has no place on the edge to count from.
_DEEPEST_LAUNCH_CELLS = 1.7
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class PseudoSpin:
    """Light on the four-site lattice, with red sites read as spin up and blue ones as spin down.

    Attributes
    ----------
    centres : ndarray
        (m, n) of each red site and the blue one to its right. The red one lies at m·(1, −1) + n·(1,
        1), in pitches.
    power : ndarray
        The share of the launched power, indexed [launch, time, centre].
    spin : ndarray
        (⟨σx⟩, ⟨σy⟩, ⟨σz⟩) times `power`, along a further axis.
    """

    centres: Ints
    power: Floats
    spin: Floats


def pseudo_spin(prediction: Prediction) -> PseudoSpin:
    """Read the red and blue sites of the four-site lattice as spin up and down.

    Parameters
    ----------
    prediction : Prediction
        Of any model. On a chip, tracked signs change σx and σy, but not σz.

    Returns
    -------
    PseudoSpin
    """
    if (lattice := lattice_of(prediction.geometry)) and lattice.cell != FOUR_SITE:
        raise InputError(
            f"pseudo-spin belongs to the four-site cell, and not to {shown(lattice.cell.name)}."
        )
    places = np.array([pseudo_spin_site(site) for site in prediction.sites])
    centres, numbers = np.unique(places[:, :2], axis=0, return_inverse=True)
    spinors = np.zeros((2, *prediction.amplitude.shape[:2], len(centres)), dtype=complex)
    spinors[places[:, 2], :, :, numbers] = np.moveaxis(prediction.amplitude, 2, 0)
    (up, down), mixed = abs(spinors) ** 2, 2 * spinors[0].conj() * spinors[1]
    return PseudoSpin(centres, up + down, np.stack([mixed.real, mixed.imag, up - down], axis=-1))


@dataclass(frozen=True)
class EdgeTransport:
    """How much light is on the edge, and how far it has gone along it.

    Attributes
    ----------
    edge_share : float
        The share of the guided light on the edge that is nearest to the launch.
    displacement_cells : float
        That light's median distance from the launch, in cells along the edge. It is positive
        counterclockwise as seen facing the output, and light that went more than half way round
        counts as having gone the other way. On a chain or a single row of cells it is the median
        of all light, positive to the right or upward. It is 0 for a launch two or more cells
        inside the edge, and with under 0.1 % of the light on the edge.
    senses : tuple of str
        The words for a positive and for a negative displacement.
    centre_of_mass_cells : float
        How far the centre of all guided light has moved along the first lattice vector, in cells.
        A pump is judged by this. In a network it is the distance along x, in pitches.
    centre_of_mass_pitches : (float, float)
        The same move in x and y.
    """

    edge_share: float
    displacement_cells: float
    senses: tuple[str, str] = ("counterclockwise", "clockwise")
    centre_of_mass_cells: float = 0.0
    centre_of_mass_pitches: tuple[float, float] = (0.0, 0.0)

    @property
    def direction(self) -> str:
        """One of the `senses`, or "none"."""
        if abs(self.displacement_cells) < _LEAST_MOVE_CELLS:
            return "none"
        return self.senses[self.displacement_cells < 0]

    def __str__(self) -> str:
        moved = (
            "not moved"
            if self.direction == "none"
            else f"{abs(self.displacement_cells):.2f} cells {self.direction}"
        )
        centre = self.centre_of_mass_cells
        if (
            self.senses[0] != "counterclockwise"
            and abs(abs(centre) - abs(self.displacement_cells)) > 0.005
        ):
            moved += f", centre of mass {centre:+z.2f} cells"
        return f"{self.edge_share:.1%} on the edge, {moved}"


class EdgeRing:
    """Reads edge transport from patterns of light on the sites of one lattice or layout."""

    def __init__(self, geometry: "Lattice | Layout") -> None:
        if (lattice := lattice_of(geometry)) is None:
            raise InputError(
                f"{shown(geometry.sites[0])} is no lattice site, so there is no edge. Use the "
                "layout of one array, together with its design."
            )
        self._geometry, self._lattice, self._edges = geometry, lattice, edges_of(lattice)
        self._numbers = site_numbers(lattice, geometry.sites)
        self._to_cells = np.linalg.pinv(lattice.cell.vectors)
        # A study asks about the same few launches for each of its chips.
        self._launched = lru_cache(maxsize=64)(self._light_of)

    def _light_of(self, launch: Launch) -> Floats:
        sites = self._lattice if isinstance(launch.amplitudes, Mapping) else self._geometry
        with located(f"edge transport from {shown(launch.name)}"):
            light = abs(launch_amplitudes(launch, sites, times=1)[1][0]) ** 2
        return light if sites is self._lattice else self._on_lattice(light)

    def transport(self, intensity: Floats, launch: Launch | str) -> EdgeTransport:
        """The transport of one pattern, by site of the geometry, from a launch or a site."""
        launch, lattice = Launch(launch) if isinstance(launch, str) else launch, self._lattice
        before, light = self._launched(launch), self._on_lattice(intensity)
        start = int(before.argmax())
        share, cells = self._along_edge(light, start, intensity.sum())
        if cells and launch.site is None:
            cells -= self._along_edge(before, start, 1)[1]
        x, y = moved = (light / max(light.sum(), 1e-300) - before) @ lattice.positions
        along = (moved @ self._to_cells)[0] if lattice.cell.dimension else x
        return EdgeTransport(share, cells, self._edges.senses, float(along), (float(x), float(y)))

    def _on_lattice(self, intensity: Floats) -> Floats:
        return np.bincount(self._numbers + 1, intensity, len(self._lattice) + 1)[1:].astype(float)

    def _along_edge(self, light: Floats, start: int, total: float) -> tuple[float, float]:
        """The share on the edge that is nearest to the site `start`, and its median from there."""
        edges = self._edges
        on_edge = light * (edges.on_edge & (edges.loop == edges.loop[start]))
        moves = edges.place_cells - edges.place_cells[start]
        around, counted = edges.around_cells[edges.loop[start]], light
        if np.isfinite(around):
            # Light exactly opposite the launch counts half for each sense.
            ahead, behind = (
                (sense * moves + around / 2) % around - around / 2 for sense in (1, -1)
            )
            moves, counted = np.append(ahead, -behind), np.tile(on_edge / 2, 2)
        lit = counted.sum() > _LEAST_SHARE * total
        lit &= edges.depth_cells[start] < _DEEPEST_LAUNCH_CELLS
        return float(on_edge.sum() / total), _median(moves, counted) if lit else 0.0


def _median(cells: Floats, weights: Floats) -> float:
    """The median, with each site's light spread over one cell so that the result is continuous.

    A mean would be pulled about by the little light that crossed the bulk to the far edge.
    """
    ends, numbers = np.unique(np.append(cells - 0.5, cells + 0.5), return_inverse=True)
    density = np.cumsum(np.bincount(numbers, np.append(weights, -weights))) / weights.sum()
    reached = np.append(0, np.cumsum(density[:-1].clip(min=0) * np.diff(ends)))
    # Two equal halves with darkness between have their median in the middle of the darkness.
    return float(np.interp([0.5 - _ROUNDING, 0.5 + _ROUNDING], reached, ends).mean())


def edge_transport(prediction: Prediction, launch: int | str = 0) -> EdgeTransport:
    """How much light is on the edge at the output, and how far it has gone along it.

    A site is on the edge if its copy in a neighbouring cell is absent, so cuts and rows of
    vacancies make edges too.

    Parameters
    ----------
    prediction : Prediction
        Of any model.
    launch : int or str
        One of its launches, by number or name. A superposition counts from its own median.

    Returns
    -------
    EdgeTransport

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> run = wd.simulate_ideal(wd.preset("anomalous"), wd.Lattice(6, 4), "A_1_0", periods=3)
    >>> print(wd.edge_transport(run))
    100.0% on the edge, 3.00 cells counterclockwise
    """
    number = prediction.launch_index(launch)
    ring = EdgeRing(prediction.geometry)
    return ring.transport(prediction.intensity[number, -1], prediction.inputs[number])
