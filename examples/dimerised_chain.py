"""The end state of a dimerised chain, and a pair of photons in its bulk."""

from pathlib import Path

import matplotlib.pyplot as plt

import waveguide_designer as wd

chain = wd.Lattice(10, cell=wd.unit_cell("dimerised-chain"))
array = wd.WaveguideArray(chain, 60, {"inner": 0.05, "outer": 0.12})
process = wd.Process.preset("fused-silica-633")
for coupling in wd.make_array_route(array, process).couplings:
    print(f"{coupling.bond or 'stray'}: {coupling}")
layout = wd.make_array_layout(array, process)

from_end = wd.simulate_layout(layout, process, "A_0", samples_per_period=120)
kept = from_end.output()["A_0"]
print(f"{kept:.0%} of the light stays at the end")
from_bulk = wd.simulate_layout(layout, process, ["B_4", "A_5"])

figure, axes = plt.subplots(1, 3, figsize=(16, 4.8), layout="constrained")
wd.plot_along_z(from_end, axes[0])
wd.plot_photon_pairs(from_bulk, axes[1])
wd.plot_photon_pairs(from_bulk, axes[2], indistinguishability=0)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/dimerised-chain.png", dpi=100)
