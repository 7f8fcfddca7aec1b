"""Fitted values and their uncertainties."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..base.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A fitted value with its uncertainty.

    Attributes
    ----------
    value : float
        The best fit.
    margin : float
        The truth lies this close to it 95 times in 100.
    """

    value: float
    margin: float

    def __str__(self) -> str:
        return f"{self.value:.5g} ± {self.margin:.2g}"


def covariance(jacobian: Floats, residuals: Floats) -> Floats:
    """The jackknife (HC3) covariance of a least-squares fit. It assumes no law for the noise."""
    inverse = np.linalg.pinv(jacobian, rcond=1e-12)
    leverage = np.einsum("ij,ji->i", jacobian, inverse)
    influence = inverse * residuals / np.maximum(1 - leverage, 0.05)
    return np.asarray(influence @ influence.T)


def margins(covariances: Floats, points: int) -> Floats:
    """Half widths of the 95 % intervals, for a fit to this many points."""
    return np.asarray(
        stdtrit(max(points - len(covariances), 1), 0.975) * np.sqrt(np.diag(covariances))
    )
