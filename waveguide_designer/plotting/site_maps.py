"""Sites as circles that are shaded by their light, and the colour scales beside them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_rgba, to_rgba_array
from matplotlib.ticker import MaxNLocator

from ..base.arrays import Floats, Ints
from ..lab.camera.registration import spacing_of
from ..layout.layout import Layout
from ..model.lattice import Lattice
from ..simulation.sites import lattice_of, site_numbers
from .colours import GREY, SITE_COLOURS, colour_numbers

SIGNED_MAP = "PuOr_r"
# The share of the brightest light below which a site counts as dark.
FAINTEST = 1e-4
# Beyond this many sites, a picture shows only where there is light.
MANY_SITES = 2000
# More circles take seconds to draw, and are smaller than a pixel.
_MOST_CIRCLES = 20_000
# A picture of a chain is given this share of its width as height, so that its scales have room.
_FLATTEST = 0.4


@cache
def _shades(colour: str) -> Colormap:
    dark = tuple(0.36 * np.array(to_rgba(colour)[:3]))
    return LinearSegmentedColormap.from_list(colour, [(0, "white"), (0.55, colour), (1, dark)])


def lit_region(intensity: Floats, positions: Floats) -> Ints:
    """All sites, or of a large lattice those in the box around its light."""
    if len(intensity) <= MANY_SITES:
        return np.arange(len(intensity))
    lit = positions[intensity >= FAINTEST * intensity.max()]
    room = 0.02 * np.ptp(positions, axis=0).max()
    return np.flatnonzero(
        ((positions > lit.min(axis=0) - room) & (positions < lit.max(axis=0) + room)).all(axis=1)
    )


def box_around(positions: Floats, margin: float) -> Floats:
    """The rows low and high of (x, y), neither very flat nor very narrow."""
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
    size = np.ptp(positions, axis=0) + 2 * margin
    return np.asarray(middle + np.outer([-0.5, 0.5], size.clip(min=_FLATTEST * size.max())))


def ending_inside(geometry: Lattice | Layout) -> list[str]:
    """The waveguides that do not reach the output facet, as those beside ports."""
    if isinstance(geometry, Lattice):
        return []
    ends_um = geometry.points[0, geometry.offsets[1:] - 1]
    return [geometry.sites[n] for n in np.flatnonzero(ends_um < geometry.period_bounds_um[-1])]


def positions_in_pitches(geometry: Lattice | Layout) -> Floats:
    """The sites at the output, as drawn. A bare layout's pitch is its usual spacing."""
    if isinstance(geometry, Lattice):
        return geometry.positions
    drawn_um, lattice = geometry.output_positions_um, lattice_of(geometry)
    if lattice is None or not (lattice.cell.bonds or geometry.lattice):
        return drawn_um / min(max(spacing_of(drawn_um), 1), 100)
    numbers = site_numbers(lattice, geometry.sites)
    if (numbers >= 0).all() and ending_inside(geometry):
        # A port stands for its site, wherever its fan has taken it.
        return np.asarray(lattice.positions[numbers])
    own_um, wanted = drawn_um[numbers >= 0], lattice.positions[numbers[numbers >= 0]]
    if len(wanted) < 2:
        return drawn_um / min(max(spacing_of(drawn_um), 1), 100)
    pitch_um = np.sqrt(own_um.var(axis=0).sum() / wanted.var(axis=0).sum())
    return np.asarray((drawn_um - own_um.mean(axis=0)) / pitch_um + wanted.mean(axis=0))


def draw_circles(ax: Axes, centres: Floats, diameter: float, **style: object) -> None:
    """Circles of one diameter in the units of the axes."""
    circles = EllipseCollection(
        diameter, diameter, 0, units="xy", offsets=centres, offset_transform=ax.transData
    )
    circles.set(**style)
    ax.add_collection(circles, autolim=False)


def ring_launch(ax: Axes, centres: Floats, diameter: float, colour: str) -> None:
    """Rings that mark the sites where light was launched."""
    style = {"facecolors": "none", "edgecolors": colour, "linewidths": 1.0, "gid": "launch"}
    draw_circles(ax, centres, diameter, **style)


def scale_bar(
    ax: Axes, maps: Sequence[Colormap], ticks: dict[float, str], label: str, rows: int = 1
) -> Axes:
    """Colour scales side by side, right of `ax` and as tall as `rows` panels from it down.

    `ticks` has a text for some heights from 0 to 1.
    """
    box, figure = ax.get_position(original=True), ax.get_figure()
    inches = box.width * (figure.bbox.width / figure.dpi if figure else 1)
    spec = ax.get_subplotspec()
    below = (rows - 1) * (1 + spec.get_gridspec().get_subplot_params().hspace) if spec else 0
    bar = ax.inset_axes((1 + 0.08 / inches, -below, (0.05 + 0.05 * len(maps)) / inches, 1 + below))
    stripes = np.stack([shades(np.linspace(0, 1, 256), bytes=True) for shades in maps], axis=1)
    bar.imshow(stripes, extent=(0, 1, 0, 1), origin="lower", aspect="auto", interpolation="nearest")
    bar.xaxis.set_visible(False)
    bar.yaxis.set(ticks_position="right", label_position="right", label_text=label)
    bar.set_yticks(list(ticks), list(ticks.values()))
    return bar


def round_ticks(low: float, high: float, *, root: bool = False) -> dict[float, str]:
    """Ticks for a `scale_bar` from `low` to `high`, on a linear or a square-root scale."""
    values = np.asarray(MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high))
    if root:
        values = np.array([float(f"{share * high:.1g}") for share in (0, 0.1, 0.4, 0.96)])
    shares = (values - low) / max(high - low, 1e-300)
    return {
        float(np.sqrt(abs(share)) if root else share): f"{value:.3g}".replace("-", "−")
        for share, value in zip(shares.round(9), values.round(12), strict=True)
        if 0 <= share <= 1
    }


class SiteMap:
    """Draws patterns of light on one set of sites, all with the same extent and colour scale.

    `patterns` is [pattern, site]. A `root` scale keeps spread-out light visible beside a launch.
    """

    def __init__(
        self,
        geometry: Lattice | Layout,
        patterns: Floats,
        *,
        top: float | None = None,
        root: bool = False,
        positions: Floats | None = None,
    ) -> None:
        self._positions = positions_in_pitches(geometry) if positions is None else positions
        self._colours, self._root = colour_numbers(geometry), root
        self._spacing = spacing_of(self._positions) or 1.0
        brightest = np.nan_to_num(patterns).max(axis=0)
        self.top = max(float(brightest.max()) if top is None else top, 1e-300)
        shown = lit_region(brightest, self._positions)
        self._box = box_around(self._positions[shown], 0.7 * self._spacing)
        self._shown = shown[np.argsort(brightest[shown], kind="stable")[-_MOST_CIRCLES:]]

    def panel_inches(self, longer: float) -> tuple[float, float]:
        """The size of a panel that the map fills."""
        width, height = longer * np.ptp(self._box, axis=0) / np.ptp(self._box, axis=0).max()
        return max(width, 0.7 * longer), height

    def draw(self, ax: Axes, values: Floats, *, signed_up_to: float | None = None) -> None:
        """Circles in the shades of their sublattice, or by sign. A site without a value is grey."""
        values, colours = values[self._shown], self._colours[self._shown]
        known = np.nan_to_num(values)
        if signed_up_to:
            faces = colormaps[SIGNED_MAP](0.5 + known / signed_up_to / 2)
        else:
            faces = np.empty((len(values), 4))
            levels = (known.clip(min=0) / self.top) ** (0.5 if self._root else 1.0)
            for number in np.unique(colours):
                faces[colours == number] = _shades(SITE_COLOURS[number])(levels[colours == number])
        faces[np.isnan(values)] = to_rgba(GREY)
        draw_circles(
            ax,
            self._positions[self._shown],
            0.72 * self._spacing,
            facecolors=faces,
            edgecolors=to_rgba_array(SITE_COLOURS)[colours],
            linewidths=0.4 if len(values) <= MANY_SITES / 4 else 0.0,
        )
        ax.set(xlim=self._box[:, 0], ylim=self._box[:, 1], aspect="equal")
        ax.locator_params(integer=True, nbins=5)

    def mark(self, ax: Axes, sites: Ints) -> None:
        """Ring the sites that were launched into."""
        ring_launch(ax, self._positions[sites], 1.05 * self._spacing, "black")

    def add_bar(self, ax: Axes, label: str, rows: int = 1) -> None:
        """The scale of each sublattice, right of `ax`."""
        maps = [_shades(SITE_COLOURS[number]) for number in np.unique(self._colours)]
        scale_bar(ax, maps, round_ticks(0, self.top, root=self._root), label, rows)
