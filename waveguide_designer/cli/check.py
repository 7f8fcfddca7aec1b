"""`waveguide-designer check`: test a chip against the design rules, and print each violation."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .common import DesignFile, LayoutFile, measures_of, print_table
from .picture_option import PictureFormats, saving_as

_MOST_LINES_PER_RULE = 20


def check(
    design: DesignFile,
    layout: LayoutFile = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="DIR", help="List and plot the violations here."),
    ] = None,
    picture_format: PictureFormats = None,
) -> None:
    """Check clearances, bend radii, speeds and depths. Exits with 1 if a rule is broken."""
    from ..workflows.checking import check_design

    with saving_as(picture_format):
        result = check_design(design, layout=layout, folder=output)
    for rule in result.rules:
        broken = [violation for violation in result.violations if violation.rule == rule]
        for violation in broken[:_MOST_LINES_PER_RULE]:
            print(violation)
        if len(broken) > _MOST_LINES_PER_RULE:
            print(f"{rule}: {len(broken) - _MOST_LINES_PER_RULE} more, listed by -o DIR.")
    print_table(
        measures_of(result)
        | {"Rules": ", ".join(result.rules), "Violations": len(result.violations) or "none"}
    )
    if result.violations:
        raise Exit(1)
