"""Paths that wiggle faster than their mode can follow, and what that adds to their H_aa.

The laws for bends hold for slow curves. A wiggling path is split into such a curve and the rest,
by a smooth high-pass filter on the Fourier transform of its curvature κ. The rest then adds
κ · (R ∗ κ) to H_aa, where R is the core's response from `glass.shaking`.
"""

import numpy as np
from scipy import fft

from ..base.arrays import Complexes, Floats, Ints
from ..glass.process import Process
from ..glass.shaking import Response, rough_binding_per_mm
from .layout import GRID_UM, Layout

# A wiggle's curvature swings evenly so many times in a row, by more than rounding could. That of a
# row of tight couplers swings as quickly, but by turns half as far.
_SWINGS, _EVEN_RATIO, _ROUNDING_UM = 4, 1.6, 8 * GRID_UM
# In units of β − k: the slowest wiggle, and where the split between slow and quick lies.
_SLOWEST, _SPLIT = 0.75, (0.45, 0.8)
# In units of 1 / (β − k): the spacing of the samples, and the zeros that keep the ends of the
# periodic transform apart.
_STEP, _PADDING = 0.1, 40.0


def wiggling_paths(layout: Layout, process: Process) -> Ints:
    """The numbers of the waveguides whose curvature somewhere swings quickly and evenly."""
    z_um, found = layout.points[0], [np.zeros(0, dtype=int)]
    lengths_um, longest_um = np.diff(z_um), 1000 * np.pi / _SLOWEST / rough_binding_per_mm(process)
    lengths_um[layout.offsets[1:-1] - 1] = np.inf
    for axis in layout.points[1:3]:
        bends = np.diff(np.diff(axis) / lengths_um) * 2 / (lengths_um[1:] + lengths_um[:-1])
        # A swing runs from one extremum of the curvature to the next.
        turns = np.flatnonzero(np.diff(np.diff(bends) > 0)) + 1
        swings = abs(np.diff(bends[turns]))
        sizes_um = swings * np.minimum(lengths_um[turns[1:]], longest_um) ** 2
        spans_um = np.diff(z_um[turns + 1])
        quick = (sizes_um > _ROUNDING_UM) & (spans_um > 0) & (spans_um < longest_um)
        this, last = swings[1:], swings[:-1]
        even = np.maximum(this, last) < _EVEN_RATIO * np.minimum(this, last)
        counts, run = np.append(0, np.cumsum(quick[1:] & quick[:-1] & even)), _SWINGS - 1
        found.append(turns[np.flatnonzero(counts[run:] - counts[:-run] == run)] + 1)
    return np.unique(np.searchsorted(layout.offsets, np.concatenate(found), side="right") - 1)


def split_wiggle(
    z_um: Floats, places_um: Floats, detunings_per_mm: Floats, response: Response
) -> tuple[Floats, Complexes]:
    """The slow curve [x or y, point], and by segment what the rest adds to H_aa in 1/mm.

    The detunings belong to the segment that ends at each point.
    """
    count = int(np.ptp(z_um) / 1000 * response.binding_per_mm / _STEP) + 3
    even_um, step_um = np.linspace(z_um[0], z_um[-1], count, retstep=True)
    size = fft.next_fast_len(count + int(_PADDING / _STEP), real=True)
    even = np.array([np.interp(even_um, z_um, axis) for axis in places_um])
    bends = fft.rfft(np.pad(np.diff(even, 2) * 1000 / step_um**2, ((0, 0), (1, 0))), size)
    frequencies = 2000 * np.pi * fft.rfftfreq(size, step_um)
    quick = ((frequencies / response.binding_per_mm - _SPLIT[0]) / np.ptp(_SPLIT)).clip(0, 1)
    quick = np.sin(np.pi / 2 * quick) ** 2
    # The inverse of the second difference.
    stiffness = (2 * np.sin(frequencies * step_um / 2000) / step_um) ** 2
    wiggle_um = -fft.irfft(bends * quick / 1000 / stiffness.clip(min=1e-30), size)[:, :count]
    weights = (wiggle_um**2).sum(axis=0) + 1e-30
    written = detunings_per_mm[np.searchsorted(z_um, even_um).clip(1, len(z_um) - 1)]
    values = response.at(frequencies, float(np.average(written, weights=weights)))

    def second_order(spectrum: Complexes) -> Complexes:
        real, imag = (fft.irfft(spectrum * part, size) for part in (values.real, values.imag))
        return np.asarray((fft.irfft(spectrum, size) * (real + 1j * imag)).sum(axis=0)[:count])

    rates = second_order(bends) - second_order(bends * (1 - quick))
    totals = np.interp(z_um, even_um, (rates.cumsum() - rates / 2) * step_um)
    slow_um = places_um - [np.interp(z_um, even_um, axis) for axis in wiggle_um]
    return slow_um, np.diff(totals) / np.diff(z_um)
