import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import PLAIN, small_layout

import waveguide_designer as wd
from waveguide_designer.plotting.colours import BLUE, RED
from waveguide_designer.plotting.facet import facet_image
from waveguide_designer.plotting.picture_formats import pictures_as
from waveguide_designer.workflows.pictures import save_models

PROTOCOL, LATTICE = wd.preset("fermionic-trs", J="Jp", delta=0), wd.Lattice(6, 4)
RUN = wd.simulate_ideal(PROTOCOL, LATTICE, ["A_2_0", "B_2_0"], 1, samples_per_period=6)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "plot",
    [
        lambda ax: wd.plot_intensity(RUN, ax),
        lambda ax: wd.plot_sites(RUN, ax),
        lambda ax: wd.plot_along_z(RUN, ax),
        lambda ax: wd.plot_motion(PROTOCOL, LATTICE, ax),
        lambda ax: wd.plot_layout(small_layout(), ax, view="side"),
        lambda ax: wd.plot_bands(PROTOCOL, ax),
        lambda ax: wd.plot_ribbon(wd.ribbon_spectrum(PROTOCOL, cells=4, momenta=5), ax),
    ],
)
def test_plots_take_axes_or_make_them(plot):
    _, ax = plt.subplots()
    assert plot(ax) is ax and ax.has_data()
    assert plot(None).figure is not ax.figure


def test_plots_of_several_panels_make_their_axes():
    made = wd.plot_steps(PROTOCOL), wd.plot_periods(RUN), wd.plot_models(RUN, RUN, launch="B_2_0")
    assert [axes.size for axes in made] == [6, 2, 2]
    assert wd.plot_layout(small_layout(), view="3d").name == "3d"


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_the_facet_is_shown_with_x_right_and_y_up(scale):
    still = wd.simulate_ideal(PROTOCOL, LATTICE, "C_4_0", 0)
    ax = wd.plot_intensity(still, scale=scale)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].sum(axis=2)
    (column, row), (origin_column, origin_row) = ax.transData.transform([(9, 1), (0, 0)]).astype(
        int
    )
    assert pixels[row, column] > 600 > 100 > pixels[origin_row, origin_column]
    assert column > origin_column and row > origin_row and "x right, y up" in ax.get_xlabel()


def test_the_facet_shows_the_computed_mode_when_there_is_a_core():
    tall = PLAIN.replace(core={"index_contrast": 1.5e-3, "half_width_um": 2, "half_height_um": 3})
    run = wd.simulate_layout(wd.Layout.from_paths({"a": ([0, 1], 0, 0, 1.25)}), tall, "a")
    x, y, image = facet_image(run, 0, 1)
    expected = wd.solve_mode(tall).sample(x[200:700], y[200:700]) ** 2
    assert wd.similarity(image[200:700, 200:700].clip(min=0).ravel(), expected.ravel()) > 0.9999


def test_a_large_lattice_is_cropped_to_its_light():
    ax = wd.plot_sites(wd.simulate_ideal(PROTOCOL, wd.Lattice(200, 200), "A_100_0", 2))
    assert 190 < ax.get_xlim()[0] < 204 < ax.get_xlim()[1] < 220


def test_violations_are_marked_where_they_are():
    layout = wd.Layout.from_paths(
        {"a$": ([0, 10_000], 0, 0, 1), "b": ([0, 10_000], [-30, 70], 5, 1)}
    )
    ax = wd.plot_layout(layout, violations=wd.check_layout(layout, PLAIN).violations)
    (marks,) = (line for line in ax.lines if line.get_label() == "clearance")
    assert marks.get_xydata() == pytest.approx(np.array([[3, 0]]))


def test_periods_share_one_colour_scale_and_one_caption():
    run = wd.simulate_ideal(wd.preset("fermionic-trs"), LATTICE, "A_2_0")
    row = wd.plot_periods(run)
    darkest = [ax.collections[0].get_facecolor()[:, :3].sum(axis=1).min() for ax in row]
    assert np.array_equal(np.argsort(darkest), np.argsort(-run.intensity[0].max(axis=1)))
    assert len(set(darkest)) == 4 and [len(ax.child_axes) for ax in row] == [0, 0, 0, 1]
    assert "x right, y up" in row[0].figure.get_supxlabel()
    assert not any("x right" in ax.get_xlabel() for ax in row)


def test_sites_take_their_colour_from_the_lattice_and_not_from_their_names():
    cell = {"sites": {"B": [0, 0], "A": [1, 0]}, "bonds": {"link": ["B", "A"]}}
    design = wd.Design(lattice=cell, array={"length_mm": 5}, chip={"pitch_um": 12})
    lines = wd.plot_layout(wd.make_chip(design).layout).lines
    assert {line.get_color(): np.nanmax(line.get_ydata()) for line in lines} == {RED: 0, BLUE: 12}


def test_pictures_come_as_pdf_and_svg_too_and_repeat_their_bytes(tmp_path):
    for folder in "ab":
        with pictures_as("PDF,svg"):
            save_models(RUN, RUN, tmp_path / folder)
    first, second = ({f.suffix: f.read_bytes() for f in (tmp_path / n).iterdir()} for n in "ab")
    assert first == second and first[".pdf"].startswith(b"%PDF") and b"<svg" in first[".svg"]
    assert first[".png"].startswith(b"\x89PNG") and b"/Type3" not in first[".pdf"]


def test_the_facet_of_an_ideal_array_resolves_its_sites():
    pair = wd.Lattice(2, cell=wd.unit_cell("chain"))
    run = wd.simulate_array(wd.WaveguideArray(pair, 7.854, 0.1), "A_0")
    x, _, image = facet_image(run, 0, -1)
    between, on_site = (image[:, abs(x - place).argmin()].max() for place in (0.5, 0))
    assert between < 0.01 * on_site
    assert "pitches" in wd.plot_intensity(run).get_ylabel()
