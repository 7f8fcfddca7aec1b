import numpy as np
import pytest
from cases import ANISOTROPIC, PLAIN, small_layout
from independent.coupled_ode import CoupledModes

import waveguide_designer as wd


@pytest.mark.slow
def test_agrees_with_a_tight_ode_solve_on_the_whole_chip(fermionic_layout, tuned):
    process = tuned.replace(corrections=tuned.corrections.replace(bend_phase_mm=0, bend_loss_mm=0))
    run = wd.simulate_layout(fermionic_layout, process, "A_2_0")
    exact = CoupledModes(fermionic_layout, process).solve(run.amplitude[0, 0], 1e-10)
    assert abs(run.amplitude[0, -1] - exact).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "process", [PLAIN.replace(loss_db_per_cm=0.4), ANISOTROPIC], ids=["lossy", "angles"]
)
def test_agrees_with_a_tight_ode_solve_on_random_paths(process, seed):
    random = np.random.default_rng(seed)
    paths = {}
    for number in range(6):
        z = np.sort([0, *random.uniform(0, 12_000, 9), 12_000])
        x, y = 14 * np.array(divmod(number, 2))[:, None] + random.uniform(-3, 3, (2, 11))
        paths[f"guide{number}"] = z, x, y, random.uniform(0.8, 1.7, 11)
    layout, state = wd.Layout.from_paths(paths), random.normal(size=(6, 2)) @ [1, 1j]
    run = wd.simulate_layout(layout, process, state)
    exact = CoupledModes(layout, process).solve(run.amplitude[0, 0], 1e-11)
    assert abs(run.amplitude[0, -1] - exact).max() < 1e-6


def test_a_detuned_lossy_pair_follows_the_closed_form():
    layout = wd.Layout.from_paths({"a": ([0, 20_000], 0, 0, 1.0), "b": ([0, 20_000], 0, 10, 1.25)})
    run = wd.simulate_layout(layout, PLAIN.replace(loss_db_per_cm=1.5), "a", samples_per_period=9)
    C, delta, z_mm = 0.544 * np.exp(-2 / 2.37), 0.83 * 0.2 / 2, run.z_um / 1000
    rate = np.hypot(C, delta)
    expected = (C / rate * np.sin(rate * z_mm)) ** 2 * 10 ** (-0.015 * z_mm)
    assert run.intensity[0, :, 1] == pytest.approx(expected, abs=1e-8)


def test_a_short_coupler_in_a_long_chip_is_not_stepped_over():
    z = [0, 70_000, 70_001, 70_051, 70_052, 140_000]
    paths = {
        "a": (z, [0, 0, 46, 46, 0, 0], 0, 1.25),
        "b": (z, [100, 100, 54, 54, 100, 100], 0, 1.25),
    }
    cross = wd.simulate_layout(wd.Layout.from_paths(paths), PLAIN, "a").intensity[0, -1, 1]
    assert cross == pytest.approx(np.sin(0.544e-3 * (50 + 2 * 2.37 / 92)) ** 2, rel=1e-5)


def test_output_does_not_depend_on_sampling(fermionic_layout, tuned):
    options = ({}, {"record": "final"}, {"samples_per_period": 137})
    plain, final, fine = (
        wd.simulate_layout(fermionic_layout, tuned, "B_4_0", **o) for o in options
    )
    assert final.amplitude.shape == (1, 1, 96)
    assert abs(plain.amplitude[:, -1] - final.amplitude[:, -1]).max() < 1e-7
    assert abs(plain.amplitude - fine.amplitude[:, ::137]).max() < 1e-7


def test_bend_terms_follow_the_curvature():
    z = np.linspace(0, 20_000, 401)
    layout = wd.Layout.from_paths({"arc": (z, (z - 10_000) ** 2 / 2e5, 0, 1.25)})
    bent = PLAIN.replace(corrections={"bend_phase_mm": 50, "bend_loss_mm": 10})
    plain, corrected = (
        wd.simulate_layout(layout, p, "arc").amplitude[0, -1, 0] for p in (PLAIN, bent)
    )
    assert np.log(corrected / plain) == pytest.approx(-(5 + 50j) * 20 / 100**2, rel=0.02)


def test_waveguides_couple_only_where_both_exist():
    layout = wd.Layout.from_paths({"a": ([0, 9000], 0, 0, 1.25), "b": ([3000, 4000], 8, 0, 1.25)})
    assert wd.simulate_layout(layout, PLAIN, "a").intensity[0, -1] == pytest.approx(
        [np.cos(0.544) ** 2, 0]
    )
    with pytest.raises(wd.InputError, match="b does not reach the input facet"):
        wd.simulate_layout(layout, PLAIN, "b")


def test_the_model_notices_a_faulty_layout():
    layout = small_layout()
    ideal = wd.simulate_ideal(wd.preset("fermionic-trs"), wd.Lattice(2, 2), "A_0_0", 1)
    moved = layout.shifted(-1.5 * (np.arange(16) == 0))
    assert wd.similarity(ideal, wd.simulate_layout(moved, PLAIN, "A_0_0")) < 0.9
