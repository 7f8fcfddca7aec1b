"""The light that a design's [launch] table describes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats
from ..errors import FabricationError, InputError, located, warn
from ..layout.layout import Layout
from ..model.lattice import Lattice
from ..model.launch import GaussianBeam, Launch
from ..model.paper.cell import FOUR_SITE, usual_launches
from ..model.parameters import parse_parameter
from ..routing.continuous.placement import place
from ..routing.pipeline import make_route
from ..simulation.launch import beam_amplitudes, beam_launch, launch_amplitudes

if TYPE_CHECKING:
    from .design import Design

# Paths without a lattice are lit at every input, if they have no more than this.
_FEW_INPUTS = 16


def plain_launches(design: "Design", sites: Lattice | Layout) -> list[Launch]:
    """The design's launches on these sites, with each beam still standing at its one site."""
    table, power_w = design.launch, design.launch.power_w
    inputs = design.ports.spelt_for(sites).inputs if design.ports else ()
    with located("launch.sites"):
        given: Sequence[str] = table.sites or ()
        if not given and (table.beam or not table.states):
            given = inputs or _usual(design.make_lattice() if design.has_lattice else sites)
        launches = [
            Launch(site, None, power_w) for site in dict.fromkeys(map(sites.name_of, given))
        ]
    for name, state in (table.states or {}).items():
        with located(f"launch.states.{name}"):
            if name.casefold() in (each.name.casefold() for each in launches) or _is_site(
                name, sites
            ):
                raise InputError("a site or another state has this name. Choose another.")
            amplitudes = {
                sites.name_of(k): parse_parameter(k, v, steps=1) for k, v in state.items()
            }
            if len(amplitudes) < len(state):
                raise InputError("a site is given twice. Keep one.")
            launches.append(Launch(name, {k: v for k, v in amplitudes.items() if v}, power_w))
            launch_amplitudes(launches[-1], sites, times=1)
    if inputs and (unfed := [site for site in lit_sites(launches) if site not in inputs]):
        raise InputError(
            f"launch: {unfed[0]} gets light, but no fibre leads to it. Add it to ports.inputs, or "
            f"launch at {inputs[0]}."
        )
    return launches


def _is_site(name: str, sites: Lattice | Layout) -> bool:
    return name in (sites if isinstance(sites, Lattice) else sites.sites)


def lit_sites(launches: Sequence[Launch]) -> list[str]:
    """Every site that one of `plain_launches` lights."""
    return list(dict.fromkeys(site for each in launches for site in each.amplitudes))  # type: ignore[union-attr,misc]


def _usual(sites: Lattice | Layout) -> Sequence[str]:
    if isinstance(sites, Layout):
        fed = [site for site, path in sites.paths() if path.z_um[0] <= sites.period_bounds_um[0]]
        return fed if len(fed) <= _FEW_INPUTS else fed[:1]
    if sites.cell == FOUR_SITE:
        return [site for site in usual_launches(sites.cells_x) if site in sites] or sites.sites[:1]
    x, y = sites.positions.T
    lowest = np.flatnonzero(y < y.min() + 1e-3)
    middle = lowest[np.argsort(x[lowest])[len(lowest) // 2]]
    return [sites.sites[middle if sites.cell.dimension else 0]]


def launches_of(design: "Design", layout: Layout | None) -> list[Launch]:
    """The design's launches, with each beam spread over the inputs of `layout` or the design."""
    sites = design.make_lattice() if layout is None else layout
    launches, shape, process = plain_launches(design, sites), design.launch.beam, design.process
    if shape is None:
        return launches
    aimed = len(launches) - len(design.launch.states or ())
    inputs = None if layout is not None else _inputs_um(design)
    for number, each in enumerate(launches[:aimed]):
        beam = GaussianBeam(site=each.name, **dict(shape))
        with located("launch.beam"):
            if layout is not None:
                launches[number] = beam_launch(beam, layout, process, power_w=each.power_w)
            elif inputs is not None:
                away_um = inputs[0] - inputs[0][sites.index(each.name)]
                amplitudes = beam_amplitudes(beam, sites.sites, away_um, inputs[1], process)
                launches[number] = Launch(each.name, amplitudes, each.power_w, beam)
            else:
                launches[number] = Launch(each.name, None, each.power_w, beam)
    return launches


def _inputs_um(design: "Design") -> tuple[Floats, Floats] | None:
    """Where the sites start and their common slope, or None if fibres lead to them."""
    if design.ports and design.ports.inputs:
        return None
    places_um = design.make_lattice().positions * design.chip.pitch_um
    if design.array is None:
        return places_um, np.zeros(2)
    array, step_mm = design.make_array().unrolled, 1e-6
    try:
        if design.array.couplings_per_mm is not None or not design.make_array().is_uniform:
            offsets, vectors = (part[0] for part in place(array, design.drawing_process())[:2])
            cells = array.lattice.site_cells[:, : len(vectors)]
            placed = offsets[array.lattice.site_kinds] + cells @ vectors
            places_um = np.column_stack([placed.real, placed.imag])
    except FabricationError:
        warn("no places give the array's couplings, so the beam takes them from chip.pitch_um.")
    return places_um, array.offsets_um(step_mm)[0] / (1000 * step_mm)


def launch_named(design: "Design", name: str, layout: Layout | None = None) -> Launch:
    """One of the design's states, or its light at any one site."""
    table = design.launch
    if states := {k: v for k, v in (table.states or {}).items() if k.casefold() == name.casefold()}:
        table = table.replace(sites=None, beam=None, states=states)
    else:
        table = table.replace(sites=[name], states=None)
    return launches_of(design.model_copy(update={"launch": table}), layout)[0]


def step_lengths_mm(design: "Design") -> list[float]:
    """The mean length of each step of the protocol on the chip, over which a rate in 1/mm acts."""
    process, chip = design.drawing_process(), design.chip
    with located("a rate in 1/mm needs the length of each step"):
        steps = make_route(
            design.make_schedule(), process, chip.pitch_um, routing=chip.routing
        ).steps
    numbers = [step.scheduled.step - 1 for step in steps]
    lengths_um = np.bincount(numbers, [step.plan.length_um for step in steps])
    return [float(length) / 1000 / chip.periods for length in lengths_um]
