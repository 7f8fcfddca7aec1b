import os

# Tests run side by side, so each gets one thread. This must come before numpy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

import waveguide_designer as wd
from waveguide_designer.base.short_run import keep_freed_memory
from waveguide_designer.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# The commands do the same, to spend less time on asking the system for memory.
keep_freed_memory()


def pytest_collection_modifyitems(items):
    """The tutorial takes longest. Started last, it would leave the other cores idle."""
    items.sort(key=lambda item: item.name != "test_the_tutorial")


@pytest.fixture(scope="session")
def tuned():
    return wd.Process.preset("fused-silica-633")


@pytest.fixture(scope="session")
def fermionic_layout(tuned):
    return wd.make_layout(wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(6, 4)), tuned)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """No test leaves files in the checkout, or finds those of another test."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run the command line. Returns the exit status, output and errors."""

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split() if isinstance(line, str) else line)
        return (stop.value.code, *capsys.readouterr())

    return run
