"""An anomalous Floquet insulator: light in the bulk circles, and light on the edge moves on."""

from pathlib import Path

import matplotlib.pyplot as plt

import waveguide_designer as wd

protocol = wd.preset("five-step-square")
process = wd.Process.preset("fused-silica-633")
schedule = wd.make_schedule(protocol, wd.Lattice(6, 4, cell=protocol.cell), periods=4)
drawn = wd.simulate_layout(wd.make_layout(schedule, process), process, ["A_1_0", "A_3_2"])

edge, returned = wd.edge_transport(drawn, "A_1_0"), drawn.output("A_3_2")["A_3_2"]
print(f"From the edge: {edge}. From the bulk: {returned:.0%} is back.")
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for launch, ax in enumerate(axes):
    wd.plot_intensity(drawn, ax, launch=launch)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/five-step-square.png", dpi=100)
