"""Plane lattices cut to a polygon.

A named shape is built from rings: the smallest closed sets of sites, such as the hexagons of a
honeycomb. Its outline is the convex hull of one ring at each of the shape's corners.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..errors import InputError, expect, one_of, shown, whole_number
from .bond import SAME_PLACE
from .cell import EVERY_KIND, Cell
from .edge import neighbouring_cells
from .lattice import MAX_SITES, Lattice, checked_outline

SHAPES = ("triangle", "hexagon", "rhombus", "rectangle")
EDGES = ("zigzag", "armchair")
# Twelfths of a cell hold the centre of the largest ring of every ready-made cell.
_TRIALS_PER_VECTOR = 12


def cut_lattice(
    cell: Cell,
    shape: str | ArrayLike,
    rings: int | Sequence[int] | None = None,
    *,
    edge: str = "zigzag",
    missing: Iterable[str] = (),
    kinds: Sequence[str] = EVERY_KIND,
    dangling: bool = False,
    corners: bool = False,
) -> Lattice:
    """A plane lattice cut to a polygon.

    Parameters
    ----------
    cell : Cell
        With two vectors.
    shape : {"triangle", "hexagon", "rhombus", "rectangle"} or sequence of (x, y)
        A named shape, or the corners of any polygon in pitches. A polygon that reaches cells
        below 0 is moved by whole cells, since names count from 0.
    rings : int or (int, int)
        For a named shape: how many rings of sites (hexagons, on a honeycomb) lie along a side.
        A rhombus or a rectangle takes two numbers.
    edge : {"zigzag", "armchair"}
        Sides along the shortest lattice vectors, or half way between them. A rectangle on a
        honeycomb has a zigzag top and bottom, and armchair sides.
    missing, kinds, dangling
        As for `Lattice`. By default no site hangs by a single bond.
    corners : bool
        Whether the sides of a named shape run on until they meet. That gives a kagome triangle its
        three corner sites.

    Returns
    -------
    Lattice

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> honeycomb = wd.unit_cell("honeycomb")
    >>> len(wd.cut_lattice(honeycomb, "hexagon", 2))
    24
    >>> len(wd.cut_lattice(honeycomb, "hexagon", 2, edge="armchair"))
    42
    """
    expect(cell, Cell, "unit_cell(name)")
    if cell.dimension != 2:
        raise InputError(
            f"the cell has {cell.dimension} vector(s), so it cannot be cut to a polygon. "
            "Give the number of cells, and list what is missing."
        )
    named = isinstance(shape, str)
    if isinstance(shape, str):
        outline = _named_outline(cell, one_of("shape", shape, SHAPES), rings, edge, corners)
    else:
        outline = np.array(checked_outline(shape))
    in_cells = (outline[:, None] - cell.offsets).reshape(-1, 2) @ np.linalg.inv(cell.vectors)
    first = np.ceil(in_cells.min(axis=0) - SAME_PLACE).clip(max=0)
    last = np.floor(in_cells.max(axis=0) + SAME_PLACE)
    cells_x, cells_y = (last - first + 1).clip(min=1).astype(int).tolist()
    outline = outline - first @ cell.vectors
    lattice = Lattice(cells_x, cells_y, kinds=kinds, cell=cell, outline=outline, dangling=dangling)
    # Rows and columns of cells that the cut has left empty are dropped.
    unused = np.minimum(lattice.site_cells.min(axis=0), MAX_SITES if named else -first).astype(int)
    cells_x, cells_y = (lattice.site_cells.max(axis=0) - unused + 1).tolist()
    changes = {"outline": outline - unused @ cell.vectors, "missing": missing}
    return replace(lattice, cells_x=cells_x, cells_y=cells_y, **changes)


def _named_outline(cell: Cell, shape: str, rings: object, edge: str, sharp: bool) -> Floats:
    """The hull of one ring of sites, copied to each corner of the shape."""
    import shapely

    counts = list(rings) if isinstance(rings, Sequence | np.ndarray) else [rings]
    if not 1 <= len(counts) <= (1 if shape in ("triangle", "hexagon") else 2):
        raise InputError(
            f"a {shape} cannot have {shown(rings)} rings. Give the number along one side, or two "
            "numbers for a rhombus or a rectangle."
        )
    n, m = (whole_number("rings", count, 1, 10_000) - 1 for count in (counts[0], counts[-1]))
    around = np.array(neighbouring_cells(cell)) @ cell.vectors
    first = int((np.arctan2(around[:, 1], around[:, 0]) > -SAME_PLACE).argmax())
    u, v, w = np.roll(around, -first, axis=0)[:3]
    if one_of("edge", edge, EDGES) == "armchair":
        if shape == "rectangle":
            raise InputError('a rectangle has both kinds of edge. Leave out edge = "armchair".')
        u, v = u + v, v + w
    if shape == "rectangle":
        slant = np.arange(m + 1)[:, None] * (u @ v) / (u @ u)
        ends = np.hstack([np.ceil(-slant - SAME_PLACE), np.floor(n - slant + SAME_PLACE)])
        corners = (ends[..., None] * u + np.arange(m + 1)[:, None, None] * v).reshape(-1, 2)
    elif shape == "hexagon":
        corners = n * np.array([u, v, v - u, -u, -v, u - v])
    else:
        corners = np.array([0 * u, n * u, m * v, n * u + m * v][: 3 if shape == "triangle" else 4])
    hull = shapely.MultiPoint((corners[:, None] + _ring(cell, around)).reshape(-1, 2)).convex_hull
    if sharp:
        # Each side lies on the line normal · r = constant that touches the hull. Neighbours meet.
        sides = {"triangle": [u, v - u, -v], "rhombus": [u, v, -u, -v]}
        sides |= {"hexagon": [u, v, v - u, -u, -v, u - v]}
        along = np.array(sides.get(shape, [u, (-u[1], u[0]), -u, (u[1], -u[0])]))
        normals = along[:, ::-1] * (1, -1)
        planes = np.column_stack([normals, (shapely.get_coordinates(hull) @ normals.T).max(axis=0)])
        meeting = np.stack([planes, np.roll(planes, 1, axis=0)], axis=1)
        hull = shapely.Polygon(np.linalg.solve(meeting[..., :2], meeting[..., 2:])[..., 0])
    return shapely.get_coordinates(hull.buffer(SAME_PLACE, join_style="mitre"))[:-1]


def _ring(cell: Cell, around: Floats) -> Floats:
    """The sites in the Wigner–Seitz cell about the point that is farthest from every site."""
    basis = around[:2]
    in_cell = (cell.offsets @ np.linalg.inv(basis)) % 1 @ basis
    sites = (np.array([*product(range(-2, 3), repeat=2)])[:, None] @ basis + in_cell).reshape(-1, 2)
    trials = np.array([*product(range(_TRIALS_PER_VECTOR), repeat=2)]) / _TRIALS_PER_VECTOR @ basis
    clearance = np.linalg.norm(trials[:, None] - sites, axis=-1).min(axis=1)
    apart = sites - trials[clearance.round(6).argmax()]
    along_neighbours = apart @ around.T / (around**2).sum(axis=1)
    return np.asarray(sites[(along_neighbours < 0.5 + SAME_PLACE).all(axis=1)])
