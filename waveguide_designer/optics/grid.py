"""The window, the grid and the step of the wave model, chosen from the core and its mode.

The grid must resolve the core and the phase of tilted light, and the window must hold the tails of
all modes and an absorbing rim. A grid that would be too coarse, too large or too slow is refused.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..base.arrays import Floats
from ..base.settings import ANY_CASE, Number, Positive, Settings
from ..errors import InputError
from ..glass.process import Process
from ..layout.layout import Layout
from .diffraction import BAND_ROWS, BLOCK_COLUMNS
from .modes import core_of, solve_mode

Accuracy = Literal["draft", "standard", "fine"]

POINTS_PER_HALF_WIDTH: dict[Accuracy, float] = {"draft": 2.0, "standard": 2.75, "fine": 3.75}
# On a coarser grid, a core's β depends on where it lies between the points.
_FEWEST_POINTS_PER_HALF_WIDTH = 1.8
# The clear margin around the cores and the absorbing rim, in decay lengths of the mode's tail.
_MARGIN_TAILS, _ABSORBER_TAILS = 7, 11
# The usual and the longest step, as shares of the step that feeds a plane wave resonantly, and in
# radians of the phase that the core gives.
_USUAL_OF_RESONANT, _LONGEST_OF_RESONANT = 0.87, 2
_USUAL_PHASE_RAD, _LONGEST_PHASE_RAD = 0.2, 0.4
# Scratch space, and for each launch its field and two working copies.
_BYTES_PER_POINT, _BYTES_PER_LAUNCH = 48, 28
_BYTES_PER_OVERLAP = 80
# Grid points times steps. More than this comes from a mistaken setting.
_MOST_POINT_STEPS = 1e13


class WaveSettings(Settings):
    """How finely the wave model works: the [wave] table.

    Parameters
    ----------
    accuracy : str
        "draft", "standard" or "fine".
    grid_um : float, optional
        The spacing of the grid in µm, in place of what `accuracy` gives.
    step_um : float, optional
        The step along z in µm, in place of what the grid gives.
    margin_um : float, optional
        The clear space in µm between the outermost core and the absorbing rim. It is never less
        than the mode needs.
    max_memory_mb : float
        A grid that needs more megabytes is refused.
    """

    accuracy: Annotated[Accuracy, ANY_CASE] = "standard"
    grid_um: Annotated[Number, Field(ge=1e-3, le=1e3)] | None = None
    step_um: Annotated[Number, Field(ge=1e-3, le=1e3)] | None = None
    margin_um: Positive | None = None
    max_memory_mb: Positive = 2000


DRAFT = WaveSettings(accuracy="draft")


@dataclass(frozen=True, eq=False)
class Grid:
    """A periodic window whose outer `absorber_points` absorb."""

    x_um: Floats
    y_um: Floats
    spacing_um: float
    step_um: float
    absorber_points: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y_um), len(self.x_um)

    def refuse_steep(self, what: str, slope: float, wavenumber_per_um: float) -> None:
        """Refuse light that runs at a slope whose phase the grid cannot follow."""
        coarsest_um = math.pi / 4 / max(wavenumber_per_um * slope, 1e-12)
        if self.spacing_um > coarsest_um:
            raise InputError(
                f"{what} is tilted by {math.degrees(math.atan(slope)):.2g}°, which a grid of "
                f"{self.spacing_um:.3g} µm cannot resolve. Set wave.grid_um to "
                f"{0.99 * coarsest_um:.3g} or less."
            )


def make_grid(layout: Layout, process: Process, settings: WaveSettings, launches: int = 1) -> Grid:
    """The grid for a layout. One that is too coarse or too large is refused."""
    core, tail_um = core_of(process), solve_mode(process).tail_length_um
    half_width_um = min(core.half_width_um, core.half_height_um)
    spacing_um = settings.grid_um or half_width_um / POINTS_PER_HALF_WIDTH[settings.accuracy]
    if spacing_um > (coarsest_um := half_width_um / _FEWEST_POINTS_PER_HALF_WIDTH):
        raise InputError(
            f"wave.grid_um is {spacing_um:g}, too coarse for a core of half width "
            f"{half_width_um:g} µm. Set it to {0.99 * coarsest_um:.3g} or less."
        )
    # A step that turns any plane wave of the grid by 2π feeds it resonantly from the mode.
    resonant_um = 2 / math.pi * process.wavenumber_per_um * spacing_um**2
    radian_um = process.wavelength_um / (2 * math.pi * core.index_contrast)
    step_um = settings.step_um or min(
        _USUAL_OF_RESONANT * resonant_um, _USUAL_PHASE_RAD * radian_um
    )
    longest_um = min(_LONGEST_OF_RESONANT * resonant_um, _LONGEST_PHASE_RAD * radian_um)
    if step_um > longest_um:
        raise InputError(
            f"wave.step_um is {step_um:g}, too long for this core and grid. "
            f"Set it to {0.99 * longest_um:.3g} or less."
        )

    absorber = math.ceil(_ABSORBER_TAILS * tail_um / spacing_um)
    margin_um = max(settings.margin_um or 0.0, _MARGIN_TAILS * tail_um)
    # A core's table must stay inside the window, also where it has grown with depth.
    table_um = 1.5 * max(core.extent_um) + BLOCK_COLUMNS / 2 * spacing_um
    margin_um = max(margin_um, table_um - absorber * spacing_um)
    low, high = layout.points[1:3].min(axis=1), layout.points[1:3].max(axis=1)
    sizes = np.ceil((high - low + 2 * margin_um) / spacing_um) + 2 * absorber
    blocks = np.array([BLOCK_COLUMNS, BAND_ROWS])
    middles, sizes = (sizes - 1) / 2, blocks * np.ceil(sizes / blocks)
    megabytes = sizes.prod() * (_BYTES_PER_POINT + _BYTES_PER_LAUNCH * launches) / 1e6
    # The modes' overlaps are a dense matrix.
    megabytes += _BYTES_PER_OVERLAP * len(layout) ** 2 / 1e6
    if megabytes > settings.max_memory_mb:
        raise InputError(
            f"a grid of {sizes[0]:.0f} × {sizes[1]:.0f} points needs {megabytes:,.0f} MB, but "
            f"wave.max_memory_mb is {settings.max_memory_mb:g}. Raise it, or use a larger "
            "wave.grid_um, a lower accuracy, or fewer cells or launches."
        )
    if sizes.prod() * launches * layout.length_mm * 1000 / step_um > _MOST_POINT_STEPS:
        raise InputError(
            f"steps of {step_um:.3g} µm on {sizes[0]:.0f} × {sizes[1]:.0f} points would take days. "
            "Use a larger wave.grid_um or wave.step_um, or fewer launches."
        )
    x_um, y_um = (
        centre + (np.arange(size) - middle) * spacing_um
        for centre, middle, size in zip((low + high) / 2, middles, sizes, strict=True)
    )
    grid = Grid(x_um, y_um, spacing_um, step_um, absorber)
    for site, path in layout.paths():
        slopes = np.hypot(np.diff(path.x_um), np.diff(path.y_um)) / np.diff(path.z_um)
        grid.refuse_steep(f"waveguide {site}", float(slopes.max()), process.wavenumber_per_um)
    return grid
