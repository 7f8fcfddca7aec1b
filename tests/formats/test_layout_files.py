from pathlib import Path

import klayout.db as kdb
import numpy as np
import pytest
from cases import read_rows, small_layout
from hypothesis import given, strategies as st

import waveguide_designer as wd
from waveguide_designer.formats.layouts import layout_files, paths_csv
from waveguide_designer.formats.tables.cells import formatted_rows

WRITERS = {"paths.csv": wd.write_paths, "chip.gds": wd.write_gds, "chip.oas": wd.write_oasis}


def long_layout():
    z = np.arange(9000) * 10.0
    wave = (5 * np.sin(z / 3000)).round(3)
    paths = {"long": (z, wave, -wave, 1 + (z > 40_000) / 4), "short": ([0, 89_990], 50, 30, 1.25)}
    return wd.Layout.from_paths(paths, [30_000.0])


def klayout_lines(path, cell):
    options, library = kdb.LoadLayoutOptions(), kdb.Layout()
    options.gds2_allow_big_records = options.gds2_allow_multi_xy_records = False
    library.read(str(path), options)
    pieces, layers = {}, {}
    for layer in library.layer_indexes():
        for shape in library.cell(cell).shapes(layer).each(kdb.Shapes.SPaths):
            name = shape.property(1)
            pieces.setdefault(name, []).append([(p.x, p.y) for p in shape.dpath.each_point()])
            layers[name] = library.get_info(layer).layer
    return {name: np.unique(np.concatenate(own), axis=0) for name, own in pieces.items()}, layers


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chip.gds", "chip.oas"])
@pytest.mark.parametrize("long", [False, True])
def test_klayout_finds_the_paths_of_the_table(name, long, fermionic_layout, tmp_path):
    layout = long_layout() if long else fermionic_layout
    wd.write_paths(layout, tmp_path / "paths.csv")
    WRITERS[name](layout, tmp_path / name)
    table = {}
    for row in read_rows(tmp_path / "paths.csv"):
        table.setdefault(row["waveguide"], []).append(
            [float(row[k]) for k in ("z_um", "x_um", "y_um")]
        )
    for cell, axis in (("TOP_VIEW", 1), ("SIDE_VIEW", 2)):
        lines, layers = klayout_lines(tmp_path / name, cell)
        assert lines.keys() == table.keys()
        assert all(
            abs(lines[site] - np.array(table[site])[:, [0, axis]]).max() < 0.002 for site in table
        )
        assert len(set(layers.values())) == (2 if long else 8)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "make", [long_layout, lambda: small_layout(periods=2)], ids=["long", "lattice"]
)
def test_every_format_restores_the_layout_and_repeats_its_bytes(name, make, tmp_path):
    layout = make()
    for folder in "ab":
        WRITERS[name](layout, tmp_path / folder / name)
    assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    restored = wd.read_layout(tmp_path / "a" / name)
    assert restored.sites == layout.sites
    assert np.array_equal(restored.points, layout.points)
    assert np.array_equal(restored.period_bounds_um, layout.period_bounds_um)


@pytest.mark.parametrize("name", WRITERS)
def test_awkward_names_stay_text(name, tmp_path):
    sites = ("=cmd|' /C calc'!A0", 'a,"b";c', "#1 100%", "Ünï\\n", "@x")
    layout = wd.Layout.from_paths(
        {site: ([0, 10], 50 * n, 0, 1) for n, site in enumerate(sites)}, name="é\nG1"
    )
    WRITERS[name](layout, tmp_path / name)
    assert wd.read_layout(tmp_path / name).sites == sites
    if name == "paths.csv":
        assert not any(
            row["waveguide"].startswith(tuple("=+-@")) for row in read_rows(tmp_path / name)
        )


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({"a": ([0, 2.2e6], 0, 0, 1)}, "GDSII ends at 2147 mm"),
        ({"a" * 200: ([0, 1], 0, 0, 1)}, "does not fit"),
        ({"a": ([0, 1e-4, 1], 0, 0, 1)}, "under 1 nm"),
    ],
)
def test_what_gds_cannot_hold_is_refused(paths, message, tmp_path):
    with pytest.raises(wd.DesignError, match=message):
        wd.write_gds(wd.Layout.from_paths(paths), tmp_path / "chip.gds")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["chip.gds", "chip.oas"])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_library_is_refused(name, share, tmp_path):
    WRITERS[name](small_layout(), tmp_path / name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(wd.InputError, match="not a whole GDSII or OASIS file"):
        wd.read_layout(tmp_path / name)


def test_a_bare_table_sorted_by_z_is_one_period(tmp_path):
    (tmp_path / "p.txt").write_text(
        "waveguide z_um x_um y_um speed_mm_per_s\na 0 0 0 1\nb 0 9 0 1\na 50 1 0 2\nb 50 9 0 1\n"
    )
    layout = wd.read_layout(tmp_path / "p.txt")
    assert (layout.periods, np.array(layout.path("a")).tolist()) == (
        1,
        [[0, 50], [0, 1], [0, 0], [1, 2]],
    )
    (tmp_path / "p.txt").write_text(
        "waveguide,z_um,x_um,y_um,speed_mm_per_s\na,5,0,0,1\na,5,1,0,1\n"
    )
    with pytest.raises(wd.InputError, match="row 3, column z_um"):
        wd.read_layout(tmp_path / "p.txt")


def test_one_file_for_each_waveguide_in_the_order_of_writing(tmp_path):
    layout = small_layout()
    wd.write_waveguide_files(layout, tmp_path)
    files = sorted(tmp_path.iterdir())
    assert [file.name for file in files[:3]] == [
        "00001_A_0_0.csv",
        "00002_B_0_0.csv",
        "00003_A_1_0.csv",
    ]
    assert np.array_equal(np.loadtxt(files[-1], delimiter=",", skiprows=1).T, layout.path("D_1_1"))


@given(st.lists(st.one_of(st.integers(-(10**13), 10**13), st.integers(-20_000, 20_000))))
@pytest.mark.parametrize("copies", [1, 20])
def test_numbers_are_written_as_python_writes_them(copies, steps):
    columns = np.array([steps * copies] * 3, dtype=float) / [[1e3], [1e6], [1]]
    pattern = "é 5%% X%.3f,%.6f F%d"
    assert formatted_rows(pattern, columns) == "".join(pattern % (*c,) + "\n" for c in columns.T)


def test_the_quick_and_the_general_reader_of_paths_agree(tmp_path, monkeypatch):
    monkeypatch.setattr(paths_csv, "_BYTES_AT_ONCE", 5000)
    wd.write_paths(small_layout(periods=2), path := tmp_path / "paths.csv")
    quick, general = paths_csv._as_written(path), paths_csv._in_any_form(path)
    assert quick.fingerprint == general.fingerprint and quick.sites == general.sites
    assert np.array_equal(quick.period_bounds_um, general.period_bounds_um)


@pytest.mark.parametrize("maker", ["write_paths", "library_of"])
@pytest.mark.parametrize("fault", ["moved", "lost"])
def test_a_file_that_does_not_read_back_is_refused(maker, fault, tuned, tmp_path, monkeypatch):
    layout, make = long_layout(), getattr(layout_files, maker)
    lost = wd.Layout.from_paths({"long": layout.path("long")})
    wrong = layout.shifted([0, 0.001]) if fault == "moved" else lost
    monkeypatch.setattr(layout_files, maker, lambda _, *path: make(wrong, *path))
    with pytest.raises(wd.FabricationError, match="does not read back"):
        layout_files.write_fabrication_files(layout, tuned, None, tmp_path, waveguide_files=False)


@pytest.mark.parametrize("name", WRITERS)
def test_a_speed_for_every_point_is_kept_exactly_and_compactly(name, tmp_path):
    steady = long_layout()
    points = steady.points.copy()
    points[3] = np.random.default_rng(0).integers(500_000, 40_000_000, points.shape[1]) / 1e6
    WRITERS[name](wd.Layout(steady.sites, steady.offsets, points, steady.period_bounds_um), name)
    assert np.array_equal(wd.read_layout(name).points, points)
    wd.write_gds(steady, "steady.gds")
    assert (
        name == "paths.csv" or Path(name).stat().st_size < 1.6 * Path("steady.gds").stat().st_size
    )
