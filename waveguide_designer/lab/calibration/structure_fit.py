"""The solver on all rows of a test chip, which leaves out the rows that do not fit."""

import math

import numpy as np

from ...base.arrays import Bools, Floats
from ..fitting.departures import Departures
from ..fitting.noise import NoiseSizes
from ..fitting.solver import Fit, NoiseRange
from .priors import spreads_for
from .structure_model import StructureModel

# Stray light is not told apart from the absolute noise of a reading.
_NOISE = NoiseRange(
    usual=NoiseSizes(0.02, 0.01, 0, 0.004, 0.01),
    least=NoiseSizes(1e-3, 1e-3, 0, 2e-5, 1e-4),
    most=NoiseSizes(0.4, 0.2, 0, 0.08, 0.2),
)
# A row does not fit if it lies so many standard deviations, and at least so far, from the others.
_MISFIT_DEVIATIONS, _SMALLEST_MISFIT = 4.5, 0.03


class StructureFit(Fit):
    """The most probable glass, given the measured cross fractions of a `StructureModel`."""

    model: StructureModel

    def __init__(self, model: StructureModel) -> None:
        super().__init__(model, spreads_for(model), _NOISE, len(model.cross))

    @property
    def departures(self) -> Departures:
        return self.model.departures(self.values)

    @property
    def fitted_cross(self) -> Floats:
        return self.model.cross + self.now.residuals

    @property
    def badness(self) -> float:
        """How far all rows lie from the fit, for comparing fits from different starts."""
        return float(np.log1p((self.now.residuals / _SMALLEST_MISFIT) ** 2).mean())

    @property
    def misfits(self) -> Bools:
        """The rows that lie too far from what the others predict."""
        allowed = np.maximum(_MISFIT_DEVIATIONS * self.left_out_deviations(), _SMALLEST_MISFIT)
        return np.asarray(abs(self.now.residuals) > allowed)

    @property
    def scatter(self) -> float:
        """The typical residual of a coupler's cross fraction. Interferometers scatter more."""
        couplers = [not row.arm_bend_mm for row in self.model.pieces.rows]
        residuals = abs(self.now.residuals)[couplers]
        return float(np.quantile(residuals, 0.68)) if len(residuals) else math.inf

    def settle(self, rounds: int = 3) -> None:
        """Fit the parameters and the noise in turn, leaving out the rows that do not fit."""
        for _ in range(rounds):
            self.linearise()
            self.descend()
            self.fit_noise()
            self.used = ~self.misfits
            self.descend()
