"""GDSII and OASIS. Neither knows a varying depth, so a layout is stored as two views.

| cell                | layer, type | content                                                  |
| TOP_VIEW, SIDE_VIEW | row + 1, 0  | PATH centre lines (z, x) and (z, y)                      |
| TOP_VIEW, SIDE_VIEW | 0, 1 and 2  | thin boxes at the facets and at the period boundaries    |
| TOP_VIEW            | 0, 3        | outlines of labels and alignment marks                   |
| WRITING_DATA        | 0, 4        | text "speed name" where each stretch of one speed ends   |
| WRITING_DATA        | 0, 5        | the layout's name                                        |

A path's property 1 is its name. Property 2 counts the waveguides, since editors reorder them.
"""

import math
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...errors import DesignError, FabricationError, InputError, located, shown
from ...layout.geometry import warn_of_coarse_grid
from ...layout.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS, Layout
from ..atomic import FilePath, atomic_file
from ..signatures import GDSII, OASIS, SIGNATURE_BYTES, format_of, way_out
from ..text import read_bytes
from .gdsii_records import gdsii_bytes, read_gdsii
from .oasis_reading import read_oasis
from .oasis_writing import oasis_bytes
from .shapes import PATH, POLYGON, TEXT, CellStream, DamagedFile, Library, Shape

MAX_LAYOUT_MB = 1000
_VIEWS = ("TOP_VIEW", "SIDE_VIEW")
_DATA_CELL = "WRITING_DATA"
_FACET, _PERIOD_END, _MARK, _SPEED, _NAME = range(1, 6)
_NAME_PROPERTY, _NUMBER_PROPERTY = 1, 2
# Strict readers take a record's length as a signed number, and 128 bytes of properties at most.
_MOST_POINTS = 4095
_LONGEST_NAME_BYTES, _LONGEST_NUMBERED_NAME_BYTES = 120, 110
_LARGEST_UM = (2**31 - 1) * GRID_UM - 100
_MOST_LAYERS = 32767
_DRAWN_WIDTH = round(2.0 / GRID_UM)


def write_gds(layout: Layout, path: FilePath) -> None:
    """Write a GDSII file in µm on a 1 nm grid. One layout always gives the same bytes.

    Parameters
    ----------
    layout : Layout
        The paths, which are stored as a top view, a side view and their writing speeds.
    path : str or path
        The file to write. An earlier one stays if writing fails.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.write_gds(wd.Layout.from_paths({"a": ([0, 1000], 0, 0, 1.25)}), "chip.gds")
    >>> wd.read_gds("chip.gds").length_mm
    1.0
    """
    _write(path, gdsii_bytes(_cells(layout), grid_um=GRID_UM, path_width=_DRAWN_WIDTH))


def write_oasis(layout: Layout, path: FilePath) -> None:
    """Write the content of `write_gds` as an OASIS file, which is much smaller.

    Parameters
    ----------
    layout : Layout
        The paths.
    path : str or path
        The file to write. An earlier one stays if writing fails.
    """
    _write(path, oasis_bytes(_cells(layout), grid_um=GRID_UM, path_width=_DRAWN_WIDTH))


def _write(path: FilePath, pieces: Iterable[bytes]) -> None:
    with atomic_file(path) as partial, partial.open("wb") as file:
        file.writelines(pieces)


def _cells(layout: Layout) -> CellStream:
    _refuse_unstorable(layout)
    views = [(name, _view(layout, row)) for row, name in enumerate(_VIEWS, start=1)]
    return [*views, (_DATA_CELL, _writing_data(layout))]


def _on_grid(lengths_um: Floats) -> Ints:
    return np.asarray(np.rint(lengths_um * 10**GRID_DIGITS), dtype=np.int64)


def _view(layout: Layout, row: int) -> Iterator[Shape]:
    """The shapes of the view that shows this row of the layout's points against z."""
    low, high = layout.points[row].min() - 20, layout.points[row].max() + 20
    for number, z in enumerate(layout.period_bounds_um):
        box = np.array([(z - 1, low), (z + 1, low), (z + 1, high), (z - 1, high)])
        kind = _FACET if number in (0, layout.periods) else _PERIOD_END
        yield Shape(POLYGON, 0, kind, _on_grid(box))
    for outline in layout.marks if row == 1 else ():
        yield Shape(POLYGON, 0, _MARK, _on_grid(outline))
    layers = (layout.rows + 1).tolist()
    for number, (site, path) in enumerate(layout.paths()):
        line = _on_grid(np.column_stack([path.z_um, path[row]]))
        if (line[1:, 0] <= line[:-1, 0]).any():
            raise FabricationError(
                f"waveguide {shown(site)} has points under 1 nm apart. Thin them."
            )
        properties = {_NAME_PROPERTY: site}
        if row == 1 and len(site.encode()) <= _LONGEST_NUMBERED_NAME_BYTES:
            properties[_NUMBER_PROPERTY] = str(number + 1)
        for start in range(0, len(line) - 1, _MOST_POINTS - 1):
            piece = line[start : start + _MOST_POINTS]
            yield Shape(PATH, layers[number], 0, piece, properties=properties)


def _writing_data(layout: Layout) -> Iterator[Shape]:
    for site, path in layout.paths():
        speeds, name = path.speed_mm_per_s, _ascii(site)
        ends = np.flatnonzero(np.append(speeds[1:] != speeds[:-1], True))
        places = _on_grid(path.z_um[ends]) + 1j * _on_grid(path.x_um[ends])
        for speed, place in zip(speeds[ends].tolist(), places.tolist(), strict=True):
            yield Shape(TEXT, 0, _SPEED, None, place, f"{speed:.{SPEED_DIGITS}f} {name}")
    if layout.name:
        yield Shape(TEXT, 0, _NAME, text=_ascii(layout.name[:50]))


def _ascii(text: str) -> str:
    """Text records hold printable ASCII only."""
    return text.encode("unicode_escape").decode("ascii")


def _refuse_unstorable(layout: Layout) -> None:
    extents = [layout.points[:3].max(), -layout.points[:3].min()]
    if (largest_um := max(*extents, *(abs(mark).max() for mark in layout.marks))) > _LARGEST_UM:
        raise FabricationError(
            f"the layout reaches {largest_um / 1000:.0f} mm, but GDSII ends at "
            f"{_LARGEST_UM / 1000:.0f} mm on a 1 nm grid. Make the chip shorter."
        )
    if layout.rows.max() >= _MOST_LAYERS:
        raise FabricationError(
            f"the layout has over {_MOST_LAYERS} rows, one layer each. Use fewer."
        )
    if not all(3 <= len(outline) < _MOST_POINTS for outline in layout.marks):
        raise FabricationError(f"a mark needs from 3 to {_MOST_POINTS - 1} corners. Redraw it.")
    for site in layout.sites:
        if not site.isprintable() or not 0 < len(site.encode()) <= _LONGEST_NAME_BYTES:
            raise InputError(
                f"the name {shown(site)} does not fit a GDS property. Use 1 to "
                f"{_LONGEST_NAME_BYTES} bytes of printable text."
            )


def is_layout_library(path: FilePath) -> bool:
    """Whether a file is GDSII or OASIS, by its content or else by its name."""
    found = format_of(read_bytes(path, limit_mb=np.inf, first=SIGNATURE_BYTES))
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return found in (GDSII, OASIS) or suffix in (".gds", ".gds2", ".gdsii", ".oas", ".oasis")


def read_gds(path: FilePath) -> Layout:
    """Read a GDSII or OASIS file that holds the two views and the writing speeds.

    Parameters
    ----------
    path : str or path
        A file from `build`, `write_gds` or `write_oasis`. An editor may have saved it again, and
        it may be gzipped. A grid coarser than 1 nm draws a warning, since it puts kinks in bends.

    Returns
    -------
    Layout
        The paths, with their period boundaries and marks.
    """
    with located(path):
        stored = open_gds(path)
        layout = Layout.from_paths(dict(stored.paths), stored.period_ends_um, stored.name)
    warn_of_coarse_grid(layout, path)
    return replace(layout, marks=stored.marks)


class StoredLayout(NamedTuple):
    """A layout in a file, whose `paths` are put together one at a time."""

    paths: Iterator[tuple[str, Floats]]
    period_ends_um: list[float]
    marks: tuple[Floats, ...]
    name: str


def open_gds(path: FilePath) -> StoredLayout:
    library = _library(read_bytes(path, limit_mb=MAX_LAYOUT_MB))
    for name in (*_VIEWS, _DATA_CELL):
        if name not in library.cells:
            raise InputError(f"the cell {name} is missing. Give a chip.gds that `build` wrote.")
    top, side = (list(library.flattened(name)) for name in _VIEWS)
    stretches, title = _speeds_and_title(library)
    outlines = [
        (shape.datatype, _in_um(shape, library.grid_um))
        for shape in top
        if (shape.kind, shape.layer) == (POLYGON, 0) and len(_points_of(shape)) > 2
    ]
    return StoredLayout(
        _paths(_pieces(top, _VIEWS[0]), _pieces(side, _VIEWS[1]), stretches, library.grid_um),
        [round(p[:, 0].mean(), GRID_DIGITS) for kind, p in outlines if kind == _PERIOD_END],
        tuple(points for kind, points in outlines if kind == _MARK),
        title,
    )


def _library(content: bytes) -> Library:
    found = format_of(content)
    if found not in (GDSII, OASIS, None):
        raise InputError(way_out(str(found), "a GDSII or OASIS file"))
    try:
        if found is None:
            raise DamagedFile("its start is missing")
        is_oasis = found == OASIS
        library = read_oasis(content, limit_mb=MAX_LAYOUT_MB) if is_oasis else read_gdsii(content)
        if not 1e-9 < library.grid_um < 1e4:
            raise DamagedFile("it has no possible unit")
    except DesignError:
        raise
    except (ValueError, LookupError, ArithmeticError, struct.error, zlib.error) as error:
        reason = error if isinstance(error, DamagedFile) else "a record is cut short or damaged"
        raise InputError(
            f"this is not a whole GDSII or OASIS file: {reason}. Copy or export it again."
        ) from None
    return library


def _points_of(shape: Shape) -> Ints:
    return np.zeros((1, 2), dtype=int) if shape.points is None else shape.points


def _in_um(shape: Shape, grid_um: float) -> Floats:
    origin = shape.origin.real, shape.origin.imag
    return np.asarray((np.add(_points_of(shape), origin, dtype=float) * grid_um).round(GRID_DIGITS))


def _pieces(shapes: list[Shape], cell: str) -> dict[str, list[Shape]]:
    """The paths of a view by waveguide, in the order in which they were numbered."""
    pieces, numbers = defaultdict(list), {}
    for shape in (shape for shape in shapes if shape.kind == PATH):
        name = shape.properties.get(_NAME_PROPERTY)
        if not name or len(_points_of(shape)) < 2:
            raise InputError(f"a path in {cell} has no name or no length. Set its GDS property 1.")
        pieces[name].append(shape)
        numbers[name] = shape.properties.get(_NUMBER_PROPERTY, "")
    if all(number.isdecimal() for number in numbers.values()):
        return {name: pieces[name] for name in sorted(pieces, key=lambda n: numbers[n].zfill(12))}
    return dict(pieces)


def _speeds_and_title(library: Library) -> tuple[dict[str, list[tuple[float, float]]], str]:
    stretches, title = defaultdict(list), ""
    for label in (shape for shape in library.flattened(_DATA_CELL) if shape.kind == TEXT):
        try:
            if label.datatype == _NAME:
                title = label.text.encode("ascii").decode("unicode_escape")
            elif label.datatype == _SPEED:
                speed, _, site = label.text.partition(" ")
                if not math.isfinite(float(speed)):
                    raise ValueError
                stretches[site].append((label.origin.real * library.grid_um, float(speed)))
        except ValueError:
            raise InputError(f"the text {shown(label.text)} in {_DATA_CELL} is damaged.") from None
    return stretches, title


def _paths(
    top: dict[str, list[Shape]],
    side: dict[str, list[Shape]],
    stretches: dict[str, list[tuple[float, float]]],
    grid_um: float,
) -> Iterator[tuple[str, Floats]]:
    for site in top | side:
        if site not in top or site not in side or _ascii(site) not in stretches:
            raise InputError(
                f"waveguide {shown(site)} lacks a view or its speeds. Export it again."
            )
        lines = [_centre_line(site, view[site], grid_um) for view in (top, side)]
        ends_um, speeds = np.array(sorted(stretches[_ascii(site)])).T
        yield site, _joined(site, lines[0], lines[1], ends_um.round(GRID_DIGITS), speeds)


def _centre_line(site: str, pieces: list[Shape], grid_um: float) -> Floats:
    lines = (_in_um(piece, grid_um) for piece in pieces)
    # An editor may store a path from either end.
    rising = (line if line[0, 0] <= line[-1, 0] else line[::-1] for line in lines)
    line = np.concatenate(sorted(rising, key=lambda piece: piece[0, 0]))
    if (line[1:, 0] <= line[:-1, 0]).any():
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
    if (line[1:, 0] <= line[:-1, 0]).any():
        cause = f" on this file's grid of {1000 * grid_um:g} nm" if grid_um > 1.5 * GRID_UM else ""
        raise InputError(f"waveguide {shown(site)} doubles back{cause}. z must rise.")
    return line


def _joined(site: str, top: Floats, side: Floats, ends_um: Floats, speeds: Floats) -> Floats:
    if (top[[0, -1], 0] != side[[0, -1], 0]).any() or ends_um[-1] < top[-1, 0]:
        raise InputError(
            f"the views and speeds of waveguide {shown(site)} do not cover the same z."
        )
    z, x, y, jumps_um = top[:, 0], top[:, 1], side[:, 1], ends_um.clip(top[0, 0], top[-1, 0])
    if not np.array_equal(z, side[:, 0]) or (z[np.searchsorted(z, jumps_um)] != jumps_um).any():
        # An editor may have dropped points that are in line in one view.
        z = np.union1d(np.union1d(z, side[:, 0]), jumps_um)
        x, y = np.interp(z, *top.T), np.interp(z, *side.T)
    return np.array([z, x, y, speeds[np.searchsorted(ends_um, z)]])
