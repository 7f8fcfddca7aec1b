"""From the route of a rounded schedule to that of the true one, in the true glass.

A coupler that the router drew for the rounded matrix R has some matrix U in the model used here. It
is trimmed until it has  U R⁻¹ T,  where T is the true matrix. So only the difference between the
two schedules is trimmed, and whatever the router modelled better cancels. A waveguide without a
partner only changes its speed. Loss is added as a wiggle before the trimming, which then makes up
for it.

Waveguides that need the same change share it, so the cost grows with the number of rows and of
distinct values, and not with the size of the bulk.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ...base.arrays import Complexes, Floats, Ints
from ...glass.hamiltonian import segment_shifts_per_mm
from ...glass.process import Process
from ...layout.geometry import tightest_bend
from ...layout.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS, Waveguide
from ...model.schedule import PairGroup, Schedule, ScheduledStep
from ..coupler import rotation
from ..depth_compensation import Levelling
from ..moves import Coupler, Move, trace
from ..stepwise import Route, RoutedStep
from ..wiggles import POINTS_PER_WIGGLE, Wiggle, wiggle_for, wiggle_period_um
from .pair_solver import Pairs, as_matrix, transfer_matrices, trimmed

# A step without couplers needs room for this many periods of a wiggle to draw its own loss.
FEWEST_WIGGLES = 4
# Otherwise its loss goes into this share of the steps before and after it.
_NEAR_THE_END = 0.45
# This bounds the memory of one batch.
_COPIES_AT_ONCE = 256


class _Curve(NamedTuple):
    """One waveguide within a step. Places are x + iy from its rest position."""

    z_um: Floats
    places_um: Complexes
    detunings_per_mm: Floats


class _Cases(NamedTuple):
    """What each copy of a coupler must do, with one column for each copy."""

    heights_um: Floats
    # The rows of `_angles_by_site`, for waveguide a.
    angles: Floats
    # The rows of a `_StepTarget` for a, and then for b.
    phases: Floats
    losses: Floats

    @classmethod
    def from_rows(cls, rows: Floats) -> "_Cases":
        return cls(*np.split(rows, np.cumsum([1, 3, 4])))


@dataclass
class Extremes:
    """What trimmed steps ask of the process, and the most that a matrix misses its target by.

    `radii_mm` holds each step's tightest bend. The others are the extremes over all steps.
    """

    radii_mm: Floats
    gap_um: float = np.inf
    lowest_per_mm: float = 0.0
    highest_per_mm: float = 0.0
    miss: float = 0.0


@dataclass
class _StepTarget:
    """A true step, with what it takes over from neighbouring steps that have no length.

    By site, `phases` holds those to add before and after it, and `losses` holds ∫γ dz before,
    during and after it.
    """

    real: ScheduledStep
    phases: Floats
    losses: Floats


def trimmed_steps(
    route: Route, schedule: Schedule, compensation: Levelling, limits: Process
) -> tuple[tuple[RoutedStep, ...], Extremes]:
    """The steps of `route`, changed to perform `schedule`. `limits` judges their bends."""
    found, wanted, steps = (
        Extremes(np.full(len(route.steps), np.inf)),
        _step_targets(route, schedule),
        [],
    )
    trimmer, radii_mm = _Trimmer(route, compensation, found), {}
    for number, (step, real) in enumerate(zip(route.steps, schedule.steps, strict=True)):
        steps.append(
            trimmer.step(step, wanted[number])
            if number in wanted
            else replace(step, scheduled=real)
        )
        for _, move in steps[-1].moves:
            if id(move) not in radii_mm:
                radii_mm[id(move)] = tightest_bend(Waveguide(*trace(step.plan, move)), limits)[0]
            found.radii_mm[number] = min(found.radii_mm[number], radii_mm[id(move)])
    return tuple(steps), found


def _angles_by_site(step: ScheduledStep) -> Floats:
    """Rows: the phase, the coupling's angle and the detuning's angle of each site's step."""
    angles = np.zeros((3, len(step.site_potentials)))
    angles[0] = step.site_potentials
    for group in step.groups:
        values = np.c_[[group.mean_potential, group.J_positive, group.delta_positive]]
        angles[:, group.sites_a], angles[:, group.sites_b] = values, values * np.c_[[1, 1, -1]]
    return angles * step.duration


def _matrices(angles: Floats) -> Complexes:
    return as_matrix(angles[0], *rotation(angles[1], angles[2]))


def _phases_lacking(real: ScheduledStep, rounded: ScheduledStep) -> Floats:
    """By site, the true phase less the rounded one. It holds for sites that exchange no light."""
    stays, rounded_stays = (_matrices(_angles_by_site(step))[:, 0, 0] for step in (real, rounded))
    return np.asarray(-np.angle(stays * rounded_stays.conj()))


def _step_targets(route: Route, schedule: Schedule) -> dict[int, _StepTarget]:
    """By the number of each step that has a length. It also stands in for those with none."""
    sites, wanted = len(schedule.lattice), {}
    steps = list(zip(route.steps, schedule.steps, strict=True))
    lossy = any(real.site_losses.any() for _, real in steps)
    shortest_um = FEWEST_WIGGLES * wiggle_period_um(route.process) if lossy else 0.0
    last = last_long = None
    phases = losses = np.zeros(sites)
    for number, (step, real) in enumerate(steps):
        if step.plan.length_um:
            last = wanted[number] = _StepTarget(real, np.zeros((2, sites)), np.zeros((3, sites)))
            last.phases[0], phases = phases, 0 * phases
        else:
            phases = phases + _phases_lacking(real, step.scheduled)
        if last and (step.couplers or step.plan.length_um > shortest_um):
            if last_long:
                last_long.losses[2] = losses = losses / 2
            last.losses[:2] = losses, real.site_losses * real.duration
            last_long, losses = last, 0 * losses
        else:
            losses = losses + real.site_losses * real.duration
    if last:
        last.phases[1], (last_long or last).losses[2] = phases, losses
    return wanted


def _distinct_columns(rows: Floats) -> tuple[Floats, list[Ints]]:
    """The distinct columns, and where each stands."""
    distinct, numbers = np.unique(rows.round(12) + 0.0, axis=1, return_inverse=True)
    order = np.argsort(numbers.ravel(), kind="stable")
    return distinct, np.split(order, np.cumsum(np.bincount(numbers.ravel()))[:-1])


@dataclass
class _Trimmer:
    """Trims the steps of one route, and collects their `extremes`."""

    route: Route
    compensation: Levelling
    extremes: Extremes
    # Trimmed couplers by all that they depend on, since later periods mostly repeat the first.
    known: dict[bytes, list[tuple[Move, Move, float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        places_um = self.route.schedule.lattice.positions @ (1, 1j) * self.route.pitch_um
        self.rest_um: Complexes = places_um - 1j * places_um.imag.max()

    def step(self, step: RoutedStep, wanted: _StepTarget) -> RoutedStep:
        """The trimmed step: first its couplers, and then the waveguides without a partner."""
        # The number of each site's move, or −1 once the site is done.
        move_of = np.zeros(len(self.rest_um), dtype=int)
        for number, (sites, _) in enumerate(step.moves):
            move_of[sites] = number
        angles, rounded = _angles_by_site(wanted.real), _angles_by_site(step.scheduled)
        moves: list[tuple[Ints, Move]] = []
        couplers: dict[int, Coupler] = {}
        for a, b in _batches(step, move_of):
            by_pair = _Cases(
                heights_um=self.rest_um[a].imag * self.compensation.changes_coupling,
                angles=angles[:, a],
                phases=np.vstack([wanted.phases[:, a], wanted.phases[:, b]]),
                losses=np.vstack([wanted.losses[:, a], wanted.losses[:, b]]),
            )
            cases, members = _distinct_columns(np.vstack(by_pair))
            both = step.moves[move_of[a[0]]][1], step.moves[move_of[b[0]]][1]
            vector_um = complex(np.round(self.rest_um[b[0]] - self.rest_um[a[0]], 9))
            drawn = self._couplers(step, both, vector_um, rounded[:, a[0]], cases)
            for chosen, (move_a, move_b, gap_um) in zip(members, drawn, strict=True):
                moves += [(a[chosen], move_a), (b[chosen], move_b)]
                couplers |= dict.fromkeys(a[chosen].tolist(), Coupler(move_a, move_b, gap_um))
            move_of[a] = move_of[b] = -1
        phases = wanted.phases.sum(axis=0) + _phases_lacking(wanted.real, step.scheduled)
        lone = np.flatnonzero(move_of >= 0)
        if len(lone):
            cases, members = _distinct_columns(np.vstack([move_of, phases, wanted.losses])[:, lone])
            for (number, phase, *losses), chosen in zip(cases.T.tolist(), members, strict=True):
                move = self._lone(step, step.moves[int(number)][1], phase, np.array(losses))
                moves.append((lone[chosen], move))
        by_group: dict[PairGroup, Coupler] = {
            group: couplers[first]
            for group in wanted.real.groups
            if (first := int(group.sites_a[0])) in couplers
        }
        return RoutedStep(wanted.real, step.plan, by_group, tuple(moves))

    def _curve(self, step: RoutedStep, move: Move, *, lossy: bool = False) -> _Curve:
        """The curve of a move. A `lossy` one gets points for its wiggle, on a cubic spline."""
        z_um, x_um, y_um, speeds = trace(step.plan, move)
        process, places_um = self.compensation.uniform, x_um + 1j * y_um
        detunings = process.detuning_at(speeds)
        if not lossy:
            return _Curve(z_um, places_um, detunings)
        # Straights get points first, so that the spline keeps them straight.
        knots_um = _subdivided(z_um, 1.5 * float(np.median(np.diff(z_um))))
        fine_um = _subdivided(knots_um, wiggle_period_um(process) / POINTS_PER_WIGGLE)
        places_um = CubicSpline(knots_um, np.interp(knots_um, z_um, places_um))(fine_um)
        return _Curve(fine_um, places_um, detunings[np.searchsorted(z_um, fine_um - GRID_UM / 2)])

    def _wiggle(self, curve: _Curve, losses: Floats, direction: complex) -> Wiggle:
        """The wiggle for the `losses` before, during and after the step."""
        z_um, _, detunings = curve
        # The first and the last are spread over triangles of unit area at the two ends.
        first = (1 - z_um / z_um[-1] / _NEAR_THE_END).clip(min=0) * 2 / _NEAR_THE_END
        last = (1 - (1 - z_um / z_um[-1]) / _NEAR_THE_END).clip(min=0) * 2 / _NEAR_THE_END
        rates = losses @ [first, np.ones(len(z_um)), last] * 1000 / z_um[-1]
        detunings = detunings + self.compensation.reference_per_mm
        return wiggle_for(z_um, rates, direction, self.compensation.uniform, detunings)

    def _lone(self, step: RoutedStep, move: Move, phase: float, losses: Floats) -> Move:
        """The move of a waveguide without a partner, with this much more phase and loss."""
        if not (phase or losses.any()):
            return move
        z_um, places_um, detunings = curve = self._curve(step, move, lossy=bool(losses.any()))
        across = 1j * np.exp(1j * np.angle(move.shift_um))
        wiggle = self._wiggle(curve, losses, across)
        process, path_um = self.compensation.uniform, places_um + wiggle.offsets_um
        solved_z_um, solved_um, _ = self._curve(step, move)
        gained = (segment_shifts_per_mm(z_um, path_um, process) + wiggle.excess_per_mm) @ np.diff(
            z_um
        )
        gained -= segment_shifts_per_mm(solved_z_um, solved_um, process) @ np.diff(solved_z_um)
        detunings = detunings + (1000 * phase - gained) / z_um[-1]
        return self._move(move, z_um, path_um, detunings, len(z_um) // 2)

    def _couplers(
        self,
        step: RoutedStep,
        moves: tuple[Move, Move],
        vector_um: complex,
        rounded: Floats,
        cases: Floats,
    ) -> list[tuple[Move, Move, float]]:
        """Both trimmed moves and the gap, for each column of the stacked `_Cases`.

        `vector_um` leads from a to b at rest, and `rounded` holds the angles that the router drew.
        """
        lossy = bool(_Cases.from_rows(cases).losses.any())
        curves = [self._curve(step, move, lossy=lossy) for move in moves]
        lead = np.array([move.phase_before for move in moves])
        key = np.hstack([*curves[0], *curves[1], vector_um, lead, rounded, cases.ravel()]).tobytes()
        if key in self.known:
            return self.known[key]
        (z_um, _), places_um, detunings = map(np.array, zip(*curves, strict=True))
        rest_um = np.c_[[0, vector_um]]
        separation_um = vector_um + places_um[1] - places_um[0]
        closest = int(abs(separation_um).argmin())
        axis = separation_um[closest] / abs(separation_um[closest])
        # The widening is largest at the closest approach, and vanishes at both ends of the step.
        if moves[0].curve is None:
            weights = abs(places_um[0]) / max(abs(places_um[0]).max(), 1e-9)
        else:
            weights = (4 * z_um / z_um[-1] * (1 - z_um / z_um[-1])) ** 3
        solved_z_um, solved_um, written = zip(*(self._curve(step, m) for m in moves), strict=True)
        as_solved = Pairs(solved_z_um[0], np.array(solved_um) + rest_um, np.array(written))
        solved = transfer_matrices(as_solved, self.route.process)
        # U R⁻¹. A direct route's light enters the coupler ahead of the schedule's by `lead`.
        undone = solved * np.exp(1j * lead) @ _matrices(rounded).conj().T
        drawn = self.known[key] = []
        for batch in np.array_split(cases, -(-cases.shape[1] // _COPIES_AT_ONCE), axis=1):
            heights_um, angles, phases, losses = _Cases.from_rows(batch)
            before, after = np.exp(-1j * phases.reshape(2, 2, -1).T.swapaxes(0, 1))
            targets = undone @ (
                after[..., None] * _matrices(angles) * (before * np.exp(-1j * lead))[:, None]
            )
            offsets_um = rest_um + 1j * heights_um.T[..., None]
            copies_um = places_um + offsets_um
            excess = np.zeros(np.diff(copies_um).shape)
            for end, own in enumerate(losses.reshape(2, 3, -1)):
                distinct, members = _distinct_columns(own)
                for column, chosen in zip(distinct.T, members, strict=True):
                    wiggle_um, excess[chosen, end] = self._wiggle(curves[end], column, 1j * axis)
                    copies_um[chosen, end] += wiggle_um
            copies, miss = trimmed(
                Pairs(z_um, copies_um, detunings, excess),
                axis * weights / 2,
                targets,
                self._transfer,
            )
            gaps_um = abs(np.diff(copies.places_um, axis=1)).min(axis=(1, 2))
            self.extremes.miss = max(self.extremes.miss, miss)
            self.extremes.gap_um = min(self.extremes.gap_um, gaps_um.min())
            for paths_um, own, gap_um in zip(
                copies.places_um - offsets_um,
                copies.detunings_per_mm,
                gaps_um.tolist(),
                strict=True,
            ):
                a, b = (self._move(moves[n], z_um, paths_um[n], own[n], closest) for n in (0, 1))
                drawn.append((a, b, gap_um))
        return drawn

    def _transfer(self, pairs: Pairs) -> Complexes:
        def log_factor(y_um: Floats, angle_deg: Floats) -> Floats:
            return self.compensation.log_coupling_at(-y_um, angle_deg)

        uneven = self.compensation.changes_coupling
        return transfer_matrices(pairs, self.compensation.uniform, log_factor if uneven else None)

    def _move(
        self, move: Move, z_um: Floats, places_um: Complexes, detunings: Floats, shown: int
    ) -> Move:
        """`move` with this curve, on the grid. It reports the place and speed at point `shown`."""
        process, found = self.compensation.uniform, self.extremes
        speeds = (
            process.speed_for(detunings).round(SPEED_DIGITS).clip(*process.speed_range_mm_per_s)
        )
        curve = np.vstack([np.round([z_um, places_um.real, places_um.imag], GRID_DIGITS), speeds])
        found.lowest_per_mm = min(found.lowest_per_mm, detunings.min())
        found.highest_per_mm = max(found.highest_per_mm, detunings.max())
        shift_um, speed = complex(*curve[1:3, shown]), float(speeds[shown])
        return replace(move, shift_um=shift_um, speed_mm_per_s=speed, curve=curve)


def _subdivided(z_um: Floats, longest_um: float) -> Floats:
    """With each segment cut into equal parts that are no longer than `longest_um`."""
    ends = np.append(0, np.ceil(np.diff(z_um) / longest_um).cumsum())
    return np.interp(np.arange(ends[-1] + 1), ends, z_um).round(GRID_DIGITS)


def _batches(step: RoutedStep, move_of: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The two ends of pairs that make the same two moves."""
    for group in step.couplers:
        if group.J:
            a, b = group.sites_a, group.sites_b
            for chosen in _distinct_columns(np.array([move_of[a], move_of[b]], dtype=float))[1]:
                yield a[chosen], b[chosen]
