"""Detecting a threshold: software that set every pixel below some level to zero before saving.

It leaves two signs. The histogram has a gap between zero and that level, and the faintest pixels
that remain lie on the rims of the spots, next to the zeros. A border of zeros around a frame with
an ordinary background has the gap too, but its faintest pixels lie everywhere.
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
