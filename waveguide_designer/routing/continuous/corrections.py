"""Small changes to a placed array: gaps for the depth of each bond, and wiggles for loss.

Where the coupling depends on depth, Gauss–Newton finds the least move of the sites that gives each
bond its rate again. A lossy waveguide gets a sine wiggle across its bonds, which radiates.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...base.arrays import Complexes, Floats, Ints
from ...errors import FabricationError
from ...glass.hamiltonian import segment_shifts_per_mm
from ...layout.geometry import tightest_bend
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS, Waveguide
from ...layout.neighbours import near_points
from ..wiggles import PERIOD_FACTORS, wiggle_for
from .placed_array import PlacedArray
from .placement import stations_mm

# ln C is nearly linear in the gap, so few rounds suffice. The damping picks the least move.
_ROUNDS, _DAMPING = 4, 1e-3
# The step of the finite differences for the Jacobian.
_STEP_UM = 1e-3
# Waveguides whose detunings agree to these digits of 1/mm radiate alike, to about 1 %.
_DETUNING_DIGITS = 2
# So many of the nearest lossy waveguides count when a wiggle's period is chosen.
_NEIGHBOURS = 12


def _bonds(route: PlacedArray) -> tuple[Ints, Ints, Complexes]:
    """The ends of each pair that should couple, and the sites' mean places in µm."""
    array, z_mm = route.array, stations_mm(route.array)
    rates = zip(array.lattice.cell.bonds.values(), array.couplings_at(z_mm).T, strict=True)
    pairs = [array.lattice.pairs(bond) for bond, own in rates if own.any()]
    a, b = np.hstack([np.zeros((2, 0), dtype=int), *pairs])
    return a, b, route.positions_um(z_mm).mean(axis=0)


def shifts_for_depth_um(route: PlacedArray) -> Complexes:
    """The least move of each site with which every bond, at its own depth, keeps its rate."""
    levelling, sites = route.levelling, len(route.array.lattice)
    shifts_um = np.zeros(sites, dtype=complex)
    if levelling is None or not levelling.changes_coupling or route.placed_by_pitch:
        return shifts_um
    a, b, places_um = _bonds(route)
    wanted = np.log(route._uniform.pair_rates(places_um[b] - places_um[a])[0])
    differences = (
        sparse.eye_array(sites, format="csr")[b] - sparse.eye_array(sites, format="csr")[a]
    )
    for _ in range(_ROUNDS):
        moved_um = places_um + shifts_um
        below_um = moved_um.imag.max() - (moved_um[a] + moved_um[b]).imag / 2
        separations_um = moved_um[b] - moved_um[a] + np.c_[[0, _STEP_UM, 1j * _STEP_UM]]
        logs = np.log(levelling.uniform.pair_rates(separations_um)[0])
        logs += levelling.log_coupling_at(below_um, np.angle(separations_um, deg=True))
        gradients = (logs[1:] - logs[0]) / _STEP_UM
        jacobian = sparse.hstack(
            [sparse.diags_array(each) @ differences for each in gradients], "csr"
        )
        normal = jacobian.T @ jacobian + _DAMPING**2 * sparse.eye_array(2 * sites)
        shifts_um += (1, 1j) @ spsolve(normal.tocsc(), jacobian.T @ (wanted - logs[0])).reshape(
            2, -1
        )
    return shifts_um


def _period_choices(places_um: Complexes) -> Ints:
    """Give each waveguide the one of the wiggles' `PERIOD_FACTORS` that is least used near it.

    Neighbours that wiggled alike would pick up each other's radiation.
    """
    own, others = near_points(places_um, places_um, np.inf, _NEIGHBOURS)
    choices = np.full(len(places_um), -1)
    for number, near in enumerate(np.split(others, np.flatnonzero(np.diff(own)) + 1)):
        near = near[choices[near] >= 0]
        nearness = abs(places_um[near] - places_um[number]) ** -2
        choices[number] = (
            np.bincount(choices[near], nearness, len(PERIOD_FACTORS)).round(9).argmin()
        )
    return choices


def add_wiggles(route: PlacedArray, points: Floats) -> None:
    """Give the paths [row, site, point] their losses. The speeds make up for the longer ways."""
    array, process, z_um = route.array, route._uniform, points[0, 0] - points[0, 0, 0]
    a, b, places_um = _bonds(route)
    # A wiggle along a bond would shake its gap.
    along = (places_um[b] - places_um[a]) / abs(places_um[b] - places_um[a])
    across = 1j * np.exp(0.5j * np.angle((along**2).sum().round(6) + 0))
    losses, detunings = array.losses_at(z_um / 1000).T, process.detuning_at(points[3])
    losses = np.broadcast_to(losses, detunings.shape)
    lossy = np.flatnonzero(losses.any(axis=1))
    choices = np.zeros(len(losses), dtype=int)
    choices[lossy] = _period_choices(places_um[lossy])
    likeness = np.hstack(
        [losses, choices[:, None], detunings.mean(axis=1, keepdims=True).round(_DETUNING_DIGITS)]
    )
    _, firsts, numbers = np.unique(likeness[lossy], axis=0, return_index=True, return_inverse=True)
    reference = route.levelling.reference_per_mm if route.levelling else 0.0
    # The tightest comes first, so that a refusal speaks of that one.
    demands = (
        losses[lossy[firsts]].max(axis=1) / np.take(PERIOD_FACTORS, choices[lossy[firsts]]) ** 2
    )
    for number in np.argsort(-demands).tolist():
        first, sites = lossy[firsts[number]], lossy[numbers.ravel() == number]
        path_um, rates = (1, 1j) @ points[1:3, first], losses[first]
        wiggle, excess = wiggle_for(
            z_um, rates, across, process, detunings[first] + reference, choices[first]
        )
        plain, longer = segment_shifts_per_mm(z_um, path_um + np.c_[[0, 1]] * wiggle, process)
        undone = (plain - longer - excess) @ np.diff(z_um) * rates / np.trapezoid(rates, z_um)
        points[1:3, sites] += np.round([[wiggle.real], [wiggle.imag]], GRID_DIGITS)
        points[1:3, sites] = points[1:3, sites].round(GRID_DIGITS)
        speeds = process.speed_for(detunings[sites] + undone).round(SPEED_DIGITS)
        points[3, sites] = speeds.clip(*process.speed_range_mm_per_s)
        radius_mm = tightest_bend(Waveguide(*points[:, first]), process)[0]
        if radius_mm < process.min_bend_radius_mm:
            own = 1 / tightest_bend(Waveguide(z_um, path_um.real, path_um.imag, z_um), process)[0]
            share = max(1 / process.min_bend_radius_mm - own, 0) / (1 / radius_mm - own)
            within = 0.9 * share**2 * rates.max()
            raise FabricationError(
                f"a loss of {rates.max():g}/mm on {array.lattice.sites[first]} needs a wiggle with "
                f"a bend radius of {radius_mm:.0f} mm, but the limit is "
                f"{process.min_bend_radius_mm:g} mm. Up to {within:.2g}/mm is within reach."
            )
