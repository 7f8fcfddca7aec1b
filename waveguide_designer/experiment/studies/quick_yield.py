"""A first estimate of the yield, for the verdict of a build."""

import math
from dataclasses import dataclass

from ...design.assembly import Array
from ...simulation.prediction import Prediction
from ..runner import Runner
from .tolerance import tolerance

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
        The standard deviations that were assumed.
    """

    share: float
    samples: int
    threshold: float
    errors: str

    @property
    def interval(self) -> tuple[float, float]:
        """Where the true yield lies 95 times in 100, by Wilson's score."""
        pull = _TWO_SIDED_95**2 / self.samples
        half = math.sqrt(pull * self.share * (1 - self.share) + pull**2 / 4)
        return (self.share + pull / 2 - half) / (1 + pull), (self.share + pull / 2 + half) / (
            1 + pull
        )

    def __str__(self) -> str:
        low, high = (f"{100 * abs(end):.0f}" for end in self.interval)
        return f"{100 * self.share:.0f} % ({low} to {high} %, from {self.samples} chips)"


def estimate_yield(array: Array, ideal: Prediction, samples: int | None) -> YieldEstimate | None:
    """From `samples` chips, in this process. A copy of a bracket gets the glass it is drawn for."""
    if not samples:
        return None
    glass = array.design.process.scaled_coupling(array.design.chip.coupling_factor or 1)
    study = tolerance(array.layout, glass, ideal, samples=samples, runner=Runner(workers=1))
    usual = study.disorder
    errors = (
        f"{usual.position_um:g} µm in position, {usual.detuning_per_mm:g}/mm in detuning and "
        f"{100 * usual.coupling_drift:g} % in coupling"
    )
    return YieldEstimate(study.yield_fraction, samples, study.threshold, errors)
