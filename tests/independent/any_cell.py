"""Dense matrices for any cell, built from the places of its sites and the vectors of its bonds."""

import numpy as np
from scipy.linalg import expm


def hamiltonian(lattice, couplings, potentials, pair_couplings=()):
    places = lattice.positions @ (1, 1j)
    kinds = [lattice.cell.kinds[kind] for kind in lattice.site_kinds]
    matrix = np.diag([complex(potentials.get(kind, 0)) for kind in kinds])
    for name, J in couplings.items():
        bond = lattice.cell.bonds[name]
        joined = abs(places[:, None] - places - complex(*bond.vector)) < 1e-6
        hopping = J * (joined & (lattice.site_kinds == bond.source))
        matrix += hopping + hopping.conj().T
    matrix += np.diag([potentials.get(s, 0) * (s not in kinds) for s in lattice.sites])
    for first, second, J in pair_couplings:
        a, b = lattice.sites.index(first), lattice.sites.index(second)
        matrix[b, a], matrix[a, b] = J, np.conj(J)
    return matrix


def period_operator(protocol, lattice):
    total, whole = np.eye(len(lattice)), sum(step.duration for step in protocol.steps)
    for step in protocol.steps:
        matrix = hamiltonian(lattice, step.couplings, step.potentials, step.pair_couplings)
        total = expm(-1j * matrix * step.duration / whole) @ total
    return total
