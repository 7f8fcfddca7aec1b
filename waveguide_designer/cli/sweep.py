"""The command `sweep`: results over one or two settings."""

import math
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

from typer import Option

from ..base.defaults import DEFAULT_MEASURES
from ..errors import InputError, located, shown, whole_number
from .common import Cluster, DesignFile, Folder, Workers, print_table, progress_bar
from .picture_option import PictureFormats, saving_as

_MOST_LISTED = 12


def sweep(
    design: DesignFile,
    output: Folder,
    scan: Annotated[
        list[str],
        Option(
            "--set",
            metavar="NAME=VALUES",
            help="A setting of the design and its values, as delta=0,3,6, delta=0:9:10 "
            "(first:last:count) or cells=[3,2],[4,3]. Give one or two.",
        ),
    ],
    measure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="similarity (to the ideal model), transport (along the edge), spread (over the "
            "sites), output (of each site), gaps or invariants. May be repeated. By default the "
            "first two, and spread too if power_w is set.",
        ),
    ] = None,
    model: Annotated[
        str, Option(metavar="layout|ideal", help="For the light. The ideal model draws no chip.")
    ] = "layout",
    workers: Workers = None,
    cluster: Cluster = None,
    picture_format: PictureFormats = None,
) -> None:
    """Map results over one or two settings. A rerun resumes."""
    from ..formats.designs.design_file import load_design
    from ..studies.runner import Runner
    from ..workflows.studying import sweep_design

    loaded = load_design(design)
    # Jp in a range is that of the protocol's mean step. An array has no steps.
    steps = len(loaded.make_protocol()) if loaded.protocol else 1
    settings = dict(_setting(text, steps) for text in scan)
    if len(settings) < len(scan):
        raise InputError("one setting is given twice. Join its values with commas.")
    measures: Sequence[str] = measure or DEFAULT_MEASURES
    if model == "ideal" and not measure:
        over_power = any("power_w" in name for name in settings)
        measures = ["transport", "spread"] if over_power else ["transport"]
    with progress_bar("Points") as progress, saving_as(picture_format):
        result = sweep_design(
            design,
            settings,
            output,
            measures,
            model=model,
            runner=Runner(workers, cluster, progress=progress),
        )
    noted = [note for note in result.notes if note]
    names, others = list(result.results)[:_MOST_LISTED], len(result.results) - _MOST_LISTED
    more = f" and {others} more" if others > 0 else ""
    rows = {
        "Points": len(result.notes),
        "Results": ", ".join(names) + more or "none",
        "Model": result.model,
        "Folder": output,
    }
    print_table(
        rows | ({"Notes": f"{len(noted)} in sweep.csv, such as: {noted[0]}"} if noted else {})
    )


def _setting(text: str, steps: int) -> tuple[str, list[object]]:
    """The name and the values of one --set. `steps` gives Jp, the coupling of a full transfer."""
    import numpy as np

    from ..model.parameters import parse_real
    from ..studies.sweep import MAX_POINTS

    name, _, values = text.partition("=")
    with located(f"--set {shown(text)}"):
        if values.lstrip().startswith("["):
            return name.strip(), _lists(values)
        if not values or values.count(":") not in (0, 2):
            raise InputError("write NAME=A,B,C or NAME=FIRST:LAST:COUNT.")
        if ":" not in values:
            return name.strip(), [_number_or_text(value) for value in values.split(",")]
        *ends, count = values.split(":")
        # Only an expression has the limits of a protocol's values. A power lies far beyond them.
        first, last = (
            end
            if isinstance(end, int | float) and math.isfinite(end)
            else parse_real("an end", end, steps=steps)
            for end in map(_number_or_text, ends)
        )
        points = whole_number("the count", _number_or_text(count), 1, MAX_POINTS)
        return name.strip(), list(np.linspace(first, last, points).round(14).tolist())


def _lists(text: str) -> list[object]:
    """Values that are lists themselves, as in cells=[3,2],[4,3]."""
    try:
        return list(tomllib.loads(f"values = [{text}]")["values"])
    except tomllib.TOMLDecodeError:
        raise InputError('write lists as [3,2],[4,3], with text in them as "A_0".') from None


def _number_or_text(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip()
