"""Site powers from a camera frame."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes, Floats
from ..errors import InputError, warn
from ..model.lattice import Lattice
from .frame import Frame, Spots, find_spots
from .registration import Anchors, Registration, from_anchors, from_outline
from .spot_model import SpotModel

_LEAST_EXPLAINED = 0.5
_WELL_EXPLAINED = 0.9


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each site's share of the measured light, or NaN for a site that was out of view.

    One from a camera keeps its frame and placement, and the `noise` of a dark site's share.
    """

    lattice: Lattice
    intensity: Floats
    frame: Frame | None = None
    registration: Registration | None = None
    saturated_sites: tuple[str, ...] = ()
    noise: float = 0.0

    @property
    def unseen_sites(self) -> list[str]:
        return [self.lattice.sites[n] for n in np.flatnonzero(np.isnan(self.intensity))]


def register(
    frame: Frame, lattice: Lattice, anchors: Anchors | None = None, *, mirrored: bool | None = None
) -> Registration:
    """Place the lattice by two or more anchors, or without them on a frame with many sites lit."""
    spots = find_spots(frame)
    if anchors:
        rough = from_anchors(spots, lattice, anchors, mirrored)
    else:
        rough = from_outline(spots, lattice, bool(mirrored))
    model = SpotModel(spots, lattice, rough)
    return model.registration(model.fit(move=True))


def measure_frame(frame: Frame, lattice: Lattice, registration: Registration) -> Measurement:
    """Read each site's power. Subtract a dark frame before, with `Frame.less`, if there is one."""
    spots, centres = find_spots(frame), registration.pixels(lattice)
    model = SpotModel(spots, lattice, registration)
    _check_that_spots_lie_on_sites(spots, centres, registration.pitch_px)
    powers, _, noise = model.solve(model.fit(move=False))
    if powers.sum() <= 0:
        raise InputError("no light lies on the sites. Check the anchors or the registration.")
    rows, columns = np.nonzero(spots.saturated)
    clipped = (columns + 1j * rows)[:: max(len(rows) // 2000, 1)]
    hit = [abs(clipped - centre).min(initial=np.inf) < 1.5 * spots.width_px for centre in centres]
    saturated = tuple(site for site, is_hit in zip(lattice.sites, hit, strict=True) if is_hit)
    if saturated:
        warn(
            f"the camera is saturated at {', '.join(saturated[:8])}, whose power comes from the "
            "spots' flanks alone. Expose less."
        )
    intensity = np.full(len(lattice), np.nan)
    intensity[model.seen] = nearest_shares(powers[model.seen] / powers.sum())
    return Measurement(lattice, intensity, frame, registration, saturated, noise / powers.sum())


def _check_that_spots_lie_on_sites(spots: Spots, centres: Complexes, pitch_px: float) -> None:
    # Spots that overlap peak between their sites, and faint ones may be artefacts of compression.
    reach_px, weights = max(0.25 * pitch_px, 1.5 * spots.width_px), spots.heights[:300] ** 1.5
    on_site = abs(np.subtract.outer(spots.centres[:300], centres)).min(axis=1) < reach_px
    share = float(weights @ on_site / weights.sum())
    problem = (
        f"only about {share:.0%} of the spots' light lies on sites. "
        "Check the anchors, the mirror option and the lattice."
    )
    if share < _LEAST_EXPLAINED:
        raise InputError(problem)
    if share < _WELL_EXPLAINED:
        warn(problem)


def nearest_shares(noisy: Floats) -> Floats:
    """The nearest non-negative shares that sum to 1. Merely clipping noise would bias them."""
    level = ((np.cumsum(np.sort(noisy)[::-1]) - 1) / np.arange(1, len(noisy) + 1)).max()
    return np.asarray(np.maximum(noisy - level, 0))
