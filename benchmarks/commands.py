"""Whole commands, as a user waits for them."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import LAYOUTS, Figure, timed

import waveguide_designer as wd

FERMIONIC = str(LAYOUTS / "fermionic-trs.toml")


def _seconds(arguments: list[str], repeats: int) -> float:
    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, check=True, capture_output=True
            )

    return timed(run, repeats)[0]


def _command(*arguments: str, repeats: int = 3) -> float:
    return _seconds(["-m", "waveguide_designer", *arguments], repeats)


def durations() -> Iterator[Figure]:
    yield Figure(
        "import waveguide_designer",
        _seconds(["-c", "import waveguide_designer"], 5),
        "s",
        at_most=0.5,
    )
    yield Figure("--help", _command("--help"), "s", at_most=0.5)
    yield Figure("new", _command("new", "chiral", "-o", "chiral.toml"), "s", at_most=0.5)
    yield Figure(
        "build, fermionic chip", _command("build", FERMIONIC, "-o", "out"), "s", at_most=15
    )
    for file in sorted(LAYOUTS.glob("*.toml")):
        yield Figure(
            f"analyze, {file.stem}",
            _command("analyze", str(file), "-o", "out", repeats=2),
            "s",
            at_most=5,
        )
    chip = wd.make_chip(wd.load_design(FERMIONIC))
    with tempfile.TemporaryDirectory() as folder:

        def export() -> None:
            wd.write_gds(chip.layout, Path(folder, "chip.gds"))
            wd.write_paths(chip.layout, Path(folder, "paths.csv"))
            wd.write_machine_code(
                chip.layout, chip.design.process, wd.Writer(), Path(folder, "chip.pgm")
            )

        yield Figure(
            "GDS, paths and machine code, fermionic chip", timed(export)[0], "s", at_most=1
        )


def tolerance() -> Iterator[Figure]:
    one, two = (
        _command(
            "tolerance",
            FERMIONIC,
            "--samples",
            "1000",
            "--workers",
            workers,
            "-o",
            "out",
            repeats=2,
        )
        for workers in "12"
    )
    yield Figure("1,000 samples of the fermionic chip, two cores", two, "s", at_most=60)
    yield Figure("two cores against one", one / two, "×", at_least=1.6)
