"""Run each case beside its peer, check that the answers agree, and print the ratios.

    python benchmarks/run.py [CASE ...]

With no CASE it runs all but `wave-chips`, which takes about twenty minutes. It needs the "test"
extra. The exit status is 1 if a target is missed or two answers disagree.
"""

import os
import platform
import sys
from pathlib import Path

# The independent solvers of the tests serve as peers here.
sys.path.append(str(Path(__file__).parent.parent / "tests"))

import commands
import models
import scaling
import wave_optics

CASES = {
    "ideal": models.ideal,
    "layout": models.layout,
    "wave-step": wave_optics.step,
    "scaling": scaling.growth,
    "commands": commands.durations,
    "tolerance": commands.tolerance,
    "wave-chips": wave_optics.chips,
}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CASES):
        sys.exit(f"Unknown case {', '.join(unknown)}. Choose from: {', '.join(CASES)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = 0
    for name in names or [name for name in CASES if name != "wave-chips"]:
        print(f"\n{name}")
        for figure in CASES[name]():
            print(f"  {figure}", flush=True)
            missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
