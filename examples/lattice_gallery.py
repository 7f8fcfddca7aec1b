"""Draw the ready-made cells and some cuts: python examples/lattice_gallery.py [FOLDER]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import waveguide_designer as wd
from waveguide_designer.model.cells import CELL_TYPES
from waveguide_designer.model.edge import edges_of

folder = Path(sys.argv[1] if sys.argv[1:] else ".")


def draw(lattice, ax, title):
    wd.plot_array(wd.WaveguideArray(lattice, length_mm=1, couplings_per_mm=1), ax)
    ax.collections[0].set(color="0.8", linewidth=1.5)
    ax.set(title=title, xlabel="")
    ax.set_axis_off()


figure, axes = plt.subplots(2, 5, figsize=(14, 5.2), layout="constrained")
for name, ax in zip(CELL_TYPES, axes.flat, strict=True):
    cell = wd.unit_cell(name)
    lattice = wd.Lattice(*[3 if len(cell.kinds) == 1 else 2] * cell.dimension, cell=cell)
    draw(lattice, ax, name)
    for bond in list(cell.bonds.values())[: 4 if name == "four-site" else None]:
        starts = lattice.positions[lattice.pairs(bond)[0]]
        start = starts[np.hypot(*(starts - lattice.positions.mean(axis=0) + 0.01).T).argmin()]
        arrow = {"arrowstyle": "->", "shrinkA": 5, "shrinkB": 5}
        ax.annotate("", start + bond.vector, start, arrowprops=arrow)
        middle, box = start + np.multiply(bond.vector, 0.48), {"color": "white", "pad": 0}
        ax.text(*middle, bond.name, ha="center", va="center", fontsize=7, bbox=box, zorder=5)
figure.savefig(folder / "cells.png", dpi=110)

cuts = [("triangle", 6, "zigzag"), ("hexagon", 4, "zigzag"), ("hexagon", 3, "armchair")]
figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
for (shape, rings, edge), ax in zip([*cuts, ("rectangle", (7, 7), "zigzag")], axes, strict=True):
    flake = wd.cut_lattice(wd.unit_cell("honeycomb"), shape, rings, edge=edge)
    draw(flake, ax, f"{shape}, {edge}, cells = {np.ravel(rings).tolist()}")
    ax.scatter(*flake.positions[edges_of(flake).on_edge].T, 60, "none", edgecolors="black")
figure.savefig(folder / "cuts.png", dpi=110)
