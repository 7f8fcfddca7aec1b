"""Test layouts of one or two waveguides, cut out of a chip so that wave optics can measure them.

On a *returning* route, each waveguide bends out to its partner and back to its site within one
step. A coupler is then that one step, and should transfer what the protocol's 2 × 2 matrix says. On
a *direct* route it goes straight on to its next partner. A coupler is then cut out with half of the
steps on either side, and should transfer what the coupled-mode model gives for that whole piece.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.sample import cut_along_z
from ..model.hamiltonian import pair_propagator
from ..model.schedule import PairGroup, Schedule
from ..routing.moves import Move, StepPlan, trace
from ..routing.pipeline import solve_route
from ..routing.route import draw
from ..routing.stepwise import Route
from ..simulation.coupled_modes import simulate_layout

# Straight glass on either side lets light that a bend shakes off get away from the mode.
_LEAD_UM = 1000.0
# One test detunes both waveguides alike, by this share of each limit of the detuning. That shows
# how the coupling follows the speed, and stays where that is linear.
_MEAN_DETUNING_SHARE = 0.3
# About this many waveguides also run without their partner.
_LONE_PROBES = 6


@dataclass(frozen=True, eq=False)
class Probe:
    """One coupler, or one bent waveguide without a partner. Light goes into waveguide "a"."""

    name: str
    layout: Layout
    target_cross_power: float | None = None


def coupler_probes(
    process: Process,
    schedules: Iterable[Schedule],
    pitch_um: float,
    routing: str = "return",
    *,
    keep_order: bool = False,
) -> list[Probe]:
    """Each distinct coupler of the schedules, as `process` draws it."""
    probes: dict[str, Probe] = {}
    for schedule in schedules:
        route = solve_route(schedule, process, pitch_um, routing, keep_order=keep_order)
        paths = draw(route) if route.routing == "direct" else None
        for number, step in enumerate(route.steps):
            duration = step.scheduled.duration
            for group, coupler in step.couplers.items():
                dx, dy = group.bond.vector
                # The coupling and the detuning times the step's duration, in radians.
                turn, delta = group.J_positive * duration, abs(group.delta_positive) * duration
                name = f"({dx:g}, {abs(dy):g}) at {coupler.gap_um:.2f} µm: "
                name += f"{turn:.3f} rad, {delta:.3f} off"
                if paths:
                    # Direct couplers of one strength still differ in how their waveguides come in.
                    name = f"step {step.scheduled.step}, {group.bond.name} {name}"
                if name not in probes:
                    moves = {"a": (0j, coupler.a), "b": (complex(dx, dy) * pitch_um, coupler.b)}
                    layout = (
                        _passing(route, paths, number, group)
                        if paths
                        else _alone(step.plan, moves, process)
                    )
                    cross = abs(pair_propagator(turn, delta, -delta, 1)[1, 0]) ** 2
                    if paths:
                        # This piece couples outside of its coupler too.
                        cross = cross_power(layout, process)
                    probes[name] = Probe(name, layout, float(cross))
    return list(probes.values())


def cross_power(pair: Layout, process: Process) -> float:
    """The share of the guided light that leaves by "b", in the layout model."""
    light = simulate_layout(pair, process, "a", record="final").intensity
    return float(light[0, 0, 1] / light.sum())


def _passing(route: Route, paths: Layout, step: int, group: PairGroup) -> Layout:
    """A pair of a direct route, from the middle of the step before to that of the step after."""
    lengths_um = np.array([each.plan.length_um for each in route.steps])
    middles_um = np.cumsum(lengths_um) - lengths_um / 2
    others_um = middles_um[lengths_um > 0]
    start_um = max(others_um[others_um < middles_um[step]], default=0.0)
    end_um = min(others_um[others_um > middles_um[step]], default=lengths_um.sum())
    pair = {"a": paths.path(int(group.sites_a[0])), "b": paths.path(int(group.sites_b[0]))}
    return cut_along_z(Layout.from_paths(pair), start_um, end_um)


def detour_probes(process: Process, schedules: Iterable[Schedule], pitch_um: float) -> list[Probe]:
    """One waveguide alone on each distinct bend of the returning router."""
    probes = {}
    for schedule in schedules:
        for step in solve_route(schedule, process, pitch_um, "return").steps:
            if step.plan.bend and step.plan.bend not in probes:
                move = replace(
                    step.plan.couplers[0].a, speed_mm_per_s=process.writing_speed_mm_per_s
                )
                layout = _alone(step.plan, {"a": (0j, move)}, process)
                probes[step.plan.bend] = Probe(
                    f"detour of {step.plan.bend.reach_um:.3g} µm", layout
                )
    return list(probes.values())


def without_partner(probes: list[Probe], process: Process) -> list[Probe]:
    """A straight reference, and a few probes without waveguide b, to isolate the bending."""
    z_um = probes[0].layout.period_bounds_um
    paths: list[Sequence[ArrayLike]] = [(z_um, 0, 0, process.writing_speed_mm_per_s)]
    paths += [probe.layout.path("a") for probe in probes[:: len(probes) // _LONE_PROBES + 1]]
    return [Probe("alone", Layout.from_paths({"a": path})) for path in paths]


def detuned_alike(probe: Probe, process: Process) -> Iterator[Probe]:
    """The coupler with both waveguides detuned alike, to either side."""
    for limit in process.detuning_range_per_mm:
        points = probe.layout.points.copy()
        points[3] = process.speed_for(_MEAN_DETUNING_SHARE * limit)
        yield Probe(probe.name, replace(probe.layout, points=points))


def _alone(plan: StepPlan, moves: dict[str, tuple[complex, Move]], process: Process) -> Layout:
    paths: dict[str, Floats] = {}
    for name, (rest_um, move) in moves.items():
        nominal = process.writing_speed_mm_per_s
        lead_in, lead_out = ([z, 0, 0, nominal] for z in (-_LEAD_UM, plan.length_um + _LEAD_UM))
        points = np.column_stack([lead_in, trace(plan, move), lead_out])
        points[3, 1] = nominal
        paths[name] = points + np.array([[_LEAD_UM], [rest_um.real], [rest_um.imag], [0]])
    return Layout.from_paths(paths)
