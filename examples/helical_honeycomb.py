"""Light runs round the corner of a honeycomb of helices, and the other way on its mirror image."""

from pathlib import Path

import matplotlib.pyplot as plt

import waveguide_designer as wd

design = wd.load_design(Path(__file__).parent.parent / "layouts/helical-honeycomb.toml")
# Alternating phases along the bottom edge feed the edge state, and little else.
beam = {"B_3_0": 0.6, "B_4_0": -1, "B_5_0": 0.6}

to_the_right = {}
figure, axes = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
for ax, sense in zip(axes, ("counterclockwise", "clockwise"), strict=True):
    layout = wd.make_chip(design.with_settings({"array.helix.sense": sense})).layout
    drawn = wd.simulate_layout(layout, design.process, beam)
    x_um = drawn.positions[:, 0]
    to_the_right[sense] = drawn.intensity[0, -1, x_um > x_um.mean()].sum()
    print(f"{sense} helices: {to_the_right[sense]:.0%} of the light ends on the right")
    wd.plot_intensity(drawn, ax).set_title(f"{sense} helices, lit at the bottom")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/helical-honeycomb.png", dpi=100)
