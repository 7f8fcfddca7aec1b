import os
import subprocess
import sys

import pytest
from cases import ROOT

from waveguide_designer.base.compiled import inlined
from waveguide_designer.cli.common import progress_bar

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


@pytest.mark.slow
def test_cached_kernels_give_the_bits_of_freshly_compiled_ones(tmp_path):
    def digests():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", ALL_MODELS]
        return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()

    fresh = digests()
    cached_modules = {file.name.partition(".")[0] for file in tmp_path.rglob("*.nbi")}
    assert cached_modules >= {"layout", "split_step"}
    assert len(fresh) == 3 and digests() == fresh


UNKNOWN_NUMBA = """
import sys
import numba

numba.version_info = numba.version_info._replace(short=(9, 99))
sys.modules["waveguide_designer.base.numba_internals"] = None
"""
VECTOR_AND_PLAIN_KERNELS = """
import waveguide_designer as wd

process = wd.Process.preset("fused-silica-633")
pair = wd.Layout.from_paths({"a": ([0, 900], -4, 0, 1.25), "b": ([0, 900], 4, 0, 1.25)})
print(wd.simulate_wave(pair, process, "a").output()["b"])
print(wd.simulate_ideal(wd.preset("chiral"), wd.Lattice(2, 2), "A_0_0", 1).intensity[0, -1].max())
"""


@pytest.mark.slow
def test_an_unknown_numba_compiles_in_the_ordinary_way(tmp_path, capsys):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", UNKNOWN_NUMBA + VECTOR_AND_PLAIN_KERNELS]
    ordinary = subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()
    exec(VECTOR_AND_PLAIN_KERNELS)
    usual = [*map(float, capsys.readouterr().out.split())]
    assert [*map(float, ordinary)] == pytest.approx(usual, abs=1e-5) and len(usual) == 2
    assert list(tmp_path.rglob("*.nbi"))


def test_compiling_shows_progress(capsys):
    @inlined
    def twice(x):
        return 2 * x

    kernel = inlined(lambda x: twice(x) + twice(3))
    with progress_bar("Work"):
        assert kernel(2) == 10
    assert capsys.readouterr().err.startswith("Compiling, on first use only")


KERNEL = """
from waveguide_designer.base.compiled import compiled
from .constants import FACTOR
from .middle import term

@compiled
def kernel(x):
    return FACTOR * term(x)
"""
TERM = "from waveguide_designer.base.compiled import inlined\n@inlined\ndef term(x): return x + {}"


@pytest.fixture
def run_kernel(tmp_path):
    """Runs a kernel of three files in a new interpreter: its value, and its hits in the cache."""
    (package := tmp_path / "toy").mkdir()
    (package / "main.py").write_text(KERNEL)
    (package / "middle.py").write_text("from .formula import term")

    def run(factor, offset):
        (package / "constants.py").write_text(f"FACTOR = {factor}")
        (package / "formula.py").write_text(TERM.format(offset))
        code = "from toy.main import kernel; print(kernel(1), len(kernel.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-Bc", code]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment)
        return tuple(map(int, output.split()))

    return run


@pytest.mark.slow
def test_the_cache_notices_a_change_in_another_file(run_kernel):
    runs = [run_kernel(*values) for values in [(2, 1), (2, 1), (2, 2), (3, 2)]]
    assert runs == [(4, 0), (4, 1), (6, 0), (9, 0)]


@pytest.mark.slow
def test_a_damaged_cache_heals_itself(run_kernel, tmp_path):
    run_kernel(2, 1)
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    index.write_bytes(b"")
    assert run_kernel(2, 1) == (4, 0)
    content = bytearray(code.read_bytes())
    content[len(content) // 4] ^= 1
    code.write_bytes(content)
    assert [run_kernel(2, 1), run_kernel(2, 1)] == [(4, 0), (4, 1)]


def test_kernels_follow_numbas_target_and_not_the_host():
    code = "from waveguide_designer.simulation.kernels.lanes import MANY_REGISTERS as m; print(m)"
    for target, wide in (("NUMBA_CPU_NAME=generic", False), ("NUMBA_CPU_FEATURES=+avx512f", True)):
        environment = os.environ | dict([target.split("=")])
        said = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
        assert said.split() == [str(wide).encode()]
