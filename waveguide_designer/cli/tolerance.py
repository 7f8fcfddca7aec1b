"""The command `tolerance`: the yield under random errors, by Monte Carlo.

Each simulated chip gets errors from Gaussians, whose standard deviations are the options here. It
counts as good if its output is similar enough to that of the ideal model.
"""

from typing import TYPE_CHECKING, Annotated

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

if TYPE_CHECKING:
    from ..studies.faulty_chips import Disorder

_OR_MEASURED = "By default the process's measured value, or without one"
PositionScatter = Annotated[
    float | None,
    Option(
        help="Standard deviation of each waveguide's x and y. "
        f"{_OR_MEASURED} {DEFAULT_POSITION_SCATTER_UM}."
    ),
]
DetuningScatter = Annotated[
    float | None,
    Option(
        help="Standard deviation of each waveguide's propagation constant. "
        f"{_OR_MEASURED} {DEFAULT_DETUNING_SCATTER_PER_MM}."
    ),
]
CouplingDrift = Annotated[
    float, Option(help="Standard deviation of the day-to-day factor on all couplings of a chip.")
]


def given_disorder(**flags: float | None) -> "Disorder":
    from ..studies.faulty_chips import Disorder

    return Disorder(**{name: value for name, value in flags.items() if value is not None})


def tolerance(
    design: DesignFile,
    output: Folder,
    samples: Annotated[int, Option(help="How many faulty chips to simulate.")] = DEFAULT_SAMPLES,
    position_um: PositionScatter = None,
    detuning_per_mm: DetuningScatter = None,
    coupling_drift: CouplingDrift = DEFAULT_COUPLING_DRIFT,
    threshold: Annotated[
        float, Option(help="The least similarity of a good chip's output to the ideal model's.")
    ] = DEFAULT_THRESHOLD,
    seed: Annotated[int, Option(help="The same seed gives the same chips.")] = 0,
    array: ArrayName = None,
    workers: Workers = None,
    cluster: Cluster = None,
    picture_format: PictureFormats = None,
    gradient_per_mm: Annotated[
        float,
        Option(
            help="Standard deviation, from chip to chip, of the change of the propagation constant "
            "per 100 µm of depth."
        ),
    ] = 0,
    speed_curve: Annotated[
        float,
        Option(
            help="Standard deviation, from chip to chip, of c in: detuning ∝ u + c u². Here u "
            "is the fractional slowdown. A detuning that goes as 1/speed has c = 1."
        ),
    ] = 0,
    drift_per_mm: Annotated[
        float,
        Option(
            help="Standard deviation, from chip to chip, of the writing drift: the detuning of the "
            "last waveguide that is written against the first."
        ),
    ] = 0,
    depth_stretch: Annotated[
        float,
        Option(help="Standard deviation, from chip to chip, of the relative error of all heights."),
    ] = 0,
) -> None:
    """Estimate the yield from simulated chips with random errors. A rerun resumes."""
    from ..studies.runner import Runner
    from ..studies.tolerance import error_words
    from ..workflows.studying import tolerance_design

    disorder = given_disorder(
        position_um=position_um,
        detuning_per_mm=detuning_per_mm,
        coupling_drift=coupling_drift,
        gradient_per_mm=gradient_per_mm,
        speed_curve=speed_curve,
        drift_per_mm=drift_per_mm,
        depth_stretch=depth_stretch,
    )
    with progress_bar("Chips") as progress, saving_as(picture_format):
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
    # A bracket is several copies of an array on one sample, each drawn for another coupling.
    means = dict(zip(study.launches, study.similarity.mean(axis=0), strict=True))
    print_table(
        {
            "Yield": f"{study.yield_fraction:.1%} reach a similarity of {threshold:g} in the "
            f"layout model, {study.scope}",
            **(
                {"Bracket": f"{study.bracket_yield:.1%} of the samples have at least one good copy"}
                if study.copies
                else {}
            ),
            "Mean similarity": f"{by_launch(means)} in the layout model",
            "Matters most": error_words(most)
            if (most := study.dominant_error)
            else "no error was given",
            "Folder": output,
        }
    )
