"""Pictures of a finite lattice's states, and of a pump."""

from itertools import zip_longest

import numpy as np
from matplotlib.axes import Axes

from ..errors import whole_number
from ..model.array import WaveguideArray
from ..topology.analysis import Analysis
from ..topology.finite import PLACES, Spectrum
from ..topology.pumps import instantaneous_bands
from .canvas import FACET_VIEW, Panels, axes_for, caption, label_outer, set_title
from .coercion import takes
from .colours import ACCENT, BLUE, GREY, RED, SITE_COLOURS
from .site_maps import SiteMap

_MOST_STATES_DRAWN = 6
_COLOURS = dict(zip(PLACES, (RED, ACCENT, SITE_COLOURS[2], BLUE), strict=True))


@takes(Spectrum)
def plot_spectrum(spectrum: Spectrum, ax: Axes | None = None, *, state: int | None = None) -> Axes:
    """The levels of a finite lattice, coloured by where their states lie, or one of the states.

    With loss, the levels stand in the complex plane.

    Parameters
    ----------
    spectrum : Spectrum
        Or an analysis, an array or a design.
    ax : Axes, optional
        By default those of a new figure.
    state : int, optional
        Draw this state's light on the lattice instead. It is a place in `spectrum.levels`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.Lattice(10, cell=wd.unit_cell("dimerised-chain"))
    >>> ax = wd.plot_spectrum(wd.WaveguideArray(chain, 60, {"inner": 0.05, "outer": 0.12}))
    """
    ax, count = axes_for(ax), len(spectrum.levels)
    if state is not None:
        draw_states(spectrum, [whole_number("state", state, -count, count - 1)], np.array([[ax]]))
        return ax
    unit = "1/mm" if spectrum.unit == "mm" else "rad per period"
    level = f"{'quasienergy' if spectrum.period else 'level'} ({unit})"
    if unresolved := count - int(spectrum.resolved.sum()):
        note = f"{unresolved} of {count} states are not resolved"
        ax.text(0.98, 0.98, note, ha="right", va="top", transform=ax.transAxes, fontsize="small")
    if spectrum.decay_rates.any():
        x, y = spectrum.levels, spectrum.decay_rates
        ax.set(xlabel=level, ylabel=f"decay rate (1/{'mm' if spectrum.unit == 'mm' else 'T'})")
    else:
        x, y = np.arange(1.0, count + 1), spectrum.levels
        ax.set(xlabel="state", ylabel=level)
        ax.locator_params(axis="x", integer=True)
    for order, (place, colour) in enumerate(_COLOURS.items()):
        if (here := np.array(spectrum.places) == place).any():
            size = 4 if count < 200 or place == "corner" else 2
            ax.plot(
                x[here], y[here], "o", color=colour, markersize=size, label=place, zorder=6 - order
            )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize="small", frameon=False)
    return ax


def telling_states(analysis: Analysis) -> list[int]:
    """Up to six states worth a picture: corner states, then edge and bound ones, then the bulk's.

    Within each place, states in the bulk's gaps come first, and then the most localised.
    """
    spectrum = analysis.spectrum
    in_gap = [
        any(g.contains(e * (analysis.period_mm or 1)) for g in analysis.gaps)
        for e in spectrum.levels
    ]
    spread = spectrum.participation_ratio
    scores = -spectrum.corner_share, -spectrum.edge_share, spread, spread
    queues = []
    for place, score in zip(PLACES, scores, strict=True):
        ranked = np.lexsort((score.round(6), np.logical_not(in_gap))).tolist()
        queues.append(
            [n for n in ranked if spectrum.places[n] == place and (place != "bulk" or in_gap[n])]
        )
    others = [n for row in zip_longest(*queues[1:3]) for n in row if n is not None]
    return (queues[0][:4] + others + queues[3])[:_MOST_STATES_DRAWN] or [int(spread.argmin())]


def draw_states(spectrum: Spectrum, states: list[int], grid: Panels) -> None:
    """A map for each state, on one scale."""
    sites = SiteMap(spectrum.lattice, spectrum.intensity.T[states], root=True)
    for state, ax in zip_longest(states, grid.flat):
        if state is None:
            ax.set_axis_off()
            continue
        sites.draw(ax, spectrum.intensity[:, state])
        unit = "/mm" if spectrum.unit == "mm" else " rad"
        set_title(ax, f"{spectrum.places[state]} state at {spectrum.levels[state]:z.4f}{unit}")
    label_outer(grid, "x (pitches)", "y (pitches)")
    sites.add_bar(grid[0, -1], "share of the state")
    caption(grid[0, 0].figure, f"square-root colour scale, {FACET_VIEW}")


def draw_pump(array: WaveguideArray, charges: tuple[int | None, ...], ax: Axes) -> None:
    """The instantaneous bands over one cycle, each with the cells that it moves."""
    levels = instantaneous_bands(array, 96)[0]
    levels, z_mm = np.concatenate([levels, levels[:1]]), np.linspace(0, array.period_mm, 97)
    for band, charge in zip(levels.T, charges, strict=True):
        ax.fill_between(z_mm, band.min(axis=0), band.max(axis=0), color=BLUE, linewidth=1.5)
        words = "touches another" if charge is None else f"charge {charge:+d}"
        colour = GREY if charge is None else RED
        ax.text(1.01 * z_mm[-1], band[:, -1].mean(), words, color=colour, va="center")
    ax.set(xlabel="z (mm)", ylabel="instantaneous bands (1/mm)", xlim=(0, z_mm[-1]))
