"""The full test chip, and the blind loop from it to a lattice. All measurements are synthetic."""

import csv
import dataclasses
import functools
import warnings

import numpy as np
import pytest
from cases import ROOT, read_rows
from glasses import TYPICAL
from hypothesis import given, settings, strategies as st
from independent.blind_lab import GLASSES, powers
from independent.fft_beam import Beam, mode_size_um

import waveguide_designer as wd
from waveguide_designer.design.tuning import tune_for
from waveguide_designer.formats.tables.calibration_table import write_calibration_table
from waveguide_designer.lab.calibration.bend_loss import with_measured_loss
from waveguide_designer.lab.calibration.priors import APPROACH, spreads_for
from waveguide_designer.lab.calibration.structure_model import StructureModel
from waveguide_designer.lab.calibration.two_modes import Pieces
from waveguide_designer.layout.sample import subset
from waveguide_designer.routing.patterns.calibration_chip import winding_path

START = wd.Process.preset("fused-silica-633")
TRUTH = GLASSES["all at once, with scatter"]
# What `blind_lab.fill_in` measures in that glass with the seed 0, which takes two minutes.
MEASURED = ROOT / "tests/lab/synthetic_uneven_glass.csv"
SMALL = wd.Design(
    protocol={"preset": "fermionic-trs"},
    lattice={"cells": (1, 2)},
    chip={"periods": 1, "routing": "direct", "pitch_um": 32, "gap_um": 10.5, "bend_radius_mm": 400},
    launch={"sites": ["A_0_1"]},
)


@functools.cache
def full_chip():
    return wd.make_calibration_chip(START, depth_range_um=(200, 470))


def in_the_layout_model(chip, process, rows):
    """Cross fractions, with each pair alone in the glass."""
    fractions = []
    for row in rows:
        pair = subset(chip.layout, [chip.layout.index(f"{row.name}_{end}") for end in "ab"])
        light = wd.simulate_layout(pair, process, f"{row.name}_a", record="final").intensity[0, -1]
        fractions.append(light[1] / light.sum())
    return np.array(fractions)


def reached_in(glass, process):
    """The similarity of the small chip that is drawn for `process`, in the independent beam."""
    layout = wd.make_chip(SMALL.replace(process=process)).layout
    light = Beam(layout, glass, margins_um=(14, 22)).output("A_0_1")
    assert light.sum() > 0.9
    return wd.similarity(SMALL.simulate_ideal(), light[None])


@pytest.mark.slow
def test_the_stored_table_is_this_chip_in_that_glass():
    data = wd.read_calibration_table(MEASURED)
    assert data.structures == full_chip().structures and len(data.structures) == 125
    light = powers(full_chip().layout, TRUTH, ["K041_a", "K041_b"])
    assert data.cross_fraction[40] == pytest.approx(light[1] / light.sum(), abs=0.012)


@pytest.mark.slow
def test_the_blind_loop_with_everything_uneven_at_once():
    data = wd.read_calibration_table(MEASURED)
    slipped = data.cross_fraction.copy()
    slipped[[8, 44]] = 1 - slipped[[8, 44]]
    with pytest.warns(wd.DesignWarning, match="do not fit, and were left out: K009, K045\\."):
        process = wd.calibrate(
            dataclasses.replace(data, cross_fraction=slipped),
            START,
            mode_um=mode_size_um(TRUTH, 335),
        ).process
    assert 1 / 1.5 < process.measured.scatter_detuning_per_mm / TRUTH.scatter_per_mm < 1.5
    assert process.core.lobe.share < 0 < process.core.lobe.above_um

    tuned = tune_for(SMALL.replace(process=process)).process
    even = tuned.replace(depth_law=None, speed_law=None, depth_scale=None, imbalance=None)
    glass = dataclasses.replace(TRUTH, scatter_per_mm=0)
    assert reached_in(glass, tuned) > 0.99 and reached_in(glass, even) < 0.95


def test_two_modes_give_what_the_layout_model_does():
    chip, process = full_chip(), START.replace(corrections=None)
    rows = chip.structures[5::9]
    model = StructureModel(process, Pieces(rows, 1.25), np.zeros(len(rows)), print, exact=False)
    spreads = spreads_for(model) | dict.fromkeys(APPROACH, 0)
    values = np.random.default_rng(0).normal(0, [0.05 * spreads.get(n, 0) for n in model.names])
    log_rate, delta, _ = model.rates(values)
    cross, by_log, by_delta = model.pieces.cross_fractions(np.exp(log_rate), delta)
    uneven = model.departures(values).process
    assert cross == pytest.approx(in_the_layout_model(chip, uneven, rows), abs=0.004)
    moved = model.pieces.cross_fractions(np.exp(log_rate + 1e-5), delta + 1e-6)[0]
    foreseen = model.pieces.summed(1e-5 * by_log + 1e-6 * by_delta)
    assert moved - cross == pytest.approx(foreseen, rel=0.02, abs=1e-7)


@pytest.mark.slow
def test_an_even_glass_stays_even_and_a_wrong_sign_is_mended():
    chip, truth = full_chip(), wd.derive_process(START.replace(detuning_per_mm=-0.4))
    cross = in_the_layout_model(chip, truth, chip.structures)
    light = np.array([cross, 1 - cross]) * np.random.default_rng(3).normal(1, 0.01, (2, len(cross)))
    data = dataclasses.replace(
        wd.read_calibration_table(MEASURED), cross_fraction=light[0] / light.sum(axis=0)
    )
    process = wd.calibrate(data, START).process
    assert process.detuning_per_mm == pytest.approx(-0.4, rel=0.01)
    assert [process.speed_law, process.depth_law, process.depth_scale, process.imbalance] == [
        None
    ] * 4
    assert process.measured.depth_range_um == (200, 470)
    assert process.measured.scatter_detuning_per_mm < 3e-4


@settings(max_examples=6)
@given(
    st.sampled_from([START, TYPICAL, START.replace(min_bend_radius_mm=700, bend_shape="arc")]),
    st.floats(15, 50),
    st.floats(20, 400),
    st.sampled_from(["return", "direct"]),
    st.sampled_from([90, 150]),
)
def test_any_full_chip_keeps_the_rules_and_its_depths(
    process, pitch_um, span_um, routing, glass_mm
):
    process = process.replace(max_length_mm=glass_mm + process.min_bend_radius_mm / 10)
    chip = wd.make_calibration_chip(
        process,
        pitch_um,
        depth_range_um=(120, 120 + span_um),
        routing=routing,
        bend_tests=True,
        wiggles=True,
    )
    assert not wd.check_layout(chip.layout, process).violations
    assert chip.layout.depth_um == pytest.approx(120, abs=0.01)
    depths_um = chip.layout.surface_um - chip.layout.points[2]
    assert depths_um.max() >= 120 + span_um - 0.01 and len(chip.structures) == 125


def test_a_design_gives_the_chip_its_depths_couplers_and_depth_factor(tmp_path):
    design = wd.Design(
        protocol={"preset": "fermionic-trs"},
        chip={"routing": "direct", "gap_um": 10.9, "bend_radius_mm": 450},
        writer={"depth_um": 150, "depth_factor": 1.48},
    )
    with warnings.catch_warnings(action="ignore"):
        chip = wd.build_calibration_chip(design.process, tmp_path, design=design, bend_tests=False)
    rows = read_rows(tmp_path / "calibration.csv")
    like = [row for row in rows if row["purpose"] == "design"]
    assert (like[0]["gap_um"], like[0]["bend_radius_mm"], like[0]["length_mm"]) == (
        "10.9",
        "450",
        "0",
    )
    assert {row["depth_factor"] for row in rows} == {"1.48"} and chip.layout.depth_um == 150
    assert max(float(row["depth_um"]) for row in rows) > 150 + 7 * 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--depth-range-um 400,200", "shallower one first"),
        ("--depth-range-um 200", "Write it as 200,470"),
        ("--depth-range-um 200,400 --no-interferometers", "needs interferometers"),
        ("--depth-range-um 200,19000", "narrower range of depths"),
    ],
)
def test_depths_that_cannot_be_are_refused(options, message, command):
    status, _, error = command(f"calibration-chip --process fused-silica-633 {options} -o chip")
    assert status in (1, 2) and message in " ".join(error.split())


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("arm_mm", None, "lacks arm_mm"),
        ("lead_mm", "-1", "row 2, column lead_mm"),
        ("purpose", "sped", "purpose in row 2"),
        ("depth_factor", "0", "One chip has one factor"),
    ],
)
def test_a_damaged_table_is_refused_by_its_place(column, value, message, tmp_path):
    rows = read_rows(MEASURED)
    rows[0][column] = value
    with (tmp_path / "t.csv").open("w", newline="") as file:
        names = [name for name in rows[0] if rows[0][name] is not None]
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    with pytest.raises(wd.InputError, match=message):
        wd.read_calibration_table(tmp_path / "t.csv")


def test_the_short_chip_keeps_its_table(tmp_path):
    write_calibration_table(wd.make_calibration_chip(START), tmp_path / "t.csv")
    ours, released = (
        [list(row.items())[:-2] for row in read_rows(path)]
        for path in (tmp_path / "t.csv", ROOT / "tests/released/format-1/calibration.csv")
    )
    assert ours == released


@pytest.mark.slow
def test_wiggles_give_their_rate_of_loss():
    """The process's core is the true one, so the beam must lose what the core's law says."""
    tests = wd.make_calibration_chip(START, interferometers=True, wiggles=True).bend_tests
    kept = [
        powers(wd.Layout.from_paths({"a": winding_path(test, START)}), GLASSES["even"], ["a"])[0]
        for test in tests
    ]
    for exponent in (1, 1.5):
        losses = [wd.BendLoss(test, each**exponent) for test, each in zip(tests, kept, strict=True)]
        factor = with_measured_loss(TYPICAL, losses)[0].wiggle_loss_factor
        assert factor == pytest.approx(exponent, rel=0.15)


@pytest.mark.slow
def test_a_short_chip_whose_pairs_never_transfer_fully():
    lobe = {"share": -0.4, "above_um": 6, "half_width_um": 2, "half_height_um": 2.5}
    truth = wd.derive_process(TYPICAL.replace(core=TYPICAL.core.replace(lobe=lobe), min_gap_um=10))
    start = START.replace(min_gap_um=10)
    chip = wd.make_calibration_chip(start, lengths_mm=[0, 1.1, 2.7, 5], gaps_um=[10, 11.5, 13.5])
    rows, cross = chip.structures, in_the_layout_model(chip, truth, chip.structures)
    gap, length, angle = np.array([(r.gap_um, r.length_mm, r.angle_deg) for r in rows]).T
    difference = np.array([r.speed_b_mm_per_s - r.speed_a_mm_per_s for r in rows])
    data = wd.CalibrationData(gap, length, cross, angle, difference, structures=rows)
    with pytest.warns(wd.DesignWarning, match="sign of the imbalance is a guess"):
        process = wd.calibrate(data, start).process
    assert process.imbalance.vertical_per_mm == pytest.approx(
        truth.imbalance.vertical_per_mm, rel=0.1
    )
    assert process.coupling_per_mm(11, 90) == pytest.approx(truth.coupling_per_mm(11, 90), rel=0.03)
