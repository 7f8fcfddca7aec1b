import os
from pathlib import Path

import pytest

import waveguide_designer as wd
from waveguide_designer.formats.atomic import atomic_folder, write_text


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
