"""Predicted light as maps of the sites: one state, the period ends, or two models.

A `draw_` function fills a grid with several launches. Its panels share one colour scale and one
caption, so that they can be compared. The `plot_` functions are the public ones, for one launch.
`plot_intensity` and `plot_along_z` were released from this module, so it still offers them.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Ints
from ..errors import expect
from ..model.lattice import Lattice
from ..simulation.prediction import Prediction, similarity
from .along_z import plot_along_z as plot_along_z
from .canvas import FACET_VIEW, Panels, axes_for, caption, label_outer, panels, set_title
from .coercion import takes
from .facet import plot_intensity as plot_intensity
from .labels import SHARE_LABEL, label_single, launch_label, launched_sites, place_label, time_index
from .protocols import plot_array
from .site_maps import SiteMap, ending_inside

MOST_PERIODS_SHOWN = 5


@takes(Prediction, Lattice)
def plot_sites(
    prediction: Prediction | Lattice,
    ax: Axes | None = None,
    *,
    launch: int | str = 0,
    time: int = -1,
    top: float | None = None,
) -> Axes:
    """A map of the site intensities, with each sublattice in its own colour.

    Parameters
    ----------
    prediction : Prediction
        Of any model.
    ax : matplotlib Axes, optional
        Where to draw. Without it a new figure is made.
    launch : int or str
        Which launch, by number or site.
    time : int
        A place in `prediction.times`. −1 is the output.
    top : float, optional
        The share of the launched power that ends the colour scale. By default the highest.

    Returns
    -------
    matplotlib Axes
    """
    if isinstance(prediction, Lattice):
        return plot_array(prediction, ax)
    launch, time = prediction.launch_index(launch), time_index(prediction, time)
    ax, values = axes_for(ax), prediction.intensity[launch, time]
    sites = SiteMap(prediction.geometry, values[None], top=top)
    sites.draw(ax, values)
    sites.mark(ax, launched_sites(prediction, launch))
    sites.add_bar(ax, SHARE_LABEL)
    label_single(ax, prediction, launch, time, "pitches")
    return ax


def period_ends(prediction: Prediction) -> list[int]:
    """Indices of the recorded period ends, thinned to what one row of panels can show."""
    return thinned_times(np.flatnonzero(prediction.times % 1 == 0))


def thinned_times(times: Ints) -> list[int]:
    places = np.unique(np.linspace(0, len(times) - 1, MOST_PERIODS_SHOWN).round().astype(int))
    return [int(time) for time in times[places]]


def periods_map(prediction: Prediction, launches: Sequence[int], times: Sequence[int]) -> SiteMap:
    patterns = prediction.intensity[np.ix_(launches, times)]
    return SiteMap(prediction.geometry, patterns.reshape(-1, len(prediction.geometry)), root=True)


def draw_periods(
    prediction: Prediction,
    launches: Sequence[int],
    times: Sequence[int],
    sites: SiteMap,
    grid: Panels,
) -> None:
    """A row for each launch, and a column for each time."""
    for (row, column), ax in np.ndenumerate(grid):
        sites.draw(ax, prediction.intensity[launches[row], times[column]])
        if row == 0:
            set_title(ax, place_label(prediction, times[column], launches[0]))
    label_outer(grid, "x (pitches)", "y (pitches)")
    for launch, ax in zip(launches, grid[:, 0], strict=True):
        # The direction goes into the caption, since a row has no room for it.
        ax.set_ylabel(f"{launch_label(prediction, launch).removeprefix('backward ')}\ny (pitches)")
    sites.add_bar(grid[0, -1], SHARE_LABEL if len(grid) > 1 else "share", len(grid))
    way = "backward light, " if prediction.inputs[launches[0]].is_backward else ""
    text = f"{way}{prediction.model} model, square-root colour scale, {FACET_VIEW}"
    caption(grid[0, 0].figure, text)


@takes(Prediction)
def plot_periods(
    prediction: Prediction, axes: Panels | None = None, *, launch: int | str = 0
) -> Panels:
    """A row of site maps on one colour scale: the input and the period ends, five at most.

    Parameters
    ----------
    prediction : Prediction
        Of any model.
    axes : array of matplotlib Axes, optional
        One for each map. Without them a new figure is made.
    launch : int or str
        Which launch, by number or site.

    Returns
    -------
    array of matplotlib Axes
    """
    launches, times = [prediction.launch_index(launch)], period_ends(prediction)
    grid = panels(axes, 1, len(times), (3.6, 3.2))
    draw_periods(prediction, launches, times, periods_map(prediction, launches, times), grid)
    return np.asarray(grid[0])


def models_maps(pair: Sequence[Prediction], launches: Sequence[int | str]) -> list[SiteMap]:
    outputs = [each.intensity[[*map(each.launch_index, launches)], -1] for each in pair]
    top = max(float(patterns.max()) for patterns in outputs)
    if pair[0].sites == pair[1].sites:
        outputs = [np.vstack(outputs)] * 2
    return [SiteMap(each.geometry, own, top=top) for each, own in zip(pair, outputs, strict=True)]


def draw_models(
    pair: Sequence[Prediction], launches: Sequence[int | str], maps: list[SiteMap], grid: Panels
) -> None:
    """A row for each launch, with the outputs of two models and their similarity."""
    buried = {site for each in pair for site in ending_inside(each.geometry)}
    where = " at the ports" if buried else " model"
    for launch, row in zip(launches, grid, strict=True):
        for prediction, sites, ax in zip(pair, maps, row, strict=True):
            sites.draw(ax, prediction.intensity[prediction.launch_index(launch), -1])
            sites.mark(ax, launched_sites(prediction, prediction.launch_index(launch)))
        outputs = [each.output(launch) for each in pair]
        alike = similarity(*({s: v for s, v in o.items() if s not in buried} for o in outputs))
        set_title(
            row[0], f"{pair[0].model} model, {launch_label(pair[0], pair[0].launch_index(launch))}"
        )
        set_title(row[1], f"{pair[1].model}{where}, similarity {alike:.5f}")
    label_outer(grid, "x (pitches)", "y (pitches)")
    maps[1].add_bar(grid[0, -1], SHARE_LABEL if len(grid) > 1 else "share", len(grid))
    exits = dict.fromkeys(place_label(pair[1], -1, pair[1].launch_index(n)) for n in launches)
    caption(grid[0, 0].figure, f"the output at {' or '.join(exits)}, launch ringed, {FACET_VIEW}")


@takes(Prediction)
def plot_models(
    first: Prediction, second: Prediction, axes: Panels | None = None, *, launch: int | str = 0
) -> Panels:
    """The outputs of two models side by side, on one colour scale, with their similarity.

    Parameters
    ----------
    first, second : Prediction
        For the same sites.
    axes : array of two matplotlib Axes, optional
        Without them a new figure is made.
    launch : int or str
        Which launch, by number or site.

    Returns
    -------
    array of matplotlib Axes
    """
    expect(second, Prediction, "simulate_layout(layout, process, launch)")
    grid, pair = panels(axes, 1, 2, (4.8, 3.6)), (first, second)
    draw_models(pair, [launch], models_maps(pair, [launch]), grid)
    return np.asarray(grid[0])
