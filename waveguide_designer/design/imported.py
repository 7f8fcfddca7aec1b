"""How a layout from a file departs from the design that it is meant to be.

The file may have been edited, or may belong to another design. Waveguides that are missing, extra,
misplaced or mirrored each draw a warning.
"""

import warnings
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats
from ..errors import DesignWarning, warn
from ..layout.layout import Layout
from ..layout.sample import part_of
from .assembly import make_chip
from .design import Design

_MISPLACED_PITCHES = 0.25


def array_in(whole: Layout, design: Design, name: str, file: object) -> Layout:
    """One array's paths out of a file's, with a warning for each departure from its design."""
    if design.writer:
        whole = replace(whole, depth_um=design.writer.depth_um)
    paths, own = part_of(whole, name), design.arrays()[name]
    if not own.has_lattice:
        return paths
    for departure in departures(own, paths, in_sample=paths is not whole):
        warn(f"{file}: {departure}")
    return replace(paths, lattice=own.make_lattice())


def departures(design: Design, layout: Layout, *, in_sample: bool) -> list[str]:
    """What neither the design rules nor the similarity would show, for the design of one array."""
    lattice, found = design.make_lattice(), []
    absent = sorted(set(lattice.sites) - set(layout.sites))
    extra = sorted(set(layout.sites) - set(lattice.sites))
    # Ports, a cut, or the couplings of an [array] take the ends off the lattice on purpose.
    off_lattice = design.array or design.ports or design.chip.cut_mm or design.chip.layout_file
    # What drawing it again has to say is about the design, and not about this file.
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        own = make_chip(design, limit_length=False).layout if off_lattice else None
    stops = sorted(_ending_inside(layout) - (_ending_inside(own) if own else set()))
    for sites, fault in (
        (absent, "the design's sites without a waveguide"),
        (extra, "waveguides that are no site of the design"),
        (stops, "waveguides that end inside the glass"),
    ):
        if sites:
            found.append(f"{fault}: {_some(sites)}.")
    # A sample's files hold no period boundaries.
    if layout.periods != (own or design).periods and not in_sample:
        found.append(
            f"it marks {layout.periods} period(s), and the design has {design.periods}. "
            "Its output is compared with the design's last period."
        )
    shared = sorted(set(lattice.sites) & set(layout.sites))
    if shared:
        wanted = (positions_in(own, design) if own else lattice.positions)[
            [lattice.index(site) for site in shared]
        ]
        drawn = (
            layout.output_positions_um[[layout.index(site) for site in shared]]
            / design.chip.pitch_um
        )

        def misplaced(flip: tuple[int, int]) -> list[str]:
            offsets = drawn * flip - wanted
            far = np.hypot(*(offsets - np.median(offsets, axis=0)).T) > _MISPLACED_PITCHES
            return [shared[n] for n in np.flatnonzero(far)]

        if misplaced((1, 1)) and not (misplaced((-1, 1)) and misplaced((1, -1))):
            found.append("it is the design's mirror image, which reverses every edge state.")
        elif misplaced((1, 1)):
            found.append(
                f"waveguides away from their sites at the output: {_some(misplaced((1, 1)))}."
            )
    return found


def _ending_inside(layout: Layout) -> set[str]:
    reaching = layout.present_at(layout.period_bounds_um[-1])
    return {layout.sites[number] for number in np.flatnonzero(~reaching)}


def positions_in(layout: Layout, design: Design) -> Floats:
    """Where each site of the design ends in `layout`: in pitches, with the first at its place."""
    lattice = design.make_lattice()
    numbers = [layout.index(site) for site in lattice.sites]
    positions = layout.output_positions_um[numbers] / design.chip.pitch_um
    return np.asarray(positions - positions[0] + lattice.positions[0])


def _some(sites: list[str]) -> str:
    return ", ".join(sites[:4]) + (f" and {len(sites) - 4} more" if sites[4:] else "")
