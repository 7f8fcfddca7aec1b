"""The weak invariants W_ph of particle-hole symmetry with Π² = +1.

At an invariant momentum along an edge, the lattice is a driven chain of class D. Its end has a
state at ε = π if the bulk's quasienergies ±θⱼ passed π an odd number of times more at k = 0 than
at k = π, and likewise for ε = 0. At those momenta U(t) is a real rotation, and its lift Û to
spinors keeps the count:  tr Û ∝ Π cos(θⱼ/2)  and  tr(parity·Û) ∝ Π sin(θⱼ/2).
"""

import numpy as np
from scipy.linalg import sqrtm

from ..base.arrays import Complexes
from ..model.operators import Symmetry
from ..model.protocol import Protocol
from ..model.symmetry import operator_for
from .bands import Gap
from .floquet import bloch_hamiltonians, evolution
from .invariant import Invariant, InvariantError, open_gap, symmetric_centre, symmetric_form

# The Pauli matrices.
_X, _Y, _Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# By the number of sites in a cell: as many Majorana matrices, and the parity that goes with them.
_MAJORANAS = {
    2: (np.array([_X, _Y]), _Z),
    4: (
        np.array(
            [np.kron(_X, np.eye(2)), np.kron(_Y, np.eye(2)), np.kron(_Z, _X), np.kron(_Z, _Y)]
        ),
        np.kron(_Z, _Z),
    ),
}
# The product of two traces is real, and vanishes only where the gap closes.
_VANISHING, _LARGEST_RESIDUAL = 1e-14, 1e-6
_METHOD = "bulk: spinor traces at the invariant momenta; residual: their relative imaginary part"


def w_ph(
    protocol: Protocol, gap: Gap | float, *, symmetry: str | Symmetry = "phs-plus"
) -> tuple[Invariant, ...]:
    """The parity of edge states at ε = 0 or π, for four edges and momenta.

    Parameters
    ----------
    protocol : Protocol
        On a plane lattice.
    gap : Gap or float
        An open gap, or a quasienergy in it in radians per period.
    symmetry : str or Symmetry
        A particle-hole symmetry with Π² = +1 that the protocol has.

    Returns
    -------
    tuple of Invariant
        The edge along the first vector at k = 0 and π, then the edge along the second.
    """
    form, sign = symmetric_form(protocol, symmetry, "phs-plus", "W_ph")
    found = open_gap(protocol, gap)
    if len(form.kinds) not in _MAJORANAS:
        raise InvariantError("W_ph needs two or four sites in a cell.")
    lifted, parity = _lifted_operator(form, operator_for(protocol, symmetry))
    at_zero = symmetric_centre(found, sign, "W_ph") == 0
    traces = np.trace(parity @ lifted if at_zero else lifted, axis1=-2, axis2=-1)
    invariants = []
    for direction, ends in (("x", traces), ("y", traces.T)):
        for momentum, (first, second) in zip(("0", "pi"), ends, strict=True):
            ratio = first * second.conjugate()
            if abs(ratio) < _VANISHING or abs(ratio.imag) > _LARGEST_RESIDUAL * abs(ratio):
                raise InvariantError("W_ph did not converge: the gap is nearly closed.")
            name, residual = f"W_ph({direction}, {momentum})", float(abs(ratio.imag) / abs(ratio))
            invariants.append(Invariant(name, int(ratio.real < 0), (found,), residual, _METHOD))
    return tuple(invariants)


def _lifted_operator(protocol: Protocol, symmetry: Symmetry) -> tuple[Complexes, Complexes]:
    """Û[kx, ky] at the four invariant momenta, and the parity operator."""
    majoranas, parity = _MAJORANAS[len(protocol.kinds)]
    kept, drive = protocol.cell.kind_numbers(protocol.kinds), protocol.drive
    # In this basis Π is plain conjugation, so H is imaginary. The phase keeps off the root's cut.
    basis = sqrtm(np.exp(0.3j) * symmetry.matrix[np.ix_(kept, kept)])
    lifted = np.eye(len(parity), dtype=complex)
    hamiltonians = bloch_hamiltonians(drive, [[0.0], [np.pi]], [0, np.pi])
    for hamiltonian, time in zip(hamiltonians, drive.durations, strict=True):
        imaginary = basis.conj().T @ hamiltonian @ basis
        generator = np.einsum("xyab,aij,bjk->xyik", imaginary, majoranas, majoranas) / 4
        lifted = evolution(generator, time, pairwise=False) @ lifted
    return lifted, parity
