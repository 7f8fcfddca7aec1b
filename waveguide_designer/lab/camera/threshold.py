"""Detecting a threshold: software that set every pixel below some level to zero before saving.

It leaves two signs. The histogram has a gap between zero and that level, and the faintest pixels
that remain lie on the rims of the spots, next to the zeros. A border of zeros around a frame with
an ordinary background has the gap too, but its faintest pixels lie everywhere.

Other software subtracts the level T from all pixels, as a black level that is set too high does.
That leaves no gap, but too few faint pixels. A Gaussian spot has equally many pixels in each decade
of intensity, so the number between the counts a and b is ∝ ln((b + T) / (a + T)), which gives T.
"""

import numpy as np
from scipy import ndimage

from ...base.arrays import Floats

# A threshold blanks at least this share of the pixels. A few zeros are dead pixels.
_LEAST_BLANK_SHARE = 0.05
# Fewer distinct counts than this are a drawing or a mask, whose histogram is all gaps.
_FEWEST_LEVELS = 12
# The gap must be this many times the step between the counts above it, or it is mere rounding.
_GAP_IN_STEPS = 3.5
# A threshold under this share of the peak hides less light than a camera's noise does.
_HARMLESS_SHARE = 0.003
# The level is this quantile of the remaining pixels, so that a few stray ones do not hide the gap.
_STRAY_SHARE = 0.002
# The two bands of counts that are compared end at these shares of the peak.
_BAND_ENDS = np.array([0.02, 0.2])
# The subtracted levels that are tried, as shares of the peak. Under the least, a mode whose flanks
# are steeper than a Gaussian's would look the same.
_SUBTRACTED_SHARES = np.geomspace(0.03, 0.5, 60)
# The second band needs this many pixels for the ratio of the two to mean anything.
_FEWEST_IN_A_BAND = 150


def threshold_of(counts: Floats) -> float:
    """The count below which the pixels were set to zero, or 0 if they were not."""
    blank = counts == 0
    if blank.mean() < _LEAST_BLANK_SHARE or counts.min() < 0:
        return 0.0
    remaining = counts[~blank]
    levels = np.unique(remaining)
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    level, faint, peak = np.quantile(remaining, [_STRAY_SHARE, 0.05, 0.99], method="lower")
    step = np.median(np.diff(levels[:_FEWEST_LEVELS]))
    if level < max(_GAP_IN_STEPS * step, _HARMLESS_SHARE * peak):
        return 0.0
    on_a_rim = ndimage.maximum_filter(blank, 5)[~blank & (counts <= faint)]
    # Counts are rounded, so the threshold lies half a step under the lowest that remains.
    return float(level - step / 2) if on_a_rim.mean() > 0.5 else 0.0


def subtracted_level(counts: Floats) -> float:
    """The count that was taken off all pixels before they were cut at zero, or 0 if none was."""
    blank = counts == 0
    if blank.mean() < 0.5 or blank.all() or counts.min() < 0:
        return 0.0
    remaining = counts[~blank]
    levels = np.unique(remaining)
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    step, peak = np.median(np.diff(levels[:_FEWEST_LEVELS])), np.quantile(remaining, 0.995)
    # Counts are rounded, so each band ends midway between two that can occur.
    edges = step * (np.append(0, np.maximum(np.floor(_BAND_ENDS * peak / step), 1)) + 0.5)
    faint, brighter = np.histogram(remaining, [0, *edges[1:]])[0]
    if brighter < _FEWEST_IN_A_BAND or not faint:
        return 0.0
    trials = peak * _SUBTRACTED_SHARES
    in_faint, in_brighter = np.diff(np.log(edges[:, None] + trials), axis=0)
    # The ratio falls as the level rises. Two standard deviations of the count keep chance out.
    ratios = in_faint / in_brighter
    if (faint + 2 * np.sqrt(faint)) / brighter > ratios[0]:
        return 0.0
    return float(trials[abs(ratios - faint / brighter).argmin()])
