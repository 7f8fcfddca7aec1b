"""Driving protocols: steps of equal length, each with a constant Hamiltonian."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..arrays import Complexes, Floats, frozen
from ..errors import InputError, located, one_of, shown
from .lattice import BONDS, KINDS, Bond, Lattice
from .parameters import Parameter, parse_parameter, parse_real, perfect_coupling

MAX_STEPS = 1000


@dataclass(frozen=True)
class Step:
    """One step as a user writes it: `Step({"A_ne": "Jp"}, {"A": 3, "C": -3})`, in 1/T."""

    couplings: Mapping[str, Parameter] = field(default_factory=dict)
    potentials: Mapping[str, Parameter] = field(default_factory=dict)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Protocol:
    """One period of driving, in units of 1/T.

    `couplings[step, bond]` follows the order of `BONDS`, and enters H[target, source].
    `potentials[step, kind]` follows A, B, C, D. `kinds` names the sites that take part.
    """

    couplings: Complexes
    potentials: Floats
    name: str
    kinds: str

    def __init__(self, steps: Iterable[Step], name: str = "custom", kinds: str = KINDS) -> None:
        steps = list(steps)
        count = len(steps)
        if not 1 <= count <= MAX_STEPS:
            raise InputError(f"the protocol has {count} steps. Give 1 to {MAX_STEPS}.")
        couplings = np.zeros((count, len(BONDS)), dtype=complex)
        potentials = np.zeros((count, len(KINDS)))
        usable = [n for n, b in BONDS.items() if {KINDS[b.source], KINDS[b.target]} <= set(kinds)]
        for number, step in enumerate(steps):
            with located(f"step {number + 1}"):
                if not isinstance(step, Step):
                    raise InputError(f"{shown(step)} is no step. Use Step(couplings, potentials).")
                for bond, value in _by_name("coupling", step.couplings, usable).items():
                    column = list(BONDS).index(bond)
                    couplings[number, column] = parse_parameter(bond, value, steps=count)
                for kind, value in _by_name("potential", step.potentials, kinds).items():
                    potentials[number, KINDS.index(kind)] = parse_real(kind, value, steps=count)
        object.__setattr__(self, "couplings", frozen(couplings))
        object.__setattr__(self, "potentials", frozen(potentials))
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "kinds", Lattice(1, 1, kinds=kinds).kinds)

    def __len__(self) -> int:
        return len(self.couplings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Protocol) and (self.kinds, self.steps) == (
            other.kinds,
            other.steps,
        )

    def __hash__(self) -> int:
        return hash((self.kinds, *self.terms.flat))

    def __repr__(self) -> str:
        lines = [f"Protocol {self.name!r}: {len(self)} steps, Jp = {self.Jp:.4g}/T"]
        for number, step in enumerate(self.steps, start=1):
            terms = [*step.couplings.items(), *step.potentials.items()]
            listed = ", ".join(f"{name} = {value:.4g}" for name, value in terms)
            lines.append(f"  {number}: {listed or 'nothing'}")
        return "\n".join(lines)

    @property
    def Jp(self) -> float:
        """The perfect coupling of this protocol, in 1/T."""
        return perfect_coupling(len(self))

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps with their non-zero terms as numbers."""
        return tuple(
            Step(
                {bond.name: J if J.imag else J.real for bond, J in self.bonds(number).items()},
                {kind: float(value) for kind, value in zip(KINDS, row, strict=True) if value},
            )
            for number, row in enumerate(self.potentials)
        )

    @property
    def terms(self) -> Complexes:
        """The 16 couplings, then the 4 potentials, of each step."""
        return np.hstack([self.couplings, self.potentials])

    def with_terms(self, terms: Complexes) -> "Protocol":
        """A protocol of the same name and kinds with these `terms`."""
        steps = [
            Step(
                {name: J for name, J in zip(BONDS, row, strict=False) if J},
                {kind: v.real for kind, v in zip(KINDS, row[len(BONDS) :], strict=True) if v},
            )
            for row in terms.tolist()
        ]
        return Protocol(steps, self.name, self.kinds)

    def bonds(self, step: int) -> dict[Bond, complex]:
        """The non-zero couplings of a step, counted from 0."""
        row = self.couplings[step].tolist()
        return {bond: J for bond, J in zip(BONDS.values(), row, strict=True) if J}

    def overlapping_bonds(self, step: int) -> list[tuple[Bond, Bond]]:
        """Couplings of a step that share a site. A pairwise step has none."""
        return [
            (first, second)
            for first, second in combinations(self.bonds(step), 2)
            if {first.source, first.target} & {second.source, second.target}
        ]


def _by_name(
    what: str, terms: Mapping[str, Parameter], names: Iterable[str]
) -> dict[str, Parameter]:
    named = {one_of(what, key, names): value for key, value in terms.items()}
    if len(named) < len(terms):
        raise InputError(f"a {what} is given twice among {', '.join(terms)}. Keep one.")
    return named
