"""The `check` job: test the paths of a design, or those in a file, against its design rules."""

from dataclasses import asdict

from ..design.assembly import make_chip
from ..design.design import Design
from ..design.imported import array_in
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.layouts.layout_files import read_layout
from ..formats.ledger import results_folder
from ..formats.tables.results import write_json
from ..formats.text import keeping_inputs
from ..layout.rules import RuleCheck, check_layout


@keeping_inputs()
def check_design(
    design: Design | FilePath, *, layout: FilePath | None = None, folder: FilePath | None = None
) -> RuleCheck:
    """Check a design's chip, or an exported layout, against the design's rules.

    Parameters
    ----------
    design : Design, str or path
        The design, or its file.
    layout : str or path, optional
        A `paths.csv`, GDSII or OASIS file to check in place of the design's own chip.
    folder : str or path, optional
        Where to list the violations in `check.json`, and mark them in `violations.png`.

    Returns
    -------
    RuleCheck

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [2, 2]})
    >>> wd.check_design(design).violations
    ()
    """
    with opened_design(design) as design:
        paths = read_layout(layout) if layout else make_chip(design, limit_length=False).layout
        check = check_layout(paths, design.process, design.writer, design.sample)
        for name in design.arrays() if layout else ():
            # This warns where the file is not the design's lattice: mirrored, say, or incomplete.
            array_in(paths, design, name, layout)
    if folder is not None:
        from ..plotting.canvas import saved_figure
        from ..plotting.paths import draw_flat_views

        with results_folder(folder, "check", design) as staging:
            write_json(staging / "check.json", asdict(check))
            with saved_figure(staging / "violations.png", arranged=True) as figure:
                draw_flat_views(figure, paths, check.violations)
    return check
