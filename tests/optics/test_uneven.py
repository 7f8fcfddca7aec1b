"""Wave optics with other cores, in uneven glass, and with the Kerr effect."""

from dataclasses import replace

import numpy as np
import pytest
from glasses import DRAFT, TYPICAL
from hypothesis import given, settings, strategies as st
from independent.fft_beam import Beam, Glass, ellipse, with_lobe

import waveguide_designer as wd
from waveguide_designer.formats.frames.index_map import read_index_map
from waveguide_designer.optics.derive import kerr_coefficient
from waveguide_designer.optics.quick_modes import modes_of

LOBE = {"share": -0.5, "above_um": 6, "half_width_um": 2, "half_height_um": 2.5}
LOBED = TYPICAL.replace(core=TYPICAL.core.replace(lobe=LOBE))


def meeting(angle_deg, gap_um=11.0, speeds=(1.25, 1.25), length_um=9000):
    z_um = np.linspace(0, length_um, 61)
    half = (13.5 - (13.5 - gap_um / 2) * np.sin(np.pi * z_um / length_um) ** 2) * 1j ** (
        angle_deg / 90
    )
    paths = zip("ab", (-half, half), speeds, strict=True)
    return wd.Layout.from_paths({n: (z_um, at.real, at.imag, speed) for n, at, speed in paths})


def straight_pair(x_um, y_um, length_um):
    return wd.Layout.from_paths(
        {"a": ([0, length_um], 0, 0, 1.25), "b": ([0, length_um], x_um, y_um, 1.25)}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "shape"),
    [
        ({"exponent": 2}, ellipse(2, 5, 2)),
        ({"exponent": 14}, ellipse(2, 5, 14)),
        ({"lobe": LOBE}, with_lobe(ellipse(2, 5), -0.5, 6, 2, 2.5)),
    ],
    ids=["Gaussian", "flat-topped", "lobed"],
)
def test_other_cores_agree_with_plain_fourier_steps(keys, shape):
    layout, process = meeting(90, 13), TYPICAL.replace(core=TYPICAL.core.replace(**keys))
    ours = wd.simulate_wave(layout, wd.derive_process(process), "a", DRAFT).intensity[0, -1]
    assert ours == pytest.approx(Beam(layout, Glass(shape=shape)).output("a"), abs=0.01)


@settings(max_examples=2)
@given(st.floats(2, 12), st.floats(-0.5, 0.4), st.floats(11, 16), st.floats(0, 360))
def test_the_two_mode_solvers_agree_for_any_shape(exponent, share, gap_um, angle_deg):
    core = TYPICAL.core.replace(exponent=exponent, lobe=LOBE | {"share": share})
    process = TYPICAL.replace(core=core)
    exact = wd.solve_pair(process, gap_um, angle_deg)
    quick = modes_of(process, gap_um).pair(gap_um, angle_deg)
    assert list(vars(quick).values()) == pytest.approx(
        list(vars(exact).values()), abs=0.03 * exact.coupling_per_mm
    )


def test_a_lobe_keeps_a_vertical_pair_from_transferring_fully():
    process, layout = wd.derive_process(LOBED.replace(min_gap_um=11)), meeting(90, length_um=16_000)
    wave = wd.simulate_wave(layout, process, "a", DRAFT)
    assert process.imbalance.vertical_per_mm < -0.2 and abs(process.imbalance.level_per_mm) < 1e-6
    # The law of the imbalance is exact at its own gap, and one exponential beyond it. A straight
    # pair meets only the first. The bends pass through all wider gaps, and shift 3 % of the light.
    straight = straight_pair(0, 11, 4000)
    runs = (
        wd.simulate_wave(straight, process, "a", DRAFT),
        wd.simulate_layout(straight, process, "a"),
    )
    assert wd.similarity(*runs) > 0.999
    assert wd.similarity(wave, wd.simulate_layout(layout, process, "a")) > 0.998
    equal = wd.simulate_layout(layout, process.replace(imbalance=None), "a")
    assert wd.similarity(wave, equal) < 0.97


@pytest.mark.parametrize(
    "keys",
    [
        {"speed_law": {"speeds_mm_per_s": [0.5, 1.25, 2], "detunings_per_mm": [0.9, 0, -0.1]}},
        {"depth_law": {"depths_um": [200, 300], "detunings_per_mm": [0, -1.0]}},
        {"depth_scale": 1.08},
        {"drift_per_mm": 0.2},
        {"imbalance": {"gap_um": 12, "decay_um": 2, "vertical_per_mm": 0.4}},
        {
            "depth_law": {
                "depths_um": [200, 300],
                "detunings_per_mm": [0, 0],
                "coupling_factors": [1.03, 1.03],
                "vertical_coupling_factors": [1.1, 1.1],
            }
        },
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_the_wave_model_follows_each_key_as_the_layout_model_does(keys):
    layout = meeting(90, 12, speeds=(1.0, 1.3), length_um=7000)

    def change(simulate):
        """Of the logarithm of the ratio of the two amplitudes, so that phases count too."""
        even, uneven = (simulate(p).amplitude[0, -1] for p in (TYPICAL, TYPICAL.replace(**keys)))
        return np.log(uneven[1] / uneven[0] * even[0] / even[1])

    modelled = change(lambda process: wd.simulate_layout(layout, process, "a"))
    in_waves = change(lambda process: wd.simulate_wave(layout, process, "a", DRAFT))
    assert abs(modelled) > 0.1 and in_waves == pytest.approx(modelled, rel=0.15)


def test_a_mode_gains_the_kerr_phase_of_its_coefficient():
    layout = wd.Layout.from_paths({"a": ([0, 20_000], 0, 0, 1.25)})
    process = TYPICAL.replace(kerr_per_mm_per_w=1e-6)
    run = wd.simulate_wave(layout, process, ["a", wd.Launch("bright", {"a": 1}, 2e4)], DRAFT)
    weak, bright = run.amplitude[:, -1, 0]
    assert np.angle(bright / weak) == pytest.approx(-0.02 * 20, rel=0.02)
    with (
        pytest.warns(wd.DesignWarning, match="self-focusing"),
        pytest.raises(wd.InputError, match="collapses"),
    ):
        wd.simulate_wave(layout, process, wd.Launch("a", power_w=5e6), DRAFT)


@pytest.mark.parametrize("share_of_trapping", [0.6, 1.6])
def test_a_dimer_below_and_above_trapping(share_of_trapping):
    process, rate = TYPICAL.replace(kerr_per_mm_per_w=1e-6), float(TYPICAL.coupling_per_mm(20))
    layout = straight_pair(20, 0, round(1000 * np.pi / 2 / rate))
    launch = wd.Launch("a", power_w=share_of_trapping * 4 * rate / 1e-6)
    wave = wd.simulate_wave(layout, process, launch, DRAFT, samples_per_period=4)
    model = wd.simulate_layout(layout, process, launch, samples_per_period=4)
    assert wd.similarity(wave, model) > 0.99
    assert (wave.intensity[0, :, 1].max() < 0.5) == (share_of_trapping > 1)


def test_the_kerr_coefficient_of_a_mode_of_known_area():
    """A parabolic index has a Gaussian mode of the area π w², with w⁴ = 2 / (k₀² n · curvature)."""
    curvature, k0 = 1e-4, 2 * np.pi / 0.633
    mode = wd.solve_profile(
        lambda x, y: curvature * (49 - x**2 - y**2).clip(min=0),
        radius_um=7,
        grid_um=0.4,
        wavelength_um=0.633,
        index=1.457,
    )
    area_um2 = np.pi * np.sqrt(2 / (k0**2 * 1.457 * curvature))
    assert mode.effective_area_um2 == pytest.approx(area_um2, rel=0.005)
    own_m2 = 1e-12 * wd.solve_mode(TYPICAL).effective_area_um2
    per_m = 2 * np.pi * 2e-20 / (633e-9 * own_m2)
    assert kerr_coefficient(TYPICAL, 2e-20) == pytest.approx(per_m / 1000, rel=1e-4)


def test_a_beam_and_a_superposition_in_one_run():
    layout = straight_pair(15, 0, round(1000 * np.pi / 4 / TYPICAL.coupling_per_mm(15)))
    beam = replace(
        wd.beam_launch(wd.GaussianBeam(site="a", waist_um=5.5), layout, TYPICAL), name="beam"
    )
    run = wd.simulate_wave(layout, TYPICAL, [wd.Launch("both", {"a": 1, "b": -1j}), beam], DRAFT)
    assert run.launches == ("both", "beam") and run.output("both")["b"] > 0.99
    assert 0.9 < run.intensity[1, 0].sum() < 0.995


def index_map(noise=0.0):
    y_um, x_um = np.mgrid[17:-15:-0.2, -11:14:0.2]
    contrast = LOBED.core.contrast_at(x_um, y_um)
    return 1.457 + contrast + np.random.default_rng(0).normal(0, noise, contrast.shape)


@pytest.mark.parametrize(("noise", "within"), [(0, 0.01), (1e-5, 0.02)])
def test_a_map_has_the_modes_of_the_core_that_it_shows(noise, within, tmp_path):
    np.savetxt(tmp_path / "map.csv", index_map(noise), "%.7f", ",")
    mapped = TYPICAL.replace(core=read_index_map(tmp_path / "map.csv", 0.2))
    exact = wd.solve_pair(LOBED, 12, 90)
    assert list(vars(modes_of(mapped, 12).pair(12, 90)).values()) == pytest.approx(
        list(vars(exact).values()), abs=2 * within * exact.coupling_per_mm
    )
    wd.write_process(mapped, tmp_path / "p.toml")
    assert wd.load_process(tmp_path / "p.toml") == mapped
    if not noise:
        with pytest.warns(wd.DesignWarning, match="that of its core"):
            ours, true = (wd.simulate_wave(meeting(90), p, "a", DRAFT) for p in (mapped, LOBED))
        assert ours.intensity == pytest.approx(true.intensity, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: 2.914 - n, "guides no mode.*scale = -1"),
        (lambda n: 1e4 * (n - 1.457), "Give the map's unit as scale"),
        (lambda n: np.hstack([n, n]), "several cores"),
        (lambda n: n[:, 53:], "reaches the map's rim"),
        (lambda n: 1.457 + (n - 1.457) / 40, "guides no mode"),
    ],
)
def test_a_map_that_is_no_waveguide_is_refused_by_its_cause(change, message, tmp_path):
    np.save(tmp_path / "map.npy", change(index_map()))
    with pytest.raises(wd.InputError, match=message):
        wd.derive_process(TYPICAL.replace(core=read_index_map(tmp_path / "map.npy", 0.2)))
