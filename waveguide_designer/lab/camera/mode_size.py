"""The size of one waveguide's mode, from a frame of its output."""

import numpy as np
from scipy import ndimage

from ...errors import InputError, number_between
from .frame import Frame
from .spots import find_spots

# The moments are taken within this many diameters. Further out there is only noise, and the
# mode's tail there changes a diameter by about 1 %.
_WINDOW_DIAMETERS = 3.2
_ROUNDS = 8
_FEWEST_PIXELS = 6
_SECOND_SPOT = 0.2


def mode_size_um(frame: Frame, pixel_um: float) -> tuple[float, float]:
    """Measure a mode as 4σ diameters of its intensity.

    Parameters
    ----------
    frame : Frame
        The facet with one straight waveguide lit, the surface at the top or the bottom.
    pixel_um : float
        The size of a pixel on the facet: that of the camera over the magnification.

    Returns
    -------
    (float, float)
        Width and height in µm.
    """
    pixel_um = number_between("pixel_um", pixel_um, 1e-3, 10)
    spots = find_spots(frame)
    centre, sizes = complex(spots.centres[0]), np.full(2, 4 * spots.width_px)
    others = abs(spots.centres - centre) > sizes[0]
    if (spots.heights[others] > _SECOND_SPOT * spots.heights[0]).any():
        raise InputError("the frame shows several spots. Light one straight waveguide alone.")
    # The fitted background would take some of the mode's tail, so it is put back.
    counts = spots.signal + ndimage.median_filter(frame.counts - spots.signal, 5)
    rows, columns = np.arange(counts.shape[0])[:, None], np.arange(counts.shape[1])
    for _ in range(_ROUNDS):
        across, down = columns - centre.real, rows - centre.imag
        reach = np.hypot(across / sizes[0], down / sizes[1]) * 2 / _WINDOW_DIAMETERS
        inside, rim = reach < 1, (reach >= 1) & (reach < 1.5)
        if inside[[0, -1]].any() or inside[:, [0, -1]].any():
            raise InputError(
                f"the mode is too close to the frame's edge. Leave {_WINDOW_DIAMETERS / 2:g} "
                "diameters free around its centre."
            )
        light = (counts - counts[rim].mean()) * inside
        light = light / light.sum()
        shift = np.array([(light * across).sum(), (light * down).sum()])
        variances = np.array([(light * across**2).sum(), (light * down**2).sum()]) - shift**2
        centre, sizes = centre + complex(*shift), 4 * np.sqrt(variances.clip(min=0))
        if sizes.min() < _FEWEST_PIXELS:
            raise InputError(
                f"the mode is under {_FEWEST_PIXELS} pixels across, or lost in noise. Magnify "
                "more, or expose longer."
            )
    if (spots.saturated & inside).any():
        raise InputError("the mode is saturated, which makes it look too wide. Expose shorter.")
    width_um, height_um = (sizes * pixel_um).tolist()
    return width_um, height_um
