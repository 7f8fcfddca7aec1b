"""Fitted values and their uncertainties."""

from dataclasses import dataclass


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
