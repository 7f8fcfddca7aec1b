"""Fits to synthetic chips. The blind ones take their truth from the ODE solver of the tests."""

import csv
from pathlib import Path

import numpy as np
import pytest
from independent.uneven_glass import Glass, noisy

import waveguide_designer as wd
from waveguide_designer.studies.process_errors import depth_range_um

TEXT = '[protocol]\npreset = "fermionic-trs"\n[lattice]\ncells = [3, 2]\n'
DESIGN = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": (3, 2)})
LAUNCHES = ["A_1_0", "B_2_0", "C_0_1", "D_2_1", "A_1_1", "B_0_0", "D_1_0", "C_2_1"]
UNEVEN = Glass(gradient_per_mm=0.05, speed_power=0.2, drift_per_mm=-0.02, stretch=0.015)


@pytest.fixture(scope="module")
def first():
    return wd.make_chip(DESIGN).layout


def observed(layout, powers, launches=LAUNCHES):
    return [wd.Observation(layout, *each) for each in zip(launches, powers, strict=False)]


def write_table(layout, powers, launches=LAUNCHES):
    with Path("powers.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerow(["launch", "site", "intensity"])
        for launch, row in zip(launches, powers, strict=True):
            csv.writer(file).writerows(zip([launch] * len(row), layout.sites, row, strict=True))


@pytest.mark.slow
def test_the_second_chip_works_in_a_glass_that_the_fit_was_never_told(first, command):
    powers = UNEVEN.powers(first, DESIGN.process, LAUNCHES)
    Path("d.toml").write_text(TEXT)
    write_table(first, noisy(powers, 0))
    status, printed, progress = command("fit d.toml powers.csv -o fitted")
    assert status == 0 and "gradient_per_mm: 0.0" in printed and "100 %" in progress
    assert "left out: 0.99" in printed and "would help most at" in printed
    process = wd.load_process("fitted/process.toml")
    assert process.measured.depth_range_um == pytest.approx(depth_range_um(first), abs=0.1)
    second, sites = wd.make_chip(DESIGN.replace(process=process)).layout, list(first.sites)
    ideal = DESIGN.simulate_ideal(launches=sites).intensity[:, -1]
    assert wd.similarity(ideal, UNEVEN.powers(first, DESIGN.process, sites)) < 0.8
    assert wd.similarity(ideal, UNEVEN.powers(second, DESIGN.process, sites)) > 0.99

    # A fit that fails leaves the earlier one as it was.
    write_table(first, powers[::-1])
    status, _, refusal = command("fit d.toml powers.csv -o fitted")
    assert status == 2 and "No process is given" in refusal
    assert wd.load_process("fitted/process.toml") == process


@pytest.mark.slow
def test_a_further_chip_never_narrows_the_depths_and_speeds_that_were_known(first):
    errors = {"gradient_per_mm": 0.002, "speed_curve": 0.05}
    start = wd.with_errors(DESIGN.process, errors, depth_range_um=(100, 600))
    powers = noisy(wd.simulate_layout(first, start, LAUNCHES).intensity[:, -1], 0)
    measured = wd.fit_process(observed(first, powers), start, list(errors)).process.measured
    assert measured.depth_range_um == (100, 600)
    assert measured.speed_range_mm_per_s == pytest.approx(start.speed_range_mm_per_s)


@pytest.mark.slow
def test_a_drift_is_told_from_a_gradient(first):
    truth = {"drift_per_mm": 0.03}
    glass = wd.with_errors(DESIGN.process, truth, depth_range_um=depth_range_um(first))
    powers = noisy(wd.simulate_layout(first, glass, LAUNCHES).intensity[:, -1], 0)
    fit = wd.fit_process(observed(first, powers), DESIGN.process)
    assert {name: each.value for name, each in fit.unevenness.items()} == pytest.approx(
        truth, rel=0.1
    )
    assert [each.value for each in fit.factors.values()] == pytest.approx(
        [1] * len(fit.factors), abs=0.005
    )


def test_the_depth_scale_is_told_from_the_coupling_where_gaps_differ():
    """A stretch weakens a wide upright pair more than a close one. A factor treats them alike."""
    z_um, heights_um = [0, 30_000], np.cumsum([0, 10, 15, 10, 15, 10])
    layout = wd.Layout.from_paths({f"w{n}": (z_um, 0, y, 1.25) for n, y in enumerate(heights_um)})
    sites = list(layout.sites)
    powers = noisy(Glass(stretch=0.03).powers(layout, DESIGN.process, sites), 0, share=0.01)
    fit = wd.fit_process(observed(layout, powers, sites), DESIGN.process)
    assert {name: each.value for name, each in fit.unevenness.items()} == pytest.approx(
        {"depth_stretch": 0.03}, rel=0.25
    )


@pytest.mark.slow
def test_scatter_and_noise_are_not_taken_for_unevenness(first, seed=1):
    powers = Glass(scatter_per_mm=0.004).powers(first, DESIGN.process, LAUNCHES, seed)
    fit = wd.fit_process(observed(first, noisy(powers, seed)), DESIGN.process)
    assert fit.unevenness == {} and fit.process.depth_law is None
    assert "the data show none, to within" in fit.undetermined["gradient_per_mm"]


@pytest.mark.slow
def test_too_few_launches_for_an_uneven_glass_are_refused(first):
    powers = noisy(UNEVEN.powers(first, DESIGN.process, LAUNCHES[:2]), 0)
    with pytest.raises(wd.InputError, match=r"2 launch\(es\) are too few.*next at [A-D]_"):
        wd.fit_process(observed(first, powers), DESIGN.process)


@pytest.mark.slow
def test_a_fault_outside_the_model_gives_no_process(first):
    """One waveguide lies 1 µm off. That leaves a similarity which a fit might pass for scatter."""
    broken = first.shifted(1.0 * (np.array(first.sites) == "A_1_1"))
    powers = wd.simulate_layout(broken, DESIGN.process, LAUNCHES).intensity[:, -1]
    with pytest.raises(wd.InputError, match=r"[Nn]o process is given"):
        wd.fit_process(observed(first, noisy(powers, 0)), DESIGN.process)


def test_named_light_with_a_power_goes_through_fit_and_tolerance(tmp_path):
    design = wd.Design(
        lattice={"type": "chain", "cells": [9]},
        array={"length_mm": 20, "couplings_per_mm": 0.1},
        process={"preset": "fused-silica-633", "kerr_per_mm_per_w": 5e-7},
        launch={"states": {"pair": {"A_3": 1, "A_4": "1j"}}, "power_w": 4e5},
    )
    layout = wd.make_chip(design).layout
    run = wd.simulate_layout(layout, design.process.scaled_coupling(1.05), design.make_launches())
    write_table(layout, run.intensity[:, -1], ["pair"])
    fit = wd.fit_design(design, "powers.csv", "fitted")
    assert fit.factors["coupling_0"].value == pytest.approx(1.05, abs=1e-4)
    tiny = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=1e-4)
    with pytest.warns(wd.DesignWarning, match="layout model"):
        study = wd.tolerance_design(design, "study", tiny, samples=3, runner=wd.Runner(1))
    assert study.launches == ("pair",) and study.similarity.min() > 0.99999
    linear = wd.simulate_layout(layout, design.process, design.linear().make_launches())
    assert (
        wd.similarity(linear, wd.simulate_layout(layout, design.process, design.make_launches()))
        < 0.99
    )
