from typing import Annotated

from typer import Argument, Option

from ..model.preset_values import PRESETS
from .common import OutputFile


def new(
    preset: Annotated[str, Argument(help=f"One of: {', '.join(PRESETS)}.")],
    output: OutputFile,
    force: Annotated[bool, Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented design file that builds as it is."""
    from ..formats.template import new_design

    new_design(preset, output, overwrite=force)
    print(f"Wrote {output}. Next: waveguide-designer build {output} -o out")
