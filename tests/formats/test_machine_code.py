import re
from dataclasses import replace

import numpy as np
import pytest
from cases import PLAIN, ROOT, SMALL_DESIGN, small_layout
from independent.stage import in_glass, interpret, play_trajectory, surface_mm

import waveguide_designer as wd
from waveguide_designer.formats.machines import machine_code
from waveguide_designer.workflows.axis_checking import write_axis_pattern

TILTED = wd.Writer(
    depth_um=300,
    immersion_index=1.2,
    rotation_deg=1.5,
    origin_mm=(10, -4, 0.5),
    surface_mm=[(X, Y, surface_mm(X, Y)) for X in (5, 30, 60) for Y in (-6, 0)],
    scans=2,
)
REVERSED = TILTED.replace(
    dialect="automation1",
    axis_signs=(-1, -1, -1),
    depth_factor=1.51,
    origin_mm=(60, -4, 0.5),
)
DIALECTS = {"aerotech": "chip.pgm", "automation1": "chip.ascript"}


def run(layout, writer, tmp_path):
    wd.write_machine_code(layout, PLAIN, writer, tmp_path / DIALECTS[writer.dialect])
    return interpret(tmp_path / DIALECTS[writer.dialect])


def sample_layout(tmp_path, table):
    (tmp_path / "d.toml").write_text(f"{SMALL_DESIGN}[sample]\n{table}")
    return wd.make_chip(wd.load_design(tmp_path / "d.toml")).layout


@pytest.mark.parametrize(
    ("writer", "most_lines"),
    [
        (wd.Writer(), 50_000),
        (wd.Writer(axis_signs=(1, -1, 1)), 1500),
        (TILTED, 1500),
        (REVERSED, 50_000),
    ],
    ids=["plain", "split", "tilted and split", "automation1, reversed"],
)
def test_the_program_writes_the_layout_unmirrored(writer, most_lines, tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "MAX_LINES", most_lines)
    layout = small_layout()
    program = run(layout, writer, tmp_path)
    assert max(program.lines_by_file.values()) < most_lines
    assert (len(program.lines_by_file) > 1) == (most_lines == 1500)
    assert wd.writing_time_s(layout, PLAIN, writer) == pytest.approx(program.seconds, rel=1e-6)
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
    assert {"G71", "G76", "G90", "G108", "G359", "ENABLE X Y Z"} <= program.setup


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dwells_surround_the_shutter_and_only_sharp_corners_stop(dialect, tmp_path):
    layout = sample_layout(tmp_path, "")
    program = run(layout, wd.Writer(dialect=dialect), tmp_path)
    marks = len(layout.marks)
    assert re.fullmatch(
        rf"\)(sd\(dm+sd\)d){{16}}(sd\(d[ms]+sd\)d){{{marks}}}", "".join(program.events)
    )
    assert program.sharpest_blend_deg < 1
    for (X, _, Z, _), seconds in program.burns:
        assert seconds == 0.02 and (Z == 0 or not 0 <= X <= layout.length_mm)


def test_the_fermionic_chip_stays_under_the_limit_with_any_number_of_scans(
    fermionic_layout, tmp_path
):
    wd.write_machine_code(fermionic_layout, PLAIN, wd.Writer(scans=100), tmp_path / "chip.pgm")
    lines = [file.read_bytes().count(b"\n") for file in tmp_path.iterdir()]
    assert max(lines) < 50_000 and sum(lines) > 100_000 and len(lines) == 4


def test_a_waveguide_longer_than_a_program_runs_through_several(tmp_path, monkeypatch):
    layout, writer = small_layout(), wd.Writer(scans=2, program_folder="D:\\chips\\")
    whole = run(layout, writer, tmp_path)
    monkeypatch.setattr(machine_code, "MAX_LINES", 300)
    with pytest.warns(wd.DesignWarning, match="runs through several programs"):
        cut = run(layout, writer, tmp_path)
    assert max(cut.lines_by_file.values()) < 300
    assert (cut.exposures, cut.events) == (whole.exposures, whole.events)
    assert 'LOAD "D:\\chips\\chip_part001_' in (tmp_path / "chip.pgm").read_text()


def test_parts_of_an_earlier_program_go_and_are_never_taken_for_new_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "MAX_LINES", 1500)
    (tmp_path / "chip_part001_00000000.pgm").write_text("; the lab's own\n")
    earlier = set(run(small_layout(), wd.Writer(), tmp_path).lines_by_file)
    later = set(run(small_layout(), wd.Writer(depth_um=201), tmp_path).lines_by_file)
    assert earlier & later == {"chip.pgm"}
    assert {file.name for file in tmp_path.iterdir()} == later | {"chip_part001_00000000.pgm"}


def test_a_waveguide_that_starts_inside_the_glass_is_approached_in_the_dark(tmp_path):
    layout = sample_layout(tmp_path, 'inputs = "launch"\nlead_mm = 5\nlabels = false\n')
    program = run(layout, wd.Writer(), tmp_path)
    exposures = program.exposures
    assert "".join(program.events).count("sdm(m") == 15
    assert sorted(exposure[0][0] for exposure in exposures[:16]) == [-2] + [5] * 15
    assert [{move[2] for move in cross} for cross in exposures[16:]] == [{0}] * 3


@pytest.mark.parametrize("dialect", DIALECTS)
def test_names_cannot_add_commands(dialect, tmp_path):
    paths = {"a\nG0 X9\r\x0cM2 ü": ([0, 1000], 0, 0, 1)}
    layout = replace(wd.Layout.from_paths(paths), name="x\nPSOCONTROL X ON\u2028G0 X1")
    assert len(run(layout, wd.Writer(dialect=dialect), tmp_path).exposures) == 1
    lines = (tmp_path / DIALECTS[dialect]).read_text().split("\n")
    assert all(line.isprintable() for line in lines)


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


def test_automation1_has_its_own_usual_lines_and_one_output_pin(tmp_path):
    def text(writer):
        wd.write_machine_code(small_layout(), PLAIN, writer, tmp_path / "chip.ascript")
        return (tmp_path / "chip.ascript").read_text()

    writer = wd.Writer(**wd.Writer().as_table() | {"dialect": "Automation1"})
    assert writer.replace(dialect="aerotech") == wd.Writer()
    assert "PsoOutputPin.XR3PsoOutput1)" in text(writer.replace(pso_output_pin="XR3PsoOutput1"))
    assert text(writer).count("WaitForMotionDone([X,Y,Z])\nPsoOutputOff(X)") == 17
    own = writer.replace(header="PsoOutputConfigureOutput(X, PsoOutputPin.Mine)")
    assert re.findall(r"PsoOutputPin\.(\w+)", text(own)) == ["Mine"]
    with pytest.raises(wd.InputError, match=r"End the name with \.ascript"):
        wd.write_machine_code(small_layout(), PLAIN, writer, tmp_path / "chip.pgm")


@pytest.mark.parametrize(
    "setting",
    [
        {"axis_signs": (1, 0, 1)},
        {"depth_factor": 0},
        {"numerical_aperture": 1.25},
        {"time_step_s": 0.01},
        {"footer": "PARK", "dialect": "trajectory"},
        {"program_folder": 'a"\nG1 X0'},
        {"pso_output_pin": "a)\n"},
    ],
)
def test_bad_machine_settings_are_named(setting):
    with pytest.raises(wd.InputError, match=next(iter(setting))):
        wd.Writer(**setting)


def test_the_axis_pattern_tells_every_choice_of_signs_apart_and_gives_the_depth_factor(tmp_path):
    layout = write_axis_pattern(PLAIN, wd.Writer(depth_factor=1.6), tmp_path)
    exposures = interpret(tmp_path / "axis-pattern.pgm").exposures
    facet = np.array([exposure[1][1:3] for exposure in exposures[: len(layout)]])
    surface = np.vstack(exposures[len(layout) :])[:, :2]
    assert np.ptp(facet[:, 1]) == pytest.approx(0.2 / 1.6)
    # Nobody knows the origin under a microscope, so the shapes alone must differ.
    for view in (facet, surface):
        flipped = [view * signs for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
        shapes = {frozenset(map(tuple, (f - f.min(axis=0)).round(5))) for f in flipped}
        assert len(shapes) == 4


def play(layout, writer, tmp_path):
    wd.write_machine_code(layout, PLAIN, writer, path := tmp_path / "chip.trajectory.csv")
    return play_trajectory(path)


@pytest.mark.parametrize("writer", [TILTED, REVERSED])
@pytest.mark.filterwarnings("error")
def test_a_trajectory_writes_the_layout(writer, tmp_path):
    layout, writer = small_layout(), writer.replace(dialect="trajectory")
    rows, exposures = play(layout, writer, tmp_path)
    steps = np.diff(rows[:, 0])
    assert steps.min() > 0.000999 and not rows[[0, -1], 4:].any()
    assert (np.linalg.norm(np.diff(rows[:, 4:7], axis=0), axis=1) / steps).max() < 200.1
    assert rows[-1, 0] == pytest.approx(wd.writing_time_s(layout, PLAIN, writer), rel=1e-3)
    assert len(exposures) == 32
    found = {}
    for number, exposure in zip(layout.deepest_first, exposures[1::2], strict=True):
        points, path = in_glass(exposure, writer, top_row_um=90), layout.path(number)
        assert points[0, [0, -1]] == pytest.approx([-2000, path.z_um[-1] + 2000], abs=1e-3)
        points = points[:, (points[0] > 0) & (points[0] < path.z_um[-1])]
        assert abs(points[1:3].T - path.position_at(points[0])).max() < 0.002
        ends = np.array(path)[:, [0, -1]]
        found[layout.sites[number]] = np.hstack([ends[:, :1], points, ends[:, 1:]])
    written = wd.Layout.from_paths({site: found[site] for site in layout.sites})
    drawn, read_back = (
        wd.simulate_layout(each, PLAIN, layout.sites).intensity[:, -1] for each in (layout, written)
    )
    assert abs(drawn - read_back).max() < 1e-3


@pytest.mark.parametrize("step_s", [None, 0.02])
@pytest.mark.filterwarnings("error:.*acceleration")
def test_a_trajectory_opens_the_shutter_where_a_program_does(step_s, tmp_path):
    layout = sample_layout(tmp_path, 'inputs = "launch"\nlead_mm = 5\n')
    rows, exposures = play(layout, wd.Writer(dialect="trajectory", time_step_s=step_s), tmp_path)
    assert step_s is None or np.diff(rows[:, 0]) == pytest.approx(step_s)
    assert np.diff(rows[:, 0]).min() > 0.000999
    for played, moves in zip(exposures, run(layout, wd.Writer(), tmp_path).exposures, strict=True):
        for pick in (np.min, np.max):
            assert pick(played[:, :3], axis=0) == pytest.approx(
                pick(np.array(moves)[:, :3], axis=0), abs=step_s or 1e-6
            )


def test_a_run_up_that_is_too_short_for_the_stage_is_named(tmp_path):
    layout = wd.Layout.from_paths({"a": ([0, 50_000], 0, 0, 40)})
    with pytest.warns(wd.DesignWarning, match="waveguide a needs an acceleration"):
        play(layout, wd.Writer(dialect="trajectory"), tmp_path)


@pytest.mark.parametrize("cycle_s", [0.001, 0.01])
def test_no_move_is_shorter_than_the_cycle(cycle_s, tmp_path):
    cage = wd.read_layout(ROOT / "layouts/flux-cage.gds")
    paths = dict(list(cage.paths())[:3])
    paths["fine"] = (
        np.append(np.arange(2999) * 0.3, cage.points[0].max()),
        300,
        0,
        1 + np.arange(3000) % 2,
    )
    layout = replace(wd.Layout.from_paths(paths), marks=(np.array([(0, 0), (0.5, 0), (0, 99)]),))
    writer = wd.Writer(cycle_s=cycle_s, max_commands_per_s=1e4)
    assert "shortest move" not in [
        v.rule for v in wd.check_layout(layout, PLAIN, writer).violations
    ]
    exposures = [np.array(exposure) for exposure in run(layout, writer, tmp_path).exposures]
    seconds = [np.linalg.norm(np.diff(e[:, :3], axis=0), axis=1) / e[1:, 3] for e in exposures]
    assert min(map(min, seconds)) >= cycle_s
    for number, own in zip(layout.deepest_first, seconds, strict=False):
        z, _, _, speeds = layout.path(number)
        assert own[1:-1].sum() == pytest.approx((np.diff(z) / speeds[1:]).sum() / 1000, rel=1e-4)


@pytest.mark.parametrize(("aperture", "immersion"), [(0.35, 1), (0.5, 1), (0.8, 1.33)])
def test_the_aperture_gives_the_depth_of_the_brightest_focus(aperture, immersion):
    """Against a sum of plane waves at 1.03 µm, for 50 µm of stage travel."""
    sines = np.linspace(0, aperture, 400)
    depths = np.linspace(50, 90, 4001)[:, None]
    paths = depths * np.sqrt(1.45**2 - sines**2) - 50 * np.sqrt(immersion**2 - sines**2)
    brightest = depths[abs(np.exp(2j * np.pi * paths / 1.03) @ sines).argmax(), 0]
    writer = wd.Writer(numerical_aperture=aperture, immersion_index=immersion, glass_index=1.45)
    assert writer.focus_per_stage_travel(1.457) == pytest.approx(brightest / 50, rel=5e-4)
    assert writer.replace(depth_factor=1.6).focus_per_stage_travel(1.457) == 1.6
