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
# A waveguide that ever holds this share of the light is part of the calculation.
_LIT = 1e-5
# How many nearest neighbours make up a rim, and how many are searched for a stray coupling.
_RIM_NEIGHBOURS, _NEIGHBOURS = 12, 6
# The share of the strongest bond from which a stray coupling is listed.
_LISTED = 1e-3
# Pairs within this share of the strongest rate count as its like.
_ALIKE = 0.999
# Keeps a pattern from being wholly dark.
_TRACE = 1e-30
# With a smaller share of its light at the facet, a launch has no pattern to compare.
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
    """The strongest coupling that nobody asked for.

    That of a protocol is sought among the pairs that a step leaves alone, in its middle or at rest.
    """
    route = array.route
    if not isinstance(route, Route):
        return next(iter(route.stray), None)
    steps = [step for step in route.steps if step.scheduled.period == 1]
    lengths_um = np.array([step.plan.length_um for step in steps])
    layout = draw(route) if array.design.chip.cut_mm else without_leads(array)
    # The rest positions are looked at with the first and the last step, and then each middle.
    looks = [(steps[0], 0.0), (steps[-1], 0.0)]
    looks += zip(steps, (np.cumsum(lengths_um) - lengths_um / 2).tolist(), strict=True)
    places_at = _places(layout, np.array([z_um for _, z_um in looks]))
    strongest, bond_per_mm = None, 0.0
    for (step, z_um), places in zip(looks, places_at, strict=True):
        a, b = near_points(places, places, np.inf, _NEIGHBOURS)
        partners = np.full(len(layout), -1)
        for group in step.couplers:
            partners[group.sites_a], partners[group.sites_b] = group.sites_b, group.sites_a
        rates, is_asked = route.process.pair_rates(places[b] - places[a])[0], partners[a] == b
        bond_per_mm = max(bond_per_mm, float(rates[is_asked].max(initial=0)))
        rates = np.where(is_asked, 0, rates)
        if step.plan.length_um and rates.max(initial=0) > (
            strongest.drawn_per_mm if strongest else 0
        ):
            n = rates.argmax()
            apart_um = places[b[n]] - places[a[n]]
            strongest = DrawnCoupling(
                bond=None,
                site_a=layout.sites[a[n]],
                site_b=layout.sites[b[n]],
                # Each pair is listed from both of its ends.
                pairs=max(int(np.sum(rates > _ALIKE * rates[n])) // 2, 1),
                z_mm=z_um / 1000,
                gap_um=float(abs(apart_um)),
                angle_deg=float(np.angle(apart_um, deg=True)),
                asked_per_mm=0.0,
                drawn_per_mm=float(rates[n]),
                indirect_per_mm=0.0,
                share=0.0,
            )
    if strongest is None or not 0 < _LISTED * bond_per_mm <= strongest.drawn_per_mm:
        return None
    return replace(strongest, share=strongest.drawn_per_mm / bond_per_mm)


def _places(layout: Layout, z_um: Floats) -> Complexes:
    """x + iy as [z, waveguide]."""
    return np.transpose([np.interp(z_um, p.z_um, p.x_um + 1j * p.y_um) for _, p in layout.paths()])
