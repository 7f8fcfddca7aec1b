"""Seeded random protocols that a chip can perform, for the tests and the benchmarks."""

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
