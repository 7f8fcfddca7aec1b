import json
from pathlib import Path

import numpy as np
import pytest

import waveguide_designer as wd
from waveguide_designer.simulation import lit_part

SMALL = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": (2, 2)})
pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")


def test_pictures_are_left_out_or_come_in_other_formats(command):
    Path("d.toml").write_text('[protocol]\npreset = "fermionic-trs"\n[lattice]\ncells = [1, 1]')
    assert command("build d.toml -o out --picture-format svg")[0] == 0
    pictures = {file.stem for file in Path("out").glob("*.png")}
    assert len(pictures) == 7 and {file.stem for file in Path("out").glob("*.svg")} == pictures
    status, printed, _ = command("build d.toml -o out --no-pictures")
    assert status == 0 and "Transmission" in printed and "Yield" not in printed
    assert {file.suffix for file in Path("out").iterdir()} == {
        ".csv",
        ".gds",
        ".oas",
        ".html",
        ".json",
    }


def test_the_yield_of_a_build_is_that_of_tolerance(tmp_path):
    design = SMALL.replace(
        chip={"periods": 8}, process={"preset": "fused-silica-633", "max_length_mm": 400}
    )
    result = wd.build(design, tmp_path, pictures=False, verify=False, yield_samples=40)
    study = wd.tolerance(
        result.chip.layout, design.process, design.simulate_ideal(), samples=40, runner=wd.Runner(1)
    )
    assert 0 < result.yields["array"].share == study.yield_fraction < 1


def test_the_interval_of_a_yield_is_wilsons():
    from scipy.stats import binomtest

    expected = binomtest(13, 16).proportion_ci(method="wilson")
    assert wd.YieldEstimate(13 / 16, 16, 0.9, "").interval == pytest.approx(expected, abs=1e-4)


def test_the_report_of_an_array_lists_its_couplings_as_text(tmp_path):
    cell = {"sites": {"<i>": [0, 0], "b": [1, 0], "c": [2, 0]}}
    cell["bonds"] = {"one": ["<i>", "b"], "two": ["b", "c"]}
    design = wd.Design(lattice=cell, array={"length_mm": 9}, chip={"pitch_um": 11})
    result = wd.build(design, tmp_path, pictures=False, verify=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<script>")[0]
    assert "<td>&lt;i&gt;, c</td>" in page and "<i>" not in page and "no bands" in page
    stray = json.loads((tmp_path / "summary.json").read_bytes())["strongest_stray_coupling"]
    assert stray["gap_um"] == result.strongest_stray.gap_um == pytest.approx(22)


@pytest.mark.parametrize("ideal_length_mm", [30, 0.001], ids=["as expected", "further"])
def test_the_lit_part_of_a_large_chip_gives_the_light_of_the_whole(ideal_length_mm, monkeypatch):
    def chain(length_mm):
        lattice = {"type": "chain", "cells": [600]}
        return wd.Design(lattice=lattice, array={"length_mm": length_mm}, chip={"pitch_um": 11})

    design, sizes = chain(30), []
    layout, ideal = wd.make_chip(design).layout, chain(ideal_length_mm).simulate_ideal()
    whole = wd.simulate_layout(layout, design.process, ideal.launches, samples_per_period=3)

    def counted(part, *arguments, **options):
        sizes.append(len(part))
        return wd.simulate_layout(part, *arguments, **options)

    monkeypatch.setattr(lit_part, "simulate_layout", counted)
    run = lit_part.simulate_lit_part(layout, design.process, ideal, ideal.inputs, 3)
    assert np.abs(run.intensity - whole.intensity).max() < 1e-8 and max(sizes) < 150
