"""Fields on the wave model's grid: the waveguides' modes, and a focused Gaussian beam."""

import math

import numpy as np
from scipy import sparse

from ..base.arrays import Complexes
from ..errors import InputError
from ..glass.process import Process
from ..layout.layout import Layout, Waveguide
from ..model.launch import BeamShape as BeamShape, GaussianBeam as GaussianBeam
from .grid import Grid
from .modes import solve_mode

# A path's slope is taken over this distance to either side, so that it is defined at a corner too.
_SLOPE_WINDOW_UM = 10.0


def gaussian_field(beam: GaussianBeam, layout: Layout, process: Process, grid: Grid) -> Complexes:
    """The beam at the input facet, with Σ|field|² = 1."""
    k = process.wavenumber_per_um
    slope_x, slope_y = np.tan(np.radians(beam.tilt_deg))
    grid.refuse_steep("the beam", math.hypot(slope_x, slope_y), k)
    if beam.waist_um < 2 * grid.spacing_um:
        raise InputError(
            f"a waist of {beam.waist_um:g} µm is too small for a grid of {grid.spacing_um:.3g} µm. "
            f"Set wave.grid_um to {beam.waist_um / 2:.3g} or less."
        )
    centre = layout.input_positions_um[layout.index(beam.site)] + beam.offset_um
    x, y = grid.x_um - centre[0], grid.y_um[:, None] - centre[1]
    width_squared = beam.waist_um**2 + 2j * beam.focus_um / k
    radius_um = abs(width_squared) / beam.waist_um
    rim = grid.absorber_points
    clear_um = min(-x[rim], x[-1 - rim], -y[rim, 0], y[-1 - rim, 0])
    if clear_um < 2 * radius_um:
        raise InputError(
            f"the beam (radius {radius_um:.3g} µm at the facet) reaches the window's absorbing "
            f"rim. Set wave.margin_um to {2.1 * radius_um + max(map(abs, beam.offset_um)):.0f}."
        )
    field = np.exp(-(x**2 + y**2) / width_squared - 1j * k * (slope_x * x + slope_y * y))
    return np.asarray(field / np.linalg.norm(field))


class ModeBasis:
    """The modes of all waveguides at one z, made orthonormal by Löwdin's method, S^(−1/2)."""

    def __init__(self, layout: Layout, process: Process, grid: Grid, z_um: float) -> None:
        self._shape = grid.shape
        absent = sparse.csr_array((1, math.prod(grid.shape)), dtype=complex)
        modes = [
            _mode_row(path, process, grid, z_um) if present else absent
            for (_, path), present in zip(layout.paths(), layout.present_at(z_um), strict=True)
        ]
        self._modes = sparse.vstack(modes, format="csr")
        overlaps = (self._modes.conj() @ self._modes.T).toarray()
        values, vectors = np.linalg.eigh(overlaps)
        weights = np.where(values > 1e-6, 1 / np.sqrt(np.maximum(values, 1e-6)), 0)
        self._orthonormaliser = (vectors * weights) @ vectors.conj().T

    def field(self, amplitudes: Complexes) -> Complexes:
        """The field [y, x] that has these amplitudes in the waveguides."""
        return np.asarray(self._modes.T @ (self._orthonormaliser @ amplitudes)).reshape(self._shape)

    def amplitudes(self, field: Complexes) -> Complexes:
        """The projection of a field on each waveguide's mode."""
        return np.asarray(self._orthonormaliser @ (self._modes @ field.ravel().conj()).conj())


def _mode_row(
    path: Waveguide, process: Process, grid: Grid, z_um: float
) -> "sparse.csr_array[np.complex128]":
    """The waveguide's mode on the flattened grid, with the tilted phase front of its slope."""
    shape = (1, math.prod(grid.shape))
    mode = solve_mode(process)
    ends = np.clip([z_um - _SLOPE_WINDOW_UM, z_um + _SLOPE_WINDOW_UM], path.z_um[0], path.z_um[-1])
    slope = np.diff(path.position_at(ends), axis=0)[0] / (ends[1] - ends[0])
    centre = path.position_at(z_um)
    x, y = grid.x_um - centre[0], grid.y_um - centre[1]
    columns, rows = (np.flatnonzero(abs(axis) < mode.radius_um) for axis in (x, y))
    tilt = process.wavenumber_per_um * (slope[0] * x[columns] + slope[1] * y[rows, None])
    values = (mode.sample(x[columns], y[rows]) * np.exp(-1j * tilt)).ravel()
    places = (rows[:, None] * grid.shape[1] + columns).ravel()
    return sparse.csr_array((values / np.linalg.norm(values), places, [0, len(places)]), shape)
