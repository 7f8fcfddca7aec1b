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
SMALL = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [3, 2]})
SMALL_LAUNCHES = ["A_1_0", "B_2_0", "C_0_1", "D_2_1", "A_1_1", "B_0_0", "D_1_0", "C_2_1"]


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
    """Uniform glass that couples 2 % more strongly. Every other chip also has scatter.

    The second chip is held against one that is drawn for the true glass.
    """
    design, sites = SMALL, SMALL_LAUNCHES
    layout, truth = wd.make_chip(design).layout, design.process.scaled_coupling(1.02)
    ideal = design.simulate_ideal(launches=sites)

    def reached_with(process: wd.Process) -> float:
        second = wd.make_chip(design.replace(process=process), limit_length=False).layout
        return wd.similarity(ideal, wd.simulate_layout(second, truth, sites))

    flawless = Glass(coupling=1.02).powers(layout, design.process, sites)
    best, alarms, worse = reached_with(truth), [0, 0], [0, 0]
    for seed in range(seeds):
        scattered = Glass(coupling=1.02, scatter_per_mm=0.003)
        powers = scattered.powers(layout, design.process, sites, seed) if seed % 2 else flawless
        with warnings.catch_warnings(action="ignore"):
            fit = wd.fit_process(observed(layout, noisy(powers, seed), sites), design.process)
            worse[seed % 2] += reached_with(fit.process) < best - 0.002
        alarms[seed % 2] += bool(fit.unevenness or fit.corrections)
    for words, counts in (
        ("report an unevenness or a correction", alarms),
        ("cost over 0.002", worse),
    ):
        yield Figure(f"fits that {words}, without scatter", counts[0])
        yield Figure("  with a scatter of 0.003/mm", counts[1])
        yield Figure(f"  of all {seeds}", sum(counts), at_most=0.05 * seeds)


def cost() -> Iterator[Figure]:
    """The command on the README's chip, with eight launches and with four times as many."""
    design = wd.load_design(README_CHIP)
    layout = wd.make_chip(design).layout
    launches = LAUNCHES + [site for site in layout.sites[::3] if site not in LAUNCHES][:24]
    powers, spent = noisy(Glass.random(0).powers(layout, design.process, launches), 0), {}
    # A small fit first, so that the kernels are compiled.
    run = wd.simulate_layout(layout, design.process, launches[0]).intensity[:, -1]
    wd.fit_process(observed(layout, run, launches[:1]), design.process, ["coupling_0"])
    with tempfile.TemporaryDirectory() as folder:
        for count in (8, 32):
            with (table := Path(folder, "powers.csv")).open(
                "w", encoding="utf-8", newline=""
            ) as file:
                csv.writer(file).writerow(["launch", "site", "intensity"])
                for launch, row in zip(launches[:count], powers, strict=False):
                    csv.writer(file).writerows(
                        zip([launch] * len(row), layout.sites, row, strict=True)
                    )
            spent[count] = cost_of(command("fit", README_CHIP, table, "-o", "out"))
    few, many = spent.values()
    yield Figure("fit, eight launches on the README's chip", few.seconds, "s", at_most=30)
    yield Figure("  its memory", few.megabytes, "MB", at_most=500)
    yield Figure("32 launches, over eight: time", many.seconds / few.seconds, at_most=4)
    yield Figure("  memory", many.megabytes / few.megabytes, at_most=4)
