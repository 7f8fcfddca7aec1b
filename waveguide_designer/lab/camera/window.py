"""The part of a frame around the lattice, binned to a few pixels a spot, and the camera's response.

A camera does not record faint light faithfully. It cuts counts off at zero, rounds them to whole
numbers, and its software may apply a threshold. `Window.recorded` gives the mean count that such a
camera shows for a given light, so that the fit compares like with like. For a floor f under
Gaussian noise σ, that mean is f + σ (z Φ(z) + φ(z)), with z = (light − f) / σ.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from ...base.arrays import Bools, Complexes, Floats, Ints
from ...errors import InputError
from .spots import Spots, smooth_basis

# The standard deviation of a spot in binned pixels. A Gaussian this wide is still well sampled.
_WIDTH_AFTER_BINNING_PX = 1.6
# All that a threshold leaves of a faint spot is its tip, which needs finer pixels.
_THRESHOLDED_WIDTH_PX = 3.0
# A spot is modelled out to this many widths, which holds its halo too.
_PATCH_WIDTHS = 5.5
# Entries of the Jacobian under this share of the largest in their row are dropped.
_NEGLIGIBLE = 1e-4
# Counts that are this close, as a share of the highest, are one and the same.
_SAME_COUNT = 1e-6
# If fewer dark pixels than this differ from the usual count, rounding outweighs the noise.
_DITHERED = 0.15
# Shares of the brightest spot's height, and of a pixel's own light, that no model is closer than.
_LEAST_NOISE, _SHAPE_ERROR = 2e-4, 0.02


class Patches(NamedTuple):
    """A square of pixels around each spot, indexed [spot, row, column].

    `pixels` counts through the window. Where a square leaves it, they name one pixel past its end.
    """

    columns: Ints
    rows: Ints
    pixels: Ints
    window_size: int

    def of(self, spots: Ints) -> "Patches":
        return Patches(self.columns[spots], self.rows[spots], self.pixels[spots], self.window_size)

    def cut_from(self, image: Floats | Bools) -> Floats:
        return np.asarray(np.append(image, 0.0)[self.pixels])

    def summed(self, values: Floats) -> Floats:
        """The image in which each patch adds its values."""
        sums = np.bincount(self.pixels.ravel(), values.ravel(), self.window_size + 1)
        return np.asarray(sums[:-1], dtype=float)

    def matrix(self, values: Floats) -> "sparse.csr_array[np.float64]":
        """A row of pixels for each [spot, term] of `values`, which are 0 outside the window."""
        spots, terms, side, _ = values.shape
        entries = values.reshape(spots * terms, side**2).astype(np.float64)
        # The corners of a patch hold next to nothing, and would double the work.
        kept = abs(entries) > _NEGLIGIBLE * abs(entries).max(axis=1, keepdims=True, initial=0)
        pixels = self.pixels.reshape(spots, side**2).repeat(terms, axis=0)
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        return sparse.csr_array(
            (entries[kept], pixels[kept], starts), (spots * terms, self.window_size)
        )


class Window:
    """Flat arrays of binned pixels, with counts as shares of the brightest spot's `height`.

    `bin` pixels of the frame make one of these along each axis. `width` is a spot's standard
    deviation and `spacing` the distance between sites, both in binned pixels.
    """

    def __init__(self, spots: Spots, centres: Complexes, spacing_px: float) -> None:
        width_px = min(spots.width_px, 0.4 * spacing_px)
        # A clipped spot looks wider than it is.
        narrowest_px = width_px / (1.5 if spots.saturated.any() else 1)
        wanted_px = _THRESHOLDED_WIDTH_PX if spots.threshold else _WIDTH_AFTER_BINNING_PX
        self.bin = max(int(narrowest_px / wanted_px), 1)
        self.width, self.spacing = width_px / self.bin, spacing_px / self.bin
        margin = max(spacing_px, 1.5 * _PATCH_WIDTHS * width_px)
        corners = np.array([centres.imag, centres.real])
        low = np.maximum(corners.min(axis=1) - margin, 0).clip(max=1e9).astype(int)
        high = np.minimum(corners.max(axis=1) + margin, spots.signal.shape).clip(min=0).astype(int)
        self.shape = rows, columns = tuple(((high - low) // self.bin).tolist())
        if min(rows, columns) < 4:
            raise InputError(
                "the lattice lies outside the image. Check the anchors or the registration."
            )
        self._origin = complex(low[1], low[0]) + (1 + 1j) * (self.bin - 1) / 2
        crop = np.s_[low[0] : low[0] + rows * self.bin, low[1] : low[1] + columns * self.bin]

        def binned(image: Floats | Bools) -> Floats:
            blocks = image[crop].reshape(rows, self.bin, columns, self.bin)
            return np.asarray(blocks.mean(axis=(1, 3), dtype=float).ravel())

        self.height = height = float(spots.heights[0])
        self.counts, self.clipped = binned(spots.signal) / height, binned(spots.saturated) > 0
        across, down = np.linspace(-1, 1, columns), np.linspace(-1, 1, rows)[:, None]
        self.background = smooth_basis(across, down).reshape(-1, 6)
        self._floor: Floats | None = None
        self._one_count = self._rounding = 0.0
        self.threshold = spots.threshold / height
        # By pixel, the most light that the threshold may have removed.
        self.removed: Floats = np.zeros(len(self.counts))
        if spots.threshold:
            blank = spots.signal < spots.threshold
            self.counts = binned(np.where(blank, 0, spots.signal)) / height
            self.removed = self.threshold * binned(blank)
        elif spots.background is not None:
            counts, background = (
                spots.signal[crop] + spots.background[crop],
                binned(spots.background),
            )
            self._find_floor_and_rounding(counts, background, corners.T - low)

    def _find_floor_and_rounding(self, counts: Floats, background: Floats, sites: Floats) -> None:
        """From the camera's own `counts`, in the quarter of pixels furthest from the `sites`."""
        height = self.height
        stride = max(int(np.sqrt(counts.size / 40_000)), 1)
        sample = np.indices(counts[::stride, ::stride].shape).reshape(2, -1) * stride
        away = np.asarray(KDTree(sites).query(sample.T)[0])
        unlit = counts[tuple(sample[:, away >= np.quantile(away, 0.75)])].astype(float)
        tiny, usual = _SAME_COUNT * float(counts.max()), float(np.median(unlit))
        if found := _noise_under_a_floor(unlit - counts.min(), tiny):
            self._floor = (counts.min() - background) / height
            self._floor_noise, self._floor_step = found[0] / height, found[1] / height
        if (others := np.mean(abs(unlit - usual) > tiny)) < _DITHERED and counts.max() > usual:
            step = np.quantile(counts[counts > usual + tiny], 0.02) - usual
            # Noise, here in steps, smooths the rounding. This is its first Fourier term.
            noise = -0.5 / ndtri(max(float(others), 1e-9) / 2)
            self._rounding = min(2 * np.exp(-2 * (np.pi * noise) ** 2), 1)
            self._one_count, self._floor = float(step / height), None

    def from_frame(self, pixels: Complexes) -> Complexes:
        return np.asarray((pixels - self._origin) / self.bin)

    def holds(self, places: Complexes, margin: float = 0) -> Bools:
        rows, columns = self.shape
        across = abs(places.real - (columns - 1) / 2) < columns / 2 + margin
        return np.asarray(across & (abs(places.imag - (rows - 1) / 2) < rows / 2 + margin))

    def patches(self, places: Complexes, width: float) -> Patches:
        reach = int(_PATCH_WIDTHS * width + 1.5)
        offsets, (height, length) = np.arange(-reach, reach + 1), self.shape
        columns = np.rint(places.real).astype(int)[:, None, None] + offsets
        rows = np.rint(places.imag).astype(int)[:, None, None] + offsets[:, None]
        inside = (columns >= 0) & (columns < length) & (rows >= 0) & (rows < height)
        pixels = np.where(inside, rows * length + columns, len(self.counts))
        return Patches(columns, rows, pixels, len(self.counts))

    def recorded(self, spots: Floats, background: Floats) -> tuple[Floats, Floats]:
        """The mean count for the light of `spots`, and its slope.

        A floor lifts the mean of noisy dark pixels. With little noise, rounding drops faint light.
        A pixel that a threshold has blanked is censored: any light below the threshold fits it.
        """
        light = spots + background
        if self.threshold:
            excess = light - self.counts
            fits = (self.removed > 0) & (excess > 0) & (excess <= self.removed)
            return light - excess.clip(0, self.removed), 1.0 - fits
        if self._one_count:
            turn = 2 * np.pi * (spots / self._one_count).clip(0, 1)
            light -= self._rounding * self._one_count * np.sin(turn) / (2 * np.pi)
        if self._floor is None:
            return light, np.ones(len(light))
        level = (light - self._floor) / self._floor_noise
        slope = ndtr(level)
        # Rounding to whole counts takes a little off again: the first term of Euler and Maclaurin.
        rounded = 1 - min(self._floor_step / self._floor_noise, 3) ** 2 / 24
        lifted = level * slope + rounded * np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
        return self._floor + self._floor_noise * lifted, slope

    def noise(self, residuals: Floats, light: Floats) -> tuple[float, Floats]:
        """The noise of a dark pixel, and of each pixel with its `light`, from the `residuals`."""
        darker = light <= np.median(light)
        limit = np.quantile(abs(residuals[darker]), 0.995)
        # Compression and colour mosaics smooth the noise. Sums over 3 × 3 pixels still show it.
        summed = 3 * ndimage.uniform_filter(residuals.clip(-limit, limit).reshape(self.shape), 3)
        dark = max(float(np.sqrt(np.mean(summed.ravel()[darker] ** 2))), _LEAST_NOISE)
        dark = max(dark, self._one_count / np.sqrt(12) / self.bin)
        lit = (light > 0.1 * light.max()) & ~self.clipped
        rough = self.roughness(residuals)[lit]
        # Shot noise has a variance in proportion to the light. 0.55 is the median of χ² in rough.
        gain = max(np.median((rough**2 / 0.55 - dark**2) / light[lit]), 0) if lit.any() else 0
        return dark, np.sqrt(dark**2 + gain * light + (_SHAPE_ERROR * light) ** 2)

    def roughness(self, image: Floats) -> Floats:
        """How far each pixel is from the mean of the four beside it."""
        cross = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]]) / 4
        return np.asarray(ndimage.convolve(image.reshape(self.shape), cross).ravel())


def _noise_under_a_floor(above: Floats, rounding: float) -> tuple[float, float] | None:
    """The standard deviation of noise that is partly cut off, and the size of one count.

    `above` are dark pixels less the floor. The shares of them that exceed two levels are two points
    of the normal distribution function, which fix its width. None if no floor shows.
    """
    lifted = above[above > rounding]
    if not 0.01 < len(lifted) / len(above) < 0.95:
        return None
    most = np.quantile(lifted, 0.6, method="lower")
    higher = lifted[lifted > most + rounding]
    if len(higher) < 5:
        return None
    # Counts are rounded, so each threshold lies midway between two that occur.
    lowest, next_up = (np.quantile(some, 0.02, method="higher") for some in (lifted, higher))
    apart = (most + next_up) / 2 - lowest / 2
    noise = apart / (ndtri(len(lifted) / len(above)) - ndtri(len(higher) / len(above)))
    return float(noise), float(lowest)
