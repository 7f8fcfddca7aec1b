"""Paths of the user's own as a design, and the files that a design may name."""

import copy
import csv
import json
import pickle

import numpy as np
import pytest
import tomli_w

import waveguide_designer as wd
from waveguide_designer.formats.designs.design_file import write_design

pytestmark = pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
ROUND = {"preset": "fused-silica-633-round"}
GLASS = wd.Process.preset(ROUND["preset"])
RATE_PER_MM = float(GLASS.pair_rates(np.array(12 + 0j))[0])


def coupler(gap_um=12.0, start_um=0.0):
    z_um = start_um + np.array([0, 8000 / 3, 8000])
    return wd.Layout.from_paths({"left": (z_um, 0, 0, 1.25), "right": (z_um, gap_um, 0, 1.25)})


def crossed(length_mm, rate_per_mm=RATE_PER_MM):
    return pytest.approx(np.sin(rate_per_mm * length_mm) ** 2, abs=2e-3)


@pytest.fixture
def design(tmp_path):
    (tmp_path / "lab").mkdir()
    wd.write_paths(coupler(), tmp_path / "lab/mine.csv")
    text = tomli_w.dumps({"chip": {"layout_file": "mine.csv"}, "process": ROUND})
    (tmp_path / "lab/design.toml").write_text(text)
    return wd.load_design(tmp_path / "lab/design.toml")


def test_build_and_simulate_take_the_paths_as_they_are(design, tmp_path):
    result = wd.build(design, tmp_path / "built", pictures=False, verify=False)
    assert wd.read_layout(tmp_path / "built/chip.gds").fingerprint == coupler().fingerprint
    assert (list(result.transmission), result.similarity) == (["left", "right"], {})
    assert wd.simulate_design(design, tmp_path / "run")["model"] == "layout"
    with (tmp_path / "run/intensities.csv").open() as file:
        assert float(list(csv.DictReader(file))[3]["intensity"]) == crossed(8)
    with pytest.raises(wd.InputError, match="use the layout or the wave model"):
        wd.simulate_design(design, tmp_path / "ideal", "ideal")


def test_tolerance_and_sweep(design, tmp_path):
    study = wd.tolerance_design(design, tmp_path / "study", samples=8, runner=wd.Runner(1))
    assert 0.99 < study.similarity.min() < 1
    cuts = wd.sweep(design, {"cut_mm": [2, 5]}, ["output"], runner=wd.Runner(1))
    assert cuts.results["left to right"].tolist() == [crossed(2), crossed(5)]
    usual = wd.sweep(design, {"cut_mm": [5]}, runner=wd.Runner(1))
    assert 1 - usual.results["share_at_launch left"][0] == crossed(5)


def test_compare_and_fit_find_a_glass_that_couples_more_strongly(design, tmp_path):
    share = np.sin(1.1 * RATE_PER_MM * 8) ** 2
    (tmp_path / "powers.csv").write_text(f"site,intensity\nleft,{1 - share}\nright,{share}\n")
    seen = wd.compare_design(design, tmp_path / "powers.csv", "left", tmp_path / "seen")
    assert seen.predicted[1] == crossed(8)
    fit = wd.fit_design(design, [tmp_path / "seen/measured.csv"], tmp_path / "fit", ["coupling_0"])
    output = wd.simulate_layout(coupler(), fit.process, "left").output()
    assert output["right"] == pytest.approx(share, abs=0.01)


def test_a_design_with_own_paths_can_be_copied_and_saved(design, tmp_path):
    in_python = wd.Design(chip={"layout_file": coupler()}, process=ROUND)
    assert in_python == design
    write_design(in_python, tmp_path / "again.toml")
    for other in pickle.loads(pickle.dumps(design)), wd.load_design(tmp_path / "again.toml"):
        assert other.chip == design.chip
    assert design.with_layout(coupler(13)) != design
    assert repr(design.with_layout(coupler(13))) != repr(design)


def test_a_sample_holds_several_sets_of_own_paths(tmp_path):
    wd.write_gds(coupler(13, start_um=500), tmp_path / "wide.gds")
    arrays = [
        {"name": "plain"},
        {"name": "short", "cut_mm": 3},
        {"name": "wide", "layout_file": "wide.gds"},
    ]
    wd.write_paths(coupler(), tmp_path / "mine.csv")
    tables = {"chip": {"layout_file": "mine.csv"}, "launch": {"sites": ["left"]}, "process": ROUND}
    (tmp_path / "sample.toml").write_text(tomli_w.dumps(tables | {"sample": {"arrays": arrays}}))
    chip = wd.make_chip(wd.load_design(tmp_path / "sample.toml"))
    run = wd.simulate_layout(chip.layout, GLASS, ["plain.left", "short.left", "wide.left"])
    assert run.output(0)["plain.right"] == crossed(8)
    assert run.output(1)["short.right"] == crossed(3)
    assert run.output(2)["wide.right"] == crossed(8, GLASS.pair_rates(np.array(13 + 0j))[0])


def test_a_series_of_layouts_in_python_builds(tmp_path):
    series = {"layout_file": [coupler(12), coupler(13)]}
    design = wd.Design(process=ROUND, sample={"series": series})
    result = wd.build(design, tmp_path, pictures=False, verify=False)
    assert [np.ptp(a.layout.points[1]) for a in result.chip.arrays.values()] == [12, 13]
    assert json.loads((tmp_path / "summary.json").read_text())["design"]["sample"]["series"]


def test_own_paths_that_are_the_designs_lattice_have_a_similarity(tmp_path):
    tables = {"lattice": {"type": "chain", "cells": [3]}, "process": ROUND}
    design = wd.Design(**tables, array={"length_mm": 10, "couplings_per_mm": 0.08})
    other = wd.make_chip(design.with_settings({"couplings_per_mm": 0.1})).layout
    result = wd.build(design.with_layout(other), tmp_path, pictures=False, verify=False)
    assert 0.9 < min(result.similarity.values()) < 0.99


def test_design_reads_the_files_that_a_design_file_may_name(tmp_path):
    wd.write_process(GLASS, "process.toml")
    (tmp_path / "sites.csv").write_text("site,x_um,y_um,detuning_per_mm\na,0,0,0.1\nb,15,0,0\n")
    (tmp_path / "bonds.csv").write_text("source,target,coupling_per_mm\na,b,0.05\n")
    (tmp_path / "surface.csv").write_text("x_mm,y_mm,height_um\n0,0,0\n50,0,2\n0,20,1\n")
    tables = {
        "process": {"file": "process.toml", "max_length_mm": 80},
        "lattice": {"sites_file": "sites.csv", "bonds_file": "bonds.csv"},
        "array": {"length_mm": 10},
        "writer": {"surface_file": "surface.csv"},
    }
    (tmp_path / "design.toml").write_text(tomli_w.dumps(tables))
    tables["process"]["file"] = tmp_path / "process.toml"
    before = copy.deepcopy(tables)
    assert wd.Design(**tables) == wd.load_design("design.toml")
    assert tables == before
    with pytest.raises(wd.InputError, match=r"gone\.csv"):
        wd.Design(chip={"layout_file": "gone.csv"})


def test_too_many_waveguides_are_refused_before_any_disorder_is_drawn(monkeypatch):
    drawn, applied_to = [], wd.DesignedDisorder.applied_to

    def noted(self, *model):
        drawn.append(self.realisation)
        return applied_to(self, *model)

    monkeypatch.setattr(wd.DesignedDisorder, "applied_to", noted)
    design = wd.Design(
        lattice={"type": "chain", "cells": [101]},
        array={"length_mm": 40},
        disorder={"detuning_per_mm": 0.05, "realisations": 100},
    )
    with pytest.raises(wd.InputError, match="the sample has 10,100 waveguides"):
        wd.make_chip(design)
    assert set(drawn) == {1}
