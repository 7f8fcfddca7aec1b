"""Noticing that a layout has been rounded to a coarser grid than it was drawn on."""

import numpy as np

from ...errors import warn
from ...layout.layout import GRID_UM, Layout

# So many different steps share a divisor by chance less than once in a million times.
_STEPS_THAT_SHOW_A_GRID = 20
# Of a large layout, only about this many points are looked at.
_POINTS_THAT_SHOW_A_GRID = 100_000


def coarse_grid_um(layout: Layout) -> float | None:
    """The grid that the bends were rounded to, if it is coarser than the one they are drawn on."""
    stride = max(layout.points.shape[1] // _POINTS_THAT_SHOW_A_GRID, 1)
    paths = (layout.path(number) for number in range(0, len(layout), stride))
    bent = [np.array(path[1:3]) for path in paths if np.ptp(path[1:3], axis=1).any()]
    places = np.unique(np.rint(np.hstack([np.zeros((2, 0)), *bent]) / GRID_UM).astype(np.int64))
    if len(places) <= _STEPS_THAT_SHOW_A_GRID:
        return None
    grid = int(np.gcd.reduce(np.diff(places)))
    return grid * GRID_UM if grid > 1 else None


def warn_of_coarse_grid(layout: Layout, file: object, file_grid_um: float = GRID_UM) -> None:
    """Name rounding as the cause of kinks, which would otherwise be blamed on the design."""
    is_coarse = file_grid_um > 1.001 * GRID_UM and np.diff(layout.offsets).max() > 2
    if grid_um := coarse_grid_um(layout) or is_coarse * file_grid_um:
        warn(
            f"{file}: its paths lie on a grid of {1000 * grid_um:g} nm, coarser than the 1 nm "
            "that they are drawn on. The rounding puts kinks in the bends, which can break the "
            "rules for radius and clearance and shift phases. Save it on a 1 nm grid, that is "
            "with a database unit of 0.001 µm or with three decimals."
        )
