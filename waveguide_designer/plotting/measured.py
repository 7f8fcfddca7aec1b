"""Pictures of one measurement: its camera frame, and its powers beside the predicted ones."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from ..errors import InputError
from ..lab.camera.comparison import Comparison
from ..lab.camera.photometry import Measurement
from ..lab.camera.registration import plane, spacing_of
from .canvas import FACET_VIEW, Panels, axes_for, caption, panels, plain, set_title
from .coercion import takes
from .colours import colours_of
from .site_maps import SIGNED_MAP, SiteMap, draw_circles, round_ticks, scale_bar

PANEL_INCHES = (5.0, 3.6)


@takes(Measurement, Comparison)
def plot_measurement(measurement: Measurement | Comparison, ax: Axes | None = None) -> Axes:
    """A camera frame with the sites where they were placed, or the powers of a table by site.

    Parameters
    ----------
    measurement : Measurement or Comparison
        From `read_measurement`, `measure_frame` or `compare`.
    ax : matplotlib Axes, optional
        Without it a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    if isinstance(measurement, Comparison):
        measurement = measurement.measurement
    if measurement.frame is not None:
        return plot_frame(measurement, ax)
    ax, shares = axes_for(ax), measurement.intensity
    sites = SiteMap(measurement.lattice, shares[None], positions=measurement.positions)
    sites.draw(ax, shares)
    sites.add_bar(ax, "share of the guided light")
    ax.set(xlabel="x (pitches)", ylabel="y (pitches)")
    set_title(ax, "measured")
    return ax


def plot_frame(measurement: Measurement, ax: Axes | None = None) -> Axes:
    """The camera frame on a square-root scale, with the sites drawn where they were placed."""
    frame, placed, lattice = measurement.frame, measurement.registration, measurement.lattice
    if frame is None or placed is None:
        raise InputError("this measurement came from a table, so it has no frame to show.")
    ax, (rows, columns) = axes_for(ax), frame.counts.shape
    stride = max(rows, columns) // 1500 + 1
    shown = frame.counts[::stride, ::stride]
    # Hot pixels stand alone, and must not set the scale.
    brightest = np.minimum(shown[1:], shown[:-1]).max()
    norm = PowerNorm(0.5, float(np.percentile(shown, 5)), brightest, clip=True)
    ax.imshow(shown, cmap="gray", norm=norm, extent=(-0.5, columns - 0.5, rows - 0.5, -0.5))
    positions = lattice.positions if measurement.positions is None else measurement.positions
    centres = plane(placed.pixels_at(positions))
    style = {"facecolors": "none", "edgecolors": colours_of(lattice), "linewidths": 0.7}
    draw_circles(ax, centres, 0.7 * spacing_of(positions) * placed.pitch_px, **style)
    ax.annotate(
        plain(lattice.sites[0]),
        centres[0],
        xytext=(0, -14),
        textcoords="offset points",
        color="white",
        ha="center",
        fontsize="x-small",
    )
    view = ["camera frame", *["mirrored"] * placed.mirrored, f"turned {placed.rotation_deg:.1f}°"]
    if placed.stretch_margin is not None:
        view.append(f"depth scale {placed.stretch:.3f}")
    ax.set(xlabel="column", ylabel="row")
    set_title(ax, ", ".join(view))
    return ax


def comparison_grid(comparison: Comparison) -> tuple[int, int]:
    return (1, 3) if comparison.measurement.frame is None else (2, 2)


@takes(Comparison)
def plot_comparison(comparison: Comparison, axes: Panels | None = None) -> Panels:
    """Measured and predicted shares on one colour scale, their difference, and the camera frame.

    Parameters
    ----------
    comparison : Comparison
        From `compare`.
    axes : array of matplotlib Axes, optional
        Three in a row, or 2 × 2 if there is a frame. Without them a new figure is made.

    Returns
    -------
    array of matplotlib Axes
    """
    grid = panels(axes, *comparison_grid(comparison), PANEL_INCHES)
    measurement = comparison.measurement
    if measurement.frame is None:
        measured, predicted, different = grid.flat
    else:
        frame, different, measured, predicted = grid.flat
        plot_frame(measurement, frame)
    patterns = np.array([measurement.intensity, comparison.predicted])
    sites = SiteMap(measurement.lattice, patterns, positions=measurement.positions)
    titles = "measured", f"predicted by the {comparison.model} model"
    for ax, pattern, title in zip((measured, predicted), patterns, titles, strict=True):
        sites.draw(ax, pattern)
        set_title(ax, title)
    sites.add_bar(predicted, "share of the guided light")
    difference = patterns[0] - patterns[1]
    largest = max(float(np.nanmax(abs(difference))), 0.01)
    sites.draw(different, difference, signed_up_to=largest)
    ticks = round_ticks(-largest, largest)
    scale_bar(different, [colormaps[SIGNED_MAP]], ticks, "measured − predicted")
    set_title(different, f"difference; similarity {comparison.similarity:.4f}")
    for ax in (measured, predicted, different):
        ax.set(xlabel="x (pitches)", ylabel="y (pitches)")
    caption(measured.figure, f"from {plain(comparison.launch)}, {FACET_VIEW}")
    return grid
