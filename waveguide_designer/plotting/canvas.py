"""Axes to draw on, figures saved to files, and the colours that all plots share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..errors import InputError
from ..formats.atomic import FilePath, atomic_file
from ..model.lattice import parse_site

# A grid of matplotlib axes.
Panels = NDArray[Any]

RED, BLUE, GREY, ACCENT = "#c8322b", "#2262b0", "#9a9a9a", "#e08a00"
FACET_VIEW = "seen facing the output: x right, y up"
DPI = 150


def site_colour(site: str) -> str:
    """Red for A and C, blue for B and D, grey for any other waveguide."""
    parsed = parse_site(site.rpartition(".")[2])
    return GREY if parsed is None else (RED, BLUE)[parsed[0] % 2]


def plain(text: str) -> str:
    """A user's text for a label: short, on one line, and never read as mathematics."""
    return " ".join(text.split())[:60].replace("$", r"\$")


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
    figure.set_size_inches(columns * size[0], rows * size[1])
    return figure.subplots(rows, columns, squeeze=False)


@contextmanager
def saved_figure(path: FilePath, metadata: dict[str, str] | None = None) -> Iterator[Figure]:
    """Yield a figure that is saved as PNG afterwards. It needs no screen and no pyplot."""
    figure = Figure(layout="constrained")
    yield figure
    with atomic_file(path) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            partial, format="png", dpi=DPI, metadata=metadata, pil_kwargs={"compress_level": 3}
        )


@contextmanager
def saved_panels(
    path: FilePath, rows: int, columns: int, size: tuple[float, float]
) -> Iterator[Panels]:
    """Yield a grid of axes, each of `size` inches, that is saved afterwards."""
    with saved_figure(path) as figure:
        yield add_panels(figure, rows, columns, size)
