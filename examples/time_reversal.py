"""Tell a fermionic time reversal (Θ² = −1) from a bosonic one (Θ² = +1) by a phase scan.

Each panel sets the red sites' share of forward light beside the blue sites' share of backward
light, mirrored in phase as one of the two relations says. They agree only for the chip's own.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import waveguide_designer as wd

RED, BLUE = "#c8322b", "#2262b0"

Path("out").mkdir(exist_ok=True)
wd.new_design("time-reversal", "out/time-reversal.toml", overwrite=True)
design = wd.load_design("out/time-reversal.toml")

misses = {}
figure, axes = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True, layout="constrained")
for ax, chip in zip(axes, ("fermionic", "bosonic"), strict=True):
    scan = wd.scan_phase(design, "layout", array=chip, points=32)
    red, blue = scan.curve("red", "forward"), scan.curve("blue", "backward")
    # Point n has the phase 2πn/32, so π − φ is point 16 − n, and −φ is point −n.
    n = np.arange(32)
    mirrored = {"fermionic": blue[16 - n], "bosonic": blue[-n]}
    misses[chip] = {name: abs(red - curve).max() for name, curve in mirrored.items()}
    for name, miss in misses[chip].items():
        print(f"{chip} chip: the {name} relation misses by {miss:.4f}")

    phase = scan.phases_rad / np.pi
    ax.plot(phase, red, color=RED, label="red, forward, at φ")
    ax.plot(phase, mirrored["fermionic"], "o", color=BLUE, ms=4, label="blue, backward, at π − φ")
    ax.plot(phase, mirrored["bosonic"], "x", color=BLUE, ms=5, label="blue, backward, at −φ")
    ax.set(title=f"{chip} chip, layout model", xlabel="phase φ / π")
axes[0].set_ylabel("share of the light that leaves")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.savefig("out/time-reversal.png", dpi=100)
