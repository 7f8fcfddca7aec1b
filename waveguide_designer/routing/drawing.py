"""From a stepwise route to its paths."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import FabricationError
from ..layout.layout import GRID_DIGITS, Layout
from .returning.step_plan import Move, StepPlan
from .route import Route, refuse_many_points


def trace(plan: StepPlan, move: Move) -> Floats:
    """Rows z, x, y (µm) and speed of one move, from the start of its step and its rest position."""
    if move.curve is not None:
        return move.curve.copy()
    if plan.bend:
        z, progress = plan.bend.there_and_back(move.straight_um, plan.length_um)
    else:
        z, progress = np.array([0, plan.length_um]), np.zeros(2)
    shift = move.shift_um * progress
    points = np.array([z, shift.real, shift.imag]).round(GRID_DIGITS)
    return np.vstack([points, np.full(len(z), move.speed_mm_per_s)])


def draw(route: Route) -> Layout:
    """The paths of a route, on the grid."""
    lattice = route.schedule.lattice
    if not route.length_mm:
        raise FabricationError("no step does anything on this lattice. Add a coupling.")
    counts = np.ones(len(lattice), dtype=np.int64)
    for sites, piece in _pieces(route):
        counts[sites] += piece.shape[1]
    offsets = np.concatenate([[0], np.cumsum(counts)])
    refuse_many_points(int(offsets[-1]))
    points = np.zeros((4, offsets[-1]))
    cursors = offsets[:-1] + 1
    for sites, piece in _pieces(route):
        points[:, cursors[sites, None] + np.arange(piece.shape[1])] = piece[:, None]
        cursors[sites] += piece.shape[1]
    points[3, offsets[:-1]] = points[3, offsets[:-1] + 1]
    # Rounded first, so that no sum is rounded a second time, which would add kinks.
    rest_um = (lattice.positions * route.pitch_um).round(GRID_DIGITS)
    for axis in (0, 1):
        points[1 + axis] += np.repeat(rest_um[:, axis], counts)
    points[:3].round(GRID_DIGITS, out=points[:3])
    name = route.schedule.protocol.name
    return Layout(lattice.sites, offsets, points, route.period_bounds_um, name, lattice=lattice)


def _pieces(route: Route) -> Iterator[tuple[Ints, Floats]]:
    """Each move's sites and points, without the point that it shares with the step before."""
    start_um = 0.0
    for step in route.steps:
        for sites, move in step.moves:
            piece = trace(step.plan, move)[:, 1:]
            piece[0] += start_um
            yield sites, piece
        start_um += step.plan.length_um
