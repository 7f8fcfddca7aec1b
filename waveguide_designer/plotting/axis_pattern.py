"""What the axis pattern looks like under a microscope, if every axis counts as it should."""

import numpy as np

from ..layout.layout import Layout
from ..layout.writer import Writer
from .canvas import Panels
from .colours import BLUE, GREY


def draw_axis_pattern(panels: Panels, layout: Layout, writer: Writer) -> None:
    """The view from above in the first of two axes, and of the input facet in the second."""
    above, facet = panels.flat
    for _, path in layout.paths():
        above.plot(path.z_um / 1000, path.x_um / 1000, color=BLUE, linewidth=1)
    for outline in layout.marks:
        above.fill(*outline.T / 1000, facecolor="none", edgecolor="black")
    above.axvline(0, color=GREY)
    above.set(
        title="From above, with the input facet on the left",
        xlabel="z (mm)",
        ylabel="x (mm)",
        aspect="equal",
    )
    x_um, y_um = layout.input_positions_um.T
    depth_um = writer.surface_y_um(layout) - y_um
    facet.scatter(x_um, depth_um, color=BLUE)
    facet.axhline(0, color=GREY)
    facet.set(
        title=f"Looking at the input facet:\nthe F is {np.ptp(depth_um):g} µm tall",
        xlabel="x (µm)",
        ylabel="depth (µm)",
        xlim=(x_um.max() + 100, x_um.min() - 100),
        ylim=(depth_um.max() + 50, -30),
        aspect="equal",
    )
