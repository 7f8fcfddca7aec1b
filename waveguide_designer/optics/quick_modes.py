"""Modes of one core or a pair in milliseconds, for laws and fits that need hundreds of them.

The equation is that of `modes.py`: a mode exists at the E = β − k where V G has the eigenvalue 1,
with G = (E − ∇²/2k)⁻¹. Here it is solved by Galerkin's method. V is nonzero only in the core, and
there the field is close to a polynomial of low degree. With polynomials pᵢ that are orthonormal
under |V|, the sources sᵢ = |V| pᵢ and the signs J of V, the operator becomes the small matrix
J ⟨sᵢ| G |sⱼ⟩. G is diagonal in Fourier space, where a second core at d only adds exp(−i q·d).

The error of E is the square of the polynomial's. The tests compare it with `modes.py`.
"""

import math
from functools import lru_cache

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import InputError
from ..glass.process import Process
from ..glass.profile import USUAL_EXPONENT, Core, Zone
from .modes import NotGuidedError, PairModes, core_of, pair_of

# The degree of the polynomials in a core, in its lobe, and in a measured map of the index.
_DEGREE, _LOBE_DEGREE, _MAP_DEGREE = 4, 2, 6
# Wave numbers run to this many inverse half widths, where the source has died away.
_HIGHEST_WAVE_NUMBER = 8
# The periodic window is wider than the cores by this many decay lengths of the mode's tail.
_TAIL_LENGTHS = 11
# Only a mode at its cut-off needs more wave numbers.
_MOST_POINTS = 200_000
# Newton's method needs five rounds or so. Only a mode at its cut-off takes more.
_MOST_ROUNDS = 30


class CoreModes:
    """The fundamental mode of a core, and the modes of pairs up to `widest_gap_um` apart.

    Spectra cover half of the plane, since fields are real. They are kept as real numbers, two for
    each wave number, so that an inner product is a plain dot product.
    """

    def __init__(
        self, core: Core, wavelength_um: float, index: float, widest_gap_um: float = 0.0
    ) -> None:
        self._core, self._wavenumber = core, 2 * math.pi * index / wavelength_um
        softness = _softness(core.exponent or USUAL_EXPONENT)
        second = (_DEGREE, _softness(2)) if core.is_symmetric else (_LOBE_DEGREE, softness)
        bases = [(_MAP_DEGREE, 0.0)] * 2 if core.index_map else [(_DEGREE, softness), second]
        self._zones = [
            (zone, _sources(zone, *basis, wavelength_um))
            for zone, basis in zip(core.zones(), bases, strict=False)
        ]
        self._signs = np.concatenate(
            [np.full(len(sources), np.sign(zone.contrast.sum())) for zone, sources in self._zones]
        )
        # The window must hold the tail, whose length is known only once the mode is.
        self._energy, window_um = math.pi / 2 * core.index_contrast / wavelength_um, 0.0
        while window_um < (needed_um := self._window_um(widest_gap_um)):
            window_um = 1.1 * needed_um
            self._transform(window_um)
            self._energy, self._field = self._solve(self._spectra, 0)

    def _window_um(self, widest_gap_um: float) -> float:
        core = self._core
        size_um = max(core.half_width_um, core.half_height_um)
        size_um += (abs(core.lobe.above_um) or core.lobe.half_height_um) if core.lobe else 0
        return 2 * (widest_gap_um + size_um) + _TAIL_LENGTHS * self.tail_length_um

    def _transform(self, window_um: float) -> None:
        """Set the wave numbers, and the spectra of the sources."""
        halves_um = self._core.half_width_um, self._core.half_height_um
        step = 2 * math.pi / window_um
        # A lobed core costs most, and its fit does not need the last digits.
        highest = _HIGHEST_WAVE_NUMBER * np.array([0.7 if self._core.lobe else 1, 1])
        counts = np.ceil(highest / halves_um / step).astype(int).tolist()
        if 2 * math.prod(counts) > _MOST_POINTS:
            raise InputError(
                "the core hardly guides: it guides no mode that is narrow enough for the solver. "
                "Raise its index_contrast or its size."
            )
        self._across = across = (np.arange(counts[0]) + 0.5) * step
        self._up = up = np.arange(-counts[1], counts[1] + 1) * step
        spectra = [
            np.exp(-1j * np.outer(up, zone.y_um))
            @ sources
            @ np.exp(-1j * np.outer(zone.x_um, across))
            for zone, sources in self._zones
        ]
        scale = math.sqrt(2) * step / (2 * math.pi)
        self._spectra = (scale * np.concatenate(spectra)).reshape(len(self._signs), -1).view(float)
        self._kinetic = ((across**2 + up[:, None] ** 2) / (2 * self._wavenumber)).ravel()

    def _binding(self, spectra: Floats, energy: float, order: int) -> tuple[float, Floats]:
        """The eigenvalue of this order from the top, and its field. `spectra` may hold a pair's."""
        count, parts = len(self._signs), spectra.shape[1] // len(self._kinetic)
        green = (1 / (energy + self._kinetic)).repeat(parts)
        matrix = (spectra[:count] * green) @ spectra.T
        if len(spectra) > count:
            matrix = np.block([[matrix], [matrix[:, count:].T, matrix[:, :count]]])
        # Zones that overlap can share a source, which the faint diagonal makes harmless.
        root = np.linalg.cholesky(matrix + 1e-11 * np.eye(len(matrix)))
        signed = np.resize(self._signs, len(matrix))[:, None] * root
        values, vectors = np.linalg.eigh(root.T @ signed)
        return float(values[-1 - order]), green * (signed @ vectors[:, -1 - order] @ spectra)

    def _solve(self, spectra: Floats, order: int) -> tuple[float, Floats]:
        """E of the mode of this order, and its normalised field."""
        energy = self._energy
        for _ in range(_MOST_ROUNDS):
            value, field = self._binding(spectra, energy, order)
            step = value**2 * (value - 1) / float(field @ field)
            energy = max(energy + step, energy / 4)
            # The error left is the square of this.
            if abs(step) < 3e-5 * energy:
                return energy, field / np.linalg.norm(field)
        raise NotGuidedError

    def contrast_factor(self, beta_minus_k_per_mm: float) -> float:
        """The factor on Δn that gives the mode this β: the inverse of the eigenvalue there."""
        return 1 / self._binding(self._spectra, beta_minus_k_per_mm / 1000, 0)[0]

    @property
    def beta_minus_k_per_mm(self) -> float:
        return 1000 * self._energy

    @property
    def tail_length_um(self) -> float:
        return 1 / math.sqrt(2 * self._wavenumber * self._energy)

    def intensity(self) -> tuple[Floats, Floats, Floats]:
        """The axes x and y in µm, and the mode's intensity [y, x] in any unit."""
        spectrum = self._field.view(complex).reshape(len(self._up), -1)
        half_um = math.pi / (2 * self._across[0])
        x, y = (
            np.linspace(-half_um, half_um, n) for n in (4 * len(self._across), 2 * len(self._up))
        )
        to_y, to_x = np.exp(1j * np.outer(y, self._up)), np.exp(1j * np.outer(self._across, x))
        return x, y, (to_y @ spectrum @ to_x).real ** 2

    @property
    def diameters_um(self) -> tuple[float, float]:
        """Width and height of the mode, as 4σ of its intensity."""
        x, y, light = self.intensity()
        width, height = (
            4 * math.sqrt(np.cov(axis, aweights=light.sum(axis=across), ddof=0))
            for across, axis in enumerate((x, y))
        )
        return width, height

    def pair(self, gap_um: float, angle_deg: float) -> PairModes:
        """Coupling, shift and imbalance of two such cores."""
        along = gap_um * np.exp(1j * math.radians(angle_deg))
        if self._core.is_symmetric:
            # About the pair's middle, the spectra of its even and odd sources are real.
            halfway = np.outer(
                np.exp(-0.5j * self._up * along.imag), np.exp(-0.5j * self._across * along.real)
            )
            moved = self._spectra.view(complex) * (math.sqrt(2) * halfway.ravel())
            even, odd = (1000 * self._solve(part.copy(), 0)[0] for part in (moved.real, moved.imag))
            return PairModes((even - odd) / 2, (even + odd) / 2 - self.beta_minus_k_per_mm)
        phase: Complexes = np.outer(
            np.exp(-1j * self._up * along.imag), np.exp(-1j * self._across * along.real)
        ).ravel()

        def with_partner(spectra: Floats) -> Floats:
            return np.vstack([spectra, (spectra.view(complex) * phase).view(float)])

        spectra = with_partner(self._spectra)
        energies, fields = zip(*(self._solve(spectra, order) for order in (0, 1)), strict=True)
        overlaps = np.array(fields) @ with_partner(self._field).T
        return pair_of(1000 * (np.array(energies) - self._energy), overlaps)


def _softness(exponent: float) -> float:
    """The power of a core's own shape by which its polynomials are damped. A steep core has 0."""
    return 0.8 * max(1 - exponent / USUAL_EXPONENT, 0) ** 2


def _sources(zone: Zone, degree: int, softness: float, wavelength_um: float) -> Floats:
    """|V| × polynomial × area of a pixel, as [polynomial, y, x]."""
    area_um2 = (zone.x_um[1] - zone.x_um[0]) * (zone.y_um[1] - zone.y_um[0])
    root = np.sqrt(2 * math.pi / wavelength_um * abs(zone.contrast) * area_um2)
    x, y = (np.linspace(-1, 1, len(axis)) for axis in (zone.x_um, zone.y_um))
    # A soft core reaches into the mode's tail, which no polynomial follows.
    envelope = np.sqrt(abs(zone.contrast) / abs(zone.contrast).max()) ** softness
    monomials = [
        (root * envelope * x**m * y[:, None] ** n).ravel()
        for m in range(degree + 1)
        for n in range(degree + 1 - m)
    ]
    return np.asarray(np.linalg.qr(np.transpose(monomials))[0].T.reshape(-1, *root.shape) * root)


@lru_cache(maxsize=16)
def core_modes(
    core: Core, wavelength_um: float, index: float, widest_gap_um: float = 0.0
) -> CoreModes:
    return CoreModes(core, wavelength_um, index, widest_gap_um)


def modes_of(process: Process, widest_gap_um: float = 0.0) -> CoreModes:
    """The solver for the core of `process`."""
    return core_modes(core_of(process), process.wavelength_um, process.index, widest_gap_um)


def contrast_factors(process: Process, detunings_per_mm: Floats) -> Floats:
    """The factor on the core's index contrast that changes β by each detuning.

    The solver gives five points of that curve, and a Chebyshev polynomial the rest.
    """
    alone = modes_of(process).beta_minus_k_per_mm
    low, high = min(detunings_per_mm.min(), 0.0), max(detunings_per_mm.max(), 0.0)
    if low < -0.8 * alone:
        raise InputError(
            f"a detuning of {low:.3g}/mm leaves the core (β − k = {alone:.3g}/mm) hardly guiding. "
            "Use a stronger core, or a narrower speed_range_mm_per_s."
        )
    if low == high:
        return np.ones_like(detunings_per_mm)
    # The window must hold the longer tail of the weakest core.
    longer_um = modes_of(process).tail_length_um * (math.sqrt(alone / (alone + low)) - 1)
    modes = modes_of(process, math.ceil(_TAIL_LENGTHS / 2 * longer_um))
    law = np.polynomial.Chebyshev.interpolate(
        lambda shifts: np.array([modes.contrast_factor(alone + shift) for shift in shifts]),
        4,
        domain=[low, max(high, low + 1e-3 * alone)],
    )
    return np.asarray(law(detunings_per_mm) / law(0.0))
