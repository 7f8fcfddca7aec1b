"""A camera frame as one spot shape at every site, on a smooth background.

The shape is two concentric elliptical Gaussians, so it can follow a mode's tails. Powers and
background enter linearly, which separates spots that overlap.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import spsolve

from ..arrays import Floats
from ..errors import InputError
from ..model.lattice import Lattice
from .frame import Spots, smooth_basis
from .registration import Registration, flat_positions

_WIDTH_AFTER_BINNING_PX = 1.6
_PATCH_WIDTHS = 5


class SpotModel:
    """The part of a frame around the lattice, binned, as a sum of spots and background.

    Its values are the shape (ln width x, ln width y, ln halo size, halo weight), then the moves
    of the lattice's middle and of its rim, in binned pixels.
    """

    def __init__(self, spots: Spots, lattice: Lattice, start: Registration) -> None:
        width_px = min(spots.width_px, 0.4 * start.pitch_px)
        self._bin = max(int(width_px / _WIDTH_AFTER_BINNING_PX), 1)
        self._width, self._start = width_px / self._bin, start
        centres, margin = start.pixels(lattice), max(start.pitch_px, 2 * _PATCH_WIDTHS * width_px)
        low = np.maximum([centres.imag.min() - margin, centres.real.min() - margin], 0).astype(int)
        high = np.minimum(
            [centres.imag.max() + margin, centres.real.max() + margin], spots.signal.shape
        )
        self._shape = rows, columns = tuple((high.astype(int) - low) // self._bin)
        if min(rows, columns) < 4:
            raise InputError(
                "the lattice lies outside the image. Check the anchors or the registration."
            )
        crop = np.s_[low[0] : low[0] + rows * self._bin, low[1] : low[1] + columns * self._bin]
        blocks = (rows, self._bin, columns, self._bin)
        self.counts = (
            spots.signal[crop].reshape(blocks).mean(axis=(1, 3), dtype=float).ravel()
            / spots.heights[0]
        )
        self._usable = ~spots.saturated[crop].reshape(blocks).any(axis=(1, 3)).ravel()
        self._background = smooth_basis(
            np.linspace(-1, 1, columns), np.linspace(-1, 1, rows)[:, None]
        ).reshape(-1, 6)

        self._flat = flat_positions(lattice, start.mirrored)
        self._radius = max(abs(self._flat - self._flat.mean()).max(), 1)
        self._centres = (
            centres - complex(low[1], low[0]) - (1 + 1j) * (self._bin - 1) / 2
        ) / self._bin
        reach = int(_PATCH_WIDTHS * self._width + 2)
        offsets = np.arange(-reach, reach + 1)
        self._columns = np.round(self._centres.real).astype(int)[:, None, None] + offsets
        self._rows = np.round(self._centres.imag).astype(int)[:, None, None] + offsets[:, None]
        self._inside = (
            (self._columns >= 0)
            & (self._columns < columns)
            & (self._rows >= 0)
            & (self._rows < rows)
        )
        self.seen = self._inside[:, reach, reach]
        self._inside &= self.seen[:, None, None]
        self._pixels = (self._rows * columns + self._columns)[self._inside]
        self._starts = np.append(0, np.cumsum(self._inside.sum(axis=(1, 2))))

    def _moves(self, values: Floats) -> tuple[complex, complex]:
        shift, stretch = np.append(values[4:], np.zeros(4))[:4].view(complex)
        return shift, stretch / self._radius

    def registration(self, values: Floats) -> Registration:
        shift, stretch = (self._bin * move for move in self._moves(values))
        origin = complex(*self._start.origin_px) + shift - stretch * self._flat.mean()
        return Registration.from_map(origin, self._start.scale + stretch, self._start.mirrored)

    def solve(self, values: Floats) -> tuple[Floats, Floats, float]:
        """The best powers for a shape and placement, the misses by pixel, and a power's noise."""
        shift, stretch = self._moves(values)
        centres = (self._centres + shift + stretch * (self._flat - self._flat.mean()))[
            :, None, None
        ]
        width_x, width_y, halo = np.exp(values[:3]) * [self._width, self._width, 1]
        x = ((self._columns - centres.real) / width_x) ** 2 / 2
        y = ((self._rows - centres.imag) / width_y) ** 2 / 2
        shapes = np.exp(-x) * np.exp(-y) + values[3] * np.exp(-x / halo**2) * np.exp(-y / halo**2)
        entries = shapes[self._inside] * self._usable[self._pixels]
        spots = sparse.csr_array(
            (entries, self._pixels, self._starts), (len(shapes), len(self.counts))
        )
        background, counts = self._background * self._usable[:, None], self.counts * self._usable
        # Eliminate the powers first, which leaves six equations for the background.
        normal = (spots @ spots.T + 1e-9 * sparse.eye_array(len(shapes))).tocsc()
        projections = spots @ np.column_stack([background, counts])
        solved = spsolve(normal, projections).reshape(projections.shape)
        reduced = (
            background.T @ np.column_stack([background, counts]) - projections[:, :6].T @ solved
        )
        terms = np.linalg.lstsq(reduced[:, :6], reduced[:, 6])[0]
        powers = solved[:, 6] - solved[:, :6] @ terms
        misses = counts - background @ terms - spots.T @ powers
        return powers, misses, float(misses.std() / np.sqrt(normal.diagonal().max()))

    def fit(self, *, move: bool) -> Floats:
        """Fit the shape, and the placement if `move`. Pixels far off the fit are then left out."""
        values = np.array([-0.05, -0.05, 0.6, 0.03, *[0.0] * 4 * move])
        limit = max(self._width, 0.25 * self._start.pitch_px / self._bin)
        low, high = np.array(
            [[-1.5, -1.5, 0.3, 0, *[-limit] * 4], [0.7, 0.7, 1.2, 1, *[limit] * 4]]
        )[:, : len(values)]

        def misses(trial: Floats) -> Floats:
            # A faint pull holds what the spots leave open, such as the rotation about a lone one.
            return np.append(self.solve(trial)[1], 2e-3 * trial[2:])

        for _ in range(2):
            values = least_squares(misses, values, bounds=(low, high), ftol=1e-4, max_nfev=25).x
            missed = self.solve(values)[1]
            expected = np.maximum(self.counts - missed, 0)
            noise = 1.5 * np.median(abs(missed)) + 1e-4
            stray = abs(missed) > 6 * noise + 0.2 * np.sqrt(expected * expected.max())
            if not (stray & self._usable).any():
                break
            self._usable &= ~stray
        return values
