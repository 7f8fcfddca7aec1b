"""`optimize` and `bracket` keep the experiment, whatever features it combines."""

import tomllib

import numpy as np
import pytest
from glasses import CORELESS, ONE_COUPLER

import waveguide_designer as wd

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
ROUND = wd.Process.preset("fused-silica-633-round", kerr_per_mm_per_w=5e-7, max_length_mm=40)
CHAIN = wd.Design(
    lattice={"type": "chain", "cells": [5]},
    array={"length_mm": 10, "couplings_per_mm": 0.2},
    process=ROUND,
    launch={"sites": ["A_2"]},
)
FEATURES = {
    "detunings_per_mm": lambda r: {"A_1": r.uniform(-0.1, 0.1, 3).tolist()},
    "gradient_per_mm_per_pitch": lambda r: [r.uniform(0.03, 0.06), 0],
    "losses_per_mm": lambda r: {"A_3": r.uniform(0.005, 0.015)},
    "pair_couplings_per_mm": lambda r: [["A_2", "A_3", r.uniform(0.05, 0.12)]],
    "disorder.detuning_per_mm": lambda r: r.uniform(0.1, 0.2),
    "disorder.coupling_share": lambda r: r.uniform(0.1, 0.2),
    "power_w": lambda r: r.uniform(3e5, 1e6),
    "couplings_per_mm": lambda r: f"0.2 + {r.uniform(0.02, 0.04):.3f}*cos(z/3)",
    "cut_mm": lambda r: round(r.uniform(6, 9), 2),
    "direction": lambda r: "both",
    "launch.states": lambda r: {"pair": {"A_1": 1, "A_2": "1j"}},
}


@pytest.fixture
def without_wave_optics(monkeypatch):
    """Wave optics only confirms the length that was chosen, and takes most of the time."""
    where = "waveguide_designer.studies.optimize.optimizing._confirmed"
    monkeypatch.setattr(where, lambda candidate, progress: candidate)


def outputs(design):
    runs = [each.simulate_ideal(record="final") for each in design.arrays().values()]
    return np.array([run.intensity[:, -1] for run in runs])


@pytest.mark.usefixtures("without_wave_optics")
@pytest.mark.parametrize("seed", range(5))
def test_optimize_leaves_the_ideal_output_of_an_array_as_it_was(seed):
    random = np.random.default_rng(seed)
    chosen = {key: make(random) for key, make in FEATURES.items() if random.random() < 0.6}
    design = CHAIN.with_settings(chosen)
    best = wd.optimize(design).design
    assert best.array.length_mm != 10
    np.testing.assert_allclose(outputs(best), outputs(design), atol=1e-4)


@pytest.mark.usefixtures("without_wave_optics")
@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"launch.beam": {"waist_um": 20, "tilt_deg": [0.6, 0]}}, "beam"),
        ({"helix": {"radius_um": 2, "period_mm": 10}}, "moving array"),
        ({"couplings_per_mm": None, "pitch_um": 14}, "its pitch gives its couplings"),
    ],
)
def test_an_array_that_cannot_be_stretched_keeps_its_length_and_says_why(settings, reason):
    design = CHAIN.with_settings(settings)
    result = wd.optimize(design)
    assert result.design.array.length_mm == 10 and reason in str(result)
    np.testing.assert_allclose(outputs(result.design), outputs(design), atol=2e-3)


@pytest.mark.usefixtures("without_wave_optics")
def test_a_corrected_process_does_not_change_the_couplings_that_a_pitch_gave():
    design = CHAIN.with_settings({"couplings_per_mm": None, "pitch_um": 12})
    design = design.replace(process=ROUND.scaled_coupling(1.3))
    best = wd.optimize(design).design
    assert best.process.coupling_per_mm(12) < 0.9 * design.process.coupling_per_mm(12)
    np.testing.assert_allclose(outputs(best), outputs(design), atol=1e-9)


def test_the_rates_of_a_protocol_follow_the_length_of_its_period():
    design = wd.Design(
        **ONE_COUPLER,
        process=CORELESS.replace(max_length_mm=25, kerr_per_mm_per_w=5e-7),
        chip={"periods": 1},
        disorder={"detuning_per_mm": 0.2},
        sample={"series": {"power_w": [1e5, 4e5]}, "lead_mm": 0},
    )
    result = wd.optimize(design)
    assert abs(result.after.length_mm / result.before.length_mm - 1) > 0.2
    assert "disorder.detuning_per_mm from 0.2" in str(result)
    # The Kerr effect acts over the step as the disorder lengthens it, by a few parts in 1000.
    np.testing.assert_allclose(outputs(result.design), outputs(design), atol=2e-3)


def test_an_experiment_that_has_changed_is_noticed():
    from waveguide_designer.studies.optimize.same_experiment import departure

    assert not departure(CHAIN, CHAIN.with_settings({"length_mm": 20, "couplings_per_mm": 0.1}))
    assert "not quite the experiment" in departure(CHAIN, CHAIN.with_settings({"length_mm": 11}))


@pytest.mark.usefixtures("without_wave_optics")
def test_the_written_design_is_short_marks_its_changes_and_stands_alone(tmp_path):
    design = CHAIN.with_settings({"power_w": 5e5}).replace(name='say "µ"', writer={})
    result = wd.optimize_design(design, tmp_path / "best.toml")
    text = (tmp_path / "best.toml").read_text("utf-8")
    assert wd.load_design(tmp_path / "best.toml").as_table() == result.design.as_table()
    assert [*tomllib.loads(text)][-1] == "process" and "preset" not in text
    (line,) = (line for line in text.splitlines() if line.startswith("power_w"))
    assert line.endswith("# changed from 500000.0") and len(text.splitlines()) < 70


def test_the_copies_of_a_bracket_have_the_same_realisation(tmp_path):
    def study(array, **disorder):
        design = CHAIN.replace(disorder={"detuning_per_mm": 0.2, **disorder}, sample={"bracket": 3})
        return wd.tolerance_design(design, tmp_path, array=array, samples=4, runner=wd.Runner(1))

    among_others, alone = study("array5", realisations=3), study("array2", realisation=2)
    assert list(among_others.copies) == ["array2", "array8"]
    np.testing.assert_allclose([*among_others.copies.values()], [*alone.copies.values()], atol=1e-6)


def test_a_bracket_around_a_coupling_factor_is_studied_in_that_glass(tmp_path):
    def yields(factor):
        design = CHAIN.replace(chip={"coupling_factor": factor}, sample={"bracket": 3})
        exact = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=0)
        study = wd.tolerance_design(design, tmp_path, exact, samples=1, runner=wd.Runner(1))
        return study.similarity.item(), *(each.item() for each in study.copies.values())

    middle, *outer = yields(1.3)
    assert middle > 0.995 and max(outer) < middle - 0.005


def test_a_protocol_keeps_its_pitch_for_the_beam_of_any_array():
    design = wd.Design(
        **ONE_COUPLER,
        process=CORELESS.replace(max_length_mm=25),
        chip={"periods": 1, "pitch_um": 27},
        sample={"arrays": [{"name": "a"}, {"name": "b", "beam": {"waist_um": 30}}], "lead_mm": 0},
    )
    best = wd.optimize(design).design
    assert best.chip.pitch_um == 27
    np.testing.assert_allclose(outputs(best), outputs(design), atol=1e-9)
