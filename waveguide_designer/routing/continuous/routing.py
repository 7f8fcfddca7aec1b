"""The continuous router: the paths of an array whose waveguides couple all the time."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Complexes, Floats
from ...errors import FabricationError, expect, warn
from ...glass.process import Process
from ...layout.bend import LONGEST_SEGMENT_UM, shortest_segment_um
from ...layout.geometry import tightest_bend
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS, Layout, Waveguide
from ...layout.neighbours import near_points
from ...model.array import WaveguideArray
from ...model.motion import refuse_tight_motion
from ...model.schedule import refuse_many_waveguides
from ..basis import departures_from_basis
from ..route import Account, AnyRoute, checked_layout, draw, refuse_many_points
from .drawn_couplings import DrawnCoupling, drawn_couplings, overlap_rate_per_mm
from .placement import Placement, is_placed_by_pitch, place, stations_mm, written_detunings

# The chords of a turn then have its slope to 0.04 %.
_POINTS_PER_TURN = 64
# Rounding to the grid can tighten a bend by this ratio.
_ROUNDING_ROOM = 1.03
# Couplings that nobody asked for, as shares of the strongest bond at either of their sites.
_WARNED_OF, _REFUSED = 0.25, 0.9
# The copies of a bracket stay within this share of the pitch.
_SAME_SPACING = 0.05
# The shift goes as C², so that only the nearest count.
_SHIFTING_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class ArrayRoute(AnyRoute):
    """An array with its sites placed, ready to be drawn. `make_array_route` makes one.

    Attributes
    ----------
    array : WaveguideArray
    process : Process
        The one that it was solved for.
    placement : Placement
        The cell in µm.
    """

    array: WaveguideArray
    process: Process
    placement: Placement

    @property
    def length_mm(self) -> float:
        """Without leads."""
        return self.array.length_mm

    @property
    def placed_by_pitch(self) -> bool:
        """Whether the array's pitch gives its rates, so that no places were solved for."""
        return is_placed_by_pitch(self.array, self.process)

    def positions_um(self, z_mm: Floats) -> Complexes:
        """Where the waveguides lie, without their common helix or sway.

        Parameters
        ----------
        z_mm : ndarray
            Distances from the array's start, in mm.

        Returns
        -------
        ndarray
            x + iy in µm, indexed [z, site]. A constant array has only one row.
        """
        lattice = self.array.lattice
        offsets, vectors = self.placement.at(self.array, np.append(0, z_mm))
        cells = lattice.site_cells[:, : lattice.cell.dimension]
        positions = offsets[:, lattice.site_kinds] + vectors @ cells.T
        # The middle of the array stays where it is.
        positions -= positions.mean(axis=1, keepdims=True) - positions[0].mean()
        return np.asarray(positions[1:] if len(positions) > 1 else positions)

    @cached_property
    def couplings(self) -> tuple[DrawnCoupling, ...]:
        """Each bond, and then each other coupling of 0.1 % or more, strongest first."""
        z_mm = stations_mm(self.array)
        return drawn_couplings(self.array, self.process, z_mm, self.positions_um(z_mm))

    @property
    def stray(self) -> tuple[DrawnCoupling, ...]:
        """The couplings that nobody asked for, strongest first."""
        return tuple(coupling for coupling in self.couplings if coupling.bond is None)

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        return _paths(self, before_um, inputs or ())

    def _lead_counts(self, *, for_launch_only: bool) -> tuple[int, int]:
        # Leads side by side would only lengthen the array.
        return int(for_launch_only), 0

    def _shorter(self, leads_mm: float) -> str:
        room_mm = self.process.max_length_mm - leads_mm
        return (
            f"length_mm = {room_mm:g} or less, with rates that are "
            f"{self.length_mm / max(room_mm, 1e-3):.3g} times as high."
        )

    def _account(self) -> Account:
        process, description = self.process, f"coupled all along {self.length_mm:g} mm"
        if motion := self.array.motion:
            description += (
                f", on a {type(motion).__name__.lower()} of period {motion.period_mm:g} mm"
            )
        doubts = departures_from_basis(process)
        if process.core and not process.law_terms.shift_slope.any():
            doubts.append(
                "the process's law leaves out that modes overlap, which adds up along an array. "
                "Run `tune DESIGN`, or `calibrate`."
            )
        positions = self.positions_um(stations_mm(self.array))
        return Account(
            description,
            [each.gap_um for each in self.couplings if each.bond],
            doubts,
            on_miss="".join(f"{each}. " for each in self.stray[:1])
            + "Use weaker couplings in a longer array.",
            on_loss="Use a smaller radius or a longer period.",
            as_placed=self.placed_by_pitch,
            overlap_rad=overlap_rate_per_mm(positions, process) * self.length_mm,
        )


def make_array_route(array: WaveguideArray, process: Process) -> ArrayRoute:
    """Solve for the places that give an array's couplings in a process.

    Parameters
    ----------
    array : WaveguideArray
    process : Process

    Returns
    -------
    ArrayRoute
        With the places, and with the couplings that come on top of those asked for.

    Raises
    ------
    FabricationError
        If no places in a plane give the couplings. The message names the bonds.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.Lattice(10, cell=wd.unit_cell("dimerised-chain"))
    >>> array = wd.WaveguideArray(chain, 60, {"inner": 0.05, "outer": 0.12})
    >>> route = wd.make_array_route(array, wd.Process.preset("fused-silica-633"))
    >>> [(coupling.bond, round(coupling.gap_um, 1)) for coupling in route.couplings[:2]]
    [('inner', 13.6), ('outer', 11.6)]
    """
    expect(array, WaveguideArray, "WaveguideArray(lattice, length_mm, couplings_per_mm)")
    expect(process, Process, "load_process(name_or_file)")
    refuse_many_waveguides(array.lattice)
    _refuse_tight_motion(array, process)
    written_detunings(array, process, np.zeros(1))
    route = ArrayRoute(array, process, place(array, process))
    _judge_stray_coupling(route)
    _warn_of_other_spacing(route)
    return route


def make_array_layout(array: WaveguideArray, process: Process, *, check: bool = True) -> Layout:
    """Draw the paths of an array whose waveguides couple all the time.

    Parameters
    ----------
    array : WaveguideArray
    process : Process
    check : bool
        Whether to refuse a chip that breaks a limit of the process.

    Returns
    -------
    Layout
        Its periods are those of the array.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> array = wd.WaveguideArray(wd.Lattice(21, cell=wd.unit_cell("chain")), 40, 0.1)
    >>> process = wd.Process.preset("fused-silica-633")
    >>> drawn = wd.simulate_layout(wd.make_array_layout(array, process), process, "A_10")
    >>> wd.similarity(wd.simulate_array(array, "A_10"), drawn) > 0.999
    True
    """
    route = make_array_route(array, process)
    return checked_layout(route) if check else draw(route)


def _paths(route: ArrayRoute, lead_um: float, inputs: Collection[str]) -> Layout:
    """The paths of a route, on the grid.

    With a lead, the array starts inside the glass. Only the `inputs` then reach the facet, since
    a lead for every waveguide would couple as the array does. They keep up the array's motion.
    """
    array, process, lattice = route.array, route.process, route.array.lattice
    lead_um = round(lead_um, GRID_DIGITS)
    z_um = _grid_um(array, process, 1000 * array.length_mm)
    refuse_many_points(len(z_um) * len(lattice))
    points = np.empty((4, len(lattice), len(z_um)))
    points[0] = (z_um + lead_um).round(GRID_DIGITS)
    motion_um = _motion_um(array, z_um)
    # Rounded apart, so that the motion changes no gap.
    sideways = route.positions_um(z_um / 1000).round(GRID_DIGITS).T + motion_um
    points[1], points[2] = sideways.real.round(GRID_DIGITS), sideways.imag.round(GRID_DIGITS)
    points[3] = _speeds_mm_per_s(route, z_um).T
    if array.couplings_change:
        _refuse_abrupt_change(route, points)

    flat, counts = points.reshape(4, -1), np.full(len(lattice), len(z_um))
    if lead_um:
        fed = np.unique([lattice.index(site) for site in inputs]).astype(int)
        lead_z_um = _grid_um(array, process, lead_um)[:-1]
        shift_um = _motion_um(array, lead_z_um - lead_um)
        leads = points[:, fed, :1].repeat(len(lead_z_um), axis=2)
        leads[0] = lead_z_um
        leads[1:3] += np.array([[shift_um.real], [shift_um.imag]])
        leads[1:3] = leads[1:3].round(GRID_DIGITS)
        places = (fed * len(z_um)).repeat(len(lead_z_um))
        flat = np.insert(flat, places, leads.reshape(4, -1), axis=1)
        counts[fed] += len(lead_z_um)
    bounds_um = np.append(0, 1000 * array.period_bounds_mm[1:] + lead_um).round(GRID_DIGITS)
    bounds_um[-1] = points[0, 0, -1]
    offsets = np.append(0, counts.cumsum())
    return Layout(lattice.sites, offsets, flat, bounds_um, "array", lattice=lattice)


def _speeds_mm_per_s(route: ArrayRoute, z_um: Floats) -> Floats:
    """[point, site] for the segment that ends at each point, or one row if nothing changes."""
    array, process = route.array, route.process
    middles_mm = np.append(z_um[:2].mean(), (z_um[1:] + z_um[:-1]) / 2) / 1000
    if not (array.detunings_change or array.couplings_change):
        middles_mm = middles_mm[:1]
    detunings = written_detunings(array, process, middles_mm)
    # Whoever gives the couplings wants that model, so the speeds undo what neighbours add to it.
    # Only the laws' own shifts hold at an array's gaps: the corrections are fitted to couplers.
    if process.law_terms.shift.any() and not route.placed_by_pitch:
        shifts = np.array(
            [_shifts_per_mm(each, process) for each in route.positions_um(middles_mm)]
        )
        detunings = detunings - shifts + np.median(shifts, axis=1, keepdims=True)
    speeds = process.speed_for(detunings)
    return np.asarray(speeds.round(SPEED_DIGITS).clip(*process.speed_range_mm_per_s))


def _shifts_per_mm(places_um: Complexes, process: Process) -> Floats:
    """What its neighbours add to each waveguide's propagation constant."""
    sites, others = near_points(places_um, places_um, np.inf, _SHIFTING_NEIGHBOURS)
    shifts = process.pair_rates(places_um[others] - places_um[sites])[1]
    return np.asarray(np.bincount(sites, shifts, len(places_um)), dtype=float)


def _grid_um(array: WaveguideArray, process: Process, length_um: float) -> Floats:
    """Evenly spaced z: close enough for what changes, and too far apart for rounding to kink."""
    spacing_um = np.inf
    if array.couplings_change or array.detunings_change:
        spacing_um = min(
            LONGEST_SEGMENT_UM, 1000 * array.length_mm / array.cycles / _POINTS_PER_TURN
        )
    if array.motion and array.motion.amplitudes_um.any():
        spacing_um = min(spacing_um, LONGEST_SEGMENT_UM, 1000 * array.period_mm / _POINTS_PER_TURN)
    segments = min(math.ceil(length_um / spacing_um), int(length_um / shortest_segment_um(process)))
    refuse_many_points(segments)
    return np.linspace(0, length_um, max(segments, 1) + 1).round(GRID_DIGITS)


def _motion_um(array: WaveguideArray, z_um: Floats) -> Complexes:
    return np.asarray((array.offsets_um(z_um / 1000) @ (1, 1j)).round(GRID_DIGITS))


def _refuse_tight_motion(array: WaveguideArray, process: Process) -> None:
    z_um = _grid_um(array, process, 1000 * array.length_mm)
    motion_um, limit_mm = _motion_um(array, z_um), process.min_bend_radius_mm
    path = Waveguide(z_um, motion_um.real, motion_um.imag, np.ones(len(z_um)))
    try:
        refuse_tight_motion(array.motion, _ROUNDING_ROOM * limit_mm)
    except FabricationError as refusal:
        try:
            refuse_tight_motion(array.motion, limit_mm)
            if tightest_bend(path, process)[0] >= limit_mm:
                return
        except FabricationError:
            pass
        raise FabricationError(
            f"{refusal} That limit is the smallest bend radius, {limit_mm:g} mm, with 3 % of room "
            "for rounding."
        ) from None


def _refuse_abrupt_change(route: ArrayRoute, points: Floats) -> None:
    """Only the waveguide that bends most is measured here. The rule check takes them all."""
    array, limit_mm = route.array, route.process.min_bend_radius_mm
    site = int(np.hypot(*np.diff(points[1:3], 2)).max(axis=1, initial=0).argmax())
    radius_mm, z_um = tightest_bend(Waveguide(*points[:, site]), route.process)
    if radius_mm < limit_mm:
        rates = array.couplings_at(stations_mm(array))
        changing = np.array(list(array.lattice.cell.bonds))[np.ptp(rates, axis=0) > 0]
        raise FabricationError(
            f"the rates of {', '.join(changing[:6])} change too fast: {array.lattice.sites[site]} "
            f"bends with a radius of {radius_mm:.3g} mm at z = {z_um / 1000:.1f} mm, but the limit "
            f"is {limit_mm:g} mm. Use a longer array, or keep weak rates further from 0."
        )


def _warn_of_other_spacing(route: ArrayRoute) -> None:
    """A motion's phases grow with the bonds' lengths, which the ideal model must then know."""
    array = route.array
    if array.motion is None or array.spacing_um is not None:
        return
    bonds = array.lattice.cell.bonds
    for coupling in route.couplings:
        assumed_um = bonds[coupling.bond].length * (array.pitch_um or 0) if coupling.bond else None
        if assumed_um and abs(coupling.gap_um / assumed_um - 1) > _SAME_SPACING:
            warn(
                f"bond {coupling.bond} is drawn {coupling.gap_um:.4g} µm long to give its rate, "
                f"but the ideal model of this array takes {assumed_um:.4g} µm for the phases of "
                "the motion. Give the pitch that goes with the rates, or make the array from a "
                "Design, which works that out."
            )
            return


def _judge_stray_coupling(route: ArrayRoute) -> None:
    strongest = route.stray[0] if route.stray else None
    if strongest is None or strongest.share < _WARNED_OF:
        return
    if strongest.share >= _REFUSED and not route.placed_by_pitch:
        raise FabricationError(
            f"bonds {', '.join(_bonds_around(route, strongest)[:12])} leave no room in a plane: "
            f"{strongest}, though no bond joins them. Remove a bond, or ask for that coupling too."
        )
    warn(
        f"{strongest}, though no bond joins them. The ideal model leaves that out. Weaker "
        "couplings, in a longer array, make it matter less."
    )


def _bonds_around(route: ArrayRoute, stray: DrawnCoupling) -> list[str]:
    """The bonds at the two sites of a stray coupling, and at the neighbours that they share."""
    lattice, asked = route.array.lattice, {coupling.bond for coupling in route.couplings}
    ends = {n: {b.source, b.target} for n, b in lattice.cell.bonds.items() if n in asked}
    a, b = (int(lattice.site_kinds[lattice.index(site)]) for site in (stray.site_a, stray.site_b))
    near_a, near_b = (
        {k for pair in ends.values() if kind in pair for k in pair} for kind in (a, b)
    )
    return [name for name, pair in ends.items() if pair & (near_a & near_b | {a, b})]
