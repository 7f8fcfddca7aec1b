import csv
import dataclasses

import numpy as np
import pytest
from cases import ANISOTROPIC, PLAIN, read_rows

import waveguide_designer as wd
from waveguide_designer.lab.calibration import CalibrationData
from waveguide_designer.lab.calibration.coupling_fit import fit_coupling

GAPS, LENGTHS = (axis.ravel() for axis in np.meshgrid([8.0, 9, 10, 12], [0, 1, 2.5, 4, 6.5, 9, 12]))


def synthetic(cross, gaps=GAPS, lengths=LENGTHS):
    return CalibrationData(gaps, lengths, cross, np.zeros(len(gaps)), np.zeros(len(gaps)))


def cross_power(rate, decay, share, gaps=GAPS, lengths=LENGTHS):
    return np.sin(rate * np.exp(-(gaps - 8) / decay) * (lengths + share)) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["added", "relative"])
def test_noisy_wrapped_data_give_the_law_and_honest_intervals(noise):
    recovered, covered = 0, np.zeros(3)
    for seed in range(100):
        random = np.random.default_rng(seed)
        truth = random.uniform([0.4, 1.9, 0.3], [1.0, 3.0, 2.0])
        cross = cross_power(*truth)
        if noise == "added":
            cross += random.normal(0, 0.01, len(cross))
        else:
            powers = np.array([cross, 1 - cross]) * random.normal(1, 0.01, (2, len(cross)))
            cross = powers[0] / powers.sum(axis=0)
        fit = fit_coupling(0, GAPS, LENGTHS, cross, 0.544)
        rates = PLAIN.replace(coupling=[fit.law]).coupling_per_mm(GAPS)
        # The fit of a core takes most of the time, and must leave the measured law as it is.
        if seed % 25 == 0:
            calibrated = wd.calibrate(synthetic(cross), PLAIN).process
            assert calibrated.coupling_per_mm(GAPS) == pytest.approx(rates, rel=0.002)
        recovered += abs(rates / (truth[0] * np.exp(-(GAPS - 8) / truth[1])) - 1).max() < 0.03
        estimates = (fit.rate_per_mm, fit.decay_um, fit.bend_share_mm)
        covered += [
            abs(e.value - true) <= e.margin for e, true in zip(estimates, truth, strict=True)
        ]
    assert recovered >= 95
    # 95 of 100 are claimed. Fewer than 89 would come by chance once in 200 tries.
    assert covered.min() >= 89 and covered.sum() < 298


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (GAPS == 8, "one gap.*Measure more gaps"),
        (LENGTHS == 4, "one length.*Measure three or more lengths"),
        (np.isin(np.arange(28), [0, 1, 4, 5]), "at least six"),
    ],
)
def test_data_that_cannot_fix_a_parameter_say_what_to_measure(rows, message):
    with pytest.raises(wd.InputError, match=message):
        wd.calibrate(synthetic(cross_power(0.6, 2.4, 0.8)[rows], GAPS[rows], LENGTHS[rows]), PLAIN)


@pytest.mark.parametrize("scale", [1, 0.002], ids=["random", "dark"])
def test_data_without_a_law_are_refused(scale):
    with pytest.raises(wd.InputError, match=r"(?i)measure"):
        wd.calibrate(synthetic(scale * np.random.default_rng(0).random(len(GAPS))), PLAIN)


@pytest.mark.parametrize("seed", range(6))
def test_exchanged_bar_and_cross_are_named(seed):
    random = np.random.default_rng(seed)
    cross = cross_power(*random.uniform([0.4, 1.9, 0.3], [1.0, 3.0, 2.0]))
    with pytest.raises(wd.InputError, match="bar and cross seem to be exchanged"):
        wd.calibrate(synthetic(1 - cross + random.normal(0, 0.01, len(cross))), PLAIN)


def test_leads_that_can_cross_most_of_the_light_are_no_exchange():
    rate = 0.6 * np.exp(-(GAPS - 8) / 2.4)
    data = synthetic(np.sin(rate * (LENGTHS + 0.8) + 1.1) ** 2)
    near_rest = dataclasses.replace(data, rest_gap_um=np.full(len(GAPS), 17.0))
    assert wd.calibrate(near_rest, PLAIN).couplings[0].lead_rad == pytest.approx(1.1, abs=1e-3)


def test_without_detuned_pairs_the_detuning_stays_and_the_note_says_so():
    result = wd.calibrate(synthetic(cross_power(0.6, 2.4, 0.8)), PLAIN)
    assert result.process.detuning_per_mm == 0.83
    assert "different speeds" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("with_wave_effects", [False, True])
def test_the_loop_closes_under_a_different_process(with_wave_effects, command, tmp_path, tuned):
    truth = ANISOTROPIC.replace(
        detuning_per_mm=0.65, corrections=tuned.corrections if with_wave_effects else None
    )
    draw = "calibration-chip --process fused-silica-633 --no-interferometers -o chip"
    assert command(draw)[0] == 0
    rows, random = read_rows("chip/calibration.csv"), np.random.default_rng(1)
    run = wd.simulate_layout(
        wd.read_layout("chip/chip.gds"), truth, [f"{row['name']}_a" for row in rows]
    )
    for row in rows:
        output = run.output(f"{row['name']}_a")
        for column, side in (("bar_power", "a"), ("cross_power", "b")):
            row[column] = output[f"{row['name']}_{side}"] * random.normal(1, 0.01)
    with (tmp_path / "chip/calibration.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])

    keep = " --keep-corrections" * with_wave_effects
    status, printed, _ = command(
        f"calibrate chip/calibration.csv --process fused-silica-633 -o lab.toml{keep}"
    )
    assert status == 0 and "±" in printed and (tmp_path / "lab.png").exists()
    fitted = wd.load_process("lab.toml")
    assert fitted.detuning_per_mm == pytest.approx(0.65, rel=0.03) and not fitted.illustrative
    protocol, lattice = wd.preset("fermionic-trs"), wd.Lattice(6, 4)
    ideal = wd.simulate_ideal(protocol, lattice, lattice.sites)
    schedule = wd.make_schedule(protocol, lattice)
    calibrated, uncalibrated = (
        wd.similarity(
            ideal, wd.simulate_layout(wd.make_layout(schedule, process), truth, lattice.sites)
        )
        for process in (fitted, tuned)
    )
    assert uncalibrated < 0.7 and calibrated >= 0.99
    status, _, error = command(draw)
    assert status == 2 and "edited or filled in" in error


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("gap_um,length_mm\n8,1", "no column holds the result"),
        ("gap_um,length_mm,cross_fraction\n8,1,0.2\n8,2,45", "row 3, column cross_fraction: 45"),
        (
            "gap_um,length_mm,bar_power,cross_power\n8,1,1,",
            "row 2, column cross_power: the value is missing",
        ),
        ("gap_um,length_mm,bar_power,cross_power\n8,1,-3,-9", "not dB"),
        ("gap_um,length_mm,cross_fraction\n0.008,1,0.2", "row 2, column gap_um"),
    ],
)
def test_bad_calibration_tables(table, message, tmp_path):
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(wd.InputError, match=message):
        wd.read_calibration_table(tmp_path / "t.csv")
