"""The gaps and angles that a chip relies on: a fit records them, and `build` warns beyond them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Bools, Complexes, Floats
from ...glass.process import Process
from ...layout.geometry import closest_approaches
from ...layout.layout import Layout
from ...simulation.coupled_modes import reach_um

# A pair counts if its coupling could turn this much over the chip's length, and is at least this
# share of the strongest.
_LEAST_TURN_RAD, _LEAST_SHARE = 0.2, 0.1
# Two waveguides are second neighbours if a third is closer to both, by at least this factor.
_CLOSER = 0.9
# A law carries over this far beyond what was measured: as a share of the gap, and in degrees.
_GAP_SLACK, _ANGLE_SLACK_DEG = 0.1, 25.0
_ANGLE_STEP_DEG = 5


def coupled_pairs(layout: Layout, process: Process) -> Complexes:
    """The separation x + iy in µm of each pair of nearest neighbours, where they come closest."""
    within_um = reach_um(process, _LEAST_TURN_RAD / layout.length_mm)
    approaches = closest_approaches(layout, within_um)
    gaps_um: list[dict[int, float]] = [{} for _ in layout.sites]
    for gap_um, a, b, _ in approaches:
        gaps_um[a][b] = gaps_um[b][a] = gap_um
    separations_um = np.array(
        [
            complex(*(layout.path(b).position_at(z_um) - layout.path(a).position_at(z_um)))
            for gap_um, a, b, z_um in approaches
            if not any(
                max(to_a, gaps_um[b].get(third, np.inf)) < _CLOSER * gap_um
                for third, to_a in gaps_um[a].items()
            )
        ],
        dtype=complex,
    )
    rates = process.coupling_per_mm(abs(separations_um), np.angle(separations_um, deg=True))
    least = max(_LEAST_TURN_RAD / layout.length_mm, _LEAST_SHARE * rates.max(initial=0))
    return np.asarray(separations_um[rates >= least])


def distinct_angles_deg(separations_um: Complexes) -> Floats:
    """The signed angles of these pairs, above −90° and up to 90°, in coarse steps."""
    stepped = _ANGLE_STEP_DEG * np.rint(np.angle(separations_um, deg=True) / _ANGLE_STEP_DEG)
    return np.unique(90 - (90 - stepped) % 180)


def near_angles(angles_deg: Floats, measured_deg: ArrayLike) -> Bools:
    """Which of these angles lie close enough to a measured one for its law to carry over."""
    away = abs((angles_deg[:, None] - np.asarray(measured_deg) + 90) % 180 - 90)
    return np.asarray((away <= _ANGLE_SLACK_DEG).any(axis=1))


def beyond_measured_pairs(layout: Layout, process: Process) -> Iterator[tuple[str, str]]:
    """For gaps and for angles that no fit of this process has seen: which, and a sentence."""
    measured = process.measured
    if not (measured and measured.gap_range_um and measured.angles_deg):
        return
    if not len(pairs_um := coupled_pairs(layout, process)):
        return
    way_out = "Measure `new test-arrays`, or `fit` this chip once it is written."
    (closest_um, widest_um), gaps_um = measured.gap_range_um, abs(pairs_um)
    beyond = (gaps_um < (1 - _GAP_SLACK) * closest_um) | (gaps_um > (1 + _GAP_SLACK) * widest_um)
    if beyond.any():
        yield (
            "gaps",
            (
                f"the chip couples at gaps of {_from_to(gaps_um.min(), gaps_um.max())} µm, but its "
                f"process was measured at {_from_to(closest_um, widest_um)} µm. {way_out}"
            ),
        )
    angles = distinct_angles_deg(pairs_um)
    if (unseen := angles[~near_angles(angles, measured.angles_deg)]).size:
        used, known = (
            ", ".join(f"{angle:g}°" for angle in each) for each in (unseen, measured.angles_deg)
        )
        yield (
            "angles",
            (
                f"the chip couples at angles of {used}, but its process was measured at {known}. "
                f"{way_out}"
            ),
        )


def _from_to(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys((f"{low:.3g}", f"{high:.3g}")))
