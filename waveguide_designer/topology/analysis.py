"""Everything that the bulk of a protocol has to say: symmetries, gaps and invariants."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..errors import expect
from ..model.protocol import Protocol
from ..model.symmetry import SYMMETRIES, SymmetryCheck, check_symmetry
from ..threads import one_blas_thread
from .band_groups import chern_number, group_frames, kane_mele_index
from .bands import Gap, find_gaps
from .floquet import wrapped
from .frequency_space import w_ch, w_tr
from .invariant import Invariant, InvariantError
from .particle_hole import w_ph
from .winding import w3

_Calculation = Callable[..., Invariant | tuple[Invariant, ...]]

# Each invariant with the symmetry that it needs.
GAP_INVARIANTS: dict[str, tuple[_Calculation, str | None]] = {
    "W3": (w3, None),
    "W_tr": (w_tr, "fermionic-trs"),
    "W_ch": (w_ch, "chiral"),
    "W_ph": (w_ph, "phs-plus"),
}
_GROUP_INVARIANTS: dict[str, tuple[_Calculation, str | None]] = {
    "chern": (chern_number, None),
    "kane_mele": (kane_mele_index, "fermionic-trs"),
}


@dataclass(frozen=True)
class Findings:
    """The invariants of one gap or band group by name, and the reasons for any refused."""

    invariants: dict[str, tuple[Invariant, ...]]
    refusals: dict[str, str]

    def value(self, name: str) -> int | list[int] | None:
        """An invariant's value (four for W_ph), or None where it is undefined or was refused."""
        values = [invariant.value for invariant in self.invariants.get(name, ())]
        return values[0] if len(values) == 1 else values or None

    def __str__(self) -> str:
        words = [f"{name} = {self.value(name)}" for name in self.invariants]
        return ", ".join([*words, *(f"{name} refused" for name in self.refusals)])


@dataclass(frozen=True)
class BandGroup:
    """The bands from one gap up the circle to the next."""

    lower: Gap
    upper: Gap
    bands: int

    @property
    def start(self) -> float:
        return float(wrapped(self.lower.center + self.lower.width / 2))

    @property
    def width(self) -> float:
        span = (self.upper.center - self.lower.center) % (2 * np.pi) or 2 * np.pi
        return max(span - (self.lower.width + self.upper.width) / 2, 0.0)


@dataclass(frozen=True, repr=False)
class Analysis:
    """The symmetry checks of a protocol, and its gaps and band groups with their invariants."""

    protocol: Protocol
    checks: dict[str, SymmetryCheck]
    gaps: dict[Gap, Findings]
    band_groups: dict[BandGroup, Findings]

    @property
    def symmetries(self) -> list[str]:
        return [name for name, check in self.checks.items() if check]

    def __repr__(self) -> str:
        lines = [f"Analysis of {self.protocol.name!r}", *(f"  {c}" for c in self.checks.values())]
        lines += [
            f"  gap at ε = {g.center:z.4f}, {g.width:.4f} wide: {f}" for g, f in self.gaps.items()
        ]
        lines += [
            f"  {g.bands} band(s) from ε = {g.start:z.4f}: {f}" for g, f in self.band_groups.items()
        ]
        return "\n".join(lines if self.gaps else [*lines, "  no open gap, so no invariants"])

    def as_table(self) -> dict[str, Any]:
        """The content of `analysis.json`."""
        return {
            "symmetries": self.symmetries,
            "gaps": [
                asdict(gap) | _entries(found, GAP_INVARIANTS) for gap, found in self.gaps.items()
            ],
            "band_groups": [
                {"start": group.start, "width": group.width, "bands": group.bands}
                | _entries(found, _GROUP_INVARIANTS)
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


def _entries(findings: Findings, names: dict[str, Any]) -> dict[str, Any]:
    evidence = {
        invariant.name: {"residual": invariant.residual, "method": invariant.method}
        for invariants in findings.invariants.values()
        for invariant in invariants
    }
    values = {name: findings.value(name) for name in names}
    return values | {"evidence": evidence, "refusals": findings.refusals}


def analyze(protocol: Protocol) -> Analysis:
    """Check all symmetries, find the gaps, and compute every invariant that is defined."""
    expect(protocol, Protocol, "preset(name)")
    checks = {name: check_symmetry(protocol, name) for name in SYMMETRIES}

    def findings(calculations: dict[str, tuple[_Calculation, str | None]], *gaps: Gap) -> Findings:
        found = Findings({}, {})
        for name, (calculate, symmetry) in calculations.items():
            if symmetry is None or checks[symmetry]:
                try:
                    result = calculate(protocol, *gaps)
                    found.invariants[name] = result if isinstance(result, tuple) else (result,)
                except InvariantError as refusal:
                    found.refusals[name] = str(refusal)
        return found

    # The matrices are small, and threads only slow them down.
    with one_blas_thread():
        gaps = find_gaps(protocol)
        groups = {}
        for ends in zip(gaps, gaps[1:] + gaps[:1], strict=True):
            bands = group_frames(protocol, *ends, np.zeros(1), np.zeros(1)).shape[-1]
            groups[BandGroup(*ends, bands)] = findings(_GROUP_INVARIANTS, *ends)
        return Analysis(
            protocol, checks, {gap: findings(GAP_INVARIANTS, gap) for gap in gaps}, groups
        )
