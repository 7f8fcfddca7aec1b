"""The index profile of one waveguide. Every solver asks the `Core` for it."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..base.arrays import Floats
from ..base.settings import Number, Settings
from ..errors import InputError

USUAL_EXPONENT = 6.0
MOST_MAP_PIXELS = 81
# With the usual exponent, a profile is below 1e-9 of its peak beyond this many half widths.
_EXTENT = 1.66
_POINTS_ACROSS = 41

_Size = Annotated[Number, Field(ge=0.3, le=30)]
_Pixel = Annotated[Number, Field(ge=0.01, le=5)]
_Share = Annotated[Number, Field(ge=-5, le=5)]
_MapSide = Field(min_length=5, max_length=MOST_MAP_PIXELS)


class Lobe(Settings):
    """A Gaussian zone above or below a core, as the writing beam leaves one.

    Parameters
    ----------
    share : float
        Its peak, as a share of the core's `index_contrast`. Negative where the index is lowered.
    above_um : float
        How far its centre lies above the core's, towards the surface. 0 makes it a halo.
    half_width_um, half_height_um : float
        The distances at which it has fallen to 1/e.
    """

    share: _Share
    above_um: Annotated[Number, Field(ge=-30, le=30)]
    half_width_um: _Size
    half_height_um: _Size


class IndexMap(Settings):
    """A measured profile. `read_index_map` makes a core with one from a file.

    Parameters
    ----------
    pixel_um : (float, float)
        The width and the height of a pixel.
    shares : sequence of sequence of float
        The contrast as shares of the core's `index_contrast`, in rows from the surface downward.
        The waveguide's path runs through the middle.
    """

    pixel_um: tuple[_Pixel, _Pixel]
    shares: Annotated[tuple[Annotated[tuple[_Share, ...], _MapSide], ...], _MapSide]

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if len(lengths := sorted({len(row) for row in self.shares})) > 1:
            raise InputError(f"the rows of shares have {lengths} entries. Make them equally long.")
        if max(map(max, self.shares)) <= 0:
            raise InputError("no share is positive, so it guides no mode. Check the sign.")
        return self


class Zone(NamedTuple):
    """A part of a profile that has one sign, sampled as [y, x] on axes that cover it."""

    x_um: Floats
    y_um: Floats
    contrast: Floats


class Core(Settings):
    """The index profile of a waveguide: Δn · exp(−ρ^exponent), with ρ² = (x/a)² + (y/b)².

    Parameters
    ----------
    index_contrast : float
        Δn at the nominal writing speed.
    half_width_um, half_height_um : float
        a and b. The height runs along the writing beam.
    exponent : float, optional
        6 by default. 2 gives a Gaussian, and 16 nearly a step.
    lobe : Lobe, optional
        A second zone: {share, above_um, half_width_um, half_height_um}.
    index_map : IndexMap, optional
        A measured profile in place of the formula. The half widths then only set the grids.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> core = wd.Core(index_contrast=1e-3, half_width_um=2, half_height_um=5, exponent=2)
    >>> round(float(core.contrast_at(2, 0)), 6)
    0.000368
    """

    index_contrast: Annotated[Number, Field(gt=0, le=0.05)]
    half_width_um: _Size
    half_height_um: _Size
    exponent: Annotated[Number, Field(ge=1.5, le=20)] | None = None
    lobe: Lobe | None = None
    index_map: IndexMap | None = None

    @model_validator(mode="after")
    def _check_one_shape(self) -> Self:
        if self.index_map and (self.exponent or self.lobe):
            raise InputError("index_map is the whole profile. Leave out exponent and lobe.")
        return self

    @property
    def is_symmetric(self) -> bool:
        """Whether it is its own mirror image in x and in y, so that close pairs are equal."""
        return not (self.index_map or (self.lobe and self.lobe.above_um))

    @property
    def extent_um(self) -> tuple[float, float]:
        """The distances from the centre, in x and in y, beyond which the profile vanishes."""
        x_um, y_um = (max(abs(zone[axis]).max() for zone in self.zones()) for axis in (0, 1))
        return float(x_um), float(y_um)

    def contrast_at(self, x_um: Floats, y_um: Floats) -> Floats:
        """The index above that of the glass.

        Parameters
        ----------
        x_um, y_um : ndarray
            From the centre, sideways and towards the surface.

        Returns
        -------
        ndarray
        """
        if self.index_map:
            x_um, y_um = np.broadcast_arrays(x_um, y_um)
            # The spline keeps its rim's value further out, and that is zero.
            return np.asarray(self.index_contrast * _spline(self.index_map).ev(y_um, x_um))
        shares = (blob.at(x_um, y_um) for blob in self._blobs())
        return np.asarray(self.index_contrast * sum(shares))

    def zones(self) -> list[Zone]:
        """The profile as a sum of parts of one sign. The first is the one that guides."""
        if self.index_map:
            y_um, x_um = (np.linspace(k[0], k[-1], 61) for k in _spline(self.index_map).get_knots())
            contrast = self.contrast_at(x_um, y_um[:, None])
            parts = contrast.clip(min=0), contrast.clip(max=0)
            return [Zone(x_um, y_um, part) for part in parts if part.any()]
        zones = []
        for blob in self._blobs():
            places = np.linspace(-1, 1, _POINTS_ACROSS) * _EXTENT ** (USUAL_EXPONENT / blob.power)
            x_um, y_um = blob.half_width_um * places, blob.above_um + blob.half_height_um * places
            zones.append(Zone(x_um, y_um, self.index_contrast * blob.at(x_um, y_um[:, None])))
        return zones

    def stretched(self, wider: float, taller: float) -> "Core":
        """The same shape at another size.

        Parameters
        ----------
        wider, taller : float
            The factors in x and in y.

        Returns
        -------
        Core
        """

        def sizes(part: Core | Lobe) -> dict[str, float]:
            return {
                "half_width_um": wider * part.half_width_um,
                "half_height_um": taller * part.half_height_um,
            }

        lobe, image = self.lobe, self.index_map
        return self.replace(
            **sizes(self),
            lobe=lobe and lobe.replace(**sizes(lobe), above_um=taller * lobe.above_um),
            index_map=image
            and image.replace(pixel_um=np.multiply(image.pixel_um, (wider, taller)).tolist()),
        )

    def _blobs(self) -> list["_Blob"]:
        power = self.exponent or USUAL_EXPONENT
        blobs = [_Blob(1, 0, self.half_width_um, self.half_height_um, power)]
        if self.lobe and self.lobe.share:
            blobs.append(_Blob(**dict(self.lobe), power=2))
        return blobs


class _Blob(NamedTuple):
    share: float
    above_um: float
    half_width_um: float
    half_height_um: float
    power: float

    def at(self, x_um: Floats, y_um: Floats) -> Floats:
        across, up = x_um / self.half_width_um, (y_um - self.above_um) / self.half_height_um
        return np.asarray(self.share * np.exp(-((across**2 + up**2) ** (self.power / 2))))


@lru_cache(maxsize=16)
def _spline(image: IndexMap) -> Any:
    from scipy.interpolate import RectBivariateSpline

    shares = np.pad(np.array(image.shares)[::-1], 1)
    y_um, x_um = (
        (np.arange(count) - (count - 1) / 2) * pixel_um
        for count, pixel_um in zip(shares.shape, image.pixel_um[::-1], strict=True)
    )
    return RectBivariateSpline(y_um, x_um, shares)
