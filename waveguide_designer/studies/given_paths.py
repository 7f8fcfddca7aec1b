"""Paths that were drawn elsewhere, as a chip that can be judged like a routed one."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import cast

from ..design.assembly import Array, Chip
from ..design.design import Design
from ..design.imported import departures
from ..errors import InputError, warn
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.sample import subset
from ..routing.basis import departures_from_basis
from ..routing.route import AnyRoute, RouteSummary
from ..routing.stepwise import Route


@dataclass(frozen=True, eq=False)
class GivenPaths(AnyRoute):
    """`has_target` is whether they are the sites of the design's lattice, and of no other."""

    layout: Layout
    process: Process
    has_target: bool

    @property
    def length_mm(self) -> float:
        return self.layout.length_mm

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        return self.layout

    def _lead_counts(self, *, for_launch_only: bool) -> tuple[int, int]:
        return 0, 0

    def _shorter(self, leads_mm: float) -> str:
        return "shorter paths."

    def _summary(self) -> RouteSummary:
        return RouteSummary(
            f"as given in a file, {self.length_mm:g} mm long",
            [],
            departures_from_basis(self.process),
            on_miss="Check that the paths were drawn for this design, process and depth.",
            on_loss="Use gentler bends.",
            as_placed=True,
        )


def has_target(array: Array) -> bool:
    """Whether there is an ideal model to compare the array with."""
    return getattr(array.route, "has_target", True)


def chip_of_paths(design: Design, layout: Layout, file: object) -> Chip:
    """The paths at the design's depth. They are compared with its lattice only if they are it."""
    for table in ("disorder", "ports", "sample"):
        if getattr(design, table, None):
            raise InputError(
                f"[{table}] changes the paths, but those of {file} are taken as they are. Leave "
                "the table out, or build without `layout=`."
            )
    if design.writer:
        layout = replace(layout, depth_um=design.writer.depth_um)
    whole = own = replace(layout, name=layout.name or design.title)
    sites = design.make_lattice().sites if design.has_lattice else ()
    if matches := set(sites) == set(layout.sites):
        own = replace(subset(whole, [*map(whole.index, sites)]), lattice=design.make_lattice())
        for departure in departures(design, own, in_sample=False):
            warn(f"{file}: {departure}")
    elif sites:
        warn(f"the waveguides of {file} are not the design's sites, so there is no similarity.")
    route = cast(Route, GivenPaths(own, design.process, matches))
    return Chip(design, whole, {"array": Array(design, route, own)})
