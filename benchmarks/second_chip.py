"""Blind fits to synthetic chips. The truth is the ODE solver of the tests."""

import csv
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from independent.uneven_glass import Glass, noisy
from measuring import LAYOUTS, Figure
from release import command, cost_of

import waveguide_designer as wd

README_CHIP = LAYOUTS / "fermionic-trs-elliptical.toml"
# Along the edges, and at several depths inside.
LAUNCHES = ["A_2_0", "B_4_0", "C_0_1", "D_5_2", "A_2_2", "B_3_1", "D_1_3", "C_4_3"]
JUDGED = ["A_2_0", "B_4_0", "D_2_3", "A_0_2"]


def observed(
    layout: wd.Layout, powers: np.ndarray, sites: list[str] = LAUNCHES
) -> list[wd.Observation]:
    return [wd.Observation(layout, site, row) for site, row in zip(sites, powers, strict=True)]


def corrected(glasses: int = 4) -> Iterator[Figure]:
    """Eight launches with 2 % of noise. Two of the four launches that judge were not measured."""
    design = wd.load_design(README_CHIP).replace(launch={"sites": JUDGED})
    process, ideal = design.process, design.simulate_ideal().intensity[:, -1]
    first = wd.make_chip(design).layout
    for seed in range(glasses):
        glass = Glass.random(seed)
        powers = glass.powers(first, process, LAUNCHES + JUDGED)
        yield Figure(f"glass {seed}: first chip", wd.similarity(ideal, powers[8:]))
        fit = wd.fit_process(observed(first, noisy(powers[:8], seed)), process)
        second = wd.make_chip(design.replace(process=fit.process), limit_length=False).layout
        similarity = wd.similarity(ideal, glass.powers(second, process, JUDGED))
        yield Figure(f"glass {seed}: second chip", similarity, at_least=0.99)


def false_alarms(seeds: int = 100) -> Iterator[Figure]:
    """Uniform glass that couples 2 % more strongly. Every other chip also has scatter."""
    design = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [3, 2]})
    sites = ["A_1_0", "B_2_0", "C_0_1", "D_2_1", "A_1_1", "B_0_0", "D_1_0", "C_2_1"]
    layout, alarms = wd.make_chip(design).layout, [0, 0]
    flawless = Glass(coupling=1.02).powers(layout, design.process, sites)
    for seed in range(seeds):
        scattered = Glass(coupling=1.02, scatter_per_mm=0.003)
        powers = scattered.powers(layout, design.process, sites, seed) if seed % 2 else flawless
        with warnings.catch_warnings(action="ignore"):
            fit = wd.fit_process(observed(layout, noisy(powers, seed), sites), design.process)
        alarms[seed % 2] += bool(fit.unevenness)
    yield Figure("without scatter: fits that report an unevenness", alarms[0])
    yield Figure("with a scatter of 0.003/mm", alarms[1])
    yield Figure(f"of all {seeds}", sum(alarms), at_most=0.05 * seeds)


def cost() -> Iterator[Figure]:
    design = wd.load_design(README_CHIP)
    layout = wd.make_chip(design).layout
    powers = noisy(Glass.random(0).powers(layout, design.process, LAUNCHES), 0)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "powers.csv")
        with table.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerow(["launch", "site", "intensity"])
            for launch, row in zip(LAUNCHES, powers, strict=True):
                csv.writer(file).writerows(zip([launch] * len(row), layout.sites, row, strict=True))
        spent = cost_of(command("fit", README_CHIP, table, "-o", "out"))
    yield Figure("fit, eight launches on the README's chip", spent.seconds, "s", at_most=120)
    yield Figure("its memory", spent.megabytes, "MB", at_most=1000)
