"""The design rules of a design, on its own chip or on a layout file."""

from dataclasses import asdict

from ..chip.rules import RuleCheck, check_layout
from ..design.assembly import make_chip
from ..design.design import Design
from ..design.imported import array_in
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design
from ..formats.layout_files import read_layout
from ..formats.results import write_json
from ..plotting.canvas import saved_figure
from ..plotting.paths import draw_flat_views


def check_design(
    design: Design | FilePath, *, layout: FilePath | None = None, folder: FilePath | None = None
) -> RuleCheck:
    """Check a design's chip, or an exported layout, against the design's rules.

    With a `folder`, write the violations to `check.json` and mark them in `violations.png`.
    """
    with opened_design(design) as design:
        paths = read_layout(layout) if layout else make_chip(design, limit_length=False).layout
        check = check_layout(paths, design.process, design.writer, design.sample)
        for name in design.arrays() if layout else ():
            array_in(paths, design, name, layout)
    if folder is not None:
        with atomic_folder(folder) as staging:
            write_json(staging / "check.json", asdict(check))
            with saved_figure(staging / "violations.png") as figure:
                draw_flat_views(figure, paths, check.violations)
    return check
