"""The route of each array of a design.

A route holds every gap, length and writing speed, ready to be drawn. It is solved for the steps of
a protocol or the bonds of an [array], or it wraps paths of the user's own.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..base.held_warnings import for_each_array
from ..base.work_sharing import Helpers
from ..errors import warn
from ..layout.sample import subset
from ..routing.continuous.continuous_router import ArrayRoute, make_array_route
from ..routing.given_paths import GivenPaths
from ..routing.pipeline import announced
from ..routing.stepwise import Route
from .design import Design
from .own_paths import OwnPaths

if TYPE_CHECKING:
    from ..routing.direct.warm_start import WarmStarts


def routes_of(
    design: Design, warm_starts: "WarmStarts | None" = None, team: Helpers | None = None
) -> dict[str, Route | ArrayRoute | GivenPaths]:
    """The route of each array, by name. Only a search may give `warm_starts`."""
    designs, stepwise = design.arrays(), _stepwise_routes(design, warm_starts, team or Helpers())

    def route(name: str) -> Route | ArrayRoute | GivenPaths:
        each = designs[name]
        if own := each.chip.layout_file:
            return _given_route(each, own)
        if name in stepwise:
            return announced(stepwise[name])
        return make_array_route(each.make_array(), each.drawing_process(), depth_um=each._depth_um)

    return for_each_array(designs, route)


def _stepwise_routes(
    design: Design, warm_starts: "WarmStarts | None", team: Helpers
) -> dict[str, Route]:
    """The routes of the arrays that have a protocol.

    Arrays that differ only by defects or disorder get steps of the same lengths, so that they can
    be compared. They are those with the same `control()`, the design without these.
    """
    designs = {n: d for n, d in design.arrays().items() if not (d.array or d.chip.layout_file)}
    tasks = [partial(_routed, group, warm_starts) for group in _with_the_same_steps(designs)]
    routes = {name: route for solved in team.run(tasks) for name, route in solved.items()}
    if len(routes) > 1 and (design.disorder or (design.sample and design.sample.arrays)):
        families = defaultdict(list)
        for name, route in routes.items():
            control = designs[name].control().model_dump_json(exclude={"chip": {"cut_mm"}})
            families[control, len(route.steps)].append(name)
        for names in families.values():
            lengths_um = np.array([[s.plan.length_um for s in routes[n].steps] for n in names])
            for name in names if np.ptp(lengths_um, axis=0).any() else ():
                routes[name] = designs[name]._routed_steps(lengths_um.max(axis=0).tolist())
    return routes


def _with_the_same_steps(designs: dict[str, Design]) -> list[dict[str, Design]]:
    """Arrays of two or more periods solve the same steps, which one process then remembers."""
    groups: dict[object, dict[str, Design]] = defaultdict(dict)
    for name, each in designs.items():
        chip = each.chip.replace(periods=min(each.chip.periods, 2), cut_mm=None)
        groups[repr((each.protocol, each.lattice, each.disorder, chip))][name] = each
    return list(groups.values())


def _routed(designs: dict[str, Design], warm_starts: "WarmStarts | None") -> dict[str, Route]:
    return {name: each._routed_steps((), warm_starts) for name, each in designs.items()}


def _given_route(design: Design, own: OwnPaths) -> GivenPaths:
    """The user's paths at the design's depth. If they are its lattice, they have a target."""
    # They are written in this chip's order, also if they once were part of another.
    layout = replace(own.layout, depth_um=design._depth_um, place_in_order=None)
    sites = design.make_lattice().sites if design.has_lattice else ()
    if matches := set(sites) == set(layout.sites):
        in_order = subset(layout, [*map(layout.index, sites)])
        layout = replace(
            in_order, lattice=design.make_lattice(), marks=layout.marks, place_in_order=None
        )
    elif sites:
        warn(f"the waveguides of {own} are not the design's sites, so there is no similarity.")
    return GivenPaths(layout, design.process, matches)
