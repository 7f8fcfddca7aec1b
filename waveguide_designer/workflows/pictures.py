"""The standard pictures of a chip and its prediction, as files."""

from collections.abc import Sequence
from pathlib import Path

from ..chip.layout import Layout
from ..chip.rules import Violation
from ..model.protocol import Protocol
from ..plotting.canvas import saved_figure, saved_panels
from ..plotting.light import period_ends, plot_along_z, plot_intensity, plot_models, plot_periods
from ..plotting.paths import draw_flat_views, plot_layout
from ..plotting.protocols import plot_steps, step_grid
from ..simulation.prediction import Prediction

MOST_LAUNCHES_SHOWN = 4
_SAMPLES_ALONG_Z = 180


def samples_for_pictures(periods: int) -> int:
    """Samples per period that make a smooth picture along z."""
    return max(_SAMPLES_ALONG_Z // periods, 1)


def _shown(prediction: Prediction) -> int:
    return min(len(prediction.launches), MOST_LAUNCHES_SHOWN)


def save_facets(prediction: Prediction, folder: Path) -> None:
    with saved_panels(folder / "facet.png", _shown(prediction), 2, (6.2, 4)) as grid:
        for launch, row in enumerate(grid):
            for ax, scale in zip(row, ("linear", "log"), strict=True):
                plot_intensity(prediction, ax, launch=launch, scale=scale)


def save_periods(prediction: Prediction, folder: Path) -> None:
    with saved_panels(
        folder / "periods.png", _shown(prediction), len(period_ends(prediction)), (4.8, 3.2)
    ) as grid:
        for launch, row in enumerate(grid):
            plot_periods(prediction, row, launch=launch)


def save_models(ideal: Prediction, other: Prediction, folder: Path) -> None:
    with saved_panels(folder / "models.png", _shown(ideal), 2, (5.4, 3.8)) as grid:
        for launch, row in enumerate(grid):
            plot_models(ideal, other, row, launch=launch)


def save_along_z(prediction: Prediction, folder: Path) -> None:
    with saved_panels(folder / "along_z.png", _shown(prediction), 1, (9, 4.2)) as grid:
        for launch, ax in enumerate(grid.flat):
            plot_along_z(prediction, ax, launch=launch)


def save_steps(protocol: Protocol, folder: Path) -> None:
    with saved_panels(folder / "steps.png", *step_grid(protocol), (3.6, 2.8)) as grid:
        plot_steps(protocol, grid)


def save_paths(layout: Layout, violations: Sequence[Violation], folder: Path) -> None:
    with saved_figure(folder / "paths.png") as figure:
        draw_flat_views(figure, layout, violations)
    with saved_figure(folder / "paths_3d.png") as figure:
        figure.set_size_inches(9, 6.5)
        plot_layout(layout, figure.add_subplot(projection="3d"), view="3d")
