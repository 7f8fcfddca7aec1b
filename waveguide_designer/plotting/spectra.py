"""Pictures of spectra: the quasienergy circle, bulk bands and ribbons."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, ScalarFormatter

from ..base.arrays import Floats
from ..errors import InputError, one_of
from ..model.array import WaveguideArray
from ..model.cell import Cell
from ..model.protocol import Protocol
from ..topology.analysis import Analysis
from ..topology.bands import floquet_eigenvalues
from ..topology.drawn import DrawnBands
from ..topology.floquet import wrapped
from ..topology.gap_search import with_pi_positive
from ..topology.ribbon import Ribbon
from .canvas import axes_for, plain
from .coercion import takes
from .colours import ACCENT, BLUE, GREY, RED
from .states import draw_pump, plot_spectrum

_TICKS = ([-np.pi, 0, np.pi], ["−π", "0", "π"])
# Paths through the zone, in units of π.
_QUARTER_ZONE = (
    ("(0, 0)", 0, 0),
    ("(π, 0)", 1, 0),
    ("(π, π)", 1, 1),
    ("(0, π)", 0, 1),
    ("(0, 0)", 0, 0),
)
_CHAIN_ZONE = (("−π", -1, 0), ("0", 0, 0), ("π", 1, 0))
# Bands that stay within this of ε = 0 get an axis of their own size.
_NARROW_SPECTRUM = 1.0
_SHORT_NAMES = (
    ("chern", "C"),
    ("kane_mele", "KM"),
    ("zak_phase", "Zak"),
    (", W", "\nW"),
    (", KM", "\nKM"),
)


@takes(Analysis)
def plot_quasienergy_circle(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """Bands (blue) and gaps (red) on the circle exp(−iε), each with its invariants.

    Parameters
    ----------
    analysis : Analysis
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    if analysis.refusal:
        raise InputError(f"there is no circle to draw: {analysis.refusal} Use plot_bands.")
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
        label, spot = _short(found), 1.13 * arc[50]
        side = "left" if spot.real > 0.3 else "right" if spot.real < -0.3 else "center"
        level = "bottom" if spot.imag > 0.6 else "top" if spot.imag < -0.6 else "center"
        ax.text(spot.real, spot.imag, label, color=colour, ha=side, va=level, fontsize="small")
    for label, spot in (("ε = 0", 0.68), ("π", -0.8), ("π/2", -0.78j), ("−π/2", 0.78j)):
        ax.text(spot.real, spot.imag, label, ha="center", va="center", fontsize="small")
    ax.set(aspect="equal", xlim=(-2.4, 2.4), ylim=(-1.6, 1.6))
    ax.set_axis_off()
    return ax


def level_label(analysis: Analysis) -> str:
    """The label of an axis of levels, with its unit."""
    if not (period_mm := analysis.period_mm):
        return "quasienergy ε"
    if analysis.is_static:
        return "level (1/mm)" if period_mm == 1 else f"level (rad per {period_mm:g} mm)"
    return f"quasienergy ε (rad per {period_mm:g} mm)"


@takes(Protocol, Analysis, WaveguideArray)
def plot_bands(
    protocol: Protocol | Analysis | WaveguideArray,
    ax: Axes | None = None,
    *,
    drawn: DrawnBands | None = None,
) -> Axes:
    """The bulk bands along a path through the zone.

    The path is Γ–K–M–K'–Γ for a hexagonal lattice, round a quarter of the zone for any other plane
    lattice, and across the zone for a chain.

    Parameters
    ----------
    protocol : Protocol, WaveguideArray or Analysis
        An analysis adds the invariants of a static array. A pump's shows its bands along z, and a
        network's its levels.
    ax : Axes, optional
        By default those of a new figure.
    drawn : DrawnBands, optional
        The chip's own bands, to show on top.

    Returns
    -------
    Axes
    """
    ax, analysis = axes_for(ax), protocol if isinstance(protocol, Analysis) else None
    if isinstance(protocol, WaveguideArray):
        period_mm = protocol.drive_period_mm
        analysis = Analysis(protocol.protocol, {}, {}, {}, period_mm=period_mm, array=protocol)
    protocol = protocol if isinstance(protocol, Protocol) else protocol.protocol
    if analysis and analysis.array and analysis.is_pump:
        draw_pump(analysis.array, analysis.pumped_charge or (), ax)
        return ax
    if analysis and analysis.levels and not protocol.cell.dimension:
        return plot_spectrum(analysis.spectrum, ax)
    names, *corners = zip(*_path_through_zone(protocol.cell), strict=True)
    along = np.linspace(0, len(names) - 1, 481)
    momenta = [np.pi * np.interp(along, range(len(names)), axis) for axis in corners]
    values = floquet_eigenvalues(protocol, momenta[0], momenta[1])
    energies = np.sort(wrapped(-np.angle(values)), axis=-1)
    if protocol.losses.any():
        decay = -2 * np.log(abs(values)).ravel()
        dots = ax.scatter(along.repeat(values.shape[1]), -np.angle(values), 4, decay, vmin=0)
        unit = f"{analysis.period_mm:g} mm" if analysis and analysis.period_mm else "period"
        ax.figure.colorbar(dots, ax=ax, label=f"decay rate (per {unit})")
    else:
        ax.plot(along, energies, ".", color=BLUE, markersize=1.5)[0].set_label("protocol")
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
    _quasienergy_axis(ax, energies, 1)
    label = "$(k_x, k_y)$" if names[0] == "(0, 0)" else "$k$"
    ax.set(xlim=(0, len(names) - 1), xlabel=label)
    if analysis:
        ax.set_ylabel(level_label(analysis))
        if analysis.is_static:
            _mark_gaps(ax, analysis, energies)
    return ax


def _mark_gaps(ax: Axes, analysis: Analysis, energies: Floats) -> None:
    """For an array without a drive: fit the axis to the bands, shade gaps, and label bands."""
    ax.yaxis.set(major_locator=AutoLocator(), major_formatter=ScalarFormatter())
    margin = 0.07 * max(float(np.ptp(energies)), 1e-3)
    ax.set_ylim(energies.min() - margin, energies.max() + margin)
    for gap in analysis.gaps:
        ax.axhspan(
            gap.center - gap.width / 2, gap.center + gap.width / 2, color=RED, alpha=0.1, lw=0
        )
    if not analysis.gaps:
        return
    for group, found in analysis.band_groups.items():
        place, height = ax.get_yaxis_transform(), group.start + group.width / 2
        ax.text(1.02, height, _short(found), transform=place, color=BLUE, va="center", size="small")


def _short(findings: object) -> str:
    """The invariants, with short names."""
    label = str(findings)
    for name, short in _SHORT_NAMES:
        label = label.replace(name, short)
    return label


def _path_through_zone(cell: Cell) -> tuple[tuple[str, float, float], ...]:
    """The corners of the path, each with its name and its kx and ky in units of π."""
    if cell.dimension < 2:
        return _CHAIN_ZONE
    if not cell.is_hexagonal:
        return _QUARTER_ZONE
    sign = np.sign(cell.vectors[0] @ cell.vectors[1])
    corners = ("K", 4 / 3, sign * 2 / 3), ("M", 1, sign), ("K'", 2 / 3, sign * 4 / 3)
    return ("Γ", 0, 0), *corners, ("Γ", 0, 0)


def _quasienergy_axis(ax: Axes, energies: Floats, margin: float) -> None:
    """The whole circle times `margin`, or the bands' own range if that is narrow."""
    reach = float(np.nanmax(abs(energies), initial=0))
    if 1e-3 < reach < _NARROW_SPECTRUM:
        ax.set_ylim(-1.15 * reach, 1.15 * reach)
    else:
        ax.set_yticks(*_TICKS)
        ax.set_ylim(-margin * np.pi, margin * np.pi)
    ax.set_ylabel("quasienergy ε")


@takes(Analysis)
def plot_states(analysis: Analysis, ax: Axes | None = None) -> Axes:
    """The end states of a chain, or the levels of a network.

    Parameters
    ----------
    analysis : Analysis
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    ax = axes_for(ax)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if analysis.levels:
        ax.plot(np.arange(len(analysis.levels)) + 1, analysis.levels, "o", color=BLUE, markersize=4)
        _quasienergy_axis(ax, np.array(analysis.levels), 1.04)
        ax.set_xlabel("level")
        ax.set_ylabel(level_label(analysis))
        return ax
    for state in analysis.end_states[:10]:
        energy = with_pi_positive(state.quasienergy)
        label = f"ε = {energy:z.3f}, brightest in {plain(state.brightest_site)}"
        ax.plot(np.arange(len(state.sites)) + 1, abs(state.amplitude) ** 2, ".-", label=label)
    if analysis.end_states:
        ax.legend(fontsize="small", frameon=False, loc="upper center")
    else:
        ax.text(0.5, 0.5, "no state in a gap", ha="center", transform=ax.transAxes)
    ax.set(xlabel="site along the chain", ylabel="share of the light", ylim=(0, 1.05))
    return ax


@takes(Ribbon)
def plot_ribbon(ribbon: Ribbon, ax: Axes | None = None, *, edges: str = "both") -> Axes:
    """A ribbon's bulk bands and edge states.

    Parameters
    ----------
    ribbon : Ribbon
    ax : Axes, optional
        By default those of a new figure.
    edges : str
        "both", or one of `ribbon.edge_names`.

    Returns
    -------
    Axes
    """
    names = ribbon.edge_names
    edges, ax = one_of("edge", edges, ("both", *names)), axes_for(ax, (4.2, 4))
    for band in ribbon.bulk_bands.transpose(1, 2, 0):
        for lap in (-2 * np.pi, 0, 2 * np.pi):
            ax.fill_between(
                ribbon.momenta, band[0] + lap, band[1] + lap, color="#a9c3e6", linewidth=1.5
            )
    momenta = np.broadcast_to(ribbon.momenta[:, None], ribbon.edge.shape)
    # The bands cover these, so they show only in a gap, where the two edges overlap.
    wide = ribbon.edge == 0
    ax.plot(momenta[wide], ribbon.quasienergies[wide], ".", color=GREY, markersize=1, zorder=0)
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
    _quasienergy_axis(ax, ribbon.quasienergies, 1.04)
    label = (
        "$k$ along the diagonal" if ribbon.direction == "diagonal" else f"$k_{ribbon.direction}$"
    )
    ax.set(xlim=(-np.pi, np.pi), xlabel=label)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return ax
