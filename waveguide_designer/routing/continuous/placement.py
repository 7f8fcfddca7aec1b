"""Where the waveguides of an array must lie, so that their bonds couple as asked.

The unknowns are the cell's sites and vectors, as x + iy. Each bond needs the length at which the
law gives its rate at its angle. What freedom is left keeps the bonds' directions as the cell has
them, and keeps other sites apart. Where rates change, each of many stations along z is solved,
and cubic splines join them. The method is damped Gauss–Newton on the errors of the bonds' lengths.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import spsolve
from scipy.special import exprel

from ...base.arrays import Bools, Complexes, Floats
from ...errors import FabricationError
from ...glass.process import Process
from ...layout.layout import GRID_UM
from ...layout.neighbours import neighbours_within, places_of
from ...model.array import WaveguideArray
from ...model.bond import Bond
from ...model.profiles import formula_wavenumber_per_mm

# A rate of 0 cannot be drawn. These shares of the strongest rate stand in for it: the first for a
# bond that is left out, the second for one that passes through 0 and must not move too abruptly.
_LEFT_OUT, _WEAKEST_CHANGING = 1e-3, 0.01
# Sites without a bond are pushed apart while they couple by more than this share of their bonds.
_CROWDED = 0.2
# The weights of the two soft aims beside that of a bond's length, and the damping of each step.
_WEIGHT_OF_DIRECTIONS, _WEIGHT_OF_CROWDING, _DAMPING = 0.005, 0.2, 1e-4
# Newton's method settles within ten rounds where a solution exists.
_MOST_ROUNDS = 60
_SETTLED_UM = 1e-6
# About 1 % of a rate.
_ALLOWED_MISS_UM = 0.025
# The fewest and the most stations of a cycle. A fast formula gets more, by its radians.
_STATIONS, _STATIONS_PER_RADIAN = (32, 256), 3
# Sites times stations, which keeps the solution within seconds.
_MOST_SITE_STATIONS = 50_000
# A chain that keeps its length is folded into a zigzag that is this much shorter than straight.
_ZIGZAG_SHORTENING = 0.95
# Detunings are sampled this often in a cycle to find their span, and formulas this often.
_DETUNING_SAMPLES, _FORMULA_SAMPLES = 240, 2400
_BONDS_NAMED = 6


class Placement(NamedTuple):
    """The cell of an array as it is drawn, at stations along z.

    The stations are evenly spaced over one cycle, both ends included. A constant array has one.

    Attributes
    ----------
    offsets_um : ndarray
        The sites as x + iy in µm, indexed [station, kind].
    vectors_um : ndarray
        The cell's vectors as x + iy in µm, indexed [station, vector].
    """

    offsets_um: Complexes
    vectors_um: Complexes

    def at(self, array: WaveguideArray, z_mm: Floats) -> "Placement":
        """The cell between the stations.

        Parameters
        ----------
        array : WaveguideArray
            The array that was placed.
        z_mm : ndarray
            Distances from its start, in mm.

        Returns
        -------
        Placement
            One station for each z, or the only one of a constant array.
        """
        if len(self.offsets_um) == 1:
            return self
        places, phase = np.hstack(self), z_mm * array.cycles / array.length_mm
        if array.cycles > 1:
            places[-1] = places[0]
        spline = CubicSpline(
            np.linspace(0, 1, len(places)),
            places,
            bc_type="periodic" if array.cycles > 1 else "natural",
        )
        return Placement(*np.hsplit(spline(phase), [self.offsets_um.shape[1]]))


def stations_mm(array: WaveguideArray) -> Floats:
    """z of the stations: about one to the millimetre."""
    if not array._rest_couplings_change:
        return np.zeros(1)
    cycle_mm = array.length_mm / array.cycles
    affordable = _MOST_SITE_STATIONS // len(array.lattice.cell.kinds)
    count = int(np.clip(min(math.ceil(cycle_mm), affordable), *_STATIONS))
    radians = cycle_mm * formula_wavenumber_per_mm(array._couplings, array._cycle)
    count = max(count, min(math.ceil(_STATIONS_PER_RADIAN * radians), affordable))
    return np.linspace(0, cycle_mm, count + 1)


def samples_mm(array: WaveguideArray) -> Floats:
    """z at which to judge the array as drawn: the stations, or more to follow its offsets."""
    stations = stations_mm(array)
    finer = array._displacements_change and len(array._samples_mm) > len(stations)
    return array._samples_mm if finer else stations


def _at(z_mm: Floats, station: int | np.intp) -> str:
    """Where a fault lies, for a message. Nothing if the array is the same all along."""
    return f" at z = {z_mm[station]:.3g} mm" if len(z_mm) > 1 else ""


def bond_vectors_um(array: WaveguideArray, process: Process) -> Floats:
    """(x, y) of each bond of the cell as placed, indexed [station, bond, axis]."""
    cell = array.lattice.cell
    ends = [(b.source, b.target, *b.cell_shift[: cell.dimension]) for b in cell.bonds.values()]
    vectors = np.hstack(place(array, process)) @ _differences(ends, array).T
    return np.stack([vectors.real, vectors.imag], axis=-1)


def rest_positions_um(array: WaveguideArray, process: Process, z_mm: Floats) -> Complexes:
    """The sites as placed, as x + iy indexed [z, site]. A constant array has only one row."""
    return site_positions_um(array, place(array, process).at(array, z_mm))


def site_positions_um(array: WaveguideArray, placement: Placement) -> Complexes:
    """The cell of each station repeated over the lattice, as x + iy indexed [station, site]."""
    lattice = array.lattice
    cells = lattice.site_cells[:, : lattice.cell.dimension]
    return np.asarray(placement.offsets_um[:, lattice.site_kinds] + placement.vectors_um @ cells.T)


def place(array: WaveguideArray, process: Process) -> Placement:
    """The places that give the array's rates. An array that no places can give is refused."""
    cell, z_mm = array.lattice.cell, stations_mm(array)
    rates = array._rest_couplings_at(z_mm)
    _refuse_negative_rates(list(cell.bonds), rates, z_mm)
    shape = np.concatenate(places_of(cell))[None]
    if is_placed_by_pitch(array, process):
        places = shape * (array.pitch_um or 0)
    else:
        problem, start = _problem(array, process, rates, shape)
        problem, places = _solved_as_far_as_possible(problem, start)
        if array._rest_couplings_change and cell.dimension:
            places = _with_steady_vectors(problem, places)
    return Placement(*np.hsplit(places, [len(cell.kinds)]))


def gaps_for(
    rates_per_mm: Floats, directions: Complexes, process: Process, detuning: Floats | float = 0.0
) -> Floats:
    """The gaps in µm at which straight pairs along the unit vectors `directions` have the rates."""
    gaps_um = np.full(np.broadcast(rates_per_mm, directions).shape, process.min_gap_um)
    step_um = 1e-3
    # ln C is nearly linear in the gap, so that Newton's method needs few rounds.
    for _ in range(8):
        here, further = (
            np.log(process.pair_rates(gaps * directions, 0j, detuning)[0].clip(min=1e-300))
            for gaps in (gaps_um, gaps_um + step_um)
        )
        change_um = (here - np.log(rates_per_mm)) * step_um / (here - further).clip(min=1e-9)
        gaps_um = (gaps_um + change_um).clip(process.min_gap_um / 2, 1e4)
        if abs(change_um).max(initial=0) < _SETTLED_UM:
            break
    return gaps_um


def _refuse_negative_rates(names: list[str], rates: Floats, z_mm: Floats) -> None:
    if negative := [name for name, row in zip(names, rates.T, strict=True) if row.min() < -1e-12]:
        first = (rates < -1e-12).any(axis=1).argmax()
        raise FabricationError(
            f"waveguides side by side couple positively, but {_listed(negative)} would not"
            f"{_at(z_mm, first)}. Drop the signs, which changes no intensity unless they put a "
            "flux through a loop. For a flux, write [[protocol.steps]], which take any sign "
            "or phase."
        )


def _listed(entries: list[str]) -> str:
    if len(entries) == 1:
        return f"bond {entries[0]}"
    more = f" and {len(entries) - _BONDS_NAMED:,} more" if len(entries) > _BONDS_NAMED else ""
    return f"bonds {', '.join(entries[:_BONDS_NAMED])}{more}"


def is_placed_by_pitch(array: WaveguideArray, process: Process) -> bool:
    """Whether the cell, scaled by the array's pitch, has the array's rates already."""
    cell, rates = array.lattice.cell, array._rest_couplings_at(stations_mm(array))
    if not rates.any() and array.pitch_um is None:
        raise FabricationError("no bond couples, so nothing places the sites. Give pitch_um.")
    present = set(cell.bonds_among(array.lattice.kinds))
    vectors = np.array([complex(*bond.vector) for bond in cell.bonds.values()], dtype=complex)
    gaps_um = abs(vectors) * (array.pitch_um or np.inf)
    at_pitch = process.coupling_per_mm(gaps_um, np.angle(vectors, deg=True))
    at_pitch *= [bond in present for bond in cell.bonds.values()]
    return not rates.any() or np.allclose(rates, at_pitch, rtol=1e-9, atol=0)


def _differences(ends: list[tuple[int, ...]], array: WaveguideArray) -> sparse.csr_array:
    """The matrix from sites and vectors to the separation of each (source, target, *shift)."""
    kinds, dimension = len(array.lattice.cell.kinds), array.lattice.cell.dimension
    table = np.array(ends, dtype=int).reshape(len(ends), 2 + dimension)
    columns, values = table.copy(), table.astype(float)
    columns[:, 2:], values[:, :2] = kinds + np.arange(dimension), (-1, 1)
    rows = np.indices(table.shape)[0]
    entries = values.ravel(), (rows.ravel(), columns.ravel())
    return sparse.csr_array(entries, shape=(len(ends), kinds + dimension))


@dataclass(frozen=True, eq=False)
class _Problem:
    """Pairs of sites: first the `bonds`, which need their rate, then those that must stay below."""

    process: Process
    z_mm: Floats
    bonds: list[Bond]
    kinds: int
    differences: sparse.csr_array
    rates_per_mm: Floats
    detunings_per_mm: Floats
    directions: Complexes
    steady_vectors: bool = False

    def separations(self, places: Complexes) -> Complexes:
        return np.asarray((self.differences @ places.T).T)

    def lacking_um(self, separations: Complexes) -> Floats:
        """How much longer each pair must be to have its rate, indexed [station, pair]."""
        directions = np.exp(1j * np.angle(separations))
        gaps_um = gaps_for(self.rates_per_mm, directions, self.process, self.detunings_per_mm)
        # A rate right at the limit must not break it by rounding.
        least_um = self.process.min_gap_um + 3 * GRID_UM
        gaps_um[abs(gaps_um - least_um + 5 * GRID_UM) < 5 * GRID_UM] = least_um
        return np.asarray(gaps_um - abs(separations))

    def missed(self, places: Complexes) -> Bools:
        lacking_um = self.lacking_um(self.separations(places))[:, : len(self.bonds)]
        return np.asarray(~(abs(lacking_um) < _ALLOWED_MISS_UM))


def _problem(
    array: WaveguideArray, process: Process, rates: Floats, shape: Complexes
) -> tuple[_Problem, Complexes]:
    """The problem, and the cell scaled as a whole to start from."""
    cell, strongest = array.lattice.cell, rates.max()
    kinds, present = len(cell.kinds), set(cell.kind_numbers(array.lattice.kinds))
    asked = np.asarray(rates.any(axis=0))
    bonds = [bond for bond, wanted in zip(cell.bonds.values(), asked, strict=True) if wanted]
    floors = _WEAKEST_CHANGING * strongest * (rates.min(axis=0) < _WEAKEST_CHANGING * strongest)
    rates = np.hypot(rates, floors * (np.ptp(rates, axis=0) > 0))[:, asked]
    vectors = np.array([complex(*bond.vector) for bond in bonds])
    gaps_um = gaps_for(rates, vectors / abs(vectors), process)
    start = shape * np.exp(np.log(gaps_um / abs(vectors)).mean(axis=1, keepdims=True))

    def key(source: int, target: int, *shift: int) -> tuple[int, ...]:
        shift = shift[: cell.dimension]
        return min((source, target, *shift), (target, source, *(-n for n in shift)))

    at_kind = np.full(kinds, strongest * _LEFT_OUT)
    for bond, rate in zip(bonds, rates.max(axis=0), strict=True):
        np.maximum.at(at_kind, [bond.source, bond.target], rate)
    # Opening a bond that is left out closes other gaps, so these then count just as much.
    allowed = _CROWDED if len(bonds) == len(cell.bonds_among(array.lattice.kinds)) else _LEFT_OUT
    near = neighbours_within(*places_of(cell), 2.2 * abs(vectors).max(), 18)
    limits = {
        key(a, b, *shift): allowed * max(at_kind[a], at_kind[b])
        for a, b, shift in zip(*(column.tolist() for column in near[:3]), strict=True)
        if a in present and b in present
    }
    for bond in cell.bonds_among(array.lattice.kinds):
        limits[key(bond.source, bond.target, *bond.cell_shift)] = _LEFT_OUT * strongest
    for bond in bonds:
        del limits[key(bond.source, bond.target, *bond.cell_shift)]
    ends = [(b.source, b.target, *b.cell_shift[: cell.dimension]) for b in bonds] + list(limits)
    rates = np.hstack([rates, np.tile(list(limits.values()), (len(rates), 1))])

    by_site, of_kind = (
        written_detunings(array, process, stations_mm(array)),
        array.lattice.site_kinds,
    )
    counts = np.bincount(of_kind, minlength=kinds).clip(min=1)
    by_kind = np.array([np.bincount(of_kind, row, kinds) / counts for row in by_site])
    means = by_kind[:, [pair[:2] for pair in ends]].mean(axis=-1)
    differences = _differences(ends, array)
    z_mm, directions = stations_mm(array), vectors / abs(vectors)
    return _Problem(process, z_mm, bonds, kinds, differences, rates, means, directions), start


def written_detunings(array: WaveguideArray, process: Process, z_mm: Floats) -> Floats:
    """The detunings [z, site], all shifted alike if that brings them into the speeds' reach."""
    samples = _DETUNING_SAMPLES if array.detunings_change else 0
    if any(profile.formulas for profile in array._detunings.values.values()):
        samples = _FORMULA_SAMPLES
    probed_mm = np.linspace(0, array.length_mm / array.cycles, 1 + samples)
    probed, (lowest, highest) = array.detunings_at(probed_mm), process.detuning_range_per_mm
    if np.ptp(probed) > highest - lowest + 1e-9:
        low, high = (
            array.lattice.sites[n % probed.shape[1]] + _at(probed_mm, n // probed.shape[1])
            for n in (probed.argmin(), probed.argmax())
        )
        raise FabricationError(
            f"the detunings span {np.ptp(probed):.4g}/mm, from {low} to {high}, but the writing "
            f"speeds reach only {highest - lowest:.4g}/mm. Use smaller detunings or a smaller "
            "gradient, or widen process.speed_range_mm_per_s."
        )
    common = min(max(0.0, lowest - probed.min()), highest - probed.max())
    return np.asarray((array.detunings_at(z_mm) + common).clip(lowest, highest))


def _solved_as_far_as_possible(problem: _Problem, start: Complexes) -> tuple[_Problem, Complexes]:
    """The places, and the problem that they solve.

    A pair's coupling depends a little on its detuning, and its gap normally makes up for that. A
    cell with closed loops may have no freedom left for it, or only that of buckling abruptly. Such
    a cell is placed as if all its pairs were detuned alike, which misses rates by a few per cent.
    """
    detunings = problem.detunings_per_mm
    if not np.ptp(detunings, axis=1).any():
        return problem, _solved(problem, start)
    mean = detunings[:, : len(problem.bonds)].mean(axis=1, keepdims=True)
    alike = replace(problem, detunings_per_mm=np.broadcast_to(mean, detunings.shape))
    with suppress(FabricationError):
        if not _buckles(problem, places := _solved(problem, start)):
            return problem, places
    _refuse_strong_rates(problem, problem.directions)
    return alike, _solved(alike, start)


def _buckles(problem: _Problem, places: Complexes) -> bool:
    """Whether a bond changes so abruptly that one of its ends must bend too tightly."""
    if len(places) < 3:
        return False
    bonds_um = problem.separations(places)[:, : len(problem.bonds)]
    curvature_per_mm = abs(np.diff(bonds_um, 2, axis=0)).max() / 1000 / problem.z_mm[1] ** 2
    return bool(curvature_per_mm > 2 / problem.process.min_bend_radius_mm)


def _solved(problem: _Problem, start: Complexes) -> Complexes:
    """Places that give every bond its rate: near the cell's own shape, or else as a zigzag."""
    _refuse_strong_rates(problem, problem.directions)
    places = _relaxed(problem, start)
    if problem.missed(places).any() and (zigzag := _zigzag(start, problem.kinds)) is not None:
        bent = _relaxed(problem, zigzag)
        places = places if problem.missed(bent).any() else bent
    separations = problem.separations(places)[:, : len(problem.bonds)]
    if (missed := problem.missed(places)).any():
        nearest = problem.process.pair_rates(separations)[0]
        errors = abs(np.log(nearest / problem.rates_per_mm[:, : len(problem.bonds)]))
        entries = [
            f"{problem.bonds[n].name} ({nearest[station, n]:.3g}/mm in place of "
            f"{problem.rates_per_mm[station, n]:.3g}{_at(problem.z_mm, station)})"
            for n in np.argsort(-errors.max(axis=0).round(6), kind="stable")
            for station in [errors[:, n].argmax()]
            if missed[:, n].any()
        ]
        raise FabricationError(
            f"no places in a plane give all these couplings. The nearest miss {_listed(entries)}. "
            "Change or remove one of them, or start from other places for the sites."
        )
    _refuse_strong_rates(problem, separations / abs(separations))
    return places


def _refuse_strong_rates(problem: _Problem, directions: Complexes) -> None:
    """Refuse rates that would need less than the smallest gap, for bonds along `directions`."""
    process, count = problem.process, len(problem.bonds)
    detunings, rates = problem.detunings_per_mm[:, :count], problem.rates_per_mm[:, :count]
    closest = (process.min_gap_um - 7 * GRID_UM) * directions * np.ones_like(rates)
    most = process.pair_rates(closest, 0j, detunings)[0]
    if entries := [
        f"{problem.bonds[n].name} ({rates[:, n].max():.4g}/mm"
        f"{_at(problem.z_mm, rates[:, n].argmax())}, at most {most[:, n].min():.3g})"
        for n in np.flatnonzero((rates > most).any(axis=0))
    ]:
        raise FabricationError(
            f"{_listed(entries)} would need a gap below {process.min_gap_um:g} µm, the smallest "
            "allowed. Use weaker couplings in a longer array."
        )


def _zigzag(places: Complexes, kinds: int) -> Complexes | None:
    """Sites that lie on one line, moved off it to alternate sides. None for any others."""
    spans = np.concatenate([places[0, 1:kinds] - places[0, 0], places[0, kinds:]])
    along = np.exp(1j * np.angle(spans[abs(spans).argmax()]))
    if kinds < 2 or abs((spans / along).imag).max() > 1e-3 * abs(spans).min():
        return None
    order = np.argsort((places[0, :kinds] / along).real)
    bent = places.copy()
    spacing = abs(np.diff(places[0, order])).min()
    bent[:, order] += 0.2j * along * spacing * (-1) ** np.arange(1, kinds + 1)
    return bent


def _with_steady_vectors(problem: _Problem, places: Complexes) -> Complexes:
    """The same rates from a cell that keeps its size, if its sites can move within it.

    A cell that breathes sweeps the outer waveguides a long way, and their slopes add phases.
    """
    vectors, kinds = places[:, problem.kinds :], problem.kinds
    if abs(vectors - vectors[0]).max() < GRID_UM:
        return places
    start, zigzag = places.copy(), _zigzag(places, kinds)
    start[:, kinds:] = vectors.mean(axis=0)
    if zigzag is not None:
        start = zigzag
        start[:, kinds:] = _ZIGZAG_SHORTENING * vectors[abs(vectors).sum(axis=1).argmin()]
    steady = _relaxed(replace(problem, steady_vectors=True), start)
    crowding_um = problem.lacking_um(problem.separations(steady))[:, len(problem.bonds) :]
    before_um = problem.lacking_um(problem.separations(places))[:, len(problem.bonds) :]
    crowded = crowding_um.max(initial=0) > before_um.max(initial=0) + _ALLOWED_MISS_UM
    return places if crowded or problem.missed(steady).any() else steady


def _relaxed(problem: _Problem, places: Complexes) -> Complexes:
    """Gauss–Newton: first with soft aims for directions and room, then for the rates alone."""
    stations, count = len(places), len(problem.bonds)
    free = problem.kinds if problem.steady_vectors else places.shape[1]
    differences = sparse.kron(sparse.eye_array(stations), problem.differences[:, :free], "csr")
    damping = _DAMPING**2 * sparse.eye_array(2 * differences.shape[1])
    is_bond = np.arange(problem.differences.shape[0]) < count
    across = np.zeros((stations, len(is_bond)), dtype=complex)
    across[:, :count] = 1j * problem.directions
    places = places.copy()
    for soft_aims in (1.0, 0.0):
        with_soft_aims = places.copy()
        for _ in range(_MOST_ROUNDS):
            separations = problem.separations(places)
            lacking_um = problem.lacking_um(separations)
            # Newton's step on the sum of the unwanted rates, each as far as it is over its limit.
            rates = problem.process.pair_rates(separations)[0]
            shares = (rates / problem.rates_per_mm.max()).clip(max=1) * (lacking_um > 0)
            weights = np.where(is_bond, 1, soft_aims * _WEIGHT_OF_CROWDING * np.sqrt(shares))
            excess = np.log((rates / problem.rates_per_mm).clip(min=1))
            lacking_um *= np.where(is_bond, 1, exprel(-excess))
            sideways = soft_aims * _WEIGHT_OF_DIRECTIONS * across
            # Each row asks that a separation change by so much along some direction.
            directions = np.append(weights * np.exp(1j * np.angle(separations)), sideways)
            wanted = np.append(weights * lacking_um, -(separations * sideways.conj()).real)
            rows = sparse.diags_array(directions) @ sparse.vstack([differences] * 2)
            matrix = sparse.hstack([rows.real, rows.imag], "csr")
            x, y = np.split(spsolve((matrix.T @ matrix + damping).tocsc(), matrix.T @ wanted), 2)
            step = (x + 1j * y).reshape(stations, free)
            change = abs(differences @ step.ravel()).reshape(stations, -1)
            # No pair changes by more than a third at once, so that none jumps past another.
            overshoot = 3 * (change / abs(separations).clip(min=GRID_UM)).max(axis=1, keepdims=True)
            places[:, :free] += step / overshoot.clip(min=1)
            if change.max() < _SETTLED_UM:
                break
    # Where rates leave the cell no freedom, the last trace of a miss can fold it up.
    before, after = problem.separations(with_soft_aims), problem.separations(places)
    folded = (abs(after) < abs(before) / 2).any() and not problem.missed(with_soft_aims).any()
    return with_soft_aims if folded else places
