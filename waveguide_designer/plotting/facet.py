"""The predicted output facet, as a camera would see it.

The wave model has a field of its own. For the other models, the intensity of one mode is placed at
each site, weighted by its power. That sum is done as a convolution, by FFT.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from scipy import fft

from ..base.arrays import Bools, Floats, Ints
from ..errors import one_of
from ..lab.camera.registration import spacing_of
from ..layout.layout import Layout
from ..optics.modes import solve_mode
from ..simulation.prediction import Prediction
from .canvas import FACET_VIEW, Panels, axes_for, caption, label_outer, set_title
from .coercion import takes
from .labels import (
    in_pitches,
    label_single,
    launch_label,
    launched_sites,
    length_unit,
    place_label,
    time_index,
)
from .site_maps import (
    FAINTEST,
    MANY_SITES,
    box_around,
    draw_circles,
    lit_region,
    ring_launch,
    round_ticks,
    scale_bar,
)

SCALES = ("linear", "log")
_PIXELS_ACROSS = 900
_LAUNCH_COLOUR = "#40d0ff"
# The 1/e² radius of a spot where there is no core to give the mode.
_SPOT_RADIUS_UM, _SPOT_RADIUS_PITCHES = 4.0, 0.2


def _spot(prediction: Prediction, pixel: float) -> Floats:
    """The intensity of one waveguide's light: the core's mode if there is a core."""
    if prediction.process and prediction.process.core:
        mode = solve_mode(prediction.process)
        if pixel < mode.tail_length_um:
            axis = pixel * np.arange(-int(mode.radius_um / pixel), int(mode.radius_um / pixel) + 1)
            return mode.sample(axis, axis) ** 2
    radius = max(_SPOT_RADIUS_PITCHES if in_pitches(prediction) else _SPOT_RADIUS_UM, 1.5 * pixel)
    axis = np.arange(-int(3 * radius / pixel), int(3 * radius / pixel) + 1) * pixel / radius
    return np.asarray(np.exp(-2 * (axis**2 + axis[:, None] ** 2)))


def facet_images(
    prediction: Prediction, launches: Sequence[int], time: int, pixels: int = _PIXELS_ACROSS
) -> tuple[Floats, Floats, Floats]:
    """x, y and the intensity [launch, y, x] that a camera `pixels` across would see."""
    if (facet := prediction.facet) and time == len(prediction.times) - 1:
        return facet.x_um, facet.y_um, abs(facet.field[list(launches)]) ** 2
    intensity, positions = (
        prediction.intensity[list(launches), time],
        prediction.positions_at(time, launches[0]),
    )
    lit = intensity.max(axis=0)
    for launch in launches:
        lit[_marked(prediction, launch, time)] = lit.max()
    shown = lit_region(lit, positions)
    low, high = box_around(positions[shown], 0.8 if in_pitches(prediction) else 24.0)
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
    ax: Axes,
    x: Floats,
    y: Floats,
    image: Floats,
    scale: str,
    prediction: Prediction,
    launch: int,
    time: int,
) -> None:
    """`image` is in shares of the peak."""
    ax.imshow(
        np.maximum(image, FAINTEST / 10).astype(np.float32),
        origin="lower",
        extent=(x[0], x[-1], y[0], y[-1]),
        cmap="hot",
        norm=LogNorm(FAINTEST, 1) if scale == "log" else Normalize(0, 1),
        interpolation="nearest",
        interpolation_stage="data",
    )
    positions = prediction.positions_at(time, launch)
    size = min(0.6 * spacing_of(positions), 18.0) if len(positions) > 1 else 0
    ring_launch(ax, positions[_marked(prediction, launch, time)], 1.4 * size, _LAUNCH_COLOUR)
    positions = positions[_present(prediction, launch, time)]
    if len(positions) <= MANY_SITES:
        draw_circles(ax, positions, size, facecolors="none", edgecolors="#ffffff55", linewidths=0.5)
    ax.locator_params(nbins=5)


def _present(prediction: Prediction, launch: int, time: int) -> Bools:
    """Beside ports, waveguides start and end inside the glass."""
    layout = prediction.geometry
    if not isinstance(layout, Layout) or (z_um := prediction.z_um_of(launch)) is None:
        return np.ones(len(layout), dtype=bool)
    return layout.present_at(z_um[time])


def _marked(prediction: Prediction, launch: int, time: int) -> Ints:
    """A row of output ports has no place that stands for the launch."""
    sites = launched_sites(prediction, launch)
    return sites if time == 0 or _present(prediction, launch, time).all() else sites[:0]


def _facet_bar(ax: Axes, scale: str) -> None:
    decades = round(-np.log10(FAINTEST))
    logarithmic = {1 - n / decades: f"{10.0**-n:g}" for n in range(decades + 1)}
    ticks = logarithmic if scale == "log" else round_ticks(0, 1)
    scale_bar(ax, [colormaps["hot"]], ticks, "intensity / peak")


@takes(Prediction)
def plot_intensity(
    prediction: Prediction,
    ax: Axes | None = None,
    *,
    launch: int | str = 0,
    time: int = -1,
    scale: str = "linear",
) -> Axes:
    """The facet as a camera would see it, with a ring round the launch.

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
    time, ax = time_index(prediction, time), axes_for(ax)
    x, y, image = facet_image(prediction, launch, time)
    _show_facet(ax, x, y, image / max(image.max(), 1e-300), scale, prediction, launch, time)
    label_single(ax, prediction, launch, time, length_unit(prediction))
    _facet_bar(ax, scale)
    return ax


def draw_facets(prediction: Prediction, x: Floats, y: Floats, images: Floats, grid: Panels) -> None:
    """The output's `facet_images` in columns, with a row for each of the `SCALES`."""
    images = images / max(images.max(), 1e-300)
    for row, scale in zip(grid, SCALES, strict=True):
        for launch, (ax, image) in enumerate(zip(row, images, strict=True)):
            _show_facet(ax, x, y, image, scale, prediction, launch, -1)
        _facet_bar(row[-1], scale)
    for launch, ax in enumerate(grid[0]):
        set_title(ax, launch_label(prediction, launch))
    label_outer(grid, *(f"{axis} ({length_unit(prediction)})" for axis in "xy"))
    caption(
        grid[0, 0].figure,
        f"{prediction.model} model, {place_label(prediction, -1)}, launch ringed\n{FACET_VIEW}",
    )
