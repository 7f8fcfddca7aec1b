"""Fermionic against bosonic time reversal on drawn chips: past a corner, and under disorder.

Eight periods need about 350 mm, so this process is given a longer glass than one can buy.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import waveguide_designer as wd

LAUNCH, PERIODS = "A_4_0", 8
process = wd.Process.preset("fused-silica-633", max_length_mm=400)
lattice = wd.Lattice(7, 9)
disorder = wd.Disorder(position_um=0.1, detuning_per_mm=0.005, coupling_drift=0.02)

ways = {}
figure, axes = plt.subplots(1, 3, figsize=(14, 4.8), layout="constrained")
for ax, name in zip(axes, ("fermionic-trs", "bosonic-trs"), strict=False):
    protocol = wd.preset(name)
    layout = wd.make_layout(wd.make_schedule(protocol, lattice, PERIODS), process)
    drawn = wd.simulate_layout(layout, process, LAUNCH)
    study = wd.tolerance(
        layout, process, wd.simulate_ideal(protocol, lattice, LAUNCH, PERIODS), disorder, samples=12
    )
    moved = ways[name] = study.displacement_cells[:, 0]
    print(
        f"{name}: {wd.edge_transport(drawn)}; "
        f"with disorder {moved.mean():.2f} ± {moved.std():.2f} cells"
    )
    wd.plot_sites(drawn, ax, top=0.15).set_title(f"{name}, from {LAUNCH}, {PERIODS} periods")
    axes[2].plot(moved, study.edge_share[:, 0], "o", label=name)

# Both maps have the same scale.
axes[0].child_axes[0].set_visible(False)
axes[2].set(
    xlabel="way along the edge (cells)",
    ylabel="share of light on the edge",
    title="chips with disorder",
)
axes[2].legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/edge-transport.png", dpi=100)
