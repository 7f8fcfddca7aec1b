"""Make a synthetic camera frame of a faulty chip, and a table of its powers for eight launches.

Its couplers came out 4 % too strong, and the laser drifted while it was written.

python synthetic_frame.py [DESIGN]
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

import waveguide_designer as wd

design = (
    wd.load_design(sys.argv[1]) if sys.argv[1:] else wd.Design(protocol={"preset": "fermionic-trs"})
)
faulty = wd.with_errors(
    design.process, {"coupling_0": 1.04, "coupling_45": 1.04, "drift_per_mm": 0.04}
)
layout = wd.make_chip(design).layout
output = wd.simulate_layout(layout, faulty, "A_2_0").intensity[0, -1]

camera = wd.Registration(origin_px=(80, 400), pitch_px=40, rotation_deg=2)
rows, columns = np.indices((480, 640))
light = sum(
    power * np.exp(-(abs(columns + 1j * rows - centre) ** 2) / 32)
    for centre, power in zip(camera.pixels(design.make_lattice()), output, strict=True)
)
counts = np.random.default_rng(0).poisson(3000 * light / light.max() + 60 + columns / 20)

label = PngImagePlugin.PngInfo()
label.add_text("Description", "Synthetic frame, not a measurement")
Image.fromarray(counts.astype(np.uint16)).save("synthetic-frame.png", pnginfo=label)

launches = ["A_2_0", "B_4_0", "A_0_1", "B_5_1", "C_0_2", "D_5_2", "C_1_3", "D_3_3"]
powers = wd.simulate_layout(layout, faulty, launches).intensity[:, -1]
powers = powers * np.random.default_rng(1).normal(1, 0.02, powers.shape)
with Path("synthetic-powers.csv").open("w", encoding="utf-8") as table:
    print("launch,site,intensity", file=table)
    for launch, row in zip(launches, powers, strict=True):
        for site, power in zip(layout.sites, row, strict=True):
            print(f"{launch},{site},{power:.6f}", file=table)
print("Wrote synthetic-frame.png and synthetic-powers.csv")
