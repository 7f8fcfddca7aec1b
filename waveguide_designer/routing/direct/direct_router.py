"""From a schedule to a direct route: state the problem, solve it, and sample its curves."""

import math

import numpy as np

from ...base.arrays import Floats
from ...glass.process import Process
from ...layout.bend import LONGEST_SEGMENT_UM, shortest_segment_um
from ...layout.layout import GRID_DIGITS, SPEED_DIGITS
from ...model.schedule import Schedule, ScheduledStep
from ..coupler import LARGEST_MISS_RAD
from ..moves import Coupler, Move, StepPlan
from ..returning.returning_router import returning_route
from ..stepwise import Route, RoutedStep
from .curves import STAIRS, curve, detuning, middles
from .problem import NEAR_PITCHES, Placement, Problem, StrayPair, problem_of
from .residuals import STRAY_ANGLE_DEG
from .solver import Solution, solve
from .warm_start import WarmStarts

# Each further solution takes in the stray pairs that the one before brought too close.
_MOST_SOLVES = 3


def direct_route(
    schedule: Schedule,
    process: Process,
    pitch_um: float,
    lengths_um: tuple[float, ...] = (),
    *,
    keep_order: bool = False,
    warm_starts: WarmStarts | None = None,
) -> Route:
    """Solve all steps of `schedule` together, with the waveguides at rest only at both facets."""
    problem, placements = problem_of(schedule)
    if not placements:
        # With no coupler nothing leaves its rest position, so both routers draw the same.
        return returning_route(schedule, process, pitch_um, lengths_um)
    given_mm = np.zeros(len(problem.boundaries))
    for step, length_um in zip(schedule.steps, lengths_um, strict=False):
        if placed := placements.get(step):
            given_mm[placed.stretch] = max(given_mm[placed.stretch], length_um / 1000)
    problem = problem._replace(keep_order=keep_order)
    lengths_mm = tuple(given_mm.tolist()) if given_mm.all() else ()
    # Without `keep_order` the paths stay those that someone may have written.
    for _ in range(_MOST_SOLVES):
        solution = solve(problem, process, pitch_um, lengths_mm, warm_starts)
        curves = [_drawn(problem, solution, track, process) for track in range(len(problem.tracks))]
        if not keep_order or not (
            far := _further_stray_pairs(schedule, problem, curves, process, pitch_um)
        ):
            break
        problem = problem._replace(stray_pairs=problem.stray_pairs + far)
    steps = tuple(
        _routed(step, placements[step], problem, curves, solution.phases_before, pitch_um)
        if step in placements
        else RoutedStep(step, StepPlan(0.0, None, (), ()), {}, ())
        for step in schedule.steps
    )
    return Route(schedule, process, pitch_um, steps, "direct")


def _further_stray_pairs(
    schedule: Schedule, problem: Problem, curves: list[Floats], process: Process, pitch_um: float
) -> tuple[StrayPair, ...]:
    """Pairs that rest too far apart to be in `problem`, if some move so far that they couple."""
    places_um = [(1, 1j) @ curves[track][1:3] for track in problem.shapes]
    reach_pitches = 2 * max(abs(each).max() for each in places_um) / pitch_um
    if reach_pitches <= NEAR_PITCHES:
        return ()

    def area_rad(each: StrayPair) -> float:
        gaps_um = abs(each.vector * pitch_um + places_um[each.b] - places_um[each.a])
        length_mm = curves[problem.shapes[each.a]][0, -1] / 1000
        return float(process.coupling_per_mm(gaps_um, STRAY_ANGLE_DEG).mean() * length_mm)

    known = set(problem.stray_pairs)
    others = [
        each for each in problem_of(schedule, reach_pitches)[0].stray_pairs if each not in known
    ]
    farthest = max(
        (abs(each.vector) for each in others if area_rad(each) > LARGEST_MISS_RAD), default=0
    )
    return tuple(each for each in others if abs(each.vector) <= farthest + 1e-6)


def _drawn(problem: Problem, solution: Solution, track: int, process: Process) -> Floats:
    """Rows z, x, y (µm) and speed of one track, from the start of its stretch and from rest."""
    length_mm = solution.lengths_mm[[problem.tracks[track].stretch]]
    stair_um = 1000 * float(length_mm[0]) / STAIRS
    per_stair = max(
        int(stair_um / shortest_segment_um(process)), math.ceil(stair_um / LONGEST_SEGMENT_UM)
    )
    count, segment_um = STAIRS * per_stair, round(stair_um / per_stair, GRID_DIGITS)
    shares = tuple(np.linspace(0, 1, count + 1).tolist())
    place, bend = (curve(solution.shapes[track], length_mm, shares, order) for order in (0, 2))
    # Chords cut the curve's corners. Points a little outside it put the chords right on average.
    place -= bend * (shortest_segment_um(process) / 1000) ** 2 / 12
    written = detuning(solution.knots_per_mm[track], (0.0, *middles(count)))
    speeds = process.speed_for(written).round(SPEED_DIGITS)
    points = np.round([segment_um * np.arange(count + 1), place.real, place.imag], GRID_DIGITS)
    return np.vstack([points, speeds.clip(*process.speed_range_mm_per_s)])


def _routed(
    step: ScheduledStep,
    placed: Placement,
    problem: Problem,
    curves: list[Floats],
    phases_before: Floats,
    pitch_um: float,
) -> RoutedStep:
    """One step of the route, from the sampled `curves` of all tracks."""

    def move(track: int, point: int) -> Move:
        _, x_um, y_um, speed = curves[track][:, point].tolist()
        return Move(complex(x_um, y_um), 0.0, speed, curves[track], float(phases_before[track]))

    couplers = {}
    for group, number in placed.pairs.items():
        pair = problem.pairs[number]
        gaps_um = abs(pair.vector * pitch_um + (1, 1j) @ (curves[pair.b] - curves[pair.a])[1:3])
        closest = int(gaps_um.argmin())
        couplers[group] = Coupler(
            move(pair.a, closest), move(pair.b, closest), float(gaps_um.min())
        )
    tracks = np.unique(placed.tracks).tolist()
    points = curves[tracks[0]]
    moves = tuple(
        (np.flatnonzero(placed.tracks == t), move(t, points.shape[1] // 2)) for t in tracks
    )
    return RoutedStep(
        step, StepPlan(float(points[0, -1]), None, tuple(couplers.values()), ()), couplers, moves
    )
