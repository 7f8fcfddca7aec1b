"""Arrays whose waveguides couple all the time: straight, helical, or swaying in one plane.

All waveguides move together with a slope v(z). In the frame that moves with them,

    H[target, source] = C(z) exp(−i k v(z)·d),    H[site, site] = detuning(z) + gradient·r,

for each bond d, with k the wavenumber in the glass. The ideal model holds only the cell's bonds.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats, Ints
from ..errors import InputError, expect, located, number_between, shown, whole_number
from .lattice import Lattice
from .motion import MAX_LENGTH_MM, Helix, Sway
from .parameters import MAX_MAGNITUDE
from .profiles import MAX_RATE_PER_MM, Profile, checked_profile, profiles_at
from .protocol import MAX_STEPS, Protocol, Step, by_name

MAX_ARRAY_PERIODS = 10_000
# The largest phase that H, or its change, turns through in one slice. The error of a period goes
# as its fourth power, and is below 1e-5 here.
_SLICE_RAD = 0.4


class Segments(NamedTuple):
    """Constant Hamiltonians whose product is the evolution over a stretch of an array.

    Attributes
    ----------
    lengths_mm : ndarray
        Of each segment, in mm.
    couplings_per_mm : ndarray
        In 1/mm with the phases of the motion, indexed [segment, bond].
    detunings_per_mm : ndarray
        In 1/mm without the gradient, indexed [segment, key of the array's `detunings_per_mm`].
    """

    lengths_mm: Floats
    couplings_per_mm: Complexes
    detunings_per_mm: Floats


@dataclass(frozen=True, eq=False, repr=False)
class WaveguideArray:
    """A lattice of waveguides that couple all the time, with physical rates.

    A list in place of a rate changes slowly along z: it holds the values at evenly spaced points
    from the start of a cycle to its end, and a smooth curve without overshoot joins them.

    Parameters
    ----------
    lattice : Lattice
    length_mm : float
    couplings_per_mm : float or mapping of str to float or list
        One rate for every bond, or rates by bond. A bond that is left out does not couple.
    detunings_per_mm : mapping of str to float or list
        By kind or by site. A site gets the sum of its kind's and its own.
    gradient_per_mm_per_pitch : (float, float)
        How much the detuning rises with each pitch along x and y. It is 0 at the middle.
    motion : Helix or Sway, optional
        The path that all waveguides follow. It needs `wavenumber_per_um` and `pitch_um`.
    cycles : int
        How often the lists repeat along the array.
    wavenumber_per_um : float
        2π · index / wavelength.
    pitch_um : float
    spacing_um : array [point, bond, 2], optional
        Each bond's (x, y) at evenly spaced points of a cycle, where it is not `pitch_um` times
        the cell's.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.Lattice(10, cell=wd.unit_cell("dimerised-chain"))
    >>> array = wd.WaveguideArray(chain, 100, {"inner": 0.02, "outer": 0.12})
    >>> wd.simulate_array(array, "A_0").output()["A_0"] > 0.9  # an end state
    True
    """

    lattice: Lattice
    length_mm: float
    couplings_per_mm: Profile | Mapping[str, Profile]
    detunings_per_mm: Mapping[str, Profile] = field(default_factory=dict)
    gradient_per_mm_per_pitch: tuple[float, float] = (0, 0)
    motion: Helix | Sway | None = None
    cycles: int = 1
    wavenumber_per_um: float | None = None
    pitch_um: float | None = None
    spacing_um: Floats | None = None

    def __post_init__(self) -> None:
        expect(self.lattice, Lattice, "Lattice(cells_x, cells_y, cell=…)")
        number_between("length_mm", self.length_mm, 1e-3, MAX_LENGTH_MM)
        whole_number("cycles", self.cycles, 1, MAX_ARRAY_PERIODS)
        if np.shape(self.gradient_per_mm_per_pitch) != (2,):
            raise InputError(
                f"gradient_per_mm_per_pitch is {shown(self.gradient_per_mm_per_pitch)}. "
                "Give [along x, along y]."
            )
        for slope in self.gradient_per_mm_per_pitch:
            number_between("gradient_per_mm_per_pitch", slope, -MAX_RATE_PER_MM, MAX_RATE_PER_MM)
        if self.motion is not None:
            if not isinstance(self.motion, Helix | Sway):
                raise InputError(f"motion is {shown(self.motion)}. Give a Helix or a Sway.")
            number_between("wavenumber_per_um", self.wavenumber_per_um, 0.1, 1000)
            number_between("pitch_um", self.pitch_um, 0.1, 1000)
            if self.length_mm > MAX_ARRAY_PERIODS * self.motion.period_mm:
                raise InputError(
                    f"length_mm is over {MAX_ARRAY_PERIODS:,} periods. Use a shorter array."
                )
        _ = self._couplings, self._detunings

    def __repr__(self) -> str:
        motion = "straight" if self.motion is None else repr(self.motion)
        return f"WaveguideArray: {len(self.lattice)} waveguides, {self.length_mm:g} mm, {motion}"

    @cached_property
    def _couplings(self) -> list[Floats]:
        given, cell = self.couplings_per_mm, self.lattice.cell
        usable = dict.fromkeys(bond.name for bond in cell.bonds_among(self.lattice.kinds))
        with located("couplings_per_mm"):
            if not isinstance(given, Mapping):
                given = dict.fromkeys(usable, given)
            given = by_name("bond", given, usable)
            return [checked_profile(bond, given.get(bond, 0), self.cycles) for bond in cell.bonds]

    @cached_property
    def _detunings(self) -> list[tuple[Ints, Floats]]:
        """The sites and the values of each key."""
        lattice, found = self.lattice, {}
        with located("detunings_per_mm"):
            expect(self.detunings_per_mm, Mapping, "{kind or site: rate}")
            for key, values in self.detunings_per_mm.items():
                kind = lattice.cell.find_kind(key)
                if kind is None or not lattice.cell.dimension:
                    name, sites = lattice.name_of(key), np.array([lattice.index(key)])
                else:
                    name = lattice.cell.kinds[kind]
                    sites = np.flatnonzero(lattice.site_kinds == kind)
                if name in found:
                    raise InputError(f"{shown(name)} is given twice. Keep one.")
                found[name] = sites, checked_profile(name, values, self.cycles)
        return list(found.values())

    @property
    def couplings_change(self) -> bool:
        """Whether any coupling changes along z."""
        return any(len(values) > 1 for values in self._couplings)

    @property
    def detunings_change(self) -> bool:
        """Whether any detuning changes along z."""
        return any(len(values) > 1 for _, values in self._detunings)

    @property
    def period_mm(self) -> float:
        """The length of one turn or sway, or else of one cycle."""
        return self.motion.period_mm if self.motion else self.length_mm / self.cycles

    @property
    def period_bounds_mm(self) -> Floats:
        """z where each period starts, and the output. The last period may be cut short."""
        count = max(math.ceil(self.length_mm / self.period_mm - 1e-6), 1)
        return np.append(self.period_mm * np.arange(count), self.length_mm)

    @property
    def periods(self) -> int:
        """The number of periods, a short last one included."""
        return len(self.period_bounds_mm) - 1

    def _along(self, profiles: Sequence[Floats], z_mm: ArrayLike) -> Floats:
        """Each profile at each z, indexed [z, profile]."""
        phase = np.atleast_1d(z_mm) * self.cycles / self.length_mm
        return profiles_at(profiles, phase % 1 if self.cycles > 1 else phase.clip(0, 1))

    def couplings_at(self, z_mm: ArrayLike) -> Floats:
        """The rate of each bond along the array.

        Parameters
        ----------
        z_mm : array_like
            Distances from its start, in mm.

        Returns
        -------
        ndarray
            In 1/mm, indexed [z, bond] in the order of `cell.bonds`.
        """
        return self._along(self._couplings, z_mm)

    def detunings_at(self, z_mm: ArrayLike) -> Floats:
        """The detuning of each waveguide along the array, with the gradient.

        Parameters
        ----------
        z_mm : array_like
            Distances from its start, in mm.

        Returns
        -------
        ndarray
            In 1/mm, indexed [z, site].
        """
        return self.by_site(self._along([values for _, values in self._detunings], z_mm))

    @cached_property
    def _tilt_per_mm(self) -> Floats:
        tilt = self.lattice.positions @ np.array(self.gradient_per_mm_per_pitch, dtype=float)
        return np.asarray(tilt - (tilt.max() + tilt.min()) / 2)

    def by_site(self, detunings_per_mm: Floats) -> Floats:
        """Spread the detunings of `segments` over the sites, and add the gradient.

        Parameters
        ----------
        detunings_per_mm : ndarray
            In 1/mm, indexed [row, key].

        Returns
        -------
        ndarray
            In 1/mm, indexed [row, site].
        """
        total = np.tile(self._tilt_per_mm, (len(detunings_per_mm), 1))
        for (sites, _), values in zip(self._detunings, detunings_per_mm.T, strict=True):
            total[:, sites] += values[:, None]
        return total

    def offsets_um(self, z_mm: ArrayLike) -> Floats:
        """How far the helix or sway has moved every waveguide from its input.

        Parameters
        ----------
        z_mm : array_like
            Distances from the start, in mm.

        Returns
        -------
        ndarray
            Rows (x, y), in µm.
        """
        return (self._phasors(z_mm) - self._phasors(0)).real

    def _phasors(self, z_mm: ArrayLike) -> Complexes:
        turn = np.exp(2j * np.pi * np.atleast_1d(z_mm)[:, None] / self.period_mm)
        return np.asarray(turn * (self.motion.amplitudes_um if self.motion else np.zeros(2)))

    def _bond_phasors(self, z_mm: Floats) -> Complexes:
        """[z, bond], whose real parts are k v·d."""
        bonds = self.lattice.cell.bonds.values()
        if not (self.motion and self.wavenumber_per_um and self.pitch_um and bonds):
            return np.zeros((len(z_mm), len(bonds)), dtype=complex)
        if self.spacing_um is None:
            vectors_um = self.pitch_um * np.array([[bond.vector for bond in bonds]])
        else:
            profiles = list(self.spacing_um.reshape(len(self.spacing_um), -1).T)
            vectors_um = self._along(profiles, z_mm).reshape(len(z_mm), -1, 2)
        slopes = self._phasors(z_mm) * 2j * np.pi / (1000 * self.period_mm)
        return np.asarray(self.wavenumber_per_um * (vectors_um * slopes[:, None]).sum(axis=-1))

    @cached_property
    def largest_rate_per_mm(self) -> float:
        """A bound on the size of H's eigenvalues, in 1/mm."""
        cell = self.lattice.cell
        coupled = np.zeros(len(cell.kinds))
        for bond, values in zip(cell.bonds.values(), self._couplings, strict=True):
            np.add.at(coupled, [bond.source, bond.target], abs(values).max())
        detuned = abs(self._tilt_per_mm)
        for sites, values in self._detunings:
            detuned[sites] += abs(values).max()
        return float(coupled.max() + detuned.max())

    def slices_in(self, length_mm: float) -> int:
        """Into how many slices `segments` cuts a stretch.

        Parameters
        ----------
        length_mm : float
            Of the stretch, in mm.

        Returns
        -------
        int
            The count, or 0 if H is constant.
        """
        points = max(map(len, [np.zeros(1), *self._couplings, *(v for _, v in self._detunings)]))
        swing_rad = abs(self._bond_phasors(np.linspace(0, self.length_mm, 9))).max(initial=0)
        if points == 1 and not swing_rad:
            return 0
        change_per_mm = max(
            2 * np.pi * (1 + swing_rad) / self.period_mm * bool(swing_rad),
            4 * (points - 1) * self.cycles / self.length_mm,
        )
        return math.ceil(length_mm * max(change_per_mm, self.largest_rate_per_mm) / _SLICE_RAD)

    def segments(self, start_mm: float, end_mm: float) -> Segments:
        """The evolution over a stretch as constant Hamiltonians, to fourth order.

        Each slice becomes two segments, which mix H at the slice's two Gauss points (Blanes and
        Moan, Appl. Numer. Math. 56, 1519).

        Parameters
        ----------
        start_mm, end_mm : float
            The ends of the stretch, in mm.

        Returns
        -------
        Segments
            In the order in which the light meets them.
        """
        slices = self.slices_in(end_mm - start_mm)
        gauss = 0.5 + np.array([-1, 1]) / math.sqrt(12) if slices else np.array([0.5])
        places = (np.arange(max(slices, 1))[:, None] + gauss).ravel() / max(slices, 1)
        z_mm = start_mm + (end_mm - start_mm) * places
        couplings = self.couplings_at(z_mm) * np.exp(-1j * self._bond_phasors(z_mm).real)
        detunings = self._along([values for _, values in self._detunings], z_mm)
        if slices:
            other = np.arange(len(z_mm)) ^ 1
            couplings += (1 / math.sqrt(3) - 0.5) * (couplings - couplings[other])
            detunings += (1 / math.sqrt(3) - 0.5) * (detunings - detunings[other])
        return Segments(np.full(len(z_mm), (end_mm - start_mm) / len(z_mm)), couplings, detunings)

    @property
    def drive_period_mm(self) -> float:
        """The length that is T in `protocol`, so that a quasienergy over it is a rate in 1/mm.

        That is the period of the motion or of the cycle. A straight, constant array has none: it
        takes 1 mm, or another power of ten if its bands would then fold or be too narrow to tell.
        """
        if self.motion or self.couplings_change or self.detunings_change:
            return self.period_mm
        rate_per_mm = self._bulk().largest_rate_per_mm or 1
        unfolded = math.floor(math.log10(3 / rate_per_mm))
        return float(10.0 ** (unfolded if unfolded < 0 else max(unfolded - 1, 0)))

    @property
    def is_uniform(self) -> bool:
        """Whether every cell has the same detunings, so that `protocol` leaves nothing out."""
        by_kind = all(self.lattice.cell.find_kind(key) is not None for key in self.detunings_per_mm)
        return by_kind and not self._tilt_per_mm.any()

    def _bulk(self) -> "WaveguideArray":
        """One cell of this array, without the gradient and the detunings of single sites."""
        cell = self.lattice.cell
        by_kind = {k: v for k, v in self.detunings_per_mm.items() if cell.find_kind(k) is not None}
        one_cell = Lattice(kinds=self.lattice.kinds, cell=cell)
        return replace(
            self, lattice=one_cell, detunings_per_mm=by_kind, gradient_per_mm_per_pitch=(0, 0)
        )

    @cached_property
    def protocol(self) -> Protocol:
        """One `drive_period_mm` of the endless array, in 1/T, for bands and invariants.

        The gradient and the detunings of single sites are no part of the bulk, and are left out.
        """
        bulk, period_mm = self._bulk(), self.drive_period_mm
        if self.motion and (bulk.couplings_change or bulk.detunings_change):
            turns = self.motion.period_mm * self.cycles / self.length_mm
            if abs(turns - round(turns)) > 1e-9:
                raise InputError(
                    "the rates change from one period of the motion to the next, so the array has "
                    "no bands. Give one value for each rate, or one cycle for each period."
                )
        if 2 * bulk.slices_in(period_mm) > MAX_STEPS or (
            bulk.largest_rate_per_mm * period_mm > MAX_MAGNITUDE / 2
        ):
            raise InputError(
                f"a period of {period_mm:g} mm is too long for bands at these rates. Use a "
                "shorter period or weaker couplings."
            )
        lengths_mm, couplings, detunings = bulk.segments(0, period_mm)
        potentials = np.zeros((len(lengths_mm), len(self.lattice.cell.kinds)))
        potentials[:, bulk.lattice.site_kinds] = bulk.by_site(detunings)
        blank = Protocol([Step()], "array", self.lattice.kinds, cell=self.lattice.cell)
        return blank.with_terms(period_mm * np.hstack([couplings, potentials], dtype=complex))
