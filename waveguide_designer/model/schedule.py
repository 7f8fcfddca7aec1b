"""The coupling schedule: a protocol on a finite lattice, with every coupling real and positive.

Waveguides side by side have a positive coupling, so a protocol is rewritten in one of two ways:

- A negative coupling becomes a positive one that rotates the pair the long way round (alpha.py).
  That may leave a sign on the two waveguides, which later couplers allow for.
- Complex couplings are made positive by a gauge transformation. Each waveguide carries a phase φ,
  so that a pair needs J · exp(i (φ_b − φ_a)). Potentials between the couplers set these phases.

Neither changes an intensity.
"""

import cmath
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from ..base.arrays import Bools, Complexes, Floats, Ints, frozen
from ..base.defaults import DEFAULT_PERIODS, DEFAULT_SIGNS
from ..errors import InputError, expect, one_of, whole_number
from .alpha import alpha_m, smallest_m
from .bond import Bond
from .hamiltonian import StepTerms
from .lattice import Lattice
from .protocol import Protocol
from .writable import refuse_unwritable_steps

SIGN_POLICIES = ("periodic", "tracked")
MAX_WAVEGUIDES = 10_000
MAX_CHIP_STEPS = 2000
# In radians. A smaller phase is rounding, and gets no stretch of the chip.
_NO_PHASE = 1e-12
# Of a printed schedule.
_MOST_LINES = 80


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
        In 1/T, for the bulk's sites that are in no pair. They include phases for later steps.
    only_phases : bool
        True for an added stretch without couplers, next to step `step`.
    site_potentials : array [site]
        The same as `potentials`, with the values of single sites.
    site_losses : array [site]
        In 1/T. Alone, a site's intensity falls as exp(−loss · duration).
    """

    period: int
    step: int
    groups: tuple[PairGroup, ...]
    signs: Ints | Complexes
    duration: float
    potentials: Floats
    only_phases: bool = False
    site_potentials: Floats = field(default_factory=lambda: np.zeros(0))
    site_losses: Floats = field(default_factory=lambda: np.zeros(0))
    # The `potentials` that `site_potentials` went with, so that a change of them reaches the sites.
    _bulk: Floats | None = field(default=None, repr=False)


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", tuple(map(self._by_site, self.steps)))

    def _by_site(self, step: ScheduledStep) -> ScheduledStep:
        """A step that was made or changed by hand may give its potentials by kind alone."""
        kinds, own, losses = self.lattice.site_kinds, step.site_potentials, step.site_losses
        if step._bulk is step.potentials and len(own) == len(losses) == len(kinds):
            return step
        if len(own) != len(kinds):
            own = np.asarray(step.potentials)[kinds]
        elif step._bulk is not None:
            own = own + (step.potentials - step._bulk)[kinds]
        losses = losses if len(losses) == len(kinds) else np.zeros(len(kinds))
        return replace(step, site_potentials=own, site_losses=losses, _bulk=step.potentials)

    def __repr__(self) -> str:
        lines = [
            f"Schedule of {self.protocol.name!r}: {len(self.lattice)} sites, "
            f"{self.periods} periods, {self.signs} signs",
            "  period step bond  pairs        J    delta   m    alpha  J_positive",
        ]
        for step in self.steps:
            start = f"  {step.period:6} {step.step:4}"
            if step.only_phases:
                lines.append(f"{start} phases only")
            lines += [
                f"{start} {group.bond.name:5} {len(group.sites_a):5} "
                f"{group.J:8.3f} {group.delta:8.3f} {group.m:3} {group.alpha:8.3f} "
                f"{group.J_positive:11.3f}"
                for group in step.groups
            ]
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [f"  and {len(lines) - _MOST_LINES:,} more"]
        return "\n".join(lines)


def make_schedule(
    protocol: Protocol, lattice: Lattice, periods: int = DEFAULT_PERIODS, signs: str = DEFAULT_SIGNS
) -> Schedule:
    """Make every coupling of a protocol real and positive, changing no intensity.

    In a real protocol α_m turns the negative couplings. If a coupling is complex, or there is
    loss, the waveguides carry phases instead, which their speeds give them between the couplers.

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
    terms = StepTerms(protocol, lattice)
    refuse_unwritable_steps(protocol, lattice, terms)
    plain = [_unmapped_step(protocol, step, lattice, terms) for step in range(len(protocol))]
    # α_m rescales a pair's rotation but not its loss, so it holds only for equal losses.
    needs_phases = protocol.couplings.imag.any() or any(
        group.J_protocol.imag
        or (step.site_losses[group.sites_a] != step.site_losses[group.sites_b]).any()
        for step in plain
        for group in step.groups
    )
    if needs_phases:
        steps = _with_phases(protocol, lattice, plain, periods, tracked=signs == "tracked")
    else:
        steps = _with_alpha_m(lattice, plain, periods, tracked=signs == "tracked")
    return Schedule(protocol, lattice, periods, signs, tuple(steps))


def refuse_many_waveguides(lattice: Lattice) -> None:
    if len(lattice) > MAX_WAVEGUIDES:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for a chip is "
            f"{MAX_WAVEGUIDES:,} waveguides. Use fewer cells, or the ideal model alone."
        )


def _unmapped_step(
    protocol: Protocol, step: int, lattice: Lattice, terms: StepTerms
) -> ScheduledStep:
    """A step before any sign or phase is dealt with, so that `J` is the size of each coupling.

    Pairs of one bond with the same coupling and potentials share a group.
    """
    bonds, potentials = list(lattice.cell.bonds.values()), frozen(terms.potentials(step))
    (a, b, numbers), couplings = terms.coupled(step)
    columns = numbers, couplings, potentials[a], potentials[b]
    alike = defaultdict(list)
    for pair, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        alike[values].append(pair)
    groups = []
    for (bond, J, at_a, at_b), chosen in alike.items():
        rates = J if J.imag else J.real, abs(J), (at_a - at_b) / 2, (at_a + at_b) / 2
        groups.append(PairGroup(bonds[bond], frozen(a[chosen]), frozen(b[chosen]), *rates, 0, 1.0))
    return ScheduledStep(
        period=1,
        step=step + 1,
        groups=tuple(groups),
        signs=np.ones(0, int),
        duration=float(protocol.durations[step]),
        potentials=protocol.potentials[step],
        site_potentials=potentials,
        site_losses=frozen(terms.losses(step)),
    )


def _with_alpha_m(
    lattice: Lattice, plain: list[ScheduledStep], periods: int, *, tracked: bool
) -> Iterator[ScheduledStep]:
    """All steps with α_m for their negative couplings. `carried` is each waveguide's sign."""
    carried = np.ones(len(lattice), dtype=np.int8)
    for period, step in product(range(1, periods + 1), plain):
        negative = sum(2 * len(g.sites_a) for g in step.groups if g.J_protocol.real < 0)
        # A sign that falls on every site of the lattice is harmless.
        odd = tracked or negative == len(lattice)
        groups = [
            part for g in step.groups for part in _by_sign(g, carried, step.duration, odd=odd)
        ]
        carried = carried.copy()
        for group in groups:
            if group.m % 2:
                carried[group.sites_a] *= -1
                carried[group.sites_b] *= -1
        yield replace(step, period=period, groups=tuple(groups), signs=frozen(carried))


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
    protocol: Protocol, lattice: Lattice, plain: list[ScheduledStep], periods: int, *, tracked: bool
) -> Iterator[ScheduledStep]:
    """Each waveguide carries a phase φ: it holds the protocol's amplitude times exp(iφ).

    A pair then needs J · exp(i (φ_b − φ_a)), which is |J| once the phases differ by −arg J. Phases
    are listed by kind for the bulk, and then by site.
    """
    kinds = len(lattice.cell.kinds)
    carried = np.zeros(kinds + len(lattice))
    present: Floats = np.append(
        1.0 * np.isin(np.arange(kinds), lattice.site_kinds), np.ones(len(lattice))
    )

    def with_phase_change(step: ScheduledStep, change: Floats) -> ScheduledStep:
        """`step` with the extra potentials that change the phases by `change`."""
        nonlocal carried
        carried = carried + change
        return replace(
            step,
            signs=frozen(np.exp(1j * carried[kinds:])),
            potentials=frozen(step.potentials - change[:kinds] / step.duration),
            site_potentials=frozen(step.site_potentials - change[kinds:] / step.duration),
        )

    def add_phases(steps: list[ScheduledStep], change: Floats, beside: ScheduledStep) -> None:
        """Change the phases in the last step if those sites are idle there, else in a new one."""
        if abs(change[kinds:]).max() < _NO_PHASE:
            return
        if steps and abs(change[kinds:][_paired(steps[-1])]).max(initial=0) < _NO_PHASE:
            steps[-1] = with_phase_change(steps[-1], change)
        else:
            nothing = frozen(np.zeros(len(lattice)))
            stretch = replace(beside, groups=(), potentials=np.zeros(kinds), only_phases=True)
            steps.append(
                with_phase_change(
                    replace(stretch, site_potentials=nothing, site_losses=nothing), change
                )
            )

    for period in range(1, periods + 1):
        steps: list[ScheduledStep] = []
        for number, step in enumerate(replace(each, period=period) for each in plain):
            before = steps[-1] if steps else replace(step, groups=())
            change = _phases_needed(step, protocol.bonds(number), before, carried, lattice)
            add_phases(steps, change, step)
            steps.append(with_phase_change(step, 0 * carried))
        if not tracked:
            add_phases(steps, -_wrapped(carried) * present, steps[-1])
        yield from steps


def _paired(step: ScheduledStep) -> Bools:
    """Which sites are in a coupler."""
    paired = np.zeros(len(step.site_potentials), dtype=bool)
    for group in step.groups:
        paired[group.sites_a] = paired[group.sites_b] = True
    return paired


def _phases_needed(
    step: ScheduledStep,
    bulk: dict[Bond, complex],
    before: ScheduledStep,
    carried: Floats,
    lattice: Lattice,
) -> Floats:
    """The change of each phase that makes the couplings of `step` positive: by kind, then by site.

    The bulk's bonds come first, and single pairs then correct their own sites. A site that is idle
    in the step `before` takes the whole change, since it gains it there at no cost in length.
    """
    kinds, change = len(lattice.cell.kinds), np.zeros(len(carried))
    busy = np.zeros(len(carried))
    busy[kinds:] = _paired(before)
    busy[lattice.site_kinds[_paired(before)]] = 1

    def make_positive(a: Ints | int, b: Ints | int, J: complex) -> None:
        now = carried + change
        missing_rad = _wrapped(np.array(now[a] - now[b] - cmath.phase(J)))
        missing_rad = missing_rad * (abs(missing_rad) > _NO_PHASE)
        share_of_b = (1 + busy[a] - busy[b]) / 2
        change[a] += (share_of_b - 1) * missing_rad
        change[b] += share_of_b * missing_rad

    for bond in dict.fromkeys(group.bond for group in step.groups if group.bond in bulk):
        make_positive(bond.source, bond.target, bulk[bond])
    change[kinds:] = change[lattice.site_kinds]
    for group in step.groups:
        make_positive(kinds + group.sites_a, kinds + group.sites_b, group.J_protocol)
    return change


def _wrapped(phases: Floats) -> Floats:
    """Between −π and π."""
    return np.asarray(np.angle(np.exp(1j * phases)))
