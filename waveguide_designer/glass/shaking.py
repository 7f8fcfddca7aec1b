"""How a waveguide's mode answers a quick, small wiggle of its core.

Seen from the moving core, a curvature κ is a force, k κ(z) x. To second order in it,

    H_aa(z) = κ(z) · (R ∗ κ)(z),   R(ω) = (G(ω) + G(−ω)) / 2,
    G(ω) = −i k² ∫ dτ exp(i (β + ω) τ) ⟨x φ| exp(−i H τ) |x φ⟩.

R(0) is the phase of a steady bend. Above ω = β − k it has an imaginary part, which is loss, and its
real part turns negative, because the light no longer follows the core.

The mode φ is found by propagation in imaginary time. The correlation ⟨x φ| exp(−i H τ) |x φ⟩ comes
from the split-step Fourier method in a window with an absorbing rim, and G from its Fourier sum.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..base.arrays import Complexes, Floats
from .process import Process
from .profile import Core

# The window and the start of its absorbing rim, in decay lengths of the mode's tail.
_HALF_WINDOW, _ABSORBING_FROM = 26.0, 9.0
# In units of 1 / (β − k): the step, and the width of a Gaussian that fades the correlation out. It
# is followed for `_FADES` such widths.
_STEP, _MEMORY, _FADES = 0.025, 16.0, 2.2
# The points along each axis, and the steps in imaginary time.
_POINTS, _SETTLING_STEPS = 256, 300
# In units of β − k. They lie closest around 1, where radiation sets in.
_FREQUENCIES = np.append(np.linspace(0, 4, 161), np.geomspace(4.1, 40, 40))


class Response(NamedTuple):
    """R in mm, as [x or y, frequency], at the frequencies `_FREQUENCIES` × the binding."""

    binding_per_mm: float
    values_mm: Complexes

    def at(self, frequencies_per_mm: Floats, detuning_per_mm: float) -> Complexes:
        """For a waveguide that is detuned so. Its mode then shrinks, and keeps its shape."""
        binding = max(self.binding_per_mm + detuning_per_mm, self.binding_per_mm / 10)
        shares = frequencies_per_mm / binding
        rows = [np.interp(shares, _FREQUENCIES, row, right=0) for row in self.values_mm]
        return np.asarray(np.array(rows) * (self.binding_per_mm / binding) ** 2)


def rough_binding_per_mm(process: Process) -> float:
    """β − k to about a third, from how slowly the coupling falls."""
    return float(500 / process.wavenumber_per_um * process.law_terms.steepness.min() ** 2)


def response_of(process: Process, core: Core) -> Response:
    """With the process's measured factor on the loss."""
    rough = float(f"{rough_binding_per_mm(process):.1g}")
    binding, values = _response(core, process.wavelength_um, process.wavenumber_per_um, rough)
    return Response(binding, values + 1j * values.imag * ((process.wiggle_loss_factor or 1) - 1))


@lru_cache(maxsize=16)
def _response(core: Core, wavelength_um: float, k: float, rough_per_mm: float) -> Response:
    tail_um, step_mm = math.sqrt(500 / k / rough_per_mm), _STEP / rough_per_mm
    axis_um = tail_um * _HALF_WINDOW * np.linspace(-1, 1, _POINTS, endpoint=False)
    places_um = np.array(np.meshgrid(axis_um, axis_um))
    squares = (2 * np.pi * fft.fftfreq(_POINTS, axis_um[1] - axis_um[0])) ** 2
    spreading = -500 / k * (squares + squares[:, None]) * step_mm
    guiding = 2000 * np.pi / wavelength_um * core.contrast_at(*places_um) * step_mm / 2

    mode, growth = np.exp(-(places_um**2).sum(axis=0) / (2 * tail_um) ** 2), 1.0
    half, whole = np.exp(guiding), np.exp(spreading[:, : _POINTS // 2 + 1])
    for _ in range(_SETTLING_STEPS):
        mode = half * fft.irfft2(whole * fft.rfft2(half * mode))
        growth = float(np.linalg.norm(mode))
        mode /= growth
    binding = max(math.log(growth) / step_mm, rough_per_mm / 10)

    centred_um = places_um - (places_um * mode**2).sum(axis=(1, 2), keepdims=True)
    sources = (k * centred_um * mode).astype(np.complex64)
    rim = (
        (np.hypot(*places_um) / tail_um - _ABSORBING_FROM) / (_HALF_WINDOW - _ABSORBING_FROM)
    ).clip(0, 1)
    half = np.exp(-1j * guiding - 6 * _STEP * rim**2).astype(np.complex64)
    whole = np.exp(-1j * spreading).astype(np.complex64)
    times_mm = step_mm * np.arange(int(_FADES * _MEMORY / binding / step_mm))
    # A core is its own mirror image in x, so the two sources do not mix.
    field, correlations = sources.sum(axis=0), np.zeros((2, len(times_mm)), dtype=complex)
    for number in range(len(times_mm)):
        correlations[:, number] = sources.reshape(2, -1) @ field.ravel()
        field = half * fft.ifft2(whole * fft.fft2(half * field))
    correlations *= np.exp(1j * binding * times_mm - (times_mm * binding / _MEMORY) ** 2)
    correlations[:, 0] /= 2
    values = -1j * step_mm * correlations @ np.cos(np.outer(times_mm, binding * _FREQUENCIES))
    return Response(binding, values.real + 1j * values.imag.clip(max=0))
