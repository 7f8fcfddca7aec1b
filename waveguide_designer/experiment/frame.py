"""A camera frame, cleaned of background and hot pixels, and the spots in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..arrays import Bools, Complexes, Floats
from ..errors import InputError

MAX_PIXELS = 50_000_000
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], dtype=bool)
_SIGNIFICANT = 7
_FAINTEST_SPOT = 0.003


@dataclass(frozen=True, eq=False)
class Frame:
    """Counts indexed [row, column] from the top left, and the pixels at the camera's limit."""

    counts: Floats
    saturated: Bools

    @classmethod
    def from_array(cls, pixels: ArrayLike) -> "Frame":
        """A frame from a grey image, or a colour one with its channels last."""
        image = np.asarray(pixels)
        coloured = image.ndim == 3 and image.shape[2] <= 4
        if (
            not (image.ndim == 2 or coloured)
            or image.dtype.kind not in "fiu"
            or min(image.shape[:2]) < 8
        ):
            raise InputError(
                f"an array of shape {image.shape} and type {image.dtype} is no camera frame. "
                "Give one grey or colour image of real numbers."
            )
        refuse_oversized(*image.shape[:2])
        # A second or fourth channel is transparency.
        channels = image[..., : 3 if image.shape[2] > 2 else 1] if coloured else image[..., None]
        if not np.isfinite(channels).all():
            raise InputError("the image holds NaN or infinity. Replace those pixels.")
        brightest = channels.max()
        at_top = (channels == brightest).any(axis=2)
        # Cameras of 8 to 16 bits clip at a run of ones, which may be shifted to the high bits.
        is_limit = brightest >= 255 and brightest % 1 == 0 and "01" not in f"{int(brightest):b}"
        clipped = (is_limit and f"{int(brightest):b}".count("1") >= 8) or at_top.sum() >= 12
        return cls(channels.sum(axis=2, dtype=np.float32), at_top & bool(clipped))

    def less(self, dark: "Frame") -> "Frame":
        """This frame with a dark frame subtracted."""
        if dark.counts.shape != self.counts.shape:
            raise InputError(
                f"the dark frame has {dark.counts.shape[::-1]} pixels, but the image "
                f"{self.counts.shape[::-1]}. Take both with the same camera settings."
            )
        return Frame(self.counts - dark.counts, self.saturated)


def refuse_oversized(rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"the image has {columns} × {rows} pixels, over the limit of {MAX_PIXELS:,}. Crop it."
        )


def smooth_basis(columns: Floats, rows: Floats) -> Floats:
    """The six quadratic terms that a background is made of, along the last axis."""
    return np.stack(
        np.broadcast_arrays(1.0, columns, rows, columns**2, columns * rows, rows**2), -1
    )


def _spread(values: Floats) -> float:
    """A standard deviation that the spots do not inflate."""
    low, high = np.percentile(values, [16, 84])
    return float(high - low) / 2


@dataclass(frozen=True, eq=False)
class Spots:
    """A cleaned frame, and its spots as column + i·row, brightest first."""

    signal: Floats
    saturated: Bools
    centres: Complexes
    heights: Floats
    width_px: float


def find_spots(frame: Frame) -> Spots:
    """Clean a frame and locate its spots. A frame with none is refused."""
    signal = frame.counts - _background(frame.counts)
    floor = 1e-6 * float(abs(frame.counts).max())
    noise = max(_spread(signal[::3, ::3]), float(np.median(abs(np.diff(signal[::7])))), floor)
    # No optical spot falls by a factor of three from one pixel to its third brightest neighbour,
    # nor by a factor of two where it is clipped.
    around = ndimage.rank_filter(signal, -3, footprint=_NEIGHBOURS, mode="mirror")
    hot = signal > (3 - frame.saturated) * np.maximum(around, 0) + 5 * noise
    signal[hot] = ndimage.median_filter(signal, 3)[hot] if hot.any() else 0

    smoothed = ndimage.gaussian_filter(ndimage.median_filter(signal, 3), 1.0)
    top = np.unravel_index(smoothed.argmax(), smoothed.shape)
    blobs = ndimage.label(smoothed > smoothed[top] / 2)[0]
    width_px = float(np.sqrt(max(np.sum(blobs == blobs[top]) / (2 * np.pi * np.log(2)) - 1, 0.5)))
    inner = smoothed[2:-2, 2:-2]
    if (
        inner.max() <= max(_SIGNIFICANT * _spread(smoothed[::3, ::3]), 2 * noise)
        or width_px > min(signal.shape) / 6
    ):
        raise InputError("the image is blank: no spot stands out of the background. Expose longer.")

    blur = min(width_px / 2, 0.5 + width_px / 4)
    smoothed = ndimage.gaussian_filter(signal, blur)
    threshold = max(_SIGNIFICANT * _spread(smoothed[::3, ::3]), _FAINTEST_SPOT * smoothed.max())
    peaks = (smoothed == ndimage.maximum_filter(smoothed, 2 * int(blur + 1) + 1)) & (
        smoothed > threshold
    )
    labels, count = ndimage.label(peaks, np.ones((3, 3)))
    if not count:
        raise InputError("the image is blank: no spot stands out of the noise. Expose longer.")
    rows, columns = np.nonzero(peaks)
    owners = labels[rows, columns] - 1
    sizes = np.bincount(owners)
    centres = (
        np.asarray(np.bincount(owners, columns) + 1j * np.bincount(owners, rows), complex) / sizes
    )
    heights = np.bincount(owners, smoothed[rows, columns]) / sizes
    order = np.argsort(-heights, kind="stable")[:20_000]
    return Spots(signal, frame.saturated & ~hot, centres[order], heights[order], width_px)


def _background(counts: Floats) -> Floats:
    """A quadratic surface through the pixels that no spot lifts."""
    stride = max(int(np.sqrt(counts.size / 40_000)), 1)
    rows, columns = (np.linspace(-1, 1, n) for n in counts.shape)
    basis = smooth_basis(columns[::stride], rows[::stride, None]).reshape(-1, 6)
    sample = counts[::stride, ::stride].ravel()
    plain = np.ones(len(sample), dtype=bool)
    for _ in range(6):
        terms = np.linalg.lstsq(basis[plain], sample[plain])[0]
        excess = sample - basis @ terms
        plain = excess <= np.median(excess[plain]) + 2.5 * _spread(excess[plain])
    a, b, c, d, e, f = terms
    x, y = columns.astype(np.float32), rows.astype(np.float32)[:, None]
    return np.asarray((a + b * x + d * x**2) + (c * y + f * y**2) + e * x * y, dtype=np.float32)
