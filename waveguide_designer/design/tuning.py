"""Tuning a design's process for the very couplers that the design draws.

Tuning fits the corrections of the layout model to wave optics, for couplers of a given gap, bend
radius and bend shape. optics/tuning.py does the fit.
"""

from dataclasses import replace

from ..base.progress import Progress
from ..optics.derive import derive_process
from ..optics.grid import WaveSettings
from ..optics.tuning import Tuning, tune_process
from .design import Design


def tune_for(design: Design, progress: Progress | None = None, *, redraw: bool = True) -> Tuning:
    """The tuning at the design's gap, radius, shape and pitch. The process keeps its limits."""
    process, chip = design.process, design.chip
    if design.array or (chip.layout_file and not design.protocol):
        # There are no couplers of a known shape, so the static laws are all that there is to tune.
        return Tuning(process if process.is_measured else derive_process(process), {}, (), ())
    tuning = tune_process(
        design.replace(chip=chip.replace(coupling_factor=None)).drawing_process(),
        [array.make_schedule() for array in design.arrays().values()],
        chip.pitch_um,
        None if design.wave == WaveSettings() else design.wave,
        progress=progress,
        routing=chip.routing,
        choose_shape=chip.bend_shape is None,
        keep_order=bool(chip.keep_order),
        redraw=redraw,
    )
    limits = {"min_gap_um": process.min_gap_um, "min_bend_radius_mm": process.min_bend_radius_mm}
    return replace(tuning, process=tuning.process.replace(**limits))
