"""Site powers from a camera frame.

`spots` cleans the frame, `placing` finds the lattice roughly, and `spot_model` fits a spot to every
site. This module turns that fit into shares of the light, and says what was wrong with the frame.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...base.arrays import Complexes, Floats
from ...base.display import Displayed
from ...base.labels import in_site_order
from ...errors import InputError, warn
from ...model.lattice import Lattice
from .frame import Frame
from .placing import Anchors, from_anchors, from_outline
from .registration import Registration, plane, spacing_of
from .spot_model import SpotFit, fit_spots
from .spots import Spots, find_spots

# If less of the spots' light than the first share lies on sites, a frame is refused. Under the
# second it draws a warning. The brightest spots decide that.
_LEAST_EXPLAINED, _WELL_EXPLAINED, _SPOTS_JUDGED = 0.5, 0.9, 300
# A spot lies on a site if it is within this many site spacings, or this many spot widths.
_ON_SITE_SPACINGS, _ON_SITE_WIDTHS = 0.25, 1.5
# A placement is good enough to measure with if the fit moves no site by more, in spot widths.
_SETTLED_WIDTHS = 0.5
# A spot is named if no shape explains this share of its own light, and this share of all light.
_ODD_OWN_SHARE, _ODD_SHARE = 0.1, 0.005
_MOST_NAMED = 8
# A site counts as dark if its power is under this many standard deviations of the noise.
_DARK_NOISES = 3


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Displayed):
    """The light that was measured at the output, site by site.

    Attributes
    ----------
    lattice : Lattice
        The sites.
    intensity : ndarray
        Each site's share of the measured light, or NaN for a site that was out of view.
    frame : Frame or None
        The camera frame, if there was one.
    registration : Registration or None
        Where the lattice lies in the frame, with the measured pitches.
    saturated_sites : tuple of str
        Sites whose spots were clipped, and were read from their flanks.
    noise : float
        The standard deviation of a dark site's share.
    misshapen_sites : tuple of str
        Sites whose spots do not look like a mode, and were read by summing pixels.
    positions : ndarray or None
        (x, y) of each site in pitches, where the chip departs from `lattice.positions`.
    detection_limit : float
        In a frame whose faint pixels were set to zero, the share at which a spot just shows. A
        site that reads 0 may hold up to this much. It is 0 for a frame without a threshold.
    """

    lattice: Lattice
    intensity: Floats
    frame: Frame | None = None
    registration: Registration | None = None
    saturated_sites: tuple[str, ...] = ()
    noise: float = 0.0
    misshapen_sites: tuple[str, ...] = ()
    positions: Floats | None = None
    detection_limit: float = 0.0
    _plotted_by = "plot_measurement"

    def __post_init__(self) -> None:
        self.__dict__["intensity"] = in_site_order(self.intensity, self.lattice.sites)

    def __repr__(self) -> str:
        brightest = int(np.nan_to_num(self.intensity).argmax())
        return (
            f"Measurement of {len(self.lattice)} sites, {self.intensity[brightest]:.1%} of the "
            f"light in {self.lattice.sites[brightest]}"
        )

    @property
    def unseen_sites(self) -> list[str]:
        """The sites that were out of view."""
        return [self.lattice.sites[n] for n in np.flatnonzero(np.isnan(self.intensity))]


def register(
    frame: Frame,
    lattice: Lattice,
    anchors: Anchors | None = None,
    *,
    mirrored: bool | None = None,
    positions: ArrayLike | None = None,
) -> Registration:
    """Find a lattice in a frame: its place and turn, its pitch along x and y, and its shear.

    Parameters
    ----------
    frame : Frame
        The picture. Without anchors it must have many sites lit, on all edges.
    lattice : Lattice
        The sites to look for.
    anchors : mapping, optional
        (column, row) of two or more sites, from the top left, to a third of a pitch.
    mirrored : bool, optional
        Whether x points left. Three anchors off a line settle that. Else it is taken as False.
    positions : array_like, optional
        (x, y) of each site in pitches, for a chip whose spacing departs from the lattice's.

    Returns
    -------
    Registration

    Examples
    --------
    >>> import numpy as np
    >>> import waveguide_designer as wd
    >>> lattice, (rows, columns) = wd.Lattice(2, 2), np.indices((120, 140))
    >>> spots = wd.Registration(origin_px=(30, 90), pitch_px=20, pitch_y_px=21).pixels(lattice)
    >>> light = sum(np.exp(-(abs(columns + 1j * rows - spot) ** 2) / 8) for spot in spots)
    >>> frame = wd.Frame.from_array(np.random.default_rng(0).poisson(3000 * light + 50))
    >>> placed = wd.register(frame, lattice, {"A_0_0": (32, 88), "D_1_1": (109, 29)})
    >>> round(placed.stretch, 2), wd.measure_frame(frame, lattice, placed).intensity[0].round(2)
    (1.05, np.float64(0.06))
    """
    spots, places = find_spots(frame), _positions(lattice, positions)
    return fit_spots(
        spots, places, _rough_placement(spots, lattice, places, anchors, mirrored)
    ).registration


def _rough_placement(
    spots: Spots,
    lattice: Lattice,
    places: Floats,
    anchors: Anchors | None,
    mirrored: bool | None,
    upright_deg: float | None = None,
) -> Registration:
    """Place the lattice by its anchors, or without any by the outline of the lit sites."""
    if anchors:
        return from_anchors(spots, lattice, places, anchors, mirrored, upright_deg)
    return from_outline(spots, places, bool(mirrored))


def place_and_measure(
    frame: Frame,
    lattice: Lattice,
    positions: ArrayLike | None,
    placing: Registration | Anchors | None,
    mirrored: bool | None = None,
    upright_deg: float | None = None,
) -> tuple[Measurement, Spots, SpotFit]:
    """`register` and `measure_frame` in one, with the spots and the fit behind the powers.

    A `Registration` is taken as it is. `from_anchors` explains `upright_deg`.
    """
    spots, places = find_spots(frame), _positions(lattice, positions)
    if isinstance(placing, Registration):
        registration, fit = placing, fit_spots(spots, places, placing)
    else:
        rough = _rough_placement(spots, lattice, places, placing, mirrored, upright_deg)
        fit = fit_spots(spots, places, rough)
        registration = fit.registration
        moved_px = abs(registration.pixels_at(places) - rough.pixels_at(places)).max()
        # A fit that had to move the lattice far has chosen its pixels around the wrong places.
        if moved_px > _SETTLED_WIDTHS * spots.width_px:
            fit = fit_spots(spots, places, registration)
    measurement = _measurement(frame, spots, fit, lattice, registration, places)
    return replace(measurement, positions=None if positions is None else places), spots, fit


def measure_frame(
    frame: Frame,
    lattice: Lattice,
    registration: Registration,
    *,
    positions: ArrayLike | None = None,
) -> Measurement:
    """Read each site's power. Each bright spot settles on its own centre and shape.

    Parameters
    ----------
    frame : Frame
        The picture. If there is a dark frame, subtract it first, with `Frame.less`.
    lattice : Lattice
        The sites to read.
    registration : Registration
        Where they lie, from `register`.
    positions : array_like, optional
        As it was given to `register`.

    Returns
    -------
    Measurement
    """
    return place_and_measure(frame, lattice, positions, registration)[0]


def _measurement(
    frame: Frame,
    spots: Spots,
    fit: SpotFit,
    lattice: Lattice,
    registration: Registration,
    places: Floats,
) -> Measurement:
    """The fitted powers as shares, with a warning for each fault of the frame."""
    centres = registration.pixels_at(places)
    _check_that_spots_lie_on_sites(spots, centres, registration.pitch_px * spacing_of(places))
    if not (total := float(np.nansum(fit.powers))) > 0:
        raise InputError("no light lies on the sites. Check the anchors or the registration.")
    intensity, seen = fit.powers / total, ~np.isnan(fit.powers)
    intensity[seen] = shares_of(intensity[seen], fit.noise / total)
    if spots.threshold:
        intensity[fit.powers == 0] = 0
        # Of a level that was subtracted, more was put back than the fit then found it to be.
        excess = 0 if frame.threshold else fit.background
        share = (spots.threshold - excess) / (spots.signal.max() - excess)
        _warn_of_the_threshold(
            "very roughly " * (not frame.threshold) + f"{share:.0%}", fit.detection_limit / total
        )
    return Measurement(
        lattice,
        intensity,
        frame,
        registration,
        saturated_sites=_saturated_sites(spots, centres, lattice),
        noise=fit.noise / total,
        misshapen_sites=_misshapen_sites(fit, intensity, lattice),
        detection_limit=fit.detection_limit / total,
    )


def _warn_of_the_threshold(share_of_peak: str, limit: float) -> None:
    warn(
        f"the frame has a threshold: pixels under {share_of_peak} of "
        "its peak were set to zero. The spots' lost tails are allowed for, but a site that reads "
        f"0 may hold up to {limit:.1%} of the light. Save frames without a threshold if you can."
    )


def _positions(lattice: Lattice, positions: ArrayLike | None) -> Floats:
    """(x, y) of each site in pitches: as given, or else the lattice's own."""
    if hasattr(positions, "loc") and hasattr(positions, "columns"):
        table: Any = positions
        positions = np.column_stack([in_site_order(table[n], lattice.sites) for n in table.columns])
    places = lattice.positions if positions is None else np.asarray(positions, dtype=float)
    if places.shape != (len(lattice), 2) or not np.isfinite(places).all() or not spacing_of(places):
        raise InputError(
            f"positions has the shape {places.shape}. Give a finite (x, y) of its own for each "
            f"of the {len(lattice)} sites."
        )
    return places


def _saturated_sites(spots: Spots, centres: Complexes, lattice: Lattice) -> tuple[str, ...]:
    """The sites with a clipped pixel on their spot. They are named in a warning."""
    distances, numbers = KDTree(plane(centres)).query(np.argwhere(spots.saturated)[:, ::-1])
    hit = np.unique(np.asarray(numbers)[np.asarray(distances) < _ON_SITE_WIDTHS * spots.width_px])
    sites = tuple(lattice.sites[number] for number in hit)
    if sites:
        warn(
            f"the camera is saturated at {', '.join(sites[:_MOST_NAMED])}, whose power comes from "
            "the spots' flanks alone. Expose less."
        )
    return sites


def _misshapen_sites(fit: SpotFit, intensity: Floats, lattice: Lattice) -> tuple[str, ...]:
    """The sites whose light no spot shape explains. They are named in a warning."""
    odd = (fit.unexplained > _ODD_OWN_SHARE) & (fit.unexplained * intensity > _ODD_SHARE)
    sites = tuple(lattice.sites[number] for number in np.flatnonzero(odd))
    if sites:
        warn(
            f"the spots at {', '.join(sites[:_MOST_NAMED])} do not have the shape of a mode. Their "
            "power is the sum of the pixels around them, which may hold stray light or that of a "
            "neighbour. Check the focus and the facet."
        )
    return sites


def _check_that_spots_lie_on_sites(spots: Spots, centres: Complexes, spacing_px: float) -> None:
    """Refuse a placement that leaves much of the light between the sites, as wrong anchors do."""
    # Spots that overlap peak between their sites, and faint ones may be artefacts of compression.
    reach_px = max(_ON_SITE_SPACINGS * spacing_px, _ON_SITE_WIDTHS * spots.width_px)
    weights, peaks = spots.heights[:_SPOTS_JUDGED] ** 1.5, plane(spots.centres[:_SPOTS_JUDGED])
    on_site = np.asarray(KDTree(plane(centres)).query(peaks)[0]) < reach_px
    share = float(weights @ on_site / weights.sum())
    problem = (
        f"only about {share:.0%} of the spots' light lies on sites. "
        "Check the anchors, the mirror option and the lattice."
    )
    if share < _LEAST_EXPLAINED:
        raise InputError(problem)
    if share < _WELL_EXPLAINED:
        warn(problem)


def shares_of(powers: Floats, noise: float) -> Floats:
    """Non-negative shares that sum to 1, from `powers` that each have this `noise`.

    The noise of many dark sites adds up, so their sum counts only as far as it stands out. The
    result is the Euclidean projection of the powers onto the simplex of shares. Merely clipping the
    negative ones would make every dark site a little bright.
    """
    dark = powers < _DARK_NOISES * noise
    in_dark, variance = float(powers[dark].sum()), noise**2 * dark.sum()
    total = powers[~dark].sum() + (max(in_dark - variance / in_dark, 0) if in_dark > 0 else 0)
    noisy = powers / (total if total > 0 else abs(powers).sum() or 1)
    level = ((np.cumsum(np.sort(noisy)[::-1]) - 1) / np.arange(1, len(noisy) + 1)).max()
    return np.asarray(np.maximum(noisy - level, 0))
