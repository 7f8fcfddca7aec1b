"""Converts the first argument of a plot function to the type that it draws.

So `plot_layout` also takes a design or a build. A value that cannot be converted gets an error
that names the function which does draw it.
"""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

from ..design.assembly import make_chip
from ..errors import InputError, shown
from ..topology.analysis import analyze

_Plot = TypeVar("_Plot", bound=Callable[..., Any])

# By the name of the wanted class, and then of the given one: a conversion that leads towards it.
_CONVERSIONS: dict[str, dict[str, Callable[[Any], Any]]] = {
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
_CONVERSIONS["Spectrum"] = _CONVERSIONS["Analysis"] | {"Analysis": lambda found: found.spectrum}


def takes(*kinds: type) -> Callable[[_Plot], _Plot]:
    """Decorate a plot function whose first argument is one of `kinds`."""

    def decorate(plot: _Plot) -> _Plot:
        first = next(iter(signature(plot).parameters))

        @wraps(plot)
        def coercing(*given: Any, **options: Any) -> Any:
            if first in options and not given:
                given = (options.pop(first),)
            if given:
                given = _converted(kinds, given[0], plot.__name__), *given[1:]
            return plot(*given, **options)

        return cast(_Plot, coercing)

    return decorate


def _converted(kinds: tuple[type, ...], given: Any, function: str) -> Any:
    """`given` as one of `kinds`, by as many conversions as it takes."""
    ways = {
        name: way for k in kinds[::-1] for name, way in _CONVERSIONS.get(k.__name__, {}).items()
    }
    value = given
    while not isinstance(value, kinds):
        if type(value).__name__ not in ways:
            right = getattr(given, "_plotted_by", None)
            what = f"a {type(given).__name__}. Use {right}" if right else shown(given)
            raise InputError(f"{function} draws a {kinds[0].__name__}, but was given {what}.")
        value = ways[type(value).__name__](value)
    return value
