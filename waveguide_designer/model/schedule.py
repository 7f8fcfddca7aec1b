"""The coupling schedule: a protocol on a finite lattice, with every coupling real and positive."""

import cmath
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from ..base.arrays import Complexes, Floats, Ints, frozen
from ..base.defaults import DEFAULT_PERIODS, DEFAULT_SIGNS
from ..errors import FabricationError, InputError, expect, one_of, whole_number
from .alpha import alpha_m, smallest_m
from .bond import Bond
from .lattice import Lattice
from .protocol import Protocol

SIGN_POLICIES = ("periodic", "tracked")
MAX_WAVEGUIDES = 10_000
MAX_CHIP_STEPS = 2000
_FAULTS_NAMED = 4
_NO_PHASE = 1e-12


@dataclass(frozen=True, eq=False)
class PairGroup:
    """Pairs of one bond that need the same coupler in one step. Rates are in 1/T.

    Attributes
    ----------
    bond : Bond
    sites_a, sites_b : array of int
        The source and the target of each pair, as places in the lattice's sites.
    J_protocol : float or complex
        The coupling as the protocol has it.
    J : float
        What the pair needs before α_m: `J_protocol` times the signs or phases that its two
        waveguides carry.
    delta, mean_potential : float
        Half of (potential of a − potential of b), and their mean.
    m, alpha : int, float
        The mapping that makes `J` positive. 0 and 1 if it is.
    """

    bond: Bond
    sites_a: Ints
    sites_b: Ints
    J_protocol: float | complex
    J: float
    delta: float
    mean_potential: float
    m: int
    alpha: float

    @property
    def J_positive(self) -> float:
        """The coupling that the chip writes, in 1/T."""
        return self.alpha * self.J + 0.0

    @property
    def delta_positive(self) -> float:
        """The half difference of potentials that the chip writes, in 1/T."""
        return self.alpha * self.delta + 0.0


@dataclass(frozen=True, eq=False)
class ScheduledStep:
    """One stretch of the chip: a step of the protocol, or the phases that prepare one.

    Attributes
    ----------
    period, step : int
        Both count from 1.
    groups : tuple of PairGroup
        Its couplers.
    signs : array [site]
        After it, each waveguide holds the protocol's amplitude times this. They are ±1, or
        complex numbers of size 1 if the protocol has a complex coupling.
    duration : float
        In periods. Rates times this are radians.
    potentials : array [kind]
        In 1/T, for the sites that are in no pair. They include phases for later steps.
    only_phases : bool
        True for an added stretch without couplers, next to step `step`.
    """

    period: int
    step: int
    groups: tuple[PairGroup, ...]
    signs: Ints | Complexes
    duration: float
    potentials: Floats
    only_phases: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Every coupler of a chip, step by step. `make_schedule` makes one. Print it to see them.

    Attributes
    ----------
    protocol : Protocol
    lattice : Lattice
        With only the kinds of site that take part.
    periods : int
    signs : {"periodic", "tracked"}
    steps : tuple of ScheduledStep
        Those of all periods, in the order in which the light meets them.
    """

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
        for step in self.steps:
            start = f"  {step.period:6} {step.step:4}"
            lines += [f"{start} phases only"] * step.only_phases
            lines += [
                f"{start} {group.bond.name:5} {len(group.sites_a):5} "
                f"{group.J:8.3f} {group.delta:8.3f} {group.m:3} {group.alpha:8.3f} "
                f"{group.J_positive:11.3f}"
                for group in step.groups
            ]
        return "\n".join(lines)


def make_schedule(
    protocol: Protocol, lattice: Lattice, periods: int = DEFAULT_PERIODS, signs: str = DEFAULT_SIGNS
) -> Schedule:
    """Make every coupling of a protocol real and positive, changing no intensity.

    In a real protocol α_m turns the negative couplings. If any coupling is complex, the
    waveguides carry phases instead, which their writing speeds give them between the couplers.

    Parameters
    ----------
    protocol : Protocol
        Each step must couple separate pairs that do not cross.
    lattice : Lattice
        Of the protocol's cell, with up to 10,000 sites.
    periods : int
    signs : {"periodic", "tracked"}
        "periodic" makes all periods the same: it takes an odd m only where every site gets its
        sign, and undoes all phases at each period's end. "tracked" lets each waveguide carry its
        sign or phase on, which gives a shorter chip.

    Returns
    -------
    Schedule

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> schedule = wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(6, 4), periods=1)
    >>> [step.groups[0].m for step in schedule.steps]
    [0, 0, 0, 0, -1, 0]
    """
    expect(protocol, Protocol, "preset(name)")
    lattice = protocol.sites_on(lattice)
    signs = one_of("sign policy", signs, SIGN_POLICIES)
    periods = whole_number("periods", periods, 1, MAX_CHIP_STEPS // len(protocol))
    refuse_many_waveguides(lattice)
    _refuse_unwritable_steps(protocol)
    mapping = _with_phases if protocol.couplings.imag.any() else _with_alpha_m
    steps = mapping(protocol, lattice, periods, tracked=signs == "tracked")
    return Schedule(protocol, lattice, periods, signs, tuple(steps))


def refuse_many_waveguides(lattice: Lattice) -> None:
    if len(lattice) > MAX_WAVEGUIDES:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for a chip is "
            f"{MAX_WAVEGUIDES:,} waveguides. Use fewer cells, or the ideal model alone."
        )


def _unmapped_groups(protocol: Protocol, step: int, lattice: Lattice) -> list[PairGroup]:
    """One group for each bond that the lattice has, with the size of its coupling as `J`."""
    groups = []
    for bond, J in protocol.bonds(step).items():
        a, b = map(frozen, lattice.pairs(bond))
        at_a, at_b = protocol.potentials[step, [bond.source, bond.target]].tolist()
        rates = J if J.imag else J.real, abs(J), (at_a - at_b) / 2, (at_a + at_b) / 2
        groups += [PairGroup(bond, a, b, *rates, m=0, alpha=1.0)] if len(a) else []
    return groups


def _with_alpha_m(
    protocol: Protocol, lattice: Lattice, periods: int, *, tracked: bool
) -> Iterator[ScheduledStep]:
    by_step = [_unmapped_groups(protocol, step, lattice) for step in range(len(protocol))]
    carried = np.ones(len(lattice), dtype=np.int8)
    for period in range(1, periods + 1):
        for step, unmapped in enumerate(by_step):
            duration = float(protocol.durations[step])
            negative = sum(2 * len(g.sites_a) for g in unmapped if g.J_protocol.real < 0)
            odd = tracked or negative == len(lattice)
            groups = tuple(
                part for group in unmapped for part in _by_sign(group, carried, duration, odd=odd)
            )
            carried = carried.copy()
            for group in groups:
                if group.m % 2:
                    carried[group.sites_a] *= -1
                    carried[group.sites_b] *= -1
            potentials = protocol.potentials[step]
            yield ScheduledStep(period, step + 1, groups, frozen(carried), duration, potentials)


def _by_sign(group: PairGroup, carried: Ints, duration: float, *, odd: bool) -> Iterator[PairGroup]:
    """The pairs whose waveguides carry the same sign, and then the others, each with its α_m."""
    for sign in (1, -1):
        chosen = carried[group.sites_a] * carried[group.sites_b] == sign
        if chosen.any():
            J = sign * group.J_protocol.real
            m = smallest_m(J, group.delta, duration=duration, odd=odd) if J < 0 else 0
            alpha = alpha_m(J, group.delta, m, duration=duration)
            a, b = frozen(group.sites_a[chosen]), frozen(group.sites_b[chosen])
            yield replace(group, sites_a=a, sites_b=b, J=J, m=m, alpha=alpha)


def _with_phases(
    protocol: Protocol, lattice: Lattice, periods: int, *, tracked: bool
) -> Iterator[ScheduledStep]:
    """Each kind of site carries a phase φ: its waveguides hold the amplitude times exp(iφ).

    A pair then needs J · exp(i (φ_b − φ_a)), which is |J| once the phases differ by −arg J.
    """
    by_step = [_unmapped_groups(protocol, step, lattice) for step in range(len(protocol))]
    carried = np.zeros(len(protocol.cell.kinds))
    present = np.isin(np.arange(len(carried)), lattice.site_kinds)

    def turned(step: ScheduledStep, change: Floats) -> ScheduledStep:
        nonlocal carried
        carried = carried + change
        signs = frozen(np.exp(1j * carried)[lattice.site_kinds])
        potentials = frozen(step.potentials - change / step.duration)
        return replace(step, signs=signs, potentials=potentials)

    def add_phases(steps: list[ScheduledStep], change: Floats, beside: ScheduledStep) -> None:
        if abs(change).max() < _NO_PHASE:
            return
        if steps and abs(change[_paired_kinds(steps[-1])]).max(initial=0) < _NO_PHASE:
            steps[-1] = turned(steps[-1], change)
        else:
            stretch = replace(beside, groups=(), potentials=0 * change, only_phases=True)
            steps.append(turned(stretch, change))

    for period in range(1, periods + 1):
        steps: list[ScheduledStep] = []
        for number, groups in enumerate(by_step):
            duration, potentials = float(protocol.durations[number]), protocol.potentials[number]
            step = ScheduledStep(
                period, number + 1, (*groups,), np.ones(0, int), duration, potentials
            )
            busy = set(_paired_kinds(steps[-1])) if steps else set()
            add_phases(steps, _phases_needed(groups, carried, busy), step)
            steps.append(turned(step, 0 * carried))
        if not tracked:
            add_phases(steps, -_wrapped(carried) * present, steps[-1])
        yield from steps


def _paired_kinds(step: ScheduledStep) -> list[int]:
    return [kind for group in step.groups for kind in (group.bond.source, group.bond.target)]


def _phases_needed(groups: list[PairGroup], carried: Floats, busy: set[int]) -> Floats:
    """The change of each kind's phase that makes the couplings positive.

    An end that is not `busy` in the step before gains it there, at no cost in length.
    """
    change = np.zeros(len(carried))
    for group in groups:
        a, b = group.bond.source, group.bond.target
        lacking = _wrapped(np.array(carried[a] - carried[b] - cmath.phase(group.J_protocol)))
        share_of_b = (1 + (a in busy) - (b in busy)) / 2
        change[a], change[b] = (share_of_b - 1) * lacking, share_of_b * lacking
    return change


def _wrapped(phases: Floats) -> Floats:
    return np.asarray(np.angle(np.exp(1j * phases)))


def _refuse_unwritable_steps(protocol: Protocol) -> None:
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
        if faults:
            raise FabricationError(
                f"step {step + 1} cannot be written: {'; '.join(faults)}. A step on a chip couples "
                "separate pairs that do not cross. Split the step, write an array that couples all "
                "the time, or simulate it with the ideal model."
            )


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
