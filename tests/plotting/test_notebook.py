"""Values show, plot and convert themselves, and plots forgive."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import waveguide_designer as wd

DESIGN = wd.Design(protocol={"preset": "anomalous"}, lattice={"cells": [2, 2]}, chip={"periods": 1})
ARRAY = wd.WaveguideArray(wd.Lattice(30, cell=wd.unit_cell("chain")), 20, 0.1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_values_show_a_short_text_and_a_picture_and_leave_no_figure_open():
    chip = wd.make_chip(DESIGN)
    values = (
        ARRAY.lattice,
        ARRAY,
        DESIGN.make_protocol(),
        DESIGN.simulate_ideal(),
        chip,
        chip.layout,
    )
    for value in (*values, wd.analyze(ARRAY), wd.finite_spectrum(ARRAY)):
        assert len(repr(value)) < 400 and "data:image/png" in value._repr_html_()
    assert not plt.get_fignums()


def test_a_name_stays_text_in_the_rich_display():
    assert "&lt;b&gt;" in wd.Protocol([wd.Step()], "<b>")._repr_html_()


def test_plots_take_what_plainly_stands_for_their_argument_or_name_the_right_one():
    for plot, given in (
        (wd.plot_layout, wd.make_chip(DESIGN)),
        (wd.plot_sites, ARRAY.lattice),
        (wd.plot_array, ARRAY.lattice),
        (wd.plot_bands, ARRAY),
        (wd.plot_intensity, DESIGN),
        (wd.plot_spectrum, DESIGN),
    ):
        assert plot(given).has_data()
    with pytest.raises(wd.InputError, match=r"given a Prediction\. Use plot_intensity"):
        wd.plot_bands(DESIGN.simulate_ideal())
    with pytest.raises(wd.InputError, match="simulate_array"):
        wd.simulate_ideal(ARRAY, ARRAY.lattice, "A_2")


@pytest.mark.parametrize("plot", [wd.plot_intensity, wd.plot_sites])
def test_facets_ring_the_launch(plot):
    run = wd.simulate_array(ARRAY, ["A_3", wd.Launch("pair", {"A_7": 1, "A_9": 1j})])
    for launch, places in ("A_3", [3]), ("pair", [7, 9]):
        (rings,) = (c for c in plot(run, launch=launch).collections if c.get_gid() == "launch")
        assert rings.get_offsets()[:, 0].tolist() == places


def test_a_bent_chain_that_is_given_as_a_network_keeps_its_order():
    order = np.random.default_rng(0).permutation(12)
    sites = {f"s{n}": (2 * np.cos(n / 2.2), 2 * np.sin(n / 2.2)) for n in order}
    cell = wd.Cell([], sites, {f"b{n}": (f"s{n}", f"s{n + 1}") for n in range(11)})
    run = wd.simulate_array(wd.WaveguideArray(wd.Lattice(cell=cell), 20, 0.1), "s5")
    names = [int(label.get_text()[1:]) for label in wd.plot_along_z(run).get_yticklabels()]
    assert names in ([*range(12)], [*range(12)][::-1])


def test_pair_plots_label_every_port():
    run = wd.simulate_array(ARRAY, ["A_14", "A_15"])
    for ports in None, ("A_16", "A_13", "A_14"):
        labels = wd.plot_photon_pairs(run, ports=ports).get_xticklabels()
        assert tuple(label.get_text() for label in labels) == (ports or run.sites)


def test_predictions_convert_with_labels_and_units():
    pair = wd.WaveguideArray(wd.Lattice(2, cell=wd.unit_cell("chain")), 8, 0.1)
    run = wd.simulate_array(pair, ["A_1", "A_0"], samples_per_period=4)
    crossed = run.to_xarray().intensity.sel(launch="A_0", site="A_1")
    assert crossed.z.units == "mm" and crossed.values == pytest.approx(np.sin(0.1 * crossed.z) ** 2)
    row = run.to_pandas().loc["A_0", 0.5, "A_1"]
    assert (row.z_mm, row.intensity, row.phase_rad) == pytest.approx(
        (4, np.sin(0.4) ** 2, -np.pi / 2)
    )
