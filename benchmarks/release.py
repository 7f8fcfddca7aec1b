"""The released version, and commands that take turns with it.

Its source is unpacked once, under `out/`, and runs with the libraries of this environment.
Processor time is read from the operating system, so this needs Linux or macOS.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

COMMIT = "a0453d9"
ROOT = Path(__file__).resolve().parent.parent


class Cost(NamedTuple):
    """Processor time with that of all children, the largest peak memory, and the wall time."""

    seconds: float
    megabytes: float
    wall_seconds: float


@cache
def release_source() -> Path:
    folder = ROOT / "out" / f"release-{COMMIT}"
    if not (folder / "unpacked").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        (folder / "unpacked").touch()
    return folder


def cost_of(arguments: Sequence[str], *, released: bool = False, cold: bool = False) -> Cost:
    """Run Python with these arguments in an empty folder. A `cold` run has no cached kernels."""
    # Both keep their compiled modules, as an installed package does.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    environment["PYTHONPATH"] = str(release_source() if released else ROOT)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        if cold:
            environment["NUMBA_CACHE_DIR"] = str(Path(folder, "kernels"))
        start = time.monotonic()
        child = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=output,
        )
        _, status, usage = os.wait4(child.pid, 0)
        wall_seconds = time.monotonic() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            output.seek(0)
            raise RuntimeError(f"{arguments} failed:\n{output.read().decode()}")
    unit_mb = 1e-6 if sys.platform == "darwin" else 1024e-6
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit_mb, wall_seconds)


def command(*arguments: object) -> list[str]:
    return ["-m", "waveguide_designer", *map(str, arguments)]


def in_turns(arguments: Sequence[str], rounds: int, *, cold: bool = False) -> list[list[Cost]]:
    """The costs of the release and ours, by round."""
    runs = [
        [cost_of(arguments, released=released, cold=cold) for released in (True, False)]
        for _ in range(rounds)
    ]
    return [list(costs) for costs in zip(*runs, strict=True)]


def median_ratio(ours: Sequence[Cost], others: Sequence[Cost]) -> float:
    """Runs of one round share the machine's speed at that time, so their ratio is steady."""
    return statistics.median(a.seconds / b.seconds for a, b in zip(ours, others, strict=True))


def median_seconds(costs: Sequence[Cost]) -> float:
    return statistics.median(cost.seconds for cost in costs)
