"""A measurement beside its prediction."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, warn
from ..simulation.prediction import Prediction, similarity
from ..simulation.readings import EdgeRing, EdgeTransport
from .photometry import Measurement, nearest_shares

_NOISE_TRIALS = 20
_WELL_EXPOSED, _UNLIKE = 0.97, 0.5


@dataclass(frozen=True, eq=False)
class Comparison:
    """Measured and predicted shares of the guided light, in the order of the lattice's sites.

    `noise_limit` is the similarity that a flawless chip would reach with the frame's noise.
    """

    measurement: Measurement
    predicted: Floats
    model: str
    launch: str
    similarity: float
    noise_limit: float
    measured_transport: EdgeTransport
    predicted_transport: EdgeTransport

    def as_table(self) -> dict[str, Any]:
        """The content of `comparison.json`."""
        transports = {"measured": self.measured_transport, "predicted": self.predicted_transport}
        return {
            "similarity": self.similarity,
            "noise_limit": self.noise_limit,
            "launch": self.launch,
            "model": self.model,
            **{
                key: asdict(value) | {"direction": value.direction}
                for key, value in transports.items()
            },
            "largest_difference": float(
                np.nanmax(abs(self.measurement.intensity - self.predicted))
            ),
            "saturated_sites": list(self.measurement.saturated_sites),
            "unseen_sites": self.measurement.unseen_sites,
        }


def compare(measurement: Measurement, prediction: Prediction, launch: int | str = 0) -> Comparison:
    """Compare a measurement with the output that a model predicts for one launch."""
    sites, output = measurement.lattice.sites, prediction.output(launch)
    if unshared := set(sites) ^ set(output):
        raise InputError(f"site {min(unshared)} is not in both. Use the same lattice for each.")
    seen = ~np.isnan(measurement.intensity)
    whole = np.array([output[site] for site in sites])
    measured = np.nan_to_num(measurement.intensity)
    predicted = whole * seen / max(whole @ seen, 1e-300)
    ring, site = EdgeRing(sites), prediction.launches[prediction.launch_index(launch)]
    noises = np.random.default_rng(0).normal(0, measurement.noise, (_NOISE_TRIALS, seen.sum()))
    flawless = [
        similarity(predicted[seen], nearest_shares(predicted[seen] + noise)) for noise in noises
    ]
    result = Comparison(
        measurement,
        predicted,
        prediction.model,
        site,
        similarity(measured, predicted),
        float(np.mean(flawless)),
        ring.transport(measured, site),
        ring.transport(predicted, site),
    )
    if not seen.all():
        warn(
            f"{(~seen).sum()} sites are out of view, with {1 - whole @ seen / whole.sum():.0%} "
            "of the predicted light. Measurement and prediction both leave them out."
        )
    if result.noise_limit < _WELL_EXPOSED:
        warn(
            f"with this frame's noise even a flawless chip would reach a similarity of only "
            f"{result.noise_limit:.2f}. Expose longer, or average frames."
        )
    elif result.similarity < _UNLIKE:
        warn(
            "the patterns are far apart. Check the launch site, the anchors and the mirror option."
        )
    return result
