"""Fitted values and their uncertainties."""

import math
from dataclasses import dataclass

# Exact synthetic data give margins that are only rounding.
_MOST_DECIMALS = 8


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
        if not 0 < self.margin < math.inf:
            return f"{self.value:.5g} ± {self.margin:g}"
        # The margin gets two digits, and the value ends at the same decimal place.
        decimals = min(max(1 - math.floor(math.log10(self.margin)), 0), _MOST_DECIMALS)
        return f"{self.value:z.{decimals}f} ± {self.margin:.{decimals}f}"
