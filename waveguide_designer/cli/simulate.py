from typing import Annotated

from typer import Option

from .common import ArrayName, DesignFile, Folder, LayoutFile, by_launch, print_table, progress_bar
from .picture_option import PictureFormats, saving_as


def simulate(
    design: DesignFile,
    output: Folder,
    model: Annotated[
        str | None,
        Option(help="ideal, layout or wave. The default is ideal, or layout for given paths."),
    ] = None,
    layout: LayoutFile = None,
    array: ArrayName = None,
    samples_per_period: Annotated[
        int, Option(help="More than 1 also records and plots the light along z.")
    ] = 1,
    accuracy: Annotated[
        str | None, Option(help="Of the wave model: draft, standard or fine.")
    ] = None,
    convergence: Annotated[
        bool, Option("--convergence", help="Repeat a wave run on a finer grid.")
    ] = False,
    picture_format: PictureFormats = None,
) -> None:
    """Predict intensities with the ideal, layout or wave model.

    A design with a phase scan or a readout also gets groups.csv.
    """
    from ..workflows.predicting import simulate_design

    with progress_bar("Wave model") as progress, saving_as(picture_format):
        summary = simulate_design(
            design,
            output,
            model,
            array=array,
            layout=layout,
            samples_per_period=samples_per_period,
            accuracy=accuracy,
            convergence=convergence,
            progress=progress,
        )
    rows = {"Model": summary["model"], "Lost power": by_launch(summary["lost_power"])}
    if "similarity" in summary:
        rows["Similarity to ideal"] = by_launch(summary["similarity"])
    if convergence:
        rows["On a finer grid"] = (
            "similarity {similarity:.6f}, largest change {largest_change:.1e}".format(
                **summary["convergence"]
            )
        )
    print_table(rows | {"Folder": output})
