"""Signs that a frame's counts are not in proportion to the light, and how to undo them.

They are: pixels clipped at the camera's limit, negative counts that have wrapped around, a gamma
curve, false colours, and the raw 2 × 2 (Bayer) mosaic of a colour camera. Each is recognised from
the pixels themselves, since files seldom say so.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...base.arrays import Bools, Floats
from ...errors import InputError, number_between, warn

# Noise keeps so many pixels of a true peak from being equal.
_PIXELS_OF_A_CLIPPED_TOP = 12
# So many pixels of any spot may lie in its top band by chance.
_TIED_BY_CHANCE = 4
# All spots clip at one level, but for the dark frame that was subtracted.
_CLIPPED_ALIKE = 0.85
_MOST_SPOTS = 5000
# The least and the most of a spot's height that count as its top.
_TOP_BAND = (0.02, 0.12)
# The hue of true colours stays within this angle in RGB space, whatever their brightness.
_STRAIGHT_COLOURS_DEG = 12
# A colour map has at most this many entries. A photograph has far more colours.
_MOST_FALSE_COLOURS = 1024
# A frame is a raw mosaic if one kind of its pixels gets under this share of another's light.
_MOSAIC_BELOW = 0.7
# Counts within this share of the full range from its top may be negative ones that have wrapped.
_WRAPPED_WITHIN = 1 / 8
# The mean of the smaller nine tenths of |a − b|, for normal a and b of unit standard deviation.
_TRIMMED_MEAN_STEP = 0.93
# The four kinds of pixel of a colour camera's 2 × 2 mosaic.
PHASES = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]


def pixel_noise(plane: NDArray[Any]) -> float:
    """The standard deviation of a dark pixel, from the differences between neighbours."""
    steps = abs(np.diff(plane[:: max(len(plane) // 60, 1)].astype(float)))
    # The mean of the smaller nine tenths suits coarse counts, whose median difference is 0.
    return float(steps[steps <= np.quantile(steps, 0.9)].mean() / _TRIMMED_MEAN_STEP)


def clipped_pixels(channels: NDArray[Any], limit: float | None) -> Bools:
    """The pixels of [row, column, channel] at the camera's `limit`, whether it is known or not."""
    brightest = channels.max()
    at_top = (channels == brightest).any(axis=2)
    # Cameras of 8 to 16 bits clip at a run of ones, which may be shifted to the high bits.
    bits = f"{int(brightest):b}" if brightest >= 255 and brightest % 1 == 0 else ""
    is_limit = brightest == limit or ("01" not in bits and bits.count("1") >= 8)
    clipped = at_top & bool(is_limit or at_top.sum() >= _PIXELS_OF_A_CLIPPED_TOP)
    for plane in np.moveaxis(channels, 2, 0):
        clipped |= flat_tops(plane)
    return np.asarray(clipped)


def unwrapped(channels: NDArray[Any]) -> NDArray[Any]:
    """Subtracting a dark frame in unsigned numbers turns −1 into 65535. This turns it back."""
    top = float(channels.max())
    full = next((2.0**bits for bits in (8, 16, 32) if top < 2**bits), 0)
    if not full * (1 - _WRAPPED_WITHIN) <= top < full or channels.min() < 0:
        return channels
    high, low = channels >= full * (1 - _WRAPPED_WITHIN), channels < full * _WRAPPED_WITHIN
    # The top of a bright spot is ringed by middling counts, and so touches no dark pixel.
    in_plane = ndimage.generate_binary_structure(2, 1)[..., None]
    wrapped = high & ndimage.binary_propagation(low, in_plane, mask=high | low)
    if wrapped.mean() < 0.02 or (wrapped | low).mean() < 0.5 or not np.ptp(channels[wrapped]):
        return channels
    warn(
        f"{wrapped.mean():.0%} of the pixels are negative counts that have wrapped around to "
        f"{full - 1:.0f} and below, as when a dark frame is subtracted in unsigned numbers. They "
        "are read as negative."
    )
    return np.asarray(channels - full * wrapped, dtype=np.float32)


def flat_tops(plane: NDArray[Any]) -> Bools:
    """The tops of spots that are too flat for light.

    Once a dark frame has been subtracted, clipped pixels are no longer equal. They still scatter
    no more than dark ones, over a far larger area than the top of a mode would.
    """
    flat, dark = np.zeros(plane.shape, dtype=bool), float(np.median(plane[::3, ::3]))
    # A hot pixel fills no block of 2 × 2.
    columns = np.minimum(plane[1:], plane[:-1])
    height = float(np.minimum(columns[:, 1:], columns[:, :-1]).max()) - dark
    band = max(_TOP_BAND[0], 5 * pixel_noise(plane) / height) if height > 0 else np.inf
    if band > _TOP_BAND[1]:
        return flat
    labels = ndimage.label(plane > dark + height / 2)[0]
    boxes = ndimage.find_objects(labels)[:_MOST_SPOTS]
    spots = [np.where(labels[box] == n, plane[box] - dark, 0) for n, box in enumerate(boxes, 1)]
    # The highest pixel of a spot may be a hot one.
    peaks = [np.sort(spot, axis=None)[-2] if np.count_nonzero(spot) > 4 else 0 for spot in spots]
    clipping_level = _CLIPPED_ALIKE * min(max(peaks, default=0), 1.2 * height)
    for box, spot, peak in zip(boxes, spots, peaks, strict=True):
        top = spot >= (1 - band) * peak
        # A Gaussian has 1.44 × band of its upper half in that band, and two that merge twice that.
        least = _TIED_BY_CHANCE + (0.03 + 4.3 * band) * np.count_nonzero(spot)
        if peak > clipping_level and top.sum() > least:
            flat[box] |= top
    return flat


def refuse_false_colours(colours: NDArray[Any], limit: float) -> None:
    """Light of one wavelength has one hue at every brightness. A colour map does not."""
    stride = max(int(np.sqrt(colours[..., 0].size / 2e6)), 1)
    colours = colours[::stride, ::stride]
    offsets = colours - np.median(colours[::3, ::3], axis=(0, 1)).astype(np.float32)
    # Pixels darker than the background lie on the same line, in the other direction.
    offsets *= np.where(offsets.sum(axis=2, keepdims=True) < 0, -1, 1)
    distance = np.linalg.norm(offsets, axis=2)
    noise = max(pixel_noise(plane) for plane in np.moveaxis(colours, 2, 0))
    # Clipping changes the hue too, and a hot pixel has any.
    usable = (colours < limit).all(axis=2) & (ndimage.minimum_filter(distance, 2) > distance / 3)
    usable &= distance > max(10 * noise, 0.1 * distance.max(initial=0, where=usable))
    if usable.sum() < 20:
        return
    levels = np.digitize(distance[usable], np.linspace(0, distance[usable].max(), 8))
    hues = np.array(
        [
            np.median((offsets[usable] / distance[usable, None])[levels == level], axis=0)
            for level in np.flatnonzero(np.bincount(levels) >= 3)
        ]
    )
    hues /= np.maximum(np.linalg.norm(hues, axis=1, keepdims=True), 1e-9)
    if (hues @ hues.T).min() > np.cos(np.radians(_STRAIGHT_COLOURS_DEG)):
        return
    way_out = "Export the camera's raw counts, as a grey image."
    if len(np.unique(colours.astype(float) @ [1, np.pi, np.e])) <= _MOST_FALSE_COLOURS:
        raise InputError(f"the image is in false colours, whose sum is not the power. {way_out}")
    warn(
        "the image's hue changes with its brightness, as it does with false colours or a gamma "
        f"curve. The sum of its colours may not be linear in power. {way_out}"
    )


def linear_counts(counts: NDArray[Any], gamma: float | str, full_scale: float) -> Floats:
    """Counts that were stored as power^(1/gamma), or on the sRGB curve, made linear again."""
    share = counts.astype(np.float32).clip(min=0) / full_scale
    if isinstance(gamma, str) and gamma.strip().casefold() == "srgb":
        linear = np.where(share <= 0.04045, share / 12.92, ((share + 0.055) / 1.055) ** 2.4)
    else:
        linear = share ** number_between('gamma, unless it is "srgb",', gamma, 0.2, 5)
    return np.asarray(full_scale * linear)


def is_mosaic(counts: Floats) -> bool:
    """Whether the four kinds of pixel in each 2 × 2 block answer to the light very differently."""
    rows, columns = (n // 2 for n in counts.shape)
    planes = np.array([counts[phase][:rows, :columns] for phase in PHASES])
    planes -= np.median(planes[:, ::2, ::2], axis=(1, 2), keepdims=True)
    noise = max(map(pixel_noise, planes))
    beside = [[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]
    around = ndimage.maximum_filter(planes, footprint=beside, mode="mirror")
    planes[planes > 8 * np.maximum(around, 0) + 5 * noise] = 0
    blocks = ndimage.minimum_filter(planes.sum(axis=0), 2, mode="mirror")
    lit = ndimage.maximum_filter(blocks > max(0.2 * blocks.max(), 8 * noise), 5)
    sums = planes[:, lit].sum(axis=1)
    return bool(sums.min() + 6 * noise * np.sqrt(lit.sum()) < _MOSAIC_BELOW * sums.max())


def without_mosaic(counts: Floats) -> Floats:
    """Each pixel averaged with its neighbours, so that the four kinds have equal weight in it."""
    for axis in (0, 1):
        counts = ndimage.convolve1d(counts, [0.25, 0.5, 0.25], axis, mode="mirror")
    return counts
