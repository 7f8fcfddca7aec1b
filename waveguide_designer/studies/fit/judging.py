"""Whether a fit may be trusted, and if not, what the data say of the cause.

A poor fit of a real chip is still a result. It is refused only if another launch or placement
explains a frame far better, if the fit predicts no more than a guess without any model would, if
one frame stands far outside the scatter of the others, or if the fit mends nothing of a poor chip.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...base.arrays import Complexes, Floats, Ints
from ...errors import InputError
from ...glass.process import Process
from ...layout.layout import Layout
from ...simulation.ensemble import outputs_from_sites
from ..coverage import at_input
from .estimation import FEWEST_LAUNCHES
from .measured_chips import MeasuredChips
from .observation import Pattern, similarities

# Random speckle has this similarity to its own smooth envelope. A model that does no better knows
# at most where the light goes, and nothing of how it interferes.
_OF_AN_ENVELOPE = np.pi / 4
# Above this a frame is explained too well to look for another cause, and above the second value a
# chip is good even if the fit cannot improve it.
_BEYOND_SUSPICION, _GOOD = 0.98, 0.95
# Another launch or placement is blamed only if it leaves less than this share of the mismatch.
_FAR_BETTER = 1 / 3
# With fewer sites, a pattern can match its mirror image by chance.
_FEWEST_SITES_TO_BLAME = 4
# A frame stands out if its mismatch is this many times the median of the others.
_OUTLIER_FACTOR = 5
# A fit is clearly better than its start if it mends this share of the mismatch.
_CLEARLY_MENDED = 1 / 3
# Other launches are tried up to this number times the number of waveguides.
_MOST_WORK = 40_000
# A placement maps a site to one within this share of the pitch.
_SAME_PLACE = 0.3
# The views that a wrong set-up gives, as maps of the places x + iy about the lattice's middle.
_TURNS: dict[str, Callable[[Complexes], Complexes]] = {
    "mirrored from left to right": lambda places: -places.conj(),
    "mirrored from top to bottom": lambda places: places.conj(),
    "turned by 180°": lambda places: -places,
    "turned by 90°": lambda places: 1j * places,
    "turned by −90°": lambda places: -1j * places,
}
_NO_PROCESS = "No process is given."


def judge(
    chips: MeasuredChips,
    processes: Sequence[Process],
    before: list[Floats],
    after: list[Floats],
    checked: list[Floats],
) -> str | None:
    """Refuse the fit, or return a warning if it is poor.

    `processes` gave the intensities `before` and `after` it. `checked` is each pattern as the other
    launches predict it, or `after` if they are too few.
    """
    patterns = chips.patterns
    similarities_to = partial(similarities, patterns, allow_for_threshold=True)
    at_start, fitted = similarities_to(before), similarities_to(checked)
    worst = int(fitted.argmin())
    if fitted[worst] < _BEYOND_SUSPICION:
        best = np.max([at_start, fitted, similarities_to(after)], axis=0)
        _refuse_if_mislabelled(chips, processes, best, before, after)
    reached = f"a mean similarity of {fitted.mean():.3f}, from {at_start.mean():.3f} at the start"
    if any(pattern.hidden.any() for pattern in patterns):
        reached += " (allowing for light below the camera's threshold)"
    lowest = f"{fitted[worst]:.2f} for {patterns[worst].label}"
    where = f"The residuals are largest at {largest_residuals(patterns, checked)}."
    even = similarities_to([np.ones(len(each.layout)) for each in patterns])
    if fitted.mean() < max(_OF_AN_ENVELOPE, min((1 + even.mean()) / 2, _GOOD)):
        raise InputError(
            f"no glass explains these measurements: the fit reaches {reached}, which a smooth "
            "guess without any model would too. No other launch or placement fits either, so the "
            f"cause is not known. Check that the table belongs to this chip. {where} {_NO_PROCESS}"
        )
    others = np.median(1 - np.delete(fitted, worst)) if len(fitted) > 1 else 1
    if fitted[worst] < _OF_AN_ENVELOPE and 1 - fitted[worst] > _OUTLIER_FACTOR * others:
        raise InputError(
            f"one measurement does not belong with the others: the fit reaches {lowest}, and "
            f"{1 - others:.2f} for a typical one. No other launch or placement fits it either. "
            f"Measure it again, or leave it out. {_NO_PROCESS}"
        )
    if fitted.mean() < _GOOD and 1 - fitted.mean() > (1 - _CLEARLY_MENDED) * (1 - at_start.mean()):
        raise InputError(
            f"the fit reaches {reached}, so what this chip misses is no error of the process. "
            f"{where} Look for a broken waveguide there. `tolerance` shows what scatter alone "
            f"would do. {_NO_PROCESS}"
        )
    if fitted[worst] < _GOOD:
        is_cross_validated = chips.launches >= FEWEST_LAUNCHES
        left_out = ", when each launch is predicted from the others" if is_cross_validated else ""
        return (
            f"the process explains the measurements only in part{left_out}: it reaches {reached}. "
            f"The lowest is {lowest}. {where} The next chip will keep what is not explained."
        )
    return None


def largest_residuals(patterns: Sequence[Pattern], intensities: Sequence[Floats]) -> str:
    """The three sites with the largest squared residuals over all patterns."""
    squares: dict[str, float] = {}
    for pattern, light in zip(patterns, intensities, strict=True):
        for site, residual in zip(pattern.layout.sites, pattern.residuals(light), strict=True):
            squares[site] = squares.get(site, 0) + residual**2
    total, largest = sum(squares.values()) or 1, sorted(squares, key=lambda s: -squares[s])[:3]
    share = sum(squares[site] for site in largest) / total
    return f"{', '.join(largest)}, which hold {share:.0%} of their sum of squares"


def _refuse_if_mislabelled(
    chips: MeasuredChips, processes: Sequence[Process], reached: Floats, *predicted: list[Floats]
) -> None:
    """Try other launches and placements on each poor pattern, in both processes."""
    # The worst pattern that has another explanation is named.
    found: dict[int, list[str]] = {}
    for chip, numbers in chips.chips.items():
        poor = [number for number in numbers if reached[number] < _BEYOND_SUSPICION]
        if not poor or len(chip.layout) < _FEWEST_SITES_TO_BLAME:
            continue
        layout, placements = chip.layout, dict(_placements(chip.layout))
        inputs = np.flatnonzero(at_input(layout))
        if not 1 < len(inputs) <= _MOST_WORK / len(layout):
            inputs = inputs[:0]
        outputs = [outputs_from_sites(layout, each, inputs) for each in processes if len(inputs)]
        for number in poor:
            pattern, causes = chips.patterns[number], []
            enough = max(1 - _FAR_BETTER * (1 - reached[number]), (1 + _OF_AN_ENVELOPE) / 2)
            if outputs and pattern.launch.site and pattern.period == layout.periods:
                by_site = pattern.similarity(np.array(outputs), allow_for_threshold=True).max(
                    axis=0
                )
                site = layout.sites[inputs[by_site.argmax()]]
                if by_site.max() > enough and site != pattern.launch.site:
                    causes.append(
                        f"It reaches {by_site.max():.3f} if {site} was lit. Check the launch sites."
                    )
            lights = np.pad([each[number] for each in predicted], ((0, 0), (0, 1)))
            by_placement = {
                words: pattern.similarity(lights[:, sources], allow_for_threshold=True).max()
                for words, sources in placements.items()
            }
            if (best := max(by_placement.values(), default=0)) > enough:
                causes.append(
                    f"It reaches {best:.3f} if the view is "
                    f"{max(by_placement, key=by_placement.__getitem__)}. "
                    "Check the anchors and the mirror option."
                )
            if causes:
                found[number] = causes
    # Among many good frames, a nearly symmetric one may by chance fit its mirror image better.
    # It is not blamed while its mismatch lies within the scatter of the others.
    others = np.delete(reached, list(found))
    if len(others) > len(found) and (usual := np.median(others)) > _GOOD:
        found = {n: found[n] for n in found if _FAR_BETTER * (1 - reached[n]) > 1 - usual}
    if found:
        worst = min(found, key=lambda number: reached[number])
        also = f" {len(found) - 1} more measurements have such a cause." * (len(found) > 1)
        raise InputError(
            f"the measurement {chips.patterns[worst].label} reaches a similarity of only "
            f"{reached[worst]:.2f}. {' '.join(found[worst])}{also} {_NO_PROCESS}"
        )


def _placements(layout: Layout) -> Iterator[tuple[str, Ints]]:
    """Ways to misplace the sites in a frame: for each site, the one whose light it would get.

    The number of waveguides stands for a place beside the lattice.
    """
    if len(layout) < 2:
        return
    places = layout.output_positions_um
    places = places - (places.min(axis=0) + places.max(axis=0)) / 2
    tree, sites = KDTree(places), places @ (1, 1j)
    pitch_um = float(np.median(np.asarray(tree.query(places, k=[2])[0])))
    moved = {words: turn(sites) for words, turn in _TURNS.items()}
    middle = sites[abs(sites).argmin()]
    for step in sites[(sites != middle) & (abs(sites - middle) < 2.1 * pitch_um)] - middle:
        moved[f"shifted by ({step.real:z.0f}, {step.imag:z.0f}) µm"] = sites + step
    for words, each in moved.items():
        within_um = _SAME_PLACE * pitch_um
        sources = tree.query(np.c_[each.real, each.imag], distance_upper_bound=within_um)[1]
        yield words, np.asarray(sources)
