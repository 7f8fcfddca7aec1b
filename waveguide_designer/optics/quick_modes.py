"""Modes of one core or a pair in milliseconds, for laws and fits that need hundreds of them.

The equation is that of `modes.py`. Inside a core the field is a polynomial p of low degree, so a
mode exists where the largest λ of  ⟨V pᵢ| G |V pⱼ⟩ c = λ ⟨pᵢ| V |pⱼ⟩ c  is 1. G is diagonal in
Fourier space, and a second core only adds the phase exp(i q·d). The method is variational, so its
error is the square of the polynomial's. `modes.py` checks it.
"""

import math
from functools import lru_cache

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import InputError
from ..glass.process import Process
from ..glass.profile import CORE_EXTENT, Core, falloff
from .modes import PairModes, core_of

_DEGREE = 4
_POINTS_ACROSS = 41
# Wave numbers run to this many inverse half widths, where the source has died away.
_HIGHEST_WAVE_NUMBER = 8
_TAIL_LENGTHS = 11
_MOST_POINTS = 200_000
# Newton's method needs five rounds or so. Only a mode at its cut-off takes more.
_MOST_ROUNDS = 30


class CoreModes:
    """The fundamental mode of a core, and the modes of pairs up to `widest_gap_um` apart."""

    def __init__(
        self, core: Core, wavelength_um: float, index: float, widest_gap_um: float = 0.0
    ) -> None:
        self._core, self._wavenumber = core, 2 * math.pi * index / wavelength_um
        self._peak = 2 * math.pi * core.index_contrast / wavelength_um
        # The window must hold the tail, whose length is known only once the mode is.
        self._energy, window_um = self._peak / 4, 0.0
        while window_um < (needed_um := self._window_um(widest_gap_um)):
            window_um = 1.1 * needed_um
            self._transform(window_um)
            self._energy, self._source = self._solve(np.zeros(1), self._energy)

    def _window_um(self, widest_gap_um: float) -> float:
        size_um = max(self._core.half_width_um, self._core.half_height_um)
        return 2 * (widest_gap_um + size_um) + _TAIL_LENGTHS * self.tail_length_um

    def _transform(self, window_um: float) -> None:
        """Set the wave numbers, and the spectra of V·p for polynomials orthonormal under V."""
        halves_um = self._core.half_width_um, self._core.half_height_um
        step = 2 * math.pi / window_um
        counts = [math.ceil(_HIGHEST_WAVE_NUMBER / half / step) for half in halves_um]
        if 2 * math.prod(counts) > _MOST_POINTS:
            raise InputError("the core hardly guides. Raise its index_contrast or its size.")
        # The sources are real, so half of the plane is enough.
        across, up = (
            (np.arange(counts[0]) + 0.5) * step,
            np.arange(-counts[1], counts[1] + 1) * step,
        )
        places, sources = _sources()
        to_x, to_y = (
            np.exp(-1j * np.outer(q * half, places))
            for q, half in zip((across, up), halves_um, strict=True)
        )
        scale = math.sqrt(2 * self._peak * math.prod(halves_um)) * step / (2 * math.pi)
        spectra = (to_y @ sources @ to_x.T).reshape(len(sources), -1) * scale
        # A source is even or odd, so its spectrum is real or imaginary.
        self._spectra, self._odd = spectra.real + spectra.imag, _powers().sum(axis=1) % 2
        self._q = np.array([q.ravel() for q in np.meshgrid(across, up)])
        self._kinetic = (self._q**2).sum(axis=0) / (2 * self._wavenumber)

    def _solve(self, partner: Complexes | Floats, energy: float) -> tuple[float, Floats]:
        """E and the source's spectrum. `partner` is ±exp(i q·d) for a pair, and 0 for one core."""
        even, odd = (self._spectra[self._odd == parity] for parity in (0, 1))
        weights = 1 + partner.real, partner.imag, 1 - partner.real
        for _ in range(_MOST_ROUNDS):
            green = 1 / (energy + self._kinetic)
            mixed = (even * (weights[1] * green)) @ odd.T
            matrix = np.block(
                [
                    [(even * (weights[0] * green)) @ even.T, mixed],
                    [mixed.T, (odd * (weights[2] * green)) @ odd.T],
                ]
            )
            values, vectors = np.linalg.eigh(matrix)
            a, b = vectors[: len(even), -1] @ even, vectors[len(even) :, -1] @ odd
            slope = (weights[0] * a**2 + 2 * weights[1] * a * b + weights[2] * b**2) @ green**2
            step = float(values[-1] * (values[-1] - 1) / slope)
            energy = max(energy + step, energy / 4)
            if abs(step) < 1e-6 * energy:
                return energy, a
        raise InputError("the mode is not guided. Use a wider gap or a stronger core.")

    @property
    def beta_minus_k_per_mm(self) -> float:
        return 1000 * self._energy

    @property
    def tail_length_um(self) -> float:
        return 1 / math.sqrt(2 * self._wavenumber * self._energy)

    @property
    def diameters_um(self) -> tuple[float, float]:
        """Width and height of the mode, as 4σ of its intensity."""
        columns = len(np.unique(self._q[0]))
        field = (self._source / (self._energy + self._kinetic)).reshape(-1, columns)
        step = 2 * self._q[0, 0]
        x, y = (np.linspace(0, math.pi / step, n) for n in (2 * columns, len(field)))
        to_x, to_y = (
            np.cos(np.outer(self._q[0, :columns], x)),
            np.cos(np.outer(y, self._q[1, ::columns])),
        )
        intensity = (to_y @ field @ to_x) ** 2
        width, height = (
            4 * math.sqrt(np.trapezoid(profile * axis**2) / np.trapezoid(profile))
            for axis, profile in ((x, np.trapezoid(intensity.T)), (y, np.trapezoid(intensity)))
        )
        return width, height

    def pair(self, gap_um: float, angle_deg: float) -> PairModes:
        """Coupling and shift of two such cores."""
        angle = math.radians(angle_deg)
        phase = np.exp(1j * gap_um * (math.cos(angle) * self._q[0] + math.sin(angle) * self._q[1]))
        even, odd = (1000 * self._solve(sign * phase, self._energy)[0] for sign in (1, -1))
        return PairModes((even - odd) / 2, (even + odd) / 2 - self.beta_minus_k_per_mm)


@lru_cache(maxsize=16)
def _cached(core: Core, wavelength_um: float, index: float, widest_gap_um: float) -> CoreModes:
    return CoreModes(core, wavelength_um, index, widest_gap_um)


def modes_of(process: Process, widest_gap_um: float = 0.0) -> CoreModes:
    """The solver for the core of `process`."""
    return _cached(core_of(process), process.wavelength_um, process.index, widest_gap_um)


def _powers() -> Floats:
    """The powers of x and y, the even degrees first."""
    powers = [(n, degree - n) for degree in range(_DEGREE + 1) for n in range(degree + 1)]
    return np.array(sorted(powers, key=lambda power: sum(power) % 2))


@lru_cache(maxsize=1)
def _sources() -> tuple[Floats, Floats]:
    """Places in half widths, and profile × polynomial × area for each orthonormal polynomial."""
    places = np.linspace(-CORE_EXTENT, CORE_EXTENT, _POINTS_ACROSS)
    x, y = np.meshgrid(places, places)
    root = np.sqrt(falloff(x**2 + y**2)) * (places[1] - places[0])
    monomials = np.array([(root * x**m * y**n).ravel() for m, n in _powers()])
    orthonormal = np.linalg.qr(monomials.T)[0].T.reshape(-1, *root.shape)
    return places, orthonormal * root
