"""Waveguide paths that the user supplies, as the value of `chip.layout_file`.

They are rounded to the precision of our files, so that the simulated and the exported paths agree.
Like every other setting of a design, they are compared and hashed by their content.
"""

import hashlib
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
        # The rows of the points are z, x, y and the speed.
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
        # A study resumes from results that are saved under the design's repr, so that must differ
        # whenever the paths do.
        return f"OwnPaths({hashlib.sha256(repr(self._identity).encode()).hexdigest()[:12]})"

    def __str__(self) -> str:
        return self.file or f"layout {self.layout.fingerprint}"

    def lattice(self, pitch_um: float) -> Lattice:
        """A lattice without bonds, with one site for each waveguide, at its output position."""
        if pitch_um not in self._lattices:
            places = self.layout.output_positions_um / pitch_um
            with located(self):
                cell = Cell((), dict(zip(self.layout.sites, places, strict=True)), {})
            self._lattices[pitch_um] = Lattice(cell=cell)
        return self._lattices[pitch_um]
