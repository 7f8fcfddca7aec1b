"""The size of one waveguide's mode, from a frame of its output.

The diameter along each axis is four standard deviations of the intensity (D4σ). Noise far out would
swamp these second moments, so they are taken in an elliptical window that is iterated to follow
the result. The background is the mean of a ring around that window.
"""

import numpy as np
from scipy import ndimage

from ...base.arrays import Floats
from ...errors import InputError, number_between, warn
from .frame import Frame
from .linearity import pixel_noise
from .spots import cleaned

# The moments are taken within this many diameters. Further out there is only noise, and the
# mode's tail there changes a diameter by about 1 %.
_WINDOW_DIAMETERS = 3.2
# The window has settled after this many rounds.
_ROUNDS = 8
# A diameter of fewer pixels than this is set by the pixels and not by the mode.
_FEWEST_PIXELS = 6
# Light of this share of the peak, away from the mode, is another spot.
_SECOND_SPOT = 0.2
# In a cropped frame, this share of the pixels, those furthest out, gives the background.
_LEAST_RIM = 0.02
# Light at the frame's edge, as a share of the peak, that draws a warning and a refusal.
_FAINT_EDGE, _BRIGHT_EDGE = 0.001, 0.007
# Noise can hide a tail that matters, at an edge within this many diameters of the centre.
_NEAR_EDGE_DIAMETERS = 1.15


def mode_size_um(frame: Frame, pixel_um: float) -> tuple[float, float]:
    """Measure a mode as 4σ diameters of its intensity.

    Parameters
    ----------
    frame : Frame
        The facet with one straight waveguide lit, the surface at the top or the bottom. It may be
        cropped tightly, as long as the mode's light has died away at its edge.
    pixel_um : float
        The size of a pixel on the facet: that of the camera over the magnification.

    Returns
    -------
    (float, float)
        Width and height in µm.
    """
    pixel_um = number_between("pixel_um", pixel_um, 1e-3, 10)
    signal, saturated, _ = cleaned(frame)
    # The fitted background would take some of the mode's tail, so it is put back.
    counts = signal + ndimage.median_filter(frame.counts - signal, 5)
    centre, sizes, peak = _rough_place(counts)
    rows, columns = np.arange(counts.shape[0])[:, None], np.arange(counts.shape[1])
    for _ in range(_ROUNDS):
        across, down = columns - centre.real, rows - centre.imag
        reach = np.hypot(across / sizes[0], down / sizes[1]) * 2 / _WINDOW_DIAMETERS
        inside = reach < min(1, np.quantile(reach[::3, ::3], 1 - _LEAST_RIM))
        light = counts - counts[~inside & (reach < 1.5)].mean()
        if (edge := _light_at_the_edge(light, reach) / peak) > _BRIGHT_EDGE:
            raise InputError(
                f"the mode is too wide for the frame, or too close to the frame's edge: {edge:.1%} "
                "of its peak is left there. Centre it, crop less, or magnify less."
            )
        light = light * inside / light[inside].sum()
        shift = np.array([(light * across).sum(), (light * down).sum()])
        variances = np.array([(light * across**2).sum(), (light * down**2).sum()]) - shift**2
        centre, sizes = centre + complex(*shift), 4 * np.sqrt(variances.clip(min=0))
        if not _FEWEST_PIXELS <= sizes.min() <= sizes.max() < 2 * max(counts.shape):
            raise InputError(
                f"the mode is under {_FEWEST_PIXELS} pixels across, or lost in noise. Magnify "
                "more, or expose longer."
            )
    if (saturated & inside).any():
        raise InputError("the mode is saturated, which makes it look too wide. Expose shorter.")
    room = min(reach[[0, -1]].min(), reach[:, [0, -1]].min()) * _WINDOW_DIAMETERS / 2
    if edge > _FAINT_EDGE or room < _NEAR_EDGE_DIAMETERS:
        warn(
            f"the frame ends {room:.1f} diameters from the mode's centre. The tail beyond is lost, "
            "so the mode probably reads too small, by up to a tenth. Crop less."
        )
    width_um, height_um = (sizes * pixel_um).tolist()
    return width_um, height_um


def _rough_place(counts: Floats) -> tuple[complex, Floats, float]:
    """The centre, diameters and height of the part above half the peak."""
    smoothed = ndimage.gaussian_filter(ndimage.median_filter(counts, 3), 1.0)
    smoothed -= np.median(np.concatenate([*smoothed[[0, -1]], *smoothed[:, [0, -1]].T]))
    top = np.unravel_index(smoothed.argmax(), smoothed.shape)
    peak = float(smoothed[top])
    if peak <= max(4 * pixel_noise(counts), -smoothed.min()):
        raise InputError(
            "no spot stands out of the frame's edge. The image may be blank or a negative, or the "
            "mode may fill it. Check the picture."
        )
    blobs = ndimage.label(smoothed > peak / 2)[0]
    places = np.argwhere(blobs == blobs[top])[:, ::-1]
    # The upper half of a Gaussian spreads by 0.59 σ.
    middle, sizes = places.mean(axis=0), 4 / 0.59 * places.std(axis=0).clip(min=0.5)
    bright = np.argwhere(smoothed > max(_SECOND_SPOT * peak, 3 * pixel_noise(counts)))[:, ::-1]
    if (np.hypot(*((bright - middle) / sizes).T) > 1).any():
        raise InputError("the frame shows several spots. Light one straight waveguide alone.")
    return complex(*middle), sizes, peak


def _light_at_the_edge(light: Floats, reach: Floats) -> float:
    """What stands out of the noise, on the stretch of each side that is nearest to the mode."""
    found, noise = 0.0, pixel_noise(light)
    for side in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        if (nearest := reach[side].min()) < 1:
            stretch = light[side][reach[side] < nearest + 0.02]
            found = max(found, float(stretch.mean() - 3 * noise / np.sqrt(len(stretch))))
    return found
