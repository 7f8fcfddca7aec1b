"""A small pattern with no symmetry, which shows the sense of each axis and the depth factor.

The depth factor is how far the focus moves in the glass when the stage moves by 1 along the beam.
"""

from dataclasses import replace

import gdstk
import numpy as np

from ...glass.process import Process
from ...layout.layout import GRID_DIGITS, Layout

# Wide enough that no two waveguides couple, and that a microscope measures the height to 1 %.
PITCH_UM = 50.0
# The letter F as (column, row), seen looking at the input facet, where x points left.
_LETTER_F = ((0, 0), (0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (1, 4), (2, 4))
# The length of each waveguide, and of the spare glass that the pattern needs.
_WAVEGUIDE_UM, _GLASS_UM = 3000.0, 4000.0
# The marks on the surface: a letter, and an arrow along the light as an outline of (z, x).
_LETTER_HEIGHT_UM, _LETTER_AT_UM, _ARROW_AT_UM = 800.0, (600, 100), (1400.0, 550.0)
_ARROW_UM = ((0, -20), (600, -20), (600, -100), (900, 0), (600, 100), (600, 20), (0, 20))


def axis_pattern(process: Process) -> Layout:
    """Short waveguides that draw an F on the input facet, and an F with an arrow on the surface."""
    paths = {
        f"F_{column}_{row}": (
            [0, _WAVEGUIDE_UM],
            -column * PITCH_UM,
            row * PITCH_UM,
            process.writing_speed_mm_per_s,
        )
        for column, row in _LETTER_F
    }
    letter = [shape.points for shape in gdstk.text("F", _LETTER_HEIGHT_UM, _LETTER_AT_UM)]
    marks = (*letter, np.add(_ARROW_UM, _ARROW_AT_UM))
    return replace(
        Layout.from_paths(paths, name="axis pattern"),
        period_bounds_um=np.array([0, _GLASS_UM]),
        marks=tuple(np.round(mark, GRID_DIGITS) for mark in marks),
    )
