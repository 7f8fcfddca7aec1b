"""A finite lattice: copies of a cell, cut to an outline and less its vacancies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Bools, Floats, Ints, frozen
from ..base.display import Displayed
from ..errors import InputError, expect, shown, suggestion, whole_number
from .bond import SAME_PLACE, Bond as Bond, Point
from .cell import EVERY_KIND, Cell
from .paper.cell import FOUR_SITE
from .site_names import read_site

MAX_SITES = 1_000_000
MAX_OUTLINE_CORNERS = 1000
# Each pass over the lattice shortens a tail by one site. A longer tail is the lattice itself.
_LONGEST_DANGLING_TAIL = 100


class Pairs(NamedTuple):
    """Pairs of sites by number, and each one's bond as a place in `cell.bonds`."""

    sources: Ints
    targets: Ints
    bonds: Ints


@dataclass(frozen=True, init=False, repr=False)
class Lattice(Displayed):
    """`cells_x` × `cells_y` copies of a cell.

    Sites are named `A_i_j` on a plane lattice, `A_i` on a chain, and `A` in a network. They run
    row of cells by row of cells, and in the cell's order within a cell.

    Parameters
    ----------
    cells_x, cells_y : int
        The number of cells along the first and the second vector, or 1 where there is none.
    missing : iterable of str
        Vacancies, by name.
    kinds : sequence of str
        The kinds of site to keep. By default, all of the cell's.
    cell : Cell
        By default the four-site square lattice. See `unit_cell` for others.
    outline : sequence of (x, y), optional
        The corners of a polygon, in pitches. Only sites in it or on it are kept. `cut_lattice`
        makes the usual shapes.
    dangling : bool
        False removes sites that hang by a single bond, before the vacancies are made.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> len(wd.Lattice(6, 4))
    96
    >>> wd.Lattice(2, 1, missing=["B_0_0"], cell=wd.unit_cell("honeycomb")).sites
    ('A_0_0', 'A_1_0', 'B_1_0')
    """

    cells_x: int
    cells_y: int
    missing: tuple[str, ...]
    kinds: Sequence[str]
    cell: Cell
    outline: tuple[Point, ...] | None
    dangling: bool
    _plotted_by = "plot_array"

    def __init__(
        self,
        cells_x: int = 1,
        cells_y: int = 1,
        missing: Iterable[str] = (),
        kinds: Sequence[str] = EVERY_KIND,
        *,
        cell: Cell = FOUR_SITE,
        outline: ArrayLike | None = None,
        dangling: bool = True,
    ) -> None:
        expect(cell, Cell, "unit_cell(name) or Cell(vectors, sites, bonds)")
        self.__dict__.update(
            cell=cell,
            kinds=cell.chosen_kinds(kinds),
            cells_x=whole_number("cells_x", cells_x, 1, MAX_SITES),
            cells_y=whole_number("cells_y", cells_y, 1, MAX_SITES),
            outline=None if outline is None else checked_outline(outline),
            dangling=bool(dangling),
        )
        self._refuse_wrong_size()
        vacancies = sorted(
            {self._locate(name) for name in ([missing] if isinstance(missing, str) else missing)}
        )
        self.__dict__.update(missing=tuple(self._name(*place) for place in vacancies))
        if not len(self):
            raise InputError("no site is left. Keep at least one.")

    def _refuse_wrong_size(self) -> None:
        dimension = self.cell.dimension
        if any(count > 1 for count in (self.cells_x, self.cells_y)[dimension:]):
            raise InputError(
                f"there are {self.cells_x} × {self.cells_y} cells, but the cell has {dimension} "
                "vector(s). Give one count for each vector."
            )
        if (count := self.cells_x * self.cells_y * len(self.kinds)) > MAX_SITES:
            raise InputError(
                f"{self.cells_x} × {self.cells_y} cells hold {count:,} sites, but the limit is "
                f"{MAX_SITES:,}. Use fewer cells."
            )

    def __repr__(self) -> str:
        counts = " × ".join(map(str, (self.cells_x, self.cells_y)[: self.cell.dimension]))
        shape = f"in {counts} cells{', cut' if self.outline else ''}" if counts else "in a network"
        vacant = f", {len(self.missing)} missing" if self.missing else ""
        return f"Lattice {self.cell.name!r}: {len(self):,} sites {shape}{vacant}"

    def __len__(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        return int(np.count_nonzero(self._shape)) - len(self.missing)

    def _name(self, j: int, i: int, kind: int) -> str:
        return "_".join([self.cell.kinds[kind], *map(str, (i, j)[: self.cell.dimension])])

    def _find(self, name: object) -> tuple[int, int, int] | None:
        """(j, i, kind) that `name` spells, whether or not that site exists."""
        spelt = read_site(name, self.cell.dimension)
        if spelt is None or (kind := self.cell.find_kind(spelt[0])) is None:
            return None
        i, j, *_ = *spelt[1], 0, 0
        return j, i, kind

    def _locate(self, name: object) -> tuple[int, int, int]:
        """(j, i, kind) of a site or a vacancy. Any other name is refused."""
        place = self._find(name)
        if place and place[0] < self.cells_y and place[1] < self.cells_x and self._shape[place]:
            return place
        first, last = (self._name(*site) for site in np.argwhere(self._shape)[[0, -1]].tolist())
        if not self.cell.dimension:
            hint = suggestion(name, self.kinds) or f"Name one such as {first}."
            raise InputError(f"{shown(name)} is not a site. {hint}")
        if place is None:
            raise InputError(f"{shown(name)} is not a site. Name one by kind and cell, as {first}.")
        raise InputError(
            f"site {name} is off the lattice. Use kinds {', '.join(self.kinds)} from {first} to "
            f"{last}{', inside the outline' if self.outline else ''}."
        )

    def restricted_to(self, kinds: Sequence[str]) -> "Lattice":
        """Keep only some kinds of site.

        Parameters
        ----------
        kinds : sequence of str
            Their names.

        Returns
        -------
        Lattice
            The same cells and vacancies, without the other kinds.
        """
        kept = set(self.kinds) & set(kinds)
        if len(kept) == len(self.kinds):
            return self
        smaller = replace(self, kinds=sorted(kept), missing=())
        places = zip(self.missing, map(self._locate, self.missing), strict=True)
        return replace(smaller, missing=tuple(name for name, at in places if smaller._shape[at]))

    @cached_property
    def _shape(self) -> Bools:
        """Like `present`, before the vacancies are made."""
        kept = np.zeros(len(self.cell.kinds), dtype=bool)
        kept[self.cell.kind_numbers(self.kinds)] = True
        shape = np.tile(kept, (self.cells_y, self.cells_x, 1))
        if self.outline:
            import shapely

            polygon = shapely.Polygon(self.outline).buffer(SAME_PLACE, join_style="mitre")
            shape[shape] = shapely.contains_xy(polygon, self._places(shape))
        if not self.dangling:
            self._remove_dangling(shape)
        if not shape.any():
            raise InputError("no site is left. Use a larger outline, or keep dangling sites.")
        return frozen(shape)

    def _remove_dangling(self, shape: Bools) -> None:
        """Remove sites with under two bonds, unless their kind has just one in the bulk too."""
        bonds = self.cell.bonds_among(self.kinds)
        in_bulk = np.bincount(
            [end for bond in bonds for end in (bond.source, bond.target)], minlength=shape.shape[2]
        )
        for _ in range(_LONGEST_DANGLING_TAIL):
            counts = np.zeros(shape.shape, dtype=np.int32)
            for bond in bonds:
                i, j = bond.cell_shift
                counts[..., bond.source] += shifted(shape[..., bond.target], i, j, False)
                counts[..., bond.target] += shifted(shape[..., bond.source], -i, -j, False)
            if not (loose := shape & (counts < np.minimum(in_bulk, 2))).any():
                return
            shape &= ~loose
        raise InputError(
            "removing the dangling sites unravels the lattice. Keep them, or make it wider."
        )

    def _places(self, chosen: Bools) -> Floats:
        j, i, kind = np.nonzero(chosen)
        cells = np.column_stack([i, j])[:, : self.cell.dimension]
        return np.asarray(cells @ self.cell.vectors + self.cell.offsets[kind])

    @cached_property
    def present(self) -> Bools:
        """Which sites exist, indexed [j, i, kind]."""
        present = self._shape.copy()
        for name in self.missing:
            present[self._locate(name)] = False
        return frozen(present)

    @cached_property
    def _numbers(self) -> Ints:
        counted = np.cumsum(self.present, dtype=np.int32).reshape(self.present.shape)
        return frozen(np.where(self.present, counted - 1, -1))

    @cached_property
    def sites(self) -> tuple[str, ...]:
        """The name of each site."""
        rows, columns, kinds = (axis.tolist() for axis in np.nonzero(self.present))
        spelling = "{}" + "_{}" * self.cell.dimension
        return tuple(map(spelling.format, map(self.cell.kinds.__getitem__, kinds), columns, rows))

    @cached_property
    def site_kinds(self) -> Ints:
        """The kind of each site, as a place in `cell.kinds`."""
        return frozen(np.nonzero(self.present)[2])

    @cached_property
    def site_cells(self) -> Ints:
        """The cell (i, j) of each site."""
        return frozen(np.argwhere(self.present)[:, 1::-1])

    @property
    def site_colours(self) -> Ints:
        """The number of each site's colour in plots: 0 is red and 1 is blue."""
        return np.array(self.cell.colours)[self.site_kinds]

    @cached_property
    def positions(self) -> Floats:
        """(x, y) of each site, in pitches."""
        return frozen(self._places(self.present))

    def __contains__(self, site: object) -> bool:
        at = self._find(site)
        return bool(at and at[0] < self.cells_y and at[1] < self.cells_x and self.present[at])

    def index(self, site: str) -> int:
        """The number of a site.

        Parameters
        ----------
        site : str
            Its name, in any letter case.

        Returns
        -------
        int
            Its place in `sites`.
        """
        number = int(self._numbers[self._locate(site)])
        if number < 0:
            raise InputError(f"site {site} is listed as missing. Choose another site.")
        return number

    def name_of(self, site: str) -> str:
        """A site's name as it is spelt in `sites`.

        Parameters
        ----------
        site : str
            The name in any letter case.

        Returns
        -------
        str
            The entry of `sites`.
        """
        self.index(site)
        return self._name(*self._locate(site))

    def pairs(self, bond: Bond) -> tuple[Ints, Ints]:
        """The copies of a bond whose two ends exist.

        Parameters
        ----------
        bond : Bond
            One of `cell.bonds`.

        Returns
        -------
        sources, targets : ndarray
            The numbers of the two sites of each copy.
        """
        targets = shifted(self._numbers[..., bond.target], *bond.cell_shift, -1)
        sources = self._numbers[..., bond.source]
        whole = (sources >= 0) & (targets >= 0)
        return sources[whole], targets[whole]


def pairs_of(lattice: Lattice, bonds: Ints) -> Pairs:
    """The copies of the bonds with these numbers, bond by bond."""
    listed, nothing = list(lattice.cell.bonds.values()), np.zeros(0, dtype=np.int32)
    if not lattice.cell.dimension:
        kinds = np.array([(listed[n].source, listed[n].target) for n in bonds], dtype=int)
        a, b = lattice._numbers.ravel()[kinds.reshape(-1, 2).T]
        whole = (a >= 0) & (b >= 0)
        return Pairs(a[whole], b[whole], bonds[whole])
    sources, targets = zip(
        (nothing, nothing), *(lattice.pairs(listed[n]) for n in bonds), strict=True
    )
    counts = [len(part) for part in sources[1:]]
    return Pairs(np.concatenate(sources), np.concatenate(targets), np.repeat(bonds, counts))


def shifted(by_cell: NDArray[Any], di: int, dj: int, outside: int) -> NDArray[Any]:
    """For each cell [j, i], the entry of cell [j + dj, i + di], or `outside` if there is none."""

    def kept(shift: int, count: int) -> slice:
        return slice(max(shift, 0), max(count + min(shift, 0), 0))

    rows, columns = by_cell.shape[:2]
    moved = np.full_like(by_cell, outside)
    moved[kept(-dj, rows), kept(-di, columns)] = by_cell[kept(dj, rows), kept(di, columns)]
    return moved


def checked_outline(outline: ArrayLike) -> tuple[Point, ...]:
    """The corners of a simple polygon as plain numbers."""
    import shapely

    try:
        corners = np.array(outline, dtype=float)
    except (TypeError, ValueError):
        corners = np.zeros(0)
    if not (
        corners.shape[1:] == (2,)
        and 3 <= len(corners) <= MAX_OUTLINE_CORNERS
        and (abs(corners) <= MAX_SITES).all()
        and shapely.Polygon(corners).is_valid
    ):
        raise InputError(
            f"outline is {shown(outline)}. Give 3 to {MAX_OUTLINE_CORNERS} corners [x, y] in "
            "pitches, in order round a polygon whose sides do not cross."
        )
    return tuple((x, y) for x, y in corners.tolist())
