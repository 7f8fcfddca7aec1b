"""Formulas in z, such as "0.1*cos(2*pi*z/40)".

The text is parsed into a tree of arithmetic and of the functions listed here, and anything else is
refused. It is never run as code. Each node gives its value and its derivative by z (forward-mode
automatic differentiation), so that the slope of a path is exact.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..errors import InputError, shown, suggestion
from .parameters import TYPOGRAPHY

MAX_FORMULA_CHARACTERS = 1000

# A value and its derivative by z: arrays, or numbers where they are constant.
_Dual = tuple[Any, Any]
_Node = Callable[[Floats], _Dual]

_CONSTANTS = {"pi": math.pi, "e": math.e}
# Each function with its derivative.
_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: np.cos(x) ** -2),
    "asin": (np.arcsin, lambda x: (1 - x**2) ** -0.5),
    "acos": (np.arccos, lambda x: -((1 - x**2) ** -0.5)),
    "atan": (np.arctan, lambda x: 1 / (1 + x**2)),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda x: np.cosh(x) ** -2),
    "sech": (lambda x: 1 / np.cosh(x), lambda x: -np.tanh(x) / np.cosh(x)),
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "log10": (np.log10, lambda x: 1 / (x * math.log(10))),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "erf": (np.vectorize(math.erf, [float]), lambda x: 2 / math.sqrt(math.pi) * np.exp(-(x**2))),
    "abs": (np.abs, np.sign),
    "sign": (np.sign, np.zeros_like),
    "floor": (np.floor, np.zeros_like),
    "step": (lambda x: np.heaviside(x, 1), np.zeros_like),
}
_OTHER_SPELLINGS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_CHOICES = {"min": np.less_equal, "max": np.greater_equal}


@dataclass(frozen=True)
class Formula:
    """A real function of z in mm. `parse_formula` makes one."""

    text: str
    _root: _Node = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_formula, (self.text,)

    def at(self, z_mm: Floats, *, slope: bool = False) -> Floats:
        """Its values, or its derivative in 1/mm. A z at which that is not finite is refused."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._root(z_mm)[slope], z_mm.shape)
        if not (finite := np.isfinite(values)).all():
            fault = "has no finite slope" if slope else "is not finite"
            raise InputError(
                f"{shown(self.text)} {fault} at z = {z_mm[~finite].min():.6g} mm. Change it so "
                "that it holds along the whole array."
            )
        return np.asarray(values, dtype=float)


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """Read a formula in z. Letter case is free, "^" is a power, and "2pi" is a product."""
    if len(text) > MAX_FORMULA_CHARACTERS:
        raise InputError(
            f"{shown(text)} is too long. Use up to {MAX_FORMULA_CHARACTERS} characters."
        )
    source = " ".join(text.translate(TYPOGRAPHY).lower().split())
    if re.search(r"/ ?[\d.]+ ?(pi|z)", source):
        raise InputError(f'{shown(text)} is ambiguous. Write "z/(2*pi)" or "z/2*pi".')
    source = re.sub(r"([\d.)]|pi) ?(?=(pi|z|piz)\b)", r"\1*", source)
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            return Formula(text, _node(ast.parse(source, mode="eval").body))
    except InputError as error:
        raise InputError(f"{shown(text)}: {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(
            f"{shown(text)} cannot be read as a formula. Use z in mm, numbers with a decimal "
            'point, pi, + - * / ^, brackets and functions, as in "0.1*cos(2*pi*z/40)".'
        ) from None


def _node(tree: ast.expr) -> _Node:
    """The function of z that one node of the parsed text stands for."""
    match tree:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _constant(number)
        case ast.Name(id="z"):
            return lambda z: (z, 1.0)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _constant(_CONSTANTS[name])
        case ast.Name(id=name):
            raise InputError(
                f"unknown name {shown(name)}. Use z, pi and e, and numbers for the rest."
            )
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return _node(
                ast.BinOp(
                    ast.Constant(0), ast.Sub() if isinstance(sign, ast.USub) else ast.Add(), operand
                )
            )
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            combine, first, second = _OPERATORS[type(operator)], _node(left), _node(right)
            return lambda z: combine(*first(z), *second(z))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(_OTHER_SPELLINGS.get(name, name), [_node(each) for each in arguments])
    raise SyntaxError


def _constant(number: float) -> _Node:
    # As a numpy number it overflows to infinity, where a Python integer would grow without end.
    value = np.float64(number)
    return lambda z: (value, 0.0)


def _chained(outer_slope: Any, inner_slope: Any) -> Any:
    """The chain rule. A constant has no slope, even where the outer function is vertical."""
    return np.where(inner_slope == 0, 0.0, outer_slope * inner_slope)


def _power(a: Any, da: Any, b: Any, db: Any) -> _Dual:
    return a**b, _chained(b * a ** (b - 1), da * (b != 0)) + _chained(a**b * np.log(a), db)


_OPERATORS: dict[type[ast.operator], Callable[[Any, Any, Any, Any], _Dual]] = {
    ast.Add: lambda a, da, b, db: (a + b, da + db),
    ast.Sub: lambda a, da, b, db: (a - b, da - db),
    ast.Mult: lambda a, da, b, db: (a * b, da * b + a * db),
    ast.Div: lambda a, da, b, db: (a / b, (da - a / b * db) / b),
    ast.Pow: _power,
}


def _call(name: str, arguments: list[_Node]) -> _Node:
    """The node for a named function, applied to its arguments."""
    if name in _CHOICES and len(arguments) > 1:

        def chosen(first: _Dual, second: _Dual) -> _Dual:
            keep = _CHOICES[name](first[0], second[0]) | np.isnan(first[0])
            return np.where(keep, first[0], second[0]), np.where(keep, first[1], second[1])

        return lambda z: reduce(chosen, (argument(z) for argument in arguments))
    if name in _FUNCTIONS and len(arguments) == 1:
        function, derivative = _FUNCTIONS[name]

        def applied(z: Floats) -> _Dual:
            value, slope = arguments[0](z)
            return function(value), _chained(derivative(value), slope)

        return applied
    if name in _FUNCTIONS or name in _CHOICES:
        wanted = "one argument" if name in _FUNCTIONS else "two or more arguments"
        raise InputError(f"{name} takes {wanted}. Write numbers with a decimal point.")
    names = [*_FUNCTIONS, *_CHOICES]
    hint = suggestion(name, names) or f"Choose from: {', '.join(names)}."
    raise InputError(f"unknown function {shown(name)}. {hint}")


class Survey(NamedTuple):
    """What a formula does along a stretch of z.

    Attributes
    ----------
    lowest, highest : float
    lowest_at_mm : float
    wavenumber_per_mm : float
        How fast it changes: q for cos(q z), and the like for any other curve. 0 for a constant.
    """

    lowest: float
    highest: float
    lowest_at_mm: float
    wavenumber_per_mm: float


# On a chip of 100 mm these are 12 µm long, far shorter than any feature that can be written.
_SURVEY_INTERVALS = 8192
# A pole between two samples shows as a sharp turn. So many of the sharpest are magnified, each
# time by this factor, until floating-point numbers can part them no further.
_SHARPEST_TURNS, _MAGNIFICATION, _MAGNIFICATIONS = 8, 16, 14
# A jump or a kink would count as infinitely fast. It counts as this many radians in the stretch.
_MOST_RADIANS_OF_A_JUMP = 800
# A ramp has no curvature, and counts as this many radians in the stretch.
_RADIANS_OF_A_RAMP = 4
# With more than this between two samples, the survey no longer follows the formula.
_MOST_RADIANS_PER_SAMPLE = 0.5


@lru_cache(maxsize=1024)
def survey(formula: Formula, length_mm: float, limit: float) -> Survey:
    """Sample a formula from z = 0 to `length_mm`, and refuse it where its size exceeds `limit`."""
    z_mm, step_mm = np.linspace(0, length_mm, _SURVEY_INTERVALS + 1, retstep=True)
    values = _within(formula, z_mm, limit)
    turns = abs(np.diff(values, 2))
    centres_mm, width_mm = z_mm[1:-1][np.argsort(turns)[-_SHARPEST_TURNS:]], 2 * step_mm
    for _ in range(_MAGNIFICATIONS):
        around = np.linspace(-width_mm, width_mm, 4 * _MAGNIFICATION + 1)
        near_mm = (centres_mm[:, None] + around).clip(0, length_mm)
        strays = abs(_within(formula, near_mm, limit) - np.median(values))
        centres_mm = near_mm[np.arange(len(near_mm)), strays.argmax(axis=1)]
        width_mm /= _MAGNIFICATION
    lowest, highest, wavenumber = float(values.min()), float(values.max()), 0.0
    if highest - lowest > 1e-12 * max(abs(lowest), abs(highest)):
        # For a cos(q z) the largest second derivative is a q², and the median a q² / √2.
        radians = np.sqrt(turns / ((highest - lowest) / 2))
        usual = float(np.median(radians)) * 2**0.25
        if usual > _MOST_RADIANS_PER_SAMPLE:
            raise InputError(
                f"{shown(formula.text)} oscillates too fast to follow over {length_mm:g} mm. Note "
                "that z is in mm. If it repeats, give the number of its periods as `cycles`."
            )
        fastest = min(float(radians.max()), _MOST_RADIANS_OF_A_JUMP / _SURVEY_INTERVALS)
        wavenumber = max(usual / step_mm, fastest / step_mm, _RADIANS_OF_A_RAMP / length_mm)
    return Survey(lowest, highest, float(z_mm[values.argmin()]), float(wavenumber))


def _within(formula: Formula, z_mm: Floats, limit: float) -> Floats:
    values = formula.at(z_mm)
    if (beyond := abs(values) > limit).any():
        raise InputError(
            f"{shown(formula.text)} grows beyond ±{limit:g} at z = {z_mm[beyond].min():.6g} mm. "
            "Keep it finite and within that."
        )
    return values
