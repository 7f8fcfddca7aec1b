"""The program and picture with which a lab checks its stage before it writes a chip."""

from ..formats.atomic import FilePath
from ..formats.ledger import results_folder
from ..formats.machines.machine_code import program_suffix, write_machine_code
from ..glass.process import Process
from ..layout.layout import Layout
from ..layout.rules import check_layout, refuse_violations
from ..layout.writer import Writer
from ..plotting.axis_pattern import draw_axis_pattern
from ..plotting.canvas import saved_panels
from ..routing.patterns.axis_pattern import axis_pattern

PATTERN_NAME = "axis-pattern"


def write_axis_pattern(process: Process, writer: Writer, folder: FilePath) -> Layout:
    """Write a program that checks `axis_signs` and `depth_factor` on 4 mm of spare glass.

    It draws an F and an arrow on the surface, and an F of waveguides on the input facet. Both
    read the right way round only if all three axes count as the writer says. The facet's F is
    200 µm tall if the depth factor is right.

    Parameters
    ----------
    process : Process
        Gives the writing speed and the index of the glass.
    writer : Writer
        The settings to check: those with which the chip will be written.
    folder : str or path
        Gets `axis-pattern.pgm` (or `.ascript`), and `axis-pattern.png` to compare the glass with.

    Returns
    -------
    Layout
        The pattern's waveguides and marks.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> process, writer = wd.Process.preset("fused-silica-633"), wd.Writer(axis_signs=(1, -1, 1))
    >>> len(wd.write_axis_pattern(process, writer, "pattern"))
    8
    """
    layout = axis_pattern(process)
    refuse_violations(check_layout(layout, process, writer))
    with results_folder(folder, "axis-pattern") as staging:
        program = staging / f"{PATTERN_NAME}{program_suffix(writer)}"
        write_machine_code(layout, process, writer, program)
        with saved_panels(staging / f"{PATTERN_NAME}.png", 1, 2, (5, 4)) as panels:
            draw_axis_pattern(panels, layout, writer)
    return layout
