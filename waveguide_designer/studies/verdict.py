"""Whether a chip will work: its similarity and transmission, and how far to trust them.

`judge` runs the models, and hands their results to the tables of checks in `checks.py` and
`unmeasured.py`.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress, stage
from ..design.assembly import Array
from ..errors import InputError
from ..glass.process import Process
from ..optics.modes import core_of
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..simulation.beyond_laws import self_focusing
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import Prediction
from .budget import Allowance, error_budget
from .checks import (
    CHECKS_OF_THE_LAWS,
    CHECKS_OF_THE_LIGHT,
    GOOD_SIMILARITY as GOOD_SIMILARITY,
    GOOD_TRANSMISSION as GOOD_TRANSMISSION,
    Evidence,
    crowding,
    has_bends,
    is_crowded,
    knows_bend_loss,
)
from .coverage import WorstSite, seen_at_facet, strongest_stray, worst_site
from .figures import (
    MOST_LAUNCHES_VERIFIED,
    Figures as Figures,
    WaveCheck as WaveCheck,
    wave_check as wave_check,
    with_wave_loss,
)
from .findings import Finding, Severity
from .unmeasured import CHECKS_OF_THE_GLASS, ChipInGlass

# Below this share of the expected light, the law of loss may be off by more than 0.03.
_TRUSTED_TRANSMISSION = 0.9


@dataclass(frozen=True)
class Verdict(Figures):
    """What to expect of one array of a chip.

    Attributes
    ----------
    similarity : dict
        Of the layout model to the ideal one, by launch, for linear light. A copy of a bracket is
        judged in the glass that it was drawn for. Empty for paths that are no design's lattice.
    transmission : dict
        The share of the launched power that is still guided at the output, by launch. It follows
        wave optics if that was run, and `transmission_from` names the model of each value.
    rests_on : str
        What these figures do and do not show.
    doubts : tuple of str
        Reasons not to trust the layout model here, each with what to run.
    faults : tuple of str
        What the models found wrong with the chip.
    wave : WaveCheck or None
    wanted_transmission : dict
        By launch, what the design's own losses leave, and with ports what the ideal model sends
        to them. Empty if that is all of the light.
    similarity_with_power : dict
        With the Kerr effect in the layout model and the ideal one. Empty for linear light, and
        for a power at which the light would collapse.
    worst_site : WorstSite or None
        Its `site` and `similarity`, of the sites that were each `launched`.
    stray : DrawnCoupling or None
        The strongest coupling that nobody asked for.
    budget : dict of str to Allowance
        For "gradient_per_mm", "speed_curve", "drift_per_mm" and "depth_stretch" of `with_errors`:
        the sizes `to_99` and `to_90` at which the similarity falls to 0.99 and to 0.9.
    unmeasured : tuple of str
        Where the chip rests on something about the glass that nobody measured.
    findings : tuple of Finding
        The faults, doubts and unmeasured things again, for scripts. Each has a `severity`, the
        name of its `check`, its `message`, the `loss` that it brings, and its `cause` if known.
    layout_transmission : dict
        The transmission in the layout model, whether or not wave optics was run.
    transmission_from : dict
        By launch: "the layout model", "wave optics", or "the layout model, scaled to wave optics"
        for a launch that wave optics did not run.
    """

    rests_on: str
    doubts: tuple[str, ...]
    faults: tuple[str, ...]
    wave: WaveCheck | None
    wanted_transmission: dict[str, float] = field(default_factory=dict)
    similarity_with_power: dict[str, float] = field(default_factory=dict)
    worst_site: WorstSite | None = None
    stray: DrawnCoupling | None = None
    budget: dict[str, Allowance] = field(default_factory=dict)
    unmeasured: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    layout_transmission: dict[str, float] = field(default_factory=dict)
    transmission_from: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        similarity, kept = self.lowest
        warnings = len(self.doubts + self.faults + self.unmeasured)
        darkest = min(self.transmission, key=self.transmission.__getitem__)
        model = self.transmission_from.get(darkest, "the layout model")
        lowest = f"similarity {similarity:.4f} in the layout model, " if self.similarity else ""
        return f"Verdict: {lowest}transmission {kept:.1%} in {model}, {warnings} warning(s)"

    def as_table(self) -> dict[str, Any]:
        """The verdict as it stands in `summary.json`."""
        return asdict(self)


def judge(
    array: Array,
    ideal: Prediction | None,
    drawn: Prediction,
    *,
    verify: bool | None = None,
    progress: Progress | None = None,
) -> Verdict:
    """The verdict on `drawn`, the layout model's result for the array.

    Without an `ideal`, errors are measured against `drawn` itself. `verify` runs wave optics if
    True, and if None wherever the layout model is in doubt.
    """
    design, layout, glass = array.design, array.layout, glass_of(array)
    if verify:
        # Refuses a process that has no core, before any work is done.
        core_of(glass)
    if glass is not design.process:
        drawn = simulate_layout(layout, glass, drawn.inputs)
    with_power = {}
    if not drawn.is_linear:
        if ideal and not self_focusing([design.launch.power_w], glass):
            with_power = Figures.of(ideal, drawn).similarity
        ideal = ideal and design.linear().simulate_ideal()
        drawn = simulate_layout(layout, glass, [each.linear() for each in drawn.inputs])
    target = seen_at_facet(ideal, layout) if ideal else drawn
    figures = Figures.of(target, drawn)
    in_layout_model = np.array(list(figures.transmission.values()))
    wanted = _wanted_transmission(target) if ideal else np.ones(len(in_layout_model))
    expected = wanted * math.exp(-glass.loss_per_mm * layout.length_mm)

    findings = [finding for check in CHECKS_OF_THE_LAWS for finding in check(array)]
    is_lossy = (in_layout_model < _TRUSTED_TRANSMISSION * expected).any()
    in_doubt = bool(findings) or is_crowded(array) or is_lossy
    wave, wave_refusal = None, ""
    if verify or (verify is None and in_doubt and glass.core):
        try:
            wave = wave_check(array, glass, target, stage(progress, 0, 0.9))
        except InputError as refusal:
            if verify:
                raise
            wave_refusal = str(refusal)
    kept, models = with_wave_loss(in_layout_model, wave, glass)

    stray, budget = strongest_stray(array), error_budget(layout, glass, target, drawn)
    evidence = Evidence(
        array=array,
        glass=glass,
        ideal=ideal,
        figures=figures,
        with_power=with_power,
        kept=kept,
        expected=expected,
        loses_on_purpose=bool((wanted < 1).any()),
        wave=wave,
        wave_refusal=wave_refusal,
        worst_site=worst_site(array, glass, stray) if ideal else None,
        stray=stray,
    )
    findings += [finding for check in CHECKS_OF_THE_LIGHT for finding in check(evidence)]
    in_glass = ChipInGlass(layout, design.process, design.writer, budget)
    findings += [finding for check in CHECKS_OF_THE_GLASS for finding in check(in_glass)]

    def messages(severity: Severity) -> tuple[str, ...]:
        return tuple(each.message for each in findings if each.severity == severity)

    def by_launch(values: Floats) -> dict[str, float]:
        return dict(zip(drawn.launches, values.clip(max=1).tolist(), strict=True))

    return Verdict(
        similarity=figures.similarity if ideal else {},
        transmission=by_launch(kept),
        rests_on=_rests_on(array, wave),
        doubts=messages("doubt"),
        faults=messages("fault"),
        wave=wave,
        wanted_transmission=by_launch(wanted) if evidence.loses_on_purpose else {},
        similarity_with_power=with_power,
        worst_site=evidence.worst_site,
        stray=stray,
        budget=budget,
        unmeasured=messages("unmeasured"),
        findings=tuple(findings),
        layout_transmission=figures.transmission,
        transmission_from=dict(zip(drawn.launches, models, strict=True)),
    )


def glass_of(array: Array) -> Process:
    """The glass that an array was drawn for. That of a bracket's copy is not its process."""
    process, factor = array.design.process, array.design.chip.coupling_factor or 1
    return process if factor == 1 else process.scaled_coupling(factor)


def target_of(array: Array, run: Prediction) -> Prediction:
    """What faulty chips are compared with: the ideal `run`, or else the flawless chip.

    The Kerr effect acts along the chip's true length, which is not the time of an ideal protocol.
    """
    if run.model == "ideal" and run.is_linear:
        return seen_at_facet(run, array.layout)
    return simulate_layout(array.layout, glass_of(array), run.inputs, record="final")


def target_light(array: Array) -> Prediction:
    """`target_of` for the design's launches. Paths without an ideal model are their own target."""
    if array.has_target:
        return target_of(array, array.design.simulate_ideal(record="final"))
    launches = array.design.make_launches(array.layout)
    return simulate_layout(array.layout, glass_of(array), launches, record="final")


def layout_model_doubt(array: Array) -> str:
    """The first reason why figures of the layout model alone may mislead, if there is one."""
    for check in CHECKS_OF_THE_LAWS:
        for finding in check(array):
            return finding.message
    if is_crowded(array):
        return crowding().message
    design, first = array.design.linear(), slice(MOST_LAUNCHES_VERIFIED)
    ideal = None
    if array.has_target:
        ideal = seen_at_facet(design.simulate_ideal(record="final"), array.layout)
    launches = ideal.inputs if ideal else design.make_launches(array.layout)
    run = simulate_layout(array.layout, design.process, launches[first], record="final")
    wanted = _wanted_transmission(ideal)[first] if ideal else np.ones(1)
    expected = wanted * math.exp(-design.process.loss_per_mm * array.layout.length_mm)
    kept = float((run.intensity[:, -1].sum(axis=1) / expected).min())
    return f"the bends lose {1 - kept:.0%} of the light." if kept < GOOD_TRANSMISSION else ""


def _wanted_transmission(ideal: Prediction) -> Floats:
    """By launch, the share of the light that the ideal model brings to the output facet."""
    # Rounded, so that a lossless design has exactly 1.
    return (1 - ideal.lost_power[:, -1].round(6)).clip(1e-12, 1)


def _rests_on(array: Array, wave: WaveCheck | None) -> str:
    """The sentences that say what the verdict's figures do and do not show."""
    process = array.design.process
    source = "a model core" if process.illustrative else "measurements"
    text = (
        "The layout model applies the laws that the chip was drawn with, so its similarity shows "
        f"that the paths agree with those laws. The laws come from {source}."
    )
    if not array.has_target:
        text = f"The layout model applies the process's laws to the paths. They come from {source}."
    if wave:
        return (
            f"{text} Wave optics checks them for the process's core. To be quick, it runs on the "
            f"draft grid and on a patch of {wave.waveguides} waveguides, so its similarity can "
            "differ in the third decimal from that of `simulate --model wave`, which runs the "
            "whole chip on a finer grid."
        )
    if not knows_bend_loss(process) and has_bends(array):
        text += " The transmission leaves out the bends."
    return text + " Wave optics was not run."
