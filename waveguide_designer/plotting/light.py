"""Pictures of predicted light: the facet, site maps, and the intensity along z.

A `draw_` function fills a grid with several launches. Its panels share one colour scale and one
caption, so that they can be compared. The `plot_` functions are the public ones, for one launch.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from scipy import fft

from ..arrays import Floats, Ints
from ..errors import one_of, whole_number
from ..experiment.camera.registration import spacing_of
from ..model.lattice import Lattice
from ..optics.modes import solve_mode
from ..simulation.prediction import Prediction, similarity
from ..simulation.sites import lattice_of
from .canvas import FACET_VIEW, Panels, axes_for, caption, label_outer, panels, plain, set_title
from .colours import SITE_COLOURS, colour_numbers
from .site_maps import (
    FAINTEST,
    MANY_SITES,
    SiteMap,
    box_around,
    draw_circles,
    lit_region,
    round_ticks,
    scale_bar,
)

MOST_PERIODS_SHOWN = 5
SCALES = ("linear", "log")
_PIXELS_ACROSS = 900
_MOST_TRACES, _MOST_TRACES_OF_A_CHAIN, _MOST_NAMES = 24, 400, 24
_SPOT_RADIUS_UM, _SPOT_RADIUS_PITCHES = 4.0, 0.2
_SHARE = "share of the launched power"


def _time_index(prediction: Prediction, time: int) -> int:
    count = len(prediction.times)
    return whole_number("time", time, -count, count - 1) % count


def _in_pitches(prediction: Prediction) -> bool:
    """An ideal array has a length in µm, but its sites stand in pitches."""
    return isinstance(prediction.geometry, Lattice)


def _unit(prediction: Prediction) -> str:
    return "pitches" if _in_pitches(prediction) else "µm"


def _where(prediction: Prediction, time: int) -> str:
    periods = f"{prediction.times[time]:.3g} T"
    if prediction.z_um is None:
        return periods
    # A straight array has a length, but no period.
    z = f"z = {prediction.z_um[time] / 1000:.1f} mm"
    return z if prediction.times[-1] == 1 else f"{periods}, {z}"


def _from(prediction: Prediction, launch: int) -> str:
    return f"from {plain(prediction.launches[launch])}"


def _label_single(ax: Axes, prediction: Prediction, launch: int, time: int, unit: str) -> None:
    ax.set(xlabel=f"x ({unit})\n{FACET_VIEW}", ylabel=f"y ({unit})")
    where = _where(prediction, time)
    set_title(ax, f"{prediction.model} model, {_from(prediction, launch)}, {where}")


def _spot(prediction: Prediction, pixel: float) -> Floats:
    """The intensity of one waveguide's light: the core's mode if there is a core."""
    if prediction.process and prediction.process.core:
        mode = solve_mode(prediction.process)
        if pixel < mode.tail_length_um:
            axis = pixel * np.arange(-int(mode.radius_um / pixel), int(mode.radius_um / pixel) + 1)
            return mode.sample(axis, axis) ** 2
    radius = max(_SPOT_RADIUS_PITCHES if _in_pitches(prediction) else _SPOT_RADIUS_UM, 1.5 * pixel)
    axis = np.arange(-int(3 * radius / pixel), int(3 * radius / pixel) + 1) * pixel / radius
    return np.asarray(np.exp(-2 * (axis**2 + axis[:, None] ** 2)))


def facet_images(
    prediction: Prediction, launches: Sequence[int], time: int, pixels: int = _PIXELS_ACROSS
) -> tuple[Floats, Floats, Floats]:
    """x, y and the intensity [launch, y, x] that a camera `pixels` across would see."""
    if (facet := prediction.facet) and time == len(prediction.times) - 1:
        return facet.x_um, facet.y_um, abs(facet.field[list(launches)]) ** 2
    intensity, positions = prediction.intensity[list(launches), time], prediction.positions_at(time)
    shown = lit_region(intensity.max(axis=0), positions)
    low, high = box_around(positions[shown], 0.8 if _in_pitches(prediction) else 24.0)
    pixel = float((high - low).max()) / pixels
    x, y = (
        start + pixel * np.arange(np.ceil((end - start) / pixel) + 1)
        for start, end in zip(low, high, strict=True)
    )
    spot = _spot(prediction, pixel)
    shape = [fft.next_fast_len(len(axis) + len(spot), True) for axis in (y, x)]
    points = np.zeros((len(launches), *shape))
    columns, rows = np.round((positions[shown] - low) / pixel).astype(int).T
    for image, powers in zip(points, intensity, strict=True):
        np.add.at(image, (rows, columns), powers[shown])
    images, half = fft.irfft2(fft.rfft2(points) * fft.rfft2(spot, shape), shape), len(spot) // 2
    return x, y, images[:, half : half + len(y), half : half + len(x)]


def facet_image(prediction: Prediction, launch: int, time: int) -> tuple[Floats, Floats, Floats]:
    """`facet_images` for one launch."""
    x, y, images = facet_images(prediction, [launch], time)
    return x, y, images[0]


def _show_facet(
    ax: Axes, x: Floats, y: Floats, image: Floats, scale: str, positions: Floats
) -> None:
    """`image` is in shares of the peak."""
    ax.imshow(
        np.maximum(image, FAINTEST / 10).astype(np.float32),
        origin="lower",
        extent=(x[0], x[-1], y[0], y[-1]),
        cmap="hot",
        norm=LogNorm(FAINTEST, 1) if scale == "log" else Normalize(0, 1),
        interpolation="nearest",
    )
    if len(positions) <= MANY_SITES:
        size = min(0.6 * spacing_of(positions), 18.0) if len(positions) > 1 else 0
        draw_circles(ax, positions, size, facecolors="none", edgecolors="#ffffff55", linewidths=0.5)
    ax.locator_params(nbins=5)


def _facet_bar(ax: Axes, scale: str) -> None:
    decades = round(-np.log10(FAINTEST))
    logarithmic = {1 - n / decades: f"{10.0**-n:g}" for n in range(decades + 1)}
    ticks = logarithmic if scale == "log" else round_ticks(0, 1)
    scale_bar(ax, [colormaps["hot"]], ticks, "intensity / peak")


def plot_intensity(
    prediction: Prediction,
    ax: Axes | None = None,
    *,
    launch: int | str = 0,
    time: int = -1,
    scale: str = "linear",
) -> Axes:
    """The facet as a camera would see it.

    Parameters
    ----------
    prediction : Prediction
        Of any model. The wave model shows its own field, the others a mode at each site.
    ax : matplotlib Axes, optional
        Where to draw. Without it a new figure is made.
    launch : int or str
        Which launch, by number or site.
    time : int
        A place in `prediction.times`. −1 is the output.
    scale : {"linear", "log"}
        The colour scale.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> run = wd.simulate_ideal(wd.preset("fermionic-trs"), wd.Lattice(3, 3), "A_1_0")
    >>> wd.plot_intensity(run, scale="log").figure.savefig("facet.svg")
    """
    scale, launch = one_of("scale", scale, SCALES), prediction.launch_index(launch)
    time, ax = _time_index(prediction, time), axes_for(ax)
    x, y, image = facet_image(prediction, launch, time)
    _show_facet(ax, x, y, image / max(image.max(), 1e-300), scale, prediction.positions_at(time))
    _label_single(ax, prediction, launch, time, _unit(prediction))
    _facet_bar(ax, scale)
    return ax


def draw_facets(prediction: Prediction, x: Floats, y: Floats, images: Floats, grid: Panels) -> None:
    """The output's `facet_images` in columns, with a row for each of the `SCALES`."""
    images = images / max(images.max(), 1e-300)
    for row, scale in zip(grid, SCALES, strict=True):
        for ax, image in zip(row, images, strict=True):
            _show_facet(ax, x, y, image, scale, prediction.positions)
        _facet_bar(row[-1], scale)
    for launch, ax in enumerate(grid[0]):
        set_title(ax, _from(prediction, launch))
    label_outer(grid, *(f"{axis} ({_unit(prediction)})" for axis in "xy"))
    caption(grid[0, 0].figure, f"{prediction.model} model, {_where(prediction, -1)}, {FACET_VIEW}")


def colour_bar(ax: Axes, mappable: ScalarMappable, label: str | None, place: float = 1.02) -> Axes:
    """A colour bar as tall as `ax`."""
    bar = ax.inset_axes((place, 0, 0.025, 1))
    ax.figure.colorbar(mappable, cax=bar, label=label)
    return bar


def plot_sites(
    prediction: Prediction,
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
    launch, time = prediction.launch_index(launch), _time_index(prediction, time)
    ax, values = axes_for(ax), prediction.intensity[launch, time]
    sites = SiteMap(prediction.geometry, values[None], top=top)
    sites.draw(ax, values)
    sites.add_bar(ax, _SHARE)
    _label_single(ax, prediction, launch, time, "pitches")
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
            set_title(ax, _where(prediction, times[column]))
    label_outer(grid, "x (pitches)", "y (pitches)")
    for launch, ax in zip(launches, grid[:, 0], strict=True):
        ax.set_ylabel(f"{_from(prediction, launch)}\ny (pitches)")
    sites.add_bar(grid[0, -1], _SHARE if len(grid) > 1 else "share", len(grid))
    caption(grid[0, 0].figure, f"{prediction.model} model, square-root colour scale, {FACET_VIEW}")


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
    for launch, row in zip(launches, grid, strict=True):
        for prediction, sites, ax in zip(pair, maps, row, strict=True):
            sites.draw(ax, prediction.intensity[prediction.launch_index(launch), -1])
        alike = similarity(pair[0].output(launch), pair[1].output(launch))
        set_title(row[0], f"{pair[0].model} model, {_from(pair[0], pair[0].launch_index(launch))}")
        set_title(row[1], f"{pair[1].model} model, similarity {alike:.5f}")
    label_outer(grid, "x (pitches)", "y (pitches)")
    maps[1].add_bar(grid[0, -1], _SHARE if len(grid) > 1 else "share", len(grid))
    caption(grid[0, 0].figure, f"the output at {_where(pair[1], -1)}, {FACET_VIEW}")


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
    grid, pair = panels(axes, 1, 2, (4.8, 3.6)), (first, second)
    draw_models(pair, [launch], models_maps(pair, [launch]), grid)
    return np.asarray(grid[0])


def _traced_sites(prediction: Prediction, history: Floats) -> tuple[Ints, str]:
    """A chain in its order, or else the brightest sites in the order in which light comes."""
    peaks, lattice = history.max(axis=0), lattice_of(prediction.geometry)
    if lattice and lattice.cell.dimension == 1:
        order = np.argsort(prediction.positions @ lattice.cell.vectors[0], kind="stable")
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
    along = prediction.times if prediction.z_um is None else prediction.z_um / 1000
    for launch, ax in zip(launches, column, strict=True):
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
        set_title(ax, f"{prediction.model} model, {_from(prediction, launch)}")
    scale_bar(column[0], [colormaps["inferno"]], round_ticks(0, top), _SHARE, len(column))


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
