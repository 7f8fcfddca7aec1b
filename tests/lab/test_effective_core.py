"""Calibration in a glass that it is never told. All measurements are synthetic."""

import csv
import functools

import numpy as np
import pytest
from cases import read_rows
from glasses import CORELESS, DRAFT, ONE_COUPLER, TYPICAL, glass
from PIL import Image

import waveguide_designer as wd
from waveguide_designer.lab.calibration.bend_loss import with_measured_loss
from waveguide_designer.optics.quick_modes import modes_of

START = wd.Process.preset("fused-silica-633")
TRUTH = glass(1.3e-3, 1.9, 4.3)
MODE_UM = modes_of(TRUTH).diameters_um


def alone(layout, *names):
    return wd.Layout.from_paths({name: layout.path(name) for name in names})


def data_of(structures, cross):
    def column(key):
        return np.array([getattr(each, key) for each in structures], dtype=float)

    difference = column("speed_b_mm_per_s") - column("speed_a_mm_per_s")
    keys = ("gap_um", "length_mm"), ("rest_gap_um", "bend_length_mm")
    return wd.CalibrationData(
        *map(column, keys[0]),
        np.array(cross),
        column("angle_deg"),
        difference,
        *map(column, keys[1]),
    )


def measured(structures, layout, simulate, prefix=""):
    names = [(f"{prefix}{each.name}_a", f"{prefix}{each.name}_b") for each in structures]
    powers = np.array([simulate(alone(layout, *pair), pair[0]).intensity[0, -1] for pair in names])
    powers *= np.random.default_rng(0).normal(1, 0.01, powers.shape)
    return data_of(structures, powers[:, 1] / powers.sum(axis=1))


@functools.cache
def in_wave_optics():
    chip = wd.make_calibration_chip(
        START, gaps_um=[8, 10, 12.5], lengths_mm=[0, 0.9, 2.2, 4.4], angles_deg=[0, 45]
    )
    return measured(
        chip.structures[:24], chip.layout, lambda paths, a: wd.simulate_wave(paths, TRUTH, a, DRAFT)
    )


@pytest.mark.slow
def test_the_core_gives_what_the_test_chip_does_not_show():
    result = wd.calibrate(in_wave_optics(), START.replace(detuning_per_mm=0.5), mode_um=MODE_UM)
    process = result.process
    assert (
        process.is_measured
        and "Effective core" in str(result)
        and result.core_fit.coupling_miss < 0.03
    )
    for gap_um, angle_deg, within in ((9, 0, 0.02), (9, 45, 0.02), (9, 90, 0.06), (20, 30, 0.08)):
        exact = wd.solve_pair(TRUTH, gap_um, angle_deg).coupling_per_mm
        assert process.coupling_per_mm(gap_um, angle_deg) == pytest.approx(exact, rel=within)
    for fit in result.couplings:
        assert process.coupling_per_mm(9, fit.angle_deg) == pytest.approx(
            fit.coupling_and_share(np.array(9))[0], rel=0.01
        )
    design = wd.Design(**ONE_COUPLER, process=process)
    layout = wd.make_chip(design).layout
    truth, told = (
        wd.simulate_wave(layout, TRUTH, "A_0_0", DRAFT),
        wd.simulate_layout(layout, process, "A_0_0"),
    )
    assert wd.similarity(design.simulate_ideal(), truth) > 0.995
    assert told.lost_power[0, -1] == pytest.approx(truth.lost_power[0, -1], abs=0.05)
    assert truth.lost_power[0, -1] > 0.05

    tuned = wd.tune_process(process, [design.make_schedule()], choose_shape=False).process
    assert tuned.coupling == process.coupling and not tuned.illustrative


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode_um", "message"),
    [
        ((4.4, 5.1), "contradicts the couplings, which need one of about .*not radii"),
        ((20, 23), "contradicts the couplings"),
        ((4, 60), "no single-mode core has"),
        ((0.009, 0.01), "a diameter of the mode in µm is 0.009"),
        (9, "width and the height"),
    ],
)
def test_a_mode_that_cannot_be_is_refused(mode_um, message):
    with pytest.raises(wd.InputError, match=message):
        wd.calibrate(in_wave_optics(), START, mode_um=mode_um)


def in_the_layout_model(process, chip):
    return measured(
        chip.structures, chip.layout, lambda paths, a: wd.simulate_layout(paths, process, a)
    )


def test_a_core_that_the_couplings_contradict_is_never_kept():
    with pytest.warns(wd.DesignWarning, match="No core explains"):
        result = wd.calibrate(in_the_layout_model(CORELESS, wd.make_calibration_chip(START)), START)
    assert result.process.core is None and result.process.radiation is None
    assert result.process.coupling_per_mm(8, 45) == pytest.approx(1.4 * 0.544, rel=0.01)


@pytest.mark.slow
def test_test_couplers_in_a_sample_calibrate_as_well_as_alone(tuned):
    design = wd.Design(
        **ONE_COUPLER, chip={"pitch_um": 22}, sample={"calibration": True, "length_mm": 145}
    )
    protocol, lattice = wd.preset("fermionic-trs"), wd.Lattice(3, 3)
    ideal, reached = wd.simulate_ideal(protocol, lattice, lattice.sites), []
    with pytest.warns(wd.DesignWarning, match="pitch"):
        chip = wd.make_chip(design)
    for layout, prefix in ((chip.calibration.layout, ""), (chip.layout, "calibration.")):
        data = measured(
            chip.calibration.structures,
            layout,
            lambda paths, a: wd.simulate_layout(paths, tuned, a),
            prefix,
        )
        fitted = wd.calibrate(data, tuned, keep_corrections=True).process
        drawn = wd.make_layout(wd.make_schedule(protocol, lattice), fitted, 22)
        reached.append(wd.similarity(ideal, wd.simulate_layout(drawn, tuned, lattice.sites)))
    assert min(reached) > 0.99 and reached[1] > reached[0] - 0.005


def fill_in(path, powers_of):
    rows = read_rows(path)
    with path.open("w", newline="") as file:
        filled = ([*list(row.values())[:-2], *powers_of(row["name"])] for row in rows)
        csv.writer(file).writerows([rows[0].keys(), *filled])


def mode_frame(pixel_um, peak=3000):
    axis = (np.arange(201) - 100.3) * pixel_um
    light = wd.solve_mode(TRUTH).sample(axis, axis) ** 2
    return np.random.default_rng(0).poisson(peak * light / light.max() + 40).clip(max=4095)


@pytest.mark.slow
def test_the_commands_use_the_mode_frame_and_the_bend_tests(command, tmp_path):
    lossier = TRUTH.replace(
        radiation=TRUTH.radiation.replace(strength=2 * TRUTH.radiation.strength)
    )
    assert (
        command("calibration-chip --process fused-silica-633 --no-interferometers -o chip")[0] == 0
    )
    layout = wd.read_layout(tmp_path / "chip/chip.gds")
    released = wd.make_calibration_chip(START).layout
    assert np.array_equal(layout.points[:, : released.points.shape[1]], released.points)

    def output(*names):
        return wd.simulate_layout(alone(layout, *names), lossier, names[0]).intensity[0, -1]

    fill_in(tmp_path / "chip/calibration.csv", lambda name: output(f"{name}_a", f"{name}_b"))
    Image.fromarray(mode_frame(0.25).astype("u2")).save(tmp_path / "mode.png")
    line = "calibrate chip/calibration.csv --process fused-silica-633 -o lab.toml"
    status, printed, _ = command(f"{line} --mode-image mode.png --pixel-um 0.25")
    assert status == 0 and "the mode size within" in printed and "bend tests" not in printed
    plain = wd.load_process(tmp_path / "lab.toml")
    assert modes_of(plain).diameters_um == pytest.approx(MODE_UM, rel=0.02)

    fill_in(
        tmp_path / "chip/bend_loss.csv",
        lambda name: [*output(f"{name}_straight"), *output(f"{name}_bent")],
    )
    status, printed, _ = command(f"{line} --mode-um {MODE_UM[0]:.1f},{MODE_UM[1]:.1f}")
    assert status == 0 and "The bend tests lose" in printed
    assert (
        wd.load_process(tmp_path / "lab.toml").radiation.strength > 1.5 * plain.radiation.strength
    )

    earlier = (tmp_path / "lab.toml").read_bytes()
    for options, message in (
        ("--mode-um 4,5", "contradicts"),
        ("--mode-um 9", "Write it as"),
        ("--mode-image mode.png", "--pixel-um"),
    ):
        status, _, error = command(f"{line} {options}")
        assert status == 2 and message in error
    assert (tmp_path / "lab.toml").read_bytes() == earlier


def test_a_mode_frame_gives_its_size_or_the_reason_why_not(tmp_path):
    def size(counts, pixel_um=0.25):
        np.save(tmp_path / "mode.npy", counts.astype("u2"))
        return wd.mode_size_um(wd.read_frame(tmp_path / "mode.npy"), pixel_um)

    assert size(mode_frame(0.25)) == pytest.approx(MODE_UM, rel=0.03)
    with pytest.raises(wd.InputError, match="saturated"):
        size(mode_frame(0.25, peak=9000))
    with pytest.raises(wd.InputError, match="too close to the frame's edge"):
        size(mode_frame(0.25)[:, 75:])
    with pytest.raises(wd.InputError, match="several spots"):
        size(np.hstack([mode_frame(0.25)] * 2))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("90,0,17,4,1,", "row 2, column bent_power"),
        ("90,0,17,4,-3,-9", "linear powers"),
        ("90,0,17,4,1,5", "far above"),
        ("90,0,17,1e9,1,0.5", "column bends"),
    ],
)
def test_bad_bend_tables(row, message, tmp_path):
    header = "bend_radius_mm,angle_deg,reach_um,bends,straight_power,bent_power"
    (tmp_path / "t.csv").write_text(f"{header}\n{row}\n")
    with pytest.raises(wd.InputError, match=message):
        wd.read_bend_table(tmp_path / "t.csv")


def test_a_row_of_totals_is_no_bend_test(tmp_path):
    (tmp_path / "t.csv").write_text(
        "name,bend_radius_mm,angle_deg,reach_um,bends,straight_power,bent_power\n"
        "L001,90,0,17,4,1,0.5\nL002,180,0,17,2,1,0.9\nTotal,270,0,34,6,2,1.4\n"
    )
    with pytest.warns(wd.DesignWarning, match="row 4, 'Total', is not used"):
        assert [each.transmission for each in wd.read_bend_table(tmp_path / "t.csv")] == [0.5, 0.9]


def test_bend_tests_far_from_the_core_are_warned_of():
    lossless = [wd.BendLoss(wd.BendTest("", 90, angle, 17, 10), 0.99) for angle in (0, 90)]
    with pytest.warns(wd.DesignWarning, match="not dBm"):
        with_measured_loss(TYPICAL, lossless)
