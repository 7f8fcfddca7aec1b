"""Pictures of protocols: the coupling pattern of each step, and the motion at perfect coupling."""

import math
import textwrap
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..base.arrays import Complexes, Floats
from ..errors import whole_number
from ..model.array import WaveguideArray
from ..model.lattice import Lattice, pairs_of
from ..model.paper.cell import FOUR_SITE
from ..model.protocol import Protocol
from ..simulation.ideal import simulate_ideal
from .canvas import FACET_VIEW, Panels, axes_for, panels, plain, set_title
from .coercion import takes
from .colours import ACCENT, RED, colours_of

MOST_STEPS_SHOWN = 12
_MOST_SITES_NAMED = 40
# In points². A smaller marker has no room for its letter.
_SMALLEST_LETTERED_MARKER = 80


def _draw_lattice(ax: Axes, lattice: Lattice, size: float, *, named: bool = False) -> None:
    """On the four-site lattice C and D are open, as in the paper."""
    colours = np.array(colours_of(lattice))
    hollow = (lattice.site_kinds > 1) & (lattice.cell == FOUR_SITE)
    x, y = lattice.positions.T
    extent = max(np.ptp(x), np.ptp(y), 1)
    # Marker sizes are areas in points², and the lattice is about 130 points wide.
    size = min(size, (130 / extent) ** 2)
    faces = np.where(hollow, "white", colours).tolist()
    ax.scatter(x, y, size, c=faces, edgecolors=colours.tolist(), zorder=3)
    rim = max(0.3, 0.1 * extent - np.ptp(y) / 2)
    ax.update_datalim([(x.min() - 0.3, y.min() - rim), (x.max() + 0.3, y.max() + rim)])
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.margins(0.04)
    named &= len(lattice) <= _MOST_SITES_NAMED
    for number in range(len(lattice) if named else 0):
        kind = lattice.cell.kinds[lattice.site_kinds[number]]
        inside = len(kind) == 1
        if inside and size < _SMALLEST_LETTERED_MARKER:
            continue
        ax.annotate(
            plain(kind),
            (x[number], y[number]),
            (0, 0 if inside else 10),
            textcoords="offset points",
            color="white" if inside and not hollow[number] else colours[number],
            ha="center",
            va="center_baseline",
            fontsize="x-small",
            bbox=None if inside else {"facecolor": "white", "linewidth": 0, "pad": 0.5},
            zorder=4,
        )


def _draw_bonds(ax: Axes, lattice: Lattice, couplings: Complexes, strongest: float) -> None:
    """Thicker for stronger couplings. Negative ones are dashed, and complex ones dotted."""
    pairs = pairs_of(lattice, np.flatnonzero(couplings))
    values, ends = couplings[pairs.bonds], lattice.positions[np.transpose(pairs[:2])]
    widths = (0.7 + 2.3 * abs(values) / (strongest or 1)) * min(1, 7 / len(lattice) ** 0.5)
    styles = np.where(values.imag != 0, 2, values.real < 0)
    for number, style in enumerate(("-", (0, (1.5, 1)), ":")):
        if (here := styles == number).any():
            colour = ACCENT if number else "black"
            lines = LineCollection(list(ends[here]), colors=colour, linestyles=[style])
            lines.set_linewidth(widths[here].tolist())
            ax.add_collection(lines)


def _listed(terms: Mapping[str, Any]) -> str:
    text = ", ".join(
        f"{plain(name)}\xa0=\xa0{value:.3g}" for name, value in islice(terms.items(), 30)
    )
    return textwrap.fill(text, 44, max_lines=4, placeholder=" …")


def plot_step(protocol: Protocol, step: int, ax: Axes | None = None, *, named: bool = True) -> Axes:
    """The couplings of one step, counted from 1. Negative ones are dashed, complex ones dotted."""
    step = whole_number("step", step, 1, len(protocol)) - 1
    cells_x, cells_y, *_ = *(3, 2)[: protocol.cell.dimension], 1, 1
    lattice = Lattice(cells_x, cells_y, kinds=protocol.kinds, cell=protocol.cell)
    ax, terms = axes_for(ax, (3.4, 3.2)), protocol.steps[step]
    _draw_bonds(ax, lattice, protocol.couplings[step], abs(protocol.couplings).max(initial=0))
    _draw_lattice(ax, lattice, 110, named=named)
    own = protocol.local[step]
    potentials = {k: v for k, v in terms.potentials.items() if k not in own.potentials}
    losses = {f"loss {k}": v for k, v in terms.losses.items() if k not in own.losses}
    count = len(own.potentials) + len(own.losses) + len(own.pair_couplings)
    lines = [*filter(None, map(_listed, (terms.couplings, potentials | losses)))]
    if count:
        lines.append(f"and {count} value(s) of single sites or pairs")
    ax.set_xlabel("\n".join(lines), fontsize="small")
    lasting = f", {protocol.durations[step]:.3g} T" if len(set(protocol.durations)) > 1 else ""
    set_title(ax, f"step {step + 1}{lasting}")
    return ax


@takes(WaveguideArray, Lattice)
def plot_array(array: WaveguideArray | Lattice, ax: Axes | None = None) -> Axes:
    """The sites and bonds of an array, with the couplings at its input in 1/mm.

    Parameters
    ----------
    array : WaveguideArray or Lattice
        A lattice has no rates, so all its bonds look alike.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    ax, lattice, label = axes_for(ax), array if isinstance(array, Lattice) else array.lattice, ""
    if isinstance(array, Lattice):
        couplings = np.ones(len(lattice.cell.bonds))
        _draw_bonds(ax, lattice, couplings + 0j, 8)
    else:
        couplings = array.unrolled.couplings_at(0)[0]
        _draw_bonds(ax, array.unrolled.lattice, couplings + 0j, abs(couplings).max(initial=0))
        rates = zip(lattice.cell.bonds, array.couplings_at(0)[0], strict=True)
        label = f"{_listed({name: C for name, C in rates if C})}\nin 1/mm at the input, "
    _draw_lattice(ax, lattice, 110 if len(lattice) <= _MOST_SITES_NAMED else 22, named=True)
    ax.set_xlabel(label + FACET_VIEW, fontsize="small")
    return ax


def step_grid(protocol: Protocol) -> tuple[int, int]:
    """The rows and columns of `plot_steps`."""
    count = min(len(protocol), MOST_STEPS_SHOWN)
    columns = count if count <= 4 else 3
    return math.ceil(count / columns), columns


@takes(Protocol)
def plot_steps(protocol: Protocol, axes: Panels | None = None) -> Panels:
    """The coupling patterns of the first twelve steps, with their values in 1/T.

    Parameters
    ----------
    protocol : Protocol
    axes : array of Axes, optional
        One for each step: in a row for up to four steps, else in rows of three.

    Returns
    -------
    array of Axes
    """
    grid = panels(axes, *step_grid(protocol), (3.6, 2.8))
    for step, ax in enumerate(grid.flat, start=1):
        if step <= len(protocol):
            plot_step(protocol, step, ax, named=step == 1)
        else:
            ax.set_axis_off()
    grid[0, 0].figure.supxlabel(f"values in 1/T, {FACET_VIEW}", fontsize="small")
    return grid


def motion_paths(protocol: Protocol, lattice: Lattice) -> Floats:
    """(x, y) of the brightest site [launch site, step boundary] during one period."""
    lattice, count = protocol.sites_on(lattice), len(protocol)
    even = protocol.with_terms(protocol.terms * (count * protocol.durations[:, None]), [1] * count)
    run = simulate_ideal(even, lattice, lattice.sites, 1, samples_per_period=count)
    return np.asarray(lattice.positions[run.intensity.argmax(axis=2)])


@takes(Protocol)
def plot_motion(protocol: Protocol, lattice: Lattice, ax: Axes | None = None) -> Axes:
    """The pattern of motion at perfect coupling: loops in the bulk, and arrows along the edges.

    Parameters
    ----------
    protocol : Protocol
    lattice : Lattice
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    ax, lattice = axes_for(ax), protocol.sites_on(lattice)
    i, j = lattice.cells_x // 2, lattice.cells_y // 2
    # The loops of the first two kinds of site, from neighbouring cells in the middle.
    places = np.column_stack([lattice.site_cells, lattice.site_kinds]).tolist()
    for place, colour, path in zip(
        places, colours_of(lattice), motion_paths(protocol, lattice), strict=True
    ):
        if (path[0] != path[-1]).any() or place in ([i - 1, j, 0], [i, j, 1]):
            # Red and blue paths share bonds, so each is moved a little to its side.
            path = path + (0.07 if colour == RED else -0.07)
            moves = np.diff(path, axis=0)
            real = moves.any(axis=1)
            arrows = (*path[:-1][real].T, *moves[real].T * 0.88)
            ax.quiver(
                *arrows,
                color=colour,
                angles="xy",
                scale_units="xy",
                scale=1,
                width=0.004,
            )
    _draw_lattice(ax, lattice, 22)
    ax.set_xlabel(FACET_VIEW)
    return ax
