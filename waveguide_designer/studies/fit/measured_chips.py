"""All observations of a fit as a model for the solver.

A reading is the light of one site in one pattern. Its residual is √(p + p₀) predicted less
measured, where p is the site's share of the light in view and p₀ a small offset. Each chip supplies
the amplitudes and their derivatives (`written_chip.py`), and this module turns them into residuals,
a Jacobian and the patterns of the noise.
"""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ...base.arrays import Bools, Complexes, Floats
from ...errors import InputError
from ...glass.process import Process
from ...lab.fitting.departures import Departures, Span
from ...lab.fitting.noise import NoiseModel, SharedScatter
from ...lab.fitting.parameters import PARAMETERS
from ...lab.fitting.solver import Evaluation
from ...simulation.sliced import Variant
from ..process_errors import depth_range_um
from .coupled_pairs import coupled_pairs
from .observation import Pattern, stabilised
from .written_chip import WrittenChip, light_of

# A law needs two depths, even for a flat chip.
_LEAST_SPAN_UM = 1.0
# Polishing changes the length of the shortest chip by no more than this share.
_MOST_POLISHED = 0.5
# The terms of the Hamiltonian are differenced over this share of a parameter's assumed size.
_TABLE_STEP = 0.02
# Sites under these shares, predicted and measured, say nothing about the noise of the others.
_PREDICTED_DARK, _MEASURED_DARK = 2e-4, 2e-3
# The layout model itself is no better than this, on the stabilised scale.
_MODEL_ERROR = 3e-5
# A dark site's noise is cut off at zero, which looks like light. So it gets this error instead.
_ERROR_IN_THE_DARK = 5e-3
# Residuals are differenced along a derivative of the amplitudes, over this length of it.
_AMPLITUDE_STEP = 1e-7


class _OfPattern(NamedTuple):
    """One pattern's part of an evaluation.

    `shares` lie between the measured and the predicted ones. `metric` is [parameter, parameter],
    and gives the square of the angle by which a step turns the pattern's light.
    """

    residuals: Floats
    jacobian: Floats
    shares: Floats
    informative: Bools
    metric: Floats

    @classmethod
    def of(cls, pattern: Pattern, light: Complexes, derivatives: Complexes) -> "_OfPattern":
        predicted = pattern.predicted_shares(abs(light) ** 2)
        residuals = pattern.residuals(abs(light) ** 2)
        lit = (predicted > _PREDICTED_DARK) | (pattern.shares > _MEASURED_DARK)
        return cls(
            residuals,
            _derivatives_of_residuals(pattern, light, derivatives),
            (predicted + pattern.completed(predicted)) / 2,
            lit & ~(pattern.hidden & (residuals < _MODEL_ERROR)),
            (derivatives.conj() @ derivatives.T).real / max(np.sum(abs(light) ** 2), 1e-30),
        )


class MeasuredChips:
    """Departures from `base` in the chips of these patterns. `tick` is called for each run."""

    names = tuple(PARAMETERS)

    def __init__(
        self, patterns: Sequence[Pattern], base: Process, tick: Callable[[], None]
    ) -> None:
        self.patterns, self.base, self._tick = patterns, base, tick
        # For each coupling that the data cannot tell from another, that other one.
        self.tied: dict[str, str] = {}
        self.assumed = np.array([each.assumed for each in PARAMETERS.values()])
        self.layouts = list(dict.fromkeys(each.layout for each in patterns))
        self.owner = np.repeat(np.arange(len(patterns)), [len(each.layout) for each in patterns])
        self._rows = np.split(np.arange(len(self.owner)), np.flatnonzero(np.diff(self.owner)) + 1)

        groups: dict[object, list[int]] = {}
        for number, each in enumerate(patterns):
            groups.setdefault((each.layout, each.launch.is_backward), []).append(number)
        self.chips = {
            WrittenChip([patterns[n] for n in numbers], base, self.assumed): numbers
            for numbers in groups.values()
        }
        # The same launch at another length is not new light, but on another chip it is.
        lights = [(each.layout, each.launch.is_backward, light_of(each)) for each in patterns]
        numbered = {light: number for number, light in enumerate(dict.fromkeys(lights))}
        self.launch_numbers = np.array([numbered[light] for light in lights])

        self.pairs_um = np.concatenate([coupled_pairs(layout, base) for layout in self.layouts])
        gaps_um = abs(self.pairs_um) if len(self.pairs_um) else np.array([base.min_gap_um])
        depths_um = np.array([depth_range_um(layout) for layout in self.layouts])
        top_um = max(float(depths_um.min()), 0)
        speeds = [end(layout.points[3]) for layout in self.layouts for end in (np.min, np.max)]
        self.span = Span(
            round(float(np.median(gaps_um)), 1),
            (float(min(speeds)), float(max(speeds))),
            (round(top_um, 1), round(float(max(depths_um.max(), top_um + _LEAST_SPAN_UM)), 1)),
        )
        self._shared: tuple[SharedScatter, ...] = ()
        self._of_scatter = np.zeros(len(self.owner))
        # A search can do without the layout model's accuracy.
        self.is_searching, self.corrected_at = False, np.full(len(self.names), np.nan)
        # The readings that are needed. The others keep the values of their last evaluation.
        self.running: Bools = np.ones(len(self.owner), dtype=bool)
        self._evaluated: dict[int, _OfPattern] = {}

    @property
    def launches(self) -> int:
        return int(self.launch_numbers.max()) + 1

    @property
    def are_parallel(self) -> bool:
        """Whether all chips are arrays whose waveguides keep their distances."""
        return all(chip.sliced.is_parallel for chip in self.chips)

    def with_tied(self, values: Floats) -> Floats:
        """Values [..., parameter] with each tied coupling set to the one that it follows."""
        source = [self.names.index(self.tied.get(name, name)) for name in self.names]
        return values[..., source]

    def departures(self, values: Floats) -> Departures:
        amounts = zip(self.names, self.with_tied(values).tolist(), strict=True)
        return Departures(self.base, self.span, dict(amounts))

    def log_couplings(self, values: Floats, pairs_um: Complexes) -> Floats:
        """ln(C · mm) of straight pairs with these separations."""
        process = self.departures(values).pair_process
        return np.log(process.coupling_per_mm(abs(pairs_um), np.angle(pairs_um, deg=True)))

    def variant(self, values: Floats) -> Variant:
        glass = self.departures(values)
        most_mm = _MOST_POLISHED * min(layout.length_mm for layout in self.layouts)
        return Variant(glass.process, float(np.clip(glass.amounts["length_mm"], -most_mm, most_mm)))

    def is_valid(self, values: Floats, free: Bools) -> bool:
        """Whether a process can hold these values, with room for the steps of `linearise`."""
        try:
            for side in (0, 3, -3) if values.any() else ():
                self.variant(values + side * _TABLE_STEP * self.assumed * free)
        except InputError:
            return False
        return True

    def linearise(self, values: Floats, free: Bools) -> None:
        steps = _TABLE_STEP * self.assumed
        stepped = {
            number: (self.variant(values + np.diag(steps)[number]), float(steps[number]))
            for number in np.flatnonzero(free).tolist()
        }
        origin, self._evaluated = self.variant(values), {}
        for chip in self.chips:
            chip.expand(values, origin, stepped)
        if not self.is_searching:
            self.correct(values)

    def correct(self, values: Floats) -> None:
        """Make the predictions at `values` exact, without new derivatives of the Hamiltonian."""
        variant, self.corrected_at = self.variant(values), values.copy()
        for chip in self.chips:
            chip.correct(values, variant)
        self._tick()

    def _by_pattern(self, of_chip: Callable[[WrittenChip], Complexes]) -> list[Complexes]:
        """Amplitudes [..., pattern, site] of each chip, as one [..., site] for each pattern."""
        found: dict[int, Complexes] = {}
        for chip, numbers in self.chips.items():
            found |= dict(zip(numbers, np.moveaxis(of_chip(chip), -2, 0), strict=True))
        return [found[number] for number in range(len(self.patterns))]

    def intensities(self, trials: Floats) -> list[Floats]:
        """For each pattern, what the process alone predicts, as [trial, site]."""
        by_pattern = self._by_pattern(lambda chip: chip.flawless_amplitudes(trials))
        return [abs(each) ** 2 for each in by_pattern]

    def in_layout_model(self, process: Process) -> list[Floats]:
        """For each pattern, the intensities that a process gives on the chip as it was drawn."""
        return [abs(each) ** 2 for each in self._by_pattern(lambda c: c.in_layout_model(process))]

    def _is_running(self, numbers: list[int]) -> bool:
        return any(self.running[self._rows[number][0]] for number in numbers)

    def residuals(self, trials: Floats) -> Floats:
        found = np.zeros((len(trials), len(self.owner)))
        for chip, numbers in self.chips.items():
            if self._is_running(numbers):
                intensities = abs(chip.amplitudes(trials).swapaxes(0, 1)) ** 2
                for number, intensity in zip(numbers, intensities, strict=True):
                    found[:, self._rows[number]] = self.patterns[number].residuals(intensity)
        return np.asarray(found - self._of_scatter)

    def evaluate(self, values: Floats, free: Bools) -> Evaluation:
        for chip, numbers in self.chips.items():
            if self._is_running(numbers) or numbers[0] not in self._evaluated:
                light, derivatives = (
                    chip.amplitudes(values[None])[0],
                    chip.derivatives(values, free),
                )
                for place, number in enumerate(numbers):
                    own = self.patterns[number], light[place], derivatives[:, place]
                    self._evaluated[number] = _OfPattern.of(*own)
        parts = zip(
            *(self._evaluated[number][:4] for number in range(len(self.patterns))), strict=True
        )
        residuals, jacobian, shares, informative = map(np.concatenate, parts)
        noise = _noise_of(shares, informative, self._shared)
        return Evaluation(residuals - self._of_scatter, jacobian, noise)

    def allow_for_scatter(self, values: Floats, errors: Sequence[Floats] = ()) -> None:
        """From now on, the noise includes what the errors of single waveguides do at `values`.

        The noise model is linear in those errors, but the light is not. So it is expanded around
        the `errors` that were found for each chip, and the residuals are referred back to none.
        """
        shared = []
        for (chip, numbers), own in zip_longest(self.chips.items(), errors):
            by_error, sources = chip.scatter_derivatives(values, own)
            light = chip.amplitudes(values[None])[0]
            effects = np.vstack(
                [
                    _derivatives_of_residuals(pattern, light[place], by_error[:, place])
                    for place, pattern in enumerate(chip.patterns)
                ]
            )
            rows = np.hstack([self._rows[number] for number in numbers])
            self._of_scatter[rows] = 0 if own is None else effects @ own
            shared.append(SharedScatter(rows, effects, sources))
        self._shared = tuple(shared)

    def phase_uncertainty_rad(self, covariance: Floats) -> Floats:
        squares = [
            np.sum(self._evaluated[n].metric * covariance) for n in range(len(self.patterns))
        ]
        return np.asarray(np.sqrt(np.abs(squares))[self.owner])


def _derivatives_of_residuals(pattern: Pattern, light: Complexes, derivatives: Complexes) -> Floats:
    """[site, parameter], from the derivatives [parameter, site] of the amplitudes `light`."""
    steps = _AMPLITUDE_STEP / np.maximum(np.linalg.norm(derivatives, axis=1, keepdims=True), 1e-30)
    moved = pattern.residuals(abs(light + steps * derivatives) ** 2)
    changes = (moved - pattern.residuals(abs(light) ** 2)) * derivatives.any(axis=1, keepdims=True)
    return np.asarray((changes / steps).T)


def _noise_of(shares: Floats, informative: Bools, shared: tuple[SharedScatter, ...]) -> NoiseModel:
    """Each source changes a share p by some δp, and so its stabilised value y by δp / 2y."""
    # Stray light of the amplitude s, at a random phase, changes p by √(2p) · s.
    of_stray = 2 * (shares + _PREDICTED_DARK)
    squares = [shares**2, np.ones_like(shares), of_stray, 0 * shares, 0 * shares]
    patterns = np.array(squares) / (2 * stabilised(shares)) ** 2
    fixed = np.where(informative, _MODEL_ERROR, _ERROR_IN_THE_DARK) ** 2
    return NoiseModel(patterns, fixed, informative, shared=shared)
