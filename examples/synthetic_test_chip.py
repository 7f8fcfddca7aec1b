"""Fill in a test chip's tables with synthetic powers, as a lab with a typical core would find them.

python synthetic_test_chip.py FOLDER
"""

import csv
import sys
from pathlib import Path

import numpy as np

import waveguide_designer as wd

folder = Path(sys.argv[1] if sys.argv[1:] else "test-chip")
if not folder.exists():
    wd.build_calibration_chip(wd.Process.preset("fused-silica-633"), folder)
glass, layout = (
    wd.Process.preset("fused-silica-633-elliptical"),
    wd.read_layout(folder / "chip.gds"),
)
random = np.random.default_rng(0)


def powers(*names):
    """The outputs of these waveguides with the first one lit, with 1 % noise."""
    alone = wd.Layout.from_paths({name: layout.path(name) for name in names})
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
