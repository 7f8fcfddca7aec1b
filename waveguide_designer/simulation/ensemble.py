"""Many faulty copies of one chip in the layout model."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Complexes, Floats
from ..glass.process import Process
from ..layout.layout import Layout
from .coupled_modes import problems_of, reach_um

COPIES_AT_ONCE = 16
# No fault of a study is likely to pass this many standard deviations.
_WIDEST_FAULT = 4


class Faults(NamedTuple):
    """Each waveguide's shift (µm) and extra detuning (1/mm) as [copy, waveguide], and ln of each
    copy's factor on all couplings. With numbers in their place, the standard deviations."""

    x_um: Floats
    y_um: Floats
    detuning_per_mm: Floats
    log_drift: Floats


class Ensemble:
    """One chip and its launches, made ready for copies whose faults scatter by `spreads`."""

    def __init__(
        self, layout: Layout, process: Process, states: Complexes, spreads: Faults
    ) -> None:
        from .kernels.ensemble import NEGLIGIBLE_PER_MM

        closer_um = _WIDEST_FAULT * float(np.hypot(spreads.x_um, spreads.y_um))
        within_um = reach_um(process, NEGLIGIBLE_PER_MM) + closer_um
        self._problems = list(problems_of(layout, process, states, within_um))
        steepest = self._problems[0][1].steepest_law_per_um
        log_gain = min(closer_um * steepest, 3) + _WIDEST_FAULT * float(spreads.log_drift)
        self._sizes = float(np.exp(log_gain)), _WIDEST_FAULT * float(spreads.detuning_per_mm)
        self._states = states
        self._present = layout.points[0, layout.offsets[1:] - 1] >= layout.period_bounds_um[-1]

    def outputs(self, faults: Faults) -> Floats:
        """Intensities [copy, launch, site] for up to COPIES_AT_ONCE copies."""
        from .kernels.ensemble import Scratch, integrate
        from .kernels.lanes import LANES, aligned_zeros
        from .kernels.layout import Workspace

        copies = len(faults.log_drift)
        outputs = np.zeros((copies, *self._states.shape))
        for guides, problem, corners_um in self._problems:
            by_lane = aligned_zeros(len(faults), len(guides), LANES)
            by_lane[:3, :, :copies] = [values[:, guides].T for values in faults[:3]]
            by_lane[3, :, :copies] = faults.log_drift
            start = self._states[:, guides]
            states = aligned_zeros(*start.shape, 2, LANES)
            states[:] = np.stack([start.real, start.imag], axis=-1)[..., None]
            sizes = len(guides), len(problem.pairs)
            integrate(
                problem,
                corners_um,
                self._sizes,
                by_lane,
                states,
                Workspace.of_size(*sizes),
                Scratch.of_size(*sizes),
            )
            outputs[..., guides] = np.moveaxis(np.square(states, dtype=float).sum(axis=2), -1, 0)[
                :copies
            ]
        return np.asarray(outputs * self._present)
