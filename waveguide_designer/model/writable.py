"""Whether a chip can write a protocol's steps: separate pairs that do not cross."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from ..errors import FabricationError
from .bond import Bond
from .hamiltonian import StepTerms
from .lattice import Lattice
from .protocol import Protocol

_FAULTS_NAMED = 4


def refuse_unwritable_steps(protocol: Protocol, lattice: Lattice, terms: StepTerms) -> None:
    """Refuse the first step in which a site has two partners, or two pairs cross."""
    for step in range(len(protocol)):
        faults = [
            f"{first.name} joins each site to two neighbours, so the step is not pairwise (use a "
            "cell of twice the size, such as dimerised-chain or two-site-square)"
            if first is second
            else f"{first.name} and {second.name} share a site, so the step is not pairwise"
            for first, second in protocol.overlapping_bonds(step)[:_FAULTS_NAMED]
        ]
        crossings = islice(crossing_bonds(list(protocol.bonds(step))), _FAULTS_NAMED - len(faults))
        faults += [f"{a.name} and {b.name} cross" for a, b in crossings]
        if protocol.local[step].pair_couplings:
            faults = faults or _faults_of_pairs(lattice, terms, step)
        if faults:
            raise FabricationError(
                f"step {step + 1} cannot be written: {'; '.join(faults)}. A step on a chip couples "
                "separate pairs that do not cross. Split the step, write an array that couples all "
                "the time, or simulate it with the ideal model."
            )


def _faults_of_pairs(lattice: Lattice, terms: StepTerms, step: int) -> list[str]:
    """The same faults in a step with couplings by pair, found on the finite lattice."""
    import shapely

    if (site := terms.shared_site(step)) is not None:
        return [f"pair_couplings give {lattice.sites[site]} a second partner (set the other to 0)"]
    ends = np.transpose(terms.coupled(step)[0][:2])
    lines = np.asarray(shapely.linestrings(lattice.positions[ends]))
    names = ["-".join(lattice.sites[n] for n in pair) for pair in ends.tolist()]
    crossing = shapely.STRtree(lines).query(lines, "crosses").T.tolist()
    return [f"{names[a]} and {names[b]} cross" for a, b in crossing if a < b][:_FAULTS_NAMED]


def crossing_bonds(bonds: list[Bond]) -> Iterator[tuple[Bond, Bond]]:
    """The pairs of bonds that cut each other."""
    candidates: Iterator[tuple[Bond, Bond]] = combinations(bonds, 2)
    if bonds and not bonds[0].translations:
        # A network may have thousands of bonds, so only those whose boxes overlap are tried.
        import shapely

        ends = np.cumsum([[bond.start, bond.vector] for bond in bonds], axis=1)
        lines = np.asarray(shapely.linestrings(ends))
        near = sorted(shapely.STRtree(lines).query(lines).T.tolist())
        candidates = ((bonds[first], bonds[second]) for first, second in near if first < second)
    return ((first, second) for first, second in candidates if first.crosses(second))
