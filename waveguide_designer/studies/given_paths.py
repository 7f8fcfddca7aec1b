"""A whole chip from a layout file that a command was given, to be judged like a routed one."""

from os import PathLike

from ..design.assembly import Chip, make_chip
from ..design.design import Design
from ..design.imported import departures
from ..errors import InputError, warn
from ..layout.layout import Layout


def chip_of_paths(design: Design, layout: Layout | str | PathLike[str]) -> Chip:
    """The paths at the design's depth. They are compared with its lattice only if they are it."""
    file = "the layout" if isinstance(layout, Layout) else layout
    for table in ("disorder", "ports", "sample"):
        if getattr(design, table, None):
            raise InputError(
                f"[{table}] changes the paths, but those of {file} are taken as they are. Leave "
                "the table out, or build without `layout=`."
            )
    chip = make_chip(design.with_layout(layout), limit_length=False)
    if (array := chip.array()).has_target:
        for departure in departures(design, array.layout, in_sample=False):
            warn(f"{file}: {departure}")
    return chip
