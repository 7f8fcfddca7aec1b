"""A core from a measured map of the refractive index."""

import numpy as np
from scipy import ndimage

from ...base.arrays import Floats
from ...errors import InputError, located, number_between, warn
from ...glass.profile import MOST_MAP_PIXELS, Core, IndexMap
from ..atomic import FilePath
from .images import read_frame

_SMALLEST_CONTRAST, _LARGEST_CONTRAST = 1e-5, 0.05
# The core ends where it sinks below this share of its peak, or into this many times the noise.
_FAINTEST, _NOISES = 0.01, 4
_MARGIN_UM, _FINEST_UM = 1.0, 0.25


def read_index_map(path: FilePath, pixel_um: float, *, scale: float = 1.0) -> Core:
    """Read the measured cross-section of one waveguide.

    The glass's own index is taken from the map's rim, so the values may be indices or contrasts.
    The map is cut to the core, and centred on its raised part.

    Parameters
    ----------
    path : str or path
        A matrix in text, `.npy`, `.mat` or an image, as for `read_frame`. Its first row is the
        one nearest to the surface, and its columns run along x.
    pixel_um : float
        The size of a pixel.
    scale : float, default 1
        The index that a value of 1 stands for, such as 1e-4.

    Returns
    -------
    Core

    Examples
    --------
    >>> import numpy as np
    >>> import waveguide_designer as wd
    >>> y, x = np.mgrid[-15:15:61j, -15:15:61j]
    >>> np.save("map.npy", 1.457 + 1.5e-3 * np.exp(-((x / 2) ** 2) - (y / 4) ** 2))
    >>> round(wd.read_index_map("map.npy", pixel_um=0.5).index_contrast, 5)
    0.0015
    """
    pixel_um = number_between("pixel_um", pixel_um, 0.01, 2)
    scale = number_between("scale", scale, -1e3, 1e3)
    values = scale * np.asarray(read_frame(path, gamma=1).counts, dtype=float)
    with located(path):
        rim = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
        contrast = values - np.median(rim)
        noise = 1.48 * np.median(abs(rim - np.median(rim)))
        _check_peak(contrast, noise)
        inside = _core_of(contrast, noise, pixel_um)
        return _as_core(contrast * inside, pixel_um)


def _check_peak(contrast: Floats, noise: float) -> None:
    peak = float(contrast.max())
    if peak <= 2 * _NOISES * noise or (peak < -contrast.min() and contrast.sum() < 0):
        raise InputError(
            "the index is not clearly raised above that at the map's rim, so it guides no mode. If "
            "the map has the opposite sign, give scale = -1."
        )
    if not _SMALLEST_CONTRAST <= peak <= _LARGEST_CONTRAST:
        raise InputError(
            f"the index contrast is {peak:.3g}, but that of a written waveguide lies between "
            f"{_SMALLEST_CONTRAST:g} and {_LARGEST_CONTRAST:g}. Give the map's unit as scale."
        )


def _core_of(contrast: Floats, noise: float, pixel_um: float) -> Floats:
    """1 in the zones that hang together with the peak, and 0 in the plain glass."""
    clear = abs(contrast) > max(_FAINTEST * contrast.max(), _NOISES * noise)
    grown = ndimage.binary_dilation(
        ndimage.binary_opening(clear), iterations=max(round(_MARGIN_UM / pixel_um), 1)
    )
    zones = ndimage.label(grown)[0]
    label = zones.flat[(contrast * grown).argmax()]
    inside = grown & (zones == label)
    if not inside.any():
        raise InputError("the core is under three pixels wide. Give a finer map.")
    if (left_out := abs(contrast * (grown & ~inside)).max() / contrast.max()) > 0.5:
        raise InputError("the map holds several cores. Cut it to one, with plain glass around it.")
    if left_out > 0.1:
        warn(f"a zone of {left_out:.0%} of the contrast lies apart from the core, and is left out.")
    edges = contrast * inside
    edges[1:-1, 1:-1] = 0
    if abs(edges).max() > max(0.1 * contrast.max(), _NOISES * noise):
        raise InputError("the core reaches the map's rim. Give a map with plain glass around it.")
    return np.asarray(inside, dtype=float)


def _as_core(contrast: Floats, pixel_um: float) -> Core:
    places, raised = np.indices(contrast.shape), contrast.clip(min=0)
    centre = [np.average(axis, weights=raised) for axis in places]
    # Twice the standard deviation is the half width of the usual profile.
    height_um, width_um = (
        2 * pixel_um * np.sqrt(np.average((axis - middle) ** 2, weights=raised))
        for axis, middle in zip(places, centre, strict=True)
    )
    if not 0.3 <= min(width_um, height_um) <= max(width_um, height_um) <= 30:
        raise InputError(
            f"the core is {2 * width_um:.3g} × {2 * height_um:.3g} µm. Check that pixel_um is "
            f"{pixel_um:g}."
        )
    axes, steps = [], []
    for axis, middle in zip(places, centre, strict=True):
        reach = abs(axis - middle)[contrast != 0].max() + 1
        steps.append(max(1, _FINEST_UM / pixel_um, 2 * reach / (MOST_MAP_PIXELS - 3)))
        count = int(np.ceil(reach / steps[-1]))
        axes.append(middle + steps[-1] * np.arange(-count, count + 1))
    smooth = ndimage.gaussian_filter(contrast, np.sqrt((np.square(steps) - 1) / 12))
    sampled = ndimage.map_coordinates(smooth, np.meshgrid(*axes, indexing="ij"))
    peak = float(f"{sampled.max():.5g}")
    return Core(
        index_contrast=peak,
        half_width_um=round(width_um, 2),
        half_height_um=round(height_um, 2),
        index_map=IndexMap(
            pixel_um=(round(steps[1] * pixel_um, 5), round(steps[0] * pixel_um, 5)),
            shares=((sampled / peak).round(4) + 0.0).tolist(),
        ),
    )
