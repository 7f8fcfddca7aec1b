"""The helical honeycomb of Rechtsman et al., Nature 496, 196, in wave optics with a weak core.

The wave model knows only the index profile, so this tests the drawn helices and the ideal model's
Peierls phases together. Neighbours are 15 µm apart, and a turn takes 10 mm.
"""

import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
from measuring import Figure

import waveguide_designer as wd

RADII_UM = (0, 3, 6, 8, 9, 10, 12, 14, 16, 18)
DRAFT = wd.WaveSettings(accuracy="draft")


@cache
def weak_glass() -> wd.Process:
    core = {"index_contrast": 7e-4, "half_width_um": 2, "half_height_um": 5.5}
    limits = {"min_gap_um": 14, "min_bend_radius_mm": 100}
    return wd.derive_process(wd.Process.preset("fused-silica-633", index=1.45, core=core, **limits))


def helical(lattice: dict, length_mm: float, radius_um: float, sense: str) -> wd.Design:
    helix = {"radius_um": radius_um, "period_mm": 10, "sense": sense}
    return wd.Design(
        lattice={"type": "honeycomb"} | lattice,
        array={"length_mm": length_mm, "helix": helix},
        chip={"pitch_um": 15},
        process=weak_glass(),
    )


def in_both_models(design: wd.Design, centre: float) -> tuple[wd.Prediction, wd.Prediction]:
    """A beam on the bottom edge, `centre` sites from its middle, with alternating phases."""
    lattice = design.make_lattice()
    edge = np.flatnonzero(lattice.positions[:, 1] < lattice.positions[:, 1].min() + 0.01)
    along = np.arange(len(edge)) - (len(edge) - 1) / 2 - centre
    amplitudes = np.exp(-((along / 2) ** 2)) * (-1) ** np.arange(len(edge))
    launch = {lattice.sites[site]: value for site, value in zip(edge, amplitudes, strict=True)}
    with warnings.catch_warnings(action="ignore", category=wd.DesignWarning):
        layout = wd.make_chip(design).layout
    wave = wd.simulate_wave(layout, design.process, launch, DRAFT)
    return wd.simulate_array(design.make_array(), launch), wave


def edge_speed_um_per_cm(prediction: wd.Prediction, lattice: wd.Lattice) -> float:
    """The slope of the centre of the light in the two bottom rows, from the first turn on."""
    x, y = 15 * lattice.positions.T
    light = prediction.intensity[0][1:, y < y.min() + 8]
    centres_um = light @ x[y < y.min() + 8] / light.sum(axis=1)
    return float(np.polyfit(prediction.times[1:], centres_um, 1)[0])


def edge_speed() -> Iterator[Figure]:
    speeds = {}
    for radius_um in RADII_UM:
        design = helical({"cells": [12, 3]}, 40, radius_um, "counterclockwise")
        ideal, wave = in_both_models(design, 0)
        label, lattice = f"radius {radius_um} µm", design.make_lattice()
        speeds[radius_um] = edge_speed_um_per_cm(wave, lattice)
        yield Figure(f"{label}: edge speed, wave optics", speeds[radius_um], "µm/cm")
        yield Figure(f"{label}: edge speed, ideal", edge_speed_um_per_cm(ideal, lattice), "µm/cm")
        yield Figure(f"{label}: light kept after 40 mm", 1 - wave.lost_power[0, -1])
    fastest = max(speeds, key=lambda radius: abs(speeds[radius]))
    yield Figure("radius of the fastest edge (measured: about 8)", fastest, "µm", 6, 12)
    ratio = abs(speeds[16] / speeds[fastest])
    yield Figure("speed at 16 µm over the highest (measured: about 0)", ratio, at_most=0.5)


def corner() -> Iterator[Figure]:
    for sense in ("counterclockwise", "clockwise"):
        design = helical({"shape": "triangle", "cells": [8]}, 100, 8, sense)
        lattice = design.make_lattice()
        # A positive Chern number below the gap at 0 means counterclockwise edge states in it.
        protocol = design.make_protocol()
        chern = wd.chern_number(protocol, np.pi, 0).value
        yield Figure(f"{sense}: Chern number below the gap at 0", chern)
        x, y = (lattice.positions - lattice.positions.mean(axis=0)).T
        inside = np.array([y, -(3**0.5 * x + y) / 2, (3**0.5 * x - y) / 2])
        bottom, right, left = inside < inside.min(axis=1, keepdims=True) + 0.6
        for prediction in in_both_models(design, 0):
            light = prediction.intensity[0, -1] / prediction.intensity[0, -1].sum()
            ahead, behind = (right, left) if chern > 0 else (left, right)
            label = f"{sense}, {prediction.model}"
            share = light[ahead & ~bottom].sum()
            yield Figure(f"{label}: share past the corner ahead", share, at_least=0.5)
            yield Figure(f"{label}: share past the corner behind", light[behind & ~bottom].sum())
        yield Figure(f"{sense}: light kept after 100 mm", 1 - prediction.lost_power[0, -1])
