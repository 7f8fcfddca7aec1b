"""`chip.cut_mm`: the same chip, sawn off."""

import numpy as np
import pytest

import waveguide_designer as wd
from waveguide_designer.simulation.coupled_modes import propagate
from waveguide_designer.simulation.launch import launch_amplitudes

ROUND = {"preset": "fused-silica-633-round"}
STEPS = {
    "protocol": {"preset": "fermionic-trs"},
    "lattice": {"cells": [2, 1]},
    "chip": {"periods": 2},
}
STIRAP = {
    "lattice": {
        "sites": {"a": [0, 0], "b": [1, 0], "c": [2, 0]},
        "bonds": {"ab": ["a", "b"], "bc": ["b", "c"]},
    },
    "array": {
        "length_mm": 100,
        "couplings_per_mm": {
            "ab": [0.01, 0.04, 0.12, 0.2, 0.12],
            "bc": [0.12, 0.2, 0.12, 0.04, 0.01],
        },
    },
    "launch": {"sites": ["a"]},
    "process": ROUND,
}
DRIFTING = STEPS | {"process": {"preset": "fused-silica-633", "drift_per_mm": 0.05}}
quiet = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")


@quiet
@pytest.mark.parametrize("tables", [STEPS, DRIFTING, STIRAP], ids=["steps", "drift", "array"])
def test_a_cut_chip_has_the_paths_and_the_light_of_the_whole_one(tables):
    design = wd.Design(**tables)
    whole = wd.make_chip(design).layout
    corner_mm = whole.path(0).z_um[9] / 1000
    random = np.random.default_rng(5).uniform(1, whole.length_mm, 3).round(3)
    for cut_mm in *random, corner_mm + 0.0005, corner_mm + 0.002, whole.length_mm:
        short = design.with_settings({"cut_mm": float(cut_mm)})
        layout = wd.make_chip(short).layout
        assert layout.length_mm == pytest.approx(cut_mm, abs=1e-6)
        assert layout.periods == short.periods
        assert not wd.check_layout(layout, design.process).violations
        for site, path in layout.paths():
            own = whole.path(site)
            assert abs(own.position_at(path.z_um).T - path[1:3]).max() <= 0.001
            assert np.array_equal(np.array(path)[:, :-1], np.array(own)[:, : len(path.z_um) - 1])
        states = launch_amplitudes(design.make_launches(), whole, times=1)[1]
        inside = propagate(whole, design.process, states, np.array([1000 * cut_mm]))[:, 0]
        output = wd.simulate_layout(layout, design.process, design.make_launches()).intensity[:, -1]
        assert np.allclose(output, abs(inside) ** 2, atol=2e-4)


def test_the_ideal_model_of_a_cut_array_stops_at_the_cut():
    whole = wd.Design(**STIRAP)
    short = whole.with_settings({"cut_mm": 50, "direction": "both", "launch.sites": ["a", "c"]})
    run = short.simulate_ideal()
    assert np.allclose(
        run.intensity[0, -1], whole.simulate_ideal(samples_per_period=2).intensity[0, 1]
    )
    assert run.output("c backward")["a"] == pytest.approx(run.output("a")["c"], abs=1e-9)
    assert run.z_um.tolist() == [0, 50_000]


def test_a_cut_between_two_steps_has_an_ideal_model_and_one_inside_a_step_says_so(tmp_path):
    whole = wd.Design(**STEPS)
    ends_mm = (
        np.cumsum([step.plan.length_um for step in wd.make_chip(whole).array().route.steps]) / 1000
    )
    between = whole.with_settings({"cut_mm": ends_mm[7], "direction": "both"})
    ideal = between.simulate_ideal()
    assert np.allclose(
        ideal.intensity[:2, -1], whole.simulate_ideal(samples_per_period=6).intensity[:, 8]
    )
    drawn = wd.simulate_layout(wd.make_chip(between).layout, whole.process, ideal.inputs)
    assert wd.similarity(ideal, drawn) > 0.999
    inside = whole.with_settings({"cut_mm": ends_mm[7] + 3})
    with pytest.warns(wd.DesignWarning) as caught:
        result = wd.build(inside, tmp_path, pictures=False, verify=False)
    step = f"from {ends_mm[7]:.2f} to {ends_mm[8]:.2f} mm"
    assert any(step in str(each.message) for each in caught)
    assert result.similarity == {}
    assert not result.verdicts["array"].faults


@quiet
@pytest.mark.parametrize("tables", [STEPS, STIRAP], ids=["steps", "array"])
def test_on_a_sample_each_cut_lies_at_the_output_facet(tables):
    chip = wd.make_chip(wd.Design(**tables, sample={"series": {"cut_mm": [17.3, 40]}}))
    for array in chip.arrays.values():
        assert (
            array.layout.points[0, array.layout.offsets[1:] - 1] == chip.layout.points[0].max()
        ).all()
        alone = wd.make_chip(array.design).layout
        assert (
            np.ptp(alone.output_positions_um - array.layout.output_positions_um, axis=0).max()
            < 0.002
        )
        runs = (
            wd.simulate_layout(p, array.design.process, array.design.make_launches())
            for p in (alone, array.layout)
        )
        assert wd.similarity(*runs) > 0.999


def test_cutback_cuts_an_array_after_its_cycles_and_else_advises_a_cut():
    with pytest.raises(wd.InputError, match=r"series = \{ cut_mm = \[25, 50, 100\] \}"):
        wd.Design(**STIRAP, sample={"cutback": [1, 2]})
    array = {"length_mm": 90, "cycles": 3, "couplings_per_mm": [0.05, 0.1, 0.05]}
    design = wd.Design(**STIRAP | {"array": array}, sample={"cutback": [1, 3]})
    assert [each.chip.cut_mm for each in design.arrays().values()] == [30, 90]


def test_a_cut_behind_the_end_or_before_output_ports_is_refused():
    with pytest.raises(wd.InputError, match="cut_mm is 101, but the chip ends at 100 mm"):
        wd.Design(**STIRAP, chip={"cut_mm": 101})
    with pytest.raises(wd.InputError, match="cut_mm is 500, but the chip ends at"):
        wd.make_chip(wd.Design(**STEPS).with_settings({"cut_mm": 500}))
    with pytest.raises(wd.InputError, match="saws off the fans"):
        wd.Design(**STIRAP, chip={"cut_mm": 50}, ports={"outputs": ["a"]})


def test_a_faulty_chip_that_is_cut_through_a_step_is_still_found_out(tmp_path):
    crowded = wd.Design(**STEPS).with_settings({"pitch_um": 17, "cut_mm": 31})
    with pytest.warns(wd.DesignWarning) as caught:
        wd.build(crowded, tmp_path, pictures=False, verify=False)
    assert any("at the end of the step that is cut" in str(each.message) for each in caught)
    with pytest.raises(wd.InputError, match="Optimize the whole chip"):
        wd.optimize(crowded)
