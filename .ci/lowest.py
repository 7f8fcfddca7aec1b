"""Uses each dependency once, as a lab would. A warning from any of them is a failure."""

import os
import tomllib
import warnings
from pathlib import Path

import imagecodecs
import numpy as np

import waveguide_designer as wd
from waveguide_designer.cli.app import main
from waveguide_designer.formats.designs.template import TEMPLATES

DESIGN = """\
[protocol]
preset = "fermionic-trs"
[lattice]
cells = [3, 3]
[chip]
periods = 1
[sample]
[writer]
"""
ARRAY = """\
[lattice]
type = "honeycomb"
cells = [2, 2]
[array]
length_mm = 20
couplings_per_mm = 0.06
helix = { radius_um = 6, period_mm = 10 }
[process]
preset = "fused-silica-633-elliptical"
"""


def command(line, *paths, status=0):
    try:
        main([*line.split(), *map(str, paths)])
    except SystemExit as stop:
        assert (stop.code or 0) == status, f"{line} {paths} ended with status {stop.code}"


# The temporary folder of a Windows user with such a name has stopped joblib before.
os.environ["JOBLIB_TEMP_FOLDER"] = str(Path("Jürgen").absolute())
Path("design.toml").write_text(DESIGN, encoding="utf-8")
Path("array.toml").write_text(ARRAY, encoding="utf-8")
warnings.simplefilter("error", RuntimeWarning)
warnings.simplefilter("error", UserWarning)
warnings.simplefilter("ignore", DeprecationWarning)
warnings.filterwarnings("error", category=DeprecationWarning, module="waveguide_designer")

command("build design.toml -o out")
command("check design.toml --layout out/chip.oas")
command("tolerance design.toml -o study --samples 20 --workers 2")
command("build array.toml -o array --verify")
command("analyze array.toml -o bands")
command("build design.toml", status=2)

project = Path(__file__).parents[1]
for design in (*sorted(project.glob("layouts/*.toml")), *project.glob("examples/*.toml")):
    if tomllib.loads(design.read_text("utf-8")).keys() <= {"format", "process"}:
        wd.load_process(design)
    else:
        command(f"build --no-pictures --no-verify -o shipped/{design.stem}", design)
for name in TEMPLATES:
    command(f"new {name} -o {name}.toml")
    command(f"build {name}.toml --no-pictures --no-verify -o new/{name}")

y, x = np.mgrid[-20:20, -30:30]
counts = (100 + 50_000 * np.exp(-(x**2 + y**2) / 30)).astype(np.uint16)
Path("frame.png").write_bytes(imagecodecs.png_encode(np.dstack([counts] * 3)))
read = wd.read_frame("frame.png").counts
assert np.allclose(read / read.max(), counts / counts.max()), "16-bit colour lost its low byte"
print("The lowest versions work.")
