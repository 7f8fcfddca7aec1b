"""A measured phase scan on its predicted curves, and the test of time reversal that it allows.

Light goes into two sites with the relative phase φ, forward and backward. On the four-site lattice

    Θ² = −1:   red, forward, at φ  =  blue, backward, at π − φ
    Θ² = +1:   red, forward, at φ  =  blue, backward, at −φ

so the backward points, plotted against the mirrored phase, fall on the forward ones for one sign.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..base.arrays import Floats
from ..simulation.phase_scan import PhaseScan
from .canvas import plain
from .colours import BLUE, GREY, RED
from .phase_scan import LINE_STYLES, group_colours, label_scan, marker_style

_MOST_GROUPS, MOST_ARRAYS_SHOWN = 6, 6
# The title of each relation, with the phase φ₀ of its mirror φ → φ₀ − φ, as a number and as text.
_RELATIONS = (("Θ² = −1", np.pi, "π − φ"), ("Θ² = +1", 0.0, "−φ"))
# A sinusoid takes three of them.
_FEWEST_POINTS_FOR_SCATTER = 6
_PAGE_INCHES, _ROW_INCHES = 7.0, 2.05


class MeasuredScan(NamedTuple):
    """One array's scan. By direction, `points` has the phases and the shares [frame, group]."""

    name: str
    predicted: PhaseScan
    points: dict[str, tuple[Floats, Floats]]
    against: PhaseScan | None

    @property
    def tests_time_reversal(self) -> bool:
        return len(self.points) == 2 and {"red", "blue"} <= {*self.predicted.groups}

    def measured(self, group: str, direction: str) -> tuple[Floats, Floats]:
        phases_rad, shares = self.points[direction]
        return phases_rad % (2 * np.pi), shares[:, self.predicted.groups.index(group)]

    def scatter(self, group: str, direction: str) -> float | None:
        """The standard deviation of the points about a sinusoid, which linear light follows."""
        phases_rad, shares = self.measured(group, direction)
        if len(shares) < _FEWEST_POINTS_FOR_SCATTER:
            return None
        terms = np.column_stack([phases_rad**0, np.cos(phases_rad), np.sin(phases_rad)])
        residuals = shares - terms @ np.linalg.lstsq(terms, shares)[0]
        return float(np.sqrt(residuals @ residuals / (len(shares) - 3)))

    def mismatches(self) -> dict[str, float]:
        """For each relation, the rms by which the measured points miss it."""
        phases_rad, red = self.measured("red", "forward")
        back_rad, blue = self.measured("blue", "backward")
        return {
            title: float(np.sqrt(np.mean((red - mirrored) ** 2)))
            for title, mirror_rad, _ in _RELATIONS
            for mirrored in [np.interp(mirror_rad - phases_rad, back_rad, blue, period=2 * np.pi)]
        }


def draw_measured_scans(figure: Figure, scans: Sequence[MeasuredScan], against_name: str) -> None:
    """A row for each array: its scan, and both relations of time reversal where they apply."""
    columns = 3 if any(scan.tests_time_reversal for scan in scans) else 1
    figure.set_size_inches(_PAGE_INCHES if columns > 1 else 5.5, 0.85 + _ROW_INCHES * len(scans))
    grid = figure.subplots(len(scans), columns, squeeze=False, sharex=True, sharey=True)
    for row, scan in zip(grid, scans, strict=True):
        _draw_scan(row[0], scan)
        titles = [plain(scan.name)]
        if scan.tests_time_reversal:
            for ax, (title, mirror_rad, text) in zip(row[1:], _RELATIONS, strict=True):
                _draw_relation(ax, scan, mirror_rad, text)
                titles.append(f"test of {title}: rms miss {scan.mismatches()[title]:.3f}")
            red, blue = scan.scatter("red", "forward"), scan.scatter("blue", "backward")
            if red and blue:
                note = f"noise alone: {np.hypot(red, blue):.3f}"
                for ax in row[1:]:
                    ax.text(0.97, 0.03, note, transform=ax.transAxes, ha="right", size=7)
        for ax, title in zip(row, titles, strict=False):
            ax.set_title(
                f"({chr(ord('a') + list(grid.flat).index(ax))}) {title}", size=8, loc="left"
            )
        for ax in row[len(titles) :]:
            ax.set_visible(False)
    low, high = grid[0, 0].get_ylim()
    # The room above the curves is for the legends.
    limits = max(low - 0.13 * (high - low), -0.02), high + 0.25 * (high - low) * (columns > 1)
    for ax in grid.flat:
        label_scan(ax, scans[0].predicted.sites)
        phase_label = ax.get_xlabel()
        ax.set(xlabel="", ylabel="", ylim=limits)
        ax.tick_params(labelsize=8)
    for ax in grid[:, 0]:
        ax.set_ylabel("share of the output", size=8)
    figure.supxlabel(phase_label, size=8)
    _add_legend(figure, scans, against_name)


def _closed(scan: PhaseScan, group: str, direction: str) -> tuple[Floats, Floats]:
    """A curve from 0 to 2π, which ends where it began."""
    shares = scan.curve(group, direction)
    return np.append(scan.phases_rad, 2 * np.pi), np.append(shares, shares[0])


def _draw_scan(ax: Axes, scan: MeasuredScan) -> None:
    groups = scan.predicted.groups[:_MOST_GROUPS]
    for group, colour in zip(groups, group_colours(groups), strict=True):
        for direction in scan.points:
            line = LINE_STYLES[direction]
            if scan.against and not scan.tests_time_reversal:
                ax.plot(*_closed(scan.against, group, direction), line, c=GREY, lw=0.5, zorder=1)
            ax.plot(*_closed(scan.predicted, group, direction), line, color=colour, lw=1)
            ax.plot(*scan.measured(group, direction), **marker_style(colour, direction))


def _draw_relation(ax: Axes, scan: MeasuredScan, mirror_rad: float, mirror_text: str) -> None:
    phases_rad, red = _closed(scan.predicted, "red", "forward")
    blue = scan.predicted.curve("blue", "backward")
    mirrored = np.interp(mirror_rad - phases_rad, scan.predicted.phases_rad, blue, period=2 * np.pi)
    ax.plot(phases_rad, red, LINE_STYLES["forward"], color=RED, lw=1)
    ax.plot(phases_rad, mirrored, LINE_STYLES["backward"], color=BLUE, lw=1)
    back_rad, blue = scan.measured("blue", "backward")
    # Rounded phases would otherwise put a point at 0 on the far end of the axis.
    at_rad = (mirror_rad - back_rad + 1e-3) % (2 * np.pi) - 1e-3
    squares: dict[str, Any] = marker_style(BLUE, "backward") | {"markersize": 5.5, "mfc": "none"}
    dots: dict[str, Any] = marker_style(RED, "forward") | {"markersize": 3}
    ax.plot(*scan.measured("red", "forward"), label="red, forward, at φ", **dots)
    ax.plot(at_rad, blue, label=f"blue, backward, at {mirror_text}", **squares)
    ax.legend(fontsize=7, frameon=False, handletextpad=0.1, borderaxespad=0.2, labelspacing=0.2)


def _add_legend(figure: Figure, scans: Sequence[MeasuredScan], against_name: str) -> None:
    predicted = scans[0].predicted
    groups, keys = predicted.groups[:_MOST_GROUPS], []
    for direction in dict.fromkeys(way for scan in scans for way in scan.points):
        keys.append(Line2D([], [], label=f"measured, {direction}", **marker_style("k", direction)))
        label = f"{predicted.model} model, {direction}"
        keys.append(Line2D([], [], color="k", lw=1, ls=LINE_STYLES[direction], label=label))
    for group, colour in zip(groups, group_colours(groups), strict=True):
        keys.append(Line2D([], [], color=colour, lw=5, label=f" {plain(group)} sites"))
    if any(scan.against and not scan.tests_time_reversal for scan in scans):
        keys.append(
            Line2D([], [], color=GREY, lw=0.5, label=f"predicted for {plain(against_name)}")
        )
    columns = -(-len(keys) // 2)
    figure.legend(
        handles=keys, loc="outside upper center", ncols=columns, frameon=False, fontsize=7
    )
