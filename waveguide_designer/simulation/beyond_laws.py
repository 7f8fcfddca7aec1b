"""Paths that a process's law of loss does not cover."""

import numpy as np

from ..glass.process import Process
from ..layout.layout import Layout

# A mode follows a path over about a millimetre, so swings as short as this shake light out of it.
_QUICK_SWING_UM, _LEAST_SWING_UM, _SWINGS = 2000.0, 0.02, 4


def loss_beyond_law(layout: Layout, process: Process) -> str:
    """A sentence on the first wiggle, if the process knows only the loss of a steady bend."""
    if process.radiation or not (process.corrections and process.corrections.bend_loss_mm):
        return ""
    for sideways_um in layout.points[1:3]:
        steps = np.diff(sideways_um)
        moving = np.flatnonzero(steps)
        turns = moving[1:][np.diff(steps[moving] > 0)]
        along_um, swings_um = np.diff(layout.points[0, turns]), abs(np.diff(sideways_um[turns]))
        quick = (along_um > 0) & (along_um < _QUICK_SWING_UM) & (swings_um > _LEAST_SWING_UM)
        if quick.any() and (runs := np.convolve(quick, np.ones(_SWINGS))).max() == _SWINGS:
            last = int(runs.argmax())
            site = layout.sites[int(np.searchsorted(layout.offsets, turns[last], "right")) - 1]
            return (
                f"waveguide {site} wiggles with a period of {along_um[last] / 500:.2g} mm, but the "
                "process knows only the loss of a steady bend, so the layout model may keep far "
                "too much light. Run `tune` or `calibrate` for a law that holds along any curve."
            )
    return ""
