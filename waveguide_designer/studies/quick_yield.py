"""A first estimate of the yield, for the verdict of a build."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.defaults import DEFAULT_THRESHOLD
from ..design.assembly import Array
from ..errors import whole_number
from ..simulation.ensemble import COPIES_AT_ONCE, ROUGHLY_NEGLIGIBLE_PER_MM
from ..simulation.prediction import Prediction
from .faulty_chips import ALL_ERRORS, Disorder, FaultyChips
from .tolerance import MAX_SAMPLES, scope_of_yield
from .unmeasured import ChipInGlass, left_out_of_yield
from .verdict import Verdict, glass_of

# Standard deviations within which 95 % of a normal distribution lie.
_TWO_SIDED_95 = 1.96


@dataclass(frozen=True)
class YieldEstimate:
    """How many chips with the usual errors of `tolerance` work.

    Attributes
    ----------
    share : float
        Of the `samples` chips, those that reach the similarity `threshold` for every launch.
    samples : int
    threshold : float
    errors : str
        The standard deviations that were assumed. They are all random errors, in an even glass.
    left_out : str
        If the error budget shows that an unmeasured unevenness could spoil the chip, which one.
    """

    share: float
    samples: int
    threshold: float
    errors: str
    left_out: str = ""

    @property
    def interval(self) -> tuple[float, float]:
        """Where the true yield lies 95 times in 100, by Wilson's score."""
        shrinkage = _TWO_SIDED_95**2 / self.samples
        half = math.sqrt(shrinkage * self.share * (1 - self.share) + shrinkage**2 / 4)
        return (self.share + shrinkage / 2 - half) / (1 + shrinkage), (
            self.share + shrinkage / 2 + half
        ) / (1 + shrinkage)

    @property
    def scope(self) -> str:
        """Which errors the yield counts, and what it leaves out."""
        return scope_of_yield(Disorder(), self.left_out)

    @property
    def figure(self) -> str:
        """The yield with its interval."""
        low, high = (f"{100 * abs(end):.0f}" for end in self.interval)
        return f"{100 * self.share:.0f} % ({low} to {high} %, from {self.samples} chips)"

    def __str__(self) -> str:
        return f"{self.figure} {self.scope}"


def estimate_yield(
    array: Array, target: Prediction, samples: int, verdict: Verdict
) -> YieldEstimate:
    """From the first `samples` chips that `tolerance` would draw with its defaults.

    A copy of a bracket is judged in the glass that it is drawn for.
    """
    numbers = range(whole_number("yield_samples", samples, 1, MAX_SAMPLES))
    usual, threshold, seed = Disorder().in_glass(array.design.process), DEFAULT_THRESHOLD, 0
    glass = glass_of(array)
    chips = FaultyChips(
        array.layout,
        glass,
        target.inputs,
        target.intensity[:, -1],
        usual,
        seed,
        0,
        ROUGHLY_NEGLIGIBLE_PER_MM,
    )
    groups = (numbers[first : first + COPIES_AT_ONCE] for first in numbers[::COPIES_AT_ONCE])
    similarity = np.vstack([chips.similarities(chips.outputs(ALL_ERRORS, g)) for g in groups])
    known = dict.fromkeys(usual.model_fields_set, " (measured)")
    errors = (
        f"{usual.position_um:g} µm in position{known.get('position_um', '')}, "
        f"{usual.detuning_per_mm:g}/mm in detuning{known.get('detuning_per_mm', '')} and "
        f"{100 * usual.coupling_drift:g} % in the coupling from day to day"
    )
    share = float(np.mean(similarity.min(axis=1) >= threshold))
    chip = ChipInGlass(array.layout, array.design.process, array.design.writer, verdict.budget)
    return YieldEstimate(share, len(numbers), threshold, errors, left_out_of_yield(chip, threshold))
