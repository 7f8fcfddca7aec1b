"""Beam propagation:  i ∂ψ/∂z = (∇²/2k + V) ψ,  split into diffraction and the cores' phase.

The signs are those of the coupled-mode equation, so light at slope v carries exp(−i k v·r).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Complexes, Floats
from ..chip.process import Process
from ..compiled import compiled
from .diffraction import convolve, diffraction_taps
from .grid import Grid
from .modes import CORE_EXTENT, core_of

_TABLE_POINTS = 2048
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
        pixels = (centres_um - [grid.x_um[0], grid.y_um[0]]) / grid.spacing_um
        phases, damping = self._potential * step_um, [self._rim(n, step_um) for n in grid.shape]
        columns = grid.shape[1]
        margin = len(whole) * columns
        ring, spare = np.zeros((2, 2, field.size + 2 * margin), dtype=np.float32)
        real, imag = ring[:, margin:-margin].reshape(2, *grid.shape)
        real[:], imag[:] = field.real, field.imag

        def diffract(taps: Floats) -> None:
            convolve(ring, margin, columns, taps, spare)
            convolve(spare, margin, 1, taps, ring)

        power, taken = _power(real, imag), np.zeros(columns)
        diffract(half)
        for step, (centres, factors) in enumerate(zip(pixels, strengths, strict=True), start=1):
            _imprint(real, imag, centres, factors, phases, self._radii[0], self._radii[1])
            for plane in (real, imag):
                _absorb(plane, damping[0], damping[1], grid.absorber_points, taken)
            diffract(whole if step < len(pixels) else half)
        field.real[:], field.imag[:] = real, imag
        power -= taken.sum()
        # Only the rim takes power. Single precision drifts by about 1e-7 a step: undo that.
        if power > 0:
            field *= math.sqrt(power / _power(real, imag))

    def _rim(self, points: int, step_um: float) -> Floats:
        inward = np.minimum(np.arange(points), np.arange(points)[::-1])
        depth = np.maximum(1 - inward / self._grid.absorber_points, 0)
        return np.asarray(
            np.exp(-_ABSORPTION / self._grid.spacing_um * step_um * depth**3), np.float32
        )


@lru_cache(maxsize=16)
def _smoothed_profile(spacing: float) -> tuple[float, Floats]:
    """The extent of exp(−ρ⁶) without the detail that a grid of this spacing would alias, and
    its values at equal steps of ρ² up to there.

    Sampled as it is, a core's β would depend on where it sits between the grid points.
    """
    nyquist = math.pi / spacing
    nodes, weights = special.roots_legendre(300)
    rho, q = (nodes + 1) * CORE_EXTENT / 2, (nodes + 1) * nyquist
    spectrum = special.j0(np.outer(q, rho)) @ (np.exp(-(rho**6)) * rho * weights) * CORE_EXTENT / 2
    spectrum *= special.erfc((q / nyquist - 1.2) / 0.27) / 2
    extent = 1 + _FILTER_REACH_POINTS * spacing
    radii = extent * np.sqrt(np.linspace(0, 1, _TABLE_POINTS + 1))
    profile = special.j0(np.outer(radii, q)) @ (spectrum * q * weights) * nyquist
    fade = np.clip((extent - radii) / spacing, 0, 1)
    return extent, np.append(profile * fade, 0.0)


@compiled
def _imprint(
    real: Floats,
    imag: Floats,
    centres: Floats,
    strengths: Floats,
    phases: Floats,
    radius_x: float,
    radius_y: float,
) -> None:
    """Multiply by exp(−i·phase) around each core. Lengths are in grid points."""
    rows, columns = real.shape
    per_radius_x = 1 / radius_x
    for guide in range(len(centres)):
        cx, cy, strength = centres[guide, 0], centres[guide, 1], strengths[guide]
        if strength == 0:
            continue
        for row in range(max(math.ceil(cy - radius_y), 0), min(int(cy + radius_y) + 1, rows)):
            height = ((row - cy) / radius_y) ** 2
            half = radius_x * math.sqrt(max(1 - height, 0.0))
            for column in range(max(math.ceil(cx - half), 0), min(int(cx + half) + 1, columns)):
                place = (height + ((column - cx) * per_radius_x) ** 2) * _TABLE_POINTS
                entry = int(place)
                phase = phases[entry] + (place - entry) * (phases[entry + 1] - phases[entry])
                # Cayley form with tan(phase / 2) as a series: of modulus 1, and cheaper than exp.
                t = strength * phase / 2
                t *= 1 + t * t * (1 / 3 + t * t * (2 / 15))
                scale = 2 / (1 + t * t)
                cos, sin = scale - 1, scale * t
                a, b = real[row, column], imag[row, column]
                real[row, column], imag[row, column] = cos * a + sin * b, cos * b - sin * a


@compiled
def _absorb(plane: Floats, damping_y: Floats, damping_x: Floats, rim: int, taken: Floats) -> None:
    """Damp the rim, and add the power to `taken`: by column, as one sum would not vectorise."""
    rows, columns = plane.shape
    right = columns - rim
    for row in range(rows):
        line, vertical = plane[row], damping_y[row]
        if rim <= row < rows - rim:
            _damp(line[:rim], damping_x, vertical, taken)
            _damp(line[right:], damping_x[right:], vertical, taken[right:])
        else:
            _damp(line, damping_x, vertical, taken)


@compiled
def _damp(values: Floats, damping: Floats, vertical: np.float32, taken: Floats) -> None:
    for entry in range(len(values)):
        before = values[entry]
        after = before * damping[entry] * vertical
        taken[entry] += (before - after) * (before + after)
        values[entry] = after


def _power(*planes: Floats) -> float:
    return sum(float(np.square(plane).sum(dtype=float)) for plane in planes)
