"""The small design that a search runs on in place of the whole, and the glass that it may take."""

from contextlib import suppress

import numpy as np

from ...design.design import Design
from ...errors import InputError
from ...glass.process import Process
from .candidates import drawn_quietly

# Larger lattices are searched on a corner of this many cells, which has the same couplers.
_MOST_SITES, _CORNER_CELLS = 150, 5
# Each launch adds to the time of every try.
_MOST_LAUNCHES = 4


def reduced(design: Design) -> Design:
    """The longest array of the design with linear light, and small enough for a quick search."""
    return _small(_longest_lattice(design.linear()))


def room_for_lattice_mm(design: Design) -> float:
    """The length of the glass, less the leads of a sample and the fans to a protocol's ports."""
    sample, limit_mm = design.sample, design.process.max_length_mm
    if sample:
        limit_mm = min(sample.length_mm or limit_mm, limit_mm) - 2 * sample.lead_mm
    if design.ports and not design.array:
        array = drawn_quietly(_longest_lattice(design).replace(sample=None))
        limit_mm -= array.layout.length_mm - array.route.length_mm
    return limit_mm


def _size_along_z(design: Design) -> float:
    return design.array.length_mm if design.array else design.periods


def _longest_lattice(design: Design) -> Design:
    """The longest array of a sample, with its leads, in the process as it is."""
    longest = max(design.arrays().values(), key=_size_along_z)
    sample = design.sample
    leads = sample and {key: getattr(sample, key) for key in ("length_mm", "lead_mm", "inputs")}
    return longest.replace(chip=longest.chip.replace(coupling_factor=None), sample=leads)


def _small(design: Design) -> Design:
    """What the search runs on: a corner of a large lattice, or the lattice with a few launches."""
    lattice = design.lattice
    if (
        len(design.make_lattice()) > _MOST_SITES
        and design.make_lattice().cell.dimension
        and not design.array
    ):
        dimension = design.make_lattice().cell.dimension
        cleared = dict.fromkeys(("shape", "edge", "outline", "dangling"))
        cells = (_CORNER_CELLS**2,) if dimension == 1 else (_CORNER_CELLS, _CORNER_CELLS)
        # Settings that name sites beyond the corner need the whole lattice.
        with suppress(InputError):
            corner = design.replace(
                lattice=lattice.replace(**cleared, cells=cells, missing=()),
                launch={},
                ports=None,
                readout=None,
            )
            corner.make_schedule()
            return corner.replace(process=_with_all_depths(design, corner))
    launch = design.launch
    if launch.sites is None and (
        launch.states or launch.phase_scan or launch.direction != "forward"
    ):
        return design
    sites = launch.sites or design.launch_sites()
    return design.replace(launch=launch.replace(sites=sites[:_MOST_LAUNCHES]))


def _with_all_depths(design: Design, corner: Design) -> Process:
    """The process in which the corner meets all of the whole lattice's change with depth."""
    law, top_um = design.process.depth_law, design._depth_um
    part, whole = (np.ptp(each.make_lattice().positions[:, 1]) for each in (corner, design))
    if law is None or not 0 < part < whole:
        return design.process
    depths_um = top_um + (np.array(law.depths_um) - top_um) * part / whole
    return design.process.replace(depth_law=law.replace(depths_um=depths_um.tolist()))
