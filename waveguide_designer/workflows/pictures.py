"""The standard pictures of a prediction, as files."""

from pathlib import Path

from ..plotting.canvas import saved_panels
from ..plotting.light import period_ends, plot_along_z, plot_intensity, plot_models, plot_periods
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
