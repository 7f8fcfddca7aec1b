"""Wave optics for a chip of any size, from the patch of it that the light visits.

The wave model runs on the drawn paths of the patch alone, and so does the layout model. Their
difference is what the layout model misses, and it is added to that model's result for the whole
chip. A chip that fits into one patch gets the wave model's own result.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..base.arrays import Complexes, Floats, Ints
from ..base.progress import Progress
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.sample import subset
from ..model.launch import Launch
from ..simulation.coupled_modes import simulate_layout
from ..simulation.lit_part import simulate_lit_part
from ..simulation.prediction import Prediction
from .grid import DRAFT
from .wave import propagate_wave

# A patch holds the waveguides that carry this share of the light, on average along the chip.
_SHARE_OF_LIGHT = 0.995
# Their number is kept between the first two. With the dark ones among them, it may reach the third.
_FEWEST_WAVEGUIDES, _BRIGHT_WAVEGUIDES, _MOST_WAVEGUIDES = 14, 28, 48
# The light is looked at in this many places along the chip. A launch lights sites above this share.
_SAMPLES, _LIT = 60, 1e-3
# Factors on the couplings, as far as the layout model could be off.
_WRONG_COUPLINGS = (0.88, 1.12)


def wave_on_patches(
    layout: Layout,
    process: Process,
    launches: Sequence[Launch],
    progress: Progress | None = None,
    ideal: Prediction | None = None,
) -> tuple[Prediction, Prediction, int]:
    """The light in `layout` by wave optics and by the layout model, and the largest patch.

    `ideal`, if there is one, says where in a large chip to look for the light.
    """
    samples = math.ceil(_SAMPLES / layout.periods)
    # The patch must also hold the light that goes astray if the layout model is wrong.
    whole, *astray = (
        simulate_lit_part(layout, glass, ideal, launches, samples)
        for glass in (process, *map(process.scaled_coupling, _WRONG_COUPLINGS))
    )
    histories = np.mean([run.intensity for run in (whole, *astray)], axis=0)
    patches = [_visited(layout, history) for history in histories]
    lengths = [0] * len(launches)

    def output(number: int) -> Complexes:
        def report(done: int, total: int) -> None:
            lengths[number] = done
            if progress:
                progress(sum(lengths), total * len(launches))

        guides = patches[number]
        patch = subset(layout, guides.tolist())
        launch = replace(
            whole.inputs[number], amplitudes=whole.amplitude[number, 0, guides], beam=None
        )
        wave = propagate_wave(patch, process, launch, DRAFT, np.array([patch.periods]), report)
        modelled = simulate_layout(patch, process, launch, record="final")
        return _corrected(
            whole.amplitude[number, -1], guides, modelled.amplitude[0, 0], wave.amplitude[0, 0]
        )

    with ThreadPoolExecutor() as threads:
        amplitude = np.array(list(threads.map(output, range(len(launches)))))[:, None]
    z_um = layout.period_bounds_um[-1:]
    run = replace(whole, model="wave", times=whole.times[-1:], z_um=z_um, amplitude=amplitude)
    return run, whole, max(map(len, patches))


def _visited(layout: Layout, history: Floats) -> Ints:
    """The waveguides that carry the light, and the others within the same window."""
    carried = (history / history.sum(axis=1, keepdims=True)).mean(axis=0)
    # The launch comes first, however soon the light leaves it.
    order = np.argsort(-(carried + history[0] + (history[0] > _LIT)), kind="stable")
    enough = int(np.searchsorted(np.cumsum(carried[order]), _SHARE_OF_LIGHT)) + 1
    places_um = layout.output_positions_um[order]
    bright_um = places_um[: min(max(enough, _FEWEST_WAVEGUIDES), _BRIGHT_WAVEGUIDES)]
    low_um, high_um = bright_um.min(axis=0), bright_um.max(axis=0)
    inside = ((places_um >= low_um) & (places_um <= high_um)).all(axis=1)
    return np.sort(order[inside | (len(layout) <= _BRIGHT_WAVEGUIDES)][:_MOST_WAVEGUIDES])


def _corrected(whole: Complexes, guides: Ints, modelled: Complexes, wave: Complexes) -> Complexes:
    """The layout model's output for the `whole` chip, corrected by what the patch shows.

    The pattern gains the difference between the `wave` and the `modelled` patch, once their common
    phases are matched. The power is multiplied by their ratio.
    """
    size, modelled_size, wave_size = (np.linalg.norm(each) for each in (whole, modelled, wave))
    turn = np.exp(-1j * np.angle(np.vdot(modelled, wave)))
    pattern = whole / size
    common = np.exp(1j * np.angle(np.vdot(modelled, pattern[guides])))
    pattern[guides] += common * (turn * wave / wave_size - modelled / modelled_size)
    return np.asarray(pattern / np.linalg.norm(pattern) * size * wave_size / modelled_size)
