"""Every headline says what it covers, and a warning names its arrays and a cause with evidence."""

import json
import re
import warnings

import pytest
from cases import read_rows

import waveguide_designer as wd
from waveguide_designer.studies.array_names import differences, folder_names
from waveguide_designer.studies.findings import Finding, for_whole_sample

ROUND = wd.Process.preset("fused-silica-633-round")
CHAIN = wd.Design(
    lattice={"type": "chain", "cells": [5]},
    array={"length_mm": 40, "couplings_per_mm": 0.06},
    process=ROUND,
    launch={"sites": ["A_2"]},
)
STEPS = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": [2, 2]})


def built(design, folder, **options):
    options = {"pictures": False, "verify": False, "force": True} | options
    with warnings.catch_warnings(record=True, action="always") as said:
        return wd.build(design, folder, **options), [str(each.message) for each in said]


@pytest.mark.parametrize(
    ("design", "cause", "mended"),
    [
        (
            CHAIN.with_settings({"launch.beam": {"waist_um": 30}}).replace(
                sample={"length_mm": 41}
            ),
            "beam",
            {"sample": {"length_mm": 40}},
        ),
        (
            CHAIN.replace(launch={"sites": ["A_1", "A_2"]}, sample={"length_mm": 60}),
            "leads",
            {"sample": {"length_mm": 40}},
        ),
        (
            CHAIN.replace(array={"length_mm": 20, "couplings_per_mm": 0.3}),
            "overlap",
            {"array": {"length_mm": 100, "couplings_per_mm": 0.06}},
        ),
        (STEPS.with_settings({"pitch_um": 17}), "stray", {"chip": {"pitch_um": 30}}),
    ],
    ids=["beam", "leads", "overlap", "stray"],
)
def test_a_named_cause_is_one_whose_removal_mends_the_chip(design, cause, mended, tmp_path):
    (verdict,) = built(design, tmp_path)[0].verdicts.values()
    assert [each.cause for each in verdict.findings if each.check == "similarity"] == [cause]
    assert min(built(design.replace(**mended), tmp_path)[0].similarity.values()) > 0.99


def test_a_stray_coupling_is_not_blamed_for_paths_that_were_drawn_for_another_glass(tmp_path):
    weaker = CHAIN.replace(process=ROUND.scaled_coupling(0.8))
    wd.write_paths(wd.make_chip(weaker).layout, tmp_path / "paths.csv")
    result, _ = built(CHAIN, tmp_path / "out", layout=tmp_path / "paths.csv")
    (miss,) = (each for each in result.verdicts["array"].findings if each.check == "similarity")
    assert not miss.cause and "No single cause" in miss.message and "couple by" not in miss.message


def test_findings_are_said_once_with_their_arrays_and_the_most_serious_first():
    def fault(check, loss):
        return Finding("fault", check, f"{check} costs {loss}", loss)

    doubt = Finding("doubt", "tuning", "not tuned")
    found = {
        "a": [doubt, fault("bends", 0.1)],
        "b": [doubt, fault("bends", 0.3)],
        "c": [doubt, fault("leads", 0.5)],
    }
    labels = {name: f"{name} (x)" for name in found}
    assert [each.message for each in for_whole_sample(found, labels)] == [
        "c (x): leads costs 0.5",
        "a, b; the worst is b (x): bends costs 0.3",
        "all arrays: not tuned",
    ]


def test_a_sample_warns_once_and_its_report_names_the_same_arrays(tmp_path):
    design = STEPS.replace(
        chip={"pitch_um": 18}, sample={"series": {"delta": [2.9, 3]}, "lead_mm": 0}
    )
    _, said = built(design, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8").partition("<script>")[0]
    assert re.match(r"all arrays; the worst is array\d \(delta = .*\): the chip follows", said[0])
    (tuning,) = (each for each in said if "was tuned for" in each)
    assert tuning.startswith("all arrays: ") and said[0] in page and "array1: delta = 2.9" in page


def test_a_yield_names_its_errors_and_the_unevenness_that_would_spoil_the_chip(tmp_path):
    design = STEPS.replace(lattice={"cells": [3, 2]})
    result, _ = built(design, tmp_path / "a", yield_samples=4)
    line, budget = result.summary()["Yield"], result.verdicts["array"].budget["gradient_per_mm"]
    assert line.startswith("100 %") and "position, detuning and coupling" in line
    assert "gradient" in line and line.endswith(f"{budget.at_assumed:.2f}")
    assert "Not counted" in (tmp_path / "a/report.html").read_text("utf-8")

    known = design.replace(process=design.process.replace(measured={"depth_range_um": (100, 400)}))
    assert "gradient" not in built(known, tmp_path / "b", yield_samples=4)[0].summary()["Yield"]

    def study(**errors):
        options = {"samples": 2, "runner": wd.Runner(1)}
        return wd.tolerance_design(design, tmp_path / "c", wd.Disorder(**errors), **options)

    assert "gradient" in study().left_out and "Not counted" in repr(study())
    counted = study(gradient_per_mm=0.01)
    assert not counted.left_out and "gradient" in counted.scope


def test_each_transmission_names_its_model(tmp_path):
    design = CHAIN.with_settings({"length_mm": 5, "launch.sites": ["A_1", "A_2", "A_3"]})
    result, _ = built(design, tmp_path, verify=True)
    verdict = result.verdicts["array"]
    models = [*["wave optics"] * 2, "the layout model, scaled to wave optics"]
    assert list(verdict.transmission_from.values()) == models
    assert verdict.transmission["A_1"] == verdict.wave.transmission["A_1"]
    run = wd.simulate_layout(result.chip.layout, ROUND, "A_1")
    assert verdict.layout_transmission["A_1"] == pytest.approx(sum(run.output().values()))
    assert all(model in result.summary()["Transmission"] for model in models)


def test_arrays_are_named_by_what_differs():
    series = STEPS.replace(sample={"cutback": [1, 2, 3], "series": {"delta": [0, 3]}})
    assert differences(series)["array5"] == "delta = 3, 2 periods"
    arrays = [
        {"name": "plain"},
        {"name": "hole", "missing": ["A_4"]},
        {"name": "rough", "disorder": {"detuning_per_mm": 0.2, "realisations": 2}},
    ]
    assert differences(CHAIN.replace(sample={"arrays": arrays})) == {
        "plain": "",
        "hole": "missing = [A_4]",
        "rough-1": "disorder.detuning_per_mm = 0.2, realisation 1",
        "rough-2": "disorder.detuning_per_mm = 0.2, realisation 2",
    }


def test_no_folder_has_a_reserved_name_or_is_shared(tmp_path):
    assert folder_names(["AUX", "aux_", "com1", "conduit"]) == ["AUX_", "aux__", "com1_", "conduit"]
    rough = {"name": "rough", "disorder": {"detuning_per_mm": 0.2, "realisations": 2}}
    design = CHAIN.replace(sample={"arrays": [{"name": "Mean"}, {"name": "con"}, rough]})
    built(design, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert summary["folders"]["con"] == "con_" and list(summary["means"]) == ["mean_"]
    rows = [row for row in read_rows(tmp_path / "Mean/intensities.csv") if row["model"] == "ideal"]
    own = CHAIN.simulate_ideal().intensity[0, -1]
    assert [float(row["intensity"]) for row in rows[-5:]] == pytest.approx(own, abs=1e-6)


def test_a_sweep_over_lists_has_an_entry_for_each(command):
    scan = wd.sweep(
        STEPS, {"cells": [[3, 2], [4, 3]]}, ["spread"], model="ideal", runner=wd.Runner(1)
    )
    assert scan.to_xarray()["lattice.cells"].values.tolist() == ["[3, 2]", "[4, 3]"]
    assert len(scan.to_pandas()) == 2
    wd.new_design("anomalous", "d.toml")
    assert command("sweep d.toml --set cells=[3,2],[4,3] --model ideal --workers 1 -o out")[0] == 0
    assert [row["lattice.cells"] for row in read_rows("out/sweep.csv")] == ["[3, 2]", "[4, 3]"]


@pytest.mark.parametrize("second", [{}, {"cycles": [1, 2]}], ids=["a map", "the brightest"])
def test_the_picture_of_a_sweep_has_the_light_and_says_what_it_leaves_out(
    second, tmp_path, monkeypatch
):
    figures = []
    monkeypatch.setattr("waveguide_designer.workflows.studying._MOST_PANELS", 2)
    monkeypatch.setattr(
        "waveguide_designer.plotting.canvas._png", lambda figure: figures.append(figure) or b""
    )
    design = CHAIN.replace(lattice={"type": "chain", "cells": [48]}, launch={"sites": ["A_40"]})
    settings = {"length_mm": [1, 2, 3]} | second
    wd.sweep_design(design, settings, tmp_path, ["output"], model="ideal", runner=wd.Runner(1))
    (figure,) = figures
    if second:
        assert "2 of 48 results" in figure.get_suptitle()
        assert "A_40 to A_40" in [ax.get_ylabel() for p in figure.axes for ax in p.child_axes]
    else:
        assert figure.axes[0].collections[0].get_array().sum(axis=0).data == pytest.approx(1)


def test_a_warning_of_the_router_names_its_arrays_once():
    design = STEPS.replace(sample={"series": {"pitch_um": [20, 30], "delta": [0, 3]}})
    with pytest.warns(wd.DesignWarning) as said:
        wd.make_chip(design)
    (message,) = (str(each.message) for each in said)
    assert message.startswith("array1, array2: the process was tuned for a pitch of 30 µm")
