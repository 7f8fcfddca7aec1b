"""A layout from the shapes in a GDSII or OASIS file, which an editor may have changed.

The file has each waveguide twice, in a top view (z, x) and a side view (z, y), and its writing
speeds as texts. They are put together again here. Edits that keep the chip, such as a move of
everything or foreign shapes, are accepted. Those that lose part of it are refused.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, shown, warn
from ...layout import views
from ...layout.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS
from .shapes import Shape, Shapes

_SPEED_TEXT = re.compile(r"(\d{1,9}\.?\d*) (.+)")
_DEPTH_TEXT = re.compile(r"depth (-?\d{1,9}\.\d*)")
_ORDER_TEXT = re.compile(r"order (0\.\d+|1\.0+) (.+)")
# Where an editor rounds each step of a path to another grid, the error builds up along it.
_SLACK_IN_GRID_STEPS = 0.51


class StoredViews:
    """The three cells of a layout file. `layout/views.py` says what each holds.

    Shapes are known by their properties and sizes where possible, since editors renumber layers.
    """

    def __init__(self, grid_um: float, cells: list[Shapes]) -> None:
        self.grid_um = grid_um
        self._top, self._side, self._data = cells

    def paths(self) -> Iterator[tuple[str, Floats]]:
        """Each waveguide's z, x, y and speed, put together one at a time."""
        top, side = _pieces(self._top, views.TOP), _pieces(self._side, views.SIDE)
        curves, texts = _pieces(self._data, views.DATA), self._speed_texts()
        if lost := sorted(texts.keys() - map(views.as_ascii, top | side)):
            warn(f"the layout holds speeds of {shown(lost[0])}, but no such waveguide any more.")
        for site in top | side:
            if site not in top or site not in side or views.as_ascii(site) not in texts:
                raise InputError(
                    f"waveguide {shown(site)} lacks a view or its speeds. Export it again."
                )
            lines = [self._centre_line(site, view[site]) for view in (top, side)]
            stretches = np.array(sorted(texts[views.as_ascii(site)]))
            slack_um = self._slack_um(len(lines[0]))
            _refuse_moved(site, lines[0], lines[1], stretches, slack_um)
            ends_um, _, speeds = stretches.T
            if site in curves:
                ends_um, heights = self._centre_line(site, curves[site]).T
                speeds = speeds[-1] + (heights - heights[-1]) / views.UM_PER_SPEED
            count = side[site][0].properties.get(views.STRETCHES, str(len(speeds)))
            if count != str(len(speeds)) or abs(ends_um[-1] - stretches[-1, 0]) > slack_um:
                raise InputError(
                    f"the speeds of waveguide {shown(site)} in {views.DATA} have been moved, lost "
                    "or doubled. Export it again, and keep that cell whole."
                )
            yield site, _joined(lines[0], lines[1], ends_um, speeds.round(SPEED_DIGITS), slack_um)

    def period_ends_um(self) -> list[float]:
        """z of the boundaries between periods, from the thin boxes that both views have there."""
        top, side = ({_middle_um(box) for box in self._boxes(v)} for v in (self._top, self._side))
        bounds = sorted(top & side)
        ends = [s.points[[0, -1], 0] for s in self._top.paths if views.NAME in s.properties]
        if not bounds or max(abs(bounds[0] - np.min(ends)), abs(bounds[-1] - np.max(ends))) > 1:
            warn(
                "the boxes at the facets and period boundaries are gone or have been moved, so the "
                "layout counts as one period. Keep the shapes of layer 0 in both views."
            )
            return []
        return bounds[1:-1]

    def marks(self) -> tuple[Floats, ...]:
        """The outlines of the labels and alignment crosses beside the waveguides."""
        boxes = self._boxes(self._top)
        layers = {(box.layer[0], views.MARK) for box in boxes} or {(0, views.MARK)}
        outlines = [shape for shape in self._top.polygons if len(shape.points) > 2]
        kinds = {box.layer[1] for box in boxes}
        if kinds - {views.FACET, views.PERIOD_END} and len(outlines) > len(boxes):
            warn("the data types have been renumbered, so labels and alignment marks are left out.")
            return ()
        return tuple(shape.points.round(GRID_DIGITS) for shape in outlines if shape.layer in layers)

    def title(self) -> str:
        for shape in self._data.texts:
            with suppress(UnicodeError):
                if shape.layer[1] == views.TITLE and not _SPEED_TEXT.fullmatch(shape.text):
                    return shape.text.encode("ascii").decode("unicode_escape")
        return ""

    def place_in_chip(self, sites: Sequence[str]) -> tuple[float, Floats] | None:
        """For a part of a larger chip: its depth in µm, and when each waveguide was written."""
        texts = [shape.text for shape in self._data.texts if shape.layer[1] != views.TITLE]
        depths_um = [float(found[1]) for found in map(_DEPTH_TEXT.fullmatch, texts) if found]
        shares = {found[2]: float(found[1]) for found in map(_ORDER_TEXT.fullmatch, texts) if found}
        if not shares:
            return None
        if not depths_um or not shares.keys() >= set(map(views.as_ascii, sites)):
            warn(
                "the layout is a part of a larger chip, but has lost some texts on its depth "
                "and its order of writing. It counts as a chip of its own."
            )
            return None
        return depths_um[0], np.array([shares[views.as_ascii(site)] for site in sites])

    def _slack_um(self, points: int) -> float:
        """How far the rounding to the file's grid may have moved the end of so many points."""
        steps = GRID_UM / self.grid_um
        is_exact = abs(steps - round(steps)) < 1e-6 and steps > 0.5
        return GRID_UM / 2 if is_exact else GRID_UM + _SLACK_IN_GRID_STEPS * self.grid_um * points

    def _boxes(self, view: Shapes) -> list[Shape]:
        """The thin boxes at the facets and the period boundaries."""
        sizes = ((box, np.ptp(box.points, axis=0)) for box in view.polygons if len(box.points) == 4)
        return [
            box
            for box, (width_um, height_um) in sizes
            if abs(width_um - views.WIDTH_UM) < 2 * self._slack_um(1)
            and height_um > 1.9 * views.BOX_MARGIN_UM
        ]

    def _speed_texts(self) -> dict[str, list[tuple[float, float, float]]]:
        """By waveguide, z, x and speed."""
        found, layers, others = defaultdict(list), set(), []
        for shape in self._data.texts:
            match = _SPEED_TEXT.fullmatch(shape.text)
            if match and shape.layer != (0, views.TITLE):
                z, x = shape.points[0].tolist()
                found[match[2]].append((round(z, GRID_DIGITS), x, float(match[1])))
                layers.add(shape.layer)
            else:
                others.append(shape)
        for shape in others:
            if shape.layer in layers and shape.layer[1] == views.SPEED:
                raise InputError(f"the text {shown(shape.text)} in {views.DATA} is damaged.")
        return found

    def _centre_line(self, site: str, pieces: list[Shape]) -> Floats:
        """The pieces of one path joined end to end, as rows of points with rising z."""
        lines = (piece.points.round(GRID_DIGITS) for piece in pieces)
        # An editor may store a path from either end.
        rising = (line if line[0, 0] <= line[-1, 0] else line[::-1] for line in lines)
        first, *later = sorted(rising, key=lambda piece: piece[0, 0])
        parts = [first]
        for piece in later:
            step_um = piece[0] - parts[-1][-1]
            if abs(step_um).max() > self._slack_um(len(parts[-1])):
                raise InputError(
                    f"waveguide {shown(site)} is broken or doubled at z = {piece[0, 0]:.3f} µm. "
                    "Its pieces must meet end to end, and no other path may have its name."
                )
            parts.append((piece[1:] - step_um).round(GRID_DIGITS))
        line = np.concatenate(parts)
        if (line[1:, 0] <= line[:-1, 0]).any():
            line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
        if len(line) < 2 or (line[1:, 0] <= line[:-1, 0]).any():
            is_coarse = self.grid_um > 1.5 * GRID_UM
            cause = f" on this file's grid of {1000 * self.grid_um:g} nm" * is_coarse
            raise InputError(f"waveguide {shown(site)} doubles back{cause}. z must rise.")
        return line


def _middle_um(box: Shape) -> float:
    return round(float(box.points[:, 0].mean()), GRID_DIGITS)


def _pieces(view: Shapes, cell: str) -> dict[str, list[Shape]]:
    """The paths of a cell by waveguide, in the order in which they were numbered."""
    pieces = defaultdict(list)
    for shape in view.paths:
        if shape.properties.get(views.NAME) and len(shape.points) > 1:
            pieces[shape.properties[views.NAME]].append(shape)
    layers = {shape.layer for own in pieces.values() for shape in own}
    is_empty = not pieces and cell != views.DATA
    for shape in view.paths:
        is_whole = shape.properties.get(views.NAME) and len(shape.points) > 1
        if not is_whole and (is_empty or shape.layer in layers):
            raise InputError(
                f"a path on layer {shape.layer[0]}/{shape.layer[1]} of {cell} has no name or no "
                "length. Save the file with its properties, set GDS property 1 of a new waveguide "
                "to its name, and draw other lines on a layer of their own."
            )
    for shape in view.polygons:
        is_long = len(shape.points) > 1 and np.ptp(shape.points[:, 0]) > 2 * views.WIDTH_UM
        if is_long and (is_empty or (views.NAME in shape.properties and shape.layer[1] == 0)):
            raise InputError(
                f"paths in {cell} have been turned into polygons, which have no centre line. Save "
                "the file without converting or merging paths."
            )
    numbers = {name: own[0].properties.get(views.NUMBER, "") for name, own in pieces.items()}
    if all(number.isdecimal() for number in numbers.values()):
        return {name: pieces[name] for name in sorted(pieces, key=lambda n: numbers[n].zfill(12))}
    return dict(pieces)


def _refuse_moved(site: str, top: Floats, side: Floats, texts: Floats, slack_um: float) -> None:
    """Refuse a waveguide whose two views and speed texts no longer lie together."""
    start, end = top[[0, -1], 0]
    apart_um = max(abs(top[[0, -1], 0] - side[[0, -1], 0]).max(), abs(texts[-1, 0] - end))
    if apart_um > slack_um or texts[0, 0] < start - slack_um:
        raise InputError(
            f"the views and speeds of waveguide {shown(site)} do not cover the same z, by "
            f"{apart_um:.3f} µm. Move {views.TOP}, {views.SIDE} and {views.DATA} only together."
        )
    # The texts stand on the path, wherever it has been moved sideways.
    if np.ptp(np.interp(texts[:, 0], *top.T) - texts[:, 1]) > 2 * slack_um:
        turned = np.interp(start + end - texts[:, 0], *top.T)
        if min(np.ptp(turned - texts[:, 1]), np.ptp(turned + texts[:, 1])) <= 2 * slack_um:
            raise InputError(
                f"waveguide {shown(site)} has been turned end to end, but its speeds in "
                f"{views.DATA} have not. Export it again."
            )


def _joined(top: Floats, side: Floats, ends_um: Floats, speeds: Floats, slack_um: float) -> Floats:
    """Rows z, x, y and speed, from the two views and the stretches of one speed."""
    z, x, y = top[:, 0], top[:, 1], side[:, 1]

    def snapped(places_um: Floats) -> Floats:
        after = np.searchsorted(z, places_um).clip(1, len(z) - 1)
        nearest = z[after - (places_um - z[after - 1] < z[after] - places_um)]
        return np.where(abs(nearest - places_um) <= slack_um, nearest, places_um)

    ends_um = snapped(ends_um)
    side_um = z if np.array_equal(z, side[:, 0]) else snapped(side[:, 0])
    if not np.array_equal(z, side_um) or (z[np.searchsorted(z, ends_um)] != ends_um).any():
        # An editor may have dropped points that are in line in one view.
        z = np.union1d(np.union1d(z, side_um), ends_um)
        x, y = np.interp(z, *top.T), np.interp(z, side_um, y)
    return np.array([z, x, y, speeds[np.searchsorted(ends_um, z)]])
