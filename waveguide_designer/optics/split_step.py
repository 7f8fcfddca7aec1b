"""Beam propagation:  i ∂ψ/∂z = (∇²/2k + V) ψ,  split into diffraction and the cores' phase.

The signs are those of the coupled-mode equation, so light at slope v carries exp(−i k v·r).
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ..base.arrays import Complexes, Floats
from ..base.compiled import compiled, inlined
from ..glass.process import Process
from ..glass.profile import CORE_EXTENT, falloff
from ..simulation.kernels.lanes import (
    LANES,
    aligned_zeros,
    load,
    multiply_add,
    spread,
    store,
    where_less,
)
from .diffraction import BAND_ROWS, SPARE_COLUMNS, diffract, diffraction_taps
from .grid import Grid
from .modes import core_of

_HIGHEST_DEGREE, _SMALLEST_TERM = 60, 2e-6
_COUNTING = np.arange(LANES, dtype=np.float32)
_FILTER_REACH_POINTS = 5.5
# Amplitude decay per µm at the window's edge, times the grid spacing: a finer grid carries steeper
# light. It rises as the cube of the depth into the rim. More would reflect shallow light.
_ABSORPTION = 0.024


class SplitStep:
    """Advances fields, indexed [y, x], on one grid. Several threads may share it."""

    def __init__(self, grid: Grid, process: Process) -> None:
        core = core_of(process)
        self._grid, self._wavenumber_per_um = grid, process.wavenumber_per_um
        half_widths = np.array([core.half_width_um, core.half_height_um]) / grid.spacing_um
        extent, profile = _smoothed_profile(1 / half_widths.min())
        self._radii = extent * half_widths
        self._potential = profile * 2 * math.pi * core.index_contrast / process.wavelength_um

    def advance(
        self, field: Complexes, step_um: float, centres_um: Floats, strengths: Floats
    ) -> None:
        """Advance `field` in place, by one step for each row given.

        `centres_um[step, guide]` is (x, y) at the middle of the step, and `strengths[step, guide]`
        the factor on the index contrast.
        """
        grid = self._grid
        strength = step_um / (2 * self._wavenumber_per_um * grid.spacing_um**2)
        half, whole = diffraction_taps(strength / 2), diffraction_taps(strength)
        half, offsets = np.pad(half, ((0, len(whole) - len(half)), (0, 0))), (*range(len(whole)),)
        half.setflags(write=False)
        pixels = (centres_um - [grid.x_um[0], grid.y_um[0]]) / grid.spacing_um
        phases = (self._potential * step_um).astype(np.float32)
        rows, columns = grid.shape
        damping = self._rim(rows, step_um), self._rim(columns, step_um)
        top, left = len(whole), LANES * math.ceil(len(whole) / LANES)
        planes, spare = aligned_zeros(2, 2, rows + 2 * top, columns + SPARE_COLUMNS)
        band, taken = aligned_zeros(2, BAND_ROWS, columns + 2 * left), aligned_zeros(rows, LANES)
        spare[:, top:-top, :columns] = field.real, field.imag
        power = _power(spare)
        diffract(spare, half, offsets, damping, band, taken, planes)
        for step, (centres, factors) in enumerate(zip(pixels, strengths, strict=True), start=1):
            _imprint(planes, top, centres, factors, phases, self._radii)
            if step == len(pixels):
                whole, damping = half, (np.ones_like(damping[0]), np.ones_like(damping[1]))
            diffract(planes, whole, offsets, damping, band, taken, spare)
            planes, spare = spare, planes
        field.real[:], field.imag[:] = planes[:, top:-top, :columns]
        power -= taken.sum(dtype=float)
        # Only the rim takes power. Single precision drifts by about 1e-7 a step: undo that.
        if power > 0:
            field *= math.sqrt(power / _power(planes[:, top:-top]))

    def _rim(self, points: int, step_um: float) -> Floats:
        inward = np.minimum(np.arange(points), np.arange(points)[::-1])
        depth = np.maximum(1 - inward / self._grid.absorber_points, 0)
        return np.asarray(
            np.exp(-_ABSORPTION / self._grid.spacing_um * step_um * depth**3), np.float32
        )


@lru_cache(maxsize=16)
def _smoothed_profile(spacing: float) -> tuple[float, Floats]:
    """The extent of a core without the detail that a grid of this spacing would alias, and
    its Chebyshev series in ρ² up to there.

    Sampled as it is, a core's β would depend on where it sits between the grid points.
    """
    nyquist = math.pi / spacing
    nodes, weights = special.roots_legendre(300)
    rho, q = (nodes + 1) * CORE_EXTENT / 2, (nodes + 1) * nyquist
    spectrum = special.j0(np.outer(q, rho)) @ (falloff(rho**2) * rho * weights) * CORE_EXTENT / 2
    spectrum *= special.erfc((q / nyquist - 1.2) / 0.27) / 2
    extent = 1 + _FILTER_REACH_POINTS * spacing

    def profile(place: Floats) -> Floats:
        radii = extent * np.sqrt((place + 1) / 2)
        return np.asarray(special.j0(np.outer(radii, q)) @ (spectrum * q * weights) * nyquist)

    places = np.polynomial.chebyshev.chebpts1(_HIGHEST_DEGREE + 1)
    series: Floats = np.polynomial.chebyshev.chebfit(places, profile(places), _HIGHEST_DEGREE)
    return extent, series[: 1 + np.flatnonzero(abs(series) > _SMALLEST_TERM)[-1]]


@inlined
def _series_variable(squared: Any) -> Any:
    """Twice the Chebyshev variable, for ρ² up to 1."""
    return multiply_add(where_less(squared, spread(1), squared, spread(1)), spread(4), spread(-2))


@inlined
def _turn(planes: Floats, at: int, half_phase: Any, squared: Any) -> None:
    """Cayley form with tan(phase / 2) as a series: of modulus 1, and cheaper than exp."""
    one, plane = spread(1), planes.shape[1] * planes.shape[2]
    t = where_less(squared, one, half_phase, spread(0))
    t = t * multiply_add(t * t, multiply_add(t * t, spread(2 / 15), spread(1 / 3)), one)
    scale = spread(2) / multiply_add(t, t, one)
    cos, sin = scale - one, scale * t
    real, imag = load(planes, at), load(planes, at + plane)
    store(planes, at, cos * real + sin * imag)
    store(planes, at + plane, cos * imag - sin * real)


@compiled
def _imprint(
    planes: Floats, top: int, centres: Floats, strengths: Floats, phases: Floats, radii: Floats
) -> None:
    """Multiply by exp(−i·phase) around each core. Lengths are in grid points."""
    stride, per_radius = planes.shape[2], spread(1 / radii[0])
    for guide in range(len(centres)):
        x, y, strength = centres[guide, 0], centres[guide, 1], spread(strengths[guide] / 2)
        if strengths[guide] == 0:
            continue
        # The window's margin is wider than a core and a set of lanes, so these stay inside.
        # Clenshaw's recurrence waits on its last result, so two rows take no longer than one.
        for row in range(math.ceil(y - radii[1]), int(y + radii[1]) + 1, 2):
            height0, height1 = ((row - y) / radii[1]) ** 2, ((row + 1 - y) / radii[1]) ** 2
            half = radii[0] * math.sqrt(max(1 - min(height0, height1), 0.0))
            for column in range(math.ceil(x - half), int(x + half) + 1, LANES):
                across = (load(_COUNTING, 0) + spread(column - x)) * per_radius
                squared0 = multiply_add(across, across, spread(height0))
                squared1 = multiply_add(across, across, spread(height1))
                twice0, twice1 = _series_variable(squared0), _series_variable(squared1)
                last0 = before0 = last1 = before1 = spread(0)
                for degree in range(len(phases) - 1, 0, -1):
                    term = spread(phases[degree])
                    last0, before0 = multiply_add(twice0, last0, term - before0), last0
                    last1, before1 = multiply_add(twice1, last1, term - before1), last1
                phase0 = multiply_add(twice0 * spread(0.5), last0, spread(phases[0]) - before0)
                phase1 = multiply_add(twice1 * spread(0.5), last1, spread(phases[0]) - before1)
                at = (top + row) * stride + column
                _turn(planes, at, strength * phase0, squared0)
                _turn(planes, at + stride, strength * phase1, squared1)


def _power(planes: Floats) -> float:
    return float(np.square(planes).sum(dtype=float))
