"""Where the lattice lies in a camera frame: an affine map from its sites to pixels.

A pixel is the complex number column + i·row, with rows counted downwards. The map is a stretch and
a shear of y, an optional mirroring of x, a turn, a scale and a shift, in this order. A pitch is the
distance between neighbouring sites.
"""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from ...base.arrays import Complexes, Floats
from ...base.settings import Number, Settings
from ...errors import InputError
from ...model.lattice import Lattice

_Pitch = Annotated[Number, Field(ge=2, le=1e5)]


class Registration(Settings):
    """The map from the lattice to a frame. Unmirrored, x points right and y up.

    Attributes
    ----------
    origin_px : (float, float)
        Column and row of the lattice's point (0, 0), counted from the top left.
    pitch_px : float
        One pitch along the lattice's x, in pixels.
    rotation_deg : float
        How far x is turned counterclockwise, as the image is shown.
    mirrored : bool
        Whether x points left.
    pitch_y_px : float or None
        One pitch along y, which is the depth, measured at right angles to x. None is `pitch_px`.
    shear_deg : float
        How far y leans towards x.
    stretch_margin : float or None
        `stretch` lies this close to the truth 95 times in 100. None if the spots leave it open.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> placed = wd.Registration(origin_px=(80, 400), pitch_px=40, pitch_y_px=41)
    >>> placed.stretch, complex(placed.pixels(wd.Lattice(1, 1))[2])
    (1.025, (120+359j))
    """

    origin_px: tuple[Number, Number]
    pitch_px: _Pitch
    rotation_deg: Number = 0
    mirrored: bool = False
    pitch_y_px: _Pitch | None = None
    shear_deg: Annotated[Number, Field(ge=-45, le=45)] = 0
    stretch_margin: Annotated[Number, Field(ge=0)] | None = None

    @property
    def stretch(self) -> float:
        """The pitch in depth over the pitch sideways. It is 1 on a chip written to scale."""
        return (self.pitch_y_px or self.pitch_px) / self.pitch_px

    @property
    def scale(self) -> complex:
        """One pitch to the right in the unmirrored lattice, as column + i·row."""
        return self.pitch_px * complex(np.exp(-1j * np.radians(self.rotation_deg)))

    def pixels(self, lattice: Lattice) -> Complexes:
        """Where the sites of a lattice lie in the image.

        Parameters
        ----------
        lattice : Lattice
            The sites.

        Returns
        -------
        ndarray
            column + i·row of each site, in pixels.
        """
        return self.pixels_at(lattice.positions)

    def pixels_at(self, positions: Floats) -> Complexes:
        """Where points of the facet lie in the image.

        Parameters
        ----------
        positions : ndarray
            Rows (x, y), in pitches.

        Returns
        -------
        ndarray
            column + i·row of each point, in pixels.
        """
        x, y = positions[:, 0], self.stretch * positions[:, 1]
        x = x + y * math.tan(math.radians(self.shear_deg))
        return np.asarray(
            complex(*self.origin_px) + self.scale * ((-x if self.mirrored else x) - 1j * y)
        )

    @classmethod
    def from_map(cls, origin: complex, scale: complex, mirrored: bool) -> Self:
        """Place a lattice whose image is not distorted.

        Parameters
        ----------
        origin : complex
            column + i·row of the point (0, 0), in pixels.
        scale : complex
            One pitch towards the right of the unturned image, as column + i·row in pixels.
        mirrored : bool
            Whether x points left in the image.

        Returns
        -------
        Registration
            The placement.
        """
        return cls.from_axes(origin, -scale if mirrored else scale, -1j * scale)

    @classmethod
    def from_axes(cls, origin: complex, along_x: complex, along_y: complex) -> Self:
        """Place a lattice whose image may be stretched or sheared.

        Parameters
        ----------
        origin : complex
            column + i·row of the point (0, 0), in pixels.
        along_x, along_y : complex
            One pitch along x and along y, as column + i·row in pixels.

        Returns
        -------
        Registration
            The placement.
        """
        leaning = along_y / along_x if along_x else 0j
        if min(abs(along_x), abs(along_x * leaning.imag)) < 2:
            raise InputError("the sites would lie under 2 pixels apart. Check the anchors.")
        mirrored = leaning.imag > 0
        return cls(
            origin_px=(origin.real, origin.imag),
            pitch_px=abs(along_x),
            rotation_deg=-np.angle(-along_x if mirrored else along_x, deg=True),
            mirrored=mirrored,
            pitch_y_px=abs(along_x * leaning.imag),
            shear_deg=math.degrees(math.atan(leaning.real / abs(leaning.imag))),
        )


def plane(points: Complexes) -> Floats:
    """Complex points as pairs along a last axis."""
    return np.stack([points.real, points.imag], axis=-1)


def spacing_of(positions: Floats) -> float:
    """The usual distance from a site to its nearest neighbour, in the unit of `positions`."""
    if len(positions) < 2:
        return 1.0
    some = positions[:: max(len(positions) // 1000, 1)]
    distances = np.asarray(KDTree(positions).query(some, k=2)[0])[:, 1]
    return float(np.quantile(distances, 0.3, method="lower"))
