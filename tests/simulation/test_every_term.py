"""The layout model and the ensemble against an ODE solver, in a process with every term."""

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


def both(layout, process):
    run = wd.simulate_layout(layout, process, layout.sites[1])
    return run.amplitude[0, -1], CoupledModes(layout, process).solve(
        run.amplitude[0, 0], 1e-6, "RK45"
    )


def test_amplitudes(layout, monkeypatch):
    """The model leaves out the overlap of weak pairs. With it, the two agree far more closely."""
    usual, exact = both(layout, NO_RADIATION)
    monkeypatch.setattr(kernel, "WEAK_PER_MM", 1e-7)
    complete = wd.simulate_layout(layout, NO_RADIATION, layout.sites[1]).amplitude[0, -1]
    assert abs(complete - exact).max() < 1e-4 and abs(usual - exact).max() < 5e-4


def test_the_law_of_loss(layout):
    """The model's steps are eight times as long, which moves a loss by up to 15 %."""
    ours, exact = (-np.log(np.sum(abs(each) ** 2)) for each in both(layout, TYPICAL))
    assert exact > 0.005 and ours == pytest.approx(exact, rel=0.15)


def test_a_faulty_chip_of_the_ensemble(layout):
    errors = wd.Disorder(position_um=0.1, detuning_per_mm=0, coupling_drift=0.05)
    chips = FaultyChips(layout, NO_RADIATION, layout.sites[:1], None, errors, seed=0)
    faults = chips.faults(ALL_ERRORS, [0])
    glass = NO_RADIATION.scaled_coupling(np.exp(faults.log_drift[0]))
    solver = CoupledModes(layout.shifted(faults.x_um[0], faults.y_um[0]), glass)
    exact = abs(solver.solve(np.eye(len(layout))[0], 1e-6, "RK45")) ** 2
    assert abs(chips.outputs(ALL_ERRORS, [0])[0, 0] - exact).max() < 3e-4
