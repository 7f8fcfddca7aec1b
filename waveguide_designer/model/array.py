"""Arrays whose waveguides couple all the time: straight, helical, swaying or curved.

Each site is the mode of its waveguide, and follows its path with the slope v(z). Then

    H[target, source] = C(z) exp(−i k (v_target + v_source)·d / 2),
    H[site, site] = detuning(z) + gradient·r − i loss(z)/2 + k |v|² / 2,

for each bond d, with k the wavenumber in the glass. The exponent is the Peierls phase of the
bending. The part of k |v|² / 2 that all waveguides share is left out. Where offsets differ, they
change d, and C follows it by the coupling law. The ideal model holds only the cell's bonds.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats, Ints
from ..base.display import Displayed
from ..errors import InputError, expect, located, number_between, shown, whole_number
from .cell import MAX_NAME_CHARACTERS, MAX_NETWORK_SITES, Cell
from .formula import survey
from .lattice import Lattice, Pairs, pairs_of
from .local_values import BySite, PairValue, checked_pairs, find_pairs, places_in, refuse_gain
from .motion import MAX_LENGTH_MM, Helix, Sway, profiles_of
from .parameters import MAX_MAGNITUDE
from .profiles import (
    MAX_OFFSET_UM,
    MAX_RATE_PER_MM,
    Cycle,
    Profile,
    ProfileValue,
    checked_profile,
    formula_wavenumber_per_mm,
    list_wavenumber_per_mm,
    profiles_at,
    site_profiles,
    summed_by_site,
)
from .protocol import MAX_STEPS, Protocol, Step, by_name
from .slicing import SLICE_RAD, Segments as Segments, gauss_points_mm, mixed

# Waveguides that come closer than this have merged. The coupling law is not asked about less.
_MERGED_UM = 1.0
# A motion is sampled this often in each radian, and within these counts, to find its extremes.
_SAMPLES_PER_RADIAN, _FEWEST_SAMPLES, _MOST_SAMPLES = 4, 64, 2048
# Samples times bonds: 64 MB of complex numbers.
_MOST_SAMPLED_VALUES = 4_000_000
MAX_ARRAY_PERIODS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class WaveguideArray(Displayed):
    """A lattice of waveguides that couple all the time, with physical rates.

    A list in place of a rate changes slowly along z: it holds the values at evenly spaced points
    from the start of a cycle to its end, and a smooth curve without overshoot joins them.
    Text in place of a rate is a formula in z, in mm from the start, such as "0.1*cos(2*pi*z/40)".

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
        How often the lists repeat along the array. Formulas must repeat with them.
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
    displacements_um : (x, y), or mapping of str to (x, y), optional
        `offsets_um` of a design: numbers, lists or formulas that are added to the places at rest,
        of every waveguide or by kind or site. They need `wavenumber_per_um` and `pitch_um`.
    coupling_law : callable, optional
        The rate at a gap in µm and an angle in degrees, such as `process.coupling_per_mm`. It is
        needed for displacements by kind or site, which change the gaps.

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
    couplings_per_mm: ProfileValue | Mapping[str, ProfileValue]
    detunings_per_mm: Mapping[str, ProfileValue] = field(default_factory=dict)
    gradient_per_mm_per_pitch: tuple[float, float] = (0, 0)
    motion: Helix | Sway | None = None
    cycles: int = 1
    wavenumber_per_um: float | None = None
    pitch_um: float | None = None
    spacing_um: Floats | None = None
    losses_per_mm: Mapping[str, ProfileValue] = field(default_factory=dict)
    pair_couplings_per_mm: Sequence[PairValue] = ()
    displacements_um: Sequence[ProfileValue] | Mapping[str, Sequence[ProfileValue]] | None = None
    coupling_law: Callable[[Floats, Floats], Floats] | None = None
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
        if isinstance(self.displacements_um, np.ndarray):
            object.__setattr__(self, "displacements_um", self.displacements_um.tolist())
        if self.motion is not None or self.displacements_um:
            number_between("wavenumber_per_um", self.wavenumber_per_um, 0.1, 1000)
            number_between("pitch_um", self.pitch_um, 0.1, 1000)
        if self._gaps_are_displaced and self.coupling_law is None:
            raise InputError(
                "displacements by kind or site change the couplings. Give a coupling_law, such "
                "as process.coupling_per_mm."
            )
        if self.motion is not None:
            if not isinstance(self.motion, Helix | Sway):
                raise InputError(f"motion is {shown(self.motion)}. Give a Helix or a Sway.")
            if self.length_mm > MAX_ARRAY_PERIODS * self.motion.period_mm:
                raise InputError(
                    f"length_mm is over {MAX_ARRAY_PERIODS:,} periods. Use a shorter array."
                )
        _ = self._couplings, self._detunings, self._losses, self._displacements, self.unrolled

    def __repr__(self) -> str:
        motion = "straight" if self.motion is None else repr(self.motion)
        if self._is_displaced:
            motion = "with offsets" if self.motion is None else f"{motion} with offsets"
        return f"WaveguideArray: {len(self.lattice)} waveguides, {self.length_mm:g} mm, {motion}"

    @property
    def _cycle(self) -> Cycle:
        return Cycle(self.length_mm, self.cycles)

    @cached_property
    def _couplings(self) -> list[Profile]:
        given, cell = self.couplings_per_mm, self.lattice.cell
        usable = dict.fromkeys(bond.name for bond in cell.bonds_among(self.lattice.kinds))
        with located("couplings_per_mm"):
            if not isinstance(given, Mapping):
                given = dict.fromkeys(usable, given)
            given = by_name("bond", given, usable)
            return [checked_profile(bond, given.get(bond, 0), self._cycle) for bond in cell.bonds]

    @cached_property
    def _detunings(self) -> BySite:
        with located("detunings_per_mm"):
            return site_profiles(self.lattice, self.detunings_per_mm, self._cycle)

    @cached_property
    def _losses(self) -> BySite:
        """The loss profiles by kind and site. Gain is refused."""
        with located("losses_per_mm"):
            losses = site_profiles(self.lattice, self.losses_per_mm, self._cycle)
            for name, profile in losses.values.items():
                refuse_gain(name, profile.values.min())
                for _, formula in profile.formulas:
                    found = survey(formula, self._cycle.span_mm, np.inf)
                    # Rounded, since a formula that touches 0 may pass it in the last digits.
                    refuse_gain(
                        f"{name} at z = {found.lowest_at_mm:.4g} mm", round(found.lowest, 12)
                    )
        return losses

    @cached_property
    def _displacements(self) -> list[BySite]:
        """Those along x, and those along y."""
        given, lattice = self.displacements_um or {}, self.lattice
        if not isinstance(given, Mapping):
            kinds = np.unique(lattice.site_kinds).tolist()
            given = dict.fromkeys((lattice.cell.kinds[kind] for kind in kinds), given)
        with located("offsets_um"):
            for pair in given.values():
                if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
                    raise InputError(f'{shown(pair)} is no [x, y]. Write one as ["z^2/200", 0].')
            axes = [
                site_profiles(
                    lattice, {k: v[axis] for k, v in given.items()}, self._cycle, MAX_OFFSET_UM
                )
                for axis in (0, 1)
            ]
            # Refuses a path that starts or ends at a right angle to z.
            for axis in axes:
                self._along(axis.values.values(), [0, self.length_mm], slope=True)
        return axes

    @property
    def _displacement_profiles(self) -> list[Profile]:
        return [profile for axis in self._displacements for profile in axis.values.values()]

    @property
    def _is_displaced(self) -> bool:
        return bool(self.displacements_um)

    @property
    def _gaps_are_displaced(self) -> bool:
        return self._is_displaced and isinstance(self.displacements_um, Mapping)

    @cached_property
    def _displacements_change(self) -> bool:
        return any(profile.changes for profile in self._displacement_profiles)

    @cached_property
    def _pair_profiles(self) -> tuple[Pairs, list[Profile]]:
        """Every pair of sites that a bond joins, and the profile of its rate at rest."""
        pairs = pairs_of(self.lattice, np.arange(len(self._couplings)))
        profiles = [self._couplings[bond] for bond in pairs.bonds.tolist()]
        with located("pair_couplings_per_mm"):
            given = checked_pairs(self.pair_couplings_per_mm)
            places = places_in(pairs, find_pairs(self.lattice, given))
            for place, (a, b, values) in zip(places.tolist(), given, strict=True):
                profiles[place] = checked_profile(f"{a}, {b}", values, self._cycle)
        return pairs, profiles

    @cached_property
    def pair_profiles(self) -> tuple[Pairs, list[Floats]]:
        """Every pair of sites that a bond joins, and its rates at rest along z in 1/mm.

        A formula is given by its values at evenly spaced points of a cycle.
        """
        pairs, profiles = self._pair_profiles
        z_mm = np.linspace(0, self._cycle.span_mm, _MOST_SAMPLES + 1)
        return pairs, [self._along([p], z_mm)[:, 0] if p.formulas else p.values for p in profiles]

    @cached_property
    def _has_own_pairs(self) -> bool:
        """Whether a pair has its own coupling, or a site its own offset."""
        keys = self._displacements[0].values
        by_site = any(self.lattice.cell.find_kind(key) is None for key in keys)
        return by_site or self.pair_couplings_per_mm not in ((), [])

    @property
    def unrolled(self) -> "WaveguideArray":
        """The same sites as a network with a bond for each pair, if any has its own coupling."""
        return self._network if self._has_own_pairs else self

    @cached_property
    def _network(self) -> "WaveguideArray":
        return _as_network(self)

    @cached_property
    def _rest_couplings_change(self) -> bool:
        """Whether the places at rest must change along z."""
        return any(profile.changes for profile in self.unrolled._couplings)

    @property
    def couplings_change(self) -> bool:
        """Whether any coupling changes along z."""
        by_offsets = self._gaps_are_displaced and self._displacements_change
        return self._rest_couplings_change or by_offsets

    @property
    def detunings_change(self) -> bool:
        """Whether any detuning changes along z."""
        return any(profile.changes for profile in self._detunings.values.values())

    @property
    def losses_change(self) -> bool:
        """Whether any loss changes along z."""
        return any(profile.changes for profile in self._losses.values.values())

    @property
    def rates_change(self) -> bool:
        """Whether any coupling, detuning, loss or offset changes along z."""
        own = self.detunings_change or self.losses_change
        return self.couplings_change or own or self._displacements_change

    @property
    def has_losses(self) -> bool:
        """Whether any waveguide loses light on purpose."""
        return any(each.formulas or each.values.any() for each in self._losses.values.values())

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

    def _along(
        self, profiles: Iterable[Profile], z_mm: ArrayLike, *, slope: bool = False
    ) -> Floats:
        """Each profile at each z, or its derivative, indexed [z, profile]."""
        return profiles_at(profiles, z_mm, self._cycle, slope=slope)

    def _rest_couplings_at(self, z_mm: ArrayLike) -> Floats:
        """`couplings_at` without what the offsets do to them."""
        return self._along(self._couplings, z_mm)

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
        rates = self._rest_couplings_at(z_mm)
        if not (self._gaps_are_displaced and self.coupling_law and rates.size):
            return rates
        moved, at_rest = (
            self.coupling_law(abs(vectors_um).clip(min=_MERGED_UM), np.angle(vectors_um, deg=True))
            for vectors_um in (self._bonds_um(z_mm), self._rest_bonds_um(z_mm))
        )
        return np.asarray(rates * moved / at_rest)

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
        moved_um = self._motion_um(z_mm)
        return np.column_stack([moved_um.real, moved_um.imag])

    def _motion_um(self, z_mm: ArrayLike, *, slope: bool = False) -> Complexes:
        """The helix or sway as x + iy, or its derivative in µm/mm."""
        if self.motion is None:
            return np.zeros(np.size(z_mm), dtype=complex)
        return np.asarray(self._along(profiles_of(self.motion), z_mm, slope=slope) @ (1, 1j))

    def _displaced_um(self, z_mm: ArrayLike, *, slope: bool = False) -> Complexes:
        """The offsets as x + iy, or their derivatives in µm/mm, indexed [z, site]."""
        x, y = (
            axis.spread(self._along(axis.values.values(), z_mm, slope=slope))
            for axis in self._displacements
        )
        return np.asarray(x + 1j * y)

    def _kinds_displaced_um(self, z_mm: ArrayLike, *, slope: bool = False) -> Complexes:
        """Like `_displaced_um`, indexed [z, kind] and without the offsets of single sites."""
        cell = self.lattice.cell
        displaced = np.zeros((np.size(z_mm), len(cell.kinds)), dtype=complex)
        for unit, axis in zip((1, 1j), self._displacements, strict=True):
            kinds = {
                kind: p
                for key, p in axis.values.items()
                if (kind := cell.find_kind(key)) is not None
            }
            displaced[:, list(kinds)] += unit * self._along(kinds.values(), z_mm, slope=slope)
        return displaced

    @cached_property
    def _bond_ends(self) -> Ints:
        """The kinds of each bond's source and target, as two rows."""
        ends = [(bond.source, bond.target) for bond in self.lattice.cell.bonds.values()]
        return np.array(ends, dtype=int).reshape(-1, 2).T

    def _rest_bonds_um(self, z_mm: ArrayLike) -> Complexes:
        """From source to target as x + iy, indexed [z, bond]. Constant ones have one row."""
        if self.spacing_um is None:
            vectors = [complex(*bond.vector) for bond in self.lattice.cell.bonds.values()]
            return np.asarray((self.pitch_um or 0) * np.array([vectors], dtype=complex))
        profiles = map(Profile, self.spacing_um.reshape(len(self.spacing_um), -1).T)
        return np.asarray(self._along(profiles, z_mm).reshape(np.size(z_mm), -1, 2) @ (1, 1j))

    def _bonds_um(self, z_mm: ArrayLike) -> Complexes:
        """`_rest_bonds_um` with the offsets."""
        if not self._gaps_are_displaced:
            return self._rest_bonds_um(z_mm)
        displaced, (sources, targets) = self._kinds_displaced_um(z_mm), self._bond_ends
        return np.asarray(self._rest_bonds_um(z_mm) + displaced[:, targets] - displaced[:, sources])

    def _peierls_phases(self, z_mm: Floats) -> Floats:
        """k v·d in radians, for the mean slope v of each bond's ends, indexed [z, bond]."""
        if not ((self.motion or self._displacements_change) and self.lattice.cell.bonds):
            return np.zeros((len(z_mm), len(self.lattice.cell.bonds)))
        slopes = self._motion_um(z_mm, slope=True)[:, None]
        if self._displacements_change:
            slopes = slopes + self._kinds_displaced_um(z_mm, slope=True)[:, self._bond_ends].mean(
                axis=1
            )
        along_bonds = (self._bonds_um(z_mm) * slopes.conj()).real / 1000
        return np.asarray((self.wavenumber_per_um or 0) * along_bonds)

    def _moving_couplings(self, z_mm: Floats) -> Complexes:
        return np.asarray(self.couplings_at(z_mm) * np.exp(-1j * self._peierls_phases(z_mm)))

    def _slope_shifts_per_mm(self, z_mm: Floats) -> Floats | float:
        """k |v|² / 2 beyond that of the helix or sway, indexed [z, site]."""
        if not (self._gaps_are_displaced and self._displacements_change):
            return 0.0
        shared = self._motion_um(z_mm, slope=True)[:, None] / 1000
        own = shared + self._displaced_um(z_mm, slope=True) / 1000
        return np.asarray(
            1000 * (self.wavenumber_per_um or 0) * (abs(own) ** 2 - abs(shared) ** 2) / 2
        )

    @cached_property
    def _displacement_wavenumber_per_mm(self) -> float:
        profiles, cycle = self._displacement_profiles, self._cycle
        return max(
            list_wavenumber_per_mm(profiles, cycle), formula_wavenumber_per_mm(profiles, cycle)
        )

    @cached_property
    def _samples_mm(self) -> Floats:
        """z over one cycle, close enough to find the extremes of the offsets."""
        span_mm, size = self._cycle.span_mm, max(len(self.lattice.cell.bonds), len(self.lattice))
        wanted = math.ceil(_SAMPLES_PER_RADIAN * span_mm * self._displacement_wavenumber_per_mm)
        count = max(min(wanted, _MOST_SAMPLES, _MOST_SAMPLED_VALUES // size), _FEWEST_SAMPLES)
        return np.linspace(0, span_mm, count + 1)

    @cached_property
    def largest_rate_per_mm(self) -> float:
        """A bound on the size of H's eigenvalues, in 1/mm."""
        whole, own = self.unrolled, abs(self._tilt_per_mm)
        if self._gaps_are_displaced:
            rates = abs(whole.couplings_at(whole._samples_mm)).max(axis=0)
            own += np.max(np.abs(self._slope_shifts_per_mm(self._samples_mm)))
        else:
            rates = np.array([profile.largest(self._cycle) for profile in whole._couplings])
        coupled = np.bincount(whole._bond_ends.T.ravel(), np.repeat(rates, 2))
        for share, by_site in (1, self._detunings), (0.5, self._losses):
            sizes = np.array([[each.largest(self._cycle) for each in by_site.values.values()]])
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
        if not self._change_per_mm:
            return 0
        return math.ceil(length_mm * max(self._change_per_mm, self.largest_rate_per_mm) / SLICE_RAD)

    @cached_property
    def _rate_profiles(self) -> list[Profile]:
        own = *self._detunings.values.values(), *self._losses.values.values()
        return [*self.unrolled._couplings, *own]

    @cached_property
    def _change_per_mm(self) -> float:
        """How fast H changes, in radians per mm."""
        whole, rates, cycle = self.unrolled, self._rate_profiles, self._cycle
        of_rates = max(
            list_wavenumber_per_mm(rates, cycle), formula_wavenumber_per_mm(rates, cycle)
        )
        of_paths = self._displacement_wavenumber_per_mm
        if not (self.motion or of_paths):
            return of_rates
        one_period_mm = np.linspace(0, min(self.period_mm, self.length_mm), _FEWEST_SAMPLES + 1)
        z_mm = np.union1d(one_period_mm, whole._samples_mm)
        # exp(i a cos(q z)) holds harmonics up to about (1 + a) q, and so does exp(a cos(q z)).
        swing = float(abs(whole._peierls_phases(z_mm)).max(initial=0))
        if self.motion and (swing or of_paths):
            of_paths = max(of_paths, 2 * np.pi / self.period_mm)
        if self._gaps_are_displaced:
            moved, at_rest = whole.couplings_at(z_mm), whole._rest_couplings_at(z_mm)
            factors = np.divide(moved, at_rest, out=np.ones_like(moved), where=moved != 0)
            swing += float(np.ptp(np.log(factors), axis=0).max(initial=0)) / 2
        return max(of_rates, (1 + swing) * of_paths)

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
        return _bulk_protocol(self)


def terms_at(array: WaveguideArray, points_mm: Floats) -> tuple[Complexes, Floats | Complexes]:
    """For the segment of each Gauss point, H by bond and H[site, site], in 1/mm."""
    diagonal: Floats | Complexes = mixed(
        array.detunings_at(points_mm) + array._slope_shifts_per_mm(points_mm)
    )
    if array.has_losses:
        diagonal = diagonal - 0.5j * mixed(array.losses_at(points_mm))
    return mixed(array._moving_couplings(points_mm)), diagonal


def bulk_of(array: WaveguideArray) -> WaveguideArray:
    """One cell of an array, without the gradient and the values of single sites and pairs."""
    cell, spacing_um = array.lattice.cell, array.spacing_um
    if spacing_um is not None and spacing_um.shape[1] != len(cell.bonds):
        bonds = array._pair_profiles[0].bonds
        shares = np.equal.outer(np.arange(len(cell.bonds)), bonds) / np.bincount(bonds)[bonds]
        spacing_um = shares @ spacing_um
    detunings, losses = (
        {key: rate for key, rate in rates.items() if cell.find_kind(key) is not None}
        for rates in (array.detunings_per_mm, array.losses_per_mm)
    )
    displacements = array.displacements_um
    if isinstance(displacements, Mapping):
        displacements = {k: v for k, v in displacements.items() if cell.find_kind(k) is not None}
    return replace(
        array,
        displacements_um=displacements,
        lattice=Lattice(kinds=array.lattice.kinds, cell=cell),
        detunings_per_mm=detunings,
        gradient_per_mm_per_pitch=(0, 0),
        spacing_um=spacing_um,
        losses_per_mm=losses,
        pair_couplings_per_mm=(),
    )


def _as_network(array: WaveguideArray) -> WaveguideArray:
    """The same waveguides with each site a kind of its own, and each pair a bond."""
    lattice, sites, spacing_um = array.lattice, array.lattice.sites, array.spacing_um
    if len(lattice) > MAX_NETWORK_SITES:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for an array with couplings "
            f"by pair or offsets by site is {MAX_NETWORK_SITES:,}. Use fewer cells."
        )
    pairs, profiles = array._pair_profiles
    ends = [(sites[a], sites[b]) for a, b in np.transpose(pairs[:2]).tolist()]
    bonds = {"-".join(pair): pair for pair in ends}
    if len(bonds) < len(profiles) or max(map(len, bonds)) > MAX_NAME_CHARACTERS:
        bonds = {f"pair {number}": pair for number, pair in enumerate(ends, start=1)}
    places = dict(zip(sites, lattice.positions, strict=True))
    cell = Cell((), places, bonds, lattice.cell.name, lattice.site_colours.tolist())
    if spacing_um is not None and spacing_um.shape[1] == len(lattice.cell.bonds):
        spacing_um = spacing_um[:, pairs.bonds]
    displacements = array.displacements_um
    if array._gaps_are_displaced:
        x, y = (summed_by_site(lattice, axis) for axis in array._displacements)
        displacements = {site: (x[site], y[site]) for site in x}
    return replace(
        array,
        lattice=Lattice(cell=cell),
        displacements_um=displacements,
        couplings_per_mm={name: each.plain() for name, each in zip(bonds, profiles, strict=True)},
        detunings_per_mm=summed_by_site(lattice, array._detunings),
        spacing_um=spacing_um,
        losses_per_mm=summed_by_site(lattice, array._losses),
        pair_couplings_per_mm=(),
    )


def _bulk_protocol(array: WaveguideArray) -> Protocol:
    """One period of the endless array, with a step for each of its segments."""
    bulk, period_mm, cell = bulk_of(array), array.drive_period_mm, array.lattice.cell
    if array.motion and bulk.rates_change:
        turns = array.motion.period_mm * array.cycles / array.length_mm
        if abs(turns - round(turns)) > 1e-9:
            raise InputError(
                "the rates change from one period of the motion to the next, so the array has "
                "no bands. Give one value for each rate, or one cycle for each period."
            )
    if bulk._displacements_change:
        start, end = bulk._moving_couplings(np.array([0, period_mm]))
        if not np.allclose(start, end, rtol=1e-3, atol=0):
            raise InputError(
                "the offsets do not end with the gaps and slopes that they start with, so the "
                "array has no bands. If they repeat, give the number of their periods as cycles."
            )
    slices = bulk.slices_in(period_mm)
    if 2 * slices > MAX_STEPS or bulk.largest_rate_per_mm * period_mm > MAX_MAGNITUDE / 2:
        raise InputError(
            f"a period of {period_mm:g} mm is too long for bands at these rates. Use a "
            "shorter period or weaker couplings."
        )
    couplings, diagonal = terms_at(bulk, gauss_points_mm(0, period_mm, slices))
    kinds = [cell.kinds[kind] for kind in bulk.lattice.site_kinds]

    def named(names: Iterable[str], rates: Complexes | Floats) -> dict[str, Any]:
        return {
            n: rate for n, rate in zip(names, (period_mm * rates).tolist(), strict=True) if rate
        }

    steps = (
        Step(
            named(cell.bonds, J),
            named(kinds, own.real),
            1,
            named(kinds, (-2 * own.imag).clip(min=0)),
        )
        for J, own in zip(couplings, diagonal, strict=True)
    )
    return Protocol(steps, "array", array.lattice.kinds, cell=cell)
