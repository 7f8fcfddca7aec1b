"""The picture of a calibration: measured couplers beside their fit."""

import numpy as np
from matplotlib import colormaps

from ..lab.calibration.fitting import Calibration, detuned_cross_fraction
from .canvas import Panels, panels

_MOST_CURVES = 10


def calibration_panels(calibration: Calibration) -> int:
    return len(calibration.couplings) + bool(calibration.detuning_per_mm)


def plot_calibration(calibration: Calibration, axes: Panels | None = None) -> Panels:
    """Plot the measured couplers beside their fit.

    Parameters
    ----------
    calibration : Calibration
    axes : array of Axes, optional
        One for each angle, and one for the detuned pairs. By default a new figure.

    Returns
    -------
    array of Axes
    """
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
            detuning = data.half_detuning_per_mm(process)[own][0]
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
