"""How time and memory grow with the number of waveguides."""

import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from measuring import Figure, in_new_process, peak_memory_mb

import waveguide_designer as wd

SIZES = ((6, 4), (20, 12), (60, 40))


def _export(cells: tuple[int, int], folder: Path) -> None:
    process = wd.Process.preset("fused-silica-633")
    layout = wd.make_layout(
        wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(*cells)), process
    )
    wd.write_gds(layout, folder / "chip.gds")
    wd.write_paths(layout, folder / "paths.csv")
    wd.write_machine_code(layout, process, wd.Writer(), folder / "chip.pgm")


def _export_cost(cells: tuple[int, int]) -> tuple[float, float]:
    """Mean seconds once the libraries are loaded, and the process's peak MB."""
    # Each size does the same work in all. Where the machine's speed drifts, the best of a few
    # short runs catches a fast spell that no long run can, and overstates the growth.
    repeats = math.prod(SIZES[-1]) // math.prod(cells)
    with tempfile.TemporaryDirectory() as folder:
        _export((2, 2), Path(folder))
        start = time.perf_counter()
        for _ in range(repeats):
            _export(cells, Path(folder))
        return (time.perf_counter() - start) / repeats, peak_memory_mb()


def _build_cost(cells: tuple[int, int]) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        wd.build(wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": cells}), folder)
        return (
            time.perf_counter() - start,
            peak_memory_mb(),
            Path(folder, "report.html").stat().st_size / 1e6,
        )


def growth() -> Iterator[Figure]:
    for job, cost in (("layout, check and export", _export_cost), ("whole build", _build_cost)):
        costs = {4 * x * y: in_new_process(cost, (x, y)) for x, y in SIZES}
        for count, (seconds, megabytes, *report_mb) in costs.items():
            yield Figure(f"{job}, {count} waveguides: time", seconds, "s")
            yield Figure(f"{job}, {count} waveguides: memory", megabytes, "MB")
            yield from (
                Figure(f"report, {count} waveguides", size, "MB", at_most=20) for size in report_mb
            )
        for few, many in pairwise(costs):
            for what, small, large in zip(
                ("time", "memory"), costs[few], costs[many], strict=False
            ):
                yield Figure(f"{job}, {few} to {many}: {what}", large / small, "×", at_most=12)
