from typing import Annotated

from typer import Argument, Option

from ..formats.designs.template import TEMPLATES, new_design
from .common import OutputFile


def new(
    preset: Annotated[str, Argument(help=f"One of: {', '.join(TEMPLATES)}.")],
    output: OutputFile,
    force: Annotated[bool, Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented design file that builds as it is."""
    new_design(preset, output, overwrite=force)
    print(f"Wrote {output}. Next: waveguide-designer build {output} -o out")
