"""Where the lattice lies in a camera frame. The prediction plays no part in finding it."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from ..arrays import Complexes, Floats
from ..errors import InputError
from ..model.lattice import Lattice
from ..settings import Number, Settings
from .frame import Spots

# Site name to (column, row), counted from the image's top left corner.
Anchors = Mapping[str, tuple[float, float]]

# In pitches: how far an anchor may be off, and a spot from its site.
_ANCHOR_ERROR = 0.35
_MATCHED = 0.4
_ANCHOR_WEIGHT = 0.02
_FEWEST_REFERENCE_SPOTS = 6


class Registration(Settings):
    """Site A_0_0 lies at `origin_px` (column, row). Unmirrored, x points right and y up.

    `rotation_deg` turns the lattice counterclockwise as the image is shown.
    """

    origin_px: tuple[Number, Number]
    pitch_px: Annotated[Number, Field(ge=2, le=1e5)]
    rotation_deg: Number = 0
    mirrored: bool = False

    def pixels(self, lattice: Lattice) -> Complexes:
        """column + i·row of each site."""
        return complex(*self.origin_px) + self.scale * flat_positions(lattice, self.mirrored)

    @property
    def scale(self) -> complex:
        return self.pitch_px * complex(np.exp(-1j * np.radians(self.rotation_deg)))

    @classmethod
    def from_map(cls, origin: complex, scale: complex, mirrored: bool) -> "Registration":
        if abs(scale) < 2:
            raise InputError("the sites would lie under 2 pixels apart. Check the anchors.")
        rotation = -np.angle(scale, deg=True)
        return cls(
            origin_px=(origin.real, origin.imag),
            pitch_px=abs(scale),
            rotation_deg=rotation,
            mirrored=mirrored,
        )


def flat_positions(lattice: Lattice, mirrored: bool) -> Complexes:
    """Sites in pitches as column + i·row, before rotation. Rows count downward."""
    x, y = lattice.positions.T
    return np.asarray((-x if mirrored else x) - 1j * y)


def _tree(points: Complexes) -> "KDTree[None, None]":
    return KDTree(_plane(points))


def _plane(points: Complexes) -> Floats:
    return np.column_stack([points.real, points.imag])


def _fit_map(sites: Complexes, pixels: Complexes, weights: Floats) -> tuple[complex, complex]:
    design = np.column_stack([np.ones(len(sites)), sites]) * np.sqrt(weights)[:, None]
    origin, scale = np.linalg.lstsq(design, pixels * np.sqrt(weights))[0]
    return complex(origin), complex(scale)


def from_anchors(
    spots: Spots, lattice: Lattice, anchors: Anchors, mirrored: bool | None
) -> Registration:
    """Place the lattice by rough anchors, then by the spots, from the nearest ones outward."""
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
    pixels = np.array([complex(*place) for place in anchors.values()])
    mirrored = _handedness(lattice, numbers, pixels, mirrored)
    sites = flat_positions(lattice, mirrored)
    known, weights, tree = sites[numbers], np.full(len(numbers), _ANCHOR_WEIGHT), _tree(sites)
    waiting = np.ones(len(spots.centres), dtype=bool)
    while waiting.any():
        origin, scale = _fit_map(known, pixels, weights)
        places = (spots.centres - origin) / scale
        away = np.where(waiting, _tree(known).query(_plane(places))[0], np.inf)
        # The placement is good only near what has been matched, so it grows by rings.
        ring = away <= away.min() + 0.5 + 0.2 * abs(known - known.mean()).max()
        distances, nearest = map(np.asarray, tree.query(_plane(places)))
        matched = ring & (distances < _MATCHED)
        known = np.append(known, sites[nearest[matched]])
        pixels = np.append(pixels, spots.centres[matched])
        weights = np.append(weights, np.sqrt(spots.heights[matched] / spots.heights[0]))
        waiting &= ~ring
    return Registration.from_map(*_fit_map(known, pixels, weights), mirrored)


def _handedness(
    lattice: Lattice, numbers: list[int], pixels: Complexes, mirrored: bool | None
) -> bool:
    errors = {}
    for option in (False, True):
        sites = flat_positions(lattice, option)[numbers]
        origin, scale = _fit_map(sites, pixels, np.ones(len(pixels)))
        if abs(scale) >= 2:
            errors[option] = float(abs(origin + scale * sites - pixels).max() / abs(scale))
    possible = [option for option, error in errors.items() if error < _ANCHOR_ERROR]
    if not possible:
        off = (
            f"are up to {min(errors.values()):.1f} pitches off any placement"
            if errors
            else "coincide"
        )
        raise InputError(
            f"the anchors contradict each other: they {off}. Check their names and pixels."
        )
    if mirrored is not None and mirrored not in possible:
        raise InputError(
            f"the anchors show {'an unmirrored' if mirrored else 'a mirrored'} view, which "
            "contradicts the mirror option. Drop the option or correct the anchors."
        )
    return possible[0] if mirrored is None else mirrored


def from_outline(spots: Spots, lattice: Lattice, mirrored: bool) -> Registration:
    """Place an upright lattice (turned by under 45°) on a frame with many sites lit."""
    centres = spots.centres[spots.heights > 0.03 * spots.heights[0]]
    if len(centres) < _FEWEST_REFERENCE_SPOTS or len(lattice) < _FEWEST_REFERENCE_SPOTS:
        raise InputError(
            f"the reference frame shows {len(centres)} spots. Light more sites, or give anchors."
        )
    sites = flat_positions(lattice, mirrored)
    # Neighbours lie along four directions, so the fourth power of their offsets is one number.
    scale = (
        complex(_neighbour_offset_to_the_fourth(centres) / _neighbour_offset_to_the_fourth(sites))
        ** 0.25
    )
    origin = centres[abs(centres - centres.mean()).argmin()]
    for share in (0.3, 0.6, 1.0):
        steps = np.round((centres - origin) / scale)
        near = abs(steps) <= max(share * abs(steps).max(), 2)
        origin, scale = _fit_map(steps[near], centres[near], np.ones(near.sum()))

    votes, shifts = _votes(sites, steps)
    if votes[0] < _votes(-sites.conj(), steps)[0][0]:
        raise InputError(
            f"the reference frame's outline shows {'an unmirrored' if mirrored else 'a mirrored'} "
            "view. Change the mirror option, or give three anchors."
        )
    if votes[0] == votes[1] or votes[0] < 0.9 * len(centres):
        raise InputError(
            "the reference frame's spots do not fix the lattice's place. Light sites on all "
            "four edges, or give anchors."
        )
    return Registration.from_map(origin - scale * shifts[0], scale, mirrored)


def _neighbour_offset_to_the_fourth(points: Complexes) -> complex:
    offsets = points[np.asarray(_tree(points).query(_plane(points), k=2)[1])[:, 1]] - points
    typical = abs(abs(offsets) / np.quantile(abs(offsets), 0.3, method="lower") - 1) < 0.2
    return complex(np.mean(offsets[typical] ** 4))


def _votes(sites: Complexes, steps: Complexes) -> tuple[Floats, Complexes]:
    """How many spots each shift puts on a site, most first, and the shifts."""
    outermost = steps[np.argsort(-abs(steps - steps.mean()), kind="stable")[:300]]
    shifts, votes = np.unique(np.subtract.outer(sites, outermost), return_counts=True)
    order = np.argsort(-votes, kind="stable")[:2]
    return votes[order] * len(steps) / len(outermost), shifts[order]
