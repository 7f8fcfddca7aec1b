"""Complex couplings on a chip: light runs along a diamond chain, until a flux of π cages it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import waveguide_designer as wd

cell, process = wd.unit_cell("diamond-chain"), wd.Process.preset("fused-silica-633")
# Three steps of these angles move all light from A to B + C, and leave B − C alone.
outer, inner = np.arctan(0.5**0.5), np.pi / 3
SIX_STEPS = [
    ("ne", outer),
    ("se", inner),
    ("ne", outer),
    ("nw", outer),
    ("sw", inner),
    ("nw", outer),
]
CAGE = ["A_3", "B_3", "C_3", "B_2", "C_2"]

caged = {}
figure, axes = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
for ax, flux_in_pi in zip(axes, (0, 0.5, 1), strict=True):
    # Each bond of a diamond carries a quarter of the flux.
    quarter = np.exp(0.25j * np.pi * flux_in_pi)
    phases = {"ne": quarter, "nw": 1 / quarter, "sw": quarter, "se": 1 / quarter}
    steps = [wd.Step({bond: 6 * angle * phases[bond]}) for bond, angle in SIX_STEPS]
    schedule = wd.make_schedule(wd.Protocol(steps, cell=cell), wd.Lattice(8, cell=cell), 3)
    layout = wd.make_layout(schedule, process)
    drawn = wd.simulate_layout(layout, process, "A_3", samples_per_period=60)
    light = drawn.at_period_ends().intensity[0]
    inside = light[:, [layout.index(site) for site in CAGE]].sum(axis=1) / light.sum(axis=1)
    caged[flux_in_pi] = inside.min()
    print(
        f"Flux {flux_in_pi:g} π: {layout.length_mm:.0f} mm, at least {inside.min():.5f} in the cage"
    )
    wd.plot_along_z(drawn, ax).set_title(f"flux {flux_in_pi:g} π")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/flux-cage.png", dpi=100)
