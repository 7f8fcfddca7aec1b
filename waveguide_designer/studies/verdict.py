"""Whether a chip will work: its similarity and transmission, and how far to trust them."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress, stage
from ..design.assembly import Array
from ..errors import InputError
from ..glass.process import Process
from ..optics.derive import law_against_core
from ..optics.modes import core_of
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..routing.route import RouteSummary, route_summary
from ..simulation.beyond_laws import loss_beyond_law
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import Prediction
from .budget import Allowance, error_budget, unmeasured
from .coverage import WorstSite, coupled_leads, seen_at_facet, strongest_stray, worst_site
from .figures import (
    MOST_LAUNCHES_VERIFIED,
    Figures as Figures,
    WaveCheck as WaveCheck,
    wave_check as wave_check,
    with_wave_loss,
)

GOOD_SIMILARITY, GOOD_TRANSMISSION = 0.99, 0.8
# Below this, the law of loss may be off by more than 0.03.
_TRUSTED_TRANSMISSION = 0.9
_LAW_MATCHES_CORE = 0.03
_GOOD_WITH_POWER = 0.95
# Loss on purpose may miss the share of the light that was asked for by this much.
_WANTED_LOSS_WITHIN = 0.05
# The worst site is a fault of its own once it lies this far below the launches.
_WORSE_THAN_LAUNCHES = 0.003
# Every array that was found under 0.99 of wave optics has more than this.
_TRUSTED_OVERLAP_RAD = 1.0
_CROWDED = "the array's modes overlap so much that the layout model"
_UNCROWD = "Predict it with `simulate --model wave`, or space it wider."


@dataclass(frozen=True)
class Verdict(Figures):
    """What to expect of one lattice on a chip.

    Attributes
    ----------
    similarity : dict
        Of the layout model to the ideal one, by launch, for linear light. A copy of a bracket is
        judged in the glass that it was drawn for. Empty for paths that are no design's lattice.
    transmission : dict
        The share of the launched power that is still guided at the output, by launch. It follows
        wave optics if that was run.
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
        With the Kerr effect in both models. Empty for linear light.
    worst_site : WorstSite or None
        Its `site` and `similarity`, of the sites that were each `launched`.
    stray : DrawnCoupling or None
        The strongest coupling that nobody asked for.
    budget : dict of str to Allowance
        For "gradient_per_mm", "speed_curve", "drift_per_mm" and "depth_stretch" of `with_errors`:
        the sizes `to_99` and `to_90` at which the similarity falls to 0.99 and to 0.9.
    unmeasured : tuple of str
        Where the chip rests on something about the glass that nobody measured.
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

    def __repr__(self) -> str:
        similarity, kept = self.lowest
        said = len(self.doubts + self.faults + self.unmeasured)
        lowest = f"similarity {similarity:.4f}, " if self.similarity else ""
        return f"Verdict: {lowest}transmission {kept:.1%}, {said} warning(s)"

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
    design, layout, route = array.design, array.layout, route_summary(array.route)
    glass = glass_of(array)
    if verify:
        core_of(glass)
    if glass is not design.process:
        drawn = simulate_layout(layout, glass, drawn.inputs)
    with_power = {}
    if not drawn.is_linear:
        with_power = Figures.of(ideal, drawn).similarity if ideal else {}
        ideal = ideal and design.linear().simulate_ideal()
        drawn = simulate_layout(layout, glass, [each.linear() for each in drawn.inputs])
    ideal = ideal and seen_at_facet(ideal, layout)
    target, bends = ideal or drawn, _has_bends(array)
    figures, doubts = Figures.of(target, drawn), list(_doubts(array, route, bends=bends))
    kept, wanted = np.array(list(figures.transmission.values())), _wanted(ideal)
    expected = wanted * math.exp(-glass.loss_per_mm * layout.length_mm)
    crowded = route.overlap_rad > _TRUSTED_OVERLAP_RAD
    in_doubt = bool(doubts) or crowded or (kept < _TRUSTED_TRANSMISSION * expected).any()

    wave = None
    if verify or (verify is None and in_doubt and glass.core):
        try:
            wave = wave_check(array, glass, target, stage(progress, 0, 0.9))
        except InputError as refusal:
            if verify:
                raise
            doubts.append(f"wave optics could not check the chip: {refusal}")
    if wave:
        kept = with_wave_loss(kept, wave, glass)
    if crowded and not wave:
        doubts.append(f"{_CROWDED} may be off. {_UNCROWD}")
    elif crowded and wave and wave.agreement < GOOD_SIMILARITY:
        doubts.append(
            f"{_CROWDED} agrees with wave optics to only {wave.agreement:.3f}. {_UNCROWD}"
        )
    stray, budget = strongest_stray(array), error_budget(layout, glass, target, drawn)
    worst = worst_site(array, glass, stray) if ideal else None
    faults = [*_misses(array, route, figures.lowest[0], worst, stray)]
    faults += _faults(
        route if bends else route._replace(on_loss="Space it wider."),
        wave,
        kept,
        expected,
        on_purpose=bool((wanted < 1).any()),
    )
    if (nonlinear := min(with_power.values(), default=1)) < _GOOD_WITH_POWER:
        faults.append(
            f"with its power the chip reaches a similarity of only {nonlinear:.3f}, since the Kerr "
            "effect follows its true length and loss. Find the power with `sweep --set power_w=…`."
        )

    def by_launch(values: Floats) -> dict[str, float]:
        return dict(zip(drawn.launches, values.clip(max=1).tolist(), strict=True))

    return Verdict(
        similarity=figures.similarity if ideal else {},
        transmission=by_launch(kept),
        rests_on=_rests_on(array, wave, bends=bends),
        doubts=tuple(doubts),
        faults=tuple(faults),
        wave=wave,
        wanted_transmission=by_launch(wanted) if (wanted < 1).any() else {},
        similarity_with_power=with_power,
        worst_site=worst,
        stray=stray,
        budget=budget,
        unmeasured=tuple(unmeasured(layout, design.process, design.writer, budget)),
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
    design, route = array.design.linear(), route_summary(array.route)
    if doubt := next(_doubts(array, route, bends=_has_bends(array)), ""):
        return doubt
    if route.overlap_rad > _TRUSTED_OVERLAP_RAD:
        return f"{_CROWDED} may be off. {_UNCROWD}"
    ideal, first = None, slice(MOST_LAUNCHES_VERIFIED)
    if array.has_target:
        ideal = seen_at_facet(design.simulate_ideal(record="final"), array.layout)
    launches = ideal.inputs if ideal else design.make_launches(array.layout)
    run = simulate_layout(array.layout, design.process, launches[first], record="final")
    expected = _wanted(ideal)[first] * math.exp(
        -design.process.loss_per_mm * array.layout.length_mm
    )
    kept = float((run.intensity[:, -1].sum(axis=1) / expected).min())
    return f"the bends lose {1 - kept:.0%} of the light." if kept < GOOD_TRANSMISSION else ""


def _wanted(ideal: Prediction | None) -> Floats:
    """By launch, the share of the light that the ideal model brings to the output facet."""
    return (1 - ideal.lost_power[:, -1].round(6)).clip(1e-12, 1) if ideal else np.ones(1)


def _has_bends(array: Array) -> bool:
    return any(np.ptp(path[1:3], axis=1).any() for _, path in array.layout.paths())


def _knows_bend_loss(process: Process) -> bool:
    return bool(process.radiation or (process.corrections and process.corrections.bend_loss_mm))


def _doubts(array: Array, route: RouteSummary, *, bends: bool) -> Iterator[str]:
    process = array.design.process
    yield from route.doubts
    if wiggle := loss_beyond_law(array.layout, process):
        yield wiggle
    if bends and not _knows_bend_loss(process):
        yield (
            "the process has no law for the loss in bends, so the layout model leaves it out. Run "
            + (
                "`tune`, or `calibrate`."
                if process.core
                else "`calibrate`, or give its core and run `tune`."
            )
        )
    for gap_um in sorted({min(route.gaps_um), max(route.gaps_um)} if route.gaps_um else ()):
        if process.core is None:
            return
        try:
            ratio = law_against_core(process, round(gap_um, 1))
        except InputError as refusal:
            yield f"the process's core does not fit its laws: {refusal}"
            return
        if abs(ratio - 1) > _LAW_MATCHES_CORE * (2 if process.is_measured else 1):
            way_out = (
                "`tune`" if process.illustrative else "`calibrate` to fit the core to the couplings"
            )
            yield (
                f"at a gap of {gap_um:.3g} µm the process's coupling is {ratio:.2f} times that of "
                f"its core. Run {way_out}."
            )
            return


def _misses(
    array: Array,
    route: RouteSummary,
    lowest: float,
    worst: WorstSite | None,
    stray: DrawnCoupling | None,
) -> Iterator[str]:
    """Where the layout model itself finds that the chip is not what was asked for."""
    if min(lowest, worst.similarity if worst else 1) >= GOOD_SIMILARITY:
        return
    cause = (
        route.on_miss if not stray or str(stray) in route.on_miss else f"{stray}. {route.on_miss}"
    )
    if lowest < GOOD_SIMILARITY:
        # The lattice between the leads may be sound.
        leads = coupled_leads(array, array.design.process)
        blamed = (
            leads
            if leads and worst and worst.similarity > lowest + 0.01
            else f"{cause} {leads}".strip()
        )
        yield f"the chip follows the protocol only to a similarity of {lowest:.3f}. {blamed}"
    if worst and worst.similarity < min(GOOD_SIMILARITY, lowest - _WORSE_THAN_LAUNCHES):
        yield (
            f"light launched at {worst.site} would reach a similarity of only "
            f"{worst.similarity:.3f}. {cause if lowest >= GOOD_SIMILARITY else ''}"
        ).strip()


def _faults(
    route: RouteSummary, wave: WaveCheck | None, kept: Floats, expected: Floats, *, on_purpose: bool
) -> Iterator[str]:
    if wave and (lowest := wave.lowest[0]) < GOOD_SIMILARITY:
        way_out = "Space it wider." if route.overlap_rad else route.on_loss
        yield f"in wave optics the chip reaches a similarity of only {lowest:.3f}. {way_out}"
    if (share := (kept / expected).min()) < GOOD_TRANSMISSION:
        beyond = " that the design would keep" * on_purpose
        yield f"the bends lose {1 - share:.0%} of the light{beyond}. {route.on_loss}"
    elif on_purpose and (kept - expected)[most := (kept - expected).argmax()] > _WANTED_LOSS_WITHIN:
        yield (
            f"the chip keeps {kept[most]:.0%} of the light, where its design asks for "
            f"{expected[most]:.0%}. Measure the loss with `calibration-chip DESIGN`."
        )


def _rests_on(array: Array, wave: WaveCheck | None, *, bends: bool) -> str:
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
            f"{text} Wave optics on a patch of {wave.waveguides} waveguides checks them, for the "
            "process's core, and gives the transmission."
        )
    if bends and not _knows_bend_loss(process):
        text += " The transmission leaves out the bends."
    return text + " Wave optics was not run."
