"""Paths and light that the models do not cover."""

from collections.abc import Iterable

from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.wiggling import wiggling_paths

# The nonlinear index of fused silica.
SILICA_N2_M2_PER_W = 2.7e-20
# A beam collapses above this many λ² / (n n₂): the power of the Townes profile.
_COLLAPSE = 0.148


def self_focusing(powers_w: Iterable[float | None], process: Process) -> str:
    """A sentence if any of these peak powers would collapse in bulk fused silica."""
    critical_w = (
        _COLLAPSE * (1e-6 * process.wavelength_um) ** 2 / process.index / SILICA_N2_M2_PER_W
    )
    if (power_w := max(filter(None, powers_w), default=0)) < critical_w:
        return ""
    return (
        f"{power_w / 1e6:.3g} MW is above the critical power for self-focusing, which is "
        f"{critical_w / 1e6:.2g} MW in fused silica at {1000 * process.wavelength_um:g} nm. The "
        "light would collapse, which no model here describes. Use less power in a longer chip."
    )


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
