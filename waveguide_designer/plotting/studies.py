"""Pictures of tolerance studies and sweeps."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import one_of
from ..experiment.sweep import Sweep
from ..experiment.tolerance import ToleranceStudy
from .canvas import BLUE, GREY, Panels, axes_for, panels, plain, site_colour
from .light import colour_bar

_MOST_TICKS = 9


def plot_tolerance(study: ToleranceStudy, axes: Panels | None = None) -> Panels:
    """The distributions of similarity and edge transport, and what each error costs."""
    grid = panels(axes, 2, 2, (4.8, 3.3))
    metrics = {
        "similarity": study.similarity,
        "share of light on the edge": study.edge_share,
        "way along the edge (cells, counterclockwise)": study.displacement_cells,
    }
    for ax, (label, values) in zip(grid.flat, metrics.items(), strict=False):
        bins = np.linspace(values.min() - 1e-3, values.max() + 1e-3, min(8 + len(values) // 15, 51))
        for launch, own in zip(study.launches[:8], values.T, strict=False):
            ax.hist(
                own,
                bins,
                histtype="stepfilled",
                alpha=0.5,
                color=site_colour(launch),
                label=plain(launch),
            )
        ax.set(xlabel=label, ylabel="chips")
    first = grid[0, 0]
    first.axvline(study.threshold, color="black", linestyle=":", label="threshold")
    first.set_title(
        f"yield {study.yield_fraction:.1%} of {len(study.similarity)} chips", fontsize="medium"
    )
    first.legend(fontsize="small")
    names = [f"{name}\n{getattr(study.disorder, name):g}" for name in study.similarity_lost]
    grid[1, 1].barh(names, list(study.similarity_lost.values()), color=BLUE)
    grid[1, 1].set_xlabel("mean similarity lost to each error alone")
    return grid


def plot_sweep(sweep: Sweep, result: str, ax: Axes | None = None) -> Axes:
    """One result of a sweep, as a curve or a map. Points without a value stay empty."""
    result, ax = one_of("result", result, sweep.results), axes_for(ax)
    values, places = sweep.results[result], []
    for (name, settings), axis in zip(sweep.settings.items(), (ax.xaxis, ax.yaxis), strict=False):
        axis.set_label_text(plain(name))
        numeric = all(isinstance(value, int | float) for value in settings)
        if numeric and (np.diff(settings) > 0).all():
            places.append(np.array(settings, dtype=float))
        else:
            places.append(np.arange(len(settings)))
            ticks = range(0, len(settings), len(settings) // _MOST_TICKS + 1)
            axis.set_ticks(ticks, [plain(str(settings[tick])) for tick in ticks])
    whole = result.startswith("W")
    if len(places) == 1:
        ax.plot(places[0], values, "o" if whole else "o-", color=BLUE, markersize=4)
        ax.set_ylabel(result)
        if whole:
            ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return ax
    # Invariants share one scale of whole numbers, so that a colour means the same in each map.
    largest = max(2, int(np.nan_to_num(abs(values)).max())) if whole else 0
    steps = {
        "cmap": colormaps["coolwarm"].resampled(2 * largest + 1),
        "clim": (-largest - 0.5, largest + 0.5),
    }
    mesh = ax.pcolormesh(places[0], places[1], values.T, shading="nearest")
    mesh.set(**steps if whole else {})
    bar = colour_bar(ax, mesh, result)
    if whole:
        bar.set_yticks(range(-largest, largest + 1))
    ax.patch.set(hatch="xx", edgecolor=GREY)
    ax.set_title("hatched: undefined" if np.isnan(values).any() else "", fontsize="small")
    return ax
