"""A layout as cells of GDSII or OASIS. Neither knows a varying depth, so there are two views.

| cell                | layer, type | content                                                  |
| TOP_VIEW, SIDE_VIEW | row + 1, 0  | PATH centre lines (z, x) and (z, y)                      |
| TOP_VIEW, SIDE_VIEW | 0, 1 and 2  | thin boxes at the facets and at the period boundaries    |
| TOP_VIEW            | 0, 3        | outlines of labels and alignment marks                   |
| WRITING_DATA        | 0, 4        | text "speed name" where each stretch of one speed ends   |
| WRITING_DATA        | 0, 5        | the layout's name                                        |
| WRITING_DATA        | 0, 6        | for many stretches, a PATH (z, speed) and the last text  |
| WRITING_DATA        | 0, 7        | for a part of a chip, "depth µm" and "order share name"  |

A path's property 1 is its name. Property 2 counts the waveguides, since editors reorder them, and
property 3 the stretches, since editors lose texts.
"""

from collections.abc import Iterator

import gdstk
import numpy as np

from ..base.arrays import Floats
from ..errors import FabricationError, InputError, shown
from .paths import GRID_DIGITS, GRID_UM, SPEED_DIGITS, Paths

TOP, SIDE, DATA = CELLS = "TOP_VIEW", "SIDE_VIEW", "WRITING_DATA"
FACET, PERIOD_END, MARK, SPEED, TITLE, SPEED_CURVE, PLACE = range(1, 8)
NAME, NUMBER, STRETCHES = 1, 2, 3
# Enough to tell apart the places in the order of writing of the most waveguides that a chip has.
SHARE_DIGITS = 9
WIDTH_UM, BOX_MARGIN_UM = 2.0, 20.0
# One step of the grid is the last digit of a speed.
UM_PER_SPEED = 10.0 ** (SPEED_DIGITS - GRID_DIGITS)
LONGEST_UM = (2**31 - 1) * GRID_UM - 100
# A text costs ten times as much as a point of a curve, but people and simple scripts can read it.
_MOST_TEXTS_EACH, _MOST_TEXTS = 256, 200_000
# Strict readers take a record's length as a signed number, and 128 bytes of properties at most.
_MOST_POINTS = 4095
_LONGEST_NAME_BYTES, _LONGEST_NUMBERED_NAME_BYTES = 120, 110
_MOST_LAYERS = 32767


def library_of(layout: Paths) -> gdstk.Library:
    _refuse_unstorable(layout)
    library = gdstk.Library("CHIP")
    top, side, data = map(library.new_cell, CELLS)
    for cell, across in ((top, layout.points[1]), (side, layout.points[2])):
        low, high = across.min() - BOX_MARGIN_UM, across.max() + BOX_MARGIN_UM
        for number, z in enumerate(layout.period_bounds_um):
            kind = FACET if number in (0, layout.periods) else PERIOD_END
            cell.add(gdstk.rectangle((z - WIDTH_UM / 2, low), (z + WIDTH_UM / 2, high), 0, kind))
    top.add(*(gdstk.Polygon(outline.tolist(), 0, MARK) for outline in layout.marks))
    most_texts = min(_MOST_TEXTS_EACH, max(_MOST_TEXTS // len(layout), 2))
    layers = (layout.rows + 1).tolist()
    for number, (site, path) in enumerate(layout.paths()):
        z, x, y = np.round(path[:3], GRID_DIGITS)
        if (z[1:] <= z[:-1]).any():
            raise FabricationError(
                f"waveguide {shown(site)} has points under 1 nm apart. Thin them."
            )
        speeds = path.speed_mm_per_s.round(SPEED_DIGITS)
        ends = np.flatnonzero(np.append(speeds[1:] != speeds[:-1], True))
        top.add(*_lines(z, x, layers[number], 0, site, {NUMBER: number + 1}))
        side.add(*_lines(z, y, layers[number], 0, site, {STRETCHES: len(ends)}))
        kind = SPEED
        if len(ends) > most_texts and speeds.max() * UM_PER_SPEED < LONGEST_UM:
            data.add(*_lines(z[ends], speeds[ends] * UM_PER_SPEED, 0, SPEED_CURVE, site, {}))
            ends, kind = ends[-1:], SPEED_CURVE
        for end in ends:
            text = f"{speeds[end]:.{SPEED_DIGITS}f} {as_ascii(site)}"
            data.add(gdstk.Label(text, (z[end], x[end]), texttype=kind))
    if layout.place_in_order is not None:
        # The laser's drift and the depth act on a part as they did in the whole chip.
        shares = zip(layout.place_in_order.tolist(), map(as_ascii, layout.sites), strict=True)
        texts = [f"depth {layout.depth_um:.{GRID_DIGITS}f}"]
        texts += [f"order {share:.{SHARE_DIGITS}f} {site}" for share, site in shares]
        data.add(*(gdstk.Label(text, (0, 0), texttype=PLACE) for text in texts))
    if layout.name:
        data.add(gdstk.Label(as_ascii(layout.name[:50]), (0, 0), texttype=TITLE))
    return library


def _lines(
    z: Floats, across: Floats, layer: int, datatype: int, site: str, counts: dict[int, int]
) -> Iterator[gdstk.FlexPath]:
    has_room = len(site.encode()) <= _LONGEST_NUMBERED_NAME_BYTES
    # gdstk takes a list of complex numbers several times as fast as an array.
    points = (z + 1j * across).tolist()
    for start in range(0, len(points) - 1, _MOST_POINTS - 1):
        line = gdstk.FlexPath(
            points[start : start + _MOST_POINTS],
            WIDTH_UM,
            tolerance=GRID_UM / 100,
            simple_path=True,
            layer=layer,
            datatype=datatype,
        )
        for key, value in reversed([(NAME, site), *(counts.items() if has_room else ())]):
            # `set_gds_property` would end the text with a zero byte.
            line.set_property("S_GDS_PROPERTY", [key, str(value).encode()])
        yield line


def as_ascii(text: str) -> str:
    """Text records hold printable ASCII only."""
    return text.encode("unicode_escape").decode("ascii")


def refuse_too_long(largest_um: float) -> None:
    if largest_um > LONGEST_UM:
        raise FabricationError(
            f"the layout reaches {largest_um / 1000:.0f} mm, but GDSII ends at "
            f"{LONGEST_UM / 1000:.0f} mm on a 1 nm grid. Make the chip shorter."
        )


def _refuse_unstorable(layout: Paths) -> None:
    extents = [layout.points[:3].max(), -layout.points[:3].min()]
    refuse_too_long(max(*extents, *(abs(mark).max() for mark in layout.marks)))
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
