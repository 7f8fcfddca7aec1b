"""What a build finds out about its arrays: their light, their verdicts and their yields."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..base.held_warnings import held_warnings
from ..base.progress import Progress
from ..design.assembly import Array
from ..design.design import Design
from ..errors import DesignError, FabricationError, warn
from ..routing.route import route_summary
from ..simulation.lit_part import simulate_lit_part
from ..simulation.prediction import Prediction
from ..topology.analysis import Analysis, quick_analysis
from .findings import Finding, for_whole_sample
from .quick_yield import YieldEstimate, estimate_yield
from .verdict import Verdict, judge, target_of

# A chip under this similarity is not written.
_LEAST_SIMILARITY = 0.9
# A yield from the layout model says little where wave optics finds this much less similarity.
_MODELS_AGREE = 0.01
# Wave optics takes seconds for each array.
_MOST_ARRAYS_VERIFIED = 3
# Enough for smooth pictures of the light along the chip.
_SAMPLES_ALONG_Z = 180
# As many faulty chips as the ensemble runs at once.
_USUAL_YIELD_SAMPLES = 16
# Waveguides times launches.
_MOST_WORK_FOR_A_YIELD = 600


@dataclass(frozen=True, eq=False)
class ArrayReport:
    """What the report says of one array.

    `drawn` is the layout model at the ends of periods, and `along_z` within them too, for the
    first launches. `analysis` is the reason where there is none. Paths that are no design's
    lattice have neither `ideal` nor `analysis`. `notes` are the warnings that the models gave.
    """

    array: Array
    ideal: Prediction | None
    drawn: Prediction
    along_z: Prediction
    analysis: Analysis | str | None
    verdict: Verdict
    notes: tuple[str, ...]


def assessed(
    array: Array, shown: int, verify: bool | None, progress: Progress | None = None
) -> ArrayReport:
    """Predict and judge one array. Its first `shown` launches are also followed along z."""
    design, layout = array.design, array.layout
    with held_warnings() as notes:
        ideal = design.simulate_ideal() if array.has_target else None
        launches = ideal.inputs if ideal else tuple(design.make_launches(layout))
        samples = max(_SAMPLES_ALONG_Z // layout.periods, 1)
        along_z = simulate_lit_part(layout, design.process, ideal, launches[:shown], samples)
        if len(launches) <= shown:
            drawn = along_z.at_period_ends()
        else:
            drawn = simulate_lit_part(layout, design.process, ideal, launches, 1)
        analysis = _analysis_or_reason(design) if ideal else None
        verdict = judge(array, ideal, drawn, verify=verify, progress=progress)
    said = {finding.message for finding in verdict.findings}
    others = tuple(note for note in map(str, notes) if note not in said)
    return ArrayReport(array, ideal, drawn, along_z, analysis, verdict, others)


def mean_of(runs: Sequence[Prediction]) -> Prediction:
    """The mean intensities of several realisations, on the sites of the first. It has no phases."""
    mean = np.mean([run.intensity for run in runs], axis=0)
    return replace(runs[0], amplitude=np.sqrt(mean).astype(complex))


def _analysis_or_reason(design: Design) -> Analysis | str:
    """The symmetries and invariants for the report, or why there are none."""
    try:
        model = design.make_array() if design.array else design.make_protocol()
        return quick_analysis(model, design.make_symmetries(), design.make_lattice())
    except DesignError as refusal:
        return str(refusal)


def which_to_verify(arrays: Mapping[str, Array], verify: bool | None) -> dict[str, bool | None]:
    """`verify` for each array. Unless it is asked for, wave optics runs only on the few longest.

    Of a bracket, that is the copy that is drawn for the coupling nearest to the process's.
    """

    def off_the_process(name: str) -> float:
        return abs((arrays[name].design.chip.coupling_factor or 1) - 1)

    ranked = sorted(
        arrays, key=lambda name: (off_the_process(name), -arrays[name].bare_route.length_mm)
    )
    chosen = {ranked[0], *(n for n in ranked[:_MOST_ARRAYS_VERIFIED] if not off_the_process(n))}
    return {name: verify if name in chosen else bool(verify) for name in arrays}


def findings_of(reports: Mapping[str, ArrayReport], labels: Mapping[str, str]) -> list[Finding]:
    """Those of all arrays, each once and the most serious first."""
    by_array = {
        name: [*report.verdict.findings, *(Finding("doubt", "", n) for n in report.notes)]
        for name, report in reports.items()
    }
    return for_whole_sample(by_array, labels)


def refuse_far_miss(reports: Mapping[str, ArrayReport], labels: Mapping[str, str]) -> None:
    """Refuse a chip that misses its ideal model by far, unless its places were what was given."""
    misses = {
        name: [each for each in report.verdict.findings if each.check == "similarity"]
        if report.verdict.lowest[0] < _LEAST_SIMILARITY
        and not route_summary(report.array.route).as_placed
        else []
        for name, report in reports.items()
    }
    for worst in for_whole_sample(misses, labels):
        raise FabricationError(f"{worst.message}\nNothing was written, and `force=True` overrides.")


def yields_of(reports: Mapping[str, ArrayReport], samples: int | None) -> dict[str, YieldEstimate]:
    """Unless they are asked for, only where they are quick, and never at the cost of the build."""

    def estimates(count: int) -> dict[str, YieldEstimate]:
        return {
            name: estimate_yield(
                each.array, target_of(each.array, each.ideal or each.drawn), count, each.verdict
            )
            for name, each in reports.items()
            if count
        }

    # The arrays that were not verified share the process of those that were.
    contradicted = any(
        verdict.similarity.get(launch, 1) - similarity > _MODELS_AGREE
        for verdict in (report.verdict for report in reports.values())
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
