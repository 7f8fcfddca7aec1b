"""Lets a plot function take what plainly stands for its argument, and else name the right one."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

from ..design.assembly import make_chip
from ..errors import InputError, shown
from ..topology.analysis import analyze

_Plot = TypeVar("_Plot", bound=Callable[..., Any])

# By class name: what stands for a value, each one step nearer to it.
_STANDS_FOR: dict[str, dict[str, Callable[[Any], Any]]] = {
    "Layout": {
        "Build": lambda build: build.chip,
        "Design": make_chip,
        "Prediction": lambda run: run.geometry,
        **dict.fromkeys(("Chip", "Array", "CalibrationChip"), lambda chip: chip.layout),
    },
    "Prediction": {"Design": lambda design: design.simulate_ideal(samples_per_period=20)},
    "Protocol": {
        "Design": lambda design: design.make_array() if design.array else design.make_protocol(),
        **dict.fromkeys(("WaveguideArray", "Analysis", "Schedule"), lambda of: of.protocol),
    },
    "WaveguideArray": {"Design": lambda d: d.make_array() if d.array else d.make_lattice()},
    "Analysis": {
        "Design": lambda design: analyze(
            design.make_array() if design.array else design.make_protocol(),
            design.make_symmetries(),
            lattice=design.make_lattice(),
        ),
        **dict.fromkeys(("Protocol", "WaveguideArray"), analyze),
    },
}
_STANDS_FOR["Spectrum"] = _STANDS_FOR["Analysis"] | {"Analysis": lambda found: found.spectrum}


def takes(*kinds: type) -> Callable[[_Plot], _Plot]:
    """Decorate a plot function whose first argument is one of `kinds`."""

    def decorate(plot: _Plot) -> _Plot:
        first = next(iter(signature(plot).parameters))

        @wraps(plot)
        def forgiving(*given: Any, **options: Any) -> Any:
            if first in options and not given:
                given = (options.pop(first),)
            if given:
                given = _as(kinds, given[0], plot.__name__), *given[1:]
            return plot(*given, **options)

        return cast(_Plot, forgiving)

    return decorate


def _as(kinds: tuple[type, ...], given: Any, function: str) -> Any:
    ways = {name: way for k in kinds[::-1] for name, way in _STANDS_FOR.get(k.__name__, {}).items()}
    value = given
    while not isinstance(value, kinds):
        if type(value).__name__ not in ways:
            right = getattr(given, "_plotted_by", None)
            what = f"a {type(given).__name__}. Use {right}" if right else shown(given)
            raise InputError(f"{function} draws a {kinds[0].__name__}, but was given {what}.")
        value = ways[type(value).__name__](value)
    return value
