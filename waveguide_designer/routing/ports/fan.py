"""The shape of one fan, from the end of a lattice out to a level row of ports.

Each waveguide takes one S-bend. If two would come close on the way, all first part into layers, in
their order of writing, so that they pass over and under each other.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...base.arrays import Complexes, Floats, Ints
from ...errors import FabricationError
from ...glass.process import Process
from ...layout.bend import SHAPES
from ..continuous.placement import gaps_for

_PROGRESS, _PEAK_CURVATURE = SHAPES["cosine"]
# The heights between layers that are tried, from none at all upwards.
_LAYER_STEPS_UM = (0, 5, 10, 15, 20, 30, 45, 70, 100)
# Waveguides that pass each other couple by less than this, unless they start closer. Those may
# close in to this share of their first distance.
_PASSING_PER_MM, _CLOSING_SHARE = 2e-3, 0.95
# Points along a fan at which the distances are checked.
_SAMPLES = 400


@dataclass(frozen=True, eq=False)
class Fan:
    """The waveguides `numbers` make the `moves_um` [stage, waveguide], at this bend radius.

    In the first stage they part into layers, and in the second they go to their ports.
    """

    numbers: Ints
    moves_um: Complexes
    radius_mm: float

    @property
    def stages_um(self) -> Floats:
        """The length of each stage, in which the longest move has the smallest radius."""
        reaches_um = abs(self.moves_um).max(axis=1)
        return np.asarray(np.sqrt(_PEAK_CURVATURE * reaches_um * 1000 * self.radius_mm))

    @property
    def length_um(self) -> float:
        return float(self.stages_um.sum())

    def offsets_um(self, beyond_um: Floats) -> Complexes:
        """How far each waveguide has moved, [waveguide, point], at distances beyond the lattice."""
        lengths_um = self.stages_um[:, None]
        gone_um = beyond_um - (lengths_um.cumsum(axis=0) - lengths_um)
        return np.asarray(
            self.moves_um.T @ _PROGRESS((gone_um / lengths_um.clip(min=1)).clip(0, 1))
        )


def fan_to(
    places_um: Complexes, numbers: Ints, ports_um: Complexes, order: Floats, process: Process
) -> Fan:
    """The fan from some of a lattice's `places_um` to the ports. `order` is that of writing."""
    starts_um, ranks = places_um[numbers], np.argsort(np.argsort(order[numbers]))
    a, b = np.array([*combinations(range(len(numbers)), 2)], dtype=int).reshape(-1, 2).T
    clear_um = gaps_for(np.array(_PASSING_PER_MM), np.array([1, 1j]), process).max()
    least_um = np.minimum(_CLOSING_SHARE * abs(starts_um[b] - starts_um[a]), clear_um)
    for step_um in _LAYER_STEPS_UM:
        rises_um = step_um * (ranks - ranks.mean())
        rises_um -= max((starts_um.imag + rises_um).max() - ports_um[0].imag, 0) * bool(step_um)
        moves_um = np.array([1j * rises_um, ports_um - starts_um - 1j * rises_um])
        fan = Fan(numbers, moves_um, process.min_bend_radius_mm)
        paths_um = starts_um[:, None] + fan.offsets_um(np.linspace(0, fan.length_um, _SAMPLES))
        apart_um = paths_um[b] - paths_um[a]
        crossing = np.diff(apart_um.real > 0) * apart_um.imag[:, 1:]
        # Where one passes over another, the upper must be the one that is written later.
        in_order = (crossing * (ranks[b] - ranks[a])[:, None] >= 0).all()
        if in_order and (_closest_um(apart_um) >= least_um).all():
            return fan
    raise FabricationError(
        "their waveguides cannot pass each other. List the ports in the order of their sites from "
        "low x to high x, or use a wider ports.pitch_um."
    )


def _closest_um(paths_um: Complexes) -> Floats:
    """How close each polyline comes to the origin."""
    starts, steps = paths_um[:, :-1], np.diff(paths_um)
    shares = (-(starts * steps.conj()).real / (abs(steps) ** 2).clip(min=1e-12)).clip(0, 1)
    return np.asarray(abs(starts + shares * steps).min(axis=1))
