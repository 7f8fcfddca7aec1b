import numpy as np
import pytest
from cases import PLAIN
from scipy.optimize import brentq
from scipy.special import j0, j1, k0, k1

import waveguide_designer as wd
from waveguide_designer.optics.quick_modes import contrast_factors

ROUND = PLAIN.replace(core=wd.Core(index_contrast=2e-3, half_width_um=2.2, half_height_um=2.2))
TALL = PLAIN.replace(core=wd.Core(index_contrast=1.5e-3, half_width_um=2, half_height_um=3))
K0 = 2 * np.pi / 0.633


def fibre(v_number, radius_um=3.0):
    contrast = np.sqrt(1.457**2 + (v_number / K0 / radius_um) ** 2) - 1.457
    return wd.solve_profile(
        lambda x, y: contrast * np.clip((radius_um - np.hypot(x, y)) / 0.15 + 0.5, 0, 1),
        radius_um=radius_um + 0.1,
        grid_um=0.15,
        wavelength_um=0.633,
        index=1.457,
    )


@pytest.mark.parametrize("v", [1.6, 2.3])
def test_lp01_of_a_step_index_fibre(v):
    w = brentq(
        lambda w: (u := np.sqrt(v**2 - w**2)) * j1(u) / j0(u) - w * k1(w) / k0(w), 0.01, v - 0.01
    )
    exact = 1000 * (np.hypot(K0 * 1.457, w / 3) - K0 * 1.457)
    mode = fibre(v)
    assert mode.beta_minus_k_per_mm == pytest.approx(exact, rel=0.005)
    centre, tail = mode.sample(np.array([0.0, 6.0]), np.array([0.0]))[0]
    assert tail / centre == pytest.approx(j0(np.sqrt(v**2 - w**2)) * k0(2 * w) / k0(w), rel=0.01)
    assert mode.single_mode


def test_a_second_mode_is_found_past_its_cutoff():
    assert not fibre(2.5).single_mode
    with pytest.warns(wd.DesignWarning, match="second mode"):
        wd.solve_mode(ROUND.replace(wavelength_um=0.4))


@pytest.mark.parametrize(
    ("process", "beta", "angle", "couplings"),
    [
        (ROUND, 4.74, 0, [0.544, 0.231, 0.101, 0.020]),
        (ROUND, 4.74, 45, [0.544, 0.231, 0.101, 0.020]),
        (TALL, 3.14, 0, [0.617, 0.301, 0.151, 0.040]),
        (TALL, 3.14, 45, [0.664, 0.323, 0.161, 0.042]),
    ],
)
def test_values_of_a_finite_difference_solver(process, beta, angle, couplings):
    assert wd.solve_mode(process).beta_minus_k_per_mm == pytest.approx(beta, rel=0.02)
    found = [wd.solve_pair(process, gap, angle).coupling_per_mm for gap in (8, 10, 12, 16)]
    assert found == pytest.approx(couplings, rel=0.02)


def test_a_derived_process_follows_the_solver_between_its_angles():
    derived = wd.derive_process(TALL)
    expected = wd.solve_pair(TALL, 8, 33).coupling_per_mm
    assert derived.coupling_per_mm(8, 33) == pytest.approx(expected, rel=0.01)


def test_the_contrast_factor_gives_the_detuning():
    (factor,) = contrast_factors(ROUND, np.array([0.4]))
    slower = ROUND.replace(core=ROUND.core.replace(index_contrast=2e-3 * factor))
    change = wd.solve_mode(slower).beta_minus_k_per_mm - wd.solve_mode(ROUND).beta_minus_k_per_mm
    assert change == pytest.approx(0.4, abs=1e-4)


def test_another_wavelength_scales_the_process_as_the_solver_says(tuned):
    expected = wd.solve_pair(tuned.replace(wavelength_um=0.65), 9).coupling_per_mm
    assert wd.process_at_wavelength(tuned, 0.65).coupling_per_mm(9) == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize("name", ["fused-silica-633", "fused-silica-800"])
def test_built_in_laws_come_from_their_cores(name):
    process = wd.Process.preset(name)
    gaps_um = process.min_gap_um + np.array([0, wd.solve_mode(process).tail_length_um])
    exact = [wd.solve_pair(process, gap_um).coupling_per_mm for gap_um in gaps_um]
    assert process.illustrative
    assert process.coupling_per_mm(gaps_um) == pytest.approx(exact, rel=1e-4)


def test_no_core_and_a_hopeless_core():
    with pytest.raises(wd.InputError, match="no core"):
        wd.solve_mode(PLAIN)
    with pytest.raises(wd.InputError, match="hardly guides"):
        wd.solve_mode(ROUND.replace(core=ROUND.core.replace(index_contrast=1e-5)))
