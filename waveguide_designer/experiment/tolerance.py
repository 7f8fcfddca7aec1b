"""How written chips will scatter: seeded Monte Carlo on the layout model."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..arrays import Floats
from ..chip.layout import Layout
from ..chip.process import Process
from ..errors import InputError, number_between, whole_number
from ..settings import Number, Settings
from ..simulation.coupled_modes import propagate
from ..simulation.launch import launch_into_layout
from ..simulation.prediction import Prediction, similarity_by_launch
from ..simulation.readings import EdgeRing
from .runner import Runner

MAX_SAMPLES = 1_000_000
METRICS = ("similarity", "edge_share", "displacement_cells")
_ALL = "all"
_SAMPLES_PER_BATCH = 10


class Disorder(Settings):
    """Standard deviations of Gaussian errors.

    Each waveguide is off in x and in y by `position_um`, and in its propagation constant by
    `detuning_per_mm`, along its whole length. `coupling_drift` scales all couplings of one chip.
    """

    position_um: Annotated[Number, Field(ge=0, le=2)] = 0.05
    detuning_per_mm: Annotated[Number, Field(ge=0, le=10)] = 0.005
    coupling_drift: Annotated[Number, Field(ge=0, le=0.5)] = 0.02


@dataclass(frozen=True, eq=False)
class ToleranceStudy:
    """Each metric by [sample, launch], and the mean similarity that each error costs alone."""

    launches: tuple[str, ...]
    disorder: Disorder
    seed: int
    threshold: float
    similarity: Floats
    edge_share: Floats
    displacement_cells: Floats
    similarity_lost: dict[str, float]

    @property
    def yield_fraction(self) -> float:
        """The share of chips whose similarity reaches the threshold for every launch."""
        return float(np.mean(self.similarity.min(axis=1) >= self.threshold))

    @property
    def dominant_error(self) -> str | None:
        return max(self.similarity_lost, key=self.similarity_lost.__getitem__, default=None)

    def as_table(self) -> dict[str, Any]:
        """The content of `tolerance.json`."""

        def summary(values: Floats) -> dict[str, float]:
            quantiles = np.percentile(values, [5, 50, 95]).tolist()
            return {
                "mean": float(values.mean()),
                **dict(zip(("p5", "median", "p95"), quantiles, strict=True)),
            }

        return {
            "samples": len(self.similarity),
            "seed": self.seed,
            "disorder": self.disorder.as_table(),
            "threshold": self.threshold,
            "yield": self.yield_fraction,
            "dominant_error": self.dominant_error,
            "similarity_lost": self.similarity_lost,
            **{
                m: dict(zip(self.launches, map(summary, getattr(self, m).T), strict=True))
                for m in METRICS
            },
        }


@dataclass(frozen=True, eq=False)
class _ChipWithErrors:
    """Called with "error number", it simulates that chip with one error, or "all"."""

    layout: Layout
    process: Process
    launches: tuple[str, ...]
    target: Floats
    disorder: Disorder
    seed: int

    def __call__(self, key: str) -> dict[str, Any]:
        error, number = key.split()
        size = {name: value * (error in (name, _ALL)) for name, value in self.disorder}
        random = np.random.default_rng([self.seed, int(number)])
        x, y, detuning = random.standard_normal((3, len(self.layout)))
        drift = np.exp(size["coupling_drift"] * random.standard_normal())
        laws = [law.replace(rate_per_mm=law.rate_per_mm * drift) for law in self.process.coupling]
        amplitude = propagate(
            self.layout.shifted(size["position_um"] * x, size["position_um"] * y),
            self.process.replace(coupling=laws),
            launch_into_layout(self.launches, self.layout, times=1)[1],
            self.layout.period_bounds_um[-1:].copy(),
            size["detuning_per_mm"] * detuning,
        )
        outputs, ring = abs(amplitude[:, 0]) ** 2, EdgeRing(self.layout.sites)
        transports = list(map(ring.transport, outputs, self.launches))
        return {
            "similarity": similarity_by_launch(outputs, self.target).tolist(),
            "edge_share": [transport.edge_share for transport in transports],
            "displacement_cells": [transport.displacement_cells for transport in transports],
        }


def tolerance(
    layout: Layout,
    process: Process,
    target: Prediction,
    disorder: Disorder | None = None,
    *,
    samples: int = 200,
    seed: int = 0,
    threshold: float = 0.9,
    runner: Runner | None = None,
) -> ToleranceStudy:
    """Simulate `samples` faulty chips for the launch sites of `target`, usually the ideal model.

    A tenth as many more (20 at least) run with each error alone, to rank the errors.
    """
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    seed = whole_number("seed", seed, 0, 2**63)
    threshold, disorder = number_between("threshold", threshold, 0, 1), disorder or Disorder()
    if target.sites != layout.sites:
        raise InputError("the target's sites are not the layout's. Predict on the same lattice.")
    launch_into_layout(target.launches, layout, times=1)
    job = _ChipWithErrors(layout, process, target.launches, target.intensity[:, -1], disorder, seed)
    alone = min(samples, max(20, samples // 10))
    counts = {_ALL: samples, "none": 1} | {name: alone for name, size in disorder if size}
    keys = [f"{error} {number}" for error, count in counts.items() for number in range(count)]
    identity = (
        layout.points.tobytes(),
        layout.sites,
        process,
        job.launches,
        job.target.round(9).tobytes(),
        disorder,
        seed,
    )
    results = dict(
        zip(keys, (runner or Runner()).run(job, keys, identity, _SAMPLES_PER_BATCH), strict=True)
    )

    def collected(error: str, metric: str) -> Floats:
        return np.array([results[f"{error} {number}"][metric] for number in range(counts[error])])

    flawless = collected("none", "similarity").mean()
    lost = {
        name: float(flawless - collected(name, "similarity").mean())
        for name, size in disorder
        if size
    }
    similarity, edge_share, displacement = (collected(_ALL, metric) for metric in METRICS)
    return ToleranceStudy(
        target.launches, disorder, seed, threshold, similarity, edge_share, displacement, lost
    )
