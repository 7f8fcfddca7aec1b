"""Pictures of measurements: calibrations, and camera frames beside their prediction."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm

from ..errors import InputError
from ..experiment.calibration import Calibration, detuned_cross_fraction
from ..experiment.comparison import Comparison
from ..experiment.photometry import Measurement
from .canvas import Panels, axes_for, panels, site_colour
from .light import SIGNED_MAP, colour_bar, draw_circles, draw_sites, sublattice_bars

_MOST_CURVES = 10


def calibration_panels(calibration: Calibration) -> int:
    return len(calibration.couplings) + bool(calibration.detuning_per_mm)


def plot_calibration(calibration: Calibration, axes: Panels | None = None) -> Panels:
    """Data and fit: one panel for each angle, and one for the detuned pairs."""
    data, process = calibration.data, calibration.process
    row = panels(axes, 1, calibration_panels(calibration), (4.2, 3.8))[0]
    lengths = np.linspace(0, 1.05 * data.length_mm.max(), 300)
    cases = np.column_stack([data.angle_deg, data.gap_um, abs(data.speed_difference_mm_per_s)])
    groups = [(data.angle_deg == fit.angle_deg) & ~data.detuned for fit in calibration.couplings]
    titles = [
        f"{fit.angle_deg:g}°: {fit.rate_per_mm}/mm at {fit.gap_um:g} µm"
        for fit in calibration.couplings
    ]
    titles.append(f"detuned: {calibration.detuning_per_mm}/mm")
    for ax, group, title in zip(row, [*groups, data.detuned], titles, strict=False):
        curves = np.unique(cases[group], axis=0)
        for colour, case in zip(
            colormaps["viridis"](np.linspace(0, 0.85, len(curves))), curves, strict=True
        ):
            (angle, gap, difference), own = case, (cases == case).all(axis=1)
            detuning = process.detuning_per_mm * difference / process.writing_speed_mm_per_s / 2
            rate, share = calibration.fit_at(angle).coupling_and_share(gap)
            ax.plot(
                lengths,
                detuned_cross_fraction(rate, share, lengths, detuning),
                color=colour,
                linewidth=1,
            )
            label = f"{gap:g} µm" + (f", Δv = {difference:.3g} mm/s" if difference else "")
            ax.plot(
                data.length_mm[own],
                data.cross_fraction[own],
                "o",
                color=colour,
                markersize=4,
                label=label,
            )
        if len(curves) <= _MOST_CURVES:
            ax.legend(fontsize="x-small", loc="upper center", ncols=2, frameon=False)
        ax.set(
            xlabel="straight length (mm)",
            ylabel="cross fraction",
            ylim=(-0.05, 1.25),
            yticks=[0, 0.5, 1],
        )
        ax.set_title(title, fontsize="medium")
    return np.asarray(row)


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
