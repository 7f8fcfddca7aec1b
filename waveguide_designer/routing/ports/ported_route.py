"""A route between fans: how gently they bend, their paths, and speeds that even their phases.

Each fan starts at the smallest bend radius, and is made gentler until it loses little light or the
glass is full. It is then trimmed, and its speeds give all of its waveguides the same phase.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Bools, Complexes, Floats
from ...errors import FabricationError, located, warn
from ...glass.process import Process, gains_of
from ...glass.radiation import radiated
from ...layout.bend import LONGEST_SEGMENT_UM, shortest_segment_um
from ...layout.geometry import tightest_bend
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS, Layout, Waveguide
from ...layout.neighbours import near_points
from ...layout.sample import with_leads
from ...layout.wiggling import wiggling_paths
from ..route import AnyRoute, RouteSummary
from .fan import Fan, fan_to
from .trimming import Bundle, trimmed

# A fan is made gentler by this ratio of radius at a time, until it loses less than this share.
_GENTLER, _MOST_STEPS, _HARMLESS_LOSS = 1.15, 24, 0.01
# Rounding to the grid can tighten a bend by up to this ratio.
_RADIUS_MARGIN = 1.04
# The rest of the speed range is left for the depths that a fan passes through.
_SPEED_SHARE = 0.8
# There is a warning if the ports differ by more than this in phase (rad), or in transmission.
_HARMLESS_PHASE, _UNEQUAL_LOSS = 0.02, 0.05
# The trimming of an array's fan uses this much of the array, but at most this share of it, and so
# many neighbours of each port.
_INSIDE_UM, _INSIDE_SHARE, _NEIGHBOURS = 6000.0, 0.4, 6
# Beyond this share of a fan, its waveguides are too far apart to couple.
_COUPLED_SHARE = 0.2
_FEWEST_SEGMENTS = 8
# A side is the direction along z in which its fan leaves the lattice.
_INPUT, _OUTPUT = -1, 1


class _Tail(NamedTuple):
    """The paths that replace the lattice's at one end, from a little inside it outwards."""

    fan: Fan
    bundle: Bundle

    @property
    def length_um(self) -> float:
        return float(self.bundle.beyond_um[-1])


@dataclass(frozen=True, eq=False, repr=False)
class PortedRoute(AnyRoute):
    """A route with a fan at its input, its output or both. The other waveguides end with it."""

    route: AnyRoute
    tails: dict[int, _Tail]

    def __post_init__(self) -> None:
        for name in ("process", "levelling", "_couples_at_rest"):
            object.__setattr__(self, name, getattr(self.route, name))

    @property
    def length_mm(self) -> float:
        return self.route.length_mm + sum(t.length_um for t in self.tails.values()) / 1000

    def _leads_mm(self, lead_mm: float, *, for_launch_only: bool) -> tuple[float, float]:
        before, after = self.route._leads_mm(lead_mm, for_launch_only=for_launch_only)
        return (
            lead_mm if _INPUT in self.tails else before,
            lead_mm if _OUTPUT in self.tails else after,
        )

    def _shorter(self, leads_mm: float) -> str:
        fans_mm = self.length_mm - self.route.length_mm
        return (
            f"fewer ports or a smaller ports.pitch_um, since the fans take {fans_mm:.0f} mm. "
            f"Or use {self.route._shorter(leads_mm + fans_mm)}"
        )

    def _summary(self) -> RouteSummary:
        return self.route._summary()

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        fanned_in, fanned_out = _INPUT in self.tails, _OUTPUT in self.tails
        bare = self.route._draw(before_um * (not fanned_in), after_um * (not fanned_out), inputs)
        paths, start_um = [np.array(path) for _, path in bare.paths()], 0.0
        for side, tail in self.tails.items():
            edge_um = float(bare.period_bounds_um[0 if side == _INPUT else -1])
            start_um = max(start_um, -side * tail.length_um)
            for place, number in enumerate(tail.fan.numbers.tolist()):
                paths[number] = _joined(paths[number], tail, place, side, edge_um, _uniform(self))
        for path in paths:
            path[:3] = (path[:3] + np.c_[[start_um, 0, 0]]).round(GRID_DIGITS)
        ends_um = (bare.period_bounds_um[1:-1] + start_um).round(GRID_DIGITS).tolist()
        layout = Layout.from_paths(dict(zip(bare.sites, paths, strict=True)), ends_um, bare.name)
        fed = [layout.sites[n] for n in self.tails[_INPUT].fan.numbers] if fanned_in else None
        leads_um = before_um * fanned_in, after_um * fanned_out
        layout = replace(layout, lattice=bare.lattice)
        return with_leads(layout, *leads_um, self.process.writing_speed_mm_per_s, fed)


def _uniform(route: AnyRoute) -> Process:
    return route.levelling.uniform if route.levelling else route.process


def _joined(
    path: Floats, tail: _Tail, place: int, side: int, edge_um: float, process: Process
) -> Floats:
    """Rows z, x, y and speed, with the tail in place of that end of the path."""
    beyond_um, places_um, detunings, _ = tail.bundle
    z_um, own_um = edge_um + side * beyond_um, places_um[place]
    speeds = process.speed_for(detunings[place, ::side]).round(SPEED_DIGITS)
    arriving = speeds[0] if side == _INPUT else path[3, np.searchsorted(path[0], z_um[0] - 1)]
    speeds = np.append(arriving, speeds).clip(*process.speed_range_mm_per_s)
    points = np.vstack([np.array([z_um, own_um.real, own_um.imag])[:, ::side], speeds])
    kept = path[:, side * (path[0] - z_um[0]) < -1]
    return np.hstack([kept, points][::side])


def with_ports(
    route: AnyRoute,
    inputs: Sequence[str],
    outputs: Sequence[str],
    pitch_um: float,
    limits: Process,
    length_mm: float,
) -> PortedRoute:
    """`route` between fans that are as gentle as they need be, within `length_mm` in all.

    Only `limits` can make them longer than that.
    """
    bare, process = route._draw(0, 0, None), _uniform(route)
    sides = {side: sites for side, sites in ((_INPUT, inputs), (_OUTPUT, outputs)) if sites}
    tightest = process.replace(
        min_bend_radius_mm=limits.min_bend_radius_mm, min_gap_um=limits.min_gap_um
    )
    choices = {}
    for side, sites in sides.items():
        with located("ports.inputs" if side == _INPUT else "ports.outputs"):
            choices[side] = _ever_gentler(route, bare, side, sites, pitch_um, tightest)
    room_um = 1000 * (length_mm - route.length_mm)
    while sum(tails[-1].length_um for tails in choices.values()) > room_um and (
        spare := [tails for tails in choices.values() if len(tails) > 1]
    ):
        max(spare, key=lambda tails: tails[-1].fan.radius_mm).pop()
    tails = {
        side: _evened(route, bare, each[-1].fan, side, tightest) for side, each in choices.items()
    }
    return PortedRoute(route, tails)


def _ever_gentler(
    route: AnyRoute,
    bare: Layout,
    side: int,
    sites: Sequence[str],
    pitch_um: float,
    process: Process,
) -> list[_Tail]:
    """The fans that keep the bend radius, from the shortest to one that loses little."""
    numbers = np.array([bare.index(site) for site in sites])
    edge_um = bare.period_bounds_um[[0 if side == _INPUT else -1]]
    places_um = _ends_um(bare, side) - route._motion_um(edge_um)
    row_um = pitch_um * np.arange(len(sites))
    # The row is centred so that the longest move sideways is as short as it can be.
    lags_um = places_um[numbers].real - row_um
    centre_um = round((lags_um.min() + lags_um.max()) / 2, GRID_DIGITS)
    ports_um = row_um + centre_um + 1j * bare.input_positions_um[:, 1].max()
    fan, tails = fan_to(places_um, numbers, ports_um, bare.writing_shares, process), []
    wiggling = np.isin(numbers, wiggling_paths(bare, process))
    for step in range(_MOST_STEPS):
        fan = replace(fan, radius_mm=process.min_bend_radius_mm * _RADIUS_MARGIN * _GENTLER**step)
        with_fan, without = _bundle(route, bare, fan, side, process)
        tail = _Tail(fan, with_fan)
        paths = (
            _joined(np.array(bare.path(number)), tail, place, side, edge_um[0], process)
            for place, number in enumerate(numbers.tolist())
        )
        radii_mm = (tightest_bend(_near_end(path, tail, side), process)[0] for path in paths)
        if min(radii_mm) >= process.min_bend_radius_mm:
            tails.append(tail)
            if _fan_losses(with_fan, without, wiggling, process).max() < _HARMLESS_LOSS:
                break
    if not tails:
        raise FabricationError(
            "the lattice's own bends leave no curvature for a fan. Make its motion gentler."
        )
    return tails


def _ends_um(bare: Layout, side: int) -> Complexes:
    return (bare.input_positions_um if side == _INPUT else bare.output_positions_um) @ (1, 1j)


def _near_end(path: Floats, tail: _Tail, side: int) -> Waveguide:
    count = len(tail.bundle.beyond_um) + 1
    points = path[:, :count] if side == _INPUT else path[:, -count:]
    return Waveguide(*points.round(GRID_DIGITS))


def _bundle(
    route: AnyRoute, bare: Layout, fan: Fan, side: int, process: Process
) -> tuple[Bundle, Bundle]:
    """A fan with the waveguides that it couples to, and the same waveguides without the fan.

    The lattice's common motion, and any slope that a waveguide ends with, fade along the fan.
    """
    numbers, ports, inside_um = fan.numbers, len(fan.numbers), 0.0
    z_um = bare.path(int(numbers[0])).z_um[::side]
    edge_um, last_um = z_um[-1], abs(z_um[-1] - z_um[-2])
    spacing_um = 1.5 * shortest_segment_um(process)
    if route._couples_at_rest:
        places_um = _ends_um(bare, side)
        near = near_points(places_um[numbers], places_um, np.inf, _NEIGHBOURS)[1]
        numbers = np.append(numbers, np.setdiff1d(near, numbers))
        inside_um = min(_INSIDE_UM, _INSIDE_SHARE * 1000 * route.length_mm)
        # An array's own points go on, so that the fan adds no kinks to its curves.
        spacing_um = last_um if last_um <= LONGEST_SEGMENT_UM else spacing_um
    inner, outer = (
        int(inside_um / spacing_um),
        max(math.ceil(fan.length_um / spacing_um), _FEWEST_SEGMENTS),
    )
    beyond_um = (spacing_um * np.arange(-inner, outer + 1)).round(GRID_DIGITS)
    paths, at_um = [bare.path(n) for n in numbers.tolist()], edge_um + side * beyond_um
    known_um = np.append(edge_um - side * last_um, edge_um + side * beyond_um.clip(max=0))
    own_um = np.array([path.position_at(known_um) @ (1, 1j) for path in paths])
    own_um -= route._motion_um(known_um)
    shares = (beyond_um / beyond_um[-1]).clip(min=0)
    slopes = (own_um[:, -1:] - own_um[:, :1]) / last_um * route._couples_at_rest
    places_um = own_um[:, 1:] + slopes * beyond_um.clip(min=0) * (1 - shares) ** 3
    # The common motion fades by the quintic that leaves slope and curvature alone at both ends.
    places_um += route._motion_um(at_um) * (1 - shares**3 * (10 - 15 * shares + 6 * shares**2))
    places_um[:ports] += fan.offsets_um(beyond_um)
    middles_um = (at_um[1:] + at_um[:-1])[:inner] / 2
    detunings = np.zeros((len(paths), inner + outer))
    for row, path in zip(detunings, paths, strict=True):
        row[:inner] = process.detuning_at(
            path.speed_mm_per_s[np.searchsorted(path.z_um, middles_um)]
        )
    inside = Bundle(beyond_um[: inner + 1], places_um[:, : inner + 1], detunings[:, :inner], ports)
    return Bundle(beyond_um, places_um, detunings, ports), inside


def _fan_losses(with_fan: Bundle, without: Bundle, wiggling: Bools, process: Process) -> Floats:
    """∫γ dz of each port's waveguide, less the wanted loss of those that are `wiggling`."""
    losses = _losses(with_fan, process)
    if wiggling.any() and without.beyond_um[0] < 0:
        losses -= wiggling * _losses(without, process)
    return losses


def _losses(bundle: Bundle, process: Process) -> Floats:
    """∫γ dz of each port's waveguide, as far as the process knows it."""
    z_um, paths_um = bundle.beyond_um, bundle.places_um[: bundle.ports]
    if law := process.radiation:
        detunings, k = np.pad(bundle.detunings_per_mm, ((0, 0), (1, 0))), process.wavenumber_per_um
        paths = zip(paths_um, detunings, strict=False)
        return np.array([radiated(z_um, (p.real, p.imag), d, law, k)[0, -1] for p, d in paths])
    bends = 1000 * np.diff(paths_um, 2) / np.diff(z_um).mean() ** 2
    return np.asarray(
        gains_of(process).bend_loss_mm * (abs(bends) ** 2).mean(axis=1) * np.ptp(z_um) / 1000
    )


def _evened(route: AnyRoute, bare: Layout, fan: Fan, side: int, process: Process) -> _Tail:
    """The trimmed fan, with the speeds that give its waveguides one phase, up to whole turns."""
    with_fan, without = _bundle(route, bare, fan, side, process)
    bundle, phases = trimmed(with_fan, without, process)
    # Only the outer part, where nothing couples any more.
    outer = bundle.beyond_um[:-1] >= _COUPLED_SHARE * bundle.beyond_um[-1]
    length_mm = np.diff(bundle.beyond_um) @ outer / 1000
    lowest, highest = _SPEED_SHARE * np.array(process.detuning_range_per_mm)
    # The detunings that bring all to one port's phase. That port is chosen to keep them smallest.
    lacking = (
        min(((phase - phases + 1e-9) % (2 * np.pi) for phase in phases), key=np.ptp) / length_mm
    )
    # Slower writing binds the light better, so the fastest stays at the nominal speed if it can.
    wanted = lacking - max(lacking.max() - highest, 0)
    written, name = wanted.clip(lowest, highest), "input" if side == _INPUT else "output"
    names = [bare.sites[number] for number in fan.numbers]
    bundle.detunings_per_mm[: bundle.ports] += written[:, None] * outer
    if (left := (written - wanted) * length_mm).max() > _HARMLESS_PHASE:
        listed = ", ".join(f"{n} {abs(rad):.2f}" for n, rad in zip(names, left, strict=True))
        warn(
            f"the speed range is too narrow to even the phases of the {name} fan, which adds (in "
            f"rad): {listed}. Widen process.speed_range_mm_per_s."
        )
    wiggling = np.isin(fan.numbers, wiggling_paths(bare, process))
    if np.ptp(kept := np.exp(-_fan_losses(bundle, without, wiggling, process))) > _UNEQUAL_LOSS:
        warn(
            f"the {name} fan keeps {kept.max():.0%} of the light of {names[kept.argmax()]}, but "
            f"{kept.min():.0%} of {names[kept.argmin()]}. A shorter lattice or a longer glass "
            "leaves room for gentler fans."
        )
    return _Tail(fan, bundle)
