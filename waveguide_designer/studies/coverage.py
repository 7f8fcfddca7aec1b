"""What a design's launches do not show of its chip: the other sites, and couplings by accident."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Bools, Complexes, Floats, Ints
from ..design.assembly import Array
from ..errors import InputError
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.neighbours import near_points
from ..layout.sample import subset
from ..routing.continuous.drawn_couplings import DrawnCoupling
from ..routing.route import draw
from ..routing.stepwise import Route
from ..simulation.directions import reaches_exit
from ..simulation.ensemble import outputs_from_sites
from ..simulation.prediction import Prediction, similarity_by_launch

# Up to so many sites are each launched. A larger lattice gets a choice of them.
_MOST_SITES, _SITES_OF_A_LARGE_LATTICE = 160, 32
_LIT, _RIM_NEIGHBOURS, _NEIGHBOURS = 1e-5, 12, 6
# The share of the strongest bond from which a stray coupling is listed.
_LISTED = 1e-3
# Keeps a pattern from being wholly dark.
_TRACE = 1e-30
_LEAST_AT_PORTS = 1e-9


@dataclass(frozen=True)
class WorstSite:
    """The site from which light follows the ideal model least, in the layout model.

    Attributes
    ----------
    site : str
    similarity : float
    launched, sites : int
        How many sites were tried, of how many.
    """

    site: str
    similarity: float
    launched: int
    sites: int

    def __str__(self) -> str:
        of = (
            f"all {self.sites}"
            if self.launched == self.sites
            else f"{self.launched} of {self.sites:,}"
        )
        return f"{self.similarity:.4f} ({self.site}), from {of} sites"


def at_input(layout: Layout) -> Bools:
    """Which waveguides reach the input facet."""
    return layout.present_at(layout.period_bounds_um[0])


def at_output(layout: Layout) -> Bools:
    """Which waveguides reach the output facet."""
    return layout.present_at(layout.period_bounds_um[-1])


def seen_at_facet(target: Prediction, layout: Layout) -> Prediction:
    """Without the light in waveguides that end inside the glass, as those beside ports do."""
    present = np.array([reaches_exit(layout, launch) for launch in target.inputs])
    if present.all():
        return target
    seen = replace(target, amplitude=target.amplitude * present[:, None])
    if (dark := np.flatnonzero(seen.intensity[:, -1].sum(axis=1) < _LEAST_AT_PORTS)).size:
        brightest = target.sites[target.intensity[dark[0], -1].argmax()]
        side = "input" if target.inputs[dark[0]].is_backward else "output"
        raise InputError(
            f"no light of the launch {target.launches[dark[0]]} reaches the {side} facet. Most of "
            f"it ends at {brightest}: add that to ports.{side}s, or leave this launch out."
        )
    return seen


def without_leads(array: Array) -> Layout:
    """The lattice without leads and fans, where it lies in the glass."""
    layout = array.layout
    if layout.length_mm <= array.bare_route.length_mm + 1e-6:
        return layout
    bare = draw(array.bare_route)
    raised_um = np.median((layout.output_positions_um - bare.output_positions_um)[:, 1])
    depth_um = layout.surface_um - raised_um - bare.input_positions_um[:, 1].max()
    return replace(bare, depth_um=float(depth_um), place_in_order=layout.writing_shares)


def lattice_for_all_sites(array: Array) -> Layout:
    """The array's paths, without their leads unless every site has them."""
    layout = array.layout
    return layout if (at_input(layout) & at_output(layout)).all() else without_leads(array)


def around(layout: Layout, lit: Bools) -> tuple[Layout, Ints]:
    """The `lit` waveguides of a large chip with two rims of their neighbours, and their numbers."""
    if len(layout) <= _MOST_SITES:
        return layout, np.arange(len(layout))
    places = _places(layout, np.array([layout.period_bounds_um.mean()]))[0]
    numbers = np.flatnonzero(lit)
    for _ in range(2):
        numbers = np.union1d(
            numbers, near_points(places[numbers], places, np.inf, _RIM_NEIGHBOURS)[1]
        )
    return subset(layout, numbers.tolist()), numbers


def worst_site(array: Array, glass: Process, stray: DrawnCoupling | None) -> WorstSite:
    """Launch at every site, or at a choice of those of a large lattice, and find the worst."""
    layout = lattice_for_all_sites(array)
    chosen = np.arange(len(layout))
    if len(layout) > _MOST_SITES:
        # Corners hold the ends of edges and the extremes of depth. The middle stands for the bulk.
        places = layout.output_positions_um
        (left, bottom), (right, top) = places.min(axis=0), places.max(axis=0)
        spots = [(left, bottom), (right, top), places.mean(axis=0)]
        spots.append(places[layout.index(stray.site_a)] if stray else (left, top))
        chosen = np.unique(
            KDTree(places).query(np.array(spots), _SITES_OF_A_LARGE_LATTICE // len(spots))[1]
        )
    chosen = chosen[at_input(layout)[chosen]]
    names = [layout.sites[number] for number in chosen]
    ideal = array.design.simulate_ideal(launches=names)
    part, numbers = around(layout, ideal.intensity.max(axis=(0, 1)) > _LIT)
    outputs = np.zeros((len(names), len(layout)))
    outputs[:, numbers] = outputs_from_sites(part, glass, np.searchsorted(numbers, chosen))
    values = similarity_by_launch(ideal.intensity[:, -1], outputs + _TRACE)
    return WorstSite(names[values.argmin()], float(values.min()), len(names), len(layout))


def strongest_stray(array: Array) -> DrawnCoupling | None:
    """Of a protocol: among the pairs that a step leaves alone, in its middle or at rest."""
    route = array.route
    if not isinstance(route, Route):
        return next(iter(route.stray), None)
    steps = [step for step in route.steps if step.scheduled.period == 1]
    lengths_um = np.array([step.plan.length_um for step in steps])
    layout = draw(route) if array.design.chip.cut_mm else without_leads(array)
    z_um, size = np.append([0, 0], np.cumsum(lengths_um) - lengths_um / 2), len(layout)
    strays, bond = [], 0.0
    for step, z, places in zip(
        [steps[0], steps[-1], *steps], z_um, _places(layout, z_um), strict=True
    ):
        a, b = near_points(places, places, np.inf, _NEIGHBOURS)
        partners = np.full(size, -1)
        for group in step.couplers:
            partners[group.sites_a], partners[group.sites_b] = group.sites_b, group.sites_a
        rates, asked = route.process.pair_rates(places[b] - places[a])[0], partners[a] == b
        bond = max(bond, float(rates[asked].max(initial=0)))
        if (rates := rates * ~asked).any() and step.plan.length_um:
            n, alike = rates.argmax(), np.sum(rates > 0.999 * rates.max())
            strays.append((float(rates[n]), a[n], b[n], alike, z, places[b[n]] - places[a[n]]))
    if not strays or not 0 < _LISTED * bond <= max(stray[0] for stray in strays):
        return None
    rate, first, second, alike, z, apart = max(strays, key=lambda stray: stray[0])
    return DrawnCoupling(
        bond=None,
        site_a=layout.sites[first],
        site_b=layout.sites[second],
        pairs=max(int(alike) // 2, 1),
        z_mm=float(z) / 1000,
        gap_um=float(abs(apart)),
        angle_deg=float(np.angle(apart, deg=True)),
        asked_per_mm=0.0,
        drawn_per_mm=rate,
        indirect_per_mm=0.0,
        share=rate / bond,
    )


def _places(layout: Layout, z_um: Floats) -> Complexes:
    """x + iy as [z, waveguide]."""
    return np.transpose([np.interp(z_um, p.z_um, p.x_um + 1j * p.y_um) for _, p in layout.paths()])
