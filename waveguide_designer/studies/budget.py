"""The error budget: how uneven a glass may be before a chip's similarity falls to 0.99 and 0.9.

Each error is tried alone, in both senses, in an ensemble of the layout model. A small error of
size x misplaces an amplitude in proportion to x, so √(S₀ − S) is nearly linear in x, where S₀ is
the flawless similarity. Interpolating that root gives a first estimate of each limit, and a second
run at those sizes refines it.
"""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..glass.process import Process
from ..layout.layout import Layout
from ..simulation.directions import by_direction
from ..simulation.ensemble import ROUGHLY_NEGLIGIBLE_PER_MM, Ensemble
from ..simulation.launch import launch_into_layout
from ..simulation.prediction import Prediction, similarity_by_launch
from .coverage import around
from .process_errors import BUDGETED, UNEVEN, faults_of, spreads_of

# The similarities of a good chip, and of one that still shows its experiment.
LEVELS = (0.99, 0.9)
# The budget is that of the worse of the first launches.
MOST_LAUNCHES = 2
# In units of each error's assumed size: the first look, and the most that is tried.
_FIRST_SIZES, LARGEST = (0.2, 1.0), 4.0
# A waveguide that ever holds this share of the light is part of the calculation.
_LIT = 1e-4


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

    @property
    def flawless(self) -> float:
        """The similarity without the error."""
        return float(np.interp(0, self.sizes, self.similarity))

    @property
    def loss_at_assumed(self) -> float:
        """The similarity that the assumed size costs."""
        return self.flawless - self.at_assumed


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
    # The ensemble allows for four times these spreads, which most tried sizes stay under.
    spreads = spreads_of(glass, dict(zip(BUDGETED, assumed / 2, strict=True)))
    ensemble = Ensemble(part, glass, states[:, numbers], spreads, (), ROUGHLY_NEGLIGIBLE_PER_MM)
    senses = np.array([[-1], [1]])

    def tried(units: Floats) -> Floats:
        """The similarities for sizes [error, sense, 2], in units of each assumed size."""
        # Each copy of the chip has one error alone, and all others are 0 in it.
        alone = np.eye(len(assumed))[..., None, None] * units * senses * assumed[:, None, None]
        sizes = dict(zip(BUDGETED, alone.reshape(len(assumed), -1), strict=True))
        outputs = np.zeros((units.size, *wanted.shape))
        outputs[..., numbers] = ensemble.outputs(faults_of(part, glass, sizes))
        return np.reshape([similarity_by_launch(wanted, o).min() for o in outputs], units.shape)

    units = np.tile(_FIRST_SIZES, (len(assumed), 2, 1))
    found = tried(units)
    # The second run tries the two sizes at which the first puts the two levels.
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
    """The sizes, along the last axis, at which each of LEVELS is first reached."""
    wanted = np.sqrt(np.maximum(flawless - np.array(LEVELS), 0))
    crossings = np.zeros((*sizes.shape[:-1], len(LEVELS)))
    for place in np.ndindex(sizes.shape[:-1]):
        order = np.argsort(sizes[place])
        x = np.append(0, sizes[place][order])
        lost = np.maximum.accumulate(np.append(0, flawless - similarity[place][order]))
        # The slight slope keeps y rising where the error does nothing.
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
            return f"the similarity stays above {level} with any unevenness that was tried"
        return f"similarity {level} at " + ", ".join(words)
    return f"none, as the chip starts below {LEVELS[-1]}"
