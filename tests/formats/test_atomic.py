import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import waveguide_designer as wd
from waveguide_designer.formats import atomic, folder_lock
from waveguide_designer.formats.atomic import atomic_folder, files_in, write_text
from waveguide_designer.formats.ledger import LEDGER, results_folder, written_by


@pytest.fixture(autouse=True)
def short_retries(monkeypatch):
    monkeypatch.setattr(atomic, "RETRY_PAUSES_S", [0.001] * 3)


def snapshot(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def pieces():
        yield "half"
        raise KeyboardInterrupt

    write_text(tmp_path / "a", "old")
    with pytest.raises(KeyboardInterrupt):
        write_text(tmp_path / "a", pieces())
    assert snapshot(tmp_path) == {"a": "old"}


@pytest.mark.parametrize("failing_rename", range(4))
def test_an_interruption_while_files_move_in_is_undone(failing_rename, tmp_path, monkeypatch):
    for name in ("a", "stale", "mine"):
        (tmp_path / name).write_text("old")
    calls, rename = iter(range(100)), Path.replace

    def interrupted(source, target):
        rename(source, target)
        if next(calls) == failing_rename:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path, outdated=["stale"]) as staging:
        (staging / "a").write_text("new")
        (staging / "b").write_text("new")
    assert snapshot(tmp_path) == {"a": "old", "stale": "old", "mine": "old"}


def test_a_file_in_place_of_the_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with (
        pytest.raises(wd.InputError, match="is a file, not a folder"),
        atomic_folder(tmp_path / "out/sub"),
    ):
        pass


@pytest.mark.skipif(not hasattr(os, "chown"), reason="needs POSIX groups")
def test_results_take_the_group_of_their_folder(tmp_path):
    others = set(os.getgroups() if os.getuid() else [4321]) - {os.getgid()}
    if not others:
        pytest.skip("the user has only one group")
    group = others.pop()
    os.chown(tmp_path, -1, group)
    tmp_path.chmod(0o2775)
    (tmp_path / "by hand").touch()
    with atomic_folder(tmp_path) as staging:
        write_text(staging / "a", "new")
        write_text(staging / "sub/b", "new")
    write_text(tmp_path / "c", "new")
    assert {path.stat().st_gid for path in tmp_path.rglob("*")} == {group}
    assert len({path.stat().st_mode for path in tmp_path.rglob("*") if path.is_file()}) == 1


def test_a_file_that_windows_holds_open_is_named_and_nothing_changes(tmp_path, monkeypatch):
    for name in ("a", "open.csv"):
        (tmp_path / name).write_text("old")
    rename = Path.replace

    def as_on_windows(source, target):
        if tmp_path / "open.csv" in (source, target):
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with (
        pytest.raises(wd.InputError, match=r"open\.csv: Access is denied\. Close it"),
        atomic_folder(tmp_path) as staging,
    ):
        for name in ("a", "open.csv"):
            (staging / name).write_text("new")
    assert snapshot(tmp_path) == {"a": "old", "open.csv": "old"}


def deny_renames_onto(file, times, monkeypatch):
    rename, left = Path.replace, [times]

    def as_under_a_virus_scanner(source, target):
        if target == file and left[0]:
            left[0] -= 1
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_under_a_virus_scanner)


def write_results(folder, text, job="build"):
    with results_folder(folder, job) as staging:
        for name in ("a", "b"):
            write_text(staging / f"{job}-{name}", text)


def results_in(folder):
    return {name: (folder / name).read_text() for name in files_in(folder) if name != LEDGER}


def test_a_rename_that_is_denied_for_a_moment_is_tried_again(tmp_path, monkeypatch):
    write_results(tmp_path, "old")
    deny_renames_onto(tmp_path / "build-b", 2, monkeypatch)
    write_results(tmp_path, "new")
    assert results_in(tmp_path) == {"build-a": "new", "build-b": "new"}


def test_a_failed_rollback_keeps_the_earlier_results_and_says_where(tmp_path, monkeypatch):
    write_results(tmp_path, "old")
    deny_renames_onto(tmp_path / "build-b", 99, monkeypatch)
    with pytest.raises(wd.InputError, match=r"safe in .*earlier-results-1"):
        write_results(tmp_path, "new")
    assert results_in(tmp_path) == {"build-a": "old", "earlier-results-1/build-b": "old"}


KILLED = """
import os, sys
from pathlib import Path
from waveguide_designer.formats.ledger import results_folder

calls, rename = iter(range(99)), Path.replace
with results_folder(sys.argv[1], "build") as staging:
    for name in "ab":
        (staging / f"build-{name}").write_text("new")
    def dying(source, target):
        if Path(sys.argv[1]) in target.parents and next(calls) == int(sys.argv[2]):
            os._exit(9)
        rename(source, target)
    Path.replace = dying
"""


@pytest.mark.slow
@pytest.mark.parametrize("renames", [1, 4])
@pytest.mark.filterwarnings("error")
def test_a_killed_command_leaves_no_lock_and_the_next_finishes_its_move(renames, tmp_path):
    write_results(tmp_path, "old")
    arguments = [sys.executable, "-c", KILLED, str(tmp_path), str(renames)]
    assert subprocess.run(arguments, cwd=Path(wd.__file__).parents[1]).returncode == 9
    assert (tmp_path / folder_lock.LOCK).exists() and any(tmp_path.glob(".partial-*"))
    write_results(tmp_path, "other", job="check")
    assert results_in(tmp_path) == {
        f"{job}-{name}": text
        for job, text in (("build", "new"), ("check", "other"))
        for name in "ab"
    }
    assert len(written_by(tmp_path, "build")) == 2


def test_leftovers_go_unless_they_hold_earlier_results(tmp_path):
    for name in (".partial-0123456789ab/new0", ".partial-ba9876543210/old0", ".partial-mine/a"):
        write_text(tmp_path / name, "x")
    with pytest.warns(wd.DesignWarning, match="earlier-results-1"), atomic_folder(tmp_path):
        pass
    assert files_in(tmp_path) == [".partial-mine/a", "earlier-results-1/old0"]


def test_commands_that_write_at_once_take_turns(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: write_results(tmp_path, str(n), job=f"job{n % 3}"), range(24)))
    found = results_in(tmp_path)
    for job in ("job0", "job1", "job2"):
        assert found[f"{job}-a"] == found[f"{job}-b"] and len(written_by(tmp_path, job)) == 2


@pytest.mark.parametrize("imitate_windows", [False, True])
def test_a_folder_that_stays_locked_is_refused(imitate_windows, tmp_path, monkeypatch):
    if imitate_windows:
        fcntl = pytest.importorskip("fcntl")
        modes = SimpleNamespace(LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB, LK_UNLCK=fcntl.LOCK_UN)
        modes.locking = lambda descriptor, mode, _: fcntl.flock(descriptor, mode)
        monkeypatch.setitem(sys.modules, "msvcrt", modes)
        monkeypatch.setattr(folder_lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(folder_lock, "LONGEST_WAIT_S", 0.1)
    with (
        folder_lock.locked(tmp_path),
        ThreadPoolExecutor(1) as pool,
        pytest.raises(wd.InputError, match="another command has been writing"),
    ):
        pool.submit(write_results, tmp_path, "new").result()
    assert not any(tmp_path.iterdir())
