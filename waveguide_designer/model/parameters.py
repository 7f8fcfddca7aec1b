"""Protocol parameters given as numbers or as text such as "2pi/3". Text is never evaluated.

Values are in 1/T, where T is the period. Text may use Jp, the perfect coupling: the one that moves
all light across a pair within its step.
"""

import ast
import cmath
import math
import numbers
import operator
import re
from collections.abc import Callable

from ..errors import InputError, shown

Parameter = complex | float | str

MAX_MAGNITUDE = 1e4
_MAX_CHARACTERS = 200
_OPERATORS: dict[type[ast.operator], Callable[[complex, complex], complex]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS = {"sqrt": cmath.sqrt, "exp": cmath.exp}
TYPOGRAPHY = str.maketrans(
    {"π": "pi", "−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "²": "**2"}
)


def perfect_coupling(steps: float) -> float:
    """Jp in 1/T: the coupling that moves all light across in a step of length T / `steps`."""
    return steps * math.pi / 2


def parse_parameter(name: str, value: object, *, steps: float) -> complex:
    """The value in 1/T of parameter `name`, in a step of length T / `steps`."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Complex):
        raise InputError(f'{name} is {shown(value)}. Use a number, or text such as "2pi".')
    try:
        number = _parse_text(name, value, steps) if isinstance(value, str) else complex(value)
        in_range = abs(number) <= MAX_MAGNITUDE
    except (OverflowError, ZeroDivisionError):
        in_range = False
    if not in_range:
        raise InputError(
            f"{name} is {shown(value)}. Use a finite value of size up to {MAX_MAGNITUDE:g}."
        )
    # exp(1j*pi) is meant to be real, and a chip depends on that.
    return complex(number.real) if abs(number.imag) < 1e-15 * abs(number.real) else number


def parse_real(name: str, value: object, *, steps: float) -> float:
    """Like `parse_parameter`, for a value that must be real."""
    number = parse_parameter(name, value, steps=steps)
    if number.imag:
        raise InputError(f"{name} is {shown(value)}, but must be real. Drop the imaginary part.")
    return number.real


def _parse_text(name: str, text: str, steps: float) -> complex:
    """Parse the text as arithmetic. A number before pi or Jp is a product."""
    source = " ".join(text[: _MAX_CHARACTERS + 1].translate(TYPOGRAPHY).lower().split())
    if re.search(r"/ ?[\d.]+ ?(pi|jp)", source):
        raise InputError(f'{name} = {shown(text)} is ambiguous. Write "1/(2pi)" or "pi/2".')
    source = re.sub(r"([\d.)]) ?(pi|jp)", r"\1*\2", source)
    if re.search(r"J(?![pP])", text[:_MAX_CHARACTERS]):
        raise InputError(
            f"{name} = {shown(text)} names J, but one value cannot refer to another. Write the "
            'value itself, or "1j" for the imaginary unit.'
        )
    constants = {"pi": math.pi, "jp": perfect_coupling(steps), "j": 1j}
    try:
        if len(text) > _MAX_CHARACTERS or "#" in text:
            raise SyntaxError
        return _value_of(ast.parse(source, mode="eval").body, constants)
    except (SyntaxError, ValueError):
        raise InputError(
            f"{name} = {shown(text)} cannot be read. Use up to {_MAX_CHARACTERS} characters of "
            'numbers, pi, Jp, + - * / ^, brackets, sqrt and exp, as in "2*pi/3" or "3+4j".'
        ) from None


def _value_of(node: ast.expr, constants: dict[str, complex]) -> complex:
    """The value of one node of the parsed text. Anything but arithmetic is a SyntaxError."""
    match node:
        case ast.Constant(value=int() | float() | complex() as number):
            return complex(number)
        case ast.Name(id=name) if name in constants:
            return complex(constants[name])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return 0 - _value_of(operand, constants)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _value_of(operand, constants)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value_of(left, constants), _value_of(right, constants))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value_of(argument, constants))
    raise SyntaxError
