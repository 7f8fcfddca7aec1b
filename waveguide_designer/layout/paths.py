"""Waveguide paths: straight between their points, with a writing speed for each segment.

The points of all waveguides stand in one array, one path after the other, so that a chip of ten
thousand waveguides is still one numpy operation. `layout.Layout` adds what is worked out from these
paths by other modules: the order of writing, and the cells of a GDS file.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, Ints, frozen
from ..base.defaults import DEFAULT_DEPTH_UM
from ..errors import InputError, shown, suggestion
from ..model.lattice import Lattice
from ..model.site_names import folded_site

# Paths are drawn on the grid of the GDS file, so that exporting them changes nothing.
GRID_DIGITS = 3
GRID_UM = 10.0**-GRID_DIGITS
SPEED_DIGITS = 6
# Places that differ by less are the same point of the grid.
_ROUNDING_UM = GRID_UM / 2
# About 1.3 GB of points, and 100 m. Anything beyond is a mistake in the units.
MAX_POINTS = 40_000_000
MAX_COORDINATE_UM = 1e8
# In a sample of several arrays, waveguides are named "array.site".
ARRAY_SEPARATOR = "."


class Waveguide(NamedTuple):
    """One path, straight between its points.

    Attributes
    ----------
    z_um, x_um, y_um : ndarray
        Its points: along the light, sideways, and upwards.
    speed_mm_per_s : ndarray
        The writing speed of the segment that ends at each point.
    """

    z_um: Floats
    x_um: Floats
    y_um: Floats
    speed_mm_per_s: Floats

    def position_at(self, z_um: ArrayLike) -> Floats:
        """Where the waveguide is at some z. Beyond its ends it stays in place.

        Parameters
        ----------
        z_um : array_like
            Distances from the input facet, in µm.

        Returns
        -------
        ndarray
            (x, y) in µm, along a last axis.
        """
        z = np.asarray(z_um, dtype=float)
        return np.stack([np.interp(z, self.z_um, axis) for axis in (self.x_um, self.y_um)], -1)


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """The data and the geometry of a `Layout`, which describes the attributes."""

    sites: tuple[str, ...]
    offsets: Ints
    points: Floats
    period_bounds_um: Floats
    name: str = ""
    marks: tuple[Floats, ...] = ()
    lattice: Lattice | None = None
    depth_um: float = DEFAULT_DEPTH_UM
    place_in_order: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.ascontiguousarray(self.points, dtype=float))
        for array in (self.offsets, self.points, self.period_bounds_um):
            frozen(array)
        if len(set(self.sites)) < len(self.sites):
            raise InputError("two waveguides have the same name. Give each its own.")
        if (short := np.flatnonzero(np.diff(self.offsets) < 2)).size:
            raise InputError(f"waveguide {shown(self.sites[short[0]])} needs at least two points.")
        backward = np.append(False, self.points[0, 1:] <= self.points[0, :-1])
        backward[self.offsets[:-1]] = False
        wild = np.zeros_like(backward)
        for row in self.points:
            wild |= ~((row > -MAX_COORDINATE_UM) & (row < MAX_COORDINATE_UM))
        for faulty, rule in (
            (wild, f"Values must be finite and below {MAX_COORDINATE_UM:g}."),
            (backward, "z must rise from each point to the next."),
            (self.points[3] <= 0, "The writing speed must be positive."),
        ):
            if faulty.any():
                point = int(faulty.argmax())
                site = self.sites[int(np.searchsorted(self.offsets, point, side="right")) - 1]
                values = ", ".join(f"{value:.9g}" for value in self.points[:, point])
                raise InputError(
                    f"waveguide {shown(site)} has (z, x, y, speed) = ({values}). {rule}"
                )

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def periods(self) -> int:
        """The number of periods between the facets."""
        return len(self.period_bounds_um) - 1

    @property
    def length_mm(self) -> float:
        """The length from facet to facet."""
        return float(self.period_bounds_um[-1] - self.period_bounds_um[0]) / 1000

    @property
    def input_positions_um(self) -> Floats:
        """(x, y) where each waveguide starts."""
        return self.points[1:3, self.offsets[:-1]].T

    @property
    def output_positions_um(self) -> Floats:
        """(x, y) where each waveguide ends."""
        return self.points[1:3, self.offsets[1:] - 1].T

    @property
    def rows(self) -> Ints:
        """The row of each waveguide, counted from 0 at the deepest."""
        return np.unique(self.input_positions_um[:, 1].round(GRID_DIGITS), return_inverse=True)[1]

    @cached_property
    def fingerprint(self) -> str:
        """A short text that tells this chip from others. Every file of the chip gives the same."""
        digest = hashlib.sha256()
        for site in sorted(self.sites):
            steps = np.array(self.path(site)) * 10.0 ** np.c_[[*[GRID_DIGITS] * 3, SPEED_DIGITS]]
            digest.update(site.encode() + np.rint(steps).astype("<i8").tobytes())
        # The letter keeps a spreadsheet from taking it for a number.
        return f"c{digest.hexdigest()[:11]}"

    @cached_property
    def _numbers(self) -> dict[str, int]:
        spellings = folded_site, str.casefold, str
        return {spelt(site): n for spelt in spellings for n, site in enumerate(self.sites)}

    def index(self, site: str) -> int:
        """The number of a waveguide.

        Parameters
        ----------
        site : str
            Its name, in any letter case.

        Returns
        -------
        int
            Its place in `sites`.
        """
        for spelling in (site, str(site).strip().casefold(), folded_site(site)):
            if spelling in self._numbers:
                return self._numbers[spelling]
        raise InputError(
            f"the layout has no waveguide {shown(site)}. {suggestion(site, self.sites)}"
        )

    def path(self, site: str | int) -> Waveguide:
        """The path of one waveguide.

        Parameters
        ----------
        site : str or int
            Its name or number.

        Returns
        -------
        Waveguide
            Its points and writing speeds.
        """
        number = self.index(site) if isinstance(site, str) else site
        return Waveguide(*self.points[:, self.offsets[number] : self.offsets[number + 1]])

    def paths(self) -> Iterator[tuple[str, Waveguide]]:
        """Every waveguide with its name."""
        return ((site, self.path(number)) for number, site in enumerate(self.sites))

    def name_of(self, site: str) -> str:
        """A waveguide's name as it is spelt in `sites`.

        Parameters
        ----------
        site : str
            The name in any letter case.

        Returns
        -------
        str
            The entry of `sites`.
        """
        return self.sites[self.index(site)]

    def present_at(self, z_um: ArrayLike, numbers: ArrayLike | None = None) -> Bools:
        """Which waveguides there are at some z. One may start or end inside the glass.

        Parameters
        ----------
        z_um : array_like
            Distances from the input facet, in µm. A waveguide is present at both of its ends.
        numbers : array_like of int, optional
            The waveguides to ask about. By default all.

        Returns
        -------
        ndarray of bool
            The waveguides along the first axis, and then the axes of `z_um`.
        """
        chosen = slice(None) if numbers is None else np.asarray(numbers)
        z_of_points = self.points[0]
        starts_um = z_of_points[self.offsets[:-1][chosen]] - _ROUNDING_UM
        ends_um = z_of_points[self.offsets[1:][chosen] - 1] + _ROUNDING_UM
        z = np.asarray(z_um)
        return np.asarray(np.less_equal.outer(starts_um, z) & np.greater_equal.outer(ends_um, z))

    def shifted(self, x_um: ArrayLike = 0.0, y_um: ArrayLike = 0.0) -> Self:
        """Move the waveguides sideways.

        Parameters
        ----------
        x_um, y_um : array_like
            Offsets in µm: one for all waveguides, or one for each.

        Returns
        -------
        Layout
            The moved copy.
        """
        points = self.points.copy()
        for row, shift in ((1, x_um), (2, y_um)):
            points[row] += np.repeat(np.broadcast_to(shift, len(self)), np.diff(self.offsets))
        return replace(self, points=points)

    def z_at(self, times: Floats) -> Floats:
        """Where along the chip some times of the drive lie.

        Parameters
        ----------
        times : ndarray
            In periods.

        Returns
        -------
        ndarray
            z in µm.
        """
        return np.interp(times, np.arange(self.periods + 1), self.period_bounds_um)
