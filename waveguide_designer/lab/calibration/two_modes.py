"""Every row of a test chip as two coupled modes, with the derivatives that a fit needs.

    i d(a, b)/dz = (C σx + δ σz) (a, b),   δ = (H_aa − H_bb) / 2

The paths are cut into short pieces with constant C and δ, each of which is solved exactly. The
derivatives come from the adjoint method: one pass gives them for all pieces.

Arrays are indexed [piece, row]. Rows with fewer pieces are padded with some of no length.
"""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Complexes, Floats
from ...routing.patterns.calibration_structures import Structure, pair_points

# A long straight part is cut up, since the derivatives take the light at the pieces' ends.
_LONGEST_COUPLED_UM, _COUPLED_WITHIN = 400.0, 1.01


class Pieces:
    """The short straight pieces of all rows' paths. A first axis of two is for a and b."""

    def __init__(self, rows: Sequence[Structure], nominal_mm_per_s: float) -> None:
        tables = [_pieces(row, nominal_mm_per_s) for row in rows]
        counts = np.array([table.shape[-1] for table in tables])
        self.rows = tuple(rows)
        self.real = np.arange(counts.max()) < counts[:, None]
        self.row_of = np.repeat(np.arange(len(rows)), counts)
        length_um, speed, self.place_um, self.slope, self.bend_per_mm = np.concatenate(tables, -1)
        self.length_mm, self.speed_mm_per_s = length_um[0].real / 1000, speed.real
        self._starts = np.cumsum(counts) - counts

    def summed(self, values: Floats) -> Floats:
        """Over the pieces of each row, along the first axis."""
        return np.add.reduceat(values, self._starts)

    def _padded(self, values: Floats) -> Floats:
        padded = np.zeros((*values.shape[:-1], *self.real.shape))
        padded[..., self.real] = values
        return np.ascontiguousarray(np.moveaxis(padded, -1, 0))

    def light(self, coupling_per_mm: Floats, delta_per_mm: Floats) -> tuple[Complexes, Complexes]:
        """(a, b) before the first piece and after each, for light into a."""
        turn, phase = (
            self._padded(each * self.length_mm) for each in (coupling_per_mm, delta_per_mm)
        )
        size = np.hypot(turn, phase)
        sinc = np.sinc(size / np.pi)
        stay, cross = np.cos(size) - 1j * sinc * phase, -1j * sinc * turn
        a, b = np.zeros((2, len(size) + 1, *size.shape[1:]), complex)
        a[0] = 1
        for n in range(len(size)):
            a[n + 1] = stay[n] * a[n] + cross[n] * b[n]
            b[n + 1] = cross[n] * a[n] + stay[n].conj() * b[n]
        return a, b

    def cross_fractions(
        self, coupling_per_mm: Floats, delta_per_mm: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """By row, and by piece their derivatives with respect to ln C and to δ."""
        a, b = self.light(coupling_per_mm, delta_per_mm)
        # What an amplitude in a, or in b, at each place gives to the output of b.
        from_a = b[-1] * a.conj() - a[-1].conj() * b
        from_b = b[-1] * b.conj() + a[-1].conj() * a
        by_turn, by_phase = (
            (b[-1].conj() * (change[1:] + change[:-1])).imag.T[self.real] * self.length_mm
            for change in (from_a * b + from_b * a, from_a * a - from_b * b)
        )
        return abs(b[-1]) ** 2, by_turn * coupling_per_mm, by_phase


def _pieces(row: Structure, nominal_mm_per_s: float) -> Complexes:
    """[(length, speed, place, slope, curvature), waveguide, piece], with x + iy as one number."""
    z_um, x_um, y_um, speed = pair_points(row, nominal_mm_per_s).swapaxes(0, 1)
    z_um, place_um = z_um[0], x_um + 1j * y_um
    length_um, middle_um = np.diff(z_um), (place_um[:, 1:] + place_um[:, :-1]) / 2
    slope = np.diff(place_um) / length_um
    kinks = np.diff(slope, prepend=0, append=0)
    bend_per_mm = 500 * (kinks[:, 1:] + kinks[:, :-1]) / length_um
    close = abs(middle_um[1] - middle_um[0]) < _COUPLED_WITHIN * row.gap_um
    cuts = np.where(close & ~slope.any(axis=0), np.ceil(length_um / _LONGEST_COUPLED_UM), 1)
    table = np.broadcast_arrays(length_um / cuts, speed[:, 1:], middle_um, slope, bend_per_mm)
    return np.repeat(table, cuts.astype(int), axis=-1)
