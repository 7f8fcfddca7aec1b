"""A synthetic laboratory, which writes chips in its own glass and measures them in wave optics."""

import csv
import warnings
from pathlib import Path

import numpy as np

import waveguide_designer as wd

CORES = {
    "tight": (1.5e-3, 2.0, 4.0),
    "between": (1.2e-3, 2.1, 4.4),
    "typical": (1e-3, 2.0, 5.0),
}
NOISE = 0.01
DRAFT = wd.WaveSettings(accuracy="draft")


def glass(name: str) -> wd.Process:
    """Wave optics reads only the core, the light and the detuning. The laws play no part."""
    core = dict(
        zip(("index_contrast", "half_width_um", "half_height_um"), CORES[name], strict=True)
    )
    start = wd.Process.preset("fused-silica-633")
    return wd.derive_process(start.replace(core=core, detuning_per_mm=0.5))


def _powers(layout: wd.Layout, truth: wd.Process, names: list[str]) -> np.ndarray:
    alone = wd.Layout.from_paths({name: layout.path(name) for name in names})
    return wd.simulate_wave(alone, truth, names[0], DRAFT, record="final").intensity[0, 0]


def fill_in(folder: Path, truth: wd.Process, seed: int) -> tuple[float, float]:
    """Fill in the test chip's tables, and return the mode's size. All have 1 % noise."""
    layout, random = wd.read_layout(folder / "chip.gds"), np.random.default_rng(seed)
    measurements = {
        "calibration.csv": lambda name: _powers(layout, truth, [f"{name}_a", f"{name}_b"]),
        "bend_loss.csv": lambda name: [
            _powers(layout, truth, [f"{name}_{way}"])[0] for way in ("straight", "bent")
        ],
    }
    for file, measure in measurements.items():
        with (folder / file).open(newline="") as source:
            header, *rows = csv.reader(source)
        with warnings.catch_warnings(action="ignore"):
            filled = [[*row[:-2], *measure(row[0]) * random.normal(1, NOISE, 2)] for row in rows]
        with (folder / file).open("w", newline="") as target:
            csv.writer(target).writerows([header, *filled])
    mode = wd.solve_mode(truth)
    profiles = (mode.field**2).sum(axis=0), (mode.field**2).sum(axis=1)
    width, height = (
        4 * np.sqrt(np.average(axis**2, weights=profile)) * random.normal(1, NOISE)
        for axis, profile in zip((mode.x_um, mode.y_um), profiles, strict=True)
    )
    return float(width), float(height)
