"""Pictures of protocols: the coupling pattern of each step, and the motion at perfect coupling."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..arrays import Floats
from ..errors import whole_number
from ..model.lattice import Lattice
from ..model.protocol import Protocol
from ..simulation.ideal import simulate_ideal
from .canvas import ACCENT, FACET_VIEW, Panels, axes_for, panels, site_colour

MOST_STEPS_SHOWN = 12


def _draw_lattice(ax: Axes, lattice: Lattice, size: float) -> None:
    """A and B are filled, C and D open, as in the paper."""
    colours = [site_colour(site) for site in lattice.sites]
    faces = [
        colour if site[0] in "AB" else "white"
        for site, colour in zip(lattice.sites, colours, strict=True)
    ]
    x, y = lattice.positions.T
    ax.scatter(x, y, size, c=faces, edgecolors=colours, zorder=3)
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.margins(0.08)


def plot_step(protocol: Protocol, step: int, ax: Axes | None = None) -> Axes:
    """The couplings of one step, counted from 1. Negative ones are dashed, complex ones dotted."""
    step = whole_number("step", step, 1, len(protocol)) - 1
    ax, lattice = axes_for(ax, (3.4, 3.2)), Lattice(3, 2, kinds=protocol.kinds)
    strongest = abs(protocol.couplings).max()
    for bond, J in protocol.bonds(step).items():
        ends = np.stack([lattice.positions[sites] for sites in lattice.pairs(bond)], axis=1)
        style = ":" if J.imag else (0, (1.5, 1)) if J.real < 0 else "-"
        colour = "black" if J.real > 0 and not J.imag else ACCENT
        ax.add_collection(
            LineCollection(
                list(ends),
                colors=colour,
                linestyles=[style],
                linewidths=0.7 + 2.3 * abs(J) / strongest,
            )
        )
    _draw_lattice(ax, lattice, 110)
    for site, (x, y) in zip(lattice.sites, lattice.positions, strict=True):
        colour = "white" if site[0] in "AB" else site_colour(site)
        ax.text(
            x,
            y,
            site[0],
            color=colour,
            ha="center",
            va="center_baseline",
            fontsize="x-small",
            zorder=4,
        )
    terms = protocol.steps[step]
    lines = (
        ", ".join(f"{name} = {value:.3g}" for name, value in part.items())
        for part in (terms.couplings, terms.potentials)
    )
    ax.set_xlabel("\n".join(textwrap.fill(line, 44) for line in lines if line), fontsize="small")
    ax.set_title(f"step {step + 1}", fontsize="medium")
    return ax


def step_grid(protocol: Protocol) -> tuple[int, int]:
    """The rows and columns of `plot_steps`."""
    count = min(len(protocol), MOST_STEPS_SHOWN)
    columns = count if count <= 4 else 3
    return math.ceil(count / columns), columns


def plot_steps(protocol: Protocol, axes: Panels | None = None) -> Panels:
    """The coupling patterns of the first twelve steps, with their values in 1/T."""
    grid = panels(axes, *step_grid(protocol), (3.6, 2.8))
    for step, ax in enumerate(grid.flat, start=1):
        if step <= len(protocol):
            plot_step(protocol, step, ax)
        else:
            ax.set_axis_off()
    grid[0, 0].figure.supxlabel(f"values in 1/T, {FACET_VIEW}", fontsize="small")
    return grid


def motion_paths(protocol: Protocol, lattice: Lattice) -> Floats:
    """(x, y) of the brightest site [launch site, step boundary] during one period."""
    lattice = lattice.restricted_to(protocol.kinds)
    run = simulate_ideal(protocol, lattice, lattice.sites, 1, samples_per_period=len(protocol))
    return np.asarray(lattice.positions[run.intensity.argmax(axis=2)])


def plot_motion(protocol: Protocol, lattice: Lattice, ax: Axes | None = None) -> Axes:
    """The pattern of motion at perfect coupling: loops in the bulk, and arrows along the edges."""
    ax, lattice = axes_for(ax), lattice.restricted_to(protocol.kinds)
    middle = lattice.cells_x // 2, lattice.cells_y // 2
    loops = {f"A_{middle[0] - 1}_{middle[1]}", f"B_{middle[0]}_{middle[1]}"}
    for site, path in zip(lattice.sites, motion_paths(protocol, lattice), strict=True):
        if (path[0] != path[-1]).any() or site in loops:
            # Red and blue paths share bonds, so each is moved a little to its side.
            path = path + (0.07 if site[0] in "AC" else -0.07)
            moves = np.diff(path, axis=0)
            real = moves.any(axis=1)
            arrows = (*path[:-1][real].T, *moves[real].T * 0.88)
            ax.quiver(
                *arrows,
                color=site_colour(site),
                angles="xy",
                scale_units="xy",
                scale=1,
                width=0.004,
            )
    _draw_lattice(ax, lattice, 22)
    ax.set_xlabel(FACET_VIEW)
    return ax
