"""Pictures of predicted light: the facet, site maps, and the intensity along z."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize, to_rgba
from scipy import fft
from scipy.spatial import KDTree

from ..arrays import Floats, Ints
from ..errors import one_of, whole_number
from ..model.lattice import Lattice
from ..optics.modes import solve_mode
from ..simulation.prediction import Prediction, similarity
from .canvas import BLUE, FACET_VIEW, GREY, RED, Panels, axes_for, panels, plain, site_colour

MOST_PERIODS_SHOWN = 5
SIGNED_MAP = "PuOr_r"
_SHADES = {
    colour: LinearSegmentedColormap.from_list(colour, [(0, "white"), (0.55, colour), (1, dark)])
    for colour, dark in ((RED, "#4d0b08"), (BLUE, "#081f42"))
}
_FAINTEST = 1e-4
_PIXELS_ACROSS = 900
# Beyond this many sites, a picture shows only where there is light.
_MANY_SITES = 2000
_MOST_CIRCLES = 20_000
_MOST_TRACES = 30
_SPOT_RADIUS_UM, _SPOT_RADIUS_PITCHES = 4.0, 0.2


def _time_index(prediction: Prediction, time: int) -> int:
    count = len(prediction.times)
    return whole_number("time", time, -count, count - 1) % count


def _shown_sites(intensity: Floats, positions: Floats) -> Ints:
    if len(intensity) <= _MANY_SITES:
        return np.arange(len(intensity))
    lit = positions[intensity >= _FAINTEST * intensity.max()]
    room = 0.02 * np.ptp(positions, axis=0).max()
    return np.flatnonzero(
        ((positions > lit.min(axis=0) - room) & (positions < lit.max(axis=0) + room)).all(axis=1)
    )


def _label_axes(ax: Axes, unit: str) -> None:
    ax.set(xlabel=f"x ({unit})\n{FACET_VIEW}", ylabel=f"y ({unit})", aspect="equal")


def _title(prediction: Prediction, launch: int, time: int) -> str:
    where = f"{prediction.times[time]:.3g} T"
    if prediction.z_um is not None:
        where += f", z = {prediction.z_um[time] / 1000:.1f} mm"
    return f"{prediction.model} model, from {plain(prediction.launches[launch])}, {where}"


def _spot(prediction: Prediction, pixel: float) -> Floats:
    """The intensity of one waveguide's light: the core's mode if there is a core."""
    if prediction.process and prediction.process.core:
        mode = solve_mode(prediction.process)
        if pixel < mode.tail_length_um:
            axis = pixel * np.arange(-int(mode.radius_um / pixel), int(mode.radius_um / pixel) + 1)
            return mode.sample(axis, axis) ** 2
    radius = max(_SPOT_RADIUS_PITCHES if prediction.z_um is None else _SPOT_RADIUS_UM, 1.5 * pixel)
    axis = np.arange(-int(3 * radius / pixel), int(3 * radius / pixel) + 1) * pixel / radius
    return np.asarray(np.exp(-2 * (axis**2 + axis[:, None] ** 2)))


def facet_image(prediction: Prediction, launch: int, time: int) -> tuple[Floats, Floats, Floats]:
    """x, y and the intensity [y, x] that a camera would see."""
    if prediction.facet and time == len(prediction.times) - 1:
        return (
            prediction.facet.x_um,
            prediction.facet.y_um,
            abs(prediction.facet.field[launch]) ** 2,
        )
    intensity, positions = prediction.intensity[launch, time], prediction.positions_at(time)
    shown = _shown_sites(intensity, positions)
    margin = 0.8 if prediction.z_um is None else 24.0
    low, high = positions[shown].min(axis=0) - margin, positions[shown].max(axis=0) + margin
    pixel = float((high - low).max()) / _PIXELS_ACROSS
    x, y = (
        start + pixel * np.arange(np.ceil((end - start) / pixel) + 1)
        for start, end in zip(low, high, strict=True)
    )
    spot = _spot(prediction, pixel)
    points = np.zeros([fft.next_fast_len(len(axis) + len(spot), True) for axis in (y, x)])
    columns, rows = np.round((positions[shown] - low) / pixel).astype(int).T
    np.add.at(points, (rows, columns), intensity[shown])
    image = fft.irfft2(fft.rfft2(points) * fft.rfft2(spot, points.shape), points.shape)
    half = len(spot) // 2
    return x, y, image[half : half + len(y), half : half + len(x)]


def plot_intensity(
    prediction: Prediction,
    ax: Axes | None = None,
    *,
    launch: int | str = 0,
    time: int = -1,
    scale: str = "linear",
) -> Axes:
    """The facet as a camera would see it, on a "linear" or "log" scale. `time` is an index."""
    logarithmic = one_of("scale", scale, ("linear", "log")) == "log"
    launch, time = prediction.launch_index(launch), _time_index(prediction, time)
    x, y, image = facet_image(prediction, launch, time)
    ax = axes_for(ax)
    picture = ax.imshow(
        np.maximum(image / max(image.max(), 1e-300), _FAINTEST / 10),
        origin="lower",
        extent=(x[0], x[-1], y[0], y[-1]),
        cmap="hot",
        norm=LogNorm(_FAINTEST, 1) if logarithmic else Normalize(0, 1),
    )
    if len(prediction.geometry) <= _MANY_SITES:
        positions = prediction.positions_at(time)
        size = 0.6 if prediction.z_um is None else 18.0
        draw_circles(ax, positions, size, facecolors="none", edgecolors="#ffffff55", linewidths=0.5)
    _label_axes(ax, "pitches" if prediction.z_um is None else "µm")
    ax.set_title(_title(prediction, launch, time), fontsize="medium")
    colour_bar(ax, picture, "intensity / peak")
    return ax


def colour_bar(ax: Axes, mappable: ScalarMappable, label: str | None, place: float = 1.02) -> Axes:
    """A colour bar as tall as `ax`."""
    bar = ax.inset_axes((place, 0, 0.025, 1))
    ax.figure.colorbar(mappable, cax=bar, label=label)
    return bar


def draw_circles(ax: Axes, centres: Floats, diameter: float, **style: object) -> None:
    circles = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=centres, offset_transform=ax.transData
    )
    circles.set(**style)
    ax.add_collection(circles, autolim=False)


def draw_sites(
    ax: Axes,
    sites: Sequence[str],
    positions: Floats,
    values: Floats,
    top: float,
    *,
    signed: bool = False,
) -> None:
    """Circles at `positions` (in pitches), shaded by sublattice, or by sign if `signed`."""
    shown = _shown_sites(abs(np.nan_to_num(values)), positions)
    low, high = positions[shown].min(axis=0) - 0.7, positions[shown].max(axis=0) + 0.7
    shown = shown[np.argsort(abs(values[shown]), kind="stable")[-_MOST_CIRCLES:]]
    edges = np.array([site_colour(sites[number]) for number in shown])
    shades = np.nan_to_num(values[shown]) / max(top, 1e-300)
    faces = np.where((edges == BLUE)[:, None], _SHADES[BLUE](shades), _SHADES[RED](shades))
    if signed:
        faces = colormaps[SIGNED_MAP](0.5 + shades / 2)
    faces[np.isnan(values[shown])] = to_rgba(GREY)
    width = 0.5 if len(shown) <= _MANY_SITES else 0.0
    draw_circles(ax, positions[shown], 0.72, facecolors=faces, edgecolors=edges, linewidths=width)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.locator_params(integer=True)
    _label_axes(ax, "pitches")


def sublattice_bars(ax: Axes, top: float) -> None:
    """The two colour scales of `draw_sites`, side by side."""
    colour_bar(ax, ScalarMappable(Normalize(0, top), _SHADES[RED]), None).set_yticks([])
    colour_bar(ax, ScalarMappable(Normalize(0, top), _SHADES[BLUE]), "intensity", place=1.045)


def positions_in_pitches(prediction: Prediction) -> Floats:
    """Sites at the output as drawn, in pitches."""
    if isinstance(prediction.geometry, Lattice):
        return prediction.positions
    apart_um = np.array(KDTree(prediction.positions).query(prediction.positions, k=[2])[0])
    # On A and C sites alone, the nearest neighbours are diagonal.
    diagonal = all(site[:2] in ("A_", "C_") for site in prediction.sites)
    return np.asarray(prediction.positions / np.median(apart_um).clip(1, 100) * 2 ** (diagonal / 2))


def plot_sites(
    prediction: Prediction,
    ax: Axes | None = None,
    *,
    launch: int | str = 0,
    time: int = -1,
    top: float | None = None,
) -> Axes:
    """A map of site intensities on the red and blue sublattices. `top` ends the colour scale."""
    launch, time = prediction.launch_index(launch), _time_index(prediction, time)
    ax, values = axes_for(ax), prediction.intensity[launch, time]
    top = float(values.max()) if top is None else top
    draw_sites(ax, prediction.sites, positions_in_pitches(prediction), values, top)
    sublattice_bars(ax, top)
    ax.set_title(_title(prediction, launch, time), fontsize="medium")
    return ax


def period_ends(prediction: Prediction) -> list[int]:
    """Indices of the recorded period ends, thinned to what one row of panels can show."""
    ends = np.flatnonzero(prediction.times % 1 == 0)
    return [
        int(ends[n])
        for n in np.unique(np.linspace(0, len(ends) - 1, MOST_PERIODS_SHOWN).round().astype(int))
    ]


def plot_periods(
    prediction: Prediction, axes: Panels | None = None, *, launch: int | str = 0
) -> Panels:
    """A row of site maps: the input and the period ends, five at most."""
    times = period_ends(prediction)
    row = panels(axes, 1, len(times), (4.6, 3.2))[0]
    for ax, time in zip(row, times, strict=True):
        plot_sites(prediction, ax, launch=launch, time=time)
    return np.asarray(row)


def plot_models(
    first: Prediction, second: Prediction, axes: Panels | None = None, *, launch: int | str = 0
) -> Panels:
    """The outputs of two models side by side, on one colour scale, with their similarity."""
    pair = (first, second)
    top = max(float(each.intensity[each.launch_index(launch), -1].max()) for each in pair)
    row = panels(axes, 1, 2, (5.2, 3.6))[0]
    for ax, prediction in zip(row, pair, strict=True):
        plot_sites(prediction, ax, launch=launch, top=top)
    alike = similarity(first.output(launch), second.output(launch))
    row[1].set_title(f"{row[1].get_title()}\nsimilarity {alike:.5f}", fontsize="medium")
    return np.asarray(row)


def plot_along_z(prediction: Prediction, ax: Axes | None = None, *, launch: int | str = 0) -> Axes:
    """The brightest sites along the chip. Simulate with `samples_per_period` for detail."""
    launch = prediction.launch_index(launch)
    ax, history = axes_for(ax, (8, 4.5)), prediction.intensity[launch]
    brightest = np.argsort(-history.max(axis=0), kind="stable")[:_MOST_TRACES]
    brightest = brightest[history.max(axis=0)[brightest] >= 0.01 * history.max()]
    order = brightest[np.argsort(history[:, brightest].argmax(axis=0), kind="stable")]
    along = prediction.times if prediction.z_um is None else prediction.z_um / 1000
    mesh = ax.pcolormesh(
        along, np.arange(len(order)), history[:, order].T, cmap="inferno", vmin=0, shading="nearest"
    )
    ax.set_yticks(
        range(len(order)), [plain(prediction.sites[n]) for n in order], fontsize="x-small"
    )
    for label in ax.get_yticklabels():
        label.set_color(site_colour(label.get_text()))
    for end in along[prediction.times % 1 == 0][1:-1][:50]:
        ax.axvline(end, color="white", linewidth=0.6, linestyle=":")
    ax.set(
        xlabel="time (periods)" if prediction.z_um is None else "z (mm)", ylabel="brightest sites"
    )
    ax.set_title(
        f"{prediction.model} model, from {plain(prediction.launches[launch])}", fontsize="medium"
    )
    colour_bar(ax, mesh, "intensity")
    return ax
