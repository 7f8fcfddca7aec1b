import os
import subprocess
import sys

from cases import ROOT

ALL_MODELS = """
import hashlib
import waveguide_designer as wd

protocol, process = wd.preset("fermionic-trs"), wd.Process.preset("fused-silica-633")
lattice = wd.Lattice(2, 2)
layout = wd.make_layout(wd.make_schedule(protocol, lattice, 1), process)
pair = wd.Layout.from_paths({"a": ([0, 500], -4, 0, 1.25), "b": ([0, 500], 4, 0, 1.25)})
for run in (
    wd.simulate_ideal(protocol, wd.Lattice(50, 50), "A_2_0", 100, record="final"),
    wd.simulate_layout(layout, process, "A_0_0"),
    wd.simulate_wave(pair, process, "a"),
):
    print(hashlib.sha256(run.amplitude.tobytes()).hexdigest())
"""


def test_cached_kernels_give_the_bits_of_freshly_compiled_ones(tmp_path):
    def digests():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", ALL_MODELS]
        return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()

    fresh = digests()
    cached_modules = {file.name.partition(".")[0] for file in tmp_path.rglob("*.nbi")}
    assert cached_modules >= {"ideal_kernel", "layout_kernel", "split_step"}
    assert len(fresh) == 3 and digests() == fresh
