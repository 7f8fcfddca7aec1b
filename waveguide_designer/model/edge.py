"""The edges of a finite lattice, from which sites exist. Vacancies and cuts make edges too.

A site is on an edge if its copy in a neighbouring cell is absent. On a lattice of whole cells,
those are the outermost cells. A vacancy in the bulk makes an edge once a whole cell is gone.

To measure distances along an edge, each boundary of the filled cells is traced as a loop (Moore
neighbour tracing). Every site then takes the place of the nearest cell on a loop.
"""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from .bond import SAME_PLACE, Shift
from .cell import Cell
from .lattice import Lattice, pairs_of, shifted
from .paper.cell import FOUR_SITE

_AROUND = ("counterclockwise", "clockwise")
# The outline of a hexagon turns by 60° at a corner.
_CORNER_DEG = 50
# Cells of an edge that are further apart along it than this lie on different sides of the lattice.
_WIDEST_NOTCH_CELLS = 4


@dataclass(frozen=True, eq=False)
class Edges:
    """Where each site of a lattice stands along its nearest edge.

    Attributes
    ----------
    on_edge : array [site]
    loop : array [site]
        The number of the nearest edge. A hole or an island has its own.
    depth_cells : array [site]
        The distance of its cell from that edge, in shortest lattice vectors.
    place_cells : array [site]
        The distance along that edge, rising in the first of the `senses`. On the four-site
        lattice it is that of the site's cell.
    around_cells : array [loop]
        The length of each edge, or infinity where it does not close, as on a chain.
    senses : tuple of str
        The words for rising and for falling places, as seen facing the output.
    """

    on_edge: Bools
    loop: Ints
    depth_cells: Floats
    place_cells: Floats
    around_cells: Floats
    senses: tuple[str, str] = _AROUND


def edges_of(lattice: Lattice) -> Edges:
    """The edges of a lattice. A chain's are its ends, and a network's its least bonded sites."""
    one_loop, endless = np.zeros(len(lattice), dtype=int), np.array([np.inf])
    zeros = np.zeros(len(lattice))
    if not lattice.cell.dimension:
        ends = pairs_of(lattice, np.arange(len(lattice.cell.bonds)))[:2]
        bonds = np.bincount(np.concatenate(ends), minlength=len(lattice))
        return Edges(bonds < max(bonds.max(), 1), one_loop, zeros, zeros, endless)
    neighbours = neighbouring_cells(lattice.cell)
    on_edge, cells = _lack_a_copy(lattice, neighbours), lattice.site_cells
    spread = np.ptp(cells, axis=0)
    if not spread.all():
        # A single row of cells encloses nothing, so it has no sense of rotation.
        axis = int(spread.argmax())
        x, y = lattice.cell.vectors[axis]
        senses = ("right", "left") if abs(x) >= abs(y) else ("up", "down")
        rising = np.sign(x if abs(x) >= abs(y) else y)
        places = cells[:, axis] + _ahead_of_cell(lattice, lattice.cell.vectors[axis])
        return Edges(on_edge, one_loop, zeros, rising * places, endless, senses)
    return _edges_of_a_plane(lattice, neighbours, on_edge)


def _edges_of_a_plane(lattice: Lattice, neighbours: list[Shift], on_edge: Bools) -> Edges:
    """Trace the boundaries, and give each site the place of the nearest cell on one of them."""
    from scipy.spatial import KDTree

    cells = lattice.site_cells
    filled = np.asarray(lattice.present.any(axis=2))
    loops = _boundary_loops(filled, neighbours, lattice.cell.handedness)
    # A row for each cell of each loop: i, j, the loop's number, and the cell's place along it.
    stops = np.array([(*at, n, place) for n, lp in enumerate(loops) for place, at in enumerate(lp)])
    vectors = lattice.cell.vectors
    # The mean step from one cell of a loop to the next, in pitches.
    strides = np.vstack([np.roll(lp, -1, 0) - np.roll(lp, 1, 0) for lp in loops]) @ vectors / 2
    # A cell that an edge passes twice keeps its first place.
    first = np.sort(np.unique(stops[:, :2], axis=0, return_index=True)[1])
    stops, strides = stops[first], strides[first]
    # Up to three cells of an edge can be equally near to a site. Those are `tied`.
    distances, nearest = KDTree(stops[:, :2] @ vectors).query(cells @ vectors, 3)
    depths = distances / np.hypot(*(neighbours @ vectors).T).min()
    near = stops[nearest.clip(max=len(stops) - 1)]
    loop, place = near[..., 2], near[..., 3]
    lengths = np.array([len(each) for each in loops], dtype=float)
    around = lengths[loop[:, :1]]
    ahead = (place - place[:, :1] + around / 2) % around - around / 2
    tied = (depths < depths[:, :1] + SAME_PLACE) & (loop == loop[:, :1])
    if len(neighbours) == 4:
        # A cell as near to two sides takes the first of bottom, right, top and left.
        towards = (near[..., :2] - cells[:, None]) @ vectors @ (1, 1j)
        order = np.where(tied, (np.angle(1j * towards) + SAME_PLACE) % (2 * np.pi), np.inf)
        tied = order == order.min(axis=1, keepdims=True)
    else:
        # A cell in a notch of an armchair edge stands between the cells on either side.
        tied &= abs(ahead) <= _WIDEST_NOTCH_CELLS
    places = place[:, 0] + ahead.mean(axis=1, where=tied)
    places += _ahead_of_cell(lattice, strides[np.asarray(nearest)[:, 0]])
    return Edges(on_edge, loop[:, 0], depths[:, 0], places.round(9) % around[:, 0], lengths)


def corners_of(lattice: Lattice) -> Bools:
    """The sites that lie less than a cell from a corner of the outline. A chain has none."""
    import shapely
    from scipy.spatial import KDTree

    hull, places = shapely.MultiPoint(lattice.positions).convex_hull, lattice.positions
    if lattice.cell.dimension == 1 or hull.area < SAME_PLACE:
        return np.zeros(len(lattice), dtype=bool)
    if lattice.cell.dimension:
        size = np.hypot(*(neighbouring_cells(lattice.cell) @ lattice.cell.vectors).T).min()
    else:
        # A network has no cell. This size takes in a corner's nearest neighbours.
        size = 1.2 * np.median(np.asarray(KDTree(places).query(places, [2])[0]))
    # Sides shorter than a cell only blunt a corner, so they count as part of it.
    points = shapely.get_coordinates(hull)[:-1] @ (1, 1j)
    sides = np.roll(points, -1) - points
    turns = abs(np.angle(sides / np.roll(sides, 1), deg=True))
    points, turns = points[turns > 1], turns[turns > 1]
    sharp = points[(abs(points[:, None] - points) < 1.01 * size) @ turns > _CORNER_DEG]
    return np.asarray((abs((places @ (1, 1j))[:, None] - sharp) < size - SAME_PLACE).any(axis=1))


def _ahead_of_cell(lattice: Lattice, stride: Floats) -> Floats:
    """How far each site lies from its cell's middle, in strides from cell to cell of the edge."""
    if lattice.cell == FOUR_SITE:
        return np.zeros(len(lattice))
    offsets = lattice.cell.offsets[lattice.site_kinds]
    along = ((offsets - offsets.mean(axis=0)) * stride).sum(axis=1)
    return np.asarray(along / np.maximum((stride**2).sum(axis=-1), SAME_PLACE))


def neighbouring_cells(cell: Cell) -> list[Shift]:
    """Shifts to the two, four or six nearest cells, in counterclockwise order."""
    if cell.dimension == 1:
        return [(1, 0), (-1, 0)]

    def place(shift: Ints) -> complex:
        return complex(*shift @ cell.vectors)

    # Lagrange's reduction finds the two shortest vectors, however oblique the given ones are.
    short, long = np.eye(2, dtype=int)
    while True:
        long = long - round((place(long) / place(short)).real) * short
        if abs(place(long)) >= abs(place(short)) * (1 - SAME_PLACE):
            break
        short, long = long, short
    limit = abs(place(long)) * (1 + SAME_PLACE)
    halves = [s for s in (short, long, long - short, long + short) if abs(place(s)) <= limit][:3]
    shifts = sorted([*halves, *(-s for s in halves)], key=lambda s: np.angle(place(s)))
    return [(int(i), int(j)) for i, j in shifts]


def _lack_a_copy(lattice: Lattice, neighbours: list[Shift]) -> Bools:
    """Which sites have no site of their kind in one of the neighbouring cells."""
    from scipy import ndimage

    kept = lattice.present[..., lattice.cell.kind_numbers(lattice.kinds)]
    rim = ((1, 1) if lattice.cell.dimension == 2 else (0, 0), (1, 1))
    # A void is a connected set of incomplete cells. Only one with an empty cell makes an edge.
    voids = ndimage.label(np.pad(~kept.all(axis=2), rim, constant_values=True), np.ones((3, 3)))[0]
    wide = np.isin(voids, voids[np.pad(~kept.any(axis=2), rim, constant_values=True)])
    absent = ~kept & wide[rim[0][0] :, 1:][: lattice.cells_y, : lattice.cells_x, None]
    return np.asarray(np.any([shifted(absent, *s, True) for s in neighbours], axis=0)[kept])


def _boundary_loops(filled: Bools, neighbours: list[Shift], handedness: int) -> list[list[Shift]]:
    """The cells (i, j) along each boundary of the `filled` ones, counterclockwise.

    A walker keeps an empty cell at its right hand, and always takes the rightmost step.
    """
    count = len(neighbours)
    # [j, i, side]: whether a filled cell has an empty neighbour on that side.
    exposed = np.stack([filled & ~shifted(filled, *shift, False) for shift in neighbours], axis=-1)
    passed, loops = np.zeros_like(exposed), []
    for j, i, side in np.argwhere(exposed).tolist():
        if passed[j, i, side]:
            continue
        loop: list[Shift] = []
        while not passed[j, i, side]:
            passed[j, i, side] = True
            side = (side + 1) % count
            if not exposed[j, i, side]:
                loop.append((i, j))
                i, j = i + neighbours[side][0], j + neighbours[side][1]
                side = (side + count // 2) % count
        x, y = np.array(loop := loop or [(i, j)]).T
        area = handedness * (x @ np.roll(y, -1) - y @ np.roll(x, -1))
        loops.append(_without_spurs(loop[::-1] if area < 0 else loop))
    return loops


def _without_spurs(loop: list[Shift]) -> list[Shift]:
    """A loop less its trips out to a cell and straight back, which have no sense of rotation."""
    kept: list[Shift] = []
    for cell in [*loop, loop[0]]:
        if kept[-2:-1] == [cell]:
            kept.pop()
        else:
            kept.append(cell)
    while len(kept) > 3 and kept[1] == kept[-2]:
        kept = kept[1:-1]
    return kept[:-1] or kept
