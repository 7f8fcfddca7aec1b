"""The checks that make up a verdict. Each yields a `Finding` for what it finds wrong.

`CHECKS_OF_THE_LAWS` need no light, and their doubts decide whether wave optics is run.
`CHECKS_OF_THE_LIGHT` then read the results of the models. To add a check, write a function and
put it in one of these two tables, at the end of this file.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..design.assembly import Array
from ..errors import InputError
from ..glass.process import Process
from ..optics.derive import law_against_core
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..routing.route import route_summary
from ..simulation.beyond_laws import loss_beyond_law, self_focusing
from ..simulation.coupled_modes import simulate_layout
from ..simulation.directions import reaches_exit
from ..simulation.prediction import Prediction
from .causes import Miss, causes_of
from .coverage import WorstSite, at_output, lattice_for_all_sites
from .figures import Figures, WaveCheck
from .findings import Finding

# Under these, a chip has a fault.
GOOD_SIMILARITY, GOOD_TRANSMISSION = 0.99, 0.8
# Near a threshold, a small change of the length moves strong light much.
_GOOD_WITH_POWER = 0.95
# A coupling law may differ from its core's by this share, and a measured one by twice as much.
_LAW_MATCHES_CORE = 0.03
# Loss on purpose may miss the share of the light that was asked for by this much.
_WANTED_LOSS_WITHIN = 0.05
# The worst site is a fault of its own once it lies this far below the launches.
_WORSE_THAN_LAUNCHES = 0.003
# The phase that the overlap of modes adds along an array. Every array whose layout model was
# found under 0.99 of wave optics has more than this.
_TRUSTED_OVERLAP_RAD = 1.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the models say of one array. Arrays of numbers are indexed by launch.

    `ideal` is the ideal model for linear light, or None for paths that are no design's lattice.
    `kept` is the transmission, from wave optics if that ran. `expected` is what the design's own
    losses and a straight waveguide would leave. `wave_refusal` says why wave optics could not run.
    """

    array: Array
    glass: Process
    ideal: Prediction | None
    figures: Figures
    with_power: dict[str, float]
    kept: Floats
    expected: Floats
    loses_on_purpose: bool
    wave: WaveCheck | None
    wave_refusal: str
    worst_site: WorstSite | None
    stray: DrawnCoupling | None


def has_bends(array: Array) -> bool:
    """Whether any waveguide moves sideways or up."""
    return any(np.ptp(path[1:3], axis=1).any() for _, path in array.layout.paths())


def knows_bend_loss(process: Process) -> bool:
    """Whether the process has any law for the light that bends lose."""
    return bool(process.radiation or (process.corrections and process.corrections.bend_loss_mm))


def is_crowded(array: Array) -> bool:
    """Whether its modes overlap so much that coupled-mode theory may fail."""
    return route_summary(array.route).overlap_rad > _TRUSTED_OVERLAP_RAD


def crowding(agreement: float | None = None) -> Finding:
    """The doubt about a crowded array, with the two models' similarity if wave optics ran."""
    how = "may be off" if agreement is None else f"agrees with wave optics to only {agreement:.3f}"
    return Finding(
        "doubt",
        "crowding",
        f"the array's modes overlap so much that the layout model {how}. Predict it with "
        "`simulate --model wave`, or space it wider.",
        loss=0 if agreement is None else 1 - agreement,
    )


def _outside_the_tuning(array: Array) -> Iterator[Finding]:
    for doubt in route_summary(array.route).doubts:
        yield Finding("doubt", "tuning", doubt)


def _wiggle_beyond_the_law(array: Array) -> Iterator[Finding]:
    if message := loss_beyond_law(array.layout, array.design.process):
        yield Finding("doubt", "wiggle", message)


def _no_law_of_bend_loss(array: Array) -> Iterator[Finding]:
    """The chip has bends, whose loss the process does not know."""
    process = array.design.process
    if not knows_bend_loss(process) and has_bends(array):
        way_out = "`calibrate`, or give its core and run `tune`"
        if process.core:
            way_out = "`tune`, or `calibrate`"
        yield Finding(
            "doubt",
            "bend loss law",
            "the process has no law for the loss in bends, so the layout model leaves it out. "
            f"Run {way_out}.",
        )


def _law_differs_from_core(array: Array) -> Iterator[Finding]:
    """At the narrowest and the widest gap of the chip's couplers."""
    process, gaps_um = array.design.process, route_summary(array.route).gaps_um
    if process.core is None or not gaps_um:
        return
    allowed = _LAW_MATCHES_CORE * (2 if process.is_measured else 1)
    way_out = "`tune`" if process.illustrative else "`calibrate` to fit the core to the couplings"
    for gap_um in sorted({min(gaps_um), max(gaps_um)}):
        try:
            ratio = law_against_core(process, round(gap_um, 1))
        except InputError as refusal:
            message = f"the process's core does not fit its laws: {refusal}"
            yield Finding("doubt", "core", message)
            return
        if abs(ratio - 1) > allowed:
            message = (
                f"at a gap of {gap_um:.3g} µm the process's coupling is {ratio:.2f} times that of "
                f"its core. Run {way_out}."
            )
            # To lowest order, an error ε in a coupling misplaces ε² of the light.
            yield Finding("doubt", "core", message, loss=min((ratio - 1) ** 2, 1))
            return


def _wave_optics_could_not_run(seen: Evidence) -> Iterator[Finding]:
    if seen.wave_refusal:
        message = f"wave optics could not check the chip: {seen.wave_refusal}"
        yield Finding("doubt", "wave optics", message)


def _modes_overlap(seen: Evidence) -> Iterator[Finding]:
    """A crowded array, unless wave optics has shown that the layout model holds for it."""
    if not is_crowded(seen.array):
        return
    if seen.wave is None:
        yield crowding()
    elif seen.wave.agreement < GOOD_SIMILARITY:
        yield crowding(seen.wave.agreement)


def _launches_miss(seen: Evidence) -> Iterator[Finding]:
    """A launch's output in the layout model is not that of the ideal model."""
    lowest, layout = seen.figures.lowest[0], seen.array.layout
    if seen.ideal is None or lowest >= GOOD_SIMILARITY:
        return
    number = int(np.argmin(list(seen.figures.similarity.values())))
    ideal = seen.ideal._of_launches([number])
    miss = Miss(
        seen.array, seen.glass, layout, ideal, reaches_exit(layout, ideal.inputs[0]), lowest
    )
    message = f"the chip follows its ideal model only to a similarity of {lowest:.3f}"
    if worst := _worse_site(seen):
        message += f", and light launched at {worst.site} would reach {worst.similarity:.3f},"
    yield _with_causes("similarity", f"{message} in the layout model.", miss, seen.stray)


def _worse_site(seen: Evidence) -> WorstSite | None:
    worst, limit = seen.worst_site, seen.figures.lowest[0] - _WORSE_THAN_LAUNCHES
    return worst if worst and worst.similarity < min(GOOD_SIMILARITY, limit) else None


def _another_site_misses(seen: Evidence) -> Iterator[Finding]:
    """Only where the launches are good. Otherwise their finding names this site too."""
    if not (worst := _worse_site(seen)) or seen.figures.lowest[0] < GOOD_SIMILARITY:
        return
    message = (
        f"light launched at {worst.site} would reach a similarity of only "
        f"{worst.similarity:.3f} in the layout model."
    )
    layout = lattice_for_all_sites(seen.array)
    ideal = seen.array.design.simulate_ideal(launches=[worst.site])
    miss = Miss(seen.array, seen.glass, layout, ideal, at_output(layout), worst.similarity)
    yield _with_causes("worst site", message, miss, seen.stray)


def _misses_behind_the_cut(seen: Evidence) -> Iterator[Finding]:
    """A cut through a step has no ideal light, so the chip is compared at that step's end."""
    if (longer := seen.array._to_end_of_step()) is None:
        return
    ideal = longer.design.linear().simulate_ideal(record="final")
    run = simulate_layout(longer.layout, seen.glass, ideal.inputs, record="final")
    if (lowest := Figures.of(ideal, run).lowest[0]) < GOOD_SIMILARITY:
        message = (
            f"at the end of the step that is cut, the chip would follow the protocol only to a "
            f"similarity of {lowest:.3f} in the layout model. Build it without chip.cut_mm to "
            "learn why."
        )
        yield Finding("fault", "similarity", message, loss=1 - lowest)


def _with_causes(check: str, message: str, miss: Miss, stray: DrawnCoupling | None) -> Finding:
    """The fault, with the causes that could be shown, or else with the router's advice."""
    causes = causes_of(miss, stray, GOOD_SIMILARITY)
    sentences = [cause.sentences for cause in causes] or [
        "No single cause was found.",
        route_summary(miss.array.route).on_miss,
    ]
    names = ", ".join(cause.name for cause in causes)
    text = " ".join([message, *sentences])
    return Finding("fault", check, text, 1 - miss.similarity, names)


def _misses_in_wave_optics(seen: Evidence) -> Iterator[Finding]:
    """A launch's output in wave optics is not that of the ideal model."""
    if seen.wave and (lowest := seen.wave.lowest[0]) < GOOD_SIMILARITY:
        overlaps = route_summary(seen.array.route).overlap_rad
        way_out = "Space it wider." if overlaps else _against_loss(seen.array)
        message = f"in wave optics the chip reaches a similarity of only {lowest:.3f}. {way_out}"
        yield Finding("fault", "wave similarity", message, loss=1 - lowest)


def _against_loss(array: Array) -> str:
    return route_summary(array.route).on_loss if has_bends(array) else "Space it wider."


def _loses_light(seen: Evidence) -> Iterator[Finding]:
    """More is lost than the design's own losses and a straight waveguide account for."""
    lost = 1 - float((seen.kept / seen.expected).min())
    if lost > 1 - GOOD_TRANSMISSION:
        what = "the bends lose" if has_bends(seen.array) else "the chip loses"
        light = "the light that the design would keep" if seen.loses_on_purpose else "the light"
        model = "wave optics" if seen.wave else "the layout model"
        message = f"{what} {lost:.0%} of {light} in {model}. {_against_loss(seen.array)}"
        yield Finding("fault", "transmission", message, loss=lost)


def _keeps_light_that_it_should_lose(seen: Evidence) -> Iterator[Finding]:
    """Loss that the design asks for comes out too weak."""
    surplus = seen.kept - seen.expected
    most = int(surplus.argmax())
    if seen.loses_on_purpose and surplus[most] > _WANTED_LOSS_WITHIN:
        message = (
            f"the chip keeps {seen.kept[most]:.0%} of the light, where its design asks for "
            f"{seen.expected[most]:.0%}. Measure the loss with `calibration-chip DESIGN`."
        )
        yield Finding("fault", "wanted loss", message, loss=float(surplus[most]))


def _misses_with_its_power(seen: Evidence) -> Iterator[Finding]:
    """With the Kerr effect, the chip's output is not that of the ideal model."""
    lowest = min(seen.with_power.values(), default=1)
    if lowest >= _GOOD_WITH_POWER:
        return
    message = f"in the layout model the chip reaches only {lowest:.3f} with its power"
    cause = ""
    if seen.figures.lowest[0] >= _GOOD_WITH_POWER:
        cause = "Kerr effect"
        message += (
            ", since the Kerr effect follows its true length and loss. Find the power with "
            "`sweep --set power_w=…`"
        )
    yield Finding("fault", "power", f"{message}.", 1 - lowest, cause)


def _light_would_collapse(seen: Evidence) -> Iterator[Finding]:
    if message := self_focusing([seen.array.design.launch.power_w], seen.array.design.process):
        yield Finding("fault", "self-focusing", message, loss=1)


CHECKS_OF_THE_LAWS: tuple[Callable[[Array], Iterator[Finding]], ...] = (
    _outside_the_tuning,
    _wiggle_beyond_the_law,
    _no_law_of_bend_loss,
    _law_differs_from_core,
)
CHECKS_OF_THE_LIGHT: tuple[Callable[[Evidence], Iterator[Finding]], ...] = (
    _wave_optics_could_not_run,
    _modes_overlap,
    _launches_miss,
    _another_site_misses,
    _misses_behind_the_cut,
    _misses_in_wave_optics,
    _loses_light,
    _keeps_light_that_it_should_lose,
    _misses_with_its_power,
    _light_would_collapse,
)
