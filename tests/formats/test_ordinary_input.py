"""Labelled values, index maps, and layouts and tables that others have added to."""

import pickle
import warnings

import gdstk
import numpy as np
import pytest

import waveguide_designer as wd

pandas, xarray = (pytest.importorskip(name) for name in ("pandas", "xarray"))
LATTICE = wd.Lattice(2, 2)


@pytest.fixture(scope="module")
def run():
    return wd.simulate_ideal(wd.preset("fermionic-trs", J=7), LATTICE, ["B_1_0", "A_0_0"], 1)


def test_labelled_patterns_are_matched_by_site_and_launch(run):
    output = run.to_xarray().intensity.isel(time=-1).sortby(["launch", "site"])
    table, long = output.to_pandas(), run.to_pandas().xs(1, level="period").sort_index()
    for pattern in (output, output.T, table, table.T, long, long["intensity"], long.reset_index()):
        assert wd.similarity_by_launch(run, pattern) == pytest.approx([1, 1])
    one = pandas.Series(run.output("A_0_0")).sort_index()
    for pattern in (one, one.to_frame("power"), output.sel(launch="A_0_0")):
        assert wd.similarity(pattern, run.output("A_0_0")) == pytest.approx(1)
    assert wd.similarity(pandas.Series([1, 0]), [1, 1]) == pytest.approx(0.5)
    assert wd.compare(wd.Measurement(LATTICE, one), run, "A_0_0").similarity == pytest.approx(1)
    for pattern, message in (
        (one.iloc[1:], "only one of"),
        (pandas.concat([one, one]), "repeated"),
        (run.to_xarray().intensity, "several entries along 'time'"),
    ):
        with pytest.raises(wd.InputError, match=message):
            wd.similarity(run, pattern)


def test_labelled_amplitudes_light_the_sites_that_they_name():
    amplitudes = dict(zip(LATTICE.sites, np.arange(16) * (1 + 2j), strict=True))
    series = pandas.Series(amplitudes).sort_index()
    array = xarray.DataArray(series.rename_axis("site"))
    wanted, *found = (
        wd.simulate_ideal(wd.preset("chiral"), LATTICE, light, 1).amplitude
        for light in (amplitudes, series, [series], array, wd.Launch("mine", series))
    )
    for amplitude in found:
        assert amplitude == pytest.approx(wanted)


def test_a_prediction_is_saved_as_netcdf_with_its_amplitude(run, tmp_path):
    pickle.loads(pickle.dumps(run.to_xarray())).isel(time=-1).to_netcdf(tmp_path / "run.nc")
    saved = xarray.load_dataset(tmp_path / "run.nc")
    assert np.array_equal(saved.amplitude_real + 1j * saved.amplitude_imag, run.amplitude[:, -1])


USUAL = wd.Core(index_contrast=1.5e-3, half_width_um=2.2, half_height_um=3.5, exponent=2)
VOID = {"share": -3, "half_width_um": 1.5, "half_height_um": 1.5}
STRONG = USUAL.replace(index_contrast=3e-3, half_height_um=2.5, exponent=6)
THIN = wd.Core(index_contrast=0.03, half_width_um=0.45, half_height_um=0.45)


@pytest.mark.parametrize(
    ("core", "pixel_um", "background"),
    [
        (USUAL, 0.25, lambda x, y: 4e-4 * x - 2e-4 * y),
        (USUAL, 0.25, lambda x, y: -2e-4 * (x**2 + y**2)),
        (USUAL, 0.25, lambda x, y: 1e-4 * np.sin(2 * x + 1) * np.cos(1.5 * y)),
        (STRONG.replace(lobe=VOID | {"above_um": 5}), 0.25, lambda x, y: 1e-4 * x * y),
        (STRONG.replace(lobe=VOID | {"above_um": -10}), 0.25, lambda x, y: 0),
        (THIN, 0.03, lambda x, y: 1e-3 * x),
    ],
    ids=["slope", "dome", "waves", "void", "void apart", "thin"],
)
@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.filterwarnings("error", "ignore:.*read as a void")
def test_an_index_map_gives_the_core_that_was_drawn(core, pixel_um, background, noise, tmp_path):
    y, x = np.mgrid[1:-1:161j, -1:1:161j]
    drawn = core.contrast_at(80 * pixel_um * x, 80 * pixel_um * y)
    noisy = drawn + np.random.default_rng(0).normal(0, noise * core.index_contrast, x.shape)
    np.save(tmp_path / "map.npy", 1.457 + noisy + background(x, y))
    found = wd.read_index_map(tmp_path / "map.npy", pixel_um)
    read = found.contrast_at(80 * pixel_um * x, 80 * pixel_um * y)
    for part in (np.maximum, np.minimum):
        assert part(read, 0).sum() == pytest.approx(
            part(drawn, 0).sum(), abs=0.03 * abs(drawn).sum()
        )
    assert found.index_contrast == pytest.approx(drawn.max(), rel=0.03)


def test_a_background_that_no_smooth_surface_follows_is_named(tmp_path):
    y, x = np.mgrid[20:-20:161j, -20:20:161j]
    np.save(tmp_path / "map.npy", USUAL.contrast_at(x, y) + 5e-5 * np.sin(x))
    with pytest.warns(wd.DesignWarning, match="background is uneven"):
        wd.read_index_map(tmp_path / "map.npy", 0.25)


@pytest.mark.parametrize("suffix", ["gds", "oas"])
def test_foreign_labels_cells_and_marks_are_passed_over(suffix, tmp_path):
    layout = wd.Layout.from_paths(
        {"a": ([0, 1000, 1000.001], 0, 0, 1), "b": ([0, 1000.001], 9, 0, 1)}
    )
    library, circle = layout.to_gdstk(), gdstk.ellipse((0, 0), 25, layer=200)
    library.new_cell("mark 50 um").add(circle)
    circles = gdstk.Reference(library["mark 50 um"], columns=3000, rows=2000, spacing=(99, 99))
    noted = gdstk.rectangle((0, 0), (9, 9), layer=201).set_gds_property(7, "50 um")
    library["TOP_VIEW"].add(circles, noted, gdstk.Label("dice at 50 um", (0, 500), layer=200))
    file = tmp_path / f"edited.{suffix}"
    if suffix == "gds":
        library.write_gds(file, max_points=0)
    else:
        library.write_oas(file, compression_level=0, circle_tolerance=0.05)
    file.write_bytes(file.read_bytes().replace(b"50 um", "50 µm".encode("cp1252")))
    assert wd.read_layout(file).fingerprint == layout.fingerprint


@pytest.mark.parametrize(
    ("last_row", "sites"),
    [("Total,3,1", 3), ("Sum,3,1", 3), ("Mean,1,0.333", 3), ("Summe,,", 3), ("sum,5,5", 4)],
)
def test_a_row_of_totals_is_no_waveguide(last_row, sites, tmp_path):
    (tmp_path / "s.csv").write_text(f"site,x_pitches,y_pitches\na,0,0\nb,1,0\nc,2,1\n{last_row}")
    (tmp_path / "d.toml").write_text(
        '[lattice]\nsites_file = "s.csv"\nbonds = { ab = ["a", "b"] }\n[array]\nlength_mm = 5'
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        assert len(wd.load_design(tmp_path / "d.toml").make_lattice()) == sites
    assert any("is not used" in str(each.message) for each in said) == (sites == 3)
