import pytest
from cases import small_layout

import waveguide_designer as wd
from waveguide_designer.design.imported import departures

DESIGN = wd.Design(
    protocol={"preset": "fermionic-trs"}, lattice={"cells": (2, 2)}, chip={"periods": 1}
)
PATHS = dict(small_layout().shifted(500, -20).paths())


def departures_of(paths, design=DESIGN):
    return " ".join(departures(design, wd.Layout.from_paths(paths), in_sample=False))


def test_a_shifted_copy_is_the_design():
    assert departures_of(PATHS) == ""
    assert "marks 1 period(s), and the design has 2" in departures_of(
        PATHS, DESIGN.with_settings({"periods": 2})
    )


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({site: path._replace(x_um=-path.x_um) for site, path in PATHS.items()}, "mirror image"),
        ({site: path._replace(y_um=-path.y_um) for site, path in PATHS.items()}, "mirror image"),
        (
            PATHS | {"A_0_0": PATHS["B_1_1"], "B_1_1": PATHS["A_0_0"]},
            "at the output: A_0_0, B_1_1.",
        ),
        (
            {site: path for site, path in PATHS.items() if site != "C_0_0"},
            "without a waveguide: C_0_0.",
        ),
        (PATHS | {"D_1_1": [row[:-60] for row in PATHS["D_1_1"]]}, "inside the glass: D_1_1."),
        (PATHS | {"spare": PATHS["A_0_0"]._replace(x_um=900)}, "no site of the design: spare."),
    ],
)
def test_departures_are_named(paths, message):
    assert message in departures_of(paths)


def test_paths_without_a_lattice_can_be_checked_and_simulated(command, tmp_path):
    pair = wd.Layout.from_paths({"a": ([0, 3000], 0, 0, 1.25), "b": ([0, 3000], 10, 0, 1.25)})
    wd.write_gds(pair, tmp_path / "pair.gds")
    (tmp_path / "lab.toml").write_text('[process]\npreset = "fused-silica-633"\n')
    assert command("check lab.toml --layout pair.gds")[0] == 0
    assert command("simulate lab.toml --layout pair.gds -o out")[0] == 0
    assert "layout,a,1,b,0.4" in (tmp_path / "out/intensities.csv").read_text()
