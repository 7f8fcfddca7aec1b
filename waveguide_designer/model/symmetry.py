"""Whether a protocol has a symmetry, and the nearest protocol that has it.

A symmetry (operators.py) maps the terms of each step onto those of its partner step: itself, or
its mirror image in time. It holds if the terms agree. It also holds if steps can be replaced by
others with the same propagator (alpha.py) whose terms agree. The nearest symmetric protocol is the
mean of the terms and their image.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..base.arrays import Bools, Complexes
from ..errors import InputError, expect, one_of, shown
from .hamiltonian import step_hamiltonian
from .lattice import Lattice
from .operators import Symmetry
from .paper.cell import FOUR_SITE
from .paper.symmetries import SYMMETRIES
from .protocol import Protocol

# In 1/T. Terms that differ by less are equal but for rounding.
_EQUAL = 1e-9
# The projection onto the symmetric protocols ends when a pass changes less, or after so many.
_SETTLED, _MOST_PASSES = 1e-12, 1000
# A step has four α_m forms for each of its pairs, and all their combinations are tried.
_MOST_PAIRS_FOR_ALPHA = 4


@dataclass(frozen=True)
class BrokenTerm:
    """A term that differs from what the symmetry asks for.

    Attributes
    ----------
    step : int
        Counted from 1.
    term : str
        A bond or a kind of site.
    value, required : complex
        In 1/T.
    """

    step: int
    term: str
    value: complex
    required: complex

    def __str__(self) -> str:
        value, required = (
            f"{v if v.imag else v.real + 0:.6g}" for v in (self.value, self.required)
        )
        return f"step {self.step}: {self.term} is {value}, but the symmetry needs {required}"


@dataclass(frozen=True)
class SymmetryCheck:
    """Whether a symmetry holds, as written or after replacing steps by α_m equivalents.

    Attributes
    ----------
    name : str
    broken : tuple of BrokenTerm
        The terms that differ as written.
    symmetric_form : Protocol or None
        The protocol or its equivalent that has the symmetry.
    floquet_sign : int
        The Floquet operator of that form, times this, is the protocol's.
    """

    name: str
    broken: tuple[BrokenTerm, ...]
    symmetric_form: Protocol | None
    floquet_sign: int = 1

    @property
    def holds(self) -> bool:
        """Whether the protocol or an equivalent has the symmetry."""
        return self.symmetric_form is not None

    @property
    def through_alpha(self) -> bool:
        """Whether only an equivalent has it."""
        return self.holds and bool(self.broken)

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.through_alpha:
            shift = ", which shifts quasienergies by π" if self.floquet_sign < 0 else ""
            return f"{self.name} holds after an α_m equivalence{shift}"
        if self.holds:
            return f"{self.name} holds"
        return f"{self.name} is broken: {self.broken[0] if self.broken else 'it needs other sites'}"


def symmetries_of(protocol: Protocol, own: Iterable[Symmetry] = ()) -> dict[str, Symmetry]:
    """The operators to try, by name: the paper's on its cell, and then the user's `own`."""
    found = dict(SYMMETRIES) if protocol.cell == FOUR_SITE else {}
    for symmetry in [own] if isinstance(own, Symmetry) else own:
        symmetry = operator_for(protocol, symmetry)
        if found.setdefault(symmetry.name, symmetry) is not symmetry:
            raise InputError(f"two symmetries are named {shown(symmetry.name)}. Rename yours.")
    return found


def operator_for(protocol: Protocol, symmetry: str | Symmetry) -> Symmetry:
    """The operator that `symmetry` is or names, if it can act on the protocol's cell."""
    expect(protocol, Protocol, "preset(name)")
    cell = protocol.cell
    if not isinstance(symmetry, Symmetry):
        symmetry = SYMMETRIES[one_of("symmetry", symmetry, SYMMETRIES)]
        if cell != FOUR_SITE:
            raise InputError(
                f"{symmetry.name} is an operator of the four-site cell, and not of "
                f"{shown(cell.name)}. Give a Symmetry of your own."
            )
    if len(symmetry.matrix) != len(cell.kinds):
        raise InputError(
            f"symmetry {shown(symmetry.name)} has {len(symmetry.matrix)} rows, but the cell has "
            f"{len(cell.kinds)} sites. Give one row for each."
        )
    return symmetry


def _existing(protocol: Protocol) -> Bools:
    """Which terms are among the kinds that take part."""
    cell = protocol.cell
    kept = np.isin(range(len(cell.kinds)), cell.kind_numbers(protocol.kinds))
    return np.array([*(kept[b.source] & kept[b.target] for b in cell.bonds.values()), *kept])


def _fits(symmetry: Symmetry, protocol: Protocol) -> bool:
    """Whether the operator keeps light within the kinds of site that take part."""
    kept = _existing(protocol)[len(protocol.cell.bonds) :]
    return not abs(symmetry.matrix[kept][:, ~kept]).max(initial=0) > _EQUAL


def _required(symmetry: Symmetry, protocol: Protocol) -> Complexes:
    """The terms [step, term] that each step's partner asks for. Only H × duration matters."""
    terms = protocol.terms
    if symmetry.reverses_time:
        terms = (terms * (protocol.durations / protocol.durations[::-1])[:, None])[::-1]
    return symmetry.image(protocol.cell, terms) * _existing(protocol)


def _evenly_timed(symmetry: Symmetry, protocol: Protocol) -> Protocol:
    """A protocol with the same propagators, in which partner steps last equally long."""
    durations = protocol.durations
    if not symmetry.reverses_time or (durations == durations[::-1]).all():
        return protocol
    even = (durations + durations[::-1]) / 2
    return protocol.with_terms(protocol.terms * (durations / even)[:, None], even.tolist())


def check_symmetry(protocol: Protocol, name: str | Symmetry) -> SymmetryCheck:
    """Test a protocol against one operator relation.

    Parameters
    ----------
    protocol : Protocol
    name : str or Symmetry
        An operator of your own, or on the four-site cell "fermionic-trs", "bosonic-trs",
        "chiral", "phs-plus" or "phs-minus".

    Returns
    -------
    SymmetryCheck
        It is true if the symmetry holds, and prints the first broken term if not.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> print(wd.check_symmetry(wd.preset("bosonic-trs"), "fermionic-trs"))
    fermionic-trs is broken: step 2: A_e is 6.28319, but the symmetry needs -6.28319
    """
    symmetry = operator_for(protocol, name)
    if protocol.losses.any():
        raise InputError(f"{symmetry.name} is a relation for lattices without loss. Leave it out.")
    terms, required = protocol.terms, _required(symmetry, protocol)
    names = (*protocol.cell.bonds, *protocol.cell.kinds)
    broken = tuple(
        BrokenTerm(
            int(step) + 1, names[term], complex(terms[step, term]), complex(required[step, term])
        )
        for step, term in np.argwhere(abs(terms - required) > _EQUAL)
    )
    if not _fits(symmetry, protocol):
        return SymmetryCheck(symmetry.name, broken, None)
    even = _evenly_timed(symmetry, protocol)
    if not broken:
        return SymmetryCheck(symmetry.name, (), even)
    return SymmetryCheck(symmetry.name, broken, *_equivalent(even, symmetry, broken))


def find_symmetries(protocol: Protocol, symmetries: Iterable[Symmetry] = ()) -> list[str]:
    """The names of the symmetries that hold, directly or through α_m.

    Parameters
    ----------
    protocol : Protocol
    symmetries : iterable of Symmetry
        Operators of your own. On the four-site cell, the paper's five are tried as well.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.find_symmetries(wd.preset("chiral"))
    ['chiral']
    """
    expect(protocol, Protocol, "preset(name)")
    tried = symmetries_of(protocol, symmetries)
    return [name for name, symmetry in tried.items() if check_symmetry(protocol, symmetry)]


def nearest_symmetric(protocol: Protocol, name: str | Symmetry) -> Protocol:
    """The protocol with a symmetry whose terms differ least, in the sum of squares.

    Parameters
    ----------
    protocol : Protocol
    name : str or Symmetry
        As for `check_symmetry`.

    Returns
    -------
    Protocol
        On the same cell and kinds, with the same durations.
    """
    symmetry = operator_for(protocol, name)
    if not _fits(symmetry, protocol):
        raise InputError(
            f"{symmetry.name} exchanges red and blue sites, or others that take no part. Use all "
            "kinds of site."
        )
    terms: Complexes = (protocol.terms + _required(symmetry, protocol)) / 2
    existing = _existing(protocol)
    # What the operator sends to no bond shrinks with each pass, and the rest stays. One pass is
    # enough unless the operator mixes sites, when a part can shrink as slowly as it mixes them.
    for _ in range(_MOST_PASSES):
        kept = symmetry.image(protocol.cell, symmetry.image(protocol.cell, terms) * existing)
        terms, change = kept * (abs(kept) > _SETTLED / 10), abs(kept - terms).max()
        if change < _SETTLED:
            return protocol.with_terms(terms)
    raise InputError(f"{symmetry.name} mixes bonds that the cell lacks. Add them to the cell.")


def _equivalent(
    protocol: Protocol, symmetry: Symmetry, broken: tuple[BrokenTerm, ...]
) -> tuple[Protocol | None, int]:
    """A symmetric protocol whose steps each act as the given ones do, up to a sign.

    The test runs on a finite lattice: a sign that misses the edge sites is no equivalence.
    """
    terms, sign, cell = protocol.terms.copy(), 1, protocol.cell
    partner_of = {
        t.step - 1: len(protocol) - t.step if symmetry.reverses_time else t.step - 1 for t in broken
    }
    for step in (step for step, partner in partner_of.items() if step >= partner):
        if partner_of[step] == step:
            forms = _alpha_forms(protocol, step)
            candidates = [f for f in forms if abs(symmetry.image(cell, f) - f).max() < _EQUAL]
        else:
            candidates = [symmetry.image(cell, terms[partner_of[step]])]
        given = _finite_propagator(protocol, step, terms[step])
        for form, factor in product(candidates, (1, -1)):
            if abs(given - factor * _finite_propagator(protocol, step, form)).max() < _EQUAL:
                terms[step], sign = form, sign * factor
                break
        else:
            return None, 1
    equivalent = protocol.with_terms(terms)
    holds = abs(_required(symmetry, equivalent) - terms).max() <= _EQUAL
    return (equivalent, sign) if holds else (None, 1)


def _alpha_forms(protocol: Protocol, step: int) -> Iterator[Complexes]:
    """The step with each pair rotated by its least angles, and by whole half turns more."""
    bonds, potentials = protocol.bonds(step), protocol.potentials[step]
    if not protocol.is_pairwise(step) or len(bonds) > _MOST_PAIRS_FOR_ALPHA:
        return
    names, half_turn = list(protocol.cell.bonds), np.pi / protocol.durations[step]
    for extras in product((0, -1, 1, -2), repeat=len(bonds)):
        terms = protocol.terms[step].copy()
        for (bond, J), extra in zip(bonds.items(), extras, strict=True):
            a, b = potentials[bond.source], potentials[bond.target]
            rate = np.hypot(abs(J), (a - b) / 2)
            alpha = 1 + (extra - int(rate / half_turn)) * half_turn / rate
            terms[names.index(bond.name)] *= alpha * (abs(alpha) > 1e-14)
            terms[len(names) + bond.source] = (a + b + alpha * (a - b)) / 2
            terms[len(names) + bond.target] = (a + b - alpha * (a - b)) / 2
        yield terms


def _finite_propagator(protocol: Protocol, step: int, terms: Complexes) -> Complexes:
    """exp(−iHt) of a step with these terms, on a lattice just large enough to have a bulk."""
    shifts = [abs(n) for bond in protocol.cell.bonds.values() for n in bond.cell_shift]
    cells_x, cells_y, *_ = *[2 + max(shifts, default=0)] * protocol.cell.dimension, 1, 1
    lattice = Lattice(cells_x, cells_y, kinds=protocol.kinds, cell=protocol.cell)
    alone = protocol.with_terms(terms[None] * _existing(protocol))
    values, vectors = np.linalg.eigh(step_hamiltonian(alone, 0, lattice).toarray())
    phases = np.exp(-1j * values * protocol.durations[step])
    return np.asarray((vectors * phases) @ vectors.conj().T)
