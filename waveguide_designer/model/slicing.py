"""Other views of an array: constant slices along z, a network, and its bulk as a protocol."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import InputError
from .cell import MAX_NAME_CHARACTERS, MAX_NETWORK_SITES, Cell
from .lattice import Lattice
from .parameters import MAX_MAGNITUDE
from .profiles import summed_by_site
from .protocol import MAX_STEPS, Protocol, Step

if TYPE_CHECKING:
    from .array import WaveguideArray

# The largest phase that H, or its change, turns through in one slice. The error of a period goes
# as its fourth power, and is below 1e-5 here.
SLICE_RAD = 0.4

# A cut this close behind the end of a period, relative to its z, starts no further period.
_SAME_Z = 1e-6

_Rates = TypeVar("_Rates", Floats, Complexes)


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


def gauss_points_mm(start_mm: float, end_mm: float, slices: int) -> Floats:
    """Two for each slice, or the middle of a stretch in which nothing changes."""
    gauss = 0.5 + np.array([-1, 1]) / math.sqrt(12) if slices else np.array([0.5])
    places = (np.arange(max(slices, 1))[:, None] + gauss).ravel() / max(slices, 1)
    return np.asarray(start_mm + (end_mm - start_mm) * places)


def bounds_until(bounds: Floats, end: float) -> Floats:
    """The bounds of the periods of a chip that is cut at `end`. Its last period may be short."""
    inner = bounds[1:][bounds[1:] < end * (1 - _SAME_Z)]
    return np.concatenate([bounds[:1], inner, [end]])


def mixed(rates: _Rates) -> _Rates:
    """From rates at the Gauss points to those of the segments that stand for them."""
    if len(rates) > 1:
        rates += (1 / math.sqrt(3) - 0.5) * (rates - rates[np.arange(len(rates)) ^ 1])
    return rates


def terms_at(array: "WaveguideArray", points_mm: Floats) -> tuple[Complexes, Floats | Complexes]:
    """For the segment of each Gauss point, H by bond and H[site, site], in 1/mm."""
    diagonal: Floats | Complexes = mixed(array.detunings_at(points_mm))
    if array.has_losses:
        diagonal = diagonal - 0.5j * mixed(array.losses_at(points_mm))
    return mixed(array._moving_couplings(points_mm)), diagonal


def bulk_of(array: "WaveguideArray") -> "WaveguideArray":
    """One cell of an array, without the gradient and the values of single sites and pairs."""
    cell, spacing_um = array.lattice.cell, array.spacing_um
    if spacing_um is not None and spacing_um.shape[1] != len(cell.bonds):
        bonds = array.pair_profiles[0].bonds
        shares = np.equal.outer(np.arange(len(cell.bonds)), bonds) / np.bincount(bonds)[bonds]
        spacing_um = shares @ spacing_um
    detunings, losses = (
        {key: rate for key, rate in rates.items() if cell.find_kind(key) is not None}
        for rates in (array.detunings_per_mm, array.losses_per_mm)
    )
    return replace(
        array,
        lattice=Lattice(kinds=array.lattice.kinds, cell=cell),
        detunings_per_mm=detunings,
        gradient_per_mm_per_pitch=(0, 0),
        spacing_um=spacing_um,
        losses_per_mm=losses,
        pair_couplings_per_mm=(),
    )


def as_network(array: "WaveguideArray") -> "WaveguideArray":
    """The same waveguides with each site a kind of its own, and each pair a bond."""
    lattice, sites, spacing_um = array.lattice, array.lattice.sites, array.spacing_um
    if len(lattice) > MAX_NETWORK_SITES:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for an array with couplings "
            f"by pair is {MAX_NETWORK_SITES:,}. Use fewer cells."
        )
    pairs, profiles = array.pair_profiles
    ends = [(sites[a], sites[b]) for a, b in np.transpose(pairs[:2]).tolist()]
    bonds = {"-".join(pair): pair for pair in ends}
    if len(bonds) < len(profiles) or max(map(len, bonds)) > MAX_NAME_CHARACTERS:
        bonds = {f"pair {number}": pair for number, pair in enumerate(ends, start=1)}
    places = dict(zip(sites, lattice.positions, strict=True))
    cell = Cell((), places, bonds, lattice.cell.name, lattice.site_colours.tolist())
    if spacing_um is not None and spacing_um.shape[1] == len(lattice.cell.bonds):
        spacing_um = spacing_um[:, pairs.bonds]
    return replace(
        array,
        lattice=Lattice(cell=cell),
        couplings_per_mm={
            name: rates.tolist() for name, rates in zip(bonds, profiles, strict=True)
        },
        detunings_per_mm=summed_by_site(lattice, array.detunings_per_mm, array.cycles),
        spacing_um=spacing_um,
        losses_per_mm=summed_by_site(lattice, array.losses_per_mm, array.cycles),
        pair_couplings_per_mm=(),
    )


def bulk_protocol(array: "WaveguideArray") -> Protocol:
    bulk, period_mm, cell = bulk_of(array), array.drive_period_mm, array.lattice.cell
    if array.motion and bulk.rates_change:
        turns = array.motion.period_mm * array.cycles / array.length_mm
        if abs(turns - round(turns)) > 1e-9:
            raise InputError(
                "the rates change from one period of the motion to the next, so the array has "
                "no bands. Give one value for each rate, or one cycle for each period."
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
