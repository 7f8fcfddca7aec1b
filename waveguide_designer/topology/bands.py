"""Bulk Floquet bands, and their gaps around the whole quasienergy circle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..arrays import Complexes, Floats
from ..errors import InputError
from ..model.protocol import Protocol
from .floquet import floquet_operator, momentum_grid, wrapped

# U(kx, ky), with the shape of k in front.
BlochOperator = Callable[[Floats, Floats], Complexes]

# A narrower gap counts as closed.
SMALLEST_GAP = 1e-3
MAX_BAND_STEPS = 48
_STARTS = 4
_STENCIL = np.array(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2)).reshape(2, 1, -1)


@dataclass(frozen=True)
class Gap:
    """An arc of the quasienergy circle without bulk states. `center` lies in (−π, π]."""

    center: float
    width: float

    def contains(self, quasienergy: float) -> bool:
        return bool(abs(wrapped(quasienergy - self.center)) < (self.width - SMALLEST_GAP / 2) / 2)


def quasienergies(protocol: Protocol, kx: ArrayLike, ky: ArrayLike) -> Floats:
    """The bulk quasienergies in (−π, π], rising along the last axis."""
    return sorted_quasienergies(floquet_operator(protocol, kx, ky))


def sorted_quasienergies(operators: Complexes) -> Floats:
    return np.sort(wrapped(-np.angle(np.linalg.eigvals(operators))), axis=-1)


def continuous_bands(operator: BlochOperator) -> Callable[[Floats, Floats], Floats]:
    """Quasienergies ε₁ ≤ … ≤ εₙ ≤ ε₁ + 2π that are continuous in k, even across ±π.

    No bond joins two sites of one kind, so det U does not depend on k. Keeping Σε fixed then
    picks one cyclic order of the eigenvalues.
    """
    total = sorted_quasienergies(operator(np.array(0.3), np.array(1.1))).sum()

    def bands(kx: Floats, ky: Floats) -> Floats:
        energies = sorted_quasienergies(operator(kx, ky))
        count = energies.shape[-1]
        turns = np.round((total - energies.sum(axis=-1, keepdims=True)) / (2 * np.pi)).astype(int)
        laps, places = np.divmod(np.arange(count) + turns, count)
        return np.asarray(np.take_along_axis(energies, places, axis=-1) + 2 * np.pi * laps)

    return bands


def grid_points(protocol: Protocol) -> int:
    """Points per direction that resolve U(k), which has finer detail the further light gets."""
    if len(protocol) > MAX_BAND_STEPS:
        raise InputError(
            f"the protocol has {len(protocol)} steps, but the limit for bands is "
            f"{MAX_BAND_STEPS}. Merge steps."
        )
    return min(max(40, 6 * len(protocol)), 144)


def find_gaps(protocol: Protocol) -> list[Gap]:
    """The open gaps of the bulk spectrum, by rising centre."""
    return gaps_of(partial(floquet_operator, protocol), grid_points(protocol))


def gaps_of(operator: BlochOperator, points: int) -> list[Gap]:
    """The gaps of any Bloch operator. Band edges are refined from the best points of a grid."""
    bands, momenta = continuous_bands(operator), np.array(momentum_grid(points))
    sampled = bands(*momenta)
    count = sampled.shape[-1]

    def edge(band: int, sense: int) -> float:
        values = sense * sampled[..., band]
        peaks = np.flatnonzero(
            values >= sliding_window_view(np.pad(values, 1, "wrap"), (3, 3)).max(axis=(2, 3))
        )
        best = peaks[np.argsort(-values.flat[peaks], kind="stable")[:_STARTS]]
        centres = momenta.reshape(2, -1)[:, best, None]
        for reach in 2 * np.pi / points * 0.55 ** np.arange(22):
            trial = centres + reach * _STENCIL
            values = sense * bands(*trial)[..., band]
            centres = np.take_along_axis(trial, values.argmax(axis=1)[None, :, None], axis=2)
        return sense * float(values.max())

    gaps = []
    for below in range(count):
        above, lap = (below + 1) % count, 2 * np.pi * (below == count - 1)
        if sampled[..., above].min() + lap - sampled[..., below].max() > SMALLEST_GAP:
            low, high = edge(below, 1), edge(above, -1) + lap
            if high - low > SMALLEST_GAP:
                gaps.append(Gap(_snapped(float(wrapped((low + high) / 2))), high - low))
    return sorted(gaps, key=lambda gap: gap.center)


def _snapped(center: float) -> float:
    """A centre within the search's accuracy of 0 or ±π is reported as 0 or π."""
    return 0.0 if abs(center) < 1e-5 else np.pi if np.pi - abs(center) < 1e-5 else center
