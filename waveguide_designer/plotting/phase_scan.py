"""The light in groups of sites, against the phase between two lit sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import expect
from ..simulation.phase_scan import PhaseScan
from .canvas import axes_for, plain, set_title
from .colours import BLUE, RED, SITE_COLOURS

LINE_STYLES = {"forward": "-", "backward": "--"}
_MOST_GROUPS = 6
_PHASE_TICKS = {0: "0", 0.5: "π/2", 1: "π", 1.5: "3π/2", 2: "2π"}


def group_colours(groups: Sequence[str]) -> list[str]:
    """A colour for each group. Those named red and blue get that colour, and no other does."""
    named = {"red": RED, "blue": BLUE}
    taken = {named.get(group.casefold()) for group in groups}
    free = [colour for colour in SITE_COLOURS if colour not in taken]
    return [named.get(group.casefold(), free[n % len(free)]) for n, group in enumerate(groups)]


def marker_style(colour: str, direction: str) -> dict[str, Any]:
    """Points are filled circles for forward light, and open squares for backward light."""
    shape, face = ("o", colour) if direction == "forward" else ("s", "white")
    return {"linestyle": "none", "marker": shape, "color": colour, "mfc": face, "markersize": 4}


def label_scan(ax: Axes, sites: Sequence[str]) -> None:
    """The scales and labels of a plot against the phase."""
    first, second = map(plain, sites)
    ax.set_xticks(np.pi * np.array([*_PHASE_TICKS]), [*_PHASE_TICKS.values()])
    ax.set(
        xlim=(-0.1, 2 * np.pi + 0.1),
        xlabel=f"phase φ of the input ({first} + exp(iφ) {second}) / √2",
        ylabel="share of the light that leaves",
    )


def plot_phase_scan(
    scan: PhaseScan, ax: Axes | None = None, *, points: PhaseScan | None = None
) -> Axes:
    """Each group's share of the light against the phase: solid forward, and dashed backward.

    Parameters
    ----------
    scan : PhaseScan
        Drawn as curves. Six groups are shown at most.
    ax : matplotlib Axes, optional
        Where to draw. Without it a new figure is made.
    points : PhaseScan, optional
        A second scan of the same groups, such as that of another model, drawn as points.

    Returns
    -------
    matplotlib Axes
    """
    expect(scan, PhaseScan, "scan_phase(design)")
    ax, groups = axes_for(ax), scan.groups[:_MOST_GROUPS]
    # The curves repeat after 2π, so the first point also closes them.
    phases_rad = np.append(scan.phases_rad, scan.phases_rad[0] + 2 * np.pi)
    for group, colour in zip(groups, group_colours(groups), strict=True):
        for direction in scan.directions:
            shares = scan.curve(group, direction)
            style: dict[str, Any] = {"color": colour, "linestyle": LINE_STYLES[direction]}
            label = f" {plain(group)}, {direction}"
            ax.plot(phases_rad, np.append(shares, shares[0]), label=label, **style)
            if points:
                shares = points.curve(group, direction)
                ax.plot(points.phases_rad, shares, **marker_style(colour, direction))
    label_scan(ax, scan.sites)
    ax.legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    title = f"{scan.model} model"
    if points:
        title = f"curves: {title}, points: {points.model} model"
    if len(scan.groups) > len(groups):
        title += f", first {len(groups)} of {len(scan.groups)} groups"
    set_title(ax, title)
    return ax
