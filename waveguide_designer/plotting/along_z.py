"""The predicted light along the chip, with a trace for each site."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order

from ..base.arrays import Floats, Ints
from ..model.lattice import pairs_of
from ..simulation.prediction import Prediction
from ..simulation.sites import lattice_of
from .canvas import axes_for, plain, set_title
from .coercion import takes
from .colours import SITE_COLOURS, colour_numbers
from .labels import SHARE_LABEL, launch_label
from .site_maps import FAINTEST, round_ticks, scale_bar

# Sites lie in a row if they spread across it by less than this share of their spread along it.
_THIN = 0.05
_MOST_TRACES, _MOST_TRACES_OF_A_CHAIN, _MOST_NAMES = 24, 400, 24


def _chain_order(prediction: Prediction) -> Ints | None:
    """The sites from end to end, if their cell, their bonds or their places make a chain."""
    lattice, places = lattice_of(prediction.geometry), prediction.positions
    if lattice and lattice.cell.dimension == 1:
        return np.argsort(places @ lattice.cell.vectors[0], kind="stable")
    if lattice and not lattice.cell.dimension and lattice.sites == prediction.sites:
        ends = pairs_of(lattice, np.arange(len(lattice.cell.bonds)))[:2]
        bonds = np.bincount(np.concatenate(ends), minlength=len(lattice))
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(lattice),) * 2)
        walk = depth_first_order(graph.tocsr(), int(bonds.argmin()), directed=False)[0]
        if bonds.max() <= 2 and len(walk) == len(lattice):
            return np.asarray(walk)
    _, sizes, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    if sizes[-1] < _THIN * sizes[0]:
        return np.argsort(
            places @ (axes[0] * np.sign(axes[0, abs(axes[0]).argmax()])), kind="stable"
        )
    return None


def _traced_sites(prediction: Prediction, history: Floats) -> tuple[Ints, str]:
    """A chain in its order, or else the brightest sites in the order in which light comes."""
    peaks, order = history.max(axis=0), _chain_order(prediction)
    if order is not None:
        lit = np.flatnonzero(peaks[order] >= FAINTEST * peaks.max())
        if len(order) > _MOST_TRACES_OF_A_CHAIN:
            order = order[lit[0] : lit[-1] + 1]
        if len(order) <= _MOST_TRACES_OF_A_CHAIN:
            return order, "sites"
    brightest = np.argsort(-peaks, kind="stable")[:_MOST_TRACES]
    brightest = brightest[peaks[brightest] >= 0.01 * peaks.max()]
    return brightest[
        np.argsort(history[:, brightest].argmax(axis=0), kind="stable")
    ], "brightest sites"


def draw_along_z(prediction: Prediction, launches: Sequence[int], column: Sequence[Axes]) -> None:
    """One panel for each launch."""
    top, colours = (
        float(prediction.intensity[list(launches)].max()),
        colour_numbers(prediction.geometry),
    )
    for launch, ax in zip(launches, column, strict=True):
        z_um = prediction.z_um_of(launch)
        along = prediction.times if z_um is None else z_um / 1000
        order, chosen = _traced_sites(prediction, prediction.intensity[launch])
        traces = prediction.intensity[launch][:, order].T
        style = {"cmap": "inferno", "vmin": 0, "vmax": top, "rasterized": True}
        ax.pcolormesh(along, np.arange(len(order)), traces, shading="nearest", **style)  # type: ignore[arg-type]
        named = np.arange(0, len(order), -(-len(order) // _MOST_NAMES))
        ax.set_yticks(
            named, [plain(prediction.sites[n])[:12] for n in order[named]], size="x-small"
        )
        for label, number in zip(ax.get_yticklabels(), order[named], strict=True):
            label.set_color(SITE_COLOURS[colours[number]])
        ends = along[prediction.times % 1 == 0][1:-1][:50]
        ax.vlines(ends, -0.5, len(order) - 0.5, color="white", linewidth=0.6, linestyle=":")
        ax.set(xlabel="time (periods)" if prediction.z_um is None else "z (mm)", ylabel=chosen)
        ax.xaxis.set_visible(ax is column[-1])
        set_title(ax, f"{prediction.model} model, {launch_label(prediction, launch)}")
    scale_bar(column[0], [colormaps["inferno"]], round_ticks(0, top), SHARE_LABEL, len(column))


@takes(Prediction)
def plot_along_z(prediction: Prediction, ax: Axes | None = None, *, launch: int | str = 0) -> Axes:
    """The light along the chip: in all sites of a chain, or else in the brightest.

    Parameters
    ----------
    prediction : Prediction
        Of any model. Simulate with `samples_per_period` to see detail.
    ax : matplotlib Axes, optional
        Where to draw. Without it a new figure is made.
    launch : int or str
        Which launch, by number or site.

    Returns
    -------
    matplotlib Axes
    """
    ax = axes_for(ax, (8, 4.5))
    draw_along_z(prediction, [prediction.launch_index(launch)], [ax])
    return ax
