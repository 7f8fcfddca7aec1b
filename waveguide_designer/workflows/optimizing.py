"""The search for a design's best chip, written as a design file and a plot."""

from pathlib import Path

from ..base.progress import Progress
from ..design.design import Design
from ..errors import InputError
from ..formats.atomic import FilePath, write_text
from ..formats.designs.compact_design import compact_design
from ..formats.designs.design_file import opened_design
from ..formats.ledger import results_file
from ..formats.text import keeping_inputs
from ..plotting.canvas import saved_panels
from ..plotting.studies import plot_optimization
from ..studies.faulty_chips import Disorder
from ..studies.optimize.optimizing import Optimization, optimize


@keeping_inputs()
def optimize_design(
    design: Design | FilePath,
    path: FilePath,
    disorder: Disorder | None = None,
    *,
    progress: Progress | None = None,
) -> Optimization:
    """Run `optimize`, and write the design that it finds, with a plot.

    That design has the best balance of similarity, yield and transmission that fits the glass. The
    plot shows what a shorter or a longer chip would give.

    Parameters
    ----------
    design : Design or path
    path : path
        The design file to write. It has the given settings first, marks what changed, and ends
        with all keys of the [process], so that it stands alone. The plot gets the same name, with
        `.png`.
    disorder, progress
        As in `optimize`.

    Returns
    -------
    Optimization
    """
    path = Path(path)
    if path.suffix.lower() == ".png" or not path.name or path.is_dir():
        raise InputError(f"the design cannot go to {path}. Choose a name such as best.toml.")
    # Opening the file checks that the folder is writable, before the long search.
    with results_file(path) as file, opened_design(design) as design:
        result = optimize(design, disorder, progress=progress)
        lines = ["Chosen by `waveguide-designer optimize`.", *str(result).splitlines()]
        comment = ("".join(filter(str.isprintable, f"# {line}")) + "\n" for line in lines)
        write_text(file, [*comment, compact_design(result.design, design)])
        with saved_panels(file.with_suffix(".png"), 1, 2, (5.4, 4.2)) as grid:
            plot_optimization(result, grid)
    return result
