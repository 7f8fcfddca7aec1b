"""Many faulty copies of one chip in the layout model, for Monte Carlo studies of its tolerance.

The paths and their terms are prepared once. The copies differ only by their `Faults`, and
`kernels.ensemble` integrates sixteen of them at a time.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complexes, Floats, Ints
from ..glass.process import Process
from ..layout.layout import Layout
from .coupled_modes import problems_of, reach_um
from .launch import Launch, kerr_rates

COPIES_AT_ONCE = 16
# Leaving out weaker couplings moves an amplitude by under 4e-5, and by under 0.01, in 200 mm.
NEGLIGIBLE_PER_MM, ROUGHLY_NEGLIGIBLE_PER_MM = 2e-7, 4e-5
# No fault of a study is likely to pass this many standard deviations.
_WIDEST_FAULT = 4
# The steps allow for faults that raise ln C by up to this much.
_LARGEST_LOG_GAIN = 3
_NONE = np.zeros(())


class Faults(NamedTuple):
    """What is wrong with each copy. With numbers in their place, the standard deviations.

    The first three are [copy, waveguide], and the others have one value for each copy.
    `log_drift` is the day-to-day change of all couplings, as the logarithm of a factor. The
    detuning gains `gradient` (1/mm per µm) times the depth below the chip's middle, and `curve`
    times the square of the fractional slowdown. Heights grow by the share `stretch`, which leaves
    the phase and the loss from curvature as they are.
    """

    x_um: Floats = _NONE
    y_um: Floats = _NONE
    detuning_per_mm: Floats = _NONE
    log_drift: Floats = _NONE
    gradient: Floats = _NONE
    curve_per_mm: Floats = _NONE
    stretch: Floats = _NONE


class Ensemble:
    """One chip and its launches, made ready for copies whose faults scatter by `spreads`.

    `launches` are those of the `states`, and give their powers.
    """

    def __init__(
        self,
        layout: Layout,
        process: Process,
        states: Complexes,
        spreads: Faults,
        launches: Sequence[Launch] = (),
        least_per_mm: float = NEGLIGIBLE_PER_MM,
    ) -> None:
        # The pairs and the steps are chosen once, so they must suit the worst likely copy.
        widest = Faults(*(_WIDEST_FAULT * spread for spread in spreads))
        reach = reach_um(process, least_per_mm)
        closer_um = float(np.hypot(widest.x_um, widest.y_um))
        self._problems = list(problems_of(layout, process, states, reach + closer_um))
        closer_um += float(widest.stretch) * process.min_gap_um
        log_gain = (
            min(closer_um * self._problems[0][1].steepest_law_per_um, _LARGEST_LOG_GAIN)
            + widest.log_drift
        )
        self._kerr_per_mm = (
            kerr_rates(launches, process.kerr_per_mm_per_w) if launches else np.zeros(len(states))
        )
        heights_um, self._scale = layout.points[2], process.depth_scale or 1
        nominal = float(process.writing_speed_mm_per_s)
        self._origin = float(heights_um.min() + heights_um.max()) / 2 * self._scale, nominal
        detuning_per_mm = (
            widest.detuning_per_mm
            + widest.gradient * np.ptp(heights_um) / 2
            + widest.curve_per_mm * np.max((1 - layout.points[3] / nominal) ** 2)
            + abs(self._kerr_per_mm).max()
        )
        self._sizes = float(np.exp(log_gain)), float(detuning_per_mm)
        self._states = states
        self._present = layout.present_at(layout.period_bounds_um[-1])

    def outputs(self, faults: Faults, tick: Callable[[], None] = lambda: None) -> Floats:
        """Intensities [copy, launch, site]. `tick` is called after each COPIES_AT_ONCE of them."""
        copies, sites = len(faults.log_drift), self._states.shape[1]
        faults = faults._replace(gradient=faults.gradient / self._scale)
        rows = [np.broadcast_to(each.T, (sites, copies)) for each in faults]
        outputs = []
        for first in range(0, copies, COPIES_AT_ONCE):
            group = np.array([row[:, first : first + COPIES_AT_ONCE] for row in rows])
            outputs.append(self.in_lanes(self._states[..., None], group)[: group.shape[2]])
            tick()
        return np.concatenate(outputs)

    def in_lanes(self, start: Complexes, faults: Floats) -> Floats:
        """Intensities [lane, launch, site] from [launch, site, lane] and [fault, site, lane]."""
        from .kernels.ensemble import Scratch, integrate
        from .kernels.lanes import LANES, aligned_zeros
        from .kernels.layout import Workspace

        outputs = np.zeros((*start.shape[:2], LANES))
        for guides, problem, corners_um in self._problems:
            by_lane = aligned_zeros(len(faults) + 1, len(guides), LANES)
            by_lane[:-1, :, : faults.shape[2]] = faults[:, guides]
            states = aligned_zeros(len(start), len(guides), 2, LANES)
            states[:, :, 0], states[:, :, 1] = start[:, guides].real, start[:, guides].imag
            sizes = len(guides), len(problem.pairs)
            room = Workspace.of_size(*sizes), Scratch.of_size(*sizes)
            limits = self._sizes, self._origin, self._kerr_per_mm
            integrate(problem, corners_um, *limits, by_lane, states, *room)
            outputs[:, guides] = np.square(states, dtype=float).sum(axis=2)
        return np.asarray(np.moveaxis(outputs, -1, 0) * self._present)


def outputs_from_sites(layout: Layout, process: Process, numbers: Ints) -> Floats:
    """Rough intensities [launch, site] of the flawless chip, with a launch in each lane."""
    launches = np.arange(len(numbers))
    start = np.zeros((-(-len(numbers) // COPIES_AT_ONCE), len(layout), COPIES_AT_ONCE), complex)
    start[launches // COPIES_AT_ONCE, numbers, launches % COPIES_AT_ONCE] = 1
    chip = Ensemble(layout, process, start.sum(axis=2), Faults(), (), ROUGHLY_NEGLIGIBLE_PER_MM)
    outputs = chip.in_lanes(start, np.zeros((len(Faults._fields), len(layout), 1)))
    return outputs.swapaxes(0, 1).reshape(-1, len(layout))[launches]
