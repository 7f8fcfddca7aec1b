"""The shape of one spot: two concentric elliptical Gaussians, so it can follow a mode's tails.

q = u² + v²,   u = (Δcolumn + tilt · Δrow) / width_x,   v = Δrow / width_y
shape = (exp(−q/2) + halo_weight · exp(−q / (2 · halo_size²))) / its integral
"""

from enum import IntEnum

import numpy as np

from ...base.arrays import Floats, Ints


class Term(IntEnum):
    """The columns of a table of spots. Lengths are in pixels."""

    COLUMN = 0
    ROW = 1
    LN_WIDTH_X = 2
    LN_WIDTH_Y = 3
    TILT = 4
    LN_HALO_SIZE = 5
    LN_HALO_WEIGHT = 6


class Shapes:
    """Spots of unit power with the `terms` [spot, Term], at pixels [spot, row, column]."""

    def __init__(self, terms: Floats, columns: Ints | Floats, rows: Ints | Floats) -> None:
        column, row, ln_x, ln_y, self._tilt, ln_size, ln_weight = terms.T[..., None, None]
        self._width_x, self._width_y = np.exp(ln_x), np.exp(ln_y)
        self._v = (rows - row) / self._width_y
        self._u = (columns - column + self._tilt * (rows - row)) / self._width_x
        # The squared distance from the centre, in widths.
        self.distance_squared = self._u**2 + self._v**2
        self._size_squared, weight = np.exp(2 * ln_size), np.exp(ln_weight)
        self._halo_share = 1 - 1 / (1 + weight * self._size_squared)
        peak = (1 - self._halo_share) / (2 * np.pi * self._width_x * self._width_y)
        self._halo = peak * weight * np.exp(self.distance_squared / (-2 * self._size_squared))
        self.values: Floats = peak * np.exp(self.distance_squared / -2) + self._halo

    def derivatives(self) -> Floats:
        """Of `values` by each term, indexed [spot, Term, row, column]."""
        fall = self.values - self._halo * (1 - 1 / self._size_squared)
        along_u, along_v = fall * self._u / self._width_x, fall * self._v / self._width_y
        into_halo = self._halo_share * self.values
        by_term = {
            Term.COLUMN: along_u,
            Term.ROW: along_v + self._tilt * along_u,
            Term.LN_WIDTH_X: fall * self._u**2 - self.values,
            Term.LN_WIDTH_Y: fall * self._v**2 - self.values,
            Term.TILT: -along_u * self._v * self._width_y,
            Term.LN_HALO_SIZE: self._halo * self.distance_squared / self._size_squared
            - 2 * into_halo,
            Term.LN_HALO_WEIGHT: self._halo - into_halo,
        }
        return np.stack([by_term[term] for term in Term], axis=1)
