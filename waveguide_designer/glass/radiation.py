"""The light that one waveguide loses to its bends and to changes of its writing speed.

A moving core is a source of free light, with the spectrum w(q − k v) of V·φ. Light that left at
z − τ and meets the core again at z takes power from the mode. With a Gaussian for w, the integral
over q is closed, and the rate of loss is

    γ(z) = 2 Re ∫ dτ  exp(i ∫(β − k) dz) · (K(z, τ) − K of a straight path),
    K = |w(0)|² · exp(i ∫k v²/2 dz) · Π over x, y of
        exp(−(v̄ τ − Δ)² / 4A − σ² k² δv² / 4 + i k v̄ (v̄ τ / 2 − Δ)) / √(4πA),   A = σ² − iτ / 2k.

Δ is the distance that the core has moved in τ, and v̄ and δv are the mean and the difference of its
slopes at both ends. This is the strong-field approximation of atomic physics. It holds for any
curve, from the shaking of a quick bend to the tunnelling of a steady one. γ is negative where the
mode takes back light that was only displaced.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Floats, extended
from .laws import Radiation

# In units of 1/(β − k): the step of the sums, and the width of a Gaussian in τ that fades the
# integrand out and keeps the total loss positive. τ runs over `_FADES` such widths.
_STEP, _MEMORY, _FADES = 0.4, 12.0, 2.8
# The light of a jump of the index has about this width of spectrum, in units of β − k.
_JUMP_SPECTRUM = 1.0
# This bounds the memory that a long path takes.
_STEPS_PER_BATCH = 2000


def radiated(
    z_um: Floats,
    sideways_um: tuple[Floats, Floats],
    detuning_per_mm: Floats,
    law: Radiation,
    wavenumber_per_um: float,
) -> Floats:
    """∫γ dz from the start of a path to each of its points: a row for bends, and one for jumps.

    `detuning_per_mm` belongs to the segment that ends at each point. The path goes on straight
    beyond its ends.
    """
    binding, k = law.binding_per_mm / 1000, wavenumber_per_um
    step_um, lags = _STEP / binding, math.ceil(_FADES * _MEMORY / _STEP)
    count = math.ceil((z_um[-1] - z_um[0]) / step_um) + lags
    # Everything is taken at the middles of steps, as the mean over the step.
    edges_um = z_um[0] + step_um * np.arange(-lags, count + 1)
    places = np.array([extended(edges_um, z_um, axis) for axis in sideways_um])
    places *= np.array(law.bend_scale)[:, None]
    slopes, middles = np.diff(places) / step_um, (places[:, 1:] + places[:, :-1]) / 2
    phases = np.append(0, np.cumsum(detuning_per_mm[1:] / 1000 * np.diff(z_um)))
    bindings = binding + np.diff(extended(edges_um, z_um, phases)) / step_um
    # A waveguide that hardly guides loses all of its light either way.
    bindings = np.maximum(bindings, binding / 10)
    turned, bent = (_to_middles(rate) * step_um for rate in (bindings, k / 2 * (slopes**2).sum(0)))
    jumps = np.diff(np.log(bindings), prepend=math.log(bindings[0]))

    lag = np.arange(lags, 0, -1)
    lag_um, sizes = lag * step_um, np.array(law.source_um)[:, None, None] ** 2
    spreads = sizes - 0.5j * lag_um / k
    fade = np.exp(-((lag * _STEP / _MEMORY) ** 2))
    weights = law.strength * binding / k * fade * step_um**2 / np.sqrt(spreads.prod(axis=0)[0])
    echo = 2 * fade / (1 - 1j * _JUMP_SPECTRUM * _STEP * lag)

    lost = np.zeros((2, count + 1))
    # Nothing is lost along a straight lead, which on a sample can be most of the path.
    moves = np.append(slopes.any(axis=0) | (jumps != 0), True)
    for first in range(max(int(moves.argmax()) - lags, 0), count, _STEPS_PER_BATCH):
        rows = slice(first, first + _STEPS_PER_BATCH + lags)
        (v, v0), (r, r0), (b, b0), (t, t0), (jump, jump0) = (
            _now_and_before(values[..., rows], lags)
            for values in (slopes, middles, bent, turned, jumps)
        )
        mean, travelled = (v + v0) / 2, r - r0
        exponent = (
            -((mean * lag_um - travelled) ** 2) / (4 * spreads) - sizes * (k * (v - v0) / 2) ** 2
        )
        exponent.imag += k * mean * (mean * lag_um / 2 - travelled)
        carrier = np.exp(1j * (t - t0))
        bends = (carrier * (np.exp(exponent.sum(axis=0) + 1j * (b - b0)) - 1)) @ weights
        speeds = jump[:, 0] * (jump[:, 0] + (carrier * jump0) @ echo)
        lost[:, first + 1 : first + 1 + len(bends)] = bends.real, law.jump_loss * speeds.real
    totals = np.maximum(np.cumsum(lost, axis=1), 0)
    # What a straight continuation would still take back or lose counts at the path's end.
    ends_um = np.append(z_um[:-1], np.inf)
    return np.array([np.interp(ends_um, edges_um[lags:], total) for total in totals])


def _to_middles(rates: Floats) -> Floats:
    """The running sum up to the middle of each step."""
    return np.cumsum(rates) - rates / 2


def _now_and_before(values: Floats, lags: int) -> tuple[Floats, Floats]:
    """Each value at z, and along a new last axis the `lags` values at z − τ before it."""
    windows = sliding_window_view(values, lags + 1, axis=-1)
    return windows[..., -1:], windows[..., :-1]
