"""The main job: from a design to fabrication files, predictions, pictures and the report."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from pathlib import Path

from ..base.progress import Progress, stage
from ..design.assembly import Array, Chip, assemble
from ..design.design import Design
from ..errors import DesignError, FabricationError, warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.layouts.layout_files import write_fabrication_files
from ..formats.ledger import BUILD, results_folder
from ..formats.machines.machine_code import writing_time_s
from ..formats.tables.results import write_intensities, write_route
from ..formats.text import keeping_inputs
from ..layout.layout import ARRAY_SEPARATOR
from ..layout.rules import RuleCheck, check_layout
from ..layout.writer import Writer
from ..plotting.report import ArrayReport, write_report
from ..plotting.thinning import MOST_LAUNCHES_SHOWN
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..routing.route import account_of
from ..simulation.lit_part import simulate_lit_part
from ..studies.quick_yield import YieldEstimate, estimate_yield
from ..studies.verdict import GOOD_SIMILARITY, Verdict, judge
from ..topology.analysis import Analysis, analyze
from .delivery import (
    add_calibration_table,
    enforce,
    warn_if_illustrative,
    write_summary,
)

_LEAST_SIMILARITY = 0.9
# A yield from the layout model says little where wave optics finds this much less similarity.
_MODELS_AGREE = 0.01
# Leads are named as a cause once they make an array this many times as long.
_LONG_LEADS = 1.2
_MOST_ARRAYS_VERIFIED = 3
_SAMPLES_ALONG_Z = 180
_USUAL_YIELD_SAMPLES = 16
# Waveguides times launches.
_MOST_WORK_FOR_A_YIELD = 600
# The arrays of a sample often share their protocol.
_analysis = lru_cache(maxsize=16)(analyze)


@dataclass(frozen=True, eq=False)
class Build:
    """What `build` made.

    Attributes
    ----------
    chip : Chip
    check : RuleCheck
    similarity : dict
        Of the layout model to the ideal one, by launch. In a sample the keys are "array2.A_2_0".
    writing_time_s : float
    files : tuple of str
    transmission : dict
        The share of the launched power that is still guided at the output, with the same keys.
    verdicts : dict of str to Verdict
        For each array: what the figures rest on, and the result of wave optics if it ran.
    yields : dict of str to YieldEstimate
        For each array whose yield was estimated.
    """

    chip: Chip
    check: RuleCheck
    similarity: dict[str, float]
    writing_time_s: float
    files: tuple[str, ...]
    transmission: dict[str, float]
    verdicts: dict[str, Verdict]
    yields: dict[str, YieldEstimate] = field(default_factory=dict)

    @property
    def wave_similarity(self) -> dict[str, float]:
        """Of wave optics to the ideal model, for the launches that it ran for."""
        waves = {name: v.wave.similarity if v.wave else {} for name, v in self.verdicts.items()}
        return _by_launch(waves)

    @property
    def strongest_stray(self) -> DrawnCoupling | None:
        """Of an [array]: the strongest coupling that nobody asked for."""
        return _strongest_stray(self.chip)


@keeping_inputs()
def build(
    design: Design | FilePath,
    folder: FilePath,
    *,
    force: bool = False,
    waveguide_files: bool = False,
    verify: bool | None = None,
    progress: Progress | None = None,
    pictures: bool = True,
    yield_samples: int | None = None,
) -> Build:
    """Write everything for a design into a folder, or nothing if any part fails.

    Parameters
    ----------
    design : Design or path
    folder : path
    force : bool, default False
        Write even a chip that breaks a design rule, or whose similarity is under 0.9.
    waveguide_files : bool, default False
        Also write one coordinate file for each waveguide.
    verify : bool, optional
        Whether to check the chip in wave optics, which needs a core and takes some seconds. By
        default that is done wherever the layout model is in doubt.
    progress : callable, optional
        Called with the work done and the work in all, during that check.
    pictures : bool, default True
        False gives a quick build: no picture files, and no yield unless `yield_samples` is given.
    yield_samples : int, optional
        Estimate the yield from this many faulty chips, with the usual errors of `tolerance`. By
        default from 16 where waveguides times launches are 600 at most, and else not at all.
        Nor by default where wave optics contradicts the layout model, which gives the yield.

    Returns
    -------
    Build

    Examples
    --------
    >>> import warnings
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [2, 2]})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = wd.build(design, "out", pictures=False)
    >>> "chip.gds" in result.files, min(result.similarity.values()) > 0.999
    (True, True)
    """
    with opened_design(design) as design:
        chip = assemble(design, limit_length=not force, for_files=True)
        check = check_layout(chip.layout, design.process, design.writer, design.sample)
        enforce(check, force=force)
        seconds = writing_time_s(chip.layout, design.process, design.writer or Writer())
        reports = {name: _predict(array) for name, array in chip.arrays.items()}
        verdicts = _verdicts(reports, verify=verify, progress=progress)
        for name, verdict in verdicts.items():
            _announce(chip.arrays[name], verdict, f"{name}: " * (len(verdicts) > 1), force=force)
        yields = _yields(reports, verdicts, yield_samples) if pictures or yield_samples else {}
    warn_if_illustrative(design.process)
    similarity = _by_launch({name: verdict.similarity for name, verdict in verdicts.items()})
    transmission = _by_launch({name: verdict.transmission for name, verdict in verdicts.items()})
    with results_folder(folder, BUILD, design) as staging:
        if chip.calibration:
            add_calibration_table(chip.calibration, staging, Path(folder))
        write_fabrication_files(
            chip.layout, design.process, design.writer, staging, waveguide_files=waveguide_files
        )
        by_folder = {staging / n if len(reports) > 1 else staging: r for n, r in reports.items()}
        for place, report in by_folder.items():
            write_route(report.array.route, place)
            write_intensities([report.ideal, report.drawn], place / "intensities.csv")
        if pictures:
            _save_pictures(chip, check, by_folder, staging)
        write_report(chip, check, reports, seconds, staging / "report.html", verdicts, yields)
        stray = _strongest_stray(chip)
        more = {
            "similarity": similarity,
            "transmission": transmission,
            "verdicts": {name: verdict.as_table() for name, verdict in verdicts.items()},
            "yields": {name: asdict(estimate) for name, estimate in yields.items()},
            **({"strongest_stray_coupling": asdict(stray)} if stray else {}),
            "arrays": {name: array.design.title for name, array in chip.arrays.items()},
            "design": design.resolved(),
        }
        files = write_summary(staging, check, seconds, more)
    return Build(chip, check, similarity, seconds, files, transmission, verdicts, yields)


def _by_launch(by_array: dict[str, dict[str, float]]) -> dict[str, float]:
    return {
        name + ARRAY_SEPARATOR + launch if len(by_array) > 1 else launch: value
        for name, values in by_array.items()
        for launch, value in values.items()
    }


def _yields(
    reports: dict[str, ArrayReport], verdicts: dict[str, Verdict], samples: int | None
) -> dict[str, YieldEstimate]:
    """Unless they are asked for, only where they are quick, and never at the cost of the build."""

    def estimates(count: int) -> dict[str, YieldEstimate]:
        return {n: estimate_yield(r.array, r.ideal, count) for n, r in reports.items() if count}

    # The arrays that were not verified share the process of those that were.
    contradicted = any(
        verdict.similarity[launch] - similarity > _MODELS_AGREE
        for verdict in verdicts.values()
        for launch, similarity in (verdict.wave.similarity if verdict.wave else {}).items()
    )
    if samples is not None:
        if samples and contradicted:
            warn("the yield comes from the layout model, which wave optics contradicts here.")
        return estimates(samples)
    work = sum(len(report.ideal.sites) * len(report.ideal.launches) for report in reports.values())
    if work <= _MOST_WORK_FOR_A_YIELD and not contradicted:
        with suppress(DesignError):
            return estimates(_USUAL_YIELD_SAMPLES)
    return {}


def _strongest_stray(chip: Chip) -> DrawnCoupling | None:
    strays = [stray for array in chip.arrays.values() for stray in array.route.stray[:1]]
    return max(strays, key=lambda stray: stray.share, default=None)


def _verdicts(
    reports: dict[str, ArrayReport], *, verify: bool | None, progress: Progress | None
) -> dict[str, Verdict]:
    """Unless it is asked for, wave optics runs only on a few arrays, the longest first."""

    def rank(name: str) -> tuple[float, float]:
        array = reports[name].array
        return abs((array.design.chip.coupling_factor or 1) - 1), -array.route.length_mm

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


def _announce(array: Array, verdict: Verdict, place: str, *, force: bool) -> None:
    """Refuse a chip that misses its protocol by far, and warn of all else. `place` names it."""
    similarity, route = verdict.lowest[0], account_of(array.route)
    cause = route.on_miss
    if array.layout.length_mm > _LONG_LEADS * array.route.length_mm:
        cause += ' The leads couple too: shorten them, or set sample.inputs = "launch".'
    problem = f"the chip follows the protocol only to a similarity of {similarity:.3f}. {cause}"
    if similarity < _LEAST_SIMILARITY and not route.as_placed and not force:
        raise FabricationError(
            f"{place}{problem}\nNothing was written, and `force=True` overrides."
        )
    faults = [*[problem] * (similarity < GOOD_SIMILARITY), *verdict.faults]
    for message in (*verdict.doubts, *(place + fault for fault in faults)):
        warn(message)


def _predict(array: Array) -> ArrayReport:
    layout, process, ideal = array.layout, array.design.process, array.design.simulate_ideal()
    shown, samples = ideal.launches[:MOST_LAUNCHES_SHOWN], _SAMPLES_ALONG_Z // layout.periods
    along_z = simulate_lit_part(layout, process, ideal, shown, max(samples, 1))
    if shown == ideal.launches:
        drawn = along_z.at_period_ends()
    else:
        drawn = simulate_lit_part(layout, process, ideal, ideal.launches, 1)
    return ArrayReport(array, ideal, drawn, along_z, _analysis_or_reason(array.design))


def _analysis_or_reason(design: Design) -> Analysis | str:
    try:
        if design.array or design.symmetries:
            model = design.make_array() if design.array else design.make_protocol()
            return analyze(model, design.make_symmetries())
        return _analysis(design.make_protocol())
    except DesignError as refusal:
        return str(refusal)


def _save_pictures(
    chip: Chip, check: RuleCheck, by_folder: dict[Path, ArrayReport], folder: Path
) -> None:
    # Loading matplotlib takes a fifth as long as a whole build without it.
    from . import pictures

    pictures.save_paths(chip.layout, check.violations, folder)
    for place, report in by_folder.items():
        pictures.save_facets(report.drawn, place)
        pictures.save_periods(report.along_z, place)
        pictures.save_models(report.ideal, report.drawn, place)
        pictures.save_along_z(report.along_z, place)
        if report.array.design.protocol:
            pictures.save_steps(report.array.design.make_protocol(), place)
