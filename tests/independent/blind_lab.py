"""Synthetic glasses that the commands are never told, and a lab that measures chips in them.

The sizes of all departures are assumptions. Depths count from 200 µm, in units of 100 µm.
"""

import csv
from dataclasses import replace

import numpy as np

from .fft_beam import Beam, Glass, ellipse, mode_size_um, rounded_box, with_lobe

NOISE = 0.01


def _by_depth(change):
    return lambda depth_um: 1 + change((np.asarray(depth_um) - 200) / 100)


def _cored(x, y):
    """A narrow filament in a wide, faint halo."""
    return 0.72 * ellipse(1.7, 4.2, 4)(x, y) + 0.28 * ellipse(3, 6.5, 2)(x, y)


def _teardrop(x, y):
    """Wider at the top, with a flat zone of lowered index above it."""
    core = ellipse(2, 4.8, 4)(x / (1 + 0.15 * np.tanh(y / 3)), y)
    return core - 0.25 * rounded_box(1.8, 2)(x, y - 6.5)


_ALL_AT_ONCE = Glass(
    contrast=1.2e-3,
    shape=_teardrop,
    by_speed=lambda speed: 1 - 0.1 * np.log(speed / 1.25),
    by_depth=_by_depth(lambda t: -0.006 * t - 0.0016 * t**2),
    taller=_by_depth(lambda t: 0.01 * t),
    depth_scale=1.015,
)
GLASSES = {
    "even": Glass(),
    "falling": Glass(
        by_speed=lambda speed: 1 - 0.11 * np.log(speed / 1.25),
        by_depth=_by_depth(lambda t: -0.015 * t),
        depth_scale=1.02,
    ),
    "rising": Glass(
        contrast=1.2e-3,
        shape=ellipse(2.1, 4.4),
        by_speed=lambda speed: 1 + 0.09 * (1.25 / speed - 1),
        by_depth=_by_depth(lambda t: 0.02 * np.tanh(0.75 * t)),
        depth_scale=1.01,
    ),
    "Gaussian": Glass(contrast=1.35e-3, shape=ellipse(2, 4.6, 2)),
    "flat-topped": Glass(contrast=0.85e-3, shape=rounded_box(1.9, 4.7)),
    "with a halo": Glass(contrast=1.25e-3, shape=_cored),
    "lobed": Glass(contrast=1.15e-3, shape=with_lobe(ellipse(2, 4.6), -0.45, 6, 2, 2.5)),
    "bright lobe": Glass(shape=with_lobe(rounded_box(1.8, 4), 0.35, 6, 1.6, 2)),
    "all at once": _ALL_AT_ONCE,
    "all at once, with scatter": replace(_ALL_AT_ONCE, scatter_per_mm=0.003),
}
GLASSES |= {
    "flat-topped, uneven": replace(
        GLASSES["flat-topped"],
        by_speed=lambda speed: (speed / 1.25) ** -0.13,
        by_depth=_by_depth(lambda t: 0.025 * (np.exp(-0.5 * t) - 1)),
        depth_scale=0.985,
    ),
    "lobed, uneven": replace(
        GLASSES["lobed"],
        by_speed=lambda speed: 1 - 0.12 * np.tanh(speed / 1.25 - 1),
        by_depth=_by_depth(lambda t: 0.012 * np.sin(0.9 * t)),
        depth_scale=1.02,
    ),
    "Gaussian, uneven": replace(
        GLASSES["Gaussian"],
        by_speed=lambda speed: 1 + 0.2 * (1 - np.sqrt(speed / 1.25)),
        by_depth=_by_depth(lambda t: -0.02 * np.log1p(t.clip(-0.5) / 2)),
        depth_scale=0.99,
        scatter_per_mm=0.002,
    ),
    "with a halo, uneven": replace(
        GLASSES["with a halo"],
        by_speed=lambda speed: 1 + 0.15 * (np.sqrt(1.25 / speed) - 1),
        by_depth=_by_depth(lambda t: 0.03 * t / (2 + abs(t))),
        depth_scale=1.015,
    ),
    "bright lobe, uneven": replace(
        GLASSES["bright lobe"],
        by_speed=lambda speed: np.exp(-0.11 * (speed / 1.25 - 1)),
        by_depth=_by_depth(lambda t: -0.01 * np.arcsinh(t)),
        depth_scale=0.98,
        scatter_per_mm=0.002,
    ),
    "slim, uneven": Glass(
        contrast=1.3e-3,
        shape=ellipse(1.7, 5.2, 3),
        by_speed=lambda speed: 1 - 0.1 * np.arctan(speed / 1.25 - 1),
        by_depth=_by_depth(lambda t: 0.015 * (np.sqrt(1 + t.clip(-0.9)) - 1)),
        depth_scale=1.025,
    ),
}


def powers(layout, glass, sites, depth_um=200.0, seed=0):
    """The outputs of a few waveguides on a small grid of their own, with the first one lit."""
    return Beam(layout, glass, sites, depth_um, seed, margins_um=(14, 22)).output(sites[0])


def fill_in(folder, layout, glass, seed, depth_um=200.0):
    """Fill in a test chip's tables, and return the mode's size. Every reading has 1 % of noise."""
    random = np.random.default_rng(seed)

    def lit(name, *ends):
        return powers(layout, glass, [f"{name}_{end}" for end in ends], depth_um, seed)

    readings = {
        "calibration.csv": lambda name: lit(name, "a", "b"),
        "bend_loss.csv": lambda name: np.append(lit(name, "straight"), lit(name, "bent")),
    }
    for file, read in readings.items():
        if (folder / file).exists():
            with (folder / file).open(newline="", encoding="utf-8-sig") as source:
                header, *rows = csv.reader(source)
            filled = [[*row[:-2], *read(row[0]) * random.normal(1, NOISE, 2)] for row in rows]
            with (folder / file).open("w", newline="", encoding="utf-8") as target:
                csv.writer(target).writerows([header, *filled])
    reference_um = layout.input_positions_um[:, 1].max() - layout.input_positions_um[0, 1]
    sizes_um = mode_size_um(glass, depth_um + reference_um) * random.normal(1, NOISE, 2)
    return tuple(sizes_um.tolist())
