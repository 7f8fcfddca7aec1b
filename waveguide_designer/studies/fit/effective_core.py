"""The core that explains the couplings of a fit, and the process that follows from it.

A core gives what the measured chips do not show: the law at other gaps and angles, the loss in
bends, and a glass in which wave optics can check and tune the next chip.
"""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Floats
from ...glass.process import Process
from ...glass.rates import imbalance_per_mm
from ...lab.fitting.departures import ANGLES_DEG
from ...optics.core_fit import CoreFit, MeasuredCoupling, ModeSize, fit_core, fit_shaped_core
from ...optics.derive import derive_process, static_corrections, with_bend_phases
from .search import ChipFit
from .selection import SIGNIFICANT

# The core must meet the couplings at these shares of each angle's range of gaps.
_SHARES_OF_THE_GAPS = (0.0, 0.5, 1.0)
# A vertical pair is unequal beyond this, in 1/mm. Less is what two coupled modes get wrong anyway.
_SMALL_IMBALANCE_PER_MM, _LEAST_IMBALANCE_ERROR_PER_MM = 0.01, 1e-3
# Angles within this range count as one. The ratio of the start's couplings at 0° and 90° then
# holds to this share.
_FEW_DEGREES, _SHAPE_SPREAD = 30, 0.04


def core_of_fit(fit: ChipFit, mode: ModeSize | None, tick: Callable[[], None]) -> CoreFit:
    """Its exponent and a lobe are fitted too if the chips couple at three angles or more."""
    chips, glass = fit.model, fit.model.departures(fit.values).pair_process
    folded_deg = np.degrees(np.arctan2(abs(chips.pairs_um.imag), abs(chips.pairs_um.real)))
    nearest = abs(folded_deg[:, None] - ANGLES_DEG).argmin(axis=1)
    places = []
    for number in np.unique(nearest):
        gaps_um, angle = (
            abs(chips.pairs_um[nearest == number]),
            np.median(folded_deg[nearest == number]),
        )
        spaced_um = np.interp(_SHARES_OF_THE_GAPS, (0, 1), (gaps_um.min(), gaps_um.max()))
        places += [(gap_um, round(angle, 1)) for gap_um in np.unique(spaced_um.round(1))]
    gaps_um, angles_deg = np.transpose(places)

    def of_pairs(values: Floats) -> Floats:
        """A core is its own mirror image, so it gets the mean of both diagonals."""
        process = chips.departures(values).pair_process
        both = np.log([process.coupling_per_mm(gaps_um, side * angles_deg) for side in (1, -1)])
        unequal = imbalance_per_mm(process, gaps_um * np.exp(1j * np.radians(angles_deg)))
        return np.array([both.mean(axis=0), unequal])

    (logs, unequal), errors = fit.with_errors(of_pairs)
    columns = [gaps_um, angles_deg, np.exp(logs), errors[0]]
    shaped = len(np.unique(nearest)) >= 3 and len(places) >= 6
    # A lobe changes every law that the core gives, so noise must not be able to ask for one.
    if shaped and (abs(unequal) > _SMALL_IMBALANCE_PER_MM + SIGNIFICANT * errors[1]).any():
        columns += [unequal, errors[1] + _LEAST_IMBALANCE_ERROR_PER_MM]
    couplings = [MeasuredCoupling(*row) for row in np.transpose(columns).tolist()]
    if mode is None and np.ptp(angles_deg) < _FEW_DEGREES:
        # Pairs at one angle say nothing of the core's shape, so it keeps that of the start.
        gap_um, angle, rate, *_ = couplings[-1]
        other = 90.0 if angle < 45 else 0.0
        rate *= float(np.divide(*chips.base.coupling_per_mm(gap_um, [other, angle])))
        couplings.append(MeasuredCoupling(gap_um, other, rate, _SHAPE_SPREAD))
    return (
        fit_shaped_core(glass, couplings, mode, tick)
        if shaped
        else fit_core(glass, couplings, mode)
    )


def process_of_core(start: Process, core: CoreFit) -> Process:
    """The start's limits and uneven glass, with the laws and the loss that the core gives."""
    process = derive_process(start.replace(core=core.core))
    return process.replace(corrections=with_bend_phases(static_corrections(process), process))
