"""Photon pairs between the ports of a design, as a table and a picture."""

from itertools import combinations, combinations_with_replacement
from pathlib import Path

from ..design.design import Design
from ..errors import warn
from ..formats.tables.results import write_csv
from ..simulation.photons import photon_pairs
from ..simulation.prediction import Prediction

# The table grows as the square of the inputs times the square of the outputs.
_MOST_ROWS = 1_000_000


def write_photon_pairs(
    design: Design, run: Prediction, folder: Path, *, pictures: bool = True
) -> None:
    """`photon_pairs.csv` for every two launches, and a picture of the first two.

    Nothing is written unless linear light leaves through two ports from two forward launches.
    """
    outputs = design.ports.spelt_for(run.geometry).outputs if design.ports else ()
    forward = [number for number, each in enumerate(run.inputs) if not each.is_backward]
    if len(outputs) < 2 or len(forward) < 2 or not run.is_linear:
        return
    run = run._of_launches(forward)
    if (len(run.launches) * len(outputs)) ** 2 > 4 * _MOST_ROWS:
        warn("photon_pairs.csv would have over a million rows. List fewer launch.sites for it.")
        return
    rows = []
    for first, second in combinations(range(len(run.launches)), 2):
        both = run._of_launches([first, second])
        alike, unlike = (photon_pairs(both, overlap, ports=outputs) for overlap in (1, 0))
        for a, b in combinations_with_replacement(range(len(outputs)), 2):
            rows.append(
                (*both.launches, outputs[a], outputs[b], float(alike[a, b]), float(unlike[a, b]))
            )
    names = "input_a", "input_b", "output_a", "output_b", "identical", "distinguishable"
    write_csv(folder / "photon_pairs.csv", names, rows)
    if pictures:
        from ..plotting.canvas import saved_panels
        from ..plotting.photons import plot_photon_pairs

        with saved_panels(folder / "photon_pairs.png", 1, 1, (6.2, 5)) as grid:
            plot_photon_pairs(run._of_launches([0, 1]), grid[0, 0], ports=outputs)
