from typing import Annotated

from typer import Option

from ..base.defaults import (
    DEFAULT_COUPLING_DRIFT,
    DEFAULT_DETUNING_SCATTER_PER_MM,
    DEFAULT_POSITION_SCATTER_UM,
    DEFAULT_SAMPLES,
    DEFAULT_THRESHOLD,
)
from .common import (
    ArrayName,
    Cluster,
    DesignFile,
    Folder,
    Workers,
    by_launch,
    print_table,
    progress_bar,
)
from .picture_option import PictureFormats, saving_as

PositionScatter = Annotated[float, Option(help="Scatter of each waveguide's x and y.")]
DetuningScatter = Annotated[float, Option(help="Scatter of each waveguide's propagation constant.")]
CouplingDrift = Annotated[float, Option(help="Relative scatter of all couplings of a chip.")]


def tolerance(
    design: DesignFile,
    output: Folder,
    samples: Annotated[int, Option(help="How many faulty chips to simulate.")] = DEFAULT_SAMPLES,
    position_um: PositionScatter = DEFAULT_POSITION_SCATTER_UM,
    detuning_per_mm: DetuningScatter = DEFAULT_DETUNING_SCATTER_PER_MM,
    coupling_drift: CouplingDrift = DEFAULT_COUPLING_DRIFT,
    threshold: Annotated[
        float, Option(help="The similarity that counts as a good chip.")
    ] = DEFAULT_THRESHOLD,
    seed: Annotated[int, Option(help="The same seed gives the same chips.")] = 0,
    array: ArrayName = None,
    workers: Workers = None,
    cluster: Cluster = None,
    picture_format: PictureFormats = None,
) -> None:
    """Estimate the yield under random errors. A rerun resumes."""
    from ..studies.faulty_chips import Disorder
    from ..studies.runner import Runner
    from ..workflows.studying import tolerance_design

    disorder = Disorder(
        position_um=position_um, detuning_per_mm=detuning_per_mm, coupling_drift=coupling_drift
    )
    with progress_bar("Samples") as progress, saving_as(picture_format):
        runner = Runner(workers, cluster, progress=progress)
        study = tolerance_design(
            design,
            output,
            disorder,
            array=array,
            samples=samples,
            seed=seed,
            threshold=threshold,
            runner=runner,
        )
    print_table(
        {
            "Yield": f"{study.yield_fraction:.1%} reach a similarity of {threshold:g}",
            **(
                {"Bracket": f"{study.bracket_yield:.1%} have at least one copy that does"}
                if study.copies
                else {}
            ),
            "Mean similarity": by_launch(
                dict(zip(study.launches, study.similarity.mean(axis=0), strict=True))
            ),
            "Matters most": study.dominant_error or "no error was given",
            "Folder": output,
        }
    )
