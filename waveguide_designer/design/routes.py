"""The route of each array of a design."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..base.defaults import DEFAULT_DEPTH_UM
from ..routing.continuous.routing import ArrayRoute, make_array_route
from ..routing.pipeline import announced, solve_route
from ..routing.stepwise import Route
from .design import Design


def depth_of(design: Design) -> float:
    """How deep the top row lies, in µm."""
    return design.writer.depth_um if design.writer else DEFAULT_DEPTH_UM


def routes_of(design: Design) -> dict[str, Route | ArrayRoute]:
    """By array. Listed or disordered arrays that share a control share its steps' lengths too."""
    designs, depth_um = design.arrays(), depth_of(design)
    stepwise = {name: _steps(each, depth_um) for name, each in designs.items() if not each.array}
    if len(stepwise) > 1 and (design.disorder or (design.sample and design.sample.arrays)):
        families = defaultdict(list)
        for name, route in stepwise.items():
            families[designs[name].control().model_dump_json(), len(route.steps)].append(name)
        for names in families.values():
            lengths_um = np.array([[s.plan.length_um for s in stepwise[n].steps] for n in names])
            for name in names if np.ptp(lengths_um, axis=0).any() else ():
                stepwise[name] = _steps(designs[name], depth_um, lengths_um.max(axis=0).tolist())
    return {
        name: announced(stepwise[name])
        if name in stepwise
        else make_array_route(each.make_array(), each.drawing_process(), depth_um=depth_um)
        for name, each in designs.items()
    }


def _steps(design: Design, depth_um: float, lengths_um: Sequence[float] = ()) -> Route:
    return solve_route(
        design.make_schedule(),
        design.drawing_process(),
        design.chip.pitch_um,
        design.chip.routing,
        depth_um=depth_um,
        limits=design.process,
        lengths_um=lengths_um,
        keep_order=bool(design.chip.keep_order),
    )
