"""Make a synthetic camera frame of a chip whose couplers came out 4 % too strong.

python synthetic_frame.py [DESIGN]
"""

import sys

import numpy as np
from PIL import Image, PngImagePlugin

import waveguide_designer as wd

design = (
    wd.load_design(sys.argv[1]) if sys.argv[1:] else wd.Design(protocol={"preset": "fermionic-trs"})
)
faulty = wd.with_errors(design.process, {"coupling_0": 1.04, "coupling_45": 1.04})
output = wd.simulate_layout(wd.make_chip(design).layout, faulty, "A_2_0").intensity[0, -1]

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
print("Wrote synthetic-frame.png")
