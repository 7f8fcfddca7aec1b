"""What a fit has learned, as curves with their uncertainty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...glass.process import Process
from ...glass.rates import imbalance_per_mm
from ...lab.fitting.departures import Departures
from .coupled_pairs import distinct_angles_deg
from .estimation import MARGIN_IN_ERRORS
from .search import ChipFit

_POINTS = 37
# The law of the gap is shown this far beyond the measured gaps, as a share of them.
_BEYOND_THE_GAPS = 0.15


class LearnedLaw(NamedTuple):
    """The fitted process less the start at `places`, with the half width of its 95 % interval.

    `measured` holds the places that the chips have, if they are few.
    """

    quantity: str
    axis: str
    places: Floats
    change: Floats
    margin: Floats
    measured: Floats


def learned_laws(fit: ChipFit, start: Process) -> tuple[LearnedLaw, ...]:
    """The laws of a pair by gap and by angle, and the detuning by speed and by depth."""
    chips, span = fit.model, fit.model.span
    known_gaps_um = (
        np.unique(abs(chips.pairs_um).round(1)) if len(chips.pairs_um) else np.array([span.gap_um])
    )
    known_angles = distinct_angles_deg(chips.pairs_um)
    usual_deg = known_angles[abs(known_angles).argmin()] if len(known_angles) else 0.0
    gaps_um = np.linspace(
        (1 - _BEYOND_THE_GAPS) * known_gaps_um[0],
        (1 + _BEYOND_THE_GAPS) * known_gaps_um[-1],
        _POINTS,
    )
    angles = np.linspace(-90, 90, _POINTS)
    # b lies to the right of a or above it, and so is written after it.
    around_um = np.asarray(span.gap_um * np.exp(1j * np.radians(angles % 180)), dtype=complex)
    speeds, depths_um = (np.linspace(*ends, _POINTS) for ends in span[1:])

    def by_order(process: Process) -> Floats:
        law = process.order_shift
        return law.shifts_at(span.gap_um, angles) if law else np.zeros((2, _POINTS))

    def imbalance(process: Process) -> Floats:
        return np.asarray(
            imbalance_per_mm(process, around_um) - np.diff(by_order(process), axis=0)[0]
        )

    at_gap, by_angle = f"at {span.gap_um:g} µm", ("angle of the pair (°)", angles, known_angles)
    laws: dict[str, tuple[Callable[[Departures], Floats], str, Floats, Floats]] = {
        f"coupling at {usual_deg:g}° (change of ln C)": (
            lambda glass: np.log(glass.pair_process.coupling_per_mm(gaps_um, usual_deg)),
            "gap (µm)",
            gaps_um,
            known_gaps_um,
        ),
        f"coupling {at_gap} (change of ln C)": (
            lambda glass: np.log(glass.pair_process.coupling_per_mm(span.gap_um, angles)),
            *by_angle,
        ),
        f"change of the shift {at_gap} (1/mm)": (
            lambda glass: (
                glass.pair_process.pair_rates(around_um)[1]
                + by_order(glass.pair_process).mean(axis=0)
            ),
            *by_angle,
        ),
        f"change of β(later) − β(earlier) {at_gap} (1/mm)": (
            lambda glass: imbalance(glass.pair_process),
            *by_angle,
        ),
        "change of the speed law (1/mm)": (
            lambda glass: glass.detuning_at(speeds),
            "writing speed (mm/s)",
            speeds,
            speeds[:0],
        ),
        "change of the depth law (1/mm)": (
            lambda glass: glass.by_depth(depths_um)[0],
            "depth (µm)",
            depths_um,
            depths_um[:0],
        ),
    }

    def all_laws(glass: Departures) -> Floats:
        return np.array([law(glass) for law, *_ in laws.values()])

    found, errors = fit.with_errors(lambda values: all_laws(chips.departures(values)))
    changes = found - all_laws(Departures(start, span, {}))
    return tuple(
        LearnedLaw(quantity, axis, places, change, MARGIN_IN_ERRORS * error, measured)
        for (quantity, (_, axis, places, measured)), change, error in zip(
            laws.items(), changes, errors, strict=True
        )
    )
