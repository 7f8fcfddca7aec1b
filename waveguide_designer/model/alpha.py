"""The equivalence U(J, Δ) = (−1)^m U(α_m J, α_m Δ), which turns a negative coupling positive.

A pair with the coupling J and the potentials ±Δ rotates by the angle √(J² + Δ²) × duration. Adding
m half turns to that angle changes the pair's propagator only by the sign (−1)^m. α_m is the factor
on the angle that does so (Höckendorf, Alvermann and Fehske, arXiv:1906.04149).
"""

import math

from ..errors import InputError, number_between, whole_number
from .parameters import parse_real, perfect_coupling
from .protocol import MAX_STEPS

# A rotation this close to a whole number of half turns is taken to be one.
_ROUNDING = 1e-14


def alpha_m(
    J: float, delta: float, m: int, *, steps: int = 6, duration: float | None = None
) -> float:
    """α_m = 1 + 2 m Jp / √(J² + Δ²), by which a pair's step is rescaled up to a sign.

    The sign (−1)^m falls on the two sites alone, so an odd m is not harmless by itself:
    `make_schedule` accounts for it.

    Parameters
    ----------
    J : float
        The pair's coupling, in 1/T.
    delta : float
        Half the difference of its potentials, in 1/T.
    m : int
        The number of half turns to add.
    steps : int
        The number of equally long steps in a period, so that Jp = steps · π / 2.
    duration : float, optional
        The step's share of the period, in place of 1 / `steps`.

    Returns
    -------
    float
        α_m. A negative one makes a negative J positive.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.alpha_m("-Jp", 0, -1)
    -1.0
    """
    if duration is None:
        per_period: float = whole_number("steps", steps, 1, MAX_STEPS)
    else:
        per_period = 1 / number_between("duration", duration, 1e-18, 1)
    m = whole_number("m", m, -(10**6), 10**6)
    rate = math.hypot(
        parse_real("J", J, steps=per_period), parse_real("delta", delta, steps=per_period)
    )
    if m == 0:
        return 1.0
    if rate == 0:
        raise InputError(f"α_m is undefined for J = Δ = 0 and m = {m}. Use m = 0.")
    alpha = 1 + 2 * m * perfect_coupling(per_period) / rate
    return 0.0 if abs(alpha) < _ROUNDING else alpha


def smallest_m(J: float, delta: float, *, duration: float, odd: bool) -> int:
    """The odd or even m nearest to zero for which α_m ≤ 0."""
    half_turns = math.hypot(J, delta) * duration / math.pi
    count = max(1, math.ceil(half_turns * (1 - _ROUNDING / 2)))
    return -(count if count % 2 == odd else count + 1)
