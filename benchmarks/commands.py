"""Whole commands mostly in processor time, taking turns with the release."""

import os
import statistics
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from measuring import LAYOUTS, Figure
from release import command, cost_of, in_turns, median_ratio, median_seconds, release_source

import waveguide_designer as wd

FERMIONIC = "fermionic-trs.toml"
README_CHIP = "fermionic-trs-elliptical.toml"
# Work that has not changed since the release takes the same time, within this much noise.
NO_SLOWER = 1.05


def shipped(name: str) -> Path:
    """The release's copy, which both versions read."""
    return release_source() / "layouts" / name


def against_release(
    label: str, arguments: list[str], at_most: float, rounds: int, *, cold: bool = False
) -> Iterator[Figure]:
    released, ours = in_turns(arguments, rounds, cold=cold)
    yield Figure(f"{label}: the release", median_seconds(released), "s")
    yield Figure(label, median_seconds(ours), "s")
    yield Figure("    against the release", median_ratio(ours, released), "×", at_most=at_most)


def durations() -> Iterator[Figure]:
    build = command("build", shipped(README_CHIP), "-o", "out")
    # The first run of either version compiles its kernels.
    in_turns(build, 1)
    yield from against_release("build, the README's chip", build, 1, 7)
    for label, arguments, limit in (
        ("import waveguide_designer", ["-c", "import waveguide_designer"], 0.5),
        ("--help", command("--help"), 0.5),
        ("new", command("new", "chiral", "-o", "chiral.toml"), 1),
        ("analyze, fermionic chip", command("analyze", LAYOUTS / FERMIONIC, "-o", "out"), 10),
    ):
        seconds = median_seconds([cost_of(arguments) for _ in range(3)])
        yield Figure(label, seconds, "s", at_most=limit)


def first_build() -> Iterator[Figure]:
    build = command("build", shipped(README_CHIP), "-o", "out")
    yield from against_release("first build, with an empty kernel cache", build, 1, 3, cold=True)


def sample() -> Iterator[Figure]:
    """Six arrays of the README's chip on two cores, in wall time. It needs an idle machine."""
    text = shipped(README_CHIP).read_text("utf-8")
    text = text.replace("max_length_mm = 150.0", "max_length_mm = 170.0")
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else set()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if len(cores) > 2:
            os.sched_setaffinity(0, sorted(cores)[:2])
            stack.callback(os.sched_setaffinity, 0, cores)
        design = Path(folder, "sample.toml")
        series = "[sample]\ncutback = [1, 2, 3]\nseries = { delta = [0, 3] }\n"
        design.write_text(f"{text}\n{series}", "utf-8")
        # The first run of either version compiles its kernels.
        in_turns(command("build", shipped(README_CHIP), "-o", "out"), 1)
        released, ours = in_turns(command("build", design, "-o", "out"), 3)
    for label, costs in (("a sample of six: the release", released), ("a sample of six", ours)):
        yield Figure(f"build, {label}", statistics.median(c.wall_seconds for c in costs), "s")
        yield Figure("    processor time", median_seconds(costs), "s")
    ratios = [a.wall_seconds / b.wall_seconds for a, b in zip(ours, released, strict=True)]
    yield Figure("    wall time against the release", statistics.median(ratios), "×", at_most=0.5)


def tolerance() -> Iterator[Figure]:
    def study(samples: int) -> list[str]:
        design = shipped(FERMIONIC)
        return command("tolerance", design, "--samples", samples, "--workers", 1, "-o", "out")

    in_turns(study(1), 1)
    yield from against_release("tolerance, 1,000 fermionic chips", study(1000), NO_SLOWER, 7)


def wave() -> Iterator[Figure]:
    """One launch through one period of the fermionic chip."""
    script = (
        "import sys, waveguide_designer as wd; design = wd.load_design(sys.argv[1]); "
        "chip = wd.make_chip(design.with_settings({'periods': 1, 'cells': eval(sys.argv[2])})); "
        "wd.simulate_wave(chip.layout, design.process, 'A_2_0')"
    )
    in_turns(["-c", script.replace("A_2_0", "A_0_0"), str(shipped(FERMIONIC)), "[5, 1]"], 1)
    whole = ["-c", script, str(shipped(FERMIONIC)), "[6, 4]"]
    yield from against_release("wave model, one period of the fermionic chip", whole, NO_SLOWER, 7)


def optimize() -> Iterator[Figure]:
    """Each version's choice is judged by today's layout model, with the process that it wrote."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, figures = [], []
        for name in ("released", "ours"):
            file = Path(folder, f"{name}.toml")
            arguments = command("optimize", shipped(README_CHIP), "-o", file)
            seconds.append(cost_of(arguments, released=name == "released").seconds)
            chosen = wd.build(
                file, Path(folder, name), verify=True, pictures=False, yield_samples=200
            )
            figures.append((*chosen.verdicts["array"].wave.lowest, chosen.yields["array"].share))
    yield Figure("optimize, the README's chip: the release", seconds[0], "s")
    yield Figure("optimize, the README's chip", seconds[1], "s")
    yield Figure("    against the release", seconds[1] / seconds[0], "×", at_most=NO_SLOWER)
    for label, theirs, ours, slack in zip(
        ("similarity in wave optics", "transmission", "yield"),
        *figures,
        (0.001, 0.01, 0.05),
        strict=True,
    ):
        yield Figure(f"    its {label}", ours, at_least=theirs - slack)


def _square_design(folder: Path, side: int, *, periodic: bool) -> Path:
    """A square array with every site and bond given by name: a network, or one large cell."""
    places = [(x, y) for x in range(side) for y in range(side)]
    bonds = [(x, y, u, v) for x, y in places for u, v in ((x + 1, y), (x, y + 1))]
    if periodic:
        lines = [f"vectors = [[{side}, 0], [0, {side}]]", "cells = [2, 2]"]
        lines += [f"sites.s{x}x{y} = [{x}, {y}]" for x, y in places]
        lines += [
            f'bonds.b{n} = ["s{x}x{y}", "s{u % side}x{v % side}", [{u // side}, {v // side}]]'
            for n, (x, y, u, v) in enumerate(bonds)
        ]
    else:
        sites = "".join(f"s{x}x{y},{x},{y}\n" for x, y in places)
        pairs = "".join(f"s{x}x{y},s{u}x{v}\n" for x, y, u, v in bonds if max(u, v) < side)
        (folder / f"sites-{side}.csv").write_text(f"site,x_pitches,y_pitches\n{sites}")
        (folder / f"bonds-{side}.csv").write_text(f"source,target\n{pairs}")
        lines = [f'sites_file = "sites-{side}.csv"', f'bonds_file = "bonds-{side}.csv"']
    lines = ["[lattice]", *lines, "[array]", "length_mm = 40", "couplings_per_mm = 0.05"]
    (file := folder / f"square-{side}.toml").write_text("\n".join(lines))
    return file


def large_designs() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:

        def build(side: int, *, periodic: bool = False) -> list[str]:
            design = _square_design(Path(folder), side, periodic=periodic)
            return command("build", design, "-o", "out")

        in_turns(build(3), 1)
        yield from against_release("build, a network of 1,936 sites", build(44), NO_SLOWER, 3)
        yield from against_release(
            "build, a cell of 64 sites", build(8, periodic=True), NO_SLOWER, 3
        )
        small, large = (cost_of(build(side)).seconds for side in (14, 44))
    yield Figure("1,936 sites against 196", large / small, "×", at_most=12)


def release_table() -> Iterator[Figure]:
    for case in (durations, first_build, sample, tolerance, wave, large_designs, optimize):
        yield from case()
