import numpy as np
import pytest
from cases import PLAIN, small_layout
from distributed import LocalCluster

import waveguide_designer as wd
from waveguide_designer.cli.sweep import _setting

ONE_CORE = wd.Runner(workers=1)
DESIGN = wd.Design(
    protocol={"preset": "fermionic-trs"}, lattice={"cells": (3, 3)}, chip={"periods": 1}
)


def study(runner=ONE_CORE, disorder=None, samples=40, **options):
    target = wd.simulate_ideal(wd.preset("fermionic-trs"), wd.Lattice(2, 2), ["A_0_0", "B_1_0"], 1)
    return wd.tolerance(
        small_layout(), PLAIN, target, disorder, samples=samples, runner=runner, **options
    )


@pytest.mark.slow
def test_results_depend_on_the_seed_and_not_on_the_workers():
    assert np.array_equal(study().similarity, study(wd.Runner(workers=2)).similarity)
    assert not np.array_equal(study().similarity, study(seed=1).similarity)


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_though_it_loses_a_worker():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        killed = []

        def kill_a_worker(done, total):
            if not killed and done > total / 5:
                killed.append(cluster.workers[0].process.process)
                cluster.sync(killed[0].kill)

        result = study(
            wd.Runner(cluster=cluster.scheduler_address, progress=kill_a_worker), samples=300
        )
    assert killed[0].exitcode == -9
    assert np.array_equal(result.similarity, study(samples=300).similarity)


def test_an_interrupted_run_resumes_without_repeating(tmp_path):
    def interrupt(done, total):
        if done >= 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(wd.Runner(1, journal=tmp_path, progress=interrupt))
    (journal,) = tmp_path.iterdir()
    journal.write_text(journal.read_text() + '\n{"all 30": {"simil')
    reports = []
    resumed = study(wd.Runner(1, journal=tmp_path, progress=lambda done, _: reports.append(done)))
    assert reports[0] == 40
    assert np.array_equal(resumed.similarity, study().similarity)
    other = study(wd.Runner(1, journal=tmp_path), seed=5)
    assert np.array_equal(other.similarity, study(seed=5).similarity)


@pytest.mark.parametrize(
    ("error", "size"), [("position_um", 0.3), ("detuning_per_mm", 0.04), ("coupling_drift", 0.1)]
)
def test_the_largest_error_is_named_and_lowers_the_yield(error, size):
    small = {"position_um": 0.005, "detuning_per_mm": 0.0005, "coupling_drift": 0.002}
    result = study(disorder=wd.Disorder(**small | {error: size}), threshold=0.99)
    assert result.dominant_error == error
    assert (
        result.yield_fraction
        < 0.8
        < study(disorder=wd.Disorder(**small), threshold=0.99).yield_fraction
    )


def test_coupling_drift_has_the_closed_form_mean():
    protocol, lattice = wd.Protocol([wd.Step({"A_e": "Jp"})], kinds="AB"), wd.Lattice(1, 1)
    layout = wd.make_layout(wd.make_schedule(protocol, lattice, 1), PLAIN)
    drift = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=0.03)
    result = wd.tolerance(
        layout,
        PLAIN,
        wd.simulate_ideal(protocol, lattice, "A_0_0", 1),
        drift,
        samples=600,
        runner=ONE_CORE,
    )
    assert 1 - result.similarity.mean() == pytest.approx((0.03 * np.pi / 2) ** 2, rel=0.2)


def test_a_sweep_maps_two_settings_and_notes_what_cannot_be_made():
    settings = {"pitch_um": [8, 20, 30], "wavelength_um": np.array([0.633, 0.66])}
    with pytest.warns(wd.DesignWarning, match="in doubt at 2 of 6 points"):
        result = wd.sweep(DESIGN, settings)
    similarity = result.results["similarity"]
    assert np.isnan(similarity[0]).all() and "wider pitch" in result.notes[0]
    assert similarity[2, 0] > 0.9999 > similarity[1, 0] and similarity[2, 1] < 0.97


def test_a_sweep_of_gaps_and_invariants_crosses_the_switch():
    design = wd.Design(protocol={"preset": "switch"})
    result = wd.sweep(
        design, {"switch": ["-pi", "pi"]}, ["gaps", "invariants"], runner=ONE_CORE
    ).results
    assert result["gap at 0"] == pytest.approx([3.0139, 2.3343], abs=1e-3)
    assert np.array_equal(result["W_tr at 0"], [np.nan, 1], equal_nan=True)


def test_a_sweep_reaches_into_steps_of_ones_own():
    design = wd.Design(
        protocol={"steps": [{"couplings": {"D_e": 1}}]},
        chip={"periods": 1},
        launch={"sites": ["D_0_0"]},
    )
    design = design.with_settings(
        {"protocol.steps.1.couplings": {"C_ne": 1}, "cells": [3, 3]}
    ).replace(launch={"sites": ["C_0_0"]})
    result = wd.sweep(
        design,
        {"protocol.steps.1.couplings.C_ne": [0.3, 1]},
        "transport",
        model="ideal",
        runner=ONE_CORE,
    )
    assert result.results["edge_share C_0_0"] == pytest.approx(np.cos([0.3, 1]) ** 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detla": [1]}, "Did you mean 'delta'"),
        ({"delta": [1, "x"]}, "delta = 'x'"),
        ({}, "one or two"),
        ({"J": range(20_000)}, "10,000 points"),
    ],
)
def test_bad_sweeps_are_refused_before_they_run(settings, message):
    with pytest.raises(wd.InputError, match=message):
        wd.sweep(DESIGN, settings)


def test_a_range_may_end_at_any_finite_number():
    assert _setting("power_w=0:1e6:3", 1) == ("power_w", [0, 5e5, 1e6])
    with pytest.raises(wd.InputError, match="finite"):
        _setting("power_w=0:inf:3", 1)
