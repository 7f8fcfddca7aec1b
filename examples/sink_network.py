"""A network from its bonds alone. Detuning site 4 by the coupling traps a third of the light."""

from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import waveguide_designer as wd

sink = [f"sink{n}" for n in range(1, 31)]
rates = {("1", "2"): 0.1, ("2", "3"): 0.1, ("3", "4"): 0.1, ("3", sink[0]): 0.15}
rates |= dict.fromkeys(pairwise(sink), 0.175)
design = wd.Design(
    lattice={"bonds": {"-".join(ends): ends for ends in rates}},
    array={"length_mm": 150, "couplings_per_mm": {"-".join(k): v for k, v in rates.items()}},
    process={"preset": "fused-silica-800"},
)

detunings_per_mm, drained = np.linspace(0, 0.2, 41), []
for detuning in detunings_per_mm:
    chip = wd.make_chip(design.with_settings({"array.detunings_per_mm": {"4": detuning}}))
    output = wd.simulate_layout(chip.layout, design.process, "1").output()
    drained.append(sum(output[site] for site in sink))
print(f"Strongest coupling that nobody asked for: {chip.array().route.stray[0]}")
print(f"Least light in the sink: {min(drained):.3f}")

figure, ax = plt.subplots(layout="constrained")
ax.plot(detunings_per_mm, drained)
ax.set(xlabel="detuning of site 4 (1/mm)", ylabel="share in the sink after 150 mm")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/sink-network.png", dpi=100)
