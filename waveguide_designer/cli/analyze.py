"""The command `analyze`: symmetries, bands and invariants."""

import sys
from typing import Annotated

from typer import Option

from .common import DesignFile, Folder, progress_bar
from .picture_option import PictureFormats, saving_as


def analyze(
    design: DesignFile,
    output: Folder,
    chip: Annotated[
        bool, Option(help="Also compute the bands of one period of the drawn paths.")
    ] = True,
    nearest: Annotated[
        str | None,
        Option(metavar="SYMMETRY", help="Write the closest design that has this symmetry."),
    ] = None,
    picture_format: PictureFormats = None,
) -> None:
    """Find the symmetries, gaps and invariants, and the finite lattice's states."""
    from ..workflows.analyzing import analyze_design

    with progress_bar("Analyzing"), saving_as(picture_format):
        analysis, drawn = analyze_design(design, output, chip=chip, nearest=nearest)
    print(analysis)
    if spectrum := vars(analysis).get("spectrum"):
        print(spectrum)
    print(f"No bands of the chip as drawn: {drawn}" if isinstance(drawn, str) else drawn)
    # Why an invariant could not be computed, for each gap and each group of bands.
    for findings in (*analysis.gaps.values(), *analysis.band_groups.values()):
        for reason in findings.refusals.values():
            print(f"Warning: {reason}", file=sys.stderr)
