"""How written chips will scatter: seeded Monte Carlo on the layout model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.defaults import DEFAULT_SAMPLES, DEFAULT_THRESHOLD
from ..base.display import Displayed, optional_library
from ..errors import InputError, number_between, whole_number
from ..glass.process import Process
from ..layout.layout import Layout
from ..simulation.directions import by_direction
from ..simulation.ensemble import COPIES_AT_ONCE
from ..simulation.launch import launch_amplitudes, launch_into_layout
from ..simulation.prediction import Prediction, refuse_other_periods
from ..simulation.readings import EdgeRing
from ..simulation.sites import lattice_of
from .coverage import seen_at_facet
from .faulty_chips import ALL_ERRORS, Disorder, FaultyChips
from .process_errors import BUDGETED, UNEVEN
from .runner import Runner

MAX_SAMPLES = 1_000_000
METRICS = ("similarity", "edge_share", "displacement_cells")
_NO_ERROR = "none"
# Finding a chip's edge takes longer than a group of chips, so a worker keeps the last.
_ring_of = lru_cache(maxsize=1)(EdgeRing)
# How many chips run together, and how many a worker takes at a time. A small study still needs
# enough batches to share out and to show progress.
_FEW_SAMPLES, _SMALL_STUDY, _LARGE_STUDY = 100, (10, 10), (COPIES_AT_ONCE, 4 * COPIES_AT_ONCE)
_SCATTERS = {"position_um": "position", "detuning_per_mm": "detuning", "coupling_drift": "coupling"}


def error_words(name: str) -> str:
    """What the docs call one error of `Disorder`."""
    if name == "coupling_drift":
        return "day-to-day change of the coupling"
    return f"scatter of {_SCATTERS[name]}" if name in _SCATTERS else UNEVEN[name].words


def scope_of_yield(disorder: Disorder, left_out: str = "") -> str:
    """The errors that a yield counts, and the unevenness that it leaves out."""
    counted = [word for name, word in _SCATTERS.items() if getattr(disorder, name)]
    uneven = [UNEVEN[name].words for name in BUDGETED if getattr(disorder, name)]
    scope = "with no error"
    if words := counted + uneven:
        listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
        scope = f"with random errors of {listed}"
    if not uneven:
        scope += ", in an even glass"
    return f"{scope}. Not counted: {left_out}" if left_out else scope


@dataclass(frozen=True, eq=False, repr=False)
class ToleranceStudy(Displayed):
    """How faulty chips scatter.

    Attributes
    ----------
    launches : tuple of str
    disorder : Disorder
    seed : int
    threshold : float
        The similarity that counts as a good chip.
    similarity, edge_share, displacement_cells : ndarray [sample, launch]
    similarity_lost : dict
        The mean similarity that each error costs alone.
    copies : dict
        For each other copy of a bracket, its lowest similarity in each sample.
    left_out : str
        From `tolerance_design`: an unmeasured unevenness that the study does not count, and that
        could spoil the chip by its error budget.
    """

    launches: tuple[str, ...]
    disorder: Disorder
    seed: int
    threshold: float
    similarity: Floats
    edge_share: Floats
    displacement_cells: Floats
    similarity_lost: dict[str, float]
    copies: dict[str, Floats] = field(default_factory=dict)
    left_out: str = ""
    _plotted_by = "plot_tolerance"

    def __repr__(self) -> str:
        most = (
            f". The {error_words(self.dominant_error)} matters most" if self.dominant_error else ""
        )
        return (
            f"ToleranceStudy: {self.yield_fraction:.1%} of {len(self.similarity):,} chips reach a "
            f"similarity of {self.threshold:g} in the layout model, {self.scope}{most}"
        )

    @property
    def scope(self) -> str:
        """Which errors the yield counts, and what it leaves out."""
        return scope_of_yield(self.disorder, self.left_out)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each sample and launch."""
        pandas, axes = optional_library("pandas"), [range(len(self.similarity)), self.launches]
        index = pandas.MultiIndex.from_product(axes, names=["sample", "launch"])
        return pandas.DataFrame({name: getattr(self, name).ravel() for name in METRICS}, index)

    @property
    def yield_fraction(self) -> float:
        """The share of chips whose similarity reaches the threshold for every launch."""
        return float(np.mean(self.similarity.min(axis=1) >= self.threshold))

    @property
    def bracket_yield(self) -> float:
        """The share of samples in which this chip or any of its `copies` reaches the threshold."""
        best = np.max([self.similarity.min(axis=1), *self.copies.values()], axis=0)
        return float(np.mean(best >= self.threshold))

    @property
    def dominant_error(self) -> str | None:
        """The error that costs most similarity by itself."""
        return max(self.similarity_lost, key=self.similarity_lost.__getitem__, default=None)

    def as_table(self) -> dict[str, Any]:
        """The content of `tolerance.json`."""

        def summary(values: Floats) -> dict[str, float]:
            quantiles = np.percentile(values, [5, 50, 95]).tolist()
            return {
                "mean": float(values.mean()),
                **dict(zip(("p5", "median", "p95"), quantiles, strict=True)),
            }

        of_copies = {
            name: float(np.mean(each >= self.threshold)) for name, each in self.copies.items()
        }
        return {
            "samples": len(self.similarity),
            "seed": self.seed,
            "disorder": self.disorder.as_table(),
            "threshold": self.threshold,
            "yield": self.yield_fraction,
            "yield_scope": self.scope,
            **(
                {"bracket_yield": self.bracket_yield, "copy_yields": of_copies} if of_copies else {}
            ),
            "dominant_error": self.dominant_error,
            "similarity_lost": self.similarity_lost,
            **{
                m: dict(zip(self.launches, map(summary, getattr(self, m).T), strict=True))
                for m in METRICS
            },
        }


@dataclass(frozen=True, eq=False)
class _Samples:
    """Called with "copy error number", it gives that chip. Chips run in groups of `together`."""

    copies: tuple[FaultyChips, ...]
    together: int

    def __call__(self, key: str) -> dict[str, Any]:
        copy, error, number = key.split()
        group, place = divmod(int(number), self.together)
        return _group(self.copies[int(copy)], error, group * self.together, self.together)[place]


@lru_cache(maxsize=2)
def _group(chips: FaultyChips, error: str, first: int, count: int) -> list[dict[str, Any]]:
    """Simulate `count` chips together, which is as quick as one, and keep their results."""
    outputs = chips.outputs(error, range(first, first + count))
    results = [{"similarity": chip} for chip in chips.similarities(outputs).tolist()]
    if error == ALL_ERRORS and not chips.copy and lattice_of(chips.layout) is None:
        # Paths of the user's own have no edge.
        for result in results:
            result |= {name: [np.nan] * len(chips.launches) for name in METRICS[1:]}
    elif error == ALL_ERRORS and not chips.copy:
        ring = _ring_of(chips.layout)
        for result, chip in zip(results, outputs, strict=True):
            transports = list(map(ring.transport, chip, chips.launches))
            result |= {name: [getattr(each, name) for each in transports] for name in METRICS[1:]}
    return results


def tolerance(
    layout: Layout,
    process: Process,
    target: Prediction,
    disorder: Disorder | None = None,
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    threshold: float = DEFAULT_THRESHOLD,
    runner: Runner | None = None,
    copies: Mapping[str, Layout] | None = None,
    rank_errors: bool = True,
) -> ToleranceStudy:
    """Simulate chips with seeded errors of writing, in the layout model.

    Parameters
    ----------
    layout : Layout
    process : Process
    target : Prediction
        What a chip should do, usually the ideal model. Its launches are used, with their powers.
    disorder : Disorder, optional
        What it leaves open comes from the scatter that the process has measured.
    samples : int, default 200
    seed : int, default 0
    threshold : float, default 0.9
        The similarity that counts as a good chip.
    runner : Runner, optional
    copies : mapping of str to Layout, optional
        The other copies of a bracket. They share the day-to-day change of the coupling.
    rank_errors : bool, default True
        Run a tenth as many more (20 at least) with each error alone, for `similarity_lost`.

    Returns
    -------
    ToleranceStudy

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [2, 2]})
    >>> layout, target = wd.make_chip(design).layout, design.simulate_ideal()
    >>> study = wd.tolerance(layout, design.process, target, samples=30, runner=wd.Runner(1))
    >>> study.similarity.shape
    (30, 2)
    """
    samples = whole_number("samples", samples, 1, MAX_SAMPLES)
    seed = whole_number("seed", seed, 0, 2**63)
    threshold, disorder = (
        number_between("threshold", threshold, 0, 1),
        (disorder or Disorder()).in_glass(process),
    )
    layouts = [layout, *(copies or {}).values()]
    for each in layouts:
        if target.sites != each.sites:
            raise InputError(
                "the target's sites are not the layout's. Predict on the same lattice."
            )
        refuse_other_periods(target, each)
        for _, light, paths in by_direction(target.inputs, each):
            launch_into_layout(light, paths, times=1)
    output = seen_at_facet(target, layout).intensity[:, -1]
    chips = tuple(
        FaultyChips(each, process, target.inputs, output, disorder, seed, copy)
        for copy, each in enumerate(layouts)
    )
    together, batch = _SMALL_STUDY if samples <= _FEW_SAMPLES else _LARGE_STUDY
    alone = min(samples, max(20, samples // 10))
    counts = {(copy, ALL_ERRORS): samples for copy in range(len(layouts))}
    ranked = [name for name, size in disorder if size and rank_errors]
    counts |= {(0, name): alone for name in ranked} | ({(0, _NO_ERROR): 1} if ranked else {})
    keys = {
        case: [f"{case[0]} {case[1]} {n}" for n in range(count)] for case, count in counts.items()
    }
    identity = (
        *(each.points.tobytes() for each in layouts),
        layout.sites,
        process,
        target.launches,
        launch_amplitudes(target.inputs, layout, times=1)[1].tobytes(),
        [(each.power_w, each.direction) for each in target.inputs],
        [(each.depth_um, each.writing_shares.tobytes()) for each in layouts],
        output.round(9).tobytes(),
        disorder,
        seed,
    )
    listed = [key for own in keys.values() for key in own]
    found = (runner or Runner()).run(_Samples(chips, together), listed, identity, batch)
    results = dict(zip(listed, found, strict=True))

    def collected(error: str, metric: str = "similarity", copy: int = 0) -> Floats:
        return np.array([results[key][metric] for key in keys[copy, error]])

    return ToleranceStudy(
        launches=target.launches,
        disorder=disorder,
        seed=seed,
        threshold=threshold,
        similarity=collected(ALL_ERRORS),
        edge_share=collected(ALL_ERRORS, "edge_share"),
        displacement_cells=collected(ALL_ERRORS, "displacement_cells"),
        similarity_lost={
            name: float(collected(_NO_ERROR).mean() - collected(name).mean()) for name in ranked
        },
        copies={
            name: collected(ALL_ERRORS, copy=copy).min(axis=1)
            for copy, name in enumerate(copies or (), start=1)
        },
    )
