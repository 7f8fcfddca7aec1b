import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import SMALL_DESIGN, read_rows
from independent.camera import Camera
from PIL import Image

import waveguide_designer as wd
from waveguide_designer.model.preset_values import PRESETS
from waveguide_designer.workflows import building


def design(extra="", text=SMALL_DESIGN):
    Path("d.toml").write_text(text + extra, encoding="utf-8")


def snapshot(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def load_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_every_new_design_passes_the_check_and_performs_its_protocol(preset, command):
    assert command(f"new {preset} -o d.toml")[0] == command("check d.toml")[0] == 0
    loaded = wd.load_design("d.toml")
    drawn = wd.simulate_layout(wd.make_chip(loaded).layout, loaded.process, loaded.launch_sites())
    assert wd.similarity(loaded.simulate_ideal(), drawn) > 0.999


def test_new_keeps_an_edited_file(command):
    design()
    status, _, error = command("new chiral -o d.toml")
    assert (status, Path("d.toml").read_text()) == (2, SMALL_DESIGN) and "--force" in error


@pytest.mark.slow
def test_build_writes_its_files_and_repeats_their_bytes(command):
    design("[writer]\ndepth_um = 300\n")
    status, printed, warned = command("build d.toml -o a --waveguide-files")
    assert status == 0 and "illustrative" in warned
    assert all(
        word in printed for word in ("43.1 mm", "8.000 µm", "radius", "Similarity", "budget")
    )
    again = [
        sys.executable,
        "-m",
        "waveguide_designer",
        "build",
        "d.toml",
        "-o",
        "b",
        "--waveguide-files",
    ]
    subprocess.run(again, check=True, capture_output=True)
    assert snapshot("a") == snapshot("b")

    summary = load_json("a/summary.json")
    assert summary["similarity"]["A_0_0"] > 0.9999 and summary["version"] == wd.__version__
    assert wd.make_chip(wd.Design(**summary["design"])).layout.length_mm == summary["length_mm"]
    assert {"chip.pgm", "chip.oas", "report.html", "waveguides/00001_A_0_0.csv"} <= set(
        summary["files"]
    )
    mapped = next(row for row in read_rows("a/schedule.csv") if row["step"] == "5")
    assert list(mapped.values())[:4] == ["1", "5", "A_0_0", "B_0_0"]
    assert [
        float(mapped[key]) for key in ("J", "m", "alpha", "J_positive", "gap_um")
    ] == pytest.approx([-2 * np.pi, -1, -2, 4 * np.pi, 8])
    rows = read_rows("a/intensities.csv")
    assert len(rows) == 2 * 2 * 16 and list(rows[0].values())[:5] == [
        "ideal",
        "A_0_0",
        "0",
        "A_0_0",
        "1",
    ]

    design()
    Path("a/notes.txt").write_text("mine")
    assert command("build d.toml -o a")[0] == 0
    assert set(map(str, snapshot("a"))) == {*load_json("a/summary.json")["files"], "notes.txt"}
    assert not Path("a/chip.pgm").exists()


def test_an_interrupted_build_keeps_the_earlier_results(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    design()
    Path("out").mkdir()
    Path("out/chip.gds").write_text("earlier")
    monkeypatch.setattr(building, "write_report", interrupt)
    assert command("build d.toml -o out")[0] == 130
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"]


def test_a_broken_rule_gives_no_files_unless_the_user_insists(command):
    design("[writer]\ndepth_um = 25\n")
    status, _, error = command("build d.toml -o out")
    assert status == 1 and not Path("out").exists()
    assert error.startswith("d.toml: ") and "depth range: C_0_1 at z = " in error
    status, printed, _ = command("check d.toml -o marks")
    assert (
        status == 1
        and printed.count("depth range:") == len(load_json("marks/check.json")["violations"]) == 4
    )
    assert Path("marks/violations.png").exists()
    assert command("build d.toml -o out --force")[0] == 0
    assert len(load_json("out/summary.json")["violations"]) == 4


def test_a_chip_that_does_not_perform_its_protocol_gives_no_files(command):
    design(text=SMALL_DESIGN.replace("periods = 1", "pitch_um = 10"))
    status, _, error = command("build d.toml -o out")
    assert status == 1 and "Widen chip.pitch_um" in error and not Path("out").exists()


def test_an_imported_layout_is_checked_and_simulated_as_it_stands(command):
    design(text=SMALL_DESIGN.replace("periods = 1", "periods = 2"))
    moved = wd.make_chip(wd.load_design("d.toml")).layout.shifted(1.5 * (np.arange(16) == 0))
    wd.write_gds(wd.Layout.from_paths(dict(moved.paths())), "moved.gds")
    status, printed, _ = command("check d.toml --layout moved.gds")
    assert status == 1 and "clearance: A_0_0 and B_0_0" in printed
    assert command("simulate d.toml --layout moved.gds -o out --samples-per-period 4")[0] == 0
    assert load_json("out/simulation.json")["similarity"]["A_0_0"] < 0.9
    assert (
        read_rows("out/intensities.csv")[-1]["period"] == "2" and Path("out/along_z.png").exists()
    )


@pytest.mark.slow
def test_a_protocol_that_cannot_be_written_can_be_simulated_and_analysed(command):
    design(text='[protocol]\npreset = "joint"\nmix = 0.9\n')
    status, _, error = command("build d.toml -o out")
    assert status == 1 and "step 1 cannot be written: B_ne and B_se share a site" in error
    assert command("simulate d.toml -o out")[0] == command("analyze d.toml -o out")[0] == 0
    assert "cannot be written" in load_json("out/analysis.json")["chip"]["refusal"]


def test_analyze(command):
    design()
    assert "W3 = 0, W_tr = 1" in command("analyze d.toml -o out")[1]
    analysis = load_json("out/analysis.json")
    assert analysis["symmetries"] == ["fermionic-trs"]
    assert [analysis["gaps"][0][key] for key in ("center", "W3", "W_tr", "W_ch", "W_ph")] == [
        np.pi,
        0,
        1,
        None,
        None,
    ]
    assert analysis["chip"]["gaps"][0]["width"] == pytest.approx(2.3343, abs=1e-3)


def test_analyze_offers_the_nearest_symmetric_design(command):
    design(text='[protocol]\nsteps = [{couplings = {A_ne = "2+1j"}}, {potentials = {B = 1}}]\n')
    assert command("analyze d.toml --no-chip --nearest fermionic-trs -o out")[0] == 0
    expected = [wd.Step({"A_ne": 1 + 0.5j}, {"A": 0.5}), wd.Step({"B_ne": 1 - 0.5j}, {"B": 0.5})]
    assert wd.load_design("out/nearest.toml").make_protocol() == wd.Protocol(expected)


def test_the_wave_model_shows_progress(command):
    design(
        text="[protocol]\nsteps = [{couplings = {A_e = 0.8}}]\n"
        "[lattice]\ncells = [1, 1]\n[chip]\nperiods = 1\n"
        "[launch]\nbeam = {waist_um = 6}\n"
    )
    status, printed, progress = command(
        "simulate d.toml --model wave --accuracy draft --convergence -o out"
    )
    assert status == 0 and "100 %" in progress and "finer grid" in printed
    assert min(load_json("out/simulation.json")["similarity"].values()) > 0.999
    mode = wd.solve_mode(wd.load_design("d.toml").process)
    beam = np.exp(-(mode.x_um**2 + mode.y_um[:, None] ** 2) / 6**2)
    missed = 1 - wd.similarity(beam.ravel() ** 2, mode.field.ravel() ** 2)
    assert load_json("out/simulation.json")["lost_power"]["A_0_0"] == pytest.approx(
        missed, abs=0.01
    )


@pytest.mark.slow
def test_a_sample_keeps_each_arrays_results_apart(command):
    design("[sample]\ncutback = [1, 2]\n")
    assert command("build d.toml -o out")[0] == 0
    assert set(load_json("out/summary.json")["similarity"]) == {"array1.A_0_0", "array2.A_0_0"}
    assert read_rows("out/array2/intensities.csv")[-1]["period"] == "2"
    assert command("simulate d.toml -o again")[0] == 2
    assert command("simulate d.toml --array array2 --layout out/chip.oas -o again")[0] == 0
    assert load_json("again/simulation.json")["similarity"]["A_0_0"] > 0.999


@pytest.mark.slow
def test_compare_a_series_of_frames_then_fit(command):
    design(text=SMALL_DESIGN.replace("[2, 2]", "[3, 3]").replace("periods = 1", "periods = 2"))
    loaded, random = wd.load_design("d.toml"), np.random.default_rng(0)
    truth = wd.with_errors(loaded.process, {"coupling_0": 1.05, "coupling_45": 1.05})
    run = wd.simulate_layout(wd.make_chip(loaded).layout, truth, ["A_0_0", "B_2_0"])
    camera = Camera(run.sites, pitch_px=45, turn_deg=5)
    for site, powers in zip(run.launches, run.intensity[:, -1], strict=True):
        Image.fromarray(camera.expose(camera.spots(powers, 4), random)).save(f"{site}.png")
    anchors = " ".join(
        f"--anchor {s}={x:.0f},{y:.0f}"
        for s, (x, y) in camera.anchors(["A_0_0", "D_2_2"], random).items()
    )
    assert command("compare d.toml A_0_0.png --launch A_0_0 -o a")[0] == 2
    assert (
        "counterclockwise" in command(f"compare d.toml A_0_0.png --launch A_0_0 {anchors} -o a")[1]
    )
    assert (
        command("compare d.toml B_2_0.png --launch b_2_0 --registration a/registration.json -o b")[
            0
        ]
        == 0
    )
    assert load_json("b/comparison.json")["measured"]["direction"] == "clockwise"
    assert command("compare d.toml a/measured.csv --launch A_0_0 -o c")[0] == 0
    assert load_json("c/comparison.json")["similarity"] == pytest.approx(
        load_json("a/comparison.json")["similarity"]
    )
    assert command("fit d.toml a/measured.csv b/measured.csv -o fit")[0] == 0
    ratio = wd.load_process("fit/process.toml").coupling_per_mm(
        8, [0, 45]
    ) / loaded.process.coupling_per_mm(8)
    assert ratio == pytest.approx(1.05, abs=0.01)


def test_tolerance_and_sweep(command):
    design()
    assert "Yield" in command("tolerance d.toml -o t --samples 12 --workers 1")[1]
    assert len(read_rows("t/samples.csv")) == load_json("t/tolerance.json")["samples"] == 12
    assert (
        command("sweep d.toml --set J=0:Jp:3 --set signs=periodic,tracked --workers 1 -o s")[0] == 0
    )
    rows = read_rows("s/sweep.csv")
    assert [float(row["protocol.J"]) for row in rows[::2]] == pytest.approx(
        [0, 1.5 * np.pi, 3 * np.pi]
    )
    assert min(float(row["similarity"]) for row in rows) > 0.999


@pytest.mark.parametrize(
    ("line", "table", "message"),
    [
        ("new chrial -o x.toml", "", "Did you mean 'chiral'"),
        ("build e.toml -o out", "", "Did you mean 'd.toml'"),
        ("build . -o out", "", "cannot be read"),
        ("build d.toml -o d.toml", "", "is a file, not a folder"),
        ("simulate d.toml --model wve -o out", "", "Did you mean 'wave'"),
        ("simulate d.toml --model ideal --layout t.csv -o out", "x", "reads no paths"),
        (
            "compare d.toml t.csv --launch A_0_0 -o out",
            "site,intensity\nA_0_0,1\na_0_0,2",
            "row 3, column site: site a_0_0 is repeated from row 2",
        ),
        (
            "compare d.toml t.csv --launch A_0_0 -o out",
            "site,intensity\nA_7_0,1",
            "row 2, column site: site A_7_0 is off",
        ),
        ("compare d.toml t.csv --launch A_0_0 --anchor A_0_0=1 -o out", "x", "cannot be read"),
        ("fit d.toml t.csv -o out", "launch,site,intensity,period\nA_0_0,A_0_0,1,4", "period is 4"),
        ("tolerance d.toml --position-um nan -o out", "", "position_um is nan"),
        ("sweep d.toml --set delta -o out", "", "NAME=A,B,C"),
        ("tune -o out", "", "give a design file, or --process"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(line, table, message, command):
    design()
    Path("t.csv").write_text(table)
    status, printed, error = command(line)
    assert (status, printed) == (2, "") and message in error
    assert not Path("out").exists()


def test_help_and_import_load_no_heavy_library():
    code = "import sys, waveguide_designer.cli.app; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
