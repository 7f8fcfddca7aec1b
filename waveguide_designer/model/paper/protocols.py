"""The protocols of Höckendorf, Alvermann and Fehske, arXiv:1906.04149.

Each has six equal steps on the four-site lattice: four along the diagonals at the perfect coupling
Jp, which moves all light across, and two horizontal ones with a free coupling. The paper calls its
two patterns of steps A and B. All values are in 1/T, where T is the period.
"""

from collections.abc import Callable, Mapping
from functools import partial

from ...errors import InputError, number_between, one_of
from ..parameters import Parameter, perfect_coupling
from ..protocol import Protocol, Step
from .cell import FOUR_SITE

_Terms = Mapping[str, Parameter]

VARIANTS = ("left", "right")
_JP = perfect_coupling(6)
_SWAP_COLOURS = str.maketrans("ABCD", "BADC")


def _horizontal(J: complex) -> Step:
    """Step 2 or 5, which couples each red site to the blue one on its right."""
    return Step({"A_e": J, "C_e": J})


def _protocol_a(
    J2: complex, J5: complex, *, sign: int, first: _Terms, middle: _Terms, last: _Terms
) -> list[Step]:
    """Protocol A. `first`, `middle` and `last` are the potentials of its diagonal steps."""
    return [
        Step({"A_ne": _JP, "B_se": _JP}, first),
        _horizontal(J2),
        Step({"C_ne": _JP, "D_se": _JP}, middle),
        Step({"C_se": _JP, "D_ne": sign * _JP}, middle),
        _horizontal(J5),
        Step({"A_se": _JP, "B_ne": sign * _JP}, last),
    ]


def _time_reversal(J: complex, delta: float, *, sign: int) -> list[Step]:
    """Fermionic if step 5 has the coupling −J (`sign` = −1), and bosonic if it has +J."""
    detuned = {"A": delta, "B": delta, "C": -delta, "D": -delta}
    return _protocol_a(J, sign * J, sign=1, first=detuned, middle=detuned, last=detuned)


def _switch(switch: float, delta: float) -> list[Step]:
    steps = _time_reversal(_JP - abs(switch), delta, sign=1)
    steps[4] = _horizontal(_JP + switch)
    return steps


def _chiral(J: complex, delta: float) -> list[Step]:
    first = {"B": -delta, "D": delta}
    last = {"A": delta, "C": -delta}
    return _protocol_a(J, J.conjugate(), sign=-1, first=first, middle={}, last=last)


def _phs_plus(J: complex, J_prime: complex) -> list[Step]:
    return _protocol_a(J, J_prime, sign=-1, first={}, middle={}, last={})


def _phs_minus(J: complex, J_prime: complex, delta: float) -> list[Step]:
    """Protocol B."""
    potentials = {"A": delta, "B": -delta, "C": -delta, "D": delta}
    return [
        Step({"A_ne": _JP, "B_ne": -_JP}, potentials),
        _horizontal(J),
        Step({"C_se": _JP, "D_se": -_JP}, potentials),
        Step({"C_ne": _JP, "D_ne": -_JP}, potentials),
        _horizontal(J_prime),
        Step({"A_se": _JP, "B_se": -_JP}, potentials),
    ]


def _joint(J: complex, J_prime: complex, delta: float, mix: float) -> list[Step]:
    """The linear interpolation between the Hamiltonians of protocols A and B."""
    number_between("mix", mix, 0, 1)
    a = right_variant(Protocol(_time_reversal(J, delta, sign=-1)))
    b = Protocol(_phs_minus(J, J_prime, delta))
    return list(a.with_terms((1 - mix) * a.terms + mix * b.terms).steps)


def _anomalous(J: complex) -> list[Step]:
    return [Step({bond: J}) for bond in ("A_ne", "C_se", "C_ne", "A_se")]


PAPER_STEPS: dict[str, Callable[..., list[Step]]] = {
    "fermionic-trs": partial(_time_reversal, sign=-1),
    "bosonic-trs": partial(_time_reversal, sign=1),
    "chiral": _chiral,
    "phs-plus": _phs_plus,
    "phs-minus": _phs_minus,
    "switch": _switch,
    "joint": _joint,
    "anomalous": _anomalous,
}


def in_variant(protocol: Protocol, variant: str) -> Protocol:
    """`protocol` itself for "left", its right variant for "right"."""
    return protocol if one_of("variant", variant, VARIANTS) == "left" else right_variant(protocol)


def right_variant(protocol: Protocol) -> Protocol:
    """Exchange red and blue in steps 3 and 4, and subtract Jp in steps 2 and 5.

    With real horizontal couplings and no vacancies, this negates the Floquet operator.
    """
    if protocol.has_losses or not protocol.is_uniform:
        raise InputError(
            'the right variant cannot place losses or values of single sites. Use variant = "left" '
            "and write its steps, or give the values for the whole protocol."
        )
    steps = list(protocol.steps)
    if not (
        protocol.cell == FOUR_SITE
        and len(steps) == 6
        and len(set(protocol.durations)) == 1
        and all(set(steps[n].couplings) <= {"A_e", "C_e"} for n in (1, 4))
        and not any(steps[n].potentials for n in (1, 4))
        and all(all(bond.vector) for n in (2, 3) for bond in protocol.bonds(n))
    ):
        raise InputError(
            f"protocol {protocol.name} has no right variant. That needs six equal steps on the "
            "four-site cell, with only A_e and C_e in steps 2 and 5 and diagonal couplings in 3 "
            'and 4. Use variant = "left".'
        )
    for n in (1, 4):
        old = steps[n].couplings
        steps[n] = Step({bond: complex(old.get(bond, 0)) - _JP for bond in ("A_e", "C_e")})
    for n in (2, 3):
        couplings, potentials = (
            {name.translate(_SWAP_COLOURS): value for name, value in terms.items()}
            for terms in (steps[n].couplings, steps[n].potentials)
        )
        steps[n] = Step(couplings, potentials)
    return Protocol(steps, protocol.name, protocol.kinds)
