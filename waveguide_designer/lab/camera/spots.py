"""A frame cleaned of background, hot pixels and a colour mosaic, and the spots in it.

The background is a quadratic surface, fitted with sigma clipping. Spots are the local maxima of the
frame after a Gaussian blur. They only start the fit in `spot_model`, and give no powers themselves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...base.arrays import Bools, Complexes, Floats
from ...errors import InputError, warn
from .frame import Frame
from .linearity import PHASES, flat_tops, is_mosaic, pixel_noise, without_mosaic
from .threshold import subtracted_level

_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], dtype=bool)
# A peak is a spot if it is this many standard deviations high, which no pixel of millions is by
# chance, and has this share of the brightest one's height.
_SIGNIFICANT, _FAINTEST_SPOT = 7, 0.003
# A lone pixel may be hot if it is this many standard deviations high.
_HOT_SIGMAS = 5
# The top of a spot is what lies within this share of its peak.
_TOP = 0.97
# A level that was subtracted is underestimated by up to half, so twice the estimate is put back.
_GENEROUS = 2.0
_MOST_SPOTS = 20_000
# A mosaic samples each colour at every second pixel, which a narrower spot slips through.
_NARROWEST_ON_A_MOSAIC_PX = 1.5
# Each round drops more of the spots' tails. After these, the surface no longer moves.
_BACKGROUND_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Spots:
    """A cleaned frame, and its spots as column + i·row, brightest first.

    `width_px` is the standard deviation of the brightest. `signal` plus `background` gives the
    camera's own counts, except for a mosaic, which has None. `threshold` is that of the frame, and
    `expected_background` the count that probably lies under its spots.
    """

    signal: Floats
    saturated: Bools
    centres: Complexes
    heights: Floats
    width_px: float
    background: Floats | None = None
    threshold: float = 0.0
    expected_background: float = 0.0


def smooth_basis(columns: Floats, rows: Floats) -> Floats:
    """The six quadratic terms that a background is made of, along the last axis."""
    return np.stack(
        np.broadcast_arrays(1.0, columns, rows, columns**2, columns * rows, rows**2), -1
    )


def _spread(values: Floats) -> float:
    """A standard deviation that the spots do not inflate."""
    low, high = np.percentile(values, [16, 84])
    return float(high - low) / 2


def cleaned(frame: Frame) -> tuple[Floats, Bools, Floats | None]:
    """The `signal`, `saturated` and `background` of `Spots`."""
    counts, saturated = np.asarray(frame.counts, dtype=np.float32), frame.saturated.copy()
    signal, background = np.empty_like(counts), None
    if is_mosaic(counts):
        for phase in PHASES:
            clipped = saturated[phase] | flat_tops(counts[phase])
            plane = counts[phase] - _background(counts[phase])
            signal[phase], saturated[phase] = _without_hot_pixels(plane, clipped, steepest=8)
        signal, saturated = without_mosaic(signal), ndimage.maximum_filter(saturated, 3)
    else:
        # A threshold has removed the background, except under the spots. The spot fit finds that.
        background = np.zeros_like(counts) if frame.threshold else _background(counts)
        signal, saturated = _without_hot_pixels(counts - background, saturated, steepest=3)
    return signal, saturated, background


def find_spots(frame: Frame) -> Spots:
    """Clean a frame and locate its spots. A frame with none is refused."""
    estimate = 0.0 if frame.threshold else subtracted_level(frame.counts)
    if level := _GENEROUS * estimate:
        # This makes it an ordinary threshold. The spot fit takes any excess off as background.
        counts = np.where(frame.counts > 0, frame.counts + np.float32(level), 0)
        frame = replace(frame, counts=counts, threshold=level)
    signal, saturated, background = cleaned(frame)
    width_px = _width_px(signal, max(pixel_noise(signal), 1e-6 * float(abs(frame.counts).max())))
    if background is None and width_px < _NARROWEST_ON_A_MOSAIC_PX:
        warn(
            "the spots are too small for this frame's pixels, which look like the raw mosaic of a "
            "colour camera. Their powers depend on the pixels that they hit. Magnify more."
        )
    threshold = 0.0 if background is None else frame.threshold
    centres, heights = _peaks(signal, width_px, thresholded=bool(threshold))
    return Spots(
        signal, saturated, centres, heights, width_px, background, threshold, level - estimate
    )


def _without_hot_pixels(signal: Floats, saturated: Bools, steepest: float) -> tuple[Floats, Bools]:
    """No spot falls by the factor `steepest` from a pixel to its third brightest neighbour."""
    noise = max(_spread(signal[::3, ::3]), pixel_noise(signal), 1e-6 * float(signal.max()))
    rows, columns = np.nonzero(signal > _HOT_SIGMAS * noise)
    padded, steps = np.pad(signal, 1, mode="reflect"), np.argwhere(_NEIGHBOURS)
    around = np.sort([padded[rows + down, columns + right] for down, right in steps], axis=0)
    # A clipped pixel is at least as bright as it reads.
    factor = np.where(saturated[rows, columns], 2 * steepest / 3, steepest)
    hot = signal[rows, columns] > factor * np.maximum(around[-3], 0) + _HOT_SIGMAS * noise
    signal, saturated = signal.copy(), saturated.copy()
    signal[rows[hot], columns[hot]] = around[3:5, hot].mean(axis=0)
    saturated[rows[hot], columns[hot]] = False
    # A hot pixel that a dark frame has cancelled is no clipped spot.
    return signal, saturated & (signal > _HOT_SIGMAS * noise)


def _width_px(signal: Floats, noise: float) -> float:
    """The brightest spot's standard deviation, from its area at half height, 2π ln 2 · σ²."""
    smoothed = ndimage.gaussian_filter(ndimage.median_filter(signal, 3), 1.0)
    top = np.unravel_index(smoothed.argmax(), smoothed.shape)
    blobs = ndimage.label(smoothed > smoothed[top] / 2)[0]
    width_px = float(np.sqrt(max(np.sum(blobs == blobs[top]) / (2 * np.pi * np.log(2)) - 1, 0.5)))
    inner = smoothed[2:-2, 2:-2]
    least = max(_SIGNIFICANT * _spread(smoothed[::3, ::3]), 2 * noise)
    if -inner.min() > max(least, 3 * inner.max()):
        raise InputError(
            "the image is a negative: its spots are darker than the background. Save the camera's "
            "counts, without inverting them."
        )
    if inner.max() <= 2 * noise:
        raise InputError("the image is blank: no spot stands out of the background. Expose longer.")
    if inner.max() <= least or width_px > min(signal.shape) / 6:
        raise InputError(
            "no spot stands out of the background, and the cause is not clear. The image may be "
            "blank but for stray light, out of focus, or filled by one spot. Check the picture."
        )
    return width_px


def _peaks(signal: Floats, width_px: float, *, thresholded: bool) -> tuple[Complexes, Floats]:
    """The centres and heights of the spots, brightest first."""
    blur = min(width_px / 2, 0.5 + width_px / 4)
    smoothed = ndimage.gaussian_filter(signal, blur)
    noise = 0 if thresholded else _spread(smoothed[::3, ::3])
    threshold = max(_SIGNIFICANT * noise, _FAINTEST_SPOT * smoothed.max())
    highest_near = ndimage.maximum_filter(smoothed, 2 * int(blur + 1) + 1)
    peaks = (smoothed == highest_near) & (smoothed > threshold)
    # The noise on a wide or clipped top makes several peaks of one spot.
    tops = (smoothed >= _TOP * highest_near) & (smoothed > threshold)
    wide = smoothed >= _TOP * ndimage.maximum_filter(smoothed, 2 * int(width_px) + 1)
    labels = ndimage.label(tops & wide | peaks, np.ones((3, 3)))[0]
    numbers = np.unique(labels[peaks & wide])
    if not len(numbers):
        raise InputError("the image is blank: no spot stands out of the noise. Expose longer.")
    rows, columns = np.nonzero(labels)
    owners = labels[rows, columns]
    column, row, heights = (
        np.bincount(owners, values)[numbers] / np.bincount(owners)[numbers]
        for values in (columns, rows, smoothed[rows, columns])
    )
    order = np.argsort(-heights, kind="stable")[:_MOST_SPOTS]
    return np.asarray(column + 1j * row, dtype=complex)[order], heights[order]


def _background(counts: Floats) -> Floats:
    """A quadratic surface through the pixels that no spot lifts."""
    stride = max(int(np.sqrt(counts.size / 20_000)), 1) | 1
    rows, columns = (np.linspace(-1, 1, n) for n in counts.shape)
    basis = smooth_basis(columns[::stride], rows[::stride, None]).reshape(-1, 6)
    sample = counts[::stride, ::stride].ravel()
    plain = np.ones(len(sample), dtype=bool)
    # Coarse counts are often all equal. Their next step up is still background.
    step = float(np.all(sample % 1 == 0))
    for _ in range(_BACKGROUND_ROUNDS):
        kept = basis.T * plain
        terms = np.linalg.lstsq(kept @ basis, kept @ sample)[0]
        excess = sample - basis @ terms
        plain = excess <= np.median(excess[plain]) + max(2.5 * _spread(excess[plain]), step)
    a, b, c, d, e, f = terms.astype(np.float32)
    x, y = columns.astype(np.float32), rows.astype(np.float32)[:, None]
    return np.asarray((a + b * x + d * x**2) + (c * y + f * y**2) + e * x * y, dtype=np.float32)
