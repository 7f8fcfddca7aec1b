from typing import TYPE_CHECKING, Annotated

from typer import Option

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

if TYPE_CHECKING:
    from ..experiment.studies.faulty_chips import Disorder

PositionScatter = Annotated[
    float | None, Option(help="Scatter of each waveguide's x and y. 0.05 by default.")
]
DetuningScatter = Annotated[
    float | None, Option(help="Scatter of each waveguide's propagation constant. 0.005 by default.")
]
CouplingDrift = Annotated[
    float | None, Option(help="Relative scatter of all couplings of a chip. 0.02 by default.")
]


def disorder_from(*sizes: float | None) -> "Disorder":
    """The errors of writing, from the three options in their order."""
    from ..experiment.studies.faulty_chips import Disorder

    given = zip(Disorder.model_fields, sizes, strict=True)
    return Disorder(**{name: size for name, size in given if size is not None})


def tolerance(
    design: DesignFile,
    output: Folder,
    samples: Annotated[int, Option(help="How many faulty chips to simulate.")] = 200,
    position_um: PositionScatter = None,
    detuning_per_mm: DetuningScatter = None,
    coupling_drift: CouplingDrift = None,
    threshold: Annotated[float, Option(help="The similarity that counts as a good chip.")] = 0.9,
    seed: Annotated[int, Option(help="The same seed gives the same chips.")] = 0,
    array: ArrayName = None,
    workers: Workers = None,
    cluster: Cluster = None,
    picture_format: PictureFormats = None,
) -> None:
    """Estimate the yield under random errors. A rerun resumes."""
    from ..experiment.runner import Runner
    from ..workflows.studying import tolerance_design

    disorder = disorder_from(position_um, detuning_per_mm, coupling_drift)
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
