"""The notebook runs, and the manual's worked numbers and gallery are true."""

import math
import re

import nbformat
import pytest
from cases import ROOT
from nbclient import NotebookClient

import waveguide_designer as wd
from waveguide_designer.glass.process import PROCESS_PRESETS


def page(name):
    return " ".join((ROOT / "docs" / name).read_text(encoding="utf-8").split())


@pytest.mark.slow
def test_the_notebook_finds_the_error_that_it_put_in(tmp_path):
    notebook = nbformat.read(ROOT / "examples/from_protocol_to_comparison.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(
        nbformat.v4.new_code_cell(
            "print(wd.similarity(ideal, predicted), comparison.similarity, comparison.noise_limit, "
            "fit.factors['coupling_0'].value, fit.factors['coupling_45'].value)"
        )
    )
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    drawn, measured, noise_limit, *factors = map(float, notebook.cells[-1].outputs[0].text.split())
    assert drawn > 0.999 and measured < noise_limit - 0.01
    assert factors == pytest.approx([1.08, 1.08], abs=0.005)
    assert {"chip.gds", "chip.pgm"} <= {file.name for file in (tmp_path / "out").iterdir()}


def test_the_worked_example_from_periods_to_millimetres(tuned):
    schedule = wd.make_schedule(wd.preset("fermionic-trs"), wd.Lattice(6, 4), periods=1)
    route, quoted = wd.make_route(schedule, tuned), []
    for step in route.steps:
        coupler = step.plan.couplers[0]
        slow, fast = sorted((coupler.a.speed_mm_per_s, coupler.b.speed_mm_per_s))
        speeds = f"both {slow:.2f}" if slow == fast else f"{slow:.2f} and {fast:.2f}"
        quoted.append(
            f"| {step.plan.bend.length_um / 1000:.2f} mm | {coupler.a.straight_um / 1000:.2f} mm "
            f"| {speeds} mm/s | {step.plan.length_um / 1000:.2f} mm |"
        )
    plan, rate = route.steps[1].plan, float(tuned.coupling_per_mm(tuned.min_gap_um))
    straight_rad = rate * plan.couplers[0].a.straight_um / 1000
    quoted += [
        f"moves by {plan.bend.reach_um:g} µm",
        f"gives {math.pi / 3 - straight_rad:.2f} rad",
        f"other {straight_rad:.2f} rad. At {tuned.min_gap_um:g} µm, C is {rate:.3f}/mm",
        f"a period is {route.length_mm:.1f} mm",
    ]
    assert [words for words in quoted if words not in page("own-protocol.md")] == []


@pytest.mark.parametrize("name", PROCESS_PRESETS)
def test_the_table_of_processes(name):
    process = wd.Process.preset(name)
    row = re.search(rf"\| `{name}`[^|]*(\|[^|]*){{3}}", page("process.md"))[0]
    core = process.core
    assert f"{core.index_contrast:g}, {core.half_width_um:g} × {core.half_height_um:g} µm" in row
    assert f"{process.min_gap_um:g} µm, {process.min_bend_radius_mm:g} mm" in row


def test_the_gallery_shows_every_shipped_design():
    shown = re.findall(r"layouts/([\w-]+)\.png", page("gallery.md"))
    assert sorted(shown) == sorted(file.stem for file in (ROOT / "layouts").glob("*.toml"))
