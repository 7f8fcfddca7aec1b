"""The README, the manual, the examples and the shipped layouts are true of the package."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import PAPER_SETS, ROOT, shipped
from PIL import Image
from same_chip import assert_same_chip

import waveguide_designer as wd
from waveguide_designer.cli.app import app
from waveguide_designer.design import sample_table, tables
from waveguide_designer.glass import uneven
from waveguide_designer.glass.process import Corrections

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGE = ROOT / "waveguide_designer"


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def run_script(path, arguments, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    try:
        return runpy.run_path(str(path), run_name="__main__")
    finally:
        plt.close("all")


@pytest.mark.slow
def test_a_wheel_runs_the_readme_command_where_nothing_can_be_cached(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site, empty = tmp_path / "site", tmp_path / "empty"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    # A file in place of each cache folder stops even the superuser from writing there.
    for folder in (site, *site.glob("waveguide_designer/**/")):
        (folder / "__pycache__").touch()
    nowhere = str(site / "__pycache__")
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)
    environment = (
        os.environ | places | {"PYTHONPATH": str(site), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    )
    empty.mkdir()

    def run(*arguments):
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=empty, env=environment, text=True
        )

    assert run("-c", "import waveguide_designer as wd; print(wd.__file__)").startswith(str(site))
    shutil.copytree(ROOT / "layouts", empty / "layouts", ignore=shutil.ignore_patterns("*.gds"))
    run(
        "-m",
        "waveguide_designer",
        *blocks("README.md", "sh")[0].splitlines()[0].partition("/waveguide-designer ")[2].split(),
    )
    summary = json.loads((empty / "out/summary.json").read_bytes())
    assert min(summary["similarity"].values()) > 0.9995
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_readme_design_is_as_the_readme_says(tmp_path, monkeypatch, capsys):
    (tmp_path / "chip.toml").write_text(blocks("README.md", "toml")[0])
    (tmp_path / "script.py").write_text(blocks("README.md", "python")[0])
    layout = run_script(tmp_path / "script.py", [], monkeypatch)["layout"]
    assert float(capsys.readouterr().out) > 0.9995
    assert f"{len(layout)} waveguides, {layout.length_mm:.0f} mm long" in text("README.md")


@pytest.mark.slow
def test_the_tutorial(command, tmp_path, monkeypatch):
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        if program == "python":
            files = [str(ROOT / a) if a.startswith("examples/") else a for a in arguments[1:]]
            run_script(ROOT / arguments[0], files, monkeypatch)
        else:
            assert command(arguments)[0] == 0, line
    summary = json.loads((tmp_path / "out/chip/summary.json").read_bytes())
    wave = summary["verdicts"]["array"]["wave"]
    assert summary["length_mm"] <= 150 and summary["design"]["chip"]["routing"] == "direct"
    assert min(wave["similarity"].values()) > 0.99 and min(summary["transmission"].values()) > 0.9
    factors = json.loads((tmp_path / "out/fit/fit.json").read_bytes())["factors"]
    assert [factors[key]["value"] for key in ("coupling_0", "coupling_45")] == pytest.approx(
        [1.04] * 2, abs=0.005
    )


EXAMPLES = {
    "first_chip.py": lambda names: wd.similarity(names["ideal"], names["drawn"]) > 0.9995,
    "own_protocol.py": lambda names: wd.w_tr(names["protocol"], np.pi).value == 1,
    "paper_figures.py": lambda names: (
        {file.name for file in names["folder"].iterdir()}
        == {file.name for file in (ROOT / "docs/images").glob("paper-*")}
    ),
    "edge_transport.py": lambda names: (
        names["ways"]["fermionic-trs"].min() > names["ways"]["bosonic-trs"].max() + 2
    ),
    "helical_honeycomb.py": lambda names: (
        names["to_the_right"]["counterclockwise"] > 0.6 > 0.3 > names["to_the_right"]["clockwise"]
    ),
    "five_step_square.py": lambda names: (
        names["edge"].displacement_cells > 3.5 and names["edge"].edge_share > 0.8
    ),
    "dimerised_chain.py": lambda names: abs(names["kept"] - (1 - (0.05 / 0.12) ** 2) ** 2) < 0.06,
    "sink_network.py": lambda names: (
        abs(min(names["drained"]) - 2 / 3) < 0.03 and names["drained"][0] > 0.99
    ),
    "time_reversal.py": lambda names: all(
        misses[chip] < 0.01 and max(misses.values()) > 0.2
        for chip, misses in names["misses"].items()
    ),
    "lattice_gallery.py": lambda _: Path("cells.png").exists() and Path("cuts.png").exists(),
    "diagrams.py": lambda names: (
        {f.name for f in names["folder"].iterdir()} == {"coupler.png", "routings.png"}
    ),
    "synthetic_frame.py": lambda _: b"Synthetic" in Path("synthetic-frame.png").read_bytes(),
}


# The manual's pages run the first two, and test_other_lattices.py the others.
RUN_ELSEWHERE = {
    "synthetic_test_chip.py",
    "synthetic_series.py",
    "published_experiments.py",
    "flux_cage.py",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted({file.name for file in (ROOT / "examples").glob("*.py")} - RUN_ELSEWHERE)
)
def test_examples(name, tmp_path, monkeypatch):
    assert EXAMPLES[name](run_script(ROOT / "examples" / name, [], monkeypatch))


def test_the_example_sample_can_be_written(command):
    assert command(["check", str(ROOT / "examples/sample.toml")])[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PAPER_SETS, "fermionic-trs-elliptical"])
def test_shipped_layouts_are_not_stale(name):
    """If this fails, run `python layouts/regenerate.py`."""
    design, stored = shipped(name), wd.read_layout(ROOT / f"layouts/{name}.gds")
    layout = wd.make_chip(design).layout
    assert_same_chip(stored, layout, design.process)
    fingerprint = runpy.run_path(str(ROOT / "layouts/regenerate.py"))["fingerprint"]
    with Image.open(ROOT / f"layouts/{name}.png") as preview:
        assert preview.text["Comment"] == fingerprint(design, layout)


def test_the_reference_names_everything_public():
    reference = text("docs/python.md") + text("docs/commands.md")
    assert all(getattr(wd, name) for name in wd.__all__)
    commands = [entry.callback.__name__.replace("_", "-") for entry in app.registered_commands]
    assert [name for name in commands if f"| `{name} " not in reference] == []
    models = (
        wd.Process,
        wd.Writer,
        wd.WaveSettings,
        Corrections,
        wd.Core,
        wd.SpeedLaw,
        wd.DepthLaw,
        uneven.Imbalance,
        uneven.Measured,
        uneven.OrderShift,
        wd.CouplingLaw,
        wd.Radiation,
        wd.TunedFor,
        tables.ProtocolTable,
        tables.ChipTable,
        sample_table.SampleTable,
    )
    keys = "".join(
        text(f"docs/{page}.md") for page in ("design-file", "process", "models", "writing")
    )
    assert [key for model in models for key in model.model_fields if f"{key}`" not in keys] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    targets = re.findall(r"\]\(([^)#]+)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    tests = "".join(map(text, (ROOT / "tests").rglob("test_*.py")))
    assert [
        name for name in re.findall(r"`(test_\w+)`", text(page)) if f"def {name}(" not in tests
    ] == []
