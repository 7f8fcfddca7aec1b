"""The cores that the wave model sees: where they are along z, how strong, and of which shape.

Every detuning of the process becomes a change of the index contrast. A coupling that changes with
depth beyond that becomes a change of the core's width and height.
"""

from functools import lru_cache

import numpy as np

from ..base.arrays import Floats
from ..glass.process import Process
from ..glass.profile import Core
from ..glass.rates import imbalance_per_mm
from ..layout.geometry import neighbouring_pairs
from ..layout.in_glass import in_glass
from ..layout.layout import Layout
from .derive import imbalance_of_core
from .modes import core_of
from .quick_modes import contrast_factors, modes_of

# Depths are rounded to this many levels, since each shape of core needs its own mode solutions.
_MOST_SHAPES = 12
# Changes of ln(width) and ln(height): the step for Newton's derivatives, and the most allowed.
_TRIAL_STRETCH, _LARGEST_STRETCH = 0.05, 0.4
# An imbalance has died away this many decay lengths beyond its gap.
_IMBALANCE_REACH = 9


class Cores:
    """`layout` holds the paths as they come to lie, and `shapes` each waveguide's core."""

    def __init__(self, drawn: Layout, process: Process) -> None:
        self.layout, detunings, _ = in_glass(drawn, process)
        self._process = process
        self.shapes = _shapes(drawn, process)
        self._paths = [path for _, path in self.layout.paths()]
        factors, by_point = np.ones(len(detunings)), np.diff(self.layout.offsets)
        for shape in set(self.shapes):
            own = np.repeat([each == shape for each in self.shapes], by_point)
            factors[own] = contrast_factors(process.replace(core=shape), detunings[own])
        by_path = np.split(factors, self.layout.offsets[1:-1])
        # ∫ factor dz along each path, from which the mean over any step follows.
        self._exposures = [
            np.append(0, np.cumsum(own[1:] * np.diff(path.z_um)))
            for path, own in zip(self._paths, by_path, strict=True)
        ]
        self._pairs = np.zeros((0, 2), dtype=int)
        if law := process.imbalance:
            # An asymmetric core brings some of the imbalance by itself.
            self._by_itself = process.replace(imbalance=imbalance_of_core(process, law.gap_um))
            self._pairs = neighbouring_pairs(
                self.layout, law.gap_um + _IMBALANCE_REACH * law.decay_um
            )
            # How the factor on the contrast changes with the detuning.
            detunings = np.array([-0.01, 0.01])
            self._per_detuning_mm = np.ptp(contrast_factors(process, detunings)) / np.ptp(detunings)

    def at(self, edges_um: Floats) -> tuple[Floats, Floats]:
        """Centres [step, guide, axis] at the middle of each step, and mean contrast factors."""
        middles_um = (edges_um[1:] + edges_um[:-1]) / 2
        centres = np.stack([path.position_at(middles_um) for path in self._paths], axis=1)
        exposed = [
            np.interp(edges_um, path.z_um, exposure)
            for path, exposure in zip(self._paths, self._exposures, strict=True)
        ]
        factors = np.diff(exposed) / np.diff(edges_um)
        if len(self._pairs):
            a, b = self._pairs.T
            separation_um = ((centres[:, b] - centres[:, a]) @ (1, 1j)).T
            wanted, given = (
                imbalance_per_mm(each, separation_um) for each in (self._process, self._by_itself)
            )
            half = (wanted - given) / 2 * self._per_detuning_mm * (factors[a] * factors[b] > 0)
            np.add.at(factors, b, half)
            np.subtract.at(factors, a, half)
        return centres, np.ascontiguousarray(factors.T)


def _shapes(drawn: Layout, process: Process) -> list[Core]:
    """Each waveguide keeps the shape of its mean depth."""
    law = process.depth_law
    if not (law and law.changes_coupling):
        return [core_of(process)] * len(drawn)
    heights_um = [np.trapezoid(p.y_um, p.z_um) / np.ptp(p.z_um) for _, p in drawn.paths()]
    depths_um = drawn.surface_um - np.array(heights_um)
    levels_um = np.linspace(depths_um.min(), depths_um.max(), _MOST_SHAPES)
    nearest_um = levels_um[abs(depths_um[:, None] - levels_um).argmin(axis=1)]
    even = process.replace(depth_law=None)
    return [
        _coupling_more(even, *law.log_coupling_at(depth_um, (0, 90)).round(4).tolist())
        for depth_um in nearest_um
    ]


@lru_cache(maxsize=64)
def _coupling_more(process: Process, level: float, vertical: float) -> Core:
    """The core with the same β whose ln C is so much higher, in a level and a vertical pair."""
    gap_um = process.basis.gap_um

    def log_couplings(logs: Floats) -> Floats:
        modes = modes_of(process.replace(core=_stretched(process, *logs.tolist())), gap_um)
        return np.log([modes.pair(gap_um, angle).coupling_per_mm for angle in (0, 90)])

    logs, start = np.zeros(2), log_couplings(np.zeros(2))
    slopes = np.transpose([log_couplings(step) - start for step in _TRIAL_STRETCH * np.eye(2)])
    for _ in range(2):
        missing = start + np.array([level, vertical]) - log_couplings(logs)
        logs += _TRIAL_STRETCH * np.linalg.solve(slopes, missing)
        logs = logs.clip(-_LARGEST_STRETCH, _LARGEST_STRETCH)
    return _stretched(process, *logs.tolist())


@lru_cache(maxsize=64)
def _stretched(process: Process, log_width: float, log_height: float) -> Core:
    core = core_of(process).stretched(np.exp(log_width), np.exp(log_height))
    modes = modes_of(process.replace(core=core))
    factor = modes.contrast_factor(modes_of(process).beta_minus_k_per_mm)
    return core.replace(index_contrast=factor * core.index_contrast)
