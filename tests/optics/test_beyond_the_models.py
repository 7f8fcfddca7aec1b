"""Light and wavelengths at the edge of what the models cover."""

import pytest

import waveguide_designer as wd

CHAIN = wd.Design(
    lattice={"type": "chain", "cells": [3]},
    array={"length_mm": 2, "couplings_per_mm": 0.05},
    process={"preset": "fused-silica-800", "kerr_per_mm_per_w": 1e-6},
)


@pytest.mark.filterwarnings("error")
def test_a_power_above_the_critical_one_draws_a_warning_and_no_figure(tmp_path):
    layout, strong = wd.make_chip(CHAIN).layout, CHAIN.with_settings({"power_w": 2.5e6})
    wd.simulate_layout(layout, CHAIN.process, wd.Launch("A_1", power_w=2.3e6))
    for model in (wd.simulate_layout, wd.simulate_wave):
        with pytest.warns(wd.DesignWarning) as said:
            model(layout, CHAIN.process, strong.make_launches())
        assert any("self-focusing, which is 2.4 MW" in str(each.message) for each in said)
    with pytest.warns(wd.DesignWarning, match="self-focusing"):
        strong.simulate_ideal()
    with pytest.warns(wd.DesignWarning) as said:
        verdict = wd.build(strong, tmp_path, pictures=False, verify=False).verdicts["array"]
    assert ["self-focusing" in str(each.message) for each in said][:2] == [True, False]
    assert not verdict.similarity_with_power
    scan = wd.sweep(CHAIN, {"power_w": [1e5, 3e6]}, ["spread"], model="ideal", runner=wd.Runner(1))
    assert [share >= 0 for share in scan.results["share_at_launch A_1"]] == [True, False]
    assert "self-focusing" in scan.notes[1]


def test_the_shipped_kerr_coefficient_is_one_that_its_core_can_have(tmp_path):
    wd.new_design("floquet-soliton", tmp_path / "soliton.toml")
    process = wd.load_design(tmp_path / "soliton.toml").process
    assert 0.3 < process.kerr_per_mm_per_w / wd.kerr_coefficient(process) < 0.9


def test_a_core_whose_closest_pair_has_no_odd_mode_is_carried_to_another_wavelength():
    core = {"index_contrast": 1.4e-3, "half_width_um": 2.4, "half_height_um": 2.4}
    process = wd.derive_process(wd.Process.preset("fused-silica-800").overridden(core=core))
    with pytest.warns(wd.DesignWarning, match="closest pairs guide no odd mode"):
        moved = wd.process_at_wavelength(process, 0.84)
    # The other mode solver, on a grid. A law of three terms follows so weak a core to some 5 %.
    truth = wd.solve_pair(process.replace(wavelength_um=0.84), 30).coupling_per_mm
    assert moved.coupling_per_mm(30) == pytest.approx(truth, rel=0.05)
