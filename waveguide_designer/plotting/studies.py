"""Pictures of tolerance studies and sweeps."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..base.arrays import Floats
from ..errors import InputError, one_of
from ..studies.optimize.optimizing import Optimization
from ..studies.process_errors import UNEVEN
from ..studies.sweep import Sweep
from ..studies.tolerance import ToleranceStudy, error_words
from .canvas import Panels, axes_for, caption, panels, plain
from .coercion import takes
from .colours import ACCENT, BLUE, GREY, RED

_MOST_TICKS, _MOST_SITES_NAMED = 9, 20
_CAPTION_LETTERS = 130
_LAUNCH_COLOURS = (RED, BLUE, ACCENT, GREY, "green", "purple", "brown", "cyan")


def _size(study: ToleranceStudy, error: str) -> str:
    """An error's standard deviation, with its unit."""
    size = getattr(study.disorder, error)
    if error in UNEVEN:
        return UNEVEN[error].amount(size)
    if error == "coupling_drift":
        return f"{100 * size:g} %"
    return f"{size:g} µm" if error == "position_um" else f"{size:g}/mm"


@takes(ToleranceStudy)
def plot_tolerance(study: ToleranceStudy, axes: Panels | None = None) -> Panels:
    """Plot the distributions of similarity and edge transport, and what each error costs.

    Parameters
    ----------
    study : ToleranceStudy
    axes : array of Axes, optional
        2 × 2. By default a new figure.

    Returns
    -------
    array of Axes
    """
    grid = panels(axes, 2, 2, (4.8, 3.3))
    metrics = {
        "similarity": study.similarity,
        "share of light on the edge": study.edge_share,
        "distance along the edge (cells, counterclockwise)": study.displacement_cells,
    }
    for ax, (label, values) in zip(grid.flat, metrics.items(), strict=False):
        if np.isnan(values).all():
            # Paths that are no lattice have no edge.
            ax.set_axis_off()
            continue
        bins = np.linspace(values.min() - 1e-3, values.max() + 1e-3, min(8 + len(values) // 15, 51))
        for launch, own, colour in zip(study.launches, values.T, _LAUNCH_COLOURS, strict=False):
            ax.hist(
                own,
                bins,
                histtype="stepfilled",
                alpha=0.5,
                color=colour,
                label=plain(launch),
            )
        ax.set(xlabel=label, ylabel="chips")
    first = grid[0, 0]
    first.axvline(study.threshold, color="black", linestyle=":", label="threshold")
    title = f"yield {study.yield_fraction:.1%} of {len(study.similarity)} chips"
    bracket = f", {study.bracket_yield:.1%} with the bracket" if study.copies else ""
    first.set_title(title + bracket, fontsize="medium")
    shown = min(len(study.launches), len(_LAUNCH_COLOURS))
    launches = f", {shown} of {len(study.launches)} launches" if study.launches[shown:] else ""
    caption(first.figure, fill(f"Layout model{launches}, {study.scope}.", _CAPTION_LETTERS))
    first.legend(fontsize="small")
    names = [
        f"{fill(error_words(name), 20)}\n{_size(study, name)}" for name in study.similarity_lost
    ]
    grid[1, 1].barh(names, list(study.similarity_lost.values()), color=BLUE)
    grid[1, 1].set_xlabel("mean similarity lost to each error alone")
    for ax in grid.flat:
        ax.locator_params(axis="x", nbins=5)
    return grid


@takes(Optimization)
def plot_optimization(result: Optimization, axes: Panels | None = None) -> Panels:
    """Plot similarity and transmission against length, with the periods that would fit.

    Parameters
    ----------
    result : Optimization
    axes : array of Axes, optional
        1 × 2. By default a new figure.

    Returns
    -------
    array of Axes
    """
    grid = panels(axes, 1, 2, (5.4, 4.2))
    lengths_mm = [each.length_mm for each in result.trade_off]
    for side, (ax, figure) in enumerate(
        zip(grid.flat, ("similarity", "transmission"), strict=True)
    ):
        tried = [(each.length_mm, getattr(each, figure)) for each in result.tried]
        ax.plot(*np.transpose(tried), ".", color=GREY, label="other settings")
        curves = [(figure, "-", "chosen setting, layout model")]
        if figure == "similarity":
            curves.append(("similarity_with_errors", "--", "with errors of writing"))
        for name, style, label in curves:
            values = [getattr(each, name) for each in result.trade_off]
            ax.plot(lengths_mm, values, f"o{style}", color=BLUE, markersize=4, label=label)
        for label, each, marker, colour in (
            ("before", result.before, "s", RED),
            ("after", result.after, "*", ACCENT),
        ):
            if not isinstance(each, str):
                label += ", wave optics" if each.wave else ", layout model"
                ax.plot(
                    each.length_mm,
                    each.expected[side],
                    marker,
                    color=colour,
                    markersize=7 if marker == "s" else 13,
                    label=label,
                )
        ax.axvline(result.room_mm, color="black", linestyle=":", label="end of the glass")
        ax.set(xlabel="length (mm)", ylabel=figure)
        if result.design.protocol:
            _mark_periods(ax, result)
    grid[0, 0].legend(fontsize="small")
    return grid


def _mark_periods(ax: Axes, result: Optimization) -> None:
    """At the top: up to each tick, that many periods fit into the glass."""
    low_mm, high_mm = ax.get_xlim()
    whole_mm = result.room_mm * result.after.design.periods
    counts = np.arange(int(whole_mm / high_mm) + 1, int(whole_mm / max(low_mm, high_mm / 20)) + 1)
    counts = counts[:: len(counts) // _MOST_TICKS + 1]
    top = ax.secondary_xaxis("top")
    top.set_ticks(whole_mm / counts, map(str, counts))
    top.set_xlabel(f"periods that fit into {result.room_mm:g} mm")


def _setting_axis(axis: Axis, name: str, settings: Sequence[object]) -> Floats:
    """Label an axis for a setting, and return where each of its values lies."""
    axis.set_label_text(plain(name))
    if all(isinstance(value, int | float) for value in settings):
        numbers = np.array(settings, dtype=float)
        if (np.diff(numbers) > 0).all():
            axis.set_major_formatter(
                formatter := ScalarFormatter(useOffset=False, useMathText=True)
            )
            formatter.set_powerlimits((-3, 4))
            return numbers
    ticks = range(0, len(settings), len(settings) // _MOST_TICKS + 1)
    axis.set_ticks(ticks, [plain(str(settings[tick])) for tick in ticks])
    return np.arange(len(settings), dtype=float)


def draw_outputs(sweep: Sweep, launch: str, ax: Axes) -> None:
    """The light of one launch in every site, against the sweep's one setting."""
    ((name, settings),), sites = sweep.settings.items(), list(sweep.outputs[launch])
    shares = [sweep.results[result] for result in sweep.outputs[launch].values()]
    places, rows = _setting_axis(ax.xaxis, name, settings), np.arange(len(sites))
    mesh = ax.pcolormesh(places, rows, np.array(shares), shading="nearest", cmap="inferno", vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label="share of the launched power")
    named = rows[:: len(sites) // _MOST_SITES_NAMED + 1]
    ax.set_yticks(named, [plain(sites[row]) for row in named], size="x-small")
    ax.set_title(f"output from {plain(launch)}, all {len(sites)} sites", fontsize="medium")


@takes(Sweep)
def plot_sweep(sweep: Sweep, result: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot one result of a sweep, as a curve or a map. Points without a value stay empty.

    Parameters
    ----------
    sweep : Sweep
    result : str, optional
        A key of `sweep.results`. By default the first.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if not sweep.results:
        raise InputError("no point of the sweep has a result. Its `notes` say why.")
    result = one_of("result", result or next(iter(sweep.results)), sweep.results)
    ax = axes_for(ax)
    values = sweep.results[result]
    places = [
        _setting_axis(axis, name, settings)
        for (name, settings), axis in zip(
            sweep.settings.items(), (ax.xaxis, ax.yaxis), strict=False
        )
    ]
    # Winding numbers are whole numbers.
    whole = result.startswith("W")
    if len(places) == 1:
        ax.plot(places[0], values, "o" if whole else "o-", color=BLUE, markersize=4)
        ax.set_ylabel(plain(result))
        ax.ticklabel_format(axis="y", useOffset=False)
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
    bar = ax.inset_axes((1.02, 0, 0.025, 1))
    ax.figure.colorbar(mesh, cax=bar, label=plain(result))
    if whole:
        bar.set_yticks(range(-largest, largest + 1))
    ax.patch.set(hatch="xx", edgecolor=GREY)
    ax.set_title("hatched: undefined" if np.isnan(values).any() else "", fontsize="small")
    return ax
