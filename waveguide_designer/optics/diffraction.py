"""Diffraction over one short step, as a convolution along y and then along x.

Light moves only a few grid points sideways in a step, so exp(−i·step·∇²/2k) has a short kernel.
Applying it directly is several times quicker than a pair of FFTs. ∇² is the central difference of
order 10, and its exponential is kept to the last term that single precision can see.

A field is stored as two planes, its real and its imaginary part, each with spare rows above and
below. The window is periodic, and its edges meet inside the absorber.

Each convolution has two forms with the same result. The sliding one keeps neighbours in registers
and saves loads. Where they do not fit, the reloading one is twice as quick.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.arrays import Floats, frozen
from ..base.compiled import compiled, inlined
from ..simulation.kernels.lanes import (
    LANES,
    MANY_REGISTERS,
    load,
    multiply_add,
    negated,
    one_behind,
    spread,
    store,
)

# A central difference of order 10 reaches five points to each side.
_DIFFERENCE_REACH = 5
# A tap is one coefficient of the convolution. Smaller ones are lost in single precision.
_SMALLEST_TAP = 2e-7
# The taps are the inverse Fourier transform of the exact factor at this many wave numbers.
_SPECTRUM_POINTS = 256
# A window is made of whole blocks of this many rows and columns.
BAND_ROWS, BLOCK_COLUMNS = 4, 2 * LANES
# With an odd number of cache lines in a row, the rows do not compete for the same ones.
SPARE_COLUMNS = LANES
# Lanes of real and of imaginary parts.
_Complex = tuple[Any, Any]
# 0, 1, 2, … for the taps. As a tuple its length is known to the compiler, which unrolls the loops.
_Offsets = tuple[int, ...]
# Far from the light, values would sink into the range where processors are very slow.
_FLOOR = np.float32(1e-15)


@lru_cache(maxsize=64)
def diffraction_taps(strength: float) -> Floats:
    """Rows (real, imaginary) for offsets 0, 1, 2, …, where strength = step / (2 k · spacing²)."""
    reach, angles = _DIFFERENCE_REACH, 2 * np.pi * np.fft.fftfreq(_SPECTRUM_POINTS)
    curvature = sum(
        4 * (-1) ** (m + 1) * math.comb(2 * reach, reach - m) / math.comb(2 * reach, reach)
        * (1 - np.cos(m * angles)) / m**2
        for m in range(1, reach + 1)
    )  # fmt: skip
    taps = np.fft.ifft(np.exp(1j * strength * curvature))[: _SPECTRUM_POINTS // 2]
    count = 1 + np.flatnonzero(abs(taps) > _SMALLEST_TAP)[-1]
    return frozen(np.column_stack([taps.real, taps.imag])[:count].astype(np.float32))


@inlined
def _at(planes: Floats, place: int) -> _Complex:
    return load(planes, place), load(planes, place + planes.shape[1] * planes.shape[2])


@inlined
def _put(planes: Floats, place: int, value: _Complex) -> None:
    store(planes, place, value[0])
    store(planes, place + planes.shape[1] * planes.shape[2], value[1])


@inlined
def _tap(taps: Floats, offset: int) -> _Complex:
    return spread(taps[offset, 0]), spread(taps[offset, 1])


@inlined
def _add(total: _Complex, tap: _Complex, value: _Complex) -> _Complex:
    """total + tap · value."""
    return (
        multiply_add(negated(tap[1]), value[1], multiply_add(tap[0], value[0], total[0])),
        multiply_add(tap[1], value[0], multiply_add(tap[0], value[1], total[1])),
    )


@inlined
def _sum(a: _Complex, b: _Complex) -> _Complex:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _behind(low: _Complex, high: _Complex) -> _Complex:
    return one_behind(low[0], high[0]), one_behind(low[1], high[1])


@inlined
def _reloading(
    planes: Floats, at: int, stride: int, taps: Floats, offsets: _Offsets
) -> tuple[_Complex, _Complex]:
    """Convolve two sets of lanes with their neighbours `stride` entries apart."""
    floor, tap = (spread(_FLOOR), spread(_FLOOR)), _tap(taps, 0)
    sum0, sum1 = _add(floor, tap, _at(planes, at)), _add(floor, tap, _at(planes, at + LANES))
    for offset in range(1, len(offsets)):
        ahead, back, tap = at + offset * stride, at - offset * stride, _tap(taps, offset)
        sum0 = _add(sum0, tap, _sum(_at(planes, ahead), _at(planes, back)))
        sum1 = _add(sum1, tap, _sum(_at(planes, ahead + LANES), _at(planes, back + LANES)))
    return sum0, sum1


@compiled
def _reloading_y(
    planes: Floats, row: int, taps: Floats, offsets: _Offsets, band: Floats, left: int
) -> None:
    """Convolve four rows into `band`."""
    stride, width = planes.shape[2], band.shape[2]
    for column in range(0, width - 2 * left, BLOCK_COLUMNS):
        for n in range(BAND_ROWS):
            low, high = _reloading(planes, (row + n) * stride + column, stride, taps, offsets)
            _put(band, n * width + left + column, low)
            _put(band, n * width + left + column + LANES, high)


@inlined
def _reloading_x(
    band: Floats, at: int, taps: Floats, offsets: _Offsets
) -> tuple[_Complex, _Complex]:
    return _reloading(band, at, 1, taps, offsets)


@compiled
def _sliding_y(
    planes: Floats, row: int, taps: Floats, offsets: _Offsets, band: Floats, left: int
) -> None:
    """Convolve four rows into `band`. Loads are the bottleneck, so the four share theirs."""
    stride, width, floor = planes.shape[2], band.shape[2], (spread(_FLOOR), spread(_FLOOR))
    for column in range(0, width - 2 * left, LANES):
        at, tap = row * stride + column, _tap(taps, 0)
        up0, up1 = down0, down1 = _at(planes, at), _at(planes, at + stride)
        up2, up3 = down2, down3 = _at(planes, at + 2 * stride), _at(planes, at + 3 * stride)
        sum0, sum1 = _add(floor, tap, up0), _add(floor, tap, up1)
        sum2, sum3 = _add(floor, tap, up2), _add(floor, tap, up3)
        for offset in range(1, len(offsets)):
            up0, up1, up2, up3 = up1, up2, up3, _at(planes, at + (3 + offset) * stride)
            down0, down1, down2, down3 = _at(planes, at - offset * stride), down0, down1, down2
            tap = _tap(taps, offset)
            sum0, sum1 = _add(sum0, tap, _sum(up0, down0)), _add(sum1, tap, _sum(up1, down1))
            sum2, sum3 = _add(sum2, tap, _sum(up2, down2)), _add(sum3, tap, _sum(up3, down3))
        _put(band, left + column, sum0)
        _put(band, left + column + width, sum1)
        _put(band, left + column + 2 * width, sum2)
        _put(band, left + column + 3 * width, sum3)


@inlined
def _sliding_x(band: Floats, at: int, taps: Floats, offsets: _Offsets) -> tuple[_Complex, _Complex]:
    """Convolve two sets of lanes, loading one side and sliding the other, to share the work out."""
    floor, tap = (spread(_FLOOR), spread(_FLOOR)), _tap(taps, 0)
    right0, right1 = left0, left1 = _at(band, at), _at(band, at + LANES)
    sum0, sum1 = _add(floor, tap, right0), _add(floor, tap, right1)
    for first in range(1, len(offsets), LANES):
        before = _at(band, at + 1 - first - LANES)
        for offset in range(first, min(first + LANES, len(offsets))):
            right0, right1 = _at(band, at + offset), _at(band, at + offset + LANES)
            left0, left1 = _behind(before, left0), _behind(left0, left1)
            before = _behind(before, before)
            tap = _tap(taps, offset)
            sum0, sum1 = _add(sum0, tap, _sum(right0, left0)), _add(sum1, tap, _sum(right1, left1))
    return sum0, sum1


_along_y, _along_x = (_sliding_y, _sliding_x) if MANY_REGISTERS else (_reloading_y, _reloading_x)


@inlined
def _damped(value: _Complex, kept: Any, lost: Any) -> tuple[_Complex, Any]:
    power = multiply_add(value[0], value[0], multiply_add(value[1], value[1], spread(_FLOOR)))
    lost = multiply_add(power, (spread(1) - kept) * (spread(1) + kept), lost)
    return (value[0] * kept, value[1] * kept), lost


@compiled
def diffract(
    planes: Floats,
    taps: Floats,
    offsets: _Offsets,
    damping: tuple[Floats, Floats],
    band: Floats,
    taken: Floats,
    out: Floats,
) -> None:
    """Write one step of `planes` to `out`, times the `damping` of its row and its column.

    `band` is scratch space for some rows with spare columns. The power that the damping takes
    from each row is added to the lanes of `taken`.
    """
    rows, columns, stride, width = len(damping[0]), len(damping[1]), planes.shape[2], band.shape[2]
    top, left = (planes.shape[1] - rows) // 2, (width - columns) // 2
    for at in range(0, top * stride, LANES):
        _put(planes, at, _at(planes, at + rows * stride))
        _put(planes, at + (top + rows) * stride, _at(planes, at + top * stride))
    for first in range(0, rows, BAND_ROWS):
        _along_y(planes, top + first, taps, offsets, band, left)
        for row in range(BAND_ROWS):
            for at in range(row * width, row * width + left, LANES):
                _put(band, at, _at(band, at + columns))
                _put(band, at + left + columns, _at(band, at + left))
        for row in range(first, first + BAND_ROWS):
            lost, vertical = load(taken, row * LANES), spread(damping[0][row])
            for column in range(0, columns, 2 * LANES):
                low, high = _along_x(band, (row - first) * width + left + column, taps, offsets)
                low, lost = _damped(low, vertical * load(damping[1], column), lost)
                high, lost = _damped(high, vertical * load(damping[1], column + LANES), lost)
                _put(out, (top + row) * stride + column, low)
                _put(out, (top + row) * stride + column + LANES, high)
            store(taken, row * LANES, lost)
