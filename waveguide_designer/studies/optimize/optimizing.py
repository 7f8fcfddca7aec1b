"""The best chip for a design, in the glass at hand.

An array can only be stretched along z, so a few lengths are tried. For a protocol, a local search
(`search.py`) runs on a reduced design in the layout model. The process is then tuned for the best
choice, and wave optics confirms it.
"""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ...base.display import Displayed
from ...base.progress import Progress, stage
from ...design.design import Design
from ...design.setting_names import TABLES_WITH_SETTINGS
from ...design.tuning import tune_for
from ...errors import DesignError, DesignWarning, FabricationError, InputError, expect, warn
from ...glass.laws import Routing
from ...glass.process import Process
from ...routing.basis import is_near_tuned_radius
from ..faulty_chips import Disorder
from ..verdict import GOOD_SIMILARITY, wave_check
from .advice import is_good, trade_off_of, weak_arrays, what_would_fit
from .candidates import Candidate, drawn_quietly, length_of, measured
from .reduced import reduced, room_for_lattice_mm
from .same_experiment import (
    ProtocolExperiment,
    departure,
    stretched,
    why_length_is_fixed,
    with_the_same_couplings,
)
from .search import CHOSEN_SETTINGS, Choice, Search
from .search_process import process_for_search

# An array is tried at these shares of the glass's length.
_SHARES_OF_THE_GLASS = np.linspace(0.3, 1, 8)
_POOR_ARRAY = "This chip is not good. `build` says what it suffers from."
# A stretched array may pass the length of the glass by its rounding.
_ROUNDING_MM = 1e-3
# For the progress bar only.
_USUAL_CANDIDATES = 8
# The rival of a chip that wave optics finds poor has a gap that is this many times as wide.
_WIDER_GAP = 1.1


@dataclass(frozen=True, repr=False)
class Optimization(Displayed):
    """What `optimize` found. Print it for a summary.

    Attributes
    ----------
    design : Design
        The best one. Its process is tuned for it, and keeps its limits.
    before : Candidate or str
        The design as it was given, or the reason why that cannot be drawn.
    after : Candidate
    room_mm : float
        The length of glass that the lattice may take.
    trade_off : tuple of Candidate
        The chosen way of drawing at several lengths, in the layout model.
    tried : tuple of Candidate
        Here and in `trade_off`, direct routes are solved quickly. A `build` of one can differ in
        length by a few per cent.
    advice : str
        If the chip is not good, what would be. Otherwise empty.
    notes : tuple of str
        What was changed to keep the experiment as it was, and where that was not possible.
    """

    _plotted_by = "plot_optimization"

    design: Design
    before: Candidate | str
    after: Candidate
    room_mm: float
    trade_off: tuple[Candidate, ...]
    tried: tuple[Candidate, ...]
    advice: str = ""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Optimization: {self.after}"

    def __str__(self) -> str:
        before = f"{self.before}"
        if isinstance(self.before, Candidate) and self.before.length_mm > self.room_mm:
            before += ". It does not fit"
        lines = f"Before: {before.rstrip('.')}.", f"After:  {self.after}.", *self.notes, self.advice
        return "\n".join(filter(None, lines))


def optimize(
    design: Design, disorder: Disorder | None = None, *, progress: Progress | None = None
) -> Optimization:
    """Choose routing, pitch, gap, bend radius and shape, and signs, for the glass at hand.

    The search weighs similarity, transmission and the errors of writing in the layout model. Its
    choice is then tuned for and confirmed in wave optics. That takes up to a minute.
    In an uneven glass, each choice has only the speeds left that its depths do not use up.

    The experiment stays the same. A straight array with given couplings is stretched along z. With
    the length of any chip, its rates in 1/mm and the power of its launch are scaled to match. A
    warning says so if the ideal output has changed all the same.

    Parameters
    ----------
    design : Design
        Its protocol, lattice, periods, launch sites and sample stay. The glass is as long as
        `process.max_length_mm`, or as `sample.length_mm`.
    disorder : Disorder, optional
        The errors of writing. By default the scatter that the process has measured, or else those
        of `tolerance`.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Optimization

    Raises
    ------
    FabricationError
        If nothing fits. The message says what would.
    """
    expect(design, Design, "load_design(file)")
    _refuse_fixed_paths(design)
    disorder, room_mm = (
        (disorder or Disorder()).in_glass(design.process),
        room_for_lattice_mm(design),
    )
    stage(progress, 0, 1)(0, 1)
    small = reduced(design)
    glass = process_for_search(small.process)
    before = _as_given(small, disorder, glass, stage(progress, 0, 0.1))
    optimized = _optimized_array if design.array else _optimized_protocol
    result = optimized(design, glass, before, room_mm, disorder, progress)
    notes = [*result.notes, *_rescaled_settings(design, result.design)]
    if changed := departure(design, result.design):
        notes.append(changed)
    for message in filter(None, (result.advice, changed)):
        warn(message)
    stage(progress, 0, 1)(1, 1)
    return replace(result, notes=tuple(notes))


def _refuse_fixed_paths(design: Design) -> None:
    """Refuse a design whose paths cannot be drawn anew without changing the experiment."""
    for array in design.arrays().values():
        if array.chip.layout_file:
            raise InputError(
                "the paths of chip.layout_file are taken as they are, so there is nothing to "
                "choose. `tolerance` tells how they bear errors."
            )
        if array.protocol and array.chip.cut_mm:
            raise InputError(
                "other bends would move chip.cut_mm to another part of the protocol. Optimize the "
                "whole chip, and then cut the result."
            )


def _optimized_array(
    design: Design,
    glass: Process,
    before: Candidate | str,
    room_mm: float,
    disorder: Disorder,
    progress: Progress | None,
) -> Optimization:
    """All that can be chosen for an array is its length. A longer one has wider gaps."""
    whole = with_the_same_couplings(design, design.replace(process=glass))
    small = reduced(whole)
    stretches, notes = [1.0], []
    if reason := why_length_is_fixed(design):
        notes.append(f"The array keeps its length, since {reason}.")
    else:
        given_mm = min(small.make_array().length_mm, small.chip.cut_mm or math.inf)
        lengths_mm = {min(given_mm, room_mm), *(room_mm * _SHARES_OF_THE_GLASS).round(3).tolist()}
        stretches = [length_mm / given_mm for length_mm in sorted(lengths_mm)]
    tried, refusals = {}, []
    for stretch in stretches:
        try:
            tried[stretch] = measured(small if reason else stretched(small, stretch), disorder)
        except FabricationError as refusal:
            refusals.append(refusal)
    if not tried:
        raise refusals[-1]
    stretch = min(tried, key=lambda each: tried[each].cost)
    after = _confirmed(tried[stretch], stage(progress, 0.65, 1))
    best, candidates = whole if reason else stretched(whole, stretch), tuple(tried.values())
    if after.length_mm > room_mm + _ROUNDING_MM:
        raise FabricationError(
            f"nothing fits into {room_mm:g} mm: the array needs {after.length_mm:g} mm. It cannot "
            f"be shortened, since {reason}."
        )
    advice = "" if is_good(after) else _POOR_ARRAY
    return Optimization(best, before, after, room_mm, candidates, candidates, advice, tuple(notes))


def _optimized_protocol(
    design: Design,
    glass: Process,
    before: Candidate | str,
    room_mm: float,
    disorder: Disorder,
    progress: Progress | None,
) -> Optimization:
    """Search in the layout model, tune and confirm the best choice, and apply it to the design."""
    small = reduced(design).replace(process=glass)
    ticks, searching = count(1), stage(progress, 0.1, 0.65)

    def tick() -> None:
        done = next(ticks)
        searching(done, max(_USUAL_CANDIDATES, done + 5))

    experiment = ProtocolExperiment(design)
    search = Search(small, experiment, room_mm, disorder, tick)
    choices = search.best(_routings(small.process))
    if search.candidate(choices[0]) is None:
        raise FabricationError(f"no routing can draw this design: {search.refusals[0]}")
    trade_off = trade_off_of(search, choices[0], room_mm)
    tried = tuple(filter(None, search.tried.values()))
    if not (fitting := [each for each in tried if each.length_mm <= room_mm]):
        shortest_mm = min(each.length_mm for each in tried)
        raise FabricationError(
            f"nothing fits into {room_mm:g} mm: the shortest chip needs {shortest_mm:.0f} mm. "
            + what_would_fit(trade_off, room_mm)
        )
    after = _finished(search, choices[0], small, disorder, stage(progress, 0.65, 0.9))
    if after.expected[0] < GOOD_SIMILARITY:
        # Where the layout model is off, it is mostly at the narrowest gaps.
        wider = choices[0]._replace(gap_um=round(_WIDER_GAP * choices[0].gap_um, 1))
        rival = min([*choices[1:], wider], key=search.cost)
        if search.cost(rival) < after.cost:
            second = _finished(search, rival, small, disorder, stage(progress, 0.9, 1))
            after = min(after, second, key=lambda each: (each.length_mm > room_mm, each.cost))
    best = _within_room(design, experiment, after, room_mm)
    if best.chip.bend_radius_mm != after.design.chip.bend_radius_mm:
        tighter = _drawn_like(small, best).replace(process=after.design.process)
        remeasured = measured(experiment.kept_in(tighter), disorder)
        after = _confirmed(remeasured, stage(progress, 0.9, 1))
    if is_good(after):
        advice = weak_arrays(best)
    else:
        advice = f"This chip is not good. {what_would_fit(trade_off, room_mm)}"
    return Optimization(best, before, after, room_mm, trade_off, tuple(fitting), advice)


def _rescaled_settings(given: Design, best: Design) -> list[str]:
    """A sentence on the settings that follow the length. The lab must know of another power."""
    before, after = given.as_table(), best.as_table()
    changes = [
        f"{table}.{key}" + (f" from {old:.4g} to {new:.4g}" if isinstance(old, int | float) else "")
        for table in TABLES_WITH_SETTINGS
        if table != "process"
        for key, new in after.get(table, {}).items()
        if key not in CHOSEN_SETTINGS and (old := before[table].get(key)) != new
    ]
    return [f"Changed to keep the experiment as it was: {', '.join(changes)}."] if changes else []


def _routings(process: Process) -> tuple[Routing, ...]:
    """Direct couplers differ from those of a test chip, so they need a core to be tuned in."""
    return ("direct", "return") if process.core else ("return",)


def _as_given(
    design: Design, disorder: Disorder, glass: Process, progress: Progress
) -> Candidate | str:
    """An array gains by what only wave optics shows. For a protocol, the laws of `glass` tell."""
    try:
        if design.array:
            return _confirmed(measured(design, disorder), progress)
        return measured(design, disorder, None if design.process.radiation else glass)
    except FabricationError as refusal:
        return " ".join(str(refusal).split())


def _confirmed(candidate: Candidate, progress: Progress) -> Candidate:
    """The candidate with its figures in wave optics, if its process has a core."""
    design = candidate.design
    if design.process.core is None:
        return candidate
    ideal = design.simulate_ideal(record="final")
    try:
        return replace(
            candidate, wave=wave_check(drawn_quietly(design), design.process, ideal, progress)
        )
    except DesignError as refusal:
        warn(f"wave optics could not check a chip: {refusal}")
        return candidate


def _finished(
    search: Search, choice: Choice, design: Design, disorder: Disorder, progress: Progress
) -> Candidate:
    """The choice with a process tuned for it, which changes its length a little, in wave optics."""
    chosen = search.fitted(design, choice)
    if design.process.core:
        chosen = _tuned(search, choice, design, chosen, stage(progress, 0, 0.35))
        # A tuning holds only near its own bend radius, and the final radius may lie far from that.
        if not is_near_tuned_radius(chosen.drawing_process()):
            chosen = _tuned(search, choice, design, chosen, None)
    else:
        chosen = search.fitted(design, choice, exact=True)
    return _confirmed(measured(chosen, disorder), stage(progress, 0.35, 1))


def _tuned(
    search: Search, choice: Choice, design: Design, chosen: Design, progress: Progress | None
) -> Design:
    """Tune the process for `chosen`, and find the radius that then gives the choice's length."""
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        design = design.replace(process=tune_for(chosen, progress, redraw=False).process)
    # The quick search comes first, because the exact one starts from its radius.
    search.fitted(design, choice)
    return search.fitted(design, choice, exact=True)


def _drawn_like(design: Design, other: Design) -> Design:
    """`design` with those settings of the other's chip that the search chooses."""
    chosen = {key: getattr(other.chip, key) for key in CHOSEN_SETTINGS}
    return design.replace(chip=design.chip.replace(**chosen))


def _within_room(
    design: Design, experiment: ProtocolExperiment, after: Candidate, room_mm: float
) -> Design:
    """The whole design with the choices of `after`. Other arrays may need a tighter radius."""
    process = after.design.process.replace(depth_law=design.process.depth_law)
    redrawn = _drawn_like(design, after.design).replace(process=process)
    while True:
        best = experiment.kept_in(redrawn)
        longest_mm = max(map(length_of, best.arrays().values()))
        radius_mm, lowest_mm = (
            best.drawing_process().min_bend_radius_mm,
            best.process.min_bend_radius_mm,
        )
        if longest_mm <= room_mm:
            return best
        if radius_mm <= lowest_mm:
            raise FabricationError(
                f"the best chip needs {longest_mm:.0f} mm, but there is room for {room_mm:g}. Use "
                "fewer periods or a longer glass."
            )
        # The length goes about as the cube root of the radius. Aim a little short of the room.
        tighter_mm = math.floor(radius_mm * (0.995 * room_mm / longest_mm) ** 3)
        chip = redrawn.chip.replace(bend_radius_mm=max(tighter_mm, lowest_mm))
        redrawn = redrawn.replace(chip=chip)
