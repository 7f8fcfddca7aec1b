"""The picture of a calibration: measured couplers beside their fit."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..base.arrays import Floats
from ..glass.rates import imbalance_per_mm
from ..glass.uneven import Measured
from ..lab.calibration.fitting import Calibration, detuned_cross_fraction
from .canvas import Panels, panels
from .coercion import takes

# With more curves or names than this, a legend would cover the data.
_MOST_CURVES = 10


def calibration_panels(calibration: Calibration) -> tuple[int, int]:
    if calibration.fitted_cross is not None:
        return 2, 2
    return 1, len(calibration.couplings) + bool(calibration.detuning_per_mm)


@takes(Calibration)
def plot_calibration(calibration: Calibration, axes: Panels | None = None) -> Panels:
    """Plot the measured couplers beside their fit.

    Parameters
    ----------
    calibration : Calibration
    axes : array of Axes, optional
        One for each angle, and one for the detuned pairs. For a chip with interferometers
        2 × 2: the residuals, and the laws of gap, speed and depth. By default a new figure.

    Returns
    -------
    array of Axes
    """
    data, process = calibration.data, calibration.process
    grid = panels(axes, *calibration_panels(calibration), (4.2, 3.8))
    if calibration.fitted_cross is not None:
        _plot_residuals(calibration, calibration.fitted_cross, grid[0, 0])
        _plot_laws(calibration, *grid.ravel()[1:])
        return grid
    row = grid[0]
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
            detuning = data._half_detuning_per_mm(process)[own][0]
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


def _plot_residuals(calibration: Calibration, fitted: Floats, ax: Axes) -> None:
    rows, residuals = calibration.data.structures, calibration.data.cross_fraction - fitted
    purposes = np.array([row.purpose or "coupling" for row in rows])
    for purpose in dict.fromkeys(purposes.tolist()):
        own = np.flatnonzero(purposes == purpose)
        ax.plot(own + 1, residuals[own], "o", markersize=3, label=purpose)
    for number, row in enumerate(rows):
        if row.name in calibration.misfits[:_MOST_CURVES]:
            ax.annotate(
                row.name, (number + 1, residuals[number]), fontsize="small", parse_math=False
            )
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlabel="row", ylabel="cross fraction, measured − fitted")
    ax.legend(
        fontsize="x-small",
        ncols=5,
        columnspacing=0.5,
        handletextpad=0,
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )


def _plot_laws(calibration: Calibration, by_gap: Axes, by_speed: Axes, by_depth: Axes) -> None:
    process, measured = calibration.process, calibration.process.measured or Measured()
    gaps_um = np.linspace(calibration.data.gap_um.min(), calibration.data.gap_um.max(), 50)
    for fit in calibration.couplings:
        rates = process.coupling_per_mm(gaps_um, fit.angle_deg)
        by_gap.semilogy(gaps_um, rates, label=f"coupling at {fit.angle_deg:g}°")
    if process.imbalance:
        sizes = abs(imbalance_per_mm(process, 1j * gaps_um))
        by_gap.semilogy(gaps_um, sizes, "k--", label="imbalance at 90°")
    by_gap.set(xlabel="gap (µm)", ylabel="rate (1/mm)")
    by_gap.legend(fontsize="x-small", frameon=False)

    speeds = np.linspace(*measured.speed_range_mm_per_s or process.speed_range_mm_per_s, 50)
    by_speed.plot(speeds, process.detuning_at(speeds))
    by_speed.set(xlabel="writing speed (mm/s)", ylabel="detuning (1/mm)")
    by_depth.set(xlabel="depth (µm)", ylabel="detuning (1/mm)")
    if measured.depth_range_um:
        depths_um, law = np.linspace(*measured.depth_range_um, 50), process.depth_law
        by_depth.plot(depths_um, law.detuning_at(depths_um) if law else 0 * depths_um)
    else:
        by_depth.text(0.5, 0.5, "not measured", ha="center", transform=by_depth.transAxes)
        by_depth.set(xticks=[], yticks=[])
