"""Seeded random protocols that a chip can perform, for the tests and the benchmarks."""

from dataclasses import replace

import numpy as np

import waveguide_designer as wd
from waveguide_designer.model.cells import CELL_TYPES, unit_cell

# In a cell of one site, every bond joins a site to two neighbours.
PAIRWISE_CELLS = [name for name in CELL_TYPES if len(unit_cell(name).kinds) > 1]


def random_pairwise_protocol(random, cell, count, *, is_complex):
    """Steps of random durations. Each turns by up to π, with potentials of about 0.5 rad."""
    durations = random.uniform(0.5, 2, count)
    steps = []
    for duration in durations:
        per_radian, chosen = durations.sum() / duration, []
        for bond in (cell.bonds[name] for name in random.permutation(list(cell.bonds))):
            ends = {bond.source, bond.target}
            if not any(ends & {b.source, b.target} or b.crosses(bond) for b in chosen):
                chosen.append(bond)
        couplings = random.uniform(-np.pi, np.pi, len(chosen)) * per_radian
        if is_complex:
            couplings = couplings * np.exp(1j * random.uniform(0, np.pi, len(chosen)))
        potentials = random.normal(0, 0.5, len(cell.kinds)) * per_radian
        steps.append(
            wd.Step(
                dict(zip((bond.name for bond in chosen), couplings, strict=True)),
                dict(zip(cell.kinds, potentials, strict=True)),
                duration,
            )
        )
    return wd.Protocol(steps, cell=cell)


def small_lattice(cell, random):
    """Three cells along each vector, with one vacancy."""
    cells = [3] * cell.dimension
    return wd.Lattice(
        *cells, missing=[random.choice(wd.Lattice(*cells, cell=cell).sites)], cell=cell
    )


def with_local_values(protocol, lattice, random):
    """In each step, three sites get a potential and up to three pairs a coupling, one of 0."""
    steps, whole = [], sum(step.duration for step in protocol.steps)
    for step in protocol.steps:
        per_radian = whole / step.duration
        pairs = np.hstack([lattice.pairs(lattice.cell.bonds[name]) for name in step.couplings]).T
        angles = [0, *random.uniform(-2, 2, 2)]
        couplings = [
            (lattice.sites[a], lattice.sites[b], float(angle * per_radian))
            for (a, b), angle in zip(random.permutation(pairs), angles, strict=False)
        ]
        sites = random.choice(lattice.sites, 3, replace=False).tolist()
        potentials = dict(zip(sites, random.normal(0, 1, 3) * per_radian, strict=True))
        steps.append(
            replace(step, potentials={**step.potentials, **potentials}, pair_couplings=couplings)
        )
    return wd.Protocol(steps, cell=protocol.cell)


def random_local_design(seed):
    """A protocol of three steps with values by site and pair, and its lattice."""
    random = np.random.default_rng([18, seed])
    cell = unit_cell(PAIRWISE_CELLS[seed % len(PAIRWISE_CELLS)])
    protocol = random_pairwise_protocol(random, cell, 3, is_complex=seed % 4 == 3)
    lattice = small_lattice(cell, random)
    return with_local_values(protocol, lattice, random), lattice
