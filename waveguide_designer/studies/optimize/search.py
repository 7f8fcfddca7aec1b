"""The search over routing, signs, bend shape, pitch, gap and length, in the layout model."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...design.design import Design
from ...errors import DesignError, FabricationError
from ...glass.laws import BendShape, Routing
from ...glass.process import Process
from ...layout.neighbours import nearest_distance
from ...model.schedule import SIGN_POLICIES, make_schedule
from ...routing.routing import MAX_PITCH_UM, solve_route
from ..faulty_chips import Disorder
from .candidates import Candidate, measured

# The search starts where resting neighbours couple by this much, in 1/mm.
_STRAY_PER_MM = 6e-4
# Couplers start this far below the binding of the mode. Closer ones shake each other's light off.
_COUPLING_OF_BINDING = 0.18
_SHAPES: tuple[BendShape, ...] = ("sine", "quintic", "cosine")
_LARGEST_RADIUS_MM = 10_000.0
# The length is nearly linear in the root of the radius, so a few corrections are enough.
_RADIUS_ROUNDS, _FILLED = 5, 0.96
# Each round tries up to six neighbours, and a search settles in three or four.
_MOST_ROUNDS = 6
_SHORTER, _LEAST_GAIN = 0.88, 5e-4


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
        self, design: Design, room_mm: float, disorder: Disorder, tick: Callable[[], None]
    ) -> None:
        self._design, self._room_mm, self._disorder, self._tick = design, room_mm, disorder, tick
        self.tried: dict[Choice, Candidate | None] = {}
        self.refusals: list[str] = []
        self._radii_mm: dict[Routing, float] = {}
        self._lengths_mm: dict[tuple[Choice, Process], dict[float, float]] = {}
        law = design.process.law_at(45)
        self._decay_um = law.far_decay_um or law.decay_um
        self._nearest = nearest_distance(design.make_lattice().cell)

    def cost(self, choice: Choice) -> float:
        """That of the candidate, and more than any such if it does not fit."""
        candidate = self.candidate(choice)
        if candidate is None:
            return math.inf
        return candidate.cost if candidate.length_mm <= self._room_mm else 1e3 + candidate.length_mm

    def candidate(self, choice: Choice) -> Candidate | None:
        if choice not in self.tried:
            self.tried[choice] = None
            try:
                self.tried[choice] = measured(self.fitted(self._design, choice), self._disorder)
            except DesignError as refusal:
                self.refusals.append(str(refusal))
            self._tick()
        return self.tried[choice]

    def fitted(self, design: Design, choice: Choice) -> Design:
        """`design` with the largest radius that keeps to the length, or else the smallest."""
        settings = choice._asdict()
        wanted_mm, process = settings.pop("length_mm"), design.process
        design = design.replace(chip=design.chip.replace(**settings, bend_radius_mm=None))
        schedule, lowest = design.make_schedule(), process.min_bend_radius_mm
        known = self._lengths_mm.setdefault((choice._replace(length_mm=0), process), {})
        aim_mm, radius_mm = (
            (1 + _FILLED) / 2 * wanted_mm,
            self._radii_mm.get(choice.routing, 2 * lowest),
        )
        for _ in range(_RADIUS_ROUNDS):
            if any(_FILLED * wanted_mm <= length_mm <= wanted_mm for length_mm in known.values()):
                break
            if known:
                radius_mm = _radius_for(aim_mm, known)
            radius_mm = max(math.floor(min(radius_mm, _LARGEST_RADIUS_MM)), lowest)
            if radius_mm in known:
                break
            drawing = design.drawing_process().drawn_with(bend_radius_mm=radius_mm)
            known[radius_mm] = solve_route(
                schedule, drawing, choice.pitch_um, choice.routing
            ).length_mm
            if not known[radius_mm]:
                raise FabricationError("no step does anything on this lattice. Add a coupling.")
        fitting = [radius for radius, length_mm in known.items() if length_mm <= wanted_mm]
        self._radii_mm[choice.routing] = radius_mm = max(fitting, default=lowest)
        return design.replace(chip=design.chip.replace(bend_radius_mm=radius_mm))

    def best(self, routings: tuple[Routing, ...]) -> list[Choice]:
        """The best choice for each routing that is in the running, the best of all first."""
        starts = [min(self._starts(routing), key=self.cost) for routing in routings]
        if "return" in routings:
            start = starts[routings.index("return")]
            shaped = (start._replace(bend_shape=shape) for shape in _SHAPES)
            starts[routings.index("return")] = min(shaped, key=self.cost)
        least = min(map(self.cost, starts))
        promising = [start for start in starts if self.cost(start) <= 2 * least]
        return sorted(map(self._descended, promising), key=self.cost)

    def roomy(self, choice: Choice) -> Choice:
        """`choice` with the pitch and the gap that the search started from."""
        start = next(self._starts(choice.routing))
        return choice._replace(pitch_um=max(start.pitch_um, choice.pitch_um), gap_um=start.gap_um)

    def _starts(self, routing: Routing) -> Iterator[Choice]:
        design, process = self._design, self._design.process
        gaps_um = np.arange(process.min_gap_um, process.min_gap_um + 30 * self._decay_um, 0.1)
        rates = process.coupling_per_mm(gaps_um, 45)
        binding = process.radiation.binding_per_mm if process.radiation else math.inf
        gap_um = float(gaps_um[np.argmax(rates <= _COUPLING_OF_BINDING * binding)])
        rest_um = max(float(gaps_um[np.argmax(rates <= _STRAY_PER_MM)]), 2 * gap_um)
        pitch_um = min(round(rest_um / self._nearest), MAX_PITCH_UM)
        shape = None if routing == "direct" else _SHAPES[0]
        protocol, lattice, kinds = design.make_protocol(), design.make_lattice(), set()
        for signs in SIGN_POLICIES:
            steps = make_schedule(protocol, lattice, design.periods, signs).steps
            # Both policies often ask for the same couplers.
            couplers = tuple(tuple(round(g.J_positive, 9) for g in step.groups) for step in steps)
            if couplers not in kinds:
                kinds.add(couplers)
                yield Choice(routing, signs, shape, pitch_um, self._gap(gap_um), self._room_mm)

    def _gap(self, gap_um: float) -> float:
        return max(round(gap_um, 1), self._design.process.min_gap_um)

    def _moves(self) -> list[Callable[[Choice, int], Choice]]:
        pitch_step_um = max(round(0.6 * self._decay_um / self._nearest, 1), 0.1)
        return [
            lambda c, sense: c._replace(gap_um=self._gap(c.gap_um + sense * 0.2 * self._decay_um)),
            lambda c, sense: c._replace(pitch_um=round(c.pitch_um + sense * pitch_step_um, 1)),
            lambda c, sense: c._replace(
                length_mm=min(round(c.length_mm / _SHORTER**sense, 6), self._room_mm)
            ),
        ]

    def _descended(self, choice: Choice) -> Choice:
        """Step along each setting in turn, for as long as that helps."""
        for _ in range(_MOST_ROUNDS):
            start = choice
            for move in self._moves():
                for sense in (-1, 1):
                    if self.cost(moved := move(choice, sense)) < self.cost(choice) - _LEAST_GAIN:
                        choice = moved
                        break
            if choice == start:
                break
        return choice


def _radius_for(aim_mm: float, known: dict[float, float]) -> float:
    """From the two radii whose lengths are nearest. With one, bends count as 2/3 of the length."""
    (radius_mm, length_mm), *others = sorted(known.items(), key=lambda each: abs(each[1] - aim_mm))
    root = math.sqrt(radius_mm)
    slope = 2 / 3 * length_mm / root
    for other_mm, other_length_mm in others[:1]:
        slope = max((other_length_mm - length_mm) / (math.sqrt(other_mm) - root), slope / 5)
    return max(root + (aim_mm - length_mm) / slope, 0) ** 2
