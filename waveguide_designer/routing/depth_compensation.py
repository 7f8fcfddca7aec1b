"""Making up for an uneven glass by the writing speed, so that routers can solve for a uniform one.

Depth, writing drift and the order shift add an unwanted detuning δ(z) to each waveguide. It is then
written at the speed that adds  reference − δ(z),  so all waveguides end up with the same detuning.
That uses part of the speed range, and the routers get the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats
from ..errors import FabricationError
from ..glass.process import UNWANTED_DETUNINGS, Process, gains_of, has_unwanted_detunings
from ..layout.in_glass import with_unwanted_detunings
from ..layout.layout import GRID_DIGITS, SPEED_DIGITS, Layout

# The compensating speed is piecewise constant. A new piece starts once the unwanted detuning has
# changed by this much, and each piece cancels its mean exactly.
_STAIR_PER_MM = 0.004
# With less of the speed range than this, a protocol's phases would need a very long chip.
_LEAST_SHARE_LEFT = 0.1
# The laws are sampled at these angles, and at this many depths.
_ANGLES_DEG, _SIGNED_ANGLES_DEG = np.linspace(0, 90, 7), np.linspace(-90, 90, 37)
_DEPTH_SAMPLES = 65


@dataclass(frozen=True, eq=False)
class Levelling:
    """The plan by which writing speeds make an uneven glass uniform for one lattice.

    Attributes
    ----------
    glass : Process
        The true one.
    uniform : Process
        What it acts as, with the speed range that is left. Routers solve for this.
    depth_um : float
        Of the lattice's top row.
    depths_um : ndarray
        Samples of all depths that the waveguides reach.
    reference_per_mm : float
        The detuning that every waveguide is brought to.
    """

    glass: Process
    uniform: Process
    depth_um: float
    depths_um: Floats
    reference_per_mm: float

    @property
    def changes_coupling(self) -> bool:
        """Whether depth also changes couplings, which no speed can make up for."""
        return bool(self.glass.depth_law and self.glass.depth_law.changes_coupling)

    def log_coupling_at(self, below_top_um: Floats, angle_deg: Floats) -> Floats:
        """What depth adds to ln C of `uniform`, at a true distance below the top row."""
        if not self.glass.depth_law:
            return np.zeros(())
        depth_um = self.depth_um + below_top_um / (self.glass.depth_scale or 1)
        return self.glass.depth_law.log_coupling_at(depth_um, angle_deg)

    @property
    def weakest(self) -> Process:
        """`uniform` with the couplings of the depth where they are weakest."""
        if not (self.glass.depth_law and self.changes_coupling):
            return self.uniform
        least = self.glass.depth_law.log_coupling_at(self.depths_um[:, None], _ANGLES_DEG).min(
            axis=0
        )
        return self.uniform.scaled_coupling(
            dict(zip(_ANGLES_DEG.tolist(), np.exp(least), strict=True))
        )

    def drawn(self, layout: Layout) -> Layout:
        """The paths and speeds to write, so that the glass acts as `layout` would in `uniform`."""
        glass, layout = self.glass, replace(layout, depth_um=self.depth_um)
        if glass.depth_scale:
            points = layout.points.copy()
            points[2] = (points[2] / glass.depth_scale).round(GRID_DIGITS)
            layout = replace(layout, points=points)
        if not has_unwanted_detunings(glass):
            return layout
        layout, unwanted_per_mm = with_unwanted_detunings(layout, glass)
        if glass.order_shift:
            # The points that were added to straight segments go onto the grid too.
            points = np.vstack([layout.points[:3].round(GRID_DIGITS), layout.points[3]])
            layout = replace(layout, points=points)
        return detuned(layout, glass, self.reference_per_mm - unwanted_per_mm)


def levelled(process: Process, depth_um: float, height_um: float, swing_um: float) -> Levelling:
    """The plan for a lattice of this true height, whose paths go up and down by `swing_um`."""
    depths_um = depth_um + np.linspace(-swing_um, height_um + swing_um, _DEPTH_SAMPLES) / (
        process.depth_scale or 1
    )
    if not (has_unwanted_detunings(process) or process.depth_scale):
        return Levelling(process, process, depth_um, depths_um, 0.0)
    by_depth = process.depth_law.detuning_at(depths_um) if process.depth_law else np.zeros(1)
    drift, (lowest, highest) = process.drift_per_mm or 0.0, process.detuning_range_per_mm
    least, most = by_depth.min() + min(drift, 0), by_depth.max() + max(drift, 0)
    middle, by_order = (least + most) / 2, np.zeros(1)
    if process.order_shift:
        # That of one neighbour at the smallest gap, and none for a waveguide on its own.
        closest = process.order_shift.shifts_at(process.min_gap_um, _SIGNED_ANGLES_DEG)
        by_order = np.append(closest, 0)
    least, most = least + by_order.min(), most + by_order.max()
    if most - least > (1 - _LEAST_SHARE_LEFT) * (highest - lowest):
        bearable = (1 - _LEAST_SHARE_LEFT) * (highest - lowest) - abs(drift) - np.ptp(by_order)
        reached = np.maximum.accumulate(by_depth) - np.minimum.accumulate(by_depth) <= bearable
        flat_um = np.ptp(depths_um[: len(reached)][reached]) - 2 * swing_um if bearable > 0 else 0
        raise FabricationError(
            f"depth and the order of writing detune the waveguides by {most - least:.3g}/mm, at "
            "depths from "
            f"{depths_um[0]:.0f} to {depths_um[-1]:.0f} µm, but the writing speeds span only "
            f"{highest - lowest:.3g}/mm. Use a flatter lattice"
            + (f" (under {flat_um:.0f} µm high)" if flat_um > 0 else "")
            + ", a shallower one (writer.depth_um), or a wider process.speed_range_mm_per_s."
        )
    # In the middle of the unwanted detunings, as far as the speeds can reach them all from there.
    reference = float(np.clip(middle, most + lowest, least + highest))
    uniform = narrowed(process, most - reference, reference - least).replace(
        **dict.fromkeys(UNWANTED_DETUNINGS), depth_scale=None
    )
    return Levelling(process, _at_detuning(uniform, reference), depth_um, depths_um, reference)


def narrowed(process: Process, below_per_mm: float, above_per_mm: float) -> Process:
    """`process` with its speed range narrowed, to reserve these detunings at its two ends."""
    if not (below_per_mm or above_per_mm):
        return process
    lowest, highest = process.detuning_range_per_mm
    ends = process.speed_for(
        np.array([min(lowest + below_per_mm, 0), max(highest - above_per_mm, 0)])
    )
    nominal = process.writing_speed_mm_per_s
    return process.replace(speed_range_mm_per_s=(min(*ends, nominal), max(*ends, nominal)))


def _at_detuning(process: Process, detuning_per_mm: float) -> Process:
    """`process` with the couplings that it has if every waveguide is detuned by so much."""
    gains = gains_of(process)
    level, slope = detuning_per_mm * np.array(
        [gains.detuning_gain_mm, gains.detuning_gain_mm_per_um]
    )
    laws = [
        law.replace(
            rate_per_mm=law.rate_per_mm * np.exp(level + slope * law.gap_um),
            decay_um=1 / (1 / law.decay_um - slope),
            far_decay_um=law.far_decay_um and 1 / (1 / law.far_decay_um - slope),
        )
        for law in process.coupling
    ]
    return process.replace(coupling=laws) if level or slope else process


def detuned(layout: Layout, process: Process, extra_per_mm: Floats) -> Layout:
    """`layout` with the speeds that add a detuning to each segment, in constant pieces."""
    z_um, speeds, starts = layout.points[0], layout.points[3], layout.offsets[:-1]
    lengths_um = np.diff(z_um, prepend=0)
    lengths_um[starts] = 0
    stairs = np.floor(extra_per_mm / _STAIR_PER_MM)
    begins = (np.diff(speeds, prepend=0) != 0) | (np.diff(stairs, prepend=0) != 0)
    begins[starts], begins[starts + 1] = True, False
    firsts = np.flatnonzero(begins)
    means = np.add.reduceat(extra_per_mm * lengths_um, firsts) / np.add.reduceat(lengths_um, firsts)
    # A path's first point ends no segment, so each stair takes the speed of its last point.
    lasts = np.append(firsts[1:], len(z_um)) - 1
    wanted = process.detuning_at(speeds[lasts]) + means
    lowest, highest = process.detuning_range_per_mm
    if (beyond := np.maximum(lowest - wanted, wanted - highest)).max() > _STAIR_PER_MM:
        site = layout.sites[np.searchsorted(starts, firsts[beyond.argmax()], side="right") - 1]
        raise FabricationError(
            f"waveguide {site} needs a detuning of {wanted[beyond.argmax()]:.3g}/mm to make up for "
            f"its depth and its way, but the speeds reach {lowest:.3g} to {highest:.3g}/mm. Use a "
            "flatter or shallower lattice, or a wider process.speed_range_mm_per_s."
        )
    written = process.speed_for(wanted).round(SPEED_DIGITS).clip(*process.speed_range_mm_per_s)
    points = layout.points.copy()
    points[3] = np.repeat(written, lasts - firsts + 1)
    return replace(layout, points=points)
