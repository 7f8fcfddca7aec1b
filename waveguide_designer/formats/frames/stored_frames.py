"""What the decoders of camera files have in common."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...errors import InputError
from ...lab.camera.frame import refuse_oversized

MAX_STACK_PIXELS = 500_000_000
# Three layers are colours of one picture if their second singular value is under this share.
_OTHER_HUES = 0.03
# Neighbouring entries of a colour map differ by less than this, out of 255.
_SMOOTH_PALETTE_STEP = 16
Pixels = NDArray[Any]


class StoredFrames(NamedTuple):
    """The frames of a file, each of which `decode` gives as [row, column] or with channels last.

    `orientation` is the TIFF and Exif number, `limit` the highest count that the format holds, and
    `curve` names a tag which says that the counts are not linear. `in_colour` is the one picture
    that the frames make if they may be its three colours.
    """

    frames: int
    decode: Callable[[int], Pixels]
    orientation: int = 1
    limit: float | None = None
    curve: str = ""
    in_colour: Pixels | None = None


def layered(layers: Pixels) -> StoredFrames:
    """An array of [row, column, layer], whose layers may be frames, colours or transparency."""
    if layers.shape[2] in (2, 4) and layers[..., -1].min() == layers[..., -1].max():
        layers = layers[..., :-1]
    is_coloured = layers.shape[2] == 3 and _has_one_hue(layers)
    return StoredFrames(
        layers.shape[2], lambda n: layers[..., n], in_colour=layers if is_coloured else None
    )


def _has_one_hue(layers: Pixels) -> bool:
    """Whether three layers show one pattern at three strengths, as the colours of a laser do.

    Three frames may do so too. Their sum is then as good as any one of them.
    """
    light = ndimage.uniform_filter(layers.astype(np.float32), (5, 5, 1))
    light -= np.median(light[::3, ::3], axis=(0, 1))
    is_clipped = ndimage.maximum_filter((layers == layers.max()).any(axis=2), 5)
    total = light.sum(axis=2) * ~is_clipped
    lit = light[total > 0.2 * total.max()]
    if len(lit) < 3 or not np.isfinite(lit).all():
        return True
    strongest, second, _ = np.linalg.svd(lit, compute_uv=False)
    return bool(second < _OTHER_HUES * strongest)


def refuse_oversized_stack(frames: int, rows: int, columns: int) -> None:
    refuse_oversized(rows, columns)
    if frames * rows * columns > MAX_STACK_PIXELS:
        raise InputError(
            f"the file holds {frames} frames of {columns} × {rows} pixels, over the limit of "
            f"{MAX_STACK_PIXELS:,} pixels in all. Save fewer, or their mean."
        )


def behind_palette(indices: Pixels, palette: Pixels) -> Pixels:
    """The counts of an image whose pixels pick rows (red, green, blue) of 0 to 255 in `palette`.

    A camera's palette only colours the counts for display, so the indices are the counts. But a
    program that optimises a file renumbers the shades that occur. Then the shades are the counts.
    """
    used = np.flatnonzero(np.bincount(indices.ravel()))
    if used[-1] >= len(palette):
        return indices
    shades = palette[used].astype(int)
    steps, is_grey = np.diff(shades, axis=0), bool((shades == shades[:, :1]).all())
    is_all_in_use = (
        used[-1] + 1 == len(used) < 256 and len(np.unique(palette[len(used) :], axis=0)) < 2
    )
    if is_grey:
        is_shuffled = steps.min(initial=0) < 0 < steps.max(initial=0)
    else:
        is_shuffled = (
            len(used) > 1
            and np.median(abs(steps).max(axis=1) / np.diff(used)) > _SMOOTH_PALETTE_STEP
        )
    if is_all_in_use or is_shuffled:
        return np.asarray((palette[:, 0] if is_grey else palette).astype(np.uint8)[indices])
    return indices


def profile_curve(profile: bytes | None) -> str:
    """What to call an ICC profile, unless its tone curve is a straight line."""
    # The ICC encodings of no curve, of a gamma of 1, and of a parametric gamma of 1.
    straight = (b"curv" + bytes(8), b"curv" + bytes(7) + b"\1\1\0", b"para" + bytes(9) + b"\1\0\0")
    return "" if not profile or any(mark in profile for mark in straight) else "a colour profile"
