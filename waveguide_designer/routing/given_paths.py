"""Paths that were drawn elsewhere, as a route that can be judged and put on a sample."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats
from ..glass.process import Process
from ..layout.layout import GRID_DIGITS, Layout
from ..layout.neighbours import near_points
from ..layout.sample import with_leads
from .basis import departures_from_basis
from .route import AnyRoute, RouteSummary

# Leads that couple more strongly than this would move 1 % of the light within 20 mm.
_UNCOUPLED_PER_MM = 0.005
_NEIGHBOURS = 6


@dataclass(frozen=True, eq=False, repr=False)
class GivenPaths(AnyRoute):
    """`has_target` is whether the waveguides are the sites of the design's lattice."""

    layout: Layout
    process: Process
    has_target: bool
    levelling = None

    def __post_init__(self) -> None:
        ends_um = self.layout.input_positions_um, self.layout.output_positions_um
        coupled = max(map(self._strongest_coupling_per_mm, ends_um)) > _UNCOUPLED_PER_MM
        object.__setattr__(self, "_couples_at_rest", coupled)

    def _strongest_coupling_per_mm(self, positions_um: Floats) -> float:
        places_um = positions_um @ (1, 1j)
        a, b = near_points(places_um, places_um, np.inf, _NEIGHBOURS)
        separations_um = places_um[b] - places_um[a]
        # Waveguides that follow each other along z may end at the same place.
        rates = self.process.pair_rates(separations_um[separations_um != 0])[0]
        return float(rates.max(initial=0))

    @property
    def length_mm(self) -> float:
        return self.layout.length_mm

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        """The paths as they are, or moved to start at z = 0 and put between straight leads."""
        layout = self.layout
        if not (before_um or after_um or inputs is not None):
            return layout
        start_um = layout.period_bounds_um[0]
        fed = [layout.sites[number] for number in np.flatnonzero(layout.present_at(start_um))]
        if inputs is not None:
            fed = [site for site in fed if site in inputs]
        points = layout.points.copy()
        points[0] = (points[0] - start_um).round(GRID_DIGITS)
        layout = replace(layout, points=points, period_bounds_um=layout.period_bounds_um - start_um)
        return with_leads(layout, before_um, after_um, self.process.writing_speed_mm_per_s, fed)

    def _shorter(self, leads_mm: float) -> str:
        return "shorter paths, or chip.cut_mm."

    def _summary(self) -> RouteSummary:
        return RouteSummary(
            f"as given in a file, {self.length_mm:g} mm long",
            [],
            departures_from_basis(self.process),
            on_miss="Check that the paths were drawn for this design, process and depth.",
            on_loss="Use gentler bends.",
            as_placed=True,
        )
