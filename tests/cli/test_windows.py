"""What a lab's Windows PC does differently, imitated on whatever system runs the tests."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from cases import SMALL_DESIGN

import waveguide_designer as wd


def run(folder, *arguments):
    environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "JOBLIB_TEMP_FOLDER"), str(folder))
    environment |= {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(Path(wd.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-m", "waveguide_designer", *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
    )
    return done.returncode, (done.stdout + done.stderr).decode("cp1252")


@pytest.mark.slow
def test_a_foreign_user_name_and_redirected_output(tmp_path):
    folder = tmp_path / "Jürgen 李"
    folder.mkdir()
    (folder / "d.toml").write_text(SMALL_DESIGN)
    status, output = run(folder, "tolerance", "d.toml", "-o", "ε≤π 李", "--samples", "11")
    assert status == 0, output
    assert "epsilon<=pi \\u674e" in output and "?" not in output
    assert (folder / "ε≤π 李" / "tolerance.json").is_file()
