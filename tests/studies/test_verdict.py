import json
import re
import warnings

import numpy as np
import pytest
from cases import PLAIN
from glasses import DRAFT, ONE_COUPLER, TYPICAL

import waveguide_designer as wd
from waveguide_designer.optics.patch import wave_on_patches

ROUND = wd.Process.preset("fused-silica-633")


def built(folder, process, chip=None, **options):
    """The build of a small chip, and all warnings but that of an illustrative process."""
    design = wd.Design(**ONE_COUPLER, process=process, chip={"periods": 2} | (chip or {}))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = wd.build(design, folder, pictures=False, **options)
    return result, " ".join(str(w.message) for w in said if "illustrative" not in str(w.message))


def test_a_chip_within_its_tuning_is_quiet_and_says_what_it_rests_on(tmp_path):
    result, said = built(tmp_path, ROUND)
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert not said and result.verdicts["array"].wave is None
    assert 0.99 < summary["transmission"]["A_0_0"] < 1
    assert "drawn with" in summary["verdicts"]["array"]["rests_on"]
    assert "not run" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_verify_gives_the_wave_models_figures(tmp_path):
    result, _ = built(tmp_path, TYPICAL, verify=True)
    run = wd.simulate_wave(result.chip.layout, TYPICAL, "A_0_0")
    ideal = result.chip.design.simulate_ideal()
    assert result.verdicts["array"].wave.similarity["A_0_0"] == pytest.approx(
        wd.similarity(ideal, run), abs=1e-3
    )
    assert result.transmission["A_0_0"] == pytest.approx(1 - run.lost_power[0, -1], abs=0.005)


def test_lossy_bends_are_verified_unasked_and_warned_of(tmp_path):
    result, said = built(tmp_path, TYPICAL.replace(min_bend_radius_mm=70))
    assert result.verdicts["array"].wave and result.transmission["A_0_0"] < 0.8
    assert "the bends lose" in said and "optimize" in said
    assert (
        built(tmp_path, TYPICAL.replace(min_bend_radius_mm=70), verify=False)[0]
        .verdicts["array"]
        .wave
        is None
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "chip", "message"),
    [
        (ROUND.overridden(wavelength_um=0.7), {}, "laws hold at 633 nm, but it is used at 700 nm"),
        (ROUND.replace(wavelength_um=0.7), {}, "times that of its core"),
        (ROUND.overridden(min_bend_radius_mm=40), {}, "bend radius of 90 mm, but this chip has 40"),
        (ROUND, {"gap_um": 10}, "gap of 8 µm, but this chip has 10"),
        (ROUND, {"pitch_um": 22}, "pitch of 30 µm, but this chip has 22"),
        (ROUND, {"routing": "direct"}, "return routing, but this chip has direct"),
        (ROUND.overridden(core=TYPICAL.core), {}, "no law for the loss"),
        (TYPICAL.replace(tuned_for=TYPICAL.basis.replace(miss=0.05)), {}, "fits wave optics badly"),
    ],
)
def test_a_process_outside_its_tuning_is_warned_of_and_verified(process, chip, message, tmp_path):
    result, said = built(tmp_path, process, chip)
    assert message in said and "Run `" in said and result.verdicts["array"].wave


def test_the_wrong_wavelength_shows_in_wave_optics_and_in_a_script(tmp_path):
    moved = ROUND.overridden(wavelength_um=0.7)
    result, said = built(tmp_path, moved)
    assert result.similarity["A_0_0"] > 0.9999 and "in wave optics the chip reaches" in said
    with pytest.warns(wd.DesignWarning, match="700 nm"):
        wd.make_layout(result.chip.design.make_schedule(), moved)


def test_a_weak_coupler_beyond_one_exponential_is_warned_of(tmp_path):
    design = wd.Design(
        **ONE_COUPLER | {"protocol": {"steps": [{"couplings": {"A_e": 0.02}}], "kinds": "AB"}}
    )
    with pytest.warns(wd.DesignWarning) as said:
        wd.build(design, tmp_path, pictures=False)
    assert any("times that of its core" in str(warning.message) for warning in said)


def test_a_process_without_a_core_says_so(tmp_path):
    result, said = built(tmp_path, PLAIN)
    assert (
        "no law for the loss" in said
        and "leaves out the bends" in result.verdicts["array"].rests_on
    )
    with pytest.raises(wd.InputError, match="has no core"):
        built(tmp_path, PLAIN, verify=True)


def test_measured_couplings_are_verified_in_the_core_that_has_them(tmp_path):
    stronger = TYPICAL.scaled_coupling(1.1).replace(illustrative=False)
    result, said = built(tmp_path, stronger)
    assert "1.10 times that of its core" in said
    assert result.verdicts["array"].wave.similarity["A_0_0"] > 0.995


def test_a_patch_stands_for_a_chip_that_is_larger(tuned):
    """Its couplers are too strong by design, which only wave optics can see."""
    protocol, lattice = wd.preset("anomalous"), wd.Lattice(10, 2)
    wrong = tuned.scaled_coupling(0.92)
    layout = wd.make_layout(wd.make_schedule(protocol, lattice, 1), wrong)
    run, _, waveguides = wave_on_patches(layout, wrong, [wd.Launch("A_4_0")])
    with pytest.warns(wd.DesignWarning):
        whole = wd.simulate_wave(layout, wrong, "A_4_0", DRAFT)
    modelled = wd.simulate_layout(layout, wrong, "A_4_0")
    assert waveguides < len(layout) / 2
    assert wd.similarity(whole, modelled) < 0.97 < wd.similarity(whole, run)
    assert np.sum(run.intensity) == pytest.approx(whole.intensity[0, -1].sum(), abs=0.005)


def test_a_yield_is_not_given_silently_where_wave_optics_disagrees(tmp_path):
    moved = ROUND.overridden(wavelength_um=0.7)
    design = wd.Design(**ONE_COUPLER, process=moved, chip={"periods": 2})
    with pytest.warns(wd.DesignWarning) as said:
        assert not wd.build(design, tmp_path / "usual").yields
    assert "in wave optics" in str(said[0].message)
    assert "which wave optics contradicts" in built(tmp_path / "asked", moved, yield_samples=4)[1]
    with pytest.warns(wd.DesignWarning) as said:
        wd.tolerance_design(design, tmp_path / "study", samples=4, runner=wd.Runner(1))
    assert re.match("the yield comes from the layout model.*700 nm", str(said[-1].message))


def test_a_sweep_says_at_how_many_points_the_layout_model_is_in_doubt():
    design = wd.Design(**ONE_COUPLER, process=ROUND, chip={"periods": 2})
    radius_mm = ROUND.basis.bend_radius_mm
    with pytest.warns(wd.DesignWarning, match="in doubt at 1 of 2 points.*radius"):
        wd.sweep(design, {"chip.bend_radius_mm": [radius_mm, 2 * radius_mm]}, runner=wd.Runner(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pitch_um", "length_mm", "verify", "checked", "doubt"),
    [
        (20, 30, None, False, None),
        (15, 110, None, True, None),
        (11, 30, None, True, "agrees with wave optics to only 0.89"),
        (11, 30, False, False, "may be off"),
    ],
)
def test_a_crowded_array_is_checked_and_warned_of_where_the_layout_model_fails(
    pitch_um, length_mm, verify, checked, doubt, tmp_path
):
    design = wd.Design(
        lattice={"type": "chain", "cells": [13]},
        array={"length_mm": length_mm},
        chip={"pitch_um": pitch_um},
        process=TYPICAL,
    )
    with warnings.catch_warnings(action="ignore"):
        built = wd.build(design, tmp_path, force=True, pictures=False, verify=verify)
    verdict = built.verdicts["array"]
    assert (verdict.wave is not None) == checked
    assert doubt in " ".join(verdict.doubts) if doubt else not verdict.doubts
