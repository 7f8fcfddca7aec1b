"""The layout model and the ensemble against an ODE solver, in a process with every term."""

from dataclasses import replace

import numpy as np
import pytest
from glasses import TYPICAL
from independent.coupled_ode import CoupledModes

import waveguide_designer as wd
from waveguide_designer.simulation.kernels import layout as kernel
from waveguide_designer.studies.faulty_chips import ALL_ERRORS, FaultyChips

FULL = TYPICAL.replace(radiation=TYPICAL.radiation.replace(meeting_loss_mm=3e3))
# The law of loss is an integral that each side takes in its own steps, so it is tested by itself.
NO_RADIATION = FULL.replace(
    radiation=FULL.radiation.replace(strength=1e-12, jump_loss=0),
    corrections=FULL.corrections.replace(bend_loss_mm=20),
)
UNEVEN = NO_RADIATION.replace(
    speed_law={"speeds_mm_per_s": [0.5, 1, 1.25, 2], "detunings_per_mm": [0.45, 0.11, 0, -0.24]},
    depth_law={
        "depths_um": [180, 400],
        "detunings_per_mm": [0.03, -0.07],
        "coupling_factors": [1.02, 0.93],
        "vertical_coupling_factors": [0.97, 1.1],
    },
    depth_scale=1.02,
    drift_per_mm=0.02,
    imbalance={"gap_um": 9, "decay_um": 2.5, "level_per_mm": 0.02, "vertical_per_mm": -0.05},
    kerr_per_mm_per_w=5e-7,
)
STEPS = {"protocol": {"preset": "fermionic-trs"}, "lattice": {"cells": (1, 1)}}
CHIPS = {
    "returning": STEPS | {"chip": {"periods": 1}},
    "direct": STEPS | {"lattice": {"cells": (2, 1)}, "chip": {"periods": 1, "routing": "direct"}},
    "helical": {
        "lattice": {"type": "honeycomb", "cells": (2, 2)},
        "array": {"length_mm": 16, "helix": {"radius_um": 10, "period_mm": 8}},
        "chip": {"pitch_um": 15},
    },
}
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning"),
]


@pytest.fixture(scope="module", params=CHIPS)
def layout(request):
    return wd.make_chip(wd.Design(**CHIPS[request.param], process=TYPICAL)).layout


def both(layout, process, power_w=None):
    run = wd.simulate_layout(layout, process, wd.Launch(layout.sites[1], power_w=power_w))
    solver = CoupledModes(layout, process, kerr_per_mm=5e-7 * (power_w or 0))
    return run.amplitude[0, -1], solver.solve(run.amplitude[0, 0], 1e-6, "RK45")


def test_amplitudes_in_an_uneven_glass_with_the_kerr_effect(layout, monkeypatch):
    """The model leaves out the overlap of weak pairs. With it, the two agree more closely."""
    usual, exact = both(layout, UNEVEN, power_w=3e5)
    monkeypatch.setattr(kernel, "WEAK_PER_MM", 1e-7)
    run = wd.simulate_layout(layout, UNEVEN, wd.Launch(layout.sites[1], power_w=3e5))
    assert abs(run.amplitude[0, -1] - exact).max() < 1e-4 and abs(usual - exact).max() < 5e-4
    assert abs(abs(usual) ** 2 - abs(exact) ** 2).max() < 1e-4


def test_every_term_matters_to_that_test(layout):
    def light(process, power_w=3e5):
        launch = wd.Launch(layout.sites[1], power_w=power_w)
        return wd.simulate_layout(layout, process, launch).amplitude[0, -1]

    keys = ["depth_law", "depth_scale", "drift_per_mm", "imbalance"]
    others = [light(UNEVEN, None), *(light(UNEVEN.replace(**{key: None})) for key in keys)]
    assert (abs(others - light(UNEVEN)).max(axis=1) > 2e-3).all()


def test_the_law_of_loss(layout):
    """The model's steps are eight times as long, which moves a loss by up to 15 %."""
    ours, exact = (-np.log(np.sum(abs(each) ** 2)) for each in both(layout, TYPICAL))
    assert exact > 0.005 and ours == pytest.approx(exact, rel=0.15)


def test_a_faulty_chip_of_the_ensemble(layout):
    """A shift in the ensemble leaves the depth alone, so this glass does not change with it."""
    glass = UNEVEN.replace(depth_law=None)
    errors = wd.Disorder(
        position_um=0.1, detuning_per_mm=0.01, coupling_drift=0.05, drift_per_mm=0.02
    )
    chips = FaultyChips(layout, glass, [wd.Launch(layout.sites[0], power_w=3e5)], None, errors, 0)
    faults = chips.faults(ALL_ERRORS, [0])
    moved = layout.shifted(faults.x_um[0], faults.y_um[0] / glass.depth_scale)
    moved = replace(moved, place_in_order=layout.writing_shares)
    solver = CoupledModes(
        moved,
        glass.scaled_coupling(np.exp(faults.log_drift[0])),
        60,
        faults.detuning_per_mm[0],
        0.15,
    )
    assert abs(chips.outputs(ALL_ERRORS, [0])[0] - solver.outputs([0])).max() < 3e-4
