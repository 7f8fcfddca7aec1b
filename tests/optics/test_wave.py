import tracemalloc
import warnings

import numpy as np
import pytest
from cases import ROOT, small_layout

import waveguide_designer as wd
from waveguide_designer.model.paper.schedules import paper_schedules
from waveguide_designer.optics.fields import gaussian_field
from waveguide_designer.optics.grid import make_grid
from waveguide_designer.optics.probes import coupler_probes
from waveguide_designer.optics.split_step import SplitStep
from waveguide_designer.optics.tuning import worst_miss

DRAFT = wd.WaveSettings(accuracy="draft")


def straight(length_um, **others):
    paths = {"a": (0, 1.25)} | others
    return wd.Layout.from_paths(
        {name: ([0, length_um], x, 0, speed) for name, (x, speed) in paths.items()}
    )


def free_beam(process, distance_um, **beam):
    """Intensity and x after plain glass."""
    layout = straight(1)
    grid = make_grid(layout, process, wd.WaveSettings(margin_um=50))
    field = gaussian_field(wd.GaussianBeam(site="a", **beam), layout, process, grid).astype(
        np.complex64
    )
    steps = round(distance_um / 5)
    SplitStep(grid, process).advance(field, 5.0, np.zeros((steps, 0, 2)), np.zeros((steps, 0)))
    return (abs(field) ** 2).sum(axis=0), grid.x_um


@pytest.mark.parametrize("focus_um", [0, 600])
def test_a_gaussian_spreads_as_in_glass(focus_um, tuned):
    power, x = free_beam(tuned, 600, waist_um=5, focus_um=focus_um)
    rayleigh_um = np.pi * 5**2 * 1.457 / 0.633
    assert 2 * np.sqrt(power @ x**2) == pytest.approx(
        5 * np.hypot(1, (600 - focus_um) / rayleigh_um), rel=1e-3
    )


@pytest.mark.parametrize("tilt_deg", [1.5, -3])
def test_a_tilted_beam_goes_its_way_and_does_not_come_back(tilt_deg, tuned):
    power, x = free_beam(tuned, 300, waist_um=15, tilt_deg=(tilt_deg, 0), offset_um=(2, 0))
    assert power @ x == pytest.approx(2 + 300 * np.tan(np.radians(tilt_deg)), abs=0.02)
    power, _ = free_beam(tuned, 12_000 / abs(tilt_deg), waist_um=15, tilt_deg=(tilt_deg, 0))
    assert power.sum() < 1e-3


def test_diffraction_matches_the_exact_fourier_propagator(tuned):
    grid = make_grid(straight(1), tuned, wd.WaveSettings(margin_um=40))
    beam = wd.GaussianBeam(site="a", waist_um=3, tilt_deg=(1, -0.5))
    field = gaussian_field(beam, straight(1), tuned, grid)
    ky, kx = (2 * np.pi * np.fft.fftfreq(n, grid.spacing_um) for n in grid.shape)
    phases = 100 * (kx**2 + ky[:, None] ** 2) / (2 * tuned.wavenumber_per_um)
    exact = np.fft.ifft2(np.fft.fft2(field) * np.exp(1j * phases))
    SplitStep(grid, tuned).advance(field, 5.0, np.zeros((20, 0, 2)), np.zeros((20, 0)))
    assert np.linalg.norm(field - exact) < 1e-4


def test_a_straight_guide_keeps_its_light_over_100_mm(tuned):
    assert 0.999 < wd.simulate_wave(straight(100_000), tuned, "a").intensity[0, -1, 0] < 1 + 1e-5


def test_a_straight_pair_beats_at_the_solvers_rate(tuned):
    run = wd.simulate_wave(straight(12_000, b=(10, 1.25)), tuned, "a", samples_per_period=8)
    even, odd = (run.amplitude[0] @ [1, sign] for sign in (1, -1))
    rate = np.unwrap(np.angle(odd / even))[-1] / 2 / 12
    pair = wd.solve_pair(tuned, 10)
    assert rate == pytest.approx(pair.coupling_per_mm, rel=0.01)
    alone = wd.simulate_wave(straight(12_000), tuned, "a").amplitude[0, -1, 0]
    assert -np.angle(even[-1] * odd[-1] / alone**2) / 2 / 12 == pytest.approx(
        pair.shift_per_mm, rel=0.05
    )


def test_writing_speed_and_loss_act_as_in_the_layout_model(tuned):
    layout, lossy = straight(5000, b=(45.3, 0.8)), tuned.replace(loss_db_per_cm=1)
    wave, modes = (
        run(layout, lossy, [1, 1]).amplitude[0, -1]
        for run in (wd.simulate_wave, wd.simulate_layout)
    )
    assert wave[1] / wave[0] == pytest.approx(modes[1] / modes[0], abs=0.01)
    assert abs(wave) == pytest.approx(abs(modes), abs=2e-3)


def test_a_gaussian_launch_keeps_its_overlap_with_the_mode(tuned):
    mode = wd.solve_mode(tuned)
    beam = np.exp(-((mode.x_um - 1.5) ** 2 + mode.y_um[:, None] ** 2) / 4**2)
    overlap = np.vdot(beam, mode.field) ** 2 / np.sum(beam**2) / np.sum(mode.field**2)
    run = wd.simulate_wave(
        straight(8000), tuned, wd.GaussianBeam(site="a", waist_um=4, offset_um=(1.5, 0))
    )
    assert run.lost_power[0, -1] == pytest.approx(1 - overlap, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fused-silica-633", "fused-silica-800"])
def test_every_coupler_of_the_paper_is_right_with_a_built_in_process(name):
    process = wd.Process.preset(name)
    for probe in coupler_probes(process, paper_schedules(), 30):
        bar, cross = wd.simulate_wave(probe.layout, process, "a", record="final").intensity[0, 0]
        assert cross / (bar + cross) == pytest.approx(probe.target_cross_power, abs=0.005), (
            probe.name
        )


@pytest.mark.slow
def test_a_small_chip_needs_its_tuning_and_converges(tuned):
    ideal = wd.simulate_ideal(wd.preset("fermionic-trs"), wd.Lattice(2, 1), "B_1_0", 1)
    runs = wd.check_convergence(small_layout(tuned, cells=(2, 1)), tuned, ideal.launches, DRAFT)
    assert min(wd.similarity(ideal, runs.coarse), wd.similarity(ideal, runs.refined)) > 0.9995
    assert 0 < runs.largest_change < 0.005
    predicted = wd.simulate_layout(runs.refined.geometry, tuned, ideal.launches)
    assert runs.refined.lost_power[:, -1] == pytest.approx(predicted.lost_power[:, -1], abs=0.005)
    untuned = small_layout(tuned.replace(corrections=None), cells=(2, 1))
    assert wd.similarity(ideal, wd.simulate_wave(untuned, tuned, ideal.launches, DRAFT)) < 0.998


@pytest.mark.slow
def test_tuning_a_core_of_ones_own(tuned):
    own = tuned.overridden(
        core={"index_contrast": 1.8e-3, "half_width_um": 2.2, "half_height_um": 2.6}
    )
    schedule = wd.make_schedule(wd.preset("bosonic-trs"), wd.Lattice(2, 2), 1)
    tuning = wd.tune_process(own, [schedule], settings=DRAFT)
    assert worst_miss(tuning.tuned) < 0.005 < 0.03 < worst_miss(tuning.untuned)
    assert tuning.loss_by_shape[tuning.process.bend_shape] < tuning.loss_by_shape["arc"] / 3
    foreseen = wd.tune_process(own, [schedule], settings=DRAFT, redraw=False)
    assert foreseen.process == tuning.process
    assert worst_miss(foreseen.tuned) == pytest.approx(worst_miss(tuning.tuned), abs=0.002)


def test_a_process_that_has_left_its_core_behind_draws_a_warning(tuned):
    with pytest.warns(wd.DesignWarning, match="1.10 times that of its core"):
        wd.simulate_wave(straight(10), wd.with_errors(tuned, {"coupling_45": 1.1}), "a")


def test_a_law_is_held_against_its_core_at_the_gap_that_it_was_made_for():
    process = wd.load_design(ROOT / "layouts/fermionic-trs-elliptical.toml").process
    assert process.basis.gap_um > process.min_gap_um
    with warnings.catch_warnings(action="error", category=wd.DesignWarning):
        wd.simulate_wave(straight(10), process, "a")
    with pytest.warns(wd.DesignWarning, match="1.05 times that of its core"):
        wd.simulate_wave(straight(10), process.scaled_coupling(1.05), "a")


def test_memory_does_not_grow_with_length_and_progress_is_reported(tuned):
    peaks, reports = [], []
    for length_um in (3000, 3000, 30_000):
        tracemalloc.start()
        wd.simulate_wave(
            straight(length_um), tuned, "a", DRAFT, progress=lambda *at: reports.append(at)
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]
    assert reports[-1] == (30_000, 30_000) and len(reports) > 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"grid_um": 2}, "wave.grid_um is 2, too coarse"),
        ({"grid_um": 0.005}, "wave.max_memory_mb"),
        ({"step_um": 50}, "wave.step_um is 50"),
    ],
)
def test_bad_grids_are_refused_with_the_setting_to_change(settings, message, tuned):
    with pytest.raises(wd.InputError, match=message):
        wd.simulate_wave(straight(1000), tuned, "a", wd.WaveSettings(**settings))
