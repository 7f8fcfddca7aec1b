"""Timing, memory, and figures with their targets."""

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

LAYOUTS = Path(__file__).parent.parent / "layouts"
Result = TypeVar("Result")


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    unit: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = [
            f"{sign} {bound:g}"
            for sign, bound in (("≥", self.at_least), ("≤", self.at_most))
            if math.isfinite(bound)
        ]
        verdict = (
            f"target {' and '.join(bounds)}: {'met' if self.met else 'MISSED'}" if bounds else ""
        )
        return f"{self.label:<62} {self.value:>11.6g} {self.unit:<3} {verdict}"


def timed(work: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The shortest of some runs in seconds of processor time, and the result."""
    shortest = math.inf
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        shortest = min(shortest, time.process_time() - start)
    return shortest, result


def peak_memory_mb() -> float:
    """This process's largest resident size so far."""
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage starts from the parent's peak.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def in_new_process(work: Callable[..., Result], *arguments: object) -> Result:
    """Run where the memory and caches of earlier cases do not count."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
