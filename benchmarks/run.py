"""Run each case beside its peer, check that the answers agree, and print the ratios.

    python benchmarks/run.py [CASE ...]

With no CASE it runs all but the slow ones, which take five to 45 minutes each. It needs the
"test" extra. The exit status is 1 if a target is missed or two answers disagree.
"""

import os
import platform
import sys
from pathlib import Path

# The independent solvers of the tests serve as peers here.
sys.path.append(str(Path(__file__).parent.parent / "tests"))

import camera
import commands
import experiments
import helical_honeycomb
import laws
import models
import other_lattices
import real_glass
import scaling
import second_chip
import stage
import time_reversal
import uneven_glass
import unknown_glass
import wave_optics

CASES = {
    "ideal": models.ideal,
    "layout": models.layout,
    "wave-step": wave_optics.step,
    "commands": commands.durations,
    "sample": commands.sample,
    "tolerance": commands.tolerance,
    "camera": camera.frames,
    "series": camera.series,
    "stage": stage.playback,
    "random-cells": other_lattices.random_protocols,
    "random-cells-direct": other_lattices.random_protocols_direct,
    "large-array": other_lattices.large_array,
    "helix-speed": helical_honeycomb.edge_speed,
    "helix-corner": helical_honeycomb.corner,
    "couplings": laws.couplings,
    "bend-loss": laws.bend_loss,
    "arrays": laws.arrays,
    "bracket": real_glass.bracket,
    "ports": experiments.ports,
    "experiment-costs": experiments.costs,
    "time-reversal": time_reversal.relations,
    "scan-cost": time_reversal.cost,
    "scan-scatter": time_reversal.scatter,
    "pump-2d": time_reversal.pump,
    "second-chip": second_chip.corrected,
    "fit-cost": second_chip.cost,
    "real-chains": unknown_glass.real_chains,
    "test-array-information": unknown_glass.information,
}
SLOW_CASES = {
    "scaling": scaling.growth,
    "wave-release": commands.wave,
    "wave-chips": wave_optics.chips,
    "other-solver": real_glass.other_solver,
    "typical-core": real_glass.typical_core,
    "blind": real_glass.blind,
    "verdict": real_glass.verdict,
    "local-values": experiments.local_values,
    "loss": experiments.loss,
    "uneven": uneven_glass.blind,
    "shortcuts": uneven_glass.shortcuts,
    "false-alarms": second_chip.false_alarms,
    "unnamed-errors": unknown_glass.unnamed,
    "test-arrays": unknown_glass.first_chip,
    "release": commands.release_table,
    "first-build": commands.first_build,
    "large-designs": commands.large_designs,
    "optimize-release": commands.optimize,
}


def main(names: list[str]) -> int:
    cases = CASES | SLOW_CASES
    if unknown := set(names) - set(cases):
        sys.exit(f"Unknown case {', '.join(unknown)}. Choose from: {', '.join(cases)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = 0
    for name in names or CASES:
        print(f"\n{name}")
        for figure in cases[name]():
            print(f"  {figure}", flush=True)
            missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
