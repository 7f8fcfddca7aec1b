"""What GDSII and OASIS files hold, in the terms that the two have in common.

Both are read and written here, shape by shape. gdstk, which the tests compare with, needs a whole
chip in memory several times over, can crash the interpreter on a damaged file, and cannot open a
path with non-ASCII letters on Windows.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complexes, Ints
from ...errors import InputError, shown
from ...layout.layout import MAX_POINTS

# Repeated and referenced shapes count each time.
MAX_SHAPES = 3_000_000
MAX_SHAPE_POINTS = 2 * MAX_POINTS + MAX_SHAPES
_DEEPEST_NESTING = 32
PATH, POLYGON, TEXT = "path", "polygon", "text"


class DamagedFile(ValueError):
    """The bytes break the rules of their format."""


class Shape(NamedTuple):
    """A path's centre line, a polygon or a text, with GDS properties by number.

    `points` has rows (x, y) in grid units, counted from `origin`. A text has none.
    """

    kind: str
    layer: int
    datatype: int
    points: Ints | None = None
    origin: complex = 0
    text: str = ""
    properties: Mapping[int, str] = {}


class Placement(NamedTuple):
    """Copies of another cell: mirrored in y if `flipped`, times `factor`, then at each origin."""

    cell: str
    origins: Complexes
    factor: complex = 1
    flipped: bool = False


# Cells by name, whose shapes are made as they are written.
CellStream = Iterable[tuple[str, Iterable[Shape]]]


@dataclass
class Tally:
    """Counts shapes and points, so that a small file cannot unfold into a huge one."""

    shapes: int = 0
    points: int = 0

    def add(self, copies: int, points_each: int = 0) -> None:
        self.shapes += copies
        self.points += copies * points_each
        if self.shapes > MAX_SHAPES or self.points > MAX_SHAPE_POINTS:
            raise InputError(
                f"the layout is over the limit of {MAX_SHAPES:,} shapes or {MAX_SHAPE_POINTS:,} "
                "points. Give the chip's own file."
            )


@dataclass
class Library:
    """The cells of a file, and the size of its grid unit."""

    grid_um: float
    cells: dict[str, list[Shape | Placement]] = field(default_factory=dict)

    def flattened(self, cell: str) -> Iterator[Shape]:
        """The shapes of a cell and of all cells placed in it."""
        return self._flattened(cell, Tally(), 0)

    def _flattened(self, cell: str, tally: Tally, depth: int) -> Iterator[Shape]:
        if depth > _DEEPEST_NESTING or cell not in self.cells:
            raise InputError(f"the cell {shown(cell)} is missing, or is placed inside itself.")
        for item in self.cells[cell]:
            if isinstance(item, Shape):
                tally.add(1, 0 if item.points is None else len(item.points))
                yield item
                continue
            tally.add(len(item.origins))
            for origin in item.origins.tolist():
                for shape in self._flattened(item.cell, tally, depth + 1):
                    yield _placed(shape, item, origin)


def _placed(shape: Shape, placement: Placement, origin: complex) -> Shape:
    points = shape.points
    if points is not None and (placement.flipped or placement.factor != 1):
        turned = placement.factor * (points @ [1, -1j if placement.flipped else 1j])
        points = np.column_stack([turned.real, turned.imag]).round().astype(np.int64)
    own = shape.origin.conjugate() if placement.flipped else shape.origin
    return shape._replace(points=points, origin=origin + placement.factor * own)


def turn(magnification: float, angle_deg: float) -> complex:
    """The `factor` of a placement."""
    if not (1e-6 < magnification < 1e6 and abs(angle_deg) < 1e6):
        raise DamagedFile("a cell is placed at an impossible size or angle")
    return complex(magnification * np.exp(1j * np.radians(angle_deg)).round(15))
