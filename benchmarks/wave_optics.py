"""The wave model: the cost of a step, and whole chips against the ideal model."""

import os
import subprocess
import tempfile
import time
import venv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import LAYOUTS, Figure, in_new_process, peak_memory_mb, timed
from scipy import fft

import waveguide_designer as wd
from waveguide_designer.base.arrays import Complexes, Floats
from waveguide_designer.model.preset_values import PAPER_SETS
from waveguide_designer.optics.fields import ModeBasis
from waveguide_designer.optics.grid import Grid, make_grid
from waveguide_designer.optics.split_step import SplitStep

STEPS = 120
PEER_ENVIRONMENT = Path(tempfile.gettempdir(), "waveguide-designer-diffractio")


def _diffractio(case: dict[str, Floats]) -> tuple[float, Floats] | None:
    """diffractio pins an old numpy, so it gets an environment of its own."""
    python = PEER_ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python"
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "case.npz"), **case)
        if not python.exists():
            venv.create(PEER_ENVIRONMENT, with_pip=True)
        for arguments in (
            ["-m", "pip", "install", "diffractio==1.0.0"],
            [Path(__file__).with_name("diffractio_peer.py"), "case.npz", "result.npz"],
        ):
            if subprocess.run([python, *arguments], cwd=folder, capture_output=True).returncode:
                return None
        with np.load(Path(folder, "result.npz")) as result:
            return float(result["seconds"]), result["intensity"]


def _plain_numpy(case: dict[str, Floats]) -> Floats:
    k0, step_um = 2 * np.pi / case["wavelength_um"], case["z_um"][1]
    k = 2 * np.pi * np.fft.fftfreq(len(case["x_um"]), case["x_um"][1] - case["x_um"][0])
    diffraction = np.exp(1j * step_um * (k**2 + k[:, None] ** 2) / (2 * k0 * case["index"]))
    field = case["field"]
    for _ in range(STEPS):
        field = np.fft.ifft2(
            diffraction * np.fft.fft2(field * np.exp(-1j * k0 * step_um * case["contrast"]))
        )
    return abs(field) ** 2


def _our_steps(
    grid: Grid, process: wd.Process, layout: wd.Layout, start: Complexes
) -> tuple[float, Complexes]:
    stepper = SplitStep(grid, process)
    centres_um = np.tile(layout.input_positions_um, (STEPS, 1, 1))

    def run() -> Complexes:
        field = start.astype(np.complex64)
        stepper.advance(field, grid.step_um, centres_um, np.ones((STEPS, len(layout))))
        return field

    return timed(run, 10)


def step() -> Iterator[Figure]:
    process = wd.Process.preset("fused-silica-633")
    pair = wd.Layout.from_paths({"a": ([0, 1], -4, 0, 1.25), "b": ([0, 1], 4, 0, 1.25)})
    axis = (np.arange(256) - 127.5) * 0.8
    grid = replace(make_grid(pair, process, wd.WaveSettings()), x_um=axis, y_um=axis, step_um=5.0)
    x, y = np.meshgrid(axis, axis)
    case = {
        "x_um": axis,
        "y_um": axis,
        "z_um": grid.step_um * np.arange(STEPS + 1),
        "wavelength_um": process.wavelength_um,
        "index": process.index,
        "field": ModeBasis(pair, process, grid, 0.0).field(np.array([1, 0j])),
        "contrast": sum(process.core.contrast_at(x - centre, y) for centre in (-4, 4)),
    }
    seconds, field = _our_steps(grid, process, pair, case["field"])
    yield Figure("256² grid: one step", 1000 * seconds / STEPS, "ms")
    peer = _diffractio(case)
    name = "diffractio" if peer else "a plain numpy loop (no diffractio)"
    peer_seconds, intensity = peer or timed(lambda: _plain_numpy(case))
    yield Figure(f"256² grid: speed against {name}", peer_seconds / seconds, "×", at_least=15)
    yield Figure(
        f"similarity to {name}",
        wd.similarity(abs(field.ravel()) ** 2, intensity.ravel()),
        at_least=0.999,
    )

    chip = wd.read_layout(LAYOUTS / "fermionic-trs.gds")
    grid = make_grid(chip, process, wd.WaveSettings())
    seconds = _our_steps(grid, process, chip, np.ones(grid.shape))[0]
    field = np.ones([fft.next_fast_len(n, real=True) for n in grid.shape], np.complex64)
    bare = (
        timed(lambda: fft.ifft2(fft.fft2(field, overwrite_x=True), overwrite_x=True), 100)[0]
        * STEPS
    )
    yield Figure(
        "fermionic chip: a step against its bare FFT pair", seconds / bare, "×", at_most=1.5
    )


def _wave_run(name: str, tuned: bool, accuracy: str) -> tuple[float, float, float, float]:
    design = wd.load_design(LAYOUTS / f"{name}.toml")
    if not tuned:
        design = design.replace(process=design.process.replace(corrections=None))
    start = time.perf_counter()
    layout, settings = wd.make_chip(design).layout, wd.WaveSettings(accuracy=accuracy)
    run = wd.simulate_wave(layout, design.process, design.launch_sites(), settings)
    seconds = time.perf_counter() - start
    return (
        wd.similarity(design.simulate_ideal(), run),
        run.lost_power[:, -1].max(),
        seconds,
        peak_memory_mb(),
    )


def chips() -> Iterator[Figure]:
    """The lower similarity to the ideal model of each design's two edge launches."""
    for name in PAPER_SETS:
        main = name == "fermionic-trs"
        similarity, lost, seconds, megabytes = in_new_process(_wave_run, name, True, "standard")
        yield Figure(f"{name}, tuned", similarity, at_least=0.97 if main else 0.95)
        yield Figure(f"{name}, tuned: power radiated", 100 * lost, "%")
        if main:
            yield Figure(f"{name}: time", seconds, "s", at_most=300)
            yield Figure(f"{name}: peak memory", megabytes, "MB", at_most=1000)
        yield Figure(
            f"{name}, without corrections", in_new_process(_wave_run, name, False, "standard")[0]
        )
    yield Figure(
        "fermionic-trs, tuned, fine grid and step",
        in_new_process(_wave_run, "fermionic-trs", True, "fine")[0],
        at_least=0.97,
    )
