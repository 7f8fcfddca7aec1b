"""The laws that a core gives, against the full mode solver and wave optics.

None of these cores and curves is among those that the factors of the law of loss were fitted to.
"""

import numpy as np
import pytest
from glasses import DRAFT, TYPICAL, glass, lost_in_both_models
from hypothesis import example, given, settings, strategies as st
from independent.fft_beam import Beam

import waveguide_designer as wd
from waveguide_designer.optics.core_fit import core_behind
from waveguide_designer.optics.quick_modes import modes_of

OTHER = (1.2e-3, 2.1, 4.4)


@settings(max_examples=6)
@given(
    st.floats(8, 25), st.floats(0, 180), st.sampled_from([OTHER, (1e-3, 2, 5), (2e-3, 2.2, 2.2)])
)
@example(8.0, 82.0, (1e-3, 2, 5))
def test_a_derived_law_is_right_at_every_gap_and_angle(gap_um, angle_deg, core):
    process = glass(*core)
    exact = wd.solve_pair(process, gap_um, angle_deg)
    rate, shift = process.pair_rates(np.array(gap_um * np.exp(1j * np.radians(angle_deg))))
    assert rate == pytest.approx(exact.coupling_per_mm, rel=0.03)
    assert shift == pytest.approx(exact.shift_per_mm, abs=0.02 * exact.coupling_per_mm)


def test_one_exponential_is_not():
    process = wd.Process.preset("fused-silica-633")
    assert process.coupling_per_mm(25) < 0.75 * wd.solve_pair(process, 25).coupling_per_mm


def test_the_typical_core_has_the_published_mode_and_couplings():
    assert modes_of(TYPICAL).diameters_um == pytest.approx((10.7, 12.5), abs=0.06)
    assert TYPICAL.coupling_per_mm(15, [0, 90]) == pytest.approx([0.091, 0.134], rel=0.025)
    # Chips depend on the shipped laws, so they lack the entry that `derive_process` adds at 82.5°.
    derived = tuple(law for law in wd.derive_process(TYPICAL).coupling if law.angle_deg != 82.5)
    assert TYPICAL.coupling == derived and TYPICAL.illustrative


def test_the_laws_of_a_core_lead_back_to_it():
    found = core_behind(glass(*OTHER).replace(core=None))
    assert found.explains_couplings
    assert found.mode_um == pytest.approx(modes_of(glass(*OTHER)).diameters_um, rel=0.03)


def eased(z_um, over_um):
    share = np.clip(np.minimum(z_um, z_um[-1] - z_um) / over_um, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


@pytest.mark.parametrize(
    ("radius_um", "period_um", "along"),
    [
        (9, 6000, (1, 1j)),
        (12, 6000, (1, 1j)),
        (7, 5000, (1, 0)),
        (7, 5000, (0, 1j)),
        (14, 7000, (0, 1j)),
    ],
    ids=["helix", "wide helix", "sway in x", "sway in y", "slow sway"],
)
def test_bend_loss_follows_radius_and_direction(radius_um, period_um, along):
    z_um = np.linspace(0, 3 * period_um, 181)
    turn = 2 * np.pi * z_um / period_um
    place = radius_um * eased(z_um, period_um) * (along[0] * np.cos(turn) + along[1] * np.sin(turn))
    model, wave = lost_in_both_models({"a": (z_um, place.real, place.imag, 1.25)}, glass(*OTHER))
    # The factor that the docs state for curves that the law was not fitted to.
    assert wave > 0.01 and 1 / 1.28 < model / wave < 1.28


def test_a_gentle_helix_loses_next_to_nothing():
    z_um = np.linspace(0, 30_000, 241)
    place = 8 * eased(z_um, 10_000) * np.exp(2j * np.pi * z_um / 10_000)
    assert max(lost_in_both_models({"a": (z_um, place.real, place.imag, 1.25)}, TYPICAL)) < 0.004


@pytest.mark.parametrize("speeds", [[0.5, 2.0, 0.5], [2.0, 1.25, 2.0, 1.25, 2.0]])
def test_jumps_of_the_speed_cost_what_they_cost_in_wave_optics(speeds):
    path = (4000.0 * np.arange(len(speeds) + 3), 0, 0, [1.25, 1.25, *speeds, 1.25])
    model, wave = lost_in_both_models({"a": path}, glass(*OTHER))
    assert wave > 0.002 and model == pytest.approx(wave, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell", "cells", "launch"), [("honeycomb", 3, "B_1_0"), ("square", 5, "A_2_2")]
)
def test_an_array_of_overlapping_modes_agrees_with_wave_optics(cell, cells, launch):
    lattice = wd.Lattice(cells, cells, cell=wd.unit_cell(cell))
    places = zip(lattice.sites, 15 * lattice.positions, strict=True)
    layout = wd.Layout.from_paths({site: ([0, 60_000], x, y, 1.25) for site, (x, y) in places})
    wave = wd.simulate_wave(layout, TYPICAL, launch, DRAFT)
    assert wd.similarity(wave, wd.simulate_layout(layout, TYPICAL, launch)) > 0.99
    apart = [law.replace(shift_mm=None, shift_mm_per_um=None) for law in TYPICAL.coupling]
    without = wd.simulate_layout(layout, TYPICAL.replace(coupling=apart), launch)
    assert wd.similarity(wave, without) < 0.99


def test_light_on_a_helix_swings_wider_than_its_cores():
    """Near the zero of J0, what still crosses tells the radius of the light to a per cent."""
    z_um = np.linspace(0, 60_000, 601)
    swing = 16 * eased(z_um, 5000) * np.exp(2j * np.pi * z_um / 10_000)
    layout = wd.Layout.from_paths(
        {site: (z_um, swing.real + x, swing.imag, 1.25) for site, x in (("a", 0), ("b", 15))}
    )
    stiff = TYPICAL.replace(radiation=TYPICAL.radiation.replace(lag_mm=(0, 0)))
    wave, model, without = (
        np.arctan2(*abs(run.amplitude[0, -1]))
        for run in (
            wd.simulate_wave(layout, TYPICAL, "a", DRAFT),
            wd.simulate_layout(layout, TYPICAL, "a"),
            wd.simulate_layout(layout, stiff, "a"),
        )
    )
    assert abs(model - wave) < abs(without - wave) / 2


def test_a_lone_pair_keeps_its_law_whatever_the_overlap():
    layout = wd.Layout.from_paths({"a": ([0, 9000], 0, 0, 1.25), "b": ([0, 9000], 6, 7, 1.25)})
    rate, shift = TYPICAL.pair_rates(np.array(6 + 7j))
    expected = np.exp(-9j * shift) * np.array([np.cos(9 * rate), -1j * np.sin(9 * rate)])
    assert wd.simulate_layout(layout, TYPICAL, "a").amplitude[0, -1] == pytest.approx(
        expected, abs=1e-7
    )


def test_the_wave_model_agrees_with_plain_fourier_steps():
    z_um = np.linspace(0, 4000, 41)
    reach = 6.5 * np.sin(np.pi * z_um / 4000) ** 2
    layout = wd.Layout.from_paths({"a": (z_um, reach, 0, 1.0), "b": (z_um, 21 - reach, 2, 1.25)})
    ours = wd.simulate_wave(layout, TYPICAL, "a").intensity[0, -1]
    assert ours.sum() < 0.97 and ours == pytest.approx(Beam(layout, TYPICAL).output("a"), abs=0.01)


def test_another_wavelength_keeps_the_whole_law():
    moved = wd.process_at_wavelength(TYPICAL, 0.66)
    direct = wd.derive_process(TYPICAL.replace(wavelength_um=0.66))
    assert moved.coupling_per_mm([9, 20], 45) == pytest.approx(
        direct.coupling_per_mm([9, 20], 45), rel=1e-3
    )
    assert moved.radiation.binding_per_mm == direct.radiation.binding_per_mm
    assert moved.basis.wavelength_um == 0.66
