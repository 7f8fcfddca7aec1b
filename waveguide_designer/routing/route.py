"""What all routes have in common, whether of a protocol, an array, or either between ports.

A route is solved but not yet drawn. The rest of the package only calls `draw` on it, or reads its
`route_summary`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import FabricationError, InputError
from ..glass.process import Process
from ..layout.layout import MAX_POINTS, Layout
from ..layout.rules import check_layout, refuse_violations
from .depth_compensation import Levelling

if TYPE_CHECKING:
    from .continuous.drawn_couplings import DrawnCoupling


class RouteSummary(NamedTuple):
    """What a route tells verdicts and reports about itself."""

    description: str
    gaps_um: list[float]
    # Sentences on where the process's laws do not cover the route.
    doubts: list[str]
    # What to change if the chip misses its target, and if it loses light.
    on_miss: str
    on_loss: str
    # Whether the places were given, so that the chip is what was asked for whatever it couples.
    as_placed: bool = False
    overlap_rad: float = 0.0


class AnyRoute(ABC):
    """A protocol's or an array's paths, solved and ready to be drawn."""

    process: Process
    levelling: Levelling | None
    # Whether straight leads for all waveguides would go on coupling as the lattice does.
    _couples_at_rest = False

    def __repr__(self) -> str:
        return f"{type(self).__name__} of {self.length_mm:.1f} mm: {self._summary().description}"

    @property
    @abstractmethod
    def length_mm(self) -> float:
        """Without leads."""

    @property
    def stray(self) -> tuple["DrawnCoupling", ...]:
        """The lasting couplings that nobody asked for, strongest first. Steps have none."""
        return ()

    def _leads_mm(self, lead_mm: float, *, for_launch_only: bool) -> tuple[float, float]:
        """The least that a sample gives it before and after."""
        return (lead_mm * for_launch_only, 0.0) if self._couples_at_rest else (lead_mm, lead_mm)

    @abstractmethod
    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        """The paths in uniform glass, between leads."""

    def _motion_um(self, z_um: Floats) -> Complexes:
        """The move that all waveguides share, also beyond both ends."""
        return np.zeros(len(z_um), dtype=complex)

    @abstractmethod
    def _shorter(self, leads_mm: float) -> str:
        """What would fit the glass."""

    @abstractmethod
    def _summary(self) -> RouteSummary: ...


def route_summary(route: AnyRoute) -> RouteSummary:
    return route._summary()


def draw(
    route: AnyRoute,
    before_um: float = 0.0,
    after_um: float = 0.0,
    inputs: Collection[str] | None = None,
) -> Layout:
    """The paths of a route on the grid. Only the `inputs`, if given, get a lead before."""
    layout = route._draw(before_um, after_um, inputs)
    return route.levelling.drawn(layout) if route.levelling else layout


def checked_layout(route: AnyRoute) -> Layout:
    refuse_long_chip(route)
    layout = draw(route)
    refuse_violations(check_layout(layout, route.process), routed=True)
    return layout


def refuse_long_chip(route: AnyRoute, leads_mm: float = 0.0) -> None:
    """Refuse a chip that is longer than the process allows, and say what would fit."""
    if route.length_mm + leads_mm > route.process.max_length_mm:
        raise FabricationError(
            f"the chip needs {route.length_mm + leads_mm:.1f} mm, but process.max_length_mm is "
            f"{route.process.max_length_mm:g}.\nUse {route._shorter(leads_mm)}"
        )


def refuse_many_points(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"the chip needs {count:,} points, but the limit is {MAX_POINTS:,}. "
            "Use fewer cells or periods."
        )
