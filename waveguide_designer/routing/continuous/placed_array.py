"""An array with its sites placed: what drawing starts from."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Complexes, Floats
from ...glass.process import Process
from ...model.array import WaveguideArray
from ...model.lattice import Lattice
from ..depth_compensation import Levelling
from .placement import Placement, is_placed_by_pitch, site_positions_um


@dataclass(frozen=True, eq=False, repr=False)
class PlacedArray:
    """The geometry of an `ArrayRoute`, which describes the fields."""

    array: WaveguideArray
    process: Process
    placement: Placement
    levelling: Levelling | None = None
    lattice: Lattice | None = None

    @property
    def placed_by_pitch(self) -> bool:
        """Whether the array's pitch gives its rates, so that no places were solved for."""
        return is_placed_by_pitch(self.array, self.process)

    def positions_um(self, z_mm: Floats) -> Complexes:
        """Where the waveguides lie, with their offsets but without a common helix or sway.

        Parameters
        ----------
        z_mm : ndarray
            Distances from the array's start, in mm.

        Returns
        -------
        ndarray
            x + iy in µm, indexed [z, site]. A constant array has only one row.
        """
        array, at_rest_um = self.array, self._rest_positions_um(z_mm)
        if not array._is_displaced:
            return at_rest_um
        return at_rest_um + array._displaced_um(z_mm if array._displacements_change else z_mm[:1])

    def _rest_positions_um(self, z_mm: Floats) -> Complexes:
        """`positions_um` without the offsets."""
        positions = site_positions_um(self.array, self.placement.at(self.array, np.append(0, z_mm)))
        # The middle of the array stays where it is.
        positions -= positions.mean(axis=1, keepdims=True) - positions[0].mean()
        return np.asarray(positions[1:] if len(positions) > 1 else positions)

    @property
    def _uniform(self) -> Process:
        """The even glass that the sites are placed for."""
        if self.levelling is None:
            return self.process
        return self.levelling.uniform if self.placed_by_pitch else self.levelling.weakest
