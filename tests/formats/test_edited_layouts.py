"""Layout files that other programs have written or saved again."""

import gzip
import warnings
from dataclasses import replace

import gdstk
import klayout.db as kdb
import numpy as np
import pytest
from cases import small_layout

import waveguide_designer as wd
from waveguide_designer.formats.layouts import gds


@pytest.fixture(scope="module")
def layout():
    marks = tuple(shape.points.round(3) for shape in gdstk.text("A/1-", 150, (1000, -300)))
    return replace(small_layout(periods=3), name="chip é", marks=marks)


def corners(outlines):
    return sorted(sorted(set(map(tuple, np.round(points, 3).tolist()))) for points in outlines)


def assert_same(restored, layout):
    assert (restored.sites, restored.name) == (layout.sites, layout.name)
    assert np.array_equal(restored.points, layout.points)
    assert np.array_equal(restored.period_bounds_um, layout.period_bounds_um)
    assert corners(restored.marks) == corners(layout.marks)


def saved_by_klayout(source, target, edit=lambda library: None, **settings):
    library, options = kdb.Layout(), kdb.SaveLayoutOptions()
    library.read(str(source))
    edit(library)
    options.set_format_from_filename(str(target))
    for key, value in settings.items():
        setattr(options, key, value)
    library.write(str(target), options)
    return target


@pytest.mark.slow
@pytest.mark.parametrize("write", [wd.write_gds, wd.write_oasis])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in ("a.gds", "a.oas", "a.gds.gz", "a.oas.gz")),
        ("a.oas", {"oasis_compression_level": 10, "oasis_strict_mode": False}),
        ("a.oas", {"oasis_compression_level": 0, "oasis_write_cblocks": False}),
        ("a.gds", {"dbu": 0.0005}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_chip_that_klayout_saved_again_is_whole(write, name, settings, layout, tmp_path):
    write(layout, tmp_path / "chip")
    again = saved_by_klayout(tmp_path / "chip", tmp_path / name, **settings)
    assert_same(wd.read_layout(again), layout)


@pytest.mark.parametrize(
    ("write", "read"), [(wd.write_gds, gdstk.read_gds), (wd.write_oasis, gdstk.read_oas)]
)
def test_a_chip_that_gdstk_saved_again_is_whole(write, read, layout, tmp_path):
    write(layout, tmp_path / "chip")
    assert write is wd.write_gds or gdstk.oas_validate(tmp_path / "chip")[0]
    library = read(tmp_path / "chip", tolerance=1e-5)
    library.write_gds(tmp_path / "a.gds", max_points=0)
    library.write_oas(tmp_path / "a.oas", validation="crc32")
    for name in ("a.gds", "a.oas"):
        assert_same(wd.read_layout(tmp_path / name), layout)


@pytest.mark.parametrize("write", [wd.write_gds, wd.write_oasis, wd.write_paths])
def test_gzipped_files_in_a_folder_of_any_name(write, layout, tmp_path, monkeypatch):
    monkeypatch.setattr(gds, "_ASCII_PATHS_ONLY", True)
    write(layout, path := tmp_path / "Müller 光" / "чип")
    path.write_bytes(gzip.compress(path.read_bytes(), 1))
    assert np.array_equal(wd.read_layout(path).points, layout.points)


@pytest.mark.parametrize("name", ["a.gds", "a.oas", "a.csv"])
def test_a_coarser_grid_is_named(name, layout, tmp_path):
    wd.write_gds(layout, tmp_path / "chip.gds")
    if name == "a.csv":
        wd.write_paths(replace(layout, points=layout.points.round(2)), tmp_path / name)
    else:
        saved_by_klayout(tmp_path / "chip.gds", tmp_path / name, dbu=0.01)
    with pytest.warns(wd.DesignWarning, match="grid of 10 nm.* kinks"):
        assert wd.read_layout(tmp_path / name).periods == 3


def moved(*cells, by=(-30_000_000, 5000)):
    return lambda library: [library.cell(cell).transform(kdb.Trans(*by)) for cell in cells]


def relayered(change):
    def edit(library):
        for index in library.layer_indexes():
            old = library.get_info(index)
            library.set_info(index, kdb.LayerInfo(*change(old.layer, old.datatype)))

    return edit


def shapes(library, cell):
    return [s for n in library.layer_indexes() for s in library.cell(cell).shapes(n).each()]


def into_polygons(count):
    def edit(library):
        for cell in ("TOP_VIEW", "SIDE_VIEW"):
            for shape in [shape for shape in shapes(library, cell) if shape.is_path()][:count]:
                shape.polygon = shape.polygon

    return edit


def with_line(layer, datatype):
    line = kdb.Path([kdb.Point(0, 0), kdb.Point(0, 10**6)], 1000)
    return lambda lib: lib.cell("TOP_VIEW").shapes(lib.layer(layer, datatype)).insert(line)


def with_note(library):
    library.cell("WRITING_DATA").shapes(library.layer(9, 9)).insert(kdb.Text("checked", 0, 0))


def in_subcells(library):
    for name in ("TOP_VIEW", "SIDE_VIEW"):
        inner = library.cell(name)
        inner.name = f"INNER_{name}"
        inner.transform(kdb.Trans(-700, 0))
        library.create_cell(name).insert(kdb.CellInstArray(inner, kdb.Trans(700, 0)))


def end_to_end(library):
    length = library.cell("SIDE_VIEW").bbox().center().x * 2
    for name in ("TOP_VIEW", "SIDE_VIEW"):
        library.cell(name).transform(kdb.Trans(kdb.Trans.M90, length, 0))


def without_a_speed(library):
    texts = [shape for shape in shapes(library, "WRITING_DATA") if "A_0_0" in shape.text_string]
    min(texts, key=lambda shape: shape.text.x).delete()


@pytest.fixture
def read_edited(layout, tmp_path):
    wd.write_gds(layout, source := tmp_path / "chip.gds")
    return lambda edit: wd.read_layout(saved_by_klayout(source, tmp_path / "a.gds", edit))


@pytest.mark.parametrize(
    "edit", [relayered(lambda n, kind: (100 - n, kind)), with_line(200, 7), with_note, in_subcells]
)
@pytest.mark.filterwarnings("error")
def test_harmless_edits_leave_the_same_chip(edit, layout, read_edited):
    assert_same(read_edited(edit), layout)


def test_a_chip_that_was_moved_whole_keeps_its_speeds(layout, read_edited):
    found = read_edited(moved("TOP_VIEW", "SIDE_VIEW", "WRITING_DATA"))
    assert abs(found.points - layout.points - np.c_[[-30_000, 5, 5, 0]]).max() < 1e-9
    assert found.periods == 3


def test_renumbered_data_types_cost_only_the_marks(layout, read_edited):
    with pytest.warns(wd.DesignWarning, match="marks are left out"):
        found = read_edited(relayered(lambda layer, kind: (10 * layer + kind, 0)))
    assert_same(found, replace(layout, marks=(), name=""))


def test_lost_period_boxes_are_named(read_edited):
    with pytest.warns(wd.DesignWarning, match="counts as one period"):
        assert read_edited(lambda library: library.clear_layer(library.layer(0, 1))).periods == 1


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (moved("TOP_VIEW", "SIDE_VIEW"), "only together"),
        (moved("TOP_VIEW", "SIDE_VIEW", by=(2, 0)), "only together"),
        (moved("SIDE_VIEW"), "only together"),
        (end_to_end, "end to end"),
        (without_a_speed, "lost"),
        (into_polygons(None), "turned into polygons"),
        (into_polygons(1), "turned into polygons"),
        (with_line(1, 0), "layer 1/0 of TOP_VIEW has no name"),
    ],
)
def test_harmful_edits_are_refused_by_their_cause(edit, cause, read_edited):
    with pytest.raises(wd.InputError, match=cause), warnings.catch_warnings(action="ignore"):
        read_edited(edit)


@pytest.mark.parametrize("grid_nm", [0.4, 2, 2.5])
@pytest.mark.parametrize("name", ["a.gds", "a.oas"])
def test_a_long_path_of_many_speeds_survives_another_grid(name, grid_nm, tmp_path):
    z = np.linspace(0, 1e5, 20001)
    x, y, speed = 8 * np.cos(z / 1591), 8 * np.sin(z / 1591), 1 + (z // 200) / 1000
    layout = wd.Layout.from_paths({"a": (z, x, y, speed)})
    wd.write_gds(layout, tmp_path / "chip.gds")
    saved_by_klayout(tmp_path / "chip.gds", tmp_path / name, dbu=grid_nm / 1000)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = wd.read_layout(tmp_path / name)
    assert [f"grid of {grid_nm} nm" in str(w.message) for w in said] == [True] * (grid_nm > 1)
    assert abs(found.points[3] - speed).max() < 1e-4
    assert abs(found.points[:3] - layout.points[:3]).max() < 0.1


def test_a_small_file_cannot_unfold_past_the_limits(tmp_path):
    library = gdstk.Library()
    library.new_cell("SIDE_VIEW"), library.new_cell("WRITING_DATA")
    cell = library.new_cell("TOP_VIEW").add(box := gdstk.rectangle((0, 0), (1, 1)))
    box.repetition = gdstk.Repetition(30_000, 30_000, (2, 2))
    library.write_oas(tmp_path / "a.oas")
    with pytest.raises(wd.InputError, match="limit of 3,000,000 shapes"):
        wd.read_layout(tmp_path / "a.oas")
    cell.remove(box).add(gdstk.Reference("TOP_VIEW"))
    library.write_gds(tmp_path / "a.gds")
    with pytest.raises(wd.InputError, match="placed inside itself"):
        wd.read_layout(tmp_path / "a.gds")


@pytest.mark.parametrize("write", [wd.write_gds, wd.write_oasis, wd.write_paths])
def test_a_chip_at_its_speed_limits_passes_the_rules_from_its_own_file(write, tmp_path):
    process = wd.Process.preset("fused-silica-633", speed_range_mm_per_s=(50 / 60, 85 / 60))
    paths = {
        name: ([0, 1000], 50 * n, 0, process.speed_range_mm_per_s[n]) for n, name in enumerate("ab")
    }
    write(wd.Layout.from_paths(paths), tmp_path / "chip")
    assert not wd.check_layout(wd.read_layout(tmp_path / "chip"), process).violations
    too_slow = wd.Layout.from_paths({"a": ([0, 1000], 0, 0, 0.833332)})
    assert wd.check_layout(too_slow, process).violations


def test_waveguide_files_of_an_earlier_chip_go_and_others_stay(layout, tmp_path):
    wd.write_waveguide_files(layout, tmp_path)
    (tmp_path / "00001_notes.csv").write_text("mine")
    wd.write_waveguide_files(wd.Layout.from_paths({"a": ([0, 10], 0, 0, 1)}), tmp_path)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["00001_a.csv", "00001_notes.csv"]
