"""The [array] table of a design file."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..base.scaling import LENGTH, PAIR_RATES, RATE, UNSCALED, not_scalable
from ..base.settings import Count, Number, Settings
from ..errors import InputError
from ..glass.process import Process
from ..model.array import MAX_ARRAY_PERIODS, WaveguideArray
from ..model.lattice import Lattice
from ..model.motion import MAX_LENGTH_MM, Helix, Sway
from .tables import PlainValue

_MOTION = not_scalable("the phases of a moving array depend on its spacing")


class ArrayTable(Settings):
    """Waveguides that couple all the time. The keys are those of `WaveguideArray`.

    A coupling, detuning, loss or offset may be a number, a list along z, or a formula in z.

    Attributes
    ----------
    length_mm : float
    helix : Helix, optional
    sway : Sway, optional
    couplings_per_mm : float or dict, optional
        The spacing is then solved for. Without it, the pitch and the process give the rates.
    detunings_per_mm : dict
    gradient_per_mm_per_pitch : (float, float)
    cycles : int
    losses_per_mm : dict, optional
    pair_couplings_per_mm : list, optional
    offsets_um : [x, y], or dict of these, optional
        Added to the places at rest: of every waveguide, or by kind or site.
    """

    length_mm: Annotated[Number, Field(ge=1e-3, le=MAX_LENGTH_MM), LENGTH]
    helix: Annotated[Helix | None, _MOTION] = None
    sway: Annotated[Sway | None, _MOTION] = None
    couplings_per_mm: Annotated[PlainValue, RATE] = None
    detunings_per_mm: Annotated[dict[str, PlainValue], RATE] = Field(default_factory=dict)
    gradient_per_mm_per_pitch: Annotated[tuple[Number, Number], RATE] = (0, 0)
    cycles: Annotated[Count, Field(ge=1, le=MAX_ARRAY_PERIODS), UNSCALED] = 1
    losses_per_mm: Annotated[dict[str, PlainValue] | None, RATE] = None
    pair_couplings_per_mm: Annotated[PlainValue, PAIR_RATES] = None
    offsets_um: Annotated[PlainValue, _MOTION] = None

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        if self.helix and self.sway:
            raise InputError("there is both a helix and a sway. Keep one.")
        return self

    def make(self, lattice: Lattice, process: Process, pitch_um: float) -> WaveguideArray:
        """The array that this table describes.

        Parameters
        ----------
        lattice : Lattice
            Its sites and bonds.
        process : Process
            Gives the wavenumber, and the rates if the table has none.
        pitch_um : float
            The cell's unit of length, in µm.

        Returns
        -------
        WaveguideArray
            With a rate for each bond.
        """
        couplings = self.couplings_per_mm
        if couplings is None:
            bonds = lattice.cell.bonds_among(lattice.kinds)
            rates = process.coupling_per_mm(
                [pitch_um * bond.length for bond in bonds],
                [math.degrees(math.atan2(bond.vector[1], bond.vector[0])) for bond in bonds],
            )
            couplings = dict(zip((bond.name for bond in bonds), rates.tolist(), strict=True))
        return WaveguideArray(
            lattice,
            self.length_mm,
            couplings,
            self.detunings_per_mm,
            self.gradient_per_mm_per_pitch,
            motion=self.helix or self.sway,
            cycles=self.cycles,
            wavenumber_per_um=process.wavenumber_per_um,
            pitch_um=pitch_um,
            losses_per_mm=self.losses_per_mm or {},
            pair_couplings_per_mm=self.pair_couplings_per_mm or (),
            displacements_um=self.offsets_um,
            coupling_law=process.coupling_per_mm,
        )
