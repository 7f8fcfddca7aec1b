"""The command `optimize`: the best drawing of a design for a glass."""

from ..base.defaults import DEFAULT_COUPLING_DRIFT
from .common import DesignFile, OutputFile, ProcessSource, progress_bar
from .picture_option import PictureFormats, saving_as
from .tolerance import CouplingDrift, DetuningScatter, PositionScatter, given_disorder


def optimize(
    design: DesignFile,
    output: OutputFile,
    process: ProcessSource = None,
    position_um: PositionScatter = None,
    detuning_per_mm: DetuningScatter = None,
    coupling_drift: CouplingDrift = DEFAULT_COUPLING_DRIFT,
    picture_format: PictureFormats = None,
) -> None:
    """Choose routing, pitch, gap, bends and signs for your glass, and write that design."""
    from ..formats.designs.design_file import load_design, load_process
    from ..workflows.optimizing import optimize_design

    chosen = load_design(design).replace(process=load_process(process)) if process else design
    disorder = given_disorder(
        position_um=position_um, detuning_per_mm=detuning_per_mm, coupling_drift=coupling_drift
    )
    with progress_bar("Optimizing") as progress, saving_as(picture_format):
        result = optimize_design(chosen, output, disorder, progress=progress)
    print(f"{result}\nWrote {output} and {output.with_suffix('.png')}.")
