"""A calibrated process, with the evidence for it."""

from dataclasses import dataclass

from ...base.arrays import Floats
from ...base.display import Displayed
from ...glass.process import Process
from ...optics.core_fit import CoreFit
from ..estimate import Estimate
from .coupling_fit import CouplingFit
from .data import CalibrationData


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """A calibrated process, with the fits behind it. Print it for a summary.

    Attributes
    ----------
    process : Process
    data : CalibrationData
    couplings : tuple of CouplingFit
        One exponential for each angle that was measured.
    detuning_per_mm : Estimate or None
    notes : tuple of str
        What else the data show, and what they left open.
    core_fit : CoreFit or None
        The best core. The process has it only if it explains the couplings.
    fitted_cross : ndarray or None
        Each row's cross fraction in the fit, where all rows were fitted together.
    misfits : tuple of str
        The rows that do not fit, and were left out.
    """

    _plotted_by = "plot_calibration"

    process: Process
    data: CalibrationData
    couplings: tuple[CouplingFit, ...]
    detuning_per_mm: Estimate | None
    notes: tuple[str, ...]
    core_fit: CoreFit | None = None
    fitted_cross: Floats | None = None
    misfits: tuple[str, ...] = ()

    def fit_at(self, angle_deg: float) -> CouplingFit:
        """The fit at one of the angles that were measured.

        Parameters
        ----------
        angle_deg : float
            Of the pair's axis from x, in degrees.

        Returns
        -------
        CouplingFit
            The entry of `couplings`.
        """
        return next(fit for fit in self.couplings if fit.angle_deg == angle_deg)

    def __repr__(self) -> str:
        left_out = f", {len(self.misfits)} left out" if self.misfits else ""
        return f"Calibration {self.process.name!r}: {len(self.data.gap_um)} rows{left_out}"

    def __str__(self) -> str:
        lines = [
            f"{fit.angle_deg:g}°: rate_per_mm = {fit.rate_per_mm} at {fit.gap_um:g} µm, "
            f"decay_um = {fit.decay_um}, bends' share = {fit.bend_share_mm} mm, "
            f"scatter {fit.scatter:.2g}"
            for fit in self.couplings
        ]
        if self.detuning_per_mm:
            lines.append(f"detuning_per_mm = {self.detuning_per_mm}")
        lines.append("Each ± is a 95 % interval.")
        if self.core_fit and self.process.core:
            lines.append(f"Effective core: {self.core_fit}")
        return "\n".join([*lines, *self.notes])
