"""Paths of the user's own, as the value of `chip.layout_file`."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..errors import located
from ..layout.layout import GRID_DIGITS, SPEED_DIGITS, Layout
from ..model.cell import Cell
from ..model.lattice import Lattice


@dataclass(frozen=True, repr=False, eq=False)
class OwnPaths:
    """A `layout`, and the `file` that it was read from, if any."""

    layout: Layout
    file: str = ""
    _lattices: dict[float, Lattice] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        # Files hold paths on a grid, and what is simulated must be what is written.
        given = self.layout
        points = np.vstack(
            [given.points[:3].round(GRID_DIGITS), given.points[3].round(SPEED_DIGITS)]
        )
        bounds_um = given.period_bounds_um.round(GRID_DIGITS)
        object.__setattr__(
            self, "layout", replace(given, points=points, period_bounds_um=bounds_um)
        )

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        layout = self.layout
        return layout.fingerprint, layout.sites, layout.depth_um, *layout.period_bounds_um.tolist()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnPaths) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        # Journals of studies are named by the design's repr, so it must change with the paths.
        return f"OwnPaths({self.layout.fingerprint}, depth_um={self.layout.depth_um:g})"

    def __str__(self) -> str:
        return self.file or f"layout {self.layout.fingerprint}"

    def lattice(self, pitch_um: float) -> Lattice:
        """The waveguides as a network without bonds, each at the place where it ends."""
        if pitch_um not in self._lattices:
            places = self.layout.output_positions_um / pitch_um
            with located(self):
                cell = Cell((), dict(zip(self.layout.sites, places, strict=True)), {})
            self._lattices[pitch_um] = Lattice(cell=cell)
        return self._lattices[pitch_um]
