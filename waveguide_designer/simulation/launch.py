"""From any way to name a launch to `Launch` values and their amplitudes."""

import typing
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes
from ..errors import InputError, shown
from ..model.launch import UNNAMED, Launch as Launch

if typing.TYPE_CHECKING:
    from ..layout.layout import Layout
    from ..model.lattice import Lattice

Launches = Launch | str | Sequence[Launch | str] | Mapping[str, complex] | ArrayLike

MAX_AMPLITUDES = 250_000_000


def launch_amplitudes(
    launch: Launches, sites: "Lattice | Layout", *, times: int
) -> tuple[tuple[Launch, ...], Complexes]:
    """Each launch as a value, and amplitudes [launch, site] of unit power.

    `times` is the number of states that will be kept, so that too large a run is refused here.
    """
    launches = _as_values(launch, sites)
    refuse_large_record(len(launches), times, len(sites))
    states = np.zeros((len(launches), len(sites)), dtype=complex)
    for each, state in zip(launches, states, strict=True):
        if isinstance(each.amplitudes, Mapping):
            numbers = np.array([sites.index(site) for site in each.amplitudes], dtype=int)
            np.add.at(state, numbers, _numbers([*each.amplitudes.values()], len(numbers))[0])
        else:
            state[:] = _numbers(each.amplitudes, len(sites))[0]
        parts = state.view(float)
        largest = max(parts.max(), -parts.min())
        if not np.isfinite(largest) or largest == 0:
            raise InputError("the launch is dark or holds NaN or infinity. Give finite amplitudes.")
        parts /= largest
        parts *= 1 / np.sqrt(np.einsum("i,i", parts, parts))
    return launches, states


def launch_into_layout(
    launch: Launches, layout: "Layout", *, times: int
) -> tuple[tuple[Launch, ...], Complexes]:
    """Like `launch_amplitudes`, for waveguides that must start at the input facet."""
    launches, amplitudes = launch_amplitudes(launch, layout, times=times)
    buried = layout.points[0, layout.offsets[:-1]] > layout.period_bounds_um[0]
    if (unreachable := np.flatnonzero(buried & amplitudes.any(axis=0))).size:
        raise InputError(
            f"waveguide {layout.sites[unreachable[0]]} does not reach the input facet. "
            "Launch into one that does."
        )
    return launches, amplitudes


def _as_values(launch: Launches, sites: "Lattice | Layout") -> tuple[Launch, ...]:
    if isinstance(launch, Mapping):
        return (Launch(f"{UNNAMED}1", dict(launch)),)
    listed = isinstance(launch, Sequence) or (isinstance(launch, np.ndarray) and launch.ndim == 1)
    entries: typing.Any = launch if listed and not isinstance(launch, str) else [launch]
    if len(entries) and all(isinstance(entry, Launch | str) for entry in entries):
        return tuple(e if isinstance(e, Launch) else Launch(sites.name_of(e)) for e in entries)
    return tuple(
        Launch(f"{UNNAMED}{n}", row) for n, row in enumerate(_numbers(launch, len(sites)), 1)
    )


def _numbers(given: object, count: int) -> Complexes:
    try:
        rows = np.array(given, dtype=complex, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(
            f"launch is {shown(given)}. Give a site, a list of sites, or complex amplitudes."
        ) from None
    if rows.shape[1:] != (count,) or not len(rows):
        raise InputError(
            f"the launch has shape {rows.shape}. Give at least one site, or one amplitude for "
            f"each of the {count:,} sites."
        )
    return rows


def refuse_large_record(launches: int, times: int, sites: int) -> None:
    if launches * times * sites > MAX_AMPLITUDES:
        raise InputError(
            f"{launches:,} launches × {times:,} times × {sites:,} sites exceed the limit of "
            f'{MAX_AMPLITUDES:,} amplitudes. Use record="final", or fewer launches or periods.'
        )
