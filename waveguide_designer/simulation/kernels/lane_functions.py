"""Elementary functions of the SIMD vectors in `lanes`, and access to arrays of them.

Each works on all sixteen lanes at once, by a Taylor series and without a branch. A complex vector
is stored as [entry, real or imaginary, lane].
"""

import math
from typing import Any

from ...base.arrays import Floats
from ...base.compiled import inlined
from .coupling import ANGLE, ATAN_SERIES, EXP_SERIES
from .lanes import LANES, load, magnitude, multiply_add, spread, store, where_less

# Single precision needs fewer terms.
_EXP_TERMS = EXP_SERIES[-7:]


@inlined
def series(x: Any, terms: tuple[float, ...]) -> Any:
    """The polynomial with these coefficients from the highest power down, by Horner's rule."""
    total = spread(0)
    for term in terms:
        total = multiply_add(total, x, spread(term))
    return total


@inlined
def lower(a: Any, b: Any) -> Any:
    return where_less(a, b, a, b)


@inlined
def higher(a: Any, b: Any) -> Any:
    return where_less(a, b, b, a)


@inlined
def exponential(x: Any) -> Any:
    """exp(x) as exp(x / 32) squared five times. Below x = −20 it stays at exp(−20)."""
    value = series(higher(x, spread(-20)) * spread(1 / 32), _EXP_TERMS)
    for _ in range(5):
        value = value * value
    return value


@inlined
def turned_from_deg(x: Any, y: Any, signed: bool, from_deg: float) -> Any:
    """`pair_angle_deg` in lanes, less `from_deg`. A signed angle takes the shorter way round."""
    falling = where_less(x * y, spread(0), spread(-1 if signed else 1), spread(1))
    x, y, tilt = magnitude(x), magnitude(y), spread(math.sqrt(2) - 1)
    small, large = lower(x, y), higher(x, y)
    tangent = (small - tilt * large) / multiply_add(tilt, small, large)
    octant = spread(22.5) + spread(180 / math.pi) * tangent * series(tangent * tangent, ATAN_SERIES)
    turned = falling * where_less(x, y, spread(90) - octant, octant) - spread(from_deg)
    turned = where_less(turned, spread(-90), turned + spread(180), turned)
    return where_less(spread(90), turned, turned - spread(180), turned)


@inlined
def law_term(law: Floats, row: int, entry: int, turned: Any) -> Any:
    """A term of the law, at angles `turned` away from that of its nearest `entry`."""
    low, high = max(entry - 1, 0), min(entry + 1, law.shape[1] - 1)
    below = (law[row, entry] - law[row, low]) / max(law[ANGLE, entry] - law[ANGLE, low], 1e-9)
    above = (law[row, high] - law[row, entry]) / max(law[ANGLE, high] - law[ANGLE, entry], 1e-9)
    rise = where_less(turned, spread(0), spread(below), spread(above))
    return multiply_add(rise, turned, spread(law[row, entry]))


@inlined
def add_to_entry(vector: Floats, entry: int, real: Any, imag: Any) -> None:
    at = 2 * LANES * entry
    store(vector, at, load(vector, at) + real)
    store(vector, at + LANES, load(vector, at + LANES) + imag)


@inlined
def put_entry(vector: Floats, entry: int, real: Any, imag: Any) -> None:
    store(vector, 2 * LANES * entry, real)
    store(vector, 2 * LANES * entry + LANES, imag)


@inlined
def get_entry(vector: Floats, entry: int) -> tuple[Any, Any]:
    return load(vector, 2 * LANES * entry), load(vector, 2 * LANES * entry + LANES)
