"""What the shape of its own path adds to a waveguide's entry of H: a phase, and loss."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.arrays import Complexes, Floats, Ints
from ..glass.laws import Radiation
from ..glass.process import Process, gains_of
from ..glass.radiation import radiated
from ..glass.shaking import Response, response_of
from ..glass.terms import bend_shift
from ..layout.layout import Layout
from ..layout.wiggling import split_wiggle, wiggling_paths


def bend_terms_of(layout: Layout, process: Process, detuning_per_mm: Floats) -> Complexes:
    """The share of H_aa in 1/mm, for the segment that ends at each point."""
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
