"""Paths that a process's laws do not cover."""

from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.wiggling import wiggling_paths


def loss_beyond_law(layout: Layout, process: Process) -> str:
    """A sentence on the first wiggle, if the process has no core to tell its loss."""
    if process.core or not len(wiggling := wiggling_paths(layout, process)):
        return ""
    return (
        f"waveguide {layout.sites[wiggling[0]]} wiggles faster than its mode can follow, but the "
        "process has no core, so the layout model may keep far too much light. Give it a "
        "[process.core], or run `calibrate`."
    )
