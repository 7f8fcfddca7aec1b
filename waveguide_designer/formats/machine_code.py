"""Programs for Aerotech A3200 stages. They have not been run on a machine.

Coordinates give the focus relative to the sample: X along the light, Y along x and Z along y,
which is right-handed as the layout is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from ..arrays import Floats
from ..chip.layout import Layout, Waveguide
from ..chip.process import Process
from ..chip.writer import Writer
from ..errors import FabricationError
from .atomic import FilePath, write_text
from .cells import formatted_rows

_MODES = ("G71", "G76", "G90", "G108")
_MOVE = "G1 X%.7f Y%.7f Z%.7f F%.6f"
# Under a surface map, long straights are cut so that they follow it.
_FOLLOWING_UM = 500.0
# The map may be extended by this share of its size beyond its outermost points.
_EXTRAPOLATION = 0.25


@dataclass(frozen=True, eq=False)
class _Stroke:
    """One pass of the focus. `moves` has the rows X, Y, Z and feed, and starts with the travel.

    The shutter opens once `dark` of the moves are done.
    """

    label: str
    moves: Floats
    dark: int


def write_machine_code(layout: Layout, process: Process, writer: Writer, path: FilePath) -> None:
    """Write the program for `layout`, deepest waveguides first. Check the design rules before."""
    strokes = list(_strokes(layout, process, writer))
    write_text(path, _program(layout, writer, strokes))


def writing_time_s(layout: Layout, process: Process, writer: Writer) -> float:
    """How long the program runs from its first stroke on, leaving out acceleration."""
    return _seconds(list(_strokes(layout, process, writer)), writer)


def _seconds(strokes: list[_Stroke], writer: Writer) -> float:
    seconds, place = 0.0, strokes[0].moves[:3, :1]
    for stroke in strokes:
        lengths_mm = np.linalg.norm(np.diff(stroke.moves[:3], prepend=place), axis=0)
        seconds += float(lengths_mm @ (1 / stroke.moves[3])) + 2 * writer.pause_s
        place = stroke.moves[:3, -1:]
    return seconds


def _comment(text: str) -> str:
    return f"; {text.encode('unicode_escape').decode('ascii')[:200]}\n"


def _block(*lines: str) -> str:
    return "".join(f"{line}\n" for line in lines)


def _program(layout: Layout, writer: Writer, strokes: list[_Stroke]) -> Iterator[str]:
    pause = f"G4 P{writer.pause_s:.3f}"
    yield _comment(f"Design: {layout.name}")
    yield _comment("Written by waveguide_designer. Try it with the laser blocked first.")
    yield _comment(f"Estimated writing time: {_seconds(strokes, writer) / 60:.1f} min")
    yield _block(*writer.header, *_MODES, *writer.shutter_close)
    for stroke in strokes:
        yield _comment(stroke.label)
        yield (
            formatted_rows(_MOVE, stroke.moves[:, :1])
            + _block(pause)
            + formatted_rows(_MOVE, stroke.moves[:, 1 : stroke.dark])
        )
        yield _block(*writer.shutter_open) + formatted_rows(_MOVE, stroke.moves[:, stroke.dark :])
        yield _block(*writer.shutter_close, pause)
    if writer.footer:
        yield _block(*writer.footer, *writer.shutter_close)


def _strokes(layout: Layout, process: Process, writer: Writer) -> Iterator[_Stroke]:
    stage = _Stage(layout, process, writer)
    start_um, end_um = layout.period_bounds_um[[0, -1]]
    run_up_um = 1000 * writer.run_up_mm
    for number in layout.deepest_first:
        path = layout.path(number)
        points = np.array(_subdivided(path) if writer.surface_mm else path)
        points[3, 0] = points[3, 1]
        run_up, run_out = points[:, :1].copy(), points[:, -1:].copy()
        run_up[0] -= run_up_um
        run_out[0] += run_up_um
        # A waveguide that starts inside the glass gets its run-up in the dark.
        dark = 1 if path.z_um[0] <= start_um else 2
        points = np.hstack([run_up, points, *([run_out] if path.z_um[-1] >= end_um else [])])
        moves = stage.moves(points)
        for scan in range(1, writer.scans + 1):
            yield _Stroke(f"waveguide {layout.sites[number]} scan {scan}", moves, dark)
    mark = [[writer.surface_y_um(layout) - writer.mark_depth_um], [writer.mark_speed_mm_per_s]]
    for outline in layout.marks:
        closed = np.vstack([outline, outline[:1]]).T
        yield _Stroke(
            "mark", stage.moves(np.vstack([closed, np.repeat(mark, closed.shape[1], 1)])), 1
        )


def _subdivided(path: Waveguide) -> Waveguide:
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
        self._refraction = process.index / writer.immersion_index
        self._height_mm = None
        if writer.surface_mm:
            measured = np.array(writer.surface_mm)
            _refuse_uncovered(measured[:, :2], writer.stage_xy_mm(*layout.points[:2]))
            self._height_mm = RBFInterpolator(measured[:, :2], measured[:, 2])

    def moves(self, points: Floats) -> Floats:
        """Rows X, Y, Z (mm) and feed for rows z, x, y (µm) and speed. The first is a travel."""
        xy_mm = self._writer.stage_xy_mm(points[0], points[1])
        depth_mm = (self._surface_y_um - points[2]) / 1000
        z_mm = self._writer.origin_mm[2] - depth_mm / self._refraction
        if self._height_mm:
            z_mm += self._height_mm(xy_mm.T)
        return np.vstack(
            [xy_mm, z_mm, np.append(self._writer.travel_speed_mm_per_s, points[3, 1:])]
        )


def _refuse_uncovered(measured_mm: Floats, needed_mm: Floats) -> None:
    for axis, measured, needed in zip("XY", measured_mm.T, needed_mm, strict=True):
        slack = _EXTRAPOLATION * np.ptp(measured)
        if needed.min() < measured.min() - slack or needed.max() > measured.max() + slack:
            raise FabricationError(
                f"the surface map covers {axis} = {measured.min():g} to {measured.max():g} mm, but "
                f"the paths run from {needed.min():.3f} to {needed.max():.3f} mm. "
                "Measure more of it."
            )
