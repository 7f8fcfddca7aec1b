"""Camera frames from files. The same counts give the same frame, however they were stored."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError

from ...errors import DesignError, DesignWarning, InputError, located, shown, warn, whole_number
from ...lab.camera.frame import MAX_PIXELS, Frame
from .. import signatures
from ..atomic import FilePath
from ..signatures import SIGNATURE_BYTES, format_of, way_out
from ..text import read_bytes, read_text
from .matrix_files import matlab_frames, matrix_delimiter, numpy_frames, text_frames
from .picture_files import netpbm_frames, picture_frames, tiff_frames
from .stored_frames import Pixels, StoredFrames

MAX_IMAGE_MB = 500
MAX_TEXT_IMAGE_MB = 200
MEAN = "mean"
_DECODERS = {
    signatures.TIFF: tiff_frames,
    signatures.PNG: picture_frames,
    signatures.JPEG: picture_frames,
    signatures.BMP: picture_frames,
    signatures.NETPBM: netpbm_frames,
    signatures.NUMPY: numpy_frames,
}
_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp", ".npy", ".pgm", ".ppm", ".mat")
_WANTED = "a frame as TIFF, PNG, PGM, JPEG, BMP, .npy, .mat or a matrix in text"
# By orientation tag: whether rows and columns swap, and then the steps through each.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def is_image(path: FilePath) -> bool:
    """Whether a file is a camera frame and not a table, by its content or else by its name."""
    found = format_of(read_bytes(path, limit_mb=MAX_IMAGE_MB, first=SIGNATURE_BYTES))
    if found:
        return (
            found == signatures.MATLAB or found in _DECODERS or found.endswith(("image", "video"))
        )
    if Path(path).suffix.lower() in _SUFFIXES:
        return True
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        text = read_text(path, limit_mb=MAX_TEXT_IMAGE_MB, wanted=f"a table, or {_WANTED}")
    return matrix_delimiter(text) is not None


def read_frame(
    path: FilePath, *, frame: int | str | None = None, gamma: float | str | None = None
) -> Frame:
    """Read a camera frame: TIFF, PNG, PGM, JPEG, BMP, `.npy`, `.mat`, or a matrix in text.

    The stored values are the counts, also under a palette or an inverted grey table. Colours are
    summed, and transparency and thumbnails are ignored. An orientation tag is applied.

    Parameters
    ----------
    path : str or path
        The file.
    frame : int or str, optional
        For a stack: "mean", or the number of one frame, counted from 1. Without it a stack is
        refused. For a MATLAB file with several images: a variable's name.
    gamma : float or "srgb", optional
        The curve to undo, if the file holds power^(1/gamma). Without it the counts are taken as
        linear, with a warning if a tag says otherwise. 1 confirms that they are linear.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import numpy as np
    >>> import waveguide_designer as wd
    >>> np.save("stack.npy", np.arange(3)[:, None, None] * np.eye(20))
    >>> float(wd.read_frame("stack.npy", frame="mean").counts.max())
    1.0
    """
    with located(path):
        variable = None
        if isinstance(frame, str) and frame.strip().isdecimal():
            frame = int(frame)
        elif isinstance(frame, str) and frame.strip().casefold() != MEAN:
            variable, frame = frame, None
        with _explaining_damage():
            stored = _stored_frames(path, variable)
        if stored.curve and gamma is None:
            warn(
                f"{path} is tagged with {stored.curve}, but its counts are taken as linear in "
                "power. If the camera applied that curve, give `gamma=`: a number, or srgb. "
                "If it did not, confirm that with a gamma of 1."
            )
        if stored.orientation in _ORIENTATIONS:
            warn(
                f"{path} is turned or mirrored as its orientation tag ({stored.orientation}) asks. "
                "Anchors count in that view. Some viewers, such as ImageJ, ignore the tag."
            )
        if stored.in_colour is not None and frame is None:
            picture = stored.in_colour
            stored = stored._replace(frames=1, decode=lambda _: picture)
        numbers = _chosen(stored.frames, frame)
        return _mean(_frame(stored, n, 1 if gamma is None else gamma) for n in numbers)


def _stored_frames(path: FilePath, variable: str | None) -> StoredFrames:
    """Choose the decoder by the first bytes of the file. `variable` is a name in a MATLAB file."""
    content, suffix = read_bytes(path, limit_mb=MAX_IMAGE_MB), Path(path).suffix.lower()
    found = format_of(content)
    # The oldest MATLAB format has no signature.
    if found == signatures.MATLAB or (suffix == ".mat" and not found and b"\0" in content[:20]):
        return matlab_frames(content, variable)
    if variable is not None:
        raise InputError(f'frame is {shown(variable)}. Use "{MEAN}", or a number from 1.')
    if found in _DECODERS:
        return _DECODERS[found](content)
    if found:
        raise InputError(way_out(found, _WANTED))
    if suffix in _SUFFIXES and b"\0" in content:
        raise UnidentifiedImageError
    return text_frames(read_text(path, limit_mb=MAX_TEXT_IMAGE_MB, wanted=_WANTED))


@contextmanager
def _explaining_damage() -> Iterator[None]:
    """Turn any decoder's failure into an InputError, and silence its own warnings."""
    log = logging.getLogger("tifffile")
    was_disabled, log.disabled = log.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL|tifffile|scipy")
            yield
    except (DesignError, DesignWarning):
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"the image is over the limit of {MAX_PIXELS:,} pixels. Crop it."
        ) from None
    except Exception as error:  # the decoders raise errors of many types for a damaged file
        reason = "unknown format" if isinstance(error, UnidentifiedImageError) else error
        raise InputError(
            f"the image cannot be decoded ({reason}). It may be truncated or damaged, or in a form "
            "that is not known here. Copy it again, or save it as TIFF or PNG."
        ) from None
    finally:
        log.disabled = was_disabled


def _chosen(frames: int, frame: int | str | None) -> range:
    """The frames of a stack to average, counted from 0."""
    if frame is None and frames > 1:
        raise InputError(
            f'the file holds {frames} frames. Average them with `frame="{MEAN}"`, or pick one with '
            f"`frame=`, from 1 to {frames}."
            + " If they are false colours, export the raw counts instead."
            * (frames == 3)
        )
    if frame is None or isinstance(frame, str):
        return range(frames)
    number = whole_number("frame", frame, 1, frames)
    return range(number - 1, number)


def _frame(stored: StoredFrames, number: int, gamma: float | str) -> Frame:
    with _explaining_damage():
        pixels: Pixels = stored.decode(number)
    if stored.orientation in _ORIENTATIONS:
        swapped, down, across = _ORIENTATIONS[stored.orientation]
        pixels = (pixels.swapaxes(0, 1) if swapped else pixels)[::down, ::across]
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    return Frame.from_array(pixels, gamma=gamma, limit=stored.limit)


def _mean(frames: Iterator[Frame]) -> Frame:
    """A pixel that is clipped in one frame spoils the mean too."""
    first = next(frames)
    total, saturated, count = first.counts.astype(float), first.saturated, 1
    threshold = first.threshold
    for frame in frames:
        if frame.counts.shape != total.shape:
            raise InputError("its frames differ in size. Pick one with `frame=`.")
        total, saturated, count = total + frame.counts, saturated | frame.saturated, count + 1
        threshold = max(threshold, frame.threshold)
    return Frame((total / count).astype(np.float32), saturated, first.colours, threshold)
