"""What to tell the user where the best chip is not good: what more glass would allow."""

import math
import warnings

from ...design.assembly import make_chip
from ...design.design import Design
from ...errors import DesignWarning
from ...simulation.coupled_modes import simulate_layout
from ...simulation.prediction import similarity
from ..verdict import GOOD_SIMILARITY, GOOD_TRANSMISSION, glass_of, target_light
from .candidates import Candidate
from .search import Choice, Search

# If no chip is good, the trade-off goes on to glass of these lengths, in units of that at hand.
_LONGER_LENGTHS = (1.3, 1.7, 2.2, 3.0, 4.5)
# The best chip is called good down to this similarity, a little under that of a verdict.
_GOOD_ENOUGH = GOOD_SIMILARITY - 0.01


def is_good(candidate: Candidate) -> bool:
    """The loss of a straight waveguide does not count against it."""
    flawless, kept = candidate.expected
    straight = math.exp(-candidate.design.process.loss_per_mm * _glass_mm(candidate))
    return flawless >= _GOOD_ENOUGH and kept >= GOOD_TRANSMISSION * straight


def _glass_mm(candidate: Candidate) -> float:
    if sample := candidate.design.sample:
        return max(candidate.length_mm + 2 * sample.lead_mm, sample.length_mm or 0)
    return candidate.length_mm


def trade_off_of(search: Search, choice: Choice, room_mm: float) -> tuple[Candidate, ...]:
    """The choice at several lengths. If none is good, it goes on beyond the glass until one is."""
    found = list(search.at_other_radii(choice))
    # A choice that was squeezed to fit is a poor guide to what more glass would allow.
    roomy = search.roomy(choice)
    for share in _LONGER_LENGTHS:
        if any(map(is_good, found)):
            break
        if longer := search.candidate(roomy._replace(length_mm=round(share * room_mm, 6))):
            found.append(longer)
    by_length = {round(each.length_mm, 1): each for each in found}
    return tuple(by_length[length_mm] for length_mm in sorted(by_length))


def what_would_fit(trade_off: tuple[Candidate, ...], room_mm: float) -> str:
    """A sentence on the shortest good chip of the trade-off."""
    good = next((each for each in trade_off if is_good(each) and each.length_mm > room_mm), None)
    if good is None:
        return "More glass would not mend it. Use a tighter core or a wider speed range."
    periods = int(room_mm / good.length_mm * good.design.periods)
    fewer = f", or periods = {periods} in this glass" if periods else ""
    return (
        f"In the layout model, a similarity of {good.similarity:.3f} with {good.transmission:.0%} "
        f"of the light needs {math.ceil(_glass_mm(good))} mm of glass{fewer}."
    )


def weak_arrays(design: Design) -> str:
    """The search sees one array of a sample. Others have other settings, and longer leads."""
    if design.sample is None or len(design.arrays()) == 1:
        return ""
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        arrays = make_chip(design, limit_length=False).arrays
    reached = {}
    for name, array in arrays.items():
        target = target_light(array)
        run = simulate_layout(array.layout, glass_of(array), target.inputs, record="final")
        reached[name] = similarity(target, run)
    if reached[worst := min(reached, key=reached.__getitem__)] >= GOOD_SIMILARITY:
        return ""
    return (
        f"In the sample, {worst} reaches only {reached[worst]:.3f} in the layout model. If its "
        'leads are long, set sample.inputs = "launch". Otherwise optimize it on its own.'
    )
