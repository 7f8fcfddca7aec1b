"""The command `tune`: a process from its core."""

from .common import OptionalDesign, OutputFile, ProcessSource, design_and_process, progress_bar


def tune(output: OutputFile, design: OptionalDesign = None, process: ProcessSource = None) -> None:
    """Derive a process from its core, corrected by the wave model."""
    from ..workflows.calibrating import tune_to_file

    loaded, chosen = design_and_process(design, process)
    with progress_bar("Tuning") as progress:
        tuning = tune_to_file(chosen, output, loaded, progress)
    print(f"{tuning}\nWrote {output}.")
