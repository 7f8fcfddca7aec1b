"""Why a chip misses its ideal model.

A cause is named only on evidence: the layout model is run again without it, and the similarity
must recover a good part of what it had lost.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Bools, Floats
from ..base.scaling import NotScalableError, scaled_values
from ..design.assembly import Array, make_chip
from ..errors import DesignError, DesignWarning
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.neighbours import near_points
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..simulation.directions import as_forward
from ..simulation.ensemble import Ensemble, Faults
from ..simulation.launch import launch_amplitudes
from ..simulation.lit_part import simulate_lit_part
from ..simulation.prediction import Prediction, similarity_by_launch
from .coverage import around, at_input, without_leads

# A cause is named if removing it wins back this share of the similarity that was lost.
_WON_BACK = 1 / 3
# Leads that turn the light of a pair by less than this move under 0.1 % of it.
_HARMFUL_LEAD_RAD = 0.03
# A beam is cut off if this share of its light is meant for waveguides that miss the facet.
_CUT_OFF = 0.01
# Pairs that lie at least this share of the stray pair's distance apart are taken out with it.
_NEARLY_AS_FAR = 0.97
# The test for overlap draws the array this many times as long.
_LONGER = 2
# The share of the light from which a waveguide counts, and the neighbours searched for each lead.
_LIT, _NEIGHBOURS = 1e-5, 6


class Cause(NamedTuple):
    """`sentences` say what it is, what the chip reaches without it, and the way out."""

    name: str
    sentences: str


@dataclass(frozen=True, eq=False)
class Miss:
    """One launch whose light on a chip falls short of the ideal model's.

    `ideal` holds that launch alone. `layout` is the array's, or its lattice without the leads,
    and `compared` marks the sites whose light counts.
    """

    array: Array
    glass: Process
    layout: Layout
    ideal: Prediction
    compared: Bools
    similarity: float

    def similarity_of(self, output: Floats) -> float:
        """That of other light [launch, site] to the ideal model."""
        wanted = self.ideal.intensity[:, -1]
        return float(similarity_by_launch(wanted * self.compared, output * self.compared)[0])

    def similarity_on(self, layout: Layout) -> float:
        run = simulate_lit_part(layout, self.glass, self.ideal, self.ideal.inputs, 1)
        return self.similarity_of(run.intensity[:, -1])

    def is_mended_by(self, similarity: float) -> bool:
        return similarity - self.similarity >= _WON_BACK * (1 - self.similarity)


def causes_of(miss: Miss, stray: DrawnCoupling | None, good: float) -> list[Cause]:
    """The causes outside the lattice, and then those within it while it stays under `good`."""
    causes = []
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        if miss.layout.length_mm > miss.array.bare_route.length_mm + 1e-6:
            lattice = without_leads(miss.array)
            alone = miss.similarity_on(lattice)
            if miss.is_mended_by(alone):
                causes.append(_outside_the_lattice(miss, alone))
            miss = replace(miss, layout=lattice, similarity=alone)
        if miss.similarity < good and stray:
            found = (cause for test in _WITHIN_THE_LATTICE for cause in test(miss, stray))
            causes += [cause] if (cause := next(found, None)) else []
    return causes


def _outside_the_lattice(miss: Miss, alone: float) -> Cause:
    """What outside the lattice spoils the light, where the lattice `alone` does much better."""
    launch, layout = as_forward(miss.ideal.inputs[0], miss.layout)
    evidence = f"The lattice alone reaches {alone:.3f}."
    shares = abs(launch_amplitudes(launch, layout, times=1)[1][0]) ** 2
    if (cut_off := shares[~at_input(layout)].sum()) > _CUT_OFF:
        return Cause(
            "beam",
            f"{cut_off:.0%} of the beam's light is meant for waveguides that do not reach the "
            f"input facet. {evidence} Let the array start at the facet: make sample.length_mm its "
            "length, or build it without a sample.",
        )
    if leads := _coupled_leads(miss):
        return Cause("leads", f"{leads[0]} {evidence} {leads[1]}")
    if miss.array.design.ports:
        return Cause("ports", f"{evidence} The fans to the ports lose the rest. Use fewer ports.")
    return Cause("leads", f"{evidence} The leads lose the rest. Shorten them.")


def _coupled_leads(miss: Miss) -> tuple[str, str] | None:
    """A sentence on the leads that couple most, if they matter, and one on the way out."""
    layout = miss.layout
    leads_mm = layout.length_mm - miss.array.bare_route.length_mm
    present = np.flatnonzero(at_input(layout))
    places = layout.input_positions_um[present] @ (1, 1j)
    a, b = near_points(places, places, np.inf, _NEIGHBOURS)
    angles = miss.glass.pair_rates(places[b] - places[a])[0] * leads_mm
    if angles.max(initial=0) < _HARMFUL_LEAD_RAD:
        return None
    first, second = (layout.sites[present[end[angles.argmax()]]] for end in (a, b))
    if len(present) == len(layout):
        way_out = 'set sample.inputs = "launch"'
    else:
        way_out = "launch at sites further apart, or bring them in through [ports]"
    return (
        f"The leads of {first} and {second} couple by {angles.max():.2g} rad over their "
        f"{leads_mm:.3g} mm.",
        f"Shorten the leads, or {way_out}.",
    )


def _stray_coupling(miss: Miss, stray: DrawnCoupling) -> Iterator[Cause]:
    """Leave out every pair that lies as far apart as the stray one."""
    angles_deg = np.linspace(-90, 90, 13)
    least_per_mm = miss.glass.coupling_per_mm(_NEARLY_AS_FAR * stray.gap_um, angles_deg).max()
    launch, layout = as_forward(miss.ideal.inputs[0], miss.layout)
    states = launch_amplitudes(launch, layout, times=1)[1]
    lit = (miss.ideal.intensity.max(axis=(0, 1)) > _LIT) | states.any(axis=0)
    part, numbers = around(layout, lit)
    chip = Ensemble(part, miss.glass, states[:, numbers], Faults(), (), float(least_per_mm))
    output = np.zeros(states.shape)
    output[:, numbers] = chip.outputs(Faults(log_drift=np.zeros(1)))[0]
    if miss.is_mended_by(without := miss.similarity_of(output)):
        way_out = (
            "Use weaker couplings in a longer array."
            if miss.array.design.array
            else "Widen chip.pitch_um."
        )
        yield Cause(
            "stray", f"{stray}. Without such stray coupling it reaches {without:.3f}. {way_out}"
        )


def _overlap(miss: Miss, stray: DrawnCoupling) -> Iterator[Cause]:
    """Coupling through a common neighbour's mode cannot be left out, but wider gaps weaken it."""
    design = miss.array.design
    if design.array is None or design.chip.layout_file or not stray.indirect_per_mm:
        return
    rates = design.array.make(design.make_lattice(), design.process, design.chip.pitch_um)
    table = design.array.replace(couplings_per_mm=rates.couplings_per_mm)
    try:
        plain = design.replace(array=table, launch={}, ports=None, sample=None)
        longer = make_chip(plain.replace(**scaled_values(plain, _LONGER)), limit_length=False)
    except (NotScalableError, DesignError):
        return
    if miss.is_mended_by(reached := miss.similarity_on(longer.layout)):
        yield Cause(
            "overlap",
            f"{stray}, as their modes overlap. Use weaker couplings in a longer array: with "
            f"{_LONGER} times the length it reaches {reached:.3f}.",
        )


_WITHIN_THE_LATTICE: tuple[Callable[[Miss, DrawnCoupling], Iterator[Cause]], ...] = (
    _stray_coupling,
    _overlap,
)
