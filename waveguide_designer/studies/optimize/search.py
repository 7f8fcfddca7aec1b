"""The search over routing, signs, bend shape, pitch, gap and length, in the layout model.

It is a greedy coordinate descent on `Candidate.cost`, once for each routing. From a start that the
process's laws suggest, it tries a wider and a narrower gap, pitch and length, and moves to the
first that lowers the cost. Each try routes and simulates a chip, so only the moves that could lower
a large part of the cost are tried. The bend radius is no coordinate: it is the largest that keeps
the chip within the chosen length.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ...design.design import Design
from ...errors import DesignError, FabricationError
from ...glass.laws import BendShape, Routing
from ...glass.process import Process
from ...layout.neighbours import nearest_distance
from ...model.schedule import SIGN_POLICIES, make_schedule
from ...optics.derive import gap_for, usual_gap_um
from ...routing.direct.warm_start import WarmStarts
from ...routing.pipeline import MAX_PITCH_UM
from ..faulty_chips import Disorder
from .candidates import LOSS_WEIGHT, Candidate, Costs, length_of, measured
from .same_experiment import ProtocolExperiment

# The keys of [chip] that the search sets.
CHOSEN_SETTINGS = (
    "routing",
    "signs",
    "bend_shape",
    "pitch_um",
    "gap_um",
    "bend_radius_mm",
    "keep_order",
)
# The search starts where resting neighbours couple by this much, in 1/mm.
_STRAY_PER_MM = 6e-4
# Direct couplers start this many decay lengths wider, since their meeting is what loses light.
_DIRECT_WIDER = 0.2
_SHAPES: tuple[BendShape, ...] = ("sine", "quintic", "cosine")
# The most that a process allows.
_LARGEST_RADIUS_MM = 10_000.0
# The length is nearly linear in the root of the radius, so a few corrections are enough.
_RADIUS_ROUNDS = 5
# A radius is taken once the chip fills this share of the chosen length.
_FILLED = 0.96
# At a given length, the radius was seen to go as these powers of the pitch and of the length.
_RADIUS_BY_PITCH, _RADIUS_BY_LENGTH = -1.6, 3
# This bounds the time of one descent.
_MOST_MOVES = 14
# A move changes the gap, or the distance of neighbours at rest, by so many decay lengths, or the
# length by this factor.
_GAP_MOVE, _PITCH_MOVE, _SHORTER = 0.2, 0.6, 0.88
# A move is tried only if the part of the cost that it could lower is this large. That is worth
# 0.001 of similarity, or 1 % of the light.
_WORTH_A_TRY = 4e-3
# A move is taken if it lowers the cost by this much.
_LEAST_GAIN = 5e-4
# The bend shapes, and the descent, are tried for a routing whose start is within these factors
# of the best cost. Above the poor cost, every start gets a descent.
_SHAPES_WITHIN, _DESCENT_WITHIN, _POOR_COST = 4, 2, 0.1
# A chip that is too long costs this much and its length in mm, which leads the descent to fit.
_TOO_LONG = 1e3
# What a chip that is refused or too long counts as, so that all moves are tried from it.
_UNKNOWN_COSTS = Costs(flaws=0.4, errors=0, loss=1)
# The trade-off is drawn for these multiples of the chosen radius, or for known radii that lie
# within this share of them.
_OTHER_RADII, _NEAR_ENOUGH = (0.43, 0.65, 1.0, 1.9), 0.3


class Choice(NamedTuple):
    """The radius follows from `length_mm`. `bend_shape` is None for direct routing."""

    routing: Routing
    signs: str
    bend_shape: BendShape | None
    pitch_um: float
    gap_um: float
    length_mm: float


class Search:
    """Tries ways to draw `design` in `room_mm` of glass, and remembers them in `tried`."""

    def __init__(
        self,
        design: Design,
        experiment: ProtocolExperiment,
        room_mm: float,
        disorder: Disorder,
        tick: Callable[[], None],
    ) -> None:
        self._experiment = experiment
        self._design, self._room_mm, self._disorder, self._tick = design, room_mm, disorder, tick
        self.tried: dict[Choice, Candidate | None] = {}
        self.refusals: list[str] = []
        # A route from a warm start is a few per cent off in length. With a rate in 1/mm or a
        # power, that would count as a flaw of the chip.
        self._warm_starts: WarmStarts | None = None if experiment.depends_on_length else {}
        self._last: dict[Routing, tuple[Choice, float]] = {}
        self._lengths_mm: dict[tuple[Choice, Process, bool], dict[float, float]] = {}
        law = design.process.law_at(45)
        self._decay_um = law.far_decay_um or law.decay_um
        self._nearest = nearest_distance(design.make_lattice().cell)

    def cost(self, choice: Choice) -> float:
        """That of the candidate, and more than any such if it does not fit."""
        candidate = self.candidate(choice)
        if candidate is None:
            return math.inf
        return candidate.cost if self._fits(candidate) else _TOO_LONG + candidate.length_mm

    def _fits(self, candidate: Candidate) -> bool:
        return candidate.length_mm <= self._room_mm

    def candidate(self, choice: Choice) -> Candidate | None:
        """The chip of a choice with its figures, or None if it cannot be drawn."""
        if choice not in self.tried:
            self.tried[choice] = None
            try:
                self.tried[choice] = self._measured(self.fitted(self._design, choice))
            except DesignError as refusal:
                self.refusals.append(str(refusal))
            self._tick()
        return self.tried[choice]

    def _measured(self, design: Design) -> Candidate:
        return measured(design, self._disorder, warm_starts=self._warm_starts)

    def _drawn(self, design: Design, choice: Choice, radius_mm: float) -> Design:
        settings = choice._asdict()
        del settings["length_mm"]
        settings["keep_order"] = choice.routing == "direct" or None
        chip = design.chip.replace(**settings, bend_radius_mm=radius_mm)
        return self._experiment.kept_in(design.replace(chip=chip))

    def _known(self, design: Design, choice: Choice, *, exact: bool = False) -> dict[float, float]:
        """The length that each radius gave, of those tried with the choice's other settings."""
        key = choice._replace(length_mm=0), design.process, exact
        return self._lengths_mm.setdefault(key, {})

    def _likely_radius_mm(self, choice: Choice) -> float:
        """From the last choice of this routing, by how radii were seen to follow each setting."""
        if choice.routing not in self._last:
            return 2 * self._design.process.min_bend_radius_mm
        last, radius_mm = self._last[choice.routing]
        radius_mm *= (choice.pitch_um / last.pitch_um) ** _RADIUS_BY_PITCH
        radius_mm *= (choice.length_mm / last.length_mm) ** _RADIUS_BY_LENGTH
        return float(radius_mm * math.exp((last.gap_um - choice.gap_um) / self._decay_um))

    def fitted(self, design: Design, choice: Choice, *, exact: bool = False) -> Design:
        """`design` with the largest radius that keeps to the length, or else the smallest.

        With `exact`, each route is solved as `build` will solve it, without a warm start.
        """
        warm_starts = None if exact else self._warm_starts
        wanted_mm, lowest = choice.length_mm, design.process.min_bend_radius_mm
        known, aim_mm = self._known(design, choice, exact=exact), (1 + _FILLED) / 2 * wanted_mm
        radius_mm = self._likely_radius_mm(choice)
        for _ in range(_RADIUS_ROUNDS):
            if any(_FILLED * wanted_mm <= length_mm <= wanted_mm for length_mm in known.values()):
                break
            if known:
                radius_mm = _radius_for(aim_mm, known)
            radius_mm = max(math.floor(min(radius_mm, _LARGEST_RADIUS_MM)), lowest)
            if radius_mm in known:
                break
            known[radius_mm] = length_of(self._drawn(design, choice, radius_mm), warm_starts)
            if not known[radius_mm]:
                raise FabricationError("no step does anything on this lattice. Add a coupling.")
        fitting = [radius for radius, length_mm in known.items() if length_mm <= wanted_mm]
        self._last[choice.routing] = choice, (radius_mm := max(fitting, default=lowest))
        return self._drawn(design, choice, radius_mm)

    def at_other_radii(self, choice: Choice) -> Iterator[Candidate]:
        """`choice` at several lengths. Radii that the search has solved for come free."""
        if not (chosen := self.candidate(choice)):
            return
        known, lowest = self._known(self._design, choice), self._design.process.min_bend_radius_mm
        radius_mm = chosen.design.drawing_process().min_bend_radius_mm
        radii_mm = set()
        for factor in _OTHER_RADII:
            wanted = min(max(math.floor(factor * radius_mm), lowest), _LARGEST_RADIUS_MM)
            nearest = min(known, key=lambda each: abs(each - wanted))
            radii_mm.add(nearest if abs(nearest / wanted - 1) < _NEAR_ENOUGH else wanted)
        for other_mm in sorted(radii_mm, reverse=True):
            with suppress(DesignError):
                design = self._drawn(self._design, choice, other_mm)
                yield chosen if other_mm == radius_mm else self._measured(design)

    def best(self, routings: tuple[Routing, ...]) -> list[Choice]:
        """The best choice for each routing that is in the running, the best of all first."""
        starts = [min(self._starts(routing), key=self.cost) for routing in routings]
        worth_shaping = _SHAPES_WITHIN * min(map(self.cost, starts))
        for number, start in enumerate(starts):
            if start.routing == "return" and self.cost(start) <= worth_shaping:
                shaped = (start._replace(bend_shape=shape) for shape in _SHAPES)
                starts[number] = min(shaped, key=self.cost)
        found: list[Choice] = []
        for start in starts:
            # A start that is refused or too long may still have good neighbours.
            least = min(map(self.cost, found + starts))
            if self.cost(start) <= _DESCENT_WITHIN * least or least > _POOR_COST:
                found.append(self._descended(start))
        return sorted(found, key=self.cost)

    def roomy(self, choice: Choice) -> Choice:
        """`choice` with the pitch and the gap that the search started from."""
        start = next(self._starts(choice.routing))
        return choice._replace(pitch_um=max(start.pitch_um, choice.pitch_um), gap_um=start.gap_um)

    def _starts(self, routing: Routing) -> Iterator[Choice]:
        """A first choice for each sign policy that gives other couplers."""
        design, process = self._design, self._design.process
        gap_um = usual_gap_um(process)
        if routing == "direct":
            gap_um += _DIRECT_WIDER * self._decay_um
        rest_um = max(gap_for(process, _STRAY_PER_MM), 2 * gap_um)
        pitch_um = self._experiment.fixed_pitch_um or min(
            round(rest_um / self._nearest), MAX_PITCH_UM
        )
        shape = None if routing == "direct" else _SHAPES[0]
        protocol, lattice, seen = design.make_protocol(), design.make_lattice(), set()
        for signs in SIGN_POLICIES:
            steps = make_schedule(protocol, lattice, design.periods, signs).steps
            # Both policies often ask for the same couplers.
            couplers = tuple(tuple(round(g.J_positive, 9) for g in step.groups) for step in steps)
            if couplers not in seen:
                seen.add(couplers)
                yield Choice(routing, signs, shape, pitch_um, self._gap(gap_um), self._room_mm)

    def _gap(self, gap_um: float) -> float:
        return max(round(gap_um, 1), self._design.process.min_gap_um)

    def _moves(self, choice: Choice) -> Iterator[Choice]:
        """The neighbours that could do better, the likeliest first."""
        candidate = self.candidate(choice)
        fits = candidate and self._fits(candidate)
        flaws, errors, loss = candidate._costs if candidate and fits else _UNKNOWN_COSTS
        # Only a shorter chip saves the light that a straight waveguide would lose too.
        straight = LOSS_WEIGHT * self._design.process.loss_per_mm * choice.length_mm
        loss, errors = loss - straight, errors + straight
        gap_um = _GAP_MOVE * self._decay_um
        shorter_mm = round(choice.length_mm * _SHORTER, 6)
        longer_mm = min(round(choice.length_mm / _SHORTER, 6), self._room_mm)
        # Each move comes with the part of the cost that it could lower.
        moves = [
            (flaws + loss / 2, choice._replace(gap_um=self._gap(choice.gap_um + gap_um))),
            (loss, choice._replace(gap_um=self._gap(choice.gap_um - gap_um))),
        ]
        if not self._experiment.fixed_pitch_um:
            pitch_um = max(_PITCH_MOVE * self._decay_um / self._nearest, 0.1)
            moves += [
                (flaws, choice._replace(pitch_um=round(choice.pitch_um + pitch_um, 1))),
                (loss, choice._replace(pitch_um=round(choice.pitch_um - pitch_um, 1))),
            ]
        moves += [
            # One move shorter saves an eighth of the errors, and about doubles the loss. That gain
            # is likelier than the others, which are upper bounds, so it counts four times.
            (4 * (errors / 8 - loss), choice._replace(length_mm=shorter_mm)),
            (flaws + loss, choice._replace(length_mm=longer_mm)),
        ]
        for gain, moved in sorted(moves, key=lambda move: -move[0]):
            if gain > _WORTH_A_TRY:
                yield moved

    def _descended(self, choice: Choice) -> Choice:
        """Step to the first neighbour that is better, for as long as there is one."""
        for _ in range(_MOST_MOVES):
            better = (
                c for c in self._moves(choice) if self.cost(c) < self.cost(choice) - _LEAST_GAIN
            )
            if (moved := next(better, None)) is None:
                break
            choice = moved
        return choice


def _radius_for(aim_mm: float, known: dict[float, float]) -> float:
    """The secant method on √radius, from the two known radii whose lengths are nearest.

    With only one, the bends, whose length goes as √radius, count as 2/3 of the chip.
    """
    (radius_mm, length_mm), *others = sorted(known.items(), key=lambda each: abs(each[1] - aim_mm))
    root = math.sqrt(radius_mm)
    slope = 2 / 3 * length_mm / root
    for other_mm, other_length_mm in others[:1]:
        slope = max((other_length_mm - length_mm) / (math.sqrt(other_mm) - root), slope / 5)
    return max(root + (aim_mm - length_mm) / slope, 0) ** 2
