"""`compare` on a table of frames. The frames are synthetic, from an independent camera."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from cases import SMALL_DESIGN, read_rows
from independent.camera import Camera
from PIL import Image

import waveguide_designer as wd
from waveguide_designer.formats.tables.frame_table import read_frame_table
from waveguide_designer.formats.tables.measurements import read_measurements
from waveguide_designer.lab.camera.telling_apart import distinction
from waveguide_designer.plotting.measured_scan import MeasuredScan
from waveguide_designer.workflows import series_pictures, series_reading

LATTICE = wd.Lattice(2, 2)
CHAIN = {
    "lattice": {"type": "chain", "cells": [3]},
    "array": {"length_mm": 8, "couplings_per_mm": 0.1},
}


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr(series_pictures, "save_series_pictures", lambda *_: None)


def photograph(name, powers, lattice=LATTICE, shift_px=0, mirrored=False):
    """Save a frame, and return two anchors as a cell of the table."""
    random = np.random.default_rng(len(name))
    camera = Camera(lattice.sites, 20, 3, mirrored, shape=(130, 190), places=lattice.positions)
    camera.centre = camera.centre + np.array([shift_px, 0])
    pixels = camera.expose(camera.spots(powers, width_px=2.2), random, hot_pixels=3)
    Image.fromarray(pixels).save(name)
    anchors = camera.anchors([lattice.sites[0], lattice.sites[-1]], random, error_px=2)
    return '"' + " ".join(f"{site}={x:.0f},{y:.0f}" for site, (x, y) in anchors.items()) + '"'


def write_powers(name, sites, powers):
    rows = (f"{site},{power}" for site, power in zip(sites, powers, strict=True))
    Path(name).write_text("\n".join(["site,intensity", *rows]))


@pytest.mark.slow
def test_a_series_follows_a_creeping_stage_and_one_bad_frame_costs_no_other(command, monkeypatch):
    Path("d.toml").write_text(SMALL_DESIGN)
    design, launches = wd.load_design("d.toml"), ["A_0_0", "B_1_0", "C_0_1", "A_0_0", "D_1_1"]
    run = wd.simulate_layout(wd.make_chip(design).layout, design.process, list(set(launches)))
    truth = [run.intensity[run.launch_index(launch), -1] for launch in launches]
    # In all, the lattice moves by more than a pitch.
    anchors = [photograph(f"{n}.png", powers, shift_px=5.5 * n) for n, powers in enumerate(truth)]
    Path("cut.png").write_bytes(Path("0.png").read_bytes()[:300])
    lines = [f"{n}.png,{launch},,{20 + n}" for n, launch in enumerate(launches)]
    header = "file,launch,anchors,Temperature (°C)"
    Path("frames.csv").write_text(
        "\n".join([header, f"cut.png,A_0_0,{anchors[0]},19", *lines]), "utf-8"
    )
    drawn, make_chip = [], series_reading.make_chip
    monkeypatch.setattr(
        series_reading, "make_chip", lambda *a, **k: drawn.append(1) or make_chip(*a, **k)
    )
    status, printed, said = command("compare d.toml frames.csv -o out")
    assert (status, len(drawn)) == (0, 1) and "5 of 6 frames" in printed
    assert "row 2, cut.png, is left out" in said and "Frames: 100 %" in said
    bad, *rows = read_rows("out/series.csv")
    assert bad["similarity"] == "" and "damaged" in bad["problem"]
    assert [row["Temperature (°C)"] for row in rows] == ["20", "21", "22", "23", "24"]
    assert min(float(row["similarity"]) for row in rows) > 0.995
    measured = read_measurements("out/measured.csv", design)
    assert [origin.launch for origin in measured] == launches
    for found, powers in zip(measured.values(), truth, strict=True):
        assert abs(found.intensity - powers / powers.sum()).max() < 0.01
    assert {"panel.png", "series.png"} <= {file.name for file in Path("out").iterdir()}


@pytest.mark.slow
def test_the_frames_of_a_phase_scan_show_the_sign_of_time_reversal(command, monkeypatch):
    command("new time-reversal -o d.toml")
    Path("d.toml").write_text(
        Path("d.toml").read_text("utf-8").replace("points = 16", "points = 4"), "utf-8"
    )
    with warnings.catch_warnings(action="ignore"):
        chip = wd.build("d.toml", "chip", pictures=False, verify=False).chip
    listed, lines = read_rows("chip/frames.csv"), ["file,array,direction,phase_rad,anchors"]
    assert len(listed) == 16 and {row["launch"] for row in listed} == {"phase_scan"}
    for n, row in enumerate(listed):
        array, way, phase = chip.arrays[row["array"]], row["direction"], float(row["phase_rad"])
        light = wd.Launch("x", {"A_1_0": 1, "B_1_0": np.exp(1j * phase)}, direction=way)
        powers = wd.simulate_layout(array.layout, chip.design.process, light).intensity[0, -1]
        anchors = photograph(f"{n}.png", powers, wd.Lattice(3, 2), mirrored=way == "backward")
        lines.append(f"{n}.png,{row['array']},{way},{phase},{anchors * (not phase)}")
    Path("frames.csv").write_text("\n".join(lines))
    scans, draw = [], series_pictures.draw_measured_scans
    monkeypatch.setattr(
        series_pictures, "draw_measured_scans", lambda f, s, n: scans.extend(s) or draw(f, s, n)
    )
    monkeypatch.setattr(series_pictures, "MOST_FRAMES_SHOWN", 2)
    status, printed, _ = command(
        "compare d.toml frames.csv --against bosonic -o out --picture-format pdf"
    )
    assert status == 0 and Path("out/scan.pdf").read_bytes().startswith(b"%PDF")
    assert "fermionic: The frames tell the two designs apart, and favour their own" in printed
    assert "bosonic: Not tested against bosonic" in printed
    assert re.search(r"fermionic: .* misses Θ² = −1 by 0\.0\d+ and Θ² = \+1 by 0\.[12]", printed)
    for row in read_rows("out/series.csv"):
        assert float(row["share_red"]) == pytest.approx(float(row["predicted_share_red"]), abs=0.01)
    fermionic, bosonic = map(MeasuredScan.mismatches, scans)
    assert max(fermionic["Θ² = −1"], bosonic["Θ² = +1"]) < 0.02
    assert min(fermionic["Θ² = +1"], bosonic["Θ² = −1"]) > 0.1
    origins = read_measurements("out/measured.csv", chip.design)
    assert [o.direction for o in origins] == [row["direction"] for row in listed]


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize(("other", "noise", "apart"), [(0.13, 0.02, True), (0.1005, 0.1, False)])
def test_against_says_whether_the_noise_lets_the_frames_decide(other, noise, apart, command):
    """The truth is the closed form of three coupled waveguides, lit in the middle."""
    random, middle = np.random.default_rng(0), np.cos(np.sqrt(2) * 0.8) ** 2
    for n in range(5):
        powers = np.array([(1 - middle) / 2, middle, (1 - middle) / 2]) * random.normal(1, noise, 3)
        write_powers(f"{n}.csv", ["A_0", "A_1", "A_2"], powers)
    Path("frames.csv").write_text("file\n" + "\n".join(f"{n}.csv" for n in range(5)))
    design = wd.Design(**CHAIN)
    rival = design.with_settings({"array.couplings_per_mm": other})
    for own, against, favoured in ((design, rival, "their own"), (rival, design, "array")):
        result = wd.compare_series(own, "frames.csv", "out", model="ideal", against=against)
        assert (f"apart, and favour {favoured}" in result.verdicts["array"]) == apart
        assert (
            json.loads(Path("out/series.json").read_text())["against"]["array"]["told_apart"]
            == apart
        )
    assert result.rows[0]["similarity_against"] > 0.98


def test_many_frames_of_a_chip_that_is_far_from_both_designs_decide_nothing():
    frames = np.tile([0.95, 0.94, 0.99, 1], (100, 1)) + np.linspace(0, 1e-4, 100)[:, None]
    assert not distinction(frames, "other").told_apart
    frames[:, 2] = 0.9
    assert distinction(frames, "other").told_apart and not distinction(frames[:1], "x").told_apart


@pytest.mark.usefixtures("without_pictures", "command")
def test_each_frame_has_its_own_power():
    design = wd.Design(**CHAIN, process={"preset": "fused-silica-633", "kerr_per_mm_per_w": 1e-6})
    for n, power_w in enumerate((0, 3e5)):
        run = design.simulate_ideal(launches=wd.Launch("A_1", power_w=power_w))
        write_powers(f"{n}.csv", run.sites, run.intensity[0, -1])
    Path("frames.csv").write_text("file;Power (kW)\n0.csv;0\n1.csv;300,0")
    weak, strong = wd.compare_series(design, "frames.csv", "out", model="ideal").comparisons
    assert min(weak.similarity, strong.similarity) > 1 - 1e-9
    assert wd.similarity(weak.predicted, strong.predicted) < 0.99
    assert [o.power_w for o in read_measurements("out/measured.csv", design)] == [0, 3e5]


@pytest.mark.parametrize("in_design", [True, False])
def test_paths_of_ones_own_are_compared_in_both_directions(in_design, command):
    """Waveguide b leaves a on its way, so the two facets differ."""
    paths = {"a": ([0, 9000], 0, 0, 1.25), "b": ([0, 4000, 9000], [11, 11, 30], 0, 1.25)}
    wd.write_paths(layout := wd.Layout.from_paths(paths | {"c": ([0, 9000], 0, 30, 1.25)}), "p.csv")
    chip = '[chip]\nlayout_file = "p.csv"\n' * in_design
    Path("d.toml").write_text(f'{chip}[process]\npreset = "fused-silica-633"\n')
    lines, process = ["file,launch,direction,anchors"], wd.Process.preset("fused-silica-633")
    for way, places in (
        ("forward", layout.output_positions_um),
        ("backward", layout.input_positions_um),
    ):
        run = wd.simulate_layout(layout, process, wd.Launch("a", direction=way))
        facet = wd.Lattice(cell=wd.Cell((), dict(zip("abc", places / 12, strict=True)), {}))
        anchors = photograph(f"{way}.png", run.intensity[0, -1], facet, mirrored=way == "backward")
        lines.append(f"{way}.png,a,{way},{anchors}")
    Path("frames.csv").write_text("\n".join(lines))
    assert command("compare d.toml frames.csv -o out" + " --layout p.csv" * (not in_design))[0] == 0
    assert [float(row["similarity"]) > 0.999 for row in read_rows("out/series.csv")] == [True] * 2


@pytest.mark.parametrize(
    "text",
    [
        'file,frame,anchors,phase_rad\na.tif,2,"A_0=45,55 A_1=76.5,55",1.5708\n',
        "\ufeffRun 3\r\n\r\nFile;Frame;Anchors;Phase (°)\r\n"
        "a.tif;2,0;A_0=45,55 A_1=76.5,55;90\r\n;;;\r\n",
        "phase_rad\tanchors\tfile\tframe\n1,5708\tA_0 = (45, 55); A_1 = (76.5, 55)\t a.tif \t2.0\n",
    ],
)
def test_the_table_reads_the_same_however_it_is_saved(text, tmp_path):
    (tmp_path / "f.csv").write_bytes(text.encode())
    (row,) = read_frame_table(tmp_path / "f.csv")
    assert (row.file, row.frame_in_stack, round(row.phase_rad, 4)) == ("a.tif", "2", 1.5708)
    assert series_reading.parse_anchors([row.anchors]) == {"A_0": (45, 55), "A_1": (76.5, 55)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,launch\n,A_0\n", "column `file` is empty"),
        ("file\n" + "a.png\n" * 1001, "limit is 1,000"),
        ("file\nnone.png\n", "Row 2, none.png: none.png: there is no such file"),
        ("image,launch\na.png,A_0\n", "no header row has the column file"),
        ("file,power (mW)\na.png,3\n", "'mw' does not fit"),
    ],
    ids=range(5),
)
def test_a_table_that_gives_no_frame_is_refused(text, message, command):
    Path("d.toml").write_text('[lattice]\ntype = "chain"\ncells = [2]\n[array]\nlength_mm = 5')
    Path("frames.csv").write_text(text)
    status, _, said = command("compare d.toml frames.csv -o out")
    assert status == 2 and message in said and not Path("out").exists()
