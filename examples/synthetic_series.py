"""Stand in for the lab: fill in a build's `frames.csv` with synthetic camera frames.

The couplers came out 1 % too strong, each site's brightness is off by 3 %, the camera has shot
noise, and the stage creeps from frame to frame. Backward frames show the input facet, mirrored.

python synthetic_series.py DESIGN BUILD/frames.csv [PROCESS]

A process file stands for the lab's true glass, in place of the design's.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

import waveguide_designer as wd

PITCH_PX, MARGIN_PX, WIDTH_PX = 30, 50, 3.5

if len(sys.argv) < 3:
    sys.exit(__doc__)
design, folder = wd.load_design(sys.argv[1]), Path("synthetic")
with Path(sys.argv[2]).open(encoding="utf-8", newline="") as file:
    rows = list(csv.DictReader(file))
chip, random = wd.make_chip(design), np.random.default_rng(0)
faulty = wd.with_errors(design.process, {"coupling_0": 1.01, "coupling_45": 1.01})
if sys.argv[3:]:
    faulty = wd.load_process(sys.argv[3])
label = PngImagePlugin.PngInfo()
label.add_text("Description", "Synthetic frame, not a measurement")
folder.mkdir(exist_ok=True)
creep_px = {}
for number, row in enumerate(rows, start=1):
    array, direction = chip.arrays[row["array"]], row.get("direction", "forward")
    amplitudes = {row["launch"]: 1}
    if row.get("phase_rad"):
        first, second = array.design.launch.phase_scan.sites
        amplitudes = {first: 1, second: np.exp(1j * float(row["phase_rad"]))}
    launch = wd.Launch("light", amplitudes, direction=direction)
    powers = wd.simulate_layout(array.layout, faulty, launch).intensity[0, -1]
    powers = powers * random.normal(1, 0.03, len(powers))

    # The camera's rows count downwards.
    lattice, view = array.design.make_lattice(), (row["array"], direction)
    places = lattice.positions * [-1 if direction == "backward" else 1, -1] * PITCH_PX
    places += MARGIN_PX - places.min(axis=0)
    columns, lines = (np.arange(int(end) + MARGIN_PX) for end in places.max(axis=0))
    if view not in creep_px:
        row["anchors"] = " ".join(
            f"{lattice.sites[n]}={places[n, 0]:.0f},{places[n, 1]:.0f}" for n in (0, -1)
        )
    creep_px[view] = creep_px.get(view, 0) + random.normal(0, 0.7, 2)
    across, down = (
        np.exp(-((pixels - centres[:, None]) ** 2) / (2 * WIDTH_PX**2))
        for pixels, centres in zip((columns, lines), (places + creep_px[view]).T, strict=True)
    )
    light = down.T @ (powers[:, None] * across)
    counts = random.poisson(3000 * light / light.max() + 60).astype(np.uint16)
    row["file"] = f"synthetic-{number:03}.png"
    Image.fromarray(counts).save(folder / row["file"], pnginfo=label)

with (folder / "frames.csv").open("w", encoding="utf-8", newline="") as file:
    table = csv.DictWriter(file, rows[0])
    table.writeheader()
    table.writerows(rows)
print(f"Wrote {len(rows)} synthetic frames and {folder / 'frames.csv'}")
