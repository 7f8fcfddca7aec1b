"""The standard pictures of a chip and its prediction, as files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..layout.layout import Layout
from ..layout.rules import Violation
from ..model.protocol import Protocol
from ..plotting import along_z, facet, light
from ..plotting.canvas import DPI, Margins, plain, saved_figure, saved_panels
from ..plotting.paths import draw_flat_views, plot_layout
from ..plotting.protocols import plot_steps, step_grid
from ..plotting.site_maps import MANY_SITES
from ..plotting.thinning import MOST_LAUNCHES_SHOWN
from ..simulation.prediction import Prediction

_PANEL_INCHES, _SMALL_PANEL_INCHES = 3.3, 2.1


def _shown(prediction: Prediction) -> range:
    """The numbers of the launches that a picture has room for."""
    return range(min(len(prediction.launches), MOST_LAUNCHES_SHOWN))


def _heading(prediction: Prediction, name: str, launches: int = 0, *, maps: bool = True) -> str:
    """The array's name, and whatever the picture leaves out of so many `launches`."""
    launches, shown = launches or len(prediction.launches), len(_shown(prediction))
    parts = [plain(name, 100)]
    if shown < launches:
        parts.append(f"{shown} of {launches} launches")
    if maps and len(prediction.sites) > MANY_SITES:
        parts.append(f"the lit part of {len(prediction.sites):,} sites")
    return "; ".join(filter(None, parts))


def _each_direction(prediction: Prediction) -> Iterator[tuple[str, Prediction]]:
    """The light of each direction, with the ending of its files' names if there are both."""
    backward = np.array([each.is_backward for each in prediction.inputs])
    if backward.all() or not backward.any():
        yield ".png", prediction
        return
    yield ".png", prediction._of_launches(np.flatnonzero(~backward).tolist())
    yield "_backward.png", prediction._of_launches(np.flatnonzero(backward).tolist())


def save_facets(prediction: Prediction, folder: Path, name: str = "") -> None:
    """What a camera should see, on a linear and on a logarithmic scale."""
    for ending, run in _each_direction(prediction):
        launches, pixels = _shown(run), round(_PANEL_INCHES * DPI)
        x, y, images = facet.facet_images(run, launches, len(run.times) - 1, pixels)
        width, height = _PANEL_INCHES * np.array([len(x), len(y)]) / max(len(x), len(y))
        margins = Margins(left=0.75, right=1.05, down=0.2)
        size, file = (max(width, 0.7 * _PANEL_INCHES), height), folder / f"facet{ending}"
        with saved_panels(file, 2, len(launches), size, margins, _heading(run, name)) as grid:
            facet.draw_facets(run, x, y, images, grid)


def save_periods(prediction: Prediction, folder: Path, name: str = "", launches: int = 0) -> None:
    """The period ends, or evenly spaced places along a chip of one period."""
    for ending, run in _each_direction(prediction):
        rows, times = _shown(run), light.period_ends(run)
        if len(times) == 2:
            times = light.thinned_times(np.arange(len(run.times)))
        sites = light.periods_map(run, rows, times)
        size, margins = sites.panel_inches(_SMALL_PANEL_INCHES), Margins(left=0.8, down=0.1)
        file, heading = folder / f"periods{ending}", _heading(run, name, launches)
        with saved_panels(file, len(rows), len(times), size, margins, heading) as grid:
            light.draw_periods(run, rows, times, sites, grid)


def save_models(ideal: Prediction, other: Prediction, folder: Path, name: str = "") -> None:
    """The outputs of the ideal model and another, side by side."""
    pair, launches = (ideal, other), _shown(ideal)
    maps = light.models_maps(pair, launches)
    size, heading = maps[1].panel_inches(_PANEL_INCHES), _heading(other, name)
    with saved_panels(folder / "models.png", len(launches), 2, size, Margins(), heading) as grid:
        light.draw_models(pair, launches, maps, grid)


def save_along_z(prediction: Prediction, folder: Path, name: str = "", launches: int = 0) -> None:
    """The light in each site against z."""
    heading = _heading(prediction, name, launches, maps=False)
    rows, margins = _shown(prediction), Margins(left=0.95, bottom=0.55)
    with saved_panels(folder / "along_z.png", len(rows), 1, (5.6, 2.6), margins, heading) as grid:
        along_z.draw_along_z(prediction, rows, list(grid.flat))


def save_steps(protocol: Protocol, folder: Path) -> None:
    """The couplings and potentials of each step of a protocol."""
    margins = Margins(left=0.15, right=0.15, bottom=0.85, across=0.2, down=0.85)
    with saved_panels(folder / "steps.png", *step_grid(protocol), (3.0, 1.7), margins) as grid:
        plot_steps(protocol, grid)


def save_paths(
    layout: Layout,
    violations: Sequence[Violation],
    folder: Path,
    differences: Mapping[str, str] | None = None,
) -> None:
    """The waveguides from above and from the side, and in perspective."""
    with saved_figure(folder / "paths.png", arranged=True) as figure:
        draw_flat_views(figure, layout, violations, differences)
    with saved_figure(folder / "paths_3d.png", arranged=True) as figure:
        figure.set_size_inches(7.5, 4.6)
        plot_layout(layout, figure.add_axes((0, -0.06, 0.92, 1.2), projection="3d"), view="3d")
