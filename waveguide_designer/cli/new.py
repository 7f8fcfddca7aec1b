from typing import Annotated

from typer import Argument, Option

from .common import OutputFile

_PRESETS = "fermionic-trs, bosonic-trs, chiral, phs-plus, phs-minus, switch, joint or anomalous."


def new(
    preset: Annotated[str, Argument(help=_PRESETS)],
    output: OutputFile,
    force: Annotated[bool, Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented design file that builds as it is."""
    from ..formats.template import new_design

    new_design(preset, output, overwrite=force)
    print(f"Wrote {output}. Next: waveguide-designer build {output} -o out")
