import html
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

import waveguide_designer as wd

NAME = "</title></pre></script><img id=injected src=x onerror=alert(1)> {{ 7*7 }} $\\x$"
# Runs after the page's own scripts, and works the controls as a reader would.
PROBE = """<script>
addEventListener("load", async () => {
  const slider = document.querySelector("[type=range]"), canvas = document.querySelector(".facet");
  const look = () => [document.querySelector("output").textContent, canvas.toDataURL().length];
  const atOutput = look();
  slider.value = 0;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
  const plot = document.getElementById("paths");
  await Plotly.relayout(plot, { "scene.camera.eye": { x: 0.5, y: 0.5, z: 2 } });
  document.body.innerHTML = "<pre id=probe>" + JSON.stringify({
    atOutput, atInput: look(), errors,
    heading: escape(document.querySelector("h1").textContent),
    injected: Boolean(document.getElementById("injected")),
    points: plot.data.map(trace => trace.x.length),
    drawn: Boolean(plot.querySelector(".gl-container canvas")),
    eyeHeight: plot._fullLayout.scene.camera.eye.z,
    requests: performance.getEntriesByType("resource").map(entry => entry.name),
  }) + "</pre>";
});
</script>"""
ERROR_LOG = (
    '<script>const errors = []; addEventListener("error", e => errors.push(e.message));</script>'
)
FLAGS = (
    "--headless --use-angle=swiftshader --enable-unsafe-swiftshader --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync "
    "--virtual-time-budget=5000 --dump-dom"
)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    design = wd.Design(
        name=NAME,
        protocol={"preset": "fermionic-trs", "J": "Jp", "delta": 0},
        lattice={"cells": (3, 2)},
        chip={"periods": 1},
        launch={"sites": ["A_0_0"]},
    )
    with pytest.warns(wd.DesignWarning, match="illustrative"):
        wd.build(design, folder)
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_report_states_its_facts_and_works_in_a_browser(page, tmp_path):
    for fact in (
        "is illustrative",
        "W3 = 0, W_tr = 1",
        "<td>-1.000</td>",
        "Writing time",
        "clearance",
    ):
        assert fact in page
    assert NAME not in page
    in_order = ("Similarity", "Transmission", "Yield", "from 16 chips", "Rules:", "<h2>The chip")
    in_order += ("fermionic-trs holds", "does not have", "<h3>Schedule")
    places = [page.index(words) for words in in_order]
    assert places == sorted(places)

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium or os.environ.get("CI")):
        pytest.skip("Chromium is not on the PATH")
    probed = page.replace("<head>", "<head>" + ERROR_LOG, 1).removesuffix("</html>") + PROBE
    (tmp_path / "probed.html").write_text(probed, encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    arguments = [
        *FLAGS.split(),
        *as_root,
        f"--user-data-dir={tmp_path}",
        (tmp_path / "probed.html").as_uri(),
    ]
    dom = subprocess.run([chromium, *arguments], capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search(r'<pre id="probe">(.*?)</pre>', dom)[1]))
    assert seen["errors"] == seen["requests"] == []
    assert not seen["injected"] and unquote(seen["heading"]) == NAME
    assert "Brightest: A_1_0" in seen["atOutput"][0] and "z = 0 mm" in seen["atInput"][0]
    assert "Brightest: A_0_0" in seen["atInput"][0] and seen["atInput"][1] != seen["atOutput"][1]
    assert seen["drawn"] and min(seen["points"]) > 1000 and seen["eyeHeight"] == pytest.approx(2)


@pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
def test_the_report_has_own_symmetries_and_every_step_of_a_period(tmp_path):
    steps = [{"couplings": {"inner": "1j*Jp/2"}}, {"couplings": {"outer": "Jp/2"}}]
    design = wd.Design(
        protocol={"steps": steps},
        lattice={"type": "dimerised-chain", "cells": [2]},
        chip={"periods": 2},
        symmetries=[{"name": "my-phase", "relation": "unitary", "matrix": [[1, 0], [0, 1]]}],
    )
    assert design.make_schedule().steps[0].only_phases
    wd.build(design, tmp_path, pictures=False, yield_samples=0, verify=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "my-phase holds" in page
    assert [page.count(f">{bond}</td>") for bond in ("inner", "outer")] == [1, 1]
