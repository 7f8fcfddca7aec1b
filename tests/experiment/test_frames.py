import struct
import zlib

import numpy as np
import pytest
import tifffile
from cases import small_layout
from independent.camera import Camera
from PIL import Image

import waveguide_designer as wd

LATTICE = wd.Lattice(6, 4)
TRUTH = wd.simulate_ideal(wd.preset("fermionic-trs"), LATTICE, "A_2_0").intensity[0, -1]
CORNERS = ["A_0_0", "D_5_3", "B_5_0"]


def measured(pixels, anchors, lattice=LATTICE, **options):
    frame = wd.Frame.from_array(pixels)
    return wd.measure_frame(frame, lattice, wd.register(frame, lattice, anchors, **options))


def exposure(seed=0, powers=TRUTH, width_px=3.0, peak=3000, top=65535, **view):
    camera, random = Camera(LATTICE.sites, **view), np.random.default_rng(seed)
    return camera, random, camera.expose(camera.spots(powers, width_px), random, peak, top)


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


def png_bytes(width, height, depth, colour, rows):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", data) + chunk(b"IEND", b"")
    )


GREY = np.random.default_rng(0).integers(0, 4000, (20, 30)).astype(np.uint16)
BYTES = (GREY // 20).astype(np.uint8)
SAVERS = {
    "16.tif": (lambda path: tifffile.imwrite(path, GREY, byteorder=">"), GREY),
    "lzw.tiff": (lambda path: Image.fromarray(GREY).save(path, compression="tiff_lzw"), GREY),
    "planes.tif": (
        lambda path: tifffile.imwrite(
            path, np.array([GREY] * 3), photometric="rgb", planarconfig="separate"
        ),
        3 * GREY,
    ),
    "16.png": (lambda path: Image.fromarray(GREY).save(path), GREY),
    "48.png": (
        lambda path: path.write_bytes(
            png_bytes(30, 20, 16, 2, np.dstack([GREY] * 3).astype(">u2"))
        ),
        3 * GREY,
    ),
    "alpha.png": (lambda path: Image.fromarray(BYTES).convert("RGBA").save(path), 3.0 * BYTES),
    "8.BMP": (lambda path: Image.fromarray(BYTES).save(path), BYTES),
    "8.jpg": (lambda path: Image.fromarray(BYTES).save(path, quality=100), BYTES),
    "float.npy": (lambda path: np.save(path, GREY / 2), GREY / 2),
}


@pytest.mark.parametrize("name", SAVERS)
def test_image_formats_and_their_truncation(name, tmp_path):
    save, expected = SAVERS[name]
    save(path := tmp_path / name)
    assert abs(wd.read_frame(path).counts - expected).max() <= (2 if name.endswith("jpg") else 0)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(wd.InputError, match="truncated or damaged"):
        wd.read_frame(path)


@pytest.mark.parametrize("side", [9000, 90_000])
def test_an_oversized_image_is_refused_from_its_header(side, tmp_path):
    (tmp_path / "huge.png").write_bytes(png_bytes(side, side, 8, 0, []))
    with pytest.raises(wd.InputError, match="limit of 50,000,000"):
        wd.read_frame(tmp_path / "huge.png")
