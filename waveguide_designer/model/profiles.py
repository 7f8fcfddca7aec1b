"""Values that change along z: a number, a list, a formula, or a sum of these.

A list holds the values at evenly spaced points of one cycle. A monotone cubic (PCHIP) joins them,
which does not overshoot. Rates, offsets, the helix and the sway are all such profiles.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..errors import InputError, located, number_between, shown
from .formula import Formula, parse_formula, survey
from .lattice import Lattice
from .local_values import BySite

MAX_RATE_PER_MM = 1000
MAX_OFFSET_UM = 100_000
MAX_VALUES_ALONG_Z = 1000
# Two values of a profile that are this close are the same value.
_SAME_VALUE = 1e-9
# From one point of a list to the next, its curve may turn by about as much as this many radians.
_RADIANS_PER_INTERVAL = 4


class Cycle(NamedTuple):
    """The stretch of z that a list covers: an array of `length_mm` has so many of them."""

    length_mm: float
    count_in_array: int

    @property
    def span_mm(self) -> float:
        return self.length_mm / self.count_in_array


@dataclass(frozen=True, eq=False)
class Profile:
    """The curve through `values`, or their single one, plus each of `formulas` times its factor."""

    values: Floats
    formulas: tuple[tuple[float, Formula], ...] = ()

    @property
    def changes(self) -> bool:
        return len(self.values) > 1 or bool(self.formulas)

    def __add__(self, other: "Profile") -> "Profile":
        first, second = self.values, other.values
        if len(first) > 1 and len(second) > 1:
            # The curve through a sum of values is not the sum of the curves.
            phase = np.linspace(0, 1, MAX_VALUES_ALONG_Z)
            first, second = (_joined(each[:, None], phase)[:, 0] for each in (first, second))
        return Profile(first + second, self.formulas + other.formulas)

    def times(self, factor: float) -> "Profile":
        return Profile(factor * self.values, tuple((factor * f, each) for f, each in self.formulas))

    def plain(self) -> "ProfileValue":
        """As a list, if it has no formula."""
        return self if self.formulas else list(self.values.tolist())

    def largest(self, cycle: Cycle) -> float:
        """A bound on its size."""
        size = float(abs(self.values).max())
        for factor, formula in self.formulas:
            found = survey(formula, cycle.span_mm, np.inf)
            size += abs(factor) * max(abs(found.lowest), abs(found.highest))
        return size


# What a user gives: one value, values at evenly spaced z, or a formula in z.
ProfileValue = float | Sequence[float] | str | Profile


def checked_profile(
    name: str, given: object, cycle: Cycle, limit: float = MAX_RATE_PER_MM
) -> Profile:
    """The profile that a user gave. One that is the same everywhere becomes a single value."""
    if isinstance(given, str):
        with located(name):
            return _of_formula(parse_formula(given), cycle, limit)
    formulas: tuple[tuple[float, Formula], ...] = ()
    if isinstance(given, Profile):
        formulas, given = given.formulas, given.values
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not 1 <= len(listed) <= MAX_VALUES_ALONG_Z:
        raise InputError(f"{name} has {len(listed)} values. Give 1 to {MAX_VALUES_ALONG_Z}.")
    values = [number_between(name, value, -limit, limit) for value in listed]
    if cycle.count_in_array > 1 and abs(values[0] - values[-1]) > _SAME_VALUE:
        raise InputError(
            f"{name} runs from {values[0]:g} to {values[-1]:g}, so it cannot repeat. End it on "
            "its first value, or use cycles = 1."
        )
    return Profile(np.array(values[:1] if len(set(values)) == 1 else values), formulas)


def _of_formula(formula: Formula, cycle: Cycle, limit: float) -> Profile:
    """The profile of a formula, which must be finite, within `limit`, and repeat with the cycle."""
    found = survey(formula, cycle.span_mm, limit)
    if cycle.count_in_array > 1:
        # Irrational steps, so that the samples meet every part of a cycle.
        z_mm = (np.arange(4096) * 2**0.5 % 1) * cycle.length_mm
        apart = abs(formula.at(z_mm) - formula.at(z_mm % cycle.span_mm))
        if (differs := apart > _SAME_VALUE + 1e-4 * (found.highest - found.lowest)).any():
            raise InputError(
                f"{shown(formula.text)} does not repeat every {cycle.span_mm:g} mm, as at z = "
                f"{z_mm[differs].min():.4g} mm. Use cycles = 1, or the number of its periods."
            )
    if not found.wavenumber_per_mm:
        return Profile(np.array([found.lowest]))
    return Profile(np.zeros(1), ((1.0, formula),))


def site_profiles(
    lattice: Lattice,
    given: Mapping[str, ProfileValue],
    cycle: Cycle,
    limit: float = MAX_RATE_PER_MM,
) -> BySite:
    """Profiles by kind or by site."""
    found = BySite(lattice, given)
    found.values = {k: checked_profile(k, value, cycle, limit) for k, value in found.values.items()}
    return found


def summed_by_site(lattice: Lattice, profiles: BySite) -> dict[str, ProfileValue]:
    """For each site that has any, the sum of its kind's profile and its own."""
    by_name, summed = profiles.values, {}
    for site, kind in zip(lattice.sites, lattice.site_kinds.tolist(), strict=True):
        names = dict.fromkeys([lattice.cell.kinds[kind], site])
        if parts := [by_name[name] for name in names if name in by_name]:
            summed[site] = sum(parts[1:], parts[0]).plain()
    return summed


def profiles_at(
    profiles: Iterable[Profile], z_mm: ArrayLike, cycle: Cycle, *, slope: bool = False
) -> Floats:
    """Each profile at each z, or its derivative by z, indexed [z, profile]."""
    profiles, z_mm = list(profiles), np.atleast_1d(z_mm).astype(float)
    phase = z_mm * cycle.count_in_array / cycle.length_mm
    phase = phase % 1 if cycle.count_in_array > 1 else phase.clip(0, 1)
    values = np.empty((len(phase), len(profiles)))
    counts = np.array([len(profile.values) for profile in profiles], dtype=int)
    for count in np.unique(counts):
        chosen = np.flatnonzero(counts == count)
        lists = np.array([profiles[n].values for n in chosen.tolist()]).T
        values[:, chosen] = _joined(lists, phase, slope=slope) / (cycle.span_mm if slope else 1)
    evaluated: dict[Formula, Floats] = {}
    for column, profile in enumerate(profiles):
        for factor, formula in profile.formulas:
            if formula not in evaluated:
                evaluated[formula] = formula.at(z_mm, slope=slope)
            values[:, column] += factor * evaluated[formula]
    return values


def _joined(values: Floats, phase: Floats, *, slope: bool = False) -> Floats:
    """Columns of evenly spaced `values` at each `phase` from 0 to 1. A closed one has no kink."""
    if len(values) == 1:
        return np.zeros_like(values) if slope else values
    from scipy.interpolate import PchipInterpolator

    closed = abs(values[0] - values[-1]) <= _SAME_VALUE
    before = np.where(closed, values[-2], 2 * values[0] - values[1])
    after = np.where(closed, values[1], 2 * values[-1] - values[-2])
    points = np.arange(-1, len(values) + 1) / (len(values) - 1)
    curve = PchipInterpolator(points, np.vstack([before, values, after]))
    return np.asarray(curve(phase, nu=int(slope)))


def list_wavenumber_per_mm(profiles: Iterable[Profile], cycle: Cycle) -> float:
    """How fast the fastest list among the profiles changes, in radians per mm."""
    intervals = max((len(profile.values) - 1 for profile in profiles), default=0)
    return _RADIANS_PER_INTERVAL * intervals * cycle.count_in_array / cycle.length_mm


def formula_wavenumber_per_mm(profiles: Iterable[Profile], cycle: Cycle) -> float:
    """How fast the fastest formula among the profiles changes, in radians per mm."""
    formulas = {formula for profile in profiles for _, formula in profile.formulas}
    return max((survey(f, cycle.span_mm, np.inf).wavenumber_per_mm for f in formulas), default=0.0)
