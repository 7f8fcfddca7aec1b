"""One measured pattern of light, and how it is compared with a predicted one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.labels import in_site_order
from ...errors import InputError, number_between, whole_number
from ...layout.layout import Layout
from ...model.launch import Launch

# Fits compare square roots of the shares of light, which evens out shot noise. This offset keeps
# dark sites from counting too much.
DARK_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Observation:
    """The powers that one chip gave for one launch.

    Attributes
    ----------
    layout : Layout
        The paths that were written, at their depth.
    launch : str or Launch
        The site that was lit, or any other light, forward or backward.
    intensity : ndarray
        Powers in any unit, in the order of the layout's sites. NaN is out of view.
    period : int or None
        The chip ended after this many of the layout's periods. None is its output facet.
    detection_limit : float, default 0
        For a frame with a threshold: a site with no power may hold up to this much, in the unit of
        `intensity`.
    label : str, optional
        What messages and plots call this observation. By default the name of its launch.
    """

    layout: Layout
    launch: str | Launch
    intensity: Floats
    period: int | None = None
    detection_limit: float = 0.0
    label: str = ""


def stabilised(shares: Floats) -> Floats:
    """Shares of light on a scale where their noise is about the same for all sites."""
    return np.asarray(np.sqrt(shares + DARK_SHARE))


class Pattern:
    """An observation, checked, with its powers as `shares` of the light that was seen."""

    def __init__(self, seen: Observation) -> None:
        self.layout = layout = seen.layout
        launch = seen.launch
        self.launch: Launch = Launch(layout.name_of(launch)) if isinstance(launch, str) else launch
        self.label = seen.label or self.launch.name
        powers = np.asarray(in_site_order(seen.intensity, layout.sites), dtype=float)
        if powers.shape != (len(layout),) or not 0 < np.nansum(powers) < np.inf:
            raise InputError(
                f"the intensity for the launch {self.label} does not fit its layout. Give one "
                f"power for each of its {len(layout)} waveguides, with some light."
            )
        last = layout.periods
        self.period = whole_number("period", last if seen.period is None else seen.period, 1, last)
        self.in_view: Bools = np.isfinite(powers)
        powers = np.nan_to_num(powers).clip(min=0)
        self.shares: Floats = powers / powers.sum()
        self._limit = (
            number_between("detection_limit", seen.detection_limit, 0, np.inf) / powers.sum()
        )
        self.hidden: Bools = self.in_view & (powers == 0) & (self._limit > 0)

    def predicted_shares(self, intensity: Floats) -> Floats:
        """Predicted intensities [..., site] as shares of the light that is in view."""
        in_view = intensity * self.in_view
        return np.asarray(in_view / np.maximum(in_view.sum(axis=-1, keepdims=True), 1e-30))

    def completed(self, predicted: Floats) -> Floats:
        """The measured shares, with the hidden ones as near to `predicted` as they can be.

        Such a reading is censored: it says only that the site holds less than the limit.
        """
        if not self.hidden.any():
            return self.shares
        visible = np.maximum((predicted * ~self.hidden).sum(axis=-1, keepdims=True), 1e-30)
        shares = self.shares + self.hidden * np.minimum(predicted / visible, self._limit)
        return np.asarray(shares / shares.sum(axis=-1, keepdims=True))

    def residuals(self, intensity: Floats) -> Floats:
        """Predicted less measured, on the stabilised scale."""
        predicted = self.predicted_shares(intensity)
        return stabilised(predicted) - stabilised(self.completed(predicted))

    def similarity(self, intensity: Floats, *, allow_for_threshold: bool = False) -> Floats:
        """(Σ√(pq))² with predicted intensities. As in `compare`, a hidden site counts as dark."""
        predicted = self.predicted_shares(intensity)
        measured = self.completed(predicted) if allow_for_threshold else self.shares
        return np.asarray(np.minimum(np.sqrt(predicted * measured).sum(axis=-1) ** 2, 1.0))


def similarities(
    patterns: Sequence[Pattern], intensities: Sequence[Floats], *, allow_for_threshold: bool = False
) -> Floats:
    """The similarity of each measured pattern to its predicted intensities."""
    pairs = zip(patterns, intensities, strict=True)
    return np.array(
        [each.similarity(light, allow_for_threshold=allow_for_threshold) for each, light in pairs]
    )
