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
