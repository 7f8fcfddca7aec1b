"""A camera frame turned upright, and any pattern of powers drawn as that camera would show it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...base.arrays import Complexes, Floats
from .registration import Registration, spacing_of
from .spot_model import SpotFit
from .spot_shape import Shapes, Term
from .spots import Spots

_PIXELS_ACROSS = 360
# In site spacings: the room around the outermost sites, and the standard deviation of a drawn spot.
_MARGIN, _DRAWN_WIDTH = 0.8, 0.16
# A spot is drawn out to this many of its widths. Its halo has faded by then.
_REACH_WIDTHS = 7


@dataclass(frozen=True, eq=False)
class FacetPhoto:
    """The facet on a grid of `x` and `y` in pitches, with the lattice's x to the right and y up.

    `image` is the measured light by [y, x], in shares of the guided light per camera pixel. It is
    None for powers from a table. `shape` holds the shared terms of the camera's spots, from
    `Term.LN_WIDTH_X` on, and `threshold` is in the unit of `image`.
    """

    x: Floats
    y: Floats
    positions: Floats
    registration: Registration
    shape: Floats
    image: Floats | None = None
    threshold: float = 0.0

    @classmethod
    def of_frame(cls, spots: Spots, fit: SpotFit, positions: Floats) -> "FacetPhoto":
        """Resample a frame, less its background. Beyond the frame's edge the image is dark."""
        x, y = _grid(positions)
        pixels, total = _pixels(fit.registration, x, y), float(np.nansum(fit.powers))
        # Averaging first keeps a frame with far more pixels than the grid from aliasing.
        block = max(round(abs(pixels[0, 1] - pixels[0, 0])), 1) // 2 * 2 + 1
        signal = ndimage.uniform_filter(spots.signal, block) if block > 1 else spots.signal
        image = ndimage.map_coordinates(signal, [pixels.imag, pixels.real], order=1)
        image = (image - fit.background).clip(min=0) / total
        threshold = max(spots.threshold - fit.background, 0) / total
        return cls(x, y, positions, fit.registration, fit.shape, image, threshold)

    @classmethod
    def without_frame(cls, positions: Floats) -> "FacetPhoto":
        """Round Gaussian spots, for powers that came from a table."""
        pitch_px = 100 / spacing_of(positions)
        ln_width, no_halo = np.log(100 * _DRAWN_WIDTH), (0, -50)
        upright = Registration(origin_px=(0, 0), pitch_px=min(max(pitch_px, 2), 1e5))
        return cls(*_grid(positions), positions, upright, np.array([ln_width] * 2 + [0, *no_halo]))

    def drawn(self, shares: Floats) -> Floats:
        """The image of these shares by site, with the camera's spot shape and threshold."""
        pixels = _pixels(self.registration, self.x, self.y)
        reach = _REACH_WIDTHS * np.exp(self.shape[:2].max()) / self.registration.pitch_px
        centres, image = self.registration.pixels_at(self.positions), np.zeros(pixels.shape)
        terms = np.zeros((1, len(Term)))
        terms[0, Term.LN_WIDTH_X :] = self.shape
        for site in np.flatnonzero(shares > 1e-4 * np.nanmax(shares)):
            x, y = self.positions[site]
            near = np.ix_(abs(self.y - y) < reach, abs(self.x - x) < reach)
            offsets = pixels[near] - centres[site]
            image[near] += shares[site] * Shapes(terms, offsets.real, offsets.imag).values[0]
        return np.where(image < self.threshold, 0, image)


def _grid(positions: Floats) -> tuple[Floats, Floats]:
    margin = _MARGIN * spacing_of(positions)
    low, high = positions.min(axis=0) - margin, positions.max(axis=0) + margin
    # A long chain gets more pixels along it, so that its spots stay round.
    step = min((high - low).max(), 2 * np.sqrt(np.prod(high - low))) / _PIXELS_ACROSS
    return np.arange(low[0], high[0], step), np.arange(low[1], high[1], step)


def _pixels(registration: Registration, x: Floats, y: Floats) -> Complexes:
    points = np.stack(np.meshgrid(x, y), axis=-1)
    return registration.pixels_at(points.reshape(-1, 2)).reshape(len(y), len(x))
