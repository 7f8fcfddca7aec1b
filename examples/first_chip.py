"""From a protocol to a GDS file, checked by simulating that file."""

import waveguide_designer as wd

protocol = wd.preset("fermionic-trs", delta=3)
lattice = wd.Lattice(6, 4, missing=["C_2_2"])
process = wd.Process.preset("fused-silica-633")

# With a vacancy, tracked signs keep the chip short.
schedule = wd.make_schedule(protocol, lattice, periods=3, signs="tracked")
layout = wd.make_layout(schedule, process, pitch_um=28)
wd.write_gds(layout, "out/chip.gds")

ideal = wd.simulate_ideal(protocol, lattice, launch="A_2_0", periods=3)
drawn = wd.simulate_layout(wd.read_layout("out/chip.gds"), process, launch="A_2_0")
print(layout)
print(f"Similarity to the protocol: {wd.similarity(ideal, drawn):.5f}")
wd.plot_intensity(drawn, scale="log").figure.savefig("out/facet.png")
