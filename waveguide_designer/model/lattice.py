"""The square lattice with four sites per cell, and its 16 kinds of bond."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, frozen
from ..errors import InputError, shown, whole_number

KINDS = "ABCD"
OFFSETS = ((0, 0), (1, 0), (1, 1), (2, 1))
DIRECTIONS = {"e": (1, 0), "n": (0, 1), "ne": (1, 1), "se": (1, -1)}
MAX_SITES = 1_000_000

_SITE_NAME = re.compile(r"\s*([A-D])_(\d{1,9})_(\d{1,9})\s*", re.IGNORECASE | re.ASCII)


def site_at(x: int, y: int) -> tuple[int, int, int]:
    """Kind (0 is A) and cell (i, j) of the site at (x, y), in pitches."""
    kind = next(k for k, (dx, dy) in enumerate(OFFSETS) if (x - dx) % 2 == (y - dy) % 2 == 0)
    return kind, (x - OFFSETS[kind][0]) // 2, (y - OFFSETS[kind][1]) // 2


def parse_site(name: str) -> tuple[int, int, int] | None:
    """Kind and cell of a name such as "B_3_0", or None for any other text."""
    match = _SITE_NAME.fullmatch(name)
    return (KINDS.index(match[1].upper()), int(match[2]), int(match[3])) if match else None


@dataclass(frozen=True)
class Bond:
    """One of the 16 couplings: from each site of kind `source` to its neighbour at `vector`."""

    name: str
    source: int
    target: int
    vector: tuple[int, int]
    cell_shift: tuple[int, int]

    def crosses(self, other: "Bond") -> bool:
        """Whether the two are the diagonals of one square."""
        rising, falling = (self, other) if self.vector == (1, 1) else (other, self)
        x, y = OFFSETS[rising.source]
        diagonals = (rising.vector, falling.vector) == ((1, 1), (1, -1))
        return diagonals and site_at(x, y + 1)[0] == falling.source


def _bond(source: int, direction: str) -> Bond:
    (x, y), (dx, dy) = OFFSETS[source], DIRECTIONS[direction]
    target, i, j = site_at(x + dx, y + dy)
    return Bond(f"{KINDS[source]}_{direction}", source, target, (dx, dy), (i, j))


BONDS = {bond.name: bond for k in range(4) for bond in (_bond(k, way) for way in DIRECTIONS)}


@dataclass(frozen=True, init=False)
class Lattice:
    """`cells_x` × `cells_y` whole cells, less the `missing` sites.

    Sites run row of cells by row of cells, and A, B, C, D within a cell. `kinds` keeps only
    some of the four.
    """

    cells_x: int
    cells_y: int
    missing: tuple[str, ...]
    kinds: str

    def __init__(
        self, cells_x: int, cells_y: int, missing: Iterable[str] = (), kinds: str = KINDS
    ) -> None:
        if not kinds or not set(kinds) <= set(KINDS):
            raise InputError(f"kinds is {shown(kinds)}. Use letters out of {KINDS}.")
        object.__setattr__(self, "kinds", "".join(sorted(set(kinds))))
        for field, cells in (("cells_x", cells_x), ("cells_y", cells_y)):
            object.__setattr__(self, field, whole_number(field, cells, 1, MAX_SITES))
        count = self.cells_x * self.cells_y * len(self.kinds)
        if count > MAX_SITES:
            raise InputError(
                f"{cells_x} × {cells_y} cells hold {count:,} sites, but the limit is "
                f"{MAX_SITES:,}. Use fewer cells."
            )
        vacancies = {
            self._locate(name) for name in ([missing] if isinstance(missing, str) else missing)
        }
        if len(vacancies) == count:
            raise InputError("every site is missing. Keep at least one.")
        names = tuple(f"{KINDS[kind]}_{i}_{j}" for j, i, kind in sorted(vacancies))
        object.__setattr__(self, "missing", names)

    def __len__(self) -> int:
        return self.cells_x * self.cells_y * len(self.kinds) - len(self.missing)

    def _locate(self, name: object) -> tuple[int, int, int]:
        parsed = parse_site(name) if isinstance(name, str) else None
        if parsed is None:
            raise InputError(f"{shown(name)} is not a site. Name one by kind and cell, as A_2_0.")
        kind, i, j = parsed
        if i >= self.cells_x or j >= self.cells_y or KINDS[kind] not in self.kinds:
            raise InputError(
                f"site {name} is off the lattice. Use kinds {', '.join(self.kinds)} from "
                f"{self.kinds[0]}_0_0 to {self.kinds[-1]}_{self.cells_x - 1}_{self.cells_y - 1}."
            )
        return j, i, kind

    def restricted_to(self, kinds: str) -> "Lattice":
        """This lattice without the sites of other kinds."""
        kept = "".join(kind for kind in self.kinds if kind in kinds)
        if kept == self.kinds:
            return self
        return replace(self, kinds=kept, missing=tuple(s for s in self.missing if s[0] in kept))

    @cached_property
    def present(self) -> Bools:
        """Which sites exist, indexed [j, i, kind]."""
        present = np.zeros((self.cells_y, self.cells_x, 4), dtype=bool)
        present[..., [KINDS.index(kind) for kind in self.kinds]] = True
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
        return tuple(f"{KINDS[k]}_{i}_{j}" for j, i, k in zip(rows, columns, kinds, strict=True))

    @cached_property
    def site_kinds(self) -> Ints:
        """The kind of each site: 0 for A to 3 for D."""
        return frozen(np.nonzero(self.present)[2])

    @cached_property
    def positions(self) -> Floats:
        """(x, y) of each site, in pitches."""
        j, i, kind = np.nonzero(self.present)
        return frozen(np.asarray(2.0 * np.column_stack([i, j]) + np.array(OFFSETS)[kind]))

    def index(self, site: str) -> int:
        """The place of `site` in `sites`."""
        number = int(self._numbers[self._locate(site)])
        if number < 0:
            raise InputError(f"site {site} is listed as missing. Choose another site.")
        return number

    def name_of(self, site: str) -> str:
        """`site` as it is spelt in `sites`."""
        self.index(site)
        j, i, kind = self._locate(site)
        return f"{KINDS[kind]}_{i}_{j}"

    def pairs(self, bond: Bond) -> tuple[Ints, Ints]:
        """Source and target numbers of every `bond` whose two ends exist."""
        di, dj = bond.cell_shift
        padded = np.pad(self._numbers[..., bond.target], 1, constant_values=-1)
        targets = padded[1 + dj : 1 + dj + self.cells_y, 1 + di : 1 + di + self.cells_x]
        sources = self._numbers[..., bond.source]
        whole = (sources >= 0) & (targets >= 0)
        return sources[whole], targets[whole]
