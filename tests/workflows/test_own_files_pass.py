"""What `build` wrote passes `check` without a new warning, whatever features a design combines."""

import warnings

import numpy as np
import pytest

import waveguide_designer as wd

STEPS = {
    "protocol": {"preset": "five-step-square"},
    "lattice": {"type": "two-site-square", "cells": [2, 1]},
    "chip": {"periods": 2},
}
ARRAY = {
    "lattice": {"type": "chain", "cells": [4]},
    "array": {"length_mm": 20},
    "chip": {"pitch_um": 15},
}
PROCESS = {"process": {"preset": "fused-silica-633-round", "max_length_mm": 400}}
# Each feature with its chance.
FEATURES = [
    (0.3, {"chip": {"cut_mm": 12.5}}),
    (0.3, {"process": {"drift_per_mm": 0.02}}),
    (0.3, {"disorder": {"detuning_per_mm": 0.02, "seed": 1}}),
    (0.3, {"writer": {"dialect": "zaber", "depth_um": 260}}),
    (0.4, {"sample": {"lead_mm": 2}}),
    (0.2, {"sample": {"inputs": "launch"}}),
    (0.3, {"sample": {"bracket": 2}}),
    (0.2, {"launch": {"direction": "both"}}),
]
OF_STEPS = [
    (0.5, {"ports": {"inputs": ["A_0_0"], "outputs": ["A_0_0", "B_1_0"]}}),
    (0.2, {"lattice": {"missing": ["B_0_0"]}}),
]
OF_AN_ARRAY = [
    (0.4, {"ports": {"inputs": ["A_1"], "outputs": ["A_0", "A_2"]}}),
    (0.4, {"array": {"helix": {"radius_um": 3, "period_mm": 10}}}),
    (0.4, {"array": {"couplings_per_mm": 0.1}}),
]


def random_design(seed):
    """Combinations that contradict each other are drawn again."""
    random = np.random.default_rng(seed)
    base, own = (STEPS, OF_STEPS) if seed % 2 else (ARRAY, OF_AN_ARRAY)
    for _ in range(20):
        tables = {}
        for part in (
            base,
            PROCESS,
            *(f for chance, f in FEATURES + own if random.random() < chance),
        ):
            for name, table in part.items():
                tables[name] = tables.get(name, {}) | table
        try:
            with warnings.catch_warnings(action="ignore"):
                wd.make_chip(design := wd.Design(**tables))
            return design
        except wd.DesignError:
            continue
    raise AssertionError("no combination can be drawn")


def said_by(work, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return work(*arguments, **options), {str(each.message) for each in caught}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_what_build_wrote_passes_check_without_a_new_warning(seed, tmp_path):
    design = random_design(seed)
    built, before = said_by(wd.build, design, tmp_path, pictures=False, verify=False, force=True)
    file = tmp_path / ("paths.csv", "chip.gds", "chip.oas")[seed % 3]
    check, after = said_by(wd.check_design, design, layout=file)
    assert check.violations == built.check.violations == ()
    assert not after - before
