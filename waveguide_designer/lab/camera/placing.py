"""Finding the lattice in a frame, by anchors or by its outline. The prediction plays no part.

A written lattice is stretched and sheared a little. Far from the anchors, a spot may therefore
belong to either of two sites. The method is multiple-hypothesis tracking. Spots are matched to
sites one by one, the surest first. Each way of matching them has a Kalman filter for the six terms
of the affine map, and the likeliest ways are kept until the other spots decide among them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...base.arrays import Complexes, Floats, Ints
from ...errors import InputError, warn
from ...model.lattice import Lattice
from .registration import Registration, plane, spacing_of
from .spots import Spots

# Site name to (column, row), counted from the image's top left corner.
Anchors = Mapping[str, tuple[float, float]]

# In site spacings: how far an anchor may be off, and how far anchors and spots usually are.
_WORST_ANCHOR, _ANCHOR_ERROR, _SPOT_ERROR = 0.35, 0.1, 0.05
# A spot within this many spacings of a site counts as lying on it.
_MATCHED = 0.3
# The usual stretch and shear, and the most that anchors may imply.
_STRETCH, _SHEAR, _WORST_DISTORTION = 0.05, 0.02, 0.25
# The chance, per squared spacing, that the brightest and the faintest spot lie on no site.
_STRAY_BRIGHT, _STRAY_FAINT = 0.002, 0.3
# How many spots are matched, how many hypotheses are kept, and how many sites a spot may be.
_MOST_SPOTS, _MOST_HYPOTHESES, _NEAREST_SITES = 80, 24, 5
# Another hypothesis is mentioned if it is a tenth as likely, and moves this share of the light.
_RIVAL_ODDS, _RIVAL_SHARE = 0.1, 0.01
# Anchors in one column give both views the same turn. A camera at the input facet mirrors x.
_MIRROR_BONUS_RAD = 0.3
_FEWEST_REFERENCE_SPOTS, _MOST_REFERENCE_SPOTS = 6, 300


class _View(NamedTuple):
    """Pixels in site spacings, as an undistorted lattice at `origin` with `scale` would show."""

    origin: complex
    scale: complex
    mirrored: bool

    def places(self, pixels: Complexes) -> Floats:
        return plane((pixels - self.origin) / self.scale) * [-1 if self.mirrored else 1, -1]

    def registration(self, terms: Floats, spacing: float) -> Registration:
        """With the correction `terms`, which take places to sites."""
        corners = np.array([(0.0, 0), (1, 0), (0, 1)])
        pixels = self.origin + self.scale * (corners @ [-1 if self.mirrored else 1, -1j])
        positions = spacing * (corners + _jacobians(corners) @ terms)
        axes = np.linalg.solve(np.column_stack([np.ones(3), positions]), pixels)
        return Registration.from_axes(*axes.tolist())


def _view(sites: Floats, pixels: Complexes, mirrored: bool) -> _View:
    """The shift, turn and scale that take `sites` nearest to `pixels`."""
    flat = sites @ [-1 if mirrored else 1, -1j]
    origin, scale = np.linalg.lstsq(np.column_stack([np.ones(len(flat)), flat]), pixels)[0]
    return _View(complex(origin), complex(scale), mirrored)


def _jacobians(places: Floats) -> Floats:
    """[place, axis, term]: the moves by a shift in x and y, scale, turn, stretch and shear."""
    (x, y), one, nil = places.T, np.ones(len(places)), np.zeros(len(places))
    return np.array([[one, nil, x, -y, nil, y], [nil, one, y, x, y, nil]]).transpose(2, 0, 1)


def _correction(places: Floats, sites: Floats, error: float) -> tuple[Floats, Floats]:
    """The affine terms that take `places` to `sites`, and their covariance, by least squares.

    Each place is uncertain by `error`. Shift, scale and turn are free, but stretch and shear have
    Gaussian priors.
    """
    jacobians = _jacobians(places).reshape(-1, 6) / error
    prior = np.diag(np.array([1e3, 1e3, 1, 1, _STRETCH, _SHEAR]) ** -2)
    covariance = np.linalg.inv(jacobians.T @ jacobians + prior)
    return covariance @ jacobians.T @ (sites - places).ravel() / error, covariance


def from_anchors(
    spots: Spots,
    lattice: Lattice,
    positions: Floats,
    anchors: Anchors,
    mirrored: bool | None,
    upright_deg: float | None = None,
) -> Registration:
    """Place sites at `positions` (in pitches) by rough anchors, and then by the spots.

    Anchors on one line fit a view and its mirror image alike. Unless `mirrored` decides, the view
    is then the unmirrored one. For a frame of the input facet, give the camera's turn as
    `upright_deg`: the view whose turn is nearest to that is taken.
    """
    numbers = [lattice.index(site) for site in anchors]
    if len(set(numbers)) < max(len(numbers), 2):
        raise InputError("give anchors for two or more different sites, each once.")
    rows, columns = spots.signal.shape
    for site, (column, row) in anchors.items():
        if not (-0.5 <= column <= columns and -0.5 <= row <= rows):
            raise InputError(
                f"anchor {site} at ({column:g}, {row:g}) lies outside the image of {columns} × "
                f"{rows} pixels. Give the column first, then the row."
            )
    pixels, spacing = np.array([complex(*p) for p in anchors.values()]), spacing_of(positions)
    sites = positions / spacing
    view = _anchored_view(sites[numbers], pixels, mirrored, upright_deg)
    terms, covariance = _correction(view.places(pixels), sites[numbers], _ANCHOR_ERROR)
    heights = spots.heights[:_MOST_SPOTS]
    # Spots that overlap peak between their sites.
    error = _SPOT_ERROR + 0.15 * min(spots.width_px / abs(view.scale) / 0.35, 1) ** 4
    places = view.places(spots.centres[:_MOST_SPOTS])
    hypotheses = _match(places, heights / heights[0], sites, terms, covariance, error)
    _warn_of_a_rival(hypotheses, heights / heights.sum(), lattice)
    return view.registration(hypotheses.terms[0], spacing)


def _anchored_view(
    sites: Floats, pixels: Complexes, mirrored: bool | None, upright_deg: float | None
) -> _View:
    """The mirrored or unmirrored view that fits the anchors. If neither does, they are refused."""
    views = [v for v in (_view(sites, pixels, flip) for flip in (False, True)) if abs(v.scale) >= 2]

    def fits(view: _View) -> bool:
        places = view.places(pixels)
        terms = _correction(places, sites, _ANCHOR_ERROR / 2)[0]
        residuals = np.hypot(*(places + _jacobians(places) @ terms - sites).T)
        return bool(residuals.max() < _WORST_ANCHOR and abs(terms[4:]).max() < _WORST_DISTORTION)

    if not (possible := [view for view in views if fits(view)]):
        residuals = [np.hypot(*(view.places(pixels) - sites).T).max() for view in views]
        off = f"are up to {min(residuals):.1f} pitches off any placement" if views else "coincide"
        raise InputError(
            f"the anchors contradict each other: they {off}. Check their names and pixels."
        )
    if not (allowed := [view for view in possible if mirrored in (None, view.mirrored)]):
        raise InputError(
            f"the anchors show {'an unmirrored' if mirrored else 'a mirrored'} view, which "
            "contradicts the mirror option. Drop the option or correct the anchors."
        )
    if upright_deg is None:
        return allowed[0]
    upright = np.exp(1j * np.radians(upright_deg))
    return min(
        allowed, key=lambda v: abs(np.angle(v.scale * upright)) - _MIRROR_BONUS_RAD * v.mirrored
    )


class _Hypotheses(NamedTuple):
    """Ways to match spots with sites, likeliest first. A spot on no site has the number −1."""

    log_odds: Floats
    terms: Floats
    covariances: Floats
    sites: Ints


def _match(
    places: Floats, heights: Floats, sites: Floats, terms: Floats, covariance: Floats, error: float
) -> _Hypotheses:
    """A Kalman filter for each hypothesis, which branches at every spot."""
    tree, jacobians, waiting = KDTree(sites), _jacobians(places), np.ones(len(places), dtype=bool)
    stray = _STRAY_BRIGHT * (_STRAY_FAINT / _STRAY_BRIGHT) ** np.minimum(-np.log10(heights) / 2, 1)
    now = _Hypotheses(np.zeros(1), terms[None], covariance[None], np.full((1, len(places)), -1))
    for _ in places:
        variance = np.einsum("sat,tu,sau->s", jacobians, now.covariances[0], jacobians) + error**2
        spot = int(np.where(waiting, variance / np.sqrt(heights), np.inf).argmin())
        waiting[spot], jacobian = False, jacobians[spot]
        expected = places[spot] + now.terms @ jacobian.T
        nearest = np.asarray(
            tree.query(expected, [*range(1, min(_NEAREST_SITES, len(sites)) + 1)])[1]
        )
        residuals = sites[nearest] - expected[:, None]
        spread = jacobian @ now.covariances @ jacobian.T + error**2 * np.eye(2)
        inverse = np.linalg.inv(spread)
        density = -np.einsum("rka,rab,rkb->rk", residuals, inverse, residuals) / 2
        density -= np.log(2 * np.pi * np.sqrt(np.linalg.det(spread)))[:, None]
        odds = np.column_stack([density, np.full(len(density), np.log(stray[spot]))])
        odds += now.log_odds[:, None]
        best = np.argsort(-odds, axis=None, kind="stable")[:_MOST_HYPOTHESES]
        parent, choice = np.unravel_index(best, odds.shape)
        matched, choice = choice < nearest.shape[1], choice % nearest.shape[1]
        gain = (now.covariances @ jacobian.T @ inverse)[parent] * matched[:, None, None]
        now = _Hypotheses(
            odds.ravel()[best],
            now.terms[parent] + np.einsum("rta,ra->rt", gain, residuals[parent, choice]),
            now.covariances[parent] - gain @ jacobian @ now.covariances[parent],
            now.sites[parent],
        )
        now.sites[:, spot] = np.where(matched, nearest[parent, choice], -1)
    return now


def _warn_of_a_rival(hypotheses: _Hypotheses, shares: Floats, lattice: Lattice) -> None:
    """Warn if another way to match the spots is nearly as likely, and would move much light."""
    best = hypotheses.sites[0]
    for log_odds, rival in zip(hypotheses.log_odds[1:], hypotheses.sites[1:], strict=True):
        moved = (rival != best) & (rival >= 0) & (best >= 0)
        if (
            log_odds - hypotheses.log_odds[0] > np.log(_RIVAL_ODDS)
            and shares @ moved > _RIVAL_SHARE
        ):
            spot = int(moved.argmax())
            warn(
                f"the spot that was read as {lattice.sites[best[spot]]} may as well be "
                f"{lattice.sites[rival[spot]]}, if the chip is a little stretched. Give one more "
                "anchor, near that spot."
            )
            return


def from_outline(spots: Spots, positions: Floats, mirrored: bool) -> Registration:
    """Place an upright lattice (turned by under 45°) on a frame with many sites lit."""
    centres = spots.centres[spots.heights > 0.03 * spots.heights[0]]
    if min(len(centres), len(positions)) < _FEWEST_REFERENCE_SPOTS:
        raise InputError(
            f"the reference frame shows {len(centres)} spots. Light more sites, or give anchors."
        )
    spacing = spacing_of(positions)
    own, other = (_placements(centres, positions / spacing, m) for m in (mirrored, not mirrored))
    if own[0].share < other[0].share:
        raise InputError(
            f"the reference frame's outline shows {'an unmirrored' if mirrored else 'a mirrored'} "
            "view. Change the mirror option, or give three anchors."
        )
    if own[0].share < 0.9 or not own[0].is_alone:
        raise InputError(
            "the reference frame's spots do not fix the lattice's place. Light sites on all "
            "its edges, or give anchors."
        )
    return own[0].view.registration(own[0].terms, spacing)


class _Placement(NamedTuple):
    """`share` of the outermost spots lie on sites. `is_alone` if no other shift does as well."""

    share: float
    is_alone: bool
    view: _View
    terms: Floats


def _placements(centres: Complexes, sites: Floats, mirrored: bool) -> list[_Placement]:
    """The best shift for each turn that fits the spots. Of equals, the most upright is first."""
    middle = complex(centres[abs(centres - centres.mean()).argmin()])
    upright = _View(middle, spacing_of(plane(centres)), mirrored)
    seen, known = (_neighbour_steps(p) @ [1, 1j] for p in (upright.places(centres), sites))
    known = np.unique(known.round(2))
    turns = np.exp(1j * np.radians(np.arange(-44, 45)))
    residuals = abs(np.subtract.outer(np.multiply.outer(turns, seen), known)).min(axis=2)
    misfit = np.pad(np.minimum(residuals, _MATCHED).mean(axis=1), 1, constant_values=np.inf)
    lowest = np.flatnonzero((misfit[1:-1] <= misfit[:-2]) & (misfit[1:-1] < misfit[2:]))
    found = []
    for turn in turns[lowest[np.argsort(misfit[1 + lowest])[:3]]]:
        scale = upright.scale * (1 / turn if mirrored else turn)
        steps = seen * turn
        nearest = known[abs(np.subtract.outer(steps, known)).argmin(axis=1)]
        close = abs(nearest - steps) < _MATCHED
        terms = _correction(plane(steps[close]), plane(nearest[close]), _SPOT_ERROR)[0]
        found.append(_shifted(upright._replace(scale=scale), terms, centres, sites))
    return sorted(found, key=lambda each: (-each.share, abs(np.angle(each.view.scale))))


def _neighbour_steps(places: Floats) -> Floats:
    """The steps from some of `places` to their near neighbours, and back."""
    some = places[:: max(len(places) // 100, 1) | 1]
    distances, numbers = map(np.asarray, KDTree(places).query(some, k=min(7, len(places))))
    steps = (places[numbers] - some[:, None])[(distances > 0) & (distances < 1.6)]
    return np.vstack([steps, -steps])


def _shifted(view: _View, terms: Floats, centres: Complexes, sites: Floats) -> _Placement:
    """The view's origin is a spot. Try it on each of the sites that it may be."""
    places, tree = view.places(centres), KDTree(sites)
    steps = places + _jacobians(places)[..., 2:] @ terms[2:]
    outermost = np.argsort(-np.hypot(*steps.T), kind="stable")[:_MOST_REFERENCE_SPOTS]
    near = np.argsort(np.hypot(*(sites - sites.mean(axis=0) + steps.mean(axis=0)).T))
    origins = sites[near[:_MOST_REFERENCE_SPOTS]]
    distances = np.asarray(tree.query(origins[:, None] + steps[outermost])[0])
    shares = (distances < _MATCHED).mean(axis=1)
    residuals, numbers = map(np.asarray, tree.query(origins[shares.argmax()] + steps))
    matched = residuals < _MATCHED
    terms = _correction(places[matched], sites[numbers[matched]], _SPOT_ERROR)[0]
    return _Placement(float(shares.max()), np.sum(shares == shares.max()) == 1, view, terms)
