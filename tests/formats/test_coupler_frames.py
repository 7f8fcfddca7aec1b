"""A calibration table with camera frames, and with readings from both inputs."""

import numpy as np
import pytest
from independent.camera import Camera, fibre_mode

import waveguide_designer as wd

# The angle and the true cross fraction. A fraction of 0 or 1 leaves a lone spot.
COUPLERS = [(0, 0.3), (0, 0), (45, 0.8), (90, 0.55), (90, 1), (0, 0.02)]


def table_with_frames(folder, turn_deg=2, anchored=(), jitter_px=2):
    random, lines = np.random.default_rng(0), ["gap_um,length_mm,angle_deg,file,file_b,anchors"]
    for n, (angle, cross) in enumerate(COUPLERS):
        places = [(0, 0), (np.cos(np.radians(angle)), np.sin(np.radians(angle)))]
        camera = Camera("ab", 40, turn_deg, shape=(130, 150), places=places)
        camera.centre = camera.centre + random.uniform(-jitter_px, jitter_px, 2)
        for lit, powers in (("a", [1 - cross, cross]), ("b", [cross, 1 - cross])):
            light = camera.spots(powers, 3.5, profile=fibre_mode)
            np.save(folder / f"{n}{lit}.npy", camera.expose(light, random, hot_pixels=2))
        anchors = " ".join(
            f"c{n}_{s}={x:.0f},{y:.0f}" for s, (x, y) in camera.anchors("ab", random).items()
        )
        lines.append(
            f'10,{n},{angle},{n}a.npy,{f"{n}b.npy" * (n < 3)},"{anchors * (n in anchored)}"'
        )
    (folder / "c.csv").write_text("\n".join(lines))
    return folder / "c.csv"


def assert_true_fractions(data):
    truth = [cross for _, cross in COUPLERS]
    assert data.cross_fraction == pytest.approx(truth, abs=0.005)
    assert data.cross_fraction_b == pytest.approx(truth[:3] + [np.nan] * 3, abs=0.005, nan_ok=True)


def test_frames_give_the_cross_fractions_and_say_which_view_they_assume(tmp_path):
    with pytest.warns(wd.DesignWarning, match="x to the right and y up"):
        assert_true_fractions(wd.read_calibration_table(table_with_frames(tmp_path)))


@pytest.mark.filterwarnings("error")
def test_a_camera_that_turns_the_image_needs_anchors_at_each_angle(tmp_path):
    assert_true_fractions(wd.read_calibration_table(table_with_frames(tmp_path, 180, (0, 2, 3))))
    with pytest.raises(wd.InputError, match="also at 45°"):
        wd.read_calibration_table(table_with_frames(tmp_path, 180, (0, 3)))


def test_a_lone_spot_among_shifted_frames_is_not_guessed(tmp_path):
    with pytest.raises(wd.InputError, match=r"row 3: .*1a\.npy: it shows one spot"):
        wd.read_calibration_table(table_with_frames(tmp_path, anchored=[0], jitter_px=22))


def test_powers_from_both_inputs(tmp_path):
    header = "gap_um;length_mm;bar power (mW);cross power (mW);bar power b (µW);cross power b (mW)"
    (table := tmp_path / "c.csv").write_text(f"{header}\n10;1;3;1;600;0,4\n10;2;1;1;;")
    data = wd.read_calibration_table(table)
    assert data.cross_fraction.tolist() == [0.25, 0.5]
    assert data.cross_fraction_b == pytest.approx([0.4, np.nan], nan_ok=True)
    table.write_text(f"{header}\n10;1;3;1;600;")
    with pytest.raises(wd.InputError, match="row 2, column cross_power_b: the value is missing"):
        wd.read_calibration_table(table)
