"""The paths and speeds of an array whose sites are placed.

A path is its place at rest, plus the common helix or sway, plus its own offset, plus any wiggle
that gives it a loss. All paths share one grid of z. The writing speed of each segment gives the
detuning.
"""

import math
from collections.abc import Collection

import numpy as np

from ...base.arrays import Complexes, Floats
from ...errors import FabricationError
from ...glass.process import Process
from ...glass.rates import imbalance_per_mm
from ...layout.bend import LONGEST_SEGMENT_UM, shortest_segment_um
from ...layout.geometry import tightest_bend
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS, Layout, Waveguide
from ...layout.neighbours import near_points
from ...model.array import WaveguideArray
from ...model.motion import refuse_tight_motion
from ...model.profiles import formula_wavenumber_per_mm
from ..route import refuse_many_points
from ..wiggles import POINTS_PER_WIGGLE, wiggle_period_um
from .corrections import add_wiggles, shifts_for_depth_um
from .placed_array import PlacedArray
from .placement import stations_mm, written_detunings

# The chords of a turn then have its slope to 0.04 %.
_POINTS_PER_TURN = 64
# Rounding to the grid can tighten a bend by this ratio.
_ROUNDING_ROOM = 1.03
# The shift goes as C², so that only the nearest count.
_SHIFTING_NEIGHBOURS = 8
# Over this length a lead takes up a slope. Even a slope of 0.01 then bends with a radius of 260 mm.
_EASING_UM = 2000.0


def array_paths(route: PlacedArray, lead_um: float, inputs: Collection[str]) -> Layout:
    """The paths of a route, on the grid.

    With a lead, the array starts inside the glass. Only the `inputs` then reach the facet, since
    a lead for every waveguide would couple as the array does. They keep up the array's motion.
    """
    array, process, lattice = route.array, route.process, route.lattice or route.array.lattice
    lead_um = round(lead_um, GRID_DIGITS)
    z_um = _grid_um(array, process, 1000 * array.length_mm)
    refuse_many_points(len(z_um) * len(lattice))
    points = np.empty((4, len(lattice), len(z_um)))
    points[0] = (z_um + lead_um).round(GRID_DIGITS)
    places_um = route._rest_positions_um(z_um / 1000) + shifts_for_depth_um(route)
    # Each part is rounded by itself, so that a motion that all waveguides share changes no gap.
    sideways = places_um.round(GRID_DIGITS).T + motion_um(array, z_um)
    if array._is_displaced:
        sideways = sideways + array._displaced_um(z_um / 1000).round(GRID_DIGITS).T
    points[1], points[2] = sideways.real.round(GRID_DIGITS), sideways.imag.round(GRID_DIGITS)
    points[3] = _speeds_mm_per_s(route, z_um).T
    if array.couplings_change or array._displacements_change:
        _refuse_abrupt_change(route, points)
    if array.has_losses:
        add_wiggles(route, points)

    flat, counts = points.reshape(4, -1), np.full(len(lattice), len(z_um))
    if lead_um:
        fed = np.unique([lattice.index(site) for site in inputs]).astype(int)
        lead_z_um = _grid_um(array, process, lead_um)[:-1]
        shift_um = motion_um(array, lead_z_um - lead_um)
        leads = points[:, fed, :1].repeat(len(lead_z_um), axis=2)
        leads[0] = lead_z_um
        leads[1:3] += np.array([[shift_um.real], [shift_um.imag]])
        if array._displacements_change:
            # The lead meets the array with the slope of its offset, and straightens before it.
            slopes = array._displaced_um([0.0], slope=True)[0, fed, None] / 1000
            eased_um = slopes * _EASING_UM * np.tanh((lead_z_um - lead_um) / _EASING_UM)
            leads[1:3] += np.array([eased_um.real, eased_um.imag])
        leads[1:3] = leads[1:3].round(GRID_DIGITS)
        places = (fed * len(z_um)).repeat(len(lead_z_um))
        flat = np.insert(flat, places, leads.reshape(4, -1), axis=1)
        counts[fed] += len(lead_z_um)
    bounds_um = np.append(0, 1000 * array.period_bounds_mm[1:] + lead_um).round(GRID_DIGITS)
    bounds_um[-1] = points[0, 0, -1]
    offsets = np.append(0, counts.cumsum())
    return Layout(lattice.sites, offsets, flat, bounds_um, "array", lattice=lattice)


def _speeds_mm_per_s(route: PlacedArray, z_um: Floats) -> Floats:
    """[point, site] for the segment that ends at each point, or one row if nothing changes."""
    array, process = route.array, route._uniform
    middles_mm = np.append(z_um[:2].mean(), (z_um[1:] + z_um[:-1]) / 2) / 1000
    if not (array.detunings_change or array.couplings_change):
        middles_mm = middles_mm[:1]
    detunings = written_detunings(array, process, middles_mm)
    # Whoever gives the couplings wants that model, so the speeds undo what neighbours add to it.
    # Only the laws' own shifts hold at an array's gaps: the corrections are fitted to couplers.
    shifting = bool(process.law_terms.shift.any()) and not route.placed_by_pitch
    if shifting or process.imbalance:
        places_um = route.positions_um(middles_mm)
        shifts = np.array([_shifts_per_mm(each, process, shifting=shifting) for each in places_um])
        detunings = detunings - shifts + np.median(shifts, axis=1, keepdims=True)
    speeds = process.speed_for(detunings)
    return np.asarray(speeds.round(SPEED_DIGITS).clip(*process.speed_range_mm_per_s))


def _shifts_per_mm(places_um: Complexes, process: Process, *, shifting: bool) -> Floats:
    """What its neighbours add to each waveguide's propagation constant."""
    sites, others = near_points(places_um, places_um, np.inf, _SHIFTING_NEIGHBOURS)
    separations_um = places_um[others] - places_um[sites]
    shifts = shifting * process.pair_rates(separations_um)[1]
    shifts -= imbalance_per_mm(process, separations_um) / 2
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
    of_formulas = formula_wavenumber_per_mm(array._rate_profiles, array._cycle)
    if wavenumber_per_mm := max(of_formulas, array._displacement_wavenumber_per_mm):
        turn_um = 1000 * 2 * np.pi / wavenumber_per_mm
        spacing_um = min(spacing_um, LONGEST_SEGMENT_UM, turn_um / _POINTS_PER_TURN)
    if array.has_losses:
        spacing_um = min(spacing_um, wiggle_period_um(process) / POINTS_PER_WIGGLE)
    segments = min(math.ceil(length_um / spacing_um), int(length_um / shortest_segment_um(process)))
    refuse_many_points(segments)
    return np.linspace(0, length_um, max(segments, 1) + 1).round(GRID_DIGITS)


def motion_um(array: WaveguideArray, z_um: Floats) -> Complexes:
    """The helix or sway as x + iy, on the grid."""
    return np.asarray(array._motion_um(z_um / 1000).round(GRID_DIGITS))


def refuse_tight_array(array: WaveguideArray, process: Process) -> None:
    """Refuse a helix or sway that bends too tightly, as it is or once it is rounded."""
    z_um = _grid_um(array, process, 1000 * array.length_mm)
    moved_um, limit_mm = motion_um(array, z_um), process.min_bend_radius_mm
    path = Waveguide(z_um, moved_um.real, moved_um.imag, np.ones(len(z_um)))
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


def _refuse_abrupt_change(route: PlacedArray, points: Floats) -> None:
    """Only the waveguide that bends most is measured here. The rule check takes them all."""
    array, limit_mm = route.array, route.process.min_bend_radius_mm
    site = int(np.hypot(*np.diff(points[1:3], 2)).max(axis=1, initial=0).argmax())
    radius_mm, z_um = tightest_bend(Waveguide(*points[:, site]), route.process)
    if radius_mm >= limit_mm:
        return
    causes, ways_out = [], []
    if array._rest_couplings_change:
        rates = array._rest_couplings_at(stations_mm(array))
        changing = np.array(list(array.lattice.cell.bonds))[np.ptp(rates, axis=0) > 0]
        causes.append(f"the rates of {', '.join(changing[:6])}")
        ways_out.append("keep weak rates further from 0")
    if array._displacements_change:
        causes.append("the offsets")
        ways_out.append("use smaller or smoother offsets")
    raise FabricationError(
        f"{' and '.join(causes)} change too fast: {array.lattice.sites[site]} bends with a radius "
        f"of {radius_mm:.3g} mm at z = {(z_um - points[0, site, 0]) / 1000:.1f} mm, but the limit "
        f"is {limit_mm:g} mm. Use a longer array, or {', or '.join(ways_out)}."
    )
