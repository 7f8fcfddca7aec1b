"""How uneven a glass may be before a chip fails, and what its process leaves unmeasured."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.writer import Writer
from ..simulation.directions import by_direction
from ..simulation.ensemble import ROUGHLY_NEGLIGIBLE_PER_MM, Ensemble
from ..simulation.launch import launch_into_layout
from ..simulation.prediction import Prediction, similarity_by_launch
from .coverage import around
from .process_errors import BUDGETED, UNEVEN, depth_range_um, faults_of, spreads_of

LEVELS = (0.99, 0.9)
MOST_LAUNCHES = 2
# In units of each error's assumed size: the first look, and the most that is tried.
_FIRST_SIZES, LARGEST = (0.2, 1.0), 4.0
_LIT = 1e-4
# A chip is sensitive to an error whose assumed size costs it this much similarity.
_SENSITIVE = 0.01
# Laws carry over this far beyond what was measured: in µm, and as shares.
_DEPTH_SLACK_UM, _SPEED_SLACK, _FACTOR_SLACK = 25.0, 0.03, 0.002


@dataclass(frozen=True)
class Allowance:
    """How much of one error a chip bears, in the worse of its two senses.

    Attributes
    ----------
    to_99, to_90 : float or None
        The size at which the similarity falls to 0.99 and to 0.9. It is 0 for a chip that starts
        below that, and None for one that bears four times the assumed size.
    assumed : float
        A size that a lab may well have.
    sizes, similarity : tuple of float
        The sizes that were tried, in rising order, and the similarity with each.
    """

    to_99: float | None
    to_90: float | None
    assumed: float
    sizes: tuple[float, ...]
    similarity: tuple[float, ...]

    @property
    def at_assumed(self) -> float:
        """The similarity with the assumed size."""
        return float(np.interp([-self.assumed, self.assumed], self.sizes, self.similarity).min())


def error_budget(
    layout: Layout, glass: Process, target: Prediction, drawn: Prediction
) -> dict[str, Allowance]:
    """For the first launches of `drawn`, the flawless chip. Two runs of an ensemble give it all."""
    chosen, launches, layout = by_direction(drawn.inputs[:MOST_LAUNCHES], layout)[0]
    wanted, light = target.intensity[chosen, -1], drawn.intensity[chosen]
    flawless = float(similarity_by_launch(wanted, light[:, -1]).min())
    states = launch_into_layout(launches, layout, times=1)[1]
    part, numbers = around(layout, (light.max(axis=(0, 1)) > _LIT) | states.any(axis=0))
    assumed = np.array([UNEVEN[name].assumed for name in BUDGETED])
    spreads = spreads_of(glass, dict(zip(BUDGETED, assumed / 2, strict=True)))
    ensemble = Ensemble(part, glass, states[:, numbers], spreads, (), ROUGHLY_NEGLIGIBLE_PER_MM)
    senses = np.array([[-1], [1]])

    def tried(units: Floats) -> Floats:
        """Similarities for sizes [error, sense, 2], with one error in each copy."""
        alone = np.eye(len(assumed))[..., None, None] * units * senses * assumed[:, None, None]
        sizes = dict(zip(BUDGETED, alone.reshape(len(assumed), -1), strict=True))
        outputs = np.zeros((units.size, *wanted.shape))
        outputs[..., numbers] = ensemble.outputs(faults_of(part, glass, sizes))
        return np.reshape([similarity_by_launch(wanted, o).min() for o in outputs], units.shape)

    units = np.tile(_FIRST_SIZES, (len(assumed), 2, 1))
    found = tried(units)
    closer = _crossings(units, found, flawless).clip(1e-3, LARGEST)
    units, found = np.dstack([units, closer]), np.dstack([found, tried(closer)])
    limits = _crossings(units, found, flawless).min(axis=1)
    budget = {}
    for name, unit, limit, own, values in zip(BUDGETED, assumed, limits, units, found, strict=True):
        sizes, order = np.unique(np.append(own * senses * unit, 0), return_index=True)
        to_99, to_90 = (float(each * unit) if each < LARGEST else None for each in limit)
        similarity = tuple(np.append(values, flawless)[order].tolist())
        budget[name] = Allowance(to_99, to_90, float(unit), tuple(sizes.tolist()), similarity)
    return budget


def _crossings(sizes: Floats, similarity: Floats, flawless: float) -> Floats:
    """Along the last axis: where each of LEVELS is first reached.

    An amplitude goes astray in proportion to the error, so the root of the loss is nearly straight.
    """
    wanted = np.sqrt(np.maximum(flawless - np.array(LEVELS), 0))
    crossings = np.zeros((*sizes.shape[:-1], len(LEVELS)))
    for place in np.ndindex(sizes.shape[:-1]):
        order = np.argsort(sizes[place])
        x = np.append(0, sizes[place][order])
        lost = np.maximum.accumulate(np.append(0, flawless - similarity[place][order]))
        y = np.sqrt(lost) + 1e-9 * x
        crossings[place] = np.where(wanted < y[-1], np.interp(wanted, y, x), wanted * x[-1] / y[-1])
    return crossings


def budget_line(budget: dict[str, Allowance]) -> str:
    """What the chip bears before it falls to 0.99, or to 0.9 if it starts under 0.99."""
    for level, key in zip(LEVELS, ("to_99", "to_90"), strict=True):
        limits = {UNEVEN[name]: getattr(each, key) for name, each in budget.items()}
        if 0 in limits.values():
            continue
        if not (words := [f"{e.words} {e.amount(v)}" for e, v in limits.items() if v]):
            return f"stays above {level} with any unevenness that was tried"
        return f"{level} at " + ", ".join(words)
    return f"none, as the chip starts below {LEVELS[-1]}"


def unmeasured(
    layout: Layout, process: Process, writer: Writer | None, budget: dict[str, Allowance]
) -> Iterator[str]:
    """Where the chip rests on something about the glass that nobody measured."""
    costs = {
        name: f"{UNEVEN[name].amount(each.assumed)} would take it to {each.at_assumed:.3f}"
        for name, each in budget.items()
        if np.interp(0, each.sizes, each.similarity) - each.at_assumed > _SENSITIVE
    }
    measured = process.measured
    factor = (writer or Writer()).focus_per_stage_travel(process.index)
    if writer and measured and measured.depth_factor:
        if abs(factor / measured.depth_factor - 1) > _FACTOR_SLACK:
            yield (
                f"the process was measured with the depth factor {measured.depth_factor:.4g}, but "
                f"this chip is written with {factor:.4g}, which changes its vertical gaps. Set "
                f"writer.depth_factor = {measured.depth_factor:.6g}."
            )
    elif (
        writer
        and "depth_stretch" in costs
        and not (writer.depth_factor or writer.numerical_aperture)
    ):
        yield (
            f"the depth factor {factor:.4g} holds only for a narrow beam, and an error of "
            f"{costs['depth_stretch']}. Set writer.depth_factor from `axis-pattern`, or "
            "writer.numerical_aperture, and write the test chip with the same."
        )
    if process.illustrative and not measured:
        return
    depths_um, speeds = depth_range_um(layout), (layout.points[3].min(), layout.points[3].max())
    known_um = measured and measured.depth_range_um
    known_speeds = measured and measured.speed_range_mm_per_s
    test_chip = f"`calibration-chip --depth-range-um {depths_um[0]:.0f},{depths_um[1]:.0f}`"
    known = {
        "gradient_per_mm": known_um or process.depth_law,
        "speed_curve": known_speeds or process.speed_law,
        "drift_per_mm": (measured and measured.drift) or process.drift_per_mm is not None,
    }
    # Only a lattice shows the drift over its own writing.
    on_test_chip = any(n in costs and not known[n] for n in ("gradient_per_mm", "speed_curve"))
    way_out = (
        f"Write {test_chip}, or `fit` a first chip." if on_test_chip else "`fit` a first chip."
    )
    if unknown := [
        f"a {UNEVEN[n].words} of {costs[n]}" for n in known if n in costs and not known[n]
    ]:
        yield (
            "the chip is sensitive to what its process has not measured: "
            f"{', and '.join(unknown)}. "
            f"These sizes are assumed. {way_out}"
        )
    if not known_um and process.depth_law:
        known_um = process.depth_law.depths_um[0], process.depth_law.depths_um[-1]
    if known_um and max(known_um[0] - depths_um[0], depths_um[1] - known_um[1]) > _DEPTH_SLACK_UM:
        yield (
            f"the chip lies {depths_um[0]:.0f} to {depths_um[1]:.0f} µm deep, but its process was "
            f"measured from {known_um[0]:.0f} to {known_um[1]:.0f} µm. Change writer.depth_um, or "
            f"write {test_chip}."
        )
    if not known_speeds and process.speed_law:
        known_speeds = process.speed_law.speeds_mm_per_s[0], process.speed_law.speeds_mm_per_s[-1]
    slack = _SPEED_SLACK * process.writing_speed_mm_per_s
    if known_speeds and max(known_speeds[0] - speeds[0], speeds[1] - known_speeds[1]) > slack:
        yield (
            f"the chip is written at {speeds[0]:.3g} to {speeds[1]:.3g} mm/s, but its process was "
            f"measured from {known_speeds[0]:.3g} to {known_speeds[1]:.3g} mm/s. Narrow "
            "process.speed_range_mm_per_s to that, or `calibrate` over the wider range."
        )
