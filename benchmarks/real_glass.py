"""Chips in weakly guiding glass, judged in wave optics on the whole exported chip."""

import functools
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from blind_lab import CORES, DRAFT, fill_in, glass
from independent.fft_beam import Beam
from measuring import LAYOUTS, Figure, in_new_process, peak_memory_mb

import waveguide_designer as wd

TYPICAL = "fused-silica-633-elliptical"
START = "fused-silica-633"
OTHER_SETS = ("bosonic-trs", "chiral", "phs-plus", "phs-minus")


def exported(design: wd.Design) -> wd.Layout:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        wd.write_gds(wd.make_chip(design, limit_length=False).layout, Path(folder, "chip.gds"))
        return wd.read_layout(Path(folder, "chip.gds"))


def in_wave_optics(
    design: wd.Design, truth: wd.Process, settings: wd.WaveSettings | None = None
) -> tuple[float, np.ndarray]:
    """The lower similarity of the two edge launches, and the transmission of each."""
    with warnings.catch_warnings(action="ignore"):
        run = wd.simulate_wave(exported(design), truth, design.launch_sites(), settings)
    return wd.similarity(design.simulate_ideal(), run), 1 - run.lost_power[:, -1]


def paper_design(name: str, process: wd.Process, periods: int = 3) -> wd.Design:
    design = wd.load_design(LAYOUTS / f"{name}.toml")
    return design.replace(process=process, chip=design.chip.replace(periods=periods))


def _optimized(design: wd.Design) -> tuple[wd.Design, float, float]:
    start = time.perf_counter()
    return wd.optimize(design).design, time.perf_counter() - start, peak_memory_mb()


def _judged(
    label: str, design: wd.Design, truth: wd.Process, similarity: float, kept: float
) -> Iterator[Figure]:
    reached, transmission = in_wave_optics(design, truth)
    chip = design.chip
    drawn = f"{chip.routing}, {chip.pitch_um:g} µm, gap {chip.gap_um:g}, R {chip.bend_radius_mm:g}"
    yield Figure(f"{label}: {drawn}", exported(design).length_mm, "mm", at_most=150)
    yield Figure("  similarity", reached, at_least=similarity)
    yield Figure("  transmission", transmission.min(), at_least=kept)


def typical_core() -> Iterator[Figure]:
    process = wd.Process.preset(TYPICAL)
    cases = [("fermionic-trs", 3, 0.99, 0.9), ("fermionic-trs", 4, 0.98, 0.7)]
    for name, periods, similarity, kept in cases + [(n, 3, 0.98, 0.85) for n in OTHER_SETS]:
        best, seconds, megabytes = in_new_process(_optimized, paper_design(name, process, periods))
        yield from _judged(f"{name}, {periods} periods", best, process, similarity, kept)
        yield Figure("  optimize", seconds, "s", at_most=300)
        yield Figure("  its memory", megabytes, "MB", at_most=1000)


def _calibrated(folder: Path, mode_um: tuple[float, float]) -> tuple[wd.Process, float, float]:
    start, process = time.perf_counter(), wd.Process.preset(START)
    fit = wd.calibrate_table(
        folder / "calibration.csv", process, folder / "lab.toml", mode_um=mode_um
    )
    return fit.process, time.perf_counter() - start, peak_memory_mb()


@functools.cache
def _blind_run(core: str) -> tuple[tuple[wd.Process, float, float], tuple[wd.Design, float, float]]:
    with tempfile.TemporaryDirectory() as place:
        wd.build_calibration_chip(wd.Process.preset(START), place, interferometers=False)
        mode_um = fill_in(Path(place), glass(core), seed=100 + list(CORES).index(core))
        calibration = in_new_process(_calibrated, Path(place), mode_um)
    return calibration, in_new_process(_optimized, paper_design("fermionic-trs", calibration[0]))


def blind() -> Iterator[Figure]:
    """From the short test chip to a lattice, in cores that the commands are never told."""
    for core in CORES:
        calibration, optimization = _blind_run(core)
        yield from _judged(f"{core} core", optimization[0], glass(core), 0.985, 0.85)
        for step, (_, seconds, megabytes), limit in (
            ("calibrate", calibration, 180),
            ("optimize", optimization, 300),
        ):
            yield Figure(f"  {step}", seconds, "s", at_most=limit)
            yield Figure("  its memory", megabytes, "MB", at_most=1000)


def verdict() -> Iterator[Figure]:
    """What `build` says of good and bad chips, against wave optics in the true core."""
    misses, silent = [], 0
    for core in CORES:
        (calibrated, *_), (best, *_) = _blind_run(core)
        truth = glass(core)
        stale = wd.Process.preset(START, core=truth.core, detuning_per_mm=truth.detuning_per_mm)
        tighter = best.chip.replace(bend_radius_mm=90, gap_um=8, pitch_um=best.chip.pitch_um - 5)
        for label, design in {
            "optimized": best,
            "optimized, then squeezed": best.replace(chip=tighter),
            "calibrated only": paper_design("fermionic-trs", calibrated),
            "right core, wrong law": paper_design("fermionic-trs", stale),
        }.items():
            with (
                tempfile.TemporaryDirectory() as folder,
                warnings.catch_warnings(record=True) as said,
            ):
                warnings.simplefilter("always")
                built = wd.build(design, folder, force=True, pictures=False)
            warned = any("illustrative" not in str(warning.message) for warning in said)
            similarity, transmission = in_wave_optics(design, truth, DRAFT)
            misses.append(abs(transmission - list(built.transmission.values())).max())
            silent += similarity < 0.95 and not warned
            wave = built.verdicts["array"].wave
            told = f"told {min(wave.similarity.values()):.4f}" if wave else "not verified"
            state = f"{told}, {transmission.min():.0%} kept, {'warned' if warned else 'quiet'}"
            yield Figure(f"{core}, {label} ({state})", similarity)
    yield Figure("largest miss of a transmission", max(misses), at_most=0.05)
    yield Figure("chips below 0.95 without a warning", silent, at_most=0)


def bracket() -> Iterator[Figure]:
    """Five copies under a drift of 8 %, in the layout model and on a small chip in wave optics."""
    design = wd.load_design(LAYOUTS / "fermionic-trs-elliptical.toml")
    sample = {"bracket": 5, "lead_mm": 0}
    drift = wd.Disorder(position_um=0, detuning_per_mm=0, coupling_drift=0.08)
    with tempfile.TemporaryDirectory() as folder:
        study = wd.tolerance_design(
            design.replace(sample=sample), folder, drift, samples=1000, threshold=0.95
        )
    yield Figure("one copy reaches 0.95, layout model", study.yield_fraction)
    yield Figure("one of five does", study.bracket_yield, at_least=0.9)

    # In wave optics the drift is one of the index. Each glass tests the copy that is nearest.
    small = design.replace(lattice={"cells": (3, 2)}, launch={}, sample=sample)
    copies, core = list(small.arrays().values()), design.process.core
    for change in (0.08, 0.04, 0.014, -0.014, -0.04, -0.075):
        drifted = core.replace(index_contrast=(1 + change) * core.index_contrast)
        truth = wd.derive_process(design.process.replace(core=drifted))
        factor = truth.coupling_per_mm(10.5, 22) / design.process.coupling_per_mm(10.5, 22)
        nearest = min(copies, key=lambda copy: abs(np.log(copy.chip.coupling_factor / factor)))
        similarity = in_wave_optics(nearest, truth, DRAFT)[0]
        yield Figure(
            f"wave optics, coupling off by {factor - 1:+.1%}: the nearest copy", similarity
        )


def other_solver() -> Iterator[Figure]:
    """The shipped chip in a beam propagation that shares no code with the one that tuned it."""
    design = wd.load_design(LAYOUTS / "fermionic-trs-elliptical.toml")
    beam = Beam(wd.read_layout(LAYOUTS / "fermionic-trs-elliptical.gds"), design.process)
    outputs = np.array([beam.output(site) for site in design.launch_sites()])
    yield Figure("similarity", wd.similarity(design.simulate_ideal(), outputs), at_least=0.99)
    yield Figure("transmission", outputs.sum(axis=1).min(), at_least=0.9)
