"""Driving protocols: steps on a cell, each with a duration and a constant Hamiltonian.

The steps fill one period T, and all values are in 1/T. Jp, the perfect coupling, moves all light
across a pair within its step. A step is pairwise if each site has at most one partner in it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from ..base.arrays import Complexes, Floats, frozen
from ..base.display import Displayed
from ..errors import InputError, expect, located, number_between, shown
from .bond import Bond
from .cell import EVERY_KIND, MAX_CELL_SITES, Cell
from .drive import Drive, hopping_matrices
from .lattice import Lattice
from .local_values import checked_pairs
from .motion import MAX_LENGTH_MM
from .paper.cell import FOUR_SITE
from .parameters import Parameter, parse_parameter, parse_real, perfect_coupling
from .step import Step as Step, by_name as by_name, split_by_kind

MAX_STEPS = 1000
MAX_TERMS = 2_000_000
DURATION_RANGE = (1e-6, 1e6)
_MOST_SHOWN = 12


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Protocol(Displayed):
    """One period T of driving.

    Parameters
    ----------
    steps : iterable of Step
        In the order in which the light meets them.
    name : str
        For titles and messages.
    kinds : sequence of str
        The kinds of site that take part. By default, all of the cell's.
    cell : Cell
        By default the four-site square lattice. See `unit_cell` for others.

    Attributes
    ----------
    couplings : array [step, bond]
        In 1/T, in the order of `cell.bonds`. Each enters H[target, source].
    potentials : array [step, kind]
        In 1/T, in the order of `cell.kinds`.
    durations : array [step]
        In periods. They sum to 1.
    losses : array [step, kind]
        In 1/T, in the order of `cell.kinds`.
    local : tuple of Step
        For each step, only the values of single sites and pairs. They are no part of the bulk.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> steps = [wd.Step({"inner": "Jp"}), wd.Step({"outer": "Jp"}, duration=3)]
    >>> wd.Protocol(steps, cell=wd.unit_cell("dimerised-chain")).durations
    array([0.25, 0.75])
    """

    couplings: Complexes
    potentials: Floats
    name: str
    kinds: Sequence[str]
    cell: Cell
    durations: Floats
    losses: Floats
    local: tuple[Step, ...]
    _relative_durations: tuple[float, ...]
    _plotted_by = "plot_steps"

    def __init__(
        self,
        steps: Iterable[Step],
        name: str = "custom",
        kinds: Sequence[str] = EVERY_KIND,
        *,
        cell: Cell = FOUR_SITE,
    ) -> None:
        expect(cell, Cell, "unit_cell(name) or Cell(vectors, sites, bonds)")
        steps, kinds = list(steps), cell.chosen_kinds(kinds)
        most = min(MAX_STEPS, MAX_TERMS // (len(cell.bonds) + len(cell.kinds)))
        if not 1 <= len(steps) <= most:
            raise InputError(f"the protocol has {len(steps)} steps. Give 1 to {most}.")
        relative = tuple(_duration_of(number, step) for number, step in enumerate(steps, start=1))
        total = math.fsum(relative)
        couplings = np.zeros((len(steps), len(cell.bonds)), dtype=complex)
        (potentials, losses), local = np.zeros((2, len(steps), len(cell.kinds))), []
        bond_numbers = {bond: number for number, bond in enumerate(cell.bonds)}
        usable = {bond.name: bond_numbers[bond.name] for bond in cell.bonds_among(kinds)}
        kind_numbers = dict(zip(kinds, cell.kind_numbers(kinds), strict=True))
        for number, step in enumerate(steps):
            per_period = total / relative[number]
            with located(f"step {number + 1}"):
                for bond, value in by_name("coupling", step.couplings, usable).items():
                    couplings[number, usable[bond]] = parse_parameter(bond, value, steps=per_period)
                parse = partial(parse_real, steps=per_period)
                own = [
                    split_by_kind(what, given, cell, kind_numbers, row[number], parse)
                    for what, given, row in (
                        ("potential", step.potentials, potentials),
                        ("loss", step.losses, losses),
                    )
                ]
                with located("pair_couplings"):
                    pairs = tuple(
                        (a, b, _plain(parse_parameter(f"{a}, {b}", value, steps=per_period)))
                        for a, b, value in checked_pairs(step.pair_couplings)
                    )
                local.append(Step({}, own[0], 1, own[1], pairs))
        self.__dict__.update(
            couplings=frozen(couplings),
            potentials=frozen(potentials),
            losses=frozen(losses),
            local=tuple(local),
            name=name,
            kinds=kinds,
            cell=cell,
            durations=frozen(np.array(relative) / total),
            _relative_durations=relative,
        )

    def __len__(self) -> int:
        return len(self.couplings)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Protocol)
            and (self.cell, self.kinds) == (other.cell, other.kinds)
            and np.array_equal(self.terms, other.terms)
            and np.array_equal(self.durations, other.durations)
            and np.array_equal(self.losses, other.losses)
            and self.local == other.local
        )

    def __hash__(self) -> int:
        return hash((self.kinds, (self.terms + 0.0).tobytes()))

    def __repr__(self) -> str:
        equal = len(set(self.durations)) == 1
        lines = [
            f"Protocol {self.name!r}: {len(self)} steps"
            + (f", Jp = {self.Jp:.4g}/T" if equal else "")
        ]
        for number, step in enumerate(self.steps[:_MOST_SHOWN]):
            terms = [*step.couplings.items(), *step.potentials.items()]
            terms += [(f"loss {name}", value) for name, value in step.losses.items()]
            terms += [(f"{a}-{b}", value) for a, b, value in step.pair_couplings]
            listed = ", ".join(f"{name} = {value:.4g}" for name, value in terms[:_MOST_SHOWN])
            if len(terms) > _MOST_SHOWN:
                listed += f" and {len(terms) - _MOST_SHOWN} more"
            lasting = "" if equal else f" ({self.durations[number]:.4g} T)"
            lines.append(f"  {number + 1}{lasting}: {listed or 'nothing'}")
        return "\n".join([*lines, "  …"] if len(self) > _MOST_SHOWN else lines)

    @property
    def Jp(self) -> float:
        """The perfect coupling in 1/T, for a step of the mean duration."""
        return perfect_coupling(len(self))

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps with their non-zero terms as numbers."""
        bulk = map(self._step, self.terms.tolist(), self._relative_durations)
        return tuple(
            replace(
                step,
                potentials={**step.potentials, **own.potentials},
                losses={k: v for k, v in zip(self.cell.kinds, losses, strict=True) if v}
                | dict(own.losses),
                pair_couplings=own.pair_couplings,
            )
            for step, losses, own in zip(bulk, self.losses.tolist(), self.local, strict=True)
        )

    @property
    def is_uniform(self) -> bool:
        """Whether no site or pair has a value of its own."""
        return not any(s.potentials or s.losses or s.pair_couplings for s in self.local)

    @property
    def has_losses(self) -> bool:
        """Whether any site loses light."""
        return bool(self.losses.any()) or any(step.losses for step in self.local)

    def in_every_step(
        self,
        *,
        potentials: Mapping[str, Parameter] | None = None,
        losses: Mapping[str, Parameter] | None = None,
    ) -> "Protocol":
        """Add values that hold all the time, such as a defect or a loss in a preset.

        Parameters
        ----------
        potentials, losses : mapping of str to number or str, optional
            By kind or by site, in 1/T. They add to those of each step.

        Returns
        -------
        Protocol
        """
        given = Step({}, potentials or {}, 1, losses or {})
        # Beside an empty step that fills the period, Jp is that of a step of the mean duration.
        rest = [Step(duration=len(self) - 1)] if len(self) > 1 else []
        try:
            extra = Protocol([given, *rest], kinds=self.kinds, cell=self.cell).steps[0]
        except InputError as error:
            raise InputError(str(error).removeprefix("step 1: ")) from None
        steps = [
            replace(
                step,
                potentials=_summed(step.potentials, extra.potentials),
                losses=_summed(step.losses, extra.losses),
            )
            for step in self.steps
        ]
        return Protocol(steps, self.name, self.kinds, cell=self.cell)

    def _step(self, terms: list[complex], duration: float) -> Step:
        couplings = zip(self.cell.bonds, terms, strict=False)
        potentials = zip(self.cell.kinds, terms[len(self.cell.bonds) :], strict=True)
        return Step(
            {bond: _plain(J) for bond, J in couplings if J},
            {kind: value.real for kind, value in potentials if value},
            duration,
        )

    @property
    def terms(self) -> Complexes:
        """The couplings, then the potentials, of each step, in 1/T."""
        return np.hstack([self.couplings, self.potentials])

    def with_terms(self, terms: Complexes, durations: Iterable[float] | None = None) -> "Protocol":
        """A protocol of the same name, cell and kinds with other values, and no `local` or losses.

        Parameters
        ----------
        terms : ndarray
            In 1/T, laid out as `Protocol.terms` is.
        durations : iterable of float, optional
            Relative. By default this protocol's, or equal ones for another number of steps.

        Returns
        -------
        Protocol
            With one step for each row of `terms`.
        """
        if durations is None:
            durations = self._relative_durations if len(terms) == len(self) else [1] * len(terms)
        steps = map(self._step, terms.tolist(), durations)
        return Protocol(steps, self.name, self.kinds, cell=self.cell)

    def bonds(self, step: int) -> dict[Bond, complex]:
        """The couplings of a step that are not zero.

        Parameters
        ----------
        step : int
            Counted from 0.

        Returns
        -------
        dict
            The value in 1/T by `Bond`.
        """
        row = self.couplings[step].tolist()
        return {bond: J for bond, J in zip(self.cell.bonds.values(), row, strict=True) if J}

    def is_pairwise(self, step: int) -> bool:
        """Whether each site has one partner at most in a step.

        Parameters
        ----------
        step : int
            Counted from 0.

        Returns
        -------
        bool
            A chip can write only such steps.
        """
        ends = [end for bond in self.bonds(step) for end in (bond.source, bond.target)]
        return len(set(ends)) == len(ends)

    @cached_property
    def pairwise(self) -> bool:
        """Whether every step is pairwise."""
        return all(map(self.is_pairwise, range(len(self))))

    def overlapping_bonds(self, step: int) -> list[tuple[Bond, Bond]]:
        """The couplings of a step that share a site. A pairwise step has none.

        Parameters
        ----------
        step : int
            Counted from 0.

        Returns
        -------
        list of (Bond, Bond)
            A bond within one kind of site overlaps its own copies, and is listed with itself.
        """
        at_kind: dict[int, list[Bond]] = {}
        for bond in self.bonds(step):
            for kind in (bond.source, bond.target):
                at_kind.setdefault(kind, []).append(bond)
        return list(dict.fromkeys(p for bonds in at_kind.values() for p in combinations(bonds, 2)))

    def sites_on(self, lattice: Lattice) -> Lattice:
        """The part of a lattice that this protocol drives.

        Parameters
        ----------
        lattice : Lattice
            One of another cell is refused.

        Returns
        -------
        Lattice
            With only the kinds of site that take part.
        """
        expect(lattice, Lattice, "Lattice(cells_x, cells_y)")
        if lattice.cell != self.cell:
            raise InputError(
                f"the protocol is for the cell {shown(self.cell.name)}, but the lattice has "
                f"another, {shown(lattice.cell.name)}. Use Lattice(…, cell=protocol.cell)."
            )
        return lattice.restricted_to(self.kinds)

    @cached_property
    def drive(self) -> Drive:
        """The steps as hopping matrices among the kinds that take part."""
        if len(self.cell.kinds) > MAX_CELL_SITES:
            raise InputError(
                f"the network has {len(self.cell.kinds):,} sites, but the limit for spectra is "
                f"{MAX_CELL_SITES}. Give a cell with vectors, or simulate the network."
            )
        kept = self.cell.kind_numbers(self.kinds)
        hoppings = hopping_matrices(self.cell, self.terms)[..., kept, :][..., kept]
        pairwise = np.array([self.is_pairwise(step) for step in range(len(self))])
        return Drive(self.durations, frozen(hoppings), frozen(pairwise))


def _plain(value: complex) -> complex | float:
    return value if value.imag else value.real


def _summed(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    return {key: first.get(key, 0) + second.get(key, 0) for key in {**first, **second}}


def _duration_of(number: int, step: Step) -> float:
    with located(f"step {number}"):
        if not isinstance(step, Step):
            raise InputError(f"{shown(step)} is no step. Use Step(couplings, potentials).")
        return number_between("duration", step.duration, *DURATION_RANGE)


def mm_per_period(protocol: Protocol, period_mm: float | Sequence[float] | None) -> Floats:
    """dz/dt in each step, in mm per T: from the length of the period, or those of its steps."""
    given = np.atleast_1d(np.array(period_mm, dtype=object)).tolist()
    lengths_mm = np.array([number_between("period_mm", each, 0, MAX_LENGTH_MM) for each in given])
    if len(given) not in (1, len(protocol)):
        raise InputError(f"period_mm has {len(given)} lengths. Give one, or one for each step.")
    return lengths_mm / protocol.durations if len(given) > 1 else lengths_mm.repeat(len(protocol))
