"""The layout model for many nearby processes at once, as a fit needs it for its derivatives.

The chip is cut into slices along z, and H is taken at the middle of each (the midpoint rule). Every
term of H is then expanded to first order in the fit's parameters θ:

    C(θ) = C₀ · exp(Σ θᵢ ∂ᵢ ln C),   H_aa(θ) = H_aa,0 + Σ θᵢ ∂ᵢ H_aa + Σ_b q_ab(θ) C_ab(θ)²

The terms are nearly linear in θ, although the light at the output is not. So one table serves for
finite differences, for line searches, and for scans over a factor of two in the coupling. The
result is good to about 1 % of an amplitude. A fit removes that error with a run of
`simulate_layout`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complexes, Floats
from ..glass import terms
from ..glass.hamiltonian import pair_terms
from ..glass.laws import Corrections, CouplingLaw
from ..glass.process import Process
from ..glass.rates import gains_of
from ..layout.geometry import neighbouring_pairs
from ..layout.layout import Layout
from .coupled_modes import reach_um
from .swing import points_of_light
from .terms import path_terms

COPIES_AT_ONCE = 16
# Corners closer than this share a slice, and no waveguide moves further sideways within one.
_SHORTEST_SLICE_UM, _LARGEST_MOVE_UM = 60.0, 1.5
# A pair is left out where its coupling would turn less than this over the whole chip.
_NEGLIGIBLE_TURN_RAD = 0.02
# The overlap of modes costs most of the time, and counts only where a waveguide has two close
# neighbours at once. It is left out if the product of their couplings, summed along z, is below
# this.
_NEGLIGIBLE_SECOND_NEIGHBOUR_PER_MM = 0.1
# A change of the chip's length is spread over the slices within this distance of the facet.
_POLISHED_UM = 2000.0
# A far pair's motion can take its rate through zero, where ln C has no useful derivative.
_LARGEST_LOG_CHANGE = 0.1
# The launched light has the norm 1, and no amplitude can grow beyond that.
_LARGEST_AMPLITUDE = 1.1
# A change of a term below this, between two processes, is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Variant:
    """A process, and how much longer than drawn polishing has left the chip."""

    process: Process
    longer_mm: float = 0.0

    @cached_property
    def of_lone_waveguides(self) -> Process:
        """Without the laws of pairs and of loss, so that most variants of a fit give the same."""
        gains = self.process.corrections or Corrections()
        return self.process.replace(
            coupling=[CouplingLaw(rate_per_mm=1, gap_um=self.process.min_gap_um, decay_um=1)],
            corrections=Corrections(
                bend_phase_mm=gains.bend_phase_mm,
                vertical_bend_phase_mm=gains.vertical_bend_phase_mm,
            ),
            **dict.fromkeys(("imbalance", "order_shift", "radiation")),
        )


class _Terms(NamedTuple):
    """H_aa as [slice, guide], and by pair its rate and the terms of `kernels.sliced`."""

    own: Floats
    rate: Floats
    of_pairs: Floats


class SlicedChip:
    """One layout, whose light is wanted at each of the rising `record_um`.

    `kerr_per_mm` holds one value for each launch. The polished facet is the output, or for a
    layout that `is_reversed` the input.
    """

    def __init__(
        self,
        layout: Layout,
        process: Process,
        kerr_per_mm: Floats,
        record_um: Floats,
        *,
        is_reversed: bool = False,
    ) -> None:
        self.layout, self._kerr_per_mm = layout, kerr_per_mm
        edges_um = _slice_edges_um(layout, record_um)
        self._stops = np.searchsorted(edges_um, record_um)
        self._reaching = layout.present_at(record_um).T
        self.lengths_mm, middles_um = np.diff(edges_um) / 1000, (edges_um[1:] + edges_um[:-1]) / 2
        to_facet_um = edges_um[1:] - edges_um[0] if is_reversed else edges_um[-1] - edges_um[:-1]
        self._polished = to_facet_um <= to_facet_um.min() + _POLISHED_UM

        points = points_of_light(layout, process, [np.arange(len(layout))])
        spans = [slice(*each) for each in pairwise(layout.offsets.tolist())]
        places = points[1] + 1j * points[2]
        at_edges = np.transpose([np.interp(edges_um, points[0, s], places[s]) for s in spans])
        at_middles = np.transpose([np.interp(middles_um, points[0, s], places[s]) for s in spans])
        slopes = np.diff(at_edges, axis=0) / np.diff(edges_um)[:, None]
        # Each edge as a fractional number of a point, for averages over the slices.
        numbers = np.arange(points.shape[1])
        self._edge_points = np.transpose(
            [np.interp(edges_um, points[0, s], numbers[s]) for s in spans]
        )
        self._segments_mm = np.diff(points[0], prepend=0) / 1000
        self._segments_mm[layout.offsets[:-1]] = 0
        self._rises = np.diff(places, prepend=0) / np.maximum(1000 * self._segments_mm, 1e-9)
        self._rises[layout.offsets[:-1]] = 0

        within_um = reach_um(process, _NEGLIGIBLE_TURN_RAD / layout.length_mm)
        pairs, present = neighbouring_pairs(layout, within_um), layout.present_at(middles_um).T
        a, b = pairs.T
        near = (
            (abs(at_middles[:, b] - at_middles[:, a]) < within_um) & present[:, a] & present[:, b]
        )
        self.slice_of, pair = np.nonzero(near)
        self._ends = np.ascontiguousarray(pairs[pair], dtype=np.uintp)
        self._a, self._b = (self.slice_of * len(layout) + end[pair] for end in (a, b))
        self.separations_um = at_middles.flat[self._b] - at_middles.flat[self._a]
        self._slopes = slopes.flat[self._a], slopes.flat[self._b]
        self._b_is_later = (layout.writing_shares[b] > layout.writing_shares[a])[pair]
        self.is_parallel = bool(abs(self._slopes[0] - self._slopes[1]).max(initial=0) < 1e-4)
        self._of_waveguides = lru_cache(maxsize=4)(self._terms_of_waveguides)

        along_paths = path_terms(layout, process.replace(order_shift=None))
        self._damping = self._by_slice(along_paths.own_per_mm.imag)

    def _by_slice(self, by_point: Floats) -> Floats:
        """The mean over each slice [slice, guide], of values for the segment before each point."""
        integral = np.cumsum(by_point * self._segments_mm)
        at_edges = np.interp(self._edge_points.T, np.arange(len(integral)), integral).T
        return np.asarray(np.diff(at_edges, axis=0) / self.lengths_mm[:, None])

    def _terms_of_waveguides(self, process: Process) -> tuple[Floats, Floats, Floats]:
        """H_aa without the neighbours, and by pair the mean detuning and the depth's ln C."""
        _, own_per_mm, detunings, log_factors = path_terms(self.layout, process)
        rises = self._rises.real**2 + (self._rises.imag * (process.depth_scale or 1)) ** 2
        own = own_per_mm.real + terms.slope_shift(process.wavenumber_per_um, rises)

        def of_pairs(by_point: Floats) -> Floats:
            by_slice = self._by_slice(by_point).ravel()
            return np.asarray((by_slice[self._a] + by_slice[self._b]) / 2)

        by_depth = np.zeros(len(self._a))
        if log_factors.size:
            upright = (self.separations_um.imag / abs(self.separations_um)) ** 2
            by_depth = of_pairs(log_factors[0]) + upright * of_pairs(log_factors[1])
        return self._by_slice(own), of_pairs(detunings), by_depth

    def _terms(self, variant: Variant) -> _Terms:
        process, gains = variant.process, gains_of(variant.process)
        own, detuning, by_depth = self._of_waveguides(variant.of_lone_waveguides)
        separation_um, *slopes = (
            each.real + 1j * (process.depth_scale or 1) * each.imag
            for each in (self.separations_um, *self._slopes)
        )
        gap_um = abs(separation_um)
        if process.order_shift:
            shifts = process.order_shift.shifts_at(gap_um, np.angle(separation_um, deg=True))
            of_b, of_a = np.where(self._b_is_later, shifts, shifts[::-1])
            by_order = np.bincount(self._a, of_a, own.size) + np.bincount(self._b, of_b, own.size)
            own = own + by_order.reshape(own.shape)
            detuning = detuning + (by_order[self._a] + by_order[self._b]) / 2
        rate, phase, shift, imbalance = pair_terms(
            process, separation_um, slopes[0], slopes[1], detuning, by_depth
        )
        overlap = terms.overlap_per_rate_mm(gains, gap_um) * (gains.overlap_mm_per_um != 0)
        # A longer slice turns the light as a stronger Hamiltonian does.
        stronger = 1 + self._polished * variant.longer_mm / (self._polished @ self.lengths_mm)
        own, stronger = own * stronger[:, None], stronger[self.slice_of]
        per_rate_squared = shift / np.maximum(rate**2, 1e-30) / stronger
        of_pairs = [0 * rate, phase, per_rate_squared, imbalance / 2 * stronger, overlap / stronger]
        return _Terms(own - own.mean(axis=1, keepdims=True), rate * stronger, np.array(of_pairs))

    def expand(self, origin: Variant, stepped: Mapping[int, tuple[Variant, float]]) -> None:
        """Tabulate H at `origin`, and its derivatives from each parameter's variant and step."""
        from .kernels import sliced as kernel

        # The old table goes first, since it is the largest thing in a fit's memory.
        vars(self).pop("_slices", None)
        there = self._terms(origin)
        # For each term, its columns by the number of their parameter. −1 is the value itself.
        own_columns = {-1: there.own.astype(np.float32)}
        pair_columns = [{-1: each.astype(np.float32)} for each in there.of_pairs]
        pair_columns[kernel.LOG_GAIN], pair_columns[kernel.TURN] = {}, {}
        for number, (variant, step) in stepped.items():
            moved = self._terms(variant)
            changes = moved.of_pairs - there.of_pairs
            gain = np.divide(
                moved.rate, there.rate, out=np.ones(len(there.rate)), where=there.rate != 0
            )
            changes[kernel.LOG_GAIN] = np.log(
                gain.clip(1 - _LARGEST_LOG_CHANGE, 1 + _LARGEST_LOG_CHANGE)
            )
            for columns, change in zip(
                [own_columns, *pair_columns], [moved.own - there.own, *changes], strict=True
            ):
                if abs(change).max(initial=0) > _ROUNDING:
                    columns[number] = (change / step).astype(np.float32)

        self.rates_per_mm = abs(there.rate)
        self._own_numbers = np.array(list(own_columns))
        self._pair_numbers = np.array([number for each in pair_columns for number in each])
        self.parameters = np.union1d(self._own_numbers, self._pair_numbers)[1:]
        phase, along = there.of_pairs[kernel.TURN], self.separations_um / abs(self.separations_um)
        values = there.rate, np.cos(phase), np.sin(phase), along.real, along.imag
        self._slices = kernel.Slices(
            lengths_mm=self.lengths_mm,
            pair_offsets=np.searchsorted(self.slice_of, np.arange(len(self.lengths_mm) + 1)),
            ends=self._ends,
            pair_values=np.stack(values, axis=1).astype(np.float32),
            pair_columns=np.stack([c for each in pair_columns for c in each.values()], axis=1),
            term_offsets=np.cumsum([0, *map(len, pair_columns)]),
            own_columns=np.stack(list(own_columns.values()), axis=2),
            damping=np.ascontiguousarray(self._damping, dtype=np.float32),
            overlapping=self._has_second_neighbours(),
        )

    def _has_second_neighbours(self) -> bool:
        ends, rates = np.append(self._a, self._b), np.tile(self.rates_per_mm, 2)
        size = len(self.lengths_mm) * len(self.layout)
        products = (np.bincount(ends, rates, size) ** 2 - np.bincount(ends, rates**2, size)) / 2
        along_z = self.lengths_mm @ products.reshape(len(self.lengths_mm), -1)
        return self.is_parallel or bool(along_z.max() > _NEGLIGIBLE_SECOND_NEIGHBOUR_PER_MM)

    def amplitudes(self, launched: Complexes, changes: Floats, scatter: Floats) -> Complexes:
        """[copy, record, launch, site], for `changes` [copy, parameter] away from the origin.

        `launched` is [copy, launch, site]. `scatter` is [copy, 3, site]: each waveguide's extra
        detuning in 1/mm, and its shift in x and y in decay lengths. Copies that run at once take
        the same steps.
        """
        return np.concatenate(
            [
                self._in_lanes(launched[group], changes[group], scatter[group])
                for first in range(0, len(changes), COPIES_AT_ONCE)
                for group in [slice(first, first + COPIES_AT_ONCE)]
            ]
        )

    def _in_lanes(self, launched: Complexes, changes: Floats, scatter: Floats) -> Complexes:
        from .kernels.ensemble import Scratch
        from .kernels.lanes import aligned_zeros
        from .kernels.sliced import integrate

        copies, sites = len(changes), len(self.layout)
        with_one = np.column_stack([changes, np.ones(copies)])
        weights = []
        for numbers in (self._own_numbers, self._pair_numbers):
            weights.append(aligned_zeros(len(numbers), COPIES_AT_ONCE))
            weights[-1][:, :copies] = with_one[:, numbers].T
        scattered = aligned_zeros(3, sites, COPIES_AT_ONCE)
        scattered[..., :copies] = np.moveaxis(scatter, 0, -1)
        states = aligned_zeros(launched.shape[1], sites, 2, COPIES_AT_ONCE)
        states[..., :copies] = np.moveaxis(np.stack([launched.real, launched.imag], axis=3), 0, -1)
        scratch = Scratch.of_size(sites, int(np.diff(self._slices.pair_offsets).max()))
        recorded = []
        for first, stop in pairwise([0, *self._stops.tolist()]):
            own, of_pairs = weights
            integrate(
                self._slices,
                first,
                stop,
                own,
                of_pairs,
                scattered,
                self._kerr_per_mm,
                states,
                scratch,
            )
            recorded.append(states[:, :, 0, :copies] + 1j * states[:, :, 1, :copies].astype(float))
        found = np.moveaxis(np.array(recorded), -1, 0) * self._reaching[:, None]
        # Far from any real glass the steps can be unstable, and light seems to grow without bound.
        return np.where(abs(found) < _LARGEST_AMPLITUDE, found, 0)


def _slice_edges_um(layout: Layout, record_um: Sequence[float] | Floats) -> Floats:
    """The corners of the paths, thinned out where they crowd, with more on steep paths."""
    z_um = layout.points[0]
    corners_um = np.unique(z_um)
    moves_um = abs(np.diff(layout.points[1] + 1j * layout.points[2]))
    moves_um[layout.offsets[1:-1] - 1] = 0
    filled = [
        np.linspace(start, end, int(count) + 2)[1:-1]
        for start, end, count in np.unique(
            np.column_stack([z_um[:-1], z_um[1:], moves_um // _LARGEST_MOVE_UM])[
                moves_um > _LARGEST_MOVE_UM
            ],
            axis=0,
        )
    ]
    inner_um = np.concatenate([corners_um, *filled])
    thinned_um = inner_um[np.unique(inner_um // _SHORTEST_SLICE_UM, return_index=True)[1]]
    kept_um = [*record_um, *z_um[layout.offsets[:-1]], *z_um[layout.offsets[1:] - 1]]
    edges_um = np.union1d(thinned_um, kept_um)
    return np.asarray(edges_um[edges_um <= record_um[-1]])
