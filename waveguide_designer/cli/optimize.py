from .common import DesignFile, OutputFile, progress_bar
from .picture_option import PictureFormats, saving_as
from .tolerance import CouplingDrift, DetuningScatter, PositionScatter, disorder_from


def optimize(
    design: DesignFile,
    output: OutputFile,
    position_um: PositionScatter = None,
    detuning_per_mm: DetuningScatter = None,
    coupling_drift: CouplingDrift = None,
    picture_format: PictureFormats = None,
) -> None:
    """Choose routing, pitch, gap, bends and signs for your glass, and write that design."""
    from ..workflows.optimizing import optimize_design

    disorder = disorder_from(position_um, detuning_per_mm, coupling_drift)
    with progress_bar("Optimizing") as progress, saving_as(picture_format):
        result = optimize_design(design, output, disorder, progress=progress)
    print(f"{result}\nWrote {output} and {output.with_suffix('.png')}.")
