"""The five symmetries of the paper, as relations between the steps of a protocol.

time reversal   H(T − t) =  Θ H(t) Θ⁻¹,   Θ = K S8, with σy (fermionic) or σx (bosonic)
chiral          H(T − t) = −Γ H(t) Γ⁻¹,   Γ = (−1)^(i + j) S8, with σy
particle-hole   H(t)     = −Π H(t) Π⁻¹,   Π = K S1 (Π² = +1) or K S8 with σy (Π² = −1)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Bools, Complexes
from ..errors import InputError, one_of
from .alpha import alpha_m
from .drive import hopping_matrices, terms_of
from .hamiltonian import step_hamiltonian
from .lattice import Lattice
from .paper.cell import BONDS, FOUR_SITE, KINDS
from .protocol import Protocol

TERMS = (*BONDS, *KINDS)
_EQUAL = 1e-9
_SIGMA_X, _SIGMA_Y = np.array([[0, 1], [1, 0]], dtype=complex), np.array([[0, -1j], [1j, 0]])


@dataclass(frozen=True, eq=False)
class Symmetry:
    """H(t or T − t) = sign · S H(t) S†, conjugated if antiunitary, with S acting within a cell."""

    name: str
    matrix: Complexes
    sign: int
    antiunitary: bool
    reverses_time: bool
    alternates: bool = False

    def image(self, terms: Complexes) -> Complexes:
        """What the relation makes of each row of 20 terms, less any that is no bond."""
        hops = hopping_matrices(FOUR_SITE, terms)
        hops = (
            self.sign
            * self.matrix
            @ (hops.conj() if self.antiunitary else hops)
            @ self.matrix.conj().T
        )
        if self.alternates:
            hops = hops * (-1.0) ** np.add.outer(range(3), range(3))[..., None, None]
        return terms_of(FOUR_SITE, hops)

    def required(self, terms: Complexes) -> Complexes:
        """The terms [step, term] that the partner step of each step asks for."""
        return self.image(terms[::-1] if self.reverses_time else terms)

    def allowed(self, kinds: str) -> Bools:
        """Which terms have an image, on a lattice of these kinds."""
        sites = [{KINDS[b.source], KINDS[b.target]} for b in BONDS.values()] + [{k} for k in KINDS]
        exist = np.array([ends <= set(kinds) for ends in sites])
        return np.asarray(exist & (self.image(exist.astype(complex)) != 0))


SYMMETRIES = {
    symmetry.name: symmetry
    for symmetry in (
        Symmetry("fermionic-trs", np.kron(np.eye(2), _SIGMA_Y), 1, True, True),
        Symmetry("bosonic-trs", np.kron(np.eye(2), _SIGMA_X), 1, True, True),
        Symmetry("chiral", np.kron(np.eye(2), _SIGMA_Y), -1, False, True, alternates=True),
        Symmetry("phs-plus", np.diag([1, -1, -1, 1]).astype(complex), -1, True, False),
        Symmetry("phs-minus", np.kron(np.eye(2), _SIGMA_Y), -1, True, False),
    )
}


@dataclass(frozen=True)
class BrokenTerm:
    """A term that differs from what the symmetry asks for. Steps count from 1."""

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

    `broken` lists the terms that differ as written. `symmetric_form` is the protocol or its
    equivalent, whose Floquet operator times `floquet_sign` is the protocol's.
    """

    name: str
    broken: tuple[BrokenTerm, ...]
    symmetric_form: Protocol | None
    floquet_sign: int = 1

    @property
    def holds(self) -> bool:
        return self.symmetric_form is not None

    @property
    def through_alpha(self) -> bool:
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


def symmetry_named(name: str) -> Symmetry:
    return SYMMETRIES[one_of("symmetry", name, SYMMETRIES)]


def _fits(symmetry: Symmetry, kinds: str) -> bool:
    return all(symmetry.allowed(kinds)[TERMS.index(kind)] for kind in kinds)


def check_symmetry(protocol: Protocol, name: str) -> SymmetryCheck:
    """Test a protocol against one operator relation."""
    symmetry, terms = symmetry_named(name), protocol.terms
    required = symmetry.required(terms) * symmetry.allowed(protocol.kinds)
    broken = tuple(
        BrokenTerm(
            int(step) + 1, TERMS[term], complex(terms[step, term]), complex(required[step, term])
        )
        for step, term in np.argwhere(abs(terms - required) > _EQUAL)
    )
    if not _fits(symmetry, protocol.kinds):
        return SymmetryCheck(symmetry.name, broken, None)
    if not broken:
        return SymmetryCheck(symmetry.name, (), protocol)
    return SymmetryCheck(symmetry.name, broken, *_equivalent(protocol, symmetry, broken))


def find_symmetries(protocol: Protocol) -> list[str]:
    """The names of the symmetries that hold, directly or through α_m."""
    if protocol.cell != FOUR_SITE:
        return []
    return [name for name in SYMMETRIES if check_symmetry(protocol, name)]


def nearest_symmetric(protocol: Protocol, name: str) -> Protocol:
    """The protocol with this symmetry whose terms differ least, in the sum of squares."""
    symmetry = symmetry_named(name)
    if not _fits(symmetry, protocol.kinds):
        raise InputError(f"{symmetry.name} exchanges red and blue sites. Use all four kinds.")
    terms = (protocol.terms + symmetry.required(protocol.terms)) / 2
    return protocol.with_terms(terms * symmetry.allowed(protocol.kinds))


def _equivalent(
    protocol: Protocol, symmetry: Symmetry, broken: tuple[BrokenTerm, ...]
) -> tuple[Protocol | None, int]:
    """A symmetric protocol whose steps each act as the given ones do, up to a sign.

    The test runs on a finite lattice: a sign that misses the edge sites is no equivalence.
    """
    terms, sign = protocol.terms.copy(), 1
    allowed = symmetry.allowed(protocol.kinds)
    if abs(terms[:, ~allowed]).max(initial=0) > _EQUAL:
        return None, 1
    partner_of = {
        t.step - 1: len(protocol) - t.step if symmetry.reverses_time else t.step - 1 for t in broken
    }
    for step in (step for step, partner in partner_of.items() if step >= partner):
        if partner_of[step] == step:
            forms = [
                f for f in _alpha_forms(protocol, step) if abs(symmetry.image(f) - f).max() < _EQUAL
            ]
        else:
            forms = [symmetry.image(terms[partner_of[step]])]
        given = _finite_propagator(protocol, terms[step])
        for form, factor in product(forms, (1, -1)):
            if abs(given - factor * _finite_propagator(protocol, form)).max() < _EQUAL:
                terms[step], sign = form, sign * factor
                break
        else:
            return None, 1
    return protocol.with_terms(terms), sign


def _alpha_forms(protocol: Protocol, step: int) -> Iterator[Complexes]:
    """The step with each pair rotated by its least angles, and by whole half turns more."""
    if protocol.overlapping_bonds(step):
        return
    bonds, potentials = protocol.bonds(step), protocol.potentials[step]
    for extras in product((0, -1, 1, -2), repeat=len(bonds)):
        terms = protocol.terms[step].copy()
        for (bond, J), extra in zip(bonds.items(), extras, strict=True):
            a, b = potentials[bond.source], potentials[bond.target]
            m = extra - int(np.hypot(abs(J), (a - b) / 2) / (2 * protocol.Jp))
            alpha = alpha_m(abs(J), (a - b) / 2, m, steps=len(protocol))
            terms[TERMS.index(bond.name)] *= alpha
            terms[len(BONDS) + bond.source] = (a + b + alpha * (a - b)) / 2
            terms[len(BONDS) + bond.target] = (a + b - alpha * (a - b)) / 2
        yield terms


def _finite_propagator(protocol: Protocol, terms: Complexes) -> Complexes:
    alone = protocol.with_terms(terms[None])
    values, vectors = np.linalg.eigh(
        step_hamiltonian(alone, 0, Lattice(3, 3, kinds=protocol.kinds)).toarray()
    )
    return np.asarray((vectors * np.exp(-1j * values / len(protocol))) @ vectors.conj().T)
