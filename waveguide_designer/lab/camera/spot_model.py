"""A camera frame as a spot at every site, on a smooth background.

    counts(pixel) = background(pixel) + Σ power(site) · shape(pixel − centre(site))

The background is a quadratic surface, the centres lie on an affine image of the lattice, and all
spots share one shape (see `spot_shape`). Each bright spot may depart from its centre and from that
shape, under a Gaussian prior that keeps noise from moving it. All unknowns are fitted at once, by
weighted least squares with sparse Levenberg–Marquardt steps, which separates spots that overlap.
The residuals around a bright spot are then added to its power, so any shape is read right.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ...base.arrays import Bools, Complexes, Floats, Ints
from ...errors import InputError
from .registration import Registration, plane, spacing_of
from .spot_shape import Shapes, Term
from .spots import Spots
from .window import Window

# The terms that a bright spot has for itself, and the ones that all share.
_OWN, _SHARED = slice(Term.LN_HALO_SIZE), slice(Term.LN_WIDTH_X, None)
# Standard deviations in site spacings: of a spot about its site, and of the lattice's rim.
_SCATTER, _RIM_MOVE = 0.03, 0.3
# Of ln width x, ln width y and tilt about the shared ones, and of the shared terms about the start.
_OWN_SPREADS = (0.15, 0.15, 0.1)
_SHARED_SPREADS = (0.5, 0.5, 0.3, 0.15, 1.5)
# Of an unknown that the pixels alone decide, and of one that is held at its start.
_FREE, _FIXED = 1e3, 1e-6
# The halo starts 1.8 times as wide as the core of the spot, and at 3 % of its height.
_START_HALO = (0.6, -3.5)
# No term moves further from its start than this many of those standard deviations.
_FURTHEST_OWN = (12, 12, 6, 6, 8)
_FURTHEST_SHARED = (3, 3, 3, 3, 4)
# A spot is bright if its power is this many times its noise. The many that are barely so tell the
# shared shape together. Without them, one odd spot would set it for all.
_BRIGHT, _MOST_BRIGHT = 3, 400
# From here on a spot's own centre is known.
_WELL_PLACED = 10
# A spot whose centre and shape are free follows the noise, and so reads high by this number over
# its squared ratio of signal to noise.
_FREEDOM_BIAS = 3.5
# Residuals count towards a spot within this many widths, where a Gaussian has fallen to 4e-5.
_APERTURE_WIDTHS = 4.5
# A ratio of the pitches that is less certain than this tells nothing about the depth factor.
_WIDEST_STRETCH_MARGIN = 0.05
# The noise of a pixel before it is known, as a share of the brightest spot's height.
_FIRST_NOISE = 0.02
# A pixel is stray if it is this many standard deviations off the model. On a spot it must also be
# off by this share of the spot's light, with this share of that in its step from its neighbours.
_STRAY_SIGMAS, _STRAY_OF_LIGHT, _STRAY_ROUGHNESS = 6, 0.15, 0.6
# In site spacings: spots narrower than the first start at a peak that lies within the second.
_SEPARATE_WIDTH, _NEAR_PEAK = 0.2, 0.3
# A round ends once a step lowers χ² by less than this number plus this share of χ².
_LEAST_GAIN, _LEAST_GAIN_SHARE = 2, 1e-3
# The first round finds the shape, the second the noise and the stray pixels, the third uses both.
_ROUNDS = 3
# A round takes two to six steps. More only polish what the noise hides.
_MOST_STEPS = 12
# Damping from the plain Gauss–Newton step to one so short that it must go downhill.
_DAMPINGS = (1e-6, 1e-2, 1, 30)
# Without the spots' tails, the background trades against the halo along a narrow, curved valley.
_THRESHOLDED_DAMPINGS = (1e-6, 1e-4, 1e-3, 1e-2, 1, 30)


class SpotFit(NamedTuple):
    """By site: the powers (NaN out of view), and the share of each that no spot shape explains.

    Powers are in counts. `noise` is that of a dark site's power, and `detection_limit` the power of
    a spot whose peak just reaches the frame's threshold. `shape` holds the terms that all spots
    share, in the frame's pixels, and `background` is the count that lies under thresholded spots.
    """

    powers: Floats
    unexplained: Floats
    noise: float
    registration: Registration
    detection_limit: float
    shape: Floats
    background: float


@dataclass(frozen=True)
class _State:
    """The unknowns, in the window's pixels and counts.

    `background` has the six terms of a quadratic surface. `lattice` is [axis, (1, x, y)]: how far
    the lattice's middle and rim have moved from the start. `shared` has the terms of the common
    shape, and `own` is [site, term]: how each spot departs from its centre and from that shape.
    """

    background: Floats
    lattice: Floats
    shared: Floats
    powers: Floats
    own: Floats


def fit_spots(spots: Spots, positions: Floats, start: Registration) -> SpotFit:
    """Fit sites at `positions` (in pitches) to a frame, from a rough registration."""
    return _SpotModel(spots, positions, start).fit()


class _SpotModel:
    """The least-squares problem of one frame, on the binned pixels around the lattice."""

    def __init__(self, spots: Spots, positions: Floats, start: Registration) -> None:
        pixels = start.pixels_at(positions)
        self._window = window = Window(spots, pixels, spacing_of(positions) * start.pitch_px)
        places = window.from_frame(pixels)
        # Sites just out of view still send light into it.
        self._modelled, self._seen = window.holds(places, window.width), window.holds(places)
        if not self._seen.any():
            raise InputError("no site lies in the image. Check the anchors or the registration.")
        self._start, self._places = start, plane(places[self._modelled])
        self._positions = positions[self._modelled]
        self._middle = self._positions.mean(axis=0)
        self._radius = max(np.hypot(*(self._positions - self._middle).T).max(), 1e-3)
        self._basis = self._basis_at(self._positions)
        self._first_shared = np.array([*np.log([window.width] * 2), 0, *_START_HALO])
        self._own_spreads = np.array([*[_SCATTER * window.spacing] * 2, *_OWN_SPREADS])
        # Under a threshold only the spots show the background, and they fix no more than its level.
        self._background_spreads = np.array([_FREE, *[_FIXED if window.threshold else _FREE] * 5])
        self._first_background = np.eye(6)[0] * spots.expected_background / window.height
        self._peaks = plane(window.from_frame(spots.centres))
        self._usable = ~window.clipped
        self._weights = self._usable / _FIRST_NOISE
        self._bright: Ints = np.zeros(0, dtype=int)
        self._patches = window.patches(places[self._modelled], window.width)
        self._chain_rule = self._links()
        self._hidden = self._under_the_threshold()

    def _under_the_threshold(self) -> Bools:
        """The sites near which a threshold has left no pixel. Nothing tells their power."""
        window, patches = self._window, self._patches
        if not window.threshold:
            return np.zeros(len(self._places), dtype=bool)
        column, row = self._places.T[..., None, None]
        near = np.hypot(patches.columns - column, patches.rows - row) < 1.5 * window.width
        return np.asarray((near & (patches.cut_from(window.counts) > 0)).sum(axis=(1, 2)) == 0)

    def _basis_at(self, positions: Floats) -> Floats:
        return np.column_stack([np.ones(len(positions)), (positions - self._middle) / self._radius])

    def fit(self) -> SpotFit:
        """Solve for the powers alone, and then for everything, with new weights in each round."""
        count = len(self._places)
        own = np.zeros((count, len(self._own_spreads)))
        if self._window.width < _SEPARATE_WIDTH * self._window.spacing:
            distances, nearest = map(np.asarray, KDTree(self._peaks).query(self._places))
            close = distances < _NEAR_PEAK * self._window.spacing
            own[close, :2] = (self._peaks[nearest] - self._places)[close]
        state = _State(
            self._first_background, np.zeros((2, 3)), self._first_shared, np.zeros(count), own
        )
        state = self._improved(state, most_steps=1)
        for number in range(_ROUNDS):
            state = self._improved(self._reweighted(state, trust_model=number > 0), _MOST_STEPS)
        return self._result(state)

    def _terms(self, state: _State) -> Floats:
        """The centre and shape of each spot, as [site, Term]."""
        terms = np.zeros((len(self._places), len(Term)))
        terms[:, : Term.LN_WIDTH_X] = self._places + self._basis @ state.lattice.T
        terms[:, _SHARED] = state.shared
        terms[:, _OWN] += state.own
        return terms

    def _shapes(self, state: _State) -> Shapes:
        return Shapes(self._terms(state), self._patches.columns, self._patches.rows)

    def _residuals(self, state: _State, shapes: Shapes) -> tuple[Floats, Floats, Floats]:
        """By pixel: counts less the model, the spots' light, and the camera's slope."""
        light = self._patches.summed(state.powers[:, None, None] * shapes.values)
        expected, slope = self._window.recorded(light, self._window.background @ state.background)
        return self._window.counts - expected, light.clip(min=0), slope

    def _reweighted(self, state: _State, *, trust_model: bool) -> _State:
        """Choose the bright spots, centre the patches, and weigh each pixel by its noise."""
        window, shapes = self._window, self._shapes(state)
        residuals, light, _ = self._residuals(state, shapes)
        dark_noise, noise = window.noise(residuals, light)
        self._power_noise = dark_noise / np.sqrt(np.median((shapes.values**2).sum(axis=(1, 2))))
        order = np.argsort(-state.powers, kind="stable")[:_MOST_BRIGHT]
        least = min(_BRIGHT * self._power_noise, 0.5 * state.powers.max())
        self._bright = np.sort(order[state.powers[order] >= least])
        if not len(self._bright):
            raise InputError("no light lies on the sites. Check the anchors or the registration.")
        if trust_model:
            # On a spot only a lone pixel can be stray. Its shape may be odd, but its light counts.
            lone = abs(residuals) > _STRAY_SIGMAS * noise + _STRAY_OF_LIGHT * light
            lone &= abs(window.roughness(residuals)) > _STRAY_ROUGHNESS * abs(residuals)
            off_spots = self._patches.summed(self._apertures(shapes)) == 0
            self._usable = (
                ~window.clipped & ~lone & ~(off_spots & (abs(residuals) > _STRAY_SIGMAS * noise))
            )
        else:
            noise = np.full(len(noise), np.sqrt(np.mean(noise[light > 0.1 * light.max()] ** 2)))
        self._weights = self._usable / noise
        own = np.zeros_like(state.own)
        own[self._bright] = state.own[self._bright]
        terms = self._terms(state := replace(state, own=own))
        widest = np.exp(terms[state.powers > 0.05 * state.powers.max(), _SHARED][:, :2].max())
        self._patches = window.patches(_centres(terms), min(widest, 0.5 * window.spacing))
        self._chain_rule = self._links()
        return state

    def _apertures(self, shapes: Shapes) -> Floats:
        bright = np.isin(np.arange(len(self._places)), self._bright)[:, None, None]
        return np.asarray(bright & (shapes.distance_squared < _APERTURE_WIDTHS**2), dtype=float)

    def _priors(self, state: _State) -> tuple[Floats, Floats]:
        """For each unknown, in the order of a step: its distance from its start, and its spread."""
        own = state.own[self._bright]
        parts: list[tuple[Floats, ArrayLike]] = [
            (state.background, self._background_spreads),
            (state.lattice, _RIM_MOVE * self._window.spacing),
            (state.shared - self._first_shared, _SHARED_SPREADS),
            (state.powers, np.where(self._hidden, _FIXED, _FREE * self._window.width**2)),
            (own, self._own_spreads),
        ]
        spreads = (np.broadcast_to(spread, values.shape).ravel() for values, spread in parts)
        return np.concatenate([values.ravel() for values, _ in parts]), np.concatenate([*spreads])

    def _stepped(self, state: _State, step: Floats) -> _State:
        """The state after a step, with each unknown held within its bounds."""
        sizes = np.cumsum([6, 6, len(state.shared), len(state.powers)])
        background, lattice, shared, powers, own_step = np.split(step, sizes)
        own, reach = state.own.copy(), self._own_spreads * _FURTHEST_OWN
        own[self._bright] += own_step.reshape(-1, own.shape[1])
        room, rim = np.multiply(_SHARED_SPREADS, _FURTHEST_SHARED), _RIM_MOVE * self._window.spacing
        return _State(
            state.background + background,
            (state.lattice + lattice.reshape(2, 3)).clip(-rim, rim),
            (state.shared + shared).clip(self._first_shared - room, self._first_shared + room),
            state.powers + powers,
            own.clip(-reach, reach),
        )

    def _cost(self, state: _State, shapes: Shapes) -> float:
        distances, spreads = self._priors(state)
        residuals = self._residuals(state, shapes)[0] * self._weights
        return float(residuals @ residuals + np.sum((distances / spreads) ** 2))

    def _improved(self, state: _State, most_steps: int) -> _State:
        """Levenberg–Marquardt steps, until χ² hardly falls."""
        shapes = self._shapes(state)
        cost = self._cost(state, shapes)
        for _ in range(most_steps):
            normal, descent = self._normal_equations(state, shapes)
            for damping in _THRESHOLDED_DAMPINGS if self._window.threshold else _DAMPINGS:
                damped = (normal + sparse.diags_array(damping * normal.diagonal())).tocsc()
                solver = splu(damped, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
                trial = self._stepped(state, self._step(state, solver.solve, descent))
                trial_shapes = self._shapes(trial)
                if (gain := cost - self._cost(trial, trial_shapes)) > 0:
                    state, shapes, cost = trial, trial_shapes, cost - gain
                    break
            if gain < _LEAST_GAIN + _LEAST_GAIN_SHARE * cost:
                break
        return state

    def _step(self, state: _State, solve: Callable[[Floats], Floats], descent: Floats) -> Floats:
        """The Gauss–Newton step. The background of a thresholded frame stays from 0 to that level.

        A step that would leave this range is held at its end by a Lagrange multiplier.
        """
        step, threshold = solve(descent), self._window.threshold
        level = state.background[0] + step[0]
        if threshold and (beyond := level - np.clip(level, 0, threshold)):
            response = solve(np.eye(1, len(step))[0])
            return np.asarray(step - beyond * response / response[0])
        return step

    def _normal_equations(
        self, state: _State, shapes: Shapes
    ) -> tuple["sparse.csr_array[np.float64]", Floats]:
        """JᵀJ and Jᵀr with the priors, for the Jacobian J and the weighted residuals r."""
        residuals, _, slope = self._residuals(state, shapes)
        weights, bright = self._weights * slope, self._patches.of(self._bright)
        changes = Shapes(
            self._terms(state)[self._bright], bright.columns, bright.rows
        ).derivatives()
        changes *= (state.powers[self._bright, None, None] * bright.cut_from(weights))[:, None]
        by_power = (shapes.values * self._patches.cut_from(weights))[:, None]
        spots = sparse.vstack([self._patches.matrix(by_power), bright.matrix(changes)], "csr")
        smooth, weighted = self._window.background * weights[:, None], residuals * self._weights
        mixed = sparse.csr_array(spots @ smooth)
        local = sparse.block_array(
            [[sparse.csr_array(smooth.T @ smooth), mixed.T], [mixed, spots @ spots.T]], format="csr"
        )
        links, (distances, spreads) = self._chain_rule, self._priors(state)
        descent = links.T @ np.concatenate([smooth.T @ weighted, spots @ weighted])
        normal = links.T @ local @ links + sparse.diags_array(spreads**-2.0)
        return sparse.csr_array(normal), descent - distances / spreads**2

    def _links(self) -> "sparse.csr_array[np.float64]":
        """How the background, the powers and the bright spots' terms follow from the unknowns."""
        unit, bright = np.eye(len(Term)), len(self._bright)
        moves = np.einsum("ta,sb->stab", unit[:, :2], self._basis[self._bright])
        common = np.hstack([moves.reshape(-1, 6), np.tile(unit[:, _SHARED], (bright, 1))])
        own = sparse.kron(sparse.eye_array(bright), unit[:, _OWN], "csr")
        blocks: list[list[Any]] = [
            [sparse.eye_array(6), None, None, None],
            [None, None, sparse.eye_array(len(self._places)), None],
            [None, sparse.csr_array(common), None, own],
        ]
        return sparse.csr_array(sparse.block_array(blocks))

    def _result(self, state: _State) -> SpotFit:
        """Each power is that of the fitted spot, plus its part of the residuals around it."""
        window, patches, shapes = self._window, self._patches, self._shapes(state)
        residuals, light, slope = self._residuals(state, shapes)
        noise = window.noise(residuals, light)[0]
        own_light = state.powers.clip(min=0)[:, None, None] * shapes.values
        # Each pixel's residual goes to the spots that light it, in proportion.
        fractions = own_light / np.maximum(patches.cut_from(patches.summed(own_light)), 1e-300)
        fractions *= self._apertures(shapes) * patches.cut_from(self._usable)
        missed = (fractions * patches.cut_from(residuals / np.maximum(slope, 0.5))).sum(axis=(1, 2))
        # A sum over pixels is noisier than the fit, so it counts only where it stands out.
        variance = (2 * noise) ** 2 * (fractions**2).sum(axis=(1, 2))
        added = missed * (1 - variance / np.maximum(missed**2, 1e-300)).clip(min=0)
        fitted = state.powers * shapes.values.sum(axis=(1, 2))
        # The bias of free spots adds up over many faint ones. The prior stops it in the faintest.
        snr_squared = (fitted / self._power_noise)[self._bright] ** 2
        fitted[self._bright] *= (
            1 - _FREEDOM_BIAS * snr_squared / (snr_squared + _WELL_PLACED**2) ** 2
        )
        beyond_noise = (abs(residuals) - 3 * self._usable / np.maximum(self._weights, 1e-300)).clip(
            0
        )
        unexplained = (fractions * patches.cut_from(beyond_noise)).sum(axis=(1, 2))
        powers, power_noise, limit, level = fitted + added, self._power_noise, 0.0, 0.0
        if window.threshold:
            level = float(state.background[0])
            limit = max(window.threshold - level, 0) / np.median(shapes.values.max(axis=(1, 2)))
            powers = np.where(self._hidden, 0, powers)
            # No dark pixel is left to show the noise, so the faintest that remain stand in.
            faint = (window.removed == 0) & (window.counts < 2 * window.threshold) & self._usable
            if faint.any():
                power_noise *= max(float(residuals[faint].std()) / noise, 1)
        to_counts = window.height * window.bin**2
        return SpotFit(
            self._by_site(powers * to_counts),
            self._by_site(unexplained / np.maximum(fitted, self._power_noise)),
            power_noise * to_counts,
            self._registration(state),
            float(limit * to_counts),
            state.shared + np.log(window.bin) * np.array([1, 1, 0, 0, 0]),
            level * window.height,
        )

    def _by_site(self, values: Floats) -> Floats:
        by_site = np.full(len(self._modelled), np.nan)
        by_site[self._modelled] = values
        return np.where(self._seen, by_site, np.nan)

    def _registration(self, state: _State) -> Registration:
        corners = np.array([(0.0, 0), (1, 0), (0, 1)])
        moves = self._window.bin * _centres(self._basis_at(corners) @ state.lattice.T)
        origin, right, up = (self._start.pixels_at(corners) + moves).tolist()
        placed = Registration.from_axes(origin, right - origin, up - origin)
        return placed.replace(stretch_margin=self._stretch_margin(state))

    def _stretch_margin(self, state: _State) -> float | None:
        """From how the bright spots scatter about the lattice, and how far apart they lie."""
        powers = state.powers[self._bright]
        placed = self._bright[powers >= min(_WELL_PLACED * self._power_noise, powers.max())]
        positions, freedom = self._positions[placed], 2 * len(placed) - 6
        positions = (positions - positions.mean(axis=0)) / spacing_of(self._positions)
        offsets = state.own[placed, :2] / self._window.spacing
        # The usual scatter counts as four more measurements, which matters with few spots.
        variance = (np.sum(offsets**2) + 4 * _SCATTER**2) / (max(freedom, 0) + 4)
        spread = np.trace(np.linalg.inv(positions.T @ positions + 1e-9 * np.eye(2)))
        margin = 2 * float(np.sqrt(variance * spread))
        return margin if margin < _WIDEST_STRETCH_MARGIN else None


def _centres(terms: Floats) -> Complexes:
    return np.asarray(terms[:, Term.COLUMN] + 1j * terms[:, Term.ROW], dtype=complex)
