"""A design's light by name, as tables of measurements and the command line give it."""

from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError, one_of
from ..layout.layout import Layout
from ..model.launch import DIRECTIONS, Launch, name_in_direction
from ..simulation.phase_scan import PHASE_SCAN, scan_launch
from .design import Design
from .light import scan_sites

_BACKWARD = name_in_direction("", "backward")


class ListedLaunch(NamedTuple):
    """One frame that the lab takes. `launch` is a site, a state or "phase_scan"."""

    launch: str
    direction: str
    phase_rad: float | None = None


def listed_launches(design: Design, layout: Layout | None = None) -> list[ListedLaunch]:
    """The design's sites and states, and then each point of its phase scan.

    The two sites of a scan are listed on their own only if `launch.sites` names them.
    """
    table, scan = design.launch, design.launch.phase_scan
    rows = [
        ListedLaunch(launch.name, launch.direction)
        for launch in design._plain_launches(layout)
        if not scan or table.sites or launch.name in (table.states or ())
    ]
    phases_rad = scan.phases_rad.tolist() if scan else []
    return rows + [ListedLaunch(PHASE_SCAN, way, p) for way in table.directions for p in phases_rad]


def launch_name(design: Design, name: str, layout: Layout | None = None) -> str:
    """A state, a site or "phase_scan", as the design spells it. A final " backward" is kept."""
    plain, direction = _split(design, name, layout)
    return name_in_direction(plain, direction or "forward")


def _split(design: Design, name: str, layout: Layout | None) -> tuple[str, str | None]:
    """The proper spelling of a launch, and its direction if the name gives one."""
    known = [*(design.launch.states or ()), *([PHASE_SCAN] if design.launch.phase_scan else [])]
    states, name = {state.casefold(): state for state in known}, name.strip()
    if name.casefold() in states:
        return states[name.casefold()], None
    try:
        return design._sites(layout).name_of(name), None
    except InputError as error:
        if name.casefold().endswith(_BACKWARD):
            return _split(design, name[: -len(_BACKWARD)], layout)[0], "backward"
        others = f" The states of [launch] are {', '.join(known)}." if known else ""
        raise InputError(f"{error}{others}") from None


def launch_named(
    design: Design,
    name: str,
    layout: Layout | None = None,
    *,
    direction: str | None = None,
    phase_rad: float | None = None,
    power_w: float | None = None,
) -> Launch:
    """One of the design's states, its light at any one site, or one point of its phase scan.

    `direction` and `power_w` replace those of [launch]. Where that says "both", a launch is
    forward unless its name ends in " backward".
    """
    name, named_direction = _split(design, name, layout)
    table = design.launch
    direction = one_of("direction", direction or named_direction or table.directions[0], DIRECTIONS)
    if named_direction not in (None, direction):
        raise InputError(f'the launch is named "{name}{_BACKWARD}", but its direction is forward.')
    if power_w is not None:
        table = table.replace(power_w=power_w)
    if table.phase_scan and name == PHASE_SCAN:
        if phase_rad is None:
            raise InputError(f"the launch {PHASE_SCAN} needs a phase. Give phase_rad.")
        sites = scan_sites(table, design._sites(layout))
        return scan_launch(sites, phase_rad, direction, table.power_w)
    if phase_rad is not None:
        raise InputError(
            f"phase_rad is given for the launch {name}, but only {PHASE_SCAN} has a phase. Leave "
            "it out, or launch the design's launch.phase_scan."
        )
    if table.states and name in table.states:
        only: dict[str, object] = {
            "sites": None,
            "beam": None,
            "states": {name: table.states[name]},
        }
    else:
        only = {"sites": [name], "states": None}
    table = table.replace(direction=direction, phase_scan=None, **only)
    (launch,) = design.model_copy(update={"launch": table}).make_launches(layout)
    if direction == design.launch.directions[0]:
        return launch
    return replace(launch, name=name_in_direction(launch.name, direction))
