"""Laws over the signed angle, and the shift by the order of writing."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from independent.coupled_ode import CoupledModes

import waveguide_designer as wd

ROUND = wd.Process.preset("fused-silica-633-round")
LEANING = ROUND.scaled_coupling({-45: 0.85, 0: 1, 45: 1.15, 90: 1})
ORDERED = ROUND.replace(order_shift={"gap_um": 8.5, "decay_um": 3, "later_per_mm": -0.08})
BOTH = LEANING.replace(order_shift=ORDERED.order_shift, depth_scale=1.02)
pytestmark = pytest.mark.filterwarnings("ignore:the process was tuned for")


def test_the_diagonals_differ_and_the_vertical_joins_both():
    angles = np.array([45, -45, 135, -135, 90, -90, 67.5, -67.5])
    ratios = LEANING.coupling_per_mm(9, angles) / ROUND.coupling_per_mm(9)
    assert ratios == pytest.approx([1.15, 0.85, 0.85, 1.15, 1, 1, 1.15**0.5, 0.85**0.5])


@given(st.floats(-360, 360))
def test_unsigned_factors_act_on_both_diagonals_of_a_signed_process(angle):
    folded = 90 - abs(90 - angle % 180)
    scaled = LEANING.scaled_coupling({0: 1.0, 30: 1.2, 90: 0.9})
    wanted = np.exp(np.interp(folded, [0, 30, 90], np.log([1.0, 1.2, 0.9])))
    ratio = scaled.coupling_per_mm(10, angle) / LEANING.coupling_per_mm(10, angle)
    assert ratio == pytest.approx(wanted)


def test_faulty_tables_are_refused():
    law = ROUND.coupling[0]
    with pytest.raises(wd.InputError, match="same direction"):
        ROUND.replace(coupling=[law.replace(angle_deg=-90), law.replace(angle_deg=90)])
    with pytest.raises(wd.InputError, match="later_per_mm has 2 values, but angles_deg has 0"):
        ROUND.replace(order_shift={"gap_um": 8, "decay_um": 3, "later_per_mm": [0.1, 0.2]})


def test_the_new_keys_survive_a_process_file(tmp_path):
    wd.write_process(BOTH.replace(polarisation="Vertical"), tmp_path / "glass.toml")
    read = wd.load_process(tmp_path / "glass.toml")
    assert read == BOTH and read.polarisation == "vertical"


def test_the_later_waveguide_of_a_straight_pair_is_detuned():
    """The closed form of a detuned coupler. The lower waveguide is written first."""
    law = {"gap_um": 11.5, "decay_um": 2.5, "rate_per_mm": 0.1}
    glass = ORDERED.replace(corrections=None, coupling=[law])
    pair = wd.Layout.from_paths({"a": ([0, 2e4], 0, 11.5, 1.25), "b": ([0, 2e4], 0, 0, 1.25)})
    half = -0.08 / np.e / 2
    beat = np.hypot(0.1, half)
    stays = np.exp(-20j * half) * (np.cos(20 * beat) - 1j * half / beat * np.sin(20 * beat))
    assert wd.simulate_layout(pair, glass, "a").amplitude[0, -1, 0] == pytest.approx(
        stays, abs=1e-6
    )


def test_a_straight_waveguide_is_shifted_only_where_its_neighbour_passes():
    z_um = np.linspace(0, 12_000, 121)
    passing = (z_um, -9 - 20 * np.cos(np.pi * z_um / 16_000 + 0.6) ** 2, 0, 1.25)
    layout = wd.Layout.from_paths({"passing": passing, "straight": ([0, 12_000], 0, 0, 1.25)})
    glass = ORDERED.replace(radiation=None)
    run = wd.simulate_layout(layout, glass, "straight")
    exact = CoupledModes(layout, glass).solve(run.amplitude[0, 0], 1e-7)
    assert abs(run.amplitude[0, -1] - exact).max() < 3e-4


def test_wave_optics_follows_the_order_and_says_that_it_cannot_follow_the_diagonals():
    pair = wd.Layout.from_paths({"a": ([0, 12e3], 0, 0, 1.25), "b": ([0, 12e3], 12, 0, 1.25)})
    strong = ORDERED.replace(order_shift=ORDERED.order_shift.replace(later_per_mm=-0.5))
    wave, drawn, even = (
        model(pair, glass, "a").output()["b"]
        for model, glass in (
            (wd.simulate_wave, strong),
            (wd.simulate_layout, strong),
            (wd.simulate_layout, ROUND),
        )
    )
    assert wave == pytest.approx(drawn, abs=0.02) and even > drawn + 0.2
    with pytest.warns(wd.DesignWarning, match="cannot check the diagonals"):
        wd.simulate_wave(pair, LEANING, "a")


STEPS = {"protocol": {"preset": "fermionic-trs"}, "lattice": {"cells": (2, 2)}}
ARRAY = {"lattice": {"type": "honeycomb", "cells": (2, 2)}}
ARRAY |= {"array": {"length_mm": 30, "couplings_per_mm": 0.12}}
CHIPS = {
    "returning": STEPS | {"chip": {"periods": 1}},
    "direct": STEPS | {"chip": {"periods": 1, "routing": "direct"}},
    "ports": STEPS | {"chip": {"periods": 1}, "ports": {"inputs": ["A_0_0", "B_1_0"]}},
    "array": ARRAY,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHIPS)
def test_routers_make_up_for_both(name):
    """The chip that is drawn for an even glass shows what is at stake."""
    design = wd.Design(**CHIPS[name], process=BOTH)
    sites = ["A_0_0", "B_1_0"]
    ideal = design.replace(launch={"sites": sites}).simulate_ideal().intensity[:, -1]

    def similarity_in_that_glass(drawn_for):
        layout = wd.make_chip(design.replace(process=drawn_for)).layout
        assert drawn_for is ROUND or not wd.check_layout(layout, drawn_for).violations
        if name == "ports":
            powers = wd.simulate_layout(layout, BOTH, sites).intensity[:, -1]
        else:
            solver = CoupledModes(layout, BOTH.replace(radiation=None))
            powers = solver.outputs([layout.index(site) for site in sites])
        return (np.sqrt(powers / powers.sum(axis=1, keepdims=True) * ideal).sum(axis=1) ** 2).min()

    assert similarity_in_that_glass(BOTH) > 0.995
    assert similarity_in_that_glass(ROUND) < 0.97


def test_at_another_wavelength_every_detuning_is_the_same_change_of_contrast():
    """The truth is the mode solver on a grid, for a core whose contrast is 1 % higher."""

    def gain_per_mm(process):
        stronger = process.core.replace(index_contrast=1.01 * process.core.index_contrast)
        modes = wd.solve_mode(process.replace(core=stronger)), wd.solve_mode(process)
        return modes[0].beta_minus_k_per_mm - modes[1].beta_minus_k_per_mm

    depth_law = {"depths_um": [100, 300], "detunings_per_mm": [0, -0.08]}
    glass = ORDERED.replace(depth_law=depth_law, drift_per_mm=-0.08, detuning_per_mm=-0.08)
    red = wd.process_at_wavelength(glass, 0.72)
    ratio = gain_per_mm(red) / gain_per_mm(glass)
    found = (
        red.depth_law.detunings_per_mm[1],
        red.drift_per_mm,
        red.order_shift.later_per_mm,
        red.detuning_per_mm,
    )
    assert ratio < 0.85 and found == pytest.approx([-0.08 * ratio] * 4, rel=0.02)
