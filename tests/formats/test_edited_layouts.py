"""Layout files that other programs have written or saved again."""

import gzip
from dataclasses import replace

import gdstk
import klayout.db as kdb
import numpy as np
import pytest
from cases import small_layout

import waveguide_designer as wd
from waveguide_designer.formats.layouts.gdsii_records import read_gdsii
from waveguide_designer.formats.layouts.oasis_reading import read_oasis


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


def saved_by_klayout(source, target, **settings):
    library, options = kdb.Layout(), kdb.SaveLayoutOptions()
    library.read(str(source))
    options.set_format_from_filename(str(target))
    for key, value in settings.items():
        setattr(options, key, value)
    library.write(str(target), options)
    return target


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
def test_gzipped_files_in_a_folder_of_any_name(write, layout, tmp_path):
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


def every_kind_of_shape():
    """Trapezoids of every slant, each kind of repetition, and turned and mirrored cells."""
    library, random = gdstk.Library(), np.random.default_rng(0)
    inner, top = library.new_cell("inner"), library.new_cell("top")
    for number, slants in enumerate(np.ndindex(3, 3, 2, 2, 3)):
        a, b, upright, size, width = slants
        a, b, width = (a - 1) * (1 + size), b - 1, (1, 2, 7)[width]
        points = [(max(a, 0), 0), (width - max(b, 0), 0), (width + min(b, 0), 1), (-min(a, 0), 1)]
        sides = points[1][0] - points[0][0], points[2][0] - points[3][0]
        if min(sides) >= 0 and max(sides) > 0:
            distinct = np.array(list(dict.fromkeys(points)))[:, :: -1 if upright else 1]
            top.add(gdstk.Polygon(distinct + 10 * number))
    top.add(gdstk.Polygon([(0, 0), (4, 0), (4, 1), (1, 1), (1, 3), (0, 3)]))
    top.add(gdstk.Polygon([(0, 0), (4, 0), (5, 1), (5, 3), (3, 3)]))
    for repetition in (
        {"columns": 3, "rows": 2, "spacing": (5, 7)},
        {"columns": 3, "rows": 1, "spacing": (5, 7)},
        {"columns": 1, "rows": 3, "spacing": (5, 7)},
        {"columns": 2, "rows": 3, "v1": (5, 1), "v2": (-2, 7)},
        {"columns": 3, "rows": 1, "v1": (5, 1), "v2": (0, 0)},
        {"x_offsets": [2, 9]},
        {"y_offsets": [2, 9]},
        {"offsets": [(1, 2), (-5, 3), (-5, 9)]},
    ):
        shape = gdstk.Polygon(random.integers(-50, 50, (5, 2)))
        shape.repetition = gdstk.Repetition(**repetition)
        inner.add(shape)
    top.add(gdstk.Reference(inner, (3, 4), np.pi / 2, x_reflection=True))
    top.add(gdstk.Reference(inner, (-9, 1), np.pi, 2))
    top.add(gdstk.Reference(inner, (7, 7), columns=2, rows=3, spacing=(200, 300)))
    return library, [polygon.points for polygon in top.get_polygons()]


@pytest.mark.parametrize("name", ["gdstk.gds", "gdstk.oas", "klayout.oas"])
def test_shapes_repetitions_and_cells_agree_with_gdstk(name, tmp_path):
    library, expected = every_kind_of_shape()
    library.write_gds(tmp_path / "gdstk.gds")
    library.write_oas(tmp_path / "gdstk.oas")
    saved_by_klayout(tmp_path / "gdstk.gds", tmp_path / "klayout.oas")
    content = (tmp_path / name).read_bytes()
    read = read_gdsii(content) if name.endswith("gds") else read_oasis(content, limit_mb=1)
    found = [np.add(s.points, [s.origin.real, s.origin.imag]) / 1000 for s in read.flattened("top")]
    assert corners(found) == corners(expected)


def test_a_small_file_cannot_unfold_past_the_limits(tmp_path):
    library = gdstk.Library()
    cell = library.new_cell("TOP_VIEW").add(box := gdstk.rectangle((0, 0), (1, 1)))
    box.repetition = gdstk.Repetition(30_000, 30_000, (2, 2))
    library.write_oas(tmp_path / "a.oas")
    with pytest.raises(wd.InputError, match="limit of 3,000,000 shapes"):
        wd.read_layout(tmp_path / "a.oas")
    with pytest.raises(wd.InputError, match="unpacks to over the limit"):
        read_oasis((tmp_path / "a.oas").read_bytes(), limit_mb=1e-6)
    cell.remove(box).add(gdstk.Reference("TOP_VIEW"))
    library.new_cell("SIDE_VIEW"), library.new_cell("WRITING_DATA")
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
