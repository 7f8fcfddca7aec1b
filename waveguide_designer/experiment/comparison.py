"""A measurement beside its prediction."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..simulation.prediction import Prediction, similarity
from ..simulation.readings import EdgeRing, EdgeTransport
from .photometry import Measurement


@dataclass(frozen=True, eq=False)
class Comparison:
    """Measured and predicted shares of the guided light, in the order of the lattice's sites."""

    measurement: Measurement
    predicted: Floats
    model: str
    launch: str
    similarity: float
    measured_transport: EdgeTransport
    predicted_transport: EdgeTransport

    def as_table(self) -> dict[str, Any]:
        """The content of `comparison.json`."""
        transports = {"measured": self.measured_transport, "predicted": self.predicted_transport}
        return {
            "similarity": self.similarity,
            "launch": self.launch,
            "model": self.model,
            **{
                key: asdict(value) | {"direction": value.direction}
                for key, value in transports.items()
            },
            "largest_difference": float(abs(self.measurement.intensity - self.predicted).max()),
            "saturated_sites": list(self.measurement.saturated_sites),
        }


def compare(measurement: Measurement, prediction: Prediction, launch: int | str = 0) -> Comparison:
    """Compare a measurement with the output that a model predicts for one launch."""
    sites, output = measurement.lattice.sites, prediction.output(launch)
    if unshared := set(sites) ^ set(output):
        raise InputError(f"site {min(unshared)} is not in both. Use the same lattice for each.")
    predicted = np.array([output[site] for site in sites])
    ring, site = EdgeRing(sites), prediction.launches[prediction.launch_index(launch)]
    return Comparison(
        measurement,
        predicted / predicted.sum(),
        prediction.model,
        site,
        similarity(measurement.intensity, predicted),
        ring.transport(measurement.intensity, site),
        ring.transport(predicted, site),
    )
