"""The picture of a fit: how well it predicts, where its residuals lie, and what it has learned."""

import numpy as np
from matplotlib.axes import Axes

from ..studies.fit.coupled_pairs import near_angles
from ..studies.fit.learned_laws import LearnedLaw
from ..studies.process_fit import ProcessFit
from .canvas import Panels, caption, panels, plain, set_title
from .coercion import takes

FIT_PANELS, FIT_PANEL_INCHES = (2, 4), (3.9, 3.5)
# With more measurements than this, they are numbered and not named.
_MOST_LABELS = 16
# A law is drawn on at least this scale, so that rounding does not look like a finding.
_LEAST_SCALE = 0.002


@takes(ProcessFit)
def plot_fit(fit: ProcessFit, axes: Panels | None = None) -> Panels:
    """Plot a fit's similarities, its residuals, and each law's change with its 95 % interval.

    Parameters
    ----------
    fit : ProcessFit
    axes : array of Axes, optional
        2 × 4 of them. By default a new figure.

    Returns
    -------
    array of Axes
    """
    grid = panels(axes, *FIT_PANELS, FIT_PANEL_INCHES)
    _plot_similarities(fit, grid[0, 0])
    if fit.residuals:
        _plot_residuals(fit, grid[1, 0])
    for law, ax in zip(fit.laws, grid[:, 1:].ravel(), strict=False):
        _plot_law(law, ax)
    caption(
        grid[0, 0].figure,
        "Curves: the fitted process less the start. Bands: 95 % intervals of the terms that the "
        "fit kept. Triangles: the gaps and angles of the measured chips. Dotted: not measured.",
    )
    return grid


def _name_measurements(fit: ProcessFit, ax: Axes) -> None:
    count = len(fit.similarity_after)
    if 0 < len(fit.labels) <= _MOST_LABELS:
        ax.set_yticks(
            range(1, count + 1), [plain(each, 22) for each in fit.labels], fontsize="small"
        )
    else:
        ax.set_ylabel("measurement")
    ax.set_ylim(count + 0.5, 0.5)


def _plot_similarities(fit: ProcessFit, ax: Axes) -> None:
    for values, label, style in (
        (fit.similarity_before, "start", {"marker": "x", "color": "0.5"}),
        (fit.similarity_after, "fitted", {"marker": "o", "color": "C0"}),
        (fit.similarity_held_out, "left out", {"marker": "o", "color": "C1", "fillstyle": "none"}),
    ):
        if values:
            ax.plot(values, np.arange(len(values)) + 1, linestyle="", label=label, **style)  # type: ignore[arg-type]
    _name_measurements(fit, ax)
    ax.set_xlabel("similarity")
    ax.legend(
        fontsize="small",
        ncols=3,
        columnspacing=0.5,
        handletextpad=0,
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )


def _plot_residuals(fit: ProcessFit, ax: Axes) -> None:
    table = np.full((len(fit.residuals), max(map(len, fit.residuals))), np.nan)
    for row, residuals in zip(table, fit.residuals, strict=True):
        row[: len(residuals)] = residuals
    limit, (count, sites) = max(np.nanmax(abs(table)), _LEAST_SCALE), table.shape
    extent = (-0.5, sites - 0.5, count + 0.5, 0.5)
    image = ax.imshow(
        table,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        extent=extent,
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax)
    _name_measurements(fit, ax)
    ax.set_xlabel("waveguide, counted from 0 in the layout's order")
    set_title(ax, "share of light, measured − fitted")


def _plot_law(law: LearnedLaw, ax: Axes) -> None:
    set_title(ax, law.quantity)
    ax.set_xlabel(law.axis)
    if not law.margin.any() and abs(law.change).max() < 1e-9:
        ax.text(0.5, 0.5, "left as it was", ha="center", color="0.4", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    ax.axhline(0, color="0.6", linewidth=0.8)
    known = np.ones(len(law.places), dtype=bool)
    if is_angle := law.axis.endswith("(°)"):
        known = near_angles(law.places, law.measured)
        ax.set_xticks(range(-90, 91, 45))
    low, high = law.change - law.margin, law.change + law.margin
    ax.fill_between(law.places, low, high, where=known.tolist(), alpha=0.25, linewidth=0)
    ax.plot(law.places, law.change, "C0", linestyle=":" if is_angle else "-")
    ax.plot(law.places, np.where(known, law.change, np.nan), "C0")
    at_bottom = np.full(len(law.measured), 0.03)
    ax.plot(law.measured, at_bottom, "k^", markersize=4, transform=ax.get_xaxis_transform())
    bottom, top = ax.get_ylim()
    ax.set_ylim(min(bottom, -_LEAST_SCALE), max(top, _LEAST_SCALE))
