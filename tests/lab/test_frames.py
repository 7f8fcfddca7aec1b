import numpy as np
import pytest
from cases import small_layout
from independent.camera import Camera, fibre_mode, gaussian, imperfect_facet
from matplotlib import colormaps

import waveguide_designer as wd
from waveguide_designer.formats.tables.measurements import read_measurements
from waveguide_designer.lab.camera.spots import find_spots

LATTICE = wd.Lattice(6, 4)
TRUTH = wd.simulate_ideal(wd.preset("fermionic-trs"), LATTICE, "A_2_0").intensity[0, -1]
CORNERS = ["A_0_0", "D_5_3", "B_5_0"]


def measured(pixels, anchors, lattice=LATTICE, **options):
    frame = wd.Frame.from_array(pixels)
    return wd.measure_frame(frame, lattice, wd.register(frame, lattice, anchors, **options))


def exposure(seed=0, powers=TRUTH, width_px=3.0, peak=3000, top=65535, **view):
    camera, random = Camera(LATTICE.sites, **view), np.random.default_rng(seed)
    return camera, random, camera.expose(camera.spots(powers, width_px), random, peak, top)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_synthetic_frames_give_the_site_powers(seed):
    width_px, turn_deg = [1.5, 3, 5, 8][seed % 4], np.linspace(-10, 10, 8)[seed]
    camera, random, pixels = exposure(seed, width_px=width_px, turn_deg=turn_deg)
    result = measured(
        pixels, camera.anchors(CORNERS[:2] if seed % 3 else ["A_4_0", "A_5_0"], random)
    )
    assert abs(result.intensity - TRUTH).max() < 0.005
    assert result.registration.rotation_deg == pytest.approx(turn_deg, abs=0.2)
    assert not result.saturated_sites


def test_frames_from_the_wave_model(tuned):
    lattice, layout = wd.Lattice(2, 2), small_layout(tuned)
    run = wd.simulate_wave(layout, tuned, "C_0_0", wd.WaveSettings(accuracy="draft"))
    for seed, turn_deg in enumerate((-9, 4)):
        camera = Camera(lattice.sites, pitch_px=55, turn_deg=turn_deg)
        random = np.random.default_rng(seed)
        pixels = camera.expose(camera.field(run.facet, 30), random)
        result = measured(pixels, camera.anchors(["A_0_0", "D_1_1"], random), lattice)
        assert (
            abs(result.intensity - run.intensity[0, -1] / run.intensity[0, -1].sum()).max() < 0.005
        )


@pytest.mark.slow
def test_sites_out_of_view_are_left_out_of_comparison_and_fit(tmp_path):
    camera, random, pixels = exposure()
    np.save(tmp_path / "crop.npy", pixels[:, :260])
    design = wd.Design(protocol={"preset": "fermionic-trs"})
    anchors = camera.anchors(["A_0_0", "A_2_3"], random)
    with pytest.warns(wd.DesignWarning, match="sites are out of view"):
        result = wd.compare_design(
            design, tmp_path / "crop.npy", "A_2_0", tmp_path, anchors=anchors
        )
    assert "A_4_0" in result.as_table()["unseen_sites"] and result.similarity > 0.99
    fit = wd.fit_design(
        design, [tmp_path / "measured.csv"], tmp_path, ["coupling_0", "coupling_45"]
    )
    assert [factor.value for factor in fit.factors.values()] == pytest.approx([1, 1], abs=0.01)


def test_a_noisy_frame_says_what_a_flawless_chip_would_reach():
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    pixels = random.poisson(10 + 15 * camera.spots(TRUTH) / TRUTH.max())
    ideal = wd.simulate_ideal(wd.preset("fermionic-trs"), LATTICE, "A_2_0")
    with pytest.warns(wd.DesignWarning, match="even a flawless chip"):
        result = wd.compare(measured(pixels, camera.anchors(CORNERS, random)), ideal)
    assert result.noise_limit == pytest.approx(result.similarity, abs=0.07)


def test_one_lit_site():
    camera, random, pixels = exposure(powers=np.arange(96) == 17)
    assert measured(pixels, camera.anchors(CORNERS[:2], random)).intensity[17] > 0.995


def test_a_mirrored_view_needs_the_option_or_three_anchors():
    camera, random, pixels = exposure(mirrored=True, turn_deg=3)
    anchors = camera.anchors(CORNERS, random)
    two = {site: anchors[site] for site in ("A_0_0", "B_5_0")}
    for result in (measured(pixels, anchors), measured(pixels, two, mirrored=True)):
        assert abs(result.intensity - TRUTH).max() < 0.005
    assert not wd.register(wd.Frame.from_array(pixels), LATTICE, two).mirrored
    with pytest.raises(wd.InputError, match="contradicts the mirror option"):
        measured(pixels, anchors, mirrored=False)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_reference_frame_places_the_lattice(mirrored):
    lit = np.random.default_rng(5).uniform(0.3, 1, 96) * (np.arange(96) % 7 != 3)
    camera, _, pixels = exposure(powers=lit, turn_deg=-8, mirrored=mirrored)
    frame = wd.Frame.from_array(pixels)
    found = wd.register(frame, LATTICE, mirrored=mirrored).pixels(LATTICE)
    assert abs(found - [complex(*camera.pixel(site)) for site in LATTICE.sites]).max() < 0.1
    with pytest.raises(wd.InputError, match="outline"):
        wd.register(frame, LATTICE, mirrored=not mirrored)


def test_a_reference_that_leaves_the_place_open_is_refused():
    x, y = LATTICE.positions.T
    _, _, pixels = exposure(powers=(abs(x - 6) < 3) & (abs(y - 3) < 2))
    with pytest.raises(wd.InputError, match="do not fix the lattice's place"):
        wd.register(wd.Frame.from_array(pixels), LATTICE)


def test_saturation_is_reported_and_read_from_the_flanks():
    camera, random, pixels = exposure(peak=7000, top=4095)
    with pytest.warns(wd.DesignWarning, match="saturated at A_4_0"):
        result = measured(pixels, camera.anchors(CORNERS, random))
    assert abs(result.intensity - TRUTH).max() < 0.01


def test_a_dark_frame_removes_a_fixed_pattern():
    camera, random, pixels = exposure()
    pattern = 900 * camera.spots(np.arange(96) == 40)
    frame = wd.Frame.from_array(pixels + pattern).less(wd.Frame.from_array(pattern))
    placed = wd.register(frame, LATTICE, camera.anchors(CORNERS, random))
    assert abs(wd.measure_frame(frame, LATTICE, placed).intensity - TRUTH).max() < 0.005


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B_5_0": (200, 100)}, "contradict each other"),
        ({"B_5_0": (900, 100)}, "outside the image"),
        ({"B_5_0": (np.nan, 100)}, "outside the image"),
        ({"a_0_0": (60, 250)}, "each once"),
        ({"A_9_9": (60, 250)}, "off the lattice"),
    ],
)
def test_bad_anchors(change, message):
    camera, random, pixels = exposure()
    with pytest.raises(wd.InputError, match=message):
        measured(pixels, camera.anchors(CORNERS, random) | change)


@pytest.mark.parametrize("peak", [0, 3000])
def test_a_blank_frame(peak):
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    pixels = camera.expose(np.ones(camera.shape), random, peak) if peak else np.zeros(camera.shape)
    with pytest.raises(wd.InputError, match="blank"):
        measured(pixels, camera.anchors(CORNERS, random))


FIVE = np.zeros(96)
FIVE[[16, 4, 47, 80, 91]] = 0.4, 0.2, 0.1, 0.15, 0.15


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("error")
def test_a_stretched_sheared_lattice_of_unequal_spots(seed):
    truth, eight_bits = (FIVE, TRUTH)[seed % 2], seed >= 2
    camera, pixels, anchors = imperfect_facet(LATTICE, truth, seed, eight_bits)
    result = measured(pixels, anchors)
    assert abs(result.intensity - truth).max() < (0.01 if eight_bits else 0.005)
    placed, pitch_px = result.registration, np.hypot(*camera.matrix[:, 0])
    stretch = abs(np.linalg.det(camera.matrix)) / pitch_px**2
    assert placed.pitch_px == pytest.approx(pitch_px, rel=0.01)
    assert abs(placed.stretch - stretch) < placed.stretch_margin < 0.03


def test_two_anchors_find_a_depth_scale_that_is_a_tenth_off():
    camera, random, pixels = exposure(powers=FIVE, stretch=1.1, shear_deg=1)
    result = measured(pixels, camera.anchors(CORNERS[:2], random, 1))
    assert abs(result.intensity - FIVE).max() < 0.005
    assert result.registration.pitch_y_px == pytest.approx(28.6, abs=0.05)
    assert result.registration.shear_deg == pytest.approx(1, abs=0.1)


def test_spots_in_one_row_leave_the_depth_scale_open():
    camera, random, pixels = exposure(powers=LATTICE.positions[:, 1] == 0)
    assert measured(pixels, camera.anchors(CORNERS, random)).registration.stretch_margin is None


def test_a_spot_that_may_be_either_of_two_sites_is_named():
    camera, random, pixels = exposure(powers=np.arange(96) == 80, stretch=1.09)
    with pytest.warns(wd.DesignWarning, match="may as well be .* one more anchor"):
        measured(pixels, camera.anchors(["A_0_0", "B_5_0"], random, 1))


def test_a_spot_with_a_side_lobe_is_read_whole_and_named():
    camera, random = Camera(LATTICE.sites, pitch_px=32), np.random.default_rng(0)
    lobe = 0.12 * (np.arange(96) == 16)
    light = camera.spots(FIVE - lobe, 2.5) + camera.spots(lobe, 2.5, 0.7, offsets_px=(5, 4))
    with pytest.warns(wd.DesignWarning, match="A_4_0 do not have the shape of a mode"):
        result = measured(camera.expose(light, random), camera.anchors(CORNERS, random))
    assert abs(result.intensity - FIVE).max() < 0.005


def test_faint_sites_keep_their_light_where_the_camera_cuts_off_at_zero():
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    truth = np.where(np.arange(96) == 16, 0.4, 0.6 / 95)
    pixels = camera.expose_8_bits(camera.spots(truth), random, black_level=0)
    assert abs(measured(pixels, camera.anchors(CORNERS, random)).intensity - truth).max() < 0.01


@pytest.mark.parametrize(("black_level", "noise"), [(0, 0), (3, 0.2)])
def test_faint_sites_keep_their_light_in_eight_quiet_bits(black_level, noise):
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    light = camera.spots(TRUTH, 2)
    pixels = random.normal(black_level + 250 * light / light.max(), noise).round().astype(np.uint8)
    assert abs(measured(pixels, camera.anchors(CORNERS, random)).intensity - TRUTH).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("peak", [12_000, 36_000])
def test_a_raw_colour_mosaic_under_red_light(peak, recwarn):
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    response = np.tile([[0.12, 1], [0.03, 0.12]], np.array(camera.shape) // 2)
    pixels = camera.expose(camera.spots(TRUTH) * response, random, peak, top=16_383)
    result = measured(pixels, camera.anchors(CORNERS, random))
    assert abs(result.intensity - TRUTH).max() < 0.01
    assert result.saturated_sites == (("A_4_0",) if peak > 16_383 else ()) and len(recwarn) == (
        peak > 16_383
    )


@pytest.mark.slow
@pytest.mark.parametrize("colours", [(1,), (1, 0.12, 0.03)])
def test_clipping_shows_after_a_dark_frame_was_subtracted(colours):
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    light = camera.spots(FIVE, profile=fibre_mode)[..., None] * colours
    raw = random.poisson(7000 * light / light.max() + 60).clip(max=4095)
    with pytest.warns(wd.DesignWarning, match="saturated at A_4_0, whose"):
        result = measured(raw - random.normal(60, 3, raw.shape), camera.anchors(CORNERS, random))
    assert abs(result.intensity - FIVE).max() < 0.02


@pytest.mark.parametrize("name", ["jet", "viridis", "inferno", "turbo", "cividis"])
def test_false_colours_are_refused(name):
    pixels = exposure(powers=FIVE, peak=230, top=255)[2]
    with pytest.raises(wd.InputError, match="false colours"):
        wd.Frame.from_array(colormaps[name](pixels, bytes=True))


@pytest.mark.filterwarnings("error")
def test_true_colours_on_a_grey_background_are_accepted():
    camera, random = Camera(LATTICE.sites), np.random.default_rng(0)
    light = camera.spots(FIVE)[..., None] * [1, 0.3, 0.1]
    pixels = random.poisson(450 * light / light.max() + 15).clip(max=255).astype(np.uint8)
    assert wd.Frame.from_array(pixels).saturated.any()
    ramp = np.arange(0, 60_000, 100, dtype=np.uint16).reshape(20, 30)
    assert np.array_equal(wd.Frame.from_array(np.dstack([ramp] * 3)).counts, 3.0 * ramp)


def test_a_negative_is_named():
    camera, random, pixels = exposure()
    with pytest.raises(wd.InputError, match="is a negative"):
        measured(4000 - pixels.clip(max=4000), camera.anchors(CORNERS, random))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "cells"), [("honeycomb", (5, 4)), ("kagome", (3, 4)), ("chain", (12,))]
)
def test_other_lattices_by_anchors_and_by_their_outline(kind, cells):
    lattice = wd.Design(
        lattice={"type": kind, "cells": cells}, array={"length_mm": 1}
    ).make_lattice()
    random = np.random.default_rng(1)
    truth = random.uniform(0.3, 1, len(lattice))
    camera = Camera(lattice.sites, 24, 5, stretch=1.06, places=lattice.positions)
    pixels = camera.expose(camera.spots(truth, 2.5), random)
    for anchors in (None, camera.anchors([lattice.sites[0], lattice.sites[-1]], random)):
        assert abs(measured(pixels, anchors, lattice).intensity - truth / truth.sum()).max() < 0.002


def test_a_named_state_is_compared_and_remembered(tmp_path):
    """Two equal guides at a quarter of their exchange gather (1, −i) in the second."""
    design = wd.Design(
        lattice={"type": "chain", "cells": [2]},
        array={"length_mm": 7.854, "couplings_per_mm": 0.1},
        launch={"states": {"Both": {"A_0": 1, "A_1": "-1j"}}},
    )
    (table := tmp_path / "t.csv").write_text("site,intensity\nA_0,0\nA_1,5\n")
    result = wd.compare_design(design, table, "both", tmp_path / "out")
    assert result.launch == "Both" and result.similarity > 0.999
    (origin,) = read_measurements(tmp_path / "out/measured.csv", design)
    assert origin.launch == "Both"
    with pytest.raises(wd.InputError, match=r"states of \[launch\] are Both"):
        wd.compare_design(design, table, "pair", tmp_path / "out")


@pytest.mark.slow
def test_a_chip_with_output_ports_is_read_at_those_alone(tmp_path):
    design = wd.Design(
        lattice={"type": "chain", "cells": [4]},
        array={"length_mm": 12, "couplings_per_mm": 0.08},
        ports={"inputs": ["A_1"], "outputs": ["A_0", "A_2"]},
        launch={"sites": ["A_1"]},
    )
    rows, columns = np.indices((60, 200))
    left, right = (np.exp(-((rows - 30) ** 2 + (columns - c) ** 2) / 18) for c in (40, 167))
    np.save(tmp_path / "f.npy", np.random.default_rng(0).poisson(3000 * left + 1000 * right + 50))
    anchors = {"A_0": (41, 30), "A_2": (166, 31)}
    result = wd.compare_design(design, tmp_path / "f.npy", "A_1", tmp_path / "o", anchors=anchors)
    expected = [0.75, np.nan, 0.25, np.nan]
    assert result.measurement.intensity == pytest.approx(expected, abs=0.005, nan_ok=True)


def thresholded(powers, seed, background=0.0, profile=gaussian):
    """A frame of 3 × 2 cells whose pixels under 11 % of the peak are zero, and its anchors."""
    random, sites = np.random.default_rng(seed), wd.Lattice(3, 2).sites
    camera = Camera(sites, 24, 3, shape=(150, 190))
    light = camera.spots(powers, 3, sizes=random.uniform(0.95, 1.05, (24, 2)), profile=profile)
    counts = random.poisson(3000 * (light / light.max() + background))
    counts[counts < 0.11 * counts.max()] = 0
    return counts, camera.anchors(["A_0_0", "B_2_0", "D_2_1"], random)


@pytest.mark.parametrize(
    ("background", "profile", "room"),
    [(0, gaussian, 0.01), (0.03, gaussian, 0.01), (0, fibre_mode, 0.015)],
)
def test_a_threshold_is_named_and_allowed_for(background, profile, room):
    lattice, powers = wd.Lattice(3, 2), np.random.default_rng(20).uniform(0, 1, 24) ** 3
    counts, anchors = thresholded(powers, 20, background, profile)
    frame = wd.Frame.from_array(counts)
    with pytest.warns(wd.DesignWarning, match="threshold: pixels under 11% of its peak"):
        found = wd.measure_frame(frame, lattice, wd.register(frame, lattice, anchors))
    visible = found.intensity > 0
    truth = powers / powers[visible].sum()
    # The tip of a faint spot does not tell its size, which is uncertain by 10 % of a share of 0.05.
    error = abs(found.intensity - truth)[visible].max()
    unaware = wd.measure_frame(wd.Frame(frame.counts, frame.saturated), lattice, found.registration)
    assert error < min(room, abs(unaware.intensity - truth)[visible].max())
    # Spots differ in size by up to 10 %, and with it in the power that just shows.
    assert 0.5 < truth[~visible].max() / found.detection_limit < 1.2


@pytest.mark.filterwarnings("ignore:the frame has a threshold")
def test_a_dark_frame_takes_off_the_background_that_a_threshold_hides():
    lattice, powers = wd.Lattice(3, 2), np.random.default_rng(20).uniform(0, 1, 24) ** 3
    counts, anchors = thresholded(powers, 20, 0.04, fibre_mode)
    frame = wd.Frame.from_array(counts)
    dark = wd.Frame.from_array(np.random.default_rng(0).poisson(120, counts.shape))
    placed, errors = wd.register(frame, lattice, anchors), []
    for each in (frame, frame.less(dark)):
        shares = wd.measure_frame(each, lattice, placed).intensity
        errors.append(abs(shares - powers / powers[shares > 0].sum())[shares > 0].max())
    assert errors[1] < min(0.015, errors[0] / 2)


def test_a_threshold_reaches_the_table_and_the_similarity_of_a_flawless_chip(tmp_path):
    design = wd.Design(protocol={"preset": "fermionic-trs", "J": 7}, lattice={"cells": [3, 2]})
    counts, anchors = thresholded(design.simulate_ideal(launches="A_1_0").intensity[0, -1], 21)
    np.save(tmp_path / "a.npy", counts)
    with pytest.warns(wd.DesignWarning, match="threshold"):
        result = wd.compare_design(
            design, tmp_path / "a.npy", "A_1_0", tmp_path, model="ideal", anchors=anchors
        )
    assert result.noise_limit < 0.97 and result.similarity == pytest.approx(
        result.noise_limit, abs=0.02
    )
    assert result.similarity_at_most > 0.995
    (read,) = read_measurements(tmp_path / "measured.csv", design).values()
    assert read.detection_limit == pytest.approx(result.measurement.detection_limit) != 0


def test_hidden_sites_give_the_highest_similarity_that_their_bound_allows():
    """Against a search over the light in the two hidden sites."""
    lattice = wd.Lattice(4, cell=wd.unit_cell("chain"))
    run = wd.simulate_array(wd.WaveguideArray(lattice, 9, 0.1), "A_0")
    measured = wd.Measurement(lattice, np.array([0.8, 0.2, 0, 0]), detection_limit=0.05)
    trials = np.linspace(0, 0.05, 51)
    best = max(
        wd.similarity([0.8, 0.2, a, b], run.intensity[0, -1]) for a in trials for b in trials
    )
    assert wd.compare(measured, run).similarity_at_most == pytest.approx(best, abs=1e-4)


def test_a_black_level_that_is_too_high_counts_as_a_threshold():
    lattice, random = wd.Lattice(3, 2), np.random.default_rng(22)
    camera, powers = Camera(lattice.sites, 24, 3, shape=(150, 190)), random.uniform(0.2, 1, 24)
    light = camera.spots(powers, 3)
    frame = wd.Frame.from_array((random.poisson(3000 * light / light.max()) - 300).clip(min=0))
    placed = wd.register(frame, lattice, camera.anchors(["A_0_0", "B_2_0", "D_2_1"], random))
    with pytest.warns(wd.DesignWarning, match=r"pixels under very roughly \d+% of its peak"):
        found = wd.measure_frame(frame, lattice, placed)
    # The level trades against the spots' tails, so it is found only roughly. Plain sums over the
    # pixels, which is what is left of each spot, must still be bettered twice over.
    left = np.array(
        [(camera.spots(p, 3) / light.max() - 0.1).clip(min=0).sum() for p in np.diag(powers)]
    )
    ours, of_sums = (
        abs(s / s.sum() - powers / powers.sum()).max() for s in (found.intensity, left)
    )
    assert ours < of_sums / 2


def test_zeros_that_are_no_threshold_are_not_taken_for_one():
    random, camera = np.random.default_rng(0), Camera(wd.Lattice(3, 2).sites)
    light = camera.spots(random.uniform(0, 1, 24))
    padded = np.pad(camera.expose(light, random), 60)
    for pixels in (
        padded,
        camera.expose_8_bits(light, random, 0),
        light,
        (200 * light).round() * 16,
    ):
        assert find_spots(wd.Frame.from_array(pixels)).threshold == 0
