"""The ready-made cells. In each, nearest neighbours are one pitch apart."""

import math
from functools import cache
from typing import Any

from ..errors import one_of
from .cell import Cell
from .paper.cell import FOUR_SITE

_ROOT_2, _ROOT_3 = math.sqrt(2), math.sqrt(3)

# Vectors, sites and bonds.
_CELLS: dict[str, tuple[Any, Any, Any]] = {
    "chain": ([(1, 0)], {"A": (0, 0)}, {"right": ("A", "A", [1])}),
    "dimerised-chain": (
        [(2, 0)],
        {"A": (0, 0), "B": (1, 0)},
        {"inner": ("A", "B"), "outer": ("B", "A", [1])},
    ),
    "diamond-chain": (
        [(_ROOT_2, 0)],
        {"A": (0, 0), "B": (_ROOT_2 / 2, _ROOT_2 / 2), "C": (_ROOT_2 / 2, -_ROOT_2 / 2)},
        {"ne": ("A", "B"), "se": ("A", "C"), "nw": ("A", "B", [-1]), "sw": ("A", "C", [-1])},
    ),
    "square": (
        [(1, 0), (0, 1)],
        {"A": (0, 0)},
        {"right": ("A", "A", [1, 0]), "up": ("A", "A", [0, 1])},
    ),
    # Turned by 45°, so that whole cells make a rectangle and every bond has the same slope.
    "two-site-square": (
        [(_ROOT_2, 0), (0, _ROOT_2)],
        {"A": (0, 0), "B": (_ROOT_2 / 2, _ROOT_2 / 2)},
        {
            "ne": ("A", "B"),
            "nw": ("A", "B", [-1, 0]),
            "sw": ("A", "B", [-1, -1]),
            "se": ("A", "B", [0, -1]),
        },
    ),
    "triangular": (
        [(1, 0), (0.5, _ROOT_3 / 2)],
        {"A": (0, 0)},
        {"right": ("A", "A", [1, 0]), "ne": ("A", "A", [0, 1]), "nw": ("A", "A", [-1, 1])},
    ),
    # With B below A, whole cells have zigzag edges.
    "honeycomb": (
        [(_ROOT_3, 0), (_ROOT_3 / 2, 1.5)],
        {"A": (_ROOT_3 / 2, 0.5), "B": (0, 0)},
        {"up": ("A", "B", [0, 1]), "left": ("A", "B"), "right": ("A", "B", [1, 0])},
    ),
    "kagome": (
        [(2, 0), (1, _ROOT_3)],
        {"A": (0, 0), "B": (1, 0), "C": (0.5, _ROOT_3 / 2)},
        {
            "AB": ("A", "B"),
            "BC": ("B", "C"),
            "CA": ("C", "A"),
            "BA": ("B", "A", [1, 0]),
            "CB": ("C", "B", [-1, 1]),
            "AC": ("A", "C", [0, -1]),
        },
    ),
    "lieb": (
        [(2, 0), (0, 2)],
        {"A": (0, 0), "B": (1, 0), "C": (0, 1)},
        {
            "right": ("A", "B"),
            "up": ("A", "C"),
            "left": ("A", "B", [-1, 0]),
            "down": ("A", "C", [0, -1]),
        },
    ),
}
CELL_TYPES = (FOUR_SITE.name, *_CELLS)
_OTHER_NAMES = {"dimerized-chain": "dimerised-chain", "ssh": "dimerised-chain"}


def unit_cell(name: str) -> Cell:
    """A ready-made cell, with nearest neighbours one pitch apart.

    Parameters
    ----------
    name : str
        "four-site", "chain", "dimerised-chain", "diamond-chain", "square", "two-site-square",
        "triangular", "honeycomb", "kagome" or "lieb".

    Returns
    -------
    Cell
        Print it to see the names of its sites and bonds.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.unit_cell("honeycomb")
    Cell 'honeycomb': 2 vectors, sites 'A, B', bonds 'up, left, right'
    """
    if isinstance(name, str):
        spelt = "-".join(name.lower().replace("_", " ").split())
        name = _OTHER_NAMES.get(spelt, spelt)
    return _made(one_of("lattice type", name, CELL_TYPES))


@cache
def _made(name: str) -> Cell:
    return FOUR_SITE if name == FOUR_SITE.name else Cell(*_CELLS[name], name)
