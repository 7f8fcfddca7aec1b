"""Waveguide paths as drawn: straight between their points, with a writing speed per segment."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats, Ints, frozen
from ..base.defaults import DEFAULT_DEPTH_UM
from ..base.display import Displayed
from ..errors import InputError, shown, suggestion
from ..model.lattice import Lattice
from ..model.site_names import folded_site

if TYPE_CHECKING:
    import gdstk

# Paths are drawn on the grid of the GDS file, so that exporting them changes nothing.
GRID_DIGITS = 3
GRID_UM = 10.0**-GRID_DIGITS
SPEED_DIGITS = 6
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
class Layout(Displayed):
    """All paths of a chip. Routers make one, and `from_paths` makes one from your own points.

    Attributes
    ----------
    sites : tuple of str
        The name of each waveguide.
    offsets : ndarray
        Waveguide n owns the columns of `points` from `offsets[n]` up to `offsets[n + 1]`.
    points : ndarray
        The rows z, x, y in µm and the writing speed in mm/s.
    period_bounds_um : ndarray
        z of the input facet, of the boundaries between periods, and of the output facet.
    name : str
        A title for files and pictures.
    marks : tuple of ndarray
        Closed outlines of labels and alignment marks, as rows (z, x) in µm.
    lattice : Lattice or None
        The lattice whose sites the waveguides are, where that is known. Files do not hold it.
    depth_um : float, default 200
        How far below the surface the highest waveguide starts. Files do not hold it either.
    place_in_order : ndarray or None
        For a part of a larger chip, the `writing_shares` that its waveguides have there.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.Layout.from_paths({"a": ([0, 5000], 0, 0, 1.25), "b": ([0, 5000], 12, 0, 1.25)})
    >>> pair.sites, pair.length_mm
    (('a', 'b'), 5.0)
    """

    sites: tuple[str, ...]
    offsets: Ints
    points: Floats
    period_bounds_um: Floats
    name: str = ""
    marks: tuple[Floats, ...] = ()
    lattice: Lattice | None = None
    depth_um: float = DEFAULT_DEPTH_UM
    place_in_order: Floats | None = None
    _plotted_by = "plot_layout"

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

    @classmethod
    def from_paths(
        cls,
        paths: Mapping[str, Sequence[ArrayLike] | Floats],
        period_ends_um: Sequence[float] = (),
        name: str = "",
    ) -> "Layout":
        """A layout from points of your own.

        Parameters
        ----------
        paths : mapping
            By name, (z_um, x_um, y_um, speed_mm_per_s). One number stands for all points.
        period_ends_um : sequence of float
            z of the period boundaries between the two facets.
        name : str
            A title for files and pictures.

        Returns
        -------
        Layout
        """
        if not paths:
            raise InputError("the layout has no waveguides. Give at least one.")
        try:
            arrays = [np.array(np.broadcast_arrays(*path), dtype=float) for path in paths.values()]
            points = np.concatenate([array.reshape(4, array.shape[1]) for array in arrays], axis=1)
        except (ValueError, IndexError):
            raise InputError("each path needs z, x, y and speed, of one length.") from None
        offsets = np.cumsum([0, *(array.shape[1] for array in arrays)])
        start, end = points[0].min(), points[0].max()
        inner = sorted({z for z in period_ends_um if start < z < end})
        return cls(tuple(paths), offsets, points, np.array([start, *inner, end]), name)

    def __len__(self) -> int:
        return len(self.sites)

    def __repr__(self) -> str:
        width, height = np.ptp(self.points[1:3], axis=1)
        return (
            f"Layout {self.name!r}: {len(self)} waveguides, {self.periods} periods, "
            f"{self.length_mm:.1f} mm × {width:.0f} µm × {height:.0f} µm, "
            f"{self.points.shape[1]:,} points"
        )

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

    @property
    def deepest_first(self) -> list[int]:
        """The order of writing: the beam must not pass through waveguides already written."""
        from .order import writing_order

        return list(writing_order(self).numbers)

    @property
    def writing_shares(self) -> Floats:
        """When each waveguide is written: 0 for the first of the chip, and 1 for the last."""
        if self.place_in_order is not None:
            return self.place_in_order
        return np.argsort(self.deepest_first) / max(len(self) - 1, 1)

    @property
    def surface_um(self) -> float:
        """y of the surface of the glass. A point lies `surface_um − y` deep."""
        return float(self.input_positions_um[:, 1].max()) + self.depth_um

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

    def shifted(self, x_um: ArrayLike = 0.0, y_um: ArrayLike = 0.0) -> "Layout":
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

    def to_gdstk(self) -> "gdstk.Library":
        """The cells of `chip.gds`, for a script that adds shapes of its own.

        Returns
        -------
        gdstk.Library
            TOP_VIEW, SIDE_VIEW and WRITING_DATA, in µm on a 1 nm grid. `read_layout` passes over
            shapes on new layers. Save it with `max_points=0`, which keeps the marks whole.

        Examples
        --------
        >>> import gdstk
        >>> import waveguide_designer as wd
        >>> library = wd.Layout.from_paths({"a": ([0, 5000], 0, 0, 1.25)}).to_gdstk()
        >>> _ = library["TOP_VIEW"].add(gdstk.rectangle((0, -500), (5000, 500), layer=200))
        >>> library.write_gds("diced.gds", max_points=0)
        >>> wd.read_layout("diced.gds").sites
        ('a',)
        """
        from .views import library_of

        return library_of(self)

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
