"""An array keeps its light when it is taken out of its sample, and when read from its own files."""

import numpy as np
import pytest

import waveguide_designer as wd
from waveguide_designer.layout.sample import part_of

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")


def random_sample(seed):
    """Each feature is there or not, at random. The laser always drifts while it writes."""
    random = np.random.default_rng([25, seed])

    def some(**features):
        return {key: value for key, value in features.items() if random.random() < 0.5}

    depth_law = {"depths_um": [100, 400], "detunings_per_mm": [0.03, -0.06]}
    process = {"preset": "fused-silica-633-round", "drift_per_mm": random.uniform(0.05, 0.1)}
    tables = {
        "process": process | some(depth_law=depth_law, depth_scale=1.02, loss_db_per_cm=0.3),
        "launch": some(direction="both"),
        "sample": {"series": {"cut_mm": [9.5, 21]}} | some(inputs="launch", length_mm=35),
        **some(writer={"dialect": "aerotech", "depth_um": 150}),
    }
    if seed % 2:
        steps = [{"couplings": {"inner": 2}, "potentials": {"A": 1}}, {"couplings": {"outer": 3}}]
        lattice = {"type": "dimerised-chain", "cells": [2]}
        return wd.Design(protocol={"steps": steps}, lattice=lattice, **tables)
    array = {"length_mm": 25, "couplings_per_mm": 0.06} | some(
        helix={"radius_um": 4, "period_mm": 10}, detunings_per_mm={"A_0_0": [0, 0.05]}
    )
    disorder = some(disorder={"detuning_per_mm": 0.04, "seed": seed})
    return wd.Design(array=array, lattice={"type": "square", "cells": [2, 2]}, **disorder, **tables)


@pytest.mark.parametrize("seed", range(6))
def test_an_array_keeps_its_light(seed, tmp_path):
    design = random_sample(seed)
    chip, name = wd.make_chip(design), f"array{1 + seed // 2 % 2}"
    array = chip.array(name)
    light = array.design.make_launches()
    in_sample = [
        wd.Launch(each.name, {f"{name}.{each.site}": 1}, direction=each.direction) for each in light
    ]
    whole = wd.simulate_layout(chip.layout, design.process, in_sample, record="final")
    wanted = whole.intensity[:, -1, [whole.sites.index(f"{name}.{s}") for s in array.layout.sites]]

    write, file = [(wd.write_gds, "a.gds"), (wd.write_oasis, "a.oas"), (wd.write_paths, "a.csv")][
        seed % 3
    ]
    write(array.layout, tmp_path / file)
    for paths in array.layout, part_of(chip.layout, name), wd.read_layout(tmp_path / file):
        assert paths.surface_um == pytest.approx(chip.layout.surface_um)
        run = wd.simulate_layout(paths, design.process, light, record="final")
        assert np.allclose(run.intensity[:, -1], wanted, atol=1e-6)
