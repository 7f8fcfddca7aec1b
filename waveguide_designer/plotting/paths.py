"""Pictures of a layout: top, side and 3D views, with any broken rules marked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..base.arrays import Floats
from ..errors import one_of
from ..layout.layout import ARRAY_SEPARATOR, Layout
from ..layout.rules import Violation
from .canvas import axes_for, caption, plain, set_title
from .coercion import takes
from .colours import ACCENT, GREY
from .thinning import joined_by_colour, paths_to_draw

VIEWS = ("top", "side", "3d")
# More waveguides or points would only make the picture darker and slower.
_MOST_PATHS, _MOST_POINTS, _MOST_POINTS_IN_3D = 400, 120_000, 40_000
# Kept free around the paths: along z in mm, and along x and y in µm.
_ROOM = np.array([0, 10, 10])
_MARKERS = "xo^sDv*"
_LIGHT = "light runs to the right"


@takes(Layout)
def plot_layout(
    layout: Layout,
    ax: Axes | None = None,
    *,
    view: str = "top",
    violations: Sequence[Violation] = (),
) -> Axes:
    """The paths of a chip. Of more than 400 waveguides, an even choice is drawn.

    Parameters
    ----------
    layout : Layout
        The paths. A chip, a build or a design stands for its own.
    ax : matplotlib Axes, optional
        Where to draw: 3D axes for the view "3d". Without it a new figure is made.
    view : {"top", "side", "3d"}
        x against z, y against z, or all three.
    violations : sequence of Violation
        Broken rules to mark in the top or side view, from `check_layout`.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [2, 1]})
    >>> wd.plot_layout(wd.make_chip(design).layout).figure.savefig("paths.svg")
    """
    view = one_of("view", view, VIEWS)
    paths = paths_to_draw(layout, _MOST_PATHS, _MOST_POINTS_IN_3D if view == "3d" else _MOST_POINTS)
    if view == "3d":
        return _plot_3d(ax, paths, f"3D view, bottom row in bold{_thinned(layout, len(paths))}")
    ax = axes_for(ax, (10, 3.5))
    _draw_flat(ax, layout, paths, view, violations)
    if view == "top":
        _name_parts(ax, layout, {})
    set_title(ax, f"{ax.get_title()}; {_LIGHT}{_thinned(layout, len(paths))}")
    return ax


def _thinned(layout: Layout, shown: int) -> str:
    return f", {shown} of {len(layout):,} waveguides" if shown < len(layout) else ""


def _draw_flat(
    ax: Axes,
    layout: Layout,
    paths: list[tuple[str, Floats]],
    view: str,
    violations: Sequence[Violation],
) -> None:
    """Draw the top or the side view, with dotted lines at the ends of the periods."""
    row = 1 + VIEWS.index(view)
    for colour, line in joined_by_colour([(c, points[[0, row]]) for c, points in paths]).items():
        ax.plot(*line, color=colour, linewidth=0.6, alpha=0.8)
    if view == "top":
        marks = [np.vstack([outline, outline[:1]]) / [1000, 1] for outline in layout.marks]
        ax.add_collection(LineCollection(marks, colors="black", linewidths=0.4))
    ends_mm, whole_height = layout.period_bounds_um[:100] / 1000, ax.get_xaxis_transform()
    ax.vlines(ends_mm, 0, 1, transform=whole_height, color=GREY, linewidth=0.7, linestyle=":")
    if violations:
        _mark(ax, layout, violations, row - 1)
    ax.update_datalim(
        [(0, paths[0][1][row, 0] + side * _ROOM[row]) for side in (-1, 1)], updatex=False
    )
    ax.autoscale_view()
    ax.set(xlabel="z (mm)", ylabel=f"{'zxy'[row]} (µm)")
    set_title(ax, f"{view} view, seen {'from above' if view == 'top' else 'from −x'}")


def _mark(ax: Axes, layout: Layout, violations: Sequence[Violation], axis: int) -> None:
    """Mark where rules are broken, with one symbol for each rule. `axis` is 0 for x and 1 for y."""
    sites = set(layout.sites)
    for rule, marker in zip(dict.fromkeys(v.rule for v in violations), _MARKERS, strict=False):
        broken = [v for v in violations if v.rule == rule and v.waveguides[0] in sites]
        places = [layout.path(v.waveguides[0]).position_at(v.z_um)[axis] for v in broken]
        z_mm = [v.z_um / 1000 for v in broken]
        ax.plot(z_mm, places, marker, color="black", markerfacecolor=ACCENT, label=rule)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _name_parts(ax: Axes, layout: Layout, differences: Mapping[str, str]) -> None:
    """Label the arrays of a sample beside the axes, each with what sets it apart."""
    parts: dict[str, list[float]] = {}
    for site, (x_um, _) in zip(layout.sites, layout.output_positions_um, strict=True):
        parts.setdefault(site.rpartition(ARRAY_SEPARATOR)[0], []).append(x_um)
    for part, places in parts.items():
        text = "\n".join(filter(None, [plain(part), plain(differences.get(part, ""), 36)]))
        beside = ax.get_yaxis_transform()
        ax.text(1.005, float(np.mean(places)), text, transform=beside, va="center", size="x-small")


def _plot_3d(ax: Any, paths: list[tuple[str, Floats]], title: str) -> Axes:
    """Draw the paths in perspective, with all but the bottom row faint."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(9, 5)).add_subplot(projection="3d")
    # (z, x, y) is right-handed, as matplotlib's axes are.
    lowest = min(points[2, 0] for _, points in paths)
    for is_bold, alpha, width in ((False, 0.22, 0.4), (True, 1, 0.8)):
        chosen = [path for path in paths if (path[1][2, 0] < lowest + 1) == is_bold]
        for colour, line in joined_by_colour(chosen).items():
            ax.plot(*line, color=colour, alpha=alpha, linewidth=width)
    points = np.hstack([points for _, points in paths])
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
    ax.set_title(title, fontsize="medium", y=0.9)
    axes: Axes = ax
    return axes


def draw_flat_views(
    figure: Figure,
    layout: Layout,
    violations: Sequence[Violation] = (),
    differences: Mapping[str, str] | None = None,
) -> None:
    """Fill a figure with the top and the side view."""
    figure.set_size_inches(10, 6.2)
    has_labels = violations or any((differences or {}).values())
    room = {"left": 0.08, "right": 0.84 if has_labels else 0.93, "bottom": 0.11, "top": 0.95}
    top, side = figure.subplots(2, 1, height_ratios=[3, 2], gridspec_kw=room | {"hspace": 0.14})
    paths = paths_to_draw(layout, _MOST_PATHS, _MOST_POINTS)
    _draw_flat(top, layout, paths, "top", violations)
    _name_parts(top, layout, differences or {})
    _draw_flat(side, layout, paths, "side", violations)
    side.set_xlim(top.get_xlim())
    top.xaxis.set_visible(False)
    caption(figure, _LIGHT + _thinned(layout, len(paths)))
