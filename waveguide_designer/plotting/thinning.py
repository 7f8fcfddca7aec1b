"""How much of a chip a picture shows. This module loads no plotting library."""

import numpy as np

from ..base.arrays import Floats
from ..layout.layout import Layout
from .colours import colours_of

# The standard pictures have a row or a column for each of the first launches.
MOST_LAUNCHES_SHOWN = 4
_FEWEST_POINTS_PER_PERIOD = 12


def paths_to_draw(layout: Layout, most_paths: int, most_points: int) -> list[tuple[str, Floats]]:
    """Evenly chosen waveguides, each with its colour and the rows z (mm), x and y (µm)."""
    # Fewer points would turn a helix into another curve, so long paths are fewer instead.
    longest = int(np.diff(layout.offsets).max())
    needed = min(longest, max(_FEWEST_POINTS_PER_PERIOD * layout.periods, longest // 4))
    count = max(min(most_paths, most_points // needed), 1)
    numbers = np.unique(np.linspace(0, len(layout) - 1, count).round().astype(int))
    colours, paths = colours_of(layout), list[tuple[str, Floats]]()
    for number in numbers.tolist():
        points = layout.points[:3, layout.offsets[number] : layout.offsets[number + 1]]
        if points.shape[1] > (each := most_points // len(numbers)):
            # The ends of a long straight must stay, or it would be drawn at a slant.
            lengths = np.diff(points[0])
            straights = np.flatnonzero(lengths > 3 * np.median(lengths))[: each // 2]
            even = np.linspace(0, len(lengths), each).round().astype(int)
            points = points[:, np.unique(np.concatenate([even, straights, straights + 1]))]
        paths.append((colours[number], points / [[1000], [1], [1]]))
    return paths


def joined_by_colour(paths: list[tuple[str, Floats]]) -> dict[str, Floats]:
    """One line for each colour, broken by NaN. Paths that coincide count once."""
    pieces: dict[str, dict[bytes, Floats]] = {}
    for colour, points in paths:
        gap = np.full((len(points), 1), np.nan)
        pieces.setdefault(colour, {})[points.tobytes()] = np.hstack([points, gap])
    return {colour: np.hstack(list(own.values())) for colour, own in pieces.items()}
