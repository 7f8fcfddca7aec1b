"""The released version in an environment of its own, and commands that take turns with it.

The environment is made once, under `out/`, with the same versions of all libraries as this one.
Processor time is read from the operating system, so this needs Linux or macOS.
"""

import importlib.metadata
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import venv
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

COMMIT = "1786a7e"
ROOT = Path(__file__).resolve().parent.parent


class Cost(NamedTuple):
    """Processor time of a command with its children, and the peak memory of the largest."""

    seconds: float
    megabytes: float


@cache
def release_python() -> Path:
    """The interpreter that has the release installed."""
    folder = ROOT / "out" / f"release-{COMMIT}"
    python, source, versions = folder / "bin/python", folder / "source", folder / "versions.txt"
    libraries = (
        each for each in importlib.metadata.distributions() if "waveguide" not in each.name
    )
    pins = "".join(sorted({f"{each.name}=={each.version}\n" for each in libraries}))
    installed = folder / "installed"
    if not installed.exists():
        venv.create(folder, clear=True, with_pip=True)
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        versions.write_text(pins, encoding="utf-8")
        install = [python, "-m", "pip", "install", "--quiet", "--constraint", versions, source]
        subprocess.run(install, check=True, env=_environment(released=True))
        installed.touch()
    return python


def _environment(*, released: bool) -> dict[str, str]:
    # Both keep their compiled modules, as an installed package does.
    unset = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    kept = {name: value for name, value in os.environ.items() if name not in unset}
    return kept if released else kept | {"PYTHONPATH": str(ROOT)}


def cost_of(arguments: Sequence[str], *, released: bool = False) -> Cost:
    """Run Python with these arguments in an empty folder."""
    python = release_python() if released else sys.executable
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        child = subprocess.Popen(
            [python, *arguments],
            cwd=folder,
            env=_environment(released=released),
            stdout=output,
            stderr=output,
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            output.seek(0)
            raise RuntimeError(f"{arguments} failed:\n{output.read().decode()}")
    unit_mb = 1e-6 if sys.platform == "darwin" else 1024e-6
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit_mb)


def command(*arguments: object) -> list[str]:
    return ["-m", "waveguide_designer", *map(str, arguments)]


def in_turns(released: Sequence[str], *ours: Sequence[str], rounds: int) -> list[list[Cost]]:
    """The costs of the release and of each of our commands, by round."""
    runs = [
        [cost_of(released, released=True), *(cost_of(each) for each in ours)] for _ in range(rounds)
    ]
    return [list(costs) for costs in zip(*runs, strict=True)]


def median_ratio(ours: Sequence[Cost], others: Sequence[Cost]) -> float:
    """Runs of one round share the machine's speed at that time, so their ratio is steady."""
    return statistics.median(a.seconds / b.seconds for a, b in zip(ours, others, strict=True))


def median_seconds(costs: Sequence[Cost]) -> float:
    return statistics.median(cost.seconds for cost in costs)
