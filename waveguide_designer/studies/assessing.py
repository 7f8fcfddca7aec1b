"""What a build finds out about its arrays: their light, their verdicts and their yields."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..base.progress import Progress, stage
from ..design.assembly import Array
from ..design.design import Design
from ..errors import DesignError, FabricationError, warn
from ..routing.route import route_summary
from ..simulation.lit_part import simulate_lit_part
from ..simulation.prediction import Prediction
from ..topology.analysis import Analysis, quick_analysis
from .quick_yield import YieldEstimate, estimate_yield
from .verdict import Verdict, judge, target_of

_LEAST_SIMILARITY = 0.9
# A yield from the layout model says little where wave optics finds this much less similarity.
_MODELS_AGREE = 0.01
_MOST_ARRAYS_VERIFIED = 3
_SAMPLES_ALONG_Z = 180
_USUAL_YIELD_SAMPLES = 16
# Waveguides times launches.
_MOST_WORK_FOR_A_YIELD = 600


@dataclass(frozen=True, eq=False)
class ArrayReport:
    """What the report says of one array. `analysis` is the reason where there is none.

    Paths that are no design's lattice have neither `ideal` nor `analysis`.
    """

    array: Array
    ideal: Prediction | None
    drawn: Prediction
    along_z: Prediction
    analysis: Analysis | str | None


def predicted(array: Array, shown: int) -> ArrayReport:
    """The first `shown` launches are also followed along z."""
    design, layout = array.design, array.layout
    samples = max(_SAMPLES_ALONG_Z // layout.periods, 1)
    ideal = design.simulate_ideal() if array.has_target else None
    launches = ideal.inputs if ideal else tuple(design.make_launches(layout))

    def run(count: int, samples: int) -> Prediction:
        return simulate_lit_part(layout, design.process, ideal, launches[:count], samples)

    along_z = run(shown, samples)
    is_all = len(launches) <= shown
    drawn = along_z.at_period_ends() if is_all else run(len(launches), 1)
    return ArrayReport(array, ideal, drawn, along_z, _analysis_or_reason(design) if ideal else None)


def mean_of(runs: Sequence[Prediction]) -> Prediction:
    """The mean intensities of several realisations, on the sites of the first. It has no phases."""
    mean = np.mean([run.intensity for run in runs], axis=0)
    return replace(runs[0], amplitude=np.sqrt(mean).astype(complex))


def _analysis_or_reason(design: Design) -> Analysis | str:
    try:
        model = design.make_array() if design.array else design.make_protocol()
        return quick_analysis(model, design.make_symmetries(), design.make_lattice())
    except DesignError as refusal:
        return str(refusal)


def verdicts_of(
    reports: dict[str, ArrayReport], *, verify: bool | None, progress: Progress | None
) -> dict[str, Verdict]:
    """Unless it is asked for, wave optics runs only on a few arrays, the longest first."""

    def rank(name: str) -> tuple[float, float]:
        array = reports[name].array
        return abs((array.design.chip.coupling_factor or 1) - 1), -array.bare_route.length_mm

    ranked = sorted(reports, key=rank)
    chosen = [
        name for name in ranked[:_MOST_ARRAYS_VERIFIED] if name == ranked[0] or not rank(name)[0]
    ]
    return {
        name: judge(
            report.array,
            report.ideal,
            report.drawn,
            verify=verify if name in chosen else bool(verify),
            progress=stage(progress, number / len(reports), (number + 1) / len(reports)),
        )
        for number, (name, report) in enumerate(reports.items())
    }


def announce(reports: dict[str, ArrayReport], verdicts: dict[str, Verdict], *, force: bool) -> None:
    """Refuse a chip that misses its protocol by far, and warn of all else."""
    messages: list[str] = []
    for name, verdict in verdicts.items():
        place = f"{name}: " * (len(verdicts) > 1)
        is_far = verdict.lowest[0] < _LEAST_SIMILARITY and not force
        if is_far and not route_summary(reports[name].array.route).as_placed:
            raise FabricationError(
                f"{place}{verdict.faults[0]}\nNothing was written, and `force=True` overrides."
            )
        messages += [*verdict.doubts, *(place + fault for fault in verdict.faults)]
    # The arrays share their glass, so the one that has most to say of it speaks for all.
    name = max(verdicts, key=lambda name: len(verdicts[name].unmeasured))
    messages += [f"{name}: " * (len(verdicts) > 1) + each for each in verdicts[name].unmeasured]
    for message in dict.fromkeys(messages):
        warn(message)


def yields_of(
    reports: dict[str, ArrayReport], verdicts: dict[str, Verdict], samples: int | None
) -> dict[str, YieldEstimate]:
    """Unless they are asked for, only where they are quick, and never at the cost of the build."""

    def estimates(count: int) -> dict[str, YieldEstimate]:
        return {
            n: estimate_yield(r.array, target_of(r.array, r.ideal or r.drawn), count)
            for n, r in reports.items()
            if count
        }

    # The arrays that were not verified share the process of those that were.
    contradicted = any(
        verdict.similarity.get(launch, 1) - similarity > _MODELS_AGREE
        for verdict in verdicts.values()
        for launch, similarity in (verdict.wave.similarity if verdict.wave else {}).items()
    )
    if samples is not None:
        if samples and contradicted:
            warn("the yield comes from the layout model, which wave optics contradicts here.")
        return estimates(samples)
    work = sum(len(report.drawn.sites) * len(report.drawn.launches) for report in reports.values())
    if work <= _MOST_WORK_FOR_A_YIELD and not contradicted:
        with suppress(DesignError):
            return estimates(_USUAL_YIELD_SAMPLES)
    return {}
