"""GDSII and OASIS. Neither knows a varying depth, so a layout is stored as two views.

| cell                | layer, type | content                                                  |
| TOP_VIEW, SIDE_VIEW | row + 1, 0  | PATH centre lines (z, x) and (z, y); property 1 is the name |
| TOP_VIEW, SIDE_VIEW | 0, 1 and 2  | thin boxes at the facets and at the period boundaries    |
| TOP_VIEW            | 0, 3        | outlines of labels and alignment marks                   |
| WRITING_DATA        | 0, 4        | text "speed name" where each stretch of one speed ends   |
| WRITING_DATA        | 0, 5        | the layout's name                                        |
"""

import datetime
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import gdstk
import numpy as np

from ..arrays import Floats
from ..chip.layout import GRID_DIGITS, GRID_UM, SPEED_DIGITS, Layout
from ..errors import FabricationError, InputError, located, shown
from .atomic import FilePath, atomic_file
from .text import read_bytes

MAX_LAYOUT_MB = 1000
_VIEWS = ("TOP_VIEW", "SIDE_VIEW")
_DATA_CELL = "WRITING_DATA"
_FACET, _PERIOD_END, _MARK, _SPEED, _NAME = range(1, 6)
_NAME_PROPERTY = 1
# Strict readers take a record's length as a signed number, and a property as 128 bytes at most.
_MOST_POINTS = 4095
_LONGEST_NAME_BYTES = 120
_LARGEST_UM = (2**31 - 1) * GRID_UM - 100
_MOST_LAYERS = 32767
_DRAWN_WIDTH_UM = 2.0
# gdstk drops points that are closer together than its tolerance.
_TOLERANCE_UM = GRID_UM / 100
_FIXED_TIMESTAMP = datetime.datetime(2000, 1, 1)
_GDS_START, _GDS_END = b"\x00\x06\x00\x02", b"\x00\x04\x04\x00"
_OASIS_START = b"%SEMI-OASIS"


def write_gds(layout: Layout, path: FilePath) -> None:
    """Write a GDSII file in µm on a 1 nm grid. One layout always gives the same bytes."""
    library = _library(layout)
    with atomic_file(path) as partial:
        library.write_gds(partial, max_points=0, timestamp=_FIXED_TIMESTAMP)
        # gdstk does not report a full disk.
        if not partial.read_bytes().endswith(_GDS_END):
            raise OSError("the file was cut short")


def write_oasis(layout: Layout, path: FilePath) -> None:
    """Write the content of `write_gds` as an OASIS file."""
    library = _library(layout)
    with atomic_file(path) as partial:
        library.write_oas(partial, compression_level=1, validation="crc32")
        if not gdstk.oas_validate(partial)[0]:
            raise OSError("the file was cut short")


def _library(layout: Layout) -> gdstk.Library:
    _refuse_unstorable(layout)
    library = gdstk.Library("CHIP", unit=1e-6, precision=GRID_UM * 1e-6)
    views = [library.new_cell(name) for name in _VIEWS]
    data = library.new_cell(_DATA_CELL)
    for (site, path), row in zip(layout.paths(), layout.rows.tolist(), strict=True):
        z_um = path.z_um.round(GRID_DIGITS)
        if (np.diff(z_um) <= 0).any():
            raise FabricationError(
                f"waveguide {shown(site)} has points under 1 nm apart. Thin them."
            )
        for view, sideways_um in zip(views, (path.x_um, path.y_um), strict=True):
            line = (z_um + 1j * sideways_um.round(GRID_DIGITS)).tolist()
            for start in range(0, len(line) - 1, _MOST_POINTS - 1):
                piece = gdstk.FlexPath(
                    line[start : start + _MOST_POINTS],
                    _DRAWN_WIDTH_UM,
                    tolerance=_TOLERANCE_UM,
                    simple_path=True,
                    layer=row + 1,
                )
                view.add(piece.set_gds_property(_NAME_PROPERTY, site))
        speeds = path.speed_mm_per_s
        for end in np.flatnonzero(np.append(speeds[1:] != speeds[:-1], True)):
            text = f"{speeds[end]:.{SPEED_DIGITS}f} {_ascii(site)}"
            data.add(gdstk.Label(text, (z_um[end], path.x_um[end]), texttype=_SPEED))
    for view, sideways_um in zip(views, layout.points[1:3], strict=True):
        low, high = sideways_um.min() - 20, sideways_um.max() + 20
        for number, z in enumerate(layout.period_bounds_um.round(GRID_DIGITS)):
            kind = _FACET if number in (0, layout.periods) else _PERIOD_END
            view.add(gdstk.rectangle((z - 1, low), (z + 1, high), datatype=kind))
    views[0].add(*(gdstk.Polygon(outline.tolist(), datatype=_MARK) for outline in layout.marks))
    if layout.name:
        data.add(gdstk.Label(_ascii(layout.name[:50]), (0, 0), texttype=_NAME))
    return library


def _ascii(text: str) -> str:
    """Text records hold printable ASCII only."""
    return text.encode("unicode_escape").decode("ascii")


def _refuse_unstorable(layout: Layout) -> None:
    if (largest_um := max(layout.points[:3].max(), -layout.points[:3].min())) > _LARGEST_UM:
        raise FabricationError(
            f"the layout reaches {largest_um / 1000:.0f} mm, but GDSII ends at "
            f"{_LARGEST_UM / 1000:.0f} mm on a 1 nm grid. Make the chip shorter."
        )
    if layout.rows.max() >= _MOST_LAYERS:
        raise FabricationError(
            f"the layout has over {_MOST_LAYERS} rows, one layer each. Use fewer."
        )
    for site in layout.sites:
        if not 0 < len(site.encode()) <= _LONGEST_NAME_BYTES or not site.isprintable():
            raise InputError(
                f"the name {shown(site)} does not fit a GDS property. Use 1 to "
                f"{_LONGEST_NAME_BYTES} bytes of printable text."
            )


def is_layout_library(path: FilePath) -> bool:
    """Whether a file is GDSII or OASIS, by its content or else by its name."""
    start = read_bytes(path, limit_mb=np.inf, first=len(_OASIS_START))
    return start.startswith((_GDS_START, _OASIS_START)) or Path(path).suffix.lower() in (
        ".gds",
        ".oas",
    )


def read_gds(path: FilePath) -> Layout:
    """Read a GDSII or OASIS file that holds the two views and the writing speeds."""
    with located(path):
        cells = {cell.name: cell for cell in _open(path).cells if isinstance(cell, gdstk.Cell)}
        for name in (*_VIEWS, _DATA_CELL):
            if name not in cells:
                raise InputError(f"the cell {name} is missing. Give a chip.gds that `build` wrote.")
        top, side = (_centre_lines(cells[name]) for name in _VIEWS)
        stretches, title = _writing_data(cells[_DATA_CELL])
        paths = {}
        for site in top | side:
            if site not in top or site not in side or _ascii(site) not in stretches:
                raise InputError(
                    f"waveguide {shown(site)} lacks a view or its speeds. Export it again."
                )
            paths[site] = _joined(
                site, top[site], side[site], np.array(sorted(stretches[_ascii(site)]))
            )
        shapes = [polygon for polygon in cells[_VIEWS[0]].polygons if polygon.layer == 0]
        ends_um = [
            round(np.array(p.points)[:, 0].mean(), GRID_DIGITS)
            for p in shapes
            if p.datatype == _PERIOD_END
        ]
        marks = tuple(np.round(p.points, GRID_DIGITS) for p in shapes if p.datatype == _MARK)
        return replace(Layout.from_paths(paths, ends_um, title), marks=marks)


def _open(path: FilePath) -> gdstk.Library:
    content = read_bytes(path, limit_mb=MAX_LAYOUT_MB)
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if content.startswith(_GDS_START) and _GDS_END in content[-4096:]:
                return gdstk.read_gds(Path(path), unit=1e-6, tolerance=_TOLERANCE_UM)
            # An OASIS file ends with a record of 256 bytes whose first byte is 2.
            whole = content.startswith(_OASIS_START) and content[-256:-255] == b"\x02"
            if whole and gdstk.oas_validate(Path(path))[0] is not False:
                return gdstk.read_oas(Path(path), unit=1e-6, tolerance=_TOLERANCE_UM)
    except (OSError, RuntimeError):
        pass
    raise InputError("this is not a whole GDSII or OASIS file. Copy or export it again.")


def _centre_lines(cell: gdstk.Cell) -> dict[str, Floats]:
    pieces = defaultdict(list)
    for path in cell.get_paths():
        name = path.get_gds_property(_NAME_PROPERTY)
        if name is None:
            raise InputError(f"a path in {cell.name} has no name. Set its GDS property 1.")
        pieces[name.rstrip("\0")].append(np.round(path.spine(), GRID_DIGITS))
    lines = {}
    for name, own in pieces.items():
        line = np.concatenate(sorted(own, key=lambda piece: piece[0, 0]))
        lines[name] = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
        if (np.diff(lines[name][:, 0]) <= 0).any():
            raise InputError(f"waveguide {shown(name)} doubles back in {cell.name}. z must rise.")
    return lines


def _writing_data(cell: gdstk.Cell) -> tuple[dict[str, list[tuple[float, float]]], str]:
    stretches, title = defaultdict(list), ""
    for label in cell.labels:
        try:
            if label.texttype == _NAME:
                title = label.text.encode("ascii").decode("unicode_escape")
            elif label.texttype == _SPEED:
                speed, _, site = label.text.partition(" ")
                stretches[site].append((round(label.origin[0], GRID_DIGITS), float(speed)))
        except ValueError:
            raise InputError(f"the text {shown(label.text)} in {cell.name} is damaged.") from None
    return stretches, title


def _joined(site: str, top: Floats, side: Floats, stretches: Floats) -> Floats:
    if (top[[0, -1], 0] != side[[0, -1], 0]).any() or stretches[-1, 0] < top[-1, 0]:
        raise InputError(
            f"the views and speeds of waveguide {shown(site)} do not cover the same z."
        )
    # An editor may have dropped points that are in line in one view.
    z = np.union1d(np.union1d(top[:, 0], side[:, 0]), stretches[:, 0].clip(top[0, 0], top[-1, 0]))
    speeds = stretches[np.searchsorted(stretches[:, 0], z), 1]
    return np.array([z, np.interp(z, *top.T), np.interp(z, *side.T), speeds])
