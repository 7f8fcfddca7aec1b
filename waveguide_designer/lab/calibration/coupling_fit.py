"""The coupling law at one angle, from the cross powers of test couplers.

    cross = sin²(C(gap) · (length + share(gap)) + lead),   C = rate · exp(−(gap − gap₀) / decay)

The bends' share is an extra length, fitted freely. It changes with the gap if the data show that.
So does the angle that long leads add, as they do inside a sample.
"""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Floats
from ...errors import InputError
from ...glass.process import CouplingLaw
from ..estimate import Estimate
from .formula_fit import FormulaFit

# The grid of the search over the wraps of sin², and how many of its best points are refined.
_DECAYS_UM = np.geomspace(0.6, 12, 48)
_SHARES_MM = np.linspace(0, 4, 17)
_MOST_RATES, _STARTS = 300, 16
# No law fits beyond this scatter, and a value is hardly fixed beyond this relative margin.
_LARGEST_SCATTER, _LARGEST_MARGIN = 0.1, 0.5
# The priors are far wider than any coupler. The last two terms are fitted only if the data show
# them.
_SPREADS = {"log_rate": 20.0, "steepness": 10.0, "share": 50.0, "slope": 5.0, "lead": 10.0}
_STEEPNESS_RANGE_PER_UM = (0.01, 10)
# Leads can only add coupling, so a negative angle would fit nothing but noise. Exchanged powers
# give π/2.
_LEAD_RANGE_RAD = (0.0, 1.7)
# Rates that differ by this in their logarithm belong to different wraps.
_OTHER_WRAP = 0.15


class NoLawFitsError(InputError):
    """The couplers are not all equal pairs with one law."""


@dataclass(frozen=True)
class CouplingFit:
    """The coupling law at one angle, as the test couplers give it.

    Attributes
    ----------
    angle_deg : float
    gap_um : float
        The smallest gap measured, to which the next three belong.
    rate_per_mm, decay_um : Estimate
    bend_share_mm : Estimate
        The straight length that couples as much as the two bends do.
    bend_share_mm_per_um : float
        Its change with the gap, if the data show one.
    scatter : float
        Of the cross fractions about the fit.
    lead_rad : float
        The angle that is the same at every gap, if the data show one.
    near_um : float
        The fixed term near / d in ln C, which a core gives.
    """

    angle_deg: float
    gap_um: float
    rate_per_mm: Estimate
    decay_um: Estimate
    bend_share_mm: Estimate
    bend_share_mm_per_um: float
    scatter: float
    lead_rad: float = 0.0
    near_um: float = 0.0

    @property
    def law(self) -> CouplingLaw:
        """The law, without a neighbour's shift."""
        far = 1 / self.decay_um.value - self.near_um / self.gap_um**2
        return CouplingLaw(
            angle_deg=self.angle_deg,
            rate_per_mm=self.rate_per_mm.value,
            gap_um=self.gap_um,
            decay_um=self.decay_um.value,
            far_decay_um=1 / far if self.near_um else None,
        )

    def coupling_and_share(self, gap_um: Floats | float) -> tuple[Floats, Floats]:
        """The fitted coupler at some gaps.

        Parameters
        ----------
        gap_um : ndarray or float
            Centre to centre, in µm.

        Returns
        -------
        coupling_per_mm : ndarray
            The coupling of the straight part, in 1/mm.
        share_mm : ndarray
            The straight length in mm that would couple as much as the bends and leads do.
        """
        wider_um = gap_um - self.gap_um
        bent = _curvature(gap_um, self.gap_um) * self.near_um
        rate = self.rate_per_mm.value * np.exp(bent - wider_um / self.decay_um.value)
        share_mm = self.bend_share_mm.value + self.bend_share_mm_per_um * wider_um
        return rate, share_mm + self.lead_rad / rate


def _curvature(gap_um: Floats | float, smallest_um: float) -> Floats:
    """1/d without its value and its slope at the smallest gap."""
    return np.asarray((gap_um - smallest_um) ** 2 / (gap_um * smallest_um**2))


def fit_coupling(
    angle_deg: float,
    gap_um: Floats,
    length_mm: Floats,
    cross: Floats,
    expected_per_mm: float,
    near_um: float = 0.0,
    start: CouplingFit | None = None,
) -> CouplingFit:
    """Fit one angle's data. `expected_per_mm` only bounds the search over the wraps of sin².

    An earlier fit of the same data, as `start`, saves that search.
    """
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

    bent = near_um * _curvature(gap_um, float(gap_um.min()))

    def formula(values: Floats) -> Floats:
        log_rate, steepness, share, slope, lead = values
        rate = np.exp((log_rate - steepness * wider_um + bent).clip(max=10))
        return np.asarray(np.sin(rate * (length_mm + share + slope * wider_um) + lead) ** 2)

    def refined(guess: Floats, extras: tuple[str, ...] = ()) -> FormulaFit:
        unused = dict.fromkeys({"slope", "lead"} - {*extras}, 0.0)
        return FormulaFit(formula, _SPREADS | unused, np.append(guess[:3], [0, 0]), cross)

    if start:
        share_mm = float(start.coupling_and_share(np.asarray(start.gap_um))[1])
        starts = [np.array([np.log(start.rate_per_mm.value), 1 / start.decay_um.value, share_mm])]
    else:
        starts = _promising_starts(wider_um, length_mm, cross, expected_per_mm)
    rough = [refined(each) for each in starts]
    # The first steps stop short of the minimum, by less than a scatter of 0.02.
    promising = 2 * min(fit.scatter for fit in rough) + 0.02
    fits = [fit.converge() for fit in rough if fit.scatter < promising]
    plain, *rivals = sorted(fits, key=lambda fit: fit.squares)
    options = [("slope",), ("lead",), ("slope", "lead")][: 3 if gaps >= 4 else 2 * (gaps == 3)]
    richer = [refined(plain.values, extras).converge() for extras in options if len(cross) > 8]
    low, high = _LEAD_RANGE_RAD
    candidates = [plain, *(fit for fit in richer if low <= fit.amounts["lead"] <= high)]
    # A rise of the squares by this much is three standard deviations. Each term must gain that.
    significant = 9 * max(min(fit.scatter for fit in candidates) ** 2, 1e-10)
    best = min(candidates, key=lambda fit: fit.squares + significant * fit.free.sum())
    if best.scatter > _LARGEST_SCATTER:
        raise NoLawFitsError(
            f"{place} no coupling law fits: the data scatter by {best.scatter:.2f} around the best "
            "one. Check the units and the order of the rows, or measure closer lengths."
        )
    for rival in rivals:
        rates = np.exp([plain.values[0], rival.values[0]])
        if np.ptp(np.log(rates)) > _OTHER_WRAP and rival.squares < best.squares + significant:
            raise InputError(
                f"{place} both {rates[0]:.3g}/mm and {rates[1]:.3g}/mm fit, because sin² wraps. "
                "Measure more lengths, unevenly spaced and some of them short."
            )
    of_rate, of_steepness, of_share, *_ = best.margins().tolist()
    log_rate, steepness, share_mm, slope, lead_rad = best.values.tolist()
    low, high = _STEEPNESS_RANGE_PER_UM
    if not low < steepness < high or max(of_rate, of_steepness / steepness) > _LARGEST_MARGIN:
        raise InputError(
            f"{place} the {'rate' if of_rate > _LARGEST_MARGIN else 'decay'} is hardly fixed. "
            "Measure couplers long enough to transfer half the light, over a wider range of gaps."
        )
    rate = float(np.exp(log_rate))
    return CouplingFit(
        angle_deg,
        float(gap_um.min()),
        Estimate(rate, rate * of_rate),
        Estimate(1 / steepness, of_steepness / steepness**2),
        Estimate(share_mm, of_share),
        slope,
        best.scatter,
        lead_rad,
        near_um,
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
