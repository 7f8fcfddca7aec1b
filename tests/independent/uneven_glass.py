"""Synthetic glasses for blind fits, and what a lab would measure on a chip in them.

Their shapes are not those that `fit` assumes: the detuning falls exponentially with depth, goes as
a power of the speed, and drifts as a laser that warms up. Vertical pairs change with depth, and
close pairs are unequal. All sizes are assumptions.
"""

from dataclasses import dataclass

import numpy as np

from .coupled_ode import CoupledModes


@dataclass(frozen=True)
class Glass:
    """Errors on top of a process. The default is the process itself."""

    gradient_per_mm: float = 0
    speed_power: float = 1
    drift_per_mm: float = 0
    stretch: float = 0
    coupling: float = 1
    scatter_per_mm: float = 0

    @classmethod
    def random(cls, seed, size=1.0):
        a, b, c, d, e = size * np.random.default_rng(seed).uniform(-1, 1, 5)
        return cls(
            np.sign(a) * 0.025 * size + 0.02 * a, 1 - abs(b), 0.02 * c, 0.02 * d, 1 + 0.03 * e
        )

    def powers(self, layout, process, launches, seed=0):
        """[launch, site], from the independent solver."""
        changes = {"depth_scale": 1 + self.stretch}
        if self.gradient_per_mm:
            depths = np.linspace(150, 600, 46)
            fall = -6 * np.expm1(-(depths - 330) / 600)
            changes["depth_law"] = {
                "depths_um": depths.tolist(),
                "detunings_per_mm": (self.gradient_per_mm * fall).tolist(),
                "vertical_coupling_factors": (1 + 0.1 * self.gradient_per_mm * fall).tolist(),
            }
            changes["imbalance"] = {"gap_um": 9, "decay_um": 3, "vertical_per_mm": 0.003}
        if self.speed_power != 1:
            ratios = np.linspace(0.3, 1.7, 57)
            detunings = process.detuning_per_mm * (1 - ratios**self.speed_power) / self.speed_power
            changes["speed_law"] = {
                "speeds_mm_per_s": (process.writing_speed_mm_per_s * ratios).tolist(),
                "detunings_per_mm": detunings.tolist(),
            }
        warmed = np.expm1(-1.2 * layout.writing_shares) / np.expm1(-1.2)
        scatter = np.random.default_rng(seed).normal(0, self.scatter_per_mm, len(layout))
        truth = process.scaled_coupling(self.coupling).replace(**changes, radiation=None)
        solver = CoupledModes(layout, truth, 50, self.drift_per_mm * warmed + scatter)
        return solver.outputs([layout.sites.index(site) for site in launches])


def noisy(powers, seed, share=0.02):
    """Each reading is off by a share of itself, and by a little of the launched power."""
    random = np.random.default_rng([seed, 1])
    readings = powers * random.normal(1, share, powers.shape) + random.normal(0, 5e-5, powers.shape)
    return readings.clip(min=0)
