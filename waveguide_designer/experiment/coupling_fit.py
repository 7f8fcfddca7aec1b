"""The coupling law at one angle, from the cross powers of test couplers.

    cross = sin²(C(gap) · (length + share(gap))),   C = rate · exp(−(gap − gap₀) / decay)

The bends' share is an extra length, fitted freely. It changes with the gap if the data show that.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from ..arrays import Floats
from ..chip.process import CouplingLaw
from ..errors import InputError
from .estimate import Estimate, covariance, margins

_DECAYS_UM = np.geomspace(0.6, 12, 48)
_SHARES_MM = np.linspace(0, 4, 17)
_MOST_RATES = 300
_STARTS = 16
_LARGEST_SCATTER = 0.1
_LARGEST_MARGIN = 0.5


@dataclass(frozen=True)
class CouplingFit:
    """The law at one angle. The rate and the bends' share belong to the smallest gap measured."""

    angle_deg: float
    gap_um: float
    rate_per_mm: Estimate
    decay_um: Estimate
    bend_share_mm: Estimate
    bend_share_mm_per_um: float
    scatter: float

    @property
    def law(self) -> CouplingLaw:
        return CouplingLaw(
            angle_deg=self.angle_deg,
            rate_per_mm=self.rate_per_mm.value,
            gap_um=self.gap_um,
            decay_um=self.decay_um.value,
        )

    def coupling_and_share(self, gap_um: Floats) -> tuple[Floats, Floats]:
        """C in 1/mm and the bends' share in mm."""
        wider_um = gap_um - self.gap_um
        rate = self.rate_per_mm.value * np.exp(-wider_um / self.decay_um.value)
        return rate, self.bend_share_mm.value + self.bend_share_mm_per_um * wider_um


def fit_coupling(
    angle_deg: float, gap_um: Floats, length_mm: Floats, cross: Floats, expected_per_mm: float
) -> CouplingFit:
    """Fit one angle's data. `expected_per_mm` only bounds the search over the wraps of sin²."""
    place, gaps = f"at {angle_deg:g}°", len(np.unique(gap_um))
    if gaps < 2:
        raise InputError(
            f"{place} there is one gap, which cannot fix the decay. Measure more gaps."
        )
    if max(len(np.unique(length_mm[gap_um == gap])) for gap in np.unique(gap_um)) < 2:
        raise InputError(
            f"{place} each gap has one length, which cannot part the coupling from the bends' "
            "share. Measure three or more lengths at one gap."
        )
    if len(cross) < 6:
        raise InputError(f"{place} there are {len(cross)} couplers. Measure at least six.")
    wider_um = gap_um - gap_um.min()

    def misses(values: Floats) -> Floats:
        log_rate, steepness, share, *slope = values
        effective_mm = length_mm + share + sum(slope) * wider_um
        return np.asarray(
            np.sin(np.exp(log_rate - steepness * wider_um) * effective_mm) ** 2 - cross
        )

    def refined(start: Floats) -> OptimizeResult:
        low, high = np.array([[-12, 0.01, -1, -1], [6, 10, 20, 1]])[:, : len(start)]
        return least_squares(misses, start, bounds=(low, high), xtol=1e-12)

    starts = _promising_starts(wider_um, length_mm, cross, expected_per_mm)
    fits = sorted(map(refined, starts), key=lambda fit: fit.cost)
    # A rise in cost of this much is three standard deviations.
    significant = 9 * max(fits[0].cost / (len(cross) - 3), 1e-12)
    best = fits[0]
    if gaps >= 3 and (sloped := refined(np.append(best.x, 0))).cost < best.cost - significant:
        best = sloped
    scatter = float(np.sqrt(2 * best.cost / (len(cross) - len(best.x))))
    if scatter > _LARGEST_SCATTER:
        raise InputError(
            f"{place} no coupling law fits: the data scatter by {scatter:.2f} around the best one. "
            "Check the units, and that bar and cross are not exchanged, or measure closer lengths."
        )
    for rival in fits[1:]:
        if abs(rival.x[0] - fits[0].x[0]) > 0.15 and rival.cost < fits[0].cost + significant:
            raise InputError(
                f"{place} both {np.exp(fits[0].x[0]):.3g}/mm and {np.exp(rival.x[0]):.3g}/mm fit, "
                "because sin² wraps. Measure more lengths, unevenly spaced and some of them short."
            )
    errors = margins(covariance(best.jac, best.fun), len(cross))
    rate, decay = float(np.exp(best.x[0])), float(1 / best.x[1])
    if max(errors[0], errors[1] * decay) > _LARGEST_MARGIN or best.active_mask[:2].any():
        raise InputError(
            f"{place} the {'rate' if errors[0] > _LARGEST_MARGIN else 'decay'} is hardly fixed. "
            "Measure couplers long enough to transfer half the light, over a wider range of gaps."
        )
    return CouplingFit(
        angle_deg,
        float(gap_um.min()),
        Estimate(rate, float(rate * errors[0])),
        Estimate(decay, float(decay**2 * errors[1])),
        Estimate(float(best.x[2]), float(errors[2])),
        float(best.x[3:].sum()),
        scatter,
    )


def _promising_starts(
    wider_um: Floats, length_mm: Floats, cross: Floats, expected_per_mm: float
) -> list[Floats]:
    """The best (ln rate, 1/decay, share) of a grid that resolves every wrap of sin²."""
    longest_mm = length_mm.max() + 1
    # Beyond the second bound, even the closest two lengths differ by a whole wrap.
    resolved = np.pi / 2 / max(np.diff(np.unique(length_mm)).min(), longest_mm / 20)
    highest = max(3 * expected_per_mm, resolved)
    rates = np.linspace(0, highest, int(np.clip(highest * longest_mm / 0.25, 40, _MOST_RATES)))[1:]
    chosen = np.linspace(0, len(cross) - 1, min(len(cross), 120)).astype(int)
    falls = np.exp(-wider_um[chosen] / _DECAYS_UM[:, None])
    angles = (falls[:, None] * (length_mm[chosen] + _SHARES_MM[:, None])).astype(np.float32)
    measured = cross[chosen].astype(np.float32)
    costs = np.array(
        [((np.sin(float(r) * angles) ** 2 - measured) ** 2).sum(axis=-1) for r in rates]
    )
    by_rate = costs.min(axis=(1, 2))
    padded = np.pad(by_rate, 1, constant_values=np.inf)
    is_valley = (by_rate <= padded[:-2]) & (by_rate <= padded[2:])
    starts = []
    for rate in np.lexsort([by_rate, ~is_valley])[:_STARTS]:
        decay, share = np.unravel_index(costs[rate].argmin(), costs[rate].shape)
        starts.append(np.array([np.log(rates[rate]), 1 / _DECAYS_UM[decay], _SHARES_MM[share]]))
    return starts
