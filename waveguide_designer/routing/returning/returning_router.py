"""The returning router: in each step a waveguide leaves its rest position and comes back."""

import cmath
from collections import defaultdict
from itertools import repeat

import numpy as np

from ...base.arrays import Ints
from ...errors import located
from ...glass.process import Process
from ...model.schedule import Schedule, ScheduledStep
from ..coupler import Target
from ..moves import Move, StepPlan
from ..stepwise import Route, RoutedStep
from .step_plan import IdleTarget, PairTarget, plan_step

# A step that changes every amplitude by less than this is left out.
_NO_EFFECT = 1e-12


def returning_route(
    schedule: Schedule, process: Process, pitch_um: float, lengths_um: tuple[float, ...] = ()
) -> Route:
    """Solve each step of `schedule` by itself, in its shortest length or at least the given one."""
    steps = []
    for step, least_um in zip(schedule.steps, lengths_um or repeat(0.0), strict=False):
        with located(f"step {step.step}"):
            steps.append(_route_step(schedule, step, process, pitch_um, least_um))
    return Route(schedule, process, pitch_um, tuple(steps))


def _route_step(
    schedule: Schedule, step: ScheduledStep, process: Process, pitch_um: float, least_um: float
) -> RoutedStep:
    """List what the step's pairs and unpaired sites must do, and give each site its move."""
    lattice, duration = schedule.lattice, step.duration
    phases = step.site_potentials * duration
    targets = {}
    for group in step.groups:
        target = Target(group.J_positive * duration, group.delta_positive * duration)
        targets[group] = PairTarget(group.bond, target, group.mean_potential * duration)
        # If the pair turns out to exchange no light, these are the phases of its two sites.
        turn = cmath.phase(target.column[0])
        phases[group.sites_a] = targets[group].phase - turn
        phases[group.sites_b] = targets[group].phase + turn

    moves_light = any(abs(wanted.target.column[1]) > _NO_EFFECT for wanted in targets.values())
    if not (moves_light or least_um) and np.allclose(
        np.exp(1j * (phases - phases[0])), 1, rtol=0, atol=_NO_EFFECT
    ):
        return RoutedStep(step, StepPlan(0.0, None, (), ()), {}, ())

    active = {wanted.bond for wanted in targets.values() if not _is_identity(wanted.target)}
    # The strongest pair comes first, and so keeps the nominal speed.
    groups = sorted((g for g in targets if g.bond in active), key=lambda g: -g.J_positive)
    unpaired = np.ones(len(lattice), dtype=bool)
    for group in groups:
        unpaired[group.sites_a] = unpaired[group.sites_b] = False
    alike = defaultdict(list)
    for site in np.flatnonzero(unpaired).tolist():
        alike[int(lattice.site_kinds[site]), float(phases[site])].append(site)
    idle = {IdleTarget(*wanted): np.array(alike[wanted]) for wanted in sorted(alike)}
    kinds = tuple(lattice.cell.kind_numbers(lattice.kinds))
    pair_targets = tuple(targets[group] for group in groups)
    plan = plan_step(pair_targets, tuple(idle), lattice.cell, kinds, process, pitch_um, least_um)
    couplers = dict(zip(groups, plan.couplers, strict=True))
    moves: list[tuple[Ints, Move]] = list(zip(idle.values(), plan.idle, strict=True))
    for group, coupler in couplers.items():
        moves += [(group.sites_a, coupler.a), (group.sites_b, coupler.b)]
    return RoutedStep(step, plan, couplers, tuple(moves))


def _is_identity(target: Target) -> bool:
    stay, cross = target.column
    return abs(stay - 1) + abs(cross) < _NO_EFFECT
