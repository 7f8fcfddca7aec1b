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
from ..glass.uneven import Measured
from ..layout.layout import Layout
from ..simulation.directions import by_direction
from ..simulation.ensemble import NEGLIGIBLE_PER_MM, Ensemble, Faults
from ..simulation.launch import Launch, launch_into_layout
from ..simulation.prediction import similarity_by_launch
from .process_errors import BUDGETED, faults_of, spreads_of

ALL_ERRORS = "all"


class Disorder(Settings):
    """Standard deviations of Gaussian errors of writing.

    Parameters
    ----------
    position_um : float, default 0.05
        Each waveguide is off by this much in x and in y, along its whole length.
    detuning_per_mm : float, default 0.005
        Each waveguide's propagation constant is off by this much, along its whole length.
    coupling_drift : float, default 0.02
        The day-to-day change: all couplings on one piece of glass are off by this share.
    gradient_per_mm, speed_curve, drift_per_mm, depth_stretch : float, default 0
        The unevenness of one piece of glass, as `with_errors` defines it.
    """

    position_um: Annotated[Number, Field(ge=0, le=2)] = DEFAULT_POSITION_SCATTER_UM
    detuning_per_mm: Annotated[Number, Field(ge=0, le=10)] = DEFAULT_DETUNING_SCATTER_PER_MM
    coupling_drift: Annotated[Number, Field(ge=0, le=0.5)] = DEFAULT_COUPLING_DRIFT
    gradient_per_mm: Annotated[Number, Field(ge=0, le=1)] = 0
    speed_curve: Annotated[Number, Field(ge=0, le=2)] = 0
    drift_per_mm: Annotated[Number, Field(ge=0, le=10)] = 0
    depth_stretch: Annotated[Number, Field(ge=0, le=0.05)] = 0

    def in_glass(self, process: Process) -> "Disorder":
        """With the scatter that was measured for a process, for each value that was not given.

        Parameters
        ----------
        process : Process

        Returns
        -------
        Disorder
        """
        measured, known = process.measured or Measured(), {}
        if measured.scatter_detuning_per_mm is not None:
            known["detuning_per_mm"] = min(measured.scatter_detuning_per_mm, 10)
        if measured.scatter_coupling_share is not None:
            # Each of a coupler's two waveguides adds to the scatter of its gap.
            gap_um = measured.scatter_coupling_share * process.law_at(0).decay_um
            known["position_um"] = min(round(gap_um / 2**0.5, 4), 2)
        return Disorder(**known | self.model_dump(exclude_unset=True))


@dataclass(frozen=True, eq=False)
class FaultyChips:
    """The chips of one study, each known by its number. `target` is the output [launch, site].

    A bracket is a row of copies of one chip, each drawn for another coupling. Each `copy` lies in
    the same glass, and so shares its day-to-day change of the coupling and its unevenness.
    """

    layout: Layout
    process: Process
    launches: Sequence[Launch | str]
    target: Floats
    disorder: Disorder
    seed: int
    copy: int = 0
    least_per_mm: float = NEGLIGIBLE_PER_MM

    def __getstate__(self) -> dict[str, Any]:
        # The ensemble is large, and quick to make again in a worker.
        return {key: value for key, value in vars(self).items() if key != "_ensembles"}

    @cached_property
    def _ensembles(self) -> list[tuple[list[int], Ensemble]]:
        """One for each direction of the light, with the numbers of its launches."""
        sizes = dict(self.disorder) | {"coupling": self.disorder.coupling_drift}
        spreads, ensembles = spreads_of(self.process, sizes), []
        for numbers, light, paths in by_direction(self.launches, self.layout):
            launches, states = launch_into_layout(light, paths, times=1)
            ensemble = Ensemble(paths, self.process, states, spreads, launches, self.least_per_mm)
            ensembles.append((numbers, ensemble))
        return ensembles

    def faults(self, error: str, numbers: Sequence[int]) -> Faults:
        """Those of the chips with these numbers: one `error` of Disorder, or ALL_ERRORS."""
        sizes = {name: size * (error in (name, ALL_ERRORS)) for name, size in self.disorder}
        by_guide, by_chip = [], []
        for number in numbers:
            random = np.random.default_rng([self.seed, number])
            by_guide.append(random.standard_normal((3, len(self.layout))))
            by_chip.append(random.standard_normal(1 + len(BUDGETED)))
            if self.copy:
                own = np.random.default_rng([self.seed, number, self.copy])
                by_guide[-1] = own.standard_normal((3, len(self.layout)))
        x, y, extra = np.moveaxis(np.array(by_guide), 1, 0)
        of_glass = np.array(by_chip) * [sizes[name] for name in ("coupling_drift", *BUDGETED)]
        glass = faults_of(
            self.layout, self.process, dict(zip(("coupling", *BUDGETED), of_glass.T, strict=True))
        )
        return glass._replace(
            x_um=sizes["position_um"] * x,
            y_um=sizes["position_um"] * y,
            detuning_per_mm=glass.detuning_per_mm + sizes["detuning_per_mm"] * extra,
        )

    def outputs(self, error: str, numbers: Sequence[int]) -> Floats:
        """Intensities [chip, launch, site] of the chips with these numbers."""
        faults = self.faults(error, numbers)
        outputs = np.empty((len(numbers), len(self.launches), len(self.layout)))
        for launches, ensemble in self._ensembles:
            outputs[:, launches] = ensemble.outputs(faults)
        return outputs

    def similarities(self, outputs: Floats) -> Floats:
        """To the target, as [chip, launch]."""
        return np.array([similarity_by_launch(chip, self.target) for chip in outputs])
