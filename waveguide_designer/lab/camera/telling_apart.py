"""Whether a series of frames can tell two designs apart.

1 − similarity is, near 1, the squared distance between the square roots of two patterns. Call the
distance between the two designs' predictions the separation, and that from the frames to the
nearer design the misfit. The misfit holds the camera's noise and the chip's own errors.

- If the separation is over twice the misfit, the triangle inequality rules the other design out.
- If it is under the misfit, errors of that size could turn one design into the other. More frames
  of the same chip do not help, since they share its errors.
- Between the two, a paired t-test of the frames' similarities decides.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...base.arrays import Floats

# One-sided, that of three standard deviations of a normal distribution.
_CONFIDENCE = 0.99865
# A design that reaches no more than this explains the frames too poorly to be called a match.
_POOR_MATCH = 0.8
# Designs whose predictions differ by less are the same, but for the models' rounding.
_SAME_LIGHT = 1e-6


class Distinction(NamedTuple):
    """Mean similarities: of the frames to their `own` design and the `other`, and `between` those.

    `noise_limit` is what a flawless chip would reach, and `other_name` names the second design.
    """

    own: float
    other: float
    between: float
    noise_limit: float
    told_apart: bool
    other_name: str

    def __str__(self) -> str:
        best = max(self.own, self.other)
        scores = f"{self.own:.4f} to their own design and {self.other:.4f} to {self.other_name}"
        if 1 - self.between < _SAME_LIGHT:
            return (
                f"Not tested against {self.other_name}, which predicts the same light for these "
                "launches as the frames' own design."
            )
        if self.told_apart:
            favoured = "their own" if self.own > self.other else self.other_name
            caveat = " Even the better design matches them poorly." if best < _POOR_MATCH else ""
            return (
                f"The frames tell the two designs apart, and favour {favoured}. Their mean "
                f"similarity is {scores}. Noise alone would allow {self.noise_limit:.4f}.{caveat}"
            )
        advice = "Choose launches for which the designs differ more."
        if 1 - self.noise_limit > (1 - best) / 2:
            advice = f"Noise alone allows only {self.noise_limit:.4f}. Expose longer. {advice}"
        return (
            f"The frames cannot tell the two designs apart. Their mean similarity is {scores}, and "
            f"the two predictions agree to {self.between:.4f}. {advice}"
        )


def distinction(similarities: Floats, other_name: str) -> Distinction:
    """Judge a row of similarities for each frame: the four that `Distinction` has the means of."""
    own, other, between, noise_limit = similarities.T
    separation = np.sqrt(max(1 - between.mean(), 0))
    misfit = np.sqrt(max(1 - max(own.mean(), other.mean()), _SAME_LIGHT))
    told_apart = separation > 2 * misfit
    if not told_apart and separation > misfit and len(own) > 1:
        gains = own - other
        standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
        told_apart = abs(gains.mean()) > stdtrit(len(gains) - 1, _CONFIDENCE) * standard_error
    means = (float(values.mean()) for values in (own, other, between, noise_limit))
    return Distinction._make([*means, bool(told_apart), other_name])
