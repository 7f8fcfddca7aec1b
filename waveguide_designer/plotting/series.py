"""The figures of a series of frames, against whatever varies from frame to frame."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..base.arrays import Floats
from .canvas import plain
from .colours import GREY, SITE_COLOURS

Row = Mapping[str, Any]
_NAMING_COLUMNS = ("array", "launch", "direction")
_AXIS_LABELS = {"phase_rad": "phase φ (rad)", "power_w": "peak power (W)"}
_MOST_TICK_LABELS, _MOST_CURVES = 30, 12
_MARKERS = "osD^"


class _Abscissa(NamedTuple):
    label: str
    values: Floats
    tick_labels: list[str] | None = None


def draw_series(
    figure: Figure, rows: Sequence[Row], own_columns: Sequence[str], model: str, *, has_edge: bool
) -> None:
    """Similarity, transport and width for rows of `series.csv`. `own_columns` are the user's."""
    x = _abscissa(rows, own_columns)
    moved = (
        ("displacement_cells", "edge move (cells)")
        if has_edge
        else ("centre_of_mass_cells", "centre move (cells)")
    )
    figure.set_size_inches(7, 6.6)
    # Slanted names need room below the axes, and the first of them to the left too.
    letters = max(map(len, x.tick_labels)) if x.tick_labels else 0
    room = 0.08 + 0.0055 * letters
    margins = {
        "left": max(0.12, 0.006 * letters),
        "right": 0.97,
        "top": 0.93,
        "bottom": room,
        "hspace": 0.08,
    }
    top, *others = figure.subplots(3, sharex=True, gridspec_kw=margins)
    curves = _curves(rows, skip_first=bool(x.tick_labels))
    predicted = "_" if x.tick_labels else "-"
    for number, (name, members) in enumerate(curves.items()):
        members = sorted(members, key=lambda n: x.values[n])
        own, at = [rows[n] for n in members], x.values[members]
        colour = SITE_COLOURS[(number + 1) % (len(SITE_COLOURS) - 1)]
        marker = _MARKERS[number // (len(SITE_COLOURS) - 1) % len(_MARKERS)]
        top.plot(at, _column(own, "similarity"), marker, color=colour, ms=4, label=plain(name))
        if "similarity_against" in rows[0]:
            top.plot(at, _column(own, "similarity_against"), "x", color=colour, ms=4)
        top.plot(at, _column(own, "noise_limit"), "_", color=GREY, zorder=1)
        for ax, key in zip(others, (moved[0], "width_um"), strict=True):
            ax.plot(at, _column(own, f"predicted_{key}"), predicted, color=colour, lw=1, ms=12)
            ax.plot(at, _column(own, key), marker, color=colour, ms=4)
    for ax, label in zip((top, *others), ("similarity", moved[1], "rms width (µm)"), strict=True):
        ax.set_ylabel(label, fontsize="small")
        ax.locator_params(axis="y", nbins=4)
        ax.ticklabel_format(axis="y", useOffset=False)
    # Without a least range, the rounding of a symmetric pattern would look like a move.
    low, high = others[0].get_ylim()
    others[0].set_ylim(min(low, -0.5), max(high, 0.5))
    if 1 < len(curves) <= _MOST_CURVES:
        low, high = top.get_ylim()
        top.set_ylim(low - 0.13 * (high - low) * -(-len(curves) // 4), high)
        top.legend(
            fontsize="x-small", ncols=4, loc="lower center", frameon=False, columnspacing=0.5
        )
    _label_abscissa(others[-1], x)
    keys = [
        Line2D([], [], color="black", marker="o", ms=4, ls="none", label="measured"),
        Line2D([], [], color="black", lw=1, label=f"{model} model"),
        Line2D([], [], color=GREY, lw=1, label="similarity of a flawless chip"),
    ]
    if "similarity_against" in rows[0]:
        keys.append(Line2D([], [], color="black", marker="x", ls="none", label="other design"))
    figure.legend(handles=keys, loc="upper center", ncols=4, frameon=False, fontsize="small")


def _column(rows: Sequence[Row], key: str) -> Floats:
    return np.array([row.get(key) for row in rows], dtype=float)


def _abscissa(rows: Sequence[Row], own_columns: Sequence[str]) -> _Abscissa:
    """The first column of numbers that varies within a curve, or else the frames by name."""
    for key in (*_AXIS_LABELS, *own_columns):
        try:
            values = np.array([float(str(row.get(key)).replace(",", ".")) for row in rows])
        except ValueError:
            continue
        if np.isfinite(values).all() and np.ptp(values) > 0:
            return _Abscissa(_AXIS_LABELS.get(key) or plain(key), values)
    key = [*_varying(rows, (*_NAMING_COLUMNS, *own_columns)), "file"][0]
    names = [plain(str(row[key])) for row in rows]
    places = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return _Abscissa("", np.array([places[name] for name in names], dtype=float), list(places))


def _varying(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    return [key for key in keys if len({row.get(key) for row in rows}) > 1]


def _curves(rows: Sequence[Row], *, skip_first: bool) -> dict[str, list[int]]:
    """The frames of each array, launch and direction. Arrays of one frame each form one curve.

    With `skip_first`, the first of those that varies is the abscissa, and so names no curve.
    """
    keys = _varying(rows, _NAMING_COLUMNS)[skip_first:]
    while True:
        curves: dict[str, list[int]] = {}
        for number, row in enumerate(rows):
            curves.setdefault(", ".join(str(row[key]) for key in keys), []).append(number)
        if len(curves) < len(rows) or not keys:
            return curves
        keys = keys[1:]


def _label_abscissa(ax: Axes, x: _Abscissa) -> None:
    ax.set_xlabel(x.label)
    if x.tick_labels:
        stride = -(-len(x.tick_labels) // _MOST_TICK_LABELS)
        places = range(0, len(x.tick_labels), stride)
        ax.set_xticks(places, x.tick_labels[::stride], rotation=40, ha="right", fontsize="x-small")
