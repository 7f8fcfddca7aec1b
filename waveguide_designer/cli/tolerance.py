from typing import Annotated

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


def tolerance(
    design: DesignFile,
    output: Folder,
    samples: Annotated[int, Option(help="How many faulty chips to simulate.")] = 200,
    position_um: Annotated[float, Option(help="Scatter of each waveguide's x and y.")] = 0.05,
    detuning_per_mm: Annotated[
        float, Option(help="Scatter of each waveguide's propagation constant.")
    ] = 0.005,
    coupling_drift: Annotated[
        float, Option(help="Relative scatter of all couplings of a chip.")
    ] = 0.02,
    threshold: Annotated[float, Option(help="The similarity that counts as a good chip.")] = 0.9,
    seed: Annotated[int, Option(help="The same seed gives the same chips.")] = 0,
    array: ArrayName = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Estimate the yield under random errors. A rerun resumes."""
    from ..experiment.runner import Runner
    from ..experiment.tolerance import Disorder
    from ..workflows.studying import tolerance_design

    disorder = Disorder(
        position_um=position_um, detuning_per_mm=detuning_per_mm, coupling_drift=coupling_drift
    )
    with progress_bar("Samples") as progress:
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
            "Mean similarity": by_launch(
                dict(zip(study.launches, study.similarity.mean(axis=0), strict=True))
            ),
            "Matters most": study.dominant_error or "no error was given",
            "Folder": output,
        }
    )
