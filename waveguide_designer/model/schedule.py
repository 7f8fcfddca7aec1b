"""The coupling schedule: a protocol on a finite lattice, with no negative coupling left."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Floats, Ints, frozen
from ..errors import FabricationError, InputError, expect, one_of, whole_number
from .alpha import alpha_m, smallest_m
from .lattice import Bond, Lattice
from .protocol import Protocol

SIGN_POLICIES = ("periodic", "tracked")
MAX_WAVEGUIDES = 10_000
MAX_CHIP_STEPS = 2000


@dataclass(frozen=True, eq=False)
class PairGroup:
    """Pairs of one bond that need the same coupler in one step. Rates are in 1/T.

    `J` is what the pair needs before α_m: the protocol's `J_protocol` times the signs that its
    two waveguides carry. `delta` is half of (potential of a − potential of b).
    """

    bond: Bond
    sites_a: Ints
    sites_b: Ints
    J_protocol: float
    J: float
    delta: float
    mean_potential: float
    m: int
    alpha: float

    @property
    def J_positive(self) -> float:
        return self.alpha * self.J + 0.0

    @property
    def delta_positive(self) -> float:
        return self.alpha * self.delta + 0.0


@dataclass(frozen=True, eq=False)
class ScheduledStep:
    """One step of one period, both counted from 1.

    After it, each waveguide holds the protocol's amplitude times its entry in `signs`.
    """

    period: int
    step: int
    groups: tuple[PairGroup, ...]
    signs: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Every coupler of a chip, step by step."""

    protocol: Protocol
    lattice: Lattice
    periods: int
    signs: str
    steps: tuple[ScheduledStep, ...]

    def __repr__(self) -> str:
        lines = [
            f"Schedule of {self.protocol.name!r}: {len(self.lattice)} sites, "
            f"{self.periods} periods, {self.signs} signs",
            "  period step bond  pairs        J    delta   m    alpha  J_positive",
        ]
        lines += [
            f"  {step.period:6} {step.step:4} {group.bond.name:5} {len(group.sites_a):5} "
            f"{group.J:8.3f} {group.delta:8.3f} {group.m:3} {group.alpha:8.3f} "
            f"{group.J_positive:11.3f}"
            for step in self.steps
            for group in step.groups
        ]
        return "\n".join(lines)


def make_schedule(
    protocol: Protocol, lattice: Lattice, periods: int = 3, signs: str = "periodic"
) -> Schedule:
    """Turn every negative coupling positive through α_m, changing no intensity.

    "periodic" takes an odd m only where every site of the lattice gets its sign, so all periods
    are the same. "tracked" carries a sign per waveguide, which gives shorter couplers.
    """
    expect(protocol, Protocol, "preset(name)")
    expect(lattice, Lattice, "Lattice(cells_x, cells_y)")
    signs = one_of("sign policy", signs, SIGN_POLICIES)
    periods = whole_number("periods", periods, 1, MAX_CHIP_STEPS // len(protocol))
    lattice = lattice.restricted_to(protocol.kinds)
    if len(lattice) > MAX_WAVEGUIDES:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for a chip is "
            f"{MAX_WAVEGUIDES:,} waveguides. Use fewer cells, or the ideal model alone."
        )
    _refuse_unwritable_steps(protocol)
    carried = np.ones(len(lattice), dtype=np.int8)
    steps = []
    for period in range(periods):
        for step in range(len(protocol)):
            groups = _map_step(protocol, step, lattice, carried, tracked=signs == "tracked")
            carried = carried.copy()
            for group in groups:
                if group.m % 2:
                    carried[group.sites_a] *= -1
                    carried[group.sites_b] *= -1
            steps.append(ScheduledStep(period + 1, step + 1, groups, frozen(carried)))
    return Schedule(protocol, lattice, periods, signs, tuple(steps))


def _map_step(
    protocol: Protocol, step: int, lattice: Lattice, carried: Ints, *, tracked: bool
) -> tuple[PairGroup, ...]:
    potentials: Floats = protocol.potentials[step]
    bonds = [(bond, J.real, *lattice.pairs(bond)) for bond, J in protocol.bonds(step).items()]
    sign_is_global = sum(2 * len(a) for _, J, a, _ in bonds if J < 0) == len(lattice)
    groups = []
    for bond, J, a, b in bonds:
        potential_a, potential_b = float(potentials[bond.source]), float(potentials[bond.target])
        delta, mean = (potential_a - potential_b) / 2, (potential_a + potential_b) / 2
        for sign in (1, -1):
            chosen = carried[a] * carried[b] == sign
            if not chosen.any():
                continue
            m = 0
            if sign * J < 0:
                m = smallest_m(J, delta, steps=len(protocol), odd=tracked or sign_is_global)
            alpha = alpha_m(J, delta, m, steps=len(protocol))
            sites = frozen(a[chosen]), frozen(b[chosen])
            groups.append(PairGroup(bond, *sites, J, sign * J, delta, mean, m, alpha))
    return tuple(groups)


def _refuse_unwritable_steps(protocol: Protocol) -> None:
    for step in range(len(protocol)):
        bonds = protocol.bonds(step)
        faults = [
            f"{first.name} and {second.name} share a site, so the step is not pairwise"
            for first, second in protocol.overlapping_bonds(step)
        ]
        faults += [
            f"{a.name} and {b.name} cross" for a, b in combinations(bonds, 2) if a.crosses(b)
        ]
        faults += [f"{bond.name} = {J:g} is complex" for bond, J in bonds.items() if J.imag]
        if faults:
            raise FabricationError(
                f"step {step + 1} cannot be written: {'; '.join(faults[:4])}. A chip needs real "
                "couplings between separate pairs that do not cross. Change the step, or "
                "simulate it with the ideal model."
            )
