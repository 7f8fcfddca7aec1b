"""`compare` and `fit` work on the chip that was written, whatever the design says today."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from independent.camera import Camera

import waveguide_designer as wd

DESIGN = wd.Design(protocol={"preset": "fermionic-trs"}, lattice={"cells": (3, 2)})
COUPLINGS = ["coupling_0", "coupling_45"]
pytestmark = pytest.mark.filterwarnings("error::waveguide_designer.DesignWarning")


def measure(layout, process, launch, path, array=""):
    """A synthetic table, of a glass that couples 4 % more strongly than `process` says."""
    output = wd.simulate_layout(layout, process.scaled_coupling(1.04), launch).output()
    rows = (f"{array},{launch},{site},{power}\n" for site, power in output.items())
    Path(path).write_text("array,launch,site,intensity\n" + "".join(rows))
    return path


def excess(fit, design=DESIGN, angles=(0, 45)):
    return fit.process.coupling_per_mm(9, angles) / design.process.coupling_per_mm(9, angles)


def test_the_same_data_give_the_same_process_again(tmp_path):
    table = measure(wd.make_chip(DESIGN).layout, DESIGN.process, "A_1_0", tmp_path / "t.csv")
    wd.compare_design(DESIGN, table, "A_1_0", tmp_path)
    first = wd.fit_design(DESIGN, [tmp_path / "measured.csv"], tmp_path, COUPLINGS)
    corrected = DESIGN.replace(process=first.process)
    second = wd.fit_design(corrected, [tmp_path / "measured.csv"], tmp_path, COUPLINGS)
    assert [*excess(first), *excess(second)] == pytest.approx([1.04] * 4, abs=1e-4)
    assert second.process.name == first.process.name
    with pytest.warns(wd.DesignWarning, match="not the chip that was measured"):
        wd.fit_design(corrected, [table], tmp_path, COUPLINGS)
    (tmp_path / "measured-chip.oas").unlink()
    with pytest.raises(wd.InputError, match="now draws another chip"):
        wd.fit_design(corrected, [tmp_path / "measured.csv"], tmp_path, COUPLINGS)


def test_both_commands_take_the_layout_that_was_written(command):
    written = wd.make_chip(DESIGN).layout
    backwards = dict(reversed(list(written.paths())))
    wd.write_gds(wd.Layout.from_paths(backwards, written.period_bounds_um), "old.gds")
    measure(written, DESIGN.process, "A_1_0", "t.csv")
    wd.write_process(DESIGN.process.scaled_coupling(1.04), "true.toml")
    Path("d.toml").write_text(
        '[protocol]\npreset = "fermionic-trs"\n[lattice]\ncells = [3, 2]\n'
        '[process]\nfile = "true.toml"'
    )
    assert command("compare d.toml t.csv --launch A_1_0 --layout old.gds -o out")[0] == 0
    assert json.loads(Path("out/comparison.json").read_bytes())["similarity"] > 1 - 1e-6
    assert command("fit d.toml t.csv --layout old.gds --error coupling_0 -o out")[0] == 0
    factor = json.loads(Path("out/fit.json").read_bytes())["factors"]["coupling_0"]["value"]
    assert factor == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("from_file", [False, True])
def test_all_copies_of_a_bracket_count_in_one_fit(from_file, tmp_path):
    design = DESIGN.replace(sample={"bracket": 3}, chip={"periods": 2})
    chip = wd.make_chip(design)
    tables = [
        measure(array.layout, design.process, "A_1_0", tmp_path / f"{name}.csv", name)
        for name, array in chip.arrays.items()
    ]
    wd.write_oasis(chip.layout, file := tmp_path / "chip.oas")
    fit = wd.fit_design(design, tables, tmp_path, COUPLINGS, layout=file if from_file else None)
    assert len(set(fit.similarity_before)) == 3 and min(fit.similarity_after) > 1 - 1e-6
    assert excess(fit) == pytest.approx([1.04] * 2, abs=1e-4)


def test_a_honeycomb_corrects_the_coupling_at_every_angle(tmp_path):
    design = wd.Design(
        lattice={"type": "honeycomb", "cells": (3, 3)},
        chip={"pitch_um": 13},
        array={"length_mm": 40},
    )
    table = measure(wd.make_chip(design).layout, design.process, "A_1_1", tmp_path / "t.csv")
    fit = wd.fit_design(design, [table], tmp_path, [*COUPLINGS, "coupling_90"])
    assert fit.tied == {"coupling_45": "coupling_0"}
    assert excess(fit, design, (0, 45, 90)) == pytest.approx([1.04] * 3, abs=1e-3)


def test_a_frame_of_a_chain_whose_spacing_was_solved_for(tmp_path):
    design = wd.Design(
        lattice={"type": "dimerised-chain", "cells": [5]},
        array={"length_mm": 30, "couplings_per_mm": {"inner": 0.01, "outer": 0.15}},
    )
    layout, random = wd.make_chip(design).layout, np.random.default_rng(0)
    truth = wd.simulate_layout(layout, design.process, "A_2").intensity[0, -1]
    camera = Camera(layout.sites, 2.2, shape=(90, 400), places=layout.output_positions_um)
    np.save(tmp_path / "frame.npy", camera.expose(camera.spots(truth), random))
    wd.write_gds(layout, tmp_path / "chip.gds")
    anchors = camera.anchors(["A_0", "B_4"], random)
    result = wd.compare_design(
        design,
        tmp_path / "frame.npy",
        "A_2",
        tmp_path,
        anchors=anchors,
        layout=tmp_path / "chip.gds",
    )
    assert abs(result.measurement.intensity - truth / truth.sum()).max() < 0.005
    assert result.similarity > 0.99


def test_the_command_averages_a_stack_undoes_gamma_and_prints_the_depth_scale(command):
    lattice, random = DESIGN.make_lattice(), np.random.default_rng(0)
    camera = Camera(lattice.sites, shape=(170, 220), stretch=1.03)
    light = camera.spots(DESIGN.simulate_ideal().intensity[0, -1])
    np.save("stack.npy", [camera.expose(light, random, hot_pixels=0) ** 0.5 for _ in range(2)])
    Path("d.toml").write_text('[protocol]\npreset = "fermionic-trs"\n[lattice]\ncells = [3, 2]')
    anchors = "".join(
        f" --anchor {site}={column:.0f},{row:.0f}"
        for site, (column, row) in camera.anchors(["A_0_0", "D_2_1"], random).items()
    )
    line = f"compare d.toml stack.npy --launch A_1_0 --gamma 2 -o out{anchors}"
    status, _, said = command(line)
    assert status == 2 and "--frame mean" in said
    status, printed, _ = command(f"{line} --frame mean")
    result = json.loads(Path("out/comparison.json").read_bytes())
    assert status == 0 and "Depth scale  1.03" in printed and result["largest_difference"] < 0.005
    assert [result["pitch_x_px"], result["pitch_y_px"]] == pytest.approx([26, 26.78], abs=0.05)


def test_a_fitted_process_warns_only_where_the_design_may_be_the_chip_of_that_fit(tmp_path):
    table = measure(wd.make_chip(DESIGN).layout, DESIGN.process, "A_1_0", tmp_path / "t.csv")
    fitted = wd.fit_design(DESIGN, [table], "fit", COUPLINGS).process
    with pytest.warns(wd.DesignWarning, match="does not say which chip"):
        wd.fit_design(DESIGN.replace(process=fitted), [table], "again", COUPLINGS)
    smaller = DESIGN.replace(process=fitted, lattice={"cells": (2, 2)})
    table = measure(wd.make_chip(smaller).layout, fitted, "A_1_0", tmp_path / "smaller.csv")
    with warnings.catch_warnings(action="error"):
        wd.fit_design(smaller, [table], "smaller", COUPLINGS)


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (0.53627, 0.171, "0.54 ± 0.17"),
        (-9.5e-7, 9.7e-4, "0.00000 ± 0.00097"),
        (412.3, 37, "412 ± 37"),
    ],
)
def test_an_estimate_prints_the_digits_that_it_has(value, margin, text):
    assert str(wd.Estimate(value, margin)) == text


def test_a_table_that_names_no_chip_is_fitted_again_on_the_same_one(tmp_path):
    table = measure(wd.make_chip(DESIGN).layout, DESIGN.process, "A_1_0", tmp_path / "t.csv")
    design = DESIGN
    for _ in range(3):
        fit = wd.fit_design(design, [table], tmp_path / "fit", COUPLINGS)
        assert excess(fit) == pytest.approx([1.04] * 2, abs=1e-4)
        design = DESIGN.replace(process=wd.load_process(tmp_path / "fit/process.toml"))
