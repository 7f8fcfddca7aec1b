"""How long runs report their progress, without knowing of a terminal."""

from collections.abc import Callable

# Called with the work done so far and the work in all, in the same arbitrary unit.
Progress = Callable[[int, int], None]
