"""Every term of the physics, through every solver and router that claims it.

The truth is the independent ODE. Each case also shows that its term matters, by ten times the
solver's tolerance, so that a lost term or a wrong sign cannot pass.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from glasses import TYPICAL
from independent.coupled_ode import CoupledModes

import waveguide_designer as wd
from waveguide_designer.routing.coupler_trimming.pair_solver import Pairs, transfer_matrices
from waveguide_designer.simulation.ensemble import Ensemble, Faults
from waveguide_designer.simulation.kernels import layout as kernel
from waveguide_designer.simulation.sliced import SlicedChip, Variant
from waveguide_designer.studies.faulty_chips import ALL_ERRORS, FaultyChips

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")

LAW = {"rate_per_mm": 0.5, "gap_um": 8, "decay_um": 2.6}
# The coupling, the speed's detuning, the slope's shift and the Peierls phase are always there.
BARE = wd.Process.preset("fused-silica-633").replace(
    coupling=[LAW], corrections=None, loss_db_per_cm=0
)
DEPTHS = {"depths_um": [150, 300]}
LEVEL_DEPTHS = DEPTHS | {"detunings_per_mm": [0, 0]}
GAIN = {"corrections": {"detuning_gain_mm": -0.6, "detuning_gain_mm_per_um": -0.05}}
NO_BEND_RADIATION = TYPICAL.radiation.replace(strength=1e-12, jump_loss=0)
TERMS = {
    "far decay": {"coupling": [LAW | {"far_decay_um": 1.2}]},
    "angle": {"coupling": [LAW, LAW | {"angle_deg": 70, "rate_per_mm": 0.8}]},
    "signed angle": {
        "coupling": [LAW | {"angle_deg": -45, "rate_per_mm": 0.7}, LAW | {"angle_deg": 45}]
    },
    "neighbour's shift": {"coupling": [LAW | {"shift_mm": -0.9}]},
    "overlap": {"coupling": [LAW | {"shift_mm": -0.5, "shift_mm_per_um": -0.2}]},
    "corrected shift": {"corrections": {"shift_linear": 0.3, "shift_quadratic_mm": -0.3}},
    "scale": {"corrections": {"coupling_scale": 1.2}},
    "detuning gain": GAIN,
    "approach gain": {"corrections": {"approach_gain": 9e3, "approach_gain_per_um": 600}},
    "passing gain": {"corrections": {"passing_gain": 1e5}},
    "bend phase": {"corrections": {"bend_phase_mm": 4e3, "vertical_bend_phase_mm": 8e3}},
    "speed law": {
        "speed_law": {"speeds_mm_per_s": [0.5, 1.25, 2], "detunings_per_mm": [1.6, 0, -0.4]}
    },
    "imbalance": {
        "imbalance": {"gap_um": 9, "decay_um": 2.5, "level_per_mm": 0.2, "vertical_per_mm": -0.9}
        | {"diagonal_per_mm": 0.25}
    },
    "depth detuning": GAIN | {"depth_law": DEPTHS | {"detunings_per_mm": [-0.1, -0.7]}},
    "depth coupling": {"depth_law": LEVEL_DEPTHS | {"coupling_factors": [1, 0.6]}},
    "vertical depth coupling": {
        "depth_law": LEVEL_DEPTHS | {"vertical_coupling_factors": [1.3, 1.8]}
    },
    "depth scale": {"depth_scale": 1.15},
    "writing drift": {"drift_per_mm": 0.15},
    "order shift": {
        "order_shift": {"gap_um": 9, "decay_um": 3, "angles_deg": [-45, 45]}
        | {"later_per_mm": [-0.25, -0.15], "earlier_per_mm": 0.05}
    },
    "straight loss": {"loss_db_per_cm": 1},
    "bend loss": {"corrections": {"bend_loss_mm": 2e3}},
    "meeting loss": {"radiation": NO_BEND_RADIATION.replace(meeting_loss_mm=3e4)},
    "Kerr effect": {"kerr_per_mm_per_w": 1e-6},
}
POWER_W = 3e5


def process_with(term):
    return BARE.replace(**TERMS.get(term, {}))


@cache
def meeting(waveguides):
    """They meet on the falling diagonal, pass each other, move together and have unequal speeds."""
    z_um = np.linspace(0, 9000, 91)
    close, ahead = np.sin(np.pi * z_um / 9000) ** 2, np.sin(np.pi * z_um / 9000) ** 4
    half = (11 - 6.7 * close) * np.exp(1j * (-1.0 + 0.7 * z_um / 9000))
    places = -half + 4j * ahead, half + 4j * ahead + close, half + (16 - 7 * close) * 1j**0.4
    paths = zip("abc"[:waveguides], places, (1.05, 0.95, 1.3), strict=False)
    return wd.Layout.from_paths({n: (z_um, at.real, at.imag, speed) for n, at, speed in paths})


@cache
def truth(term, waveguides):
    process = process_with(term)
    kerr_per_mm = POWER_W * (process.kerr_per_mm_per_w or 0)
    solver = CoupledModes(meeting(waveguides), process, kerr_per_mm=kerr_per_mm)
    return solver.solve(np.eye(waveguides)[0], 1e-6, "RK45")


def launch_for(process):
    return wd.Launch("a", power_w=POWER_W if process.kerr_per_mm_per_w else None)


def by_layout_model(layout, process):
    return wd.simulate_layout(layout, process, launch_for(process)).amplitude[0, -1]


def by_ensemble(layout, process):
    start = np.eye(1, len(layout), dtype=complex)
    chips = Ensemble(layout, process, start, Faults(), [launch_for(process)])
    return chips.outputs(Faults(log_drift=np.zeros(1)))[0, 0]


def by_slices(layout, process):
    """As the derivative by one parameter, a little way from a process that has the term too."""
    kerr = np.array([POWER_W * (process.kerr_per_mm_per_w or 0)])
    start, origin = np.eye(1, len(layout), dtype=complex), process.scaled_coupling(0.95)
    chip = SlicedChip(layout, origin, kerr, layout.period_bounds_um[-1:])
    chip.expand(Variant(origin), {0: (Variant(process), 1.0)})
    no_scatter = np.zeros((1, 3, len(layout)))
    return abs(chip.amplitudes(start[None] + 0j, np.ones((1, 1)), no_scatter)[0, 0, 0]) ** 2


def by_trimming(layout, process):
    z_um, x_um, y_um, speeds = layout.points.reshape(4, 2, -1)
    pairs = Pairs(z_um[0], x_um + 1j * y_um, process.detuning_at(speeds))

    def by_depth(y_um, angle_deg):
        return process.depth_law.log_coupling_at(layout.surface_um - y_um, angle_deg)

    return transfer_matrices(pairs, process, process.depth_law and by_depth)[:, 0]


LOSSES = {"straight loss", "bend loss", "meeting loss"}
BY_SPEED = {"depth detuning", "writing drift", "order shift", "depth scale"}
# The function, its waveguides, its tolerance, and the terms that it leaves to others.
SOLVERS = {
    "layout model": (by_layout_model, 3, 3e-4, set()),
    "ensemble": (by_ensemble, 3, 3e-4, set()),
    "slices of a fit": (by_slices, 3, 3e-3, {"meeting loss"}),
    "coupler trimming": (by_trimming, 2, 3e-3, {*LOSSES, *BY_SPEED, "Kerr effect"}),
}


@pytest.mark.parametrize(
    ("solver", "term"),
    [(name, term) for name, row in SOLVERS.items() for term in TERMS if term not in row[-1]],
)
def test_solvers(solver, term):
    solve, waveguides, tolerance, _ = SOLVERS[solver]
    found = solve(meeting(waveguides), process_with(term))
    exact, without = truth(term, waveguides), truth(None, waveguides)
    if not np.iscomplexobj(found):
        exact, without = abs(exact) ** 2, abs(without) ** 2
    assert abs(found - exact).max() < tolerance
    # The slices are rough, and a fit corrects them by the layout model. So a term need only show
    # far more than their error, and not ten times their tolerance.
    least = 5 * abs(found - exact).max() if solve is by_slices else 10 * tolerance
    assert abs(exact - without).max() > least


def test_stretched_heights_in_the_ensemble_are_a_depth_scale():
    stretch = np.array([TERMS["depth scale"]["depth_scale"] - 1])
    chips = Ensemble(meeting(3), BARE, np.eye(1, 3, dtype=complex), Faults(stretch=stretch[0]))
    found = chips.outputs(Faults(log_drift=np.zeros(1), stretch=stretch))[0, 0]
    assert abs(found - abs(truth("depth scale", 3)) ** 2).max() < 3e-4


# Half of the light crosses in each step and then interferes, so every error shows in first order.
STEPS = [
    {"couplings": {"A_ne": "Jp/2"}, "potentials": {"A": 1}},
    {"couplings": {"C_se": "Jp/2"}},
    {"couplings": {"A_ne": "Jp/2"}, "potentials": {"C": 2}},
    {"couplings": {"C_se": "Jp/2"}},
]
THREE_SITES = {"cells": (2, 1), "missing": ["C_1_0"]}
STEPWISE = {"protocol": {"steps": STEPS, "kinds": ["A", "C"]}, "lattice": THREE_SITES}
ROUTERS = {
    "returning": STEPWISE | {"chip": {"periods": 1}},
    "direct": STEPWISE | {"chip": {"periods": 1, "routing": "direct", "keep_order": True}},
    "trimmed": STEPWISE | {"chip": {"periods": 1}, "disorder": {"coupling_share": 0.3}},
    "array": {
        "lattice": {"type": "honeycomb", "cells": (2, 1)},
        "array": {"length_mm": 20, "couplings_per_mm": 0.1},
    },
}
# What every router must make up for. These sizes leave it room in the speed range.
UNEVEN_TERMS = {
    "signed angle": TERMS["signed angle"],
    "imbalance": {"imbalance": TERMS["imbalance"]["imbalance"] | {"vertical_per_mm": 0.3}},
    "depth detuning": GAIN | {"depth_law": DEPTHS | {"detunings_per_mm": [-0.3, -0.6]}},
    "depth coupling": TERMS["depth coupling"],
    "vertical depth coupling": TERMS["vertical depth coupling"],
    "depth scale": TERMS["depth scale"],
    "writing drift": TERMS["writing drift"],
    "order shift": TERMS["order shift"],
}
# A router may miss each step by 0.01 rad, and an array has second neighbours.
ROUTED_WITHIN = 0.025


@cache
def drawn_for(router, term):
    design = wd.Design(**ROUTERS[router], process=BARE.replace(**UNEVEN_TERMS.get(term, {})))
    return design, wd.make_chip(design).layout


@pytest.mark.slow
@pytest.mark.parametrize("term", UNEVEN_TERMS)
@pytest.mark.parametrize("router", ROUTERS)
def test_routers(router, term):
    design, layout = drawn_for(router, term)
    wanted = design.simulate_ideal(launches=layout.sites).intensity[:, -1]

    def miss(paths):
        return abs(CoupledModes(paths, design.process).outputs(range(len(paths))) - wanted).max()

    assert miss(layout) < ROUTED_WITHIN
    assert miss(drawn_for(router, None)[1]) > 3 * ROUTED_WITHIN


# All terms together, on routed chips.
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
).scaled_coupling({-45: 0.95, 0: 1, 45: 1.05, 90: 1})
ONE_CELL = {"protocol": {"preset": "fermionic-trs"}, "lattice": {"cells": (1, 1)}}
CHIPS = {
    "returning": ONE_CELL | {"chip": {"periods": 1}},
    "direct": ONE_CELL
    | {"lattice": {"cells": (2, 1)}, "chip": {"periods": 1, "routing": "direct"}},
    "helical": {
        "lattice": {"type": "honeycomb", "cells": (2, 2)},
        "array": {"length_mm": 16, "helix": {"radius_um": 10, "period_mm": 8}},
        "chip": {"pitch_um": 15},
    },
}


@pytest.fixture(scope="module", params=CHIPS)
def layout(request):
    return wd.make_chip(wd.Design(**CHIPS[request.param], process=TYPICAL)).layout


def both(layout, process, power_w=None):
    run = wd.simulate_layout(layout, process, wd.Launch(layout.sites[1], power_w=power_w))
    solver = CoupledModes(layout, process, kerr_per_mm=5e-7 * (power_w or 0))
    return run.amplitude[0, -1], solver.solve(run.amplitude[0, 0], 1e-6, "RK45")


@pytest.mark.slow
def test_amplitudes_in_an_uneven_glass_with_the_kerr_effect(layout, monkeypatch):
    """The model leaves out the overlap of weak pairs. With it, the two agree more closely."""
    usual, exact = both(layout, UNEVEN, power_w=3e5)
    monkeypatch.setattr(kernel, "WEAK_PER_MM", 1e-7)
    run = wd.simulate_layout(layout, UNEVEN, wd.Launch(layout.sites[1], power_w=3e5))
    assert abs(run.amplitude[0, -1] - exact).max() < 1e-4 and abs(usual - exact).max() < 5e-4
    assert abs(abs(usual) ** 2 - abs(exact) ** 2).max() < 1e-4


@pytest.mark.slow
def test_every_term_matters_to_that_test(layout):
    def light(process, power_w=3e5):
        launch = wd.Launch(layout.sites[1], power_w=power_w)
        return wd.simulate_layout(layout, process, launch).amplitude[0, -1]

    keys = ["depth_law", "depth_scale", "drift_per_mm", "imbalance"]
    others = [light(UNEVEN, None), *(light(UNEVEN.replace(**{key: None})) for key in keys)]
    assert (abs(others - light(UNEVEN)).max(axis=1) > 2e-3).all()


@pytest.mark.slow
def test_the_law_of_loss(layout):
    """The model's steps are eight times as long, which moves a loss by up to 15 %."""
    ours, exact = (-np.log(np.sum(abs(each) ** 2)) for each in both(layout, TYPICAL))
    assert exact > 0.005 and ours == pytest.approx(exact, rel=0.15)


@pytest.mark.slow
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
