"""Beam propagation by plain Fourier split steps, in a synthetic glass that may be uneven.

It shares no code with the package's optics. Of a layout it reads only the points.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from scipy import fft

# A core is tabulated this many times as finely as the grid.
FINER = 32


def ellipse(a_um, b_um, power=6):
    """exp(−ρ^power): 2 is a Gaussian, and 12 nearly a step."""
    return lambda x, y: np.exp(-(np.hypot(x / a_um, y / b_um) ** power))


def rounded_box(a_um, b_um):
    return lambda x, y: np.exp(-((x / a_um) ** 8) - (y / b_um) ** 10)


def with_lobe(core, share, above_um, a_um, b_um):
    """A Gaussian lobe of `share` times the contrast, which may be negative."""
    return lambda x, y: core(x, y) + share * ellipse(a_um, b_um, 2)(x, y - above_um)


TYPICAL_SHAPE = ellipse(2, 5)


@dataclass(frozen=True)
class Glass:
    """What the laser really writes. Depths are those drawn, below the surface.

    `by_speed` and `by_depth` give factors on the contrast, and `taller` one on the core's height.
    Each waveguide's β is also off by a Gaussian error of `scatter_per_mm`.
    """

    contrast: float = 1e-3
    shape: Callable = TYPICAL_SHAPE
    by_speed: Callable = lambda speed: 1 + 0.11 * (1 - speed / 1.25)
    by_depth: Callable = np.ones_like
    taller: Callable | None = None
    depth_scale: float = 1.0
    scatter_per_mm: float = 0.0
    wavelength_um: float = 0.633
    index: float = 1.457
    spacing_um: float = 1.2

    @property
    def k(self):
        return 2 * np.pi * self.index / self.wavelength_um

    @property
    def step_um(self):
        """Just short of the step that turns the grid's steepest wave by 2π."""
        return 0.6 * self.k * self.spacing_um**2


def glass_of(process, spacing_um=0.8):
    """The even glass that has the core and the speed law of a process."""
    core = process.core
    even = {
        "contrast": core.index_contrast,
        "shape": ellipse(core.half_width_um, core.half_height_um),
        "wavelength_um": process.wavelength_um,
        "index": process.index,
        "spacing_um": spacing_um,
    }
    strengths = [0.9, 1, 1.1]
    betas = np.array([_mode(Glass(**even), strength, 1)[0] for strength in strengths])
    strength_of = np.poly1d(np.polyfit(betas - betas[1], strengths, 2))
    return Glass(**even, by_speed=lambda speed: strength_of(process.detuning_at(speed)))


def _kinetic(glass, rows, columns):
    qy, qx = (2 * np.pi * fft.fftfreq(count, glass.spacing_um) for count in (rows, columns))
    return (qx**2 + qy[:, None] ** 2) / (2 * glass.k)


@functools.lru_cache(maxsize=32)
def _well(glass, height):
    """2π Δn / λ on a fine grid, without the detail that would make β depend on the place."""
    x, y = (np.arange(-n * FINER, n * FINER + 1) * glass.spacing_um / FINER for n in _reach(glass))
    blurs = []
    for axis in (x, y):
        q = 2 * np.pi * fft.fftfreq(len(axis), axis[1] - axis[0]) * glass.spacing_um
        blurs.append(np.exp(-((q / 3.9) ** 6)))
    spectrum = fft.fft2(glass.shape(x, y[:, None] / height)) * np.outer(blurs[1], blurs[0])
    depth = 2 * np.pi * glass.contrast / glass.wavelength_um
    return (depth * fft.ifft2(spectrum).real).astype(np.float32)


@functools.lru_cache(maxsize=32)
def _reach(glass):
    """Grid points from the centre, in x and y, beyond which the core has ended."""
    axis = np.arange(-40, 41) * glass.spacing_um
    rows, columns = np.nonzero(abs(glass.shape(axis, axis[:, None] / 1.1)) > 1e-4)
    return tuple(int(abs(each - 40).max()) + 4 for each in (columns, rows))


@functools.lru_cache(maxsize=64)
def _mode(glass, strength, height):
    """β − k in 1/mm and the field, by propagation in imaginary z on 96 × 96 points."""
    across, up = _reach(glass)
    well = np.zeros((96, 96))
    well[48 - up : 49 + up, 48 - across : 49 + across] = _well(glass, height)[::FINER, ::FINER]
    kinetic, mode = _kinetic(glass, 96, 96)[:, :49], well.clip(min=0)
    for step_um in [40.0] * 120 + [8.0] * 100:
        gain = np.exp(step_um / 2 * strength * well)
        mode = gain * fft.irfft2(np.exp(-step_um * kinetic) * fft.rfft2(gain * mode))
        growth = np.linalg.norm(mode)
        mode /= growth
    return 1000 * np.log(growth) / step_um, mode


def mode_size_um(glass, depth_um=200.0):
    """Width and height of the mode, as 4σ of its intensity."""
    height = float(glass.taller(depth_um)) if glass.taller else 1
    light = _mode(glass, float(glass.by_depth(depth_um)), height)[1] ** 2
    axis = np.arange(96) * glass.spacing_um
    return tuple(
        4 * float(np.sqrt(np.cov(axis, aweights=light.sum(axis=n), ddof=0))) for n in (0, 1)
    )


@numba.njit(fastmath=True, nogil=True)
def _imprint(field, wells, places, weights):
    """Turn the phase inside each core. `weights` mixes the wells, and `places` counts points."""
    up, across = wells.shape[1] // (2 * FINER), wells.shape[2] // (2 * FINER)
    for guide in range(len(places)):
        x, y = places[guide]
        left, low = int(x) + 1 - across, int(y) + 1 - up
        u, v = FINER * (int(x) + 1 - x) * 0.999999, FINER * (int(y) + 1 - y) * 0.999999
        du, dv = np.float32(u - int(u)), np.float32(v - int(v))
        for row in range(2 * up):
            for column in range(2 * across):
                i, j, t = row * FINER + int(v), column * FINER + int(u), 0.0
                for n in range(len(wells)):
                    below = wells[n, i, j] + du * (wells[n, i, j + 1] - wells[n, i, j])
                    above = wells[n, i + 1, j] + du * (wells[n, i + 1, j + 1] - wells[n, i + 1, j])
                    t += weights[guide, n] * (below + dv * (above - below))
                cos, sin = 1 - t * t * (1 / 2 - t * t / 24), t - t**3 * (1 / 6 - t * t / 120)
                field[low + row, left + column] *= np.complex64(complex(cos, sin))


class Beam:
    """Light in the waveguides `sites` of a layout, whose highest input is `depth_um` deep.

    In place of a `Glass`, a process stands for the even glass that has its core.
    """

    def __init__(self, layout, glass, sites=None, depth_um=200.0, seed=0, margins_um=(22, 30)):
        self.glass = glass = glass if isinstance(glass, Glass) else glass_of(glass)
        self.sites = list(sites or layout.sites)
        paths = [np.array(layout.path(site)) for site in self.sites]
        surface_um = layout.input_positions_um[:, 1].max() + depth_um
        start_um, end_um = layout.period_bounds_um[[0, -1]]
        edges = np.linspace(start_um, end_um, int((end_um - start_um) / glass.step_um) + 2)
        self.step_um, z = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
        x, y = (np.array([np.interp(z, p[0], p[axis]) for p in paths]).T for axis in (1, 2))
        depths = surface_um - y

        exposures = [
            np.cumsum(glass.by_speed(p[3]) * np.diff(p[0], prepend=p[0, 0])) for p in paths
        ]
        exposed = [np.interp(edges, p[0], each) for p, each in zip(paths, exposures, strict=True)]
        self.strengths = np.diff(exposed).T / self.step_um * glass.by_depth(depths)
        if glass.scatter_per_mm:
            per_strength = (_mode(glass, 1.01, 1)[0] - _mode(glass, 1, 1)[0]) / 0.01
            errors = np.random.default_rng(seed).normal(0, glass.scatter_per_mm, len(layout))
            own = errors[[layout.index(site) for site in self.sites]] / per_strength
            self.strengths += own * (self.strengths != 0)
        self.heights = glass.taller(depths) if glass.taller else np.ones_like(depths)

        clear_um, self.rim_um = margins_um
        self.places, self.shape = np.stack([x, glass.depth_scale * y], -1) / glass.spacing_um, []
        for axis in (1, 0):
            values = self.places[..., axis]
            needed = np.ptp(values) + 2 * (clear_um + self.rim_um) / glass.spacing_um
            self.shape.append(8 * fft.next_fast_len(int(np.ceil(needed / 8)), real=True))
            values += (self.shape[-1] - values.min() - values.max()) / 2

    def _mode_at(self, step, guide):
        strength, height = (round(each[step, guide], 2) for each in (self.strengths, self.heights))
        to_grid = []
        for count, place in zip(self.shape, self.places[step, guide, ::-1], strict=True):
            away = np.arange(count) - place
            waves = np.exp(2j * np.pi * np.outer(away + 48, fft.fftfreq(96)))
            to_grid.append(waves * (abs(away) < 47)[:, None])
        mode = (to_grid[0] @ fft.fft2(_mode(self.glass, strength, height)[1]) @ to_grid[1].T).real
        return mode / np.linalg.norm(mode)

    def output(self, site):
        """The power in each waveguide's mode at the output, for light into `site`."""
        glass = self.glass
        # A core of any height is the parabola through three of them.
        heights = (0.9, 1, 1.1) if glass.taller else (1,)
        wells = np.array([_well(glass, height) for height in heights])
        powers = self.heights[..., None] ** np.arange(len(heights))
        weights = powers @ np.linalg.inv(np.vander(heights, increasing=True))
        weights *= self.step_um * self.strengths[..., None]

        inward = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in self.shape)
        rim_y, rim_x = ((1 - n * glass.spacing_um / self.rim_um).clip(min=0) ** 3 for n in inward)
        absorber = np.exp(-0.025 * self.step_um * (rim_x + rim_y[:, None])).astype(np.complex64)
        spread = np.exp(-1j * self.step_um * _kinetic(glass, *self.shape)).astype(np.complex64)
        field = self._mode_at(0, self.sites.index(site)).astype(np.complex64)
        for step, (places, mix) in enumerate(zip(self.places, weights, strict=True)):
            _imprint(field, wells, places, mix / (1 + (step == 0)))
            field = fft.fft2(field, overwrite_x=True)
            field *= spread
            field = fft.ifft2(field, overwrite_x=True)
            field *= absorber
        _imprint(field, wells, places, mix / 2)
        modes = (self._mode_at(-1, guide) for guide in range(len(self.sites)))
        return np.array([abs(np.vdot(mode, field)) ** 2 for mode in modes])
