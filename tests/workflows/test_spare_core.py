import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings

import pytest

from waveguide_designer.errors import DesignError, DesignWarning, InputError
from waveguide_designer.workflows import spare_core
from waveguide_designer.workflows.spare_core import on_spare_core

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def forking(monkeypatch):
    """Other tests leave idle threads behind, and the machine may have one core."""
    monkeypatch.setattr(spare_core, "_may_fork", lambda: True)


def run(job):
    with on_spare_core(job) as result:
        return result()


def test_a_large_result_comes_from_another_process(forking):
    process, data = run(lambda: (os.getpid(), b"x" * 10**6))
    assert process != os.getpid() and data == b"x" * 10**6


def test_errors_and_warnings_reach_the_caller_once(forking, capfd):
    def fail():
        raise InputError("bad")

    with pytest.raises(InputError, match="bad"):
        run(fail)
    with pytest.warns(DesignWarning) as caught:
        assert run(lambda: warnings.warn("odd", DesignWarning, 1) or 7) == 7
    assert [str(w.message) for w in caught if w.category is DesignWarning] == ["odd"]
    assert not capfd.readouterr().err


def test_a_killed_helper_is_reported(forking):
    with pytest.raises(DesignError, match="was killed"):
        run(lambda: os.kill(os.getpid(), signal.SIGKILL))


def test_an_interruption_stops_the_helper(forking):
    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), on_spare_core(lambda: time.sleep(60)):
        (helper,) = set(multiprocessing.active_children()) - others
        raise KeyboardInterrupt
    assert helper.exitcode == -signal.SIGKILL


def test_the_job_runs_here_if_the_system_refuses_a_process(forking, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert run(os.getpid) == os.getpid()


def test_nothing_forks_beside_another_thread():
    done = threading.Event()
    threading.Thread(target=done.wait, daemon=True).start()
    process = run(os.getpid)
    done.set()
    assert process == os.getpid()
