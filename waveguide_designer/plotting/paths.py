"""Pictures of a layout: top, side and 3D views, with any broken rules marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from ..arrays import Floats
from ..chip.layout import ARRAY_SEPARATOR, Layout
from ..chip.rules import Violation
from ..errors import one_of
from .canvas import ACCENT, GREY, axes_for, plain, site_colour

VIEWS = ("top", "side", "3d")
_MOST_PATHS, _MOST_POINTS = 400, 120_000
_ROOM = np.array([0, 10, 10])
_MARKERS = "xo^sDv*"


def thinned_paths(layout: Layout, most_paths: int, most_points: int) -> dict[str, Floats]:
    """Rows z (mm), x and y (µm) of evenly chosen waveguides, with few enough points to draw."""
    numbers = np.unique(np.linspace(0, len(layout) - 1, most_paths).round().astype(int))
    paths: dict[str, Floats] = {}
    for number in numbers.tolist():
        points = np.array(layout.path(number)[:3])
        kept = np.unique(
            np.linspace(0, points.shape[1] - 1, most_points // len(numbers)).round().astype(int)
        )
        paths[layout.sites[number]] = points[:, kept] / [[1000], [1], [1]]
    return paths


def plot_layout(
    layout: Layout,
    ax: Axes | None = None,
    *,
    view: str = "top",
    violations: Sequence[Violation] = (),
) -> Axes:
    """The paths from the "top" (z, x), the "side" (z, y) or in "3d", which needs 3D axes."""
    view = one_of("view", view, VIEWS)
    paths = thinned_paths(layout, _MOST_PATHS, _MOST_POINTS)
    colours = [site_colour(site) for site in paths]
    thinned = f", {len(paths)} of {len(layout):,} waveguides" if len(paths) < len(layout) else ""
    if view == "3d":
        return _plot_3d(ax, list(paths.values()), colours, f"3D view, bottom row in bold{thinned}")
    ax, row = axes_for(ax, (10, 3.5)), 1 + VIEWS.index(view)
    ax.add_collection(
        LineCollection(
            [p[[0, row]].T for p in paths.values()], colors=colours, linewidths=0.5, alpha=0.8
        )
    )
    if view == "top":
        marks = [np.vstack([outline, outline[:1]]) / [1000, 1] for outline in layout.marks]
        ax.add_collection(LineCollection(marks, colors="black", linewidths=0.4))
    for z_um in layout.period_bounds_um[:100]:
        ax.axvline(z_um / 1000, color=GREY, linewidth=0.7, linestyle=":")
    if view == "top":
        _name_parts(ax, layout)
    if violations:
        _mark(ax, layout, violations, row - 1)
    ax.autoscale_view()
    ax.set(xlabel="z (mm)", ylabel=f"{'zxy'[row]} (µm)")
    seen = "from above" if view == "top" else "from −x"
    ax.set_title(f"{view} view, seen {seen}; light runs to the right{thinned}", fontsize="medium")
    return ax


def _mark(ax: Axes, layout: Layout, violations: Sequence[Violation], axis: int) -> None:
    sites = set(layout.sites)
    for rule, marker in zip(dict.fromkeys(v.rule for v in violations), _MARKERS, strict=False):
        broken = [v for v in violations if v.rule == rule and v.waveguides[0] in sites]
        places = [layout.path(v.waveguides[0]).position_at(v.z_um)[axis] for v in broken]
        z_mm = [v.z_um / 1000 for v in broken]
        ax.plot(z_mm, places, marker, color="black", markerfacecolor=ACCENT, label=rule)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _name_parts(ax: Axes, layout: Layout) -> None:
    """Label the arrays of a sample at the output."""
    parts: dict[str, list[float]] = {}
    for site, (x_um, _) in zip(layout.sites, layout.output_positions_um, strict=True):
        parts.setdefault(site.rpartition(ARRAY_SEPARATOR)[0], []).append(x_um)
    for part, places in parts.items():
        place = layout.period_bounds_um[-1] / 1000, float(np.mean(places))
        ax.annotate(
            plain(part), place, (3, 0), textcoords="offset points", va="center", fontsize="x-small"
        )


def _plot_3d(ax: Any, paths: list[Floats], colours: list[str], title: str) -> Axes:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(9, 5)).add_subplot(projection="3d")
    # (z, x, y) is right-handed, as matplotlib's axes are.
    lowest = min(path[2, 0] for path in paths)
    bold = np.array([path[2, 0] < lowest + 1 for path in paths])
    faded = [
        to_rgba(colour, 1 if front else 0.16) for colour, front in zip(colours, bold, strict=True)
    ]
    lines = Line3DCollection([path.T for path in paths], colors=faded, linewidths=0.4 + 0.4 * bold)
    ax.add_collection3d(lines, autolim=False)
    points = np.hstack(paths)
    low, high = points.min(axis=1) - _ROOM, points.max(axis=1) + _ROOM
    ax.set(
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        zlim=(low[2], high[2]),
        ylabel="x (µm)",
        zlabel="y (µm)",
    )
    ax.set_xlabel("z (mm)", labelpad=18)
    ax.set_box_aspect((3, 1.3, 0.9), zoom=1.05)
    ax.view_init(elev=20, azim=-48)
    ax.locator_params(nbins=4)
    ax.set_title(title, fontsize="medium")
    axes: Axes = ax
    return axes


def draw_flat_views(figure: Figure, layout: Layout, violations: Sequence[Violation] = ()) -> None:
    """Fill a figure with the top and the side view."""
    figure.set_size_inches(12, 7.5)
    for ax, view in zip(figure.subplots(2, 1, height_ratios=[3, 2]), VIEWS, strict=False):
        plot_layout(layout, ax, view=view, violations=violations)
