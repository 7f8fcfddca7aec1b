"""Everything that the bulk of a protocol has to say: symmetries, gaps and invariants."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base.threads import one_blas_thread
from ..errors import expect, warn
from ..model.array import WaveguideArray
from ..model.lattice import Lattice
from ..model.operators import Symmetry
from ..model.protocol import Protocol
from ..model.symmetry import SymmetryCheck, check_symmetry, symmetries_of
from .band_groups import chern_number, group_frames, kane_mele_index
from .bands import Gap, find_gaps
from .chains import MAX_FINITE_SITES, EndState, end_states, finite_operator, zak_phase
from .floquet import sorted_quasienergies, wrapped
from .frequency_space import w_ch, w_tr
from .invariant import Invariant, InvariantError
from .particle_hole import w_ph
from .winding import w3

_Calculation = Callable[..., Invariant | tuple[Invariant, ...]]
# Each invariant with the class of symmetry that it needs.
_Calculations = dict[str, tuple[_Calculation, str | None]]

GAP_INVARIANTS: _Calculations = {
    "W3": (w3, None),
    "W_tr": (w_tr, "fermionic-trs"),
    "W_ch": (w_ch, "chiral"),
    "W_ph": (w_ph, "phs-plus"),
}
_GROUP_INVARIANTS: _Calculations = {
    "chern": (chern_number, None),
    "kane_mele": (kane_mele_index, "fermionic-trs"),
}
_CHAIN_INVARIANTS: _Calculations = {"zak_phase": (zak_phase, None)}
_MOST_STATES_SHOWN = 12


@dataclass(frozen=True)
class Findings:
    """The invariants of one gap or one group of bands.

    Attributes
    ----------
    invariants : dict
        A tuple of `Invariant` by name, such as "W3" or "chern". Only "W_ph" has more than one.
    refusals : dict
        The reason by name, for each invariant that did not converge.
    """

    invariants: dict[str, tuple[Invariant, ...]]
    refusals: dict[str, str]

    def value(self, name: str) -> float | list[float] | None:
        """The value of an invariant.

        Parameters
        ----------
        name : str
            A key of `invariants`.

        Returns
        -------
        float, list of float or None
            Four values for "W_ph", and None for an invariant that is undefined or was refused.
        """
        values = [invariant.value for invariant in self.invariants.get(name, ())]
        return values[0] if len(values) == 1 else values or None

    def __str__(self) -> str:
        words = [f"{name} = {_spelt(self.value(name))}" for name in self.invariants]
        return ", ".join([*words, *(f"{name} refused" for name in self.refusals)])


def _spelt(value: float | list[float] | None) -> str:
    """Only an angle is a float."""
    if not isinstance(value, float):
        return str(value)
    return {0.0: "0", np.pi: "π"}.get(value, f"{value / np.pi:z.4f}π")


@dataclass(frozen=True)
class BandGroup:
    """The bands between two neighbouring gaps.

    Attributes
    ----------
    lower, upper : Gap
        The bands lie from the first up the circle to the second.
    bands : int
        How many there are.
    """

    lower: Gap
    upper: Gap
    bands: int

    @property
    def start(self) -> float:
        """The lowest quasienergy, in radians per period."""
        return float(wrapped(self.lower.center + self.lower.width / 2))

    @property
    def width(self) -> float:
        """From the lowest quasienergy to the highest, in radians per period."""
        span = (self.upper.center - self.lower.center) % (2 * np.pi) or 2 * np.pi
        return max(span - (self.lower.width + self.upper.width) / 2, 0.0)


@dataclass(frozen=True, repr=False)
class Analysis:
    """The symmetry checks of a protocol, and its gaps and band groups with their invariants.

    Attributes
    ----------
    protocol : Protocol
    checks : dict of str to SymmetryCheck
    gaps : dict of Gap to Findings
    band_groups : dict of BandGroup to Findings
    end_states : tuple of EndState
        Of a chain.
    levels : tuple of float
        The quasienergies of a network, which has no bands.
    period_mm : float or None
        Of an array: a quasienergy over this length is a rate in 1/mm.
    """

    protocol: Protocol
    checks: dict[str, SymmetryCheck]
    gaps: dict[Gap, Findings]
    band_groups: dict[BandGroup, Findings]
    end_states: tuple[EndState, ...] = ()
    levels: tuple[float, ...] = ()
    period_mm: float | None = None

    @property
    def symmetries(self) -> list[str]:
        """The names of those that hold."""
        return [name for name, check in self.checks.items() if check]

    def __repr__(self) -> str:
        unit = f", with ε in radians per {self.period_mm:g} mm" if self.period_mm else ""
        lines = [f"Analysis of {self.protocol.name!r}{unit}"]
        lines += [f"  {check}" for check in self.checks.values()]
        if self.levels:
            listed = ", ".join(f"{level:z.4f}" for level in self.levels[:_MOST_STATES_SHOWN])
            more = ", …" * (len(self.levels) > _MOST_STATES_SHOWN)
            return "\n".join([*lines, f"  a network has no bands, only levels: {listed}{more}"])
        lines += [
            f"  gap at ε = {g.center:z.4f}, {g.width:.4f} wide: {f}".rstrip(": ")
            for g, f in self.gaps.items()
        ]
        lines += [
            f"  {g.bands} band(s) from ε = {g.start:z.4f}: {f}" for g, f in self.band_groups.items()
        ]
        lines += [f"  {state}" for state in self.end_states[:_MOST_STATES_SHOWN]]
        if self.protocol.cell.dimension == 1 and self.gaps and not self.end_states:
            lines.append("  no end states")
        return "\n".join(lines if self.gaps else [*lines, "  no open gap, so no invariants"])

    def as_table(self) -> dict[str, Any]:
        """The content of `analysis.json`."""
        dimension = self.protocol.cell.dimension
        of_groups = _GROUP_INVARIANTS | (_CHAIN_INVARIANTS if dimension == 1 else {})
        table: dict[str, Any] = {
            "symmetries": self.symmetries,
            "gaps": [
                asdict(gap) | _entries(found, GAP_INVARIANTS) for gap, found in self.gaps.items()
            ],
            "band_groups": [
                {"start": group.start, "width": group.width, "bands": group.bands}
                | _entries(found, of_groups)
                for group, found in self.band_groups.items()
            ],
            "symmetry_checks": {
                name: {
                    "holds": check.holds,
                    "through_alpha": check.through_alpha,
                    "verdict": str(check),
                    "broken_as_written": [str(term) for term in check.broken],
                }
                for name, check in self.checks.items()
            },
        }
        if dimension == 1:
            table["end_states"] = [
                {"quasienergy": s.quasienergy, "end": s.end, "brightest_site": s.brightest_site}
                for s in self.end_states
            ]
        if not dimension:
            table["levels"] = list(self.levels)
        return table | ({"period_mm": self.period_mm} if self.period_mm else {})


def _entries(findings: Findings, names: dict[str, Any]) -> dict[str, Any]:
    evidence = {
        invariant.name: {"residual": invariant.residual, "method": invariant.method}
        for invariants in findings.invariants.values()
        for invariant in invariants
    }
    values = {name: findings.value(name) for name in names}
    return values | {"evidence": evidence, "refusals": findings.refusals}


def analyze(
    protocol: Protocol | WaveguideArray,
    symmetries: Iterable[Symmetry] = (),
    *,
    lattice: Lattice | None = None,
) -> Analysis:
    """Check the symmetries, find the gaps, and compute every invariant that is defined.

    A plane lattice gets W3 and Chern numbers, and what its symmetries protect. A chain gets Zak
    phases and end states, and a network its levels.

    Parameters
    ----------
    protocol : Protocol or WaveguideArray
    symmetries : iterable of Symmetry
        Operators of your own. On the four-site cell, the paper's five are tried as well.
    lattice : Lattice, optional
        The finite chain or network whose states to find. By default an array's own, or else whole
        cells, as also for a chain of over 2,000 sites.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.analyze(wd.preset("three-step-honeycomb"))
    Analysis of 'three-step-honeycomb'
      gap at ε = 0.0000, 3.1416 wide: W3 = 1
      gap at ε = 3.1416, 3.1416 wide: W3 = 1
      1 band(s) from ε = 1.5708: chern = 0
      1 band(s) from ε = -1.5708: chern = 0
    """
    period_mm = None
    if isinstance(protocol, WaveguideArray):
        if not protocol.is_uniform:
            warn("the analysis leaves out the array's gradient and the detunings of single sites.")
        lattice, period_mm = lattice or protocol.lattice, protocol.drive_period_mm
        protocol = protocol.protocol
    expect(protocol, Protocol, "preset(name)")
    operators, dimension = symmetries_of(protocol, symmetries), protocol.cell.dimension
    checks = {name: check_symmetry(protocol, operator) for name, operator in operators.items()}
    if not dimension:
        network = protocol.sites_on(lattice or Lattice(cell=protocol.cell))
        levels = sorted_quasienergies(finite_operator(protocol, network)).tolist()
        return Analysis(protocol, checks, {}, {}, levels=tuple(levels), period_mm=period_mm)
    protecting = {operators[n].protects: operators[n] for n, check in checks.items() if check}
    findings = partial(_findings, protocol, protecting)

    # The matrices are small, and threads only slow them down.
    with one_blas_thread():
        gaps = find_gaps(protocol)
        of_gaps = {gap: findings(GAP_INVARIANTS if dimension == 2 else {}, gap) for gap in gaps}
        groups = {}
        for ends in zip(gaps, gaps[1:] + gaps[:1], strict=True):
            group = BandGroup(
                *ends, group_frames(protocol, *ends, np.zeros(1), np.zeros(1)).shape[-1]
            )
            groups[group] = findings(
                _GROUP_INVARIANTS if dimension == 2 else _CHAIN_INVARIANTS, *ends
            )
        chain = lattice if lattice and len(lattice) <= MAX_FINITE_SITES else None
        states = end_states(protocol, chain) if dimension == 1 and gaps else []
    return Analysis(protocol, checks, of_gaps, groups, tuple(states), period_mm=period_mm)


def _findings(
    protocol: Protocol,
    protecting: dict[str | None, Symmetry],
    calculations: _Calculations,
    *gaps: Gap,
) -> Findings:
    found = Findings({}, {})
    for name, (calculate, needed) in calculations.items():
        if needed is None or needed in protecting:
            try:
                result = calculate(
                    protocol, *gaps, **{"symmetry": protecting[needed]} if needed else {}
                )
                found.invariants[name] = result if isinstance(result, tuple) else (result,)
            except InvariantError as refusal:
                found.refusals[name] = str(refusal)
    return found
