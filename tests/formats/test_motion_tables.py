"""The dialects for an XPS, Zaber and PI, the surface map, and the checks of a file as written."""

from dataclasses import replace
from unittest.mock import Mock, create_autospec

import numpy as np
import pytest
from cases import PLAIN, small_layout
from independent.controllers import Pi, Xps, exposures_of
from independent.stage import in_glass, interpret, play_trajectory, surface_mm
from playing import TABLES, misses, played_rows, run_on_pi, run_on_xps, script_of

import waveguide_designer as wd
from waveguide_designer.formats.machines.writing_time import described_writing_time, duration_text

TILTED = {
    "immersion_index": 1.2,
    "rotation_deg": 1.5,
    "origin_mm": (10, -4, 0.5),
    "axis_signs": (1, -1, -1),
    "surface_mm": [(X, Y, surface_mm(X, Y)) for X in (5, 30, 60) for Y in (-6, 0)],
}
STRAIGHT = wd.Layout.from_paths({"a": ([0, 500], 0, 0, 1.5), "b": ([100, 400], 20, 0, 2)})
SHORT = {"run_up_mm": 0.1, "pause_s": 0.05}


def some_of(layout, count):
    return wd.Layout.from_paths(dict(list(layout.paths())[:count]))


@pytest.mark.parametrize("dialect", TABLES)
@pytest.mark.filterwarnings("error")
def test_the_played_focus_follows_the_paths_at_their_speeds(dialect, tmp_path):
    layout = some_of(small_layout(), 2 if dialect == "pi" else 6)
    assert len(np.unique(layout.points[3])) > 2
    writer = wd.Writer(dialect=dialect, scans=1 if dialect == "pi" else 3, **TILTED)
    rows = played_rows(layout, PLAIN, writer, tmp_path)
    exposures, acceleration = exposures_of(rows)
    assert len(exposures) == len(layout) * writer.scans and acceleration < 200.2
    cycles = np.diff(rows[:, 0]) / writer.cycle_s
    assert cycles == pytest.approx(cycles.round(), abs=1e-5) and 0.9 < cycles.min() < 11
    assert cycles.max() < 1000.1
    assert rows[-1, 0] == pytest.approx(wd.writing_time_s(layout, PLAIN, writer), rel=5e-3)
    for number, exposure in zip(
        np.repeat(layout.deepest_first, writer.scans), exposures, strict=True
    ):
        top_um = layout.input_positions_um[:, 1].max()
        across_nm, of_speed = misses(in_glass(exposure, writer, top_um), layout.path(number))
        assert across_nm < 10 and of_speed < 1e-3


@pytest.mark.parametrize("dialect", TABLES)
@pytest.mark.filterwarnings("ignore:1 waveguide.s. start or end inside")
def test_the_shutter_switches_where_a_waveguide_or_a_mark_starts_and_ends(dialect, tmp_path):
    layout = replace(STRAIGHT, marks=(np.array([(0, 100), (50, 100), (0, 150)]),))
    rows = played_rows(layout, PLAIN, wd.Writer(dialect=dialect, **SHORT), tmp_path)
    exposures, acceleration = exposures_of(rows)
    spans_mm = np.array([[each[:, 0].min(), each[:, 0].max()] for each in exposures])
    # PI's ends are those of a step of 10 ms, at up to 2 mm/s.
    room_mm = 0.021 if dialect == "pi" else 1e-4
    assert spans_mm == pytest.approx(np.array([[-0.1, 0.6], [0.1, 0.4], [0, 0.05]]), abs=room_mm)
    assert rows[0, 7] == rows[-1, 7] == 0 and acceleration < 200.2


def test_zabers_own_loader_reads_the_table_and_the_script_submits_it(tmp_path):
    zaber = pytest.importorskip("zaber_motion.ascii")
    writer = wd.Writer(dialect="zaber", shutter_open="io set do 3 0", shutter_close="io set do 3 1")
    wd.write_machine_code(STRAIGHT, PLAIN, writer, table := tmp_path / "chip.zaber.csv")
    loaded = zaber.PvtSequence.load_sequence_data(str(table))
    points = [item for item in loaded.sequence_data if isinstance(item, zaber.PvtPoint)]
    actions = [(a.channel, a.value.name) for a in loaded.sequence_data if hasattr(a, "channel")]
    assert loaded.series_names == ["X", "Y", "Z"]
    assert actions == [(3, state) for state in ("ON", "OFF", "ON", "OFF", "ON")]
    assert {p.time.unit.name for p in points} == {"TIME_SECONDS"}
    assert {v.unit.name for v in points[1].velocities} == {"VELOCITY_MILLIMETRES_PER_SECOND"}
    seconds = wd.writing_time_s(STRAIGHT, PLAIN, writer)
    assert sum(point.time.value for point in points) == pytest.approx(seconds, rel=0.01)
    sequence, axis = (
        create_autospec(kind, instance=True) for kind in (zaber.PvtSequence, zaber.Axis)
    )
    device = Mock(get_axis=lambda _: axis, pvt=Mock(get_sequence=lambda _: sequence))
    sequence.wait_until_idle.side_effect = [None, KeyboardInterrupt, None]
    with pytest.raises(KeyboardInterrupt):
        script_of(table)(device, table, [1, 2, 3])
    before, whole, after = (call.args[0] for call in sequence.submit_sequence_data.call_args_list)
    assert whole == loaded.sequence_data and before == after == loaded.sequence_data[1:2]
    assert axis.move_absolute.call_args_list[0].args[0] == -2


def test_the_scripts_close_the_shutter_when_a_controller_fails(tmp_path):
    layout = some_of(STRAIGHT, 1)
    for dialect in ("newport-xps", "pi"):
        wd.write_machine_code(layout, PLAIN, wd.Writer(dialect=dialect), tmp_path / TABLES[dialect])
    with pytest.raises(Exception, match="Error -25"):
        run_on_xps(tmp_path / "chip.xps.csv", xps := Xps(failing_run=1))
    with pytest.raises(SystemExit, match="ran out of points"):
        run_on_pi(tmp_path / "chip.pi.csv", pi := Pi(commands_per_point=1))
    assert (xps.shutter, xps.events, pi.shutter) == (0, {}, 0)


def test_earlier_pvt_files_go_and_what_the_lab_has_edited_stays(tmp_path):
    writer, table = wd.Writer(dialect="newport-xps"), tmp_path / "chip.xps.csv"
    wd.write_machine_code(STRAIGHT, PLAIN, writer, table)
    first, second = sorted((tmp_path / "chip.xps").iterdir())
    second.write_text("edited")
    (tmp_path / "chip.xps.py").write_text("edited")
    with pytest.warns(wd.DesignWarning, match="chip.xps.py differs"):
        wd.write_machine_code(STRAIGHT, PLAIN, writer.replace(run_up_mm=1), table)
    assert not first.exists()
    assert second.read_text() == (tmp_path / "chip.xps.py").read_text() == "edited"


def test_a_fixed_time_step_keeps_the_acceleration_and_names_a_step_that_is_too_long(tmp_path):
    layout, table = some_of(small_layout(), 2), tmp_path / "chip.trajectory.csv"
    writer = wd.Writer(dialect="trajectory", time_step_s=0.01)
    wd.write_machine_code(layout, PLAIN, writer, table)
    assert 190 < exposures_of(play_trajectory(table)[0])[1] < 200.2
    with pytest.warns(wd.DesignWarning, match=r"strays up to \d+ nm.*time_step_s"):
        wd.write_machine_code(layout, PLAIN, writer.replace(time_step_s=0.2), table)
    with pytest.raises(wd.FabricationError, match=r"rows.*time_step_s"):
        wd.write_machine_code(layout, PLAIN, writer.replace(time_step_s=1e-5, cycle_s=1e-5), table)


@pytest.mark.filterwarnings("error")
def test_pi_gets_a_shorter_step_where_the_paths_need_it(tmp_path):
    z = np.arange(0, 5001, 50.0)
    fast = wd.Layout.from_paths({"a": (z, 3 * np.sin(z / 800), 0, 4)})
    wd.write_machine_code(fast, PLAIN, wd.Writer(dialect="pi"), table := tmp_path / "chip.pi.csv")
    rows = np.loadtxt(table, delimiter=",", skiprows=1)
    lit = rows[rows[:, 4] == 1]
    assert rows[1, 0] < 0.01
    assert abs(np.interp(z / 1000, lit[:, 1], lit[:, 2]) * 1000 - fast.path(0).x_um).max() < 0.01


@pytest.mark.parametrize(
    "setting",
    [
        {"longest_row_s": 1, "dialect": "pi"},
        {"time_step_s": 0.0015, "dialect": "pi"},
        {"shutter_open": "x", "dialect": "newport-xps"},
        {"shutter_open": 'io set do 1 1,"', "dialect": "zaber"},
        {"header": "x", "dialect": "zaber"},
        {"writing_wavelength_um": 1.03},
    ],
)
def test_settings_that_a_dialect_cannot_use_are_named(setting):
    with pytest.raises(wd.InputError, match=next(iter(setting))):
        wd.Writer(**setting)


def heights_um(points, tmp_path):
    """X, and the height that the stage follows along a straight waveguide of 60 mm."""
    layout = wd.Layout.from_paths({"a": ([0, 60_000], 0, 0, 1)})
    writer = wd.Writer(surface_mm=[*map(tuple, points)], depth_um=0)
    wd.write_machine_code(layout, PLAIN, writer, tmp_path / "chip.pgm")
    X, _, Z, _ = np.array(interpret(tmp_path / "chip.pgm").exposures[0][1:-1]).T
    return X, 1000 * Z


def bow_um(X):
    return 5 * np.sin(X / 25) + 0.02 * X


GRID = np.array([(X, Y) for X in np.linspace(0, 60, 21) for Y in (-3, 0, 3)])


@pytest.mark.parametrize(("noise_um", "room_um"), [(0, 0.02), (0.5, 0.5)])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("error")
def test_the_surface_map_keeps_a_bow_and_smooths_noise_and_repeats(
    noise_um, room_um, seed, tmp_path
):
    places = np.vstack([GRID, GRID[10:14], GRID[30:34] + 0.001])
    measured_um = bow_um(places[:, 0]) + np.random.default_rng(seed).normal(
        0, noise_um, len(places)
    )
    X, followed_um = heights_um(np.column_stack([places, measured_um / 1000]), tmp_path)
    assert abs(followed_um - bow_um(X)).max() < room_um


def test_faults_of_a_surface_map_are_named(tmp_path):
    points = np.column_stack([GRID, bow_um(GRID[:, 0]) / 1000])
    points[31, 2] += 0.03
    with pytest.warns(wd.DesignWarning, match="point at X = 30, Y = 0 mm lies"):
        heights_um(points, tmp_path)
    with pytest.warns(wd.DesignWarning, match="bends the waveguides to a radius"):
        heights_um(np.column_stack([GRID, bow_um(GRID[:, 0])]), tmp_path)
    with pytest.raises(wd.FabricationError, match="nearly on a line"):
        heights_um([(0, -2, 0), (60, 2, 0), (60, 2.001, 0.0005)], tmp_path)


@pytest.mark.parametrize("wavelength_um", [0.515, 1.03])
def test_the_writing_wavelength_gives_the_brightest_focus_at_a_high_aperture(wavelength_um):
    """Against a sum of plane waves over the angle, scanned in depth at a fixed travel."""
    writer = wd.Writer(
        numerical_aperture=0.65, glass_index=1.45, depth_um=300, writing_wavelength_um=wavelength_um
    )
    travel_um, angles = 300 / writer.focus_per_stage_travel(1.457), np.linspace(0, 0.7076, 600)
    depths_um = np.linspace(270, 330, 601)[:, None]
    paths_um = depths_um * np.sqrt(1.45**2 - np.sin(angles) ** 2) - travel_um * np.cos(angles)
    field = np.exp(2j * np.pi * paths_um / wavelength_um) @ (np.sin(angles) * np.cos(angles) ** 0.5)
    assert depths_um[abs(field).argmax(), 0] == pytest.approx(300, rel=0.01)


def test_only_a_high_aperture_leaves_the_depth_factor_in_doubt(tmp_path, recwarn):
    for aperture in (0.35, 0.65):
        writer = wd.Writer(numerical_aperture=aperture, depth_um=300)
        wd.write_machine_code(STRAIGHT, PLAIN, writer, tmp_path / "chip.pgm")
    (warning,) = recwarn
    assert "aperture of 0.65" in str(warning.message)


def test_a_long_writing_time_is_given_in_hours_with_ways_to_shorten_it():
    assert [*map(duration_text, (46, 725, 11_500, 83_454))] == ["46 s", "12 min", "3.2 h", "23 h"]
    layout = wd.Layout.from_paths({str(n): ([0, 1e5], 30 * n, 0, 1) for n in range(100)})
    writer = wd.Writer(scans=4)
    text = described_writing_time(wd.writing_time_s(layout, PLAIN, writer), layout, writer)
    assert text.startswith("about 13 h") and "travel takes 67 min" in text and "scans" in text
    assert "pause" not in text and described_writing_time(600, layout, writer) == "about 10 min"
