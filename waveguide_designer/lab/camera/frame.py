"""A camera frame: counts that are linear in power, and the pixels that were clipped."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Bools, Floats
from ...errors import InputError
from .linearity import clipped_pixels, linear_counts, refuse_false_colours, unwrapped
from .threshold import threshold_of

MAX_PIXELS = 50_000_000
# A smaller array has no room for a spot and its background, and is more likely a table.
FEWEST_PIXELS_ACROSS = 8
# Near saturation every colour turns white, so brighter pixels say nothing about false colours.
_BELOW_SATURATION = 0.98
# Instruments write larger numbers as codes for an overload.
_MOST_COUNTS = 1e30


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture of the output facet. `read_frame` and `from_array` make one.

    Attributes
    ----------
    counts : ndarray
        Indexed [row, column] from the top left, and linear in power.
    saturated : ndarray of bool
        The pixels at the camera's limit.
    colours : int
        How many channels were summed for each count.
    threshold : float
        The count below which pixels were set to zero before the frame was saved, or 0.
    """

    counts: Floats
    saturated: Bools
    colours: int = 1
    threshold: float = 0.0

    @classmethod
    def from_array(
        cls, pixels: ArrayLike, *, gamma: float | str = 1, limit: float | None = None
    ) -> "Frame":
        """A frame from pixels in memory.

        Parameters
        ----------
        pixels : array_like
            A grey image, or a colour one with its channels last. Colours are summed, transparency
            is ignored, and false colours are refused.
        gamma : float or "srgb"
            The curve to undo, if the pixels hold power^(1/gamma) and not the power.
        limit : float, optional
            The highest count that the camera can give. Clipping is also found without it.

        Returns
        -------
        Frame
        """
        image = np.asarray(pixels)
        coloured = image.ndim == 3 and 1 <= image.shape[2] <= 4
        if (
            not (image.ndim == 2 or coloured)
            or image.dtype.kind not in "fiu"
            or min(image.shape[:2]) < FEWEST_PIXELS_ACROSS
        ):
            raise InputError(
                f"an array of shape {image.shape} and type {image.dtype} is no camera frame. "
                "Give one grey or colour image of real numbers, with at least "
                f"{FEWEST_PIXELS_ACROSS} × {FEWEST_PIXELS_ACROSS} pixels."
            )
        refuse_oversized(*image.shape[:2])
        # A second or fourth channel is transparency.
        channels = image[..., : 3 if image.shape[2] > 2 else 1] if coloured else image[..., None]
        if not -_MOST_COUNTS < float(channels.min()) <= float(channels.max()) < _MOST_COUNTS:
            raise InputError(
                "the image holds NaN, infinity or overload codes. Replace those pixels."
            )
        # Undo the integer overflow that subtracting a dark frame can leave: −1 stored as 65535.
        channels = unwrapped(channels)
        if image.dtype.kind == "f" or not image.dtype.isnative:
            channels = channels.astype(np.float32)
        saturated = clipped_pixels(channels, limit)
        threshold = threshold_of(channels.sum(axis=2, dtype=np.float32))
        if gamma != 1:
            remaining = channels.sum(axis=2, dtype=np.float32) > threshold
            top = float(channels.max())
            scales = (1, 255, 65535) if image.dtype.kind == "f" else (np.iinfo(image.dtype).max,)
            full_scale = limit or next((scale for scale in scales if scale >= top), top)
            channels = linear_counts(channels, gamma, full_scale)
            if threshold:
                # The same threshold in linear counts.
                threshold = float(channels.sum(axis=2)[remaining].min())
        if channels.shape[2] == 3:
            brightest = _BELOW_SATURATION * channels.max() if saturated.any() else np.inf
            refuse_false_colours(channels, brightest)
        return cls(channels.sum(axis=2, dtype=np.float32), saturated, channels.shape[2], threshold)

    def less(self, dark: "Frame") -> "Frame":
        """Subtract a dark frame.

        Parameters
        ----------
        dark : Frame
            A frame of the same size, taken without light.

        Returns
        -------
        Frame
            The difference, in counts.
        """
        if dark.counts.shape != self.counts.shape:
            raise InputError(
                f"the dark frame has {dark.counts.shape[::-1]} pixels, but the image "
                f"{self.counts.shape[::-1]}. Take both with the same camera settings."
            )
        offsets = dark.counts * (self.colours / dark.colours)
        counts, threshold = self.counts - offsets, self.threshold
        if threshold:
            # Pixels that were set to zero stay there: their dark count is gone already.
            counts = np.where(self.counts < threshold, 0, counts)
            threshold = max(threshold - float(np.median(offsets)), 0)
        return Frame(counts, self.saturated, self.colours, threshold)


def refuse_oversized(rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"the image has {columns} × {rows} pixels, over the limit of {MAX_PIXELS:,}. Crop it."
        )
