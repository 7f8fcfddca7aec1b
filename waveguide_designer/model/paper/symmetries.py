"""The five symmetries of the paper.

time reversal   H(T − t) =  Θ H(t) Θ⁻¹,   Θ = K S8, with σy (fermionic) or σx (bosonic)
chiral          H(T − t) = −Γ H(t) Γ⁻¹,   Γ = (−1)^(i + j) S8, with σy
particle-hole   H(t)     = −Π H(t) Π⁻¹,   Π = K S1 (Π² = +1) or K S8 with σy (Π² = −1)

K is complex conjugation. S1 keeps every site, and S8 exchanges A with B and C with D within a cell,
with the Pauli matrix that is named. (i, j) is the cell.

The paper is Höckendorf, Alvermann and Fehske, arXiv:1906.04149.
"""

import numpy as np

from ..operators import Symmetry

_S8_X, _S8_Y = np.kron(np.eye(2), [[0, 1], [1, 0]]), np.kron(np.eye(2), [[0, -1j], [1j, 0]])

SYMMETRIES = {
    symmetry.name: symmetry
    for symmetry in (
        Symmetry("time-reversal", _S8_Y, "fermionic-trs"),
        Symmetry("time-reversal", _S8_X, "bosonic-trs"),
        Symmetry("chiral", _S8_Y, "chiral", alternates=True),
        Symmetry("particle-hole", np.diag([1, -1, -1, 1]), "phs-plus"),
        Symmetry("particle-hole", _S8_Y, "phs-minus"),
    )
}
