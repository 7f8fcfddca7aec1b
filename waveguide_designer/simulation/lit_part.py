"""The layout model of a large chip, run only on the waveguides that its light comes near."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Bools
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.sample import subset
from .coupled_modes import simulate_layout
from .launch import Launch
from .prediction import Prediction

# Below this many waveguides the whole chip costs no more than finding its lit part.
_MANY_WAVEGUIDES = 500
# Shares of the launched power: what counts as lit, and what may reach the rim of the part.
_LIT, _AT_THE_RIM = 1e-12, 1e-10
# In nearest-neighbour distances. Stray coupling reaches no further than a diagonal.
_RIM_WIDTH = 2.1


def simulate_lit_part(
    layout: Layout,
    process: Process,
    ideal: Prediction | None,
    launches: Sequence[Launch],
    samples: int,
) -> Prediction:
    """`simulate_layout` with `samples` per period, starting from where `ideal` has light.

    The part grows until no light reaches its rim, so the waveguides that are left out are dark.
    """
    if len(layout) > _MANY_WAVEGUIDES and ideal and ideal.sites == layout.sites:
        places_um = layout.output_positions_um
        rim_um = _RIM_WIDTH * np.asarray(KDTree(places_um).query(places_um, k=[2])[0]).max()
        lit = (
            ideal.intensity[[ideal.launch_index(each.name) for each in launches]].max(axis=(0, 1))
            > _LIT
        )
        away_um, reach_um = np.asarray(KDTree(places_um[lit]).query(places_um)[0]), 1.5 * rim_um
        # Beyond half of the chip, another attempt could cost more than it saves.
        while (inside := away_um <= reach_um).mean() < 0.5:
            run = _on_part(layout, inside, process, launches, samples)
            if run.intensity[..., away_um > reach_um - rim_um].max() < _AT_THE_RIM:
                return run
            reach_um *= 2
    return simulate_layout(layout, process, launches, samples_per_period=samples)


def _on_part(
    layout: Layout, inside: Bools, process: Process, launches: Sequence[Launch], samples: int
) -> Prediction:
    part = subset(layout, np.flatnonzero(inside).tolist())
    run = simulate_layout(part, process, launches, samples_per_period=samples)
    amplitude = np.zeros((*run.amplitude.shape[:2], len(layout)), dtype=complex)
    amplitude[..., inside] = run.amplitude
    return replace(run, geometry=layout, amplitude=amplitude)
