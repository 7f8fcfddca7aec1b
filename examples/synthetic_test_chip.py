"""Fill in a test chip's tables with the synthetic powers of an uneven glass.

The glass has a typical core. Its propagation constant falls with depth, and follows the logarithm
of the writing speed. The sizes are assumptions.

python synthetic_test_chip.py FOLDER
"""

import csv
import dataclasses
import sys
from pathlib import Path

import numpy as np

import waveguide_designer as wd

folder = Path(sys.argv[1] if sys.argv[1:] else "test-chip")
if not folder.exists():
    wd.build_calibration_chip(
        wd.Process.preset("fused-silica-633"), folder, depth_range_um=(200, 470)
    )
speeds = np.geomspace(0.5, 2, 13)
typical = wd.Process.preset("fused-silica-633-elliptical")
glass = wd.derive_process(typical).replace(
    corrections={key: value for key, value in typical.corrections if key.startswith("detuning")},
    speed_law={"speeds_mm_per_s": speeds, "detunings_per_mm": -0.5 * np.log(speeds)},
    depth_law={"depths_um": [200, 500], "detunings_per_mm": [0.06, -0.06]},
)
layout = wd.read_layout(folder / "chip.gds")
random = np.random.default_rng(0)


def powers(*names):
    """The outputs of these waveguides with the first one lit, with 1 % noise."""
    alone = wd.Layout.from_paths({name: layout.path(name) for name in names})
    depth_um = layout.surface_um - alone.input_positions_um[:, 1].max()
    alone = dataclasses.replace(alone, depth_um=depth_um)
    output = wd.simulate_layout(alone, glass, names[0]).intensity[0, -1]
    return (output * random.normal(1, 0.01, len(names))).round(5).tolist()


measurements = {
    "calibration.csv": lambda name: powers(f"{name}_a", f"{name}_b"),
    "bend_loss.csv": lambda name: powers(f"{name}_straight") + powers(f"{name}_bent"),
}
for table, measure in measurements.items():
    with (folder / table).open(newline="") as file:
        header, *rows = csv.reader(file)
    with (folder / table).open("w", newline="") as file:
        csv.writer(file).writerows([header, *([*row[:-2], *measure(row[0])] for row in rows)])
print(f"Filled in the tables in {folder} with synthetic powers. The mode is 10.7 × 12.5 µm.")
