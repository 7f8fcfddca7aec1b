"""The height of the glass's surface, from measured points: a thin-plate smoothing spline.

The spline h minimises Σ (measured − h)² + λ · (its bending energy). A plane costs nothing, and so
is followed exactly. λ is chosen by restricted maximum likelihood, which tells the scatter of the
points from the shape of the glass. A spline through the very points would swing by hundreds of µm
between two that are close together and disagree a little.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ..base.arrays import Floats
from ..errors import FabricationError, warn

Points = tuple[tuple[float, float, float], ...]

# The values of λ to choose from. The least smooths over about 0.5 mm: polished glass has no finer
# relief, and points that are closer than that count as repeats.
_SMOOTHINGS_MM2 = 0.25 * np.logspace(0, 6, 25)
# More smoothing is taken only if it lowers −2 ln(likelihood) by more than this.
_CLEARLY_LIKELIER = 1.0
# The map may be extended by this share of its size beyond its outermost points.
_EXTRAPOLATION = 0.25
# The most by which an error of the points may grow on its way to the height over a waveguide.
_MOST_AMPLIFICATION = 20
# The focus finds the surface to about a micrometre. A point further off the spline is suspect.
_SUSPECT_UM = 2.0
# A bend of the surface counts once it has this share of the curvature that the process allows.
_NOTABLE_CURVATURE = 0.1
_PROBES = 200


class SurfaceMap:
    """`points` are stage positions (X, Y, height) in mm."""

    def __init__(self, points: Points) -> None:
        self._places, self._heights = np.array(points)[:, :2], np.array(points)[:, 2]
        self._smoothing = _likeliest_smoothing(points)
        self._spline = RBFInterpolator(self._places, self._heights, smoothing=self._smoothing)

    def height_mm(self, xy_mm: Floats) -> Floats:
        """At the stage positions in the rows X and Y."""
        return np.asarray(self._spline(xy_mm.T))

    def refuse_uncovered(self, xy_mm: Floats) -> None:
        """Refuse paths over which the points do not fix the height."""
        for axis, measured, needed in zip("XY", self._places.T, xy_mm, strict=True):
            slack = _EXTRAPOLATION * np.ptp(measured)
            if needed.min() < measured.min() - slack or needed.max() > measured.max() + slack:
                raise FabricationError(
                    f"the surface map covers {axis} = {measured.min():g} to {measured.max():g} mm, "
                    f"but the paths run from {needed.min():.3f} to {needed.max():.3f} mm. "
                    "Measure more of it."
                )
        outermost = xy_mm[:, [*xy_mm.argmin(axis=1), *xy_mm.argmax(axis=1)]].T
        each_alone = np.eye(len(self._places))
        weights = RBFInterpolator(self._places, each_alone, smoothing=self._smoothing)(outermost)
        if (growth := np.linalg.norm(weights, axis=1).max()) > _MOST_AMPLIFICATION:
            raise FabricationError(
                "the points of the surface map lie nearly on a line, so an error of 1 µm in one "
                f"moves the focus by {growth:.0f} µm. Measure points on both sides of the paths."
            )

    def warn_of_faults(self, start_mm: Floats, end_mm: Floats, least_radius_mm: float) -> None:
        """Name a point that the others contradict, and a bend between these two (X, Y)."""
        misses_um = 1000 * (self._heights - self.height_mm(self._places.T))
        if abs(misses_um[worst := abs(misses_um).argmax()]) > _SUSPECT_UM:
            warn(
                f"the surface map's point at X = {self._places[worst, 0]:g}, Y = "
                f"{self._places[worst, 1]:g} mm lies {misses_um[worst]:+.1f} µm off the smooth "
                "surface that the focus follows. Measure it again."
            )
        heights = self.height_mm(np.linspace(start_mm, end_mm, _PROBES + 1).T)
        step_mm = np.linalg.norm(end_mm - start_mm) / _PROBES
        curvature = abs(np.diff(heights, 2)).max() / step_mm**2
        if curvature * least_radius_mm > _NOTABLE_CURVATURE:
            warn(
                f"the surface map bends the waveguides to a radius of {1 / curvature:.0f} mm, on "
                f"top of their own bends, and the process allows {least_radius_mm:g} mm. Check the "
                "map's heights and their unit."
            )


@lru_cache(maxsize=4)
def _likeliest_smoothing(points: Points) -> float:
    """In the eigenvectors of the kernel, less all planes, the heights have variances ∝ e + λ."""
    places, heights = np.array(points)[:, :2], np.array(points)[:, 2]
    planes = np.column_stack([np.ones(len(places)), places - places.mean(axis=0)])
    not_planar = np.linalg.svd(planes)[0][:, 3:]
    distances = cdist(places, places)
    values, vectors = np.linalg.eigh(not_planar.T @ xlogy(distances**2, distances) @ not_planar)
    squares = (heights @ not_planar @ vectors) ** 2
    if not squares.any():
        return float(_SMOOTHINGS_MM2[0])
    variances = values.clip(min=0) + _SMOOTHINGS_MM2[:, None]
    costs = len(squares) * np.log((squares / variances).sum(axis=1)) + np.log(variances).sum(axis=1)
    return float(_SMOOTHINGS_MM2[np.argmax(costs < costs.min() + _CLEARLY_LIKELIER)])
