"""Pictures of camera frames beside their prediction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm

from ..errors import InputError
from ..experiment.camera.comparison import Comparison
from ..experiment.camera.photometry import Measurement
from .canvas import Panels, axes_for, panels, site_colour
from .light import SIGNED_MAP, colour_bar, draw_circles, draw_sites, sublattice_bars


def plot_frame(measurement: Measurement, ax: Axes | None = None) -> Axes:
    """The camera frame on a square-root scale, with the sites drawn where they were placed."""
    frame, registration = measurement.frame, measurement.registration
    if frame is None or registration is None:
        raise InputError("this measurement came from a table, so it has no frame to show.")
    ax, (rows, columns) = axes_for(ax), frame.counts.shape
    stride = max(rows, columns) // 1500 + 1
    shown = frame.counts[::stride, ::stride]
    darkest, brightest = np.percentile(shown, [5, 99.995])
    norm = PowerNorm(0.5, darkest, brightest, clip=True)
    ax.imshow(shown, cmap="gray", norm=norm, extent=(-0.5, columns - 0.5, rows - 0.5, -0.5))
    pixels, sites = registration.pixels(measurement.lattice), measurement.lattice.sites
    centres, colours = np.column_stack([pixels.real, pixels.imag]), list(map(site_colour, sites))
    draw_circles(
        ax,
        centres,
        0.7 * registration.pitch_px,
        facecolors="none",
        edgecolors=colours,
        linewidths=0.7,
    )
    ax.annotate(
        sites[0],
        centres[0],
        xytext=(0, -14),
        textcoords="offset points",
        color="white",
        ha="center",
        fontsize="x-small",
    )
    view = "mirrored" if registration.mirrored else "not mirrored"
    ax.set(xlabel="column", ylabel="row")
    ax.set_title(
        f"camera frame, {view}, turned {registration.rotation_deg:.1f}°", fontsize="medium"
    )
    return ax


def comparison_grid(comparison: Comparison) -> tuple[int, int]:
    return (1, 3) if comparison.measurement.frame is None else (2, 2)


def plot_comparison(comparison: Comparison, axes: Panels | None = None) -> Panels:
    """Measured, predicted and their difference, after the camera frame if there is one."""
    grid = panels(axes, *comparison_grid(comparison), (5.4, 3.8))
    measurement = comparison.measurement
    if measurement.frame is not None:
        plot_frame(measurement, grid[0, 0])
    measured, predicted, different = grid.flat[-3:]
    sites, positions = measurement.lattice.sites, measurement.lattice.positions
    top = float(max(np.nanmax(measurement.intensity), comparison.predicted.max()))
    for ax, values, title in (
        (measured, measurement.intensity, f"measured, from {comparison.launch}"),
        (predicted, comparison.predicted, f"predicted by the {comparison.model} model"),
    ):
        draw_sites(ax, sites, positions, values, top)
        sublattice_bars(ax, top)
        ax.set_title(title, fontsize="medium")
    difference = measurement.intensity - comparison.predicted
    largest = max(float(np.nanmax(abs(difference))), 0.01)
    draw_sites(different, sites, positions, difference, largest, signed=True)
    colour_bar(
        different, ScalarMappable(Normalize(-largest, largest), SIGNED_MAP), "measured − predicted"
    )
    different.set_title(f"difference; similarity {comparison.similarity:.4f}", fontsize="medium")
    return grid
