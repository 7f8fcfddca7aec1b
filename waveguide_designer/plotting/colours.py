"""The colours that all plots and the report share. This module loads no plotting library."""

import numpy as np

from ..base.arrays import Ints
from ..layout.layout import ARRAY_SEPARATOR, Layout
from ..layout.sample import part_of
from ..model.lattice import Lattice
from ..simulation.sites import site_colours

RED, BLUE, GREY, ACCENT = "#c8322b", "#2262b0", "#9a9a9a", "#e08a00"
# By the colour number of a site. The last, which is also number −1, is for other waveguides.
SITE_COLOURS = (RED, BLUE, "#2e8b57", "#8a4fb0", "#b8860b", "#178a99", GREY)


def colour_numbers(geometry: Lattice | Layout) -> Ints:
    """The place in `SITE_COLOURS` for each site. Each array of a sample counts by itself."""
    if isinstance(geometry, Layout) and geometry.lattice is None:
        parts = {site.partition(ARRAY_SEPARATOR)[0] for site in geometry.sites}
        if all(ARRAY_SEPARATOR in site for site in geometry.sites):
            numbers = np.empty(len(geometry), dtype=int)
            for part in parts:
                own = part_of(geometry, part)
                places = [geometry.index(part + ARRAY_SEPARATOR + site) for site in own.sites]
                numbers[places] = _folded(site_colours(own))
            return numbers
    return _folded(site_colours(geometry))


def _folded(numbers: Ints) -> Ints:
    last = len(SITE_COLOURS) - 1
    return np.where(numbers < 0, last, numbers % last)


def colours_of(geometry: Lattice | Layout) -> list[str]:
    """The colour of each site."""
    return [SITE_COLOURS[number] for number in colour_numbers(geometry)]
