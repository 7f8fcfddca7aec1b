"""The standard pictures of a chip and its prediction, as files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..layout.layout import Layout
from ..layout.rules import Violation
from ..model.protocol import Protocol
from ..plotting import along_z, facet, light
from ..plotting.canvas import DPI, Margins, saved_figure, saved_panels
from ..plotting.paths import draw_flat_views, plot_layout
from ..plotting.protocols import plot_steps, step_grid
from ..plotting.thinning import MOST_LAUNCHES_SHOWN
from ..simulation.prediction import Prediction

_PANEL_INCHES, _SMALL_PANEL_INCHES = 3.3, 2.1


def _shown(prediction: Prediction) -> range:
    return range(min(len(prediction.launches), MOST_LAUNCHES_SHOWN))


def _each_direction(prediction: Prediction) -> Iterator[tuple[str, Prediction]]:
    """The light of each direction, with the ending of its files' names if there are both."""
    backward = np.array([each.is_backward for each in prediction.inputs])
    if backward.all() or not backward.any():
        yield ".png", prediction
        return
    yield ".png", prediction._of_launches(np.flatnonzero(~backward).tolist())
    yield "_backward.png", prediction._of_launches(np.flatnonzero(backward).tolist())


def save_facets(prediction: Prediction, folder: Path) -> None:
    for ending, run in _each_direction(prediction):
        _save_facets(run, folder / f"facet{ending}")


def _save_facets(prediction: Prediction, file: Path) -> None:
    launches, pixels = _shown(prediction), round(_PANEL_INCHES * DPI)
    x, y, images = facet.facet_images(prediction, launches, len(prediction.times) - 1, pixels)
    width, height = _PANEL_INCHES * np.array([len(x), len(y)]) / max(len(x), len(y))
    margins = Margins(left=0.75, right=1.05, down=0.2)
    size = max(width, 0.7 * _PANEL_INCHES), height
    with saved_panels(file, 2, len(launches), size, margins) as grid:
        facet.draw_facets(prediction, x, y, images, grid)


def save_periods(prediction: Prediction, folder: Path) -> None:
    for ending, run in _each_direction(prediction):
        _save_periods(run, folder / f"periods{ending}")


def _save_periods(prediction: Prediction, file: Path) -> None:
    """The period ends, or evenly spaced places along a chip of one period."""
    launches, times = _shown(prediction), light.period_ends(prediction)
    if len(times) == 2:
        times = light.thinned_times(np.arange(len(prediction.times)))
    sites = light.periods_map(prediction, launches, times)
    size, margins = sites.panel_inches(_SMALL_PANEL_INCHES), Margins(left=0.8, down=0.1)
    with saved_panels(file, len(launches), len(times), size, margins) as grid:
        light.draw_periods(prediction, launches, times, sites, grid)


def save_models(ideal: Prediction, other: Prediction, folder: Path) -> None:
    pair, launches = (ideal, other), _shown(ideal)
    maps = light.models_maps(pair, launches)
    size = maps[1].panel_inches(_PANEL_INCHES)
    with saved_panels(folder / "models.png", len(launches), 2, size, Margins()) as grid:
        light.draw_models(pair, launches, maps, grid)


def save_along_z(prediction: Prediction, folder: Path) -> None:
    launches, margins = _shown(prediction), Margins(left=0.95, bottom=0.55)
    with saved_panels(folder / "along_z.png", len(launches), 1, (5.6, 2.6), margins) as grid:
        along_z.draw_along_z(prediction, launches, list(grid.flat))


def save_steps(protocol: Protocol, folder: Path) -> None:
    margins = Margins(left=0.15, right=0.15, bottom=0.85, across=0.2, down=0.85)
    with saved_panels(folder / "steps.png", *step_grid(protocol), (3.0, 1.7), margins) as grid:
        plot_steps(protocol, grid)


def save_paths(layout: Layout, violations: Sequence[Violation], folder: Path) -> None:
    with saved_figure(folder / "paths.png", arranged=True) as figure:
        draw_flat_views(figure, layout, violations)
    with saved_figure(folder / "paths_3d.png", arranged=True) as figure:
        figure.set_size_inches(7.5, 4.6)
        plot_layout(layout, figure.add_axes((0, -0.06, 0.92, 1.2), projection="3d"), view="3d")
