"""Seeded errors of writing, and the light in chips that have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..base.arrays import Floats
from ..base.defaults import (
    DEFAULT_COUPLING_DRIFT,
    DEFAULT_DETUNING_SCATTER_PER_MM,
    DEFAULT_POSITION_SCATTER_UM,
)
from ..base.settings import Number, Settings
from ..glass.process import Process
from ..layout.layout import Layout
from ..simulation.ensemble import Ensemble, Faults
from ..simulation.launch import launch_into_layout
from ..simulation.prediction import similarity_by_launch

ALL_ERRORS = "all"


class Disorder(Settings):
    """Standard deviations of Gaussian errors of writing.

    Parameters
    ----------
    position_um : float, default 0.05
        Each waveguide is off by this much in x and in y, along its whole length.
    detuning_per_mm : float, default 0.005
        Likewise for its propagation constant.
    coupling_drift : float, default 0.02
        All couplings on one piece of glass are off by this share.
    """

    position_um: Annotated[Number, Field(ge=0, le=2)] = DEFAULT_POSITION_SCATTER_UM
    detuning_per_mm: Annotated[Number, Field(ge=0, le=10)] = DEFAULT_DETUNING_SCATTER_PER_MM
    coupling_drift: Annotated[Number, Field(ge=0, le=0.5)] = DEFAULT_COUPLING_DRIFT


@dataclass(frozen=True, eq=False)
class FaultyChips:
    """The chips of one study, each known by its number. `target` is the output [launch, site].

    Each `copy` of a bracket lies in the same glass, and so shares the chip's drift.
    """

    layout: Layout
    process: Process
    launches: tuple[str, ...]
    target: Floats
    disorder: Disorder
    seed: int
    copy: int = 0

    def __getstate__(self) -> dict[str, Any]:
        # The ensemble is large, and quick to make again in a worker.
        return {key: value for key, value in vars(self).items() if key != "_ensemble"}

    @cached_property
    def _ensemble(self) -> Ensemble:
        position, detuning, drift = (np.asarray(size) for _, size in self.disorder)
        states = launch_into_layout(self.launches, self.layout, times=1)[1]
        return Ensemble(
            self.layout, self.process, states, Faults(position, position, detuning, drift)
        )

    def faults(self, error: str, numbers: Sequence[int]) -> Faults:
        """Those of the chips with these numbers: one `error` of Disorder, or ALL_ERRORS."""
        position, detuning, drift = (
            size * (error in (name, ALL_ERRORS)) for name, size in self.disorder
        )
        by_guide, by_chip = [], []
        for number in numbers:
            random = np.random.default_rng([self.seed, number])
            by_guide.append(random.standard_normal((3, len(self.layout))))
            by_chip.append(random.standard_normal())
            if self.copy:
                own = np.random.default_rng([self.seed, number, self.copy])
                by_guide[-1] = own.standard_normal((3, len(self.layout)))
        x, y, extra = np.moveaxis(np.array(by_guide), 1, 0)
        return Faults(position * x, position * y, detuning * extra, drift * np.array(by_chip))

    def outputs(self, error: str, numbers: Sequence[int]) -> Floats:
        """Intensities [chip, launch, site] of up to 16 chips."""
        return self._ensemble.outputs(self.faults(error, numbers))

    def similarities(self, outputs: Floats) -> Floats:
        """To the target, as [chip, launch]."""
        return np.array([similarity_by_launch(chip, self.target) for chip in outputs])
