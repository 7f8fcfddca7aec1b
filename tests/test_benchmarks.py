import subprocess
import sys

from cases import ROOT


def test_the_benchmarks_load_and_name_their_cases():
    run = [sys.executable, ROOT / "benchmarks/run.py", "no-such-case"]
    refusal = subprocess.run(run, capture_output=True, text=True, check=False).stderr
    assert refusal.startswith("Unknown case no-such-case") and "second-chip" in refusal
