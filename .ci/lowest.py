"""Uses each dependency once, as a lab would. A warning from any of them is a failure."""

import os
import warnings
from pathlib import Path

import imagecodecs
import numpy as np

import waveguide_designer as wd
from waveguide_designer.cli.app import main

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


def command(line):
    try:
        main(line.split())
    except SystemExit as stop:
        assert not stop.code, f"{line} ended with status {stop.code}"


# The temporary folder of a Windows user with such a name has stopped joblib before.
os.environ["JOBLIB_TEMP_FOLDER"] = str(Path("Jürgen").absolute())
Path("design.toml").write_text(DESIGN, encoding="utf-8")
warnings.simplefilter("error", RuntimeWarning)
warnings.simplefilter("error", UserWarning)
warnings.simplefilter("ignore", DeprecationWarning)
warnings.filterwarnings("error", category=DeprecationWarning, module="waveguide_designer")

command("build design.toml -o out")
command("check design.toml --layout out/chip.oas")
command("tolerance design.toml -o study --samples 20 --workers 2")

counts = np.arange(0, 60_000, 100, dtype=np.uint16).reshape(20, 30)
Path("frame.png").write_bytes(imagecodecs.png_encode(np.dstack([counts] * 3)))
read = wd.read_frame("frame.png").counts
assert np.allclose(read / read.max(), counts / counts.max()), "16-bit colour lost its low byte"
print("The lowest versions work.")
