"""The invariants of each gap and each group of bands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..model.operators import Symmetry
from ..model.protocol import Protocol
from .band_groups import chern_number, group_frames, kane_mele_index
from .bands import Gap, find_gaps
from .chains import zak_phase
from .floquet import wrapped
from .frequency_space import w_ch, w_tr
from .gap_search import with_pi_positive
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
GROUP_INVARIANTS: _Calculations = {
    "chern": (chern_number, None),
    "kane_mele": (kane_mele_index, "fermionic-trs"),
}
CHAIN_INVARIANTS: _Calculations = {"zak_phase": (zak_phase, None)}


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
    """An invariant as text. A float is an angle, and is given in units of π."""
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
        return with_pi_positive(float(wrapped(self.lower.center + self.lower.width / 2)))

    @property
    def width(self) -> float:
        """From the lowest quasienergy to the highest, in radians per period."""
        span = (self.upper.center - self.lower.center) % (2 * np.pi) or 2 * np.pi
        return max(span - (self.lower.width + self.upper.width) / 2, 0.0)


def json_entries(findings: Findings, names: dict[str, Any]) -> dict[str, Any]:
    """The value of each named invariant with its evidence, for `analysis.json`."""
    evidence = {
        invariant.name: {"residual": invariant.residual, "method": invariant.method}
        for invariants in findings.invariants.values()
        for invariant in invariants
    }
    values = {name: findings.value(name) for name in names}
    return values | {"evidence": evidence, "refusals": findings.refusals}


def bulk_findings(
    protocol: Protocol, protecting: dict[str | None, Symmetry], *, static: bool
) -> tuple[dict[Gap, Findings], dict[BandGroup, Findings]]:
    """Every gap and every group of bands, with the invariants that are defined for it."""
    findings, plane = partial(_findings, protocol, protecting), protocol.cell.dimension == 2
    gaps = find_gaps(protocol)
    # Without a drive, the arc through π only lies beyond the highest band and below the lowest.
    outside = [gap for gap in gaps if static and abs(gap.center) + gap.width / 2 > np.pi]
    gaps = outside + [gap for gap in gaps if gap not in outside]
    groups = {}
    for ends in zip(gaps, gaps[1:] + gaps[:1], strict=True):
        group = BandGroup(*ends, group_frames(protocol, *ends, np.zeros(1), np.zeros(1)).shape[-1])
        groups[group] = findings(GROUP_INVARIANTS if plane else CHAIN_INVARIANTS, *ends)
    return {g: findings(GAP_INVARIANTS if plane else {}, g) for g in gaps[len(outside) :]}, groups


def _findings(
    protocol: Protocol,
    protecting: dict[str | None, Symmetry],
    calculations: _Calculations,
    *gaps: Gap,
) -> Findings:
    """Run each calculation whose symmetry is among the `protecting` ones."""
    found = Findings({}, {})
    for name, (calculate, needed) in calculations.items():
        if needed is None or needed in protecting:
            options = {"symmetry": protecting[needed]} if needed else {}
            try:
                result = calculate(protocol, *gaps, **options)
                found.invariants[name] = result if isinstance(result, tuple) else (result,)
            except InvariantError as refusal:
                found.refusals[name] = str(refusal)
    return found
