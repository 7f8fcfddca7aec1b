import math

import pytest
from cases import PAPER_SETS
from independent import dense

import waveguide_designer as wd


def test_sites_run_by_row_then_cell_then_kind():
    lattice = wd.Lattice(2, 2, ["b_0_0"])
    assert lattice.sites[:5] == ("A_0_0", "C_0_0", "D_0_0", "A_1_0", "B_1_0")
    assert lattice.positions.tolist() == [list(dense.place(site)) for site in lattice.sites]
    assert [lattice.index(site) for site in lattice.sites] == list(range(15))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2pi", 2 * math.pi),
        ("-Jp", -3 * math.pi),
        ("2*pi/3", 2 * math.pi / 3),
        ("3+4j", 3 + 4j),
        ("−2 π", -2 * math.pi),
        ("0.5 JP", 1.5 * math.pi),
        ("1e-1pi", 0.1 * math.pi),
        ("Jp*exp(1j*pi)", -3 * math.pi),
        ("sqrt(-4)^2", -4),
    ],
)
def test_parameter_text(text, value):
    assert wd.preset("bosonic-trs", J=text).steps[1].couplings["A_e"] == pytest.approx(value)


@pytest.mark.parametrize(
    "value",
    [
        "__import__('os')",
        "nan",
        math.inf,
        "1e999",
        "9**9**9",
        "1/0",
        "1/2pi",
        "2,5",
        "",
        True,
        [1],
        "(" * 500,
        10**400,
    ],
    ids=lambda value: str(value)[:12],
)
def test_bad_parameters_are_refused_by_name(value):
    with pytest.raises(wd.InputError, match=r"^J "):
        wd.preset("chiral", J=value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wd.preset("fermionic"), "Did you mean 'fermionic-trs'"),
        (lambda: wd.preset("chiral", detla=1), "Did you mean 'delta'"),
        (lambda: wd.preset("chiral", delta="1j"), "must be real"),
        (lambda: wd.preset("anomalous", variant="right"), "no right variant"),
        (lambda: wd.preset("joint", mix=2), "from 0 to 1"),
        (lambda: wd.Protocol([wd.Step(), wd.Step({"A_nw": 1})]), "step 2: unknown coupling 'A_nw'"),
        (lambda: wd.Protocol([]), "0 steps"),
        (lambda: wd.Lattice(501, 500), "limit is 1,000,000"),
        (lambda: wd.Lattice(2.5, 1), "whole number"),
        (lambda: wd.Lattice(2, 2, ["A_2_0"]), "A_2_0 is off the lattice"),
        (lambda: wd.Lattice(1, 1, ["A_0_0"]).index("A_0_0"), "listed as missing"),
    ],
)
def test_bad_models_are_explained(make, message):
    with pytest.raises(wd.InputError, match=message):
        make()


@pytest.mark.parametrize("name", PAPER_SETS)
def test_right_variant_is_minus_the_left_on_a_finite_lattice(name):
    sites = wd.Lattice(3, 2).sites
    left, right = (
        dense.period_operator(wd.preset(name, variant=v), sites) for v in ("left", "right")
    )
    assert abs(left + right).max() < 1e-12


def test_joint_protocol_runs_from_a_to_b():
    assert wd.preset("joint", mix=0) == wd.preset("fermionic-trs", variant="right")
    assert wd.preset("joint", mix=1) == wd.preset("phs-minus")
    assert set(wd.preset("joint", mix=0.5).steps[0].couplings) == {"A_ne", "B_ne", "B_se"}


def test_values_print_readably(fermionic_layout):
    protocol = wd.preset("fermionic-trs")
    assert "5: A_e = -6.283, C_e = -6.283" in repr(protocol)
    assert "-6.283    0.000  -1   -2.000      12.566" in repr(
        wd.make_schedule(protocol, wd.Lattice(2, 2))
    )
    assert "96 waveguides, 3 periods" in repr(fermionic_layout)
