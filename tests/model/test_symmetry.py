import numpy as np
import pytest
from cases import PAPER_SETS, random_protocol
from independent import dense

import waveguide_designer as wd

LATTICE = wd.Lattice(3, 3)


def relation_error(protocol, name):
    """The paper's operator relation, on dense matrices in real space."""
    sigma = [[0, 1], [1, 0]] if name == "bosonic-trs" else [[0, -1j], [1j, 0]]
    operator = np.kron(np.eye(18), sigma)
    if name == "phs-plus":
        operator = np.diag([1, -1, -1, 1] * 9)
    if name == "chiral":
        operator = np.diag([(-1) ** (int(s[2]) + int(s[4])) for s in LATTICE.sites]) @ operator
    steps = np.array([dense.hamiltonian(step, LATTICE.sites) for step in protocol.steps])
    image = operator @ (steps if name == "chiral" else steps.conj()) @ operator.conj().T
    sign = 1 if name.endswith("trs") else -1
    return abs((steps if name.startswith("phs") else steps[::-1]) - sign * image).max()


@pytest.mark.parametrize("name", PAPER_SETS)
def test_each_set_has_its_own_symmetry_and_no_other(name):
    assert wd.find_symmetries(wd.preset(name)) == [name]
    assert [other for other in PAPER_SETS if relation_error(wd.preset(name), other) < 1e-12] == [
        name
    ]


@pytest.mark.parametrize("name", PAPER_SETS)
@pytest.mark.parametrize("steps", [3, 4])
def test_nearest_protocol_is_an_orthogonal_projection(name, steps):
    random = np.random.default_rng(steps)
    protocol, other = (random_protocol(random, steps, pairwise=False) for _ in range(2))
    nearest = wd.nearest_symmetric(protocol, name)
    assert not wd.check_symmetry(protocol, name)
    assert wd.check_symmetry(nearest, name)
    assert relation_error(nearest, name) < 1e-12 < abs(nearest.couplings).max()
    along = wd.nearest_symmetric(other, name).terms
    assert abs(np.vdot(along, protocol.terms - nearest.terms).real) < 1e-9


def test_a_broken_symmetry_names_step_and_term():
    steps = list(wd.preset("fermionic-trs").steps)
    steps[2] = wd.Step(steps[2].couplings, {**steps[2].potentials, "C": 1})
    check = wd.check_symmetry(wd.Protocol(steps), "fermionic-trs")
    assert [(term.step, term.term) for term in check.broken] == [(3, "C"), (4, "D")]
    assert str(check).endswith("step 3: C is 1, but the symmetry needs -3")


@pytest.mark.parametrize(
    ("switch", "names"),
    [(-2, ["bosonic-trs"]), (0, ["fermionic-trs", "bosonic-trs"]), (2, ["fermionic-trs"])],
)
def test_switch_changes_the_kind_of_time_reversal(switch, names):
    assert wd.find_symmetries(wd.preset("switch", switch=switch)) == names


def test_an_alpha_equivalence_is_declared_and_exact():
    protocol = wd.preset("switch")
    check = wd.check_symmetry(protocol, "fermionic-trs")
    assert "after an α_m equivalence" in str(check)
    assert relation_error(check.symmetric_form, "fermionic-trs") < 1e-12
    given, equivalent = (
        dense.period_operator(p, LATTICE.sites) for p in (protocol, check.symmetric_form)
    )
    assert abs(given - check.floquet_sign * equivalent).max() < 1e-12


def test_equivalence_within_one_step_needs_an_even_m():
    def with_blue(J):
        return wd.check_symmetry(wd.Protocol([wd.Step({"A_ne": "Jp", "B_ne": J})]), "phs-minus")

    assert with_blue("3Jp").through_alpha
    assert not with_blue("Jp")


def test_a_sign_that_misses_the_edge_sites_is_no_equivalence():
    steps = list(wd.preset("fermionic-trs", delta=0).steps)
    steps[5] = wd.Step({"A_se": "-Jp", "B_ne": "-Jp"})
    assert not wd.check_symmetry(wd.Protocol(steps), "fermionic-trs")


def test_twenty_patterns():
    ways = [first.split("_")[1] for first, _ in wd.coupling_patterns()]
    assert (ways.count("e"), ways.count("n"), ways.count("ne") + ways.count("se")) == (4, 4, 12)


def test_eight_operator_classes_of_which_one_serves():
    classes = wd.operator_classes()
    assert sum(each.members for each in classes) == 41
    assert sorted((each.connects, len(each.couplings)) for each in classes) == [
        *[("clusters", n) for n in (2, 6)],
        *[("plane", n) for n in (9, 10, 11, 16)],
        *[("stripes", n) for n in (6, 10)],
    ]
    useful = [
        each.pairing for each in classes if each.moves_every_site and each.connects == "plane"
    ]
    assert useful == [("A_e", "C_e")]


def test_two_site_cells_cannot_connect_the_plane():
    classes = wd.two_site_operator_classes()
    assert len(classes) == 3
    assert all(each.connects != "plane" for each in classes)
