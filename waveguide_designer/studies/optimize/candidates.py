"""One way to draw a design, with its figures in the layout model."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...design.assembly import Array, assemble, between_leads
from ...design.design import Design
from ...design.routes import routes_of
from ...errors import DesignWarning
from ...glass.process import Process
from ...layout.rules import check_layout, refuse_violations
from ...routing.direct.warm_start import WarmStarts
from ...simulation.coupled_modes import simulate_layout
from ..faulty_chips import ALL_ERRORS, Disorder, FaultyChips
from ..verdict import Figures, WaveCheck, target_of

# As many as the ensemble runs at once.
_FAULTY_CHIPS = 16
# What a flawless chip loses is certain and what errors lose is not, so the first counts more.
# Losing a tenth of the light costs as much as 0.01 of a flawless chip's similarity.
_FLAWLESS_WEIGHT, LOSS_WEIGHT = 4.0, 0.4


class Costs(NamedTuple):
    """What a chip pays for its flaws, for the errors of writing, and for the light it loses."""

    flaws: float
    errors: float
    loss: float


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
        return self.wave.lowest if self.wave else (self.similarity, self.transmission)

    @property
    def _costs(self) -> Costs:
        flawless, kept = self.expected
        return Costs(
            _FLAWLESS_WEIGHT * (1 - flawless),
            self.similarity - self.similarity_with_errors,
            -LOSS_WEIGHT * math.log(max(kept, 1e-9)),
        )

    @property
    def cost(self) -> float:
        """What `optimize` makes small."""
        return sum(self._costs)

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
            f"{self.similarity_with_errors:.3f} in the layout model with errors of writing"
        )


def drawn_quietly(design: Design, warm_starts: WarmStarts | None = None) -> Array:
    """The design's one array, whatever its length and its distance from the process's tuning."""
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        alone = design.replace(sample=None)
        bare = assemble(alone, limit_length=False, warm_starts=warm_starts).array()
    return between_leads(bare, design.sample) if design.sample else bare


def length_of(design: Design, warm_starts: WarmStarts | None = None) -> float:
    """That of the design's one array without leads, in mm. Nothing is drawn."""
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        (route,) = routes_of(design.replace(sample=None), warm_starts).values()
    return route.length_mm


def measured(
    design: Design,
    disorder: Disorder,
    glass: Process | None = None,
    warm_starts: WarmStarts | None = None,
) -> Candidate:
    """The figures of a design with one array, by default in its own process.

    One that breaks a rule other than that of length is refused.
    """
    array, process = drawn_quietly(design, warm_starts), glass or design.process
    check = check_layout(array.layout, design.process)
    broken = tuple(each for each in check.violations if each.rule != "length")
    refuse_violations(replace(check, violations=broken))
    ideal = design.simulate_ideal(record="final")
    run = simulate_layout(array.layout, process, ideal.inputs, record="final")
    target = target_of(array, ideal).intensity[:, -1]
    chips = FaultyChips(array.layout, process, ideal.inputs, target, disorder, 0)
    faulty = chips.similarities(chips.outputs(ALL_ERRORS, range(_FAULTY_CHIPS)))
    return Candidate(
        design,
        array.bare_route.length_mm,
        *Figures.of(ideal, run).lowest,
        float(np.min(faulty, axis=1).mean()),
    )
