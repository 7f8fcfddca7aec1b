import json
from pathlib import Path
from typing import Annotated

from typer import Option


def schema(
    output: Annotated[
        Path | None, Option("--output", "-o", help="A file to write, in place of printing.")
    ] = None,
) -> None:
    """Print the design file's JSON schema, with which editors complete and check it."""
    from ..formats.atomic import write_text
    from ..formats.designs.schema import design_schema
    from ..formats.ledger import results_file

    text = json.dumps(design_schema(), indent=2)
    if output is None:
        print(text)
    else:
        with results_file(output) as file:
            write_text(file, text + "\n")
        print(f"Wrote {output}. Start a design file with the line: #:schema ./{output.name}")
