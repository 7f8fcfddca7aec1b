"""From a design to its chip: one array, or a whole sample.

An *array* is one lattice of waveguides, and a *sample* is a piece of glass with several *parts*
side by side: arrays, and perhaps test couplers. A *route* is the plan of an array, from which
`draw` makes its paths. The design table [array] is for lattices that couple all the time, as
opposed to a drive in steps.

Each array is routed, gets the fan-in and fan-out to its fibre ports, and is truncated at
`chip.cut_mm` if that is set. On a sample, the parts then get straight leads to the facets, and are
set side by side with their labels.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ..base.defaults import DEFAULT_PITCH_UM
from ..base.display import Displayed
from ..base.held_warnings import for_each_array
from ..base.work_sharing import Helpers
from ..errors import FabricationError, InputError, expect, warn
from ..layout.layout import GRID_UM, Layout
from ..layout.sample import alignment_crosses, joined, label_outlines, side_by_side, with_leads
from ..layout.views import refuse_too_long
from ..model.schedule import MAX_WAVEGUIDES
from ..routing.continuous.continuous_router import ArrayRoute
from ..routing.cut import (
    CutInProtocol,
    CutRoute,
    caution_of_cuts,
    cut_in_protocol,
    removed_length_mm,
    step_ends_mm,
)
from ..routing.depth_compensation import detuned
from ..routing.given_paths import GivenPaths
from ..routing.patterns.calibration_chip import CalibrationChip, make_calibration_chip
from ..routing.ports.ported_route import with_ports
from ..routing.route import AnyRoute, draw, refuse_long_chip
from ..routing.stepwise import Route
from .design import Design
from .routes import routes_of
from .sample_table import SampleTable
from .unused import unused_settings

if TYPE_CHECKING:
    from ..routing.direct.warm_start import WarmStarts

CALIBRATION_PART = "calibration"


@dataclass(frozen=True, eq=False, repr=False)
class Array(Displayed):
    """One lattice of a chip.

    Attributes
    ----------
    design : Design
        This array's design, with its values from the sample's series.
    route : Route or ArrayRoute
        The couplers of a drive in steps, or the positions and couplings of an [array]. It covers
        the uncut lattice. For paths that the user supplies, it only holds those.
    layout : Layout
        With the leads. The names of the sites have no prefix such as "array2.".
    """

    design: Design
    route: Route | ArrayRoute | GivenPaths
    layout: Layout
    _plotted_by = "plot_layout"

    def __repr__(self) -> str:
        return f"Array with {self.layout!r}"

    @property
    def has_target(self) -> bool:
        """Whether the ideal model predicts the light at the plane where these paths end."""
        if isinstance(self.route, GivenPaths) and not self.route.has_target:
            return False
        if (nominal_cut := self.design._cut_in_protocol) is None:
            return True
        # The ideal model describes a chip only between its steps. And a sample may lengthen the
        # steps, so that the same z falls at another point of the drive.
        actual_cut = _cut_as_drawn(self.design, self.route)
        return nominal_cut.inside_step_mm is None and actual_cut in (None, nominal_cut)

    @property
    def bare_route(self) -> AnyRoute:
        """The route of the lattice alone, without leads and fans, up to any cut."""
        return _cut(self.route, self.route, self.design)

    def _to_end_of_step(self) -> "Array | None":
        """A stand-in for a chip that is cut inside a step, or None for any other chip.

        It is the bare lattice up to the end of that step, where the ideal model can judge it.
        """
        is_cut = self.design._cut_in_protocol and _cut_as_drawn(self.design, self.route)
        if not is_cut or self.has_target:
            return None
        # A sample may lengthen the steps, so they end at other z than in the design by itself.
        nominal_ends_mm = step_ends_mm(self.design._routed_steps())
        actual_ends_mm = step_ends_mm(cast(Route, self.route))
        step = int(np.searchsorted(actual_ends_mm, self.design.chip.cut_mm or 0))
        step = min(step, len(actual_ends_mm) - 1)
        for_ideal_model = self.design.with_settings({"cut_mm": float(nominal_ends_mm[step])})
        for_paths = self.design.with_settings({"cut_mm": float(actual_ends_mm[step])})
        return Array(for_ideal_model, self.route, draw(_cut(self.route, self.route, for_paths)))


@dataclass(frozen=True, eq=False, repr=False)
class Chip(Displayed):
    """Everything that is written into one piece of glass. `make_chip` makes one.

    Attributes
    ----------
    design : Design
    layout : Layout
        All waveguides and marks. With several parts, waveguides are named "array2.A_0_0".
    arrays : dict of str to Array
    calibration : CalibrationChip or None
        The test structures, if the sample has them.
    """

    design: Design
    layout: Layout
    arrays: dict[str, Array]
    calibration: CalibrationChip | None = None
    _plotted_by = "plot_layout"

    def __repr__(self) -> str:
        parts = [*self.arrays, CALIBRATION_PART] if self.calibration else [*self.arrays]
        return f"Chip of {', '.join(parts[:8])}{', …' if parts[8:] else ''} with {self.layout!r}"

    def array(self, name: str | None = None) -> Array:
        """One array of the chip.

        Parameters
        ----------
        name : str, optional
            Such as "array2". A chip with one array needs none.

        Returns
        -------
        Array
            Its design, route and paths.
        """
        return self.arrays[self.design.array_name(name)]


def make_chip(design: Design, *, limit_length: bool = True) -> Chip:
    """Route and draw a design. `check_layout` then tells whether it can be written.

    Parameters
    ----------
    design : Design
    limit_length : bool
        Whether to refuse a chip that is longer than the process allows.

    Returns
    -------
    Chip

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(
    ...     lattice={"type": "dimerised-chain", "cells": [10]},
    ...     array={"length_mm": 60, "couplings_per_mm": {"inner": 0.05, "outer": 0.12}},
    ... )
    >>> wd.make_chip(design).layout.length_mm
    60.0
    """
    return assemble(design, limit_length=limit_length)


def assemble(
    design: Design,
    *,
    limit_length: bool,
    for_files: bool = False,
    warm_starts: "WarmStarts | None" = None,
    team: Helpers | None = None,
) -> Chip:
    """`make_chip`. With `for_files`, first refuse a chip that is too long for a layout file."""
    expect(design, Design, "load_design(file)")
    designs, sample = design.arrays(), design.sample
    # The size comes first, because even the random disorder of a huge sample takes long to make.
    count = sum(len(each._sites()) for each in designs.values())
    if len(designs) > 1 and count > MAX_WAVEGUIDES:
        raise InputError(
            f"the sample has {count:,} waveguides, but the limit is {MAX_WAVEGUIDES:,}. "
            "Use fewer arrays or cells."
        )
    for sentence in unused_settings(design):
        warn(sentence)
    routes = routes_of(design, warm_starts, team)
    drawable = for_each_array(routes, lambda n: _with_ports_and_cut(routes[n], designs[n], sample))
    longest = max(drawable.values(), key=lambda route: route.length_mm)
    # A whole chip that the user supplies is exempt here, since `check_layout` reports its length.
    if limit_length and not (sample is None and isinstance(longest, GivenPaths)):
        refuse_long_chip(longest, sum(_leads_mm(longest, sample)))
    if for_files:
        refuse_too_long(1000 * longest.length_mm)
    calibration = None
    if sample is None:
        layouts = {name: draw(route) for name, route in drawable.items()}
    else:
        parts: dict[str, AnyRoute | Layout] = dict(drawable)
        if sample.calibration:
            # At an [array]'s pitch, the test couplers would couple in their straight sections too.
            pitch_um = max(design.chip.pitch_um, DEFAULT_PITCH_UM if design.array else 0)
            calibration = make_calibration_chip(
                design.process, pitch_um, bend_tests=sample.bend_tests
            )
            parts[CALIBRATION_PART] = calibration.layout
        layouts = side_by_side(_facet_to_facet(parts, designs, sample), sample.spacing_um)
    depth_um = design._depth_um
    layouts = {
        n: replace(each, name=design.title, depth_um=depth_um) for n, each in layouts.items()
    }
    if len(layouts) > 1:
        layouts = _with_one_writing_order(layouts, routes)
    whole = replace(joined(layouts, design.title), depth_um=depth_um)
    if sample:
        marks = alignment_crosses(whole, sample.spacing_um) if sample.marks else []
        for name, part in layouts.items() if sample.labels else ():
            text = f"{name} {designs[name].title}" if name in designs else name
            marks += label_outlines(text, part, sample.spacing_um)
        whole = replace(whole, marks=tuple(marks))
    arrays = {name: Array(designs[name], routes[name], layouts[name]) for name in designs}
    _warn_of_lost_backward_light(arrays)
    _warn_of_cuts_in_steps(arrays)
    return Chip(design, whole, arrays, calibration)


def _warn_of_lost_backward_light(arrays: Mapping[str, Array]) -> None:
    """Backward light leaves only through waveguides that reach the input facet."""
    losing = {
        name: array
        for name, array in arrays.items()
        if "backward" in array.design.launch.directions
        and not (array.design.ports and array.design.ports.inputs)
        and not array.layout.present_at(array.layout.period_bounds_um[0]).all()
    }
    if not losing:
        return
    place = f"{', '.join(losing)}: " if len(arrays) > 1 else ""
    remedy = 'Use sample.inputs = "all".'
    if any(array.route._couples_at_rest for array in losing.values()):
        remedy = "Give the glass and all its arrays the same length, without leads."
    warn(
        f"{place}some waveguides do not reach the input facet, so backward light in them is lost. "
        f"{remedy}"
    )


def _warn_of_cuts_in_steps(arrays: Mapping[str, Array]) -> None:
    """Name the arrays whose cut does not lie where their ideal model ends."""
    inside_steps, shifted = [], []
    for name, array in arrays.items():
        cut = _cut_as_drawn(array.design, array.route)
        if cut and cut.inside_step_mm:
            inside_steps.append(f"{cut.step} in {name}" if len(arrays) > 1 else cut.step)
        elif cut and not array.has_target:
            shifted.append(name)
    if inside_steps:
        warn(caution_of_cuts(inside_steps))
    if shifted:
        warn(
            f"{', '.join(shifted)}: the sample lengthens the steps to match its other arrays, so "
            "the ideal model does not end at the cut."
        )


def _cut_as_drawn(design: Design, route: AnyRoute) -> CutInProtocol | None:
    cut_mm = design.chip.cut_mm
    return cut_in_protocol(route, cut_mm) if cut_mm and isinstance(route, Route) else None


def between_leads(array: Array, sample: SampleTable) -> Array:
    """Give a bare array the leads of a sample, and lengthen the glass if it is too short."""
    route = _with_ports_and_cut(array.route, array.design, sample)
    needed_mm = route.length_mm + sum(_leads_mm(route, sample))
    sample = sample.model_copy(update={"length_mm": max(sample.length_mm or 0, needed_mm)})
    return replace(array, layout=_facet_to_facet({"": route}, {"": array.design}, sample)[""])


def _with_ports_and_cut(route: AnyRoute, design: Design, sample: SampleTable | None) -> AnyRoute:
    """The lattice with the fans to its ports, and sawn off at its cut."""
    return _cut(_with_its_ports(route, design, sample), route, design)


def _cut(whole: AnyRoute, lattice: AnyRoute, design: Design) -> AnyRoute:
    """Truncate `whole` at `chip.cut_mm`, counted from the start of its last section, `lattice`."""
    if design.chip.cut_mm is None:
        return whole
    return CutRoute(whole, removed_length_mm(lattice.length_mm, design.chip.cut_mm))


def _with_its_ports(route: AnyRoute, design: Design, sample: SampleTable | None) -> AnyRoute:
    if (ports := design.ports) is None or isinstance(route, GivenPaths):
        return route
    glass_mm = (sample.length_mm if sample else None) or design.process.max_length_mm
    room_mm = glass_mm - (2 * sample.lead_mm if sample else 0)
    return with_ports(route, ports.inputs, ports.outputs, ports.pitch_um, design.process, room_mm)


def _with_one_writing_order(
    layouts: dict[str, Layout], routes: Mapping[str, AnyRoute]
) -> dict[str, Layout]:
    """Give all parts the writing order of the whole sample, and make up for the drift anew.

    The laser drifts while it writes, so β grows with a waveguide's place in the order, which runs
    from 0 to 1. Each array's speeds cancel that for its order when it is alone. On the sample its
    places differ, and its speeds change by the difference.
    """
    starts = np.cumsum([len(part) for part in layouts.values()])[:-1]
    places_by_part, placed = np.split(joined(layouts, "").writing_shares, starts), {}
    for (name, part), places_on_sample in zip(layouts.items(), places_by_part, strict=True):
        routed = name in routes and not isinstance(routes[name], GivenPaths)
        if routed and (drift_per_mm := routes[name].process.drift_per_mm):
            by_waveguide = drift_per_mm * (part.writing_shares - places_on_sample)
            by_point = np.repeat(by_waveguide, np.diff(part.offsets))
            part = detuned(part, routes[name].process, by_point)
        placed[name] = replace(part, place_in_order=places_on_sample)
    return placed


def _leads_mm(part: AnyRoute | Layout, sample: SampleTable | None) -> tuple[float, float]:
    """The shortest input lead and output lead that a part needs."""
    if sample is None:
        return 0.0, 0.0
    if isinstance(part, Layout):
        return sample.lead_mm, sample.lead_mm
    return part._leads_mm(sample.lead_mm, for_launch_only=sample.inputs == "launch")


def _facet_to_facet(
    parts: dict[str, AnyRoute | Layout], designs: dict[str, Design], sample: SampleTable
) -> dict[str, Layout]:
    """Pad every part with straight leads to the length of the glass.

    An [array] or a cut chip ends at the output facet, and other parts one lead before it. The input
    lead makes up the rest.
    """
    needed_mm = max(part.length_mm + sum(_leads_mm(part, sample)) for part in parts.values())
    if sample.length_mm and sample.length_mm < needed_mm - GRID_UM / 1000:
        raise FabricationError(
            f"the arrays and their leads need {needed_mm:.1f} mm, but sample.length_mm is "
            f"{sample.length_mm:g}. Use a longer glass, fewer periods or a shorter sample.lead_mm."
        )
    glass_mm = sample.length_mm or needed_mm
    speed = next(iter(designs.values())).process.writing_speed_mm_per_s
    layouts = {}
    for name, part in parts.items():
        after_mm = _leads_mm(part, sample)[1]
        leads_um = max(1000 * (glass_mm - part.length_mm - after_mm), 0), 1000 * after_mm
        if isinstance(part, Layout):
            layouts[name] = with_leads(part, *leads_um, speed)
        else:
            # If the leads would couple to each other, only the launch sites get one.
            for_all = sample.inputs != "launch" and not part._couples_at_rest
            layouts[name] = draw(part, *leads_um, None if for_all else designs[name].launch_sites())
    return layouts
