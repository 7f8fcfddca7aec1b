"""The square lattice with four sites per cell, and its 16 kinds of bond.

It is the lattice of Höckendorf, Alvermann and Fehske, arXiv:1906.04149. Lengths are in pitches. A
and C form the red sublattice, and B and D the blue one. A bond is named by its source and a compass
direction.
"""

from ..cell import Cell
from ..site_names import read_site

KINDS = "ABCD"
OFFSETS = ((0, 0), (1, 0), (1, 1), (2, 1))
DIRECTIONS = {"e": (1, 0), "n": (0, 1), "ne": (1, 1), "se": (1, -1)}


def site_at(x: float, y: float) -> tuple[int, int, int]:
    """Kind (0 is A) and cell (i, j) of the site at (x, y), in pitches."""
    kind = next(k for k, (dx, dy) in enumerate(OFFSETS) if (x - dx) % 2 == (y - dy) % 2 == 0)
    return kind, int(x - OFFSETS[kind][0]) // 2, int(y - OFFSETS[kind][1]) // 2


def parse_site(name: str) -> tuple[int, int, int] | None:
    """Kind and cell of a name such as "B_3_0", or None for any other text."""
    kind, cell = read_site(name, 2) or ("", ())
    return (KINDS.index(kind.upper()), cell[0], cell[1]) if kind.upper() in [*KINDS] else None


FOUR_SITE = Cell(
    [(2, 0), (0, 2)],
    dict(zip(KINDS, OFFSETS, strict=True)),
    {
        f"{kind}_{direction}": (kind, KINDS[target], shift)
        for kind, (x, y) in zip(KINDS, OFFSETS, strict=True)
        for direction, (dx, dy) in DIRECTIONS.items()
        for target, *shift in [site_at(x + dx, y + dy)]
    },
    "four-site",
    colours=(0, 1, 0, 1),
)
BONDS = FOUR_SITE.bonds


def usual_launches(cells_x: int) -> tuple[str, str]:
    """A red and a blue site of the bottom edge, a third of its length apart."""
    return f"A_{cells_x // 3}_0", f"B_{2 * cells_x // 3}_0"
