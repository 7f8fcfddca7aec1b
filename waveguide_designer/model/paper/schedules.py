"""Small schedules that hold the couplers which a general-purpose process should be tuned for.

A schedule is a protocol as a chip performs it, pair by pair. The paper is Höckendorf, Alvermann and
Fehske, arXiv:1906.04149, whose five parameter sets are presets here.
"""

from ..lattice import Lattice
from ..preset_values import PAPER_SETS
from ..presets import preset
from ..protocol import Protocol, Step
from ..schedule import SIGN_POLICIES, Schedule, make_schedule


def paper_schedules() -> list[Schedule]:
    """Small schedules that hold every coupler of the paper's five sets, under both policies."""
    return [
        make_schedule(preset(name), Lattice(3, 3), 3, signs)
        for name in PAPER_SETS
        for signs in SIGN_POLICIES
    ]


def weak_couplers() -> Schedule:
    """Couplers that need a wider gap, alone and beside a strong one. The paper has none."""
    bonds = (("A_e", "C_e"), ("A_ne", "B_se"))
    angles = [{first: angle} for first, _ in bonds for angle in (0.15, 0.3)]
    angles += [{first: 1.5, second: angle} for first, second in bonds for angle in (0.25, 0.45)]
    steps = [Step({bond: angle * len(angles) for bond, angle in step.items()}) for step in angles]
    return make_schedule(Protocol(steps), Lattice(2, 2), 1)
