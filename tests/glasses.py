"""Weakly guiding glass, and small chips in it, for the tests."""

import functools

import numpy as np
from cases import PLAIN

import waveguide_designer as wd

DRAFT = wd.WaveSettings(accuracy="draft")
TYPICAL = wd.Process.preset("fused-silica-633-elliptical")
# One cell of the anomalous drive: two waveguides that meet once, and are quick in wave optics.
ONE_COUPLER = {
    "protocol": {"steps": [{"couplings": {"A_e": 1.0}, "potentials": {"A": 0.3}}], "kinds": "AB"},
    "lattice": {"cells": (1, 1)},
    "launch": {"sites": ["A_0_0"]},
}

# No core couples so much more strongly at 45° than on both axes.
CORELESS = PLAIN.scaled_coupling({0: 1, 45: 1.4, 90: 1})


@functools.cache
def glass(contrast, half_width_um, half_height_um):
    core = wd.Core(
        index_contrast=contrast, half_width_um=half_width_um, half_height_um=half_height_um
    )
    start = wd.Process.preset("fused-silica-633", core=core, detuning_per_mm=0.5)
    return wd.derive_process(start)


def lost_in_both_models(paths, process):
    """−ln of the transmission from waveguide "a", in the layout model and in wave optics."""
    layout = wd.Layout.from_paths(paths)
    runs = wd.simulate_layout(layout, process, "a"), wd.simulate_wave(layout, process, "a", DRAFT)
    return tuple(-np.log(run.intensity[0, -1].sum()) for run in runs)
