"""Beam propagation:  i ∂ψ/∂z = (∇²/2k + V) ψ,  split into diffraction and the cores' phase.

The signs are those of the coupled-mode equation, so light at slope v carries exp(−i k v·r).
"""

import math
import os
from functools import lru_cache

import numpy as np
from scipy import fft, special

from ..arrays import Complexes, Floats
from ..chip.process import Process
from ..simulation.compiled import compiled
from .grid import Grid
from .modes import CORE_EXTENT, core_of

_TABLE_POINTS = 2048
_FILTER_REACH_POINTS = 5.5
# Amplitude decay per µm at the window's edge, times the grid spacing: a finer grid carries steeper
# light. It rises as the cube of the depth into the rim. More would reflect shallow light.
_ABSORPTION = 0.024
_POINTS_WORTH_THREADS = 100_000


class SplitStep:
    """Advances a single-precision field, indexed [y, x], on one grid."""

    def __init__(self, grid: Grid, process: Process) -> None:
        core = core_of(process)
        self.grid = grid
        self._kinetic = grid.transverse_wavenumbers_squared / (2 * process.wavenumber_per_um)
        self._half_widths_um = core.half_width_um, core.half_height_um
        self._extent, profile = _smoothed_profile(grid.spacing_um / min(self._half_widths_um))
        self._potential = profile * 2 * math.pi * core.index_contrast / process.wavelength_um
        large = math.prod(grid.shape) > _POINTS_WORTH_THREADS
        self.workers = min(os.cpu_count() or 1, 8) if large else 1
        self._step_um = math.nan

    def diffract(self, field: Complexes, distance_um: float) -> Complexes:
        """The field after `distance_um` of plain glass."""
        return self._filtered(field, self._propagator(distance_um))

    def advance(
        self, field: Complexes, step_um: float, centres_um: Floats, strengths: Floats
    ) -> Complexes:
        """Alternate the cores' phase with diffraction over `step_um`, once for each row given.

        `centres_um[step, guide]` is (x, y), and `strengths[step, guide]` the factor on the index
        contrast. The field is taken, and returned, at the middle of a step. It is overwritten.
        """
        grid = self.grid
        if step_um != self._step_um:
            self._step_um, self._whole_step = step_um, self._propagator(step_um)
            self._damping = self._rim(grid.shape[0], step_um), self._rim(grid.shape[1], step_um)
        pixels = (centres_um - [grid.x_um[0], grid.y_um[0]]) / grid.spacing_um
        radii = tuple(self._extent * half / grid.spacing_um for half in self._half_widths_um)
        phases = self._potential * step_um
        power = _power(field)
        for centres, factors in zip(pixels, strengths, strict=True):
            _imprint(field, centres, factors, phases, radii[0], radii[1])
            power -= _absorb(field.view(np.float32), *self._damping, grid.absorber_points)
            field = self._filtered(field, self._whole_step)
        # Only the rim takes power. Single-precision FFTs drift by about 1e-7 a step: undo that.
        if power > 0:
            field *= math.sqrt(power / _power(field))
        return field

    def _propagator(self, distance_um: float) -> Complexes:
        return np.asarray(np.exp(1j * self._kinetic * distance_um), dtype=np.complex64)

    def _rim(self, points: int, step_um: float) -> Floats:
        inward = np.minimum(np.arange(points), np.arange(points)[::-1])
        depth = np.maximum(1 - inward / self.grid.absorber_points, 0)
        damping = np.exp(-_ABSORPTION / self.grid.spacing_um * step_um * depth**3)
        return np.asarray(damping.repeat(2), dtype=np.float32)

    def _filtered(self, field: Complexes, factor: Complexes) -> Complexes:
        spectrum = fft.fft2(field, overwrite_x=True, workers=self.workers)
        spectrum *= factor
        return np.asarray(fft.ifft2(spectrum, overwrite_x=True, workers=self.workers))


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
    field: Complexes,
    centres: Floats,
    strengths: Floats,
    phases: Floats,
    radius_x: float,
    radius_y: float,
) -> None:
    """Multiply by exp(−i·phase) around each core. Lengths are in grid points."""
    for guide in range(len(centres)):
        cx, cy, strength = centres[guide, 0], centres[guide, 1], strengths[guide]
        if strength == 0:
            continue
        for row in range(max(math.ceil(cy - radius_y), 0), min(int(cy + radius_y) + 1, len(field))):
            height = ((row - cy) / radius_y) ** 2
            half = radius_x * math.sqrt(max(1 - height, 0.0))
            line = field[row]
            for column in range(max(math.ceil(cx - half), 0), min(int(cx + half) + 1, len(line))):
                place = (height + ((column - cx) / radius_x) ** 2) * _TABLE_POINTS
                entry = int(place)
                phase = phases[entry] + (place - entry) * (phases[entry + 1] - phases[entry])
                # Cayley form with tan(phase / 2) as a series: of modulus 1, and cheaper than exp.
                t = strength * phase / 2
                t *= 1 + t * t * (1 / 3 + t * t * 2 / 15)
                scale = 1 / (1 + t * t)
                line[column] *= complex((1 - t * t) * scale, -2 * t * scale)


@compiled
def _absorb(parts: Floats, damping_y: Floats, damping_x: Floats, rim: int) -> float:
    """Damp the rim and return the power taken. Real and imaginary parts come in turn."""
    rows, columns = parts.shape
    taken = 0.0
    for row in range(rows):
        line, vertical = parts[row], damping_y[2 * row]
        if rim <= row < rows - rim:
            taken += _damp(line[: 2 * rim], damping_x[: 2 * rim], vertical)
            taken += _damp(line[columns - 2 * rim :], damping_x[columns - 2 * rim :], vertical)
        else:
            taken += _damp(line, damping_x, vertical)
    return taken


@compiled
def _damp(parts: Floats, damping: Floats, vertical: np.float32) -> float:
    taken = np.float32(0)
    for entry in range(len(parts)):
        before = parts[entry]
        after = before * damping[entry] * vertical
        taken += (before - after) * (before + after)
        parts[entry] = after
    return float(taken)


def _power(field: Complexes) -> float:
    return float(np.square(field.view(np.float32)).sum(dtype=float))
