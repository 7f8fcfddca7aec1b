"""One way to draw a design, with its figures in the layout model."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from ...design.assembly import Array, between_leads, make_chip
from ...design.design import Design
from ...errors import DesignWarning
from ...layout.rules import check_layout, refuse_violations
from ...routing.continuous.routing import ArrayRoute
from ...simulation.coupled_modes import simulate_layout
from ...simulation.prediction import similarity
from ..faulty_chips import ALL_ERRORS, Disorder, FaultyChips
from ..verdict import WaveCheck

_FAULTY_CHIPS = 16
# What a flawless chip loses is certain and what errors lose is not, so the first counts more.
# Losing a tenth of the light costs as much as 0.01 of a flawless chip's similarity.
_FLAWLESS_WEIGHT, _LOSS_WEIGHT = 4.0, 0.4


@dataclass(frozen=True)
class Candidate:
    """One way to draw a design. Each figure is the lowest over the launches.

    Attributes
    ----------
    design : Design
    length_mm : float
        Without leads.
    similarity, transmission : float
        Of a flawless chip in the layout model.
    similarity_with_errors : float
        The mean over 16 seeded chips with the errors of writing.
    wave : WaveCheck or None
        The flawless chip in wave optics, if that was run.
    """

    design: Design
    length_mm: float
    similarity: float
    transmission: float
    similarity_with_errors: float
    wave: WaveCheck | None = None

    @property
    def expected(self) -> tuple[float, float]:
        """Similarity and transmission, from wave optics if it was run."""
        if self.wave:
            return min(self.wave.similarity.values()), min(self.wave.transmission.values())
        return self.similarity, self.transmission

    @property
    def cost(self) -> float:
        """What `optimize` makes small."""
        flawless, kept = self.expected
        lost_to_errors = self.similarity - self.similarity_with_errors
        return (
            _FLAWLESS_WEIGHT * (1 - flawless)
            + lost_to_errors
            - _LOSS_WEIGHT * math.log(max(kept, 1e-9))
        )

    def __str__(self) -> str:
        chip, process = self.design.chip, self.design.drawing_process()
        if self.design.array:
            drawn = "continuous"
        else:
            routing = (
                "direct" if chip.routing == "direct" else f"return, {process.bend_shape} bends"
            )
            drawn = (
                f"{routing}, {chip.signs} signs, pitch {chip.pitch_um:g} µm, gap "
                f"{process.min_gap_um:g} µm, radius {process.min_bend_radius_mm:g} mm"
            )
        flawless, kept = self.expected
        return (
            f"{drawn}: {self.length_mm:.1f} mm, similarity {flawless:.4f} and transmission "
            f"{kept:.1%} in {'wave optics' if self.wave else 'the layout model'}, similarity "
            f"{self.similarity_with_errors:.3f} with errors of writing"
        )


def drawn_quietly(design: Design) -> Array:
    """The design's one array, whatever its length and its distance from the process's tuning."""
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        bare = make_chip(design.replace(sample=None), limit_length=False).array()
    return between_leads(bare, design.sample) if design.sample else bare


def measured(design: Design, disorder: Disorder) -> Candidate:
    """The figures of a design with one array. One that breaks a rule but length is refused."""
    array, process = drawn_quietly(design), design.process
    if not isinstance(array.route, ArrayRoute):
        check = check_layout(array.layout, process)
        broken = tuple(each for each in check.violations if each.rule != "length")
        refuse_violations(replace(check, violations=broken))
    ideal = design.simulate_ideal(record="final")
    run = simulate_layout(array.layout, process, ideal.launches, record="final")
    chips = FaultyChips(array.layout, process, ideal.launches, ideal.intensity[:, -1], disorder, 0)
    faulty = chips.similarities(chips.outputs(ALL_ERRORS, range(_FAULTY_CHIPS)))
    return Candidate(
        design,
        array.route.length_mm,
        similarity(ideal, run),
        float(run.intensity[:, -1].sum(axis=1).min()),
        float(np.min(faulty, axis=1).mean()),
    )
