"""Redraw the computed figures of arXiv:1906.04149, into `out` or the folder given."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import waveguide_designer as wd

SETS = ("fermionic-trs", "bosonic-trs", "chiral", "phs-plus", "phs-minus")
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(exist_ok=True)


def save(name: str) -> None:
    plt.savefig(folder / f"paper-{name}.png", dpi=100)
    plt.close()


def edge(protocol: wd.Protocol, direction: str, ax: plt.Axes, title: str = "") -> None:
    ribbon = wd.ribbon_spectrum(protocol, direction, cells=14, momenta=81)
    wd.plot_ribbon(ribbon, ax, edges="bottom" if direction == "x" else "left")
    ax.set_title(title, pad=22)


perfect = {
    "protocol A, left": wd.preset("fermionic-trs", J="Jp", delta=0),
    "protocol A, right": wd.preset("fermionic-trs", J="Jp", delta=0, variant="right"),
    "protocol B": wd.preset("phs-minus", J=0, J_prime=0, delta=0),
}
_, axes = plt.subplots(1, 3, figsize=(14, 3.6), layout="constrained")
for ax, (title, protocol) in zip(axes, perfect.items(), strict=True):
    wd.plot_motion(protocol, wd.Lattice(6, 4), ax).set_title(title)
save("motion")

_, axes = plt.subplots(1, 2, figsize=(7.5, 3.8), layout="constrained")
for ax, name in zip(axes, ("fermionic-trs", "chiral"), strict=True):
    edge(wd.preset(name, J="Jp", delta=0), "x", ax, f"{name}, perfect coupling")
save("perfect")

_, rows = plt.subplots(5, 3, figsize=(11.5, 15), layout="constrained", width_ratios=[3, 2, 2])
for row, name in zip(rows, SETS, strict=True):
    wd.plot_quasienergy_circle(wd.analyze(wd.preset(name)), row[0]).set_title(name)
    for ax, direction in zip(row[1:], "xy", strict=True):
        edge(wd.preset(name), direction, ax)
save("sets")

_, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for ax, (switch, title) in zip(
    axes,
    ((-np.pi, "bosonic, δ = −π"), (0, "both, δ = 0"), (np.pi, "fermionic, δ = π")),
    strict=True,
):
    edge(wd.preset("switch", switch=switch), "x", ax, title)
save("switch")

_, rows = plt.subplots(3, 3, figsize=(14, 11), layout="constrained")
lattice = wd.Lattice(12, 10)
for row, name in zip(rows, ("fermionic-trs", "chiral", "phs-plus"), strict=True):
    run = wd.simulate_ideal(wd.preset(name), lattice, ["A_8_0", "B_11_5"], periods=8)
    # The paper overlays the two launches: their intensities add.
    both = wd.Prediction(
        "ideal",
        lattice,
        ("both",),
        run.times,
        np.sqrt(run.intensity.sum(axis=0, keepdims=True)) + 0j,
    )
    for ax, period in zip(row, (0, 3, 8), strict=True):
        wd.plot_sites(both, ax, time=period, top=0.25).set_title(f"{name}, t = {period} T")
        ax.set_xlabel("x (pitches)")
        ax.label_outer()
        # All panels have the same scale, so one colour bar is enough.
        ax.child_axes[0].set_visible(ax is rows[1, -1])
rows[0, 0].figure.supxlabel("seen facing the output: x right, y up", fontsize="medium")
save("corner")
