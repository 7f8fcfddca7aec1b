from typing import Annotated

from typer import Option

from .common import ArrayName, DesignFile, Folder, LayoutFile, by_launch, print_table, progress_bar
from .picture_option import PictureFormats, saving_as


def simulate(
    design: DesignFile,
    output: Folder,
    model: Annotated[
        str | None,
        Option(
            help="ideal (the Hamiltonian asked for), layout (coupled modes along the paths) or "
            "wave (beam propagation). The default is ideal, or layout for paths from a file."
        ),
    ] = None,
    layout: LayoutFile = None,
    array: ArrayName = None,
    samples_per_period: Annotated[
        int, Option(help="Points along z. With more than 1, the propagation is saved and plotted.")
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

    A design that scans a phase, or has groups of sites under [readout], also gets groups.csv with
    the power in each group.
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
            "similarity {similarity:.6f}, largest change of a power {largest_change:.1e}".format(
                **summary["convergence"]
            )
        )
    print_table(rows | {"Folder": output})
