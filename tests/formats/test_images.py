import struct
import sys
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from matplotlib import colormaps
from PIL import Image, ImageOps, PngImagePlugin
from scipy.io import savemat

import waveguide_designer as wd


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


def packed_tiff(counts, bits):
    rows = np.packbits((counts[..., None] >> np.arange(bits)[::-1] & 1).reshape(len(counts), -1), 1)
    tags = {256: 30, 257: 20, 258: bits, 259: 1, 262: 1, 273: 122, 277: 1, 278: 20, 279: rows.size}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    return b"II*\0" + struct.pack("<IH", 8, len(tags)) + entries + bytes(4) + rows.tobytes()


def save_pages(path, pages):
    with tifffile.TiffWriter(path) as file:
        for page in pages:
            file.write(page)


def save_with_palette(path):
    image = Image.fromarray(BYTES)
    image.putpalette(colormaps["jet"](np.arange(256), bytes=True)[:, :3].tobytes())
    image.save(path)


def save_as_matlab_hdf5(path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["image"] = GREY.T
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])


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
    **{
        f"{name}.tif": (lambda path, o=options: tifffile.imwrite(path, GREY, **o), GREY)
        for name, options in {
            "zstd": {"compression": "zstd", "predictor": True},
            "packbits": {"compression": "packbits"},
            "jpeg2000": {"compression": "jpeg2000", "compressionargs": {"reversible": True}},
            "tiles": {"tile": (16, 16), "bigtiff": True, "compression": "zlib"},
            "inverted": {"photometric": "miniswhite"},
        }.items()
    },
    "packed-12.tif": (lambda path: path.write_bytes(packed_tiff(GREY, 12)), GREY),
    "packed-14.tif": (lambda path: path.write_bytes(packed_tiff(GREY, 14)), GREY),
    "signed.tif": (lambda path: tifffile.imwrite(path, GREY.astype("i4") - 99), GREY - 99.0),
    "lzw-colour.tif": (
        lambda path: tifffile.imwrite(path, np.dstack([GREY] * 3), compression="lzw"),
        3 * GREY,
    ),
    "alpha.tif": (
        lambda path: tifffile.imwrite(
            path, np.dstack([GREY, ~GREY]), photometric="minisblack", extrasamples=["unassalpha"]
        ),
        GREY,
    ),
    "thumbnail.tif": (lambda path: save_pages(path, [GREY[:8, :9], GREY]), GREY),
    **{f"palette.{kind}": (save_with_palette, BYTES) for kind in ("tif", "png", "bmp")},
    "shrunk.png": (lambda path: Image.fromarray(BYTES).quantize(256).save(path), BYTES),
    "grey-alpha-16.png": (
        lambda path: path.write_bytes(
            png_bytes(30, 20, 16, 4, np.dstack([GREY, ~GREY]).astype(">u2"))
        ),
        GREY,
    ),
    "12.jpg": (
        lambda path: path.write_bytes(
            imagecodecs.jpeg8_encode(GREY, lossless=True, bitspersample=12)
        ),
        GREY,
    ),
    "12.pgm": (
        lambda path: path.write_bytes(
            b"P5\n# camera\n30 20\n4095\n" + GREY.astype(">u2").tobytes()
        ),
        GREY,
    ),
    "text.pgm": (
        lambda path: np.savetxt(path, GREY, "%d", header="P2 30 20 4095", comments=""),
        GREY,
    ),
    "5.mat": (
        lambda path: savemat(path, {"exposure": 0.1, "image": GREY}, do_compression=True),
        GREY,
    ),
    "4.mat": (lambda path: savemat(path, {"image": GREY}, format="4"), GREY),
    "7.3.mat": (save_as_matlab_hdf5, GREY),
    "columns.npy": (lambda path: np.save(path, np.asfortranarray(GREY.astype(">u2"))), GREY),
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


def as_text(delimiter, form="%d", counts=GREY):
    return "".join(delimiter.join(form % value for value in row) + "\n" for row in counts)


@pytest.mark.parametrize(
    "text",
    [
        as_text(","),
        as_text(" ", "%12.6e"),
        as_text(";", "%.2f").replace(".", ","),
        as_text("\t").replace("\n", "\t\r\n\r\n"),
        as_text(",").replace("\n", "\n\n", 1),
        "Beam profile\nExposure,0.1\n30,20\n\n" + as_text(",") + "End of data\n",
        "," + as_text(",", counts=[range(30)]) + as_text(",", counts=np.c_[np.arange(20), GREY]),
    ],
    ids=["commas", "spaces", "decimal commas", "tabs", "empty line", "heading", "numbered"],
)
def test_a_matrix_in_text(text, tmp_path):
    (tmp_path / "frame.txt").write_text(text, newline="")
    assert np.array_equal(wd.read_frame(tmp_path / "frame.txt").counts, GREY)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_text(",")[:-40].encode(), "row 20 has 2. values"),
        (as_text(",").replace(f",{GREY[3, 3]},", ",NaN,").encode(), "row 4.*'NaN'"),
        (as_text(",").replace(str(GREY[0, 0]), "#DIV/0!", 1).encode(), "row 1.*'#DIV/0!'"),
        (b"site,intensity\nA_0_0,1\n", "no matrix of counts"),
        (b"GIF89a\0\0", "this is a GIF image"),
    ],
    ids=["short", "NaN", "error", "table", "GIF"],
)
def test_what_is_no_frame_is_named(content, message, tmp_path):
    (tmp_path / "frame").write_bytes(content)
    with pytest.raises(wd.InputError, match=message):
        wd.read_frame(tmp_path / "frame")


STACK = np.array([GREY + 10 * n for n in range(5)])
STACKS = {
    "pages.tif": lambda path: save_pages(path, STACK),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
    "volume.tif": lambda path: tifffile.imwrite(path, STACK, volumetric=True),
    "samples.tif": lambda path: tifffile.imwrite(
        path, STACK, photometric="minisblack", planarconfig="separate"
    ),
    "first.npy": lambda path: np.save(path, STACK),
    "last.npy": lambda path: np.save(path, np.moveaxis(STACK, 0, -1)),
    "last.mat": lambda path: savemat(path, {"images": np.moveaxis(STACK, 0, -1)}),
    "animated.png": lambda path: path.write_bytes(imagecodecs.apng_encode(STACK)),
    "several.pgm": lambda path: path.write_bytes(
        b"".join(b"P5 30 20 4095\n" + frame.astype(">u2").tobytes() for frame in STACK)
    ),
    "blocks.txt": lambda path: path.write_text("\n".join(as_text(" ", counts=f) for f in STACK)),
}


@pytest.mark.parametrize("name", STACKS)
def test_a_stack_is_averaged_or_picked_from_on_request(name, tmp_path):
    STACKS[name](path := tmp_path / name)
    with pytest.raises(wd.InputError, match="holds 5 frames"):
        wd.read_frame(path)
    assert np.array_equal(wd.read_frame(path, frame="mean").counts, GREY + 20)
    assert np.array_equal(wd.read_frame(path, frame=2).counts, GREY + 10)
    with pytest.raises(wd.InputError, match="from 1 to 5"):
        wd.read_frame(path, frame=6)


def test_one_of_several_matlab_variables_must_be_named(tmp_path):
    savemat(tmp_path / "a.mat", {"dark": 0 * GREY, "lit": GREY})
    with pytest.raises(wd.InputError, match="dark, lit may each be the image"):
        wd.read_frame(tmp_path / "a.mat")
    assert np.array_equal(wd.read_frame(tmp_path / "a.mat", frame="lit").counts, GREY)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_an_orientation_tag_is_applied_in_every_format(orientation, tmp_path):
    image = Image.fromarray(BYTES)
    image.getexif()[274] = orientation
    image.save(tmp_path / "a.png", exif=image.getexif())
    tag = (274, "H", 1, orientation, True)
    tifffile.imwrite(tmp_path / "a.tif", BYTES, extratags=[tag], compression="lzw")
    for name in ("a.png", "a.tif"):
        with pytest.warns(wd.DesignWarning, match="orientation tag"):
            assert np.array_equal(
                wd.read_frame(tmp_path / name).counts, ImageOps.exif_transpose(image)
            )


@pytest.mark.parametrize(
    ("chunk", "content", "gamma", "middle"),
    [(b"gAMA", struct.pack(">I", 45455), 2.2, 0.2195), (b"sRGB", b"\0", "sRGB", 0.2159)],
)
def test_a_gamma_tag_is_named_and_can_be_undone(chunk, content, gamma, middle, tmp_path, recwarn):
    tags = PngImagePlugin.PngInfo()
    tags.add(chunk, content)
    Image.fromarray(np.full((9, 9), 128, np.uint8)).save(path := tmp_path / "a.png", pnginfo=tags)
    assert wd.read_frame(path, gamma=gamma).counts[0, 0] / 255 == pytest.approx(middle, abs=1e-4)
    assert wd.read_frame(path, gamma=1).counts[0, 0] == 128 and not recwarn
    with pytest.warns(wd.DesignWarning, match="tagged with (a gamma of 2.2|the sRGB curve)"):
        wd.read_frame(path)


def test_a_packed_matlab_matrix_is_refused_before_it_is_unpacked(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("image", (90_000, 90_000), "f8", compression="gzip")
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    with pytest.raises(wd.InputError, match="limit of 50,000,000"):
        wd.read_frame(path)


def test_a_matlab_73_file_without_h5py_says_what_to_do(tmp_path, monkeypatch):
    (path := tmp_path / "a.mat").write_bytes(
        b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n"
    )
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(wd.InputError, match=r"pip install h5py.*-v7"):
        wd.read_frame(path)


def test_lossy_compression_is_named(tmp_path):
    Image.fromarray(BYTES).save(tmp_path / "a.jpg", quality=90)
    with pytest.warns(wd.DesignWarning, match="JPEG compression wipes out faint spots"):
        wd.read_frame(tmp_path / "a.jpg")
