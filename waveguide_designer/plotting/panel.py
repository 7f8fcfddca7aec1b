"""Measured and predicted facets side by side, with one scale, one colour map and one spot shape."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.arrays import Floats
from .canvas import plain

# More frames than this would not be legible on a page.
MOST_FRAMES_SHOWN = 16
_COLOUR_MAP = "hot"
# The width of a journal's page, the tallest facet, and the room for text and between facets.
_PAGE_INCHES, _TALLEST_INCHES = 7.0, 2.2
_TITLE_INCHES, _HEADER_INCHES, _FOOT_INCHES = 0.2, 0.2, 0.62
_BETWEEN_FACETS_INCHES, _BETWEEN_FRAMES_INCHES, _EDGE_INCHES = 0.03, 0.14, 0.05
_FONT_POINTS = 7
_DPI = 300


class FacetRow(NamedTuple):
    """The images [y, x] of one frame: the measured one first, then each prediction of it."""

    title: str
    size_um: tuple[float, float]
    images: Sequence[Floats]


def draw_panel(figure: Figure, rows: Sequence[FacetRow], headers: Sequence[str], note: str) -> None:
    """Fill a figure that is not laid out automatically. `headers` name the images of a frame."""
    size_um = np.max([row.size_um for row in rows], axis=0)
    is_flat = size_um[0] > 2.5 * size_um[1]
    across = 1 if is_flat or len(rows) == 1 or (len(headers) > 2 and len(rows) < 5) else 2
    down = -(-len(rows) // across)
    frame_width = (_PAGE_INCHES - 2 * _EDGE_INCHES + _BETWEEN_FRAMES_INCHES) / across
    step = (frame_width - _BETWEEN_FRAMES_INCHES + _BETWEEN_FACETS_INCHES) / len(headers)
    width = step - _BETWEEN_FACETS_INCHES
    height = min(width * size_um[1] / size_um[0], _TALLEST_INCHES)
    view_um = np.array([width, height]) * (size_um / [width, height]).max()
    page = np.array([_PAGE_INCHES, _HEADER_INCHES + down * (height + _TITLE_INCHES) + _FOOT_INCHES])
    figure.set_size_inches(*page)
    figure.set_dpi(_DPI)

    def write(x: float, y: float, text: str, **style: str) -> None:
        figure.text(x / page[0], y / page[1], text, style | {"fontsize": _FONT_POINTS})

    for number, row in enumerate(rows):
        line, column = divmod(number, across)
        left = _EDGE_INCHES + column * frame_width
        bottom = _FOOT_INCHES + (down - 1 - line) * (height + _TITLE_INCHES)
        write(left, bottom + height + 0.04, f"({chr(ord('a') + number)}) {row.title}")
        peak = max(max(float(image.max()) for image in row.images), 1e-300)
        for place, (image, header) in enumerate(zip(row.images, headers, strict=True)):
            box = np.array([left + place * step, bottom, width, height]) / np.tile(page, 2)
            ax = figure.add_axes(tuple(box))
            _draw_facet(ax, image / peak, row.size_um, view_um)
            if line == 0:
                middle = left + place * step + width / 2
                write(middle, page[1] - 0.15, plain(header), ha="center", fontweight="bold")
            if number == place == 0:
                _draw_scale(ax, view_um)
    bar = figure.add_axes(tuple(np.array([0.15, 0.42, 1.6, 0.09]) / np.tile(page, 2)))
    bar.imshow(np.linspace(0, 1, 256)[None], cmap=_COLOUR_MAP, extent=(0, 1, 0, 1), aspect="auto")
    bar.set(yticks=[], xticks=[0, 0.5, 1])
    bar.tick_params(labelsize=_FONT_POINTS, length=2, pad=1)
    bar.set_xlabel("intensity / peak of the frame", fontsize=_FONT_POINTS, labelpad=1)
    write(2.0, 0.52, note, va="top")


def _draw_facet(ax: Axes, image: Floats, size_um: tuple[float, float], view_um: Floats) -> None:
    (x, y), shades = np.array(size_um) / 2, colormaps[_COLOUR_MAP]
    ax.imshow(
        shades(image, bytes=True), origin="lower", extent=(-x, x, -y, y), interpolation="nearest"
    )
    x, y = view_um / 2
    ax.set(xlim=(-x, x), ylim=(-y, y), facecolor=shades(0.0))
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)


def _draw_scale(ax: Axes, view_um: Floats) -> None:
    """A bar of 1, 2 or 5 times a power of ten, up to a quarter of the facet's width."""
    decade = 10 ** np.floor(np.log10(view_um[0] / 4))
    length_um = max(n * decade for n in (1, 2, 5) if n * decade <= view_um[0] / 4)
    inches_per_um = ax.get_position().width * _PAGE_INCHES / view_um[0]
    left, bottom = -view_um / 2 + 0.05 / inches_per_um
    ax.plot([left, left + length_um], [bottom] * 2, color="white", lw=1.5, solid_capstyle="butt")
    ax.annotate(
        f"{length_um:g} µm",
        (left + length_um, bottom),
        xytext=(2, 0),
        textcoords="offset points",
        color="white",
        va="center",
        fontsize=_FONT_POINTS - 1,
    )
