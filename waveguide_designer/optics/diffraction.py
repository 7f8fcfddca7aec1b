"""Diffraction over one short step, as a convolution along y and then along x.

Light moves only a few grid points sideways in a step, so exp(−i·step·∇²/2k) has a short kernel.
Applying it directly is several times quicker than a pair of FFTs. ∇² is the central difference of
order 10, and its exponential is kept to the last term that single precision can see.

A field is stored as a ring: its real and its imaginary part, each with the rows joined end to end
and a margin at both ends. That makes long loops, and joins the window's edges inside its absorber.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Floats, frozen
from ..compiled import compiled

_DIFFERENCE_REACH = 5
_SMALLEST_TAP = 2e-7
_SPECTRUM_POINTS = 256
_BLOCK_POINTS = 2048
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
    # The offsets are applied two at a time.
    count = 1 + 2 * math.ceil(np.flatnonzero(abs(taps) > _SMALLEST_TAP)[-1] / 2)
    return frozen(np.column_stack([taps.real, taps.imag])[:count].astype(np.float32))


@compiled
def _start(real: Floats, imag: Floats, tap: Floats, out_real: Floats, out_imag: Floats) -> None:
    p, q = tap[0], tap[1]
    for n in range(len(out_real)):
        out_real[n] = p * real[n] - q * imag[n] + _FLOOR
        out_imag[n] = p * imag[n] + q * real[n] + _FLOOR


@compiled
def _add_two_offsets(
    real: tuple[Floats, ...],
    imag: tuple[Floats, ...],
    taps: Floats,
    out_real: Floats,
    out_imag: Floats,
) -> None:
    """Add taps[0] times lines 0 and 1, and taps[1] times lines 2 and 3."""
    p, q, r, s = taps[0, 0], taps[0, 1], taps[1, 0], taps[1, 1]
    (real_0, real_1, real_2, real_3), (imag_0, imag_1, imag_2, imag_3) = real, imag
    for n in range(len(out_real)):
        near_real, near_imag = real_0[n] + real_1[n], imag_0[n] + imag_1[n]
        far_real, far_imag = real_2[n] + real_3[n], imag_2[n] + imag_3[n]
        out_real[n] += p * near_real - q * near_imag + r * far_real - s * far_imag
        out_imag[n] += p * near_imag + q * near_real + r * far_imag + s * far_real


@compiled
def convolve(ring: Floats, margin: int, stride: int, taps: Floats, out: Floats) -> None:
    """Convolve along x (`stride` 1) or y (a row's length). The margins of `ring` get filled."""
    end = ring.shape[1] - margin
    for part in range(2):
        for n in range((len(taps) - 1) * stride):
            ring[part, margin - 1 - n] = ring[part, end - 1 - n]
            ring[part, end + n] = ring[part, margin + n]
    real, imag = ring[0], ring[1]
    for first in range(margin, end, _BLOCK_POINTS):
        last = min(first + _BLOCK_POINTS, end)
        out_real, out_imag = out[0, first:last], out[1, first:last]
        _start(real[first:], imag[first:], taps[0], out_real, out_imag)
        for m in range(1, len(taps) - 1, 2):
            a, b = first + m * stride, first - m * stride
            c, d = a + stride, b - stride
            _add_two_offsets(
                (real[a:], real[b:], real[c:], real[d:]),
                (imag[a:], imag[b:], imag[c:], imag[d:]),
                taps[m:],
                out_real,
                out_imag,
            )
