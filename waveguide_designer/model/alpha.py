"""The equivalence U(J, Δ) = (−1)^m U(α_m J, α_m Δ), which turns a negative coupling positive."""

import math

from ..errors import InputError, whole_number
from .parameters import parse_real, perfect_coupling
from .protocol import MAX_STEPS

# A rotation this close to a whole number of half turns is taken to be one.
_ROUNDING = 1e-14


def alpha_m(J: float, delta: float, m: int, *, steps: int = 6) -> float:
    """α_m = 1 + 2 m Jp / √(J² + Δ²), with J and Δ in 1/T, in a protocol of `steps` steps.

    Δ is half the difference of the pair's potentials. The sign (−1)^m falls on the two sites
    alone, so an odd m is not harmless by itself: `make_schedule` accounts for it.
    """
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    m = whole_number("m", m, -(10**6), 10**6)
    rate = math.hypot(parse_real("J", J, steps=steps), parse_real("delta", delta, steps=steps))
    if m == 0:
        return 1.0
    if rate == 0:
        raise InputError(f"α_m is undefined for J = Δ = 0 and m = {m}. Use m = 0.")
    alpha = 1 + 2 * m * perfect_coupling(steps) / rate
    return 0.0 if abs(alpha) < _ROUNDING else alpha


def smallest_m(J: float, delta: float, *, steps: int, odd: bool) -> int:
    """The odd or even m nearest to zero for which α_m ≤ 0."""
    half_turns = math.hypot(J, delta) / (2 * perfect_coupling(steps))
    count = max(1, math.ceil(half_turns * (1 - _ROUNDING / 2)))
    return -(count if count % 2 == odd else count + 1)
