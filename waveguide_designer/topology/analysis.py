"""The analysis of a lattice: its symmetries, gaps and invariants, and its finite states."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from ..base.display import Displayed
from ..base.threads import one_blas_thread
from ..errors import DesignError, InputError, expect, warn
from ..model.array import WaveguideArray
from ..model.lattice import Lattice
from ..model.operators import Symmetry
from ..model.protocol import Protocol, Step
from ..model.symmetry import SymmetryCheck, check_symmetry, symmetries_of
from .bands import Gap
from .chains import EndState, end_states, long_chain_states, states_in_gaps
from .findings import (
    CHAIN_INVARIANTS,
    GAP_INVARIANTS as GAP_INVARIANTS,
    GROUP_INVARIANTS,
    BandGroup as BandGroup,
    Findings as Findings,
    bulk_findings,
    json_entries,
)
from .finite import MAX_FINITE_SITES, Spectrum, finite_spectrum
from .floquet import InvariantError, refuse_loss
from .pumps import pumped_charges, runs_through_a_cycle

_MOST_STATES_SHOWN = 12
# What a build analyses unasked: sites in a cell, and sites of a finite chain or network.
_QUICK_CELL, _QUICK_LATTICE = 8, 200


@dataclass(frozen=True, repr=False)
class Analysis(Displayed):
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
        The quasienergies of a network, which has no bands, or of a lattice with loss. One that
        rounding errors would decide is NaN.
    period_mm : float or None
        Of an array: a quasienergy over this length is a rate in 1/mm.
    decay_rates : tuple of float
        With loss, those of the `levels`' intensities, per period.
    pumped_charge : tuple of int or None
        For a chain whose rates run through a cycle: the cells that each filled band moves along
        the lattice vector, from the lowest band up. A band that touches another has None.
    refusal : str
        Why there are no gaps and invariants, where they do not apply.
    array : WaveguideArray or None
    lattice : Lattice or None
        The finite lattice of `spectrum`.
    """

    protocol: Protocol
    checks: dict[str, SymmetryCheck]
    gaps: dict[Gap, Findings]
    band_groups: dict[BandGroup, Findings]
    end_states: tuple[EndState, ...] = ()
    levels: tuple[float, ...] = ()
    period_mm: float | None = None
    decay_rates: tuple[float, ...] = ()
    pumped_charge: tuple[int | None, ...] | None = None
    refusal: str = ""
    array: WaveguideArray | None = field(default=None, compare=False)
    lattice: Lattice | None = field(default=None, compare=False)
    _plotted_by = "plot_bands"

    @property
    def is_static(self) -> bool:
        """Whether this is a straight, constant array, whose bands do not lie on a circle."""
        return self.array is not None and not (self.array.motion or self.array.rates_change)

    @property
    def is_pump(self) -> bool:
        """Whether any band is pumped, or the cycle is too slow for bands of its own."""
        return self.pumped_charge is not None and bool(self.refusal)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The states of the finite lattice. Those of a pump are taken at its input."""
        if self.lattice is None:
            raise InputError("a spectrum needs a finite lattice. Give analyze one with lattice=.")
        at_mm = 0 if self.is_pump else None
        return finite_spectrum(self.array or self.protocol, self.lattice, at_mm=at_mm)

    @property
    def symmetries(self) -> list[str]:
        """The names of those that hold."""
        return [name for name, check in self.checks.items() if check]

    def __repr__(self) -> str:
        unit = f", with ε in radians per {self.period_mm:g} mm" if self.period_mm else ""
        lines = [str(check) for check in self.checks.values()]
        if self.pumped_charge is not None:
            listed = ", ".join("none" if n is None else f"{n:+d}" for n in self.pumped_charge)
            lines.append(f"pumped charge, from the lowest band up: {listed} cell(s) per cycle")
        if self.refusal:
            lines.append(self.refusal)
        if self.levels:
            lines.append(self._line_of_levels())
        if self.protocol.cell.dimension and not self.refusal:
            lines += self._lines_of_the_bulk()
        return "\n  ".join([f"Analysis of {self.protocol.name!r}{unit}", *lines])

    def _line_of_levels(self) -> str:
        words = [f"{level:z.4f}" for level in self.levels if math.isfinite(level)]
        if self.decay_rates:
            # Levels that are not resolved come last, so the two lists stay in step.
            words = [
                f"{w}{-rate / 2:+.4f}i" for w, rate in zip(words, self.decay_rates, strict=False)
            ]
        unresolved = len(self.levels) - len(words)
        if len(words) > _MOST_STATES_SHOWN:
            words[_MOST_STATES_SHOWN:] = ["…"]
        if unresolved:
            words.append(f"{unresolved} not resolved")
        what = "complex levels" if self.decay_rates else "a network has no bands, only levels"
        return f"{what}: {', '.join(words)}"

    def _lines_of_the_bulk(self) -> Iterator[str]:
        for gap, found in self.gaps.items():
            yield f"gap at ε = {gap.center:z.4f}, {gap.width:.4f} wide: {found}".rstrip(": ")
        for group, found in self.band_groups.items():
            yield f"{group.bands} band(s) from ε = {group.start:z.4f}: {found}"
        yield from map(str, self.end_states[:_MOST_STATES_SHOWN])
        if not self.gaps:
            yield "no gap between the bands" if self.is_static else "no open gap, so no invariants"
        elif self.protocol.cell.dimension == 1 and not (self.end_states or self.levels):
            yield "no end states"

    def as_table(self) -> dict[str, Any]:
        """The content of `analysis.json`."""
        dimension = self.protocol.cell.dimension
        of_groups = GROUP_INVARIANTS | (CHAIN_INVARIANTS if dimension == 1 else {})
        table: dict[str, Any] = {
            "symmetries": self.symmetries,
            "gaps": [
                asdict(gap) | json_entries(found, GAP_INVARIANTS)
                for gap, found in self.gaps.items()
            ],
            "band_groups": [
                {"start": group.start, "width": group.width, "bands": group.bands}
                | json_entries(found, of_groups)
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
        if self.levels:
            table["levels"] = list(self.levels)
        if self.decay_rates:
            table["decay_rates"] = list(self.decay_rates)
        if self.pumped_charge is not None:
            table["pumped_charge"] = list(self.pumped_charge)
        if self.refusal:
            table["refusal"] = self.refusal
        return table | ({"period_mm": self.period_mm} if self.period_mm else {})


def analyze(
    protocol: Protocol | WaveguideArray,
    symmetries: Iterable[Symmetry] = (),
    *,
    lattice: Lattice | None = None,
) -> Analysis:
    """Check the symmetries, find the gaps, and compute every invariant that is defined.

    A plane lattice gets W3 and Chern numbers, and what its symmetries protect. A chain gets Zak
    phases and end states, and a network its levels. A pump gets its charge by band, and a lattice
    with loss its complex levels and no invariants.

    Parameters
    ----------
    protocol : Protocol or WaveguideArray
    symmetries : iterable of Symmetry
        Operators of your own. On the four-site cell, the paper's five are tried as well.
    lattice : Lattice, optional
        The finite lattice whose states to find. By default an array's own, or for a chain about
        200 sites in whole cells.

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
    if not isinstance(protocol, WaveguideArray):
        expect(protocol, Protocol, "preset(name)")
    cell = protocol.lattice.cell if isinstance(protocol, WaveguideArray) else protocol.cell
    if cell.dimension and not protocol.is_uniform:
        warn(
            "the analysis of the bulk leaves out any gradient and the values of single sites and "
            "pairs. The states of the finite lattice include them."
        )
    return _with_states(_of_bulk(protocol, symmetries, lattice))


def quick_analysis(
    model: Protocol | WaveguideArray, symmetries: Iterable[Symmetry], lattice: Lattice
) -> Analysis | str:
    """What `analyze` gives where that is quick, and else the reason why there is nothing."""
    dimension = lattice.cell.dimension
    if (dimension and len(lattice.kinds) > _QUICK_CELL) or (
        dimension < 2 and len(lattice) > _QUICK_LATTICE
    ):
        return "the lattice is too large to analyse in passing. Run `analyze` for it."
    try:
        found = _of_bulk(model, symmetries, lattice, remembered=True)
        return _with_states(found) if dimension < 2 else found
    except DesignError as refusal:
        return str(refusal)


def _of_bulk(
    model: Protocol | WaveguideArray,
    symmetries: Iterable[Symmetry],
    lattice: Lattice | None,
    *,
    remembered: bool = False,
) -> Analysis:
    """The analysis of the endless lattice, or the reason why it has no gaps and invariants."""
    if isinstance(model, Protocol):
        if lattice is None and not model.cell.dimension:
            lattice = Lattice(cell=model.cell)
        found = Analysis(model, {}, {}, {}, lattice=lattice and model.sites_on(lattice))
    else:
        charges = tuple(pumped_charges(model)) if runs_through_a_cycle(model) else None
        try:
            protocol, reason = model.protocol, ""
        except InputError as too_slow:
            if charges is None:
                raise
            protocol = Protocol([Step()], "array", model.lattice.kinds, cell=model.lattice.cell)
            reason = str(too_slow)
        if any(charges or ()):
            reason = "a pump's bands wind round the circle, so it has no Zak phase."
        found = Analysis(
            protocol,
            {},
            {},
            {},
            period_mm=model.drive_period_mm,
            pumped_charge=charges,
            array=model,
            lattice=lattice or model.lattice,
        )
        if reason:
            return replace(found, refusal=reason)
    protocol = found.protocol
    try:
        refuse_loss(protocol, "symmetries, gaps and invariants")
    except InvariantError as refusal:
        return replace(found, refusal=str(refusal))
    bulk = protocol if protocol.is_uniform else protocol.with_terms(protocol.terms)
    operators = tuple(symmetries_of(bulk, symmetries).items())
    find = _remembered_invariants if remembered else _invariants
    checks, gaps, groups = find(bulk, operators, found.is_static)
    return replace(found, checks=dict(checks), gaps=dict(gaps), band_groups=dict(groups))


def _invariants(
    protocol: Protocol, operators: tuple[tuple[str, Symmetry], ...], static: bool
) -> tuple[dict[str, SymmetryCheck], dict[Gap, Findings], dict[BandGroup, Findings]]:
    """The check of each symmetry, and the invariants of each gap and each group of bands."""
    checks = {name: check_symmetry(protocol, operator) for name, operator in operators}
    if not protocol.cell.dimension:
        return checks, {}, {}
    protecting = {operator.protects: operator for name, operator in operators if checks[name]}
    # The matrices are small, and threads only slow them down.
    with one_blas_thread():
        return checks, *bulk_findings(protocol, protecting, static=static)


# The arrays of a sample often share their bulk.
_remembered_invariants = lru_cache(maxsize=16)(_invariants)


def _with_states(found: Analysis) -> Analysis:
    """With what the finite lattice adds: levels where there are no bands, and end states."""
    dimension, lattice, gaps = found.protocol.cell.dimension, found.lattice, list(found.gaps)
    period, lossy = found.period_mm or 1, (found.array or found.protocol).has_losses
    changes: dict[str, Any] = {}
    if not dimension or (lossy and lattice and (dimension < 2 or len(lattice) <= MAX_FINITE_SITES)):
        changes["levels"] = tuple((period * found.spectrum.levels).tolist())
        if lossy:
            changes["decay_rates"] = tuple((period * found.spectrum.decay_rates).tolist())
    elif dimension == 1 and gaps:
        if lattice is None:
            states = end_states(found.protocol.with_terms(found.protocol.terms))
        elif found.array and found.is_static and len(lattice) > MAX_FINITE_SITES:
            states = long_chain_states(replace(found.array, lattice=lattice), gaps)
        else:
            states = states_in_gaps(found.spectrum, gaps, period)
        changes["end_states"] = tuple(states)
    result = replace(found, **changes)
    # A spectrum that was already computed goes along to the copy.
    if "spectrum" in vars(found):
        vars(result)["spectrum"] = found.spectrum
    return result
