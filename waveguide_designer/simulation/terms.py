"""The terms of the Hamiltonian that each waveguide has on its own, segment by segment.

    H_aa = detuning + bend shift − i (straight loss + bend loss + radiation) / 2 + wiggle terms

`path_terms` gives them for a layout in a process, and every solver along drawn paths starts from
it. The slope's share, and all that depends on a neighbour, follow from `glass.hamiltonian`.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complexes, Floats, Ints
from ..glass.laws import Radiation
from ..glass.process import Process, gains_of
from ..glass.radiation import radiated
from ..glass.shaking import Response, response_of
from ..glass.terms import bend_shift
from ..layout.in_glass import in_glass
from ..layout.layout import Layout
from ..layout.wiggling import split_wiggle, wiggling_paths


class PathTerms(NamedTuple):
    """The paths as they lie in the glass, and by point the values of the segment that ends there.

    `own_per_mm` is H_aa without the slope's and the neighbours' shares. The others are those of
    `layout.in_glass.InGlass`.
    """

    layout: Layout
    own_per_mm: Complexes
    detunings_per_mm: Floats
    log_coupling_factors: Floats


def path_terms(drawn: Layout, process: Process) -> PathTerms:
    """The terms along the paths of a chip, once it has been written in `process`."""
    written, detunings_per_mm, log_factors = in_glass(drawn, process)
    own_per_mm = bend_terms_of(written, process, detunings_per_mm)
    own_per_mm += detunings_per_mm
    own_per_mm -= 0.5j * process.loss_per_mm
    return PathTerms(written, own_per_mm, detunings_per_mm, log_factors)


def bend_terms_of(layout: Layout, process: Process, detuning_per_mm: Floats) -> Complexes:
    """What bends and wiggles add to H_aa in 1/mm, for the segment that ends at each point."""
    from .kernels.coupling import curvature_squared

    gains, terms = gains_of(process), np.zeros(layout.points.shape[1], complex)
    if process.core and len(wiggling := wiggling_paths(layout, process)):
        layout = _without_wiggles(
            layout, wiggling, detuning_per_mm, response_of(process, process.core), terms
        )
    if gains.bend_phase_mm or gains.vertical_bend_phase_mm or gains.bend_loss_mm:
        bending = np.zeros((2, len(terms)))
        curvature_squared(layout.offsets, layout.points, bending)
        terms += bend_shift(gains, *bending) - 0.5j * gains.bend_loss_mm * bending.sum(axis=0)
    if process.radiation:
        # The strength is only a factor, so a fit of it finds the rest in the cache.
        law = process.radiation.replace(strength=1, meeting_loss_mm=0)
        for start, (_, path) in zip(layout.offsets[:-1].tolist(), layout.paths(), strict=True):
            detuning = detuning_per_mm[start : start + len(path.z_um)]
            shape = np.array([*path[:3], detuning])
            shape[1:3] = (shape[1:3] - shape[1:3, :1]).round(6) + 0.0
            bends, jumps = _loss_rates(shape.tobytes(), law, process.wavenumber_per_um)
            rates = process.radiation.strength * bends + jumps
            terms[start + 1 : start + len(path.z_um)] -= 0.5j * rates
    return terms


def _without_wiggles(
    layout: Layout, wiggling: Ints, detuning_per_mm: Floats, response: Response, terms: Complexes
) -> Layout:
    """The slow curves of the paths. What their wiggles add goes into `terms`."""
    points = layout.points.copy()
    for start, end in layout.offsets[wiggling[:, None] + (0, 1)].tolist():
        z_um, places_um = points[0, start:end], points[1:3, start:end]
        slow_um, rates = split_wiggle(z_um, places_um, detuning_per_mm[start:end], response)
        points[1:3, start:end], terms[start + 1 : end] = slow_um, rates
    return replace(layout, points=points)


@lru_cache(maxsize=256)
def _loss_rates(shape: bytes, law: Radiation, wavenumber_per_um: float) -> Floats:
    """Rows for bends and for jumps, in 1/mm by segment. Most paths of a lattice share a shape."""
    z_um, x_um, y_um, detuning_per_mm = np.frombuffer(shape).reshape(4, -1)
    lost = radiated(z_um, (x_um, y_um), detuning_per_mm, law, wavenumber_per_um)
    return np.asarray(np.diff(lost) / np.diff(z_um) * 1000)
