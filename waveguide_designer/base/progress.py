"""How long runs report their progress, without knowing of a terminal."""

from collections.abc import Callable

# Called with the work done so far and the work in all, in the same arbitrary unit.
Progress = Callable[[int, int], None]
_UNITS = 1000


def stage(progress: Progress | None, start: float, end: float) -> Progress:
    """The progress of one stage, which takes the whole from the share `start` to `end`."""

    def report(done: int, total: int) -> None:
        if progress:
            progress(round(_UNITS * (start + (end - start) * done / max(total, 1))), _UNITS)

    return report
