"""Arrays whose waveguides couple all the time: straight, helical, or swaying in one plane.

All waveguides move together with a slope v(z). In the frame that moves with them,

    H[target, source] = C(z) exp(−i k v(z)·d),
    H[site, site] = detuning(z) + gradient·r − i loss(z)/2,

for each bond d, with k the wavenumber in the glass. The ideal model holds only the cell's bonds.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats
from ..base.display import Displayed
from ..errors import InputError, expect, located, number_between, shown, whole_number
from .lattice import Lattice, Pairs, pairs_of
from .local_values import BySite, PairValue, checked_pairs, find_pairs, places_in, refuse_gain
from .motion import MAX_LENGTH_MM, Helix, Sway
from .profiles import MAX_RATE_PER_MM, Profile, checked_profile, profiles_at, site_profiles
from .protocol import Protocol, by_name
from .slicing import (
    SLICE_RAD,
    Segments as Segments,
    as_network,
    bulk_of,
    bulk_protocol,
    gauss_points_mm,
    mixed,
)

MAX_ARRAY_PERIODS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class WaveguideArray(Displayed):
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
        the cell's. With pair couplings, it may hold the bonds of `unrolled`.
    losses_per_mm : mapping of str to float or list
        By kind or by site. Alone, a waveguide's intensity falls as exp(−loss · z).
    pair_couplings_per_mm : sequence of (site, site, float or list)
        Each replaces its bond's rate for that one pair.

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
    losses_per_mm: Mapping[str, Profile] = field(default_factory=dict)
    pair_couplings_per_mm: Sequence[PairValue] = ()
    _plotted_by = "plot_array"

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
        _ = self._couplings, self._detunings, self._losses, self.unrolled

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
    def _detunings(self) -> BySite:
        with located("detunings_per_mm"):
            return site_profiles(self.lattice, self.detunings_per_mm, self.cycles)

    @cached_property
    def _losses(self) -> BySite:
        with located("losses_per_mm"):
            losses = site_profiles(self.lattice, self.losses_per_mm, self.cycles)
            for name, values in losses.values.items():
                refuse_gain(name, values.min())
        return losses

    @cached_property
    def pair_profiles(self) -> tuple[Pairs, list[Floats]]:
        """Every pair of sites that a bond joins, and its rates along z in 1/mm."""
        pairs = pairs_of(self.lattice, np.arange(len(self._couplings)))
        profiles = [self._couplings[bond] for bond in pairs.bonds.tolist()]
        with located("pair_couplings_per_mm"):
            given = checked_pairs(self.pair_couplings_per_mm)
            places = places_in(pairs, find_pairs(self.lattice, given))
            for place, (a, b, values) in zip(places.tolist(), given, strict=True):
                profiles[place] = checked_profile(f"{a}, {b}", values, self.cycles)
        return pairs, profiles

    @property
    def unrolled(self) -> "WaveguideArray":
        """The same sites as a network with a bond for each pair, if any has its own coupling."""
        return self if self.pair_couplings_per_mm in ((), []) else self._network

    @cached_property
    def _network(self) -> "WaveguideArray":
        return as_network(self)

    @property
    def couplings_change(self) -> bool:
        """Whether any coupling changes along z."""
        return any(len(values) > 1 for values in self.unrolled._couplings)

    @property
    def detunings_change(self) -> bool:
        """Whether any detuning changes along z."""
        return any(len(values) > 1 for values in self._detunings.values.values())

    @property
    def losses_change(self) -> bool:
        """Whether any loss changes along z."""
        return any(len(values) > 1 for values in self._losses.values.values())

    @property
    def rates_change(self) -> bool:
        """Whether any coupling, detuning or loss changes along z."""
        return self.couplings_change or self.detunings_change or self.losses_change

    @property
    def has_losses(self) -> bool:
        """Whether any waveguide loses light on purpose."""
        return any(values.any() for values in self._losses.values.values())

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

    def _along(self, profiles: Iterable[Floats], z_mm: ArrayLike) -> Floats:
        """Each profile at each z, indexed [z, profile]."""
        phase = np.atleast_1d(z_mm) * self.cycles / self.length_mm
        return profiles_at([*profiles], phase % 1 if self.cycles > 1 else phase.clip(0, 1))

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
        return self.by_site(self._along(self._detunings.values.values(), z_mm))

    def losses_at(self, z_mm: ArrayLike) -> Floats:
        """The rate at which each waveguide's intensity falls along the array.

        Parameters
        ----------
        z_mm : array_like
            Distances from its start, in mm.

        Returns
        -------
        ndarray
            In 1/mm, indexed [z, site].
        """
        return self._losses.spread(self._along(self._losses.values.values(), z_mm).clip(min=0))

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
        return np.asarray(self._tilt_per_mm + self._detunings.spread(detunings_per_mm))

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

    def _moving_couplings(self, z_mm: Floats) -> Complexes:
        return np.asarray(self.couplings_at(z_mm) * np.exp(-1j * self._bond_phasors(z_mm).real))

    @cached_property
    def largest_rate_per_mm(self) -> float:
        """A bound on the size of H's eigenvalues, in 1/mm."""
        bonds, rates = self.unrolled.lattice.cell.bonds.values(), self.unrolled._couplings
        ends = np.array([(bond.source, bond.target) for bond in bonds], dtype=int).ravel()
        coupled = np.bincount(ends, np.repeat([abs(values).max() for values in rates], 2))
        own = abs(self._tilt_per_mm)
        for share, by_site in (1, self._detunings), (0.5, self._losses):
            sizes = np.array([[abs(values).max() for values in by_site.values.values()]])
            own += share * by_site.spread(sizes)[0]
        return float(coupled.max(initial=0) + own.max())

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
        change_per_mm = self._change_per_mm
        rate_per_mm = max(change_per_mm, self.largest_rate_per_mm) * bool(change_per_mm)
        return math.ceil(length_mm * rate_per_mm / SLICE_RAD)

    @cached_property
    def _change_per_mm(self) -> float:
        own = *self._detunings.values.values(), *self._losses.values.values()
        points = max(map(len, [*self.unrolled._couplings, *own]), default=1)
        phasors = self.unrolled._bond_phasors(np.linspace(0, self.length_mm, 9))
        swing_rad = float(abs(phasors).max(initial=0))
        return max(
            2 * np.pi * (1 + swing_rad) / self.period_mm * bool(swing_rad),
            4 * (points - 1) * self.cycles / self.length_mm,
        )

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
        z_mm = gauss_points_mm(start_mm, end_mm, self.slices_in(end_mm - start_mm))
        couplings = mixed(self._moving_couplings(z_mm))
        detunings = mixed(self._along(self._detunings.values.values(), z_mm))
        return Segments(np.full(len(z_mm), (end_mm - start_mm) / len(z_mm)), couplings, detunings)

    @property
    def drive_period_mm(self) -> float:
        """The length that is T in `protocol`, so that a quasienergy over it is a rate in 1/mm.

        That is the period of the motion or of the cycle. A straight, constant array has none: it
        takes 1 mm, or another power of ten if its bands would then fold or be too narrow to tell.
        """
        if self.motion or self.rates_change:
            return self.period_mm
        rate_per_mm = bulk_of(self).largest_rate_per_mm or 1
        unfolded = math.floor(math.log10(3 / rate_per_mm))
        return float(10.0 ** (unfolded if unfolded < 0 else max(unfolded - 1, 0)))

    @property
    def is_uniform(self) -> bool:
        """Whether every cell has the same values, so that `protocol` leaves nothing out."""
        keys = *self.detunings_per_mm, *self.losses_per_mm
        by_kind = all(self.lattice.cell.find_kind(key) is not None for key in keys)
        return by_kind and not self._tilt_per_mm.any() and self.unrolled is self

    @cached_property
    def protocol(self) -> Protocol:
        """One `drive_period_mm` of the endless array, in 1/T, for bands and invariants.

        The gradient and the values of single sites and pairs are left out.
        """
        return bulk_protocol(self)
