"""The gaps of a Bloch operator, each with a proof that no band reaches into it.

Bands are continuous, so samples can only make a gap look too wide. To bound it from the other
side, take M(k) = (e^{ic} U + h.c.) / 2 for the gap's centre c. Its largest eigenvalue is the cosine
of the distance from c to the nearest state. Within a box of sides h it exceeds its largest value at
the corners by Σ h² ‖∂²M‖ / 8 at most. Boxes that this does not clear are halved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Complexes, Floats, Ints
from ..errors import warn
from .floquet import dagger, fourier_sum, momentum_grid, sorted_quasienergies, wrapped
from .series import BlochOperator, curvature_bounds, fourier_series

# A narrower gap counts as closed.
SMALLEST_GAP = 1e-3
# No state lies further than this inside a reported gap.
_EDGE_TOLERANCE = SMALLEST_GAP / 4
# Along a flat band every box stays open. Past this many, the edges stand as scanned and only the
# centre is proved free. The count is for four sites in a cell.
_MOST_BOXES, _MOST_BOXES_FOR_CENTRE = 6000, 100_000
# Each round narrows the stencil by this factor, so that the last finds a cone's tip to 1e-6.
_MOST_ROUNDS, _NARROWING = 24, 0.55
# The highest peaks of a band's edge from which the climb starts.
_STARTS = 3
# Random momenta for a first look, which shows most spectra that have no gap.
_SCATTERED = np.random.default_rng(1).uniform(0, 2 * np.pi, (2, 200))

# Summing so many terms of a Fourier series takes as long as one segment's matrix product.
_TERMS_LIKE_A_SEGMENT = 2000

Bands = Callable[[Floats, Floats], Floats]
# Σε at each k, continuous in k.
Trace = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Gap:
    """An arc of the quasienergy circle without bulk states.

    Attributes
    ----------
    center : float
        In (−π, π], in radians per period.
    width : float
        In radians per period.
    """

    center: float
    width: float

    def contains(self, quasienergy: float) -> bool:
        """Whether a quasienergy lies in this gap.

        Parameters
        ----------
        quasienergy : float
            In radians per period.

        Returns
        -------
        bool
            False within 0.00025 of an edge, which is known no better.
        """
        return bool(abs(wrapped(quasienergy - self.center)) < self.width / 2 - _EDGE_TOLERANCE)


def continuous_bands(operator: BlochOperator, trace: Trace) -> Bands:
    """Quasienergies ε₁ ≤ … ≤ εₙ ≤ ε₁ + 2π that are continuous in k, even across ±π.

    Making Σε follow `trace` picks one cyclic order of the eigenvalues.
    """
    # Any momentum without a symmetry serves to fix the multiple of 2π in the sum.
    somewhere = np.array(0.3), np.array(1.1)
    offset = sorted_quasienergies(operator(*somewhere)).sum() - trace(*somewhere)

    def bands(kx: Floats, ky: Floats) -> Floats:
        energies = sorted_quasienergies(operator(kx, ky))
        count = energies.shape[-1]
        lacking = offset + trace(kx, ky) - energies.sum(axis=-1)
        turns = np.round(lacking / (2 * np.pi)).astype(int)[..., None]
        laps, places = np.divmod(np.arange(count) + turns, count)
        return np.asarray(np.take_along_axis(energies, places, axis=-1) + 2 * np.pi * laps)

    return bands


def _edges(energies: Floats) -> Floats:
    """[…, gap, side]: the band below each gap, and minus the one above. Both rise into it."""
    above = np.concatenate([energies[..., 1:], energies[..., :1] + 2 * np.pi], axis=-1)
    return np.stack([energies, -above], axis=-1)


def gaps_of(operator: BlochOperator, trace: Trace, segments: int) -> list[Gap]:
    """The open gaps of an operator that takes `segments` matrix products, by rising centre."""
    scattered = _edges(continuous_bands(operator, trace)(*_SCATTERED))
    if (-scattered.max(axis=0).sum(axis=-1) <= SMALLEST_GAP).all():
        return []
    blocks = fourier_series(operator, segments)
    if blocks[..., 0, 0].size < _TERMS_LIKE_A_SEGMENT * segments:
        operator = lambda kx, ky: fourier_sum(blocks, kx, ky)  # noqa: E731
    bands = continuous_bands(operator, trace)
    # The first grid grows with the highest harmonic, and is one point wide where nothing varies.
    points = np.array([1 if count == 1 else 8 * (3 + count // 12) for count in blocks.shape[:2]])
    momenta = np.array(momentum_grid(*points))
    sampled = _edges(bands(*momenta))
    gaps = []
    for number in range(sampled.shape[2]):
        search = _Search(lambda k, n=number: _edges(bands(*k))[..., n, :], blocks)  # type: ignore[misc]
        search.climb_from_peaks(momenta, sampled[:, :, number])
        search.prove(points)
        if search.width > SMALLEST_GAP:
            gaps.append(Gap(_snapped(float(wrapped(search.center))), search.width))
    return sorted(gaps, key=lambda gap: gap.center)


class _Search:
    """One gap, as far as the highest values found of its two `edges` leave it open."""

    def __init__(self, edges: Callable[[Floats], Floats], blocks: Complexes) -> None:
        self._edges, self._blocks = edges, blocks
        self._varies = np.array(blocks.shape[:2]) > 1
        self._highest = np.full(2, -np.inf)

    @property
    def width(self) -> float:
        return float(-self._highest.sum())

    @property
    def center(self) -> float:
        return float(self._highest[0] - self._highest[1]) / 2

    def climb_from_peaks(self, momenta: Floats, sampled: Floats) -> None:
        """Refine both edges of the gap, starting from the highest peaks on a grid."""
        self._highest = sampled.max(axis=(0, 1))
        for side in (0, 1):
            values = sampled[..., side]
            around = [np.roll(values, (x, y), (0, 1)) for x in (-1, 0, 1) for y in (-1, 0, 1)]
            peaks = np.flatnonzero(values >= np.max(around, axis=0))
            # Peaks of one height are copies under a symmetry.
            best = peaks[np.unique(-values.flat[peaks].round(9), return_index=True)[1][:_STARTS]]
            self._climb(side, momenta.reshape(2, -1)[:, best], 2 * np.pi / np.array(values.shape))

    def _climb(self, side: int, starts: Floats, reach: Floats) -> None:
        """A pattern search: move to the best point of a 5 × 5 stencil, and narrow the stencil."""
        axes = (
            np.linspace(-r, r, 5) if v else [0] for r, v in zip(reach, self._varies, strict=True)
        )
        stencil, centres = np.reshape(np.meshgrid(*axes), (2, 1, -1)), starts[..., None]
        for shrink in _NARROWING ** np.arange(_MOST_ROUNDS):
            if self.width <= SMALLEST_GAP:
                return
            trial = centres + shrink * stencil
            values = self._edges(trial)[..., side]
            self._highest[side] = max(self._highest[side], values.max())
            if np.ptp(values, axis=1).max() < 1e-9:
                return
            centres = np.take_along_axis(trial, values.argmax(axis=1)[None, :, None], axis=2)

    def prove(self, points: Ints) -> None:
        """Narrow the gap until every box of the zone is clear of it."""
        corners = np.argwhere(np.ones(1 + self._varies))
        boxes, edges_too = np.argwhere(np.ones(points)), True
        # Larger cells get fewer boxes, since each costs more.
        cheapness = min(1.0, (4 / self._blocks.shape[-1]) ** 2)
        while len(boxes) and self.width > SMALLEST_GAP:
            nearest = self._distances(boxes[:, None] + corners, points).min(axis=1)
            turned = np.exp(1j * self.center) * self._blocks
            curvatures = curvature_bounds((turned + dagger(turned[::-1, ::-1])) / 2)
            bound = np.cos(nearest) + curvatures @ (2 * np.pi / points) ** 2 / 8
            unclear = bound > np.cos(self.width / 2 - _EDGE_TOLERANCE)
            edges_too &= unclear.sum() <= _MOST_BOXES * cheapness
            boxes = boxes[unclear if edges_too else bound >= 1]
            if len(boxes) > _MOST_BOXES_FOR_CENTRE * cheapness:
                warn(
                    f"the gap at ε = {wrapped(self.center):.4f} is open at {points[0]} × "
                    f"{points[1]} momenta, but too narrow to be proved open between them."
                )
                return
            boxes = ((boxes * (1 + self._varies))[:, None] + corners).reshape(-1, 2)
            points = points * (1 + self._varies)

    def _distances(self, places: Ints, points: Ints) -> Floats:
        """From the centre to the nearest state, at places on a grid. They may narrow the gap."""
        wrapped_places = (places % points).reshape(-1, 2).T
        distinct, back = np.unique(
            np.ravel_multi_index(wrapped_places, points), return_inverse=True
        )
        momenta = 2 * np.pi * np.array(np.unravel_index(distinct, points)) / points[:, None]
        values = self._edges(momenta)
        for side in (0, 1):
            if values[:, side].max() > self._highest[side] + 1e-9:
                self._highest[side] = values[:, side].max()
                self._climb(side, momenta[:, [values[:, side].argmax()]], 2 * np.pi / points)
        distances = (np.array([self.center, -self.center]) - values).min(axis=1)
        return np.asarray(distances[back].reshape(places.shape[:-1]))


def _snapped(center: float) -> float:
    """A centre within the search's accuracy of 0 or ±π is reported as 0 or π."""
    return 0.0 if abs(center) < 1e-5 else with_pi_positive(center)


def with_pi_positive(angle: float) -> float:
    """π for an angle that is ±π as far as a gap's edges are known. Others stay as they are."""
    return np.pi if np.pi - abs(angle) < _EDGE_TOLERANCE else angle
