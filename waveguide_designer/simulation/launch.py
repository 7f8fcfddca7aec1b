"""From any way to name a launch to `Launch` values and their amplitudes.

A launch is the light that is sent in. Users may give a site's name, amplitudes by site, an array,
or a focused beam. A beam's amplitudes are its overlap integrals with a Gaussian mode at each
waveguide.
"""

import math
import typing
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Complexes, Floats
from ..base.labels import labelled
from ..errors import InputError, number_between, shown
from ..model.launch import UNNAMED, GaussianBeam, Launch as Launch

if typing.TYPE_CHECKING:
    from ..glass.process import Process
    from ..layout.layout import Layout
    from ..model.lattice import Lattice

_One = Launch | GaussianBeam | str
Launches = _One | Sequence[_One] | Mapping[str, complex] | ArrayLike

# 4 GB of complex numbers.
MAX_AMPLITUDES = 250_000_000
# The field radius of a mode, in decay lengths of its coupling. It matters only for narrow beams.
_MODE_RADIUS_IN_DECAYS = 1.6
# The share of a beam's largest amplitude below which a waveguide counts as unlit.
_DARK = 1e-6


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
            state[:] = _numbers(each.amplitudes, len(sites), single=True)[0]
        parts = state.view(float)
        largest = max(parts.max(), -parts.min())
        if not np.isfinite(largest) or largest == 0:
            raise InputError("the launch is dark or holds NaN or infinity. Give finite amplitudes.")
        # Scaled first, so that the sum of squares can neither overflow nor underflow.
        parts /= largest
        parts *= 1 / np.sqrt(np.einsum("i,i", parts, parts))
    return launches, states


def launch_into_layout(
    launch: Launches, layout: "Layout", *, times: int, process: "Process | None" = None
) -> tuple[tuple[Launch, ...], Complexes]:
    """Like `launch_amplitudes`, for waveguides that must start at the input facet.

    With a `process`, a bare `GaussianBeam` serves too. The launches must be forward ones:
    `directions.as_forward` turns a backward launch and its chip round.
    """
    entries: typing.Any = launch if isinstance(launch, list | tuple) else [launch]
    if process and any(isinstance(entry, GaussianBeam) for entry in entries):
        launch = [
            beam_launch(e, layout, process) if isinstance(e, GaussianBeam) else e for e in entries
        ]
    launches, amplitudes = launch_amplitudes(launch, layout, times=times)
    if backward := [each.name for each in launches if each.is_backward]:
        raise InputError(
            f"the launch {backward[0]} travels backward, but this calculation follows only "
            'forward light. Use direction = "forward".'
        )
    buried = _buried(layout)
    for each, state in zip(launches, amplitudes, strict=True):
        if each.beam and state[~buried].any():
            state[buried] = 0
            state /= np.linalg.norm(state)
    if (unreachable := np.flatnonzero(buried & amplitudes.any(axis=0))).size:
        raise InputError(
            f"waveguide {layout.sites[unreachable[0]]} does not reach the input facet, or for "
            "backward light the output facet. Launch into one that does."
        )
    return launches, amplitudes


def _buried(layout: "Layout") -> Bools:
    """Which waveguides start inside the glass."""
    return ~layout.present_at(layout.period_bounds_um[0])


def beam_launch(
    beam: GaussianBeam, layout: "Layout", process: "Process", *, power_w: float | None = None
) -> Launch:
    """What a focused beam puts into the waveguides of a chip, as a launch for any model.

    The ideal and layout models follow only that guided light, and count it as all of the power.

    Parameters
    ----------
    beam : GaussianBeam
    layout : Layout
        Gives the places and slopes of the waveguides at the input facet.
    process : Process
    power_w : float, optional
        The peak power that enters the waveguides.

    Returns
    -------
    Launch
        Named for the beam's site.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> array = wd.WaveguideArray(wd.Lattice(31, cell=wd.unit_cell("chain")), 30, 0.15)
    >>> process = wd.Process.preset("fused-silica-633")
    >>> beam = wd.GaussianBeam(site="A_15", waist_um=35, tilt_deg=(0.57, 0))
    >>> light = wd.beam_launch(beam, wd.make_array_layout(array, process), process)
    >>> output = wd.simulate_array(array, light).output()
    >>> max(output, key=output.get)
    'A_23'
    """
    first = layout.offsets[:-1][reached := ~_buried(layout)]
    z, x, y = layout.points[:3, first + 1] - layout.points[:3, first]
    sites = [site for site, lit in zip(layout.sites, reached, strict=True) if lit]
    beam = beam.replace(site=layout.name_of(beam.site))
    away_um = layout.points[1:3, first].T - layout.input_positions_um[layout.index(beam.site)]
    amplitudes = beam_amplitudes(beam, sites, away_um, np.column_stack([x / z, y / z]), process)
    return Launch(beam.site, amplitudes, power_w, beam)


def beam_amplitudes(
    beam: GaussianBeam, sites: Sequence[str], away_um: Floats, slopes: Floats, process: "Process"
) -> dict[str, complex]:
    """The beam's overlap with a Gaussian mode at each (x, y) from its site, up to a factor."""
    k, away_um = process.wavenumber_per_um, away_um - beam.offset_um
    tilt = np.tan(np.radians(beam.tilt_deg))
    # The squares of the mode's radius, and of the beam's complex waist at the facet.
    mode = (_MODE_RADIUS_IN_DECAYS * np.mean([law.decay_um for law in process.coupling])) ** 2
    waist = beam.waist_um**2 + 2j * beam.focus_um / k
    # The integral over s of exp(−s²/mode − (s + away)²/waist − i k (tilt − slope) s).
    mismatch = k * (tilt - slopes)
    exponent = (1j * mismatch * away_um * mode - away_um**2 - mismatch**2 * mode * waist / 4) / (
        mode + waist
    )
    exponent = (exponent - 1j * k * tilt * away_um).sum(axis=1)
    if (-(away_um**2).sum(axis=1) * (1 / (mode + waist)).real).max() < math.log(_DARK):
        raise InputError(
            f"the beam at {beam.site} misses every waveguide. Use a smaller offset_um."
        )
    amplitudes = np.exp(exponent - exponent.real.max()).tolist()
    return {
        site: value for site, value in zip(sites, amplitudes, strict=True) if abs(value) > _DARK
    }


def has_power(launch: Launches) -> bool:
    """Whether any of the launches is strong enough for the Kerr effect."""
    listed = isinstance(launch, list | tuple) or (
        isinstance(launch, np.ndarray) and launch.dtype.kind == "O"
    )
    entries: typing.Any = launch if listed else [launch]
    return any(isinstance(entry, Launch) and entry.power_w for entry in entries)


def kerr_rates(launches: Sequence[Launch], kerr_per_mm_per_w: float | None) -> Floats:
    """For each launch, the detuning in 1/mm of a waveguide that holds all of its power."""
    powers_w = np.array([each.power_w or 0.0 for each in launches])
    if powers_w.any() and kerr_per_mm_per_w is None:
        raise InputError(
            f"power_w is {powers_w.max():g}, but there is no Kerr coefficient. Give the process "
            "kerr_per_mm_per_w, which `kerr_coefficient` works out from its core, or leave the "
            "power out for linear light."
        )
    return np.asarray(
        powers_w * number_between("kerr_per_mm_per_w", kerr_per_mm_per_w or 0, -1e3, 1e3)
    )


def _as_values(launch: Launches, sites: "Lattice | Layout") -> tuple[Launch, ...]:
    """Every way to give launches, as `Launch` values. Bare amplitudes get numbered names."""
    if isinstance(launch, Mapping):
        return (Launch(f"{UNNAMED}1", dict(launch)),)
    if (found := labelled(launch)) and found.values.dtype.kind in "iufc":
        names = found.launches or [f"{UNNAMED}{n + 1}" for n in range(len(found.values))]
        rows = (dict(zip(found.sites, row, strict=True)) for row in found.values.tolist())
        return tuple(map(Launch, names, rows))
    if isinstance(launch, list | tuple) and all(map(labelled, launch)) and launch:
        return tuple(Launch(f"{UNNAMED}{n}", each) for n, each in enumerate(launch, 1))
    listed = isinstance(launch, Sequence) or (
        isinstance(launch, np.ndarray) and launch.dtype.kind in "OU"
    )
    entries: typing.Any = launch if listed and not isinstance(launch, str) else [launch]
    if any(isinstance(entry, GaussianBeam) for entry in entries):
        raise InputError("a beam needs places in µm. Give beam_launch(beam, layout, process).")
    if len(entries) and all(isinstance(entry, Launch | str) for entry in entries):
        return tuple(e if isinstance(e, Launch) else Launch(sites.name_of(e)) for e in entries)
    return tuple(
        Launch(f"{UNNAMED}{n}", row) for n, row in enumerate(_numbers(launch, len(sites)).copy(), 1)
    )


def _numbers(given: object, count: int, *, single: bool = False) -> Complexes:
    """Amplitudes as rows of `count` complex numbers."""
    try:
        rows = np.atleast_2d(np.asarray(given, dtype=complex))
    except (TypeError, ValueError):
        raise InputError(
            f"launch is {shown(given)}. Give a site, a list of sites, or complex amplitudes."
        ) from None
    if rows.shape[1:] != (count,) or not len(rows) or (single and len(rows) > 1):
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
