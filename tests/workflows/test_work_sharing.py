"""Helper processes change how long a build takes, and nothing else."""

import os
import time
import warnings
from functools import partial

import pytest
from joblib.externals import loky

import waveguide_designer as wd
from waveguide_designer.base.work_sharing import helpers
from waveguide_designer.workflows import building


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)


def ready(team):
    for helper in team._started:
        helper.result(timeout=120)
    return team


def test_results_warnings_and_errors_are_those_of_a_plain_loop():
    here = os.getpid()

    def task(number):
        warnings.warn(f"task {number}", wd.DesignWarning, stacklevel=1)
        time.sleep(0.02)
        return number, os.getpid()

    def refuses():
        raise wd.InputError("refused")

    def dies_in_a_helper():
        return "done here" if os.getpid() == here else os._exit(1)

    with helpers(1, []) as team:
        with pytest.warns(wd.DesignWarning) as said:
            numbers, processes = zip(
                *ready(team).run([partial(task, n) for n in range(6)]), strict=True
            )
        assert numbers == tuple(range(6)) and len(set(processes)) == 2
        assert [str(each.message) for each in said] == [f"task {n}" for n in range(6)]
        with pytest.raises(wd.InputError, match="refused"):
            team.run([os.getpid, refuses])
        assert team.run([os.getpid, dies_in_a_helper]) == [here, "done here"]
        assert team.run([os.getpid] * 2) == [here] * 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
def test_a_sample_has_the_same_files_with_and_without_a_helper(tmp_path, monkeypatch):
    design = wd.Design(
        protocol={"preset": "anomalous"}, lattice={"cells": [1, 1]}, sample={"cutback": [1, 2, 3]}
    )
    with helpers(1, [building.__name__]) as team, wd.pictures_as("svg"):
        ready(team)
        shared = wd.build(design, tmp_path / "shared", verify=False)
    monkeypatch.setattr(building, "_ARRAYS_WORTH_A_HELPER", 100)
    alone = wd.build(design, tmp_path / "alone", verify=False)
    as_svg = {name.replace(".png", ".svg") for name in alone.files}
    assert set(shared.files) == {*alone.files, *as_svg} and "array3/steps.svg" in as_svg
    assert shared.similarity == pytest.approx(alone.similarity, abs=1e-9)
    for name in ("chip.gds", "array3/models.png"):
        assert (tmp_path / "shared" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()
