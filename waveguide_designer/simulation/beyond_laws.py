"""Paths that a process's law of loss does not cover."""

from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.wiggling import wiggling_paths


def loss_beyond_law(layout: Layout, process: Process) -> str:
    """A sentence on the first wiggle, if the process knows only the loss of a steady bend."""
    steady = process.corrections and process.corrections.bend_loss_mm
    if process.core or process.radiation or not steady:
        return ""
    if not len(wiggling := wiggling_paths(layout, process)):
        return ""
    return (
        f"waveguide {layout.sites[wiggling[0]]} wiggles, but the process knows only the loss of a "
        "steady bend, so the layout model may keep far too much light. Give the process its core, "
        "or run `calibrate`."
    )
