from .common import Folder, OptionalDesign, ProcessSource, design_and_process, print_table


def axis_pattern(
    output: Folder, design: OptionalDesign = None, process: ProcessSource = None
) -> None:
    """Write a small program that checks the stage's axes and depth."""
    import numpy as np

    from ..formats.machines.machine_code import program_suffix
    from ..layout.writer import Writer
    from ..workflows.axis_checking import PATTERN_NAME, write_axis_pattern

    loaded, chosen = design_and_process(design, process)
    writer = (loaded and loaded.writer) or Writer()
    height_um = np.ptp(write_axis_pattern(chosen, writer, output).points[2])
    factor = writer.focus_per_stage_travel(chosen.index)
    print_table(
        {
            "Stage program": output / f"{PATTERN_NAME}{program_suffix(writer)}",
            "It should look like": output / f"{PATTERN_NAME}.png",
            "If you see no F on the surface": "change the sign of X in writer.axis_signs",
            "If you see a mirrored F there": "change the sign of Y",
            "If you see no F on the facet": "change the sign of Z",
            "writer.depth_factor": f"{factor:.4f} × (height of the facet's F) / {height_um:g} µm",
        }
    )
