"""The index profile of one waveguide. Every solver asks the `Core` for it."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ..base.arrays import Floats
from ..base.settings import Number, Settings

# A core's profile is below 1e-9 of its peak beyond this many half widths.
CORE_EXTENT = 1.66


class Core(Settings):
    """The index profile of a waveguide: Δn · exp(−((x/a)² + (y/b)²)³).

    Parameters
    ----------
    index_contrast : float
        Δn at the nominal writing speed.
    half_width_um, half_height_um : float
        a and b. The height runs along the writing beam.
    """

    index_contrast: Annotated[Number, Field(gt=0, le=0.05)]
    half_width_um: Annotated[Number, Field(ge=0.3, le=30)]
    half_height_um: Annotated[Number, Field(ge=0.3, le=30)]

    def contrast_at(self, x_um: Floats, y_um: Floats) -> Floats:
        """The index above that of the glass, at these distances from the centre."""
        squared = (x_um / self.half_width_um) ** 2 + (y_um / self.half_height_um) ** 2
        return self.index_contrast * falloff(squared)


def falloff(squared: Floats) -> Floats:
    """The share of the peak contrast, at this squared distance in half widths."""
    return np.asarray(np.exp(-(squared**3)))
