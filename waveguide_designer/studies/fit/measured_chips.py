"""The measurements of a fit, and what the layout model expects of them with given errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError, whole_number
from ...glass.process import Process
from ...layout.layout import Layout
from ...layout.sample import cut_along_z
from ...model.launch import Launch
from ...simulation.coupled_modes import simulate_layout
from ...simulation.ensemble import ROUGHLY_NEGLIGIBLE_PER_MM, Ensemble, Faults
from ...simulation.launch import launch_into_layout
from ..faulty_chips import Disorder
from ..process_errors import depth_range_um, faults_of, spreads_of, with_errors

# Square roots even out shot noise. The offset keeps dark sites from counting too much.
DARK_SHARE = 0.005
# A law needs two depths, even for a flat chip.
_LEAST_SPAN_UM = 1.0
_MOST_SCATTERED, _SCATTER_STEP = 64, 0.2


@dataclass(frozen=True, eq=False)
class Observation:
    """The powers that one chip gave for one launch.

    Attributes
    ----------
    layout : Layout
        The paths that were written, at their depth.
    launch : str or Launch
        The site that was lit, or any other light.
    intensity : ndarray
        Powers in any unit, in the order of the layout's sites. NaN is out of view.
    period : int or None
        The chip ended after this many of the layout's periods. None is its output facet.
    """

    layout: Layout
    launch: str | Launch
    intensity: Floats
    period: int | None = None


def evened(shares: Floats) -> Floats:
    return np.asarray(np.sqrt(shares + DARK_SHARE))


def roughly(glass: Process) -> Process:
    """Good enough for slopes and scans. In an uneven glass, the loss takes most of a run's time."""
    return glass.replace(radiation=None)


class MeasuredChips:
    """All sites of all observations form one row of shares. `tick` is called for each run."""

    def __init__(
        self, observations: Sequence[Observation], process: Process, tick: Callable[[], None]
    ) -> None:
        self.process, self.observations, self._tick = process, observations, tick
        self.names = [
            o.launch if isinstance(o.launch, str) else o.launch.name for o in observations
        ]
        for seen, name in zip(observations, self.names, strict=True):
            values = np.asarray(seen.intensity, dtype=float)
            if values.shape != (len(seen.layout),) or not 0 < np.nansum(values) < np.inf:
                raise InputError(
                    f"the intensity for the launch {name} does not fit its layout. Give one "
                    f"power for each of its {len(seen.layout)} waveguides, with some light."
                )
        self._periods = [
            whole_number(
                "period", o.layout.periods if o.period is None else o.period, 1, o.layout.periods
            )
            for o in observations
        ]
        self.owner = np.repeat(np.arange(len(observations)), [len(o.layout) for o in observations])
        self.shares = self._row([np.nan_to_num(o.intensity).clip(min=0) for o in observations])
        self.layouts = list(dict.fromkeys(seen.layout for seen in observations))
        spans_um = np.array([depth_range_um(layout) for layout in self.layouts])
        top_um = max(float(spans_um.min()), 0)
        self.depths_um = round(top_um, 1), round(max(spans_um.max(), top_um + _LEAST_SPAN_UM), 1)
        # The same launch at another length is not new light, but on another chip it is.
        self.launch_numbers = np.unique(
            [
                f"{self.layouts.index(o.layout)} {n}"
                for o, n in zip(observations, self.names, strict=True)
            ],
            return_inverse=True,
        )[1]

    def _row(self, patterns: Sequence[Floats]) -> Floats:
        seen = (
            p * np.isfinite(o.intensity) for p, o in zip(patterns, self.observations, strict=True)
        )
        return np.asarray(
            np.concatenate([p / np.maximum(p.sum(-1, keepdims=True), 1e-30) for p in seen], -1)
        )

    def corrected(self, errors: Mapping[str, float]) -> Process:
        return with_errors(self.process, errors, depth_range_um=self.depths_um)

    def expected(
        self, errors: Mapping[str, float], launch: int | None = None, *, rough: bool = False
    ) -> Floats:
        """The row of shares. With the number of a `launch`, the others stay dark."""
        glass, patterns = (
            self.corrected(errors),
            [np.zeros(len(o.layout)) for o in self.observations],
        )
        for layout in self.layouts:
            own = [
                n
                for n, seen in enumerate(self.observations)
                if seen.layout is layout and launch in (None, self.launch_numbers[n])
            ]
            if launches := {self.names[n]: self.observations[n].launch for n in own}:
                run = simulate_layout(
                    layout, roughly(glass) if rough else glass, list(launches.values())
                )
                for n in own:
                    patterns[n] = run.intensity[
                        list(launches).index(self.names[n]), self._periods[n]
                    ]
        self._tick()
        return self._row(patterns)

    def similarities(self, expected: Floats) -> Floats:
        """For each observation."""
        return np.minimum(np.bincount(self.owner, np.sqrt(self.shares * expected)) ** 2, 1.0)

    def _outputs(
        self, layout: Layout, glass: Process, faults: Faults, spreads: Faults
    ) -> dict[int, Floats]:
        """For each observation of one layout, the intensities [copy, site] of faulty copies."""
        outputs: dict[int, Floats] = {}
        on_it = [n for n, seen in enumerate(self.observations) if seen.layout is layout]
        for period in {self._periods[n] for n in on_it}:
            own = [n for n in on_it if self._periods[n] == period]
            ends_um = layout.period_bounds_um[[0, period]]
            cut = layout if period == layout.periods else cut_along_z(layout, *ends_um)
            launches, states = launch_into_layout(
                [self.observations[n].launch for n in own], cut, times=1
            )
            found = Ensemble(
                cut, roughly(glass), states, spreads, launches, ROUGHLY_NEGLIGIBLE_PER_MM
            ).outputs(faults, self._tick)
            outputs |= dict(zip(own, found.swapaxes(0, 1), strict=True))
        return outputs

    def scanned(self, sizes: Mapping[str, Floats]) -> Floats:
        """The sum of squared misses for each copy of `faults_of`."""
        spreads = spreads_of(self.process, {name: abs(v).max() / 4 for name, v in sizes.items()})
        outputs: dict[int, Floats] = {}
        for layout in self.layouts:
            outputs |= self._outputs(
                layout, self.process, faults_of(layout, self.process, sizes), spreads
            )
        expected = self._row([outputs[n] for n in range(len(outputs))])
        return np.asarray(np.sum((evened(expected) - evened(self.shares)) ** 2, axis=1))

    def scatter_effects(self, errors: Mapping[str, float]) -> Floats:
        """[row, fault]: what the usual scatter of a bright waveguide does to evened shares."""
        glass, usual, blocks = self.corrected(errors), Disorder(), []
        steps = _SCATTER_STEP * np.array([usual.position_um] * 2 + [usual.detuning_per_mm])
        for layout in self.layouts:
            samples = 1 + 24 // layout.periods
            own = {
                n: o.launch
                for n, o in zip(self.names, self.observations, strict=True)
                if o.layout is layout
            }
            run = simulate_layout(
                layout, roughly(glass), list(own.values()), samples_per_period=samples
            )
            bright = np.argsort(-run.intensity.sum(axis=(0, 1)))[:_MOST_SCATTERED]
            # One fault in each copy, and none in the first.
            each = np.zeros((3, 1 + 3 * len(bright), len(layout)))
            kind, guide = np.divmod(np.arange(3 * len(bright)), len(bright))
            each[kind, 1 + np.arange(len(kind)), bright[guide]] = steps[kind]
            faults = Faults(each[0], each[1], each[2], np.zeros(each.shape[1]))
            outputs = self._outputs(layout, glass, faults, Faults())
            shape = each.shape[1:2]
            patterns = [
                outputs.get(n, np.zeros((*shape, len(o.layout))))
                for n, o in enumerate(self.observations)
            ]
            changed = evened(self._row(patterns))
            blocks.append((changed[1:] - changed[0]).T / _SCATTER_STEP)
        return np.hstack(blocks)
