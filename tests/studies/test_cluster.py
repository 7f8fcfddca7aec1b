"""Failures of workers and schedulers. Every process here is the test's own, on 127.0.0.1."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from cases import SMALL_DESIGN

import waveguide_designer as wd
from waveguide_designer.errors import RunError
from waveguide_designer.studies import cluster

KEYS = [str(number) for number in range(40)]
# Arguments: the role, the scheduler's file, and a folder with the package or "" for none at all.
SERVER = """
import asyncio, sys
role, file, package = sys.argv[1:]
if package:
    sys.path.insert(0, package)
else:
    sys.modules["waveguide_designer"] = None
from distributed import Scheduler, Worker

async def serve():
    options = {"host": "127.0.0.1", "scheduler_file": file, "dashboard": False}
    options["dashboard_address"] = "127.0.0.1:0"
    server = Worker(nthreads=1, **options) if role == "worker" else Scheduler(**options)
    async with server:
        print("ready", flush=True)
        await server.finished()

asyncio.run(serve())
"""
PACKAGE = Path(wd.__file__).parent


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WAIT_FOR_WORKERS_SECONDS", 1.5)
    file, processes = tmp_path / "scheduler.json", []

    def start(role, package=""):
        process = subprocess.Popen(
            [sys.executable, "-c", SERVER, role, file, package],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        processes.append(process)
        assert process.stdout.readline().strip() == b"ready"
        return process, json.loads(file.read_bytes())["address"]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def lengths(runner):
    def job(key):
        time.sleep(0.01)
        return {"length": len(key)}

    return runner.run(job, KEYS, (), 2)


@pytest.mark.slow
def test_no_workers_and_then_a_worker_with_other_code(start, command, tmp_path):
    _, address = start("scheduler")
    Path("d.toml").write_text(SMALL_DESIGN, encoding="utf-8")
    status, _, errors = command(f"tolerance d.toml -o out --cluster {address}")
    assert (status, errors.count("\n")) == (3, 1) and "has had no worker for" in errors

    other = shutil.copytree(
        PACKAGE, tmp_path / "other" / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__")
    )
    with (other / "threads.py").open("a") as file:
        file.write("# The version number is the same.\n")
    start("worker", other.parent)
    with pytest.raises(RunError, match=rf"has waveguide_designer {wd.__version__}\+\w+, but"):
        lengths(wd.Runner(cluster=address))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGTERM", "SIGSTOP"])
def test_a_scheduler_needs_no_package_and_its_loss_keeps_the_samples(
    how, start, tmp_path, monkeypatch
):
    if not hasattr(signal, how):
        pytest.skip(f"needs {how}")
    scheduler, address = start("scheduler")
    start("worker", PACKAGE.parent)
    expected = [{"length": len(key)} for key in KEYS]
    assert lengths(wd.Runner(cluster=address)) == expected
    monkeypatch.setattr(cluster, "ANSWER_SECONDS", 2.0)

    def stop_the_scheduler(done, total):
        if done == 4:
            scheduler.send_signal(getattr(signal, how))

    journal, reports = tmp_path / "journal", []
    with pytest.raises(RunError, match=r"stopped answering.* of 40 results are kept"):
        lengths(wd.Runner(cluster=address, journal=journal, progress=stop_the_scheduler))
    resumed = wd.Runner(1, journal=journal, progress=lambda done, _: reports.append(done))
    assert lengths(resumed) == expected and reports[0] > 4


def test_a_worker_that_joins_later_is_checked_too(start, monkeypatch):
    monkeypatch.setattr(cluster, "WAIT_FOR_WORKERS_SECONDS", 30)
    _, address = start("scheduler")
    watched = cluster._watched

    def join_then_watch(*arguments):
        start("worker")
        return watched(*arguments)

    monkeypatch.setattr(cluster, "_watched", join_then_watch)
    with pytest.raises(RunError, match="joined later lacks waveguide_designer"):
        lengths(wd.Runner(cluster=address))


def test_a_killed_local_worker_is_named_and_the_samples_are_kept(tmp_path):
    def job(key):
        while key == "39" and not list(tmp_path.iterdir()):
            time.sleep(0.01)
        return os._exit(1) if key == "39" else {}

    with pytest.raises(RunError, match=r"a worker process was killed.* results are kept"):
        wd.Runner(2, journal=tmp_path).run(job, KEYS, (), 2)
