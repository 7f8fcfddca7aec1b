"""How the processor time and the memory of `build` grow with the number of waveguides."""

import math
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from commands import FERMIONIC, shipped
from measuring import Figure
from release import Cost, command, cost_of

# Cells of four waveguides each.
SMALL, MIDDLE, LARGE = (6, 4), (20, 12), (60, 40)


def _build(cells: tuple[int, int], *, released: bool = False) -> Cost:
    design = (
        shipped(FERMIONIC).read_text(encoding="utf-8").replace(str(list(SMALL)), str(list(cells)))
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "chip.toml").write_text(design, encoding="utf-8")
        return cost_of(command("build", Path(folder, "chip.toml"), "-o", "out"), released=released)


def growth() -> Iterator[Figure]:
    """A machine's speed drifts over minutes, so the short runs stand on both sides of the long.

    Growth is the cost of one more waveguide on a large chip, over that on a middling one. That
    leaves out the start of the program, and is 1 for linear growth and 10 for quadratic.
    """
    for is_release in (False, True):
        _build(SMALL, released=is_release)
    around = [SMALL, MIDDLE] * 2
    runs: dict[tuple[int, int], list[Cost]] = {SMALL: [], MIDDLE: [], LARGE: []}
    for cells in (*around, LARGE, *reversed(around)):
        runs[cells].append(_build(cells))
    released = _build(LARGE, released=True)
    counts = [4 * math.prod(cells) for cells in runs]
    seconds = [statistics.mean(run.seconds for run in own) for own in runs.values()]
    for count, time, own in zip(counts, seconds, runs.values(), strict=True):
        yield Figure(f"build, {count:,} waveguides: time", time, "s")
        yield Figure(f"build, {count:,} waveguides: memory", own[0].megabytes, "MB", at_most=1500)
    early, late = ((seconds[n + 1] - seconds[n]) / (counts[n + 1] - counts[n]) for n in (0, 1))
    yield Figure(
        "cost of one more waveguide, large chip over middling", late / early, "×", at_most=1.2
    )
    yield Figure(f"the release, {counts[-1]:,} waveguides: time", released.seconds, "s")
    yield Figure(f"the release, {counts[-1]:,} waveguides: memory", released.megabytes, "MB")
    yield Figure("time against the release", seconds[-1] / released.seconds, "×")
