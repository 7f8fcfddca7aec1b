from dataclasses import replace

import numpy as np
import pytest
from cases import PLAIN, SMALL_DESIGN, small_layout
from independent.stage import interpret

import waveguide_designer as wd


def surface_mm(X, Y):
    return 0.002 + 1e-4 * X - 3e-4 * Y


TILTED = wd.Writer(
    depth_um=300,
    immersion_index=1.2,
    rotation_deg=1.5,
    origin_mm=(10, -4, 0.5),
    surface_mm=[(X, Y, surface_mm(X, Y)) for X in (5, 30, 60) for Y in (-6, 0)],
    scans=2,
)


def run(layout, writer, tmp_path):
    wd.write_machine_code(layout, PLAIN, writer, tmp_path / "chip.pgm")
    return interpret((tmp_path / "chip.pgm").read_bytes().decode("ascii"))


def in_glass(exposure, writer, top_row_um):
    """Undo the height map, the refraction, the rotation and the origin."""
    X, Y, Z, feed = np.array(exposure).T
    below_mm = writer.origin_mm[2] + (surface_mm(X, Y) if writer.surface_mm else 0) - Z
    cos, sin = np.cos(np.radians(writer.rotation_deg)), np.sin(np.radians(writer.rotation_deg))
    X, Y = X - writer.origin_mm[0], Y - writer.origin_mm[1]
    y = top_row_um + writer.depth_um - 1000 * below_mm * PLAIN.index / writer.immersion_index
    return np.array([1000 * (cos * X + sin * Y), 1000 * (cos * Y - sin * X), y, feed])


@pytest.mark.parametrize("writer", [wd.Writer(), TILTED], ids=["plain", "tilted"])
def test_the_program_writes_the_layout_unmirrored(writer, tmp_path):
    layout = small_layout()
    program = run(layout, writer, tmp_path)
    assert len(program.exposures) == 16 * writer.scans
    assert program.exposures[0] == program.exposures[writer.scans - 1]
    found = {}
    for exposure in program.exposures[:: writer.scans]:
        points = in_glass(exposure, writer, top_row_um=90)
        assert points[0, [0, -1]] == pytest.approx(
            [-2000, 1000 * layout.length_mm + 2000], abs=1e-3
        )
        site = layout.sites[np.hypot(*(layout.input_positions_um - points[1:3, 0]).T).argmin()]
        found[site], path = points[:, 1:-1], layout.path(site)
        found[site][0] = found[site][0].round(3)
        assert abs(found[site][1:3].T - path.position_at(found[site][0])).max() < 0.005
        assert abs(np.interp(path.z_um, *found[site][:2]) - path.x_um).max() < 0.005
    assert (np.diff([points[2, 0] for points in found.values()]) > -0.01).all(), "deepest first"
    written = wd.Layout.from_paths({site: found[site] for site in layout.sites})
    drawn, read_back = (
        wd.simulate_layout(each, PLAIN, layout.sites).intensity[:, -1] for each in (layout, written)
    )
    assert abs(drawn - read_back).max() < 1e-4


def test_the_shutter_is_closed_for_every_travel_and_at_the_end(tmp_path):
    layout, writer = small_layout(), wd.Writer(travel_speed_mm_per_s=17)
    program = run(layout, writer, tmp_path)
    assert program.dark_feeds == {17}
    assert all(move[3] <= 2 for exposure in program.exposures for move in exposure[1:])
    assert program.shutter_open is False
    assert {"G71", "G76", "G90", "G108", "ENABLE X Y Z"} <= program.setup
    assert wd.writing_time_s(layout, PLAIN, writer) == pytest.approx(program.seconds, rel=1e-6)


def test_a_waveguide_that_starts_inside_the_glass_is_approached_in_the_dark(tmp_path):
    (tmp_path / "d.toml").write_text(
        SMALL_DESIGN + '[sample]\ninputs = "launch"\nlead_mm = 5\nlabels = false\n'
    )
    layout = wd.make_chip(wd.load_design(tmp_path / "d.toml")).layout
    exposures = run(layout, wd.Writer(), tmp_path).exposures
    assert sorted(exposure[0][0] for exposure in exposures[:16]) == [-2] + [5] * 15
    assert [{move[2] for move in cross} for cross in exposures[16:]] == [{0}] * 3


def test_names_cannot_add_commands(tmp_path):
    paths = {"a\nG0 X9\r\x0cM2 ü": ([0, 1000], 0, 0, 1)}
    layout = replace(wd.Layout.from_paths(paths), name="x\nPSOCONTROL X ON\u2028G0 X1")
    assert len(run(layout, wd.Writer(), tmp_path).exposures) == 1
    assert all(line.isprintable() for line in (tmp_path / "chip.pgm").read_text().split("\n"))


def test_header_footer_and_shutter_lines_are_settings(tmp_path):
    writer = wd.Writer(
        header="HOME Z\nENABLE U",
        footer=["PARK"],
        shutter_open="$DO0.X = 1",
        shutter_close=["$DO0.X = 0"],
    )
    wd.write_machine_code(small_layout(), PLAIN, writer, tmp_path / "chip.pgm")
    lines = [line for line in (tmp_path / "chip.pgm").read_text().splitlines() if line[0] != ";"]
    assert lines[:2] == ["HOME Z", "ENABLE U"] and lines[-2:] == ["PARK", "$DO0.X = 0"]
    assert lines.count("$DO0.X = 1") == 16 and not any("PSO" in line for line in lines)


def test_a_surface_map_must_cover_the_chip(tmp_path):
    with pytest.raises(wd.FabricationError, match="covers X = 0 to 5 mm"):
        run(small_layout(), wd.Writer(surface_mm=[(0, 0, 0), (5, 0, 0), (0, 1, 0)]), tmp_path)
    with pytest.raises(wd.InputError, match="not all on a line"):
        wd.Writer(surface_mm=[(0, 0, 0), (5, 0, 0), (9, 0, 0)])
