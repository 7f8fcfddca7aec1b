"""From the test chip to a lattice, in uneven glasses that the commands are never told.

Every chip is exported, read back, and run through the independent beam propagation.
"""

import functools
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from independent import blind_lab
from independent.blind_lab import GLASSES
from independent.fft_beam import Beam
from measuring import LAYOUTS, Figure, in_new_process, peak_memory_mb

import waveguide_designer as wd

START = wd.Process.preset("fused-silica-633")
DEPTHS_UM = (200, 470)
SMALL, LARGE = (3, 2), (6, 4)
# Each glass with its lattice, and the similarity that it must reach.
TRIALS = {
    "falling": (SMALL, 0.99),
    "rising": (SMALL, 0.99),
    "Gaussian": (SMALL, 0.99),
    "flat-topped": (SMALL, 0.99),
    "with a halo": (SMALL, 0.99),
    "lobed": (SMALL, 0.99),
    "bright lobe": (SMALL, 0.99),
    "all at once": (LARGE, 0.98),
    "all at once, with scatter": (LARGE, 0.97),
}


class Outcome(NamedTuple):
    similarity: float
    kept: float
    warned: bool


def _fit(folder: Path, mode_um: tuple[float, float]) -> tuple[wd.Process, float, float]:
    start = time.process_time()
    fit = wd.calibrate_table(folder / "calibration.csv", START, folder / "p.toml", mode_um=mode_um)
    return fit.process, time.process_time() - start, peak_memory_mb()


@functools.cache
def calibrated(name: str, *, full: bool = True) -> tuple[wd.Process, float, float]:
    """The process from a test chip in this glass, and the fit's seconds and megabytes."""
    with tempfile.TemporaryDirectory() as place:
        folder, depths_um = Path(place), DEPTHS_UM if full else None
        wd.build_calibration_chip(START, folder, depth_range_um=depths_um, interferometers=full)
        layout = wd.read_layout(folder / "chip.gds")
        return in_new_process(_fit, folder, blind_lab.fill_in(folder, layout, GLASSES[name], 0))


def fermionic(process: wd.Process, cells: tuple[int, int]) -> wd.Design:
    design = wd.load_design(LAYOUTS / "fermionic-trs.toml")
    return design.replace(process=process, lattice={"cells": cells}, launch={})


def written(design: wd.Design, name: str) -> Outcome:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        wd.build(design, folder, pictures=False, force=True)
        layout = wd.read_layout(Path(folder, "chip.gds"))
    # No test chip measures the drift, so that warning comes with every chip and does not count.
    warned = any("has not measured: a writing drift" not in str(each.message) for each in said)
    depth_um = design.writer.depth_um if design.writer else 200
    beam = Beam(layout, GLASSES[name], depth_um=depth_um, seed=1, margins_um=(18, 26))
    outputs = np.array([beam.output(site) for site in design.launch_sites()])
    return Outcome(wd.similarity(design.simulate_ideal(), outputs), outputs.sum(1).min(), warned)


@functools.cache
def optimized(name: str) -> wd.Design:
    return wd.optimize(fermionic(calibrated(name)[0], TRIALS[name][0])).design


def trial(name: str) -> Iterator[Figure]:
    (process, seconds, megabytes), (cells, least) = calibrated(name), TRIALS[name]
    outcome = written(optimized(name), name)
    state = "warned" if outcome.warned else "quiet"
    yield Figure(f"{name}, {cells[0]} × {cells[1]} ({state})", outcome.similarity, at_least=least)
    yield Figure("  light kept", outcome.kept, at_least=0.9)
    yield Figure("  calibrate", seconds, "s", at_most=60)
    yield Figure("  its memory", megabytes, "MB", at_most=1000)
    if scatter := GLASSES[name].scatter_per_mm:
        ratio = process.measured.scatter_detuning_per_mm / scatter
        yield Figure("  scatter found, over the true one", ratio, at_least=1 / 1.5, at_most=1.5)


def blind() -> Iterator[Figure]:
    for name in TRIALS:
        yield from trial(name)


def shortcuts() -> Iterator[Figure]:
    """A lab that leaves out a step may get a bad chip, but never without a warning."""
    cases = {
        ("falling", "a test chip without interferometers"): lambda: (
            wd.optimize(fermionic(calibrated("falling", full=False)[0], SMALL)).design
        ),
        ("rising", "written deeper than measured"): lambda: optimized("rising").replace(
            writer={"depth_um": 480}
        ),
        ("lobed", "not optimized"): lambda: fermionic(calibrated("lobed")[0], SMALL),
    }
    silent = 0
    for (name, shortcut), design in cases.items():
        outcome = written(design(), name)
        silent += outcome.similarity < 0.95 and not outcome.warned
        state = "warned" if outcome.warned else "quiet"
        yield Figure(f"{name}, {shortcut} ({state})", outcome.similarity)
    yield Figure("chips below 0.95 without a warning", silent, at_most=0)
