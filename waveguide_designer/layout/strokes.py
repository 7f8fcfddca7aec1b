"""The passes of the focus that write a layout, as positions of the stage.

Coordinates give the focus relative to the sample: X along the light, Y along x and Z along y,
which is right-handed as the layout is. `Writer.axis_signs` turns them into the machine's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..glass.process import Process
from .layout import Layout, Waveguide
from .surface_map import SurfaceMap
from .writer import Writer

# Under a surface map, long straights are cut so that they follow it.
_FOLLOWING_UM = 500.0
_MARK = "mark"
# A blended move cannot take a corner like this. A waveguide turns by a tenth of a degree.
_SHARP_CORNER_DEG = 10.0


@dataclass(frozen=True, eq=False)
class Stroke:
    """A pass of the focus, made `scans` times.

    `moves` has the rows X, Y, Z (mm) and feed (mm/s), and starts with the travel. A waveguide
    that `starts_inside` the glass has its run-up in the dark, and one that `ends_inside` has no
    run-out. A dwell with the shutter open would burn a spot into either.
    """

    label: str
    moves: Floats
    scans: int = 1
    starts_inside: bool = False
    ends_inside: bool = False

    @property
    def is_mark(self) -> bool:
        return self.label == _MARK

    @property
    def stops(self) -> Ints:
        """The moves that end at rest: the travel, those into a sharp corner, and the last."""
        steps = np.diff(self.moves[:3])
        lengths = np.linalg.norm(steps, axis=0)
        along = (steps[:, :-1] * steps[:, 1:]).sum(axis=0)
        sharp = along <= lengths[:-1] * lengths[1:] * np.cos(np.radians(_SHARP_CORNER_DEG))
        return np.flatnonzero(np.concatenate([[True], sharp, [True]]))


def strokes(layout: Layout, process: Process, writer: Writer) -> Iterator[Stroke]:
    """The waveguides, deepest first, and then the marks."""
    place = None
    for stroke in _strokes(layout, process, writer):
        # Travels and marks may be slowed where they are short. Waveguides have no short moves.
        targets, feeds = stroke.moves[:3], stroke.moves[3]
        start = targets[:, :1] if place is None else place
        fastest = np.linalg.norm(np.diff(targets, prepend=start), axis=0) / writer.shortest_move_s
        np.minimum(feeds, fastest, out=feeds, where=(fastest > 0) & (fastest < 0.9999 * feeds))
        place = targets[:, -1:]
        yield stroke


def without_short_moves(path: Waveguide, shortest_s: float) -> Waveguide:
    """Join each move that is too short to a neighbour. The joined move takes as long as both."""
    seconds = np.diff(path.z_um) / 1000 / path.speed_mm_per_s[1:]
    if seconds.min() >= shortest_s:
        return path
    times = np.append(0, np.cumsum(seconds))
    following, kept = np.searchsorted(times, times + shortest_s).tolist(), [0]
    while following[kept[-1]] < len(times):
        kept.append(following[kept[-1]])
    kept = [*(kept[:-1] or [0]), len(times) - 1]
    z, x, y, speeds = np.array(path)[:, kept]
    speeds[1:] = np.where(np.diff(kept) > 1, np.diff(z) / 1000 / np.diff(times[kept]), speeds[1:])
    return Waveguide(z, x, y, speeds)


def _strokes(layout: Layout, process: Process, writer: Writer) -> Iterator[Stroke]:
    """Each waveguide with its run-up and run-out, and each mark as a closed outline."""
    stage = _Stage(layout, process, writer)
    at_input, at_output = map(layout.present_at, layout.period_bounds_um[[0, -1]])
    for number in layout.deepest_first:
        path = layout.path(number)
        followed = _subdivided(path) if writer.surface_mm else path
        points = np.array(without_short_moves(followed, writer.shortest_move_s))
        run_up_um = 1000 * max(writer.run_up_mm, points[3].max() * writer.shortest_move_s)
        points[3, 0] = points[3, 1]
        run_up, run_out = points[:, :1].copy(), points[:, -1:].copy()
        run_up[0] -= run_up_um
        run_out[0] += run_up_um
        ends_inside = not at_output[number]
        yield Stroke(
            f"waveguide {layout.sites[number]}",
            stage.moves(np.hstack([run_up, points, *([] if ends_inside else [run_out])])),
            writer.scans,
            starts_inside=not at_input[number],
            ends_inside=ends_inside,
        )
    mark = [[writer.surface_y_um(layout) - writer.mark_depth_um], [writer.mark_speed_mm_per_s]]
    for outline in layout.marks:
        closed = np.vstack([outline, outline[:1]]).T
        yield Stroke(_MARK, stage.moves(np.vstack([closed, np.repeat(mark, closed.shape[1], 1)])))


def _subdivided(path: Waveguide) -> Waveguide:
    """The same path with no segment longer than the step at which the surface is followed."""
    parts = np.ceil(np.diff(path.z_um) / _FOLLOWING_UM).astype(int)
    corners = np.append(0, np.cumsum(parts))
    z_um = np.interp(np.arange(corners[-1] + 1), corners, path.z_um)
    speeds = path.speed_mm_per_s.repeat(np.append(1, parts))
    return Waveguide(z_um, *path.position_at(z_um).T, speeds)  # type: ignore[call-arg]


class _Stage:
    """Turns points in the glass into positions of the stage."""

    def __init__(self, layout: Layout, process: Process, writer: Writer) -> None:
        self._writer = writer
        self._surface_y_um = writer.surface_y_um(layout)
        self._depth_per_z = writer.axis_signs[2] * writer.focus_per_stage_travel(process.index)
        self._surface = SurfaceMap(writer.surface_mm) if writer.surface_mm else None
        if self._surface:
            self._surface.refuse_uncovered(writer.stage_xy_mm(*layout.points[:2]))

    def moves(self, points: Floats) -> Floats:
        """Rows X, Y, Z (mm) and feed for rows z, x, y (µm) and speed. The first is a travel."""
        xy_mm = self._writer.stage_xy_mm(points[0], points[1])
        depth_mm = (self._surface_y_um - points[2]) / 1000
        z_mm = self._writer.origin_mm[2] - depth_mm / self._depth_per_z
        if self._surface:
            z_mm += self._surface.height_mm(xy_mm)
        return np.vstack(
            [xy_mm, z_mm, np.append(self._writer.travel_speed_mm_per_s, points[3, 1:])]
        )
