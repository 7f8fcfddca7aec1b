"""The light in one written chip, for any values of a fit's parameters.

`SlicedChip` gives the amplitudes quickly but roughly. Their error changes slowly with the
parameters, so it is found once with the layout model and then subtracted (defect correction). At
the values where that was done, the result is the layout model's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...base.arrays import Bools, Complexes, Floats, Ints
from ...glass.process import Process
from ...lab.fitting.noise import COUPLING_SCATTER, DETUNING_SCATTER
from ...lab.fitting.parameters import PARAMETERS
from ...layout.layout import Layout
from ...layout.sample import cut_along_z
from ...simulation.coupled_modes import propagate, reach_um
from ...simulation.directions import as_forward
from ...simulation.launch import kerr_rates, launch_into_layout
from ...simulation.sliced import COPIES_AT_ONCE, SlicedChip, Variant
from ..coverage import at_input
from .observation import Pattern

# A finite difference should turn the light by about this much: far more than the rounding of
# single precision, and little enough to be linear. It steps by these shares of a parameter's
# assumed size at first, and then within this range.
_DIFFERENCE_RAD, _FIRST_STEP, _STEP_RANGE = 0.004, 0.005, (1e-4, 0.2)
# The scatter of so many of the brightest waveguides is allowed for. It is probed by a detuning that
# gives this phase over the whole chip, and by a shift of this many decay lengths.
_MOST_SCATTERED, _SCATTER_RAD, _SCATTER_SHIFT = 60, 0.02, 0.002
# The overlap of the modes counts for pairs that couple by at least this much.
_LEAST_OVERLAPPING_PER_MM = 0.002
_OVERLAPS = [list(PARAMETERS).index(name) for name in ("input_overlap", "output_overlap")]


class WrittenChip:
    """The `patterns` of one layout that were all lit from the same facet."""

    def __init__(self, patterns: Sequence[Pattern], process: Process, assumed: Floats) -> None:
        self.patterns, self._assumed = patterns, assumed
        self.layout = as_forward(patterns[0].launch, patterns[0].layout)[1]
        launches = {light_of(each): replace(each.launch, direction="forward") for each in patterns}
        periods = sorted({each.period for each in patterns})
        self._launch_of = [list(launches).index(light_of(each)) for each in patterns]
        self._record_of = [periods.index(each.period) for each in patterns]
        self._record_um = self.layout.period_bounds_um[periods]
        self.launches, self._states = launch_into_layout(
            list(launches.values()), self.layout, times=1
        )
        self._kerr_per_mm = kerr_rates(self.launches, process.kerr_per_mm_per_w)
        self.sliced = SlicedChip(
            self.layout,
            process,
            self._kerr_per_mm,
            self._record_um,
            is_reversed=patterns[0].launch.is_backward,
        )
        self._input_overlaps = _overlaps(self.layout.input_positions_um, process)
        self._output_overlaps = _overlaps(self.layout.output_positions_um, process)
        self._has_leads = not at_input(self.layout).all()
        self._steps = _FIRST_STEP * assumed
        # The errors of single waveguides that the fit has found: as in `SlicedChip.amplitudes`.
        self._scatter = np.zeros((3, len(self.layout)))
        self._scattered: tuple[Ints, Ints] | None = None

    def in_layout_model(self, process: Process, longer_mm: float = 0.0) -> Complexes:
        """Amplitudes [pattern, site], on a chip that polishing has left `longer_mm` longer."""
        layout, record_um = self.layout, self._record_um.copy()
        if longer_mm:
            layout = _polished(self.patterns[0].layout, 1000 * longer_mm)
            layout = as_forward(self.patterns[0].launch, layout)[1]
            record_um[record_um == self.layout.period_bounds_um[-1]] = layout.period_bounds_um[-1]
        amplitudes = propagate(layout, process, self._states, record_um, self._kerr_per_mm)
        return amplitudes[self._launch_of, self._record_of]

    def expand(
        self, values: Floats, origin: Variant, stepped: Mapping[int, tuple[Variant, float]]
    ) -> None:
        """Tabulate the Hamiltonian around `values`. The amplitudes are rough until `correct`."""
        self._origin = values.copy()
        self.sliced.expand(origin, stepped)
        self._reference = self._rough(_without_overlaps(values[None]))[0]
        self._defect = np.zeros_like(self._reference)

    def correct(self, values: Floats, variant: Variant) -> None:
        """Make the amplitudes at `values` those of the layout model for `variant`."""
        self._reference = self._rough(_without_overlaps(values[None]))[0]
        exact = self.in_layout_model(variant.process, variant.longer_mm)
        self._defect = _in_phase_with(self._reference, exact) - self._reference

    def _overlap_factors(self, trials: Floats) -> tuple[Floats, Floats]:
        """By trial, the factors on S at the input and at the output."""
        at_start, at_end = trials[:, _OVERLAPS].T
        # If only the lit waveguide reaches the input facet, the modes first overlap where the array
        # begins. S nearly commutes with the array's Hamiltonian, so we apply it at the output.
        return (0 * at_start, at_start + at_end) if self._has_leads else (at_start, at_end)

    def _rough(self, trials: Floats, scatter: Floats | float = 0.0) -> Complexes:
        launched = np.broadcast_to(self._states, (len(trials), *self._states.shape))
        launched = _mixed(launched, self._input_overlaps, self._overlap_factors(trials)[0])
        launched /= np.linalg.norm(launched, axis=2, keepdims=True)
        scatter = np.broadcast_to(scatter, (len(trials), *self._scatter.shape))
        amplitudes = self.sliced.amplitudes(launched, trials - self._origin, scatter)
        return amplitudes[:, self._record_of, self._launch_of]

    def amplitudes(self, trials: Floats, more_scatter: Floats | float = 0.0) -> Complexes:
        """[trial, pattern, site] for values [trial, parameter], with this chip's own scatter."""
        rough = self._rough(trials, self._scatter + more_scatter)
        found = _in_phase_with(self._reference, rough) + self._defect
        return _mixed(found, self._output_overlaps, self._overlap_factors(trials)[1])

    def flawless_amplitudes(self, trials: Floats) -> Complexes:
        """The same without scatter or overlap at the facets: what the process alone predicts."""
        return self.amplitudes(_without_overlaps(trials), -self._scatter)

    def _differences(self, values: Floats, steps: Floats, scatter: Floats) -> Complexes:
        """The change of the amplitudes by each step, against a copy in the same run."""
        found = []
        for first in range(0, len(steps), COPIES_AT_ONCE - 1):
            own_steps, own_scatter = (
                np.insert(each[first : first + COPIES_AT_ONCE - 1], 0, 0, axis=0)
                for each in (steps, scatter)
            )
            amplitudes = self.amplitudes(values + own_steps, own_scatter)
            found.append(_in_phase_with(amplitudes[0], amplitudes[1:]) - amplitudes[0])
        return np.concatenate(found)

    def derivatives(self, values: Floats, free: Bools) -> Complexes:
        """Of the amplitudes, as [parameter, pattern, site], apart from their common phase."""
        felt = np.append(self.sliced.parameters, _OVERLAPS)
        numbers = felt[free[felt]]
        found = np.zeros((len(values), len(self.patterns), len(self.layout)), dtype=complex)
        if len(numbers):
            no_scatter = np.zeros((len(numbers), 3, len(self.layout)))
            changes = self._differences(values, np.diag(self._steps)[numbers], no_scatter)
            found[numbers] = changes / self._steps[numbers, None, None]
            turn_rates = np.linalg.norm(found[numbers], axis=2).max(axis=1)
            steps = _DIFFERENCE_RAD / np.maximum(turn_rates, 1e-30)
            self._steps[numbers] = steps.clip(*np.outer(_STEP_RANGE, self._assumed[numbers]))
        return found

    def scatter_derivatives(self, values: Floats, errors: Floats | None) -> tuple[Complexes, Ints]:
        """The same for the errors of single waveguides, and the source of noise that each is.

        The chip takes on these `errors` first, which are in the order of the last call's result.
        """
        if self._scattered is None:
            light = (abs(self.amplitudes(values[None])[0]) ** 2).sum(axis=0)
            light += (abs(self._states) ** 2).sum(axis=0)
            bright = np.argsort(-light)[:_MOST_SCATTERED]
            self._scattered = np.repeat(range(3), len(bright)), np.tile(bright, 3)
        kinds, guides = self._scattered
        # Each of a coupler's two waveguides gives half of the variance of its ln C.
        shares = np.where(kinds, 1 / np.sqrt(2), 1)
        if errors is not None:
            self._scatter[kinds, guides] = shares * errors
        steps = np.where(kinds, _SCATTER_SHIFT, _SCATTER_RAD / self.layout.length_mm)
        probes = np.zeros((len(kinds), *self._scatter.shape))
        probes[np.arange(len(kinds)), kinds, guides] = shares * steps
        changes = self._differences(values, np.zeros((len(kinds), len(values))), probes)
        return changes / steps[:, None, None], np.where(kinds, COUPLING_SCATTER, DETUNING_SCATTER)


def light_of(pattern: Pattern) -> tuple[str, float | None]:
    """What tells one launch from another."""
    return pattern.launch.name, pattern.launch.power_w


def _overlaps(places_um: Floats, process: Process) -> sparse.csr_array:
    """S between the modes of waveguides at these places in a facet.

    Tails that fall as exp(−r / decay) give S = C · k · gap · decay, which holds to about 20 %.
    """
    within_um = reach_um(process, _LEAST_OVERLAPPING_PER_MM)
    a, b = KDTree(places_um).query_pairs(within_um, output_type="ndarray").T
    separations_um = (places_um[b] - places_um[a]) @ (1, 1j)
    gaps_um = abs(separations_um)
    rates_per_um = process.coupling_per_mm(gaps_um, np.angle(separations_um, deg=True)) / 1000
    overlaps = rates_per_um * process.wavenumber_per_um * gaps_um * process.law_at(0).decay_um
    upper = sparse.csr_array((overlaps, (a, b)), shape=(len(places_um),) * 2)
    return sparse.csr_array(upper + upper.T)


def _mixed(amplitudes: Complexes, overlaps: sparse.csr_array, factors: Floats) -> Complexes:
    """(1 + factor · S) ψ, for amplitudes [trial, light, site] and one factor for each trial."""
    of_neighbours = amplitudes.reshape(-1, amplitudes.shape[-1]) @ overlaps
    return np.asarray(amplitudes + factors[:, None, None] * of_neighbours.reshape(amplitudes.shape))


def _without_overlaps(trials: Floats) -> Floats:
    of_process = trials.copy()
    of_process[:, _OVERLAPS] = 0
    return of_process


def _in_phase_with(reference: Complexes, amplitudes: Complexes) -> Complexes:
    overlap = np.sum(amplitudes.conj() * reference, axis=-1, keepdims=True)
    return np.asarray(amplitudes * np.exp(1j * np.angle(overlap)))


def _polished(layout: Layout, longer_um: float) -> Layout:
    """The chip with its output facet moved. Paths that grow go on as their last segments do."""
    start_um, end_um = layout.period_bounds_um[[0, -1]]
    if longer_um < 0:
        moved = cut_along_z(layout, start_um, end_um + longer_um)
    else:
        points, lasts = layout.points.copy(), layout.offsets[1:] - 1
        lasts = lasts[points[0, lasts] >= end_um]
        segments = points[:3, lasts] - points[:3, lasts - 1]
        points[:3, lasts] += segments * longer_um / segments[0]
        moved = replace(layout, points=points)
    bounds_um = np.append(layout.period_bounds_um[:-1], end_um + longer_um)
    return replace(moved, period_bounds_um=bounds_um)
