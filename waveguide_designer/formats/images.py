"""Camera frames: TIFF, PNG, JPEG, BMP and .npy."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from ..errors import InputError, located
from ..experiment.frame import MAX_PIXELS, Frame, refuse_oversized
from .atomic import FilePath
from .text import read_bytes

MAX_IMAGE_MB = 500
_NPY, _TIFF = b"\x93NUMPY", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"BM")
_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp", ".npy")


def is_image(path: FilePath) -> bool:
    """Whether a file is a camera frame, by its content or else by its name."""
    start = read_bytes(path, limit_mb=MAX_IMAGE_MB, first=8)
    return start.startswith((_NPY, *_TIFF, *_PICTURES)) or Path(path).suffix.lower() in _SUFFIXES


def read_frame(path: FilePath) -> Frame:
    """Read a grey or colour image of 8 or 16 bits, or an array. Colour channels are summed."""
    with located(path):
        content = read_bytes(path, limit_mb=MAX_IMAGE_MB)
        try:
            with warnings.catch_warnings(action="ignore"):
                if content.startswith(_NPY):
                    pixels = _array(path)
                else:
                    pixels = _tiff(content) if content.startswith(_TIFF) else _picture(content)
        except InputError:
            raise
        except Image.DecompressionBombError:
            raise InputError(
                f"the image is over the limit of {MAX_PIXELS:,} pixels. Crop it."
            ) from None
        except Exception as error:  # the decoders raise errors of many types for a damaged file
            reason = "unknown format" if isinstance(error, UnidentifiedImageError) else error
            raise InputError(
                f"the image is truncated or damaged ({reason}). "
                "Copy it again, or save it as TIFF or PNG."
            ) from None
        return Frame.from_array(pixels)


def _array(path: FilePath) -> NDArray[Any]:
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)).squeeze()


def _refuse_stack(frames: int) -> None:
    if frames > 1:
        raise InputError(f"the file holds {frames} frames. Save the one to compare, or their mean.")


def _tiff(content: bytes) -> NDArray[Any]:
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        refuse_oversized(page.imagelength, page.imagewidth)
        _refuse_stack(sum(other.shape == page.shape for other in file.pages))
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > len(content):
            raise EOFError("its pixels end early")
        if page.photometric not in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB):
            return _picture(content)
        try:
            pixels = page.asarray()
        except (ValueError, ImportError):  # a compression that only Pillow brings along
            return _picture(content)
        return np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels


def _picture(content: bytes) -> NDArray[Any]:
    image = Image.open(io.BytesIO(content), formats=["PNG", "JPEG", "BMP", "TIFF"])
    refuse_oversized(image.height, image.width)
    _refuse_stack(getattr(image, "n_frames", 1) if image.format == "PNG" else 1)
    if image.format == "PNG" and image.tile[0][3] in ("RGB;16B", "RGBA;16B"):
        # Pillow keeps one byte of each 16-bit colour. Told the other order, it keeps the other.
        low = Image.open(io.BytesIO(content))
        low.tile = [tile._replace(args=f"{image.mode};16L") for tile in low.tile]
        return np.asarray(np.asarray(image, dtype=np.uint16) * 256 + np.asarray(low))
    upright = ImageOps.exif_transpose(image)
    return np.asarray(
        upright.convert("RGB") if upright.mode in ("P", "PA", "1", "CMYK", "YCbCr") else upright
    )
