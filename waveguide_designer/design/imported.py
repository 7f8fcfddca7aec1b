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

# A waveguide that ends further than this from its site counts as misplaced.
_POSITION_TOLERANCE_PITCHES = 0.25


def array_in(whole: Layout, design: Design, name: str, file: object) -> Layout:
    """Take one array out of a file's layout, and warn where it differs from its design."""
    if design.writer:
        whole = replace(whole, depth_um=design.writer.depth_um)
    paths, array_design = part_of(whole, name), design.arrays()[name]
    if not array_design.has_lattice:
        return paths
    for departure in departures(array_design, paths, in_sample=paths is not whole):
        warn(f"{file}: {departure}")
    return replace(paths, lattice=array_design.make_lattice())


def departures(design: Design, layout: Layout, *, in_sample: bool) -> list[str]:
    """The mismatches of one array that neither the design rules nor its light would show."""
    lattice, found = design.make_lattice(), []
    absent = sorted(set(lattice.sites) - set(layout.sites))
    extra = sorted(set(layout.sites) - set(lattice.sites))
    # These chips need not end on their lattice sites, so they are compared with a fresh drawing.
    off_lattice = design.array or design.ports or design.chip.cut_mm or design.chip.layout_file
    # Its warnings concern the design, and not this file.
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        redrawn = make_chip(design, limit_length=False).layout if off_lattice else None
    stops = sorted(_ending_inside(layout) - (_ending_inside(redrawn) if redrawn else set()))
    for sites, fault in (
        (absent, "the design's sites without a waveguide"),
        (extra, "waveguides that are no site of the design"),
        (stops, "waveguides that end inside the glass"),
    ):
        if sites:
            found.append(f"{fault}: {_some(sites)}.")
    # A file with several arrays does not record where each period of the drive ends.
    if layout.periods != (periods := (redrawn or design).periods) and not in_sample:
        found.append(
            f"it marks {layout.periods} period(s), and the design has {periods}. "
            "Its output is compared with the design's last period."
        )
    shared = sorted(set(lattice.sites) & set(layout.sites))
    if shared:
        wanted = (positions_in(redrawn, design) if redrawn else lattice.positions)[
            [lattice.index(site) for site in shared]
        ]
        drawn = (
            layout.output_positions_um[[layout.index(site) for site in shared]]
            / design.chip.pitch_um
        )

        def misplaced(flip: tuple[int, int]) -> list[str]:
            offsets = drawn * flip - wanted
            far = np.hypot(*(offsets - np.median(offsets, axis=0)).T) > _POSITION_TOLERANCE_PITCHES
            return [shared[n] for n in np.flatnonzero(far)]

        # A mirror image fails as it is drawn, but matches once x or y is flipped.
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
    """Where each site ends, in pitches, shifted so that the first is at its lattice position."""
    lattice = design.make_lattice()
    numbers = [layout.index(site) for site in lattice.sites]
    positions = layout.output_positions_um[numbers] / design.chip.pitch_um
    return np.asarray(positions - positions[0] + lattice.positions[0])


def _some(sites: list[str]) -> str:
    return ", ".join(sites[:4]) + (f" and {len(sites) - 4} more" if sites[4:] else "")
