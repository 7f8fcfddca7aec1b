"""Chips on other lattices: random protocols on every cell, and a large straight array."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from independent import any_cell
from measuring import Figure, in_new_process, peak_memory_mb
from random_chips import PAIRWISE_CELLS, random_pairwise_protocol, small_lattice

import waveguide_designer as wd

STEPS, PERIODS = 4, 2


def random_protocols(routing: str = "return", seeds: int = 10) -> Iterator[Figure]:
    """The layout model on the exported file against dense matrices, for every launch site."""
    process = wd.Process.preset("fused-silica-633", max_length_mm=400)
    for name in PAIRWISE_CELLS:
        for kind in ("real", "complex"):
            drawn = []
            for seed in range(seeds):
                with suppress(wd.FabricationError), warnings.catch_warnings(action="ignore"):
                    drawn.append(_similarity(name, kind == "complex", seed, process, routing))
            yield Figure(
                f"{name}, {kind}: worst of {len(drawn)}", min(drawn, default=0), at_least=0.995
            )
            if len(drawn) < seeds:
                yield Figure(f"{name}, {kind}: refused", seeds - len(drawn), at_most=0)


def random_protocols_direct() -> Iterator[Figure]:
    return random_protocols("direct", seeds=2)


def _similarity(name: str, is_complex: bool, seed: int, process: wd.Process, routing: str) -> float:
    random = np.random.default_rng([seed, is_complex, PAIRWISE_CELLS.index(name)])
    protocol = random_pairwise_protocol(random, wd.unit_cell(name), STEPS, is_complex=is_complex)
    lattice = small_lattice(protocol.cell, random)
    schedule = wd.make_schedule(protocol, lattice, PERIODS, ("periodic", "tracked")[seed % 2])
    with tempfile.TemporaryDirectory() as folder:
        wd.write_gds(wd.make_layout(schedule, process, routing=routing), Path(folder, "chip.gds"))
        layout = wd.read_layout(Path(folder, "chip.gds"))
    wanted = np.linalg.matrix_power(any_cell.period_operator(protocol, lattice), PERIODS)
    return wd.similarity(wd.simulate_layout(layout, process, layout.sites), abs(wanted.T) ** 2)


def large_array() -> Iterator[Figure]:
    seconds, megabytes = in_new_process(_build_49_by_49)
    yield Figure("build of 49 × 49 straight waveguides", seconds, "s", at_most=30)
    yield Figure("its memory", megabytes, "MB", at_most=1000)


def _build_49_by_49() -> tuple[float, float]:
    start = time.perf_counter()
    design = wd.Design(
        lattice={"type": "square", "cells": [49, 49]},
        array={"length_mm": 100},
        chip={"pitch_um": 15},
        launch={"sites": ["A_24_24"]},
        writer={},
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        wd.build(design, folder)
    return time.perf_counter() - start, peak_memory_mb()
