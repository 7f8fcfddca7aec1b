"""The layout of a chip: its paths, how deep they lie, and the order in which they are written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.display import Displayed
from ..errors import InputError
from .order import writing_order
from .paths import (
    ARRAY_SEPARATOR as ARRAY_SEPARATOR,
    GRID_DIGITS as GRID_DIGITS,
    GRID_UM as GRID_UM,
    MAX_COORDINATE_UM as MAX_COORDINATE_UM,
    MAX_POINTS as MAX_POINTS,
    SPEED_DIGITS as SPEED_DIGITS,
    Paths,
    Waveguide as Waveguide,
)

if TYPE_CHECKING:
    import gdstk


@dataclass(frozen=True, eq=False, repr=False)
class Layout(Paths, Displayed):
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
        How far below the surface the highest waveguide starts. Files hold it only for a part of a
        larger chip.
    place_in_order : ndarray or None
        For a part of a larger chip, the `writing_shares` that its waveguides have there.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> pair = wd.Layout.from_paths({"a": ([0, 5000], 0, 0, 1.25), "b": ([0, 5000], 12, 0, 1.25)})
    >>> pair.sites, pair.length_mm
    (('a', 'b'), 5.0)
    """

    _plotted_by = "plot_layout"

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

    def __repr__(self) -> str:
        width, height = np.ptp(self.points[1:3], axis=1)
        return (
            f"Layout {self.name!r}: {len(self)} waveguides, {self.periods} periods, "
            f"{self.length_mm:.1f} mm × {width:.0f} µm × {height:.0f} µm, "
            f"{self.points.shape[1]:,} points"
        )

    @property
    def deepest_first(self) -> list[int]:
        """The order of writing: the beam must not pass through waveguides already written."""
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
