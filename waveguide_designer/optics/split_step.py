"""Beam propagation by the symmetric split-step method.

    i ∂ψ/∂z = (∇²/2k + V + γ|ψ|²) ψ,     V = 2π Δn(x, y, z) / λ

Each step is half a step of diffraction (`diffraction.py`), the phase exp(−i (V + γ|ψ|²) · step),
and the other half. Neighbouring halves are joined. The rim of the window absorbs. The signs are
those of the coupled-mode equation, so light at the slope v carries exp(−i k v·r).
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.arrays import Complexes, Floats, Ints
from ..base.compiled import compiled, inlined
from ..glass.process import Process
from ..glass.profile import Core
from ..simulation.kernels.lanes import (
    LANES,
    aligned_zeros,
    load,
    multiply_add,
    spread,
    store,
)
from .diffraction import BAND_ROWS, SPARE_COLUMNS, diffract, diffraction_taps
from .grid import Grid
from .modes import core_of

# A core is tabulated for this many places between two grid points, and interpolated.
_PLACES = 32
# Before it is smoothed, a core is sampled at this many points along each axis.
_SAMPLES_ACROSS = 241
# Its table reaches this many grid points beyond where it has fallen to this share of its peak.
_FILTER_REACH_POINTS, _FAINTEST = 5, 1e-4
# Amplitude decay per µm at the window's edge, times the grid spacing: a finer grid carries steeper
# light. It rises as the cube of the depth into the rim. More would reflect shallow light.
_ABSORPTION = 0.024


class SplitStep:
    """Advances fields, indexed [y, x], on one grid. Several threads may share it.

    `cores` holds that of each waveguide, if they differ from the process's.
    """

    def __init__(self, grid: Grid, process: Process, cores: Sequence[Core] = ()) -> None:
        self._grid, self._wavenumber_per_um = grid, process.wavenumber_per_um
        distinct = tuple(dict.fromkeys(cores)) or (core_of(process),)
        self._kinds = np.array([distinct.index(core) for core in cores], dtype=np.int64)
        self._tables = _tables(distinct, grid.spacing_um)
        self._vacuum_per_um = 2 * math.pi / process.wavelength_um

    def advance(
        self,
        field: Complexes,
        step_um: float,
        centres_um: Floats,
        strengths: Floats,
        kerr_per_um: float = 0.0,
    ) -> None:
        """Advance `field` in place, by one step for each row given.

        `centres_um[step, guide]` is (x, y) at the middle of the step, and `strengths[step, guide]`
        the factor on the index contrast. `kerr_per_um` is γ, for the power in one grid point.
        """
        grid = self._grid
        strength = step_um / (2 * self._wavenumber_per_um * grid.spacing_um**2)
        half, whole = diffraction_taps(strength / 2), diffraction_taps(strength)
        half, offsets = np.pad(half, ((0, len(whole) - len(half)), (0, 0))), (*range(len(whole)),)
        half.setflags(write=False)
        pixels = (centres_um - [grid.x_um[0], grid.y_um[0]]) / grid.spacing_um
        kinds = np.resize(self._kinds, strengths.shape[1])
        strengths = strengths * (self._vacuum_per_um * step_um)
        rows, columns = grid.shape
        damping = self._rim(rows, step_um), self._rim(columns, step_um)
        top, left = len(whole), LANES * math.ceil(len(whole) / LANES)
        planes, spare = aligned_zeros(2, 2, rows + 2 * top, columns + SPARE_COLUMNS)
        band, taken = aligned_zeros(2, BAND_ROWS, columns + 2 * left), aligned_zeros(rows, LANES)
        spare[:, top:-top, :columns] = field.real, field.imag
        power = _power(spare)
        diffract(spare, half, offsets, damping, band, taken, planes)
        for step, (centres, factors) in enumerate(zip(pixels, strengths, strict=True), start=1):
            _imprint(planes, top, centres, factors, self._tables, kinds)
            if kerr_per_um:
                _self_modulate(planes, kerr_per_um * step_um)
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
        """The factor on the amplitude in one step, at each point along one axis."""
        inward = np.minimum(np.arange(points), np.arange(points)[::-1])
        depth = np.maximum(1 - inward / self._grid.absorber_points, 0)
        return np.asarray(
            np.exp(-_ABSORPTION / self._grid.spacing_um * step_um * depth**3), np.float32
        )


@lru_cache(maxsize=4)
def _tables(cores: tuple[Core, ...], spacing_um: float) -> Floats:
    """Δn as [core, place in y, place in x, row, column], without the detail that would alias.

    Sampled as it is, a core's β would depend on where it sits between the grid points.
    """
    zones = [core.zones() for core in cores]
    reach_um = np.zeros(2)
    for core, parts in zip(cores, zones, strict=True):
        for zone in parts:
            rows, columns = np.nonzero(abs(zone.contrast) > _FAINTEST * core.index_contrast)
            ends_um = abs(zone.x_um[columns]).max(initial=0), abs(zone.y_um[rows]).max(initial=0)
            reach_um = np.maximum(reach_um, ends_um)
    across, up = np.ceil(reach_um / spacing_um).astype(int) + _FILTER_REACH_POINTS
    columns, rows = LANES * math.ceil(2 * across / LANES), 2 * up
    tables = aligned_zeros(len(cores), _PLACES + 1, _PLACES + 1, rows, columns)
    for table, core in zip(tables, cores, strict=True):
        (x_um, to_x), (y_um, to_y) = (
            _smoothing(count, half_um, spacing_um)
            for count, half_um in zip((columns, rows), core.extent_um, strict=True)
        )
        smooth = to_y @ core.contrast_at(x_um, y_um[:, None]) @ to_x.T
        table[:] = smooth.reshape(_PLACES + 1, rows, _PLACES + 1, columns).swapaxes(1, 2)
    return tables


def _smoothing(count: int, half_um: float, spacing_um: float) -> tuple[Floats, Floats]:
    """Places across a core, and the filter from them to `count` grid points at each offset."""
    places_um, apart_um = np.linspace(-half_um, half_um, _SAMPLES_ACROSS, retstep=True)
    points = np.arange(count) + 1 - count // 2 - np.linspace(0, 1, _PLACES + 1)[:, None]
    away = points.reshape(-1, 1) - places_um / spacing_um
    # The spectrum of this falls as an error function, around 1.2 times the grid's limit.
    weights = 1.2 * np.sinc(1.2 * away) * np.exp(-((0.27 * math.pi / 2 * away) ** 2))
    return places_um, weights * apart_um / spacing_um


@inlined
def _turn(planes: Floats, at: int, t: Any) -> None:
    """Multiply by exp(−2it) = (1 − i tan t) / (1 + i tan t), which has modulus 1 for any series."""
    one, plane = spread(1), planes.shape[1] * planes.shape[2]
    t = t * multiply_add(t * t, multiply_add(t * t, spread(2 / 15), spread(1 / 3)), one)
    scale = spread(2) / multiply_add(t, t, one)
    cos, sin = scale - one, scale * t
    real, imag = load(planes, at), load(planes, at + plane)
    store(planes, at, cos * real + sin * imag)
    store(planes, at + plane, cos * imag - sin * real)


@compiled
def _imprint(
    planes: Floats, top: int, centres: Floats, phases: Floats, tables: Floats, kinds: Ints
) -> None:
    """Multiply by exp(−i · phase · Δn) around each core. Lengths are in grid points."""
    stride, rows, columns = planes.shape[2], tables.shape[3], tables.shape[4]
    right, above = rows * columns, (_PLACES + 1) * rows * columns
    for guide in range(len(centres)):
        if phases[guide] == 0:
            continue
        x, i = divmod(int(centres[guide, 0] * _PLACES), _PLACES)
        y, j = divmod(int(centres[guide, 1] * _PLACES), _PLACES)
        u, v = centres[guide, 0] * _PLACES % 1, centres[guide, 1] * _PLACES % 1
        lower, upper = phases[guide] / 2 * (1 - v), phases[guide] / 2 * v
        first = (kinds[guide] * (_PLACES + 1) + j) * above + i * right
        # The window's margin is wider than a table, so these stay inside.
        corner = (top + y + 1 - rows // 2) * stride + x + 1 - columns // 2
        for row in range(rows):
            for column in range(0, columns, LANES):
                at = first + row * columns + column
                t = load(tables, at) * spread(lower * (1 - u))
                t = multiply_add(load(tables, at + right), spread(lower * u), t)
                t = multiply_add(load(tables, at + above), spread(upper * (1 - u)), t)
                t = multiply_add(load(tables, at + above + right), spread(upper * u), t)
                _turn(planes, corner + row * stride + column, t)


@compiled
def _self_modulate(planes: Floats, phase_per_power: float) -> None:
    """The Kerr effect: multiply by exp(−i · phase_per_power · |ψ|²)."""
    plane = planes.shape[1] * planes.shape[2]
    for at in range(0, plane, LANES):
        real, imag = load(planes, at), load(planes, at + plane)
        # The floor keeps the series out of the range where processors are very slow.
        power = multiply_add(real, real, imag * imag) * spread(phase_per_power / 2)
        _turn(planes, at, power + spread(1e-12))


def _power(planes: Floats) -> float:
    return float(np.square(planes).sum(dtype=float))
