"""A waveguide's index profile, its core, from a measured map of the refractive index.

The index of the plain glass is fitted as a polynomial and subtracted. What remains is cut to the
zone around the peak, centred, and resampled. The contrast is the index less that of the glass.
"""

import numpy as np
from scipy import ndimage

from ...base.arrays import Bools, Floats
from ...errors import InputError, located, number_between, warn
from ...glass.profile import MOST_MAP_PIXELS, Core, IndexMap
from ...lab.camera.linearity import pixel_noise
from ..atomic import FilePath
from .images import read_frame

_SMALLEST_CONTRAST, _LARGEST_CONTRAST = 1e-5, 0.05
# The core ends where it sinks below this share of its peak, or into this many times the noise.
_FAINTEST, _NOISES = 0.01, 4
# Glass that is kept around the core, and how far from it a lowered zone still touches the mode.
_MARGIN_UM, _VOID_REACH_UM = 1.0, 10.0
# A map is resampled to pixels of this size, or finer if its half width would have fewer than these.
_USUAL_PIXEL_UM, _PIXELS_IN_A_HALF_WIDTH = 0.25, 10
# An `IndexMap` holds no deeper void, in shares of the peak. The mode hardly enters one this deep.
_DEEPEST_SHARE = 4.5
# The ∫ Δn dA of a core with V = 1.2 in red light. Beside a void a weaker one guides nothing, so
# such a map more likely has the wrong sign.
_WEAKEST_BESIDE_A_VOID_UM2 = 0.015
# The degrees of the background that are tried, and the share of plain glass that curvature needs.
_DEGREES, _LEAST_PLAIN_SHARE = (0, 1, 2, 4, 6), 0.35
# The first fit takes the glass beyond this share of the half size. Later ones take all that lies
# this many radii from the zone above half the peak, where even a Gaussian core has died away.
_OUTER_BAND, _TAIL_RADII, _BACKGROUND_ROUNDS = 0.7, 2.5, 3
# What remains of the background draws a warning from this share of the peak on.
_FLAT_ENOUGH = 0.01


def read_index_map(path: FilePath, pixel_um: float, *, scale: float = 1.0) -> Core:
    """Read the measured cross-section of one waveguide.

    The glass's own index is fitted to the plain glass around the core, and may slope or curve. So
    the values may be indices or contrasts. The map is cut to the core and any void beside it, and
    centred on its raised part.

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
        contrast, noise, unevenness = _without_background(values)
        _check_peak(contrast, noise, pixel_um)
        if unevenness > _FLAT_ENOUGH:
            warn(
                f"{path}: the background is uneven by {unevenness:.0%} of the core's contrast, "
                "even after a smooth surface is taken off. Flatten it, or cut the map closer."
            )
        if (depth := -contrast.min() / contrast.max()) > 1:
            warn(
                f"{path}: the index is lowered {depth:.3g} times as far as it is raised. That is "
                "read as a void beside the core. If the map has the opposite sign, give scale = -1."
            )
        inside = _core_of(contrast, max(noise, unevenness * contrast.max() / 2), pixel_um)
        return _as_core(contrast * inside, pixel_um)


def _without_background(values: Floats) -> tuple[Floats, float, float]:
    """The contrast, its noise, and how uneven the plain glass remains, as a share of the peak.

    The background is a polynomial through the plain glass, of the least degree that leaves it flat.
    """
    noise = pixel_noise(values)
    for degree in _DEGREES:
        contrast, plain = _less_polynomial(values, degree, noise)
        peak = max(float(contrast.max()), 1e-300)
        scatter = float(np.sqrt(np.mean(ndimage.uniform_filter(contrast, 5)[plain] ** 2)))
        unevenness = max(scatter - noise / 4, 0) / peak
        # Where the core fills the map, a curved background would take away its tails.
        if unevenness < _FAINTEST / 20 or (degree and plain.mean() < _LEAST_PLAIN_SHARE):
            break
    return (
        contrast,
        float(1.48 * np.median(abs(contrast[plain] - ndimage.uniform_filter(contrast, 5)[plain]))),
        unevenness,
    )


def _less_polynomial(values: Floats, degree: int, noise: float) -> tuple[Floats, Bools]:
    """`values` less a fit to the glass that is well away from the written zone, and that glass."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, count) for count in values.shape), indexing="ij")
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    rim = np.maximum(abs(x), abs(y)) > 1 - 2 / min(values.shape)
    plain, stride = np.maximum(abs(x), abs(y)) > _OUTER_BAND, max(values.size // 20_000, 1)
    for _ in range(_BACKGROUND_ROUNDS):
        some_x, some_y, some = (each[plain][::stride] for each in (x, y, values))
        terms = np.linalg.lstsq(np.column_stack([some_x**i * some_y**j for i, j in powers]), some)[
            0
        ]
        contrast = values - sum(t * x**i * y**j for t, (i, j) in zip(terms, powers, strict=True))
        smooth = ndimage.uniform_filter(contrast, 3)
        written = (smooth > max(0.5 * smooth.max(), 2 * noise)) | (
            smooth < min(0.5 * smooth.min(), -0.5 * smooth.max())
        )
        if not written.any():
            break
        radius = np.sqrt(written.sum() / np.pi)
        distance = ndimage.distance_transform_edt(~written)
        # In a tightly cut map, the furthest part of the rim has to serve.
        plain = distance >= min(_TAIL_RADII * radius, np.median(distance[rim]))
    return contrast, plain


def _check_peak(contrast: Floats, noise: float, pixel_um: float) -> None:
    """Refuse a map with no raised zone, or with a contrast that suggests another unit."""
    peak = float(contrast.max())
    beside_a_void = peak < -contrast.min() and contrast.sum() < 0
    strength_um2 = contrast[contrast > _NOISES * noise].sum() * pixel_um**2
    if peak <= 2 * _NOISES * noise or (beside_a_void and strength_um2 < _WEAKEST_BESIDE_A_VOID_UM2):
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
    near = ndimage.distance_transform_edt(~inside) < _VOID_REACH_UM / pixel_um
    for other in np.unique(zones[near & grown & ~inside]):
        if contrast[zones == other].sum() < 0:
            inside |= zones == other
    if (left_out := (contrast * (grown & ~inside)).max() / contrast.max()) > 0.5:
        raise InputError("the map holds several cores. Cut it to one, with plain glass around it.")
    if left_out > 0.1:
        warn(f"a zone of {left_out:.0%} of the contrast lies apart from the core, and is left out.")
    edges = contrast * inside
    edges[1:-1, 1:-1] = 0
    if abs(edges).max() > max(0.1 * contrast.max(), _NOISES * noise):
        raise InputError("the core reaches the map's rim. Give a map with plain glass around it.")
    return np.asarray(inside, dtype=float)


def _as_core(contrast: Floats, pixel_um: float) -> Core:
    """Centre the map on its raised part, and resample it so that a process file can hold it."""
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
    finest_um = min(_USUAL_PIXEL_UM, min(width_um, height_um) / _PIXELS_IN_A_HALF_WIDTH)
    contrast, axes, steps = contrast.clip(min=-_DEEPEST_SHARE * contrast.max()), [], []
    for axis, middle in zip(places, centre, strict=True):
        reach = abs(axis - middle)[contrast != 0].max() + 1
        steps.append(max(1, finest_um / pixel_um, 2 * reach / (MOST_MAP_PIXELS - 3)))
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
            shares=((sampled / peak).clip(min=-5).round(4) + 0.0).tolist(),
        ),
    )
