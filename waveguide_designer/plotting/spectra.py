"""Pictures of spectra: the quasienergy circle, bulk bands and ribbons."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import one_of
from ..model.protocol import Protocol
from ..topology.analysis import Analysis
from ..topology.bands import quasienergies
from ..topology.drawn import DrawnBands
from ..topology.ribbon import Ribbon
from .canvas import ACCENT, BLUE, RED, axes_for

_TICKS = ([-np.pi, 0, np.pi], ["−π", "0", "π"])
_CORNERS = {"(0, 0)": (0, 0), "(π, 0)": (np.pi, 0), "(π, π)": (np.pi, np.pi), "(0, π)": (0, np.pi)}
_EDGE_NAMES = {"x": ("bottom", "top"), "y": ("left", "right")}
_SHORT_NAMES = (("chern", "C"), ("kane_mele", "KM"), (", W", "\nW"), (", KM", "\nKM"))


def plot_quasienergy_circle(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Bands (blue) and gaps (red) on the circle exp(−iε), each with its invariants."""
    ax = axes_for(ax, (4.6, 4))
    arcs = [
        (gap.center - gap.width / 2, gap.width, RED, 2, found)
        for gap, found in analysis.gaps.items()
    ]
    arcs += [
        (group.start, group.width, BLUE, 7, found) for group, found in analysis.band_groups.items()
    ]
    for start, width, colour, thickness, found in arcs or [(0, 2 * np.pi, BLUE, 7, "no gap")]:  # type: ignore[list-item]
        arc = np.exp(-1j * np.linspace(start, start + width, 101))
        ax.plot(
            arc.real,
            arc.imag,
            color=colour,
            linewidth=thickness,
            solid_capstyle="butt",
            marker="o" if width < 0.05 else "",
        )
        label, spot = str(found), 1.13 * arc[50]
        for name, short in _SHORT_NAMES:
            label = label.replace(name, short)
        side = "left" if spot.real > 0.3 else "right" if spot.real < -0.3 else "center"
        level = "bottom" if spot.imag > 0.6 else "top" if spot.imag < -0.6 else "center"
        ax.text(spot.real, spot.imag, label, color=colour, ha=side, va=level, fontsize="small")
    for label, spot in (("ε = 0", 0.68), ("π", -0.8), ("π/2", -0.78j), ("−π/2", 0.78j)):
        ax.text(spot.real, spot.imag, label, ha="center", va="center", fontsize="small")
    ax.set(aspect="equal", xlim=(-2.4, 2.4), ylim=(-1.6, 1.6))
    ax.set_axis_off()
    return ax


def plot_bands(
    protocol: Protocol, ax: Axes | None = None, *, drawn: DrawnBands | None = None
) -> Axes:
    """Bulk bands around a quarter of the zone, with those of the chip as `drawn` on top."""
    ax, names = axes_for(ax), [*_CORNERS, "(0, 0)"]
    corners = np.array([_CORNERS[name] for name in names]).T
    along = np.linspace(0, len(_CORNERS), 481)
    momenta = [np.interp(along, range(len(names)), axis) for axis in corners]
    ax.plot(along, quasienergies(protocol, *momenta), ".", color=BLUE, markersize=1.5)[0].set_label(
        "protocol"
    )
    if drawn:
        rings = ax.plot(
            along[::12],
            drawn.quasienergies(momenta[0][::12], momenta[1][::12]),
            "o",
            color=ACCENT,
            fillstyle="none",
            markersize=4,
        )
        rings[0].set_label(f"chip as drawn (off by {drawn.deviation:.1g} at most)")
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False
        )
    ax.set_xticks(range(len(names)), names)
    ax.set_yticks(*_TICKS)
    ax.set(
        xlim=(0, len(_CORNERS)), ylim=(-np.pi, np.pi), xlabel="$(k_x, k_y)$", ylabel="quasienergy ε"
    )
    return ax


def plot_ribbon(ribbon: Ribbon, ax: Axes | None = None, *, edges: str = "both") -> Axes:
    """A ribbon's bulk bands and edge states. `edges` is "both", or the name of one edge."""
    names = _EDGE_NAMES[ribbon.direction]
    edges, ax = one_of("edge", edges, ("both", *names)), axes_for(ax, (4.2, 4))
    for band in ribbon.bulk_bands.transpose(1, 2, 0):
        for lap in (-2 * np.pi, 0, 2 * np.pi):
            ax.fill_between(
                ribbon.momenta, band[0] + lap, band[1] + lap, color="#a9c3e6", linewidth=1.5
            )
    momenta = np.broadcast_to(ribbon.momenta[:, None], ribbon.edge.shape)
    for side, name, colour, size in zip((-1, 1), names, (RED, "#444444"), (4, 2), strict=True):
        if edges in ("both", name):
            here = ribbon.edge == side
            # A state at ε = π belongs to both ends of the axis.
            for lap in (0, -2 * np.pi, 2 * np.pi):
                ax.plot(
                    momenta[here],
                    ribbon.quasienergies[here] + lap,
                    ".",
                    color=colour,
                    markersize=size,
                    label=None if lap else f"{name} edge",
                )
    ax.set_xticks(*_TICKS)
    ax.set_yticks(*_TICKS)
    ax.set(
        xlim=(-np.pi, np.pi),
        ylim=(-1.04 * np.pi, 1.04 * np.pi),
        xlabel=f"$k_{ribbon.direction}$",
        ylabel="quasienergy ε",
    )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return ax
