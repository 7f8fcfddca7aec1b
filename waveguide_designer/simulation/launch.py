"""What is sent into the chip."""

import typing
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes
from ..errors import InputError, shown

if typing.TYPE_CHECKING:
    from ..layout.layout import Layout

Launch = str | Sequence[str] | Mapping[str, complex] | ArrayLike

MAX_AMPLITUDES = 250_000_000


class SiteSet(typing.Protocol):
    """Named sites in a fixed order: a lattice, or the waveguides of a layout."""

    @property
    def sites(self) -> tuple[str, ...]: ...

    def __len__(self) -> int: ...

    def index(self, site: str) -> int: ...

    def name_of(self, site: str) -> str: ...


def launch_amplitudes(
    launch: Launch, sites: SiteSet, *, times: int
) -> tuple[tuple[str, ...], Complexes]:
    """A label for each launch, and amplitudes [launch, site] of unit power.

    `times` is the number of states that will be kept, so that too large a run is refused here.
    """
    if names := _site_names(launch):
        refuse_large_record(len(names), times, len(sites))
        amplitudes: Complexes = np.zeros((len(names), len(sites)), dtype=complex)
        amplitudes[np.arange(len(names)), [sites.index(name) for name in names]] = 1
        return tuple(map(sites.name_of, names)), amplitudes
    amplitudes = _as_array(launch, sites)
    refuse_large_record(len(amplitudes), times, len(sites))
    for row in amplitudes:
        parts = row.view(float)
        largest = max(parts.max(), -parts.min())
        if not np.isfinite(largest) or largest == 0:
            raise InputError("the launch is dark or holds NaN or infinity. Give finite amplitudes.")
        parts /= largest
        parts *= 1 / np.sqrt(np.einsum("i,i", parts, parts))
    return tuple(f"launch_{number + 1}" for number in range(len(amplitudes))), amplitudes


def launch_into_layout(
    launch: Launch, layout: "Layout", *, times: int
) -> tuple[tuple[str, ...], Complexes]:
    """Like `launch_amplitudes`, for waveguides that must start at the input facet."""
    labels, amplitudes = launch_amplitudes(launch, layout, times=times)
    buried = layout.points[0, layout.offsets[:-1]] > layout.period_bounds_um[0]
    if (unreachable := np.flatnonzero(buried & amplitudes.any(axis=0))).size:
        raise InputError(
            f"waveguide {layout.sites[unreachable[0]]} does not reach the input facet. "
            "Launch into one that does."
        )
    return labels, amplitudes


def _site_names(launch: Launch) -> tuple[str, ...]:
    if isinstance(launch, str):
        return (launch,)
    listed = isinstance(launch, Sequence) or (isinstance(launch, np.ndarray) and launch.ndim == 1)
    entries = typing.cast(Sequence[object], launch) if listed else ()
    return tuple(map(str, entries)) if all(isinstance(e, str) for e in entries) else ()


def _as_array(launch: Launch, sites: SiteSet) -> Complexes:
    numbers = [sites.index(site) for site in launch] if isinstance(launch, Mapping) else None
    try:
        if isinstance(launch, Mapping):
            amplitudes = np.zeros((1, len(sites)), dtype=complex)
            np.add.at(amplitudes[0], np.array(numbers, dtype=int), [*map(complex, launch.values())])
            return amplitudes
        amplitudes = np.array(launch, dtype=complex, ndmin=2, order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"launch is {shown(launch)}. Give a site, a list of sites, or complex amplitudes."
        ) from None
    if amplitudes.ndim != 2 or amplitudes.shape[1] != len(sites) or not len(amplitudes):
        raise InputError(
            f"the launch has shape {amplitudes.shape}. Give at least one site, or one amplitude "
            f"for each of the {len(sites):,} sites."
        )
    return amplitudes


def refuse_large_record(launches: int, times: int, sites: int) -> None:
    if launches * times * sites > MAX_AMPLITUDES:
        raise InputError(
            f"{launches:,} launches × {times:,} times × {sites:,} sites exceed the limit of "
            f'{MAX_AMPLITUDES:,} amplitudes. Use record="final", or fewer launches or periods.'
        )
