"""The measured powers at the sites, beside those that a model predicts.

Both are scaled to a sum of 1 over the sites in view, and compared by their similarity (Σ√(pq))².
Noise lowers that even for a flawless chip. By how much is found by Monte Carlo: the noise of the
frame is added to the prediction, which is then compared with itself.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Floats
from ...base.display import Displayed
from ...errors import InputError, warn
from ...simulation.prediction import Prediction, similarity
from ...simulation.readings import EdgeRing, EdgeTransport
from .photometry import Measurement, shares_of

# The similarity of a flawless chip is a mean over this many draws of the frame's noise.
_NOISE_TRIALS = 20
# The iteration for the light in hidden sites has settled after this many rounds.
_FILLING_ROUNDS = 20
# A frame whose noise allows less than the first draws a warning, as does a similarity under the
# second.
_WELL_EXPOSED, _UNLIKE = 0.97, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """A measurement beside its prediction.

    Attributes
    ----------
    measurement : Measurement
        The measured shares.
    predicted : ndarray
        The predicted shares of the guided light in view, in the order of the lattice's sites.
    model, launch : str
        The model that predicted them, and the name of the launch.
    similarity : float
        (Σ√(pq))² of the two patterns.
    noise_limit : float
        The similarity that a flawless chip would reach with the frame's noise and threshold.
    measured_transport, predicted_transport : EdgeTransport
        How far the light went along the edge.
    """

    measurement: Measurement
    predicted: Floats
    model: str
    launch: str
    similarity: float
    noise_limit: float
    measured_transport: EdgeTransport
    predicted_transport: EdgeTransport
    _plotted_by = "plot_comparison"

    def __repr__(self) -> str:
        return (
            f"Comparison with the {self.model} model, from {self.launch}: "
            f"similarity {self.similarity:.4f}"
        )

    @property
    def similarity_at_most(self) -> float:
        """The similarity if the sites that a threshold hides agree as well as they can."""
        measured, limit = (
            np.nan_to_num(self.measurement.intensity),
            self.measurement.detection_limit,
        )
        shows = measured > 0
        if not (limit and self.similarity):
            return self.similarity
        # At the optimum, a hidden site holds its predicted share times (total / overlap)².
        filled = measured
        for _ in range(_FILLING_ROUNDS):
            scale = (filled.sum() / np.sqrt(filled * self.predicted).sum()) ** 2
            filled = np.where(shows, measured, np.minimum(scale * self.predicted, limit))
        return similarity(filled, self.predicted)

    def as_table(self) -> dict[str, Any]:
        """The content of `comparison.json`."""
        transports = {"measured": self.measured_transport, "predicted": self.predicted_transport}
        return {
            "similarity": self.similarity,
            "similarity_at_most": self.similarity_at_most,
            "noise_limit": self.noise_limit,
            "launch": self.launch,
            "model": self.model,
            **{
                key: {
                    "edge_share": value.edge_share,
                    "displacement_cells": value.displacement_cells,
                    "direction": value.direction,
                }
                for key, value in transports.items()
            },
            "largest_difference": float(
                np.nanmax(abs(self.measurement.intensity - self.predicted))
            ),
            "saturated_sites": list(self.measurement.saturated_sites),
            "misshapen_sites": list(self.measurement.misshapen_sites),
            "detection_limit": self.measurement.detection_limit,
            "unseen_sites": self.measurement.unseen_sites,
            **self._pitches(),
        }

    def _pitches(self) -> dict[str, float | None]:
        """The distances between sites in the image. Those in depth need spots in several rows."""
        if (placed := self.measurement.registration) is None:
            return {}
        known = placed.stretch_margin is not None
        return {
            "pitch_x_px": placed.pitch_px,
            "pitch_y_px": placed.pitch_y_px if known else None,
            "stretch": placed.stretch if known else None,
            "stretch_margin": placed.stretch_margin,
            "shear_deg": placed.shear_deg if known else None,
        }


def compare(measurement: Measurement, prediction: Prediction, launch: int | str = 0) -> Comparison:
    """Compare a measurement with the output that a model predicts.

    Parameters
    ----------
    measurement : Measurement
        From `measure_frame` or `read_measurement`. Sites out of view are left out of both.
    prediction : Prediction
        Of any model, for the same sites.
    launch : int or str
        Which of the prediction's launches was measured, by number or name.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> lattice = wd.Lattice(3, 3)
    >>> run = wd.simulate_ideal(wd.preset("fermionic-trs"), lattice, "A_1_0")
    >>> round(wd.compare(wd.Measurement(lattice, run.intensity[0, -1]), run).similarity, 6)
    1.0
    """
    predicted, unseen_share = predicted_in_view(measurement, prediction, launch)
    seen, measured = ~np.isnan(measurement.intensity), np.nan_to_num(measurement.intensity)
    ring, light = EdgeRing(measurement.lattice), prediction.inputs[prediction.launch_index(launch)]
    noises = np.random.default_rng(0).normal(0, measurement.noise, (_NOISE_TRIALS, seen.sum()))
    shown = _above_the_threshold(predicted[seen], measurement.detection_limit)
    flawless = [
        similarity(predicted[seen], shares_of(shown + noise, measurement.noise)) for noise in noises
    ]
    result = Comparison(
        measurement,
        predicted,
        prediction.model,
        light.name,
        similarity(measured, predicted),
        float(np.mean(flawless)),
        ring.transport(measured, light),
        ring.transport(predicted, light),
    )
    if unseen_share:
        warn(
            f"{(~seen).sum()} sites are out of view, with {unseen_share:.0%} "
            "of the predicted light. Measurement and prediction both leave them out."
        )
    if result.noise_limit < _WELL_EXPOSED and not measurement.detection_limit:
        warn(
            f"with this frame's noise even a flawless chip would reach a similarity of only "
            f"{result.noise_limit:.2f}. Expose longer, or average frames."
        )
    elif result.similarity < _UNLIKE:
        warn(
            "the patterns are far apart. If the launch, the anchors and the mirror option are "
            "right, the glass differs from the process, and `fit` can learn how."
        )
    return result


def predicted_in_view(
    measurement: Measurement, prediction: Prediction, launch: int | str
) -> tuple[Floats, float]:
    """The predicted shares of the light in view, by site, and the share that is out of view."""
    sites, output = measurement.lattice.sites, prediction.output(launch)
    if unshared := set(sites) ^ set(output):
        raise InputError(f"site {min(unshared)} is not in both. Use the same lattice for each.")
    seen, whole = ~np.isnan(measurement.intensity), np.array([output[site] for site in sites])
    unseen_share = float(whole[~seen].sum() / max(whole.sum(), 1e-300))
    return whole * seen / max(whole @ seen, 1e-300), unseen_share


def _above_the_threshold(shares: Floats, detection_limit: float) -> Floats:
    """`shares` without the sites that a threshold would hide.

    The limit is a share of the light that shows, so a site shows if it reaches that share of its
    own and all brighter sites' light.
    """
    ordered = np.sort(shares)[::-1]
    showing = ordered[ordered >= min(detection_limit, 1) * np.cumsum(ordered)]
    return np.where(shares >= showing[-1], shares, 0)
