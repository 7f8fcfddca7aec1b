"""Camera frames in TIFF, PNG, JPEG, BMP and PGM files, as the counts that were stored."""

import io
import math
import re
import struct

import imagecodecs
import numpy as np
import tifffile
from PIL import ExifTags, Image
from tifffile import PHOTOMETRIC

from ...errors import warn
from .stored_frames import (
    Pixels,
    StoredFrames,
    behind_palette,
    layered,
    profile_curve,
    refuse_oversized_stack,
)

_ALPHAS = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)
_PRINTERS_COLOURS = (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB, PHOTOMETRIC.YCBCR)
# The value of Exif's ColorSpace tag for sRGB, and where a PNG file states its bits per sample.
_EXIF_SRGB, _PNG_DEPTH_BYTE = 1, 24
# The lowest spatial frequencies of a JPEG block. If they are quantised, faint spots are lost.
_COARSEST_JPEG_TERMS = 4
_NETPBM_HEADER = re.compile(rb"\s*P([2356])" + rb"(?:\s|#[^\r\n]*+)++(\d{1,9})" * 3 + rb"\s")


def tiff_frames(content: bytes) -> StoredFrames:
    """All frames of the largest size. Smaller ones are thumbnails."""
    file = tifffile.TiffFile(io.BytesIO(content))
    # A raw camera file starts with a thumbnail, and holds the frame one level below.
    pages = [page.aspage() for top in file.pages for page in (top, *(top.pages or ()))]
    pages = [page for page in pages if not page.is_mask]
    first = max(pages, key=lambda page: page.imagelength * page.imagewidth)
    size = first.imagelength, first.imagewidth
    others = [page for page in pages if (page.imagelength, page.imagewidth) != size]
    if any(not p.is_reduced and 2 * p.imagewidth > first.imagewidth for p in others):
        warn(f"the file holds images of several sizes. Those of {size[::-1]} pixels are read.")
    pages = [page for page in pages if (page.imagelength, page.imagewidth) == size]
    for page in pages:
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > len(content):
            raise EOFError("its pixels end early")
    is_colour = first.photometric in (PHOTOMETRIC.RGB, *_PRINTERS_COLOURS)
    # Grey samples side by side are frames, unless they are transparency.
    samples = (
        1 if is_colour else first.samplesperpixel - sum(s in _ALPHAS for s in first.extrasamples)
    )
    in_page = first.imagedepth * samples
    # A long stack may describe its first frame only, and let the others follow.
    unlisted = len(pages) == 1 and file.series[0].is_truncated
    count = file.series[0].size // first.size if unlisted else len(pages) * in_page
    refuse_oversized_stack(max(count, first.samplesperpixel), *size)
    if first.is_tiled:
        refuse_oversized_stack(first.tiledepth, first.tilelength, first.tilewidth)

    def decode(number: int) -> Pixels:
        if unlisted:
            return np.asarray(file.series[0].asarray().reshape(count, *first.shape)[number])
        page = pages[number // in_page]
        is_jpeg = page.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG)
        if page.photometric in _PRINTERS_COLOURS and not (is_jpeg and page.samplesperpixel == 3):
            return _through_pillow(content, page.index)
        planes, *shape = page.shaped
        by_sample = np.moveaxis(page.asarray().reshape(planes, *shape), 0, -2)
        depth, sample = divmod(number % in_page, samples)
        pixels = by_sample.reshape(*shape[:3], -1)[depth]
        if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
            table = page.colormap.T
            return behind_palette(pixels[..., 0], table >> 8 if table.max() > 255 else table)
        return np.asarray(pixels[..., :3] if is_colour else pixels[..., sample])

    tags, exif = first.tags, first.tags.valueof("ExifTag") or {}
    curve = profile_curve(tags.valueof("InterColorProfile")) or _exif_curve(exif)
    if "TransferFunction" in tags:
        curve = "a transfer function"
    limit = 2**first.bitspersample - 1 if first.dtype and first.dtype.kind == "u" else None
    stored = StoredFrames(count, decode)
    # tifffile itself saves an array of three or four frames as the planes of a colour picture.
    if count == 1 and first.photometric == PHOTOMETRIC.RGB and first.shaped[0] > 1:
        stored = layered(np.moveaxis(first.asarray(), 0, -1))
    return stored._replace(
        orientation=int(tags.valueof("Orientation", 1)), limit=limit, curve=curve
    )


def _through_pillow(content: bytes, page: int) -> Pixels:
    """A TIFF page in printers' colours, such as CMYK, converted to RGB."""
    image = Image.open(io.BytesIO(content), formats=["TIFF"])
    image.seek(page)
    # Pillow would turn the image by its tag, which is done later for all formats alike.
    image.getexif().pop(ExifTags.Base.Orientation, None)
    return np.asarray(image.convert("RGB"))


def _exif_curve(tags: dict[str, object]) -> str:
    """What to call the tone curve that Exif tags state, or "" if they state none."""
    gamma = tags.get("Gamma", 1)
    if isinstance(gamma, tuple):
        gamma = gamma[0] / gamma[1]
    if gamma != 1:
        return f"a gamma of {float(str(gamma)):g}"
    return "the sRGB curve" if tags.get("ColorSpace") == _EXIF_SRGB and "Gamma" not in tags else ""


def picture_frames(content: bytes) -> StoredFrames:
    """The frames of a PNG, JPEG or BMP file."""
    if deep_jpeg := _deep_jpeg(content):
        return deep_jpeg
    image = Image.open(io.BytesIO(content), formats=["PNG", "JPEG", "BMP"])
    is_png = image.format == "PNG"
    # The further pictures of a JPEG file are previews.
    count = getattr(image, "n_frames", 1) if is_png else 1
    refuse_oversized_stack(count, image.height, image.width)

    def decode(number: int) -> Pixels:
        image.seek(number)
        if image.mode in ("P", "PA"):
            palette = np.reshape(image.getpalette("RGB") or [], (-1, 3))
            return behind_palette(np.asarray(image.getchannel(0)), palette)
        if is_png and content[_PNG_DEPTH_BYTE] == 16:
            # Pillow keeps only 8 bits of each colour.
            deep = imagecodecs.apng_decode(content, number) if count > 1 else None
            return np.asarray(imagecodecs.png_decode(content) if deep is None else deep)
        return np.asarray(image.convert("RGB") if image.mode in ("CMYK", "YCbCr") else image)

    if max(getattr(image, "quantization", {}).get(0, [1])[:_COARSEST_JPEG_TERMS]) > 1:
        warn(
            "JPEG compression wipes out faint spots, so bright ones read too high. Use PNG or TIFF."
        )
    exif, info = image.getexif(), image.info
    named = {ExifTags.TAGS.get(tag, ""): v for tag, v in exif.get_ifd(ExifTags.IFD.Exif).items()}
    curve = profile_curve(info.get("icc_profile")) or _exif_curve(named)
    if "srgb" in info:
        curve = "the sRGB curve"
    elif not math.isclose(info.get("gamma") or 1, 1, rel_tol=0.01):
        curve = f"a gamma of {1 / info['gamma']:.2g}"
    return StoredFrames(count, decode, exif.get(ExifTags.Base.Orientation, 1), curve=curve)


def _deep_jpeg(content: bytes) -> StoredFrames | None:
    """A JPEG file of over 8 bits, which Pillow does not open."""
    position = 2
    while content.startswith(b"\xff\xd8") and content[position] == 0xFF:
        marker, length = struct.unpack_from(">BH", content, position + 1)
        # These markers start a frame, and are followed by its depth and size.
        if 0xC0 <= marker <= 0xC3:
            bits, rows, columns = struct.unpack_from(">BHH", content, position + 4)
            if bits == 8:
                break
            refuse_oversized_stack(1, rows, columns)
            if b"\xff\xd9" not in content[position:]:
                raise EOFError("its pixels end early")
            return StoredFrames(1, lambda _: imagecodecs.jpeg_decode(content), limit=2**bits - 1)
        position += 2 + length
    return None


def netpbm_frames(content: bytes) -> StoredFrames:
    """The frames of a PGM or PPM file, not scaled to its highest value as viewers do."""
    frames: list[Pixels] = []
    position, limit = 0, 0
    while header := _NETPBM_HEADER.match(content, position):
        form, columns, rows, limit = map(int, header.groups())
        shape, position = (rows, columns, 3 if form in (3, 6) else 1), header.end()
        refuse_oversized_stack(len(frames) + 1, max(rows, 1000), max(columns, 1))
        if form in (5, 6):
            kind = ">u2" if limit > 255 else "u1"
            values = np.frombuffer(content, kind, math.prod(shape), position)
            position += values.nbytes
        else:
            end = content.find(b"P", position) % (len(content) + 1)
            values = np.fromstring(re.sub(rb"#.*", b"", content[position:end]), np.uint16, sep=" ")
            position = end
        frames.append(values.reshape(shape))
    if not frames or content[position:].strip():
        raise ValueError("its header does not fit its pixels")
    return StoredFrames(len(frames), frames.__getitem__, limit=limit)
