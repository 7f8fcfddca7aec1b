"""Scalar, paraxial modes of one core or a pair:  (∇²/2k + V) φ = (β − k) φ,  V = 2π Δn / λ.

With E = β − k and G = (E − ∇²/2k)⁻¹, a mode exists where an eigenvalue of V G is 1.
G is diagonal in Fourier space, and the eigenvalue falls smoothly with E, so Newton's method
finds E to rounding. The eigenvalue itself comes from Arnoldi iteration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.linalg import LinearOperator, eigs

from ..base.arrays import Floats, frozen
from ..errors import InputError, number_between, warn
from ..glass.process import Process
from ..glass.profile import Core

# The index contrast at (x, y) in µm.
Profile = Callable[[Floats, Floats], Floats]

# The grid has this many points across half of the core, and reaches this many decay lengths of the
# mode's tail beyond it, where the intensity has fallen to 1e-7.
_POINTS_PER_HALF_WIDTH, _TAIL_LENGTHS = 5, 8
# Only a mode at its cut-off needs a larger grid.
_MOST_POINTS = 2_000_000
# Newton's method needs a few rounds. Without a mode, each round quarters E, and this many end it.
_MOST_ROUNDS = 60


class NotGuidedError(InputError):
    """A core, or a close pair of them, has no such mode."""

    def __init__(
        self,
        message: str = "the core, or the pair, guides no mode. Use a stronger core or a wider gap.",
    ) -> None:
        super().__init__(message)


@dataclass(frozen=True, eq=False)
class Mode:
    """The fundamental mode of a waveguide.

    Attributes
    ----------
    beta_minus_k_per_mm : float
        Its propagation constant above that of the glass, in 1/mm.
    tail_length_um : float
        The distance in µm over which the field falls by 1/e far from the core.
    single_mode : bool
        Whether it is the only guided mode.
    x_um, y_um : ndarray
        The grid, in µm from the centre.
    field : ndarray
        In 1/µm, indexed [y, x]. It is real, and ∫ field² dx dy = 1.
    """

    beta_minus_k_per_mm: float
    tail_length_um: float
    single_mode: bool
    x_um: Floats
    y_um: Floats
    field: Floats

    @cached_property
    def _spline(self) -> RectBivariateSpline:
        return RectBivariateSpline(self.y_um, self.x_um, self.field, kx=5, ky=5)

    @property
    def radius_um(self) -> float:
        """The distance from the centre up to which the field is known."""
        return float(min(self.x_um[-1], self.y_um[-1]))

    @property
    def effective_area_um2(self) -> float:
        """1 / ∫ field⁴ dx dy, which sets the strength of the Kerr effect."""
        return float(1 / (np.sum(self.field**4) * (self.x_um[1] - self.x_um[0]) ** 2))

    def sample(self, x_um: Floats, y_um: Floats) -> Floats:
        """The field on another grid.

        Parameters
        ----------
        x_um, y_um : ndarray
            Rising coordinates in µm, within `radius_um` of the centre.

        Returns
        -------
        ndarray
            Indexed [y, x], in 1/µm.
        """
        return np.asarray(self._spline(y_um, x_um))


@dataclass(frozen=True)
class PairModes:
    """What the two modes of two straight waveguides say of them.

    Attributes
    ----------
    coupling_per_mm : float
        In 1/mm. For equal waveguides, half the difference of the two propagation constants.
    shift_per_mm : float
        Their mean, less that of a single waveguide, in 1/mm.
    imbalance_per_mm : float
        By how much the second waveguide's propagation constant exceeds the first's. It is zero
        for a core that is symmetric.
    """

    coupling_per_mm: float
    shift_per_mm: float
    imbalance_per_mm: float = 0.0


def pair_of(shifts_per_mm: Floats, overlaps: Floats) -> PairModes:
    """The 2×2 matrix with these eigenvalues, in the orthonormal basis nearest to the lone modes.

    `overlaps[n, m]` is that of the pair's mode n with the mode of waveguide m alone.
    """
    left, _, right = np.linalg.svd(overlaps)
    matrix = (left @ right).T @ np.diag(shifts_per_mm) @ (left @ right)
    return PairModes(
        abs(float(matrix[0, 1])), float(shifts_per_mm.mean()), float(matrix[1, 1] - matrix[0, 0])
    )


def core_of(process: Process) -> Core:
    """The process's core, which all of wave optics needs."""
    if process.core is None:
        raise InputError(
            "the process has no core, so there is no index profile to work from. Add "
            "core = { index_contrast, half_width_um, half_height_um } to [process]."
        )
    return process.core


class _Guide:
    """A profile on a periodic grid around the origin. E is in 1/µm."""

    def __init__(
        self,
        profile: Profile,
        half_window_um: tuple[float, float],
        grid_um: float,
        wavelength_um: float,
        index: float,
    ) -> None:
        if 4 * math.prod(half_window_um) / grid_um**2 > _MOST_POINTS:
            raise InputError(
                f"the core hardly guides at {wavelength_um:g} µm: it guides no mode that is narrow "
                "enough for the solver. Raise its index_contrast or its size."
            )
        sizes = [fft.next_fast_len(math.ceil(2 * half / grid_um), True) for half in half_window_um]
        self.x_um, self.y_um = ((np.arange(n) - (n - 1) / 2) * grid_um for n in sizes)
        self.wavenumber = 2 * math.pi * index / wavelength_um
        potential = 2 * math.pi / wavelength_um * profile(*np.meshgrid(self.x_um, self.y_um))
        self.peak = float(potential.max())
        if not (np.isfinite(potential).all() and self.peak > 0):
            raise InputError("the index contrast must be finite, and positive somewhere.")
        self._inside = abs(potential) > 1e-9 * self.peak
        self._root = np.sqrt(abs(potential[self._inside]))
        self._signs = np.sign(potential[self._inside])
        across, up = fft.rfftfreq(sizes[0], grid_um), fft.fftfreq(sizes[1], grid_um)
        self._kinetic = (2 * np.pi) ** 2 * (across**2 + up[:, None] ** 2) / (2 * self.wavenumber)

    def _field(self, source: Floats, energy: float) -> Floats:
        grid = np.zeros(self._inside.shape)
        grid[self._inside] = self._root * source
        return np.asarray(fft.irfft2(fft.rfft2(grid) / (energy + self._kinetic), grid.shape))

    def binding(self, energy: float, order: int = 0) -> tuple[float, Floats]:
        """The eigenvalue of this order from the top, and a field whose power is its fall with E."""

        def apply(source: Floats) -> Floats:
            field = self._field(source.ravel(), energy)
            return np.asarray(self._signs * self._root * field[self._inside])

        size = len(self._root)
        start = self._root * (1.5 + np.sin(np.arange(size) * 0.1) + np.linspace(-1, 1, size))
        operator = LinearOperator((size, size), matvec=apply, dtype=float)
        values, vectors = eigs(
            operator, order + 1, which="LR", v0=start, ncv=8 + 4 * order, tol=1e-10
        )
        lowest = values.real.argmin()
        source = (vectors[:, lowest] / vectors[abs(vectors[:, lowest]).argmax(), lowest]).real
        source /= math.sqrt(abs(source**2 @ self._signs))
        return float(values[lowest].real), self._field(source, energy)

    def solve(self, energy: float, order: int = 0) -> tuple[float, Floats]:
        """E of the mode of this order, from a first guess, and its normalised field."""
        for _ in range(_MOST_ROUNDS):
            value, field = self.binding(energy, order)
            step = value * (value - 1) / float(np.sum(field**2))
            energy = max(energy + step, energy / 4)
            if abs(step) < 1e-7 * energy:
                return energy, field / np.linalg.norm(field)
        raise NotGuidedError

    def tail_um(self, energy: float) -> float:
        return 1 / math.sqrt(2 * self.wavenumber * energy)


def solve_profile(
    profile: Profile, *, radius_um: float, grid_um: float, wavelength_um: float, index: float
) -> Mode:
    """Find the fundamental mode of any index profile.

    Parameters
    ----------
    profile : callable
        The index contrast at arrays (x, y) in µm.
    radius_um : float
        The distance in µm beyond which the profile vanishes.
    grid_um : float
        The spacing of the grid, in µm.
    wavelength_um : float
        In vacuum, in µm.
    index : float
        The refractive index of the glass.

    Returns
    -------
    Mode
        In the scalar, paraxial approximation.
    """
    radius_um = number_between("radius_um", radius_um, 0.1, 1000)
    grid_um = number_between("grid_um", grid_um, 1e-3, radius_um / 3)
    wavelength_um = number_between("wavelength_um", wavelength_um, 0.1, 20)
    index = number_between("index", index, 1, 5)
    half_um, energy = min(6 * radius_um, radius_um + 250 * grid_um / 2), None
    # The window grows until it holds the tail, whose length is known only once the mode is.
    while True:
        guide = _Guide(profile, (half_um, half_um), grid_um, wavelength_um, index)
        energy, field = guide.solve(energy or guide.peak / 4)
        needed_um = radius_um + _TAIL_LENGTHS * guide.tail_um(energy)
        if needed_um <= half_um:
            break
        half_um = 1.05 * needed_um
    field *= np.sign(field.sum()) / grid_um
    single = guide.binding(1e-4 * energy, order=1)[0] < 1
    return Mode(1000 * energy, guide.tail_um(energy), single, guide.x_um, guide.y_um, frozen(field))


def _scales(core: Core) -> tuple[float, float]:
    """The core's radius and the solver's grid, in µm."""
    half_width_um = min(core.half_width_um, core.half_height_um)
    return max(core.extent_um), half_width_um / _POINTS_PER_HALF_WIDTH


@lru_cache(maxsize=32)
def _core_mode(core: Core, wavelength_um: float, index: float) -> Mode:
    radius_um, grid_um = _scales(core)
    return solve_profile(
        core.contrast_at,
        radius_um=radius_um,
        grid_um=grid_um,
        wavelength_um=wavelength_um,
        index=index,
    )


def solve_mode(process: Process) -> Mode:
    """Find the fundamental mode of a process's core.

    Parameters
    ----------
    process : Process
        It needs a `core`. One that guides a second mode draws a warning.

    Returns
    -------
    Mode
        At the process's wavelength.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.solve_mode(wd.Process.preset("fused-silica-633")).single_mode
    True
    """
    mode = _core_mode(core_of(process), process.wavelength_um, process.index)
    if not mode.single_mode:
        warn(
            f"the core guides a second mode at {process.wavelength_um:g} µm, which the ideal and "
            "layout models leave out. Use a smaller core or a lower index_contrast."
        )
    return mode


def _cores_at(process: Process, centres_um: list[complex], tail_um: float) -> _Guide:
    core = core_of(process)
    (radius_um, grid_um), one = _scales(core), core.contrast_at
    margin_um = radius_um + _TAIL_LENGTHS * tail_um
    return _Guide(
        lambda x, y: np.sum([one(x - c.real, y - c.imag) for c in centres_um], axis=0),
        (margin_um + abs(centres_um[0].real), margin_um + abs(centres_um[0].imag)),
        grid_um,
        process.wavelength_um,
        process.index,
    )


def solve_pair(process: Process, gap_um: float, angle_deg: float = 0.0) -> PairModes:
    """Find the coupling of two straight waveguides from their modes.

    Parameters
    ----------
    process : Process
        It needs a `core`.
    gap_um : float
        Centre to centre, in µm.
    angle_deg : float
        Of the pair's axis from x, in degrees.

    Returns
    -------
    PairModes
        The coupling, and the shifts that they give each other.
    """
    gap_um = number_between("gap_um", gap_um, 0.1, 200)
    angle_deg = number_between("angle_deg", angle_deg, -360, 360)
    mode = solve_mode(process)
    centre = gap_um / 2 * complex(np.exp(1j * math.radians(angle_deg)))
    guide = _cores_at(process, [-centre, centre], mode.tail_length_um)
    alone = mode.beta_minus_k_per_mm
    energies, fields = zip(*(guide.solve(alone / 1000, order) for order in (0, 1)), strict=True)
    lone = [mode.sample(guide.x_um - at.real, guide.y_um - at.imag) for at in (-centre, centre)]
    return pair_of(1000 * np.array(energies) - alone, np.tensordot(fields, lone, ((1, 2), (1, 2))))
