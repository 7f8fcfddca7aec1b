import numpy as np
import pytest
from cases import REFERENCE, lattices, random_protocol, random_steps
from hypothesis import given, strategies as st
from independent import dense
from scipy.sparse.linalg import expm_multiply

import waveguide_designer as wd
from waveguide_designer.model.cell import Cell
from waveguide_designer.model.hamiltonian import step_hamiltonian
from waveguide_designer.model.launch import Launch

LATTICE = wd.Lattice(6, 4)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_intensities(name):
    expected = REFERENCE[name]["brightest sites on 6 x 4 cells after 3 periods, by launch"]
    run = wd.simulate_ideal(wd.preset(name), LATTICE, list(expected), periods=3)
    for launch, sites in expected.items():
        assert {site: run.output(launch)[site] for site in sites} == pytest.approx(sites, abs=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 5), st.booleans(), lattices())
def test_random_complex_protocols_match_dense_exponentials(seed, steps, pairwise, lattice):
    random = np.random.default_rng(seed)
    protocol = random_protocol(random, steps, pairwise=pairwise)
    state = random.normal(size=(len(lattice), 2)) @ [1, 1j]
    operator = dense.period_operator(protocol, lattice.sites)
    expected = operator @ operator @ state / np.linalg.norm(state)
    for options in ({}, {"record": "final"}, {"samples_per_period": 7}):
        run = wd.simulate_ideal(protocol, lattice, state, 2, **options)
        assert abs(run.amplitude[0, -1] - expected).max() < 1e-10


def test_inside_a_step_matches_qutip():
    qutip = pytest.importorskip("qutip", reason="it has no wheels for the newest Python")

    protocol = random_protocol(np.random.default_rng(1), 2, pairwise=True)
    lattice = wd.Lattice(2, 2)
    hamiltonian = qutip.Qobj(dense.hamiltonian(protocol.steps[0], lattice.sites))
    options = {"atol": 1e-14, "rtol": 1e-13, "method": "vern9"}
    states = qutip.sesolve(hamiltonian, qutip.basis(16, 2), [0, 0.2, 0.4], options=options).states
    run = wd.simulate_ideal(protocol, lattice, "C_0_0", 1, samples_per_period=5)
    assert abs(run.amplitude[0, :3] - [state.full()[:, 0] for state in states]).max() < 1e-10


@pytest.mark.parametrize(
    ("protocol", "moves"),
    [
        (
            wd.preset("fermionic-trs", J="Jp", delta=0),
            {"A_2_0": "A_3_0", "B_2_0": "B_1_0", "C_2_1": "C_2_1"},
        ),
        (wd.preset("phs-minus", J=0, J_prime=0, delta=0), {"A_2_0": "A_3_0", "B_2_0": "B_3_0"}),
        (wd.preset("anomalous"), {"A_2_0": "A_3_0", "A_2_2": "A_2_2"}),
    ],
)
def test_motion_at_perfect_coupling(protocol, moves):
    run = wd.simulate_ideal(protocol, LATTICE, list(moves), 1)
    assert [run.output(start)[end] for start, end in moves.items()] == pytest.approx(
        [1] * len(moves)
    )


def edge_light_after_the_corner(name):
    """Shares that went up the right edge's A and B sites, and back along the bottom edge."""
    lattice = wd.Lattice(20, 14)
    output = wd.simulate_ideal(wd.preset(name), lattice, "A_16_0", 12).intensity[0, -1]
    x, y = lattice.positions.T
    return output[(x >= 38) & (y >= 3) & (y % 2 == 0)].sum(), output[(y <= 1) & (x <= 35)].sum()


def test_corner_is_passed_partly_reflected_or_closed():
    passed, returned = edge_light_after_the_corner("fermionic-trs")
    assert passed > 0.4 and returned < 0.05
    passed, returned = edge_light_after_the_corner("chiral")
    assert passed > 0.1 and returned > 0.1
    passed, returned = edge_light_after_the_corner("phs-plus")
    assert passed < 1e-12 and returned > 0.3


def test_light_stays_in_its_cell_on_the_flat_edge():
    run = wd.simulate_ideal(wd.preset("phs-plus"), LATTICE, "B_5_2", 8)
    assert [run.sites[n] for n in run.intensity[0].argmax(axis=1)] == ["B_5_2", "A_5_2"] * 4 + [
        "B_5_2"
    ]
    assert run.intensity[0].max(axis=1) == pytest.approx(1)


def test_launch_forms_agree():
    protocol, lattice = wd.preset("chiral"), wd.Lattice(2, 2)
    apart = wd.simulate_ideal(protocol, lattice, np.array(["a_0_0", "B_1_0"]))
    vector = np.zeros(16, complex)
    vector[[0, 5]] = 3, 4j
    assert apart.launches == ("A_0_0", "B_1_0")
    for launch in ({"A_0_0": 3, "B_1_0": 4j}, vector, list(vector), 1e200 * vector):
        together = wd.simulate_ideal(protocol, lattice, launch).amplitude[0]
        assert abs(together - 0.6 * apart.amplitude[0] - 0.8j * apart.amplitude[1]).max() < 1e-14
    assert vector[0] == 3


@pytest.mark.parametrize(
    "launch", ["A_9_9", [], {}, np.ones(3), {"A_0_0": np.nan}, np.zeros(96), None, ["A_0_0", 1]]
)
def test_bad_launches(launch):
    with pytest.raises(wd.InputError):
        wd.simulate_ideal(wd.preset("chiral"), LATTICE, launch)


def test_a_huge_record_is_refused_with_the_way_out():
    with pytest.raises(wd.InputError, match='record="final"'):
        wd.simulate_ideal(wd.preset("chiral"), wd.Lattice(500, 500), "A_0_0", 1000)


def test_a_run_of_many_hours_is_refused():
    with pytest.raises(wd.InputError, match="limit on work"):
        wd.simulate_ideal(wd.preset("joint", mix=0.5, J=9000), wd.Lattice(100, 100), "A_0_0", 100)


def test_launches_are_compared_by_name():
    runs = (
        wd.simulate_ideal(wd.preset("chiral"), LATTICE, ["A_2_0", "B_4_0"][::s]) for s in (1, -1)
    )
    assert wd.similarity(*runs) == pytest.approx(1)


def test_an_argument_of_the_wrong_type_names_the_right_one():
    with pytest.raises(wd.InputError, match=r"\(6, 4\) is no Lattice"):
        wd.simulate_ideal(wd.preset("chiral"), (6, 4), "A_0_0")


def test_similarity():
    assert wd.similarity([1, 0], [2, 2]) == pytest.approx(0.5)
    assert wd.similarity({"a": 1, "b": 0}, {"b": 0, "a": 5}) == 1
    assert wd.similarity([[1, 0], [0, 1]], [[1, 0], [1, 0]]) == 0
    for other in ([0, 0], [1, -1], [1, 1, 1], [np.nan, 1]):
        with pytest.raises(wd.InputError):
            wd.similarity([1, 1], other)


def test_pseudo_spin_turns_about_x_in_a_horizontal_step():
    run = wd.simulate_ideal(wd.Protocol([wd.Step({"C_e": 0.3})]), wd.Lattice(2, 2), "C_1_0", 1)
    reading = wd.pseudo_spin(run)
    centre = reading.power[0, -1].argmax()
    assert reading.centres[centre].tolist() == [1, 2]
    assert reading.spin[0, -1, centre] == pytest.approx([0, -np.sin(0.6), np.cos(0.6)])


def test_light_that_crosses_the_bulk_does_not_hide_the_edge_transport():
    run = wd.simulate_ideal(wd.preset("fermionic-trs"), LATTICE, "A_2_0")
    assert wd.edge_transport(run).displacement_cells == pytest.approx(2, abs=0.25)


def test_edge_transport_counts_cells_around_corners():
    perfect = wd.preset("fermionic-trs", J="Jp", delta=0)
    run = wd.simulate_ideal(perfect, LATTICE, ["A_1_0", "B_4_0", "A_5_1", "B_0_0"], 2)
    moves = [wd.edge_transport(run, n) for n in range(4)]
    assert [move.edge_share for move in moves] == pytest.approx([1] * 4)
    assert [move.displacement_cells for move in moves[:3]] == pytest.approx([2, -2, 2])
    assert moves[3].direction == "clockwise"


def test_runs_are_compared_like_with_like():
    def run(launch, periods=3):
        return wd.simulate_ideal(wd.preset("chiral"), LATTICE, launch, periods)

    assert wd.similarity_by_launch(run(["A_1_0", "B_1_0"]), run("B_1_0")) == pytest.approx([1])
    assert wd.similarity(run({"B_1_0": 1}), run("B_1_0")) == pytest.approx(1)
    assert wd.similarity(run("A_1_0").output(), run("B_1_0", 2).output()) < 0.5
    for other, message in [(run("B_1_0"), "launched at"), (run("A_1_0", 1), "3 period")]:
        with pytest.raises(wd.InputError, match=message):
            wd.similarity(run("A_1_0"), other)


@pytest.mark.parametrize("seed", range(6))
def test_rotations_match_sparse_exponentials_for_long_bonds_and_many_periods(seed):
    random = np.random.default_rng(seed)
    shifts = random.permutation([(i, j) for i in range(-4, 5) for j in range(-4, 5)])[:7].tolist()
    bonds = {f"b{n}": [*random.permutation(list("ABC"))[:2], s] for n, s in enumerate(shifts)}
    cell = Cell([(1, 0), (0, 1)], {"A": (0, 0), "B": (0.3, 0), "C": (0, 0.6)}, bonds)
    protocol = random_steps(random, cell, 4, pairwise=True, scale=3)
    lattice = wd.Lattice(*[(41, 23), (3, 300), (700, 2)][seed % 3], ["B_1_1"], cell=cell)
    state = expected = random.normal(size=2 * len(lattice)).view(complex)
    steps = [
        -1j * time * step_hamiltonian(protocol, n, lattice)
        for n, time in enumerate(protocol.durations)
    ]
    for step in steps * 11:
        expected = expm_multiply(step, expected)
    for record in ("final", "periods"):
        found = wd.simulate_ideal(protocol, lattice, state, 11, record=record).amplitude[0, -1]
        assert abs(found * np.linalg.norm(state) - expected).max() < 1e-11


def test_a_launch_keeps_its_name_apart_from_its_site():
    light = [Launch("edge", {"a_01_0": 1}), Launch("pair", {"A_1_0": 1, "C_1_0": 1j}), "a_2_0"]
    run = wd.simulate_ideal(wd.preset("anomalous"), LATTICE, light)
    assert run.launches == ("edge", "pair", "A_2_0")
    assert run.intensity[1, 0].max() == pytest.approx(0.5)
    assert wd.edge_transport(run, "edge").displacement_cells == pytest.approx(3)
    again = wd.simulate_ideal(wd.preset("anomalous"), LATTICE, run.inputs[::-1][:2])
    assert wd.similarity(run, again) == pytest.approx(1)
