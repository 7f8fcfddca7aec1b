"""Disorder that is drawn into a lattice on purpose.

Each site's potential and each pair's coupling gets a uniform random value. The random numbers are
drawn for every place of the whole grid of cells, so a vacancy changes no other value.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self, overload

import numpy as np
from pydantic import Field, model_validator

from ..base.arrays import Floats
from ..base.scaling import RATE, UNSCALED
from ..base.settings import Count, Number, Settings
from ..errors import InputError, expect
from .array import WaveguideArray
from .hamiltonian import StepTerms
from .lattice import Lattice, Pairs
from .profiles import Profile
from .protocol import Protocol, mm_per_period

MAX_REALISATIONS = 100
_Width = Annotated[Number, Field(ge=0, le=1000)]


class DesignedDisorder(Settings):
    """Random values for each site and pair: uniform, of a full width, and the same all along z.

    A site or pair keeps its value when others are left out of the lattice.

    Parameters
    ----------
    detuning_per_mm, potential : float, optional
        The full width of the sites' values: in 1/mm, or in 1/T. An array's T is its `period_mm`.
    coupling_share : float, optional
        Each pair's coupling is multiplied by a factor within 1 ± half of this.
    seed : int
    realisations : int
        How many copies a design's sample holds, each with its own values.
    realisation : int
        The number of this copy, or of the sample's first.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.WaveguideArray(wd.Lattice(41, cell=wd.unit_cell("chain")), 100, 0.1)
    >>> rough = wd.DesignedDisorder(detuning_per_mm=0.5, seed=1).applied_to(chain)
    >>> bool(abs(rough.detunings_at(0)).max() <= 0.25)
    True
    """

    detuning_per_mm: Annotated[_Width | None, RATE] = None
    potential: Annotated[_Width | None, UNSCALED] = None
    coupling_share: Annotated[Annotated[Number, Field(ge=0, le=2)] | None, UNSCALED] = None
    seed: Annotated[Count, Field(ge=0, lt=2**63), UNSCALED] = 0
    realisations: Annotated[Count, Field(ge=1, le=MAX_REALISATIONS), UNSCALED] = 1
    realisation: Annotated[Count, Field(ge=1, le=10**9), UNSCALED] = 1

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.detuning_per_mm is self.potential is self.coupling_share is None:
            raise InputError("nothing is random. Add detuning_per_mm, potential or coupling_share.")
        if self.detuning_per_mm and self.potential:
            raise InputError("there is both a detuning_per_mm and a potential. Keep one.")
        return self

    @overload
    def applied_to(self, model: WaveguideArray) -> WaveguideArray: ...
    @overload
    def applied_to(
        self, model: Protocol, lattice: Lattice, *, period_mm: float | Sequence[float] | None = None
    ) -> Protocol: ...

    def applied_to(
        self,
        model: WaveguideArray | Protocol,
        lattice: Lattice | None = None,
        *,
        period_mm: float | Sequence[float] | None = None,
    ) -> WaveguideArray | Protocol:
        """Add this realisation's values to an array or a protocol.

        Parameters
        ----------
        model : WaveguideArray or Protocol
        lattice : Lattice, optional
            Needed with a protocol.
        period_mm : float or sequence of float, optional
            The length of a protocol's period or of each step, for `detuning_per_mm`.

        Returns
        -------
        WaveguideArray or Protocol
            With values by site and by pair.
        """
        if isinstance(model, WaveguideArray):
            return self._on_array(model)
        expect(model, Protocol, "preset(name)")
        return self._on_protocol(model, model.sites_on(lattice), period_mm)  # type: ignore[arg-type]

    def _on_array(self, array: WaveguideArray) -> WaveguideArray:
        """The array with a random detuning for each site, and a random factor for each pair."""
        lattice, changes = array.lattice, dict[str, Any]()
        if width := self.detuning_per_mm or (self.potential or 0) / array.period_mm:
            profiles = array._detunings.values
            own = dict(zip(profiles, array.detunings_per_mm.values(), strict=True))
            changes["detunings_per_mm"] = own | {
                site: (profiles[site] + Profile(np.array([value]))).plain()
                if site in own
                else value
                for site, value in self._by_site(lattice, width).items()
            }
        if self.coupling_share:
            pairs, rates = array._pair_profiles
            factors = self._factors(lattice, pairs).tolist()
            values = [rate.times(f).plain() for f, rate in zip(factors, rates, strict=True)]
            changes["pair_couplings_per_mm"] = _named(lattice, pairs, values)
        return replace(array, **changes)

    def _on_protocol(
        self, protocol: Protocol, lattice: Lattice, period_mm: float | Sequence[float] | None
    ) -> Protocol:
        """The protocol with the same random values in each of its steps."""
        if self.coupling_share:
            terms, steps = StepTerms(protocol, lattice), []
            factors = self._factors(lattice, terms.pairs)
            for number, step in enumerate(protocol.steps):
                values = factors * terms.couplings(number)
                listed = (values != 0) | (protocol.couplings[number][terms.pairs.bonds] != 0)
                pairs = Pairs(*(column[listed] for column in terms.pairs))
                steps.append(replace(step, pair_couplings=_named(lattice, pairs, values[listed])))
            protocol = Protocol(steps, protocol.name, protocol.kinds, cell=protocol.cell)
        if not (self.potential or self.detuning_per_mm):
            return protocol
        widths = np.full(len(protocol), self.potential or 0.0)
        if self.detuning_per_mm:
            widths = self.detuning_per_mm * mm_per_period(protocol, period_mm)
        steps = []
        for step, width in zip(protocol.steps, widths.tolist(), strict=True):
            drawn, own = self._by_site(lattice, width), dict[str, Any](step.potentials)
            steps.append(
                replace(step, potentials=own | {s: own.get(s, 0) + v for s, v in drawn.items()})
            )
        return Protocol(steps, protocol.name, protocol.kinds, cell=protocol.cell)

    def _draws(self, lattice: Lattice, stream: int, per_cell: int) -> Floats:
        """From −½ to ½, indexed [j, i, kind or bond]."""
        random = np.random.default_rng([self.seed, self.realisation, stream])
        return random.random((lattice.cells_y, lattice.cells_x, per_cell)) - 0.5

    def _by_site(self, lattice: Lattice, width: float) -> dict[str, float]:
        """A random value within ± half of `width` for each site."""
        values = width * self._draws(lattice, 0, len(lattice.cell.kinds))[lattice.present]
        return dict(zip(lattice.sites, values.tolist(), strict=True))

    def _factors(self, lattice: Lattice, pairs: Pairs) -> Floats:
        """The random factor on the coupling of each pair."""
        i, j = lattice.site_cells[pairs.sources].T
        draws = self._draws(lattice, 1, len(lattice.cell.bonds))[j, i, pairs.bonds]
        return np.asarray(1 + (self.coupling_share or 0) * draws)


def _named(lattice: Lattice, pairs: Pairs, values: Any) -> list[tuple[str, str, Any]]:
    ends = zip(pairs.sources.tolist(), pairs.targets.tolist(), values, strict=True)
    return [(lattice.sites[a], lattice.sites[b], value) for a, b, value in ends]
