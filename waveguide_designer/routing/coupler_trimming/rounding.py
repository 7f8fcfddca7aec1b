"""Rounding a schedule with many distinct values to a near one with few, for the routers to solve.

With disorder, every pair has its own coupling and potentials. Rounded, they fall into a few groups.
Trimming then takes each pair from its group's values to its own.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats
from ...model.alpha import alpha_m
from ...model.lattice import Lattice
from ...model.schedule import PairGroup, Schedule, ScheduledStep

# Potentials are rounded to this many radians in a step, and couplings up to a power of this ratio.
# Trimming can make up for that much.
_PHASE_STEP, _COUPLING_RATIO = 0.8, 1.5


def rounded_schedule(schedule: Schedule) -> Schedule:
    """The rounded schedule. It is `schedule` itself if no site or pair has values of its own."""
    steps = tuple(_rounded(step, schedule.lattice) for step in schedule.steps)
    return schedule if steps == schedule.steps else replace(schedule, steps=steps)


def _rounded(step: ScheduledStep, lattice: Lattice) -> ScheduledStep:
    bulk, unit = step.potentials[lattice.site_kinds], _PHASE_STEP / step.duration
    uncoupled = _uncoupled_pairs(step, lattice)
    values = {(group.bond, group.J_protocol) for group in step.groups}
    same_potentials = np.allclose(step.site_potentials, bulk, rtol=0, atol=1e-9)
    if same_potentials and not uncoupled and len(values) == len(dict(values)):
        return step
    potentials = bulk + unit * np.round((step.site_potentials - bulk) / unit)
    strongest: dict[object, float] = defaultdict(float)
    for group in step.groups:
        strongest[group.bond] = max(strongest[group.bond], abs(group.J))
    alike = defaultdict(list)
    for group in (*step.groups, *uncoupled):
        # The number of whole factors by which it is weaker than the strongest, or −1 for none.
        weaker = (
            int(math.log(strongest[group.bond] / abs(group.J), _COUPLING_RATIO)) if group.J else -1
        )
        for a, b in zip(group.sites_a.tolist(), group.sites_b.tolist(), strict=True):
            key = group.bond, group.m, group.J < 0, weaker, potentials[a], potentials[b]
            alike[key].append((a, b, group))
    groups = tuple(_merged(members, potentials, step.duration) for members in alike.values())
    return replace(step, groups=groups, site_potentials=potentials)


def _merged(
    members: list[tuple[int, int, PairGroup]], potentials: Floats, duration: float
) -> PairGroup:
    """One group of these pairs. It has their strongest coupling, so trimming only widens gaps."""
    a, b, groups = zip(*members, strict=True)
    group: PairGroup = max(groups, key=lambda each: each.J_positive)
    at_a, at_b = float(potentials[a[0]]), float(potentials[b[0]])
    return replace(
        group,
        sites_a=np.array(a),
        sites_b=np.array(b),
        delta=(at_a - at_b) / 2,
        mean_potential=(at_a + at_b) / 2,
        alpha=alpha_m(group.J, (at_a - at_b) / 2, group.m, duration=duration) if group.m else 1.0,
    )


def _uncoupled_pairs(step: ScheduledStep, lattice: Lattice) -> list[PairGroup]:
    """Pairs that must stay apart, though other pairs of their bond meet."""
    free = np.ones(len(lattice), dtype=bool)
    for group in step.groups:
        free[group.sites_a] = free[group.sites_b] = False
    found = []
    for bond in dict.fromkeys(group.bond for group in step.groups):
        a, b = lattice.pairs(bond)
        if (unused := free[a] & free[b]).any():
            found.append(PairGroup(bond, a[unused], b[unused], 0.0, 0.0, 0.0, 0.0, 0, 1.0))
            free[a[unused]] = free[b[unused]] = False
    return found
