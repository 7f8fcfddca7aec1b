"""Axes to draw on, and figures saved to files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from ..errors import InputError
from ..formats.atomic import FilePath, atomic_file
from .picture_formats import FORMATS, further_formats
from .text_cache import CachingRenderer

# A grid of matplotlib axes.
Panels = NDArray[Any]

FACET_VIEW = "seen facing the output: x right, y up"
DPI = 150
# A heading has this much room, and shrinks to fit: a letter is about 0.58 of the font's size wide.
_HEADING_INCHES, _HEADING_POINTS, _POINTS_PER_LETTER_AND_INCH = 0.27, 11, 72 / 0.58
# Without dates and random names, one figure always gives the same bytes.
_UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
# Journals refuse the Type 3 fonts that matplotlib embeds by default.
_VECTOR_STYLE: dict[Any, Any] = {"svg.hashsalt": "waveguide_designer", "pdf.fonttype": 42}


def plain(text: str, longest: int = 60) -> str:
    """A user's text for a label: short, on one line, and never read as mathematics."""
    return " ".join(text.split())[:longest].replace("$", r"\$")


def panels(axes: Panels | None, rows: int, columns: int, size: tuple[float, float]) -> Panels:
    """The given axes as a grid, or those of a new pyplot figure with panels of `size` inches."""
    if axes is None:
        import matplotlib.pyplot as plt

        return add_panels(plt.figure(layout="constrained"), rows, columns, size)
    if np.size(axes) != rows * columns:
        raise InputError(f"this plot needs {rows} × {columns} axes, but got {np.size(axes)}.")
    return np.reshape(axes, (rows, columns))


def axes_for(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    chosen: Axes = ax or panels(None, 1, 1, size)[0, 0]
    return chosen


def add_panels(figure: Figure, rows: int, columns: int, size: tuple[float, float]) -> Panels:
    """Size a figure for panels of `size` inches, and fill it with them."""
    figure.set_size_inches(columns * size[0], rows * size[1])
    return figure.subplots(rows, columns, squeeze=False)


def caption(figure: Any, text: str) -> None:
    """The one line under a figure that says what all of its panels have in common."""
    figure.supxlabel(text, fontsize="small")


class Margins(NamedTuple):
    """Inches around a grid of panels, and between its columns and rows."""

    left: float = 0.6
    right: float = 0.95
    bottom: float = 0.75
    top: float = 0.32
    across: float = 0.1
    down: float = 0.35


@contextmanager
def saved_figure(
    path: FilePath, metadata: dict[str, str] | None = None, *, arranged: bool = False
) -> Iterator[Figure]:
    """Yield a figure that is saved afterwards, as its suffix says. It needs no screen or pyplot.

    Matplotlib finds room for the labels, unless the caller has `arranged` the axes. That search
    takes longer than the drawing.
    """
    figure, path = Figure(dpi=DPI), Path(path)
    figure.set_layout_engine("none" if arranged else "constrained")
    yield figure
    own = suffix if (suffix := path.suffix[1:].lower()) in FORMATS else "png"
    for form, file in (
        {f: path.with_suffix(f".{f}") for f in further_formats()} | {own: path}
    ).items():
        with atomic_file(file) as partial, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            if form == "png" and not metadata:
                partial.write_bytes(_png(figure))
                continue
            with matplotlib.rc_context(_VECTOR_STYLE):
                figure.savefig(partial, format=form, dpi=DPI, metadata=_UNDATED.get(form, metadata))


def _png(figure: Figure) -> bytes:
    """The figure as the bytes of a PNG file."""
    width, height = FigureCanvasAgg(figure).get_width_height()
    renderer: Any = CachingRenderer(width, height, figure.dpi)  # type: ignore[no-untyped-call]
    figure.draw(renderer)
    pixels = np.asarray(Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB"))
    # Three times as quick as Pillow, whose encoder tries every filter on every row.
    return bytes(imagecodecs.png_encode(pixels, level=1, filter=imagecodecs.PNG.FILTER.NONE))


@contextmanager
def saved_panels(
    path: FilePath,
    rows: int,
    columns: int,
    size: tuple[float, float],
    margins: Margins | None = None,
    heading: str = "",
) -> Iterator[Panels]:
    """Yield a grid of axes that is saved afterwards.

    `size` is that of a panel in inches: with its labels, or without them if `margins` are given.
    A `heading` stands above all panels.
    """
    with saved_figure(path, arranged=margins is not None) as figure:
        if margins is None:
            if heading:
                figure.suptitle(heading)
            yield add_panels(figure, rows, columns, size)
            return
        if heading:
            margins = margins._replace(top=margins.top + _HEADING_INCHES)
        width = margins.left + columns * (size[0] + margins.across) - margins.across + margins.right
        height = margins.bottom + rows * (size[1] + margins.down) - margins.down + margins.top
        figure.set_size_inches(width, height)
        if heading:
            points = min(_HEADING_POINTS, _POINTS_PER_LETTER_AND_INCH * width / len(heading))
            figure.suptitle(heading, y=1 - 0.06 / height, fontsize=points)
        grid = {
            "left": margins.left / width,
            "right": 1 - margins.right / width,
            "bottom": margins.bottom / height,
            "top": 1 - margins.top / height,
            "wspace": margins.across / size[0],
            "hspace": margins.down / size[1],
        }
        yield figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid)


def set_title(ax: Axes, text: str) -> None:
    """Give axes a title of the usual size."""
    # A stated height spares matplotlib from measuring every label to find one.
    ax.set_title(text, fontsize="medium", y=1)


def label_outer(grid: Panels, x_label: str, y_label: str) -> None:
    """Scales along the left and bottom of a grid whose panels all have the same."""
    for (row, column), ax in np.ndenumerate(grid):
        for axis, label, outer in (
            (ax.xaxis, x_label, row == len(grid) - 1),
            (ax.yaxis, y_label, column == 0),
        ):
            axis.set_label_text(label if outer else "")
            axis.set_visible(outer)
