from itertools import combinations_with_replacement

import numpy as np
import pytest
from cases import PLAIN, random_protocol, small_layout
from independent import dense
from thewalrus import perm

import waveguide_designer as wd
from waveguide_designer.plotting.photons import plot_photon_pairs
from waveguide_designer.routing.continuous.continuous_router import make_array_layout
from waveguide_designer.simulation.photons import photon_pairs, transfer_matrix

LOSSY = PLAIN.replace(loss_db_per_cm=0.4)


def from_permanents(matrix, first, second, visibility):
    """Each photon has one of two inner states, which the detectors do not tell apart."""
    inner = np.array([[1, np.sqrt(visibility)], [0, np.sqrt(1 - visibility)]])
    columns = np.column_stack(
        [np.kron(matrix[:, q], inner[:, n]) for n, q in enumerate((first, second))]
    )
    norm = 1 + visibility * (first == second)
    pairs = np.zeros((len(matrix),) * 2)
    for i, j in combinations_with_replacement(range(len(columns)), 2):
        pairs[i // 2, j // 2] += abs(perm(columns[[i, j]])) ** 2 / (1 + (i == j)) / norm
    return pairs + np.triu(pairs, 1).T


@pytest.mark.parametrize("visibility", [0, 0.37, 1])
@pytest.mark.parametrize("inputs", [(0, 5), (6, 6)])
def test_pairs_agree_with_thewalrus_on_a_lossy_chip(visibility, inputs):
    layout = wd.make_layout(wd.make_schedule(wd.preset("chiral"), wd.Lattice(2, 2), 1), LOSSY)
    prediction = wd.simulate_layout(layout, LOSSY, [layout.sites[n] for n in inputs])
    pairs = photon_pairs(prediction, visibility)
    expected = from_permanents(transfer_matrix(layout, LOSSY), *inputs, visibility)
    assert abs(pairs - expected).max() < 1e-12 and np.array_equal(pairs, pairs.T)
    assert np.triu(pairs).sum() == pytest.approx(10 ** (-2 * 0.004 * layout.length_mm), rel=1e-6)


@pytest.mark.parametrize("visibility", [0, 0.8, 1])
def test_the_hong_ou_mandel_dip_of_a_drawn_coupler(visibility):
    pair = wd.WaveguideArray(wd.Lattice(2, cell=wd.unit_cell("chain")), 10 * np.pi / 4, 0.1)
    prediction = wd.simulate_layout(make_array_layout(pair, PLAIN), PLAIN, ["A_0", "A_1"])
    apart, together = (1 - visibility) / 2, (1 + visibility) / 4
    expected = np.array([[together, apart], [apart, together]])
    assert photon_pairs(prediction, visibility) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("record", ["periods", "final"])
def test_launches_that_overlap_still_sum_to_one(record):
    random = np.random.default_rng(1)
    protocol, lattice = random_protocol(random, pairwise=False), wd.Lattice(2, 1)
    launches = random.normal(1, 1, (2, 8)) + 1j * random.normal(0, 1, (2, 8))
    prediction = wd.simulate_ideal(protocol, lattice, launches, 1, record=record)
    assert np.triu(photon_pairs(prediction, 0.9)).sum() == pytest.approx(1, abs=1e-12)
    matrix = transfer_matrix(wd.simulate_ideal(protocol, lattice, lattice.sites, 1))
    assert abs(matrix - dense.period_operator(protocol, lattice.sites)).max() < 1e-10


def test_bad_requests_are_explained():
    layout = small_layout()
    two = wd.simulate_layout(layout, PLAIN, np.eye(16)[:2], record="final")
    for call, message in (
        (lambda: photon_pairs(wd.simulate_layout(layout, PLAIN, "A_0_0")), "needs two"),
        (lambda: photon_pairs(two, 1.2), "indistinguishability is 1.2"),
        (lambda: transfer_matrix(layout), "process is missing"),
    ):
        with pytest.raises(wd.InputError, match=message):
            call()


def test_the_plot_shows_the_matrix_with_the_sites_names():
    from matplotlib.figure import Figure

    chain = wd.WaveguideArray(wd.Lattice(12, cell=wd.unit_cell("chain")), 20, 0.1)
    prediction = wd.simulate_array(chain, ["A_5", "A_6"])
    ax = plot_photon_pairs(prediction, Figure().subplots(), indistinguishability=0.5)
    assert np.array_equal(ax.images[0].get_array(), photon_pairs(prediction, 0.5))
    assert [label.get_text() for label in ax.get_xticklabels()] == list(prediction.sites)
