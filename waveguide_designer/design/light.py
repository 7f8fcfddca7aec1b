"""The launches that a [launch] table describes, and the groups of sites of a [readout] table.

A launch is the light that is sent in: one site, a named superposition of sites (a state), or a
focused beam aimed at a site. A group is a set of sites whose output is summed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError, located
from ..glass.process import Process
from ..layout.layout import Layout
from ..model.lattice import Lattice
from ..model.launch import BeamShape, GaussianBeam, Launch, name_in_direction
from ..model.local_values import sites_named
from ..model.paper.cell import FOUR_SITE, usual_launches
from ..model.parameters import parse_parameter
from ..simulation.directions import as_forward
from ..simulation.launch import beam_amplitudes, beam_launch, launch_amplitudes
from ..simulation.phase_scan import PHASE_SCAN
from .tables import LaunchTable, PortsTable, ReadoutTable

# Paths without a lattice are lit at every input, if they have no more than this.
_FEW_INPUTS = 16
# The two sublattices that the paper's time reversal exchanges.
_RED_AND_BLUE: dict[str, tuple[str, ...]] = {"red": ("A", "C"), "blue": ("B", "D")}

# For a direction: (x, y) of the sites in µm where the light enters, and their slopes.
# None if fibres lead to them.
Facet = Callable[[str], tuple[Floats, Floats] | None]


def plain_launches(
    table: LaunchTable, ports: PortsTable | None, sites: Lattice | Layout, lattice: Lattice | None
) -> list[Launch]:
    """The table's sites and then its states, for each direction. A beam is still its one site.

    `lattice` is the design's, if it has one. It gives the default sites.
    """
    ports = ports.spelt_for(sites) if ports else None
    launches = []
    for direction in table.directions:
        key = "outputs" if direction == "backward" else "inputs"
        fibres: Sequence[str] = getattr(ports, key, ())
        given = table.sites or ()
        if not given and (table.beam or not table.states):
            usual = fibres or _usual_sites(sites if lattice is None else lattice, direction)
            given = scan_sites(table, sites) or tuple(usual)
        with located("launch.sites"):
            own = [Launch(site) for site in dict.fromkeys(map(sites.name_of, given))]
        own += _states(table, sites)
        lit = [*lit_sites(own), *scan_sites(table, sites)]
        if fibres and (unfed := [site for site in lit if site not in fibres]):
            raise InputError(
                f"launch: {unfed[0]} gets light, but no fibre leads to it. Add it to ports.{key}, "
                f"or launch at {fibres[0]}."
            )
        launches += [replace(each, power_w=table.power_w, direction=direction) for each in own]
    return launches


def named_apart(launches: Sequence[Launch], table: LaunchTable) -> list[Launch]:
    """With both directions in one table, the name of each backward launch says so."""
    if table.direction != "both":
        return list(launches)
    return [replace(each, name=name_in_direction(each.name, each.direction)) for each in launches]


def scan_sites(table: LaunchTable, sites: Lattice | Layout) -> tuple[str, ...]:
    """The two sites of the phase scan as `sites` spells them, or none without a scan."""
    with located("launch.phase_scan.sites"):
        names = tuple(map(sites.name_of, table.phase_scan.sites if table.phase_scan else ()))
        if len(set(names)) < len(names):
            raise InputError(f"{names[0]} is given twice. Name two different sites.")
    return names


def _states(table: LaunchTable, sites: Lattice | Layout) -> list[Launch]:
    """The named superpositions of `launch.states`."""
    if not table.states:
        return []
    taken = {name.casefold() for name in sites.sites} | (
        {PHASE_SCAN} if table.phase_scan else set()
    )
    states = []
    for name, state in table.states.items():
        with located(f"launch.states.{name}"):
            plain = name.casefold()
            if table.direction == "both":
                plain = plain.removesuffix(name_in_direction("", "backward"))
            if plain in taken or (isinstance(sites, Lattice) and name in sites):
                raise InputError("a site or another state has this name. Choose another.")
            taken.add(plain)
            amplitudes = {
                sites.name_of(k): parse_parameter(k, v, steps=1) for k, v in state.items()
            }
            if len(amplitudes) < len(state):
                raise InputError("a site is given twice. Keep one.")
            states.append(Launch(name, {k: v for k, v in amplitudes.items() if v}))
            # Refuses a state without light.
            launch_amplitudes(states[-1], sites, times=1)
    return states


def lit_sites(launches: Sequence[Launch]) -> list[str]:
    """Every site that one of `plain_launches` lights."""
    return list(dict.fromkeys(site for each in launches for site in each.amplitudes))  # type: ignore[union-attr,misc]


def _usual_sites(sites: Lattice | Layout, direction: str) -> Sequence[str]:
    """The default launches: the inputs of given paths, or the middle of a lattice's bottom edge."""
    if isinstance(sites, Layout):
        present = sites.present_at(sites.period_bounds_um[-1 if direction == "backward" else 0])
        fed = [sites.sites[number] for number in np.flatnonzero(present)]
        return fed if len(fed) <= _FEW_INPUTS else fed[:1]
    if sites.cell == FOUR_SITE:
        return [site for site in usual_launches(sites.cells_x) if site in sites] or sites.sites[:1]
    x, y = sites.positions.T
    lowest = np.flatnonzero(y < y.min() + 1e-3)
    middle = lowest[np.argsort(x[lowest])[len(lowest) // 2]]
    return [sites.sites[middle if sites.cell.dimension else 0]]


def as_beam(
    launch: Launch, shape: BeamShape, sites: Lattice | Layout, process: Process, facet: Facet
) -> Launch:
    """A launch at one site, replaced by a beam that is aimed at it and lights its neighbours too.

    `facet` serves where `sites` is a lattice, which knows no places in µm.
    """
    beam = GaussianBeam(site=launch.name, **dict(shape))
    with located("launch.beam"):
        if isinstance(sites, Layout):
            amplitudes = beam_launch(beam, as_forward(launch, sites)[1], process).amplitudes
        elif entrance := facet(launch.direction):
            places_um, slopes = entrance
            away_um = places_um - places_um[sites.index(launch.name)]
            amplitudes = beam_amplitudes(beam, sites.sites, away_um, slopes, process)
        else:
            amplitudes = launch.amplitudes
    return replace(launch, amplitudes=amplitudes, beam=beam)


def site_groups(
    readout: ReadoutTable | None, table: LaunchTable, sites: Lattice | Layout
) -> dict[str, list[str]]:
    """The sites of each group, by the group's name."""
    groups = readout.groups if readout else _usual_groups(table, sites)
    found = {}
    for name, members in groups.items():
        with located(f"readout.groups.{name}"):
            listed = [site for member in members for site in _sites_of(member, sites)]
            if readout and not listed:
                raise InputError("none of these kinds of site takes part. Name one that does.")
        if listed:
            found[name] = list(dict.fromkeys(listed))
    return found


def _usual_groups(table: LaunchTable, sites: Lattice | Layout) -> dict[str, tuple[str, ...]]:
    """The groups of a design without a [readout]."""
    if isinstance(sites, Lattice) and sites.cell == FOUR_SITE:
        return _RED_AND_BLUE
    if isinstance(sites, Lattice) and sites.cell.dimension and len(sites.kinds) > 1:
        return {kind: (kind,) for kind in sites.kinds}
    return {site: (site,) for site in scan_sites(table, sites)}


def _sites_of(kind_or_site: str, sites: Lattice | Layout) -> list[str]:
    if isinstance(sites, Lattice):
        return [sites.sites[number] for number in sites_named(sites, kind_or_site)[1].tolist()]
    # Paths of the user's own have no kinds, but "A" can stand for all that are named "A_…".
    prefix = kind_or_site.casefold() + "_"
    of_kind = [site for site in sites.sites if site.casefold().startswith(prefix)]
    is_site = kind_or_site.casefold() in map(str.casefold, sites.sites)
    return of_kind if of_kind and not is_site else [sites.name_of(kind_or_site)]
