"""Rates that change along z: values at evenly spaced points, joined by a smooth curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError, number_between
from .lattice import Lattice
from .local_values import BySite

MAX_RATE_PER_MM = 1000
MAX_VALUES_ALONG_Z = 1000

# One value, or values at evenly spaced z.
Profile = float | Sequence[float]


def checked_profile(name: str, values: object, cycles: int) -> Floats:
    """The rates of a profile, or a single one if they are all the same."""
    listed = list(values) if isinstance(values, list | tuple | np.ndarray) else [values]
    if not 1 <= len(listed) <= MAX_VALUES_ALONG_Z:
        raise InputError(f"{name} has {len(listed)} values. Give 1 to {MAX_VALUES_ALONG_Z}.")
    rates = [number_between(name, v, -MAX_RATE_PER_MM, MAX_RATE_PER_MM) for v in listed]
    if cycles > 1 and abs(rates[0] - rates[-1]) > 1e-9:
        raise InputError(
            f"{name} runs from {rates[0]:g} to {rates[-1]:g}, so it cannot repeat. End it on "
            "its first value, or use cycles = 1."
        )
    return np.array(rates[:1] if len(set(rates)) == 1 else rates)


def site_profiles(lattice: Lattice, given: Mapping[str, Profile], cycles: int) -> BySite:
    """Profiles by kind or by site."""
    found = BySite(lattice, given)
    found.values = {name: checked_profile(name, v, cycles) for name, v in found.values.items()}
    return found


def summed_by_site(lattice: Lattice, given: Mapping[str, Profile], cycles: int) -> dict[str, Any]:
    """For each site that has any, the sum of its kind's profile and its own."""
    by_name, summed = site_profiles(lattice, given, cycles).values, dict[str, Any]()
    for site, kind in zip(lattice.sites, lattice.site_kinds.tolist(), strict=True):
        parts = [by_name[name] for name in {site, lattice.cell.kinds[kind]} if name in by_name]
        if sum(len(part) > 1 for part in parts) == 2:
            # The curve through a sum of values is not the sum of the curves.
            parts = list(profiles_at(parts, np.linspace(0, 1, MAX_VALUES_ALONG_Z)).T)
        summed |= {site: sum(parts)} if parts else {}
    return summed


def profiles_at(profiles: Sequence[Floats], phase: Floats) -> Floats:
    """Each profile at each `phase` from 0 to 1, indexed [phase, profile]."""
    values = np.empty((len(phase), len(profiles)))
    counts = np.array([len(profile) for profile in profiles], dtype=int)
    for count in np.unique(counts):
        chosen = np.flatnonzero(counts == count)
        values[:, chosen] = _smooth(np.array([profiles[n] for n in chosen.tolist()]).T, phase)
    return values


def _smooth(values: Floats, phase: Floats) -> Floats:
    """Columns of evenly spaced `values` at each `phase` from 0 to 1. A closed one has no kink."""
    if len(values) == 1:
        return values
    from scipy.interpolate import PchipInterpolator

    closed = abs(values[0] - values[-1]) <= 1e-9
    before = np.where(closed, values[-2], 2 * values[0] - values[1])
    after = np.where(closed, values[1], 2 * values[-1] - values[-2])
    points = np.arange(-1, len(values) + 1) / (len(values) - 1)
    return np.asarray(PchipInterpolator(points, np.vstack([before, values, after]))(phase))
