"""The search for a design's best chip, written as a design file and a plot."""

from pathlib import Path

from ..base.progress import Progress
from ..design.design import Design
from ..errors import InputError
from ..formats.atomic import FilePath, atomic_folder, write_text
from ..formats.designs.design_file import opened_design, write_design
from ..plotting.canvas import saved_panels
from ..plotting.studies import plot_optimization
from ..studies.faulty_chips import Disorder
from ..studies.optimize.optimizing import Optimization, optimize


def optimize_design(
    design: Design | FilePath,
    path: FilePath,
    disorder: Disorder | None = None,
    *,
    progress: Progress | None = None,
) -> Optimization:
    """Run `optimize`, and write the best design and a plot of the trade-off.

    Parameters
    ----------
    design : Design or path
    path : path
        The design file to write. It stands alone, with its process written out. The plot gets
        the same name, with `.png`.
    disorder, progress
        As in `optimize`.

    Returns
    -------
    Optimization
    """
    path = Path(path)
    if path.suffix.lower() == ".png" or not path.name or path.is_dir():
        raise InputError(f"the design cannot go to {path}. Choose a name such as best.toml.")
    # The folder is tried first, so that a bad place does not cost the whole search.
    with atomic_folder(path.parent) as staging, opened_design(design) as design:
        result = optimize(design, disorder, progress=progress)
        write_design(result.design, staging / path.name)
        lines = ["Chosen by `waveguide-designer optimize`.", *str(result).splitlines()]
        comment = ("".join(filter(str.isprintable, f"# {line}")) + "\n" for line in lines)
        write_text(staging / path.name, [*comment, (staging / path.name).read_text("utf-8")])
        with saved_panels(staging / f"{path.stem}.png", 1, 2, (5.4, 4.2)) as grid:
            plot_optimization(result, grid)
    return result
