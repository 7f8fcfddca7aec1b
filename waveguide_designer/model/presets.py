"""Published protocols by name.

Their default parameters stand in preset_values.py. Jp is the coupling that moves all light across a
pair within one step.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import InputError, one_of, shown, suggestion
from .cell import EVERY_KIND
from .cells import unit_cell
from .paper.protocols import PAPER_STEPS, in_variant
from .parameters import Parameter, parse_parameter, parse_real
from .preset_values import PRESETS, preset_defaults
from .protocol import Protocol, Step

_REAL_PARAMETERS = ("delta", "switch", "mix")


def _five_step_square(J: complex, delta: float) -> list[Step]:
    potentials = {"A": delta, "B": -delta}
    coupled = [Step({bond: J}, potentials) for bond in ("ne", "nw", "sw", "se")]
    return [*coupled, Step({}, potentials)]


def _three_step_honeycomb(J: complex, delta: float) -> list[Step]:
    return [Step({bond: J}, {"A": delta, "B": -delta}) for bond in ("up", "left", "right")]


class _Recipe(NamedTuple):
    make_steps: Callable[..., list[Step]]
    step_count: int = 6
    cell: str = "four-site"
    kinds: Sequence[str] = EVERY_KIND


_RECIPES = {name: _Recipe(steps) for name, steps in PAPER_STEPS.items()} | {
    "anomalous": _Recipe(PAPER_STEPS["anomalous"], 4, kinds="AC"),
    "five-step-square": _Recipe(_five_step_square, 5, "two-site-square"),
    "three-step-honeycomb": _Recipe(_three_step_honeycomb, 3, "honeycomb"),
}


def preset(name: str, *, variant: str = "left", **parameters: Parameter) -> Protocol:
    """A published protocol.

    Parameters
    ----------
    name : str
        From Höckendorf, Alvermann and Fehske, arXiv:1906.04149, on the four-site cell:
        "fermionic-trs", "bosonic-trs" and "chiral" (J, delta), "phs-plus" (J, J_prime),
        "phs-minus" (J, J_prime, delta), "switch" (switch, delta), "joint" (J, J_prime, delta,
        mix) and "anomalous" (J). From Rudner et al., Phys. Rev. X 3, 031005:
        "five-step-square" (J, delta). From Kitagawa et al., Phys. Rev. B 82, 235114:
        "three-step-honeycomb" (J, delta).
    variant : {"left", "right"}
        The two variants of the six-step protocols.
    **parameters : number or str
        Those in brackets above, in 1/T, as numbers or as text such as "-Jp". `mix` runs from 0
        to 1.

    Returns
    -------
    Protocol
        Its `cell` is the one to make the lattice of.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.preset("three-step-honeycomb", J="Jp/2")
    Protocol 'three-step-honeycomb': 3 steps, Jp = 4.712/T
      1: up = 2.356
      2: left = 2.356
      3: right = 2.356
    """
    name = one_of("preset", name, PRESETS)
    defaults, recipe = preset_defaults(name), _RECIPES[name]
    values: dict[str, complex] = {}
    for key, value in (defaults | parameters).items():
        if key not in defaults:
            raise InputError(f"preset {name} takes no {shown(key)}. {suggestion(key, defaults)}")
        parse = parse_real if key in _REAL_PARAMETERS else parse_parameter
        values[key] = parse(key, value, steps=recipe.step_count)
    steps = recipe.make_steps(**values)
    return in_variant(Protocol(steps, name, recipe.kinds, cell=unit_cell(recipe.cell)), variant)
