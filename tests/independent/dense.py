"""Dense matrices built from site names and coordinates alone, without the package's bonds."""

import numpy as np
from scipy.linalg import expm

OFFSETS = {"A": (0, 0), "B": (1, 0), "C": (1, 1), "D": (2, 1)}
WAYS = {"e": (1, 0), "n": (0, 1), "ne": (1, 1), "se": (1, -1)}


def place(site):
    kind, i, j = site.split("_")
    return 2 * int(i) + OFFSETS[kind][0], 2 * int(j) + OFFSETS[kind][1]


def hamiltonian(step, sites):
    at = {place(site): number for number, site in enumerate(sites)}
    matrix = np.diag([complex(step.potentials.get(site[0], 0)) for site in sites])
    for bond, J in step.couplings.items():
        kind, way = bond.split("_")
        for source, site in enumerate(sites):
            target = at.get(tuple(np.add(place(site), WAYS[way])))
            if site[0] == kind and target is not None:
                matrix[target, source] += J
                matrix[source, target] += np.conj(J)
    return matrix


def period_operator(protocol, sites):
    total = np.eye(len(sites))
    for step in protocol.steps:
        total = expm(-1j * hamiltonian(step, sites) / len(protocol)) @ total
    return total


def replay(schedule, force_m=None):
    """The operator after each step when every pair gets the schedule's positive coupler."""
    protocol, sites = schedule.protocol, schedule.lattice.sites
    total = np.eye(len(sites))
    for step in schedule.steps:
        potentials = protocol.steps[step.step - 1].potentials
        matrix = np.diag([float(potentials.get(site[0], 0)) for site in sites])
        for group in step.groups:
            J, delta = group.J_positive, group.delta_positive
            if force_m is not None and group.m:
                alpha = 1 + 2 * force_m * protocol.Jp / np.hypot(group.J, group.delta)
                J, delta = alpha * group.J, alpha * group.delta
            a, b = group.sites_a, group.sites_b
            matrix[a, b] = matrix[b, a] = J
            matrix[a, a], matrix[b, b] = group.mean_potential + delta, group.mean_potential - delta
        total = expm(-1j * matrix / len(protocol)) @ total
        yield total


def operator_from_places(protocol, lattice):
    """One period on any cell. A bond joins the sites that lie its vector apart."""
    kinds = np.array([site.split("_")[0] for site in lattice.sites])
    apart = lattice.positions[:, None] - lattice.positions
    total, period = np.eye(len(kinds)), sum(step.duration for step in protocol.steps)
    for step in protocol.steps:
        matrix = np.diag([complex(step.potentials.get(kind, 0)) for kind in kinds])
        for name, J in step.couplings.items():
            bond = protocol.cell.bonds[name]
            joined = (abs(apart - bond.vector).max(axis=-1) < 1e-9) & (
                kinds == protocol.cell.kinds[bond.source]
            )
            matrix += J * joined + np.conj(J) * joined.T
        total = expm(-1j * matrix * step.duration / period) @ total
    return total
